"""What it costs to drive a stretch of road. These are compiled, and all energies are for each tonne."""

import math
from typing import NamedTuple

import numpy as np

from ecodrive.compiled import inner
from ecodrive.tuning import Tuning
from vil.kinematics import GRAVITY_MPS2

NEVER_KJ = 1e6
_ACCELS_MPS2 = np.array([0.0, 0.2, 0.5, 1.0, 9.0, -0.35, -0.8, -1.6, -9.0])
MOVES = len(_ACCELS_MPS2) + 2
"""Each of those accelerations within the car's limits, to coast, and to stop at the stretch's end."""
_COAST, _STOP = MOVES - 2, MOVES - 1
_STOP_KJ = 1.0  # The motor recovers little of the last 2 m/s.
_IMPOSSIBLE_KW = 100.0  # For each m/s² beyond the brakes.
_LEAST_SHARE = 0.1  # Of its limits, on a slope that is too steep for the car.


class Car(NamedTuple):
    """A `RouteCost` for each tonne, the car's limits, and what it makes of time."""

    steady: tuple[float, float, float, float]
    """With the price of time."""
    effort: float
    speed_up: tuple[float, float]
    braking: tuple[float, float]
    coast: tuple[float, float]
    regen: tuple[float, float]
    """The motor brakes by at most the first, in m/s², and by the second over the speed."""
    motor: tuple[float, float]
    """It accelerates likewise."""
    brake_mps2: float
    stop_mps2: float
    """The hardest that the car plans to brake for a red that it is unsure of."""
    firm_mps2: float
    late_s: float
    """How hard and how late it brakes for a car ahead that brakes as hard as it may."""
    rolling_mps: float
    crawl_mps: float
    queue_kw: float
    """Below that speed it holds others up, and each second until it crosses a light has this price. Both are 0
    on an empty road."""


@inner
def holding_kw(car: Car, tuning: Tuning, speed_mps: float) -> float:
    """At a steady speed on the level."""
    c0, c1, c2, c3 = car.steady
    crawling = max(1 - speed_mps / car.crawl_mps, 0.0) if car.crawl_mps else 0.0
    return c0 + speed_mps * (c1 + speed_mps * (c2 + speed_mps * c3)) + tuning.crawl_kw * crawling**2


@inner
def coast_mps2(car: Car, speed_mps: float, slope: float) -> float:
    return car.coast[0] + car.coast[1] * speed_mps**2 + GRAVITY_MPS2 * slope


@inner
def regen_mps2(car: Car, speed_mps: float) -> float:
    return min(car.regen[0], car.regen[1] / max(speed_mps, 1.0))


@inner
def limits_mps2(car: Car, speed_mps: float, slope: float) -> tuple[float, float]:
    """The most acceleration and braking."""
    accel, pull = min(car.motor[0], car.motor[1] / max(speed_mps, 1.0)), GRAVITY_MPS2 * slope
    return (
        max(accel - max(pull, 0.0), _LEAST_SHARE * accel),
        max(car.brake_mps2 + min(pull, 0.0), _LEAST_SHARE * car.brake_mps2),
    )


@inner
def rate_kw(car: Car, tuning: Tuning, speed_mps: float, accel_mps2: float, slope: float) -> float:
    """What only prices the final speed or height is left out, since it is counted once, at the finish."""
    pull, braked = GRAVITY_MPS2 * slope, max(-accel_mps2 - coast_mps2(car, speed_mps, slope), 0.0)
    motor_kw = car.effort * (accel_mps2 + pull) ** 2 + min(max(car.speed_up[0], 0.0), car.braking[0]) * pull
    braking_kw = (car.braking[0] + car.braking[1] * speed_mps) * braked
    friction_kw = speed_mps * max(braked - regen_mps2(car, speed_mps), 0.0)
    harsh_kw = tuning.harsh_kw * max(-accel_mps2 - tuning.gentle_mps2, 0.0) ** 2
    return holding_kw(car, tuning, speed_mps) + motor_kw + braking_kw + friction_kw + harsh_kw


@inner
def move(
    car: Car, tuning: Tuning, number: int, speed_mps: float, length_m: float, slope: float, top_mps: float
) -> tuple[float, float, float]:
    """A move's cost, time and last speed. It holds the limit or `rolling_mps` once it is there."""
    most, brake = limits_mps2(car, speed_mps, slope)
    if number == _STOP:
        accel, then = -(speed_mps**2) / (2 * length_m), 0.0
    else:
        accel = -coast_mps2(car, speed_mps, slope) if number == _COAST else _ACCELS_MPS2[number]
        accel = min(max(accel, -brake), most)
        then = math.sqrt(max(speed_mps**2 + 2 * accel * length_m, min(speed_mps, car.rolling_mps) ** 2))
        if speed_mps > top_mps and then > top_mps:
            accel = (top_mps**2 - speed_mps**2) / (2 * length_m)
        then = min(then, top_mps)
    steady = abs(then - speed_mps) < 1e-9
    if speed_mps + then < 0.1 or (steady and number > 0) or (number == _STOP and accel < -brake):
        return NEVER_KJ, 0.0, 0.0
    changing_s, mean = 0.0 if steady else (then - speed_mps) / accel, (speed_mps + then) / 2
    impossible_kw = _IMPOSSIBLE_KW * max(-accel - brake, 0.0)
    cost_kj = (rate_kw(car, tuning, mean, accel, slope) + impossible_kw) * changing_s
    if number == _STOP:
        return cost_kj + _STOP_KJ, changing_s, then
    holding_s = (length_m - mean * changing_s) / then
    return cost_kj + rate_kw(car, tuning, then, 0.0, slope) * holding_s, changing_s + holding_s, then
