"""The least energy past given corners, found by repeating `improve` on a grid that follows the drive."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vil.best.course import Corner, Course
from vil.best.profile import Array, Profile
from vil.best.step import Freedom, blurred_energy_kj, convex_blur_mps, improve
from vil.errors import VilError

_MOST_STEPS = 40
_LAST_LEG_S = 8.0
_SLOW_MPS = 3.0
_BLURS_MPS = (3.0, 2.0, 1.2, 0.6, 0.2)
_SHARP_MPS = 0.05


class Grid(NamedTuple):
    """Steps are `least_s` long at a corner, where speed changes fastest, and grow away from it."""

    least_s: float
    growth: float
    most_s: float
    settled: float
    """The descent ends when the energy changes by less than this share."""
    miss_m: float
    """A miss this small may be the grid's fault."""


COARSE = Grid(1.5, 0.35, 30.0, 1e-4, 3.0)
FINE = Grid(0.3, 0.08, 4.0, 1e-5, 1e-4)


class Found(NamedTuple):
    energy_kj: float
    drive: Profile


class Descent:
    def __init__(self, course: Course) -> None:
        self._course = course
        self.work = 0
        """Knots solved for so far: a measure of effort that is the same on every machine."""

    def bound(self, corners: Sequence[Corner], guess: Profile) -> Found | None:
        """A quick estimate from below, or `None` if no drive passes the corners."""
        return self._descend(corners, guess, COARSE, convex_blur_mps(self._course))

    def polish(self, corners: Sequence[Corner], guess: Profile) -> Found | None:
        """The best drive itself, with its true energy."""
        found = [self._exact(corners, guess)]
        if found[0] is not None and _slow_s(found[0].drive) > 3:
            # To stand and then go can beat creeping, though no small change leads from one to the other.
            # So the saving of standing is first spread over low speeds, then drawn in towards 0.
            for blur_mps in _BLURS_MPS:
                guess = (self._descend(corners, guess, FINE, blur_mps) or found[0]).drive
            found.append(self._exact(corners, guess))
        return min(filter(None, found), key=lambda one: one.energy_kj, default=None)

    def _exact(self, corners: Sequence[Corner], guess: Profile) -> Found | None:
        found = self._descend(corners, guess, FINE, _SHARP_MPS, exact=True)
        return found and Found(found.drive.energy_kj(self._course.powertrain), found.drive)

    def _descend(
        self, corners: Sequence[Corner], drive: Profile, grid: Grid, blur_mps: float, exact: bool = False
    ) -> Found | None:
        course = self._course
        soonest_s = max([1e-6, *(_finish_s(course, c) for c in corners if c.side > 0)])
        latest_s = min(c.time_s for c in corners if c.side < 0 and c.position_m >= course.end_m)
        if soonest_s > latest_s + 1e-9:
            return None
        inner = [corner for corner in corners if corner.position_m < course.end_m]
        end_s = min(max(drive.end_s, soonest_s), latest_s)
        # Most corners never bind, so one is only taken up once a drive comes near it.
        held = _touched(inner, drive, 1.0)
        reach, stretch, before_kj, before_m, closing = 0.5, 0.0, math.inf, math.inf, False
        for count in itertools.count(1):
            now = sorted(corner for corner in held if corner.time_s < end_s)
            time_s = _knots(course, now, end_s, grid)
            anchor_s = max([0.0, *(c.time_s for c in now if c.time_s < end_s - _LAST_LEG_S)])
            leg_s = end_s - anchor_s
            freedom = Freedom(
                int(time_s.searchsorted(anchor_s - 1e-9)),
                0.0 if closing else max((soonest_s - end_s) / leg_s, -reach),
                0.0 if closing else min((latest_s - end_s) / leg_s, 2 * reach),
            )
            self.work += len(time_s)
            outcome = improve(course, Profile(time_s, drive.speed_at(time_s)), now, freedom, blur_mps)
            if outcome is None:
                raise VilError("The solver failed on the best plan. Please report it, with the scenario.")
            if outcome.stretch * stretch < 0:
                reach = max(min(reach, abs(stretch)) / 2, 1e-3)
            drive, miss_m, stretch = outcome
            end_s, energy_kj = drive.end_s, blurred_energy_kj(course, drive, blur_mps)
            missed = _touched(inner, drive, -1e-6) - set(now)
            held |= missed
            steady = abs(stretch) < 0.02 and (miss_m <= grid.miss_m or miss_m > 0.9 * before_m)
            level = miss_m > grid.miss_m or abs(energy_kj - before_kj) <= grid.settled * abs(energy_kj)
            done = closing or (steady and level) or count >= _MOST_STEPS
            if done and not (missed and count < 2 * _MOST_STEPS):
                # Only a step without stretch is free of the error of linearising it.
                if closing or not exact or abs(stretch) < 1e-9:
                    break
                closing = True
            before_kj, before_m = energy_kj, miss_m
        return Found(energy_kj, drive) if miss_m <= grid.miss_m else None


def _finish_s(course: Course, corner: Corner) -> float:
    """The soonest finish of a car that is held at a corner."""
    return corner.time_s + (course.end_m - corner.position_m) / max(course.limit_mps, course.start_mps)


def _touched(corners: Sequence[Corner], drive: Profile, within_m: float) -> set[Corner]:
    time_s, position_m, side = np.array(corners).reshape(-1, 3).T
    return set(itertools.compress(corners, side * (position_m - drive.position_at(time_s)) < within_m))


def _slow_s(drive: Profile) -> float:
    return float(np.diff(drive.time_s) @ (drive.speed_mps[1:] < _SLOW_MPS))


def _knots(course: Course, corners: Sequence[Corner], end_s: float, grid: Grid) -> Array:
    least_s, most_s = min(grid.least_s, end_s * grid.least_s / 15), max(grid.most_s, end_s * grid.most_s / 2000)
    knots = [np.zeros(1)]
    for from_s, until_s in itertools.pairwise([0.0, *(corner.time_s for corner in corners), end_s]):
        if until_s > knots[-1][-1] + 1e-9:
            half = [0.0]
            while half[-1] < (until_s - from_s) / 2:
                half.append(half[-1] + min(max(least_s, grid.growth * half[-1]), most_s))
            shares = np.array(half) / (2 * half[-1])
            knots.append(until_s - (until_s - from_s) * np.append(1 - shares[1:], shares[-2::-1]))
    time_s = np.concatenate(knots)
    # A deadline may leave no time at all to spare, and then the moment of reaching the limit must be a knot.
    at_limit_s = (course.limit_mps - course.start_mps) / course.accel_max_mps2
    if 0 < at_limit_s < end_s and np.abs(time_s - at_limit_s).min() > 1e-3:
        time_s = np.insert(time_s, time_s.searchsorted(at_limit_s), at_limit_s)
    return time_s
