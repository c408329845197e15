"""What a batch is made of, and what comes back from each of its runs."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from vil.record.checks import Criterion
from vil.record.summary import StepTimes, Summary
from vil.scenario import Scenario

Fingerprint = Mapping[str, str]
"""A digest of each thing on which results depend, under the words that a message uses for it."""
Keep = Literal["none", "unsafe", "failed", "all"]
"""Whose full logs to keep. A run is unsafe if it crosses on red or is aborted."""


@dataclass(frozen=True)
class Entry:
    """A scenario of the batch, or a file that should have been one."""

    name: str
    """Unique within the batch."""
    source: str
    """What `vil run` takes for it; empty if it came from no file."""
    scenario: Scenario | None
    problem: str = ""


@dataclass(frozen=True)
class Plugin:
    """An agent or a vehicle, in a form that only a worker process has to open."""

    label: str
    pickled: bytes
    """Its name, or else its class."""
    options: Mapping[str, Any]
    fingerprint: Fingerprint = field(default_factory=dict)
    problem: str = ""
    """Why it cannot be loaded, if so."""
    exclusive: bool = False
    named: bool = True
    """Whether a command line can name it."""


@dataclass(frozen=True)
class Timeouts:
    step_s: float
    start_s: float
    """For all but the agent's steps: importing and making it, which may train a model, and the vehicle."""


class Case(NamedTuple):
    scenario: int
    agent: int
    seed: int


@dataclass(frozen=True)
class Setup:
    """All that a worker needs to know to drive any case."""

    entries: tuple[Entry, ...]
    agents: tuple[Plugin, ...]
    vehicle: Plugin
    harness: Fingerprint
    keep: Keep
    keep_seeds: range
    """The logs of these seeds are kept whatever happens in them."""

    def key(self, case: Case) -> tuple[str, str, int]:
        return self.entries[case.scenario].name, self.agents[case.agent].label, case.seed

    def keeps(self, summary: Summary) -> bool:
        if self.keep == "all" or summary.seed in self.keep_seeds:
            return True
        if self.keep == "unsafe":
            return summary.red_crossings > 0 or summary.status == "aborted"
        return self.keep == "failed" and not summary.passed


@dataclass(frozen=True, slots=True)
class Result:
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
    def faults(self) -> tuple[str, ...]:
        """Why the run failed, a line for each cause."""
        ending = () if self.summary.status == "completed" else (self.summary.reason,)
        return ending + tuple(map(_missed, self.failures))


class Outcome(NamedTuple):
    result: Result
    files: Mapping[str, bytes]
    """The run's folder, if it is to be kept. A cluster's workers may not share the user's disk."""


def unfinished(setup: Setup, case: Case, reason: str, *, refused: bool = False) -> Outcome:
    """The outcome of a case that left no record."""
    name, agent, seed = setup.key(case)
    summary = Summary(
        status="aborted",
        reason=reason,
        passed=False,
        scenario=name,
        agent=agent,
        vehicle=setup.vehicle.label,
        seed=seed,
        mass_kg=0.0,
        energy_source="modelled",
        agent_steps=0,
        fallback_steps=0,
        step_ms=StepTimes(),
        criteria=(),
    )
    return Outcome(Result(cut_down(summary, name, agent), has_figures=False, refused=refused), {})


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


def encodable(text: str) -> str:
    """Text that any UTF-8 file can hold. A file's name need not be."""
    return text.encode("utf-8", "backslashreplace").decode()


def _missed(criterion: Criterion) -> str:
    value, target = f"{criterion.shown} {criterion.unit}", f"{criterion.target:g} {criterion.unit}"
    return f"{criterion.name}: {value.strip()}, but the target is at most {target.strip()}"
