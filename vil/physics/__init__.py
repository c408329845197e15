"""What holds for every vehicle: motion under constant acceleration, the power train, and energy."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
GRAVITY_MPS2 = 9.81


def clipped(value: float, least: float, most: float) -> float:
    """For what is done at every step: it is several times as fast as `min` and `max`."""
    return least if value < least else most if value > most else value


def flat_out(distance_m: float, speed_mps: float, top_mps: float, accel_mps2: float) -> tuple[float, float]:
    """Time and final speed over a distance, accelerating until `top_mps` and holding it."""
    speed_mps = min(speed_mps, top_mps)
    if distance_m <= 0:
        return 0.0, speed_mps
    end_mps = min(top_mps, math.sqrt(speed_mps**2 + 2 * accel_mps2 * distance_m))
    accelerating_m = (end_mps**2 - speed_mps**2) / (2 * accel_mps2)
    return (end_mps - speed_mps) / accel_mps2 + (distance_m - accelerating_m) / end_mps, end_mps


def on_slope_mps2(accel_mps2: float, least_mps2: float, most_mps2: float, slope: float) -> float:
    """What a car with these limits on level ground gives of a command. A slope only takes from them."""
    pull_mps2 = GRAVITY_MPS2 * slope
    if pull_mps2 > 0:
        return min(accel_mps2, most_mps2 - pull_mps2)
    return max(accel_mps2, least_mps2 - pull_mps2) if pull_mps2 else accel_mps2
