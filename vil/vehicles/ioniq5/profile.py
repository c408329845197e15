"""Loads a car profile and its DBC, and refuses any that could put a wrong frame on the bus."""

import contextlib
import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cantools
from cantools.database import Database, Message
from cantools.errors import Error as CantoolsError

from vil.errors import InputError, suggest
from vil.readers.scenario.messages import validated
from vil.readers.scenario.yamlfile import read_yaml
from vil.system.files import refuse_newer
from vil.vehicles.ioniq5.frames import Codec
from vil.vehicles.ioniq5.profile_checks import unknown_names, unsafe
from vil.vehicles.ioniq5.schema import PROFILE_FORMAT, CarProfile

DEFAULT_CAR = "ioniq5"
_BUNDLED = Path(__file__).parent / "cars"
_SPARE_KEYS = {
    ("BUTTONS", "crc"): ("frames", "BUTTONS", "checksum"),
    ("BUTTONS_ALT", "crc"): ("frames", "BUTTONS_ALT", "checksum"),
    ("BUTTONS_ALT", "cruise_button"): ("frames", "BUTTONS_ALT", "unused"),
    ("BUTTONS_ALT", "miles"): ("signals", "miles"),
    ("PACK_VOLTAGE", "voltage"): ("signals", "pack_voltage"),
    ("PACK_CURRENT", "current"): ("signals", "pack_current"),
}
"""The bundled profile's keys that a drive can do without, by the frame and signal that each needs."""


@dataclass(frozen=True)
class BusLayout:
    """A checked profile, with a codec for each frame that it uses."""

    source: str
    """The bundled name or absolute path, which loads it again."""
    profile: CarProfile
    codecs: Mapping[str, Codec]
    messages: Mapping[str, Message]
    """All that the DBC defines."""

    @property
    def command(self) -> Codec:
        return self.codecs[self.profile.command.frame]

    @functools.cached_property
    def sent_names(self) -> dict[tuple[str, tuple[int, bool] | None], str]:
        """The command frame and the companions, by their bus and `key_of`."""
        return {(bus, self.codecs[name].key): name for name, bus in self.profile.sent_frames.items()}


def load_layout(car: str | Path | None = None) -> BusLayout:
    """Load a bundled profile by name, or a file."""
    path = _locate(str(car or DEFAULT_CAR), Path())
    profile = validated(CarProfile, _read(path, ()), str(path))
    messages = _read_dbc(Path(profile.dbc), path)
    if problem := next(unknown_names(profile, messages), None):
        raise InputError(f"{path}: {problem}")
    buses = {source.frame: "main" for source in profile.sources.values()} | profile.sent_frames
    codecs = {
        name: Codec(messages[name], profile.frames[name], fd=profile.buses[bus].data_bitrate is not None)
        for name, bus in buses.items()
    }
    if problem := next(unsafe(profile, codecs), None):
        raise InputError(f"{path}: {problem}")
    return BusLayout(path.stem if path.parent == _BUNDLED else str(path.resolve()), profile, codecs, messages)


def _locate(name: str, folder: Path) -> Path:
    bundled = {path.stem: path for path in _BUNDLED.glob("*.yaml")}
    path = bundled.get(name, folder / Path(name).expanduser())
    if not path.exists():
        raise InputError(f"{name}: no such file, and no bundled car profile. {suggest(name, bundled)}")
    return path


def _read(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    """The file's keys, laid over those of the profile that it extends."""
    data = read_yaml(path)
    if not isinstance(data, dict):
        raise InputError(f"{path}: holds no car profile. Start from a copy of {_BUNDLED / 'gateway.yaml'}.")
    refuse_newer(path, "car profile", data.get("format"), PROFILE_FORMAT)
    if isinstance(data.get("dbc"), str):
        data["dbc"] = str(path.parent / data["dbc"])
    if isinstance(command := data.get("command"), dict) and "set_speed_kph" in command:  # Its first name.
        command.setdefault("set_speed", command.pop("set_speed_kph"))
    if not isinstance(data.get("extends"), str):
        return data
    if path.resolve() in children:
        raise InputError(f"{path}: extends = {data['extends']}: this leads back to the file itself.")
    base = _read(_locate(data["extends"], path.parent), (*children, path.resolve()))
    if isinstance(data.get("dbc"), str):
        _leave_out_spare_keys(base, _read_dbc(Path(data["dbc"]), path))
    for key, value in data.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        base[key] = base[key] | value if both else value
    return base


def _leave_out_spare_keys(inherited: dict[str, Any], messages: Mapping[str, Message]) -> None:
    """Those whose signal a lab's own DBC lacks."""
    defined = {(name, signal.name) for name, message in messages.items() for signal in message.signals}
    for needed, (*sections, key) in _SPARE_KEYS.items():
        if needed not in defined:
            with contextlib.suppress(KeyError, TypeError):  # The key is not there.
                del functools.reduce(operator.getitem, sections, inherited)[key]


def _read_dbc(path: Path, profile_path: Path) -> dict[str, Message]:
    try:
        # Only names and numbers matter here, so the text's encoding does not. Published DBCs for this
        # car have overlapping signals, and `strict` would refuse them even in frames that are not used.
        text = path.read_bytes().decode("utf-8-sig", errors="replace")
        database = cantools.database.load_string(text, database_format="dbc", strict=False)
    except (OSError, CantoolsError) as error:
        why = error.strerror if isinstance(error, OSError) else str(error)[:200]
        raise InputError(f"{profile_path}: dbc = {path}: cannot read it: {why}. Name a DBC file.") from None
    assert isinstance(database, Database)
    return {message.name: message for message in database.messages}
