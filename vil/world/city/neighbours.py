"""The cars ahead of a controlled one on its own lanes, and the time lost by those behind.

SUMO's own `getLeader` also names cars that cross a junction, even beyond a red light, so the lanes are read.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from vil.core.cars import OtherCar
from vil.world.city.double import MIN_GAP_M, Double
from vil.world.city.track import Lane

_FOLLOWS_WITHIN_M = 100.0


class Occupants(dict[str, tuple[str, ...]]):
    """The vehicles on each lane, from its start on. SUMO is asked once for all cars, so clear it each step."""

    def __init__(self, sumo: Any) -> None:
        self._listed = sumo.lane.getLastStepVehicleIDs

    def __missing__(self, lane: str) -> tuple[str, ...]:
        self[lane] = self._listed(lane)
        return self[lane]


class CarsAhead:
    """A controlled car is seen as it truly is, and not as its double."""

    def __init__(self, sumo: Any, double: Double, occupants: Occupants, doubles: Mapping[str, Double]) -> None:
        self._vehicle, self._double, self._occupants, self._doubles = sumo.vehicle, double, occupants, doubles
        self._has_sublanes = float(sumo.simulation.getOption("lateral-resolution")) > 0
        self._known: dict[str, tuple[int, float]] = {}
        """Each car's number and length."""
        self._nearest = ""
        self._joined_m: dict[str, float] = {}

    def nearest(self) -> OtherCar | None:
        """After each step. A car that turns off stays ahead while SUMO has our car follow it."""
        name, car = next(self._on_path(), ("", None))
        if self._nearest != name and self._nearest:
            leader, gap_m = self._vehicle.getLeader(self._double.name) or ("", 0.0)
            if leader == self._nearest and gap_m > 0:
                name, car = leader, self._car(leader, self._double.position_m + MIN_GAP_M + gap_m)
        self._nearest = name
        return car

    def is_behind_a_parked_one(self) -> bool:
        return bool(self._nearest and self._vehicle.isStopped(self._nearest))

    def several(self, most: int) -> list[OtherCar]:
        return [car for _, car in itertools.islice(self._on_path(), most)]

    def _on_path(self) -> Iterator[tuple[str, OtherCar]]:
        own = self._double.name
        for lane in self._double.track.path if self._double.on_path else ():
            names = self._occupants[lane.name]
            for name in names[names.index(own) + 1 :] if own in names else names:
                if not (self._has_sublanes and self._is_beside(name)):
                    yield name, self._car(name, self._rear_m(name, lane))

    def _car(self, name: str, rear_m: float) -> OtherCar:
        number, length_m = self._known[name]
        double = self._doubles.get(name)
        return OtherCar(
            number, rear_m, self._vehicle.getSpeed(name) if double is None else double.true_mps, length_m
        )

    def _rear_m(self, name: str, lane: Lane) -> float:
        """Of the part of a car that is on our path. One that turns in has its rear in another street."""
        if name not in self._known:
            self._known[name] = len(self._known), self._vehicle.getLength(name)
            self._joined_m[name] = self._joins_at_m(name, lane)
        rear_m = sumos_m = lane.at_m(self._vehicle.getLanePosition(name)) - self._known[name][1]
        if (double := self._doubles.get(name)) is not None:
            rear_m += double.true_m - double.position_m
        if name != self._nearest and rear_m < (position_m := self._double.position_m) + MIN_GAP_M:
            # It has merged from beside us, or SUMO has found room for a double that is ahead of its car.
            joined_m = sumos_m if sumos_m > position_m else max(sumos_m, lane.from_m)
            self._joined_m[name] = max(self._joined_m[name], joined_m)
        return max(rear_m, self._joined_m[name])

    def _joins_at_m(self, name: str, lane: Lane) -> float:
        """Where its route has joined ours."""
        theirs = self._vehicle.getRoute(name)[: self._vehicle.getRouteIndex(name)]
        for leg, edge in zip(range(lane.leg, 0, -1), reversed(theirs), strict=False):
            if edge != self._double.track.legs[leg - 1].edge:
                return self._double.track.legs[leg].from_m
        return -math.inf

    def _is_beside(self, name: str) -> bool:
        vehicle, own = self._vehicle, self._double.name
        apart_m = abs(vehicle.getLateralLanePosition(name) - vehicle.getLateralLanePosition(own))
        return bool(apart_m > (vehicle.getWidth(name) + vehicle.getWidth(own)) / 2)


class Followers:
    """A follower is a car that comes within 100 m behind ours, on the lanes that ours has driven.

    Its loss is SUMO's `timeLoss`, the time lost by driving below the speed that its driver wants. It counts
    from then until the car leaves the route or our run ends, so a wait at a red counts too.
    """

    def __init__(self, sumo: Any, double: Double) -> None:
        self._sumo, self._double, self._edges = sumo, double, set(double.track.layout.edges)
        self._first_loss_s: dict[str, float] = {}
        """Of those that are still on the route."""
        self.losses_s: dict[str, float] = {}

    def look(self) -> None:
        vehicle, position_m = self._sumo.vehicle, self._double.position_m
        for name, first_s in list(self._first_loss_s.items()):
            try:
                self.losses_s[name], edge = vehicle.getTimeLoss(name) - first_s, vehicle.getRoadID(name)
            except self._sumo.TraCIException:  # It has arrived.
                edge = ""
            if edge not in self._edges and not edge.startswith(":"):
                del self._first_loss_s[name]
        from_m = position_m - _FOLLOWS_WITHIN_M
        for lane in (self._double.track.path[0], *reversed(self._double.track.trail)):
            for name in self._sumo.lane.getLastStepVehicleIDs(lane.name):
                new = name != self._double.name and name not in self.losses_s
                if new and from_m <= lane.at_m(vehicle.getLanePosition(name)) < position_m:
                    self._first_loss_s[name], self.losses_s[name] = vehicle.getTimeLoss(name), 0.0
            if lane.from_m < from_m:
                break
