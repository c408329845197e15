"""Makes the vehicle that a user names, and finds the car that agents are told of."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from vil.core.scenario import Car, Scenario
from vil.core.scenario.car import TypeKeys
from vil.core.vehicle import Capability, Vehicle
from vil.errors import InputError, VilError, describe
from vil.readers.scenario.load import load_scenario
from vil.readers.scenario.messages import validated
from vil.system import plugins
from vil.system.fmu import load_unit
from vil.system.watchdog import Limits
from vil.vehicles.fmu import fmu_vehicle

VehicleChoice = str | Callable[..., Vehicle]
"""A registered name, `file.py:Class`, `FILE.fmu`, or the class itself."""


def vehicle_maker(vehicle: VehicleChoice) -> Callable[..., Vehicle]:
    if callable(vehicle):
        return vehicle
    if not isinstance(vehicle, str):
        raise InputError(f"{vehicle!r} is no vehicle. Give a class, or a name or a path as text.")
    return (
        fmu_vehicle(vehicle, load_unit(vehicle))
        if plugins.is_unit(vehicle)
        else plugins.find("vehicle", vehicle)
    )


def isolated(vehicle: VehicleChoice, limits_s: Limits) -> VehicleChoice:
    """An FMU gets a supervised process of its own, since it is compiled code. Others stay as they are."""
    if isinstance(vehicle, str) and plugins.is_unit(vehicle) and limits_s:
        return fmu_vehicle(vehicle, load_unit(vehicle), limits_s)
    return vehicle


def make_vehicle(
    vehicle: VehicleChoice, scenario: Scenario, options: Mapping[str, Any] | None = None
) -> Vehicle:
    maker = vehicle_maker(vehicle)
    with before_moving(vehicle):
        made = maker(scenario, **plugins.typed_options(plugins.name_of(vehicle), maker, options or {}))
    if not isinstance(made, Vehicle):
        raise InputError(f"Vehicle '{plugins.name_of(vehicle)}' must be a subclass of vil.Vehicle.")
    return made


def weaker_figures(car: Car, best: Capability) -> dict[str, Any]:
    jerk_mps3 = min(best.jerk_mps3, car.jerk_mps3 or math.inf)
    return {
        "accel_min_mps2": max(best.accel_min_mps2, car.accel_min_mps2),
        "accel_max_mps2": min(best.accel_max_mps2, car.accel_max_mps2),
        "jerk_mps3": None if jerk_mps3 == math.inf else jerk_mps3,
        "lag_s": max(best.lag_s or 0.0, car.lag_s),
        "delay_s": max(best.delay_s or 0.0, car.delay_s),
    }


def as_driven_by(vehicle: Vehicle, scenario: Scenario) -> Scenario:
    """The scenario with the vehicle's type and mass, and the weaker of its own limits and the vehicle's."""
    car = scenario.vehicle
    with before_moving(type(vehicle)):
        best = vehicle.capability()
        if not isinstance(best, Capability):
            raise InputError(
                f"{type(vehicle).__name__}.capability() returned {best!r}. Return a vil.Capability."
            )
        told = weaker_figures(car, best) | {"own_physics": True if best.car_type is None else None}
    if best.car_type not in (None, car.car_type):
        told |= dict.fromkeys(TypeKeys.model_fields) | {"type": best.car_type}
    if best.mass_kg is not None:
        told["mass_kg"] = best.mass_kg
    if all(value == getattr(car, key) for key, value in told.items()):
        return scenario
    label = f"{scenario.name}, with what the vehicle {type(vehicle).__name__} says that it can do"
    keys = {"vehicle": validated(Car, car.model_dump() | told, label)}
    try:
        return load_scenario(scenario.model_copy(update=keys))
    except InputError as error:
        raise InputError(f"{label}: {str(error).removeprefix(f'{scenario.name}: ')}") from None


@contextlib.contextmanager
def before_moving(vehicle: VehicleChoice) -> Iterator[None]:
    """A lab's own vehicle may raise anything. Until it has moved, that counts as bad input."""
    try:
        yield
    except VilError:
        raise
    except Exception as error:
        name = plugins.name_of(vehicle)
        raise InputError(f"Vehicle '{name}' could not start: it raised {describe(error)}") from error
