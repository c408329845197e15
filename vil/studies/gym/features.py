"""What a policy sees and what its action means. The environment and the adapter share both.

A policy is trained on these very numbers, so a change to them needs a new version of the environment's name.
"""

import bisect
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vil.core.agent import Mission, Observation, Signal
from vil.core.decision import as_accel_mps2
from vil.kinematics import clipped
from vil.safety.position import PositionInterval

Vector = NDArray[np.float32]
BOUND = 5.0
NOT_TOLD = -1.0
_LIGHTS = 2
_SPEED_MPS, _ACCEL_MPS2, _NEAR_M, _FAR_M, _TIME_S, _SLOPE, _ERROR_M = 10.0, 2.0, 100.0, 500.0, 50.0, 0.05, 5.0
"""The size of one unit of each kind of feature."""
_SLOPE_SPANS_M = (50.0, 200.0)

_OF_A_LIGHT = (
    "present",
    "distance",
    "green",
    "yellow",
    "red",
    "min_end",
    "likely_end",
    "max_end",
    "next_green_start",
    "next_green_end",
    "has_deadline",
    "deadline",
)
FEATURES = (
    *("speed", "accel", "position_error", "finish_distance", "time_to_aim", "pace_to_aim"),
    *("limit", "next_limit", "next_limit_distance", "slope", "slope_near", "slope_far"),
    *("lead_present", "lead_gap", "lead_speed"),
    *(f"light{number}_{name}" for number in range(1, _LIGHTS + 1) for name in _OF_A_LIGHT),
)
"""The name of each number of an observation."""

_NO_LIGHT = (0.0, BOUND, 0.0, 0.0, 0.0, *[NOT_TOLD] * 5, 0.0, BOUND)
_NO_LEAD = (0.0, BOUND, 0.0)
_COLOURS = {"green": (1.0, 0.0, 0.0), "yellow": (0.0, 1.0, 0.0), "red": (0.0, 0.0, 1.0), None: (0.0, 0.0, 0.0)}


class Encoder:
    """Turns one drive's observations, in turn, into vectors. It knows only what an agent knows."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._road = mission, mission.road
        self._position = PositionInterval(mission)
        stretches = self._road.stretches
        self._signs_m = [from_m for from_m, _, _ in stretches[1:]] + [math.inf]
        self._limits = [speed_mps / _SPEED_MPS for _, _, speed_mps in (*stretches, stretches[-1])]
        self._last: Observation | None = None
        self._origin_m = 0.0

    def encode(self, observation: Observation) -> Vector:
        mission, position, last = self._mission, self._position, self._last
        now_s, speed_mps, lead = observation.time_s, observation.speed_mps, observation.lead
        if last is None:
            self._origin_m = observation.odometer_m
        elapsed_s = 0.0 if last is None else now_s - last.time_s
        accel_mps2 = (speed_mps - last.speed_mps) / elapsed_s if last and elapsed_s > 0.0 else 0.0
        self._last = observation

        position.update(observation)
        at_m, error_m = (position.least_m + position.most_m) * 0.5, (position.most_m - position.least_m) * 0.5
        if math.isnan(at_m):  # There has been no fix yet, and the odometer is only a guess.
            at_m, error_m = observation.odometer_m - self._origin_m, math.inf
        left_m, left_s = mission.length_m - at_m, mission.aim_s - now_s
        stretch = bisect.bisect_right(self._signs_m, at_m)
        values = [
            speed_mps / _SPEED_MPS,
            accel_mps2 / _ACCEL_MPS2,
            error_m / _ERROR_M,
            left_m / _FAR_M,
            left_s / _TIME_S,
            left_m / max(left_s, 1.0) / _SPEED_MPS,
            self._limits[stretch],
            self._limits[stretch + 1],
            (self._signs_m[stretch] - at_m) / _NEAR_M,
            *self._slopes(at_m),
            *(_NO_LEAD if lead is None else (1.0, lead.gap_m / _NEAR_M, lead.speed_mps / _SPEED_MPS)),
        ]
        lights = observation.lights[:_LIGHTS]
        for light in lights:
            values += _of_light(light, at_m, now_s)
        values += _NO_LIGHT * (_LIGHTS - len(lights))
        return np.array(values, np.float32).clip(-BOUND, BOUND)

    def _slopes(self, at_m: float) -> tuple[float, float, float]:
        road, (near_m, far_m) = self._road, _SLOPE_SPANS_M
        here, near, far = road.height_m(at_m), road.height_m(at_m + near_m), road.height_m(at_m + far_m)
        slopes = road.slope(at_m), (near - here) / near_m, (far - near) / (far_m - near_m)
        return slopes[0] / _SLOPE, slopes[1] / _SLOPE, slopes[2] / _SLOPE


def _of_light(light: Signal, at_m: float, now_s: float) -> tuple[float, ...]:
    ends_s, by_s = (light.min_end_s, light.likely_end_s, light.max_end_s), light.pass_by_s
    opens = closes = NOT_TOLD
    if (timing := light.timing) is not None:
        opens_in_s = timing.cycle_start_s(now_s) + timing.cycle_s - now_s
        opens, closes = opens_in_s / _TIME_S, (opens_in_s + timing.green_s) / _TIME_S
    return (
        1.0,
        (light.at_m - at_m) / _NEAR_M,
        *_COLOURS[light.phase],
        *(NOT_TOLD if end_s is None else max(end_s - now_s, 0.0) / _TIME_S for end_s in ends_s),
        opens,
        closes,
        0.0 if by_s is None else 1.0,
        BOUND if by_s is None else (by_s - now_s) / _TIME_S,
    )


def accel_mps2(action: Any, mission: Mission, time_s: float) -> float:
    """1 is the car's most acceleration, −1 its hardest braking, and 0 holds the speed. Raises `AgentError`."""
    if isinstance(action, list | tuple) and len(action) == 1:
        action = action[0]
    share = clipped(as_accel_mps2(action, time_s), -1.0, 1.0)
    return share * mission.accel_max_mps2 if share >= 0.0 else -share * mission.accel_min_mps2
