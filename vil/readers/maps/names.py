"""What `route.map` names: a bundled map, a user's file, or a town that only a server has."""

import re
from pathlib import Path

from vil.core.scenario import Route
from vil.errors import InputError, suggest
from vil.system.files import bundled

MAX_MAP_BYTES = 200_000_000
_TOWN = re.compile(r"server:\s*(.+)|((?:/?Game/|Carla/Maps/).+|Town\d+\w*)")


def bundled_maps() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("maps").glob("*.xodr"))}


def user_file(route: Route) -> Path | None:
    return Path(route.map) if route.map and is_file_name(route.map) else None


def town(route: Route) -> str | None:
    """The server's name for the map, if it is one that only a server has."""
    match = None if user_file(route) else _TOWN.fullmatch(route.map or "")
    return (match[1] or match[2]) if match else None


def check_map(route: Route) -> None:
    """Refuse a map that cannot exist. Its contents are not read."""
    if (path := user_file(route)) is not None:
        try:
            size = path.stat().st_size if path.is_file() else None
        except OSError:
            size = None
        if size is None:
            raise InputError(f"route.map = {path}: no such file. Check the path.")
        if size > MAX_MAP_BYTES:
            raise InputError(f"route.map = {path}: larger than the limit of {MAX_MAP_BYTES:,} bytes.")
    elif route.map is not None and route.map not in bundled_maps() and not town(route):
        raise InputError(
            f"route.map = {route.map}: no such bundled map. {suggest(route.map, bundled_maps())} "
            "Or give the path of an .xodr file, a CARLA town such as Town01, or server:NAME."
        )


def is_file_name(name: str) -> bool:
    return name.lower().endswith((".xodr", ".xml"))
