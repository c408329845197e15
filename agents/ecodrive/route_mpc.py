"""`route-mpc`: the whole remaining route as one robust convex problem, solved again each step."""

import math

from ecodrive.estimation import Belief
from ecodrive.mpc.controller import EcoController
from ecodrive.planning.lights import Lights
from ecodrive.planning.planner import Planner
from ecodrive.qp import Solver, check_solver
from ecodrive.stochastic.course import Course
from ecodrive.store import ModelSource, model_for
from vil import Mission


class RouteMpc(EcoController):
    """Plans the whole remaining route again each step, with eco-mpc's margins."""

    def __init__(
        self, mission: Mission, solver: Solver = "daqp", model: ModelSource = None, margins: bool = True
    ) -> None:
        check_solver(solver)
        cost = model_for(mission, model).energy.route
        super().__init__(mission, cost, Planner(mission, cost, math.inf, solver), margins)

    def _follow_course(self, belief: Belief, course: Course) -> float:
        return course.first_accel_mps2

    def _follow_greens(self, belief: Belief, lights: Lights) -> float:
        plan = self._planner.update(belief, lights)
        if plan is None:
            return self._fall_back(belief, lights)
        if self._planner.waits(belief):
            return -belief.speed_mps
        return self._planner.terrain.lawful_mps2(belief, plan.first_accel_mps2)
