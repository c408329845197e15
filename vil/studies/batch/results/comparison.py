"""How agents compare on one scenario: with each other, and with the best plan."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vil.core.scenario import Scenario
from vil.errors import InputError, suggest
from vil.kinematics import GRAVITY_MPS2
from vil.show.caveats import understated_gps
from vil.studies.batch.results.batch import Batch, Columns, RunResult, Tally
from vil.studies.batch.results.stats import Estimate, mean_of, percent_of
from vil.studies.best.plan import BestPlan


@dataclass(frozen=True)
class Saving:
    """What one agent saves over another, on the seeds that both drove to the finish."""

    pairs: int
    energy_kj: Estimate
    energy_percent: Estimate | None
    extra_time_s: Estimate


@dataclass(frozen=True, kw_only=True)
class Comparison(Batch):
    """What `compare` returns. An `Estimate` has a `value`, and `low` and `high` for its 95% interval."""

    scenario: Scenario
    reference: str
    """The agent over which savings are stated."""
    best: BestPlan | None
    """The scenario's best plan, or the first seed's if the lights depend on it. If there is none,
    `plan_note` says why."""
    best_with_margin: BestPlan | None
    """The best plan that keeps the GPS margin, where that costs over 1%."""
    plan_note: str

    @functools.cached_property
    def by_agent(self) -> Mapping[str, Tally]:
        """Each agent's mean, least and most energy and travel time, and its counts of crossings and stops."""
        return {agent: tally for (_, agent), tally in self.tallies.items()}

    @property
    def exit_status(self) -> int:
        """That of the worst run: 0 if it passed, 1 if it failed a check, 3 if it was aborted."""
        return max(result.summary.exit_status for result in self.results)

    def finished(self, agent: str) -> list[RunResult]:
        """The runs of one agent whose energy and time are those of the whole route."""
        if agent not in self.agents:
            raise InputError(f"No agent '{agent}' is in this comparison. {suggest(agent, self.agents)}")
        return [result for result in self.groups[next(iter(self.scenarios)), agent] if result.comparable]

    def saving(self, agent: str, over: str | None = None) -> Saving | None:
        """What `agent` saves over `over`, or over the reference. `None` if no seed was finished by both."""
        theirs = {result.summary.seed: result.summary for result in self.finished(over or self.reference)}
        pairs = [(r.summary, theirs[r.summary.seed]) for r in self.finished(agent) if r.summary.seed in theirs]
        if not pairs:
            return None
        saved_kj = [other.energy_kj - own.energy_kj for own, other in pairs]
        return Saving(
            len(pairs),
            mean_of(saved_kj),
            self.energy_percent(saved_kj, [other.energy_kj for _, other in pairs]),
            mean_of([own.travel_time_s - other.travel_time_s for own, other in pairs]),
        )

    def excess_percent(self, agent: str, *, keep_margin: bool = False) -> Estimate | None:
        """Mean energy over the best plan's; with `keep_margin`, over `best_with_margin`'s if there is one."""
        pairs = [(r.summary.energy_kj, self.best_kj(r, keep_margin=keep_margin)) for r in self.finished(agent)]
        known = [(spent_kj - best_kj, best_kj) for spent_kj, best_kj in pairs if best_kj is not None]
        return self.energy_percent(*zip(*known, strict=True)) if known else None

    def energy_percent(self, differences_kj: Sequence[float], energies_kj: Sequence[float]) -> Estimate | None:
        """As a share of the energy, and of any descent that outweighs it."""
        return percent_of(differences_kj, [energy_kj + self._descent_kj for energy_kj in energies_kj])

    @functools.cached_property
    def _descent_kj(self) -> float:
        """What a descent gives, if it pays for most of a drive. The energy alone may then be near zero."""
        gift_kj = self.scenario.vehicle.mass_kg * GRAVITY_MPS2 * max(-self.scenario.road.climb_m, 0.0) / 1e3
        energies_kj = (result.summary.energy_kj for agent in self.by_agent for result in self.finished(agent))
        return gift_kj if gift_kj > min(energies_kj, default=gift_kj) else 0.0

    def best_kj(self, result: RunResult, *, keep_margin: bool = False) -> float | None:
        """The energy of the best plan through the lights that one run met."""
        if self.scenario.seeded_lights:
            return result.best_kj
        plan = (self.best_with_margin or self.best) if keep_margin else self.best
        return plan.energy_kj if plan else None

    def mean(self, agent: str, figure: str = "energy_kj") -> Estimate | None:
        """The mean of one of the summary's figures, over the finished runs that have it."""
        values = [getattr(result.summary, figure) for result in self.finished(agent)]
        known = [value for value in values if value is not None]
        return mean_of(known) if known else None

    def more_columns(self) -> Columns:
        with_margin = functools.partial(self._excess, keep_margin=True)
        return {
            "excess_percent": self._excess,
            "excess_with_margin_percent": with_margin if self.best_with_margin else lambda _result: None,
        }

    def _excess(self, result: RunResult, *, keep_margin: bool = False) -> float | None:
        best_kj = self.best_kj(result, keep_margin=keep_margin)
        if best_kj is None or not result.comparable:
            return None
        excess = self.energy_percent([result.summary.energy_kj - best_kj], [best_kj])
        return None if excess is None else excess.value

    def notes(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        notes = [self.plan_note] if self.plan_note else []
        if round(self._descent_kj):
            notes.append(
                f"The descent gives {self._descent_kj:.0f} kJ. Percentages are of the energy plus that."
            )
        if (gps := self.scenario.gps).believed_bound_m < gps.bound_m:
            notes.append(understated_gps(gps))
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
        return notes + self.warnings()
