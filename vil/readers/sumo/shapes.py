"""What a street looks like from above. All points are (x, y) in the network's metres, with y to the north."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vil.kinematics import Array
from vil.readers.sumo.config import SumoConfig
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.network import edges_near, read_network
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.system import plugins

_NEARBY_M = 250.0
_SAMPLE_M = 50.0
_LANE_CHANGE_M = 40.0


@dataclass(frozen=True)
class StreetShapes:
    """Plain lists, so that `dataclasses.asdict` gives JSON and `StreetShapes(**stored)` reads it."""

    at_m: list[float]
    """Rising positions along the route."""
    route: list[list[float]]
    """The point at each."""
    signals_at_m: list[float]
    lanes: list[list[list[float]]]
    """The line of each lane for cars near the route, those through junctions too."""
    lon_lat: list[list[float]] = field(default_factory=list)
    """Each point of `route` in degrees, if the network has a projection."""

    def points_at(self, at_m: Iterable[float]) -> Array:
        """A row (x, y) for each position along the route."""
        at_m = list(at_m)
        return np.column_stack([np.interp(at_m, self.at_m, axis) for axis in np.transpose(self.route)])


def read_shapes(config: SumoConfig, layout: CityRoute) -> StreetShapes:
    net = read_network(config.network)
    shape = route_shape(net, layout)
    return replace(shape, lanes=lanes_near(net, [shape]))


def route_shape(net: Any, layout: CityRoute) -> StreetShapes:
    """Without the `lanes`."""
    at_m, points = route_line(net, layout)
    degrees = lon_lat(net, points).round(7).tolist() if net.hasGeoProj() else []
    signals_at_m = [signal.at_m for signal in layout.signals]
    return StreetShapes(at_m.tolist(), points.round(2).tolist(), signals_at_m, [], degrees)


def lanes_near(net: Any, routes: Iterable[StreetShapes]) -> list[list[list[float]]]:
    points = [route.points_at(np.arange(0.0, route.at_m[-1] + _SAMPLE_M, _SAMPLE_M)) for route in routes]
    edges = map(net.getEdge, edges_near(net, np.concatenate(points), _NEARBY_M, with_internal=True))
    lanes = (lane for edge in edges for lane in edge.getLanes() if lane.allows(VEHICLE_CLASS))
    return [np.round(_corners(lane)[1], 1).tolist() for lane in lanes]


def lon_lat(net: Any, points: Array) -> Array:
    plugins.require("pyproj", "sumo")
    return np.column_stack(net.convertXY2LonLat(*points.T.copy()))  # It changes what it is given.


def route_line(net: Any, layout: CityRoute) -> tuple[Array, Array]:
    """Rising positions, and the point at each. A change of lane is drawn midway along its edge."""
    at_m, points = [], []
    for piece in layout.pieces:
        first, last = net.getLane(piece.lanes[0]), net.getLane(piece.lanes[-1])
        length_m = piece.to_m - piece.from_m
        half = min(_LANE_CHANGE_M * (len(piece.lanes) - 1) / max(length_m, 0.1), 1.0) / 2
        changing = [0.5 - half, 0.5 + half] if half else []
        shares = np.union1d(_corners(last)[0], changing)
        changed = np.interp(shares, changing, [0.0, 1.0])[:, None] if half else 1.0
        points.append((1 - changed) * along_lane(first, shares) + changed * along_lane(last, shares))
        at_m.append(piece.from_m + shares * length_m)
    rising_m, kept = np.unique(np.concatenate(at_m).round(2), return_index=True)
    from_start_m = np.append(0.0, rising_m[rising_m > 0])
    axes = np.concatenate(points)[kept].T
    return from_start_m, np.column_stack([np.interp(from_start_m, rising_m, axis) for axis in axes])


def along_lane(lane: Any, shares: Array) -> Array:
    """Points at shares of a lane's length. SUMO's length need not be that of the shape."""
    corner_shares, corners = _corners(lane)
    return np.column_stack([np.interp(shares, corner_shares, axis) for axis in corners.T])


def _corners(lane: Any) -> tuple[Array, Array]:
    """The points of a lane's shape, after how far along it each lies, from 0 to 1."""
    corners = np.array(lane.getShape() or [lane.getEdge().getFromNode().getCoord()], dtype=float)
    along_m = np.append(0.0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    return along_m / max(along_m[-1], 1e-9), corners
