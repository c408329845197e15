"""Lays a route's lanes end to end, and finds how the ground runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vil.kinematics import Array, clipped
from vil.readers.sumo.routing import Leg, inner_lanes, open_connections, open_lanes

_SHORTEST_SLOPE_M = 5.0
"""Heights are stored to the centimetre, so a shorter piece of road has no slope worth the name."""
STEEPEST = 0.25
_SAME_SLOPE = 1e-3


@dataclass(frozen=True)
class Piece:
    """An edge of the route, or a lane inside a junction."""

    edge: str
    lanes: tuple[str, ...]
    """Those by which the route is measured: from the lane on which it arrives to the one by which it leaves."""
    usable: tuple[str, ...]
    """All that our car may come to drive on there."""
    from_m: float
    to_m: float
    limit_mps: float
    """The lowest of those."""
    is_restricted: bool
    """Whether that is a limit for cars alone, which the edge's type sets."""


class Junction(NamedTuple):
    connection: Any
    at_m: float
    waits_at_m: float
    """Where a car that gives way waits: at the entry, or at a place inside, as for a turn across traffic."""
    crossing_m: float | None
    """Where it gives way once more, to walkers at the exit."""


def lay_out(
    net: Any, legs: Sequence[Leg], cars_mps: Mapping[str, float], through_junctions: bool
) -> tuple[list[Piece], list[Junction]]:
    """`cars_mps` has the types of edge with a limit of their own for cars. SUMO may skip the junctions."""
    pieces: list[Piece] = []
    junctions = []

    def add(lanes: Sequence[Any], usable: Sequence[Any]) -> float:
        from_m = pieces[-1].to_m if pieces else 0.0
        edge, to_m = lanes[0].getEdge(), round(from_m + float(lanes[-1].getLength()), 3)
        limit_mps = cars_mps.get(edge.getType()) or min(lane.getSpeed() for lane in usable)
        names = _names(lanes), _names(usable)
        pieces.append(Piece(edge.getID(), *names, from_m, to_m, limit_mps, edge.getType() in cars_mps))
        return to_m

    for lanes, onward in legs:
        entry_m = add(lanes, open_lanes(lanes[0].getEdge()))
        if onward is not None:
            ways = open_connections(onward.getFrom(), onward.getTo())
            usable = [lane for way in ways for lane in inner_lanes(net, way)]
            inside = inner_lanes(net, onward) if through_junctions else []
            ends_m = [add([lane], usable) for lane in inside]
            waits_at_m = ends_m[0] if len(ends_m) > 1 else entry_m
            has_crossing = bool(inside) and inside[-1].getOutgoing()[0].getState() == "m"
            junctions.append(Junction(onward, entry_m, waits_at_m, ends_m[-1] if has_crossing else None))
    return pieces, junctions


def elevation(net: Any, pieces: Sequence[Piece]) -> list[tuple[float, float]]:
    """Points (at_m, height_m) where the slope changes. A level route has none."""
    points: list[tuple[float, float]] = []
    for piece in pieces:
        shape = np.array(net.getLane(piece.lanes[-1]).getShape3D()).reshape(-1, 3)
        along_m = piece.from_m + _shares(shape) * (piece.to_m - piece.from_m)
        for at_m, height_m in zip(along_m.tolist(), shape[:, 2].tolist(), strict=False):
            if not points or at_m >= points[-1][0] + _SHORTEST_SLOPE_M:
                _extend(points, round(at_m, 2), height_m)
    return points if len({height_m for _, height_m in points}) > 1 else []


def _names(lanes: Sequence[Any]) -> tuple[str, ...]:
    return tuple(lane.getID() for lane in lanes)


def _extend(points: list[tuple[float, float]], at_m: float, height_m: float) -> None:
    """A step in the data, as at a bridge, is spread out. A point on the last slope only lengthens it."""
    if points:
        last_m, last_height_m = points[-1]
        slope = clipped((height_m - last_height_m) / (at_m - last_m), -STEEPEST, STEEPEST)
        height_m = last_height_m + slope * (at_m - last_m)
        if len(points) > 1:
            before_m, before_height_m = points[-2]
            if abs(slope - (last_height_m - before_height_m) / (last_m - before_m)) < _SAME_SLOPE:
                points.pop()
    points.append((at_m, round(height_m, 3)))


def _shares(shape: Array) -> Array:
    """How far along a line each of its points lies, from 0 to 1."""
    along_m = np.append(0.0, np.linalg.norm(np.diff(shape, axis=0), axis=1).cumsum())
    return np.asarray(along_m / max(along_m[-1], 1e-9))
