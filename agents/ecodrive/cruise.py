"""Cruise control that stops for red: a baseline, the MPCs' first training data, and their fallback."""

import dataclasses
import math
from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from ecodrive.adaptive import Adaptive
from ecodrive.controller import Controller
from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.planning.lights import LightAhead, Lights, can_stop, earliest_s, windows
from vil import Mission
from vil.kinematics import clipped, even_accel_mps2, flat_out, speed_to_stop_within_mps

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
COMFORT_MPS2 = 1.5
_AT_THE_LINE_M = 5.0


class Cruise(Controller):
    """Holds a set speed and stops for red. By default, the lowest speed that arrives in time."""

    goes_by_colour = True
    adaptive = True

    def __init__(
        self, mission: Mission, speed_mps: Positive | None = None, comfort_mps2: Positive = COMFORT_MPS2
    ) -> None:
        super().__init__(mission)
        if speed_mps is None and any(line.tells != "plan" for line in mission.stop_lines):
            speed_mps = mission.speed_limit_mps  # No lower speed is sure to be in time.
        self._speed_mps = speed_mps
        self._comfort_mps2 = comfort_mps2

    def decide(self, belief: Belief, lights: Lights) -> float:
        if self._speed_mps is None:
            if lights and not lights[0].heard:
                return cruise(belief, lights, self.mission.length_m / self.mission.aim_s, self._comfort_mps2)
            self._speed_mps = _lowest_timely_mps(belief, lights, self.mission, self._comfort_mps2)
        return cruise(belief, lights, self._speed_mps, self._comfort_mps2)


def cruise(belief: Belief, lights: Lights, set_mps: float, comfort_mps2: float = COMFORT_MPS2) -> float:
    """Go towards the set speed, and stop for each light that it would not surely reach on green."""
    top, accel, brake = belief.limits
    speed, set_mps, accel = belief.speed_mps, min(set_mps, top), min(accel, comfort_mps2)
    wanted = clipped(set_mps - speed, -min(brake, comfort_mps2), accel)

    def travel_s(distance_m: float) -> tuple[float, float]:
        soonest_s = flat_out(distance_m, speed, max(speed, set_mps), accel)[0]
        return soonest_s, flat_out(distance_m, speed, set_mps, accel)[0]

    return obey_lights(belief, lights, wanted, travel_s, comfort_mps2)


def _lowest_timely_mps(belief: Belief, lights: Lights, mission: Mission, comfort_mps2: float) -> float:
    """Bisect on simulations of the drive. If no speed arrives in time, take the limit."""
    # Later fixes will narrow the position down, perhaps to either end of its range.
    starts = [
        belief,
        *(dataclasses.replace(belief, least_m=m, most_m=m) for m in (belief.least_m, belief.most_m)),
    ]
    high = mission.speed_limit_mps
    low = min((mission.length_m - belief.least_m) / mission.aim_s, high) / 2
    while high - low > 0.01:
        middle = (low + high) / 2
        timely = all(_arrives_in_time(start, lights, mission, comfort_mps2, middle) for start in starts)
        low, high = (low, middle) if timely else (middle, high)
    return high


def _arrives_in_time(
    start: Belief, lights: Lights, mission: Mission, comfort_mps2: float, set_mps: float
) -> bool:
    # A green that the simulation only just catches would be missed on the road.
    belief = dataclasses.replace(start, timing_margin_s=start.timing_margin_s + 0.35)
    adaptive = Adaptive(mission)
    while (left_s := mission.aim_s - belief.timing_margin_s - belief.time_s) > 0:
        while lights and lights[0].at_m < belief.least_m:
            lights = lights[1:]
        accel = min(cruise(belief, lights, set_mps, comfort_mps2), adaptive.for_limits_mps2(belief))
        accel = max(accel, -belief.speed_mps)
        span_s = min(left_s, 1.0)
        moved_m = (belief.speed_mps + accel * span_s / 2) * span_s
        if moved_m >= belief.needed_m(mission.length_m, math.inf):
            return True
        belief.clock_s, belief.time_s = belief.clock_s + 1, belief.time_s + 1
        belief.least_m, belief.most_m = belief.least_m + moved_m, belief.most_m + moved_m
        belief.speed_mps += accel
    return False


def obey_lights(
    belief: Belief,
    lights: Lights,
    wanted_mps2: float,
    travel_s: Callable[[float], tuple[float, float]],
    comfort_mps2: float = COMFORT_MPS2,
) -> float:
    """`wanted_mps2`, unless the car must stop for a light, or accelerate to clear its green.

    `travel_s` gives the soonest and the latest that the controller, left alone, covers a distance.
    """
    top, accel, brake = belief.limits
    now_s, speed, gentle = belief.time_s, belief.speed_mps, min(0.9 * brake, comfort_mps2)
    sight_m = (speed + accel) * (2 + (speed + accel) / gentle)
    hurried_mps2 = min(accel, top - speed)
    wanted_mps2, hurry = min(wanted_mps2, hurried_mps2), False
    for light in lights:
        room_m = belief.room_m(light.at_m, math.inf)
        if room_m > sight_m:
            break
        at_s = now_s + travel_s(room_m)[0]
        past_s = now_s + travel_s(belief.needed_m(light.at_m, math.inf))[1]
        # From the line itself, a short green may be cleared only in a hurry.
        starting = (
            room_m < _AT_THE_LINE_M and light.timing is not None and past_s - now_s > light.timing.green_s - 2
        )
        free = can_stop(belief, light) and not starting
        window = next(windows(belief, light, past_s if free else earliest_s(belief, light.at_m)))
        if window.open_s > now_s + flat_out(room_m, speed, top, accel)[0]:
            stopping_mps2 = _stopping_mps2(belief, light, window.open_s - now_s, gentle)
            hurried_mps2 = min(hurried_mps2, stopping_mps2)
            if window.open_s > at_s:
                wanted_mps2 = min(wanted_mps2, stopping_mps2)
        elif past_s > window.close_s:
            hurry = True
    return max(hurried_mps2 if hurry else wanted_mps2, -brake, -speed)


def _stopping_mps2(belief: Belief, light: LightAhead, opens_in_s: float, gentle_mps2: float) -> float:
    """The most acceleration for one step that still leaves a gentle stop behind the line."""
    speed, room_m = belief.speed_mps, belief.room_m(light.at_m, 0.0)
    if room_m <= speed / 2 or (speed < STANDING_MPS and room_m < _AT_THE_LINE_M):
        return -math.inf
    # The step covers half a second at the present speed, and half a second at the next.
    left_m = belief.room_m(light.at_m, opens_in_s) - speed / 2
    then = speed_to_stop_within_mps(left_m, gentle_mps2, reaction_s=0.5)
    return max(then - speed, 1.1 * even_accel_mps2(speed, 0.0, room_m))
