"""A type of car from a user's file: its keys in YAML or JSON, or a file from `vil fit`."""

import functools
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeGuard

from vil.core.scenario.car import Car, OwnType, TypeKeys
from vil.errors import InputError, about
from vil.readers.opening import reading, version_of
from vil.readers.scenario.energy_fit import EnergyFit, is_fit
from vil.readers.scenario.messages import validated
from vil.readers.scenario.units import in_si
from vil.readers.scenario.yamlfile import read_yaml


def is_type_file(name: str) -> bool:
    """A bundled name has neither a folder nor an ending."""
    return Path(name).stem != name


def holds_a_type(path: Path) -> bool:
    """Whether a YAML file is a type of car, as may lie among the scenarios that name it."""
    try:
        return states_a_type(read_yaml(path))
    except InputError:
        return False


def states_a_type(keys: object) -> TypeGuard[dict[str, Any]]:
    if not isinstance(keys, dict):
        return False
    return bool(keys.keys() & TypeKeys.model_fields.keys()) and not keys.keys() & {"route", "street", "lights"}


def read_type(path: Path) -> OwnType:
    """Its name is the file's, unless it states one. A file is read once in each process, unless it changes."""
    with reading(path):
        version = version_of(path)
    return _read(path, version)


@functools.lru_cache(16)
def _read(path: Path, _version: object) -> OwnType:
    keys = EnergyFit.load(path).type_keys() if is_fit(path) else read_yaml(path)
    if not states_a_type(keys):
        raise InputError(f"{path}: holds no type of car. It needs mass_kg, road_load and motor_power_w.")
    with about(path):
        keys = in_si(OwnType, keys)
    return validated(OwnType, keys | {"name": keys.get("name") or path.stem}, str(path))


def with_type_read(data: dict[str, Any], label: str, model: object = None) -> dict[str, Any]:
    """A scenario's keys, with those of its type's file. If it names no type, a fit as `model` is the type."""
    vehicle = data.get("vehicle") or {}
    if not isinstance(vehicle, Mapping):
        return data
    stated = vehicle.get("type")
    if isinstance(stated, str | Path) and is_type_file(str(stated)):
        with about(f"{label}: vehicle.type"):
            stated = read_type(Path(stated))
    elif stated is None and (fit := fit_in(model)):
        stated, vehicle = read_type(fit), _without_the_types_own(vehicle)
    return data | {"vehicle": {**vehicle, "type": stated}} if stated is not None else data


def ready_for_another_type(data: dict[str, Any]) -> dict[str, Any]:
    """A stored scenario spells out its type's mass and auxiliaries, which another type must not inherit."""
    vehicle = data.get("vehicle")
    return data | {"vehicle": _without_the_types_own(vehicle)} if isinstance(vehicle, Mapping) else data


def fit_in(model: object) -> Path | None:
    """An agent's `model`, if that is a file from `vil fit`."""
    return Path(model) if isinstance(model, str | Path) and is_fit(Path(model)) else None


def is_fitted_car(car: Car, model: object) -> bool:
    return (fit := fit_in(model)) is not None and car.type == read_type(fit)


def warn_of_another_car(car: Car, model: object, label: str) -> None:
    if (fit := fit_in(model)) and not is_fitted_car(car, fit):
        _warn_once(
            f"The car of {label} is '{car.car_type.name}', so the energy is that car's, and not that of "
            f"{fit}. To drive the fitted car, add --set vehicle.type={fit}."
        )


@functools.lru_cache(1)
def _warn_once(message: str) -> None:
    logging.getLogger(__name__).warning(message)


def _without_the_types_own(vehicle: Mapping[str, Any]) -> Mapping[str, Any]:
    try:
        spelt_out = Car.model_validate(vehicle).types_own_keys
    except ValueError:  # The scenario's own check will say what is wrong, if the overrides leave it so.
        return vehicle
    return {key: value for key, value in vehicle.items() if key not in spelt_out}
