"""A comparison repeated over a grid of values, on the same seeds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from vil.errors import InputError, abridged
from vil.studies.batch.inputs.sweep import AGENT_PREFIX, Cell, as_cell
from vil.studies.batch.results.batch import Batch
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.stats import Estimate

_LISTED_POINTS = 4


@dataclass(frozen=True, kw_only=True)
class Sweep(Batch):
    """What `compare` returns for a sweep. In its own `results`, the values follow the names in brackets."""

    comparisons: tuple[Comparison, ...] = field(repr=False)
    """One for each combination, with the last key changing fastest. Each has its values in `swept`."""

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.comparisons[0].swept)

    @property
    def exit_status(self) -> int:
        """That of the worst run: 0 if it passed, 1 if it failed a check, 3 if it was aborted."""
        return max(comparison.exit_status for comparison in self.comparisons)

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
        before = {r.summary.seed: r.summary.energy_kj for r in since.finished(agent)}
        shared = [result.summary for result in at.finished(agent) if result.summary.seed in before]
        if not shared:
            return None
        more_kj = [summary.energy_kj - before[summary.seed] for summary in shared]
        return since.energy_percent(more_kj, [before[summary.seed] for summary in shared])

    def notes(self) -> list[str]:
        """What a reader must know before trusting the figures, and at which points."""
        where: dict[str, list[str]] = {}
        for comparison in self.comparisons:
            for note in comparison.notes():
                where.setdefault(note, []).append(point_text(comparison.swept))
        notes = [
            note if len(points) == len(self.comparisons) else f"At {abridged(points, _LISTED_POINTS)}: {note}"
            for note, points in where.items()
        ]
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


def point_text(values: Mapping[str, Cell]) -> str:
    return " and ".join(f"{key}={value}" for key, value in values.items())
