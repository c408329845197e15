"""An agent driven through an episode, from end to end."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.agent import Agent
from vil.loop.agent_spec import AgentFactory, AgentSpec
from vil.loop.caller import Caller, TimedCaller
from vil.loop.episode import Episode
from vil.loop.guard import GuardedCaller, check_start
from vil.loop.realtime import ProcessCaller
from vil.loop.record.runs import Run
from vil.loop.watcher import WatcherFactory
from vil.readers.scenario.load import ScenarioSource
from vil.vehicles.choice import VehicleChoice


def run_once(
    scenario: ScenarioSource,
    agent: str | Callable[..., Agent] | AgentSpec,
    vehicle: VehicleChoice = "sim",
    seed: int = 0,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    vehicle_options: Mapping[str, Any] | None = None,
    watch: Sequence[WatcherFactory] = (),
    safety_filter: bool = False,
) -> Run:
    """Raises `InputError` before anything moves. After that, every ending is told by the summary."""
    spec = AgentSpec.of(agent)
    factory = spec.factory()
    episode = Episode(
        scenario, vehicle, seed, out=out, overwrite=overwrite, vehicle_options=vehicle_options, agent=spec.label
    )
    episode.watchers = watch
    try:
        with contextlib.ExitStack() as afterwards, episode:  # The car is stopped first, and then the agent.
            called = _caller(spec, factory, episode, attended=out is not None or bool(watch))
            afterwards.callback(called.close)
            caller = _guarded(called, episode, seed, safety_filter or spec.wants_safety_filter)
            observation = episode.reset(step_s=caller.step_s)
            while not episode.done:
                if (decision := caller.decide(observation, episode.state.time_s)) is None:
                    episode.wait()
                else:
                    observation = episode.step(*decision)
    except (Exception, KeyboardInterrupt):
        if episode.result is None:
            raise
    assert episode.result is not None
    return episode.result


def _guarded(
    caller: Caller | ProcessCaller, episode: Episode, seed: int, wanted: bool
) -> Caller | ProcessCaller | GuardedCaller:
    """An agent's own filter stands still while the agent thinks, and a real car does not."""
    if not (wanted or caller.has_safety_filter):
        return caller
    guarded = caller if caller.has_safety_filter and not episode.realtime else GuardedCaller(caller, episode)
    check_start(episode, seed, guarded.step_s)
    return guarded


def _caller(
    spec: AgentSpec, factory: AgentFactory, episode: Episode, *, attended: bool
) -> Caller | ProcessCaller:
    """Runs that are neither stored nor watched come by the thousand, and pay for no timer and no plans."""
    if episode.realtime:
        return ProcessCaller(spec, episode.mission, episode.preview(), wants_plan=attended)
    kind = TimedCaller if attended and TimedCaller.possible() else Caller
    return kind(factory, episode.mission, wants_plan=attended)
