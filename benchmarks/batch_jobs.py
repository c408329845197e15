"""Two jobs against one, for a whole `vil compare`, and what the batch adds to a run.

It needs two idle cores. The command is timed with its start, its files and its report.
"""

import functools
import statistics
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Option

import vil
from benchmarks.common.options import Rounds
from benchmarks.common.timing import in_turns, python, wall_s

FEW_RUNS = 10


def main(runs: Annotated[int, Option(min=2 * FEW_RUNS)] = 1000, rounds: Rounds = 3) -> None:
    scenario, plain_runs = vil.load_scenario("paper-track"), runs // 5
    vil.compare(scenario, "eco-mpc", runs=1)  # Fills the caches.
    vil.run(scenario)
    plain_s = statistics.fmean(wall_s(vil.run, scenario, seed=seed) for seed in range(plain_runs))
    with tempfile.TemporaryDirectory() as folder:

        def command_s(count: int, jobs: int, number: int) -> float:
            flags = "--agents", "eco-mpc", "--runs", count, "--jobs", jobs
            return wall_s(python, "-m", "vil", "compare", *flags, "--out", f"{folder}/{count}-{jobs}-{number}")

        sides = (functools.partial(command_s, *size) for size in ((FEW_RUNS, 1), (runs, 1), (runs, 2)))
        fixed_s, one_s, two_s = map(statistics.fmean, in_turns(rounds, *sides))
        same = len({path.read_bytes() for path in Path(folder).glob(f"{runs}-*/results.csv")}) == 1
    batch_s = (one_s - fixed_s) / (runs - FEW_RUNS)
    print(f"{runs} runs of eco-mpc on paper-track: {one_s:.1f} s with one job, {two_s:.1f} s with two")
    print(f"Two jobs against one: {one_s / two_s:.2f} times (at least 1.7); the same results: {same}")
    print(f"One more run: {1e3 * batch_s:.1f} ms in a batch, {1e3 * plain_s:.1f} ms in a plain loop")
    print(f"Ratio: {batch_s / plain_s:.2f}. The command itself takes {fixed_s - FEW_RUNS * batch_s:.1f} s.")
