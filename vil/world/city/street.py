"""One controlled car's street: the traffic and the lights that it meets on its way through the city."""

from collections.abc import Mapping, Sequence
from typing import Any

from vil.core.cars import OtherCar
from vil.core.scenario import Scenario, Start
from vil.core.vehicle import VehicleState
from vil.errors import RunAbortedError
from vil.readers.scenario.street import speed_limits
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.simulator import STEP_S, STEPS_PER_S
from vil.world.city.build import Build
from vil.world.city.city import City
from vil.world.city.contacts import BEHIND_THE_DOUBLE, IN_A_JUNCTION, WALKER, Contact
from vil.world.city.double import Verdict
from vil.world.city.give_way import RightOfWay
from vil.world.city.lookout import Aim, Look, Seen
from vil.world.city.signals import WatchedSignal, as_fixed_time
from vil.world.city.simulation import Simulation
from vil.world.sources import FixedTime, LightSource
from vil.world.traffic import SHOWN_CARS, Traffic

_MOVING_MPS = 1.0


class StreetTraffic(Traffic):
    """It is made as the car departs, and the car's clock starts there. Its owner steps the city.

    Attributes:
        lights: The source of each light, by position.
        scenario: The drive's, with its speed limits, and each light with a plan as a fixed-time light.
        overlapped: The others that have overlapped the car in a junction without a collision.
        fault: Why the drive cannot go on, though the agent is not to blame.
    """

    def __init__(self, city: City, name: str, scenario: Scenario, layout: CityRoute) -> None:
        self.city, self._name, self._depart_s = city, name, city.time_s()
        layout, self._build = city.with_limits(layout), Build.of(scenario)
        self._car, phases = city.ask(Simulation.take_over, name, layout, self._build, scenario.start.speed_mps)
        self.lights, self.scenario = self._sources(scenario, layout, phases)
        self._right_of_way = RightOfWay(
            layout, self.lights, self._build, scenario.stated_traffic.brake_max_mps2
        )
        self._steps, self._order_step, self._beyond_s, self._counts_followers = 0, 1, 0.0, False
        self.overlapped: set[str] = set()
        self.fault: str | None = None
        city.cars[name] = self

    def start(self, speed_mps: float, *, counts_followers: bool) -> None:
        """Before anything is asked of the traffic."""
        if speed_mps != self.scenario.start.speed_mps:
            self.city.ask(Simulation.slow_the_start, self._name, speed_mps)
            self.scenario = self.scenario.model_copy(update={"start": Start(speed_mps=speed_mps)})
        if counts_followers:
            self.city.ask(Simulation.count_followers, self._name)
        self.aim: Aim = (0.0, speed_mps, None)
        self._position_m, self._counts_followers = 0.0, counts_followers
        self._right_of_way.take(0.0, 0.0, speed_mps, self._car, Look(Verdict(0.0, False, 0.0)))

    @property
    def first_car(self) -> OtherCar | None:
        """The car ahead at the city's last step."""
        return self._car

    def move_to(self, position_m: float, speed_mps: float) -> None:
        """Where the car will be at the end of the city's next step."""
        self._steps += 1
        is_due = self._steps >= self._order_step
        order = self._right_of_way.order(self._steps / STEPS_PER_S, position_m, speed_mps) if is_due else None
        self.aim = position_m, speed_mps, order

    def take(self, seen: Seen) -> None:
        (position_m, speed_mps, _), (self._car, look, contacts) = self.aim, seen
        if look is not None:
            self._right_of_way.take(self._steps / STEPS_PER_S, position_m, speed_mps, self._car, look)
            self._order_step = self._steps + self._right_of_way.steps_to_next_order(position_m, speed_mps)
            if look.is_over_an_untold_limit:
                self.fault = (
                    f"At {position_m:.0f} m a variable sign has lowered the limit. The car came too late for "
                    "its agent to have been told, so the drive cannot be judged. Choose another departure."
                )
        for contact in contacts:
            if not self._is_collision(contact, position_m, speed_mps):
                self.overlapped.add(contact.name)
            elif self.collision is None:
                self.collision = (
                    f"{contact.kind} '{contact.name}' at {self._steps * STEP_S:.1f} s and {position_m:.1f} m. "
                    f"Our speed was {speed_mps:.1f} m/s, and theirs {contact.speed_mps:.1f} m/s."
                )

    def step(self, state: VehicleState) -> None:
        """Once the city has been stepped as far as the state's time allows."""
        self._position_m, self._beyond_s = state.position_m, state.time_s - self._steps / STEPS_PER_S
        if self.fault is not None and self.collision is None and self._name in self.city.cars:
            del self.city.cars[self._name]
            raise RunAbortedError(self.fault)

    def lead(self) -> OtherCar | None:
        car = self._by_now(self._car) if self._car is not None and self._beyond_s > 0 else self._car
        return self._right_of_way.lead(self._position_m, car)

    def ahead(self, most: int = SHOWN_CARS) -> Sequence[OtherCar]:
        cars = self.city.ask(Simulation.cars_ahead, self._name, most) if self.city.is_open else []
        return list(map(self._by_now, cars))

    def figures(self) -> Mapping[str, Any]:
        can_ask = self._counts_followers and self.city.is_open
        losses_s = self.city.ask(Simulation.followers_losses_s, self._name) if can_ask else []
        return {
            "depart_s": self._depart_s,
            "followers": len(losses_s),
            "follower_delay_s": sum(losses_s) / len(losses_s) if losses_s else None,
            "junction_overlaps": len(self.overlapped),
        }

    def close(self) -> None:
        self.city.cars.pop(self._name, None)

    def _by_now(self, car: OtherCar) -> OtherCar:
        return car._replace(rear_m=car.rear_m + car.speed_mps * max(self._beyond_s, 0.0))

    def _sources(
        self, scenario: Scenario, layout: CityRoute, phases: Sequence[tuple[int, float]]
    ) -> tuple[dict[float, LightSource], Scenario]:
        sources: dict[float, LightSource] = {}
        lights = {light.at_m: light for light in scenario.lights}
        for line, (phase, switch_s) in zip(layout.signals, phases, strict=True):
            if line.program.has_plan:
                lights[line.at_m] = as_fixed_time(line, phase, switch_s - self._depart_s)
                sources[line.at_m] = FixedTime(lights[line.at_m])
            else:
                sources[line.at_m] = WatchedSignal(line, self.city.signals[line.signal], self.city.time_s)
        route = scenario.route.model_copy(update=speed_limits(layout.pieces))
        return sources, scenario.model_copy(update={"lights": tuple(lights.values()), "route": route})

    def _is_collision(self, contact: Contact, position_m: float, speed_mps: float) -> bool:
        """A network's lanes lie so close that SUMO's own drivers overlap one who stands in a junction."""
        if contact.kind not in (IN_A_JUNCTION, WALKER):
            return contact.kind != BEHIND_THE_DOUBLE
        if position_m < self._build.length_m:  # It entered with its tail in the junction behind.
            return False
        was_told = self._right_of_way.is_overrunning(self._steps / STEPS_PER_S, position_m, speed_mps)
        is_avoidable = contact.kind == WALKER or contact.speed_mps > _MOVING_MPS or was_told
        return speed_mps > _MOVING_MPS and is_avoidable
