"""The lanes of SUMO's that a car's double takes, laid along the route."""

import bisect
import contextlib
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from vil.readers.sumo.lanes import Piece
from vil.readers.sumo.layout import CityRoute
from vil.world.city.ways import way_of, ways_on

_FROM_M = operator.attrgetter("from_m")


class Lane(NamedTuple):
    name: str
    leg: int
    """The number of the route's edge that it belongs to, or that it leaves."""
    from_m: float
    scale: float
    """The route's metres for each of its own. The ways through a junction differ in length."""

    def at_m(self, along_m: float) -> float:
        return self.from_m + self.scale * along_m


class Track:
    """It changes whenever the double changes lane.

    Attributes:
        legs: The route's edges.
        path: The lane that the double is on, and those that follow until it must change lane.
        trail: The lanes that it has left.
        closed_m: Where a road that is closed for now begins.
    """

    def __init__(self, sumo: Any, name: str, layout: CityRoute) -> None:
        self._sumo, self._vehicle, self._name, self.layout = sumo, sumo.vehicle, name, layout
        self.legs = [piece for piece in layout.pieces if not piece.edge.startswith(":")]
        self.path, self.trail, self.closed_m, self._route = list[Lane](), list[Lane](), math.inf, ""

    def queue(self, speed_mps: float) -> None:
        """Have SUMO let our car in, where it and those behind can stop in time."""
        first, name = self.legs[0], self._name
        if name not in self._sumo.route.getIDList():
            self._sumo.route.add(name, [first.edge])
        speed_mps = min(speed_mps, first.limit_mps, *map(self._sumo.lane.getMaxSpeed, first.usable))
        start = {"departLane": "best", "departPos": str(abs(first.from_m)), "departSpeed": str(speed_mps)}
        self._vehicle.add(name, name, name, **start)
        self.set_route(0)

    def piece(self, at_m: float) -> Piece:
        return self.layout.pieces[_index(self.layout.pieces, at_m)]

    def ahead_m(self, from_m: float, room_m: float) -> float:
        """The place on the route that lies so many of SUMO's metres further on."""
        for lane, following in itertools.pairwise(self.path):
            if room_m < (left_m := (following.from_m - from_m) / lane.scale):
                return from_m + room_m * lane.scale
            from_m, room_m = following.from_m, room_m - left_m
        return from_m + room_m

    def keep_route(self) -> None:
        """A rerouter acts on any car."""
        is_whole = self.closed_m == math.inf and self._vehicle.getRouteID(self._name) == self._route
        if not is_whole and not self.path[0].name.startswith(":"):
            self.set_route(self.path[0].leg)
            self.go_on_from(self.path[0])

    def set_route(self, first: int) -> None:
        """As far as the roads are open."""
        for last in reversed(range(first, len(self.legs))):
            with contextlib.suppress(self._sumo.TraCIException):
                self._vehicle.setRoute(self._name, self.layout.edges[first : last + 1])
                self._route = self._vehicle.getRouteID(self._name)
                self.closed_m = math.inf if last == len(self.legs) - 1 else self.legs[last].to_m
                return

    def turn_onto(self, name: str, furthest_m: float) -> None:
        """Follow the double, unless the lane is none of the route's so far, as the opposite lane is not."""
        names, edge = [lane.name for lane in self.path], name.rpartition("_")[0]
        here = range(self.path[0].leg, _index(self.legs, furthest_m) + 1)
        beside = [lane for lane in self.path if lane.name.rpartition("_")[0] == edge]
        beside += [Lane(name, leg, self.legs[leg].from_m, 1.0) for leg in here if self.legs[leg].edge == edge]
        if name in names:
            self.trail += self.path[: names.index(name)]
            self.go_on_from(self.path[names.index(name)])
        elif beside:  # It has changed lane, which it may do inside a junction too.
            self.trail.append(self.path[0])
            self.go_on_from(beside[0]._replace(name=name))

    def go_on_from(self, lane: Lane) -> None:
        self.path = list(self._lanes_from(lane))

    def lane_at(self, at_m: float) -> Lane:
        """One that the double has taken or means to take, or else that by which the route is measured."""
        piece, leg = self.piece(at_m), _index(self.legs, at_m)
        lanes = [lane for lane in (*self.trail[-3:], *self.path) if lane.leg == leg and lane.from_m <= at_m]
        fits = lanes and at_m <= lanes[-1].at_m(self._sumo.lane.getLength(lanes[-1].name))
        return lanes[-1] if fits else Lane(piece.lanes[-1], leg, piece.from_m, 1.0)

    def point_at(self, at_m: float) -> complex:
        """On the map, as x + iy."""
        lane = self.lane_at(at_m)
        return complex(way_of(self._sumo, lane.name).at((at_m - lane.from_m) / lane.scale))

    def _lanes_from(self, lane: Lane) -> Iterator[Lane]:
        """By the links that its driver means to take. SUMO lists those beyond a change of lane too."""
        yield lane
        links = iter(self._vehicle.getNextLinks(self._name))
        for leg in range(lane.leg, len(self.legs) - 1):
            ways = ways_on(self._sumo, lane.name)
            if lane.name.startswith(":"):
                way, entry_m = next(iter(ways)), lane.at_m(self._sumo.lane.getLength(lane.name))
            elif (link := next(links, None)) is None or (way := (link[0], link[4])) not in ways:
                return
            else:
                entry_m = self.legs[leg].to_m
            exit_m = self.legs[leg + 1].from_m
            scale = max(exit_m - entry_m, 0.0) / (sum(ways[way].values()) or 1.0) or 1.0
            for name, length_m in ways[way].items():
                yield Lane(name, leg, entry_m, scale)
                entry_m += scale * length_m
            yield (lane := Lane(way[0], leg + 1, exit_m, 1.0))


def _index(pieces: Sequence[Piece], at_m: float) -> int:
    return max(bisect.bisect_right(pieces, at_m, key=_FROM_M) - 1, 0)
