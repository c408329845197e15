"""The other cars that a scenario states: their traces, and the check that they fit on the road."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from vil.core.cars import CAR_LENGTH_M
from vil.core.scenario.light import Light
from vil.core.scenario.traffic import StatedCar, Traffic, can_stop_behind, queue_rears_m
from vil.errors import InputError
from vil.readers.scenario.trace import SpeedTrace, read_trace


def trace_of(car: StatedCar) -> SpeedTrace | None:
    return None if car.trace is None else read_trace(Path(car.trace), car.time_column, car.speed_column)


def first_speed_mps(car: StatedCar, limit_mps: float) -> float:
    """Its speed as it appears."""
    if (speeds := trace_of(car)) is not None:
        return speeds.speed_mps[0]
    return car.liked_mps(limit_mps) if car.start_speed_mps is None else car.start_speed_mps


class _Placed(NamedTuple):
    rear_m: float
    front_m: float
    speed_mps: float
    key: str


def check_traffic(
    traffic: Traffic, lights: Sequence[Light], listed_m: Sequence[float], limit_mps: float
) -> None:
    """Raise `InputError` for a trace that cannot be played, or cars that do not fit where they start."""
    placed = []
    for i, car in enumerate(traffic.cars):
        key = f"traffic.cars[{i}]"
        _check_trace(car, key, traffic.brake_max_mps2)
        if car.time_s == 0:
            placed.append(_Placed(car.gap_m, car.gap_m + car.length_m, first_speed_mps(car, limit_mps), key))
    for light in lights:
        if rears_m := queue_rears_m(light):
            key = f"lights[{listed_m.index(light.at_m)}].queue"
            if rears_m[-1] <= 0:
                fit = sum(rear_m > 0 for rear_m in rears_m)
                raise InputError(
                    f"{key} = {light.queue}: the queue reaches back to {rears_m[-1]:g} m, so our car would "
                    f"start inside it. There is room for {fit}."
                )
            placed.append(_Placed(rears_m[-1], rears_m[0] + CAR_LENGTH_M, 0.0, key))
    for behind, ahead in itertools.pairwise(sorted(placed)):
        gap_m = ahead.rear_m - behind.front_m
        if gap_m <= 0:
            raise InputError(
                f"{behind.key} starts inside {ahead.key}: its front is at {behind.front_m:g} m, and the "
                f"other's rear at {ahead.rear_m:g} m. Every gap_m counts from our own car. Move one of them."
            )
        if not can_stop_behind(gap_m, behind.speed_mps, ahead.speed_mps, traffic.brake_max_mps2):
            raise InputError(
                f"{behind.key} starts at {behind.speed_mps:g} m/s, only {gap_m:g} m behind {ahead.key}, and "
                "could not stop behind it. Move one of them."
            )


def _check_trace(car: StatedCar, key: str, brake_max_mps2: float) -> None:
    try:
        speeds = trace_of(car)
    except InputError as error:
        raise InputError(f"{key}.trace: {error}") from None
    if speeds is not None:
        time_s, braking_mps2 = speeds.hardest_braking()
        if braking_mps2 > brake_max_mps2 + 1e-6:
            raise InputError(
                f"{key}.trace: {car.trace}: at {time_s:g} s it brakes at {braking_mps2:.1f} m/s², but agents "
                f"are told that none brakes harder than traffic.brake_max_mps2 = {brake_max_mps2:g}. "
                "Raise that, or mend the row if it is a fault of the logger."
            )
