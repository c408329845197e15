"""How agents compare on one road or many: with each other, with slower drivers and with the best plan."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from vil.core.scenario import Scenario
from vil.errors import InputError, abridged, suggest
from vil.kinematics import GRAVITY_MPS2
from vil.show.caveats import understated_gps
from vil.studies.batch.inputs.cases import YARDSTICK_SEEDS
from vil.studies.batch.results.batch import Batch, ByRoad, Columns, RunResult, Tally
from vil.studies.batch.results.plans import Plans
from vil.studies.batch.results.saving import Cost, Pair, Saving, finish_speed_mps, regaining
from vil.studies.batch.results.stats import Estimate, Sample, pooled
from vil.studies.best.plan import BestPlan

_LISTED_PLACES = 4


@dataclass(frozen=True, kw_only=True)
class Comparison(Batch):
    """What `compare` returns. Its figures are pooled over its roads, and `by_road` has each road's own.

    An `Estimate` has a `value`, and `low` and `high` for its 95% interval.
    """

    reference: str
    """The agent over which savings are stated."""
    charge_finish: bool
    """Whether savings count the energy and the time of regaining the other's speed at the finish."""

    @functools.cached_property
    def roads(self) -> Mapping[str, Scenario]:
        """By name. A file that could not be read is not among them."""
        return {name: entry.scenario for name, entry in self.scenarios.items() if entry.scenario is not None}

    @functools.cached_property
    def by_road(self) -> Mapping[str, "Comparison"]:
        """The comparison on each road alone."""

        def on(road: str) -> Comparison:
            results = tuple(result for agent in self.agents for result in self.groups[road, agent])
            return dataclasses.replace(self, results=results, scenarios={road: self.scenarios[road]})

        return {road: on(road) for road in self.roads}

    @functools.cached_property
    def by_agent(self) -> Mapping[str, Tally]:
        """Each agent's mean, least and most energy and travel time, and its counts of crossings and stops."""
        return {a: Tally.of([r for road in self.scenarios for r in self.groups[road, a]]) for a in self.agents}

    @property
    def scenario(self) -> Scenario:
        """The first road."""
        return next(iter(self.roads.values()))

    @property
    def best(self) -> BestPlan | None:
        """A single road's best plan, for the first seed. If there is none, `plan_note` says why."""
        return self._plans.best

    @property
    def best_with_margin(self) -> BestPlan | None:
        """The best plan that keeps the GPS margin, where that costs over 1%."""
        return self._plans.with_margin

    @property
    def plan_note(self) -> str:
        return self._plans.note

    @functools.cached_property
    def _plans(self) -> Plans:
        if len(self.roads) > 1:
            return Plans(None, note="Each road has its own best plan. See `by_road`.")
        return Plans.of(self.scenario, self.seeds[0])

    def runs_of(self, agent: str) -> ByRoad:
        if agent not in self.agents:
            raise InputError(f"No agent '{agent}' is in this comparison. {suggest(agent, self.agents)}")
        return {road: self.groups[road, agent] for road in self.roads}

    def finished(self, agent: str) -> list[RunResult]:
        """The runs of one agent whose energy and time are those of the whole route."""
        return [result for results in self.runs_of(agent).values() for result in results if result.comparable]

    def mean(self, agent: str, figure: str = "energy_kj") -> Estimate | None:
        """The mean of one of the summary's figures, over the finished runs that have it."""
        values = ((result.summary, getattr(result.summary, figure)) for result in self.finished(agent))
        return pooled(Sample(s.scenario, s.seed, value) for s, value in values if value is not None)

    def saving(self, agent: str, over: str | None = None) -> Saving | None:
        """What `agent` saves over `over`, or over the reference. `None` if no drive was finished by both."""
        return self.saving_between(self.runs_of(agent), self.runs_of(over or self.reference))

    @functools.cached_property
    def savings(self) -> Mapping[str, Saving]:
        """Those over the reference, by agent."""
        found = {agent: self.saving(agent) for agent in self.agents if agent != self.reference}
        return {agent: saving for agent, saving in found.items() if saving is not None}

    @functools.cached_property
    def slower(self) -> Mapping[float, Saving]:
        """What `idm` saves over the reference by keeping to a share of the speed limit, on the first seeds.

        These drives are made only for a report or an export.
        """
        reference = self.runs_of(self.reference)
        found = {s: self.saving_between(runs, reference, may_be_late=True) for s, runs in self._slower.items()}
        return {share: saving for share, saving in found.items() if saving is not None}

    def saving_between(self, own: ByRoad, other: ByRoad, *, may_be_late: bool = False) -> Saving | None:
        """`saving`, for any two drivers' runs on these roads."""
        matched = [(road, *runs) for road in self.roads for runs in on_the_same_seeds(own[road], other[road])]
        if not any(run.comparable for _, run, _ in matched):
            return None
        return Saving.of([self._pair(*match, may_be_late) for match in matched])

    def _pair(self, road: str, run: RunResult, other_run: RunResult, may_be_late: bool) -> Pair:
        """To leave a failed drive out would favour an agent that fails just where it does badly."""
        scenario, own, other = self.roads[road], run.summary, other_run.summary
        energy_kj, time_s = own.energy_kj, own.travel_time_s
        if self.charge_finish and run.comparable:
            speeds_mps = (finish_speed_mps(summary, scenario) for summary in (own, other))
            charge = regaining(scenario.car_type, *speeds_mps)
            energy_kj, time_s = energy_kj + charge.energy_kj, time_s + charge.travel_time_s
        late = own.late_crossings > other.late_crossings and not may_be_late
        if failed := late or own.red_crossings > 0 or not run.comparable:
            energy_kj, time_s = max(energy_kj, other.energy_kj), max(time_s, other.travel_time_s)
        costs = Cost(energy_kj, time_s), Cost(other.energy_kj, other.travel_time_s)
        return Pair(road, own.seed, *costs, self.base_kj(road, other.energy_kj), failed)

    def excess_percent(self, agent: str, *, keep_margin: bool = False) -> Estimate | None:
        """Energy over the best plan's; with `keep_margin`, over `best_with_margin`'s if there is one."""
        return self._excess(self.finished(agent), keep_margin)

    def lawful_excess_percent(self, agent: str, *, keep_margin: bool = False) -> Estimate | None:
        """The same without the drives that crossed on red or late, which the best plan may not do."""
        lawful = (r for r in self.finished(agent) if not (r.summary.red_crossings or r.summary.late_crossings))
        return self._excess(lawful, keep_margin)

    def _excess(self, results: Iterable[RunResult], keep_margin: bool) -> Estimate | None:
        samples = []
        for result in results:
            road, _, seed = result.key
            if result.comparable and (best_kj := self.best_kj(result, keep_margin=keep_margin)) is not None:
                samples.append(
                    Sample(road, seed, result.summary.energy_kj - best_kj, self.base_kj(road, best_kj))
                )
        return pooled(samples, 100)

    def best_kj(self, result: RunResult, *, keep_margin: bool = False) -> float | None:
        """The energy of the best plan through the lights and the traffic that one run met."""
        return self.best_with_margin.energy_kj if keep_margin and self.best_with_margin else result.best_kj

    def base_kj(self, road: str, energy_kj: float) -> float:
        """What a percentage is of: the energy, and any descent that outweighs it."""
        return energy_kj + self._descents_kj[road]

    @functools.cached_property
    def _descents_kj(self) -> Mapping[str, float]:
        """What a descent gives, if it pays for most of a drive. The energy alone may then be near zero."""
        descents_kj = {}
        for road, scenario in self.roads.items():
            gift_kj = scenario.vehicle.mass_kg * GRAVITY_MPS2 * max(-scenario.road.climb_m, 0.0) / 1e3
            energies_kj = (
                r.summary.energy_kj for a in self.agents for r in self.groups[road, a] if r.comparable
            )
            descents_kj[road] = gift_kj if gift_kj > min(energies_kj, default=gift_kj) else 0.0
        return descents_kj

    def more_columns(self) -> Columns:
        pairs = {(p.road, agent, p.seed): p for agent, saving in self.savings.items() for p in saving.drives}

        def excess(result: RunResult, keep_margin: bool) -> float | None:
            estimate = self._excess([result], keep_margin)
            return estimate.value if estimate else None

        def finish_mps(result: RunResult) -> float:
            return finish_speed_mps(result.summary, self.roads[result.summary.scenario])

        return {
            "excess_percent": lambda result: excess(result, False),
            "excess_with_margin_percent": lambda result: (
                excess(result, True) if self.best_with_margin else None
            ),
            "finish_speed_mps": lambda result: finish_mps(result) if result.comparable else None,
            "saved_kj": lambda result: pairs[result.key].saved_kj if result.key in pairs else None,
            "extra_time_s": lambda result: pairs[result.key].extra_s if result.key in pairs else None,
        }

    def notes(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        notes = said_once({road: self._notes_on(road) for road in self.roads}, "On")
        if len(self.roads) > 1 and len(self.seeds) == 1:
            notes.append(
                "The intervals hold for this one seed. Give --runs 3 or more to cover other seeds too."
            )
        if unread := [name for name in self.scenarios if name not in self.roads]:
            notes.append(f"The figures leave out what could not be read: {abridged(unread, _LISTED_PLACES)}.")
        for agent, tally in self.by_agent.items():
            if left_out := tally.runs - len(unread) - tally.finished:
                notes.append(
                    f"{agent}: {left_out} of {tally.runs - len(unread)} runs did not finish, or have gaps in "
                    "their battery readings. Its means leave them out"
                    + (", and so do all savings." if agent == self.reference else ".")
                )
            if tally.red_crossings or tally.late_crossings:
                notes.append(
                    f"{agent} crossed on red or late, which can save energy that a lawful drive cannot."
                )
            if agent in self.savings and (failed := self.savings[agent].failed):
                notes.append(
                    f"{agent}: in its saving, {failed} unfinished or unlawful drive{'s' * (failed > 1)} "
                    f"count{'s' * (failed == 1)} as no better than {self.reference}'s, in energy or in time."
                )
        return notes + self.warnings()

    def _notes_on(self, road: str) -> Iterator[str]:
        yield from self._notes_on_the_best_plan(road)
        if round(self._descents_kj[road]):
            yield "The descent outweighs the energy, so percentages are of both together."
        if (gps := self.roads[road].gps).believed_bound_m < gps.bound_m:
            yield understated_gps(gps)

    def _notes_on_the_best_plan(self, road: str) -> Iterator[str]:
        scenario = self.roads[road]
        if len(self.roads) == 1 and self.plan_note and not scenario.has_traffic:
            yield self.plan_note
        elif all(run.best_kj is None for agent in self.agents for run in self.groups[road, agent]):
            yield "No drive has a best plan to be set against."
        elif scenario.has_traffic:
            first = f", on the first {YARDSTICK_SEEDS} seeds" if len(self.seeds) > YARDSTICK_SEEDS else ""
            yield f"In traffic, the best plan is each drive's own hindsight, at its arrival time{first}."
        elif scenario.seeded_lights:
            yield "Each seed has its own lights, and its own best plan in hindsight."
        if self.vehicle != "sim" and not scenario.vehicle.own_physics:
            yield f"A best plan is for sim's physics, so on {self.vehicle} it is only a guide."


def on_the_same_seeds(
    own: Iterable[RunResult], other: Iterable[RunResult]
) -> Iterator[tuple[RunResult, RunResult]]:
    """Each of one's `own` runs with the `other` run of its seed, if that was finished."""
    finished = {run.summary.seed: run for run in other if run.comparable}
    return ((run, finished[run.summary.seed]) for run in own if run.summary.seed in finished)


def said_once(notes: Mapping[str, Iterable[str]], preposition: str) -> list[str]:
    """The notes of several places. One that does not hold for all says where it does."""
    where: dict[str, list[str]] = {}
    for place, its_notes in notes.items():
        for note in its_notes:
            where.setdefault(note, []).append(place)
    return [
        note if len(places) == len(notes) else f"{preposition} {abridged(places, _LISTED_PLACES)}: {note}"
        for note, places in where.items()
    ]
