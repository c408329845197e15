"""`summary.json`: how a run ended, its figures and its verdict."""

import dataclasses
import errno
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from vil.core.decision import DEFAULT_STEP_S
from vil.core.scenario import Scenario
from vil.errors import VilError
from vil.loop.record.checks import Criterion, judge
from vil.loop.record.figures import Figures, measure
from vil.loop.record.trust import doubts
from vil.runfolder.lights import LightRecord
from vil.runfolder.log import Log

RUN_FORMAT = 1
Status = Literal["completed", "timeout", "collision", "aborted"]


class Ending(NamedTuple):
    status: Status
    reason: str
    interrupted: bool = False

    @classmethod
    def of(cls, error: BaseException) -> "Ending":
        if isinstance(error, KeyboardInterrupt):
            return cls("aborted", f"Interrupted by {error.args[0] if error.args else 'Ctrl-C'}.", True)
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return cls("aborted", f"Cannot write the log: {error.strerror}. The disk is full.")
        return cls("aborted", str(error) if isinstance(error, VilError) else f"{type(error).__name__}: {error}")

    def followed_by(self, fault: "Ending") -> "Ending":
        """With a fault that came while the car was being stopped."""
        if self.status != "aborted":
            return fault
        if fault.reason.startswith(self.reason):  # The same fault, and how it ended.
            return self._replace(reason=fault.reason)
        if fault.reason in self.reason:
            return self
        return self._replace(reason=f"{self.reason} Then, while stopping: {fault.reason}")


class Labels(NamedTuple):
    """What a summary says of a run that its scenario and its log do not."""

    agent: str
    agent_step_s: float
    vehicle: str
    seed: int
    energy_source: Literal["measured", "modelled"]

    @classmethod
    def of(cls, summary: "Summary") -> "Labels":
        return cls(*(getattr(summary, key) for key in cls._fields))


Step = tuple[float | None, bool, bool]
"""How many milliseconds the agent took if it was asked, whether it fell back, and whether a filter acted."""


@dataclass(frozen=True)
class StepTimes:
    median: float = 0.0
    p99: float = 0.0
    max: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Summary(Figures):
    """The keys of `summary.json`, which docs/runs.md describes."""

    format: int = RUN_FORMAT
    status: Status
    reason: str
    interrupted: bool = False
    """True if Ctrl-C or SIGTERM ended the run."""
    passed: bool
    scenario: str
    agent: str
    vehicle: str
    seed: int
    mass_kg: float
    energy_source: Literal["measured", "modelled"]
    agent_steps: int
    fallback_steps: int
    step_ms: StepTimes
    criteria: tuple[Criterion, ...]
    vehicle_details: Mapping[str, Any] = field(default_factory=dict)
    agent_step_s: float = DEFAULT_STEP_S
    filtered_steps: int = 0
    """The steps at which a safety filter changed the command."""
    live_spat: Mapping[str, int] = field(default_factory=dict)
    """With live lights: how many datagrams were `messages`, `garbage` or `skipped`."""
    depart_s: float | None = None
    """On a street: what SUMO's clock read at the run's 0 s."""
    followers: int | None = None
    """On a street: how many cars drove behind ours."""
    follower_delay_s: float | None = None
    """The mean time that they lost, against driving at the speed that each wanted."""
    junction_overlaps: int | None = None
    """On a street: how many others overlapped ours in a junction while one of the two stood."""

    @property
    def exit_status(self) -> int:
        return 3 if self.status == "aborted" else 0 if self.passed else 1

    def to_dict(self) -> dict[str, Any]:
        """Plain values that any JSON reader takes."""
        data: dict[str, Any] = _plain(self)
        first = ("format", "status", "reason", "passed", "scenario", "agent", "vehicle", "seed")
        return {key: data[key] for key in first} | data


def summarise(
    scenario: Scenario,
    log: Log,
    lights: LightRecord,
    ending: Ending,
    steps: Sequence[Step],
    labels: Labels,
    vehicle_details: Mapping[str, Any],
) -> Summary:
    figures = measure(scenario, log, lights)
    if ending.status == "collision":  # One from the side or from behind leaves no mark in the log.
        figures = dataclasses.replace(figures, collisions=max(figures.collisions, 1))
    steps_ms, fell_back, filtered = zip(*steps or [(0.0, False, False)], strict=True)
    fallback_steps = sum(fell_back)
    doubted = doubts(scenario, log, figures.travel_time_s, vehicle_details)
    criteria = judge(scenario, figures, 100 * fallback_steps / max(len(steps), 1), labels.vehicle, doubted)
    step_ms = np.quantile([ms for ms in steps_ms if ms is not None] or [0.0], (0.5, 0.99, 1.0))
    return Summary(
        **vars(figures),
        **ending._asdict(),
        **labels._asdict(),
        passed=ending.status == "completed" and all(c.met for c in criteria if c.required),
        scenario=scenario.name,
        mass_kg=scenario.vehicle.mass_kg,
        agent_steps=len(steps),
        fallback_steps=fallback_steps,
        filtered_steps=sum(filtered),
        step_ms=StepTimes(*step_ms.tolist()),
        criteria=criteria,
        vehicle_details=dict(vehicle_details),
    )


def _plain(value: Any) -> Any:
    """A vehicle's details may hold anything, and JSON has no NaN."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if dataclasses.is_dataclass(value):
        value = {entry.name: getattr(value, entry.name) for entry in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else str(value)
