"""A street from above, and `street-map.json`, which outlasts the network's files."""

import contextlib
import functools
import json
import logging
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from vil.core.scenario import Scenario
from vil.core.scenario.street import Street
from vil.readers.scenario.street import config_of, layout_of
from vil.readers.sumo.shapes import StreetShapes, read_shapes

MAP_FILE = "street-map.json"


def street_map(scenario: Scenario, folder: Path | None = None) -> StreetShapes | None:
    """The folder's, or else the network's if its files are still as they were. It is only for display."""
    if scenario.street is None:
        return None
    if folder is not None:
        with contextlib.suppress(OSError, ValueError):
            return _whole(TypeAdapter(StreetShapes).validate_json((folder / MAP_FILE).read_bytes()))
    try:
        return _from_network(scenario.street.model_copy(update={"depart_s": None}))
    except Exception as error:  # A drive is worth more than its map.
        logging.getLogger(__name__).warning("The street will have no map: %s", error)
        return None


def write_map(folder: Path, shapes: StreetShapes | None) -> None:
    if shapes is not None:
        (folder / MAP_FILE).write_text(json.dumps(vars(shapes), separators=(",", ":")), "utf-8")


@functools.lru_cache(maxsize=8)
def _from_network(street: Street) -> StreetShapes | None:
    config = config_of(street)
    return read_shapes(config, layout_of(street)) if config.digest == street.digest else None


def _whole(shapes: StreetShapes) -> StreetShapes:
    """Raises `ValueError` unless there is a point for each position, and each point has two numbers."""
    points = np.concatenate([shapes.route, shapes.lon_lat or shapes.route, *shapes.lanes])
    counts = {len(shapes.at_m), len(shapes.route), len(shapes.lon_lat or shapes.route)}
    if points.shape[1:] != (2,) or len(counts) > 1 or not np.isfinite(points).all():
        raise ValueError("damaged")
    return shapes
