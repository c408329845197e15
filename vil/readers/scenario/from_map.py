"""What a scenario takes from its map where it states none of its own: stop lines and heights."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

from pydantic import BaseModel

from vil.core.scenario import MAX_LIGHTS, Elevation, Route, Scenario
from vil.errors import InputError, about
from vil.readers.maps.course import Placement, place_lights, plan_course
from vil.readers.maps.hills import elevation_of
from vil.readers.maps.names import check_map, town, user_file
from vil.readers.opening import version_of
from vil.readers.scenario.messages import validated

MapServer = Callable[[str], Any]
"""Gives the `carla.Map` of a town."""


class _Placements(BaseModel):
    route: Route
    lights: tuple[Placement, ...]


def with_stop_lines(data: dict[str, Any], label: str, server: MapServer | None) -> dict[str, Any]:
    """`data` with `at_m` filled in for each light that names one of the map's signals instead.

    The start that they were measured from is filled in too.
    """
    lights = data.get("lights")
    if not isinstance(lights, list | tuple) or len(lights) > MAX_LIGHTS or not any(map(_unplaced, lights)):
        return data
    wanted = validated(_Placements, data, label)
    route = wanted.route
    with about(label):
        if route.map is None:
            raise InputError("a light names a signal, but there is no route.map. Add one, or give at_m.")
        check_map(route)
        if (name := town(route)) and server is None:
            raise InputError(
                f"the stop lines come from the signals of {name}, which only a CARLA server has. "
                "Run it with --vehicle carla: the scenario.yaml of that run has their at_m, and runs on any "
                "vehicle. Or give the town's .xodr file as route.map."
            )
        start, placed = place_lights(route, wanted.lights, server(name) if name and server else None)
    lights = [{**light, **place.model_dump()} for light, place in zip(lights, placed, strict=True)]
    return {**data, "route": route.model_dump() | {"start": start.model_dump()}, "lights": lights}


def _unplaced(light: Any) -> bool:
    return isinstance(light, Mapping) and light.get("at_m") is None and light.get("signal") is not None


def with_heights(scenario: Scenario, server: MapServer | None = None) -> Scenario:
    """With the heights of the user's file or, if there is a `server` to tell them, of its town."""
    route = scenario.route
    if route.elevation:
        return scenario
    if server and (name := town(route)):
        return _with(scenario, _heights(scenario, server(name)))
    if (path := user_file(route)) is None or not _has_heights(path, version := version_of(path)):
        return scenario
    on_map = Scenario.model_construct(route=route, lights=scenario.lights)  # No other key bears on them.
    try:
        return _with(scenario, _file_heights(on_map, version))
    except InputError as error:
        raise InputError(
            f"the map's heights, on which the energy depends, cannot be read. {error}\n"
            "To run without reading them, state route.elevation, which for a level road is [[0, 0]]."
        ) from None


def without_heights(scenario: Scenario) -> Scenario:
    """Without the heights that its file gave it, which a change to the route would leave wrong."""
    level = _with(scenario, ())
    with contextlib.suppress(InputError, OSError):  # Heights that cannot be read were stated.
        if scenario.route.elevation and with_heights(level) == scenario:
            return level
    return scenario


def _with(scenario: Scenario, elevation: Elevation) -> Scenario:
    return scenario.model_copy(update={"route": scenario.route.model_copy(update={"elevation": elevation})})


def _heights(scenario: Scenario, town_map: Any = None) -> Elevation:
    line = plan_course(scenario, town_map).line
    with about(f"route.map = {scenario.route.map}"):
        return elevation_of(line, scenario.length_m)


@functools.lru_cache(maxsize=32)
def _file_heights(scenario: Scenario, _version: object) -> Elevation:
    return _heights(scenario)


@functools.lru_cache(maxsize=32)
def _has_heights(path: Path, _version: object) -> bool:
    """Told without CARLA's client, so that a level map needs no extra."""
    heights_m = set()
    try:
        for _, element in xml.iterparse(path):
            if element.tag.rpartition("}")[2] == "elevation":
                a, *terms = (float(element.get(key) or 0) for key in "abcd")
                heights_m.add(a)
                if any(terms) or len(heights_m) > 1:
                    return True
            element.clear()
    except (OSError, xml.ParseError, LookupError, ValueError):
        return True  # Whether it has is for CARLA's reader to say.
    return False
