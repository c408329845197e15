"""The one route that the user asks for, by points or by a track, and the scenario's keys that it gives."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vil.kinematics import Array
from vil.readers.gpx import read_gpx
from vil.readers.sumo.config import SumoConfig
from vil.readers.sumo.layout import read_layout
from vil.readers.sumo.network import read_network
from vil.readers.sumo.shapes import StreetShapes, route_shape
from vil.studies.street.points import Place, far, parse_point, projected, route_past
from vil.studies.street.roads import Match
from vil.studies.street.track import detour_note, heights_along, route_along

_NOTICEABLE_M = 50.0


@dataclass(frozen=True)
class Route:
    keys: dict[str, Any]
    """Those under a scenario's `street`, but for `sumo`."""
    shape: StreetShapes


@dataclass(frozen=True)
class Wish:
    places: Array
    """Rows of (latitude, longitude)."""
    find: Callable[[Path], Match]
    """Finds the route on a network."""
    heights_m: Array | None = None
    """Only a track has them, if only as NaN."""

    @classmethod
    def past(cls, start: Place, via: Sequence[Place], end: Place) -> "Wish":
        points = [
            parse_point("--from", start),
            *(parse_point("--via", p) for p in via),
            parse_point("--to", end),
        ]
        return cls(np.array([(p.lat, p.lon) for p in points]), functools.partial(route_past, points=points))

    @classmethod
    def along(cls, gpx: Path) -> "Wish":
        track = read_gpx(gpx)
        return cls(
            track[:, :2], functools.partial(route_along, track=track[:, :2], label=str(gpx)), track[:, 2]
        )

    def on(self, config: SumoConfig) -> tuple[Route, Array, list[str]]:
        """The route, the wished places in the network's metres, and what the user must know."""
        match, net = self.find(config.network), read_network(config.network)
        layout = read_layout(config, match.edges)
        route, notes = Route({"edges": " ".join(match.edges)}, route_shape(net, layout)), []
        given = projected(net, self.places) if net.hasGeoProj() else self.places
        if self.heights_m is not None:
            notes.append(detour_note(given, route.shape))
        if self.heights_m is not None and (heights := heights_along(self.heights_m, match, layout)):
            route.keys["elevation"] = heights
            notes.append("The heights under street.elevation are the track's, smoothed over about 150 m.")
        elif not layout.elevation:
            notes.append("The road is level, for want of heights. A GPX track can give them.")
        for verb, which, index in ("starts", "first", 0), ("finishes", "last", -1):
            if (off_m := float(np.linalg.norm(given[index] - route.shape.route[index]))) > _NOTICEABLE_M:
                notes.append(f"The route {verb} {far(off_m)} from the {which} point, where an edge ends.")
        if not layout.signals:
            notes.append("The route passes no signal.")
        return route, given, list(filter(None, notes))
