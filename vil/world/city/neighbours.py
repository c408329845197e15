"""The cars ahead of ours on its own lanes, and the time lost by those behind.

SUMO's own `getLeader` also names cars that cross a junction, even beyond a red light, so it is not used.
"""

import bisect
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from vil.core.cars import OtherCar
from vil.kinematics import stopping_distance_m
from vil.readers.sumo.lanes import LONGEST_VEHICLE_M, Overlap
from vil.readers.sumo.layout import CityRoute
from vil.world.city.own_car import OWN_CAR, OwnCar

_FOLLOWS_WITHIN_M = 100.0
_LEAST_ROOM_M, _REACTION_S, _BRAKING_MPS2 = 2.0, 1.0, 3.0
_BESIDE_M = 0.5


def room_to_fall_in_m(closing_mps: float) -> float:
    """The gap from which our car can slow down behind one in another lane."""
    return _LEAST_ROOM_M + stopping_distance_m(max(closing_mps, 0.0), _BRAKING_MPS2, _REACTION_S)


class _Seen(NamedTuple):
    rear_m: float
    name: str
    speed_mps: float
    origin_m: float
    """Where on our route its odometer would have read zero."""
    overlap: Overlap


class CarsInOurWay:
    def __init__(self, sumo: Any, layout: CityRoute, own_car: OwnCar) -> None:
        self._sumo, self._vehicle, self._on_lane = sumo, sumo.vehicle, sumo.lane.getLastStepVehicleIDs
        self._layout, self._own_car = layout, own_car
        self._first = 0
        """The overlaps before this one are behind us."""
        self._seen: dict[str, _Seen] = {}
        self._known: dict[str, tuple[int, float]] = {}
        """Each car's number and length."""
        self._nearest: list[OtherCar] = []
        self._asked = 0
        self._position_m = self._speed_mps = 0.0

    def look(self, position_m: float, speed_mps: float) -> None:
        """After each of SUMO's steps."""
        overlaps, self._position_m, self._speed_mps = self._layout.overlaps, position_m, speed_mps
        while self._first < len(overlaps) and overlaps[self._first].to_m < position_m - 1.0:
            self._first += 1
        self._seen = self._search(1)

    def nearest(self, most: int) -> list[OtherCar]:
        if most > self._asked:
            self._search(most)
        return self._nearest[:most]

    @property
    def turning_in(self) -> dict[str, float]:
        """Those ahead that come from a side street, each with where it meets our path."""
        return {name: car.rear_m for name, car in self._seen.items() if car.overlap.turns_in}

    def is_ahead(self, name: str) -> bool:
        return name in self._seen

    def has_run_into(self, name: str) -> bool:
        return name in self._seen and self._seen[name].rear_m <= self._position_m

    def _search(self, most: int) -> dict[str, _Seen]:
        """The lanes are read in order, until no car on a later one could be among the nearest."""
        found: dict[str, _Seen] = {}
        enough_m = math.inf
        for overlap in itertools.islice(self._layout.overlaps, self._first, None):
            if overlap.from_m > enough_m:
                break
            if names := self._on_lane(overlap.lane):
                found.update((car.name, car) for car in itertools.islice(self._cars_on(overlap, names), most))
                if len(found) >= most:
                    enough_m = sorted(found.values())[most - 1].rear_m + LONGEST_VEHICLE_M
        for name, before in self._seen.items():
            if name not in found and (leaving := self._turning_off(before)) is not None:
                found[name] = leaving
        cars, known = sorted(found.values()), self._known
        self._nearest = [OtherCar(known[c.name][0], c.rear_m, c.speed_mps, known[c.name][1]) for c in cars]
        self._asked = most
        return found

    def _cars_on(self, overlap: Overlap, names: tuple[str, ...]) -> Iterator[_Seen]:
        """SUMO lists a lane's cars from its start on."""
        own, vehicle = self._own_car, self._vehicle
        if overlap.piece is not None and overlap.piece <= own.piece:
            if overlap.piece < own.piece or overlap.lane not in own.lanes:
                return
            names = names[names.index(OWN_CAR) + 1 :] if OWN_CAR in names else names
        for name in names:
            front_m = overlap.start_m + vehicle.getLanePosition(name)
            if front_m > overlap.to_m + LONGEST_VEHICLE_M:
                return
            if name == OWN_CAR or front_m <= self._position_m:
                continue
            if name not in self._known:
                self._known[name] = len(self._known), vehicle.getLength(name)
            rear_m = self._rear_m(name, front_m, overlap)
            if rear_m is not None and self._counts(name, rear_m - self._position_m, overlap):
                yield _Seen(rear_m, name, vehicle.getSpeed(name), front_m - vehicle.getDistance(name), overlap)

    def _rear_m(self, name: str, front_m: float, overlap: Overlap) -> float | None:
        """Of the part of a car that is in our way. One that turns in has its rear in a side street."""
        rear_m = front_m - self._known[name][1]
        if rear_m < min(overlap.joined_m, overlap.to_m) and not self._came_by(name, overlap.but_from):
            rear_m = overlap.joined_m
        if rear_m < overlap.start_m and name in self._seen:  # It may have joined later than the others do.
            rear_m = max(rear_m, self._seen[name].rear_m)
        return rear_m if overlap.from_m <= front_m and rear_m <= overlap.to_m else None

    def _came_by(self, name: str, edge: str | None) -> bool:
        index = self._vehicle.getRouteIndex(name)
        return bool(index > 0 and self._vehicle.getRoute(name)[index - 1] == edge)

    def _counts(self, name: str, gap_m: float, overlap: Overlap) -> bool:
        """A car that turns up beside us is not ahead. In a lane that we have yet to take, we fall in behind."""
        own = self._own_car
        if overlap.piece is not None:
            lanes = own.lanes if overlap.piece == own.piece else self._layout.pieces[overlap.piece].lanes
            if overlap.lane != lanes[0]:
                closing_mps = self._speed_mps - self._vehicle.getSpeed(name)
                return gap_m > (_BESIDE_M if name in self._seen else room_to_fall_in_m(closing_mps))
        # One that is still turning in may only have its nose near our path. `JunctionWatch` judges that.
        return gap_m > 0 or (name in self._seen and not overlap.turns_in)

    def _turning_off(self, before: _Seen) -> _Seen | None:
        """A car whose front has left our lanes, while its rear is still in our way."""
        name, overlap = before.name, before.overlap
        try:
            front_m, lane = before.origin_m + self._vehicle.getDistance(name), self._vehicle.getLaneID(name)
        except self._sumo.TraCIException:  # It has arrived.
            return None
        rear_m = front_m - self._known[name][1]
        teleported, changed_lane = not lane, front_m <= overlap.to_m
        if teleported or changed_lane or not before.rear_m - 1e-6 <= rear_m < overlap.to_m:
            return None
        return before._replace(rear_m=rear_m, speed_mps=self._vehicle.getSpeed(name))


class Followers:
    """A follower is a car that comes within 100 m behind ours, on our lanes.

    Its loss is SUMO's `timeLoss`, the time lost by driving below the speed that its driver wants. It counts
    from then until the car leaves the route or our run ends, so a wait at a red counts too.
    """

    def __init__(self, sumo: Any, layout: CityRoute) -> None:
        self._sumo, self._pieces, self._edges = sumo, layout.pieces, set(layout.edges)
        self._starts_m = [piece.from_m for piece in layout.pieces]
        self._first_loss_s: dict[str, float] = {}
        """Of those that are still on the route."""
        self.losses_s: dict[str, float] = {}

    def look(self, position_m: float) -> None:
        vehicle = self._sumo.vehicle
        for name, first_s in list(self._first_loss_s.items()):
            try:
                self.losses_s[name], edge = vehicle.getTimeLoss(name) - first_s, vehicle.getRoadID(name)
            except self._sumo.TraCIException:  # It has arrived.
                edge = ""
            if edge not in self._edges and not edge.startswith(":"):
                del self._first_loss_s[name]
        from_m = position_m - _FOLLOWS_WITHIN_M
        first, last = (bisect.bisect_right(self._starts_m, at_m) for at_m in (from_m, position_m))
        for piece in self._pieces[max(first - 1, 0) : last]:
            for name in (name for lane in piece.lanes for name in self._sumo.lane.getLastStepVehicleIDs(lane)):
                new = name != OWN_CAR and name not in self.losses_s
                if new and from_m <= piece.from_m + vehicle.getLanePosition(name) < position_m:
                    self._first_loss_s[name], self.losses_s[name] = vehicle.getTimeLoss(name), 0.0
