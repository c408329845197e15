"""The least energy past given corners, found by repeating `improve` on a grid that follows the drive."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vil.best.course import CLEAR_M, Corner, Course
from vil.best.profile import Array, Profile
from vil.best.step import Freedom, Outcome, blurred_energy_kj, convex_blur_mps, improve, standing_saves_w
from vil.errors import InputError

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
    most_rounds: int


COARSE = Grid(1.5, 0.35, 30.0, 1e-4, 3.0, 25)
FINE = Grid(0.3, 0.08, 4.0, 1e-5, 1.001 * CLEAR_M, 30)


class Found(NamedTuple):
    energy_kj: float
    drive: Profile


class Descent:
    def __init__(self, course: Course, fine: Grid = FINE) -> None:
        self._course = course
        self._fine = fine
        self.work = 0
        """Knots solved for so far: a measure of effort that is the same on every machine."""

    def bound(self, corners: Sequence[Corner], guess: Profile) -> Found | None:
        """A quick estimate from below, or `None` if no drive passes the corners."""
        return self._descend(corners, guess, COARSE, convex_blur_mps(self._course))

    def polish(self, corners: Sequence[Corner], guess: Profile) -> Found | None:
        """The best drive itself, with its true energy."""
        rolling = self._exact(corners, guess)
        if rolling is None:
            return None
        slow_s = np.diff(rolling.drive.time_s) @ (rolling.drive.speed_mps[1:] < _SLOW_MPS)
        if slow_s * standing_saves_w(self._course) / 1e3 < 3e-4 * rolling.energy_kj:
            return rolling
        # To stand and then go can beat creeping, though no small change leads from one to the other.
        # So the saving of standing is first spread over low speeds, then drawn in towards 0.
        for blur_mps in _BLURS_MPS:
            guess = (
                self._descend(corners, guess, self._fine._replace(most_rounds=4), blur_mps) or rolling
            ).drive
        standing = self._exact(corners, guess)
        return standing if standing and standing.energy_kj < rolling.energy_kj else rolling

    def _exact(self, corners: Sequence[Corner], guess: Profile) -> Found | None:
        found = self._descend(corners, guess, self._fine, _SHARP_MPS, exact=True)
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
        pace, closing = _Pace(grid), False
        for count in itertools.count(1):
            now = sorted(corner for corner in held if corner.time_s < end_s)
            time_s = _knots(course, now, end_s, grid)
            anchor_s = max([0.0, *(c.time_s for c in now if c.time_s < end_s - _LAST_LEG_S)])
            leg_s, reach = end_s - anchor_s, 0.0 if closing else pace.reach
            freedom = Freedom(
                int(time_s.searchsorted(anchor_s - 1e-9)),
                max(min(soonest_s - end_s, 0.0) / leg_s, -reach),
                min(max(latest_s - end_s, 0.0) / leg_s, 2 * reach),
                pace.damping,
            )
            self.work += len(time_s)
            outcome = improve(course, Profile(time_s, drive.speed_at(time_s)), now, freedom, blur_mps)
            if outcome is None:
                raise InputError("There is no best plan: the solver failed on this scenario. Please report it.")
            drive, end_s = outcome.drive, outcome.drive.end_s
            energy_kj = blurred_energy_kj(course, drive, blur_mps)
            missed = _touched(inner, drive, -1e-6) - set(now)
            held |= missed
            done = pace.settled(outcome, energy_kj) or closing or count >= grid.most_rounds
            if done and not (missed and (closing or count < grid.most_rounds)):
                # Only a step without stretch is free of the error of linearising it.
                if closing or not exact:
                    break
                closing = True
        return Found(energy_kj, drive) if outcome.miss_m <= grid.miss_m else None


class _Pace:
    """Watches the rounds of one descent: shortens the steps when they swing, and says when they are over."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.reach, self.damping = 0.5, 0.0
        self._stretch, self._miss_m, self._energy_kj, self._change_kj = 0.0, math.inf, math.inf, math.nan

    def settled(self, outcome: Outcome, energy_kj: float) -> bool:
        _, miss_m, stretch = outcome
        change_kj, small = energy_kj - self._energy_kj, max(abs(stretch), abs(self._stretch)) < 0.02
        if stretch * self._stretch < -1e-8:
            self.reach = min(self.reach, abs(self._stretch)) / 2
        if small and -math.inf < change_kj * self._change_kj < 0 and abs(change_kj) > abs(self._change_kj) / 2:
            self.damping = max(4 * self.damping, 0.02)
        if miss_m > self._grid.miss_m:
            level = miss_m > 0.9 * self._miss_m
        else:
            level = abs(change_kj) <= self._grid.settled * abs(energy_kj)
        self._stretch, self._miss_m, self._energy_kj, self._change_kj = stretch, miss_m, energy_kj, change_kj
        return level and abs(stretch) < 0.02


def _finish_s(course: Course, corner: Corner) -> float:
    """The soonest finish of a car that is held at a corner."""
    return corner.time_s + (course.end_m - corner.position_m) / max(course.limit_mps, course.start_mps)


def _touched(corners: Sequence[Corner], drive: Profile, within_m: float) -> set[Corner]:
    time_s, position_m, side = np.array(corners).reshape(-1, 3).T
    return set(itertools.compress(corners, side * (position_m - drive.position_at(time_s)) < within_m))


def _knots(course: Course, corners: Sequence[Corner], end_s: float, grid: Grid) -> Array:
    least_s, most_s = grid.least_s * min(end_s / 15, 1.0), grid.most_s * max(end_s / 2000, 1.0)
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
