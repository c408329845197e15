"""What a batch is made of. A case is one scenario, one agent and one seed."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from vil.core.scenario import Scenario
from vil.loop.agent_spec import AgentSpec, from_pickle, to_pickle
from vil.loop.record.runs import Run
from vil.loop.record.summary import Summary

DRAWN_SEEDS = 5
"""A comparison's report draws the drives of this many seeds, shared out among its roads."""
YARDSTICK_SEEDS = 10
"""How many of a comparison's seeds get the costly yardsticks: the slower drivers, and hindsight in traffic."""

Fingerprint = Mapping[str, str]
"""A digest of each thing on which results depend, under the words that a message uses for it."""
Command = Literal["compare", "suite", "stress", "fleet"]


@dataclass(frozen=True)
class ScenarioEntry:
    """A scenario of the batch, or a file that should have been one."""

    name: str
    """Unique within the batch."""
    source: str
    """What `vil run` takes for it; empty if it came from no file."""
    scenario: Scenario | None
    problem: str = ""
    overrides: Mapping[str, Any] = field(default_factory=dict)
    """The keys that a sweep has changed in it."""


@dataclass(frozen=True)
class Plugin:
    """An agent or a vehicle, in a form that only a worker process has to open."""

    label: str
    pickled: bytes
    """Its name, or else its class."""
    options: Mapping[str, Any]
    name: str
    """What a command line calls it; empty if it exists only in Python."""
    labelled: bool = False
    """Whether the label was chosen, as against made of the name and the options."""
    fingerprint: Fingerprint = field(default_factory=dict)
    problem: str = ""
    """Why it cannot be loaded, if so."""
    exclusive: bool = False

    @classmethod
    def of(cls, label: str, source: object, options: Mapping[str, Any]) -> "Plugin":
        to_pickle(label, options)
        return cls(
            encodable(label), to_pickle(label, source), dict(options), source if isinstance(source, str) else ""
        )

    def opened(self) -> AgentSpec:
        return AgentSpec(from_pickle(self.label, self.pickled), tuple(self.options.items()))

    @property
    def command(self) -> str:
        """What `--agent` takes for it, with its options; empty if nothing does."""
        options = tuple((key, flag_text(value)) for key, value in self.options.items())
        return self.name and encodable(AgentSpec(self.name, options).label)


@dataclass(frozen=True)
class Timeouts:
    step_s: float
    start_s: float
    """For all but the agent's steps: importing and making it, which may train a model, and the vehicle."""


class Case(NamedTuple):
    scenario: int
    agent: int
    seed: int
    keep: bool = False
    """True to keep the log, whatever the run turns out to be."""
    drawn: Scenario | None = None
    """Stands in for the entry's: in a hunt, and on a cluster's worker that has its own copy of the files."""


@dataclass(frozen=True)
class Point:
    """One combination of a sweep's values, and what stands for each road and each agent there."""

    values: Mapping[str, str | int | float]
    roads: Mapping[str, str]
    agents: Mapping[str, str]


@dataclass(frozen=True)
class FleetSpec:
    """What a batch of fleets asks for. It has an entry for each share, whose scenario is the city's."""

    city: str
    """As `vil fleet` takes it."""
    car: str
    """The name of the type by which energy is counted."""
    begin_s: float
    span_s: float
    shares: Mapping[str, float]
    """By entry."""
    flags: tuple[str, ...]
    """What else `vil fleet` needs to repeat a run."""
    keep: str | None = None
    """SUMO's id of the car whose drives are kept."""


@dataclass(frozen=True)
class BatchSpec:
    """All that a worker needs to know to drive any case."""

    command: Command
    entries: Sequence[ScenarioEntry]
    agents: Sequence[Plugin]
    vehicle: Plugin
    seeds: range
    harness: Fingerprint
    keep_logs: Literal["none", "notable", "all"]
    points: Sequence[Point] = ()
    examine: Callable[[Run], object] | None = None
    """Is given each whole run in the worker. What it returns is sent back."""
    slower: Mapping[float, str] = field(default_factory=dict)
    """By share of the speed limit, the label of the ordinary driver who keeps to it."""
    extras: frozenset[str] = frozenset()
    """Those of the `agents` that nobody asked for. They drive only to be among the `slower`."""
    fleet: FleetSpec | None = None

    @property
    def road_count(self) -> int:
        return len(self.points[0].roads if self.points else self.entries)

    @property
    def asked_for(self) -> list[Plugin]:
        return [agent for agent in self.agents if agent.label not in self.extras]

    @property
    def commands(self) -> dict[str, str]:
        """What `--agent` takes for each agent."""
        return {agent.label: agent.command for agent in self.agents if self.vehicle.name}

    @property
    def drawn_seeds(self) -> range:
        return self.seeds[: max(DRAWN_SEEDS // self.road_count, 1)]

    def cases(self) -> Iterator[Case]:
        """Seed by seed, so that workers seldom wait for the same model, and a part of a batch is paired."""
        scenarios = [i for i, entry in enumerate(self.entries) if not entry.problem]
        for seed in self.seeds:
            resting = () if seed in self.seeds[:YARDSTICK_SEEDS] else self.extras
            agents = [i for i, agent in enumerate(self.agents) if not (agent.problem or agent.label in resting)]
            yield from (Case(scenario, agent, seed) for scenario in scenarios for agent in agents)

    def bundles(self, cases: Iterable[Case]) -> Iterator[list[Case]]:
        """The cases that one worker is to drive in a row. Those of a street and seed share a warmed city."""

        def city(case: Case) -> object:
            scenario = None if case.drawn else self.entries[case.scenario].scenario
            is_street = scenario and scenario.street and not self.fleet  # A fleet's run far outlasts a warm-up.
            return (case.scenario, case.seed) if is_street else object()

        return (list(bundle) for _, bundle in itertools.groupby(cases, city))

    def key(self, case: Case) -> tuple[str, str, int]:
        named = case.drawn if self.command == "stress" and case.drawn else self.entries[case.scenario]
        return named.name, self.agents[case.agent].label, case.seed

    def case_to_keep(self, key: tuple[str, str, int]) -> Case:
        scenario, agent, seed = key
        names, labels = [entry.name for entry in self.entries], [agent.label for agent in self.agents]
        return Case(names.index(scenario), labels.index(agent), seed, keep=True)

    def keeps(self, summary: Summary) -> bool:
        """Whether a run's full log is kept."""
        if summary.agent in self.extras:
            return False
        if self.keep_logs != "notable":
            return self.keep_logs == "all"
        if self.command == "suite":
            return not summary.passed
        return summary.seed in self.drawn_seeds or summary.red_crossings > 0 or summary.status == "aborted"


def flag_text(value: object) -> str:
    """A value as a command line takes it."""
    try:
        return str(value) if isinstance(value, str | Path) else json.dumps(value, default=str)
    except (TypeError, ValueError):  # A mapping whose keys JSON cannot hold.
        return str(value)


def encodable(text: str) -> str:
    """Text that any UTF-8 file can hold. A file's name need not be."""
    return text.encode("utf-8", "backslashreplace").decode()
