"""Keeps the middle of the car on the route's centre line."""

import math

from vil.vehicles.carla.car import Motion
from vil.vehicles.carla.line import CentreLine, Foot

_SHORTEST_M = 2.5
_SETTLING_S = 0.55
"""An offset dies away over the distance driven in about this time."""
_PREVIEW_S = 0.1
_SLIP_FILTER_M = 1.0
_MEMORY_M = 50.0
_TRUST_PER_M = 2e-5
"""How much evidence, in curvature² × distance, the reported steering geometry counts for."""


class Steering:
    """Feeds the line's curvature forward, and feeds back the offset and the direction of travel.

    CARLA's cars steer less at speed and understeer, so it learns what share of a curvature they deliver.
    """

    def __init__(self, line: CentreLine, wheelbase_m: float, lock_rad: float, step_s: float) -> None:
        self._line, self._wheelbase_m, self._lock_rad, self._step_s = line, wheelbase_m, lock_rad, step_s
        self._heading_rad: float | None = None
        self._slip_rad = 0.0
        self._sent_per_m = self._felt_per_m = 0.0
        self._delivered = self._asked = 0.0

    def steer(self, motion: Motion, foot: Foot) -> float:
        """From -1, full left, to 1. Call once a tick."""
        speed_mps = max(motion.speed_mps, 0.0)
        self._learn(motion, speed_mps * self._step_s)
        reach_m = max(_SHORTEST_M, _SETTLING_S * speed_mps)
        course_rad = motion.heading_rad + self._slip_rad
        astray_rad = math.remainder(course_rad - self._line.heading_rad(foot.at_m), math.tau)
        curvature_per_m = self._line.curvature_per_m(foot.at_m + _PREVIEW_S * speed_mps)
        curvature_per_m -= 2 * math.sin(astray_rad) / reach_m + foot.right_m / reach_m**2
        share = min(max((self._delivered + _TRUST_PER_M) / (self._asked + _TRUST_PER_M), 0.3), 2.5)
        angle_rad = math.atan(self._wheelbase_m * curvature_per_m / share)
        steer = min(max(angle_rad / self._lock_rad, -1.0), 1.0)
        self._sent_per_m = math.tan(steer * self._lock_rad) / self._wheelbase_m
        return steer

    def _learn(self, motion: Motion, moved_m: float) -> None:
        before_rad, self._heading_rad = self._heading_rad, motion.heading_rad
        self._felt_per_m += (self._sent_per_m - self._felt_per_m) * min(self._step_s / _PREVIEW_S, 1.0)
        if before_rad is None or motion.speed_mps < 0.3:
            return
        slip_rad = math.atan2(motion.sideways_mps, motion.speed_mps)
        self._slip_rad += (slip_rad - self._slip_rad) * min(moved_m / _SLIP_FILTER_M, 0.3)
        turned_rad = math.remainder(motion.heading_rad - before_rad, math.tau)
        keep = math.exp(-moved_m / _MEMORY_M)
        self._delivered = keep * self._delivered + self._felt_per_m * turned_rad
        self._asked = keep * self._asked + self._felt_per_m**2 * moved_m
