"""Draws docs/images/mpc-step.png: one real step of `eco-mpc`, with the shipped model."""

import numpy as np

import vil
from benchmarks.common.options import Docs
from benchmarks.common.page import DOCS, save_picture
from ecodrive.dynamics import N
from ecodrive.eco_mpc import EcoMpc
from ecodrive.learning.cost_to_go import value_kj
from ecodrive.mpc.problem import BEHIND
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, chart, colour

LINE_M, GREEN_S, YELLOW_S, END_S = 150.0, 17.0, 20.0, 23.0
ROAD = {
    "route": {"speed_limit_mps": 15, "length_m": 260, "arrive_by_s": 30},
    "start": {"speed_mps": 12},
    "lights": [{"at_m": LINE_M, "green_s": 3, "yellow_s": 3, "red_s": 40, "green_start_s": GREEN_S}],
}
SHOWN_STEP = 6


def one_step():
    """The agent's belief, plan, problem and solution at `SHOWN_STEP`."""
    steps = {}

    class Watched(EcoMpc):
        def decide(self, belief, lights):
            solver = self._solver

            def watched(problem):
                solution = solver(problem)
                steps[round(belief.clock_s)] = belief, self._planner.plan, problem, solution
                return solution

            self._solver = watched
            accel_mps2 = super().decide(belief, lights)
            self._solver = solver
            return accel_mps2

    vil.run(ROAD, Watched)
    return steps[SHOWN_STEP]


def draw_road(axes, belief, plan, positions_m, waypoint_m):
    for start_s, end_s, phase in (
        (0, GREEN_S, "red"),
        (GREEN_S, YELLOW_S, "green"),
        (YELLOW_S, END_S, "yellow"),
    ):
        axes.plot([start_s, end_s], [LINE_M] * 2, color=PHASE_COLOURS[phase], lw=6, solid_capstyle="butt")
    times_s = np.linspace(belief.time_s, END_S, 500)
    planned_m = [plan.at(time_s)[0] for time_s in times_s]
    axes.plot(times_s, planned_m, "--", color=MUTED, label="Route plan")
    axes.plot(belief.time_s + np.arange(N + 1), positions_m, "o-", color=colour(0), label="The MPC's 5 steps")
    axes.plot(np.interp(waypoint_m, planned_m, times_s), waypoint_m, "D", color=colour(1), label="Waypoint")
    axes.set(title="The car approaches a red light", xlabel="Time (s)", ylabel="Position (m)")
    axes.set_xlim(belief.time_s - 1, END_S)
    axes.legend(loc="lower right")


def draw_end_states(axes, belief, problem, end_mps, end_m):
    speeds = np.linspace(0, belief.limits.speed_mps, 200)
    lowest_m, highest_m = np.full(len(speeds), -np.inf), np.full(len(speeds), LINE_M)
    for side, hold_s, distance_m, edge in problem.terminals:
        edge_m = belief.position_m + distance_m - hold_s * speeds - [edge.gap_m(v) for v in speeds]
        if side == BEHIND:
            highest_m = np.minimum(highest_m, edge_m)
        else:
            lowest_m = np.maximum(lowest_m, edge_m)
    allowed = lowest_m <= highest_m
    axes.plot(speeds, highest_m, color=PHASE_COLOURS["red"], label="Edge of S: above it, cannot stay behind")
    axes.plot(speeds, lowest_m, color=PHASE_COLOURS["green"], label="Edge of P: below it, cannot be on time")
    axes.fill_between(speeds, lowest_m, highest_m, where=allowed, color=colour(7), alpha=0.25, label="Allowed")
    v, s = np.meshgrid(speeds, np.linspace(lowest_m.min(), LINE_M, 200))
    cost_kj = value_kj(problem.planes, belief.position_m + problem.waypoint_m - s.ravel(), v.ravel())
    inside = (lowest_m <= s) & (s <= highest_m)
    contours = axes.contour(
        v, s, np.where(inside, cost_kj.reshape(v.shape), np.nan), 6, colors=INK, linewidths=0.5
    )
    axes.clabel(contours, fmt="V = %g kJ", fontsize=8)
    axes.plot(end_mps, end_m, "o", color=colour(0), label="The MPC's choice")
    axes.set(title="Where its 5 steps may end", xlabel="Speed (m/s)", ylabel="Position (m)")
    axes.set_ylim(lowest_m.min() - 45, LINE_M + 3)
    axes.legend(loc="lower left")


def main(docs: Docs = DOCS) -> None:
    belief, plan, problem, solution = one_step()
    speeds = belief.speed_mps + np.cumsum([0, *solution.accels_mps2])
    positions_m = belief.position_m + np.cumsum([0, *(speeds[1:] + speeds[:-1]) / 2])
    with chart(4.4, 1, 2) as (figure, (road, end_states)):
        draw_road(road, belief, plan, positions_m, belief.position_m + problem.waypoint_m)
        draw_end_states(end_states, belief, problem, speeds[-1], positions_m[-1])
        save_picture(figure, docs, "mpc-step.png", dpi=120)
