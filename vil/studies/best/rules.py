"""What a plan must obey: the limits of car and road, and the greens in which each line may be crossed."""

import math
from typing import NamedTuple

import numpy as np

from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.kinematics import Array, flat_out
from vil.runfolder.lights import LightRecord
from vil.studies.best.profile import SpeedProfile
from vil.studies.best.terrain import Terrain
from vil.world import pace

# A plan keeps this far inside a green, and stands this far from a line, so that no rounding matters.
_INSIDE_S = 1e-3
CLEAR_M = 1e-3
_LAST_MOMENT_S = 0.5
"""A plan that waits at the finish line keeps clear of it until this long before the green."""

Choice = tuple[tuple[int, int], ...]
"""For each light, the first and the last of its windows that are still in question."""


class Corner(NamedTuple):
    """A corner of a red bar in the time-distance diagram, or a deadline.

    At `time_s` the car is not yet beyond `position_m` (side 1), or has reached it (side -1).
    """

    time_s: float
    position_m: float
    side: int


class GreenWindows(NamedTuple):
    """The car stays behind `near_m` until a window opens, and reaches `far_m` before that one closes."""

    at_m: float
    near_m: float
    far_m: float
    opens_s: Array
    closes_s: Array


class Rules:
    def __init__(self, scenario: Scenario, lights: LightRecord, margin_m: float, aim_s: float) -> None:
        car, road = scenario.vehicle, scenario.road
        self.car = car.car_type
        self.accel_min_mps2 = car.accel_min_mps2 * car.response
        self.accel_max_mps2 = car.accel_max_mps2 * car.response
        self.limit_mps = road.top_mps
        self.start_mps = scenario.start.speed_mps
        speeds = np.linspace(self.limit_mps / 50, self.limit_mps, 50)
        self.cheapest_mps = float(speeds[np.argmin(self.car.power_w(speeds, 0 * speeds) / speeds)])
        # The plan runs on to the last point that it must prove to have passed.
        self.end_m = scenario.length_m + margin_m
        self.latest_s = aim_s
        if pace.final_deadline_s(scenario) is None:  # An aim is no deadline, and needs no margin.
            self.end_m = max([scenario.length_m, *(light.at_m + margin_m for light in scenario.lights)])
            last_mps = road.lowest_limit_mps(scenario.length_m, self.end_m)
            self.latest_s += (self.end_m - scenario.length_m) / max(last_mps, self.start_mps)
        self.lights = [self._windows(light, lights, margin_m) for light in scenario.lights]
        self.terrain = terrain = Terrain(road, car, self.end_m)
        passing_s = terrain.passing_s(self.top_mps(terrain.limit_mps, np.zeros(1)))
        self._at_the_limits_s = np.interp(
            [*(x.at_m for x in self.lights), self.end_m], terrain.edges_m, passing_s
        )
        """When a car that is always at the limit passes each light, and the end."""

    def lost_kj(self, drive: SpeedProfile) -> float:
        return drive.lost_kj(self.car, self.terrain.true_slope, samples=16)

    def top_mps(self, limit_mps: Array, time_s: Array) -> Array:
        """The speeds allowed under limits in the road's order. A fast start may be coasted off."""
        coasting_mps2 = self.car.wheel_force_n(self.limit_mps, 0.0) / self.car.inertia_kg
        slowing_mps2 = min(coasting_mps2, -self.accel_min_mps2)
        main_mps = np.maximum(self.limit_mps, self.start_mps - slowing_mps2 * time_s)
        return np.where(np.minimum.accumulate(limit_mps) < self.limit_mps, limit_mps, main_mps)

    def every_window(self) -> Choice | None:
        return self.narrowed(tuple((0, len(light.opens_s) - 1) for light in self.lights))

    def narrowed(self, choice: Choice) -> Choice | None:
        """Without the windows that even a car at the limits cannot use; `None` if a light has none left."""
        top_mps = max(self.limit_mps, self.start_mps)
        firsts, lasts = [first for first, _ in choice], [last for _, last in choice]
        time_s, legs_s = 0.0, np.diff(self._at_the_limits_s, prepend=0.0).tolist()
        for i, light in enumerate(self.lights):
            from_start_s, _ = flat_out(light.at_m, self.start_mps, top_mps, self.accel_max_mps2)
            time_s = max(time_s + legs_s[i], from_start_s)
            firsts[i] = max(firsts[i], int(light.closes_s.searchsorted(time_s - 1e-6)))
            if firsts[i] > lasts[i]:
                return None
            time_s = max(time_s, light.opens_s[firsts[i]])
        time_s = self.latest_s
        for i, light in reversed(list(enumerate(self.lights))):
            time_s -= legs_s[i + 1]
            lasts[i] = min(lasts[i], int(light.opens_s.searchsorted(time_s + 1e-6)) - 1)
            if firsts[i] > lasts[i]:
                return None
            time_s = min(time_s, light.closes_s[lasts[i]])
        return tuple(zip(firsts, lasts, strict=True))

    def corners(self, choice: Choice) -> list[Corner]:
        """What every drive through these windows obeys. The reds between them are left out."""
        corners = [Corner(self.latest_s, self.end_m, -1)]
        for light, (first, last) in zip(self.lights, choice, strict=True):
            if light.opens_s[first] > 0:
                corners.append(Corner(float(light.opens_s[first]), light.near_m, 1))
            if light.opens_s[first] > _LAST_MOMENT_S and light.near_m == self.end_m:
                corners.append(Corner(float(light.opens_s[first]) - _LAST_MOMENT_S, self.end_m - CLEAR_M, 1))
            corners.append(Corner(float(light.closes_s[last]), light.far_m, -1))
        return corners

    def split(self, choice: Choice, drive: SpeedProfile) -> list[Choice] | None:
        """The choices before and after the red that `drive` runs most deeply; `None` if it runs none."""
        deepest_m, where = 0.0, None
        for i, (light, (first, last)) in enumerate(zip(self.lights, choice, strict=True)):
            if first < last:
                short_m = light.far_m - drive.position_at(light.closes_s[first:last])
                over_m = drive.position_at(light.opens_s[first + 1 : last + 1]) - light.near_m
                depth_m = np.minimum(short_m, over_m)
                if depth_m.max() > deepest_m:
                    deepest_m, where = depth_m.max(), (i, first + int(depth_m.argmax()))
        if where is None:
            return None
        i, red = where
        halves = (choice[i][0], red), (red + 1, choice[i][1])
        narrowed = (self.narrowed((*choice[:i], half, *choice[i + 1 :])) for half in halves)
        return [part for part in narrowed if part is not None]

    def _windows(self, light: Light, lights: LightRecord, margin_m: float) -> GreenWindows:
        deadline_s = min(light.pass_by_s or math.inf, self.latest_s)
        windows = [
            (from_s and from_s + _INSIDE_S, min(until_s - _INSIDE_S, deadline_s))
            for from_s, until_s, phase in lights.spans(light.at_m, 0.0, deadline_s + 1)
            if phase == "green"
        ]
        opens_s, closes_s = np.array([w for w in windows if w[0] <= w[1]]).reshape(-1, 2).T
        # A drive that ends on a line cannot be short of it as the green opens, nor go beyond it.
        clear_m = 0.0 if light.at_m == self.end_m else max(margin_m, CLEAR_M)
        near_m, far_m = max(light.at_m - clear_m, 0.0), min(light.at_m + clear_m, self.end_m)
        return GreenWindows(light.at_m, near_m, far_m, opens_s, closes_s)
