"""What `route.map` names, and the stop lines that a scenario takes from its map's signals."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel

from vil.core.scenario import MAX_LIGHTS, Route
from vil.core.scenario.fields import Distance, Id
from vil.errors import InputError, suggest
from vil.readers.scenario.messages import validated
from vil.system import plugins
from vil.system.files import bundled

MAX_MAP_BYTES = 200_000_000
NEXT_SIGNAL = "next"
_TOWN = re.compile(r"server:\s*(.+)|((?:/?Game/|Carla/Maps/).+|Town\d+\w*)")


def _next_in_any_case(signal: str) -> str:
    """A map's own ids keep their case."""
    return NEXT_SIGNAL if signal.lower() == NEXT_SIGNAL else signal


class Placement(BaseModel):
    """The keys of a light that say where it is."""

    at_m: Distance | None = None
    signal: Annotated[Id, AfterValidator(_next_in_any_case)] | None = None


class _Placements(BaseModel):
    route: Route
    lights: tuple[Placement, ...]


def bundled_maps() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("maps").glob("*.xodr"))}


def user_file(route: Route) -> Path | None:
    return Path(route.map) if route.map and _is_file_name(route.map) else None


def town(route: Route) -> str | None:
    """The server's name for the map, if it is one that only a server has."""
    match = None if user_file(route) else _TOWN.fullmatch(route.map or "")
    return (match[1] or match[2]) if match else None


def check_map(route: Route, label: str) -> None:
    """Refuse a map that cannot exist. Its contents are left to the vehicle that reads them."""
    if (path := user_file(route)) is not None:
        try:
            size = path.stat().st_size if path.is_file() else None
        except OSError:
            size = None
        if size is None:
            raise InputError(f"{label}: route.map = {path}: no such file. Check the path.")
        if size > MAX_MAP_BYTES:
            raise InputError(f"{label}: route.map = {path}: larger than the limit of {MAX_MAP_BYTES:,} bytes.")
    elif route.map is not None and route.map not in bundled_maps() and not town(route):
        raise InputError(
            f"{label}: route.map = {route.map}: no such bundled map. {suggest(route.map, bundled_maps())} "
            "Or give the path of an .xodr file, a CARLA town such as Town01, or server:NAME."
        )


def anchored(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`data` with the path of its map, if that is relative, taken from `folder`."""
    route = data.get("route")
    name = route.get("map") if isinstance(route, Mapping) else None
    if not isinstance(route, Mapping) or not isinstance(name, str | Path) or not _is_file_name(str(name)):
        return data
    try:
        path = (folder / Path(name).expanduser()).resolve()
    except (OSError, RuntimeError, ValueError):  # `check_map` will say that there is no such file.
        return data
    return {**data, "route": {**route, "map": str(path)}}


def copied_to(route: Route, folder: Path) -> Route:
    """Copy the user's map, if there is one, into `folder`, and give the route that names the copy."""
    if (path := user_file(route)) is None:
        return route
    content = path.read_bytes()
    copy = folder / f"map-{hashlib.sha256(content).hexdigest()[:12]}.xodr"  # So it replaces no other file.
    if not copy.is_file() or copy.stat().st_size != len(content):
        copy.write_bytes(content)
    return route.model_copy(update={"map": copy.name})


def with_stop_lines(data: dict[str, Any], label: str, server: Mapping[str, Any] | None) -> dict[str, Any]:
    """`data` with `at_m` filled in for each light that names one of the map's signals instead.

    The start that they were measured from is filled in too.
    """
    lights = data.get("lights")
    if not isinstance(lights, list | tuple) or len(lights) > MAX_LIGHTS or not any(map(_unplaced, lights)):
        return data
    wanted = validated(_Placements, data, label)
    route = wanted.route
    if route.map is None:
        raise InputError(f"{label}: a light names a signal, but there is no route.map. Add one, or give at_m.")
    check_map(route, label)
    if town(route) and server is None:
        raise InputError(
            f"{label}: the stop lines come from the signals of {town(route)}, which only a CARLA server has. "
            "Run it with --vehicle carla: the scenario.yaml of that run has their at_m, and runs on any "
            "vehicle. Or give the town's .xodr file as route.map."
        )
    carla: Any = plugins.find("vehicle", "carla")
    try:
        options = plugins.typed_options("carla", carla, server or {})
        start, placed = carla.place_lights(route, wanted.lights, options)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    lights = [{**light, **place.model_dump()} for light, place in zip(lights, placed, strict=True)]
    return {**data, "route": route.model_dump() | {"start": start.model_dump()}, "lights": lights}


def _unplaced(light: Any) -> bool:
    return isinstance(light, Mapping) and light.get("at_m") is None and light.get("signal") is not None


def _is_file_name(name: str) -> bool:
    return name.lower().endswith((".xodr", ".xml"))
