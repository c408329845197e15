"""Monte Carlo comparison of agents on one scenario, each meeting the same lights and GPS errors."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, overload

from typing_extensions import Unpack

from vil.errors import InputError, suggest
from vil.readers.scenario.load import ScenarioSource
from vil.studies.batch.engine import Request, finished_batch
from vil.studies.batch.inputs.agents import Agents
from vil.studies.batch.inputs.cases import BatchSpec, ScenarioEntry
from vil.studies.batch.inputs.options import BatchOptions, takes_batch_options
from vil.studies.batch.inputs.sweep import grid, swept_entries
from vil.studies.batch.results.batch import Batch
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.sweep import Sweep
from vil.studies.batch.results.table import write_results
from vil.studies.best.plan import BestPlan, best_plan

COMPARE_AGENTS = "eco-mpc,cruise"
_BASELINES = ("cruise", "idm")
_COSTLY_MARGIN = 0.01
_Plans = tuple[BestPlan | None, BestPlan | None, str]
"""The best plan, that with the GPS margin, and a note on them."""


@overload
def compare(
    scenario: ScenarioSource = ...,
    agents: Agents = ...,
    runs: int = ...,
    *,
    reference: str | None = ...,
    sweep: None = ...,
    **options: Unpack[BatchOptions],
) -> Comparison: ...


@overload
def compare(
    scenario: ScenarioSource = ...,
    agents: Agents = ...,
    runs: int = ...,
    *,
    reference: str | None = ...,
    sweep: Mapping[str, Iterable[Any]],
    **options: Unpack[BatchOptions],
) -> Sweep: ...


@takes_batch_options
def compare(
    scenario: ScenarioSource = "paper-track",
    agents: Agents = COMPARE_AGENTS,
    runs: int = 100,
    *,
    reference: str | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    **options: Unpack[BatchOptions],
) -> Comparison | Sweep:
    """Drive one scenario with each agent on the same seeds, and compare their energy.

    Args:
        scenario: A bundled name, a file, a mapping with a file's keys, or a `Scenario`.
        agents: Names, `file.py:Class`, or callables that make an agent from a mission; or a mapping of labels
            to those. One text may name several, with commas between.
        runs: How many seeds each agent drives.
        reference: The agent over which savings are stated. Default: the first cruise, else idm, else the last.
        sweep: Scenario keys, or `agent.NAME` for an agent's option, each with a list of values. The comparison
            is repeated for every combination.
        **options: See `BatchOptions`.

    Returns:
        The runs, with each agent's savings and its excess over the best plan. With `sweep`, a `Sweep`, which
        holds one such comparison for each combination.

    Raises:
        InputError: For bad input.
        RunAbortedError: If interrupted. The runs so far stay in the folder.
    """
    points = grid({} if sweep is None else sweep, options)
    entries = swept_entries(scenario, points, options)
    request = Request(
        "compare", list(entries.values()), agents, runs, options, points if sweep else (), entries
    )

    def check(spec: BatchSpec) -> None:
        _reference(reference, list(spec.points[0].agents) if spec.points else [a.label for a in spec.agents])

    with finished_batch(request, check) as batch:
        plans = {name: _best_plans(entry, batch) for name, entry in batch.scenarios.items()}
        comparisons = tuple(_comparison(part, reference, plans) for part in batch.at_each_point())
        result = Sweep(**batch.fields(), comparisons=comparisons) if sweep else comparisons[0]
        if batch.folder is not None:
            write_results(comparisons)
            if options["report"]:
                _write_report(result, batch.folder)
    return result


def _comparison(batch: Batch, reference: str | None, plans: Mapping[str, _Plans]) -> Comparison:
    (entry,) = batch.scenarios.values()
    assert entry.scenario is not None
    best, with_margin, note = plans[entry.name]
    return Comparison(
        **batch.fields(),
        scenario=entry.scenario,
        reference=_reference(reference, batch.agents),
        best=best,
        best_with_margin=with_margin,
        plan_note=note,
    )


def _write_report(result: Comparison | Sweep, folder: Path) -> None:
    from vil.studies.batch.reports import (
        comparison,  # Matplotlib is slow to import.
        sweep,  # Matplotlib is slow to import.
    )

    if isinstance(result, Sweep):
        sweep.write_sweep_report(result, folder)
    else:
        comparison.write_comparison_report(result, folder)


def _reference(wanted: str | None, agents: Sequence[str]) -> str:
    """An agent may be named without the options at the end of its name."""
    for name in [wanted] if wanted else _BASELINES:
        if matches := [a for a in agents if a == name] or [a for a in agents if a.startswith(f"{name}:")]:
            return matches[0]
    if wanted:
        raise InputError(f"--reference {wanted}: it is not among --agents. {suggest(wanted, agents)}")
    return agents[-1]


def _best_plans(entry: ScenarioEntry, batch: Batch) -> _Plans:
    scenario, vehicle = entry.scenario, batch.vehicle
    assert scenario is not None
    try:
        best = best_plan(scenario, seed=batch.seeds[0])
    except InputError as error:
        return None, None, str(error)
    note = (
        "" if vehicle == "sim" else f"The best plan is for sim's physics, so on {vehicle} it is only a guide."
    )
    if scenario.has_traffic:
        note = f"The best plan has the road to itself, so in traffic it is only a guide. {note}".strip()
    if scenario.seeded_lights:
        return best, None, f"Each seed has its own lights, and its own best plan in hindsight. {note}".strip()
    with contextlib.suppress(InputError):
        careful = best_plan(scenario, keep_margin=True)
        costly = careful.energy_kj - best.energy_kj > _COSTLY_MARGIN * abs(best.energy_kj)
        return best, careful if costly else None, note
    return best, None, f"No drive can keep the GPS margin here and still be on time. {note}".strip()
