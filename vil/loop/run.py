"""An agent driven through an episode, from end to end."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.agent import Agent
from vil.loop.agent_process import AgentProcess, agent_error, hang_limits_s
from vil.loop.agent_spec import AgentSpec
from vil.loop.caller import Caller, DirectCaller
from vil.loop.episode import Episode
from vil.loop.guard import GuardedCaller
from vil.loop.record.runs import Run
from vil.loop.start import check_start
from vil.loop.watcher import WatcherFactory
from vil.readers.scenario.load import ScenarioSource
from vil.system import plugins
from vil.system.watchdog import Beater, HaltError, Limits, no_beat, watched_here
from vil.vehicles.choice import VehicleChoice, isolated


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
    isolate: bool = False,
    beat: Beater = no_beat,
) -> Run:
    """Raises `InputError` before anything moves. After that, every ending is told by the summary.

    The agent has a process of its own on a real-time vehicle, or with `isolate`. Otherwise it runs here, where
    a script can see it. In a process that is supervised already, `beat` is that process's, and an interrupt is
    passed on to it.
    """
    spec, supervised = AgentSpec.of(agent), beat is not no_beat
    vehicle = isolated(vehicle, hang_limits_s()) if isolate else vehicle
    episode = Episode(
        scenario, vehicle, seed, out=out, overwrite=overwrite, vehicle_options=vehicle_options, agent=spec.label
    )
    episode.watchers = watch
    attended = out is not None or bool(watch)  # Other runs come by the thousand, and nobody sees their plans.
    try:
        # The car is stopped first, and then the agent is closed.
        with contextlib.ExitStack() as afterwards, episode, contextlib.ExitStack() as meanwhile:
            limits_s = hang_limits_s() if attended or isolate or plugins.is_program(spec.source) else {}
            caller: AgentProcess | DirectCaller
            if episode.realtime or (isolate and limits_s):
                rehearsal = episode.preview() if episode.realtime else None
                caller = AgentProcess(spec, episode.mission, rehearsal, wants_plan=attended)
            else:
                beat = meanwhile.enter_context(_watchdog(limits_s)) if limits_s else beat
                caller = DirectCaller(spec.factory(), episode.mission, beat, wants_plan=attended)
            afterwards.callback(caller.close)
            _drive(_guarded(caller, episode, seed, safety_filter or spec.wants_safety_filter), episode)
    except (Exception, KeyboardInterrupt) as error:
        if episode.result is None or (supervised and isinstance(error, KeyboardInterrupt)):
            raise
    assert episode.result is not None
    return episode.result


def _drive(caller: Caller, episode: Episode) -> None:
    observation = episode.reset(step_s=caller.step_s)
    while not episode.done:
        if (decision := caller.decide(observation, episode.state.time_s)) is None:
            episode.wait()
        else:
            observation = episode.step(*decision)


def _guarded(caller: Caller, episode: Episode, seed: int, wanted: bool) -> Caller:
    """An agent's own filter stands still while the agent thinks, and a real car does not."""
    if not (wanted or caller.has_safety_filter):
        return caller
    if episode.realtime or not caller.has_safety_filter:
        caller = GuardedCaller(caller, episode.mission, episode.realtime)
    check_start(episode, seed, caller.step_s)
    return caller


@contextlib.contextmanager
def _watchdog(limits_s: Limits) -> Iterator[Beater]:
    try:
        with watched_here(limits_s) as beat:
            yield beat
    except HaltError as halt:
        raise agent_error(halt, f"At {halt.beat.time_s:.1f} s") from None
