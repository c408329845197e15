"""What the MPC agents share: a planner, its plan on show, and cruise control as the backup."""

from ecodrive.controller import Controller
from ecodrive.cruise import cruise
from ecodrive.estimation.belief import Belief, Caution
from ecodrive.planning.lights import Light
from ecodrive.planning.planner import Planner
from vil import Mission


class PlanningController(Controller):
    def __init__(self, mission: Mission, planner: Planner, caution: Caution) -> None:
        super().__init__(mission, caution)
        self._planner = planner

    @property
    def plan(self) -> list[tuple[float, float]]:
        plan = self._planner.plan
        return [] if plan is None else list(zip(plan.times_s, plan.positions_m, strict=True))

    def _back_up(self, belief: Belief, lights: tuple[Light, ...]) -> float:
        self.fell_back = True
        plan = self._planner.plan
        pace_mps = (self.mission.length_m - belief.least_m) / max(self.mission.aim_s - belief.time_s, 1.0)
        return cruise(belief, lights, max(pace_mps if plan is None else plan.at(belief.time_s + 3)[1], 1.0))
