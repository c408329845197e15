"""The limits and slopes ahead of the car. Distances count from the position estimate, and times from now."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from ecodrive.estimation import Belief
from vil import Mission
from vil.kinematics import GRAVITY_MPS2, Array, even_accel_mps2, speed_to_stop_within_mps

_NEAR_M = 200.0
_SETTLING_LAGS = 1.5  # The car's speed follows the plan's with a lag, so the plan is at a limit so early.
_SPARE_S = 0.1  # The safety filter allows for a car that obeys this much sooner or later than it should.
_BEATEN_SHARE = 0.1
_FOR_A_SIGN = 0.8  # The share of its brakes that the car may count on to be at a limit in time.


def before_a_sign_s(mission: Mission) -> float:
    """How long before it a plan is at a lower limit."""
    return _SETTLING_LAGS * mission.lag_s + _SPARE_S


class Terrain:
    def __init__(self, mission: Mission) -> None:
        road = mission.road
        self.mission = mission
        self.lower = [stretch for stretch in road.stretches if stretch[2] < road.top_mps]
        self.at_m, self.height_m = np.array(road.elevation or [(0.0, 0.0)]).T

    def lawful_mps2(self, belief: Belief, accel_mps2: float) -> float:
        """`accel_mps2`, or less if a lower limit needs it. A plan sees a sign only at its knots."""
        return min(accel_mps2, RoadAhead(self, belief).most_accel_mps2()) if self.lower else accel_mps2


class RoadAhead:
    """Each lower limit is lengthened at both ends, so that it holds wherever in its interval the car is."""

    def __init__(self, terrain: Terrain, belief: Belief) -> None:
        self.belief, self._terrain = belief, terrain
        early_s, late_s = before_a_sign_s(terrain.mission), terrain.mission.lag_s + _SPARE_S
        zones = []
        for from_m, to_m, limit_mps in terrain.lower:
            start_m = belief.room_m(from_m, 0.0) - early_s * limit_mps
            if (end_m := belief.needed_m(to_m, 0.0) + late_s * limit_mps) > 0:
                # The car can speed up only at its next step. Once it holds the limit, it knows where that is.
                steps = math.ceil(end_m / limit_mps) if start_m <= 0 else end_m / limit_mps + 1
                zones.append((start_m, steps * limit_mps, limit_mps))
        self.signs_m, self.limits_mps = _signs(zones, belief.limits.speed_mps)
        """The limit before each sign, and after the last."""

    def limit_mps(self, distance_m: Array) -> Array:
        """At a sign, the lower of its two sides."""
        limits_mps, signs_m = np.array(self.limits_mps), np.array(self.signs_m)
        before, after = (signs_m.searchsorted(distance_m + off_m) for off_m in (-1e-6, 1e-6))
        return np.asarray(np.minimum(limits_mps[before], limits_mps[after]))

    def slopes(self, edges_m: Array) -> Array:
        """The mean slope between each two distances."""
        terrain, at_m = self._terrain, self.belief.position_m + edges_m
        from_m, to_m = at_m[:-1], np.maximum(at_m[1:], at_m[:-1] + 0.1)
        low_m, high_m = (np.interp(x, terrain.at_m, terrain.height_m) for x in (from_m, to_m))
        return np.asarray((high_m - low_m) / (to_m - from_m))

    def accel_limits_mps2(self, slopes: Array) -> tuple[Array, Array]:
        """The most acceleration and braking on these slopes."""
        _, accel, brake = self.belief.limits
        pull_mps2 = GRAVITY_MPS2 * slopes * accel / self._terrain.mission.accel_max_mps2
        most_mps2, least_mps2 = accel - np.maximum(pull_mps2, 0.0), -brake - np.minimum(pull_mps2, 0.0)
        # Where the slope beats the car, nothing can make up for an error, so it counts as steeper.
        most_mps2 += _BEATEN_SHARE * np.minimum(most_mps2, 0.0)
        least_mps2 += _BEATEN_SHARE * np.maximum(least_mps2, 0.0)
        return np.maximum(most_mps2, least_mps2), -np.minimum(least_mps2, most_mps2)

    def most_accel_mps2(self) -> float:
        """For the next second, to keep this limit and still be able to reach each lower one by its sign."""
        speed, most_mps2 = self.belief.speed_mps, math.inf
        for sign_m, limit_mps in zip([0.0, *self.signs_m], self.limits_mps, strict=True):
            if sign_m == 0:
                most_mps2 = limit_mps - speed
            elif sign_m <= (speed + limit_mps) / 2:  # It is there within the second, or else under the limit.
                at_the_sign_mps2 = even_accel_mps2(speed, limit_mps, sign_m)
                most_mps2 = min(most_mps2, limit_mps - speed if speed < limit_mps else at_the_sign_mps2)
            elif sign_m < _NEAR_M + speed**2 / self.belief.limits.brake_mps2:
                brake = _FOR_A_SIGN * max(
                    self.accel_limits_mps2(self.slopes(np.array([0.0, sign_m])))[1].item(), 0.0
                )
                then_mps = speed_to_stop_within_mps(sign_m - speed / 2, brake, reaction_s=0.5, to_mps=limit_mps)
                most_mps2 = min(most_mps2, then_mps - speed)
        return most_mps2

    def cruising_s(self, from_m: float, to_m: float) -> float:
        """The time between two distances, for a car that is at the limit throughout."""
        edges_m = np.clip([-math.inf, *self.signs_m, math.inf], from_m, max(to_m, from_m))
        return float(np.sum(np.diff(edges_m) / self.limits_mps))


def _signs(zones: Sequence[tuple[float, float, float]], top_mps: float) -> tuple[list[float], list[float]]:
    """Where the lowest limit of overlapping zones changes ahead of the car, and what it is between."""
    edges_m = sorted({edge_m for zone in zones for edge_m in zone[:2] if 0 < edge_m < math.inf})
    limits_mps = [top_mps] * (len(edges_m) + 1)
    for from_m, to_m, limit_mps in zones:
        for i in range(bisect.bisect(edges_m, from_m), bisect.bisect_left(edges_m, to_m) + 1):
            limits_mps[i] = min(limits_mps[i], limit_mps)
    changes = [i for i in range(len(edges_m)) if limits_mps[i] != limits_mps[i + 1]]
    return [edges_m[i] for i in changes], [limits_mps[0], *(limits_mps[i + 1] for i in changes)]
