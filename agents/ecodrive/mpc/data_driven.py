"""The controller of `eco-mpc`, for a model that is already trained. docs/method.md gives its equations."""

import bisect
import math
from typing import NamedTuple

from ecodrive.dynamics import STANDING_MPS, Limits, N
from ecodrive.estimation import DRIFT, Belief
from ecodrive.learning.cost_to_go import stage_matrix
from ecodrive.learning.model import TrainedModel
from ecodrive.mpc.controller import EcoController, make_solver
from ecodrive.mpc.hills import along_the_plan
from ecodrive.mpc.problem import BEHIND, PAST, TOO_SHORT_M, LineBound, Problem, Solution
from ecodrive.mpc.steady import SteadyInputs
from ecodrive.planning.lights import GENTLE_MPS2, Lights
from ecodrive.planning.planner import Planner
from ecodrive.planning.program import RoutePlan
from ecodrive.planning.search import Passage
from ecodrive.qp import Solver
from ecodrive.stochastic.course import STEPS, Course
from vil import Mission
from vil.kinematics import clipped, stopping_distance_m

_PLAN_HORIZON_S = 200.0
_REPLAN_S, _REPLAN_AMONG_LANDMARKS_S = 20.0, 3.0
_ON_PLAN_M, _OFF_PLAN_M = 1.5, 5.0
_FEWEST_STEPS = 2  # From the end of the horizon to the waypoint.
_WATCHED_LIGHTS = 30
_STEADY_MPS = 1.0  # A smaller change in the plan's speed counts as none.
_HELD_TO_PLAN_BELOW_MPS = 3.0


class _Due(NamedTuple):
    """Be past a line by a time, or no further short of it than the plan is."""

    line_m: float
    by_s: float
    short_m: float


def _dues(passage: Passage, plan: RoutePlan) -> list[_Due]:
    """The end of the green, and any deadline before it. To be late for a deadline excuses no yellow."""
    at_m, close_s = passage.light.at_m, passage.window.close_s
    green = _Due(at_m, close_s, plan.missed_m)
    return [green, _Due(at_m, passage.due_s, plan.late_m)] if passage.due_s < close_s else [green]


class DataDrivenMpc(EcoController):
    def __init__(
        self, mission: Mission, model: TrainedModel, solver: Solver = "daqp", margins: bool = True
    ) -> None:
        planner = Planner(mission, model.energy.route, _PLAN_HORIZON_S)
        super().__init__(mission, model.energy.route, planner, margins)
        self._model = model
        model.sets(Limits.of(mission))  # Made now, so that the first step is as quick as the rest.
        self._solver = make_solver(solver, stage_matrix(model.energy.matrix), mission.gps_bound_m * margins)
        self._steady, self._width_m = SteadyInputs(), 0.0
        self._deadlines: list[_Due] = []

    def _follow_course(self, belief: Belief, course: Course) -> float:
        """The MPC, with the course's end as its waypoint. The course also bounds the first step."""
        now_s, speed = belief.time_s, belief.speed_mps
        if course.most_mps2 - course.least_mps2 < 1e-3:
            return course.first_accel_mps2
        problem = Problem(speed, belief.limits, self._model.by_steps_left[STEPS - N], course.distances_m[-1])
        problem.lines.append(LineBound(BEHIND, 1.0, speed + course.most_mps2 / 2))
        problem.lines.append(LineBound(PAST, 1.0, speed + course.least_mps2 / 2))
        staying, passing = self._model.sets(belief.limits)
        for at_m, until_s in course.reds:
            problem.stay_behind(belief, staying, until_s - now_s, belief.room_m(at_m, 0.0))
        for at_m, by_s, _ in course.crossings:
            if math.isfinite(by_s):
                problem.be_past(passing, by_s - now_s, belief.needed_m(at_m, 0.0))
        if (solution := problem.solve(self._solver)) is None:
            self.fell_back = True
            return course.first_accel_mps2
        return clipped(solution.accels_mps2[0], course.least_mps2, course.most_mps2)

    def _follow_greens(self, belief: Belief, lights: Lights) -> float:
        planner = self._planner
        fresh = self._due_for_a_plan(belief, lights)
        if fresh:
            self._replan(belief, lights)
        elif (steady_mps2 := self._steady.next_mps2(belief)) is not None:
            return steady_mps2
        if planner.waits(belief) or planner.stands(belief):
            return -belief.speed_mps
        solution = self._solve(belief)
        if not fresh and (solution is None or solution.short_m > TOO_SHORT_M):
            self._replan(belief, lights)
            solution = self._solve(belief)
        self._steady.keep(belief, solution if planner.terrain.plain else None)
        if solution is None:
            return self._fall_back(belief, lights)
        return planner.terrain.lawful_mps2(belief, solution.accels_mps2[0])

    def _replan(self, belief: Belief, lights: Lights) -> None:
        plan, top = self._planner.update(belief, lights), belief.limits.speed_mps
        self._width_m = belief.most_m - belief.least_m
        if plan is not None and (wave := self._planner.wave) is not None:
            dues = [due for passage in wave.passages[:_WATCHED_LIGHTS] for due in _dues(passage, plan)]
            dues.append(_Due(self.mission.length_m, wave.due_s, plan.late_m))
            self._deadlines = sorted(dues, key=lambda due: due.by_s * top - due.line_m + due.short_m)

    def _due_for_a_plan(self, belief: Belief, lights: Lights) -> bool:
        plan = self._planner.plan
        if plan is None or self._planner.outdated(belief, lights):
            return True
        off_m, age_s = abs(plan.at(belief.time_s)[0] - belief.position_m), belief.time_s - plan.times_s[0]
        return (
            age_s >= self._replan_s(belief, on_plan=plan.whole and off_m <= _ON_PLAN_M)
            or off_m > _OFF_PLAN_M
            or belief.most_m - belief.least_m > self._width_m + 2.0
            or belief.speed_mps < STANDING_MPS
        )

    def _replan_s(self, belief: Belief, on_plan: bool) -> float:
        """How long a plan serves: longer if the car keeps to one that reaches the finish.

        Its first second alone is exact at a sign.
        """
        terrain = self._planner.terrain
        if terrain.plain:
            return 2 * _REPLAN_S if on_plan else _REPLAN_S
        signs_m = terrain.ahead(belief).signs_m
        return 0.0 if signs_m and signs_m[0] < N * belief.speed_mps else _REPLAN_AMONG_LANDMARKS_S

    def _solve(self, belief: Belief) -> Solution | None:
        plan, wave = self._planner.plan, self._planner.wave
        if plan is None or wave is None:
            return None
        now_s, (top, _, brake) = belief.time_s, belief.limits
        steps = self._steps_to_waypoint(plan, now_s)
        problem = self._towards_waypoint(belief, plan, steps)
        if self._planner.upset:  # It then brakes no harder than is gentle, unless the plan does.
            least_mps2 = min(plan.at(now_s + 1)[1] - plan.at(now_s)[1], -GENTLE_MPS2)
            problem.lines.append(LineBound(PAST, 1.0, belief.speed_mps + least_mps2 / 2))
        staying, passing = self._model.sets(belief.limits)

        def past(line_m: float, by_s: float, short_m: float) -> bool:
            """Ask no more than the plan, which has already weighed whatever cannot be met."""
            if by_s <= now_s or math.isinf(by_s):
                return True
            needed_m = belief.needed_m(line_m, by_s - now_s) - self._beyond_horizon_m(belief, line_m)
            return problem.be_past(passing, by_s - now_s, needed_m - short_m)

        reach_m = belief.most_m + stopping_distance_m(top, brake, N + 1) + 20
        last_opening_s = -math.inf
        for passage in wave.passages:
            light, open_s = passage.light, passage.window.open_s
            if light.at_m < belief.least_m:
                continue
            if light.at_m > reach_m:
                break
            if open_s > now_s:
                last_opening_s = max(last_opening_s, open_s)
                room_m = belief.room_m(light.at_m, open_s - now_s)
                if not problem.stay_behind(belief, staying, open_s - now_s, room_m):
                    return None
            for due in _dues(passage, plan):
                if not past(*due):
                    return None
        # Far off, every P has the same shape, so only the line with the least time to spare can bind.
        finish = _Due(self.mission.length_m, wave.due_s, plan.late_m)
        if not past(*next((due for due in self._deadlines if due.line_m > reach_m), finish)):
            return None
        # Each of S and P may be reachable while both together are not. The plan meets both, so if it slows
        # early so as to cross at speed, the MPC may not get ahead of it. Nor at a crawl, where V would hurry.
        planned_m, planned_mps = plan.at(now_s + N)
        if last_opening_s > now_s + N:
            later_mps = max(plan.at(now_s + N + steps + 2)[1], plan.at(last_opening_s)[1])
            crawls = max(planned_mps, belief.speed_mps) < _HELD_TO_PLAN_BELOW_MPS
            if crawls or later_mps > planned_mps + _STEADY_MPS:
                problem.stay_behind(belief, staying, N, planned_m - belief.position_m + 0.3)
        return problem.solve(self._solver)

    def _towards_waypoint(self, belief: Belief, plan: RoutePlan, steps: int) -> Problem:
        """The problem before any line is added to it."""
        planes, terrain = self._model.by_steps_left[steps], self._planner.terrain
        if not terrain.plain:
            return along_the_plan(terrain.ahead(belief), plan, self._model.energy.route, planes, steps)
        waypoint_m = plan.at(belief.time_s + N + steps)[0] - belief.position_m
        return Problem(belief.speed_mps, belief.limits, planes, waypoint_m)

    def _beyond_horizon_m(self, belief: Belief, line_m: float) -> float:
        """The odometer's error after the horizon, which the sets and the margin would otherwise both count."""
        return DRIFT * max(line_m - belief.least_m - N * belief.speed_mps, 0.0)

    def _steps_to_waypoint(self, plan: RoutePlan, now_s: float) -> int:
        """Steps from the horizon to the waypoint: the plan's next active constraint, if V reaches that far."""
        most = len(self._model.by_steps_left) - 1
        # A far waypoint would smooth away a change of speed that the plan makes on purpose.
        if abs(plan.at(now_s + N + most)[1] - plan.at(now_s + 1)[1]) > 2 * _STEADY_MPS:
            most = min(most, _FEWEST_STEPS + 1)
        j = bisect.bisect(plan.active_s, now_s + N + _FEWEST_STEPS - 0.5)
        return min(round(plan.active_s[j] - now_s - N), most) if j < len(plan.active_s) else most
