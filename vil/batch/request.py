"""What the user asks of a batch, checked before any run is made."""

import dataclasses
import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from vil.agent.interface import Agent
from vil.agent.spec import AgentSpec
from vil.batch import fingerprint
from vil.batch.cases import Entry, Keep, Plugin, Setup, Timeouts, encodable
from vil.batch.process import WorkerDiedError
from vil.batch.runner import Runner
from vil.errors import InputError
from vil.vehicles.interface import Vehicle

MAX_RUNS = 2_000_000  # The command holds about 3 kB for each result.
MAX_JOBS = 1024
_TRIAL_CONNECTIONS = 3

Agents = str | Callable[..., Agent] | Sequence[str | Callable[..., Agent]]
Progress = Callable[[int, int], None]
"""Told the number of runs done and the number in all, a few times a second."""


@dataclass(frozen=True, kw_only=True)
class Request:
    command: str
    entries: tuple[Entry, ...]
    overrides: Mapping[str, Any]
    agents: Agents
    agent_options: Mapping[str, Any]
    """Each goes to those agents that take it."""
    vehicle: str | Callable[..., Vehicle]
    vehicle_options: Mapping[str, Any]
    first_seed: int
    runs: int
    jobs: int | None
    cluster: str | None
    timeouts: Timeouts
    out: str | Path | None
    under: str | Path | None
    """Without `out`, where to find or make the batch's folder. With neither, nothing is written."""
    overwrite: bool
    keep: Keep
    keep_first: int = 0
    strict: bool = False
    """Whether bad input ends the batch, rather than costing only the cases that it touches."""
    progress: Progress | None = None

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + self.runs)

    def count(self) -> int:
        """The number of runs. Raises `InputError` if any number in the request makes no sense."""
        agents = _agents(self.agents)
        if not agents:
            raise InputError("--agents names no agent. Give one or more, as in eco-mpc,cruise.")
        for flag, value, least, most in (
            ("--runs", self.runs, 1, MAX_RUNS // max(len(self.entries) * len(agents), 1)),
            ("--jobs", 1 if self.jobs is None else self.jobs, 1, MAX_JOBS),
            ("--seed", self.first_seed, 0, 2**53),
        ):
            if not least <= value <= most:
                raise InputError(f"{flag} {value}: give a whole number from {least} to {most:,}.")
        for flag, limit_s in (
            ("--step-timeout", self.timeouts.step_s),
            ("--start-timeout", self.timeouts.start_s),
        ):
            if not 0 < limit_s < math.inf:
                raise InputError(f"{flag} {limit_s:g}: give a number of seconds above 0.")
        return len(self.entries) * len(agents) * self.runs

    def flags(self) -> tuple[str, ...]:
        """What `vil run` needs to repeat a run, besides the scenario, the agent and the seed."""
        flags = [] if self.vehicle == "sim" else ["--vehicle", str(self.vehicle)]
        for flag, values in ("--vehicle-option", self.vehicle_options), ("--set", self.overrides):
            for key, value in values.items():
                flags += (
                    flag,
                    f"{key}={value if isinstance(value, str | Path) else json.dumps(value, default=str)}",
                )
        return tuple(flags)


def survey(request: Request, runner: Runner) -> Setup:
    """Have a worker load the agents and try the vehicle."""
    model = request.agent_options.get("model")
    if isinstance(model, str | Path) and not Path(model).is_file():
        raise InputError(f"--model {model}: no such file. Check the path.")
    agents, unused = [], set(request.agent_options)
    for agent in _agents(request.agents):
        try:
            agent, taken = runner.ask("survey_agent", agent, request.agent_options)
            unused -= taken
        except WorkerDiedError as death:
            agent = dataclasses.replace(
                agent, problem=f"Cannot load agent '{agent.label}'. {runner.explain(death)}"
            )
        if agent.problem and request.strict:
            raise InputError(agent.problem)
        agents.append(agent)
    if unused and not any(agent.problem for agent in agents):
        raise InputError(f"None of the agents takes --{min(unused)}. Leave it out, or add an agent that does.")
    label, times = Counter(agent.label for agent in agents).most_common(1)[0]
    if times > 1:
        raise InputError(f"--agents names '{label}' twice. Remove one, or give them different options.")
    return Setup(
        entries=request.entries,
        agents=tuple(agents),
        vehicle=_vehicle(request, runner),
        harness=fingerprint.of_harness(),
        keep=request.keep if request.out or request.under else "none",
        keep_seeds=request.seeds[: request.keep_first],
    )


def _vehicle(request: Request, runner: Runner) -> Plugin:
    label = AgentSpec(request.vehicle).label  # type: ignore[arg-type]
    scenarios = [entry.scenario for entry in request.entries if entry.scenario is not None]
    # A cluster's workers may reach a server that this machine cannot.
    trials = scenarios[:_TRIAL_CONNECTIONS] if request.cluster is None else []
    try:
        vehicle: Plugin = runner.ask(
            "survey_vehicle", _plugin(label, request.vehicle, request.vehicle_options), trials
        )
    except WorkerDiedError as death:
        what = "gave no answer within --start-timeout" if death.hung else f"crashed ({death.cause})"
        raise InputError(f"Vehicle '{label}' {what} while connecting. Try `vil check` on it.") from None
    return vehicle


def _agents(agents: Agents) -> list[Plugin]:
    """One text may name several, with commas between."""
    listed = [agents] if isinstance(agents, str) or callable(agents) else agents
    named = [part for agent in listed for part in (agent.split(",") if isinstance(agent, str) else [agent])]
    specs = [AgentSpec.of(agent) for agent in named if not isinstance(agent, str) or agent.strip()]
    return [_plugin(spec.label, spec.source, dict(spec.options)) for spec in specs]


def _plugin(label: str, source: object, options: Mapping[str, Any]) -> Plugin:
    try:
        cloudpickle.dumps(options)
        return Plugin(encodable(label), cloudpickle.dumps(source), dict(options), named=isinstance(source, str))
    except Exception as error:
        raise InputError(
            f"'{label}' cannot be sent to a worker process: {error}. Put it in a file, as file.py:Class."
        ) from None
