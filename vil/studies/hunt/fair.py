"""Whether a drive is fair: whether a careful driver, told what agents are told, could pass it.

The rules follow from the car's physics alone. They owe nothing to the safety filter, which is on trial too.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.core.scenario.traffic import StatedCar, queue_rears_m
from vil.core.timing import Schedule
from vil.kinematics import GRAVITY_MPS2, Array
from vil.readers.scenario.cars import first_speed_mps

NOTICING_S = 1.0
"""How long a careful driver takes to react: an agent's default step."""
_SPARE_M = 1.0
_LEAST_MPS2 = 0.25  # What the car must have left to brake with downhill, and to move off with uphill.
_LONGEST_DROPOUT_S = 60.0
_LEAST_LIKED_MPS = 1.0
_LOOK_S = 0.1


@dataclass(frozen=True)
class Stopping:
    """How our car stops on the steepest descent of a road, and how the car ahead may."""

    brake_mps2: float
    late_s: float
    """From an event until the brakes act."""
    their_mps2: float
    gap_error_m: float
    gps_bound_m: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Stopping":
        car, descent = scenario.vehicle, -scenario.road.slope_range(-math.inf, math.inf)[0]
        # At the jerk limit, a push ends first. The ramp from there acts as a step at its middle.
        ramp_s = (car.accel_max_mps2 - car.accel_min_mps2 / 2) / (car.jerk_mps3 or math.inf)
        return cls(
            car.response * (-car.accel_min_mps2 - GRAVITY_MPS2 * descent),
            NOTICING_S + car.delay_s + car.lag_s + ramp_s,
            scenario.stated_traffic.brake_max_mps2,
            scenario.sensor.gap_error_m,
            scenario.gps.bound_m,
        )

    def line_m(self, speed_mps: float, to_mps: float = 0.0) -> float:
        """The road that it takes to be surely at rest before a stop line, or at `to_mps` before a sign."""
        if speed_mps <= to_mps:
            return 0.0
        braking_m = (speed_mps**2 - to_mps**2) / (2 * self.brake_mps2)
        return speed_mps * self.late_s + braking_m + 2 * self.gps_bound_m + _SPARE_M

    def gap_m(self, speed_mps: float, ahead_mps: float = 0.0) -> float:
        """The gap in which it surely stays clear of a car that brakes as hard as it may."""
        gained_m = self.gained_m(np.array([speed_mps]), np.array([ahead_mps]))
        return float(gained_m[0]) + 2 * self.gap_error_m + _SPARE_M

    def gained_m(self, speed_mps: Array, ahead_mps: Array) -> Array:
        """The most that it gains on that car: by the time both stand, or else as their speeds meet."""
        ours, theirs, late_s = self.brake_mps2, self.their_mps2, self.late_s
        gained_m = speed_mps * late_s + speed_mps**2 / (2 * ours) - ahead_mps**2 / (2 * theirs)
        if ours > theirs:
            closing_mps = np.maximum(speed_mps - ahead_mps + theirs * late_s, 0.0)
            braking_s = closing_mps / (ours - theirs)
            meeting_m = (speed_mps - ahead_mps + theirs * late_s / 2) * late_s + closing_mps * braking_s / 2
            gained_m = np.where(late_s + braking_s < ahead_mps / theirs, meeting_m, gained_m)
        return np.maximum(gained_m, 0.0)


def why_unfair(scenario: Scenario) -> str | None:
    return next(_objections(scenario), None)


def fair_start_mps(scenario: Scenario) -> float:
    """The scenario's starting speed, or as much less as lets the car stop for all that lies ahead."""
    stopping, road = Stopping.of(scenario), scenario.road
    cars = [
        (car.gap_m, first_speed_mps(car, road.top_mps))
        for car in scenario.stated_traffic.cars
        if not car.time_s
    ]
    cars += [(queue_rears_m(light)[-1], 0.0) for light in scenario.lights if light.queue]
    cars += [(scenario.sensor.range_m, 0.0)] * scenario.has_traffic  # One may stand just out of sight.
    lines = [(light.at_m, 0.0) for light in scenario.lights[:1]]
    lines += [(from_m, limit_mps) for from_m, _, limit_mps in road.limits]

    def can_stop(speed_mps: float) -> bool:
        behind_cars = all(stopping.gap_m(speed_mps, ahead_mps) <= gap_m for gap_m, ahead_mps in cars)
        return behind_cars and all(stopping.line_m(speed_mps, to_mps) <= at_m for at_m, to_mps in lines)

    speed_mps = min(scenario.start.speed_mps, road.top_mps)
    while speed_mps > 0 and not can_stop(speed_mps):
        speed_mps = math.ceil(speed_mps) - 1
    return speed_mps


def fair_cut_in_m(scenario: Scenario, car: StatedCar) -> float:
    """The least gap at which a car may cut in. Ours may be at the limit, and too near a light to stop for it.

    It must then drive on over that line, and over any close behind, before it can brake for the other car.
    """
    stopping, top_mps = Stopping.of(scenario), scenario.road.top_mps
    gap_m, near_m = stopping.gap_m(top_mps, first_speed_mps(car, top_mps)), stopping.line_m(top_mps)
    traffic, lights = scenario.stated_traffic, scenario.lights
    # Other traffic may put a cut-in off, and then nobody can tell where our car will be.
    alone = len(traffic.cars) == 1 and not traffic.flow_per_h and not any(light.queue for light in lights)
    if not lights or (alone and car.time_s * top_mps + near_m < lights[0].at_m):
        return gap_m
    spacings_m = (second.at_m - first.at_m for first, second in itertools.pairwise(lights))
    return gap_m + near_m + sum(spacing_m for spacing_m in spacings_m if spacing_m < near_m)


def plan_changes_fairly(scenario: Scenario, light: Light) -> bool:
    """A red may be made longer at any time, unless its end was promised. All else needs notice."""
    schedule, stopping, feed = light.schedule(), Stopping.of(scenario), scenario.feed
    notice_s = feed.latency_s + stopping.late_s + scenario.road.top_mps / stopping.brake_mps2
    for time_s, (old, new) in zip(schedule.changes_s, itertools.pairwise(schedule.timings), strict=True):
        if old.phase(time_s) != new.phase(time_s):
            return False
        if old.phase(time_s) == "red" and scenario.tells(light) != "plan":
            continue
        soon_s = np.arange(time_s, time_s + notice_s, _LOOK_S)
        if feed.dropouts_s or any(new.phase(t) == "red" != old.phase(t) for t in soon_s):
            return False
    return True


def _objections(scenario: Scenario) -> Iterator[str]:
    car, stopping = scenario.vehicle, Stopping.of(scenario)
    climb = scenario.road.slope_range(-math.inf, math.inf)[1]
    accel_mps2 = car.response * (car.accel_max_mps2 - GRAVITY_MPS2 * climb)
    if min(accel_mps2, stopping.brake_mps2) < _LEAST_MPS2:
        yield "the car can hardly move off or stop on the steepest slope"
    if fair_start_mps(scenario) < scenario.start.speed_mps:
        yield "the car starts too fast to stop for what lies ahead"
    if any(
        end_s - start_s > _LONGEST_DROPOUT_S
        for start_s, end_s in scenario.gps.dropouts_s + scenario.feed.dropouts_s
    ):
        yield f"a dropout lasts over {_LONGEST_DROPOUT_S:g} s"
    unsure_m = 2 * (scenario.gps.bound_m + _SPARE_M)  # How far short of a line a careful driver may stand.
    if scenario.lights and max(scenario.feed.range_m or math.inf, scenario.feed.sight_m) < 2 * unsure_m:
        yield "a light cannot be heard or seen from where a car waits for it"
    for light in scenario.lights:
        if light.kind in ("fixed-time", "actuated"):
            crossing_s = stopping.late_s + math.sqrt(2 * unsure_m / accel_mps2)
            yield from (
                f"the light at {light.at_m:g} m {text}" for text in _of_light(scenario, light, crossing_s)
            )
    for other in scenario.stated_traffic.cars:
        if other.time_s and other.gap_m < fair_cut_in_m(scenario, other):
            yield f"the car that cuts in at {other.time_s:g} s leaves too little room"
        if other.liked_mps(scenario.road.top_mps) < _LEAST_LIKED_MPS and other.leaves_s is None:
            yield "a car blocks the road for good"


def _of_light(scenario: Scenario, light: Light, crossing_s: float) -> Iterator[str]:
    (green_s, _), (yellow_s, _), (_, red_s) = light.ranges_s()
    if light.kind == "fixed-time":
        schedule: Schedule = light.schedule()
        green_s = min(timing.green_s for timing in schedule.timings)
        yellow_s = min(timing.yellow_s for timing in schedule.timings)
        if not plan_changes_fairly(scenario, light):
            yield "changes its plan without notice"
    latency_s = scenario.feed.latency_s
    if red_s and green_s + yellow_s < latency_s + crossing_s:
        yield "is open too briefly for a car to cross from rest"
    promised = scenario.tells(light) == "plan" and not scenario.feed.dropouts_s
    if red_s and not promised and yellow_s < latency_s + Stopping.of(scenario).late_s:
        yield "has a yellow too short to react to"
