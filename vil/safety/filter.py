"""The safety filter: it lets a command through if some backup would still be safe after it.

docs/safety.md has the proof. A new rule is one more `Barrier`, and one more term in `_within_reach`.
"""

import math
from typing import Any

from vil.core.agent import Agent, Mission, Observation
from vil.core.decision import (
    DEFAULT_STEP_S,
    ChangedCommand,
    FilterNotes,
    Notes,
    as_accel_mps2,
    as_step_s,
    next_step_s,
    notes_on,
)
from vil.errors import InputError
from vil.kinematics import clipped, stopping_distance_m
from vil.safety import refusals
from vil.safety.actuator import LATE_S, ActuatorModel
from vil.safety.backup import MARGIN_M, Backup, Going, Known, Outlook, responses
from vil.safety.barriers import LeadRule, LimitRule
from vil.safety.choice import HOLD_MPS2, Choice, way_out_mps2
from vil.safety.lights import RedLightRule
from vil.safety.position import DRIFT, PositionInterval

_STEPS_PER_WARNING = 30
_LIKELY_SHARE = 0.85  # Of the response that the car seems to have. Brakes that were tried are surely better.


def usual_step_s(mission: Mission, agent_step_s: float) -> float:
    """A thirtieth of the shortest warning that the road gives, from 0.1 to 1 s, and a part of the agent's step.

    Another car gives no warning, a light that tells no plan gives its yellow, and all else is known beforehand.
    """
    yellows_s = (line.yellow_s for line in mission.stop_lines if line.tells != "plan")
    warning_s = 0.0 if mission.has_traffic else min(yellows_s, default=math.inf)
    most_tenths = int(clipped(10 * warning_s / _STEPS_PER_WARNING, 1, 10))
    return max(part for part in range(1, most_tenths + 1) if round(10 * agent_step_s) % part == 0) / 10


class SafetyFilter:
    """Keeps an agent off red lights and the car ahead, and within the limits. It changes as little as it can.

    With an agent, it is itself an agent: `lambda mission: vil.SafetyFilter(mission, Mine(mission))`. The
    wrapped one keeps its own `step_s`, and its `notes`, `plan` and `fell_back` are passed on. Without an
    agent, call `command` at every step. Make a new filter for each drive.

    Args:
        mission: The drive's mission.
        agent: The agent to wrap, already made.
        step_s: How often the filter will be called. By default a thirtieth of the shortest warning that
            the road gives, from 0.1 to 1 s: so 0.1 s in traffic, or at a light that tells no plan and has a
            usual yellow.
        position: The position interval to keep up to date and go by. By default a new one.

    Attributes:
        step_s: As given, or as chosen.
        position: The `PositionInterval`, which the agent may share.
        actuator: The `ActuatorModel`, which has been told what was really sent.
        proved: False if no command was safe at the last step, so that the least harmful was sent.

    Raises:
        InputError: The agent has no `step`, or a `step_s` is no multiple of 0.1 s, or the agent's is no
            multiple of the filter's. Or no drive on this road can be proved safe, and the mission does not
            accept the risk.
    """

    has_safety_filter = True

    def __init__(
        self,
        mission: Mission,
        agent: Agent | None = None,
        *,
        step_s: float | None = None,
        position: PositionInterval | None = None,
    ) -> None:
        steps = agent is None or hasattr(agent, "step")
        if not isinstance(mission, Mission) or isinstance(agent, type) or not steps:
            raise InputError(
                "The safety filter takes the mission, and then an agent that is already made and has a step "
                "method. Write vil.SafetyFilter(mission, Mine(mission))."
            )
        self._mission, self._agent = mission, agent
        self._agent_step_s = as_step_s(getattr(agent, "step_s", DEFAULT_STEP_S))
        self.step_s = usual_step_s(mission, self._agent_step_s) if step_s is None else as_step_s(step_s)
        if agent is not None and round(10 * self._agent_step_s) % round(10 * self.step_s):
            raise InputError(
                f"The agent's step_s = {self._agent_step_s:g} is no multiple of the safety filter's "
                f"{self.step_s:g}. Leave the filter's out, and it chooses one."
            )
        self.position = position or PositionInterval(mission)
        self.actuator = ActuatorModel(mission, self.position)
        self._road = mission.road
        self._worst_brake_mps2 = self.actuator.limits_between_mps2(-math.inf, math.inf)[0]
        self._late_s = mission.delay_s + mission.lag_s + LATE_S
        refusals.check_slopes(mission)
        self._lights = RedLightRule(mission, refusals.assumed_warnings_s(mission, self.actuator, self.step_s))
        self._limits = LimitRule(self._road)
        self._lead = LeadRule(mission) if mission.has_traffic else None
        self._barriers = (self._limits,) if self._lead is None else (self._lead, self._limits)
        self._held: Going | None = None  # How the last command's backup goes on.
        self.proved = True
        self._trying_brakes = False  # From a flying start, until some command is safe.
        self._due_s, self._last_s, self._asked_s = -math.inf, math.inf, math.nan
        self._agents_notes: Notes | None = None
        self._request_mps2 = self._sent_mps2 = 0.0

    @property
    def notes(self) -> FilterNotes:
        """The agent's and, after a change, what was added and why: `filtered_mps2`, `filter_rule`."""
        return FilterNotes.of(self._agents_notes, self._request_mps2, self._asked_s).changed_to(self._sent_mps2)

    @property
    def plan(self) -> Any:
        return getattr(self._agent, "plan", ())

    @property
    def fell_back(self) -> bool:
        return bool(getattr(self._agent, "fell_back", False))

    def close(self) -> None:
        """Close the wrapped agent, if it can be."""
        if callable(close := getattr(self._agent, "close", None)):
            close()

    def step(self, observation: Observation) -> float:
        """Ask the wrapped agent if it is due, and return its command made safe. Raises as `command` does."""
        if self._agent is None:
            raise InputError("This safety filter wraps no agent. Give it one, or call command() instead.")
        if observation.time_s < self._due_s:
            return self._made_safe(observation)
        self._due_s = next_step_s(observation.time_s, self._agent_step_s)
        return self.command(observation, self._agent.step(observation))

    def command(self, observation: Observation, accel_mps2: float) -> float:
        """Make one command safe. The filter takes it that the answer is sent, and held for `step_s`.

        Args:
            observation: The newest one.
            accel_mps2: The command that is wanted.

        Returns:
            `accel_mps2`, cut to the actuator's `limits_mps2`, if that is safe. Or else the nearest safe
            command, or else the least harmful.

        Raises:
            RunAbortedError: `accel_mps2` is no finite number.
            InputError: The observation is older than the last one. Or it is the one at 0 s, of a car that
                starts too fast to be kept safe, and the mission does not accept the risk.
        """
        self._request_mps2 = as_accel_mps2(accel_mps2, observation.time_s)
        self._asked_s = observation.time_s
        self._agents_notes = notes_on(self._asked_s, accel_mps2, getattr(self._agent, "notes", None))
        return self._made_safe(observation)

    def _made_safe(self, observation: Observation) -> float:
        now_s = observation.time_s
        self.actuator.update(observation)
        self.position.update(observation)
        self._lights.update(observation)
        if self._lead is not None:
            self._lead.update(observation)
        step_s, gap_s, self._last_s = self.step_s, now_s - self._last_s, now_s
        if gap_s > step_s + 1e-3:  # A caller that was late once may be late again.
            step_s = gap_s
        least_mps2, most_mps2 = self.actuator.limits_mps2
        sent_mps2 = wanted_mps2 = clipped(self._request_mps2, least_mps2, most_mps2)
        held, self._held, self.proved = self._held, None, True
        if self._within_reach(observation, wanted_mps2, step_s):
            sent_mps2, rule = self._safe_mps2(observation, wanted_mps2, step_s, held)
        self._trying_brakes &= not self.proved
        self.actuator.send(sent_mps2)
        self._sent_mps2 = sent_mps2
        if sent_mps2 != wanted_mps2:
            self._sent_mps2 = changed = ChangedCommand(sent_mps2)
            changed.time_s, changed.request_mps2, changed.asked_s = now_s, self._request_mps2, self._asked_s
            changed.change_mps2, changed.rule = sent_mps2 - wanted_mps2, rule
        return self._sent_mps2

    def _safe_mps2(
        self, observation: Observation, wanted_mps2: float, step_s: float, held: Going | None
    ) -> tuple[float, str]:
        """The command to send, and the rule that stood between it and the wanted one, if they differ."""
        mission, actuator = self._mission, self.actuator
        if observation.time_s == 0 and observation.speed_mps > 0:
            self._trying_brakes = refusals.must_brake_at_start(mission, observation, step_s)
        known = Known(self.position.least_m, self.position.most_m, *responses(actuator.response_range))
        outlook = Outlook(mission, self._road, observation, known, actuator, step_s)
        if observation.lights and not outlook.located:  # A red could be anywhere.
            self.proved = outlook.standing
            return min(wanted_mps2, HOLD_MPS2 if outlook.standing else outlook.emergency_mps2), "no_fix"
        choice = Choice(outlook, self._lights, self._barriers, held)
        lawful_mps2 = min(wanted_mps2, outlook.flat_out_mps2)
        if (sent_mps2 := choice.nearest_mps2(lawful_mps2)) is not None:
            self._held = choice.goings.get(sent_mps2)
        else:
            self.proved = False
            sent_mps2 = self._least_harmful_mps2(observation, outlook, known)
        return sent_mps2, self._limits.name if sent_mps2 == lawful_mps2 else choice.rule(sent_mps2, lawful_mps2)

    def _least_harmful_mps2(self, observation: Observation, outlook: Outlook, known: Known) -> float:
        mission, actuator, step_s = self._mission, self.actuator, outlook.step_s
        if self._trying_brakes:
            return outlook.emergency_mps2
        likely = known._replace(weak=max(_LIKELY_SHARE * min(actuator.response, 1.0), known.weak))
        stop = Backup(Outlook(mission, self._road, observation, likely, actuator, step_s), outlook.brake_mps2)
        return way_out_mps2(outlook, self._lights, self._limits, self._lead, stop.rest_m)

    def _within_reach(self, observation: Observation, wanted_mps2: float, step_s: float) -> bool:
        """False if a rough bound shows that to brake after this step keeps every rule. It spares most steps.

        The bound is a car that has at once all the speed that it can gain, and holds it until it brakes fully.
        """
        mission, position = self._mission, self.position
        weak, strong = responses(self.actuator.response_range)
        push_mps2 = max(wanted_mps2, self.actuator.most_waiting_mps2, 0.0)
        late_s = step_s + self._late_s + (push_mps2 - mission.accel_min_mps2) / mission.jerk_mps3
        speed_mps = observation.speed_mps + strong * push_mps2 * late_s
        if speed_mps <= 0:
            return False
        brake_mps2 = -weak * self._worst_brake_mps2
        travel_m = (1 + DRIFT) * stopping_distance_m(speed_mps, brake_mps2, late_s) + MARGIN_M
        rest_m, rest_s = position.most_m + travel_m, observation.time_s + late_s + speed_mps / brake_mps2
        return (
            math.isnan(rest_m)
            or (self._lead is not None and travel_m >= self._lead.room_m)
            or speed_mps > self._road.lowest_limit_mps(position.least_m, rest_m) - mission.speed_error_mps
            or not self._lights.allows_any_stop(rest_m, rest_s)
        )
