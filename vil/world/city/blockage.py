"""Cars that are stuck across our path in a junction. The sensor takes each for a car that stands ahead."""

from typing import Any, NamedTuple

from vil.core.cars import OtherCar
from vil.kinematics import stopping_distance_m
from vil.readers.sumo.lanes import CrossingLane
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.programs import colour
from vil.world.city.own_car import OWN_CAR

_STUCK_MPS, _PULLING_AWAY_MPS2 = 2.5, 0.5
_SEEN_WITHIN_M = 120.0
_LOOK_EVERY_S = 0.5


class _Blocker(NamedTuple):
    car: OtherCar
    crossing: CrossingLane
    clear_m: float
    """What its odometer will read once its rear has left our path."""


class Blockage:
    """Cross traffic that flows is never shown, nor is any while our light is red.

    Nor is one that gets stuck too late for our car to stop before the junction. To brake then could cost a red.
    """

    def __init__(self, sumo: Any, layout: CityRoute) -> None:
        self._sumo, self._ahead = sumo, list(layout.crossing_lanes)
        self._links = {line.at_m: (line.signal, line.link) for line in layout.signals}
        self._reaction_s, self._brake_mps2 = sumo.vehicle.getTau(OWN_CAR), sumo.vehicle.getDecel(OWN_CAR)
        self._blockers: dict[str, _Blocker] = {}
        self._looked_s, self._found = 0.0, 0

    @property
    def cars(self) -> list[OtherCar]:
        return [blocker.car for blocker in self._blockers.values()]

    @property
    def places_m(self) -> dict[str, float]:
        """Where each meets our path, by its name in SUMO."""
        return {name: blocker.car.rear_m for name, blocker in self._blockers.items()}

    def step(self, time_s: float, position_m: float, speed_mps: float) -> None:
        if self._blockers:
            blocking = ((name, one) for name, one in self._blockers.items() if self._blocks(name, position_m))
            self._blockers = dict(blocking)
        if time_s < self._looked_s + _LOOK_EVERY_S:
            return
        self._looked_s = time_s
        self._ahead = [crossing for crossing in self._ahead if crossing.at_m > position_m]
        rest_m = position_m + stopping_distance_m(speed_mps, self._brake_mps2, self._reaction_s)
        for crossing in self._ahead:
            if crossing.at_m > position_m + _SEEN_WITHIN_M:
                break
            stops_in_time = rest_m < (crossing.entry_m if position_m < crossing.entry_m else crossing.at_m)
            names = self._sumo.lane.getLastStepVehicleIDs(crossing.lane) if stops_in_time else ()
            if names and not self._is_red(crossing, position_m):
                self._look_at(crossing, names)

    def _look_at(self, crossing: CrossingLane, names: tuple[str, ...]) -> None:
        """One that is short of our path counts only in a queue across it. By itself, it is giving way."""
        vehicle, queue_is_across = self._sumo.vehicle, False
        for name in reversed(names):
            front_m = vehicle.getLanePosition(name)
            to_go_m = crossing.clear_m + vehicle.getLength(name) - front_m
            stuck = vehicle.getSpeed(name) < _STUCK_MPS and vehicle.getAcceleration(name) < _PULLING_AWAY_MPS2
            if not stuck or to_go_m <= 0:
                continue
            queue_is_across |= front_m > crossing.enters_m
            if queue_is_across and name not in self._blockers:
                self._found += 1  # The cars in our lanes count upwards from 0.
                car = OtherCar(-self._found, crossing.at_m, 0.0, vehicle.getWidth(name))
                self._blockers[name] = _Blocker(car, crossing, vehicle.getDistance(name) + to_go_m)

    def _blocks(self, name: str, position_m: float) -> bool:
        """If our car drives on all the same, it is for `JunctionWatch` to say whether the two touch."""
        _, crossing, clear_m = self._blockers[name]
        try:
            in_our_path = self._sumo.vehicle.getLaneID(name) and self._sumo.vehicle.getDistance(name) < clear_m
        except self._sumo.TraCIException:  # It has arrived.
            return False
        return bool(in_our_path) and position_m < crossing.at_m and not self._is_red(crossing, position_m)

    def _is_red(self, crossing: CrossingLane, position_m: float) -> bool:
        if position_m > crossing.entry_m or crossing.entry_m not in self._links:
            return False
        signal, link = self._links[crossing.entry_m]
        return colour(self._sumo.trafficlight.getRedYellowGreenState(signal)[link]) == "red"
