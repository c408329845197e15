"""Has the kernels compiled, or read from disk, before the car moves. A first step must be as quick as any."""

import functools
import logging
from pathlib import Path

from ecodrive.belief.lead import LeadBelief
from ecodrive.belief.lines import UnsureLight
from ecodrive.dynamics import Limits
from ecodrive.estimation import Belief
from ecodrive.mpc.cost_to_go import CostToGo
from ecodrive.mpc.program import Bound, program
from ecodrive.mpc.sweep import sweep
from ecodrive.planning.cost import RouteCost
from ecodrive.tuning import Tuning
from vil import Lead, Mission, Observation, StopLine


@functools.cache
def load_kernels() -> None:
    """By one decision behind a car, before a light that tells only its colour."""
    if not any(Path(sweep.stats.cache_path).glob(f"*{sweep.py_func.__qualname__}*")):  # type: ignore[attr-defined]
        logging.getLogger(__name__).info("Compiling the controller. This happens once, in about 10 s.")
    line, tuning = StopLine(50.0, None, 3.0, "colour"), Tuning()
    mission = Mission(60.0, 10.0, (line,), None, 20.0, 0.0, 2e3, 900.0, -3.0, 2.0, 0.0, 0.0, has_traffic=True)
    belief = Belief(0.0, 0.0, 0.0, 5.0, 0.0, 0.0, Limits.of(mission), 0.0, 0.0)
    lines, ahead = [UnsureLight(line, tuning)], LeadBelief(mission, tuning)
    cost_to_go = CostToGo(mission, RouteCost.of_car(mission.car_type), tuning)
    ahead.update(belief, Observation(0.0, 0.0, 5.0, 0.0, (), lead=Lead(20.0, 5.0)))
    cost_to_go.update(belief, lines)
    lead = ahead.forecast(belief, lines, 0.0)
    drive, _ = cost_to_go.drive(belief, lines, lead, 5.0)
    bounds = [Bound(1.0, 0.0, 1.0, 10.0, 1.0)]
    program(cost_to_go.table, cost_to_go.car, tuning, lead, drive, 3.0, bounds, (0.0, 0.0, 10.0))
