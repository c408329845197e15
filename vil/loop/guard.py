"""The safety filter on the loop's side: for an agent that has none, and for one that may answer late."""

import math
import time

from vil.core.agent import Mission, Observation
from vil.core.decision import Decision, FilterNotes, checked_decision, next_step_s
from vil.loop.caller import Caller
from vil.safety.filter import SafetyFilter, usual_step_s

_REALTIME_STEP_S = 0.1
_PATIENCE_S = 0.03  # For an agent's answer, before the filter goes on with the one before.


class GuardedCaller:
    """Checks the agent's last command at each of the filter's steps, however long the agent thinks."""

    has_safety_filter = True

    def __init__(self, caller: Caller, mission: Mission, realtime: bool) -> None:
        self._caller = caller
        self.step_s = _REALTIME_STEP_S if realtime else usual_step_s(mission, caller.step_s)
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
        return Decision(sent_mps2, notes, decision.plan, decision.fell_back, step_ms)
