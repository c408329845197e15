"""Drives each car of a fleet through an episode of its own."""

import contextlib
import statistics
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

from vil.core.vehicle import VehicleState
from vil.errors import InputError, VilError
from vil.loop.agent_spec import AgentSpec
from vil.loop.caller import Caller, DirectCaller
from vil.loop.guard import GuardedCaller
from vil.loop.record.runs import Run
from vil.loop.record.tally import Tally
from vil.system.watchdog import Beater, no_beat
from vil.vehicles.sim import Sim
from vil.world.city.fleet import Drive
from vil.world.city.our_car import OurStreet
from vil.world.city.street import StreetTraffic

_MEAN_STEP_S, _LONGEST_STEP_S = 0.05, 0.2
"""What the city may take for 0.1 s beside a vehicle that moves on meanwhile."""


class FleetDriver:
    """`episode_class` is `Episode`, which cannot be imported here since it makes the fleet round our car.

    Attributes:
        kept_run: The drive of the car named `kept`, once it is over. It is written to `out`.
    """

    def __init__(
        self,
        spec: AgentSpec,
        episode_class: Callable[..., Any],
        kept: str | None = None,
        out: Path | None = None,
        beat: Beater = no_beat,
        on_car: Callable[[str], None] = lambda name: None,
    ) -> None:
        self._label, self._factory, self._wants_filter = spec.label, spec.factory(), spec.wants_safety_filter
        self._episode_class, self._out, self._beat, self._on_car = episode_class, out, beat, on_car
        self._kept = kept
        self.kept_run: Run | None = None

    def drive(self, name: str, street: StreetTraffic, seed: int) -> Drive:
        """Whatever goes wrong with this car is told by what it returns, so that the others drive on."""
        out, episode, refusal = self._out if name == self._kept else None, None, None
        try:
            episode = self._episode_class(street.scenario, Sim, seed, out=out, agent=self._label, street=street)
            if name != self._kept:
                episode.recorder_class = Tally
            yield from self._driven(name, episode, wants_plan=out is not None)
        except VilError as error:
            refusal = str(error)
        if episode is None or episode.result is None:
            return {"failure": refusal}
        if name == self._kept:
            self.kept_run = episode.result
        summary = episode.result.summary
        has_failed = summary.status == "aborted" and summary.reason != street.fault
        return {
            "red_crossings": summary.red_crossings,
            "collisions": summary.collisions,
            "junction_overlaps": summary.junction_overlaps,
            "failure": summary.reason if has_failed else None,
            "incident": None if has_failed or summary.status == "completed" else summary.reason,
        }

    def _driven(self, name: str, episode: Any, wants_plan: bool) -> Generator[VehicleState, None, None]:
        with contextlib.ExitStack() as afterwards, episode.aborting_on_error():
            self._on_car(name)
            caller: Caller
            caller = agent = DirectCaller(
                self._factory,
                episode.mission,
                self._beat,
                wants_plan=wants_plan,
                wants_notes=name == self._kept,
            )
            afterwards.callback(agent.close)
            afterwards.callback(self._on_car, name)
            if self._wants_filter and not agent.has_safety_filter:
                caller = GuardedCaller(agent, episode.mission, realtime=False)
            observation = episode.reset(step_s=caller.step_s)
            while not episode.done:
                self._on_car(name)
                observation = yield from episode.stepping(caller.decide(observation, observation.time_s))


def check_pace(street: OurStreet) -> None:
    """Refuse a fleet that would keep a real-time vehicle waiting for its commands, before that moves."""
    steps_s = street.steps_s or [0.0]
    if (mean_s := statistics.fmean(steps_s)) > _MEAN_STEP_S or max(steps_s) > _LONGEST_STEP_S:
        street.close()
        raise InputError(
            f"street.fleet: this vehicle runs in real time, so 0.1 s of the city may take {_MEAN_STEP_S:g} s "
            f"on average and {_LONGEST_STEP_S:g} s at most. It took {mean_s:.2f} and {max(steps_s):.2f} s. "
            "Lower the share, or choose a quicker agent."
        )
