"""The model that every controller plans with: a double integrator in steps of 1 s."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil import Mission

Array = NDArray[np.float64]
N = 5
"""The MPC's horizon, in steps."""
GRAVITY_MPS2 = 9.81


class Limits(NamedTuple):
    speed_mps: float
    accel_mps2: float
    brake_mps2: float
    """Positive."""

    @classmethod
    def of(cls, mission: Mission, share: float = 1.0) -> "Limits":
        """For a car that delivers this `share` of each command."""
        return cls(mission.speed_limit_mps, mission.accel_max_mps2 * share, -mission.accel_min_mps2 * share)


def braking_late_s(mission: Mission) -> float:
    """From a command to brake fully until it acts. A ramp at the jerk limit acts as a step at its middle."""
    return mission.delay_s + mission.lag_s - mission.accel_min_mps2 / (2 * mission.jerk_mps3)


def clipped(value: float, least: float, most: float) -> float:
    """Several times as fast as `min` and `max`."""
    return least if value < least else most if value > most else value


def flat_out(distance_m: float, speed_mps: float, top_mps: float, accel_mps2: float) -> tuple[float, float]:
    """Time and final speed over a distance, accelerating until `top_mps` and holding it."""
    speed_mps = min(speed_mps, top_mps)
    if distance_m <= 0:
        return 0.0, speed_mps
    end_mps = min(top_mps, math.sqrt(speed_mps**2 + 2 * accel_mps2 * distance_m))
    accelerating_m = (end_mps**2 - speed_mps**2) / (2 * accel_mps2)
    return (end_mps - speed_mps) / accel_mps2 + (distance_m - accelerating_m) / end_mps, end_mps


def slowest_arrival_s(distance_m: float, speed_mps: float, brake_mps2: float) -> float:
    """When a car that brakes throughout has covered a distance; infinite if it stops short."""
    left = speed_mps**2 - 2 * brake_mps2 * max(distance_m, 0.0)
    return (speed_mps - math.sqrt(left)) / brake_mps2 if left > 0 else math.inf
