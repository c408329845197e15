"""A log's columns of altitude or grade, and the height that each gives along the drive."""

import re
from collections.abc import Sequence

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.tables.names import Name, find
from vil.readers.tables.units import sizes, unit_named
from vil.readers.tables.vocabulary import ALTITUDE, GRADE, NOT_THE_ROAD
from vil.studies.energy.logs.drive import IMPOSSIBLE_SLOPE, Elevation, Mask
from vil.studies.energy.logs.options import ELEVATION_UNITS, LogOptions
from vil.studies.energy.logs.raw import RawLog

_MOST_COLUMNS = 6
_ROAD_HEIGHTS_M = (-500.0, 6000.0)
_FIX_JUMP_M = 15.0

_Heights = tuple[Array, Array] | None
"""Times, and the heights at them. `None` for values that are no road's."""


def elevation_names(names: Sequence[Name], options: LogOptions) -> list[Name]:
    """The columns that may hold the road's altitude or grade."""
    if options.elevation_column is not None:
        return [find(names, options.elevation_column, "--elevation-column")]
    found = [name for name in names if name.role is None and _units(name, None)]
    return found[:_MOST_COLUMNS] if options.elevation else []


def read_elevations(
    recording: RawLog, options: LogOptions, start_s: float, time_s: Array, distance_m: Array, notes: list[str]
) -> tuple[Elevation, ...]:
    """A reading for each such column and each unit that it may have, at times that count from `start_s`."""
    labels = [name.label for name in elevation_names(recording.names, options)]
    readings = []
    for channel in (channel for channel in recording.channels if channel.name.label in labels):
        label, units = channel.name.label, _units(channel.name, options.elevation_unit)
        if not units:
            raise InputError(f"'{label}' names no unit. Give --elevation-unit: {', '.join(ELEVATION_UNITS)}.")
        given = np.abs(channel.values) < 1e9
        logged_s, values = channel.time_s[given] - start_s, channel.values[given]
        found = []
        for unit in units:
            heights = _from_altitude if unit_named("length", unit) else _from_grade
            if read := heights(logged_s, values, unit, time_s, distance_m):
                at_s, height_m = read
                span_s = (float(at_s[0]), float(at_s[-1]))
                found.append(Elevation(label, unit, len(units) == 1, np.interp(time_s, at_s, height_m), span_s))
        if not found:
            if options.elevation_column:
                raise InputError(f"'{label}' holds no altitude or grade of a road. Check --elevation-column.")
            notes.append(f"Passed over '{label}', which holds no altitude or grade of a road.")
        readings += found
    return tuple(readings)


def _units(name: Name, given: str | None) -> tuple[str, ...]:
    """The units that a column may have. None, if it is not plainly an altitude or a grade."""
    if given is not None:
        return (given,)
    words = [*name.words.split(), *re.findall("[%°]", name.label), *map(str.casefold, name.written_units)]
    named = (unit_named("length", word) or unit_named("grade", word) for word in words)
    stated = [unit.name for unit in named if unit]
    if NOT_THE_ROAD.search(name.words):
        return ()
    if ALTITUDE.search(name.words):
        possible: tuple[str, ...] = ("m", "ft")
    elif GRADE.search(name.words):
        stated = ["ratio"] if "m/m" in name.label else stated
        possible = ("%", "ratio", "deg", "rad")
    else:
        return ()
    # At a road's angles a ratio and radians are the same, so only one of them is tried.
    return tuple(unit for unit in possible if unit in stated) if stated else possible[:3]


def _from_altitude(logged_s: Array, values: Array, unit: str, time_s: Array, distance_m: Array) -> _Heights:
    altitude_m = values * sizes("length", unit)[unit]
    fixed = (_ROAD_HEIGHTS_M[0] < altitude_m) & (altitude_m < _ROAD_HEIGHTS_M[1]) & ~_is_no_fix(altitude_m)
    if fixed.sum() < max(2, len(fixed) / 10):
        return None
    fix_s = logged_s[fixed]
    return fix_s, _without_jumps(altitude_m[fixed], np.interp(fix_s, time_s, distance_m))


def _without_jumps(altitude_m: Array, at_m: Array) -> Array:
    """Takes out each rise or fall that no road could make. After a spike, the altitude is as it was logged."""
    rises_m = np.diff(altitude_m)
    # A receiver may repeat its last altitude for a while, so a rise is set against the way since the last one.
    changes = np.flatnonzero(rises_m)
    driven_m = np.diff(at_m[changes + 1], prepend=at_m[0])
    noise_m = float(np.median(np.abs(np.diff(rises_m)))) if len(rises_m) > 1 else 0.0
    taken_m, jump_m = 0.0, _FIX_JUMP_M + 4 * noise_m
    for jump in changes[np.abs(rises_m[changes]) > jump_m + IMPOSSIBLE_SLOPE * driven_m]:
        taken_m, rises_m[jump] = taken_m + rises_m[jump], 0.0
        if abs(taken_m) < jump_m:
            taken_m, rises_m[jump] = 0.0, taken_m
    return np.append(0.0, np.cumsum(rises_m))


def _is_no_fix(altitude_m: Array) -> Mask:
    """Receivers write 0 until they have a fix. A true 0 has values near it on either side."""
    zero = altitude_m == 0
    if zero.all():
        return np.asarray(zero)
    rows = np.arange(len(zero))
    beside_m = np.interp(rows, rows[~zero], np.abs(altitude_m[~zero]))
    return np.asarray(zero & (beside_m > _FIX_JUMP_M))


def _from_grade(logged_s: Array, values: Array, unit: str, time_s: Array, distance_m: Array) -> _Heights:
    """Grade is the rise over the run, and a car's distance is along the road."""
    values = values * sizes("grade", unit).get(unit, 1.0)
    angle = np.arctan(values) if unit in ("%", "ratio") else values
    possible = np.abs(angle) < IMPOSSIBLE_SLOPE
    if possible.sum() < max(2, 0.7 * len(possible)):
        return None
    slope = np.interp(time_s, logged_s[possible], np.sin(angle[possible]), left=0.0, right=0.0)
    return time_s, np.append(0.0, np.cumsum(np.diff(distance_m) * (slope[1:] + slope[:-1]) / 2))
