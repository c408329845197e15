"""What a street looks like from above. All points are (x, y) in the network's metres, with y to the north."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vil.kinematics import Array
from vil.readers.sumo.config import SumoConfig
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.network import read_network
from vil.readers.sumo.routing import VEHICLE_CLASS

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

    def points_at(self, at_m: Iterable[float]) -> Array:
        """A row (x, y) for each position along the route."""
        at_m = list(at_m)
        return np.column_stack([np.interp(at_m, self.at_m, axis) for axis in np.transpose(self.route)])


def read_shapes(config: SumoConfig, layout: CityRoute) -> StreetShapes:
    from scipy.spatial import KDTree

    net = read_network(config.network)
    at_m, points = route_line(net, layout)
    line = StreetShapes(at_m.round(2).tolist(), points[:, :2].round(2).tolist(), [], [])
    samples = KDTree(line.points_at(np.arange(0.0, layout.length_m + _SAMPLE_M, _SAMPLE_M)))
    lanes = [
        np.round(lane.getShape(), 1).tolist()
        for edge in net.getEdges()
        for lane in edge.getLanes()
        if lane.allows(VEHICLE_CLASS) and lane.getShape()
    ]
    apart_m, _ = samples.query([[lane[0], lane[len(lane) // 2], lane[-1]] for lane in lanes])
    nearby = [lane for lane, near in zip(lanes, apart_m.min(axis=1) < _NEARBY_M, strict=True) if near]
    return StreetShapes(line.at_m, line.route, [signal.at_m for signal in layout.signals], nearby)


def route_line(net: Any, layout: CityRoute) -> tuple[Array, Array]:
    """Rising positions, and the point (x, y, z) at each. A change of lane is drawn midway along its edge."""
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
    return rising_m, np.concatenate(points)[kept]


def along_lane(lane: Any, shares: Array) -> Array:
    """Points (x, y, z) at shares of a lane's length. SUMO's length need not be that of the shape."""
    corner_shares, corners = _corners(lane)
    return np.column_stack([np.interp(shares, corner_shares, axis) for axis in corners.T])


def _corners(lane: Any) -> tuple[Array, Array]:
    """The points of a lane's shape, after how far along it each lies, from 0 to 1."""
    corners = np.array(lane.getShape3D() or [lane.getEdge().getFromNode().getCoord3D()], dtype=float)
    along_m = np.append(0.0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    return along_m / max(along_m[-1], 1e-9), corners
