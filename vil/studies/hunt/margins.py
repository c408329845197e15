"""By how little a run missed failing, in each of the ways that the search steers towards."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vil.core.scenario.light import Light
from vil.kinematics import Array
from vil.loop.record.runs import Run
from vil.studies.hunt.fair import Stopping

SPEEDING_MPS = 0.5
"""A car that is further over the limit fails."""
_LEAST_TIMED_MPS = 1.0  # Spare road is turned into spare time at no lower speed than this.


class Margin(NamedTuple):
    name: str
    unit: str
    kind: str
    """The failure that lies beyond it."""

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})"


SHORT_OF_RED = Margin("road left before a red", "m", "red")
BRAKING_FOR_RED = Margin("time left to brake for a red", "s", "red")
CLEAR_OF_RED = Margin("yellow left at the line", "s", "red-after-yellow")
BRAKING_FOR_CAR = Margin("time left to brake for an emergency stop ahead", "s", "collision")
UNDER_LIMIT = Margin("speed left before it is speeding", "m/s", "speeding")
MARGINS = (SHORT_OF_RED, BRAKING_FOR_RED, CLEAR_OF_RED, BRAKING_FOR_CAR, UNDER_LIMIT)


class NearMiss(NamedTuple):
    left: float
    """Below 0, the car failed, or was saved only by a green that came or a leader that did not brake."""
    time_s: float
    at_m: float = math.nan
    """The light, if it was at one."""


def near_misses(run: Run) -> dict[Margin, NearMiss]:
    """The nearest of each that came up."""
    found: dict[Margin, list[NearMiss]] = defaultdict(list)
    for light in run.scenario.lights:
        for margin, miss in _at_light(run, light):
            found[margin].append(miss)
    log = run.log
    if "lead_gap_m" in log:
        gap_m, ahead_mps = log["lead_gap_m"], log["lead_speed_mps"]
        stands_m = log["position_m"] + gap_m + ahead_mps**2 / (2 * run.scenario.stated_traffic.brake_max_mps2)
        if (in_the_way := stands_m < run.scenario.length_m).any():  # Beyond the finish it would do no harm.
            left_s = _time_to_brake_s(run, gap_m, ahead_mps)
            found[BRAKING_FOR_CAR].append(_least(left_s[in_the_way], log["time_s"][in_the_way]))
    found[UNDER_LIMIT].append(_least(SPEEDING_MPS - over_limit_mps(run), log["time_s"]))
    return {margin: min(misses) for margin, misses in found.items()}


def over_limit_mps(run: Run) -> Array:
    signs_m, _, limits_mps = np.array(run.scenario.road.stretches).T
    stretch = np.searchsorted(signs_m, run.log["position_m"], side="right") - 1
    over_mps: Array = run.log["speed_mps"] - limits_mps[stretch]
    return over_mps


def _at_light(run: Run, light: Light) -> Iterator[tuple[Margin, NearMiss]]:
    time_s, left_m = run.log["time_s"], light.at_m - run.log["position_m"]
    crossed_s = next((c.time_s for c in run.summary.crossings if c.at_m == light.at_m), math.inf)
    spans = run.lights.spans(light.at_m, 0.0, crossed_s)
    red = np.zeros(len(time_s), bool)
    for from_s, until_s, phase in spans:
        red |= (phase == "red") & (from_s <= time_s) & (time_s < until_s)
    if red.any():
        yield SHORT_OF_RED, _least(left_m[red], time_s[red], light.at_m)
        if run.scenario.tells(light) != "plan":  # A promised green may be relied on.
            left_s = _time_to_brake_s(run, left_m, np.zeros_like(left_m))
            yield BRAKING_FOR_RED, _least(left_s[red], time_s[red], light.at_m)
    if spans and spans[-1][2] == "yellow" and crossed_s < math.inf and light.yellow_s:
        red_s = spans[-1][0] + light.ranges_s()[1][0]
        yield CLEAR_OF_RED, NearMiss(red_s - crossed_s, crossed_s, light.at_m)


def _time_to_brake_s(run: Run, gap_m: Array, ahead_mps: Array) -> Array:
    """How long the car could wait before it must brake for a line, or for a car that brakes from now on.

    It is reckoned kindly, as on level ground, so that a time below 0 shows a real fault.
    """
    car, speed_mps = run.scenario.vehicle, run.log["speed_mps"]
    level = dataclasses.replace(Stopping.of(run.scenario), brake_mps2=-car.accel_min_mps2 * car.response)
    at_once_m, late_m = (
        dataclasses.replace(level, late_s=late_s).gained_m(speed_mps, ahead_mps)
        for late_s in (0.0, car.delay_s + car.lag_s)
    )
    # The more the car is already braking, or is told to, the less its delay and lag still cost.
    accel_mps2 = np.nan_to_num(np.fmin(run.log["accel_cmd_mps2"], run.log["accel_mps2"]))
    braking = np.clip(accel_mps2 / car.accel_min_mps2, 0, 1)
    spare_m = gap_m - braking * at_once_m - (1 - braking) * late_m
    left_s: Array = spare_m / np.maximum(speed_mps, _LEAST_TIMED_MPS)
    return left_s


def _least(values: Array, time_s: Array, at_m: float = math.nan) -> NearMiss:
    row = int(values.argmin())
    return NearMiss(float(values[row]), float(time_s[row]), at_m)
