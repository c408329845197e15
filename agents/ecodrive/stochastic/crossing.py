"""Which lights the car will cross whatever they do next, and what the others demand of its speed.

These are the safety filter's rules with room to spare, so that the filter seldom has to act.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.stochastic.driving import SPARE_S, Driving
from ecodrive.stochastic.table import HANDOVER_M
from vil import Signal, StopLine
from vil.kinematics import Array, even_accel_mps2, flat_out, stopping_distance_m

_AT_THE_LINE_M = 3.0
_NO_WARNING_S = 0.5
_UNSEEN_S = 1.5  # A yellow may end this much later than is known here, between steps. The filter knows when.
_STEADY_STOP = 1.15  # A stop that has begun may be this much harder than an even one.


class Crossing(NamedTuple):
    """Be past a line by a time, which takes at least this speed."""

    at_m: float
    by_s: float
    least_mps: float


class NearLight:
    """What one of the next lights shows, and what it has promised."""

    def __init__(self, line: StopLine) -> None:
        self.at_m, self._yellow_s = line.at_m, line.yellow_s
        self.phase: str | None = None
        self._shown_s = self._green_until_s = self.shut_until_s = -math.inf

    def hear(self, signal: Signal, time_s: float) -> None:
        self.phase, ends_s = signal.phase, (signal.min_end_s, signal.likely_end_s, signal.max_end_s)
        told_s = -math.inf if signal.min_end_s is None else min(end_s for end_s in ends_s if end_s is not None)
        self._shown_s = shown_s = time_s - signal.age_s
        self.shut_until_s = told_s if self.phase == "red" else -math.inf
        if self.phase == "green":
            self._green_until_s = max(told_s, shown_s)
        elif self.phase == "yellow":
            self._green_until_s = min(self._green_until_s, shown_s)
        elif self.phase == "red":
            self._green_until_s = -math.inf

    def crossing(self, belief: Belief, driving: Driving) -> Crossing | None:
        """How to cross, or `None` while the car may still have to stop here."""
        speed, (top, accel, brake) = belief.speed_mps, belief.limits
        room_m, needed_m = belief.room_m(self.at_m, 0.0), belief.needed_m(self.at_m, 0.0)
        green_s = self._green_until_s - belief.time_s - SPARE_S
        if room_m < HANDOVER_M and green_s > 0 and needed_m < speed * green_s:
            return Crossing(self.at_m, belief.time_s + green_s, needed_m / green_s)
        open_s = green_s + self._yellow_s
        clearing_mps, firm_stop_m = needed_m / max(open_s, 0.1), stopping_distance_m(speed, driving.firm_mps2)
        if self.phase == "green":
            if room_m > max(firm_stop_m, speed, _AT_THE_LINE_M):
                return None
            # Where a green can end with no warning, the car must go the moment that the filter allows.
            unwarned = open_s < _NO_WARNING_S and room_m < _AT_THE_LINE_M
            return Crossing(self.at_m, math.inf, top if unwarned else driving.rolling_mps)
        if math.isinf(open_s) or speed < STANDING_MPS or firm_stop_m <= self.at_m - belief.most_m:
            return None
        can_stop = stopping_distance_m(speed, brake) < self.at_m - belief.most_m
        hopeless = flat_out(needed_m, speed, top, accel)[0] > open_s + _UNSEEN_S
        if hopeless or (can_stop and clearing_mps > speed):
            return None
        return Crossing(self.at_m, math.inf, min(max(clearing_mps, speed), top))

    def most_mps(self, belief: Belief, driving: Driving) -> float:
        """The highest speed a step from now that leaves a comfortable stop, if one may be needed."""
        if self.phase == "green":
            return math.inf
        speed, room_m = belief.speed_mps, belief.room_m(self.at_m, 1.0)
        if room_m <= speed / 2:
            return 0.0
        evenly_mps = speed + _STEADY_STOP * even_accel_mps2(speed, 0.0, room_m)
        return max(driving.stoppable_mps(room_m - speed / 2, held_s=0.5), evenly_mps)

    def excess_mps(self, belief: Belief, driving: Driving, speeds_mps: Array) -> Array:
        """By how much each speed, a step from now, is too high for a green that may end without notice."""
        room_m, needed_m = belief.room_m(self.at_m, 0.0), belief.needed_m(self.at_m, 0.0)
        if self.phase != "green" or room_m > belief.speed_mps + driving.stopping_m(speeds_mps[-1]):
            return np.zeros_like(speeds_mps)
        moved_m = (belief.speed_mps + speeds_mps) / 2
        yellow_s = self._shown_s + self._yellow_s - belief.time_s - SPARE_S
        promised_s = max(self._green_until_s - self._shown_s, 0.0)
        # Both now and after the step, or the car would pass through the dilemma zone in between.
        then_s = yellow_s + max(promised_s - 1, 0.0)
        clears = needed_m - moved_m <= driving.clearing_m(speeds_mps, then_s, yellow_s)
        clears &= needed_m <= driving.clearing_m(belief.speed_mps, yellow_s + promised_s, yellow_s)
        allowed_mps = driving.undecided_mps(room_m - moved_m, yellow_s, needed_m - room_m)
        return np.where(clears, 0.0, np.maximum(speeds_mps - allowed_mps, 0.0))


def crossings(lights: Sequence[NearLight], belief: Belief, driving: Driving) -> list[Crossing]:
    """Of the first lights, up to one at which the car may have to stop."""
    found = []
    for light in lights:
        if (crossing := light.crossing(belief, driving)) is None:
            break
        found.append(crossing)
    return found
