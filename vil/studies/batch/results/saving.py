"""What one driver saves over another who met the same road, lights and traffic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from vil.core.powertrain import CarType
from vil.core.scenario import Scenario
from vil.loop.record.summary import Summary
from vil.studies.batch.results.stats import Estimate, Sample, pooled

REGAIN_MPS2 = 1.0


class Cost(NamedTuple):
    energy_kj: float
    travel_time_s: float


class Pair(NamedTuple):
    """A drive, and the one that it is set against."""

    road: str
    seed: int
    own: Cost
    other: Cost
    base_kj: float
    """What a percentage of energy is of."""
    failed: bool
    """Whether the drive was unfinished or unlawful. Its cost is then no less than the other's."""

    @property
    def saved_kj(self) -> float:
        return self.other.energy_kj - self.own.energy_kj

    @property
    def extra_s(self) -> float:
        return self.own.travel_time_s - self.other.travel_time_s

    @property
    def extra_time_percent(self) -> float:
        return 100 * self.extra_s / self.other.travel_time_s


@dataclass(frozen=True)
class Saving:
    """What one agent saves over another, pooled over the roads and seeds that the other drove to the finish."""

    pairs: int
    failed: int
    """How many of the agent's drives count as no better than the other's."""
    energy_kj: Estimate
    energy_percent: Estimate | None
    extra_time_s: Estimate
    extra_time_percent: Estimate
    drives: Sequence[Pair] = field(repr=False)

    @classmethod
    def of(cls, pairs: Sequence[Pair]) -> "Saving":
        energy_kj = pooled(Sample(p.road, p.seed, p.saved_kj) for p in pairs)
        energy_percent = pooled((Sample(p.road, p.seed, p.saved_kj, p.base_kj) for p in pairs), 100)
        extra_s = pooled(Sample(p.road, p.seed, p.extra_s) for p in pairs)
        extra_percent = pooled((Sample(p.road, p.seed, p.extra_s, p.other.travel_time_s) for p in pairs), 100)
        assert energy_kj and extra_s and extra_percent  # noqa: PT018
        failed = sum(pair.failed for pair in pairs)
        return cls(len(pairs), failed, energy_kj, energy_percent, extra_s, extra_percent, pairs)


def finish_speed_mps(summary: Summary, scenario: Scenario) -> float:
    """From the kinetic energy gained, which every stored summary tells."""
    gained_j = 1e3 * (summary.battery_kj - summary.energy_kj)
    return math.sqrt(max(scenario.start.speed_mps**2 + 2 * gained_j / summary.mass_kg, 0.0))


def regaining(car: CarType, own_mps: float, other_mps: float) -> Cost:
    """What it costs to get up to another car's speed after the finish. For the faster car, it is a credit.

    `energy_kj` already allows for the kinetic energy. This is what the power train loses in making it, and what
    the auxiliaries take while the car falls behind. The losses are nearly linear in the speed.
    """
    if own_mps == other_mps:
        return Cost(0.0, 0.0)
    mean_mps, duration_s = (own_mps + other_mps) / 2, (other_mps - own_mps) / REGAIN_MPS2
    behind_s = duration_s * (1 - mean_mps / max(own_mps, other_mps))
    extra_w = car.power_w(mean_mps, REGAIN_MPS2) - car.power_w(mean_mps, 0.0)
    lost_w = extra_w - car.mass_kg * REGAIN_MPS2 * mean_mps
    return Cost((lost_w * duration_s + car.aux_w * behind_s) / 1e3, behind_s)
