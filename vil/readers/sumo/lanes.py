"""Lays a route's lanes end to end, and finds where other lanes overlap them and how the ground runs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vil.kinematics import Array, clipped
from vil.readers.sumo.routing import Leg, through_junction

LONGEST_VEHICLE_M = 25.0
_CLEAR_M = 2.6
"""Two lanes whose centre lines are nearer than this cannot hold a bus and a car side by side."""
_SAMPLE_M = 0.5
_SHORTEST_SLOPE_M = 5.0
"""Heights are stored to the centimetre, so a shorter piece of road has no slope worth the name."""
_STEEPEST = 0.25
_SAME_SLOPE = 1e-3


@dataclass(frozen=True)
class Piece:
    """An edge of the route, or a lane inside a junction."""

    edge: str
    lanes: tuple[str, ...]
    """From the lane on which our car arrives to the one by which it leaves. Mostly there is one."""
    from_m: float
    to_m: float
    limit_mps: float


@dataclass(frozen=True)
class Overlap:
    """A lane whose cars are in our way while any part of them is between `from_m` and `to_m` of the route."""

    lane: str
    start_m: float
    """Where the lane would start, if it were laid along the route."""
    from_m: float
    to_m: float
    piece: int | None = None
    """Its number, if it is one of our own. The others branch off or join inside a junction."""
    joined_m: float = -math.inf
    """Where its cars come into our way from the side. Any part of them before that is in another street."""
    but_from: str | None = None
    """The edge of ours before it, whose cars do not come from the side."""

    @property
    def turns_in(self) -> bool:
        """Whether it is a lane in a junction that leads into ours from the side."""
        return self.piece is None and math.isfinite(self.joined_m)


@dataclass(frozen=True)
class CrossingLane:
    """A lane that runs across our path in a junction, beyond any place where its cars wait for a gap."""

    lane: str
    entry_m: float
    """Where our route enters the junction."""
    at_m: float
    """Where it meets that lane."""
    enters_m: float
    clear_m: float
    """How far along that lane a car's front comes into our way, and its rear is out of it."""


def lay_out(net: Any, legs: Sequence[Leg]) -> tuple[list[Piece], list[Overlap], list[tuple[float, Any]]]:
    """The pieces in order; the overlaps in order; and each connection that is passed, with its position."""
    pieces: list[Piece] = []
    overlaps: list[Overlap] = []
    passed = []

    def add(lanes: Sequence[Any], joined_m: float = -math.inf, but_from: str | None = None) -> float:
        from_m = pieces[-1].to_m if pieces else 0.0
        to_m, names = round(from_m + float(lanes[-1].getLength()), 3), tuple(lane.getID() for lane in lanes)
        overlaps.extend(Overlap(name, from_m, from_m, to_m, len(pieces), joined_m, but_from) for name in names)
        pieces.append(Piece(lanes[0].getEdge().getID(), names, from_m, to_m, min(x.getSpeed() for x in lanes)))
        return to_m

    joined_m, last_edge = -math.inf, None
    for leg in legs:
        entry_m = exit_m = add(leg.lanes, joined_m, last_edge)
        if leg.onward is not None:
            passed.append((entry_m, leg.onward))
            for hop in through_junction(net, leg.onward)[1:]:
                passed.append((exit_m, hop))
                exit_m = add([hop.getFromLane()])
            joining = list(_joining(net, leg.onward, exit_m))
            overlaps += [*_branching(net, leg.onward, entry_m), *joining]
            last_edge = leg.onward.getFrom().getID()
            joined_m = max(min((overlap.from_m for overlap in joining), default=exit_m), entry_m)
    return pieces, sorted(overlaps, key=lambda overlap: overlap.from_m), passed


def crossing_lanes(net: Any, passed: Sequence[tuple[float, Any]]) -> list[CrossingLane]:
    """In the order in which they are met. `passed` is as `lay_out` gives it."""
    found = []
    for entry_m, ours in passed:
        if not ours.getFrom().getFunction() and len(our_path := _path(_inner_lanes(net, ours))):
            for lane in _lanes_across(net, ours):
                apart_m = np.linalg.norm(_path([lane])[:, None] - our_path[None], axis=2)
                if apart_m.min(initial=math.inf) < _SAMPLE_M:
                    theirs, own = np.nonzero(apart_m < _CLEAR_M)
                    at_m = entry_m + _SAMPLE_M * int(own.min())
                    enters_m, clear_m = _SAMPLE_M * int(theirs.min()), _SAMPLE_M * int(theirs.max())
                    found.append(CrossingLane(lane.getID(), entry_m, at_m, enters_m, clear_m))
    return sorted(found, key=lambda crossing: crossing.at_m)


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


def _extend(points: list[tuple[float, float]], at_m: float, height_m: float) -> None:
    """A step in the data, as at a bridge, is spread out. A point on the last slope only lengthens it."""
    if points:
        last_m, last_height_m = points[-1]
        slope = clipped((height_m - last_height_m) / (at_m - last_m), -_STEEPEST, _STEEPEST)
        height_m = last_height_m + slope * (at_m - last_m)
        if len(points) > 1:
            before_m, before_height_m = points[-2]
            if abs(slope - (last_height_m - before_height_m) / (last_m - before_m)) < _SAME_SLOPE:
                points.pop()
    points.append((at_m, round(height_m, 3)))


def _branching(net: Any, ours: Any, entry_m: float) -> Iterator[Overlap]:
    """A car that turns off stays in our way until its rear has left our path."""
    for other in ours.getFromLane().getOutgoing():
        if other is not ours:
            lanes, start_m = _inner_lanes(net, other), entry_m
            parted_m = entry_m + _together_m(_path(_inner_lanes(net, ours)), _path(lanes))
            for lane in lanes:
                yield Overlap(lane.getID(), start_m, entry_m, parted_m)
                start_m += lane.getLength()
            if start_m < parted_m + LONGEST_VEHICLE_M:
                yield Overlap(
                    other.getToLane().getID(),
                    start_m,
                    entry_m,
                    parted_m,
                    None,
                    math.inf,
                    ours.getFrom().getID(),
                )


def _joining(net: Any, ours: Any, exit_m: float) -> Iterator[Overlap]:
    """A car that turns in is in our way from where its path meets ours."""
    arrival = ours.getToLane()
    for other in itertools.chain.from_iterable(arrival.getEdge().getIncoming().values()):
        from_outside = not other.getFrom().getFunction() and other.getFromLane() is not ours.getFromLane()
        if from_outside and other.getToLane() is arrival and (lanes := _inner_lanes(net, other)):
            met_m = exit_m - _together_m(_path(_inner_lanes(net, ours))[::-1], _path(lanes)[::-1])
            start_m = exit_m
            for lane in reversed(lanes):
                if start_m > met_m:
                    yield Overlap(lane.getID(), start_m - lane.getLength(), met_m, exit_m, None, met_m)
                start_m -= lane.getLength()


def _lanes_across(net: Any, ours: Any) -> Iterator[Any]:
    """The last lane of each way through our junction that neither starts nor ends as ours does."""
    for other in ours.getJunction().getConnections():
        apart = other.getFrom() is not ours.getFrom() and other.getToLane() is not ours.getToLane()
        if apart and not other.getFrom().getFunction():
            yield from _inner_lanes(net, other)[-1:]


def _inner_lanes(net: Any, connection: Any) -> list[Any]:
    return [hop.getFromLane() for hop in through_junction(net, connection)[1:]]


def _path(lanes: Sequence[Any]) -> Array:
    """Points (x, y) along some lanes, evenly spaced by SUMO's own measure of their length."""
    parts = [np.empty((0, 2))]
    for lane in lanes:
        if len(shape := np.array(lane.getShape()).reshape(-1, 2)):
            shares = np.arange(0.0, lane.getLength(), _SAMPLE_M) / max(lane.getLength(), _SAMPLE_M)
            parts.append(np.column_stack([np.interp(shares, _shares(shape), axis) for axis in shape.T]))
    return np.concatenate(parts)


def _together_m(ours: Array, theirs: Array) -> float:
    """For how long two paths from one point stay too near each other for two cars."""
    if not len(ours):
        return 0.0
    near = np.linalg.norm(theirs[:, None] - ours[None], axis=2).min(axis=1) < _CLEAR_M
    return _SAMPLE_M * min(int(np.append(near, False).argmin()), len(ours) - 1)


def _shares(shape: Array) -> Array:
    """How far along a line each of its points lies, from 0 to 1."""
    along_m = np.append(0.0, np.linalg.norm(np.diff(shape, axis=0), axis=1).cumsum())
    return np.asarray(along_m / max(along_m[-1], 1e-9))
