"""Finds a scenario by name or path, applies overrides, checks it, and writes it back out."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from vil.core.scenario import MAX_LIGHTS, SCENARIO_FORMAT, Gps, Scenario
from vil.core.scenario.light import Light
from vil.errors import InputError, suggest
from vil.readers.scenario import heights, maps, street
from vil.readers.scenario.cars import check_traffic
from vil.readers.scenario.drivable import why_undrivable
from vil.readers.scenario.messages import validated
from vil.readers.scenario.stated import resolved, with_value
from vil.readers.scenario.yamlfile import read_yaml
from vil.readers.spat.read import played_history
from vil.system.files import bundled, refuse_newer, write_text

ScenarioSource = str | Path | Mapping[str, Any] | Scenario
_FILE_KEYS = (
    "lights",
    "lights.*.recording.file",
    "traffic.cars.*.trace",
    "street.sumo",
    "street.additional",
    "street.additional.*",
)


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("scenarios").glob("*.yaml"))}


def load_scenario(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    server: Mapping[str, Any] | None = None,
) -> Scenario:
    """Load a scenario, and check that it can be driven.

    Args:
        source: A bundled name, a file, a mapping with a file's keys, or a `Scenario`.
        overrides: Dotted keys (`gps.bound_m`, `lights.0.pass_by_s`) and their values, or YAML text for them.
        server: The `carla` vehicle's options (`host`, `port`). That server is asked only if stop lines are
            to come from the signals of one of its towns.

    Returns:
        The scenario, with its lights in the order of the road, and the heights of its map if that is a file.

    Raises:
        InputError: A key or value is wrong, or no lawful drive can meet the scenario.
    """
    if isinstance(source, Scenario):
        if not overrides:
            return _checked(source, [light.at_m for light in source.lights], source.name)
        data, label = heights.as_stated(source).model_dump(), source.name
    elif isinstance(source, Mapping):
        data, label = dict(source), "scenario"
    else:
        path = _locate(source)
        data, label = _read(path), str(path)
    return _checked(*_build(street.emptied(data), label, overrides, server), label)


def _checked(scenario: Scenario, as_listed_m: list[float], label: str) -> Scenario:
    _check_bias(scenario.gps, label)
    maps.check_map(scenario.route, label)
    scenario = heights.from_file(scenario)
    _check_recordings(scenario, as_listed_m, label)
    if scenario.has_traffic:
        try:
            check_traffic(scenario.stated_traffic, scenario.lights, as_listed_m, scenario.route.speed_limit_mps)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    if reason := why_undrivable(scenario, tuple(as_listed_m)):
        raise InputError(f"{label}: {reason}")
    return scenario


def read_scenario(path: Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a file without asking whether it can be driven, as befits a stored run's."""
    return _build(_read(path), str(path), overrides, None)[0]


def has_street(path: Path) -> bool:
    """Whether a file's scenario is a street from SUMO. Asking needs no extra."""
    return _read(path).get("street") is not None


def scenario_of(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> Scenario:
    """A mapping as a scenario, likewise without asking whether it can be driven."""
    return _build(dict(data), "scenario", overrides, None)[0]


def write_scenario(scenario: Scenario, path: Path) -> None:
    """Store a scenario, and beside it the user's map if it has one, so that the folder reruns anywhere."""
    route = maps.copied_to(scenario.route, path.parent)
    write_text(path, dump_scenario(scenario.model_copy(update={"route": route})))


def dump_scenario(scenario: Scenario) -> str:
    """YAML with every default filled in, so that it reruns alone."""
    data = scenario.model_dump(mode="json", exclude_none=True)
    data["route"]["length_m"] = scenario.length_m
    for section in (data["route"], *data["lights"]):
        for key in ("limits", "elevation", "changes", "queue"):
            if key in section and not section[key]:
                del section[key]
    if not scenario.has_traffic and "sensor" not in scenario.model_fields_set:
        del data["sensor"]
    if not scenario.safety.accept_risk:
        del data["safety"]
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)


def _locate(source: str | Path) -> Path:
    known = bundled_scenarios()
    path = Path(source).expanduser()
    if isinstance(source, str) and source in known and not path.is_file():
        return known[source]
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a scenario file in it.")
        if path.exists():
            return path
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    raise InputError(f"{source}: no such file, and no bundled scenario. {suggest(path.stem, known)}")


def _read(path: Path) -> dict[str, Any]:
    data = read_yaml(path)
    if not isinstance(data, dict):
        raise InputError(f"{path}: holds no scenario. It needs at least route.speed_limit_mps and a finish.")
    if data.get("name") is None:
        data["name"] = path.stem
    return _anchored(data, path.parent)


def _anchored(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`data` with the relative paths of all its files taken from `folder`."""
    for key in _FILE_KEYS:
        for parts, file in list(_found(data, key.split("."))):
            if isinstance(file, str | Path) and file:
                with contextlib.suppress(
                    OSError, RuntimeError, ValueError
                ):  # Reading it will say what is wrong.
                    data = with_value(data, parts, str((folder / Path(file).expanduser()).resolve()), "")
    return maps.anchored(data, folder)


def _found(data: Any, pattern: list[str]) -> Iterator[tuple[list[str], Any]]:
    """The values at a key, each with its own key. `*` stands for every entry of a list."""
    if not pattern:
        yield [], data
    elif pattern[0] == "*" and isinstance(data, list | tuple):
        for i, item in enumerate(data[: MAX_LIGHTS + 1]):
            yield from (([str(i), *parts], value) for parts, value in _found(item, pattern[1:]))
    elif isinstance(data, Mapping) and pattern[0] in data:
        yield from (([pattern[0], *parts], value) for parts, value in _found(data[pattern[0]], pattern[1:]))


def _check_bias(gps: Gps, label: str) -> None:
    """No part of the schema, since a stored run may hold such a bias."""
    if abs(gps.bias_m) > gps.bound_m:
        raise InputError(
            f"{label}: gps.bias_m = {gps.bias_m:.12g}: no fix errs by more than gps.bound_m = "
            f"{gps.bound_m:.12g}. Raise that to {abs(gps.bias_m):.12g} or more. To make GPS worse than agents "
            f"believe, also set gps.told_bound_m to {gps.believed_bound_m:.12g}."
        )


def _check_recordings(scenario: Scenario, as_listed_m: list[float], label: str) -> None:
    for light in scenario.lights:
        if (recording := light.recording) is not None:
            key = f"{label}: lights[{as_listed_m.index(light.at_m)}].recording"
            try:
                end_s = played_history(recording).end_s
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
            if (recording.start_s or 0.0) >= end_s:
                raise InputError(
                    f"{key}.start_s = {recording.start_s:g}: the recording ends at {end_s:g} s. Start sooner."
                )


def _build(
    data: Any, label: str, overrides: Mapping[str, Any] | None, server: Mapping[str, Any] | None
) -> tuple[Scenario, list[float]]:
    """The scenario, and its stop lines in the order in which `data` lists them."""
    refuse_newer(label, "scenario", data.get("format"), SCENARIO_FORMAT)
    data, label = resolved(data, overrides or {}, label)
    data = maps.with_stop_lines(street.filled(_anchored(data, Path()), label), label, server)
    scenario = validated(Scenario, data, label)
    return scenario, [Light.model_validate(light).at_m for light in data.get("lights") or ()]
