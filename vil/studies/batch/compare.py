"""Monte Carlo comparison of agents on any number of roads, each meeting the same lights and GPS errors."""

import contextlib
import dataclasses
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

from typing_extensions import Unpack

from vil.errors import InputError, suggest
from vil.readers.scenario.load import ScenarioSource
from vil.studies.batch.engine import Request, finished_batch
from vil.studies.batch.inputs.agents import Agents
from vil.studies.batch.inputs.cases import BatchSpec, ScenarioEntry
from vil.studies.batch.inputs.options import BatchOptions, check_export, takes_batch_options
from vil.studies.batch.inputs.scenarios import listed
from vil.studies.batch.inputs.sweep import grid, swept_roads
from vil.studies.batch.results.batch import Batch, RunResult
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.sweep import Sweep
from vil.studies.batch.results.table import write_results
from vil.vehicles.choice import as_driven_by, make_vehicle

COMPARE_AGENTS = "eco-mpc,cruise"
_REFERENCES = ("cruise", "idm")
_BASELINES = (*_REFERENCES, "glosa")
_USUAL_DRIVES = 100
_FEWEST_SEEDS = 3  # With fewer, little is known of how seeds differ.
Scenarios = ScenarioSource | Iterable[ScenarioSource]


@overload
def compare(
    scenario: Scenarios = ...,
    agents: Agents = ...,
    runs: int | None = ...,
    *,
    reference: str | None = ...,
    sweep: None = ...,
    time_allowance_percent: float = ...,
    charge_finish: bool = ...,
    export: bool = ...,
    **options: Unpack[BatchOptions],
) -> Comparison: ...


@overload
def compare(
    scenario: Scenarios = ...,
    agents: Agents = ...,
    runs: int | None = ...,
    *,
    reference: str | None = ...,
    sweep: Mapping[str, Iterable[Any]],
    time_allowance_percent: float = ...,
    charge_finish: bool = ...,
    export: bool = ...,
    **options: Unpack[BatchOptions],
) -> Sweep: ...


@takes_batch_options
def compare(
    scenario: Scenarios = "paper-track",
    agents: Agents = COMPARE_AGENTS,
    runs: int | None = None,
    *,
    reference: str | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    time_allowance_percent: float = 5.0,
    charge_finish: bool = True,
    export: bool = False,
    **options: Unpack[BatchOptions],
) -> Comparison | Sweep:
    """Drive one road or many with each agent on the same seeds, and compare their energy.

    Args:
        scenario: A bundled name, a file, a folder, a mapping with a file's keys or a `Scenario`; or a list.
        agents: Names, `file.py:Class`, or callables that make an agent from a mission; or a mapping of labels
            to those. One text may name several, with commas between.
        runs: How many seeds each agent drives on each road. Default: 100 among the roads, and at least 3.
        reference: The agent over which savings are stated. Default: the first cruise, else idm, else the last.
        sweep: Scenario keys, or `agent.NAME` for an agent's option, each with a list of values. The comparison
            is repeated for every combination.
        time_allowance_percent: How much longer than the reference a swept agent may take at its best point.
        charge_finish: Whether a saving counts the energy and the time of regaining the other's final speed.
        export: Whether to write each figure as PDF, and each table as LaTeX and CSV, in the folder's `export`.
        **options: See `BatchOptions`.

    Returns:
        The runs, with each agent's savings and its excess over the best plan. With `sweep`, a `Sweep`, which
        holds one such comparison for each combination.

    Raises:
        InputError: For bad input. Among several roads, a bad one only fails its own runs.
        RunAbortedError: If interrupted. The runs so far stay in the folder.
    """
    check_export(options, export)
    if not math.isfinite(time_allowance_percent):
        raise InputError(f"--time-allowance {time_allowance_percent}: give a percentage, such as 5.")
    points = grid({} if sweep is None else sweep, options)
    roads = swept_roads(listed(scenario), points, options)
    entries = [entry for at_one_point in roads.values() for entry in at_one_point.values()]
    for problem in dict.fromkeys(entry.problem for entry in entries if entry.problem):
        logging.getLogger(__name__).warning("%s The other roads go on.", problem)
    if runs is None:
        road_count = len(next(iter(roads.values())))
        runs = max(math.ceil(_USUAL_DRIVES / road_count), _FEWEST_SEEDS)
    draws = bool(options["out"] or options["under"]) and (options["report"] or export)
    draws_trade_off = draws and (not sweep or any(setting.option for setting in points[0]))
    request = Request(
        "compare", entries, agents, runs, options, points if sweep else (), roads, draws_trade_off
    )

    def check(spec: BatchSpec) -> None:
        _reference(reference, list(spec.points[0].agents) if spec.points else [a.label for a in spec.asked_for])

    with finished_batch(request, check) as batch:
        if all(run.refused for run in batch.results):
            raise InputError(batch.results[0].summary.reason)
        batch = _as_driven(_with_baselines_excused(batch, reference), options)
        if any(entry.scenario and entry.scenario.vehicle.own_physics for entry in batch.scenarios.values()):
            charge_finish = False  # The losses would be another car's.
        comparisons = tuple(
            Comparison(
                **part.fields(), reference=_reference(reference, part.agents), charge_finish=charge_finish
            )
            for part in batch.at_each_point()
        )
        result: Comparison | Sweep = comparisons[0]
        if sweep:
            result = Sweep(
                **batch.fields(), comparisons=comparisons, time_allowance_percent=time_allowance_percent
            )
        if batch.folder is not None:
            write_results(comparisons)
        if draws:
            from vil.studies.batch.reports.comparison import write_report  # Matplotlib is slow to import.

            write_report(result, page=options["report"], export=export)
    return result


def _as_driven(batch: Batch, options: BatchOptions) -> Batch:
    """With the car that the vehicle says it is, since each yardstick is for that one."""

    def driven(entry: ScenarioEntry) -> ScenarioEntry:
        if (stated := entry.scenario) is not None:
            with contextlib.suppress(InputError):  # Its runs were refused too, and say why.
                car = make_vehicle(options["vehicle"], stated, options["vehicle_options"])
                with contextlib.closing(car):
                    return dataclasses.replace(entry, scenario=as_driven_by(car, stated))
        return entry

    return dataclasses.replace(
        batch, scenarios={name: driven(entry) for name, entry in batch.scenarios.items()}
    )


def _with_baselines_excused(batch: Batch, reference: str | None) -> Batch:
    """A scenario's limit on energy is for the agents under test. A baseline is there to take more."""
    baselines = {a for a in batch.agents if (batch.command(a) or a).partition(":")[0] in _BASELINES}
    for labels in batch.labels_at_each_point():
        if len(labels) > 1:
            baselines.add(labels[_reference(reference, list(labels))])

    def excused(result: RunResult) -> RunResult:
        if result.summary.passed or result.summary.agent not in baselines:
            return result
        missed = tuple(criterion for criterion in result.summary.criteria if criterion.unit != "kJ")
        passed = result.summary.status == "completed" and not any(criterion.required for criterion in missed)
        summary = dataclasses.replace(result.summary, criteria=missed, passed=passed)
        return dataclasses.replace(result, summary=summary)

    return dataclasses.replace(batch, results=tuple(map(excused, batch.results)))


def _reference(wanted: str | None, agents: Sequence[str]) -> str:
    """An agent may be named without the options at the end of its name."""
    for name in [wanted] if wanted else _REFERENCES:
        if matches := [a for a in agents if a == name] or [a for a in agents if a.startswith(f"{name}:")]:
            return matches[0]
    if wanted:
        raise InputError(f"--reference {wanted}: it is not among --agents. {suggest(wanted, agents)}")
    return agents[-1]
