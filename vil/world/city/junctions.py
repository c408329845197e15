"""Cross traffic, which no agent sees: it is made to give way to our car, and a collision with it is found."""

import math
from typing import Any, NamedTuple

from vil.kinematics import speed_to_stop_within_mps, stopping_distance_m
from vil.readers.sumo.layout import CityRoute, GiveWay
from vil.readers.sumo.simulator import STEP_S
from vil.world.city.own_car import LENGTH_M, OWN_CAR, OwnCar

_NOTICE_S, _NOTICE_M = 7.0, 15.0
"""Cross traffic is held from when our car is so near. Those who can no longer stop are through by then."""
_HELD_WITHIN_M = 120.0
_GENTLE_MPS2, _FIRM_MPS2 = 3.0, 4.5
_SHORT_OF_LINE_M = 1.0
_PATIENCE_S = 10.0
"""If our car stands for longer, it is not about to cross."""
_LOOK_EVERY_S = 0.5
_OWN_DRIVER = -1
_MUST_YIELD = "gsoy"
"""What a signal shows to a link that may go, but not before others."""


class CrossTraffic:
    """Where our car has no right of way, those who have it wait at their line until it has passed."""

    def __init__(self, sumo: Any, layout: CityRoute) -> None:
        self._sumo, self._ahead = sumo, list(layout.give_way)
        self._held: dict[str, tuple[str, float]] = {}
        """Each car's edge into the junction, and that edge's length."""
        self._moved_s = self._looked_s = 0.0

    def step(self, time_s: float, position_m: float, speed_mps: float) -> None:
        while self._ahead and self._ahead[0].to_m + LENGTH_M < position_m:
            del self._ahead[0]
        if speed_mps > 0:
            self._moved_s = time_s
        reach_m = position_m + max(_NOTICE_M, _NOTICE_S * speed_mps)
        near = [place for place in self._ahead if place.from_m < reach_m and self._yields(place, position_m)]
        edges = (
            {edge for place in near for edge in place.before} if time_s < self._moved_s + _PATIENCE_S else set()
        )
        if edges and time_s >= self._looked_s + _LOOK_EVERY_S:
            self._looked_s = time_s
            self._hold_newcomers(edges)
        for name, (edge, length_m) in list(self._held.items()):
            try:
                if edge not in edges or not self._slow(name, edge, length_m):
                    del self._held[name]
                    self._sumo.vehicle.setSpeed(name, _OWN_DRIVER)
            except self._sumo.TraCIException:  # It has arrived.
                self._held.pop(name, None)

    def _yields(self, place: GiveWay, position_m: float) -> bool:
        if place.signal is None or (position_m > place.from_m and self._held):
            return True
        letter = self._sumo.trafficlight.getRedYellowGreenState(place.signal)[place.link]
        return letter in _MUST_YIELD and (letter != "y" or bool(self._held))

    def _hold_newcomers(self, edges: set[str]) -> None:
        vehicle, constants = self._sumo.vehicle, self._sumo.constants
        around = OWN_CAR, constants.CMD_GET_VEHICLE_VARIABLE, 2 * _HELD_WITHIN_M
        vehicle.subscribeContext(*around, [constants.VAR_ROUTE_INDEX])
        found = vehicle.getContextSubscriptionResults(OWN_CAR)
        vehicle.unsubscribeContext(*around)
        for name in sorted(found.keys() - self._held.keys() - {OWN_CAR}):
            route = vehicle.getRoute(name)[vehicle.getRouteIndex(name) :]
            if (edge := next((edge for edge in route if edge in edges), None)) is not None:
                length_m = self._sumo.lane.getLength(f"{edge}_0")
                room_m = vehicle.getDrivingDistance(name, edge, length_m)
                if 0 < room_m < _HELD_WITHIN_M and self._can_stop(name, room_m):
                    self._held[name] = edge, length_m

    def _can_stop(self, name: str, room_m: float) -> bool:
        """One that has only just entered the city has had no notice, so it is taken to have come in slower."""
        vehicle = self._sumo.vehicle
        if stopping_distance_m(vehicle.getSpeed(name), _FIRM_MPS2) < room_m:
            return True
        is_new = self._sumo.simulation.getTime() - vehicle.getDeparture(name) < _LOOK_EVERY_S + 2 * STEP_S
        if is_new:
            vehicle.setPreviousSpeed(
                name, speed_to_stop_within_mps(room_m - _SHORT_OF_LINE_M, _GENTLE_MPS2), 0.0
            )
        return bool(is_new)

    def _slow(self, name: str, edge: str, length_m: float) -> bool:
        """Says whether it is still before its line. Its driver keeps a lower speed of their own accord."""
        room_m = self._sumo.vehicle.getDrivingDistance(name, edge, length_m)
        late_s = self._sumo.vehicle.getActionStepLength(name)  # It acts only so often.
        most_mps = speed_to_stop_within_mps(room_m - _SHORT_OF_LINE_M, _GENTLE_MPS2, late_s)
        self._sumo.vehicle.setSpeed(name, most_mps)
        return bool(room_m >= 0)


class Body(NamedTuple):
    """A vehicle seen from above, as a rectangle."""

    x_m: float
    y_m: float
    east: float
    north: float
    """Its centre, and the direction in which it points."""
    length_m: float
    width_m: float

    @classmethod
    def of(cls, vehicle: Any, name: str) -> "Body":
        """SUMO gives the middle of the front bumper, and a compass heading."""
        (x_m, y_m), heading = vehicle.getPosition(name), math.radians(vehicle.getAngle(name))
        east, north, length_m = math.sin(heading), math.cos(heading), vehicle.getLength(name)
        centre = x_m - east * length_m / 2, y_m - north * length_m / 2
        return cls(*centre, east, north, length_m, vehicle.getWidth(name))

    def overlaps(self, other: "Body") -> bool:
        """Two rectangles are apart if their shadows are, along a side of either."""
        sides = [axis for one in (self, other) for axis in ((one.east, one.north), (one.north, -one.east))]
        return all(
            abs((other.x_m - self.x_m) * x + (other.y_m - self.y_m) * y)
            < self._reach_m(x, y) + other._reach_m(x, y)
            for x, y in sides
        )

    def _reach_m(self, x: float, y: float) -> float:
        along, across = abs(self.east * x + self.north * y), abs(self.north * x - self.east * y)
        return (self.length_m * along + self.width_m * across) / 2


class JunctionWatch:
    """SUMO's own check covers every junction of the city, and would nearly double the cost of a run."""

    def __init__(self, sumo: Any, layout: CityRoute, own_car: OwnCar) -> None:
        self._sumo, self._pieces, self._own_car = sumo, layout.pieces, own_car
        inside = (piece.lanes[0] for piece in layout.pieces if piece.edge.startswith(":"))
        self._foe_lanes = {lane: sumo.lane.getInternalFoes(lane) for lane in inside}
        self._foes: set[str] = set()
        """Those seen on a lane that meets ours while we have been in this junction. Their rear may still be."""

    def touched(self, position_m: float) -> list[str]:
        """The cars on other paths through a junction whose bodies overlap ours."""
        lanes, number = [], self._own_car.piece
        while number >= 0 and self._pieces[number].to_m > position_m - LENGTH_M:
            lanes += self._foe_lanes.get(self._pieces[number].lanes[0], ())
            number -= 1
        if not lanes:
            self._foes.clear()
            return []
        self._foes.update(*map(self._sumo.lane.getLastStepVehicleIDs, lanes))
        self._foes.discard(OWN_CAR)
        if not self._foes:
            return []
        ours = Body.of(self._sumo.vehicle, OWN_CAR)
        return [name for name in sorted(self._foes) if self._overlaps(ours, name)]

    def _overlaps(self, ours: Body, name: str) -> bool:
        try:
            return ours.overlaps(Body.of(self._sumo.vehicle, name))
        except self._sumo.TraCIException:  # It has arrived.
            return False
