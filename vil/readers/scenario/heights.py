"""The `route.elevation` that a scenario takes from its map, where it states none of its own."""

import functools
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.readers.scenario import maps
from vil.system import plugins

Elevation = tuple[tuple[float, float], ...]

log = logging.getLogger(__name__)


def from_file(scenario: Scenario) -> Scenario:
    """With the heights of the user's map. If they cannot be read, that is a warning: `sim` needs no map."""
    return scenario if scenario.route.elevation else _with(scenario, _of_file(scenario))


def from_town(scenario: Scenario, server: Mapping[str, Any] | None) -> Scenario:
    """With the heights of a town, which only the `server` that a run is to drive on can tell."""
    if server is None or scenario.route.elevation or not maps.town(scenario.route):
        return scenario
    carla: Any = plugins.find("vehicle", "carla")
    return _with(scenario, carla.map_elevation(scenario, plugins.typed_options("carla", carla, server)))


def as_stated(scenario: Scenario) -> Scenario:
    """Without the heights that `from_file` gave it, which a change to the route would leave wrong."""
    level = _with(scenario, ())
    return level if scenario.route.elevation and scenario.route.elevation == _of_file(level) else scenario


def _with(scenario: Scenario, elevation: Elevation) -> Scenario:
    if elevation == scenario.route.elevation:
        return scenario
    return scenario.model_copy(update={"route": scenario.route.model_copy(update={"elevation": elevation})})


def _of_file(scenario: Scenario) -> Elevation:
    if (path := maps.user_file(scenario.route)) is None or not path.is_file():
        return ()
    stat = path.stat()
    version = (stat.st_mtime_ns, stat.st_size)
    if not _has_heights(path, version):
        return ()
    return _read(Scenario.model_construct(route=scenario.route, lights=scenario.lights), version)


@functools.lru_cache(maxsize=32)
def _read(scenario: Scenario, _version: object) -> Elevation:
    try:
        carla: Any = plugins.find("vehicle", "carla")
        elevation: Elevation = carla.map_elevation(scenario, {})
    except InputError as error:
        log.warning("The map's heights cannot be read, so the road counts as level. %s", error)
        return ()
    return elevation


@functools.lru_cache(maxsize=32)
def _has_heights(path: Path, _version: object) -> bool:
    """Most maps are level, and telling that takes neither CARLA's client nor a child process."""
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
