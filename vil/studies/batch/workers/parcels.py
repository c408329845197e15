"""Takes a batch's files to a cluster's workers.

A parcel holds files that belong together: the agents' and the vehicle's, or one scenario's. A worker that sees
the very same files uses them where they are. Any other unpacks the parcel under a folder, its `root`, at their
whole paths, so that they still find each other. Results are cleared of that root on their way back.
"""

import dataclasses
import io
import os
import pickle
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote

from distributed import WorkerPlugin

from vil.core.scenario import Scenario
from vil.core.scenario.street import Street
from vil.loop.agent_spec import to_pickle
from vil.readers.scenario.street import config_of
from vil.studies.batch.inputs.cases import Plugin
from vil.studies.batch.inputs.fingerprint import CODE
from vil.system import digest

Value = TypeVar("Value")
_IN_A_CONFIG = re.compile(rb"""(\s(?:value|v)=["'])([^"'<>]+)""")
_IN_OTHER_XML = re.compile(rb"""(\s(?:href|file)=["'])([^"'<>]+)""")
_PART_OF_AN_AGENT = re.compile(r"[^:=]+")
"""Any part of `file.py:Class:option=value` may name a file."""
_arrived: dict[str, "Copies"] = {}
"""On a Dask worker, by parcel."""


class _Packed(NamedTuple):
    content: bytes
    digest: str
    mode: int


class Parcel(WorkerPlugin):  # type: ignore[misc]
    """Dask gives it to every worker, and to each that joins later."""

    def __init__(self, files: Mapping[str, Path], street: Street | None = None) -> None:
        """`files` has each under the text by which it is named. A `street`'s name each other too."""
        self.name, self._named, self._packed_ns = f"vil-{uuid.uuid4().hex}", dict(files), time.time_ns()
        self._files = {}
        for path in set(files.values()):
            content = path.read_bytes()
            sent = content if street is None else _with_relative_names(content, path, street)
            self._files[path] = _Packed(sent, digest.of_bytes(content), path.stat().st_mode)

    def setup(self, worker: Any) -> None:
        copies = Copies("", {})
        if not all(map(self._is_here, self._files)):
            root = os.path.realpath(tempfile.mkdtemp(prefix="vil-", dir=worker.local_directory))
            copies = Copies(root, {text: _under(root, path) for text, path in self._named.items()})
            for path, packed in self._files.items():
                copy = Path(_under(root, path))
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(packed.content)
                copy.chmod(packed.mode)
        _arrived[self.name], self._files = copies, {}

    def teardown(self, worker: Any) -> None:
        if (copies := _arrived.pop(self.name, None)) and copies.root:
            shutil.rmtree(copies.root, ignore_errors=True)

    def _is_here(self, path: Path) -> bool:
        """A file that has changed since it was packed is one that the agent writes, on a shared disk."""
        try:
            is_newer = path.stat().st_mtime_ns > self._packed_ns
            return is_newer or digest.of_bytes(path.read_bytes()) == self._files[path].digest
        except OSError:
            return False


@dataclasses.dataclass(frozen=True, eq=False)
class Copies:
    """A parcel's files on one worker. Without a `root` they are the originals, and nothing is changed."""

    root: str
    paths: Mapping[str, str]
    """By the text that names the original."""
    _digests: dict[Street, str] = dataclasses.field(default_factory=dict)
    """Of each street's copy, whose files may name each other differently."""

    @staticmethod
    def of(parcel: str | None) -> "Copies":
        return Copies("", {}) if parcel is None else _arrived[parcel]

    def folder(self, original: str) -> str:
        return _under(self.root, Path(original)) if self.root else original

    def plugin(self, plugin: Plugin) -> Plugin:
        if not self.root:
            return plugin
        file, colon, attribute = (
            (plugin.name, "", "") if plugin.name in self.paths else plugin.name.rpartition(":")
        )
        if file in self.paths:
            name = self.paths[file] + colon + attribute
            plugin = dataclasses.replace(plugin, name=name, pickled=to_pickle(plugin.label, name))
        options = {
            key: type(value)(self.paths.get(str(value), value)) if isinstance(value, str | Path) else value
            for key, value in plugin.options.items()
        }
        code = {
            key: value for key, value in plugin.fingerprint.items() if key == CODE
        }  # Other keys hold paths.
        return dataclasses.replace(plugin, options=options, fingerprint=code)

    def scenario(self, scenario: Scenario) -> Scenario:
        scenario = _with_texts(scenario, lambda text: self.paths.get(text, text))
        if (street := scenario.street) is None:
            return scenario
        if (fleet := street.fleet) is not None:
            agent = _PART_OF_AN_AGENT.sub(lambda part: self.paths.get(part[0], part[0]), fleet.agent)
            street = street.model_copy(update={"fleet": fleet.model_copy(update={"agent": agent})})
        if street not in self._digests:
            self._digests[street] = config_of(street).digest
        street = street.model_copy(update={"digest": self._digests[street]})
        return scenario.model_copy(update={"street": street})

    def restored(self, value: Value) -> Value:
        """A result, as if the originals had been used."""
        swaps = {self.root: ""} | {new: str(street.digest) for street, new in list(self._digests.items())}

        def restore(text: Any) -> Any:
            for ours, theirs in swaps.items():
                text = text.replace(
                    *((ours, theirs) if isinstance(text, str) else map(os.fsencode, (ours, theirs)))
                )
            return text

        return _with_texts(value, restore) if self.root else value


def files_of(scenario: Scenario) -> tuple[Path, ...]:
    """A loaded scenario names each file by its absolute path, so a new key needs no mention here."""
    texts = list(_texts(scenario.model_dump()))
    if scenario.street is not None and scenario.street.fleet is not None:
        texts += _PART_OF_AN_AGENT.findall(scenario.street.fleet.agent)
    named = [path for path in map(Path, texts) if path.is_absolute() and digest.is_file(path)]
    city = () if scenario.street is None else config_of(scenario.street).files
    return tuple(sorted({*named, *city}))


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, dict | list | tuple):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _texts(item)


def _with_relative_names(content: bytes, path: Path, street: Street) -> bytes:
    """A city's files may name each other by absolute paths or through links, which a worker lacks."""
    config = config_of(street)

    def relative(name: str) -> str:
        written = os.path.expanduser(os.path.expandvars(unquote(name.strip())))  # noqa: PTH111
        if (
            not digest.is_file(path.parent / written)
            or (named := (path.parent / written).resolve()) not in config.files
        ):
            return name
        direct = os.path.relpath(named, path.parent)
        return name if direct == written else direct

    def listed(found: re.Match[bytes]) -> bytes:
        return found[1] + os.fsencode(",".join(map(relative, os.fsdecode(found[2]).split(","))))

    if path == config.path:
        return _IN_A_CONFIG.sub(listed, content)
    return _IN_OTHER_XML.sub(listed, content) if path in config.included and path.suffix != ".gz" else content


def _under(root: str, path: Path) -> str:
    return str(Path(root, *path.parts[1:]))


def _with_texts(value: Value, change: Callable[[Any], Any]) -> Value:
    """A copy with each `str` and `bytes` in it changed, at any depth."""
    texts: list[Any] = []

    class Writer(pickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            if type(item) in (str, bytes):
                texts.append(change(item))
                return len(texts) - 1
            return None

    class Reader(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return texts[number]

    file = io.BytesIO()
    Writer(file).dump(value)
    copy: Value = Reader(io.BytesIO(file.getvalue())).load()
    return copy
