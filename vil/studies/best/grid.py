"""Where a drive has its knots, and which of them may move in time."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vil.kinematics import Array
from vil.studies.best.profile import SpeedProfile
from vil.studies.best.qp import Index
from vil.studies.best.rules import CLEAR_M, Corner, Rules

_LAST_LEG_S = 8.0
_SAME_KNOT_S = 3e-4
_STANDING_MPS = 1.0


class Grid(NamedTuple):
    """Knots lie close together wherever the speed changes, or soon might."""

    least_s: float
    """The length of the steps beside a corner or a landmark."""
    growth: float
    """Further away, a step's length as a share of its distance from there."""
    most_s: float
    most_in_traffic_s: float
    """A car ahead can change its speed anywhere, and not only near a light."""
    most_change_mps: float
    """A step in which the speed changes by more is divided."""
    settled: float
    """A descent ends when the energy changes by less than this share."""
    miss_m: float
    """A corner missed by this little may be the grid's fault."""
    most_rounds: int


COARSE = Grid(1.5, 0.35, 30.0, 4.0, 2.0, 1e-4, 3.0, 40)
FINE = Grid(0.3, 0.08, 4.0, 2.0, 0.5, 1e-5, 1.001 * CLEAR_M, 100)
QUICK = Grid(0.6, 0.15, 4.0, 2.0, 0.8, 1e-4, 1.001 * CLEAR_M, 20)
"""In place of `FINE` for hindsight, which a comparison needs for each run."""


class StretchableDrive(NamedTuple):
    """A drive with a knot at each corner and landmark, cut into legs that can each be stretched in time."""

    guess: SpeedProfile
    landmarks: Index
    """Their knots, which keep their place on the road while their time moves."""
    legs: Index
    """The first knot of each. Steps before the first leg are not stretched."""
    anchors: Index
    """Knots between legs that keep their time."""

    @property
    def pieces(self) -> Index:
        """For each step, the number of the piece of road that it lies on."""
        return self.landmarks.searchsorted(np.arange(len(self.guess.time_s) - 1), side="right")

    @property
    def legs_s(self) -> Array:
        return np.diff(self.guess.time_s[self.legs], append=self.guess.end_s)


def laid_out(
    rules: Rules, drive: SpeedProfile, corners: Sequence[Corner], end_s: float, grid: Grid
) -> StretchableDrive:
    """`drive` on new knots, until `end_s`. The `corners` are in order."""
    corners_s = [corner.time_s for corner in corners]
    landmarks_s = _landmarks_s(rules, drive, corners_s, end_s)
    guess = _regridded(rules, drive, sorted([*corners_s, *landmarks_s, end_s]), grid)

    def knots(times_s: Sequence[float]) -> Index:
        return np.asarray(guess.time_s.searchsorted(np.array(times_s) - 1e-9))

    if not landmarks_s:
        # The finish moves by stretching the last leg, which must not begin where the finish may go.
        from_s = max([0.0, *(c.time_s for c in corners if c.side > 0 or c.time_s < end_s - _LAST_LEG_S)])
        return StretchableDrive(guess, knots([]), knots([from_s]), knots([]))
    anchors = knots([c.time_s for c in corners if c.time_s not in landmarks_s and _waits_at(rules, drive, c)])
    landmarks = knots(landmarks_s)
    return StretchableDrive(
        guess, landmarks, np.unique(np.concatenate((knots([0.0]), landmarks, anchors))), anchors
    )


def _landmarks_s(rules: Rules, drive: SpeedProfile, corners_s: Sequence[float], end_s: float) -> list[float]:
    """When the drive passes each. If it is not at the finish at `end_s`, the road is scaled until it is."""
    places_m = rules.terrain.landmarks_m * float(drive.position_at(end_s)) / rules.end_m
    times_s: list[float] = []
    for left, at_m in zip(range(len(places_m), 0, -1), places_m.tolist(), strict=True):
        time_s = drive.reaches_s(at_m) + max(at_m - drive.position_m[-1], 0.0) / max(drive.speed_mps[-1], 1.0)
        time_s = next((corner_s for corner_s in corners_s if abs(corner_s - time_s) < _SAME_KNOT_S), time_s)
        times_s.append(float(min(max(time_s, (times_s or [0.0])[-1] + 1e-5), end_s - 1e-5 * left)))
    return times_s


def _waits_at(rules: Rules, drive: SpeedProfile, corner: Corner) -> bool:
    """A corner's time must stay a knot's while the car stands there, or leaving early would seem to be free."""
    here, there = rules.terrain.landmarks_m.searchsorted(
        [float(drive.position_at(corner.time_s)), corner.position_m]
    )
    return bool(here == there and drive.speed_at(corner.time_s) < _STANDING_MPS)


def _regridded(rules: Rules, drive: SpeedProfile, events_s: Sequence[float], grid: Grid) -> SpeedProfile:
    """`drive` with a knot at each of the ordered `events_s`, the last of which is its new end."""
    end_s = events_s[-1]
    least_s, most_s = grid.least_s * min(end_s / 15, 1.0), grid.most_s * max(end_s / 2000, 1.0)
    if len(rules.ceiling.time_s):
        most_s = grid.most_in_traffic_s
    knots = [np.zeros(1)]
    for from_s, until_s in itertools.pairwise([0.0, *events_s]):
        if until_s > knots[-1][-1] + 1e-9:
            half = [0.0]
            while half[-1] < (until_s - from_s) / 2:
                half.append(half[-1] + min(max(least_s, grid.growth * half[-1]), most_s))
            shares = np.array(half) / (2 * half[-1])
            knots.append(until_s - (until_s - from_s) * np.append(1 - shares[1:], shares[-2::-1]))
    time_s = _divided(np.concatenate(knots), drive, grid)
    limit_mps, accel_mps2 = rules.terrain.limit_mps[0], rules.terrain.accel_mps2[0]
    # A deadline may leave no time at all to spare, and then the moment of reaching the limit must be a knot.
    at_limit_s = (limit_mps - rules.start_mps) / max(accel_mps2, 1e-9)
    if 0 < at_limit_s < end_s and np.abs(time_s - at_limit_s).min() > 1e-3:
        time_s = np.insert(time_s, time_s.searchsorted(at_limit_s), at_limit_s)
    # The motor's limits are linearised about these speeds, so they must be within the car's reach.
    slowest, fastest = (rules.start_mps + a * time_s for a in (rules.accel_min_mps2, rules.accel_max_mps2))
    return SpeedProfile(time_s, np.clip(drive.speed_at(time_s), slowest, fastest))


def _divided(time_s: Array, drive: SpeedProfile, grid: Grid) -> Array:
    speed_mps = drive.speed_at(time_s)
    weighted = speed_mps + 2 * np.sqrt(speed_mps)  # Low speeds count for more: regen fades there.
    wanted = np.minimum(np.abs(np.diff(weighted)) / grid.most_change_mps, np.diff(time_s) * 5 / grid.least_s)
    parts = np.maximum(np.ceil(wanted), 1)
    ends = np.append(0, np.cumsum(parts))
    return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, time_s))
