"""A user's `.sumocfg`: the files that it names, and those of its options that shape the traffic."""

import functools
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ElementTree

from vil.core.scenario.street import seconds
from vil.errors import InputError
from vil.readers.sumo.xmlfiles import children, whole
from vil.system import digest

_SYNONYMS = {
    **dict.fromkeys(("n", "net"), "net-file"),
    **dict.fromkeys(("r", "routes"), "route-files"),
    **dict.fromkeys(("a", "additional"), "additional-files"),
    **dict.fromkeys(("w", "weights"), "weight-files"),
    "b": "begin",
    "e": "end",
}
_IGNORED_SECTIONS = ("output", "report", "gui_only", "traci_server", "mesoscopic")
_IGNORED_OPTIONS = re.compile(
    # What writes, prints, shows or listens.
    r".*(output|dump|log$|statistics|save-|print-|gui|xml-validation|device\.(ssm|toc|fcd\.)).*"
    r"|v|verbose|W|no-warnings|start|quit-on-end|delay|remote-port|num-clients"
    # What the run itself decides: its steps, its seed, its state and its collisions.
    r"|step-length|step-method.*|seed|srand|random|abs-rand|(.*\.)?threads|load-state.*"
    r"|(intermodal-)?collision\..*|meso.*|max-num-teleports"
)
_OUTPUT_OF = {
    **dict.fromkeys(("e1Detector", "inductionLoop", "instantInductionLoop", "e2Detector"), "file"),
    **dict.fromkeys(("laneAreaDetector", "e3Detector", "entryExitDetector"), "file"),
    **dict.fromkeys(("edgeData", "laneData", "routeProbe", "vTypeProbe"), "file"),
    "timedEvent": "dest",
    "calibrator": "output",
}
"""The elements of an additional file that write a file, each with the attribute that names it."""
_INPUT_OF = {
    **dict.fromkeys(("rerouter", "variableSpeedSign", "calibrator"), "file"),
    **dict.fromkeys(("edgeData", "laneData"), "edgesFile"),
    "include": "href",
}
_NOWHERE = "NUL"


@dataclass(frozen=True)
class SumoConfig:
    """Every path in it is absolute."""

    path: Path
    network: Path
    routes: tuple[Path, ...]
    additional: tuple[Path, ...]
    begin_s: float
    end_s: float | None
    options: Mapping[str, str]
    """The others that are passed on to SUMO."""

    @functools.cached_property
    def included(self) -> tuple[Path, ...]:
        """The additional and the route files in SUMO's order, each with the files that it draws in."""
        return tuple(path for first in (*self.additional, *self.routes) for path in _with_included(first))

    @functools.cached_property
    def digest(self) -> str:
        """It changes with the content of any file that SUMO reads, and not with their place."""
        named = [Path(part) for value in self.options.values() for part in value.split(",")]
        others = [path for path in named if path.is_absolute() and digest.is_file(path)]
        files = self.path, self.network, *self.included, *others
        return digest.of_values([_file_digest(path, _stamp(path)) for path in files])

    def arguments(self, scratch: Path, more_additional: Sequence[Path] = ()) -> dict[str, object]:
        """SUMO's options for this city. Files that must be changed first are copied to `scratch`."""
        additional = [*(_without_outputs(path, scratch) for path in self.additional), *more_additional]
        lists = {"net-file": [self.network], "route-files": self.routes, "additional-files": additional}
        files = {key: ",".join(_listable(path, scratch) for path in paths) for key, paths in lists.items()}
        end = {} if self.end_s is None else {"end": self.end_s}  # A flow without an end lasts until then.
        return {**self.options, **end, **{key: value for key, value in files.items() if value}}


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
    for section in children(path):
        if section.tag in ("location", "edge", "vehicle", "trip", "flow", "tlLogic"):
            raise InputError(f"{path}: this is one of SUMO's inputs. Name the .sumocfg that lists them.")
        for option in () if section.tag in _IGNORED_SECTIONS else section.iter():
            value = option.get("value", option.get("v", (option.text or "").strip()))
            if value and not _IGNORED_OPTIONS.fullmatch(option.tag):
                yield _SYNONYMS.get(option.tag, option.tag), os.path.expandvars(value)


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
    return ",".join(str(_existing(part, folder) or part) for part in value.split(","))


def _time_s(config: Path, key: str, text: str | None) -> float | None:
    if (time_s := seconds(text)) is None and text is not None:
        raise InputError(f"{config}: {key} = {text}: it must be seconds, or hour:minute:second.")
    return time_s


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    return status.st_mtime_ns, status.st_size


@functools.lru_cache(maxsize=256)
def _file_digest(path: Path, stamp: tuple[int, int]) -> str:
    return digest.of_paths([path])


@functools.lru_cache(maxsize=256)
def _references(path: Path, stamp: tuple[int, int]) -> tuple[tuple[Path, ...], bool]:
    """The XML files that one file draws in, and whether it asks for any output."""
    included: list[Path] = []
    writes = False
    for element in (inner for child in children(path) for inner in child.iter()):
        writes = writes or _output_key(element) is not None
        if (key := _INPUT_OF.get(element.tag)) in ("file", "href") and (name := element.get(key)):
            included += _named_files(path, element.tag, name)
    return tuple(included), writes


def _with_included(first: Path) -> list[Path]:
    found = [first]
    for path in found:  # The list grows as it is walked.
        found += [other for other in _references(path, _stamp(path))[0] if other not in found]
    return found


def _output_key(element: Element) -> str | None:
    """The attribute that names a file to write. An actuated program names its detectors' in a `param`."""
    key = "value" if element.tag == "param" and element.get("key") == "file" else _OUTPUT_OF.get(element.tag)
    return key if key in element.attrib else None


def _without_outputs(path: Path, scratch: Path) -> Path:
    """Runs come by the thousand and side by side, so no detector may write into the user's folder."""
    copy = scratch / f"{digest.of_bytes(os.fsencode(path))}.add.xml"
    if copy.exists():
        return copy
    if not any(_references(one, _stamp(one))[1] for one in _with_included(path)):
        return path
    copy.touch()
    root = whole(path)
    for element in root.iter():
        if (key := _output_key(element)) is not None:
            element.set(key, _NOWHERE)
        if (key := _INPUT_OF.get(element.tag)) and (source := _existing(element.get(key, ""), path.parent)):
            element.set(key, str(_without_outputs(source, scratch) if key == "href" else source))
    ElementTree(root).write(copy, encoding="utf-8")
    return copy


def _listable(path: Path, scratch: Path) -> str:
    """SUMO splits a list of files at commas and semicolons, and decodes `%`."""
    if not re.search("[,;%]", str(path)):
        return str(path)
    return str(shutil.copyfile(path, scratch / f"{digest.of_bytes(os.fsencode(path))}.xml"))
