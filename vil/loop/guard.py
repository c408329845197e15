"""The safety filter on the loop's side: for an agent that has none, and for one that may answer late."""

import dataclasses
import math
import time

from vil.agent.caller import Caller
from vil.agent.decision import FILTER_NOTE, Decision, FilterNotes, checked_decision, next_step_s
from vil.agent.interface import Lead, Observation
from vil.agent.realtime import ProcessCaller
from vil.loop.episode import Episode
from vil.safety import refusals
from vil.safety.filter import SafetyFilter, usual_step_s
from vil.scenario import Scenario

_REALTIME_STEP_S = 0.1
_PATIENCE_S = 0.03  # For an agent's answer, before the filter goes on with the one before.


class GuardedCaller:
    """Checks the agent's last command at each of the filter's steps, however long the agent thinks."""

    def __init__(self, caller: Caller | ProcessCaller, episode: Episode) -> None:
        self._caller, mission = caller, episode.mission
        self.step_s = _REALTIME_STEP_S if episode.realtime else usual_step_s(mission, caller.step_s)
        self._filter = SafetyFilter(mission, step_s=self.step_s)
        self._decision, self._due_s = Decision(0.0), -math.inf
        self._asked: Observation | None = None

    def decide(self, observation: Observation, now_s: float) -> Decision | None:
        if self._asked is None and observation.time_s >= self._due_s:
            self._asked, self._due_s = observation, next_step_s(observation.time_s, self._caller.step_s)
        answer = None if self._asked is None else self._caller.decide(self._asked, now_s)
        if answer is not None:
            self._decision, self._asked = checked_decision(observation.time_s, *answer), None
        elif self._asked is observation and now_s - observation.time_s < _PATIENCE_S:
            return None
        decision, began = self._decision, time.perf_counter()
        sent_mps2 = self._filter.command(observation, decision.accel_mps2)
        notes = FilterNotes.of(decision.notes or {}, decision.request_mps2, bool(answer and answer.decided))
        if change_mps2 := self._filter.notes.get(FILTER_NOTE):
            notes[FILTER_NOTE] = notes.get(FILTER_NOTE, 0.0) + change_mps2
        step_ms = decision.step_ms + (time.perf_counter() - began) * 1e3
        return decision._replace(accel_mps2=sent_mps2, notes=notes, step_ms=step_ms)


def check_start(episode: Episode, step_s: float) -> None:
    """As the filter does at its first step, but sooner, and by what only the harness knows of the cars."""
    scenario, first, lead = episode.scenario, episode.preview(), episode.lead
    if lead is not None:
        first = dataclasses.replace(first, lead=Lead(lead.rear_m, lead.speed_mps))
    mission = refusals.with_a_known_lead(episode.mission, _mean_braking_mps2(scenario))
    refusals.must_brake_at_start(mission, first, step_s, min(scenario.vehicle.response, 1.0))


def _mean_braking_mps2(scenario: Scenario) -> float:
    """The even braking that would end where the first car's stated stop does, or 0 if it has none."""
    traffic = scenario.stated_traffic
    car = min((car for car in traffic.cars if not car.time_s), key=lambda car: car.gap_m, default=None)
    if car is None or car.brakes is None or not (speed_mps := car.first_mps(scenario.road.top_mps)):
        return 0.0
    return speed_mps / (2 * car.brakes.time_s + speed_mps / (car.brakes.mps2 or traffic.brake_max_mps2))
