"""Whether a suite is worse than its baseline on the same seeds."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from vil.errors import InputError
from vil.studies.batch.inputs.cases import BatchSpec
from vil.studies.batch.results.along import AlongRoad, where_it_went
from vil.studies.batch.results.baseline import COUNTS, RESOLUTION, Baseline, Series, baseline_of
from vil.studies.batch.results.batch import Batch, RunResult
from vil.studies.batch.results.stats import Estimate, percent_of

_Pair = tuple[int, float, float]
"""A seed, its value in the baseline, and its value now."""


class Tolerances(NamedTuple):
    energy_percent: float
    time_percent: float


@dataclass(frozen=True)
class BaselineChange:
    """How one agent on one scenario compares with the baseline."""

    scenario: str
    agent: str
    baseline_agent: str | None = None
    pairs: int = 0
    """The seeds that both have."""
    energy_percent: Estimate | None = None
    time_percent: Estimate | None = None
    faults: tuple[str, ...] = ()
    """A line for each way in which it is worse. Any fails the suite."""
    worst_seed: int | None = None
    note: str = ""
    """Why nothing was compared, if so."""
    baseline_drive: AlongRoad | None = field(default=None, repr=False)
    """The baseline's drive of the worst seed, if it holds one."""

    def worst_run(self, batch: Batch) -> RunResult | None:
        results = batch.groups.get((self.scenario, self.agent), [])
        return next((result for result in results if result.summary.seed == self.worst_seed), None)

    def pointers(self, batch: Batch) -> list[str]:
        """Where the run that worsened most lost its energy, and how to look into it."""
        if (run := self.worst_run(batch)) is None:
            return []
        where = self.baseline_drive and run.along and where_it_went(self.baseline_drive, run.along)
        return ([f"Seed {self.worst_seed} {where}"] if where else []) + batch.pointers(run)


def check_comparable(baseline: Baseline, path: Path, spec: BatchSpec) -> None:
    """A baseline that has nothing in common with the suite would pass anything."""
    names, agents = {entry.name for entry in spec.entries}, [agent.label for agent in spec.agents]
    seeds = spec.seeds
    if baseline.vehicle != spec.vehicle.label:
        problem = f"it was driven on '{baseline.vehicle}', not on '{spec.vehicle.label}'"
    elif not (shared := [series for series in baseline.series if series.scenario in names]):
        problem = "it has none of these scenarios"
    elif not (partners := baseline.partners(agents).values()):
        problem = f"its agents are {', '.join(baseline.agents)}, and none of these can be paired with them"
    elif not any(seed in seeds for series in shared if series.agent in partners for seed in series.seeds):
        problem = f"it has none of the seeds {seeds[0]} to {seeds[-1]} for these scenarios and agents"
    else:
        return
    raise InputError(f"--baseline {path}: {problem}. Run the suite as it was run then, or save a new baseline.")


def changes_from(baseline: Baseline, batch: Batch, tolerances: Tolerances) -> tuple[BaselineChange, ...]:
    partners = baseline.partners(batch.agents)
    saved = {(series.scenario, series.agent): series for series in baseline.series}
    changes = []
    for new in baseline_of(batch).series:
        if new.agent in partners and (old := saved.pop((new.scenario, partners[new.agent]), None)):
            changes.append(_change(old, new, tolerances))
        else:
            changes.append(BaselineChange(new.scenario, new.agent, note="not in the baseline"))
    return (*changes, *(BaselineChange(*key, note="in the baseline, but not run") for key in saved))


def _change(old: Series, new: Series, tolerances: Tolerances) -> BaselineChange:
    change = BaselineChange(new.scenario, new.agent, old.agent)
    if old.scenario_digest != new.scenario_digest:
        fault = "the scenario has changed since the baseline, so nothing can be compared: add --accept"
        return dataclasses.replace(change, faults=(fault,))
    if not (seeds := sorted({*old.seeds} & {*new.seeds})):
        return dataclasses.replace(change, note="without a seed in common with the baseline")

    def paired(figure: str) -> Sequence[_Pair]:
        then, now = old.by_seed(figure), new.by_seed(figure)
        return [(seed, then[seed], now[seed]) for seed in seeds if seed in then and seed in now]

    counts = {count.replace("_", " "): paired(count) for count in COUNTS}
    finished_then, finished_now = old.by_seed("energy_kj"), new.by_seed("energy_kj")
    unfinished = [(seed, seed not in finished_then, seed not in finished_now) for seed in seeds]
    faults = []
    for name, rows in ("unfinished runs", unfinished), *counts.items():
        then, now = sum(row[1] for row in rows), sum(row[2] for row in rows)
        if now > then:
            faults.append((f"{name}: {now}, but the target is at most the baseline's {then}", _worst(rows)))
    estimates = []
    for figure, name, unit, tolerance in (
        ("energy_kj", "mean energy", "kJ", tolerances.energy_percent),
        ("travel_time_s", "mean travel time", "s", tolerances.time_percent),
    ):
        rows = paired(figure)
        estimates.append(percent_of([b - a for _, a, b in rows], [a for _, a, _ in rows]) if rows else None)
        then, now = (math.fsum(row[k] for row in rows) / max(len(rows), 1) for k in (1, 2))
        if now - then > max(abs(then) * tolerance / 100, RESOLUTION):
            rise = f" ({estimates[-1].value:+.2f}%)" if estimates[-1] else ""
            target = f"at most {tolerance:g}% over the baseline's {then:.2f} {unit}"
            faults.append((f"{name}: {now:.2f} {unit}{rise}, but the target is {target}", _worst(rows)))
    return dataclasses.replace(
        change,
        pairs=len(seeds),
        energy_percent=estimates[0],
        time_percent=estimates[1],
        faults=tuple(text for text, _ in faults),
        worst_seed=faults[0][1] if faults else None,
        baseline_drive=old.drives.get(faults[0][1]) if faults else None,
    )


def _worst(rows: Sequence[_Pair]) -> int:
    return max(rows, key=lambda row: row[2] - row[1])[0]
