"""Finds the lanes by which a car follows a route's edges through a network that `sumolib` has read."""

import difflib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from vil.errors import InputError, abridged

VEHICLE_CLASS = "passenger"
_EASY_CHANGE_M = 100.0
"""A change of lane on an edge of this length costs twice what it does on a very long one."""
_GIVES_WAY = "m=swZ"
"""SUMO's letters for a link without right of way."""
_GIVING_WAY_COST = 0.5
_KEEP_RIGHT_COST = 1e-4


class Leg(NamedTuple):
    """One edge of the route."""

    lanes: tuple[Any, ...]
    """From the lane on which the car arrives to the one by which it leaves."""
    onward: Any
    """The connection to the next edge, or `None` at the end."""


def named_edges(net: Any, names: Sequence[str], key: str) -> list[Any]:
    """Raises `InputError` for an edge that is not there, or that is closed to cars."""
    for name in names:
        if not net.hasEdge(name) or net.getEdge(name).getFunction():
            known = (edge.getID() for edge in net.getEdges(withInternal=False))
            near = difflib.get_close_matches(name, list(known), n=3)
            hint = f"Did you mean {' or '.join(near)}?" if near else "netedit shows each edge's id."
            raise InputError(f"{key}: the network has no edge '{name}'. {hint}")
        if not open_lanes(net.getEdge(name)):
            raise InputError(f"{key}: edge '{name}' has no lane that a car may use. Choose another.")
    return [net.getEdge(name) for name in names]


def fastest_route(net: Any, first: str, last: str) -> list[Any]:
    (start,), (end,) = named_edges(net, [first], "street.from"), named_edges(net, [last], "street.to")
    edges, _ = net.getFastestPath(start, end, vClass=VEHICLE_CLASS)
    if not edges:
        raise InputError(
            f"street: edge '{first}' is not connected to edge '{last}' by any route that a car may take. "
            "An edge runs one way: the other way's id often differs by a minus sign."
        )
    return list(edges)


def choose_lanes(edges: Sequence[Any]) -> list[Leg]:
    """With the fewest changes of lane, made on the longest edges; otherwise with right of way, on the right."""
    best: dict[Any, tuple[float, list[Leg]]] = {lane: (0.0, []) for lane in open_lanes(edges[0])}
    for edge, following in itertools.pairwise(edges):
        reached: dict[Any, tuple[float, list[Leg]]] = {}
        for lane, (so_far, legs) in best.items():
            for leg in _legs(lane, following):
                cost, arrival = so_far + _cost(leg), leg.onward.getToLane()
                if arrival not in reached or cost < reached[arrival][0]:
                    reached[arrival] = cost, [*legs, leg]
        if not reached:
            raise InputError(_not_connected(edge, following))
        best = reached
    lane, (_, legs) = min(best.items(), key=lambda item: item[1][0] + _KEEP_RIGHT_COST * item[0].getIndex())
    return [*legs, Leg((lane,), None)]


def inner_lanes(net: Any, connection: Any) -> list[Any]:
    """The lanes by which a connection leads through its junction."""
    lanes = []
    while via := connection.getViaLaneID():
        lanes.append(net.getLane(via))
        connection = lanes[-1].getOutgoing()[0]
    return lanes


def open_connections(edge: Any, following: Any) -> list[Any]:
    return [
        way
        for way in edge.getOutgoing().get(following, ())
        if all(part.allows(VEHICLE_CLASS) for part in (way.getFromLane(), way, way.getToLane()))
    ]


def open_lanes(edge: Any) -> list[Any]:
    return [lane for lane in edge.getLanes() if lane.allows(VEHICLE_CLASS)]


def _legs(arrival: Any, following: Any) -> Iterator[Leg]:
    edge = arrival.getEdge()
    for connection in open_connections(edge, following):
        first, last = arrival.getIndex(), connection.getFromLane().getIndex()
        way = 1 if last >= first else -1
        lanes = tuple(edge.getLane(i) for i in range(first, last + way, way))
        if all(lane.allows(VEHICLE_CLASS) for lane in lanes):
            yield Leg(lanes, connection)


def _cost(leg: Leg) -> float:
    last = leg.lanes[-1]
    changes = (len(leg.lanes) - 1) * (1 + _EASY_CHANGE_M / max(last.getLength(), 0.1))
    gives_way = leg.onward.getState() in _GIVES_WAY
    return float(changes + _GIVING_WAY_COST * gives_way + _KEEP_RIGHT_COST * last.getIndex())


def _not_connected(edge: Any, following: Any) -> str:
    onward = [other.getID() for other in edge.getAllowedOutgoing(VEHICLE_CLASS) if not other.getFunction()]
    choices = (
        f"From there a car can go on to {abridged(onward, 8)}." if onward else "For a car it is a dead end."
    )
    return (
        f"street.edges: edge '{edge.getID()}' is not connected to edge '{following.getID()}'. {choices} "
        "List every edge in order, or give `from` and `to`."
    )
