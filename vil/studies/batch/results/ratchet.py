"""How a baseline moves: by itself only towards better, and towards worse only when that is accepted."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

from vil.studies.batch.results.baseline import COUNTS, MEANS, Baseline, Series, baseline_of
from vil.studies.batch.results.batch import Batch
from vil.studies.batch.results.changes import BaselineChange


def accepted(old: Baseline, batch: Batch) -> Baseline:
    """The batch's cases take the place of the baseline's. Those that it did not run stay."""
    return _merged(old, batch, lambda _then, now: now)


def ratcheted(old: Baseline, batch: Batch, changes: Sequence[BaselineChange]) -> Baseline:
    """Each figure of each case keeps the best that it has been, so small losses cannot add up.

    A case with a known failure stays as it was, since a drive can save energy by breaking a rule.
    """
    faulty = {result.key[:2] for result in batch.results if not result.summary.passed}
    faulty |= {(change.scenario, change.agent) for change in changes if change.faults}

    def choose(then: Series | None, now: Series) -> Series | None:
        if (now.scenario, now.agent) in faulty:
            return then
        return now if then is None else _best_of(then, now)

    return _merged(old, batch, choose)


def _merged(old: Baseline, batch: Batch, choose: Callable[[Series | None, Series], Series | None]) -> Baseline:
    new_names = {then: now for now, then in old.partners(batch.agents).items()}
    renamed = (dataclasses.replace(s, agent=new_names.get(s.agent, s.agent)) for s in old.series)
    merged = {(series.scenario, series.agent): series for series in renamed}
    for now in baseline_of(batch).series:
        if (chosen := choose(merged.get((now.scenario, now.agent)), now)) is not None:
            merged[now.scenario, now.agent] = chosen
    return dataclasses.replace(old, series=tuple(merged.values()))


def _best_of(then: Series, now: Series) -> Series:
    """A figure moves for all the shared seeds or for none: each seed's best would be a mean that none drove."""
    if not set(then.seeds) & set(now.seeds):
        return then
    figures = (*MEANS, *COUNTS)
    old, new = ({name: series.by_seed(name) for name in figures} for series in (then, now))
    no_worse = [name for name in figures if _no_worse(old[name], new[name])]
    # New seeds come in only from a version that is no worse, or the baseline could creep through them.
    seeds = tuple(sorted({*then.seeds, *now.seeds})) if len(no_worse) == len(figures) else then.seeds
    values: dict[str, Any] = {}
    for name in figures:
        best = old[name] | new[name] if name in no_worse else new[name] | old[name]
        values[name] = tuple(best.get(seed) for seed in seeds)
    drives = {}
    for seed in seeds:
        moved = seed in new["energy_kj"] and ("energy_kj" in no_worse or seed not in old["energy_kj"])
        if (drive := (now if moved else then).drives.get(seed)) is not None:
            drives[seed] = drive
    return dataclasses.replace(then, seeds=seeds, drives=drives, **values)


def _no_worse(old: dict[int, float], new: dict[int, float]) -> bool:
    return math.fsum(new[seed] - old[seed] for seed in old.keys() & new.keys()) <= 0
