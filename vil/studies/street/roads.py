"""A network's roads as a graph of closely spaced spots, and the cheapest way past a series of points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.readers.sumo.shapes import along_lane

_SPACING_M = 5.0
_U_TURN_M = 300.0
"""A U-turn costs as much as this much road."""
_AT_THE_END_M = 15.0
"""A route that begins this near the end of an edge begins on the next."""


class Way(NamedTuple):
    """A way through the spots, from its last spot backwards."""

    cost: float
    spot: int
    before: "Way | None"
    point: int | None = None
    """The number of the point that is passed here."""


class Passed(NamedTuple):
    """Where a route passes a point."""

    point: int
    edge: int
    """Its number in the route."""
    offset_m: float


@dataclass(frozen=True)
class Match:
    edges: list[str]
    passed: list[Passed]
    start_m: float
    finish_m: float
    """How far into the first edge it begins, and how far into the last it ends."""


class Roads:
    """The edges that a car may use. A way costs its time at the limit, or else its length."""

    def __init__(self, net: Any, *, by_time: bool) -> None:
        from scipy.sparse import csr_array
        from scipy.spatial import KDTree

        self._edges = [edge for edge in net.getEdges(withInternal=False) if edge.allows(VEHICLE_CLASS)]
        if not self._edges:
            raise InputError("The map has no road that a car may use.")
        shares = [np.linspace(0, 1, math.ceil(edge.getLength() / _SPACING_M) + 1) for edge in self._edges]
        counts = [len(each) for each in shares]
        self._edge_of = np.repeat(np.arange(len(counts)), counts)
        self._offset_m = np.concatenate([s * e.getLength() for e, s in zip(self._edges, shares, strict=True)])
        self.spots: Array = np.concatenate(
            [along_lane(_middle_lane(e), s) for e, s in zip(self._edges, shares, strict=True)]
        )
        self._tree = KDTree(self.spots)
        tails, heads, lengths_m = self._arcs(net, counts)
        limits_mps = np.array([max(_middle_lane(edge).getSpeed(), 0.1) for edge in self._edges])
        costs = lengths_m / limits_mps[self._edge_of[tails]] if by_time else lengths_m
        self._graph = csr_array((costs, (tails, heads)), shape=(len(self.spots),) * 2)

    def distance_m(self, points: Array) -> Array:
        """From each point to the nearest road."""
        return np.asarray(self._tree.query(points)[0])

    def near(self, point: Array, radius_m: float) -> dict[int, float]:
        """The spots within a radius, each with its distance."""
        spots = sorted(self._tree.query_ball_point(point, radius_m))
        return dict(zip(spots, np.linalg.norm(self.spots[spots] - point, axis=1).tolist(), strict=True))

    def extended(
        self, ways: Mapping[int, Way], point: int, fees: Mapping[int, float], reach: float = math.inf
    ) -> dict[int, Way]:
        """The cheapest way to each spot of `fees` that continues one of `ways`: a step of Viterbi's algorithm.

        To pass `point` at a spot costs that spot's fee. Ways that add more than `reach` are not tried.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        if not ways:
            return {}
        # One more node leads to the end of every way at that way's cost, so a single search serves them all.
        base, graph, source = min(way.cost for way in ways.values()) - 1, self._graph, len(self.spots)
        costs = np.append(graph.data, [way.cost - base for way in ways.values()])
        heads = np.append(graph.indices, list(ways)).astype(np.int32)
        joined = csr_array(
            (costs, heads, np.append(graph.indptr, len(costs)).astype(np.int32)), (source + 1,) * 2
        )
        cost_to, previous = dijkstra(joined, indices=source, return_predecessors=True, limit=reach)
        known = {spot: way for spot, way in ways.items() if previous[spot] == source}

        def way_to(spot: int) -> Way:
            new = []
            while spot not in known:
                new.append(spot)
                spot = int(previous[spot])
            for onward in reversed(new):
                known[onward], spot = Way(base + cost_to[onward], onward, known[spot]), onward
            return known[spot]

        reached = (spot for spot in fees if np.isfinite(cost_to[spot]))
        return {spot: Way(base + cost_to[spot] + fees[spot], spot, way_to(spot), point) for spot in reached}

    def match(self, ways: Mapping[int, Way]) -> Match:
        """The cheapest of `ways` as edges, without a first or a last edge that it only touches."""
        steps: list[Way] = []
        way: Way | None = min(ways.values(), key=lambda way: way.cost)
        while way is not None:
            steps.append(way)
            way = way.before
        steps.reverse()
        edges, passed, last_spot = [], [], None
        for step in steps:
            if last_spot is None or (step.spot != last_spot and self._offset_m[step.spot] == 0.0):
                edges.append(self._edges[self._edge_of[step.spot]])
            if step.point is not None:
                passed.append(Passed(step.point, len(edges) - 1, float(self._offset_m[step.spot])))
            last_spot = step.spot
        first, last, start_m, finish_m = 0, len(edges) - 1, passed[0].offset_m, passed[-1].offset_m
        if first < last and _only_touches(edges[first], edges[first].getLength() - start_m):
            first, start_m = first + 1, 0.0
        if first < last and _only_touches(edges[last], finish_m):
            last, finish_m = last - 1, edges[last - 1].getLength()
        kept = [each._replace(edge=each.edge - first) for each in passed if first <= each.edge <= last]
        return Match([edge.getID() for edge in edges[first : last + 1]], kept, start_m, finish_m)

    def _arcs(self, net: Any, counts: list[int]) -> tuple[Any, Any, Array]:
        """Tails, heads and lengths: from each spot to the next on its edge, and through the junctions."""
        along = np.flatnonzero(np.diff(self._edge_of) == 0)
        ends = np.cumsum(counts)
        first_spot = dict(zip(self._edges, ends - counts, strict=True))
        turns = [
            (end - 1, first_spot[onward], _turn_m(net, connections))
            for edge, end in zip(self._edges, ends, strict=True)
            for onward, connections in edge.getAllowedOutgoing(VEHICLE_CLASS).items()
            if onward in first_spot
        ]
        tails, heads, turns_m = np.reshape(turns, (-1, 3)).T
        lengths_m = np.append(np.diff(self._offset_m)[along], turns_m)
        return np.append(along, tails).astype(int), np.append(along + 1, heads).astype(int), lengths_m


def _middle_lane(edge: Any) -> Any:
    lanes = [lane for lane in edge.getLanes() if lane.allows(VEHICLE_CLASS)]
    return lanes[len(lanes) // 2]


def _turn_m(net: Any, connections: list[Any]) -> float:
    inner_lanes, length_m = net.getInternalPath(connections)
    is_u_turn = connections[0].getDirection() in "tT"
    return float((length_m if inner_lanes else 0.1) + _U_TURN_M * is_u_turn)


def _only_touches(edge: Any, driven_m: float) -> bool:
    return bool(driven_m < min(_AT_THE_END_M, edge.getLength() / 2))
