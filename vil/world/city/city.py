"""SUMO's city as a run's traffic. It is stepped to keep up with our car, whatever that is."""

import contextlib
import dataclasses
import functools
import itertools
import math
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from vil.core.cars import OtherCar
from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.errors import InputError, RunAbortedError
from vil.readers.scenario.street import check_departure, config_of, speed_limits
from vil.readers.sumo.layout import CityRoute, read_layout
from vil.readers.sumo.simulator import STEP_S, STEPS_PER_S
from vil.system.child import CrashError
from vil.world.city.build import Build
from vil.world.city.contacts import IN_A_JUNCTION, WALKER, Contact
from vil.world.city.double import Rules, Verdict
from vil.world.city.give_way import RightOfWay
from vil.world.city.process import warmed_city
from vil.world.city.signals import SignalState, WatchedSignal, as_fixed_time
from vil.world.city.simulation import Seen, Simulation, WarmUp
from vil.world.sources import FixedTime, LightSource
from vil.world.traffic import SHOWN_CARS, Traffic

Result = TypeVar("Result")
_SLOW_MPS, _SHORTEST_TRIP_S = 4.0, 300.0
"""A trip at this speed is as long as any that is expected."""
_FILLING_S, _FIRST_HOUR_S = 300.0, 3600.0
_MOVING_MPS = 1.0
_GREEN_SOON_S = 5.0
_IN_SIGHT_M = 150.0


class City(Traffic):
    """It is warmed up and our car is let in as it is made. The run's clock starts there.

    Attributes:
        lights: The source of each light, by position.
        scenario: The run's, with its speed limits, and each light with a plan as a fixed-time light.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        layout, warm_up = prepare(scenario, seed)
        with contextlib.ExitStack() as held:
            try:
                if layout.limits_vary:
                    layout = _with_lowest_limits(layout, warm_up, scenario.start.speed_mps)
                self._process = held.enter_context(warmed_city(warm_up))
                self._car = self._process.call(Simulation.enter, layout, scenario.start.speed_mps)
            except CrashError as error:
                raise RunAbortedError(f"{warm_up.config.path}: before our car entered, SUMO {error}.") from None
            self._steps = 0
            self._depart_s = round(self.ask(Simulation.time_s), 3)
            self.lights, self.scenario = self._sources(scenario, layout)
            self._held = held.pop_all()
        self._watched = [source for source in self.lights.values() if isinstance(source, WatchedSignal)]
        self._ahead, self._red_m = list(self.lights.items()), 0.0
        self._right_of_way = RightOfWay(layout, warm_up.build, scenario.stated_traffic.brake_max_mps2)
        unproved = Seen(self._car, Verdict(0.0, False, 0.0), math.inf, [], [])
        self._right_of_way.step(0.0, 0.0, scenario.start.speed_mps, unproved, 0.0, False, Rules.ALL)
        self._last, self._beyond_s = (0.0, 0.0, scenario.start.speed_mps), 0.0
        self._overlapped: set[str] = set()

    def ask(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call a method of the `Simulation`. After a failure the city stands still, while the car stops."""
        self._is_open = False
        try:
            result = self._process.call(method, *arguments)
        except CrashError as error:
            raise RunAbortedError(f"At {self._steps * STEP_S:.1f} s SUMO {error}.") from None
        self._is_open = True
        return result

    def step(self, state: VehicleState) -> None:
        """A real car's ticks are uneven, so its motion is interpolated to the end of each of SUMO's steps."""
        last_s, last_m, last_mps = self._last
        self._last = time_s, position_m, speed_mps = state[:3]
        while self._is_open and (due_s := (self._steps + 1) / STEPS_PER_S) <= time_s + 1e-6:
            share = min((due_s - last_s) / (time_s - last_s), 1.0)
            self._step(due_s, last_m + share * (position_m - last_m), last_mps + share * (speed_mps - last_mps))
        self._beyond_s = max(time_s - self._steps / STEPS_PER_S, 0.0)

    def lead(self) -> OtherCar | None:
        return self._right_of_way.lead(self._last[1], None if self._car is None else self._by_now(self._car))

    def ahead(self, most: int = SHOWN_CARS) -> Sequence[OtherCar]:
        return [self._by_now(car) for car in self.ask(Simulation.cars_ahead, most)] if self._is_open else []

    def figures(self) -> Mapping[str, Any]:
        losses_s = self.ask(Simulation.followers_losses_s) if self._is_open else []
        return {
            "depart_s": self._depart_s,
            "followers": len(losses_s),
            "follower_delay_s": sum(losses_s) / len(losses_s) if losses_s else None,
            "junction_overlaps": len(self._overlapped),
        }

    def close(self) -> None:
        self._is_open = False
        self._held.close()

    def _by_now(self, car: OtherCar) -> OtherCar:
        return car._replace(rear_m=car.rear_m + car.speed_mps * self._beyond_s) if self._beyond_s else car

    def _sources(self, scenario: Scenario, layout: CityRoute) -> tuple[dict[float, LightSource], Scenario]:
        self._states: dict[str, list[SignalState]] = {}
        sources: dict[float, LightSource] = {}
        lights = {light.at_m: light for light in scenario.lights}
        for line in layout.signals:
            phase, switch_s, states = self.ask(Simulation.signal, line)
            if line.program.has_plan:
                lights[line.at_m] = as_fixed_time(line, phase, switch_s - self._depart_s)
                sources[line.at_m] = FixedTime(lights[line.at_m])
            else:
                states = self._states.setdefault(line.signal, states)
                sources[line.at_m] = WatchedSignal(line, states, self._depart_s)
        route = scenario.route.model_copy(update=speed_limits(layout.pieces))
        return sources, scenario.model_copy(update={"lights": tuple(lights.values()), "route": route})

    def _step(self, time_s: float, position_m: float, speed_mps: float) -> None:
        while self._ahead and self._ahead[0][0] < position_m:
            del self._ahead[0]
        rules = self._right_of_way.rules(position_m, speed_mps, self._red_m)
        if rules is Rules.ALL and self._may_pass_the_light(time_s - STEP_S, position_m, speed_mps):
            rules = Rules.LOOKING
        seen = self.ask(Simulation.step, position_m, speed_mps, rules, self._right_of_way.is_waiting)
        self._car, self._steps = seen.car_ahead, self._steps + 1
        for name, state in seen.changes:
            self._states[name].append(state)
        for source in self._watched:
            source.reached_s = time_s
        self._red_m, phase = self._first_not_green(time_s, position_m)
        self._right_of_way.step(time_s, position_m, speed_mps, seen, self._red_m, phase == "red", rules)
        for contact in seen.contacts:
            if not self._is_collision(contact, position_m, speed_mps):
                self._overlapped.add(contact.name)
            elif self.collision is None:
                self.collision = (
                    f"{contact.kind} '{contact.name}' at {time_s:.1f} s and {position_m:.1f} m. Our speed was "
                    f"{speed_mps:.1f} m/s, and theirs {contact.speed_mps:.1f} m/s."
                )

    def _may_pass_the_light(self, time_s: float, position_m: float, speed_mps: float) -> bool:
        """An agent may go on at a yellow, or time its arrival for the green. SUMO's driver never would."""
        if not self._ahead or speed_mps == 0:
            return False
        at_m, light = self._ahead[0]
        if at_m > position_m + _GREEN_SOON_S * max(speed_mps, _MOVING_MPS):
            return False
        told = light.tells(time_s)[0]
        ends_soon = (told.max_end_s or math.inf) < time_s + _GREEN_SOON_S
        return told.phase == "yellow" or (told.phase == "red" and ends_soon)

    def _first_not_green(self, time_s: float, position_m: float) -> tuple[float, str]:
        """That light's place and colour during the last step, if there is one in sight."""
        for at_m, light in itertools.takewhile(lambda ahead: ahead[0] < position_m + _IN_SIGHT_M, self._ahead):
            phase, _ = light.shows(time_s if isinstance(light, WatchedSignal) else time_s - STEP_S)
            if phase != "green":
                return at_m, phase
        return math.inf, "green"

    def _is_collision(self, contact: Contact, position_m: float, speed_mps: float) -> bool:
        """A network's lanes lie so close that SUMO's own drivers overlap one who stands in a junction."""
        if contact.kind not in (IN_A_JUNCTION, WALKER):
            return True
        if position_m < self.scenario.car_type.length_m:  # It entered with its tail in the junction behind.
            return False
        was_told = self._right_of_way.is_overrunning(position_m, speed_mps)
        is_avoidable = contact.kind == WALKER or contact.speed_mps > _MOVING_MPS or was_told
        return speed_mps > _MOVING_MPS and is_avoidable


def prepare(scenario: Scenario, seed: int) -> tuple[CityRoute, WarmUp]:
    assert scenario.street is not None
    street, config = scenario.street, config_of(scenario.street)
    if config.digest != street.digest:
        raise InputError(f"{street.sumo}: its files have changed since the scenario was loaded. Load it again.")
    layout = read_layout(config, street.edges)
    check_departure(street.depart_s, layout)
    depart_s = street.depart_s
    if depart_s is None:
        depart_s = _picked_departure_s(layout, seed, _FIRST_HOUR_S if street.warm_up_s is None else math.inf)
    begin_s = config.begin_s
    if street.warm_up_s is not None:
        begin_s = max(begin_s, math.floor(depart_s - street.warm_up_s))
    watched = sorted({line.signal for line in layout.signals if not line.program.has_plan})
    return layout, WarmUp(config, config.digest, seed, begin_s, depart_s, tuple(watched), Build.of(scenario))


def _trip_s(layout: CityRoute) -> float:
    return max(layout.length_m / _SLOW_MPS, _SHORTEST_TRIP_S)


def _picked_departure_s(layout: CityRoute, seed: int, within_s: float) -> float:
    """A whole second once the roads have filled, with time for the trip, as far as the demand lasts."""
    demand = layout.demand
    third_s = max(demand.until_s - demand.from_s, 0.0) / 3
    first_s = demand.from_s + min(_FILLING_S, third_s)
    last_s = min(demand.until_s - min(_trip_s(layout), third_s), demand.from_s + within_s)
    picked_s = round(random.Random(f"departure {seed}").uniform(first_s, max(last_s, first_s)))
    return min(max(picked_s, demand.earliest_s), demand.latest_s)


@functools.lru_cache(maxsize=1)
def _with_lowest_limits(layout: CityRoute, warm_up: WarmUp, speed_mps: float) -> CityRoute:
    """Agents are told the limits beforehand, so a copy of the city runs ahead to see what its signs show."""
    with warmed_city(warm_up) as process:
        limits_mps = process.call(Simulation.lowest_limits_mps, layout, speed_mps, 2 * _trip_s(layout))
    pieces = (dataclasses.replace(x, limit_mps=mps) for x, mps in zip(layout.pieces, limits_mps, strict=True))
    return dataclasses.replace(layout, pieces=tuple(pieces))
