"""A user's `.sumocfg`: the files that it names, and those of its options that shape the traffic."""

import functools
import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from vil.core.scenario.street import seconds
from vil.errors import InputError
from vil.readers.opening import reading, version_of
from vil.readers.sumo.tools import run_tool
from vil.readers.sumo.xmlfiles import children
from vil.system import digest
from vil.system.files import cached_text

_UNUSED_SECTIONS = ("configuration", "output", "report", "gui_only", "traci_server", "mesoscopic")
"""Their options only write, show or listen, or else replace the cars by queues."""
_DRAWS_IN = {"include": "href", "rerouter": "file", "variableSpeedSign": "file", "calibrator": "file"}
_SPLITS_A_LIST = re.compile("[,;%]")


@dataclass(frozen=True)
class SumoConfig:
    """Every path in it is absolute."""

    path: Path
    network: Path
    routes: tuple[Path, ...]
    additional: tuple[Path, ...]
    begin_s: float
    end_s: float | None
    options: Mapping[str, str] = field(hash=False)
    """The others that are passed on to SUMO, under their full names."""

    @functools.cached_property
    def included(self) -> tuple[Path, ...]:
        """The additional and the route files in SUMO's order, each with the files that it draws in."""
        return tuple(path for first in (*self.additional, *self.routes) for path in _with_included(first))

    @functools.cached_property
    def files(self) -> tuple[Path, ...]:
        """All that SUMO reads."""
        named = [Path(part) for value in self.options.values() for part in value.split(",")]
        others = [path for path in named if path.is_absolute() and digest.is_file(path)]
        return self.path, self.network, *self.included, *others

    @functools.cached_property
    def digest(self) -> str:
        """It changes with the content of any of those files, and not with their place."""
        return digest.of_values([_file_digest(path) for path in self.files])

    def arguments(self, scratch: Path, *more_additional: Path) -> dict[str, object]:
        """SUMO's options for this city."""
        additional = *self.additional, *more_additional
        lists = {"net-file": [self.network], "route-files": self.routes, "additional-files": additional}
        files = {key: ",".join(_listable(path, scratch) for path in paths) for key, paths in lists.items()}
        times = {"begin": self.begin_s, "end": -1 if self.end_s is None else self.end_s}
        return {**self.options, **times, **{key: value for key, value in files.items() if value}}


def read_config(path: Path, additional: Sequence[Path] = ()) -> SumoConfig:
    """`additional` files are loaded after its own, so their signal programs are the active ones."""
    options = dict(_options(path))
    networks, routes, own = (
        _named_files(path, key, options.pop(key, "")) for key in ("net-file", "route-files", "additional-files")
    )
    if len(networks) != 1:
        raise InputError(f"{path}: it must name one net-file, and names {len(networks)}. Is it a .sumocfg?")
    begin_s, end_s = (_time_s(path, key, options.pop(key, None)) for key in ("begin", "end"))
    options = {key: _anchored(value, path.parent) for key, value in options.items()}
    every = tuple(dict.fromkeys((*own, *additional)))  # SUMO refuses to load a program twice.
    end_s = None if end_s is None or end_s < 0 else end_s
    return SumoConfig(path, networks[0], routes, every, begin_s or 0.0, end_s, options)


def _options(path: Path) -> Iterator[tuple[str, str]]:
    """SUMO takes any option in any section, and under several names."""
    for top in children(path):
        if top.tag in ("location", "edge", "vehicle", "trip", "flow", "tlLogic"):
            raise InputError(f"{path}: this is one of SUMO's inputs. Name the .sumocfg that lists them.")
        for option in top.iter():
            section, name = _known_options().get(option.tag, (top.tag, option.tag))
            value = option.get("value", option.get("v", (option.text or "").strip()))
            if value and section not in _UNUSED_SECTIONS:
                yield name, os.path.expandvars(value)


@functools.cache
def _known_options() -> dict[str, tuple[str, str]]:
    """The section and the full name of an option, under each of its names, as SUMO itself lists them."""
    with tempfile.TemporaryDirectory() as folder:
        run_tool("sumo", {"save-template": "options.xml"}, Path(folder))
        return {
            name: (section.tag, option.tag)
            for section in children(Path(folder, "options.xml"))
            for option in section
            for name in (option.tag, *option.get("synonymes", "").split())
        }


def _named_files(config: Path, key: str, value: str) -> tuple[Path, ...]:
    found = []
    for name in filter(None, map(str.strip, value.split(","))):
        if (path := _existing(name, config.parent)) is None:
            raise InputError(f"{config}: {key} names {name}, and there is no {config.parent / name}.")
        found.append(path)
    return tuple(found)


def _existing(name: str, folder: Path) -> Path | None:
    """SUMO saves a space as `%20`, and on Windows it saves backslashes."""
    for spelling in (name, unquote(name), unquote(name).replace("\\", "/")):
        if digest.is_file(path := folder / os.path.expanduser(spelling)):  # noqa: PTH111
            return path.resolve()
    return None


def _anchored(value: str, folder: Path) -> str:
    return ",".join(str(_existing(part.strip(), folder) or part) for part in value.split(","))


def _time_s(config: Path, key: str, text: str | None) -> float | None:
    if (time_s := seconds(text)) is None and text is not None:
        raise InputError(f"{config}: {key} = {text}: it must be seconds, or hour:minute:second.")
    return time_s


def _file_digest(path: Path) -> str:
    with reading(path):
        return _digest_of_version(version_of(path))


@functools.lru_cache(maxsize=256)
def _digest_of_version(version: tuple[Path, int, int]) -> str:
    return digest.of_paths(version[:1])


def _with_included(first: Path) -> list[Path]:
    found = [first]
    for path in found:  # The list grows as it is walked.
        listed = cached_text(f"streets/includes-{_file_digest(path)}.json", functools.partial(_includes, path))
        for tag, name in json.loads(listed):
            found += [other for other in _named_files(path, tag, name) if other not in found]
    return found


def _includes(path: Path) -> str:
    elements = (inner for child in children(path) for inner in child.iter() if inner.tag in _DRAWS_IN)
    return json.dumps([(element.tag, element.get(_DRAWS_IN[element.tag], "")) for element in elements])


def _listable(path: Path, scratch: Path) -> str:
    """SUMO splits a list of files at commas and semicolons, and decodes `%`. So such a path gets a link."""
    if not _SPLITS_A_LIST.search(str(path)):
        return str(path)
    link = scratch / digest.of_bytes(os.fsencode(path))
    link.symlink_to(path if _SPLITS_A_LIST.search(path.name) else path.parent)
    return str(link / path.name if link.is_dir() else link)
