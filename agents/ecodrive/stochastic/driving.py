"""How the car may drive towards a light that it is unsure of, and what that costs."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecodrive.dynamics import Limits
from ecodrive.planning.cost import RouteCost
from vil.kinematics import GRAVITY_MPS2, Array, speed_to_stop_within_mps, stopping_distance_m

SPARE_S = 0.2
"""Kept clear of the end of a green or a yellow."""
LATE_KJ_PER_S, EARLY_S = 30.0, 2.0
"""The charge for being late, which begins this long before a deadline."""
_SPEEDS = 14
_ROLLING_MPS = 2.0
_COMFORT_MPS2 = 2.0
_FIRM_SHARE = 0.9  # Of the car's brakes, or of its acceleration.
_EASING_S = 0.3
_MOTOR_MPS2 = 1.0  # `RouteCost` is fitted without friction up to this braking.


@dataclass(frozen=True)
class Driving:
    cost: RouteCost
    limits: Limits
    price_kw: float
    """What a second is worth, on top of the energy that it takes."""
    signed_mps: tuple[float, ...] = ()
    """The road's lower limits."""

    @property
    def rolling_mps(self) -> float:
        """The car rolls at least this fast, or else stops at a line. Nobody likes to creep."""
        return min(_ROLLING_MPS, self.limits.speed_mps / 3, *(limit_mps / 2 for limit_mps in self.signed_mps))

    @property
    def comfort_mps2(self) -> float:
        """The hardest that it plans to brake for a red."""
        return min(_COMFORT_MPS2, 0.7 * self.limits.brake_mps2)

    @property
    def firm_mps2(self) -> float:
        """The hardest that it plans to brake for a sudden yellow. The safety filter has the rest in hand."""
        return _FIRM_SHARE * self.limits.brake_mps2

    @functools.cached_property
    def speeds_mps(self) -> Array:
        """The grid of the tables. Each limit is on it, or the car would keep below the limit for fear of it."""
        speeds = np.append(0.0, np.linspace(self.rolling_mps, self.limits.speed_mps, _SPEEDS))
        for limit_mps in self.signed_mps:
            speeds[2 + np.abs(speeds[2:-1] - limit_mps).argmin()] = max(limit_mps, 1.01 * self.rolling_mps)
        return speeds

    def rate_kw(self, speed_mps: Any, accel_mps2: Any, slope: float = 0.0) -> Any:
        """Cost per second. What only prices the final speed is left out, and counted once, at the finish."""
        cost = self.cost
        accel_mps2 = accel_mps2 + GRAVITY_MPS2 * slope * (speed_mps > 0)
        braked = np.maximum(-accel_mps2 - cost.coast_mps2(speed_mps), 0.0)
        friction = cost.friction * speed_mps**2 * np.maximum(braked - _MOTOR_MPS2, 0.0)
        lost_kw = (cost.braking_kj_per_mps(speed_mps) + friction) * braked
        return cost.steady_kw(speed_mps) + self.price_kw + cost.effort * accel_mps2**2 + lost_kw

    def beyond_kj(self, gaps_m: Array, speeds_mps: Array) -> Any:
        """What a car that is past a line need not drive again."""
        rolling_mps = np.maximum(speeds_mps, self.rolling_mps)
        return np.maximum(-gaps_m, 0.0) * self.rate_kw(rolling_mps, 0.0) / rolling_mps

    def stopping_m(self, speed_mps: Any) -> Any:
        """The distance of a comfortable stop, eased at its end."""
        return stopping_distance_m(speed_mps, self.comfort_mps2, _EASING_S)

    def stoppable_mps(self, gap_m: float, held_s: float = 0.0) -> float:
        """The highest speed that leaves such a stop within a gap, if it is first held for `held_s`."""
        return speed_to_stop_within_mps(gap_m, self.comfort_mps2, _EASING_S + held_s)

    def clearing_m(self, speed_mps: Any, open_s: Any, yellow_s: float) -> Any:
        """How far it can get in `open_s`, if it holds its speed but accelerates for the last `yellow_s`."""
        top, accel, _ = self.limits
        accel *= _FIRM_SHARE
        rising_s = np.minimum(np.maximum(top - speed_mps, 0.0) / accel, max(yellow_s, 0.0))
        return speed_mps * open_s + accel * rising_s * (yellow_s - rising_s / 2)

    def undecided_mps(self, gap_m: Any, yellow_s: float, unsure_m: float) -> Any:
        """The highest speed at a gap before a green that may end at any moment, leaving `yellow_s` to act.

        A fast car has a dilemma zone, where it can neither stop nor get `unsure_m` past the line in time.
        This speed leaves room to slow in comfort to one that has none, or at which it halts within the yellow.
        """
        speeds, brake = np.linspace(0.0, self.limits.speed_mps, 50), self.firm_mps2
        free = stopping_distance_m(speeds, brake) + unsure_m <= self.clearing_m(speeds, yellow_s, yellow_s)
        free_mps = max(speeds[free].max(initial=self.rolling_mps), brake * yellow_s)
        slowing_m = np.maximum(gap_m - stopping_distance_m(free_mps, brake), 0.0)
        return np.sqrt(free_mps**2 + 2 * self.comfort_mps2 * slowing_m)
