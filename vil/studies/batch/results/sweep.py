"""A comparison repeated over a grid of values, on the same seeds."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from vil.errors import InputError, abridged
from vil.studies.batch.inputs.sweep import AGENT_PREFIX, Cell, as_cell
from vil.studies.batch.results.batch import Batch, ByRoad
from vil.studies.batch.results.comparison import Comparison, on_the_same_seeds, said_once
from vil.studies.batch.results.saving import Saving
from vil.studies.batch.results.stats import Estimate, Sample, pooled

_LISTED_POINTS = 4
_OVERSHOOT_MPS = 0.5
"""So far over a limit, beyond the reference, is taken for a controller's overshoot and not for speeding."""


class Choice(NamedTuple):
    options: Mapping[str, Cell]
    """The values of the swept options."""
    saving: Saving
    lawful: bool
    """Whether every drive was finished, and none crossed on red or late, or sped."""


class Curve(NamedTuple):
    """What an agent's options trade, in energy against time, while the scenario's keys are held."""

    agent: str
    held: Mapping[str, Cell]
    origin: Comparison
    """The first of its points. All savings are over the reference's drives there."""
    points: Sequence[Choice]
    best: Choice | None
    """The one that saves most within the time allowance, with no unfinished or unlawful drive."""


@dataclass(frozen=True, kw_only=True)
class Sweep(Batch):
    """What `compare` returns for a sweep. In its own `results`, the values follow the names in brackets."""

    comparisons: tuple[Comparison, ...] = field(repr=False)
    """One for each combination, with the last key changing fastest. Each has its values in `swept`."""
    time_allowance_percent: float
    """How much longer than the reference's the drives of a curve's best point may take."""

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.comparisons[0].swept)

    def values(self, key: str) -> list[Cell]:
        """One key's values in the order given: numbers, or else text."""
        return list(dict.fromkeys(comparison.swept[key] for comparison in self.comparisons))

    def at(self, values: Mapping[str, Any]) -> Comparison:
        """The comparison at one value of every key. Raises `InputError` if there is none."""
        wanted = {key: as_cell(value) for key, value in values.items()}
        for comparison in self.comparisons:
            if comparison.swept == wanted:
                return comparison
        known = "; ".join(f"{key} = {', '.join(map(str, self.values(key)))}" for key in self.keys)
        raise InputError(f"This sweep has no point {wanted}. Give one value of each key: {known}.")

    def change_percent(self, agent: str, at: Comparison, since: Comparison | None = None) -> Estimate | None:
        """How much more energy `agent` takes `at` a point than at another, or the first. Paired by seed."""
        since = since or self.comparisons[0]
        now, samples = at.runs_of(agent), []
        for road, before in since.runs_of(agent).items():
            for run, then in on_the_same_seeds(now.get(road, ()), before):
                more_kj, then_kj = run.summary.energy_kj - then.summary.energy_kj, then.summary.energy_kj
                if run.comparable:
                    samples.append(Sample(road, run.summary.seed, more_kj, since.base_kj(road, then_kj)))
        return pooled(samples, 100)

    @functools.cached_property
    def curves(self) -> tuple[Curve, ...]:
        """One for each agent whose options were swept, at each combination of the scenario's keys."""
        groups: dict[tuple[Cell, ...], list[Comparison]] = {}
        for comparison in self.comparisons:
            groups.setdefault(tuple(_held(comparison).values()), []).append(comparison)
        swept = [agent for agent, variant in self._points[0].agents.items() if agent != variant]
        return tuple(self._curve(agent, group) for group in groups.values() for agent in swept)

    def _curve(self, agent: str, comparisons: Sequence[Comparison]) -> Curve:
        origin, points = comparisons[0], []
        held, reference = _held(origin), origin.runs_of(origin.reference)
        for comparison in comparisons:
            own = comparison.runs_of(agent)
            if (saving := origin.saving_between(own, reference)) is not None:
                options = {key: value for key, value in comparison.swept.items() if key not in held}
                points.append(Choice(options, saving, not (saving.failed or _speeds(own, reference))))
        in_time = [p for p in points if p.saving.extra_time_percent.value <= self.time_allowance_percent]
        lawful = (point for point in in_time if point.lawful)
        best = max(lawful, key=lambda point: point.saving.energy_kj.value, default=None)
        return Curve(agent, held, origin, points, best)

    def notes(self) -> list[str]:
        """What a reader must know before trusting the figures, and at which points."""
        notes = said_once({point_text(c.swept): c.notes() for c in self.comparisons}, "At")
        if options := [key for key in self.keys if key.startswith(AGENT_PREFIX)]:
            unswept = [agent for agent, variant in self._points[0].agents.items() if agent == variant]
            notes += [f"{agent} does not take {' or '.join(options)}, or sets it itself." for agent in unswept]
        return notes + [
            f"{key} = {abridged(values, _LISTED_POINTS)} gave the very same drives. The key may not apply "
            "here, or another limit may hold first."
            for key in self.keys
            for values in self._alike(key)
        ]

    def _alike(self, key: str) -> list[list[Cell]]:
        """Groups of a key's values at which every run ended with the same figures."""
        groups: dict[object, list[Cell]] = {}
        for value in self.values(key):
            summaries = (r.summary for c in self.comparisons if c.swept[key] == value for r in c.results)
            drives = tuple((s.status, s.energy_kj, s.travel_time_s, s.min_gap_m) for s in summaries)
            groups.setdefault(drives, []).append(value)
        return [values for values in groups.values() if len(values) > 1]


def _speeds(own: ByRoad, reference: ByRoad) -> bool:
    pairs = (pair for road in reference for pair in on_the_same_seeds(own[road], reference[road]))
    return any(run.summary.speeding_mps > other.summary.speeding_mps + _OVERSHOOT_MPS for run, other in pairs)


def _held(comparison: Comparison) -> dict[str, Cell]:
    return {key: value for key, value in comparison.swept.items() if not key.startswith(AGENT_PREFIX)}


def point_text(values: Mapping[str, Cell]) -> str:
    return " and ".join(f"{key}={value}" for key, value in values.items())
