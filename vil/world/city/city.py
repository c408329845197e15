"""SUMO's city as it runs, with any number of controlled cars. All of them share one message a step."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from vil.errors import InputError, RunAbortedError
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.simulator import STEP_S
from vil.system.child import CrashError
from vil.world.city.lookout import Aim, Seen
from vil.world.city.process import warmed_city
from vil.world.city.signals import SignalLog
from vil.world.city.simulation import Simulation, Stepped, WarmUp
from vil.world.city.speed_signs import SignLog, with_lowest_limits

Result = TypeVar("Result")


class ControlledCar(Protocol):
    aim: Aim
    """For the next step."""

    def take(self, seen: Seen) -> None:
        """What that step has brought."""


class City:
    """It is warmed up as it is made.

    Attributes:
        cars: The controlled ones, by SUMO's id. One that is taken out goes back to SUMO's driver.
        signals: Those that are watched, by SUMO's id.
        is_open: False after a failure. The city then stands still, while our car stops.
    """

    def __init__(self, warm_up: WarmUp, signs_until_s: float | None) -> None:
        """`signs_until_s` is how far to read the variable speed signs ahead, if there are any."""
        self.cars: dict[str, ControlledCar] = {}
        self._held = contextlib.ExitStack()
        try:
            self._signs = {} if signs_until_s is None else _read_signs(warm_up, signs_until_s)
            self._process = self._held.enter_context(warmed_city(warm_up))
            self._time_s, states = self._process.call(Simulation.now)
        except CrashError as error:
            self.close()
            raise RunAbortedError(f"{warm_up.config.path}: before any car entered, SUMO {error}.") from None
        self.signals = {name: SignalLog(past) for name, past in states.items()}
        self.is_open = True

    def time_s(self) -> float:
        """On SUMO's clock."""
        return self._time_s

    def ask(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call a method of the `Simulation`. Raises its `InputError`, or `CrashError`."""
        self.is_open = False
        try:
            result = self._process.call(method, *arguments)
        except InputError:
            self.is_open = method is not Simulation.step
            raise
        self.is_open = True
        return result

    def step(self) -> Stepped:
        """Once each car has its aim."""
        stepped = self.ask(Simulation.step, {name: car.aim for name, car in self.cars.items()})
        self._time_s = round(self._time_s + STEP_S, 3)
        for name, state in stepped.changes:
            self.signals[name].states.append(state)
        for name, seen in stepped.seen.items():
            self.cars[name].take(seen)
        return stepped

    def with_limits(self, layout: CityRoute) -> CityRoute:
        """For a car that departs now."""
        return with_lowest_limits(layout, self._signs, self.time_s()) if self._signs else layout

    def close(self) -> None:
        self.is_open = False
        self._held.close()


@functools.lru_cache(maxsize=1)
def _read_signs(warm_up: WarmUp, until_s: float) -> SignLog:
    with warmed_city(warm_up) as process:
        return process.call(Simulation.read_signs, until_s)
