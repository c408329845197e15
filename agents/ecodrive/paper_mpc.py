"""`paper-mpc`: the method as published, with only the repairs that docs/agents.md lists."""

import math

from ecodrive.dynamics import Limits, N
from ecodrive.estimation import GAIN, Belief
from ecodrive.mpc.controller import PlanningController, make_solver
from ecodrive.mpc.problem import TOO_SHORT_M, Problem
from ecodrive.planning.lights import GreenWindow, Lights
from ecodrive.planning.planner import Planner
from ecodrive.qp import Solver
from ecodrive.store import ModelSource, model_for
from vil import Mission
from vil.kinematics import stopping_distance_m

_GRACE_S = 3.0  # After the planned crossing, for a light that has no deadline.


class PaperMpc(PlanningController):
    """The paper's MPC as published: one leg at a time, with a terminal cost that does not know the time."""

    goes_by_colour = True
    adaptive = True
    always_filtered = False  # Where the paper's premise holds, it shows what the paper's method does.

    def __init__(self, mission: Mission, solver: Solver = "daqp", model: ModelSource = None) -> None:
        self._model = model_for(mission, model)
        super().__init__(mission, Planner(mission, self._model.energy.route, math.inf), "bound")
        self._solver = make_solver(solver, self._model.energy.matrix, mission.gps_bound_m)
        self._noise_m = 2 * GAIN * mission.gps_bound_m
        self._model.sets(Limits.of(mission), self._noise_m)
        self._slots: dict[float, GreenWindow] = {}

    def decide(self, belief: Belief, lights: Lights) -> float:
        accel_mps2 = None if self._planner.outdated(belief, lights) else self._solve(belief, lights)
        if accel_mps2 is None:
            self._choose_times(belief, lights)
            accel_mps2 = self._solve(belief, lights)
        return self._fall_back(belief, lights) if accel_mps2 is None else accel_mps2

    def _choose_times(self, belief: Belief, lights: Lights) -> None:
        """The high-level module: for each line, when its green opens and the time to pass it, k_pass."""
        plan, self._slots = self._planner.update(belief, lights), {}
        if plan is None or (wave := self._planner.wave) is None:
            return
        self._slots[self.mission.length_m] = GreenWindow(-math.inf, wave.due_s)
        for light, (open_s, close_s), due_s in wave.passages:
            if math.isinf(light.pass_by_s):
                due_s = plan.reaches_s(light.at_m + belief.position_m - belief.least_m) + _GRACE_S
            self._slots[light.at_m] = GreenWindow(open_s, min(close_s, due_s, wave.due_s))

    def _solve(self, belief: Belief, lights: Lights) -> float | None:
        if not self._slots:
            return None
        now_s, (top, _, brake) = belief.time_s, belief.limits
        line_m = lights[0].at_m if lights else self.mission.length_m
        problem = Problem(belief.speed_mps, belief.limits, self._model.time_free, line_m - belief.least_m)
        staying, passing = self._model.sets(belief.limits, self._noise_m)
        reach_m = stopping_distance_m(top, brake, N + 1)
        in_reach = [light.at_m for light in lights[1:] if light.at_m - belief.most_m < reach_m]
        for at_m in (line_m, *in_reach):
            open_s, pass_s = (time_s - now_s for time_s in self._slots[at_m])
            room_m = belief.room_m(at_m, 0.0) - self._noise_m * min(open_s, N)
            if open_s > 0 and not problem.stay_behind(belief, staying, open_s, room_m):
                return None
            needed_m = belief.needed_m(at_m, 0.0) + self._noise_m * min(pass_s, N)
            if pass_s <= 0 or not problem.be_past(passing, pass_s, needed_m):
                return None
        solution = problem.solve(self._solver)
        return None if solution is None or solution.short_m > TOO_SHORT_M else solution.accels_mps2[0]
