"""The safety filter on the loop's side: for an agent that has none, and for one that may answer late."""

import math
import time

from vil.core.agent import Observation
from vil.core.decision import Decision, FilterNotes, checked_decision, next_step_s
from vil.core.scenario import Scenario
from vil.loop.caller import Caller
from vil.loop.episode import Episode
from vil.loop.record.summary import Summary
from vil.safety.actuator import LEAST_UNTRIED_RESPONSE
from vil.safety.filter import SafetyFilter, usual_step_s
from vil.safety.refusals import FlyingStart, must_brake_at_start, refuse_start
from vil.vehicles.sim import Sim

_REALTIME_STEP_S = 0.1
_PATIENCE_S = 0.03  # For an agent's answer, before the filter goes on with the one before.


class GuardedCaller:
    """Checks the agent's last command at each of the filter's steps, however long the agent thinks."""

    has_safety_filter = True

    def __init__(self, caller: Caller, episode: Episode) -> None:
        self._caller, mission = caller, episode.mission
        self.step_s = _REALTIME_STEP_S if episode.realtime else usual_step_s(mission, caller.step_s)
        self._filter = SafetyFilter(mission, step_s=self.step_s)
        self._decision, self._due_s = Decision(0.0), -math.inf
        self._asked: Observation | None = None
        self._answered_s = math.nan

    def decide(self, observation: Observation, now_s: float) -> Decision | None:
        if self._asked is None and observation.time_s >= self._due_s:
            self._asked, self._due_s = observation, next_step_s(observation.time_s, self._caller.step_s)
        if self._asked is not None and (answer := self._caller.decide(self._asked, now_s)) is not None:
            self._decision = checked_decision(observation.time_s, *answer)
            self._answered_s, self._asked = self._asked.time_s, None
        elif self._asked is observation and now_s - observation.time_s < _PATIENCE_S:
            return None
        decision, began = self._decision, time.perf_counter()
        sent_mps2 = self._filter.command(observation, decision.accel_mps2)
        notes = FilterNotes.of(decision.notes, decision.accel_mps2, self._answered_s).changed_to(sent_mps2)
        step_ms = decision.step_ms + (time.perf_counter() - began) * 1e3
        return decision._replace(accel_mps2=sent_mps2, notes=notes, step_ms=step_ms)


def check_start(episode: Episode, seed: int, step_s: float) -> None:
    """Refuse a flying start that the filter cannot keep safe, before anything moves or is written.

    Until some command is safe, the agent has no say. So that part can be rehearsed on `sim`, with the brakes
    and the other cars as they truly are.
    """
    scenario, mission, first = episode.scenario, episode.mission, episode.preview()
    if first.speed_mps <= 0 or mission.accept_risk:
        return
    response = scenario.vehicle.response
    if response < LEAST_UNTRIED_RESPONSE and (first.lights or mission.has_traffic or mission.limits):
        refuse_start(
            mission, first, f"with untried brakes that give under half (vehicle.response = {response:g})"
        )
    if FlyingStart(mission, first, step_s).has_safe_command():
        return
    must_brake_at_start(mission, first, step_s)
    if not can_be_rehearsed(scenario):
        return
    summary = _rehearsed(scenario, seed, step_s)
    over_mps = max(first.speed_mps - mission.road.limit_mps(0.0), 0.0)
    harms = {
        "hit the car ahead": summary.collisions,
        "cross on red": summary.red_crossings,
        "be over a lower limit": summary.speeding_mps > over_mps + 1e-3,
    }
    for harm in filter(harms.get, harms):
        refuse_start(mission, first, f"and would {harm} before any command is safe")


def can_be_rehearsed(scenario: Scenario) -> bool:
    """A process holds one SUMO city, and a live light's port has one listener."""
    return scenario.street is None and not any(light.live for light in scenario.lights)


def _rehearsed(scenario: Scenario, seed: int, step_s: float) -> Summary:
    """The drive until the first safe command acts."""
    with Episode(scenario, Sim, seed, step_s=step_s) as episode:
        safety, observation = SafetyFilter(episode.mission, step_s=step_s), episode.reset()
        until_s = math.inf
        while not episode.done and observation.time_s < until_s:
            sent_mps2 = safety.command(observation, 0.0)
            if safety.proved:
                until_s = min(until_s, observation.time_s + scenario.vehicle.delay_s + step_s)
            observation = episode.step(sent_mps2)
    assert episode.result is not None
    return episode.result.summary
