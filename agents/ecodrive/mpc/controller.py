"""What the MPC agents share: a planner, cruise control as the fallback, and the choice of solver."""

import math
from abc import abstractmethod

from ecodrive.controller import Controller
from ecodrive.cruise import cruise
from ecodrive.dynamics import N
from ecodrive.estimation import Belief, GpsMargin
from ecodrive.following.planner import TrafficPlanner
from ecodrive.learning.cost_to_go import noise_samples_m
from ecodrive.mpc.daqp_solver import DaqpSolver
from ecodrive.mpc.problem import SAMPLES, MpcSolver
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.lights import Lights
from ecodrive.planning.planner import Planner
from ecodrive.qp import Solver, check_solver
from ecodrive.stochastic.course import Course
from ecodrive.stochastic.planner import StochasticPlanner
from vil import Mission
from vil.kinematics import Array


class PlanningController(Controller):
    def __init__(self, mission: Mission, planner: Planner, gps_margin: GpsMargin) -> None:
        super().__init__(mission, gps_margin)
        self._planner = planner

    @property
    def plan(self) -> list[tuple[float, float]]:
        plan = self._planner.plan
        return [] if plan is None else list(zip(plan.times_s, plan.positions_m, strict=True))

    def _fall_back(self, belief: Belief, lights: Lights) -> float:
        self.fell_back = True
        plan = self._planner.plan
        pace_mps = (self.mission.length_m - belief.least_m) / max(self.mission.aim_s - belief.time_s, 1.0)
        return cruise(belief, lights, max(pace_mps if plan is None else plan.at(belief.time_s + 3)[1], 1.0))


class EcoController(PlanningController):
    """It plans for the expected cost as far as the last light that tells no plan, and exactly from there on.

    In traffic nothing is sure, so it plans for the expected cost all the way.
    """

    def __init__(self, mission: Mission, cost: RouteCost, planner: Planner, margins: bool) -> None:
        super().__init__(mission, planner, "interval" if margins else "none")
        lines = mission.stop_lines
        self._unsure = max((i + 1 for i, line in enumerate(lines) if line.tells != "plan"), default=0)
        """How many lights there are, up to that one."""
        self._stochastic = StochasticPlanner(mission, cost) if self._unsure or mission.has_traffic else None
        self._traffic = (
            TrafficPlanner(mission, self._stochastic) if self._stochastic and mission.has_traffic else None
        )
        timed_after = not mission.has_traffic and (self._unsure < len(lines) or mission.arrive_by_s is not None)
        self._sure_from_m = lines[self._unsure - 1].at_m if self._unsure and timed_after else math.inf
        self._course: tuple[Belief, Course] | None = None

    @property
    def plan(self) -> list[tuple[float, float]]:
        if self._course is None:
            return super().plan
        belief, course = self._course
        return [(belief.time_s + i, belief.position_m + gone_m) for i, gone_m in enumerate(course.distances_m)]

    def decide(self, belief: Belief, lights: Lights) -> float:
        if (stochastic := self._stochastic) is not None:
            if belief.least_m <= self._sure_from_m:
                stochastic.hear(self._memory.signals, belief)
                traffic = self._traffic
                course = traffic.course(belief, self._observation) if traffic else stochastic.course(belief)
                self._course = belief, course
                return self._follow_course(belief, course)
            if self.mission.arrive_by_s is None:
                self._planner.aim_for(belief.time_s + stochastic.learned.expected_s(self._unsure, belief))
            self._stochastic = self._course = None
        return self._follow_greens(belief, lights)

    @abstractmethod
    def _follow_course(self, belief: Belief, course: Course) -> float:
        """The acceleration, while a light that tells no plan is ahead."""

    @abstractmethod
    def _follow_greens(self, belief: Belief, lights: Lights) -> float:
        """The acceleration, where every light ahead tells its plan."""


def make_solver(name: Solver, P: Array, bound_m: float) -> MpcSolver:
    check_solver(name)
    noise_m = noise_samples_m(bound_m, N, SAMPLES)
    if name == "daqp":
        return DaqpSolver(P, noise_m).solve
    from ecodrive.mpc.cvxpy_solver import CvxpySolver  # CVXPY takes a second to import.

    return CvxpySolver(P, noise_m, name).solve
