"""The city's own cars that an agent drives. Each is taken over as SUMO lets it in."""

import random
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.errors import InputError, RunAbortedError
from vil.kinematics import speed_to_stop_within_mps, stopping_distance_m
from vil.readers.scenario.street import config_of, on_layout
from vil.readers.sumo.layout import lay_route
from vil.world.city.build import Build
from vil.world.city.city import City
from vil.world.city.simulation import Simulation
from vil.world.city.street import StreetTraffic
from vil.world.city.trips import Departure, EdgeUse, Pick, Trip

Drive = Generator[VehicleState, None, dict[str, Any]]
"""It yields each state of its car, and goes on once the city has got there. It returns fields of its `Trip`."""
Driver = Callable[[str, StreetTraffic, int], Drive]
"""Makes the drive of the car of this name, on this street and with this seed."""
_STARTING_S, _STARTING_GAP_M = 1.0, 2.0
"""What a flying start leaves an agent, to react and to spare."""


class Fleet:
    """It steps the city. Without a `driver` it only counts the trips.

    Each car has the sections of `like` that describe a car. `kept` is the name of one whose drive is stored.

    Attributes:
        failure: The first of any car's agent, in words.
    """

    def __init__(
        self, city: City, like: Scenario, pick: Pick, driver: Driver | None, kept: str | None = None
    ) -> None:
        assert like.street is not None
        self._city, self._like, self._config = city, like, config_of(like.street)
        self._seed, self._driver, self._kept = pick.seed, driver, kept
        self._drives: dict[str, tuple[StreetTraffic, Drive]] = {}
        self._outcomes: dict[str, dict[str, Any]] = {}
        self.failure: str | None = None
        city.ask(Simulation.count_trips, pick)

    def is_under_way(self) -> bool:
        """Whether any trip that counts has yet to end."""
        return bool(self._drives) or self._city.ask(Simulation.trips_under_way) > 0

    def step(self) -> None:
        """Step the city. Each car then takes in what that has brought, and makes its next move."""
        stepped = self._city.step()
        for name in stepped.lost:
            self._drives[name][0].fault = "SUMO took the car off the road, as it does in a jam."
        if self._driver is not None:
            for departure in stepped.departures:
                self._equip(departure, self._driver)
        for name, (street, drive) in list(self._drives.items()):
            try:
                state = next(drive)
            except StopIteration as ended:
                self._end(name, ended.value)
            else:
                street.move_to(state.position_m, state.speed_mps)

    def totals(self) -> tuple[list[Trip], dict[str, EdgeUse]]:
        """Ends all drives, and the count."""
        self.close()
        trips, edges = self._city.ask(Simulation.counted_trips)
        return [replace(trip, **self._outcomes.get(trip.name, {})) for trip in trips], edges

    def close(self) -> None:
        for name, (street, drive) in list(self._drives.items()):
            street.fault = "The city was stopped before the finish line."
            try:
                drive.throw(RunAbortedError(street.fault))
            except StopIteration as ended:
                self._end(name, ended.value)
            except RunAbortedError:  # An interrupt has ended it already.
                self._end(name, {})

    def _equip(self, departure: Departure, driver: Driver) -> None:
        name, edges, start_m, speed_mps = departure
        try:
            layout = lay_route(self._config, edges).starting_at(start_m)
            scenario = on_layout(self._like, layout, name, self._city.time_s(), speed_mps)
        except InputError as error:
            self._outcomes[name] = {"incident": f"It was left to SUMO's driver. {error}"}
            return
        street = StreetTraffic(self._city, name, scenario, layout)
        street.start(min(speed_mps, _fair_start_mps(street)), counts_followers=name == self._kept)
        seed = random.Random(f"car {self._seed} {name}").getrandbits(31)
        self._drives[name] = street, driver(name, street, seed)

    def _end(self, name: str, outcome: dict[str, Any]) -> None:
        street, _ = self._drives.pop(name)
        street.close()
        self._outcomes[name] = outcome
        if self.failure is None and outcome.get("failure"):
            self.failure = f"The agent of the fleet's car '{name}' failed. {outcome['failure']}"


def _fair_start_mps(street: StreetTraffic) -> float:
    """SUMO's drivers brake sooner and harder than a real car, and may be over the limit as they enter."""
    scenario, build = street.scenario, Build.of(street.scenario)
    assert scenario.street is not None
    late_s, spare_m = build.late_s + _STARTING_S, _STARTING_GAP_M + 2 * scenario.gps.believed_bound_m
    stops_m = [light.at_m for light in scenario.lights] + [at_m for at_m, _ in scenario.street.give_way]
    if (car := street.first_car) is not None:
        stops_m.append(car.rear_m + stopping_distance_m(car.speed_mps, scenario.stated_traffic.brake_max_mps2))
    limits = [(at_m, 0.0) for at_m in stops_m] + [(from_m, mps) for from_m, _, mps in scenario.road.stretches]
    return min(
        max(speed_to_stop_within_mps(at_m - spare_m, build.brake_mps2, late_s, mps), mps)
        for at_m, mps in limits
    )
