"""Draws docs/images/mpc-step.png: one real step of `eco-mpc`, before an actuated light."""

import copy

import numpy as np

import vil
from benchmarks.common.options import Docs
from benchmarks.common.page import DOCS, save_picture
from ecodrive.eco_mpc import EcoMpc
from ecodrive.mpc.rollout import best_move, open_chance
from ecodrive.mpc.sweep import AT
from vil.show.report.figure import INK, PHASE_COLOURS, chart, colour

LINE_M, SHOWN_S, END_S = 300.0, 5, 60
ROAD = {
    "route": {"speed_limit_mps": 13.9, "length_m": 400},
    "start": {"speed_mps": 11},
    "lights": [{"at_m": LINE_M, "green_s": [15, 30], "yellow_s": 3, "red_s": [30, 45], "green_start_s": 35}],
}


def one_step():
    """The agent's table, car and drive at `SHOWN_S`."""
    steps = {}

    class Watched(EcoMpc):
        def decide(self, belief, lights):
            accel_mps2 = super().decide(belief, lights)
            if round(belief.clock_s) == SHOWN_S:
                steps[SHOWN_S] = copy.deepcopy((self._cost_to_go.table, self._cost_to_go.car, self._drive))
            return accel_mps2

    vil.run(ROAD, Watched)
    return steps[SHOWN_S]


def main(docs: Docs = DOCS) -> None:
    table, car, drive = one_step()
    times_s, (now_s, at_m, speed_mps, _) = np.arange(drive[0, 0], END_S, 0.5), drive[0]
    speeds_mps = np.linspace(2, 13.9, 40)
    row = int(table.rows[:, AT].searchsorted(at_m + 10))
    with chart(3.4, 1, 3) as (figure, (belief, cost, road)):
        belief.plot(times_s, [open_chance(table, 0, t) for t in times_s], color=PHASE_COLOURS["green"])
        belief.set(title="The belief", xlabel="Time (s)", ylabel="Chance that the light is green")
        cost_kj = [best_move(table, car, EcoMpc.tuning, row, now_s, at_m, speed)[0] for speed in speeds_mps]
        cost.plot(speeds_mps, np.subtract(cost_kj, min(cost_kj)), color=colour(0))
        cost.axvline(speed_mps, color=INK, linestyle=":", label="The car's speed")
        cost.set(title="The cost-to-go from here", xlabel="Speed (m/s)", ylabel="Over the least (kJ a tonne)")
        cost.legend()
        road.axhline(LINE_M, color=PHASE_COLOURS["red"], label="The line")
        road.plot(drive[:, 0], drive[:, 1], color=colour(0), label="If no news comes")
        road.set(title="The table's drive", xlabel="Time (s)", ylabel="Position (m)", xlim=belief.get_xlim())
        road.legend(loc="lower right")
        save_picture(figure, docs, "mpc-step.png", dpi=120)
