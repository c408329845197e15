"""A drive as speeds at given times, with constant acceleration between them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vil.core.energy import kinetic_kj
from vil.core.powertrain import CarType
from vil.kinematics import GRAVITY_MPS2, Array, speed_after_mps


@dataclass(frozen=True)
class SpeedProfile:
    time_s: Array
    speed_mps: Array

    @property
    def end_s(self) -> float:
        return float(self.time_s[-1])

    @functools.cached_property
    def position_m(self) -> Array:
        steps_m = np.diff(self.time_s) * (self.speed_mps[1:] + self.speed_mps[:-1]) / 2
        return np.append(0.0, np.cumsum(steps_m))

    def speed_at(self, time_s: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(time_s, float), self.time_s, self.speed_mps))

    def position_at(self, time_s: ArrayLike) -> Array:
        """Past its end the drive goes on, at 1 m/s or more."""
        times = np.asarray(time_s, float)
        knot = np.maximum(np.searchsorted(self.time_s, times, side="right") - 1, 0)
        mean_mps = (self.speed_mps[knot] + self.speed_at(times)) / 2
        mean_mps = np.where(times > self.end_s, np.maximum(mean_mps, 1.0), mean_mps)
        return np.asarray(self.position_m[knot] + mean_mps * (times - self.time_s[knot]))

    def reaches_s(self, line_m: float) -> float:
        """When the car first gets to a line ahead of the start."""
        knot = int(np.searchsorted(self.position_m, line_m)) - 1
        if knot == len(self.time_s) - 1:
            return self.end_s
        left_m = line_m - self.position_m[knot]
        before, after = self.speed_mps[knot : knot + 2]
        accel = (after - before) / (self.time_s[knot + 1] - self.time_s[knot])
        there_mps = speed_after_mps(before, accel, left_m)
        return float(self.time_s[knot] + 2 * left_m / (before + there_mps))

    def until(self, end_s: float) -> "SpeedProfile":
        time_s = np.append(self.time_s[self.time_s < end_s - 1e-9], end_s)
        return SpeedProfile(time_s, self.speed_at(time_s))

    def lost_kj(self, car: CarType, slope: Callable[[Array], Array], samples: int) -> float:
        """Battery energy less the kinetic and potential energy gained. `slope` takes positions."""
        step_s, gain_mps = np.diff(self.time_s), np.diff(self.speed_mps)
        # Even samples of each step: power has kinks, which a rule of higher order would not mend.
        shares = (np.arange(samples)[:, None] + 0.5) / samples
        speeds = self.speed_mps[:-1] + shares * gain_mps
        slopes = slope(self.position_m[:-1] + (self.speed_mps[:-1] + speeds) / 2 * shares * step_s)
        lifting_w = car.mass_kg * GRAVITY_MPS2 * slopes * speeds
        drawn_j = (car.power_w(speeds, gain_mps / step_s, slopes) - lifting_w).mean(axis=0) @ step_s
        first_kj, last_kj = kinetic_kj(car.mass_kg, self.speed_mps[[0, -1]])
        return float(drawn_j / 1e3 - (last_kj - first_kj))


class Optimum(NamedTuple):
    drive: SpeedProfile
    doubt_kj: float
    """What some other drive might still save."""
