"""SUMO's city as a run's traffic. It is stepped to keep up with our car, whatever that is."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.cars import OtherCar
from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.errors import InputError, RunAbortedError
from vil.readers.scenario.street import check_departure, config_of
from vil.readers.sumo.layout import read_layout
from vil.readers.sumo.simulator import STEP_S, STEPS_PER_S, Simulator
from vil.world.city import past
from vil.world.city.blockage import Blockage
from vil.world.city.junctions import CrossTraffic, JunctionWatch
from vil.world.city.merging import Merging
from vil.world.city.neighbours import CarsInOurWay, Followers
from vil.world.city.own_car import OWN_CAR, OwnCar, write_type
from vil.world.city.signals import FixedCycle, WatchedSignal, as_fixed_time, green_start_s
from vil.world.city.standoff import Standoff
from vil.world.sources import FixedTime, LightSource
from vil.world.traffic import SHOWN_CARS, Traffic

_WAIT_FOR_ROOM_S = 300.0
_SLOW_MPS = 4.0
"""A trip at this speed is as long as any that is expected."""
_SHORTEST_TRIP_S = 300.0


class City(Traffic):
    """It is warmed up and our car is let in as it is made. The run's clock starts there.

    Attributes:
        lights: The source of each light, by position.
        scenario: The run's, in which each light with a plan is a fixed-time light on the run's clock.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        assert scenario.street is not None
        street, self._config = scenario.street, config_of(scenario.street)
        if self._config.digest != street.digest:
            raise InputError(
                f"{street.sumo}: its files have changed since the scenario was loaded. Load it again."
            )
        self._layout = layout = read_layout(self._config, street.edges)
        check_departure(street.depart_s, layout)
        self._trip_s = max(layout.length_m / _SLOW_MPS, _SHORTEST_TRIP_S)
        picked_s = past.pick_departure_s(layout.demand, self._trip_s, seed)
        self._depart_s = picked_s if street.depart_s is None else street.depart_s
        state = self._simulate_the_past(scenario.feed.history_s, seed)
        self._simulator = Simulator(functools.partial(self._options, scenario, state, seed))
        self._sumo = self._simulator.sumo
        try:
            self._let_in(scenario.start.speed_mps)
            self.lights, self.scenario = self._sources(scenario)
        except self._simulator.errors as error:
            cause = self._simulator.explain(error)
            self.close()
            raise InputError(f"{street.sumo}: SUMO could not start our car: {cause}") from None
        except BaseException:
            self.close()
            raise
        self._watched = [source for source in self.lights.values() if isinstance(source, WatchedSignal)]
        self._in_our_way = CarsInOurWay(self._sumo, layout, self._own_car)
        self._followers = Followers(self._sumo, layout)
        self._cross_traffic = CrossTraffic(self._sumo, layout)
        self._merging = Merging(self._sumo, layout, self._own_car, self._in_our_way)
        self._blockage = Blockage(self._sumo, layout)
        self._standoff = Standoff(self._sumo, self._in_our_way, self._blockage)
        self._junctions = JunctionWatch(self._sumo, layout, self._own_car)
        self._steps, self._beyond_s = 0, 0.0
        self._last = 0.0, 0.0, scenario.start.speed_mps
        self._in_our_way.look(0.0, scenario.start.speed_mps)

    def step(self, state: VehicleState) -> None:
        """A real car's ticks are uneven, so its motion is interpolated to the end of each of SUMO's steps."""
        last_s, last_m, last_mps = self._last
        self._last = time_s, position_m, speed_mps = state[:3]
        while (due_s := (self._steps + 1) / STEPS_PER_S) <= time_s + 1e-6:
            share = min((due_s - last_s) / (time_s - last_s), 1.0)
            try:
                self._step(last_m + share * (position_m - last_m), last_mps + share * (speed_mps - last_mps))
            except self._simulator.errors as error:
                raise RunAbortedError(
                    f"At {due_s:.1f} s SUMO failed: {self._simulator.explain(error)}"
                ) from None
        self._beyond_s = time_s - self._steps / STEPS_PER_S

    def ahead(self, most: int = SHOWN_CARS) -> Sequence[OtherCar]:
        cars = self._in_our_way.nearest(most) if self._simulator.close.alive else []
        if blockers := self._blockage.cars:
            cars = sorted([*cars, *blockers], key=lambda car: car.rear_m)[:most]
        if self._beyond_s < 1e-6:
            return cars
        return [car._replace(rear_m=car.rear_m + car.speed_mps * self._beyond_s) for car in cars]

    def figures(self) -> Mapping[str, Any]:
        losses_s = list(self._followers.losses_s.values())
        delay_s = sum(losses_s) / len(losses_s) if losses_s else None
        return {"depart_s": self._depart_s, "followers": len(losses_s), "follower_delay_s": delay_s}

    def close(self) -> None:
        self._simulator.close()

    def _simulate_the_past(self, history_s: float, seed: int) -> bytes:
        """Returns SUMO's state just before the departure."""
        watched = {line.signal for line in self._layout.signals if line.program.kind != "fixed"}
        state, self._recent = past.warm_up(self._config, watched, self._depart_s, seed)
        self._day = None
        if watched and history_s > self._recent.until_s - self._recent.from_s:
            self._day = past.other_day(self._config, self._layout.demand, watched, self._depart_s)
        return state

    def _options(self, scenario: Scenario, state: bytes, seed: int, scratch: Path) -> dict[str, object]:
        (state_file := scratch / "state.xml.gz").write_bytes(state)
        own_type = write_type(scenario, self._layout, scratch / "own-car.add.xml")
        start = {"begin": self._recent.until_s, "load-state": state_file}
        return past.city_options(self._config, scratch, past.sumo_seed(seed), own_type) | start

    def _let_in(self, speed_mps: float) -> None:
        """Nothing here depends on the agent, so all agents meet the same city at 0 s."""
        clock = self._sumo.simulation.getTime
        while clock() + STEP_S < self._depart_s - 1e-6:
            self._step_city()
        self._own_car = OwnCar(self._sumo, self._layout, speed_mps)
        while not self._own_car.has_departed():
            if clock() > self._depart_s + _WAIT_FOR_ROOM_S:
                too_fast = f", or too fast to stop at start.speed_mps = {speed_mps:g}" if speed_mps else ""
                raise InputError(
                    f"street: from {self._depart_s:g} s on, for {_WAIT_FOR_ROOM_S:g} s, our car would start "
                    f"inside another car on edge '{self._layout.edges[0]}' or too near one{too_fast}. Choose "
                    "another street.depart_s or first edge."
                )
            self._step_city()
        self._depart_s = round(clock(), 3)

    def _sources(self, scenario: Scenario) -> tuple[dict[float, LightSource], Scenario]:
        sources: dict[float, LightSource] = {}
        lights = {light.at_m: light for light in scenario.lights}
        for line in self._layout.signals:
            if line.program.kind != "fixed":
                sources[line.at_m] = WatchedSignal(line, self._recent, self._depart_s, self._other_day())
                continue
            start_s = green_start_s(self._sumo.trafficlight, line, self._depart_s)
            if line.program.has_plan:
                lights[line.at_m] = as_fixed_time(line, start_s)
                sources[line.at_m] = FixedTime(lights[line.at_m])
            else:
                sources[line.at_m] = FixedCycle(line, start_s)
        return sources, scenario.model_copy(update={"lights": tuple(lights.values())})

    def _other_day(self) -> list[past.Observed]:
        """Latest first. The same cars depart on both days, so the time of this run is left out."""
        if (day := self._day) is None:
            return []
        before = day._replace(until_s=min(self._recent.from_s, day.until_s))
        after = day._replace(from_s=self._depart_s + 2 * self._trip_s)
        return [part for part in (before, after) if part.from_s < part.until_s]

    def _step_city(self) -> None:
        self._sumo.simulationStep()
        if self._recent.states:
            time_s, lights = self._sumo.simulation.getTime(), self._sumo.trafficlight
            for name, states in self._recent.states.items():
                past.note_change(lights, name, states, time_s, STEP_S)

    def _step(self, position_m: float, speed_mps: float) -> None:
        self._own_car.aim(position_m, speed_mps)
        self._step_city()
        self._own_car.check(position_m)
        self._steps += 1
        time_s = self._steps / STEPS_PER_S
        for source in self._watched:
            source.reached_s = time_s
        self._in_our_way.look(position_m, speed_mps)
        self._blockage.step(time_s, position_m, speed_mps)
        if self._own_car.on_road:
            self._merging.step(position_m, speed_mps)
            self._cross_traffic.step(time_s, position_m, speed_mps)
            self._standoff.step(time_s, position_m, speed_mps)
            if self._steps % STEPS_PER_S == 0:
                self._followers.look(position_m)
            if self.collision is None and (hit := next(self._hits(position_m), None)) is not None:
                cause, name = hit
                self.collision = (
                    f"{cause} '{name}' at {time_s:.1f} s and {position_m:.1f} m. Our speed was "
                    f"{speed_mps:.1f} m/s, and theirs {self._sumo.vehicle.getSpeed(name):.1f} m/s."
                )

    def _hits(self, position_m: float) -> Iterator[tuple[str, str]]:
        """The collisions that the gap to the car ahead does not show, each as its cause and the other car."""
        touched = self._junctions.touched(position_m)
        hits = (
            self._sumo.simulation.getCollisions() if self._sumo.simulation.getCollidingVehiclesNumber() else ()
        )
        for hit in hits:
            if hit.victim == OWN_CAR and hit.type == "collision":
                yield "Hit from behind by", hit.collider
            elif hit.victim == OWN_CAR:
                yield "Side collision with", hit.collider
            elif hit.collider == OWN_CAR and not self._in_our_way.has_run_into(hit.victim):
                yield "Side collision with", hit.victim
        for name in touched:
            if not self._in_our_way.has_run_into(name):
                yield "Collision in a junction with", name
