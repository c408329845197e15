"""The safety filter: it lets a command through if some backup would still be safe after it.

docs/safety.md has the proof. A new rule is one more `Barrier`, and one more term in `_within_reach`.
"""

import math
from collections.abc import Mapping
from typing import Any

from vil.agent.decision import DEFAULT_STEP_S, FILTER_NOTE, as_accel_mps2, as_step_s, next_step_s
from vil.agent.interface import Agent, Mission, Observation
from vil.errors import InputError
from vil.physics import clipped
from vil.safety.actuator import LATE_S, ActuatorModel
from vil.safety.barriers import LeadRule, LimitRule
from vil.safety.choice import HOLD_MPS2, Choice, way_out_mps2
from vil.safety.lights import RedLightRule
from vil.safety.motion import MARGIN_M, Going, Outlook, responses
from vil.safety.position import DRIFT, PositionInterval

_FAST_STEP_S = 0.1
_OVER_LIMIT_MPS = 0.05  # So that an agent which holds the limit itself is left alone.


class SafetyFilter:
    """Keeps an agent off red lights and the car ahead, and changes its commands as little as it can.

    It lets no agent speed up past the limit. On a road with traffic, lower limits or slopes, it also brakes
    for every limit.

    With an agent, it is itself an agent: `lambda mission: vil.SafetyFilter(mission, Mine(mission))`. The
    wrapped one keeps its own `step_s`, and its `notes`, `plan` and `fell_back` are passed on. Without an
    agent, call `command` at every step. Make a new filter for each drive.

    Args:
        mission: The drive's mission.
        agent: The agent to wrap, already made.
        step_s: How often the filter will be called. By default 0.1 s. On a level, empty road with one
            limit, whose lights all tell their plans, it is as often as the agent and at least once a second.
        position: The position interval to keep up to date and go by. By default a new one.

    Attributes:
        step_s: As given, or as chosen.
        position: The `PositionInterval`, which the agent may share.
        actuator: The `ActuatorModel`, which has been told what was really sent.

    Raises:
        InputError: The agent has no `step`, or a `step_s` is no multiple of 0.1 s, or the agent's is no
            multiple of the filter's.
    """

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
        self._promised = all(line.tells == "plan" for line in mission.stop_lines)
        self._plain = not (mission.has_traffic or mission.limits or mission.elevation)
        self.step_s = self._usual_step_s() if step_s is None else as_step_s(step_s)
        if agent is not None and round(10 * self._agent_step_s) % round(10 * self.step_s):
            raise InputError(
                f"The agent's step_s = {self._agent_step_s:g} is no multiple of the safety filter's "
                f"{self.step_s:g}. Leave the filter's out, and it chooses one."
            )
        self.position = position or PositionInterval(mission)
        self.actuator = ActuatorModel(mission, self.position)
        self._road = mission.road
        self._worst_brake_mps2 = self.actuator.limits_between_mps2(-math.inf, math.inf)[0]
        self._lights = RedLightRule(mission, self.step_s)
        self._limits = None if self._plain else LimitRule(self._road, self.position)
        self._lead = LeadRule(mission) if mission.has_traffic else None
        self._held: Going | None = None  # How the last command's backup goes on.
        self._due_s, self._last_s = -math.inf, math.inf
        self._wanted_mps2 = self._change_mps2 = 0.0

    @property
    def notes(self) -> Any:
        """The agent's, and `filtered_mps2` if the last command was changed: what was added to it."""
        notes = getattr(self._agent, "notes", None)
        if not self._change_mps2:
            return notes
        return {**(notes if isinstance(notes, Mapping) else {}), FILTER_NOTE: self._change_mps2}

    @property
    def plan(self) -> Any:
        return getattr(self._agent, "plan", ())

    @property
    def fell_back(self) -> bool:
        return bool(getattr(self._agent, "fell_back", False))

    def step(self, observation: Observation) -> float:
        """Ask the wrapped agent if it is due, and return its command made safe. Raises as `command` does."""
        if self._agent is None:
            raise InputError("This safety filter wraps no agent. Give it one, or call command() instead.")
        if observation.time_s >= self._due_s:
            self._due_s = next_step_s(observation.time_s, self._agent_step_s)
            self._wanted_mps2 = self._agent.step(observation)
        elif self._change_mps2 > 0:
            # The agent has not seen the speed that was added, and could pass the limit.
            mission = self._mission
            acts_s = self._due_s - observation.time_s + mission.delay_s + mission.lag_s
            spare_mps = max(mission.speed_limit_mps - observation.speed_mps, 0.0)
            self._wanted_mps2 = min(self._wanted_mps2, spare_mps / acts_s)
        return self.command(observation, self._wanted_mps2)

    def command(self, observation: Observation, accel_mps2: float) -> float:
        """Make one command safe. The filter takes it that the answer is sent, and held for `step_s`.

        Args:
            observation: The newest one.
            accel_mps2: The command that is wanted.

        Returns:
            `accel_mps2` if it is safe, or else the nearest safe command, or else the least harmful. On a
            road with slopes, a safe command is first cut to the actuator's `limits_mps2`.

        Raises:
            RunAbortedError: `accel_mps2` is no finite number.
            InputError: The observation is older than the last one.
        """
        now_s = observation.time_s
        accel_mps2 = as_accel_mps2(accel_mps2, now_s)
        self.actuator.update(observation)
        self.position.update(observation)
        step_s, gap_s, self._last_s = self.step_s, now_s - self._last_s, now_s
        if gap_s > step_s + 1e-3:  # A caller that was late once may be late again.
            step_s = gap_s
        least_mps2, most_mps2 = self.actuator.limits_mps2
        wanted_mps2 = clipped(accel_mps2, least_mps2, most_mps2)
        sent_mps2 = self._safe_mps2(observation, wanted_mps2, step_s)
        self.actuator.send(sent_mps2)
        self._change_mps2 = sent_mps2 - wanted_mps2
        # Near a change of slope, what the car makes of a command beyond those limits is not known.
        return sent_mps2 if self._change_mps2 or self._mission.elevation else accel_mps2

    def _usual_step_s(self) -> float:
        if not (self._promised and self._plain):
            return _FAST_STEP_S
        tenths = round(10 * self._agent_step_s)
        return max(part for part in range(1, 11) if tenths % part == 0) / 10

    def _safe_mps2(self, observation: Observation, wanted_mps2: float, step_s: float) -> float:
        if self._lead is not None:
            self._lead.update(observation)
        held, self._held = self._held, None
        if self._plain and wanted_mps2 > 0:
            wanted_mps2 = self._up_to_the_limit_mps2(observation.speed_mps, wanted_mps2, step_s)
        push_mps2 = self._push_mps2(wanted_mps2)
        near = self._within_reach(observation, push_mps2, step_s)
        if near or not self._promised:
            self._lights.hear(observation)
        if not near or (observation.speed_mps <= 0 and push_mps2 == 0):
            return wanted_mps2
        outlook = Outlook(self._mission, self._road, observation, self.position, self.actuator, step_s)
        if observation.lights and not outlook.located:  # A red could be anywhere.
            return min(wanted_mps2, HOLD_MPS2 if outlook.standing else self._mission.accel_min_mps2)
        if self._limits is None:
            choice = Choice(outlook, self._lights)
            sent_mps2 = choice.nearest_mps2(wanted_mps2)
            return choice.least_harmful_mps2() if sent_mps2 is None else sent_mps2
        barriers = (self._limits,) if self._lead is None else (self._lead, self._limits)
        choice = Choice(outlook, self._lights, barriers, held)
        sent_mps2 = choice.nearest_mps2(min(wanted_mps2, outlook.flat_out_mps2))
        if sent_mps2 is None:
            return way_out_mps2(outlook, self._lights, self._limits, self._lead)
        self._held = choice.goings.get(sent_mps2)
        return sent_mps2

    def _up_to_the_limit_mps2(self, speed_mps: float, wanted_mps2: float, step_s: float) -> float:
        """On a plain road no proof rests on the limit, so this goes by the likely response, not the worst."""
        mission, actuator = self._mission, self.actuator
        spare_mps = (mission.speed_limit_mps + _OVER_LIMIT_MPS - speed_mps) / max(actuator.response, 0.1)
        if spare_mps > mission.accel_max_mps2 * (step_s + mission.delay_s + mission.lag_s):
            return wanted_mps2
        waiting_mps = sum(command_mps2 * span_s for command_mps2, span_s in actuator.pending())
        spare_mps -= waiting_mps + mission.lag_s * actuator.accel_mps2
        return clipped(spare_mps / step_s, 0.0, wanted_mps2)

    def _push_mps2(self, wanted_mps2: float) -> float:
        """At least 0, and at least every command that acts before the brakes of a backup do."""
        if self._plain:
            return self._mission.accel_max_mps2
        waiting_mps2 = max(self.actuator.pending())[0]
        return max(wanted_mps2, waiting_mps2, self.actuator.accel_mps2, 0.0)

    def _within_reach(self, observation: Observation, push_mps2: float, step_s: float) -> bool:
        """False if a rough bound shows that to brake after this step keeps every rule. It spares most steps."""
        if self._plain and not observation.lights:
            return False
        mission, (weak, strong) = self._mission, responses(self.actuator)
        late_s = step_s + mission.delay_s + mission.lag_s + LATE_S
        speed_mps = observation.speed_mps + strong * push_mps2 * late_s
        stopping_m = speed_mps * late_s - speed_mps * speed_mps / (2 * weak * self._worst_brake_mps2)
        lag_error_m = strong * (mission.accel_max_mps2 - push_mps2) * mission.lag_s**2 / 2
        travel_m = (1 + DRIFT) * stopping_m + MARGIN_M + lag_error_m
        rest_m = self.position.most_m + travel_m
        return (
            math.isnan(rest_m)
            or (bool(observation.lights) and rest_m >= observation.lights[0].at_m)
            or (self._lead is not None and travel_m >= self._lead.room_m)
            or (not self._plain and speed_mps > self._road.lowest_limit_mps(self.position.least_m, rest_m))
        )
