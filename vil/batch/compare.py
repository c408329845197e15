"""Monte Carlo comparison of agents on one scenario, each meeting the same GPS errors."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vil.api import map_server
from vil.batch import defaults
from vil.batch.cases import Result, Setup, Timeouts
from vil.batch.engine import finished_batch
from vil.batch.request import Agents, Progress, Request
from vil.batch.results import Batch, Tally
from vil.batch.sources import load_entry
from vil.batch.stats import Estimate, mean_of, percent_of
from vil.batch.table import Columns, write_results
from vil.best import BestPlan, best_plan
from vil.errors import InputError, suggest
from vil.scenario import Scenario
from vil.scenario.load import ScenarioSource
from vil.vehicles.interface import Vehicle

DRAWN_SEEDS = 5
_COSTLY_MARGIN = 0.01


@dataclass(frozen=True)
class Saving:
    """What one agent saves over another, on the seeds that both drove to the finish."""

    pairs: int
    energy_kj: Estimate
    energy_percent: Estimate | None
    extra_time_s: Estimate


@dataclass(frozen=True, kw_only=True)
class Comparison(Batch):
    scenario: Scenario
    reference: str
    """The agent over which savings are stated."""
    best: BestPlan | None
    best_with_margin: BestPlan | None
    """The best plan that keeps the GPS margin, where that costs over 1%."""
    plan_note: str

    @functools.cached_property
    def by_agent(self) -> Mapping[str, Tally]:
        """The paper's table."""
        return {agent: tally for (_, agent), tally in self.tallies.items()}

    @property
    def exit_status(self) -> int:
        """That of the worst run."""
        return max(result.summary.exit_status for result in self.results)

    def finished(self, agent: str) -> list[Result]:
        """The runs of one agent whose energy and time are those of the whole route."""
        if agent not in self.agents:
            raise InputError(f"No agent '{agent}' is in this comparison. {suggest(agent, self.agents)}")
        return [result for result in self.groups[next(iter(self.scenarios)), agent] if result.comparable]

    def saving(self, agent: str, over: str | None = None) -> Saving | None:
        theirs = {result.summary.seed: result.summary for result in self.finished(over or self.reference)}
        pairs = [(r.summary, theirs[r.summary.seed]) for r in self.finished(agent) if r.summary.seed in theirs]
        if not pairs:
            return None
        saved_kj = [other.energy_kj - own.energy_kj for own, other in pairs]
        return Saving(
            len(pairs),
            mean_of(saved_kj),
            percent_of(saved_kj, [other.energy_kj for _, other in pairs]),
            mean_of([own.travel_time_s - other.travel_time_s for own, other in pairs]),
        )

    def excess_percent(self, agent: str, *, keep_margin: bool = False) -> Estimate | None:
        """Mean energy over the best plan's; with `keep_margin`, over `best_with_margin`'s if there is one."""
        plan = (self.best_with_margin or self.best) if keep_margin else self.best
        if plan is None or not (results := self.finished(agent)):
            return None
        return percent_of(
            [r.summary.energy_kj - plan.energy_kj for r in results], [plan.energy_kj] * len(results)
        )

    def notes(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        notes = [self.plan_note] if self.plan_note else []
        for agent, tally in self.by_agent.items():
            if left_out := tally.runs - tally.finished:
                notes.append(
                    f"{agent}: {left_out} of {tally.runs} runs did not finish, or have gaps in their battery "
                    "readings. Energy, time and savings leave them out."
                )
            if tally.red_crossings or tally.late_crossings:
                notes.append(
                    f"{agent} crossed on red or late, which can save energy that a lawful drive cannot."
                )
        return notes


def compare(
    scenario: ScenarioSource = "paper-track",
    agents: Agents = defaults.COMPARE_AGENTS,
    runs: int = defaults.COMPARE_RUNS,
    *,
    seed: int = 0,
    reference: str | None = None,
    vehicle: str | Callable[..., Vehicle] = "sim",
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | Path | None = None,
    under: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    keep_logs: bool = False,
    overrides: Mapping[str, Any] | None = None,
    agent_options: Mapping[str, Any] | None = None,
    vehicle_options: Mapping[str, Any] | None = None,
    step_timeout_s: float = defaults.STEP_TIMEOUT_S,
    start_timeout_s: float = defaults.START_TIMEOUT_S,
    progress: Progress | None = None,
) -> Comparison:
    """Drive one scenario with each agent, on the same `runs` seeds from `seed` on.

    Savings are over `reference`: by default the first cruise, or else the last agent. Results go into
    `out`, or into a folder found or made in `under`; a batch left unfinished there is resumed. Each of
    `agent_options` goes to the agents that take it. Raises `InputError` for bad input, and
    `RunAbortedError` if interrupted.
    """
    entry = load_entry(scenario, overrides, map_server(vehicle, vehicle_options))
    assert entry.scenario is not None
    request = Request(
        command="compare",
        entries=(entry,),
        overrides=overrides or {},
        agents=agents,
        agent_options=agent_options or {},
        vehicle=vehicle,
        vehicle_options=vehicle_options or {},
        first_seed=seed,
        runs=runs,
        jobs=jobs,
        cluster=cluster,
        timeouts=Timeouts(step_timeout_s, start_timeout_s),
        out=out,
        under=under,
        overwrite=overwrite,
        keep="all" if keep_logs else "unsafe",
        keep_first=DRAWN_SEEDS,
        strict=True,
        progress=progress,
    )

    def vet(setup: Setup) -> None:
        _reference(reference, [agent.label for agent in setup.agents])

    with finished_batch(request, vet) as batch:
        best, with_margin, note = _best_plans(entry.scenario, batch.vehicle)
        comparison = Comparison(
            **batch.fields(),
            scenario=entry.scenario,
            reference=_reference(reference, batch.agents),
            best=best,
            best_with_margin=with_margin,
            plan_note=note,
        )
        if batch.folder is not None:
            write_results(comparison, _excess_columns(comparison))
            if report:
                from vil.batch.compare_report import write_comparison_report  # Matplotlib is slow to import.

                write_comparison_report(comparison)
    return comparison


def _reference(wanted: str | None, agents: Sequence[str]) -> str:
    """An agent may be named without the options at the end of its name."""
    name = wanted or "cruise"
    if matches := [a for a in agents if a == name] or [a for a in agents if a.startswith(f"{name}:")]:
        return matches[0]
    if wanted:
        raise InputError(f"--reference {wanted}: it is not among --agents. {suggest(wanted, agents)}")
    return agents[-1]


def _best_plans(scenario: Scenario, vehicle: str) -> tuple[BestPlan | None, BestPlan | None, str]:
    try:
        best = best_plan(scenario)
    except InputError as error:
        return None, None, str(error)
    note = (
        "" if vehicle == "sim" else f"The best plan is for sim's physics, so on {vehicle} it is only a guide."
    )
    with contextlib.suppress(InputError):
        careful = best_plan(scenario, keep_margin=True)
        costly = careful.energy_kj - best.energy_kj > _COSTLY_MARGIN * abs(best.energy_kj)
        return best, careful if costly else None, note
    return best, None, f"No drive can keep the GPS margin here and still be on time. {note}".strip()


def _excess_columns(comparison: Comparison) -> Columns:
    def excess(plan: BestPlan | None, result: Result) -> float | None:
        if plan is None or not plan.energy_kj or not result.comparable:
            return None
        return 100 * (result.summary.energy_kj - plan.energy_kj) / abs(plan.energy_kj)

    return {
        "excess_percent": functools.partial(excess, comparison.best),
        "excess_with_margin_percent": functools.partial(excess, comparison.best_with_margin),
    }
