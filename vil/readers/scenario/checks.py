"""What the schema cannot say of a scenario, or must not, since a stored run may hold it all the same."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from vil.core.car_types import nearest_in_mass
from vil.core.cars import CAR_LENGTH_M
from vil.core.scenario import Car, Gps, Scenario
from vil.core.scenario.light import Light, Playback
from vil.core.scenario.traffic import StatedCar, Traffic, can_stop_behind, queue_rears_m
from vil.errors import InputError, about
from vil.readers.maps.names import check_map
from vil.readers.scenario.cars import first_speed_mps, trace_of
from vil.readers.scenario.drivable import why_undrivable
from vil.readers.scenario.from_map import with_heights
from vil.readers.spat.read import played_history

_MASS_RATIO = 1.5
"""A load changes a car's mass by less than this factor."""


def checked(scenario: Scenario, label: str, listed: Sequence[Light]) -> Scenario:
    """The scenario with its map's heights. `listed` has its lights in the order by which messages count."""
    with about(label):
        check_mass(scenario.vehicle)
        _check_bias(scenario.gps)
        check_map(scenario.route)
        scenario = with_heights(scenario)
        for i, light in enumerate(listed):
            if light.recording:
                _check_recording(light.recording, f"lights[{i}].recording")
        _check_traffic(scenario.stated_traffic, listed, scenario.route.speed_limit_mps)
        if reason := why_undrivable(scenario, tuple(light.at_m for light in listed)):
            raise InputError(reason)
    return scenario


def check_mass(car: Car) -> None:
    own = car.unchanged_type
    least_kg, most_kg = own.mass_kg / _MASS_RATIO, own.mass_kg * _MASS_RATIO
    if not least_kg <= car.mass_kg <= most_kg:
        near = nearest_in_mass(car.mass_kg)
        fits = 1 / _MASS_RATIO <= near.mass_kg / car.mass_kg <= _MASS_RATIO
        choice = f"Set vehicle.type to {near.name} ({near.mass_kg:g} kg), or" if fits else "Set vehicle.type"
        raise InputError(
            f"vehicle.mass_kg = {car.mass_kg:g}: it would keep the motor, drag and regeneration of the type "
            f"{own.name}, which suit {math.ceil(least_kg)} to {math.floor(most_kg)} kg. {choice} to a file "
            "with your car's mass_kg, road_load and motor_power_w."
        )


def _check_bias(gps: Gps) -> None:
    if abs(gps.bias_m) > gps.bound_m:
        raise InputError(
            f"gps.bias_m = {gps.bias_m:.12g}: no fix errs by more than gps.bound_m = "
            f"{gps.bound_m:.12g}. Raise that to {abs(gps.bias_m):.12g} or more. To make GPS worse than agents "
            f"believe, also set gps.told_bound_m to {gps.believed_bound_m:.12g}."
        )


def _check_recording(recording: Playback, key: str) -> None:
    with about(key):
        end_s = played_history(recording).end_s
    if (recording.start_s or 0.0) >= end_s:
        raise InputError(
            f"{key}.start_s = {recording.start_s:g}: the recording ends at {end_s:g} s. Start sooner."
        )


class _Placed(NamedTuple):
    rear_m: float
    front_m: float
    speed_mps: float
    key: str


def _check_traffic(traffic: Traffic, lights: Sequence[Light], limit_mps: float) -> None:
    """Raise `InputError` for a trace that cannot be played, or cars that do not fit where they start."""
    placed = []
    for i, car in enumerate(traffic.cars):
        key = f"traffic.cars[{i}]"
        _check_trace(car, key, traffic.brake_max_mps2)
        if car.time_s == 0:
            placed.append(_Placed(car.gap_m, car.gap_m + car.length_m, first_speed_mps(car, limit_mps), key))
    for i, light in enumerate(lights):
        if rears_m := queue_rears_m(light):
            key = f"lights[{i}].queue"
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
    with about(f"{key}.trace"):
        speeds = trace_of(car)
    if speeds is not None:
        time_s, braking_mps2 = speeds.hardest_braking()
        if braking_mps2 > brake_max_mps2 + 1e-6:
            raise InputError(
                f"{key}.trace: {car.trace}: at {time_s:g} s it brakes at {braking_mps2:.1f} m/s², but agents "
                f"are told that none brakes harder than traffic.brake_max_mps2 = {brake_max_mps2:g}. "
                "Raise that, or mend the row if it is a fault of the logger."
            )
