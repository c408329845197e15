"""The least energy past given corners, found by repeating `improve` on a grid that follows the drive."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.studies.best.energy import blurred_energy_kj, convex_blur_mps, standing_might_save_kj
from vil.studies.best.grid import Grid, StretchableDrive, laid_out
from vil.studies.best.profile import SpeedProfile
from vil.studies.best.rules import Corner, Rules
from vil.studies.best.step import Iterate, TrustRegion, improve

_LEAST_SHARE = 1e-3
_BLURS_MPS = (3.0, 2.0, 1.2, 0.6, 0.2)
_SHARP_MPS = 0.05
_FAR_ABOVE = 0.02


class Candidate(NamedTuple):
    energy_kj: float
    """Less the potential energy gained, which is the same for every drive."""
    drive: SpeedProfile
    miss_m: float


class Descent:
    def __init__(self, rules: Rules, coarse: Grid, fine: Grid) -> None:
        self._rules = rules
        self._coarse, self._fine = coarse, fine
        self.work = 0
        """Knots solved for so far: a measure of effort that is the same on every machine."""

    def bound(self, corners: Sequence[Corner], guess: SpeedProfile, least_kj: float) -> Candidate | None:
        """A quick estimate from below, or `None` if no drive passes the corners.

        `least_kj` is the bound with fewer corners. The further above it this one lies, the rougher it may be.
        """
        blur_mps = convex_blur_mps(self._rules)
        found = self._descend(corners, guess, self._coarse, blur_mps, least_kj=least_kj)
        if found is None or found.miss_m <= self._fine.miss_m:
            return found
        return self._descend(corners, found.drive, self._fine, blur_mps)  # Is the miss the grid's fault?

    def polish(self, corners: Sequence[Corner], guess: SpeedProfile) -> Candidate | None:
        """The best drive itself, with its true energy."""
        rolling = self._exact(corners, guess)
        if rolling is None:
            return None
        if standing_might_save_kj(self._rules, rolling.drive) < 3e-4 * rolling.energy_kj:
            return rolling
        # To stand and then go can beat creeping, though no small change leads from one to the other.
        # So the saving of standing is first spread over low speeds, then drawn in towards 0.
        brief = self._fine._replace(most_rounds=4)
        for blur_mps in _BLURS_MPS:
            guess = (self._descend(corners, guess, brief, blur_mps) or rolling).drive
        standing = self._exact(corners, guess)
        return standing if standing and standing.energy_kj < rolling.energy_kj else rolling

    def _exact(self, corners: Sequence[Corner], guess: SpeedProfile) -> Candidate | None:
        found = self._descend(corners, guess, self._fine, _SHARP_MPS, exact=True)
        return found and found._replace(energy_kj=self._rules.lost_kj(found.drive))

    def _descend(
        self,
        corners: Sequence[Corner],
        drive: SpeedProfile,
        grid: Grid,
        blur_mps: float,
        exact: bool = False,
        least_kj: float = math.inf,
    ) -> Candidate | None:
        rules = self._rules
        soonest_s = max(_finish_s(rules, corners, max(rules.limit_mps, rules.start_mps)), rules.soonest_s)
        latest_s = min(c.time_s for c in corners if c.side < 0 and c.position_m >= rules.end_m)
        if soonest_s > latest_s + 1e-9:
            return None
        inner = [corner for corner in corners if corner.position_m < rules.end_m]
        likely_s = _finish_s(rules, _touched(inner, drive, -1.0), rules.cheapest_mps)
        end_s = min(max(drive.end_s, soonest_s, likely_s), latest_s)
        # Most corners never bind, so one is only taken up once a drive comes near it.
        held = _touched(inner, drive, 1.0)
        control, closing, missed_before_m = _StepControl(grid), False, math.inf
        energies_kj = []
        for count in itertools.count(1):
            now = sorted(corner for corner in held if corner.time_s < end_s)
            layout = laid_out(rules, drive, now, end_s, grid)
            region = control.region(layout, max(end_s - soonest_s, 0.0), max(latest_s - end_s, 0.0), closing)
            self.work += len(layout.guess.time_s)
            iterate = improve(rules, layout, now, region, blur_mps)
            if iterate is None:
                raise InputError("There is no best plan: the solver failed on this scenario. Please report it.")
            drive, end_s, miss_m = iterate.drive, iterate.drive.end_s, iterate.miss_m
            energy_kj = blurred_energy_kj(rules, drive, blur_mps)
            energies_kj.append(energy_kj if miss_m <= grid.miss_m else math.nan)
            if _far_above(energies_kj, least_kj):
                return Candidate((energy_kj + least_kj) / 2, drive, 0.0)
            missed = _touched(inner, drive, -1e-6) - set(now)
            held |= missed
            settled = control.settled(energy_kj, layout, iterate)
            if (settled or closing or count >= grid.most_rounds) and not missed:
                # Only a step without stretch is free of the error of linearising it.
                slipped = closing and miss_m > grid.miss_m >= missed_before_m and count < grid.most_rounds
                if not exact or (closing and not slipped):
                    break
                closing, missed_before_m = not closing, miss_m
            elif count > grid.most_rounds + len(inner):
                break
        return Candidate(energy_kj, drive, miss_m) if miss_m <= grid.miss_m else None


class _StepControl:
    """Watches the rounds of one descent: shortens the steps when they swing, and says when they are over."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._reach_s, self._share, self._damping = math.inf, 1.0, 0.0
        self._moved_s, self._miss_m, self._energy_kj, self._change_kj = 0.0, math.inf, math.nan, math.nan
        self._pieces_s: Array | float = 0.0

    def region(self, layout: StretchableDrive, sooner_s: float, later_s: float, closing: bool) -> TrustRegion:
        """For a drive that can finish at most this much sooner or later. When `closing`, no knot moves."""
        legs_s, share = layout.legs_s, 0.0 if closing else self._share
        least, most = np.full(len(legs_s), -min(share, 0.5)), share * np.maximum(1 / legs_s, 1.0)
        return TrustRegion(
            least, most, min(sooner_s, self._reach_s), min(later_s, self._reach_s), self._damping
        )

    def settled(self, energy_kj: float, layout: StretchableDrive, iterate: Iterate) -> bool:
        miss_m, change_kj = iterate.miss_m, energy_kj - self._energy_kj
        moved_s, stretch = float(iterate.stretch @ layout.legs_s), float(np.abs(iterate.stretch).max())
        # A leg of a moment, as from a stop line to a sign beside it, may change by any share.
        steady = float(np.abs(iterate.stretch * np.minimum(layout.legs_s, 1.0)).max()) < 0.02
        if moved_s * self._moved_s < -1e-6:
            self._reach_s = max(abs(moved_s), abs(self._moved_s)) / 2
        elif abs(moved_s) > 0.99 * self._reach_s:
            self._reach_s, steady = 1.5 * self._reach_s, False
        if len(layout.landmarks):
            steady &= self._landmarks_steady(layout, iterate, stretch)
        if steady and change_kj * self._change_kj < 0 and abs(change_kj) > abs(self._change_kj) / 2:
            self._damping = max(4 * self._damping, 0.02)
        hopeless = miss_m > self._grid.miss_m and abs(miss_m - self._miss_m) < 0.01 * miss_m
        level = miss_m <= self._grid.miss_m and abs(change_kj) <= self._grid.settled * abs(energy_kj)
        self._moved_s, self._miss_m, self._energy_kj, self._change_kj = moved_s, miss_m, energy_kj, change_kj
        return hopeless or (steady and level)

    def _landmarks_steady(self, layout: StretchableDrive, iterate: Iterate, stretch: float) -> bool:
        """The same for the time spent on each piece of the road."""
        pieces_s = np.bincount(layout.pieces, np.diff(iterate.drive.time_s - layout.guess.time_s)).astype(float)
        swung, self._pieces_s = np.sum(pieces_s * self._pieces_s) < -1e-6, pieces_s
        if swung and iterate.miss_m <= self._grid.miss_m:
            self._share = max(min(self._share, stretch) / 2, _LEAST_SHARE)
        elif stretch > 0.99 * self._share:
            self._share = min((1.5 if iterate.miss_m <= self._grid.miss_m else 4) * self._share, 1.0)
            return False
        return True


def _far_above(energies_kj: Sequence[float], least_kj: float) -> bool:
    """Whether the last rounds lie so far above an energy, and so close together, that none will get halfway."""
    last_kj = np.array(energies_kj[-3:])
    above_kj = last_kj.min() - least_kj
    return bool(len(last_kj) == 3 and _FAR_ABOVE * last_kj[-1] + 10 * np.ptp(last_kj) < above_kj < math.inf)


def _finish_s(rules: Rules, corners: Iterable[Corner], speed_mps: float) -> float:
    """When a car finishes that leaves at this speed from the corners that hold it back."""
    return max([1e-6, *(c.time_s + (rules.end_m - c.position_m) / speed_mps for c in corners if c.side > 0)])


def _touched(corners: Sequence[Corner], drive: SpeedProfile, within_m: float) -> set[Corner]:
    time_s, position_m, side = np.array(corners).reshape(-1, 3).T
    return set(itertools.compress(corners, side * (position_m - drive.position_at(time_s)) < within_m))
