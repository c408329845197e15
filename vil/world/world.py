"""The world that a run drives through, and what an agent is told of it: the mission and the observations."""

import contextlib
import math
import random

from vil.core.agent import Mission, Observation, StopLine
from vil.core.cars import OtherCar
from vil.core.scenario import ODOMETER_ERROR, Scenario
from vil.core.scenario.fields import MAX_TIME_S
from vil.core.vehicle import VehicleState
from vil.world import pace
from vil.world.city import City
from vil.world.drivers import StatedTraffic
from vil.world.feed import SignalFeed, stop_lines
from vil.world.gps import VirtualGps
from vil.world.lights import light_sources
from vil.world.traffic import HeldTime, LeadSensor, Traffic


def mission_for(scenario: Scenario, seed: int = 0) -> Mission:
    with contextlib.closing(World(scenario, seed)) as world:
        return world.mission


class World:
    """Made once a run, moved to each true state of the vehicle with `step`, and closed."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.traffic: Traffic | None
        if scenario.street is None:
            self.lights = light_sources(scenario, seed)
            self.traffic = StatedTraffic(scenario, self.lights, seed) if scenario.has_traffic else None
        else:
            self.traffic = city = City(scenario, seed)
            self.lights, scenario = city.lights, city.scenario
        self.gps = VirtualGps(scenario.gps, seed)
        reds = {
            light.at_m: self.lights[light.at_m].reds(scenario.feed.history_s)
            for light in scenario.lights
            if scenario.tells(light) != "plan"
        }
        self.mission = _mission(scenario, stop_lines(scenario, self.lights), pace.aim_s(scenario, reds))
        self._timeout_s = pace.timeout_s(scenario, reds)
        self._scenario, self._feed = scenario, SignalFeed(scenario, self.lights)
        self._live = [source for source in self.lights.values() if source.live]
        self._state = VehicleState(0.0, 0.0, scenario.start.speed_mps, 0.0, 0.0, math.nan, math.nan)
        self._odometer_origin_m = random.Random(f"odometer {seed}").uniform(1e3, 1e5)
        self._lines_m, self._first_ahead = [*(light.at_m for light in scenario.lights), math.inf], 0
        self._surely_past_m = -math.inf
        self._odometer_m = 0.0
        self.lead: OtherCar | None = None
        """The nearest car ahead, however far off."""
        if self.traffic is not None:
            self._sensor, self._held = LeadSensor(scenario.sensor, seed), HeldTime(self.traffic.patience_s)
            self.lead = next(iter(self.traffic.ahead(1)), None)

    @property
    def timeout_s(self) -> float:
        """When the run is given up. The default moves on for as long as traffic holds the car up."""
        if self.traffic is None or self._scenario.timeout_s is not None:
            return self._timeout_s
        return min(self._timeout_s + self._held.total_s, MAX_TIME_S)

    def step(self, state: VehicleState) -> None:
        self._state = state
        for source in self._live:
            source.step(state.time_s)
        if self.traffic is not None:
            self.traffic.step(state)
            self.lead = next(iter(self.traffic.ahead(1)), None)
            self._held.step(state, self.lead)
        if state.time_s >= self.gps.due_s:
            self.gps.take_fix(state.time_s, state.position_m)
            self._drop_lights_behind(self.gps.fix_m)

    def observe(self) -> Observation:
        """What the car knows now."""
        if self._state.odometer_m != self._odometer_m:
            self._drop_lights_behind(None)
        return self._observation(self.gps.fix_m)

    def preview(self) -> Observation:
        """Before the first step: what the car will know if it starts just as the scenario says."""
        return self._observation(self.gps.reading_m(0.0, 0.0))

    def close(self) -> None:
        for source in self.lights.values():
            source.close()
        if self.traffic is not None:
            self.traffic.close()

    def _observation(self, fix_m: float | None) -> Observation:
        time_s, position_m, speed_mps, _, odometer_m, _, _, _ = self._state
        lights, odometer_m = (
            self._feed.signals(time_s, position_m, self._first_ahead),
            self._odometer_origin_m + odometer_m,
        )
        lead = None if self.lead is None else self._sensor.reading(self._state, self.lead)
        return Observation(time_s, fix_m, speed_mps, odometer_m, lights, time_s - self.gps.fix_s, lead)

    def _drop_lights_behind(self, fresh_fix_m: float | None) -> None:
        """Go by what the agent knows too. Dropping a light at its true crossing would leak the truth."""
        self._surely_past_m += (self._state.odometer_m - self._odometer_m) / (1.0 + ODOMETER_ERROR)
        self._odometer_m = self._state.odometer_m
        if (
            fresh_fix_m is not None
            and (least_m := fresh_fix_m - self.mission.gps_bound_m) > self._surely_past_m
        ):
            self._surely_past_m = least_m
        while self._lines_m[self._first_ahead] < self._surely_past_m:
            self._first_ahead += 1


def _mission(scenario: Scenario, lines: tuple[StopLine, ...], aim_s: float) -> Mission:
    car, feed = scenario.vehicle, scenario.feed
    return Mission(
        length_m=scenario.length_m,
        speed_limit_mps=scenario.road.top_mps,
        stop_lines=lines,
        arrive_by_s=pace.final_deadline_s(scenario),
        aim_s=aim_s,
        gps_bound_m=scenario.gps.believed_bound_m,
        mass_kg=car.mass_kg,
        aux_w=car.aux_w,
        accel_min_mps2=car.accel_min_mps2,
        accel_max_mps2=car.accel_max_mps2,
        lag_s=car.lag_s,
        delay_s=car.delay_s,
        feed_range_m=feed.range_m or math.inf,
        feed_latency_s=feed.latency_s,
        sight_m=feed.sight_m,
        limits=scenario.route.limits,
        elevation=scenario.route.elevation,
        has_traffic=scenario.has_traffic,
        brake_max_mps2=scenario.stated_traffic.brake_max_mps2,
        sensor_range_m=scenario.sensor.range_m,
        gap_error_m=scenario.sensor.gap_error_m,
        jerk_mps3=car.jerk_mps3 or math.inf,
        accept_risk=scenario.safety.accept_risk,
    )
