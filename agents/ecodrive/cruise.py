"""Cruise control that stops for red: the paper's first baseline, its seed data and its backup."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from ecodrive.controller import Controller
from ecodrive.estimation.belief import Belief
from ecodrive.planning.lights import STANDING_MPS, Light, can_stop, earliest_s, windows
from vil import Mission
from vil.scenario.pace import flat_out

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
COMFORT_MPS2 = 1.5


class Cruise(Controller):
    """Holds a set speed and stops for red. By default, the lowest speed that arrives in time."""

    def __init__(
        self, mission: Mission, speed_mps: Positive | None = None, comfort_mps2: Positive = COMFORT_MPS2
    ) -> None:
        super().__init__(mission)
        self._speed_mps = speed_mps
        self._comfort_mps2 = comfort_mps2

    def decide(self, belief: Belief, lights: tuple[Light, ...]) -> float:
        if self._speed_mps is None:
            if lights and not lights[0].heard:
                return cruise(belief, lights, self.mission.length_m / self.mission.aim_s, self._comfort_mps2)
            self._speed_mps = _lowest_timely_mps(belief, lights, self.mission, self._comfort_mps2)
        return cruise(belief, lights, self._speed_mps, self._comfort_mps2)


def cruise(belief: Belief, lights: Sequence[Light], set_mps: float, comfort_mps2: float = COMFORT_MPS2) -> float:
    """Go towards the set speed, and stop for each light that it would not surely reach on green."""
    top, accel, brake = belief.limits
    speed, set_mps = belief.speed_mps, min(set_mps, top)
    accel, gentle = min(accel, comfort_mps2), min(brake * 0.9, comfort_mps2)
    wanted = min(max(set_mps - speed, -brake if speed > top else -gentle), accel)
    fastest = max(speed, set_mps)
    blocked, hurry = math.inf, False
    for light in lights:
        if belief.room_m(light.at_m, 0.0) > fastest * (2 + fastest / gentle):
            break
        at_s = belief.time_s + _arrival_s(belief.room_m(light.at_m, math.inf), speed, fastest, accel)
        past_s = belief.time_s + _arrival_s(belief.needed_m(light.at_m, math.inf), speed, set_mps, accel)
        if can_stop(belief, light):
            window = next(windows(belief, light, past_s))
        else:
            window = next(windows(belief, light, earliest_s(belief, light.at_m)))
            hurry = hurry or past_s > window.close_s
        if window.open_s > at_s:
            blocked = min(blocked, _stopping_mps2(belief, light, window.open_s - belief.time_s, gentle))
    if blocked < math.inf:
        return min(wanted, blocked) if not hurry or blocked < -gentle else min(belief.limits.accel_mps2, blocked)
    return min(belief.limits.accel_mps2, top - speed) if hurry else wanted


def _arrival_s(distance_m: float, speed_mps: float, set_mps: float, accel_mps2: float) -> float:
    return flat_out(distance_m, speed_mps, max(set_mps, 0.01), accel_mps2)[0]


def _stopping_mps2(belief: Belief, light: Light, opens_in_s: float, gentle_mps2: float) -> float:
    """The most acceleration for one step that still leaves a gentle stop behind the line."""
    speed, brake = belief.speed_mps, belief.limits.brake_mps2
    room_m = belief.room_m(light.at_m, 0.0)
    if speed < STANDING_MPS and room_m < 5.0:
        return -speed
    if room_m <= speed / 2:
        return -brake if room_m <= 0 else max(-speed * speed / (2 * room_m), -brake)
    # The speed w after the step has (speed + w)/2 + w²/(2·gentle) = room.
    left_m = max(belief.room_m(light.at_m, opens_in_s) - speed / 2, 0.0)
    then = gentle_mps2 * (math.sqrt(0.25 + 2 * left_m / gentle_mps2) - 0.5)
    return max(then - speed, -1.1 * speed * speed / (2 * room_m), -brake)


def _lowest_timely_mps(belief: Belief, lights: Sequence[Light], mission: Mission, comfort_mps2: float) -> float:
    """Bisect on rehearsals of the drive. If no speed arrives in time, take the limit."""
    timely = functools.partial(_arrives_in_time, belief, lights, mission, comfort_mps2)
    high = mission.speed_limit_mps
    low = min((mission.length_m - belief.least_m) / mission.aim_s, high) / 2
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (low, middle) if timely(middle) else (middle, high)
    return high


def _arrives_in_time(
    start: Belief, lights: Sequence[Light], mission: Mission, comfort_mps2: float, set_mps: float
) -> bool:
    # A green caught by a hair in rehearsal would be missed on the road.
    belief = dataclasses.replace(start, timing_margin_s=start.timing_margin_s + 0.35)
    while (left_s := mission.aim_s - belief.timing_margin_s - belief.time_s) > 0:
        while lights and lights[0].at_m < belief.least_m:
            lights = lights[1:]
        accel = max(cruise(belief, lights, set_mps, comfort_mps2), -belief.speed_mps)
        span_s = min(left_s, 1.0)
        moved_m = (belief.speed_mps + accel * span_s / 2) * span_s
        if moved_m >= belief.needed_m(mission.length_m, math.inf):
            return True
        belief.clock_s, belief.time_s = belief.clock_s + 1, belief.time_s + 1
        belief.least_m, belief.most_m = belief.least_m + moved_m, belief.most_m + moved_m
        belief.speed_mps += accel
    return False
