"""What all the bundled agents share: estimating the state before they decide, and the actuator after."""

from abc import ABC, abstractmethod

from ecodrive.estimation.belief import Belief, Caution, Estimator
from ecodrive.planning.lights import Light, LightMemory
from vil import Mission, Observation


class Controller(ABC):
    def __init__(self, mission: Mission, caution: Caution = "interval") -> None:
        self.mission = mission
        self.fell_back = False
        self._estimator = Estimator(mission, caution)
        self._memory = LightMemory(mission)

    def step(self, observation: Observation) -> float:
        self.fell_back = False
        estimator = self._estimator
        belief = estimator.update(observation)
        self._memory.hear(observation.lights)
        accel_mps2 = self._blind() if belief is None else self.decide(belief, self._memory.ahead(belief))
        return estimator.actuator.command(accel_mps2, estimator.speed_mps)

    @abstractmethod
    def decide(self, belief: Belief, lights: tuple[Light, ...]) -> float:
        """The lag-free car's acceleration. `lights` is the same object for as long as nothing has changed."""

    def _blind(self) -> float:
        """Before the first fix a red could be anywhere, so stop. With no lights, keep the trip's pace."""
        mission, speed_mps = self.mission, self._estimator.speed_mps
        if mission.stop_lines:
            return max(-speed_mps, mission.accel_min_mps2)
        return min(mission.length_m / mission.aim_s, mission.speed_limit_mps) - speed_mps
