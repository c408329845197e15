"""A run on a city street, against SUMO alone over the same span.

FOLDER is as for `streets`. SUMO alone loads the same warmed-up state, and simulates the run's span without our
car. It is timed with its drivers deciding at every step, as they do by default, and as seldom as in our runs.
Each side is timed by its processor time, and the warm-up, which is cached, is left out of both.
"""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument

import vil
from benchmarks.common.options import Agent, Folder
from benchmarks.roads.cities import TRIALS, city_street
from vil.readers.scenario.street import config_of
from vil.readers.sumo.simulator import STEP_S, Simulator
from vil.world.city import past


def alone_s(run: vil.Run, decision_s: float) -> float:
    config, summary = config_of(run.scenario.street), run.summary
    state, before = past.warm_up(config, (), summary.depart_s, summary.seed)

    def options(scratch: Path) -> dict[str, object]:
        (path := scratch / "state.xml.gz").write_bytes(state)
        start = {"begin": before.until_s, "load-state": path, "default.action-step-length": decision_s}
        return past.city_options(config, scratch, past.sumo_seed(summary.seed)) | start

    began_s = time.process_time()
    simulator = Simulator(options)
    simulator.sumo.simulationStep(summary.depart_s + summary.travel_time_s)
    simulator.close()
    return time.process_time() - began_s


def main(folder: Folder, agent: Agent = "eco-mpc", runs: Annotated[int, Argument(min=1)] = 5) -> None:
    for trial in TRIALS:
        scenario, totals_s = city_street(folder, trial), [0.0, 0.0, 0.0]
        vil.run(scenario, agent)  # Imports and training are paid once, not by one more run.
        for seed in range(runs):
            vil.Episode(scenario, seed=seed).close()
            began_s = time.process_time()
            run = vil.run(scenario, agent, seed=seed)  # Just what a batch's worker calls.
            spans_s = time.process_time() - began_s, alone_s(run, STEP_S), alone_s(run, past.DECISION_S)
            totals_s = [total_s + span_s for total_s, span_s in zip(totals_s, spans_s, strict=True)]
        ours_s, usual_s, seldom_s = totals_s
        print(
            f"{trial}: {ours_s / runs:.2f} s a run of {agent}: {ours_s / usual_s:.2f} times SUMO "
            f"alone, and {ours_s / seldom_s:.2f} times SUMO deciding every {past.DECISION_S:g} s",
            flush=True,
        )
