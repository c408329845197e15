"""`paper-mpc`: the method as published, with only the repairs that docs/agents.md lists."""

import dataclasses
import math

import numpy as np

from ecodrive.belief.lead import NO_LEAD
from ecodrive.belief.lines import PlannedLight
from ecodrive.belief.road import LinesAhead
from ecodrive.controller import Controller
from ecodrive.cruise import cruise
from ecodrive.dynamics import Limits, N
from ecodrive.estimation import GAIN, Belief
from ecodrive.learning.cost_to_go import noise_samples_m
from ecodrive.mpc.cost_to_go import CostToGo, pace_mps
from ecodrive.mpc.rehearsal import load_kernels
from ecodrive.mpc.rollout import BLUR_S
from ecodrive.paper_problem import SAMPLES, Problem
from ecodrive.planning.lights import GreenWindow, Lights
from ecodrive.qp import Solver, check_solver
from ecodrive.store import ModelSource, model_for
from ecodrive.tuning import Tuning
from vil import Mission
from vil.kinematics import Array, stopping_distance_m

_GRACE_S = 3.0  # After the planned crossing, for a light that has no deadline.


class PaperMpc(Controller):
    """The paper's MPC as published: one leg at a time, with a terminal cost that does not know the time."""

    goes_by_colour = True
    adaptive = True
    always_filtered = False  # Where the paper's premise holds, it shows what the paper's method does.

    def __init__(self, mission: Mission, solver: Solver = "daqp", model: ModelSource = None) -> None:
        check_solver(solver)
        self._model = model_for(mission, model)
        super().__init__(mission, "bound")
        lines = tuple(dataclasses.replace(line, tells="plan") for line in mission.stop_lines)
        as_planned = dataclasses.replace(mission, stop_lines=lines, has_traffic=False, give_way_lines=())
        self._road = LinesAhead(as_planned, Tuning())
        self._cost_to_go = CostToGo(as_planned, self._model.energy.route, Tuning())
        self._drive: Array = np.empty((0, 4))
        self._solver, self._samples_m = solver, noise_samples_m(mission.gps_bound_m, N, SAMPLES)
        self._noise_m = 2 * GAIN * mission.gps_bound_m
        self._model.sets(Limits.of(mission), self._noise_m)
        load_kernels()
        self._slots: dict[float, GreenWindow] = {}

    @property
    def plan(self) -> list[tuple[float, float]]:
        return list(map(tuple, self._drive[:, :2].tolist()))

    def decide(self, belief: Belief, lights: Lights) -> float:
        if outdated := self._road.update(belief, lights, ()):
            self._cost_to_go.forget()
        outdated |= bool(lights) and not lights[0].heard
        accel_mps2 = None if outdated else self._solve(belief, lights)
        if accel_mps2 is None:
            self._choose_times(belief)
            accel_mps2 = self._solve(belief, lights)
        if accel_mps2 is not None:
            return accel_mps2
        self.fell_back = True
        return cruise(belief, lights, pace_mps(self._drive, belief))

    def _choose_times(self, belief: Belief) -> None:
        """The high-level module: for each line, when its green opens and the time to pass it, k_pass."""
        lines, mission = self._road.lines, self.mission
        self._cost_to_go.update(belief, lines)
        self._drive, crossings_s = self._cost_to_go.drive(belief, lines, NO_LEAD, math.inf)
        finish_s = max(
            mission.aim_s - belief.timing_margin_s, self._past_s(belief, mission.length_m) - _GRACE_S
        )
        self._slots = {mission.length_m: GreenWindow(-math.inf, finish_s)}
        for line, crosses_s in zip(lines, crossings_s[:-1], strict=False):
            assert isinstance(line, PlannedLight)
            open_s, close_s = line.window(belief, crosses_s - BLUR_S)
            due_s = line.due_s - belief.timing_margin_s
            if not crosses_s < due_s < math.inf:
                due_s = self._past_s(belief, line.at_m) + _GRACE_S
            self._slots[line.at_m] = GreenWindow(open_s, min(close_s, due_s, max(finish_s, crosses_s)))

    def _past_s(self, belief: Belief, line_m: float) -> float:
        """When the planned drive is surely past a line."""
        times_s, fronts_m, speeds_mps, _ = self._drive.T
        front_m = fronts_m[0] + belief.needed_m(line_m, 0.0)
        return float(
            np.interp(front_m, fronts_m, times_s) + max(front_m - fronts_m[-1], 0) / max(speeds_mps[-1], 2)
        )

    def _solve(self, belief: Belief, lights: Lights) -> float | None:
        now_s, (top, _, brake) = belief.time_s, belief.limits
        line_m = lights[0].at_m if lights else self.mission.length_m
        problem = Problem(belief)
        staying, passing = self._model.sets(belief.limits, self._noise_m)
        reach_m = stopping_distance_m(top, brake, N + 1)
        in_reach = [light.at_m for light in lights[1:] if light.at_m - belief.most_m < reach_m]
        for at_m in (line_m, *in_reach):
            if at_m not in self._slots:
                return None
            open_s, pass_s = (time_s - now_s for time_s in self._slots[at_m])
            room_m = belief.room_m(at_m, 0.0) - self._noise_m * min(open_s, N)
            if open_s > 0 and not problem.stay_behind(staying, open_s, room_m):
                return None
            needed_m = belief.needed_m(at_m, 0.0) + self._noise_m * min(pass_s, N)
            if pass_s <= 0 or not problem.be_past(passing, pass_s, needed_m):
                return None
        P, planes = self._model.energy.matrix, self._model.time_free
        inputs = problem.solve(P, planes, line_m - belief.least_m, self._samples_m, self._solver)
        return None if inputs is None else inputs.item(0)
