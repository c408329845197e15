"""The traffic that a scenario states: its cars, its queues, and a flow that the seed draws.

All of it is ahead of our car, in one lane, and no driver looks back. So only a car that cuts in, which is
placed by where we are, depends on the agent.
"""

import bisect
import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from vil.core.cars import OtherCar
from vil.core.scenario import Scenario
from vil.core.scenario.traffic import STANDING_GAP_M, StatedCar, can_stop_behind, queue_rears_m
from vil.core.vehicle import VehicleState
from vil.kinematics import stopping_distance_m
from vil.readers.scenario.cars import first_speed_mps, trace_of
from vil.system import digest
from vil.system.files import write_text
from vil.world.driver import REACTION_S, Driver, Lane
from vil.world.sources import Showing
from vil.world.traffic import SHOWN_CARS, Traffic

_ENTRY_M = -60.0  # Where the flow comes onto the road, before the run.
_GONE_M = 400.0  # Beyond the finish, and out of the sensor's range, a car leaves the road.
_SHORTEST_HEADWAY_S = 1.2
_WARM_UP_S = 60.0  # For each light, besides the time that the road takes.
_MOST_OF_THE_FLOW = 60  # Cars further ahead than these hardly matter to ours.
_OUR_HEADWAY_S = 1.5


class StatedTraffic(Traffic):
    def __init__(self, scenario: Scenario, lights: Mapping[float, Showing], seed: int) -> None:
        traffic, self._road = scenario.stated_traffic, scenario.road
        self._lane = Lane(self._road, lights, traffic.brake_max_mps2)
        self._gone_m = scenario.length_m + max(_GONE_M, 2 * scenario.sensor.range_m)
        self._ids = itertools.count()
        self._cars: list[Driver] = []
        """Nearest first."""
        self._coming = sorted((car for car in traffic.cars if car.time_s > 0), key=lambda car: car.time_s)
        self._decided_s = self._due_s = self._now_s = 0.0
        self.patience_s = _patience_s(scenario)
        if traffic.flow_per_h:
            self._fill_road(traffic.flow_per_h, random.Random(f"flow {seed}"))
        self._place(scenario)
        self._decide(0.0)

    def step(self, state: VehicleState) -> None:
        self._now_s = state.time_s
        while self._due_s <= state.time_s + 1e-9:
            self._decide(self._due_s)
        if self._coming and self._coming[0].time_s <= state.time_s + 1e-9:
            self._cut_in(state)

    def ahead(self, most: int = SHOWN_CARS) -> Sequence[OtherCar]:
        span_s = self._now_s - self._decided_s
        return [OtherCar(car.id, *car.after(span_s), car.length_m) for car in self._cars[:most]]

    def _move_to(self, time_s: float) -> None:
        span_s, self._decided_s = time_s - self._decided_s, time_s
        for car in self._cars:
            car.rear_m, car.speed_mps = car.after(span_s)
        self._cars = [car for car in self._cars if car.leaves_s > time_s + 1e-9 and car.rear_m < self._gone_m]

    def _decide(self, time_s: float) -> None:
        """All decide together: on a steady beat, and whenever some car's script needs it."""
        self._move_to(time_s)
        beat_s = (math.floor(time_s / REACTION_S + 1e-6) + 1) * REACTION_S
        self._due_s = min([beat_s, *(car.next_event_s(time_s) for car in self._cars)])
        span_s, leader = self._due_s - time_s, None
        for car in reversed(self._cars):
            car.decide(time_s, span_s, leader, self._lane)
            leader = car

    def _fill_road(self, flow_per_h: float, rng: random.Random) -> None:
        """Let the flow run until 0 s, so that its queues are those that the lights have made."""
        top_mps, lights = self._road.top_mps, len(self._lane.lines_m)
        warm_up_s = (self._gone_m - _ENTRY_M) / top_mps + _WARM_UP_S * lights
        arrivals_s = itertools.takewhile(lambda time_s: time_s > -warm_up_s, _arrivals_s(flow_per_h, rng))
        waiting = [(time_s, self._drawn(rng)) for time_s in itertools.islice(arrivals_s, _MOST_OF_THE_FLOW)]
        self._decided_s = self._due_s = math.floor(waiting[-1][0]) if waiting else 0.0
        while (time_s := self._due_s) < 0:
            self._move_to(time_s)
            if waiting and waiting[-1][0] <= time_s and self._enters(waiting[-1][1]):
                self._cars.insert(0, waiting.pop()[1])
            self._decide(time_s)
        self._move_to(0.0)

    def _drawn(self, rng: random.Random) -> Driver:
        liked_mps = self._road.top_mps * rng.uniform(0.9, 1.0)
        most_mps2, time_gap_s = rng.uniform(1.2, 1.8), rng.uniform(0.9, 1.4)
        return Driver(
            next(self._ids), _ENTRY_M, liked_mps, liked_mps, most_mps2=most_mps2, time_gap_s=time_gap_s
        )

    def _enters(self, car: Driver) -> bool:
        """A car comes on once there is room, and no faster than one that is close ahead."""
        if not self._cars:
            return True
        last = self._cars[0]
        gap_m = last.rear_m - car.rear_m - car.length_m
        if not self._at_ease(gap_m, car.speed_mps, last.speed_mps, car.time_gap_s):
            car.speed_mps = min(car.liked_mps, last.speed_mps)
        return self._at_ease(gap_m, car.speed_mps, last.speed_mps, car.time_gap_s)

    def _at_ease(self, gap_m: float, speed_mps: float, leader_mps: float, headway_s: float) -> bool:
        spare_m = gap_m - STANDING_GAP_M / 2 - speed_mps * headway_s
        return can_stop_behind(spare_m, speed_mps, leader_mps, self._lane.comfort_mps2)

    def _place(self, scenario: Scenario) -> None:
        """The cars that are stated for 0 s. Those of the flow make room for them, and for our own."""
        top_mps = self._road.top_mps
        stated = [self._driver(car, 0.0, 0.0) for car in scenario.stated_traffic.cars if car.time_s == 0]
        clear_m = max(min((car.rear_m for car in stated), default=0.0), _our_room_m(scenario))
        for light in scenario.lights:
            stated += [Driver(next(self._ids), rear_m, 0.0, top_mps) for rear_m in queue_rears_m(light)]

        def fits(car: Driver, other: Driver) -> bool:
            behind, ahead = (car, other) if car.rear_m < other.rear_m else (other, car)
            gap_m = ahead.rear_m - behind.rear_m - behind.length_m
            return self._at_ease(gap_m, behind.speed_mps, ahead.speed_mps, REACTION_S)

        flow = [car for car in self._cars if car.rear_m > clear_m and all(fits(car, other) for other in stated)]
        self._cars = sorted([*stated, *flow], key=lambda car: car.rear_m)

    def _driver(self, car: StatedCar, our_m: float, time_s: float) -> Driver:
        top_mps, rear_m = self._road.top_mps, our_m + car.gap_m
        driver = Driver(
            next(self._ids), rear_m, first_speed_mps(car, top_mps), car.liked_mps(top_mps), car.length_m
        )
        driver.appeared_s, driver.leaves_s = time_s, car.leaves_s or math.inf
        driver.brakes, driver.trace = car.brakes, trace_of(car)
        return driver

    def _cut_in(self, state: VehicleState) -> None:
        """A car takes no notice of ours, but waits until there is room for it among the others."""
        others = self.ahead(len(self._cars))
        for stated in [car for car in self._coming if car.time_s <= state.time_s + 1e-9]:
            car = self._driver(stated, state.position_m, state.time_s)
            place = bisect.bisect([other.rear_m for other in others], car.rear_m)
            row = [
                *others[:place][-1:],
                OtherCar(car.id, car.rear_m, car.speed_mps, car.length_m),
                *others[place:][:1],
            ]
            if all(self._safe(behind, ahead) for behind, ahead in itertools.pairwise(row)):
                self._coming.remove(stated)
                self._move_to(state.time_s)
                bisect.insort(self._cars, car, key=lambda one: one.rear_m)
                self._decide(state.time_s)
                others = self.ahead(len(self._cars))

    def _safe(self, behind: OtherCar, ahead: OtherCar) -> bool:
        spare_m = ahead.rear_m - behind.rear_m - behind.length_m - STANDING_GAP_M / 2
        return can_stop_behind(spare_m, behind.speed_mps, ahead.speed_mps, self._lane.brake_mps2)


def with_traces(scenario: Scenario, folder: Path) -> Scenario:
    """Store each car's trace in `folder`, and give the scenario that plays those copies."""
    if scenario.traffic is None:
        return scenario
    cars = []
    for car in scenario.traffic.cars:
        if (speeds := trace_of(car)) is not None:
            name = (
                f"trace-{digest.of_bytes(speeds.as_csv().encode())[:12]}.csv"  # So it replaces no other file.
            )
            write_text(folder / name, speeds.as_csv())
            car = car.model_copy(update={"trace": name, "time_column": None, "speed_column": None})
        cars.append(car)
    return scenario.model_copy(update={"traffic": scenario.traffic.model_copy(update={"cars": tuple(cars)})})


def _arrivals_s(flow_per_h: float, rng: random.Random) -> Iterator[float]:
    """Back from 0 s, at random but never bumper to bumper."""
    spread_s, time_s = max(3600 / flow_per_h - _SHORTEST_HEADWAY_S, 1e-3), 0.0
    while True:
        time_s -= _SHORTEST_HEADWAY_S + rng.expovariate(1 / spread_s)
        yield time_s


def _our_room_m(scenario: Scenario) -> float:
    """What our car needs at its starting speed to stop in comfort, whatever the flow does."""
    car, speed_mps = scenario.vehicle, scenario.start.speed_mps
    brake_mps2 = -car.accel_min_mps2 * min(car.response, 1.0) / 1.5
    late_s = _OUR_HEADWAY_S + car.lag_s + car.delay_s
    return STANDING_GAP_M + scenario.sensor.gap_error_m + stopping_distance_m(speed_mps, brake_mps2, late_s)


def _patience_s(scenario: Scenario) -> float:
    """Longer than any stand that the scenario states an end for."""
    cars = scenario.stated_traffic.cars
    stands_s = [(car.leaves_s or 0.0) + (car.brakes.wait_s if car.brakes else 0.0) for car in cars]
    stands_s += [speeds.time_s[-1] for car in cars if (speeds := trace_of(car)) is not None]
    reds_s = [sum(longest_s for _, longest_s in light.ranges_s()) for light in scenario.lights]
    return Traffic.patience_s / 2 + max(stands_s, default=0.0) + max(reds_s, default=0.0)
