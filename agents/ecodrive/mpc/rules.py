"""What a light that promises nothing demands of the car's speed a second from now.

These are the safety filter's rules with room to spare, so that the filter seldom has to act.
"""

import functools
import math

import numpy as np

from ecodrive.belief.lines import UnsureLight
from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.mpc.moves import Car
from ecodrive.mpc.sweep import EASING_S
from vil.kinematics import (
    even_accel_mps2,
    flat_out,
    speed_after_mps,
    speed_to_stop_within_mps,
    stopping_distance_m,
)

_SPARE_S = 0.2  # Kept clear of the end of a green or a yellow.
_AT_THE_LINE_M = 3.0
_NO_WARNING_S = 0.5
_UNSEEN_S = 1.5  # A yellow may end this much later than is known here, between steps. The filter knows when.
_STEADY_STOP = 1.15  # A stop that has begun may be this much harder than an even one.
_FIRM_SHARE = 0.9


def crossing_mps(light: UnsureLight, belief: Belief, car: Car) -> float | None:
    """The least speed of a car that will cross whatever the light does, or `None` while it may have to stop."""
    speed, (top, accel, brake) = belief.speed_mps, belief.limits
    room_m, needed_m = belief.room_m(light.at_m, 0.0), belief.needed_m(light.at_m, 0.0)
    green_s, firm_stop_m = (
        light.green_until_s - belief.time_s - _SPARE_S,
        stopping_distance_m(speed, car.firm_mps2),
    )
    open_s = green_s + light.yellow_s
    if light.signal.phase == "green":
        if room_m > max(firm_stop_m, speed, _AT_THE_LINE_M):
            return None
        # Where a green can end with no warning, the car must go the moment that the filter allows.
        if open_s < _NO_WARNING_S and room_m < _AT_THE_LINE_M:
            return top
        return max(car.rolling_mps, min(needed_m / max(open_s, 0.1), speed))
    if math.isinf(open_s) or speed < STANDING_MPS or firm_stop_m <= light.at_m - belief.most_m:
        return None
    clearing_mps, can_stop = (
        needed_m / max(open_s, 0.1),
        stopping_distance_m(speed, brake) < light.at_m - belief.most_m,
    )
    hopeless = flat_out(needed_m, speed, top, accel)[0] > open_s + _UNSEEN_S
    return None if hopeless or (can_stop and clearing_mps > speed) else min(max(clearing_mps, speed), top)


def most_mps(light: UnsureLight, belief: Belief, car: Car) -> float:
    """For a light at which the car may have to stop."""
    speed, room_m = belief.speed_mps, belief.room_m(light.at_m, 1.0)
    if light.signal.phase == "green":
        return _before_a_green_mps(light, belief, car)
    if room_m <= speed / 2:
        return 0.0
    evenly_mps = speed + _STEADY_STOP * even_accel_mps2(speed, 0.0, room_m)
    return max(speed_to_stop_within_mps(room_m - speed / 2, car.stop_mps2, EASING_S), evenly_mps)


def _before_a_green_mps(light: UnsureLight, belief: Belief, car: Car) -> float:
    """A fast car has a dilemma zone, where it could neither stop nor clear a sudden yellow.

    Unless it has been promised the time to get across, it slows in comfort to a speed that has none.
    """
    speed, (top, accel, _) = belief.speed_mps, belief.limits
    room_m, needed_m = belief.room_m(light.at_m, 0.0), belief.needed_m(light.at_m, 0.0)
    yellow_s = light.shown_s + light.yellow_s - belief.time_s - _SPARE_S
    if needed_m <= speed * (light.green_until_s - light.shown_s + yellow_s):
        return math.inf
    free_mps = _undecided_mps(top, accel, car.firm_mps2, round(yellow_s, 1), round(needed_m - room_m, 1))
    free_mps = max(free_mps, car.rolling_mps)
    slowing_m = max(room_m - speed - stopping_distance_m(free_mps, car.firm_mps2), 0.0)
    return speed_after_mps(free_mps, car.stop_mps2, slowing_m)


@functools.lru_cache(maxsize=1024)
def _undecided_mps(
    top_mps: float, accel_mps2: float, brake_mps2: float, yellow_s: float, unsure_m: float
) -> float:
    """The highest speed that can always stop, halt within the yellow, or get `unsure_m` past the line."""
    speeds, accel_mps2 = np.linspace(0.0, top_mps, 50), _FIRM_SHARE * accel_mps2
    rising_s = np.minimum((top_mps - speeds) / accel_mps2, max(yellow_s, 0.0))
    clearing_m = speeds * yellow_s + accel_mps2 * rising_s * (yellow_s - rising_s / 2)
    free = stopping_distance_m(speeds, brake_mps2) + unsure_m <= clearing_m
    return max(float(speeds[free].max(initial=0.0)), brake_mps2 * yellow_s)
