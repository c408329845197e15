"""What a plan must obey: the limits of car and road, and the greens in which each line may be crossed."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vil.core.road import Road
from vil.core.scenario import Car
from vil.kinematics import Array, flat_out
from vil.studies.best.profile import SpeedProfile
from vil.studies.best.terrain import Terrain

# A plan keeps this far inside a green, and stands this far from a line, so that no rounding matters.
INSIDE_S = 1e-3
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

    @classmethod
    def of(
        cls, at_m: float, greens_s: Iterable[tuple[float, float]], end_m: float, margin_m: float = 0.0
    ) -> "GreenWindows":
        """From the times at which each green begins and ends, in order."""
        windows = [(from_s and from_s + INSIDE_S, until_s - INSIDE_S) for from_s, until_s in greens_s]
        opens_s, closes_s = np.array([w for w in windows if w[0] <= w[1]]).reshape(-1, 2).T
        # A drive that ends on a line cannot be short of it as the green opens, nor go beyond it.
        clear_m = 0.0 if at_m == end_m else max(margin_m, CLEAR_M)
        return cls(at_m, max(at_m - clear_m, 0.0), min(at_m + clear_m, end_m), opens_s, closes_s)


class Finish(NamedTuple):
    at_m: float
    latest_s: float
    soonest_s: float = 0.0
    speed_mps: float | None = None
    """`None` if any will do."""


class Ceiling(NamedTuple):
    """At each of these times, the traffic lets the car be no further than this."""

    time_s: Array
    position_m: Array


EMPTY_ROAD = Ceiling(np.empty(0), np.empty(0))


class Rules:
    def __init__(
        self,
        car: Car,
        road: Road,
        start_mps: float,
        lights: Sequence[GreenWindows],
        finish: Finish,
        ceiling: Ceiling = EMPTY_ROAD,
    ) -> None:
        self.car = car.car_type
        self.accel_min_mps2 = car.accel_min_mps2 * car.response
        self.accel_max_mps2 = car.accel_max_mps2 * car.response
        self.limit_mps = road.top_mps
        self.start_mps = start_mps
        speeds = np.linspace(self.limit_mps / 50, self.limit_mps, 50)
        self.cheapest_mps = float(speeds[np.argmin(self.car.power_w(speeds, 0 * speeds) / speeds)])
        self.lights, self.ceiling = lights, ceiling
        self.end_m, self.latest_s, self.soonest_s, self.final_mps = finish
        self.terrain = terrain = Terrain(road, car, self.end_m)
        passing_s = terrain.passing_s(self.top_mps(terrain.limit_mps, np.zeros(1)))
        self._at_the_limits_s = np.interp([*(x.at_m for x in lights), self.end_m], terrain.edges_m, passing_s)
        """When a car that is always at the limit passes each light, and the end."""
        delays_s = ceiling.time_s - np.interp(ceiling.position_m, terrain.edges_m, passing_s)
        self._held_up_s = [delays_s[ceiling.position_m < x.far_m].max(initial=-math.inf) for x in lights]
        """How much later than that the traffic lets it pass each light."""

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
            time_s = max(time_s + legs_s[i], from_start_s, self._at_the_limits_s[i] + self._held_up_s[i])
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
