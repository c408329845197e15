"""Has the kernels compiled, or read from disk, before the car moves. A first step must be as quick as any."""

import functools
import logging

from numba.core import event

from ecodrive.belief.lead import LeadBelief
from ecodrive.belief.lines import UnsureLight
from ecodrive.dynamics import Limits
from ecodrive.estimation import Belief
from ecodrive.mpc.cost_to_go import CostToGo
from ecodrive.mpc.program import Bound, program
from ecodrive.planning.cost import RouteCost
from ecodrive.tuning import Tuning
from vil import Lead, Mission, Observation, StopLine


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why the first run waits."""

    given = False

    def on_start(self, _: object) -> None:
        if not self.given:
            logging.getLogger(__name__).info("Compiling the controller. This happens once, in about 10 s.")
        self.given = True

    def on_end(self, _: object) -> None:
        pass


@functools.cache
def load_kernels() -> None:
    with event.install_listener("numba:compile", _Notice()):
        _rehearse()


def _rehearse() -> None:
    """One decision behind a car, before a light that tells only its colour."""
    line, tuning = StopLine(50.0, None, 3.0, "colour"), Tuning()
    mission = Mission(60.0, 10.0, (line,), None, 20.0, 0.0, 2e3, 900.0, -3.0, 2.0, 0.0, 0.0, has_traffic=True)
    belief, lines = Belief(0.0, 0.0, 0.0, 5.0, 0.0, 0.0, Limits.of(mission), 0.0, 0.0), [UnsureLight(line, 1)]
    ahead, cost_to_go = (
        LeadBelief(mission, tuning),
        CostToGo(mission, RouteCost.of_car(mission.car_type), tuning),
    )
    ahead.update(belief, Observation(0.0, 0.0, 5.0, 0.0, (), lead=Lead(20.0, 5.0)))
    cost_to_go.update(belief, lines)
    lead = ahead.forecast(belief, lines, 0.0)
    drive, _ = cost_to_go.drive(belief, lines, lead, False, 5.0)
    bounds = [Bound(1.0, 0.0, 1.0, 10.0, 1.0)]
    program(cost_to_go.table, cost_to_go.car, tuning, lead, drive, 3.0, bounds, (0.0, 0.0, 10.0))
