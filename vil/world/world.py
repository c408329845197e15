"""The lights and the traffic on one car's road. `sensors` has what the car makes of them."""

from vil.core.cars import OtherCar
from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.world.city.our_car import OurStreet
from vil.world.city.street import StreetTraffic
from vil.world.drivers import StatedTraffic
from vil.world.lights import light_sources
from vil.world.traffic import Traffic


class World:
    """Made once a drive, moved on with `step`, and closed. A car that is in a city brings its `street`.

    Attributes:
        lights: The source of each, by position.
        scenario: On a street, with the speed limits and the plans of fixed-time lights that hold in this run.
        reds: What a driver must expect of each light that does not tell its plan.
    """

    def __init__(self, scenario: Scenario, seed: int, street: StreetTraffic | None = None) -> None:
        self.traffic: Traffic | None
        if scenario.street is None:
            self.lights, self.scenario = light_sources(scenario, seed), scenario
            self.traffic = StatedTraffic(scenario, self.lights, seed) if scenario.has_traffic else None
        else:
            self.traffic = street = street or OurStreet(scenario, seed)
            self.lights, self.scenario = street.lights, street.scenario
        self.reds = {
            light.at_m: self.lights[light.at_m].reds(scenario.feed.history_s)
            for light in self.scenario.lights
            if self.scenario.tells(light) != "plan"
        }
        self._live = [source for source in self.lights.values() if source.live]

    def step(self, state: VehicleState) -> None:
        """Move on to the instant of the car's next true state."""
        for source in self._live:
            source.step(state.time_s)
        if self.traffic is not None:
            self.traffic.step(state)

    def lead(self) -> OtherCar | None:
        """The nearest car ahead, however far off."""
        return None if self.traffic is None else self.traffic.lead()

    def close(self) -> None:
        for source in self.lights.values():
            source.close()
        if self.traffic is not None:
            self.traffic.close()
