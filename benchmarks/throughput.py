"""One more Monte Carlo run of eco-mpc on paper-track, against a SUMO GLOSA run of it. At most 2; the aim is 1.

    python -m benchmarks.throughput [AGENT]

Both run on the same one core, in turns. SUMO's run is as lean as it can be: its input is written
beforehand, and it is loaded, stepped at 0.1 s to the finish line, asked only for position and power, and
closed. Ours is timed twice: as `vil.run` in this process, and as a run in the middle of `vil compare`,
which adds the worker process and the storing of the result.
"""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import libsumo

import vil
from benchmarks.drivers.sumo import SumoDriver, input_for
from vil.readers.sumo.simulator import command_line
from vil.studies.batch.compare import compare
from vil.vehicles.sumo.network import CAR, write_input

ROUNDS = 5
RUNS = 40
BATCH_RUNS = 200


def glosa_run(arguments: list[str], finish_m: float) -> None:
    libsumo.start(arguments)
    libsumo.simulationStep()
    while libsumo.vehicle.getDistance(CAR) <= finish_m:
        libsumo.simulationStep()
        libsumo.vehicle.getElectricityConsumption(CAR)
    libsumo.close()


def each_ms(run: Callable[[int], object]) -> float:
    run(RUNS)  # Imports, caches and training are paid once, not by one more run.
    began_s = time.perf_counter()
    for seed in range(RUNS):
        run(seed)
    return (time.perf_counter() - began_s) / RUNS * 1e3


def in_batch_ms(scenario: vil.Scenario, agent: str, out: Path) -> float:
    marks: list[tuple[int, float]] = []

    def mark(done: int, _total: int) -> None:
        if done >= BATCH_RUNS // 10:  # By then the worker has started.
            marks.append((done, time.perf_counter()))

    batch = compare(scenario, [agent], BATCH_RUNS, jobs=1, out=out, report=False, progress=mark)
    if batch.exit_status:
        sys.exit(f"{agent} failed on {scenario.name}, so its time means nothing.")
    (first, first_s), (last, last_s) = marks[0], marks[-1]
    return (last_s - first_s) / (last - first) * 1e3


def main() -> None:
    agent = sys.argv[1] if sys.argv[1:] else "eco-mpc"
    if hasattr(os, "sched_setaffinity"):  # The worker inherits it.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    scenario = vil.load_scenario("paper-track")
    rounds = []
    with tempfile.TemporaryDirectory() as folder:
        arguments = command_line(write_input(input_for(scenario, SumoDriver(glosa={})), Path(folder)))
        for i in range(ROUNDS):
            alone_ms = each_ms(lambda seed: vil.run(scenario, agent, seed=seed))
            sumo_ms = each_ms(lambda _: glosa_run(arguments, scenario.length_m))
            rounds.append((sumo_ms, alone_ms, in_batch_ms(scenario, agent, Path(folder) / f"batch-{i}")))
    print(f"SUMO {libsumo.__version__} with GLOSA: {statistics.median(r[0] for r in rounds):.1f} ms a run")
    for column, how in ((1, "vil.run"), (2, "vil compare")):
        ratios = [r[column] / r[0] for r in rounds]
        print(
            f"{agent} by {how}: {statistics.median(r[column] for r in rounds):.1f} ms a run, "
            f"{statistics.median(ratios):.2f} times SUMO's ({min(ratios):.2f} to {max(ratios):.2f} in "
            f"{ROUNDS} rounds)"
        )


if __name__ == "__main__":
    main()
