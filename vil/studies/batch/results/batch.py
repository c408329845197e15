"""The result of one run of a batch, and the results of them all."""

import dataclasses
import functools
import shlex
import statistics
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from vil.errors import InputError, abridged
from vil.loop.record.checks import Criterion
from vil.loop.record.runs import Run, load_run
from vil.loop.record.summary import StepTimes, Summary
from vil.runfolder.folder import SCENARIO_FILE
from vil.studies.batch.inputs.cases import BatchSpec, Case, Point, ScenarioEntry, Timeouts, encodable
from vil.studies.batch.inputs.options import pair_flags
from vil.studies.batch.results.along import AlongRoad
from vil.studies.batch.results.stats import Spread
from vil.studies.batch.results.trips import COUNTS, CityTrips

_LISTED_SEEDS = 9


@dataclass(frozen=True, slots=True)
class RunResult:
    """One run of a batch."""

    summary: Summary
    """Cut down for bulk: it lists no crossings, and of the criteria only those not met."""
    wall_s: float = 0.0
    logs: str | None = None
    """The run's folder within the batch's, if it was kept."""
    has_figures: bool = True
    """False if nothing was recorded, so that the summary's figures mean nothing."""
    refused: bool = False
    """True if bad input kept the run from starting."""
    hung_under: Timeouts | None = None
    best_kj: float | None = None
    """In a comparison, the energy of the best plan through the lights and the traffic that this run met."""
    along: AlongRoad | None = None
    """In a suite, the drive in brief, for its baseline."""
    city: CityTrips | None = None
    """In a fleet, its trips. The summary has their means."""

    @property
    def key(self) -> tuple[str, str, int]:
        return self.summary.scenario, self.summary.agent, self.summary.seed

    @property
    def comparable(self) -> bool:
        """Whether the energy and the time are those of the whole route."""
        return self.summary.status == "completed" and self.summary.energy_complete

    @property
    def failures(self) -> tuple[Criterion, ...]:
        """The criteria that failed the run. Those of an aborted run only echo that it was cut short."""
        aborted = self.summary.status == "aborted"
        return () if aborted else tuple(c for c in self.summary.criteria if c.required and not c.met)

    @property
    def ways(self) -> tuple[str, ...]:
        """The names of the criteria that failed the run, or else how it ended, if it failed."""
        names = tuple(criterion.name for criterion in self.failures)
        return names if names or self.summary.passed else (self.summary.status,)

    @property
    def faults(self) -> tuple[str, ...]:
        """Why the run failed, a line for each cause."""
        ending = () if self.summary.status == "completed" else (self.summary.reason,)
        return ending + tuple(map(_missed, self.failures)) + tuple(self.city.faults() if self.city else ())


Columns = Mapping[str, Callable[[RunResult], str | float | None]]
ByRoad = Mapping[str, Sequence[RunResult]]
"""One driver's runs."""


class RunOutput(NamedTuple):
    """What a worker sends back."""

    result: RunResult
    files: Mapping[str, bytes]
    """The run's folder, if it is to be kept. A cluster's workers may not share the user's disk."""
    examined: object = None
    """What `BatchSpec.examine` made of the run."""
    car: str | None = None
    """In a fleet, the car whose drive the `files` are."""

    def write_files(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in self.files.items():
            (folder / Path(name).name).write_bytes(content)


def unfinished(spec: BatchSpec, case: Case, reason: str, *, refused: bool = False) -> RunOutput:
    """The output of a case that left no record."""
    name, agent, seed = spec.key(case)
    summary = Summary(
        status="aborted",
        reason=reason,
        passed=False,
        scenario=name,
        agent=agent,
        vehicle=spec.vehicle.label,
        seed=seed,
        mass_kg=0.0,
        energy_source="modelled",
        agent_steps=0,
        fallback_steps=0,
        step_ms=StepTimes(),
        criteria=(),
    )
    return RunOutput(RunResult(cut_down(summary, name, agent), has_figures=False, refused=refused), {})


def of_a_fleet(spec: BatchSpec, case: Case, city: CityTrips) -> RunResult:
    """Its summary has the means over all trips, and the equipped cars' faults."""
    faults = {name: COUNTS[name](city) for name in ("red_crossings", "collisions", "agent_failures")}
    summary = dataclasses.replace(
        unfinished(spec, case, "").result.summary,
        status="completed",
        passed=not any(faults.values()),
        criteria=tuple(Criterion(name.replace("_", " "), 0, n, "", False) for name, n in faults.items() if n),
        energy_kj=city.total("energy_kj") / len(city.trips),
        travel_time_s=city.total("travel_time_s") / len(city.trips),
        red_crossings=faults["red_crossings"],
        collisions=faults["collisions"],
    )
    return RunResult(summary, city=city)


def cut_down(summary: Summary, scenario: str, agent: str) -> Summary:
    return dataclasses.replace(
        summary,
        scenario=scenario,
        agent=agent,
        reason=encodable(summary.reason),
        crossings=(),
        criteria=tuple(criterion for criterion in summary.criteria if not criterion.met),
        vehicle_details={},
    )


def _missed(criterion: Criterion) -> str:
    value, target = f"{criterion.shown} {criterion.unit}", f"{criterion.target:g} {criterion.unit}"
    bound = "at least" if criterion.at_least else "at most"
    return f"{criterion.name}: {value.strip()}, but the target is {bound} {target.strip()}"


@dataclass(frozen=True)
class Tally:
    """Some runs of one agent. Energy and time are of the `finished` ones, the rest of all."""

    runs: int
    finished: int
    failed: int
    energy_kj: Spread | None
    travel_time_s: Spread | None
    stops: int
    red_crossings: int
    yellow_crossings: int
    late_crossings: int
    fallback_percent: float
    median_step_ms: float | None
    warnings: tuple[str, ...]
    """Criteria that some run did not meet, but that fail no run."""
    collisions: int = 0
    min_gap_m: float | None = None
    """The least of any run, as is `min_ttc_s`. `None` without traffic."""
    min_ttc_s: float | None = None
    follower_delay_s: float | None = None
    """On a SUMO street: the mean time lost by a car behind ours, over all finished runs."""

    @classmethod
    def of(cls, results: Sequence[RunResult]) -> "Tally":
        every = [result.summary for result in results]
        finished = [result.summary for result in results if result.comparable]
        steps = sum(s.agent_steps for s in every)
        steps_ms = [s.step_ms.median for s in every if s.agent_steps]
        followers = sum(s.followers or 0 for s in finished)
        lost_s = sum((s.followers or 0) * (s.follower_delay_s or 0.0) for s in finished)
        return cls(
            runs=len(every),
            finished=len(finished),
            failed=sum(not s.passed for s in every),
            energy_kj=Spread.of([s.energy_kj for s in finished]),
            travel_time_s=Spread.of([s.travel_time_s for s in finished]),
            stops=sum(s.stops for s in every),
            red_crossings=sum(s.red_crossings for s in every),
            yellow_crossings=sum(s.yellow_crossings for s in every),
            late_crossings=sum(s.late_crossings for s in every),
            fallback_percent=100 * sum(s.fallback_steps for s in every) / max(steps, 1),
            median_step_ms=statistics.median(steps_ms) if steps_ms else None,
            warnings=tuple(dict.fromkeys(c.name for s in every for c in s.criteria if not c.required)),
            collisions=sum(s.collisions for s in every),
            min_gap_m=min((s.min_gap_m for s in every if s.min_gap_m is not None), default=None),
            min_ttc_s=min((s.min_ttc_s for s in every if s.min_ttc_s is not None), default=None),
            follower_delay_s=lost_s / followers if followers else None,
        )


@dataclass(frozen=True, kw_only=True)
class Batch:
    """What `Comparison`, `SuiteResult` and `Fleets` share."""

    results: tuple[RunResult, ...] = field(repr=False)
    """One for each run, by scenario, then agent, then seed. Each has a `summary`, and `faults` if it failed."""
    scenarios: Mapping[str, ScenarioEntry] = field(repr=False)
    agents: tuple[str, ...]
    """Their names, with any options."""
    vehicle: str
    seeds: range
    folder: Path | None
    """Where the files are, if any were written."""
    resumed: int
    """How many of the runs an earlier command had made."""
    swept: Mapping[str, str | int | float] = field(default_factory=dict)
    """At one point of a sweep, the value of each key."""
    _flags: tuple[str, ...] = field(repr=False)
    _commands: Mapping[str, str] = field(repr=False)
    """What `--agent` takes for each agent."""
    _points: Sequence[Point] = field(default=(), repr=False)
    _slower: Mapping[float, ByRoad] = field(default_factory=dict, repr=False)
    """The runs of the ordinary driver, by the share of the speed limit that it kept to."""

    @functools.cached_property
    def groups(self) -> Mapping[tuple[str, str], list[RunResult]]:
        """The results by scenario and agent."""
        groups: dict[tuple[str, str], list[RunResult]] = {}
        for result in self.results:
            groups.setdefault(result.key[:2], []).append(result)
        return groups

    @functools.cached_property
    def failed(self) -> tuple[RunResult, ...]:
        """The runs that failed a check or were aborted."""
        return tuple(result for result in self.results if not result.summary.passed)

    @functools.cached_property
    def tallies(self) -> Mapping[tuple[str, str], Tally]:
        """The means and counts, by scenario and agent."""
        return {key: Tally.of(results) for key, results in self.groups.items()}

    @functools.cached_property
    def energy_source(self) -> str:
        """Whether the energy is "modelled" or "measured"."""
        sources = {result.summary.energy_source for result in self.results if result.has_figures}
        return " and ".join(sorted(sources)) or "modelled"

    @property
    def exit_status(self) -> int:
        """That of the worst run: 0 if it passed, 1 if it failed a check, 3 if it was aborted."""
        return max(result.summary.exit_status for result in self.results)

    @property
    def has_traffic(self) -> bool:
        return any(entry.scenario.has_traffic for entry in self.scenarios.values() if entry.scenario)

    def fields(self) -> dict[str, Any]:
        """For making a subclass's instance from this one."""
        return {part.name: getattr(self, part.name) for part in dataclasses.fields(Batch)}

    def at_each_point(self) -> list["Batch"]:
        """A batch for each point of a sweep, in which the roads and the agents have their plain names."""
        return [self._at(point) for point in self._points] or [self]

    def labels_at_each_point(self) -> list[Mapping[str, str]]:
        """By each agent's plain name, what the batch calls it there."""
        return [point.agents for point in self._points] or [{agent: agent for agent in self.agents}]

    def command(self, agent: str) -> str:
        """What `--agent` takes for it; empty if it, or the vehicle, exists only in Python."""
        return self._commands.get(agent, "")

    def _at(self, point: Point) -> "Batch":
        results = tuple(
            dataclasses.replace(result, summary=dataclasses.replace(result.summary, scenario=road, agent=agent))
            for road, entry in point.roads.items()
            for agent, variant in point.agents.items()
            for result in self.groups.get((entry, variant), ())
        )
        changed: dict[str, Any] = {
            "results": results,
            "scenarios": {road: self.scenarios[entry] for road, entry in point.roads.items()},
            "agents": tuple(point.agents),
            "swept": point.values,
            "_commands": {agent: self.command(variant) for agent, variant in point.agents.items()},
            "_points": (),
            "_slower": {
                share: {road: runs[entry] for road, entry in point.roads.items()}
                for share, runs in self._slower.items()
            },
        }
        return Batch(**self.fields() | changed)

    def more_columns(self) -> Columns:
        """What `results.csv` holds for this kind of batch alone."""
        return {}

    def warnings(self) -> list[str]:
        """A sentence for each warning that an agent's runs got, such as figures that cannot be trusted."""
        counts = Counter(
            (result.summary.agent, criterion.name)
            for result in self.results
            for criterion in result.summary.criteria
            if not criterion.required
        )
        return [f"Warning in {n} run{'s' * (n > 1)} of {agent}: {name}." for (agent, name), n in counts.items()]

    def failures(self) -> list[list[RunResult]]:
        """The failed runs, with those together that differ only in the seed and fail in the same way."""
        alike: dict[object, list[RunResult]] = {}
        for result in self.failed:
            alike.setdefault((result.key[:2], result.summary.status, result.ways), []).append(result)
        return list(alike.values())

    def load(self, result: RunResult) -> Run | None:
        """The whole run, if its logs were kept and are still there."""
        if self.folder is None or result.logs is None:
            return None
        try:
            return load_run(self.folder / result.logs)
        except InputError:
            return None

    def pointers(self, result: RunResult) -> list[str]:
        """Lines that say how to look into a run."""
        lines = [f"Rerun: {command}"] if (command := self.rerun(result)) else []
        return lines + ([f"Logs: {self.folder / result.logs}"] if self.folder and result.logs else [])

    def rerun(self, result: RunResult) -> str | None:
        """The command that repeats one run, from the folder in which the batch was started.

        There is none for an agent, a vehicle or a scenario that exists only in Python.
        """
        scenario, agent, seed = result.key
        source = self.scenarios[scenario].source
        if not source and self.folder is not None and result.logs is not None:
            source = str(self.folder / result.logs / SCENARIO_FILE)
        if not source or not (command := self.command(agent)):
            return None
        flags = *self._flags, *pair_flags("--set", self.scenarios[scenario].overrides)
        return rerun_command(source, command, seed, *flags)


def rerun_command(scenario: str | Path, agent: str, seed: int, *flags: str) -> str:
    source = f"./{scenario}" if str(scenario).startswith("-") else str(scenario)
    return shlex.join(("vil", "run", source, "--agent", agent, "--seed", str(seed), *flags))


def seeds_of(results: Sequence[RunResult]) -> str:
    """A group of failures in words, the first of them foremost."""
    first, *others = (result.summary.seed for result in results)
    return f"seed {first}" + (f" (likewise {abridged(others, _LISTED_SEEDS)})" if others else "")
