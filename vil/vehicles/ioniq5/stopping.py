"""How far and how long a controlled stop takes, and whether the car does what it is told."""

import functools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.kinematics import GRAVITY_MPS2, flat_out, on_slope_mps2, speed_after_mps
from vil.vehicles.ioniq5.schema import CommandLimits

_NOTICE_S = 0.1
_MARGIN = 1.25
"""On the braking itself, for a car that slows less than it is told to."""
_BLIND_EXTRA_S = 1.0
LEAST_STOP_MPS2 = 0.3
"""A road on which a controlled stop would give less is refused."""
_ASTRAY_M = 10.0
"""How far the car's body may be from where the route has its bumper, with SET pressed by hand."""
_PLACES_M = 2.0

_LEAST_PUSH, _LEAST_BRAKING, _MOST = 0.5, 0.33, 1.5
"""Shares of a command that a car which obeys may deliver."""
_SLACK_MPS2 = 0.1
_STRAY_MPS = 0.6


@dataclass(frozen=True)
class StoppingModel:
    """Positions are along the route. No car is known to make up for a descent, so none is counted on to."""

    limits: CommandLimits
    scenario: Scenario

    @property
    def response_s(self) -> float:
        car = self.scenario.vehicle
        return max(self.limits.response_s, car.delay_s + car.lag_s)

    @functools.cached_property
    def road(self) -> Road:
        return self.scenario.road

    def braking_mps2(self, slope: float) -> float:
        """What a controlled stop is sure to give on a slope."""
        if slope >= 0:
            return self.limits.stop_mps2
        return min(self.limits.stop_mps2, -self.scenario.vehicle.accel_min_mps2) + GRAVITY_MPS2 * slope

    def distance_m(self, at_m: float, speed_mps: float, accel_mps2: float) -> float:
        return self._stop(at_m, speed_mps, accel_mps2)[0]

    def blind_s(self, at_m: float, speed_mps: float, accel_mps2: float) -> float:
        """How long to brake from the last known speed, when the wheels cannot tell that the car stands."""
        return self._stop(at_m, speed_mps, accel_mps2)[1] + _BLIND_EXTRA_S

    @functools.cached_property
    def track_needed_m(self) -> float:
        """How far a stop can reach, if it begins anywhere on the route at the highest lawful speed there.

        That is mostly a stop at the finish. But one from before a last lower limit can reach further.
        """
        road = self.road
        longest_m = self._stop_at(road.top_mps, 0.0, road.slope_range(0.0, math.inf)[0])[0]
        places_m: list[float] = np.arange(
            road.length_m, max(road.length_m - longest_m, 0.0), -_PLACES_M
        ).tolist()
        return max(at_m + self.distance_m(at_m, self._fastest_mps(at_m), 0.0) for at_m in places_m)

    def on_the_slope_mps2(self, at_m: float, command_mps2: float) -> tuple[float, float]:
        """The least and the most that a command may come to near a position, on its slopes."""
        car = self.scenario.vehicle
        slopes = self.road.slope_range(at_m - _ASTRAY_M, at_m + _ASTRAY_M)
        given = [on_slope_mps2(command_mps2, car.accel_min_mps2, car.accel_max_mps2, slope) for slope in slopes]
        return min(command_mps2, *given), max(command_mps2, *given)

    def _fastest_mps(self, at_m: float) -> float:
        """For a car that keeps every limit up to the finish."""
        car, road = self.scenario.vehicle, self.road
        speeds_mps = [flat_out(at_m, self.scenario.start.speed_mps, road.top_mps, car.accel_max_mps2)[1]]
        for from_m, to_m, limit_mps in road.stretches:
            if from_m < road.length_m and to_m > 0:
                after_mps = speed_after_mps(limit_mps, car.accel_max_mps2, at_m - to_m)
                before_mps = speed_after_mps(limit_mps, -car.accel_min_mps2, from_m - at_m)
                speeds_mps.append(max(before_mps, limit_mps, after_mps))
        return min(speeds_mps)

    def _stop(self, at_m: float, speed_mps: float, accel_mps2: float) -> tuple[float, float]:
        """Its distance and time, on the steepest descent that it could reach."""
        slope = 0.0
        while True:
            distance_m, time_s = self._stop_at(speed_mps, accel_mps2, slope)
            steepest = self.road.slope_range(at_m - _ASTRAY_M, at_m + distance_m + _ASTRAY_M)[0]
            if steepest >= slope:
                return distance_m, time_s
            slope = steepest

    def _stop_at(self, speed_mps: float, accel_mps2: float, slope: float) -> tuple[float, float]:
        """Any push goes on until the brakes act. A steady ramp acts like a step at its middle."""
        push_mps2 = max(accel_mps2, 0.0)
        ramp_s = (push_mps2 + self.limits.stop_mps2) / self.limits.jerk_mps3
        before_s = _NOTICE_S + self.response_s + ramp_s / 2
        peak_mps = speed_mps + push_mps2 * before_s
        braking_s = _MARGIN * peak_mps / max(self.braking_mps2(slope), LEAST_STOP_MPS2)
        return before_s * (speed_mps + peak_mps) / 2 + braking_s * peak_mps / 2, before_s + braking_s


class ResponseWatch:
    """Notices a car that ignores commands, from the wheel speed alone.

    The commands of about the last second allow a band of accelerations. Speed gained or lost outside
    the band adds up, and time inside it pays that back.
    """

    def __init__(self, response_s: float, rate_hz: float) -> None:
        self._commands = deque([(0.0, 0.0)], maxlen=math.ceil(max(2 * response_s, 1.0) * rate_hz))
        self._previous = (math.nan, math.nan)
        self._too_slow_mps = self._too_fast_mps = 0.0

    def update(
        self, now_s: float, speed_mps: float, command_mps2: tuple[float, float], standstill: bool
    ) -> None:
        """Call once for each command, as the least and the most it may come to. An unknown speed is NaN."""
        span_s, gain_mps = now_s - self._previous[0], speed_mps - self._previous[1]
        self._previous = (now_s, speed_mps)
        self._commands.append(command_mps2)
        if math.isnan(gain_mps):
            return
        least, most = min(self._commands)[0], max(most for _, most in self._commands)
        low_mps2 = least * (_LEAST_PUSH if least > 0 else _MOST) - _SLACK_MPS2
        high_mps2 = most * (_MOST if most > 0 else _LEAST_BRAKING) + _SLACK_MPS2
        self._too_slow_mps = max(self._too_slow_mps + low_mps2 * span_s - gain_mps, 0.0)
        self._too_fast_mps = 0.0 if standstill else max(self._too_fast_mps + gain_mps - high_mps2 * span_s, 0.0)

    @property
    def ignoring(self) -> bool:
        return max(self._too_slow_mps, self._too_fast_mps) > _STRAY_MPS
