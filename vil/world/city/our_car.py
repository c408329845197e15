"""Our car in the city. Its vehicle may be real, so the city is stepped to keep up with it."""

import contextlib
import math
import random
import time
from collections import deque
from collections.abc import Callable

from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.errors import InputError, RunAbortedError
from vil.readers.scenario.street import check_departure, layout_of, unchanged_config
from vil.readers.sumo.layout import CityRoute, signals_without_plan
from vil.readers.sumo.simulator import STEP_S, STEPS_PER_S
from vil.system.child import CrashError
from vil.world.city.build import OUR_CAR, Build
from vil.world.city.city import City
from vil.world.city.fleet import Driver, Fleet
from vil.world.city.simulation import Simulation, WarmUp
from vil.world.city.speed_signs import latest_s
from vil.world.city.street import StreetTraffic
from vil.world.city.trips import Pick

_FIRST_HOUR_S, _WAIT_FOR_ROOM_S = 3600.0, 3600.0
_TIMED_STEPS = 600


class OurStreet(StreetTraffic):
    """The city is warmed up and our car is let in as this is made. `driver` drives any fleet round it.

    Attributes:
        steps_s: With a fleet, how long each step of the city took in the last minute before that.
    """

    def __init__(self, scenario: Scenario, seed: int, driver: Driver | None = None) -> None:
        assert scenario.street is not None
        layout, warm_up = prepare(scenario, seed)
        fleet, depart_s = scenario.street.fleet, departure_s(scenario, layout, seed)
        signs_until_s = depart_s + 2 * latest_s(layout, layout.length_m)
        city = City(warm_up, signs_until_s if layout.limits_vary else None)
        with contextlib.ExitStack() as held:
            held.callback(city.close)
            self._step_city: Callable[[], object] = city.step
            self._fleet, self.steps_s = None, deque[float](maxlen=_TIMED_STEPS)
            try:
                if fleet is not None and driver is not None:
                    pick = Pick(warm_up.depart_s, math.inf, fleet.share, seed, scenario.car_type)
                    self._fleet = held.enter_context(contextlib.closing(Fleet(city, scenario, pick, driver)))
                    self._step_city = self._fleet.step
                self._enter(city, layout, depart_s, scenario.start.speed_mps)
                super().__init__(city, OUR_CAR, scenario, layout)
                self.start(scenario.start.speed_mps, counts_followers=True)
            except CrashError as error:
                raise RunAbortedError(f"{warm_up.config.path}: before our car entered, SUMO {error}.") from None
            self._held = held.pop_all()
        self._last = 0.0, 0.0, scenario.start.speed_mps

    def step(self, state: VehicleState) -> None:
        """A real car's ticks are uneven, so its motion is interpolated to the end of each of SUMO's steps."""
        last_s, last_m, last_mps = self._last
        self._last = time_s, position_m, speed_mps = state[:3]
        while self.city.is_open and (due_s := (self._steps + 1) / STEPS_PER_S) <= time_s + 1e-6:
            share = min((due_s - last_s) / (time_s - last_s), 1.0)
            self.move_to(last_m + share * (position_m - last_m), last_mps + share * (speed_mps - last_mps))
            try:
                self._step_city()
            except CrashError as error:
                raise RunAbortedError(f"At {due_s - STEP_S:.1f} s SUMO {error}.") from None
            except InputError as error:
                raise RunAbortedError(str(error)) from None
        if self._fleet is not None and self._fleet.failure is not None:
            self.fault = self._fleet.failure
        super().step(state)

    def close(self) -> None:
        self._held.close()

    def _enter(self, city: City, layout: CityRoute, depart_s: float, speed_mps: float) -> None:
        while city.time_s() < depart_s - 1.5 * STEP_S:
            began_s = time.perf_counter()
            self._step_city()
            self.steps_s.append(time.perf_counter() - began_s)
        city.ask(Simulation.queue_our_car, layout, speed_mps)
        self._step_city()
        while not city.ask(Simulation.has_our_car_entered):
            if city.time_s() > depart_s + _WAIT_FOR_ROOM_S:
                too_fast = f", or too fast to stop at start.speed_mps = {speed_mps:g}" if speed_mps else ""
                raise InputError(
                    f"street: from {depart_s:g} s on, for {_WAIT_FOR_ROOM_S:g} s, our car would start "
                    f"inside another car on edge '{layout.edges[0]}' or too near one{too_fast}. Choose "
                    "another street.depart_s or first edge."
                )
            self._step_city()


def prepare(scenario: Scenario, seed: int) -> tuple[CityRoute, WarmUp]:
    assert scenario.street is not None
    street, config = scenario.street, unchanged_config(scenario.street)
    layout = layout_of(street)
    check_departure(street.depart_s, layout.demand)
    depart_s, begin_s = departure_s(scenario, layout, seed), config.begin_s
    if street.warm_up_s is not None:
        begin_s = max(begin_s, math.floor(depart_s - street.warm_up_s))
    watched = tuple(sorted({line.signal for line in layout.signals if not line.program.has_plan}))
    if street.fleet is not None:
        depart_s, watched = max(depart_s - street.fleet.before_s, begin_s), signals_without_plan(config)
    return layout, WarmUp(config, config.digest, seed, begin_s, depart_s, watched, Build.of(scenario))


def departure_s(scenario: Scenario, layout: CityRoute, seed: int) -> float:
    assert scenario.street is not None
    if scenario.street.depart_s is not None:
        return scenario.street.depart_s
    within_s = _FIRST_HOUR_S if scenario.street.warm_up_s is None else math.inf
    return layout.demand.picked_departure_s(random.Random(f"departure {seed}"), layout.length_m, within_s)
