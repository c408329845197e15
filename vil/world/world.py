"""What all cars share: the lights and the traffic. `sensors` has what one car makes of them."""

from vil.core.cars import CAR_LENGTH_M, OtherCar
from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.errors import InputError
from vil.world.city import City
from vil.world.drivers import StatedTraffic
from vil.world.lights import light_sources
from vil.world.traffic import Traffic


class World:
    """Made once a run, moved on with `step`, and closed.

    The controlled cars drive in one lane, behind the traffic. A car's *place* is the number of controlled
    cars ahead of it. The traffic reacts only to the foremost.

    Attributes:
        lights: The source of each, by position.
        scenario: On a street, with the speed limits and the plans of fixed-time lights that hold in this run.
        reds: What a driver must expect of each light that does not tell its plan.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.traffic: Traffic | None
        if scenario.street is None:
            self.lights, self.scenario = light_sources(scenario, seed), scenario
            self.traffic = StatedTraffic(scenario, self.lights, seed) if scenario.has_traffic else None
        else:
            self.traffic = city = City(scenario, seed)
            self.lights, self.scenario = city.lights, city.scenario
        self.reds = {
            light.at_m: self.lights[light.at_m].reds(scenario.feed.history_s)
            for light in self.scenario.lights
            if self.scenario.tells(light) != "plan"
        }
        self._live = [source for source in self.lights.values() if source.live]
        self._states: tuple[VehicleState, ...] = ()

    def step(self, *states: VehicleState) -> None:
        """Move on to an instant, given the true state of each controlled car then, foremost first."""
        self._states = states
        for source in self._live:
            source.step(states[0].time_s)
        if self.traffic is not None:
            self.traffic.step(states[0])

    def lead(self, place: int = 0) -> OtherCar | None:
        """The nearest car ahead of a controlled one, however far off."""
        if place > 0:
            if self.scenario.street is not None:
                raise InputError(f"{self.scenario.name}: SUMO's city has room for only one controlled car.")
            state = self._states[place - 1]
            return OtherCar(-place, state.position_m - CAR_LENGTH_M, state.speed_mps)
        return None if self.traffic is None else self.traffic.lead()

    def close(self) -> None:
        for source in self.lights.values():
            source.close()
        if self.traffic is not None:
            self.traffic.close()
