"""A course: the next seconds' driving, which the planners hand to an MPC."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecodrive.dynamics import N
from ecodrive.stochastic.crossing import Crossing
from vil.kinematics import Array

STEPS = N + 2
"""The length of a course."""
FADE = 1 - np.arange(STEPS) / STEPS
PUSHES_MPS2 = 0.3 * np.sinh(np.arange(-15, 16) / 5)  # Beyond coasting: up to ±3, and finest near none.
_AS_GOOD_KJ = 0.05


class Course(NamedTuple):
    """The next seconds' driving, if no news comes."""

    speeds_mps: list[float]
    """Now, and after each step."""
    least_mps2: float
    most_mps2: float
    """First accelerations between these two are safe, and as good as the course's own."""
    crossings: Sequence[Crossing] = ()
    reds: Sequence[tuple[float, float]] = ()
    """The lines that are told to stay red, each as (at_m, until_s)."""

    @classmethod
    def steady(cls, speed_mps: float, then_mps: float) -> "Course":
        """The course of a car that has no choice."""
        accel_mps2 = then_mps - speed_mps
        speeds = [speed_mps, *(max(then_mps + min(accel_mps2, 0.0) * step, 0.0) for step in range(STEPS))]
        return cls(speeds, accel_mps2, accel_mps2)

    @classmethod
    def fading(
        cls, speed_mps: float, accel_mps2: float, least_mps2: float, most_mps2: float, top_mps: float
    ) -> "Course":
        """An acceleration that fades to nothing."""
        speeds = np.clip(speed_mps + (accel_mps2 * FADE).cumsum(), 0.0, max(top_mps, speed_mps))
        return cls([speed_mps, *speeds.tolist()], least_mps2, most_mps2)

    @property
    def first_accel_mps2(self) -> float:
        return self.speeds_mps[1] - self.speeds_mps[0]

    @property
    def distances_m(self) -> list[float]:
        speeds = np.array(self.speeds_mps)
        return [0.0, *np.cumsum((speeds[1:] + speeds[:-1]) / 2).tolist()]

    def held_to(self, most_mps2: float, leeway_mps2: float) -> "Course":
        """With no higher a first acceleration. A car that is held back is no longer bound to cross anywhere."""
        speed_mps = self.speeds_mps[0]
        most_mps2 = max(most_mps2, -speed_mps)
        if most_mps2 >= self.first_accel_mps2:
            return self._replace(most_mps2=min(self.most_mps2, most_mps2))
        least_mps2 = max(most_mps2 - leeway_mps2, -speed_mps)
        return self.fading(speed_mps, most_mps2, least_mps2, most_mps2, max(self.speeds_mps))._replace(
            reds=self.reds
        )


def as_good(costs_kj: Array) -> tuple[int, int, int]:
    """The cheapest of a row of choices, and the first and the last of its neighbours that cost hardly more."""
    best = int(costs_kj.argmin())
    worse = np.flatnonzero(costs_kj > costs_kj[best] + _AS_GOOD_KJ)
    return best, worse[worse < best].max(initial=-1) + 1, worse[worse > best].min(initial=len(costs_kj)) - 1
