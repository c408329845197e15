"""The statistics of runs on the same roads and seeds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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


class Sample(NamedTuple):
    """What one drive adds to a pooled figure, which is the sum of all values over the sum of all bases."""

    road: str
    seed: int
    value: float
    base: float = 1.0


def pooled(samples: Iterable[Sample], scale: float = 1.0) -> Estimate | None:
    """The figure, with an interval for other roads and other seeds like these. `None` if there is no base.

    Roads and seeds are crossed, since a seed may make the same rush hour on every road. So the variance is that
    between roads, and what that between seeds has beyond mere noise. Each has Student's t for its own count, as
    in Banerjee's interval, so many roads do not make up for few seeds. For the mean on one road, this is
    Student's interval over the seeds.
    """
    if not (listed := list(samples)):
        return None
    roads, seeds, values, bases = map(np.array, zip(*listed, strict=True))
    if not (total := bases.sum()):
        return None
    figure = float(scale * values.sum() / abs(total))
    if len(listed) == 1:
        return Estimate(figure)
    errors = scale * (values - values.sum() / total * bases) / abs(total)
    by_road, by_seed = (_Groups.of(labels, errors, np.abs(bases)) for labels in (roads, seeds))
    seed_variance = max(by_seed.variance - _noise_variance(errors, by_road.errors, by_seed.errors), 0.0)
    if not (by_road.variance or seed_variance):
        return Estimate(figure, figure, figure)
    from scipy.special import stdtrit  # Slow to import.

    road_t, seed_t = stdtrit([by_road.freedom, by_seed.freedom], 0.975)
    half = math.sqrt(road_t**2 * by_road.variance + seed_t**2 * seed_variance)
    return Estimate(figure, figure - half, figure + half)


def percent_of(differences: Sequence[float], references: Sequence[float]) -> Estimate | None:
    """The mean difference as a percentage of the mean reference, from pairs on the seeds of one road."""
    pairs = enumerate(zip(differences, references, strict=True))
    return pooled((Sample("", seed, *pair) for seed, pair in pairs), 100)


def share_percent(count: int, total: int) -> Estimate:
    """With Wilson's interval, which does not shrink to nothing when the count is 0."""
    z_squared = 1.96**2
    centre = (count + z_squared / 2) / (total + z_squared)
    half = math.sqrt(z_squared * (count * (total - count) / total + z_squared / 4)) / (total + z_squared)
    return Estimate(100 * count / total, 100 * (centre - half), 100 * (centre + half))


class _Groups(NamedTuple):
    """The samples of each road, or of each seed, taken together."""

    errors: Array
    variance: float
    """Of the pooled figure, by the jackknife: each group is left out in turn."""
    freedom: float
    """Where one long road outweighs the rest, there are in effect fewer."""

    @classmethod
    def of(cls, labels: Array, errors: Array, weights: Array) -> "_Groups":
        groups = np.unique(labels, return_inverse=True)[1]
        sums = np.bincount(groups, errors).astype(np.float64)
        shares = np.bincount(groups, weights) / weights.sum()
        if (count := np.count_nonzero(shares)) < 2:
            return cls(sums, 0.0, 1.0)
        variance = (count - 1) / count * np.sum((sums / (1 - shares)) ** 2)
        return cls(sums, float(variance), max(1 / float(np.sum(shares**2)) - 1, 1.0))


def _noise_variance(errors: Array, by_road: Array, by_seed: Array) -> float:
    """What neither the road nor the seed explains, as in a two-way analysis of variance."""
    roads, seeds = len(by_road), len(by_seed)
    if min(roads, seeds) < 2:
        return 0.0
    unexplained = np.sum(errors**2) - np.sum(by_road**2) / seeds - np.sum(by_seed**2) / roads
    return max(float(unexplained), 0.0) * roads * seeds / ((roads - 1) * (seeds - 1))
