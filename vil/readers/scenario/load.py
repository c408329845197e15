"""The one path from a scenario as a user states it to a `Scenario`. `load_scenario` takes each step in turn."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vil.core.scenario import SCENARIO_FORMAT, Scenario
from vil.core.scenario.light import Light
from vil.errors import InputError, suggest
from vil.readers.mapfiles import refuse_as_scenario
from vil.readers.maps.names import is_file_name
from vil.readers.opening import reading
from vil.readers.scenario import car_file, from_map, street
from vil.readers.scenario.checks import checked
from vil.readers.scenario.from_map import MapServer
from vil.readers.scenario.messages import validated
from vil.readers.scenario.stated import resolved
from vil.readers.scenario.yamlfile import read_yaml
from vil.system.files import bundled, refuse_newer

ScenarioSource = str | Path | Mapping[str, Any] | Scenario
_FILE_KEYS = (
    "route.map",
    "lights",
    "lights.recording.file",
    "traffic.cars.trace",
    "street.sumo",
    "street.additional",
    "street.fleet.agent",
    "vehicle.type",
)
_IF_A_FILE = {
    "route.map": is_file_name,
    "vehicle.type": car_file.is_type_file,
    "street.fleet.agent": street.names_a_file,
}
"""The keys that also take a name."""


def load_scenario(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    server: MapServer | None = None,
    model: object = None,
) -> Scenario:
    """Load a scenario, and check that it can be driven.

    Args:
        source: A bundled name, a file, a mapping with a file's keys, or a `Scenario`, which without overrides
            is only checked.
        overrides: Dotted keys (`gps.bound_m`, `lights.0.pass_by_s`) and their values, or YAML text for them.
        server: Gives the map of one of CARLA's towns, if stop lines are to come from its signals.
        model: The agent's option of that name. A file from `vil fit` is the car, if the scenario names none.

    Returns:
        The scenario, with its lights in the order of the road, and the heights of its map if that is a file.

    Raises:
        InputError: A key or value is wrong, or no lawful drive can meet the scenario.
    """
    if isinstance(source, Scenario) and not overrides and (source.vehicle.type or not car_file.fit_in(model)):
        car_file.warn_of_another_car(source.vehicle, model, source.name)
        return checked(source, source.name, source.lights)
    data, label = _stated(source)
    data, label = _completed(street.emptied(data), label, overrides, server, model)
    scenario = validated(Scenario, data, label)
    car_file.warn_of_another_car(scenario.vehicle, model, scenario.name)
    return checked(scenario, label, [Light.model_validate(light) for light in data.get("lights") or ()])


def read_scenario(source: Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """As `load_scenario`, without asking whether it can be driven, as befits a stored run's."""
    data, label = _completed(*_stated(source), overrides, None)
    return validated(Scenario, data, label)


def has_street(path: Path) -> bool:
    """Whether a file's scenario is a street from SUMO. Asking needs no extra."""
    return _stated(path)[0].get("street") is not None


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("scenarios").glob("*.yaml"))}


def _stated(source: ScenarioSource) -> tuple[dict[str, Any], str]:
    """Its keys as they were written, and what messages call it."""
    if isinstance(source, Scenario):
        return from_map.without_heights(source).model_dump(), source.name
    if isinstance(source, Mapping):
        return dict(source), "scenario"
    refuse_as_scenario(path := _locate(source))
    data = read_yaml(path)
    if not isinstance(data, dict):
        raise InputError(f"{path}: holds no scenario. It needs at least route.speed_limit_mps and a finish.")
    if car_file.states_a_type(data):
        raise InputError(f"{path}: this is a type of car, and no scenario. Use --set vehicle.type={path}.")
    if data.get("name") is None:
        data["name"] = path.stem
    return _anchored(data, path.parent), str(path)


def _completed(
    data: dict[str, Any],
    label: str,
    overrides: Mapping[str, Any] | None,
    server: MapServer | None,
    model: object = None,
) -> tuple[dict[str, Any], str]:
    """The schema's own keys: overridden, in SI, and with what a street or a map gives."""
    refuse_newer(label, "scenario", data.get("format"), SCENARIO_FORMAT)
    if any(key.startswith("vehicle.type") for key in overrides or ()):
        data = car_file.ready_for_another_type(data)
    data, label = resolved(data, overrides or {}, label)
    data = car_file.with_type_read(_anchored(data, Path()), label, model)
    data = street.filled(data, label)
    return from_map.with_stop_lines(data, label, server), label


def _locate(source: str | Path) -> Path:
    known = bundled_scenarios()
    path = Path(source).expanduser()
    if isinstance(source, str) and source in known and not path.is_file():
        return known[source]
    with reading(path):
        is_folder, exists = path.is_dir(), path.exists()
    if is_folder:
        raise InputError(f"{path} is a folder. Name a scenario file in it.")
    if not exists:
        raise InputError(f"{source}: no such file, and no bundled scenario. {suggest(path.stem, known)}")
    return path


def _anchored(data: Any, folder: Path, key: str = "") -> Any:
    """`data`, which stands at `key`, with the relative paths of all its files taken from `folder`."""
    if not any(file_key.startswith(key) for file_key in _FILE_KEYS):
        return data
    if isinstance(data, Mapping):
        return {
            name: _anchored(value, folder, f"{key}.{name}" if key else str(name))
            for name, value in data.items()
        }
    if isinstance(data, list | tuple):
        return [_anchored(item, folder, key) for item in data]
    is_path = key in _FILE_KEYS and isinstance(data, str | Path) and data != ""
    if is_path and (key not in _IF_A_FILE or _IF_A_FILE[key](str(data))):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # Reading it will say what is wrong.
            return str((folder / Path(data).expanduser()).resolve())
    return data
