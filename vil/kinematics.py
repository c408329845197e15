"""The textbook formulas of a car on a line, for the harness and for agents. Braking is a positive number.

Those whose arguments are a `Value` take floats or NumPy arrays.
"""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "GRAVITY_MPS2",
    "Array",
    "clipped",
    "even_accel_mps2",
    "flat_out",
    "idm_mps2",
    "lag_decay",
    "on_slope_mps2",
    "speed_after_mps",
    "speed_to_stop_within_mps",
    "stopping_distance_m",
]

Array = NDArray[np.float64]
Value = TypeVar("Value", float, Array)
GRAVITY_MPS2 = 9.81


def clipped(value: float, least: float, most: float) -> float:
    """`value`, or the nearer bound if it lies outside them."""
    return least if value < least else most if value > most else value


def stopping_distance_m(speed_mps: Value, brake_mps2: Any, reaction_s: float = 0.0, to_mps: Any = 0.0) -> Value:
    """The road that it takes to hold a speed for `reaction_s`, and then to brake to rest or to `to_mps`."""
    distance_m: Value = speed_mps * reaction_s + (speed_mps**2 - to_mps**2) / (2 * brake_mps2)
    return distance_m


def speed_to_stop_within_mps(
    room_m: float, brake_mps2: float, reaction_s: float = 0.0, to_mps: float = 0.0
) -> float:
    """The inverse of `stopping_distance_m`: the highest speed that can be braked away within a distance."""
    eased_mps = brake_mps2 * reaction_s
    return speed_after_mps(math.hypot(eased_mps, to_mps), brake_mps2, max(room_m, 0.0)) - eased_mps


def speed_after_mps(speed_mps: float, accel_mps2: float, distance_m: float) -> float:
    """The speed after a distance at an even acceleration, or 0 if the car stops short of it."""
    return math.sqrt(max(speed_mps**2 + 2 * accel_mps2 * distance_m, 0.0))


def even_accel_mps2(speed_mps: Value, to_mps: Value, distance_m: float) -> Value:
    """The even acceleration that changes one speed to another over a distance. It is negative for braking."""
    accel_mps2: Value = (to_mps**2 - speed_mps**2) / (2 * distance_m)
    return accel_mps2


def flat_out(distance_m: float, speed_mps: float, top_mps: float, accel_mps2: float) -> tuple[float, float]:
    """Time and final speed over a distance, accelerating until `top_mps` and holding it."""
    speed_mps = min(speed_mps, top_mps)
    if distance_m <= 0:
        return 0.0, speed_mps
    end_mps = min(top_mps, speed_after_mps(speed_mps, accel_mps2, distance_m))
    accelerating_m = stopping_distance_m(end_mps, accel_mps2, to_mps=speed_mps)
    return (end_mps - speed_mps) / accel_mps2 + (distance_m - accelerating_m) / end_mps, end_mps


def on_slope_mps2(accel_mps2: float, least_mps2: float, most_mps2: float, slope: float) -> float:
    """What a car with these limits on level ground gives of a command. A slope only takes from them."""
    pull_mps2 = GRAVITY_MPS2 * slope
    if pull_mps2 > 0:
        return min(accel_mps2, most_mps2 - pull_mps2)
    return max(accel_mps2, least_mps2 - pull_mps2) if pull_mps2 else accel_mps2


def lag_decay(span_s: float, lag_s: float) -> float:
    """The share of a change of command that a first-order lag has yet to follow after a time."""
    return math.exp(-span_s / lag_s) if lag_s else 0.0


def idm_mps2(
    speed_mps: float,
    desired_mps: float,
    gap_m: float,
    ahead_mps: float,
    *,
    accel_mps2: float,
    comfort_mps2: float,
    time_gap_s: float,
    least_gap_m: float,
) -> float:
    """The Intelligent Driver Model of Treiber, Hennecke and Helbing. On a free road, the gap is infinite."""
    braking_m = speed_mps * (speed_mps - ahead_mps) / (2 * math.sqrt(accel_mps2 * comfort_mps2))
    desired_gap_m = least_gap_m + max(speed_mps * time_gap_s + braking_m, 0.0)
    return accel_mps2 * (1 - (speed_mps / desired_mps) ** 4 - (desired_gap_m / max(gap_m, 0.01)) ** 2)
