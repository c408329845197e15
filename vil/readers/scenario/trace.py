"""A recorded speed for another car to play back, read from a user's table."""

import bisect
import functools
import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.opening import reading, version_of
from vil.readers.tables.labels import words_of
from vil.readers.tables.units import Role, unit_named

if TYPE_CHECKING:
    from vil.readers.tables.names import Name

_NEEDS = "A trace needs a column of times and one of speeds with its unit, such as time_s and speed_mps."
_PLAIN_WORDS = {
    "time": re.compile(r"\b(time(stamp)?|t|secs?|seconds|zeit|elapsed)\b"),
    "speed": re.compile(r"\b(speed|velocity|vel|v|spd|geschwindigkeit|mps|mph|kph|kmh)\b"),
}
"""A column with one of these goes before any other that may be a time or a speed, such as a date or a wind."""
_FASTEST_MPS = 70.0
_ROLLING_BACK_MPS = 0.5  # A speed this little below zero is a sensor's noise.
_KEPT_TRACES = 16


class SpeedTrace(NamedTuple):
    """Times from 0 on, and the speeds at them, with straight lines between."""

    time_s: tuple[float, ...]
    speed_mps: tuple[float, ...]

    def at(self, time_s: float) -> float:
        after = min(bisect.bisect_right(self.time_s, time_s, 1), len(self.time_s) - 1)
        (from_s, until_s), (from_mps, until_mps) = (column[after - 1 : after + 1] for column in self)
        return from_mps + (until_mps - from_mps) * min((time_s - from_s) / (until_s - from_s), 1.0)

    def hardest_braking(self) -> tuple[float, float]:
        """When it begins, and its size in m/s²."""
        braking_mps2 = -np.diff(self.speed_mps) / np.diff(self.time_s)
        return self.time_s[int(braking_mps2.argmax())], float(braking_mps2.max())

    def as_csv(self) -> str:
        return "time_s,speed_mps\n" + "".join(f"{t!r},{v!r}\n" for t, v in zip(*self, strict=True))


def read_trace(path: Path, time_column: str | None = None, speed_column: str | None = None) -> SpeedTrace:
    """A file is read once in each process, unless it changes. Raises `InputError`."""
    with reading(path):
        return _read(path, version_of(path), time_column, speed_column)


@functools.lru_cache(_KEPT_TRACES)
def _read(path: Path, _version: object, time_column: str | None, speed_column: str | None) -> SpeedTrace:
    from vil.readers.tables.cells import numbers  # pandas is slow to import.
    from vil.readers.tables.files import open_table
    from vil.readers.tables.header import Subject
    from vil.readers.tables.times import read_times

    subject = Subject(
        name="trace",
        score=lambda names: len({name.role for name in names} & {"time", "speed"}),
        full_score=2,
        own_start=["time_s", "speed_mps"],
        needs=_NEEDS,
    )
    with open_table(path, subject) as table:
        names = table.header.names
        clock, speed = _column("time", time_column, names), _column("speed", speed_column, names)
        table.load({names.index(clock), names.index(speed)}, set(), [])
    if (speed_unit := speed.unit_as("speed")) is None:
        raise InputError(f"'{speed.label}' names no unit, or two. Call it speed_mps, speed_kmh or speed_mph.")
    times = read_times(table.column(names.index(clock)), clock.unit_as("time"))
    speeds = numbers(table.column(names.index(speed)))
    if speeds.unreadable[0]:
        raise InputError(f"'{speed.label}' holds '{speeds.unreadable[1]}', which is no number. Mend that row.")
    if (row := _first_untimed(times.seconds, speeds.values)) is not None:
        raise InputError(f"'{clock.label}' holds no time in data row {row + 1}, which has a speed. Mend it.")
    return _checked(times.seconds, speeds.values * speed_unit.in_si)


def _column(role: Role, chosen: str | None, names: list["Name"]) -> "Name":
    """The column that the user has chosen, or else the one that must be meant."""
    from vil.readers.tables.names import find, listing

    if chosen is not None:
        return find(names, chosen, f"{role}_column")
    named = [name for name in names if name.role == role]
    if not named:
        raise InputError(f"no column of {role} among {listing(names)}. {_NEEDS} Or give {role}_column.")
    named = [name for name in named if _PLAIN_WORDS[role].search(words_of(name.label))] or named
    if role == "time":  # Any clock will do, so the shortest name wins. A date is none.
        named = [name for name in named if not name.words.startswith("dat")] or named
        lengths = {name: len(words_of(name.label).split()) for name in named}
        fitting = [name for name in named if lengths[name] == min(lengths.values())]
    else:  # Speeds may be other cars', so only one does that says no more than "speed" and a unit.
        rests = {name: _PLAIN_WORDS[role].sub("", words_of(name.label)).strip() for name in named}
        fitting = [name for name, rest in rests.items() if not rest or unit_named(role, rest)] or named
    if len(fitting) > 1:
        raise InputError(
            f"{listing(fitting)} could each be the {role}. Name one with {role}_column, beside trace."
        )
    return fitting[0]


def _first_untimed(time_s: Array, speeds: Array) -> int | None:
    """The first row with a speed and no time. After the last time, such a row is a footer."""
    last = np.flatnonzero(np.isfinite(time_s)).max(initial=0)
    untimed = np.flatnonzero((~np.isfinite(time_s) & np.isfinite(speeds))[:last])
    return int(untimed[0]) if untimed.size else None


def _checked(time_s: Array, speed_mps: Array) -> SpeedTrace:
    timed, filled = np.flatnonzero(np.isfinite(time_s)), np.isfinite(time_s + speed_mps)
    if filled.any():  # The clock starts at the first row, even if that has no speed.
        speed_mps[timed[0]], filled[timed[0]] = speed_mps[filled][0], True
    time_s, speed_mps = time_s[filled], speed_mps[filled]
    if (back := np.flatnonzero(np.diff(time_s) < 0)).size:
        before_s, after_s = time_s[back[0] : back[0] + 2]
        raise InputError(f"its time goes back, from {before_s:g} to {after_s:g} s. Keep one drive, in order.")
    if (odd := np.flatnonzero((speed_mps < -_ROLLING_BACK_MPS) | (speed_mps > _FASTEST_MPS))).size:
        at_s, odd_mps = time_s[odd[0]], speed_mps[odd[0]]
        raise InputError(f"at {at_s:g} s its speed is {odd_mps:g} m/s. Check the unit, or mend that row.")
    time_s, firsts = np.unique(np.round(time_s - time_s[:1], 6), return_index=True)
    if len(time_s) < 2:
        raise InputError(f"it has fewer than two rows with a time and a speed. {_NEEDS}")
    return SpeedTrace(tuple(time_s.tolist()), tuple(np.maximum(speed_mps[firsts], 0.0).tolist()))
