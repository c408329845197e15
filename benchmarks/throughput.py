"""One more Monte Carlo run on paper-track, against a SUMO GLOSA run of it.

Both run on the same one core, in turns. SUMO's run is as lean as it can be: its input is written
beforehand, and it is loaded, stepped at 0.1 s to the finish line, asked only for position and power, and
closed. Ours is timed twice: as `vil.run` in this process, and as a run in the middle of `vil compare`,
which adds the worker process and the storing of the result.
"""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import libsumo
from typer import Option

import vil
from benchmarks.common.options import Agent, Rounds
from benchmarks.common.timing import in_turns, keep_to_one_core, times, wall_s
from benchmarks.drivers.sumo import SumoDriver, input_for
from vil.readers.sumo.simulator import command_line
from vil.vehicles.sumo.network import CAR, write_input


def glosa_run(arguments: list[str], finish_m: float) -> None:
    libsumo.start(arguments)
    libsumo.simulationStep()
    while libsumo.vehicle.getDistance(CAR) <= finish_m:
        libsumo.simulationStep()
        libsumo.vehicle.getElectricityConsumption(CAR)
    libsumo.close()


def each_ms(run: Callable[[int], object], runs: int) -> float:
    run(runs)  # Imports, caches and training are paid once, not by one more run.
    return 1e3 * statistics.fmean(wall_s(run, seed) for seed in range(runs))


def in_batch_ms(scenario: vil.Scenario, agent: str, runs: int, out: Path) -> float:
    marks: list[tuple[int, float]] = []

    def mark(done: int, _total: int) -> None:
        if done >= runs // 10:  # By then the worker has started.
            marks.append((done, time.perf_counter()))

    batch = vil.compare(scenario, [agent], runs, jobs=1, out=out, report=False, progress=mark)
    if batch.exit_status:
        sys.exit(f"{agent} failed on {scenario.name}, so its time means nothing.")
    (first, first_s), (last, last_s) = marks[0], marks[-1]
    return (last_s - first_s) / (last - first) * 1e3


def main(
    agent: Agent = "eco-mpc",
    runs: Annotated[int, Option(min=10, help="In each round. The batch has five times as many.")] = 40,
    rounds: Rounds = 5,
) -> None:
    keep_to_one_core()
    scenario = vil.load_scenario("paper-track")
    with tempfile.TemporaryDirectory() as folder:
        arguments = command_line(write_input(input_for(scenario, SumoDriver(glosa={})), Path(folder)))
        alone_ms, sumo_ms, batch_ms = in_turns(
            rounds,
            lambda _: each_ms(lambda seed: vil.run(scenario, agent, seed=seed), runs),
            lambda _: each_ms(lambda _seed: glosa_run(arguments, scenario.length_m), runs),
            lambda number: in_batch_ms(scenario, agent, 5 * runs, Path(folder) / f"batch-{number}"),
        )
    print(f"SUMO {libsumo.__version__} with GLOSA: {statistics.median(sumo_ms):.1f} ms a run")
    for how, ours_ms in ("vil.run", alone_ms), ("vil compare", batch_ms):
        print(f"{agent} by {how}: {statistics.median(ours_ms):.1f} ms a run, {times(ours_ms, sumo_ms)}")
