"""The statistics of runs on paired seeds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vil.kinematics import Array


@dataclass(frozen=True)
class Spread:
    mean: float
    min: float
    max: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Spread | None":
        return cls(math.fsum(values) / len(values), min(values), max(values)) if values else None


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% confidence interval. A single run gives no interval."""

    value: float
    low: float | None = None
    high: float | None = None

    def text(self, unit: str = "", digits: int = 2) -> str:
        shown = [
            f"{round(x, digits) + 0.0:.{digits}f}" for x in (self.value, self.low, self.high) if x is not None
        ]
        return shown[0] + unit + (f" ({shown[1]} to {shown[2]})" if shown[1:] else "")


def mean_of(values: Sequence[float]) -> Estimate:
    mean = math.fsum(values) / len(values)
    return _around(mean, np.asarray(values))


def percent_of(differences: Sequence[float], references: Sequence[float]) -> Estimate | None:
    """The mean difference as a percentage of the mean reference, from pairs on the same seeds.

    The reference is itself uncertain, so the interval is that of a ratio of means, by the delta method.
    """
    difference, reference = np.asarray(differences), np.asarray(references)
    if not (mean := float(reference.mean())):
        return None
    residuals = (difference - difference.mean() / mean * reference) / abs(mean)
    return _around(100 * float(difference.mean()) / abs(mean), 100 * residuals)


def share_percent(count: int, total: int) -> Estimate:
    """With Wilson's interval, which does not shrink to nothing when the count is 0."""
    z_squared = 1.96**2
    centre = (count + z_squared / 2) / (total + z_squared)
    half = math.sqrt(z_squared * (count * (total - count) / total + z_squared / 4)) / (total + z_squared)
    return Estimate(100 * count / total, 100 * (centre - half), 100 * (centre + half))


def _around(value: float, samples: Array) -> Estimate:
    if len(samples) < 2:
        return Estimate(value)
    from scipy.special import stdtrit  # Slow to import.

    half = float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1)) / math.sqrt(len(samples))
    return Estimate(value, value - half, value + half)
