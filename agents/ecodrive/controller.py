"""What the controllers share: estimating the state before they decide, and the safety filter after."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import SimpleNamespace
from typing import ClassVar

from ecodrive.adaptive import Adaptive, is_plain
from ecodrive.estimation import GAIN, Belief, Estimator, GpsMargin, PointEstimate
from ecodrive.planning.lights import Lights
from ecodrive.planning.memory import LightMemory
from vil import Mission, Observation, PositionInterval, SafetyFilter, Signal, Timing

_ALWAYS_GREEN = Timing(green_s=1.0, yellow_s=0.0, red_s=0.0, green_start_s=0.0)


class Controller(ABC):
    """It decides once a second. The filter may step faster, and checks the held command each time."""

    goes_by_colour: ClassVar[bool] = False
    """For a controller that can use only whole plans: see `_as_plan`."""
    always_filtered: ClassVar[bool] = True
    """If false, there is no filter on a level, empty road with one limit, whose lights all tell their plans."""
    adaptive: ClassVar[bool] = False
    """For a controller that plans for no car ahead. It is held to `Adaptive`, as every fallback is."""

    _observation: Observation
    """The newest one, for `decide`."""

    def __init__(self, mission: Mission, gps_margin: GpsMargin = "interval") -> None:
        self.mission = mission
        self.fell_back = False
        position = (PointEstimate if gps_margin == "none" else PositionInterval)(mission, GAIN)
        self._filter = SafetyFilter(mission, SimpleNamespace(step=self._wanted_mps2), position=position)
        self.step_s = self._filter.step_s
        self._estimator = Estimator(mission, gps_margin, position, self._filter.actuator)
        unplanned = {line.at_m for line in mission.stop_lines if line.tells != "plan"}
        self._filtered = self.always_filtered or bool(unplanned) or not is_plain(mission)
        self.has_safety_filter = self._filtered and gps_margin != "none"
        self._adaptive = Adaptive(mission)
        self._by_colour = unplanned if self.goes_by_colour else set()
        self._memory = LightMemory(mission)

    @property
    def notes(self) -> Mapping[str, float | str] | None:
        return self._filter.notes if self._filtered else None

    def step(self, observation: Observation) -> float:
        if self._filtered:
            return self._filter.step(observation)
        command_mps2 = self._wanted_mps2(observation)
        self._filter.actuator.send(command_mps2)
        return command_mps2

    @abstractmethod
    def decide(self, belief: Belief, lights: Lights) -> float:
        """The acceleration for `belief`. `lights` is the same object for as long as nothing has changed."""

    def _wanted_mps2(self, observation: Observation) -> float:
        self.fell_back, self._observation = False, observation
        belief, signals = self._estimator.update(observation), observation.lights
        if self._by_colour:
            signals = tuple(
                _as_plan(signal) if signal.at_m in self._by_colour else signal for signal in signals
            )
        self._memory.hear(signals, observation.time_s)
        accel = self._before_first_fix() if belief is None else self.decide(belief, self._memory.ahead(belief))
        if belief is not None and (self.adaptive or self.fell_back):
            adaptive = self._adaptive
            accel = min(
                accel, adaptive.for_limits_mps2(belief), adaptive.for_lead_mps2(belief, observation.lead)
            )
        actuator = self._estimator.actuator
        command_mps2 = actuator.command(accel, self._estimator.speed_mps)
        held = self.step_s < 1  # The filter then checks this command again until the next decision.
        return min(command_mps2, actuator.up_to_the_limit_mps2(observation)) if held else command_mps2

    def _before_first_fix(self) -> float:
        """A red could be anywhere, so stop. With no lights, keep the trip's pace and every limit."""
        mission, speed_mps = self.mission, self._estimator.speed_mps
        if mission.stop_lines:
            return max(-speed_mps, mission.accel_min_mps2)
        lowest_mps = mission.road.lowest_limit_mps(-math.inf, math.inf)
        return min(mission.length_m / mission.aim_s, lowest_mps) - speed_mps


def _as_plan(signal: Signal) -> Signal:
    """A green as if it would last, and any other colour as unheard, so as red. The filter does the rest."""
    if signal.phase == "green":
        return Signal(signal.at_m, signal.pass_by_s, "green", _ALWAYS_GREEN)
    return Signal(signal.at_m, signal.pass_by_s, None, None)
