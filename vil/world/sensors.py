"""What one car senses of the world: its GPS, its odometer, the lights' feed and its range sensor."""

import bisect
import math
import random

from vil.core.agent import Lead, Observation
from vil.core.cars import OtherCar
from vil.core.scenario import ODOMETER_ERROR
from vil.core.scenario.traffic import Sensor
from vil.core.vehicle import VehicleState
from vil.world.feed import SignalFeed
from vil.world.gps import VirtualGps
from vil.world.mission import mission_in
from vil.world.world import World

_READINGS_PER_S = 10


class Sensors:
    """Those of the car in a world, which they only read. The seed decides their errors."""

    def __init__(self, world: World, seed: int) -> None:
        scenario, self._world = world.scenario, world
        self.mission = mission_in(world)
        self.gps = VirtualGps(scenario.gps, seed)
        self._feed, self._range = SignalFeed(scenario, world.lights), RangeSensor(scenario.sensor, seed)
        self._odometer_origin_m = random.Random(f"odometer {seed}").uniform(1e3, 1e5)
        self._state = VehicleState(0.0, 0.0, scenario.start.speed_mps, 0.0, 0.0, math.nan, math.nan)
        self._lines_m, self._lines_behind = list(world.lights), 0
        self._surely_past_m, self._odometer_m = -math.inf, 0.0

    def step(self, state: VehicleState) -> None:
        """Move on to the car's next true state, once the world has."""
        self._state = state
        if state.time_s >= self.gps.due_s:
            self.gps.take_fix(state.time_s, state.position_m)
            self._drop_lights_behind(self.gps.fix_m)

    def observe(self) -> Observation:
        """What the car knows now."""
        self._drop_lights_behind(None)
        return self._observation(self.gps.fix_m)

    def preview(self) -> Observation:
        """Before the first step: what the car will know if it starts just as the scenario says."""
        return self._observation(self.gps.reading_m(0.0, 0.0))

    def _observation(self, fix_m: float | None) -> Observation:
        time_s, position_m, speed_mps, _, odometer_m = self._state[:5]
        lights = self._feed.signals(time_s, position_m, self._lines_behind)
        lead, fix_age_s = self._range.reading(self._state, self._world.lead()), time_s - self.gps.fix_s
        return Observation(
            time_s, fix_m, speed_mps, self._odometer_origin_m + odometer_m, lights, fix_age_s, lead
        )

    def _drop_lights_behind(self, fresh_fix_m: float | None) -> None:
        """Go by what the agent knows too. Dropping a light at its true crossing would leak the truth."""
        self._surely_past_m += (self._state.odometer_m - self._odometer_m) / (1.0 + ODOMETER_ERROR)
        self._odometer_m = self._state.odometer_m
        if fresh_fix_m is not None:
            self._surely_past_m = max(self._surely_past_m, fresh_fix_m - self.mission.gps_bound_m)
        self._lines_behind = bisect.bisect_left(self._lines_m, self._surely_past_m, lo=self._lines_behind)


class RangeSensor:
    """The error of each reading depends on the seed and the time alone, so every agent meets the same."""

    def __init__(self, sensor: Sensor, seed: int) -> None:
        self._sensor, self._rng = sensor, random.Random(f"sensor {seed}")
        self._readings, self._error_m = 0, 0.0

    def reading(self, state: VehicleState, car: OtherCar | None) -> Lead | None:
        if car is None or (gap_m := car.rear_m - state.position_m) > self._sensor.range_m:
            return None
        while self._readings <= state.time_s * _READINGS_PER_S + 1e-6:
            self._readings += 1
            self._error_m = self._sensor.gap_error_m * self._rng.uniform(-1, 1)
        return Lead(max(gap_m + self._error_m, 0.0), car.speed_mps)
