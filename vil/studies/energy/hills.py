"""Takes the hills out of recorded drives, so that a fit describes the car on a level road.

A logged altitude is noisy, and may not name its unit. Each way of reading and smoothing it is tried, and the
one that best explains the energy of single steps is kept.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vil.kinematics import Array
from vil.studies.energy.logs.drive import IMPOSSIBLE_SLOPE, Drive, Elevation, Mask, driven_m, runs_of
from vil.studies.energy.model import EnergySteps, on_the_level, unexplained

SMOOTHINGS_M = (0.0, 10.0, 30.0, 90.0, 270.0)
_CELL_M = 5.0


@dataclass(frozen=True, eq=False)
class LoggedSteps:
    """The steps of one log, hills included, and the time at which each starts."""

    drive: Drive
    steps: EnergySteps
    start_s: Array
    exact: bool
    """True if its heights are a scenario's, which have no noise."""

    @functools.cached_property
    def stretches_s(self) -> Array:
        """Two rows: when each stretch between gaps begins, and when it ends."""
        return np.take(self.drive.time_s, np.transpose(runs_of(self.drive.known)))

    def climb_m(self, reading: int, smoothing_m: float) -> Array:
        """The height gained in each step, by one of the drive's elevations."""
        time_s = self.drive.time_s
        height_m = smooth_height_m(self.drive, self.drive.elevations[reading], smoothing_m)
        climb_m = np.interp(self.start_s + 1, time_s, height_m) - np.interp(self.start_s, time_s, height_m)
        most_m = IMPOSSIBLE_SLOPE * (self.steps.speed_mps + self.steps.accel_mps2 / 2)
        return np.asarray(np.clip(climb_m, -most_m, most_m))

    def has_height(self, reading: int) -> Mask:
        """False for the steps before an elevation's first value and after its last, unless those are most."""
        first_s, last_s = self.drive.elevations[reading].span_s
        within: Mask = (first_s <= self.start_s) & (self.start_s + 1 <= last_s + 1e-6)
        return within if within.mean() >= 0.5 else np.ones_like(within)


class Hills(NamedTuple):
    climb_m: Array
    """For each step of all the logs, and 0 in those without an elevation."""
    level: EnergySteps
    """The steps that would ask the same of the car on a level road."""
    usable: Mask
    """False for the steps whose climb their log leaves open, which would distort a fit."""
    columns: tuple[str, ...]
    """Which columns were read, and how."""


def find_hills(logs: Sequence[LoggedSteps], mass_kg: float) -> Hills | None:
    """`None` if no log has an elevation."""
    alike: dict[tuple[tuple[str, str], ...], list[LoggedSteps]] = {}
    for log in logs:
        if log.drive.elevations:
            alike.setdefault(tuple((e.label, e.unit) for e in log.drive.elevations), []).append(log)
    if not alike:
        return None
    steps = EnergySteps.joined([log.steps for log in logs])
    found = []
    for in_effort in (True, False):
        climbs_m = {log: np.zeros(len(log.start_s)) for log in logs}
        usable = {log: np.ones(len(log.start_s), dtype=np.bool_) for log in logs}
        columns = []
        for group in alike.values():
            best = min(_attempts(group, mass_kg, in_effort), key=lambda attempt: attempt.unexplained)
            climbs_m |= dict(zip(group, best.climbs_m, strict=True))
            usable |= {log: log.has_height(best.reading) for log in group}
            columns.append(best.column)
        climb_m = np.concatenate(list(climbs_m.values()))
        level = on_the_level(steps, climb_m, mass_kg, in_effort)
        found.append(Hills(climb_m, level, np.concatenate(list(usable.values())), tuple(columns)))
    return min(found, key=lambda hills: unexplained(hills.level))


class _Attempt(NamedTuple):
    unexplained: float
    reading: int
    climbs_m: list[Array]
    column: str


def _attempts(logs: list[LoggedSteps], mass_kg: float, in_effort: bool) -> Iterator[_Attempt]:
    """Logs that have the same columns are read in the same way."""
    steps = EnergySteps.joined([log.steps for log in logs])
    for reading, elevation in enumerate(logs[0].drive.elevations):
        for smoothing_m in SMOOTHINGS_M[:1] if logs[0].exact else SMOOTHINGS_M:
            climbs_m = [log.climb_m(reading, smoothing_m) for log in logs]
            level = on_the_level(steps, np.concatenate(climbs_m), mass_kg, in_effort)
            yield _Attempt(unexplained(level), reading, climbs_m, _described(elevation, smoothing_m))


def _described(elevation: Elevation, smoothing_m: float) -> str:
    unit = elevation.unit if elevation.unit_is_known else f"names no unit; {elevation.unit} fits best"
    return f"'{elevation.label}' ({unit})" + (f", smoothed over {smoothing_m:g} m" if smoothing_m else "")


def smooth_height_m(drive: Drive, elevation: Elevation, smoothing_m: float) -> Array:
    """The height at the drive's times, smoothed along the road, so that a standing car climbs nothing."""
    if not smoothing_m:
        return elevation.height_m
    distance_m = driven_m(drive.time_s, drive.speed_mps, drive.known)
    logged = (elevation.span_s[0] <= drive.time_s) & (drive.time_s <= elevation.span_s[1])
    rises_m = np.zeros(len(drive.known))
    for start, stop in runs_of(drive.known & logged[1:] & logged[:-1]):
        at_m, height_m = distance_m[start : stop + 1] - distance_m[start], elevation.height_m[start : stop + 1]
        cell = np.round(at_m / _CELL_M).astype(np.intp)
        counts = np.bincount(cell)
        mean_at_m, mean_m = (
            np.bincount(cell, values)[counts > 0] / counts[counts > 0] for values in (at_m, height_m)
        )
        grid_m = np.arange(len(counts)) * _CELL_M
        smooth_m = _whittaker(np.interp(grid_m, mean_at_m, mean_m), smoothing_m / _CELL_M)
        rises_m[start:stop] = np.diff(np.interp(at_m, grid_m, smooth_m))
    return np.append(0.0, np.cumsum(rises_m))


def _whittaker(values: Array, width: float) -> Array:
    """Least squares with a penalty on curvature. Unlike a moving average, it keeps a slope to its ends."""
    from scipy.linalg import solveh_banded

    if len(values) < 3:
        return np.full(len(values), values.mean())
    # The three diagonals of DᵀD, where each row of D takes a second difference.
    rows = np.full(len(values) - 2, width**4)
    bands = np.zeros((3, len(values)))
    bands[0] = 1 + np.convolve(rows, [1, 4, 1])
    bands[1, :-1] = np.convolve(rows, [-2, -2])
    bands[2, :-2] = rows
    return np.asarray(solveh_banded(bands, values, lower=True))
