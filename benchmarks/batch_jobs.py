"""Two jobs against one, and what the batch engine adds to a run. Needs two idle cores.

Times the whole `vil compare` command, with its start, its files and its report.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import vil

ONE_JOB_S = 40.0
ROUNDS = 3  # In turns, since the machine's speed wanders.


def command_s(runs: int, jobs: int, out: Path) -> float:
    flags = "--agents", "eco-mpc", "--runs", str(runs), "--jobs", str(jobs), "--out", str(out)
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "vil", "compare", *flags], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    vil.compare(agents="eco-mpc", runs=1)  # Fills the caches.
    scenario = vil.load_scenario("paper-track")
    vil.run(scenario)
    began = time.perf_counter()
    for seed in range(200):
        vil.run(scenario, seed=seed)
    plain_s = (time.perf_counter() - began) / 200
    runs = 100 * round(ONE_JOB_S / plain_s / 100)
    sizes = (10, 1), (runs, 1), (runs, 2)
    with tempfile.TemporaryDirectory() as folder:
        rounds = [
            [command_s(count, jobs, Path(folder, f"{count}-{jobs}-{i}")) for count, jobs in sizes]
            for i in range(ROUNDS)
        ]
        fixed_s, one_s, two_s = map(statistics.fmean, zip(*rounds, strict=True))
        same = len({path.read_bytes() for path in Path(folder).glob(f"{runs}-*/results.csv")}) == 1
    batch_s = (one_s - fixed_s) / (runs - 10)
    print(f"{runs} runs of eco-mpc on paper-track: {one_s:.1f} s with one job, {two_s:.1f} s with two")
    print(f"Two jobs against one: {one_s / two_s:.2f} times (at least 1.7); the same results: {same}")
    print(f"One more run: {1e3 * batch_s:.1f} ms in a batch, {1e3 * plain_s:.1f} ms in a plain loop")
    print(f"Ratio: {batch_s / plain_s:.2f}. The command itself takes {fixed_s - 10 * batch_s:.1f} s.")


if __name__ == "__main__":
    main()
