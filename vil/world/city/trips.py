"""What each trip of a city costs, counted in one way whoever drives."""

import contextlib
import functools
import itertools
import random
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from vil.core.energy import kinetic_kj
from vil.core.powertrain import CarType
from vil.kinematics import Array
from vil.readers.sumo.lanes import STEEPEST
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.readers.sumo.simulator import STEP_S, STEPS_PER_S
from vil.world.city.build import DEVICES_THAT_DRIVE, OUR_CAR
from vil.world.city.double import Double

TripEnd = Literal["arrived", "teleported", "unfinished", "never entered"]
_HALTED_MPS, _FASTEST_MPS = 0.1, 50.0


@dataclass(frozen=True)
class Trip:
    """Times are on SUMO's clock.

    Road that a trip has not driven is charged at the whole run's mean energy and time for a metre, standing
    included. So a trip that is cut short is no saving.
    """

    name: str
    """SUMO's id of the vehicle."""
    vehicle_class: str
    equipped: bool
    due_s: float
    entered_s: float | None
    arrived_s: float | None
    end: TripEnd
    """`teleported` also stands for one that SUMO took off the road."""
    energy_kj: float
    """Modelled: the battery's, less the kinetic energy gained. The wait to enter counts, at rest."""
    travel_time_s: float
    """From `due_s` on."""
    distance_m: float
    undriven_m: float
    red_crossings: int = 0
    collisions: int = 0
    junction_overlaps: int = 0
    """These three are counted only while an agent drives."""
    failure: str | None = None
    """How its agent failed. SUMO's driver then drove on, as it does after a collision or a time-out."""
    incident: str | None = None
    """The collision or the time-out, in words."""


@dataclass(frozen=True)
class EdgeUse:
    """The sums over all trips on one edge, with the junction at its end and the wait to enter on it."""

    energy_kj: float
    time_s: float
    trips: int
    shape: tuple[tuple[float, float], ...]
    """Points (x, y) in the network's metres."""


class Pick(NamedTuple):
    """Which trips count, and which of them are the fleet's."""

    from_s: float
    until_s: float
    share: float
    seed: int
    car_type: CarType

    def takes(self, name: str) -> bool:
        """A car's lot rests on its name and the seed alone. So a larger share includes a smaller one."""
        return random.Random(f"fleet {self.seed} {name}").random() < self.share


class Departure(NamedTuple):
    name: str
    edges: tuple[str, ...]
    start_m: float
    """Along the first edge."""
    speed_mps: float


@dataclass
class _Underway:
    trip: Trip
    """Its sums leave out the road that it has not driven."""
    edges: tuple[str, ...]
    route_m: float = 0.0
    speeds_mps: list[float] = field(default_factory=list)
    """One for each step. It is negative while SUMO has the vehicle off the road."""
    places: list[tuple[str, float]] = field(default_factory=list)
    """The edge and its slope in degrees, once a second."""
    was_teleported: bool = False


class TripLog:
    """It runs in SUMO's process. Call `sample` before each step, and `step` after it."""

    def __init__(self, sumo: Any, pick: Pick) -> None:
        self._sumo, self._vehicle, self._pick = sumo, sumo.vehicle, pick
        self._met = {OUR_CAR}
        self._waiting: dict[str, _Underway] = {}
        self._driving: dict[str, _Underway] = {}
        self._ended: list[Trip] = []
        self._by_edge: defaultdict[str, Array] = defaultdict(lambda: np.zeros(3))
        """Energy, time and trips."""

    @property
    def under_way(self) -> int:
        return len(self._driving) + len(self._waiting.keys() & self._sumo.simulation.getPendingVehicles())

    def sample(self, doubles: Mapping[str, Double]) -> None:
        """A controlled car counts with its true speed."""
        vehicle = self._vehicle
        for name, car in self._driving.items():
            if len(car.speeds_mps) % STEPS_PER_S == 0:
                edge = vehicle.getRoadID(name)
                if edge[:1] in ("", ":"):  # Off the road, or in a junction.
                    edge = car.places[-1][0] if car.places else car.edges[0]
                car.places.append((edge, vehicle.getSlope(name)))
            car.speeds_mps.append(doubles[name].true_mps if name in doubles else vehicle.getSpeed(name))

    def step(self) -> list[Departure]:
        """Returns the equipped cars that have just departed."""
        simulation, departures = self._sumo.simulation, []
        departed = simulation.getDepartedIDList()
        for name in (*simulation.getPendingVehicles(), *departed):
            if name not in self._met:
                self._meet(name)
        for name in filter(self._waiting.__contains__, departed):
            if (departure := self._enter(name)) is not None:
                departures.append(departure)
        for name in filter(self._driving.__contains__, simulation.getStartingTeleportIDList()):
            self._driving[name].was_teleported = True
            if speeds_mps := self._driving[name].speeds_mps:
                speeds_mps[-1] = -1.0  # It may be back on the road already, at any speed.
        for name in filter(self._driving.__contains__, simulation.getArrivedIDList()):
            car = self._driving.pop(name)
            self._end(car, "teleported" if car.was_teleported or self._is_cut_short(car) else "arrived", True)
        return [x for x in departures if not self._driving[x.name].was_teleported]  # As after a crash on entry.

    def totals(self) -> tuple[list[Trip], dict[str, EdgeUse]]:
        """Ends the count."""
        for car in self._driving.values():
            self._end(car, "unfinished")
        for car in self._waiting.values():
            car.route_m = self._planned_m(car.edges)
            self._end(car, "never entered")
        driven_m = max(sum(trip.distance_m for trip in self._ended), 1.0)
        kj_per_m = max(sum(trip.energy_kj for trip in self._ended), 0.0) / driven_m
        s_per_m = sum(trip.travel_time_s for trip in self._ended) / driven_m
        trips = [
            replace(
                trip,
                energy_kj=trip.energy_kj + kj_per_m * trip.undriven_m,
                travel_time_s=trip.travel_time_s + s_per_m * trip.undriven_m,
            )
            for trip in sorted(self._ended, key=lambda trip: (trip.due_s, trip.name))
        ]
        edges = {
            edge: EdgeUse(float(kj), float(time_s), int(count), tuple(self._sumo.lane.getShape(f"{edge}_0")))
            for edge, (kj, time_s, count) in self._by_edge.items()
        }
        return trips, edges

    def _step_began_s(self) -> float:
        """SUMO dates a departure and an arrival so."""
        return round(float(self._sumo.simulation.getTime()) - STEP_S, 3)

    def _meet(self, name: str) -> None:
        self._met.add(name)
        vehicle, pick = self._vehicle, self._pick
        departed_s = vehicle.getDeparture(name)
        since_s = departed_s if departed_s >= 0 else self._sumo.simulation.getTime()
        if pick.from_s <= (due_s := round(since_s - vehicle.getDepartDelay(name), 3)) < pick.until_s:
            kind = vehicle.getVehicleClass(name)
            equipped = kind == VEHICLE_CLASS and pick.takes(name) and self._is_free(name)
            trip = Trip(name, kind, equipped, due_s, None, None, "never entered", 0.0, 0.0, 0.0, 0.0)
            self._waiting[name] = _Underway(trip, vehicle.getRoute(name))

    def _is_free(self, name: str) -> bool:
        """A car is left to SUMO if a device drives it, or if it has stops to make, since a mission has none."""
        devices = (self._vehicle.getParameter(name, f"has.{device}.device") for device in DEVICES_THAT_DRIVE)
        return not self._vehicle.getStops(name) and "true" not in devices

    def _enter(self, name: str) -> Departure | None:
        vehicle = self._vehicle
        self._driving[name] = car = self._waiting.pop(name)
        car.trip = replace(car.trip, entered_s=self._step_began_s())
        car.edges = vehicle.getRoute(name)[vehicle.getRouteIndex(name) :]
        start_m = max(vehicle.getLanePosition(name), 0.0)
        car.route_m = self._length_m(car.edges) - start_m
        return Departure(name, car.edges, start_m, vehicle.getSpeed(name)) if car.trip.equipped else None

    def _end(self, car: _Underway, end: TripEnd, has_arrived: bool = False) -> None:
        trip, kind, now_s = car.trip, self._pick.car_type, self._step_began_s()
        waited_s = (now_s if trip.entered_s is None else trip.entered_s) - trip.due_s
        self._by_edge[car.edges[0]] += (waited_s * kind.aux_w / 1e3, waited_s, 0)
        edges, degrees = zip(*car.places or [(car.edges[0], 0.0)], strict=True)
        steps_kj, steps_m = _costs(kind, np.array(car.speeds_mps), np.array(degrees))
        step_edges = np.repeat(edges, STEPS_PER_S)[: len(steps_kj)]
        for edge in set(edges):
            here = step_edges == edge
            self._by_edge[edge] += (steps_kj[here].sum(), here.sum() * STEP_S, 1)
        self._ended.append(
            replace(
                trip,
                arrived_s=now_s if has_arrived else None,
                end=end,
                energy_kj=float(steps_kj.sum()) + waited_s * kind.aux_w / 1e3,
                travel_time_s=round(now_s - trip.due_s, 3),
                distance_m=float(steps_m.sum()),
                undriven_m=0.0 if end == "arrived" else max(car.route_m - float(steps_m.sum()), 0.0),
            )
        )

    def _is_cut_short(self, car: _Underway) -> bool:
        """SUMO reports a vehicle that it removes, as from a jam, as if it had arrived."""
        if not car.places or car.places[-1][0] not in car.edges[:-1]:
            return False
        onward = car.edges[len(car.edges) - car.edges[::-1].index(car.places[-1][0]) :]
        return car.speeds_mps[-1] < _HALTED_MPS or self._length_m(onward[:-1]) > _FASTEST_MPS

    def _planned_m(self, edges: tuple[str, ...]) -> float:
        """SUMO finds a trip's route only as it enters."""
        with contextlib.suppress(self._sumo.TraCIException):
            if len(edges) == 2:
                edges = self._sumo.simulation.findRoute(*edges).edges or edges
        return self._length_m(edges)

    def _length_m(self, edges: tuple[str, ...]) -> float:
        return sum(_leg_m(self._sumo, *pair) for pair in itertools.pairwise((*edges, None)))


@functools.cache  # A process holds one network.
def _leg_m(sumo: Any, edge: str, following: str | None) -> float:
    """From the start of an edge to that of the next. A district's own edges have no length."""
    lanes = [f"{edge}_{i}" for i in range(sumo.edge.getLaneNumber(edge))]
    links = (link for lane in lanes for link in sumo.lane.getLinks(lane))
    across_m = next((link[-1] for link in links if link[0].rpartition("_")[0] == following), 0.0)
    return float(sumo.lane.getLength(lanes[0]) + across_m) if lanes else 0.0


def _costs(car: CarType, speeds_mps: Array, degrees: Array) -> tuple[Array, Array]:
    """The energy and the distance of each step. Off the road a car counts as standing."""
    before_mps, after_mps = speeds_mps, np.append(speeds_mps[1:], speeds_mps[-1:])
    is_on_road = (before_mps >= 0) & (after_mps >= 0)
    before_mps, after_mps = before_mps * is_on_road, after_mps * is_on_road
    mean_mps, accel_mps2 = (before_mps + after_mps) / 2, (after_mps - before_mps) / STEP_S
    slopes = np.tan(np.radians(degrees)).clip(-STEEPEST, STEEPEST).repeat(STEPS_PER_S)[: len(speeds_mps)]
    gained_kj = kinetic_kj(car.mass_kg, after_mps) - kinetic_kj(car.mass_kg, before_mps)
    return car.power_w(mean_mps, accel_mps2, slopes) * STEP_S / 1e3 - gained_kj, mean_mps * STEP_S
