"""Ten times the runs: the time that they take, and the memory of the worker that makes them. Linux only."""

import re
import statistics
import tempfile
import time
from pathlib import Path

from vil.studies.batch.suite import suite

RUNS = 200
SHORT_RUNS = 5000
SHORT_ROAD = {"route": {"speed_limit_mps": 10, "length_m": 10}, "start": {"speed_mps": 10}}


def worker_mb() -> float | None:
    for children in Path("/proc/self/task").glob("*/children"):
        for pid in children.read_text().split():
            if found := re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
                return int(found[1]) / 1024
    return None


def measure(scenario: object, agent: str, runs: int) -> tuple[float, list[tuple[int, float]]]:
    """The time, and the worker's memory after various numbers of runs."""
    samples = []

    def sample(done: int, total: int) -> None:
        if total / 10 <= done < 0.97 * total and (size_mb := worker_mb()):
            samples.append((done, size_mb))

    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        result = suite([scenario], agent, runs, jobs=1, out=out, progress=sample)
        assert len(result.results) == runs
        return time.perf_counter() - began, samples


def main() -> None:
    measure("paper-track", "eco-mpc", 1)  # Fills the caches.
    # Runs of a few steps leave little but the engine's own cost, so that any growth in it shows.
    for title, scenario, agent, runs in (
        ("eco-mpc on paper-track", "paper-track", "eco-mpc", RUNS),
        ("cruise on a 10 m road", SHORT_ROAD, "cruise:speed_mps=10", SHORT_RUNS),
    ):
        # The small batch is timed on both sides of the large one, since the machine's speed wanders.
        before_s = [measure(scenario, agent, runs)[0] for _ in range(3)]
        many_s, samples = measure(scenario, agent, 10 * runs)
        few_s = statistics.fmean([*before_s, *(measure(scenario, agent, runs)[0] for _ in range(3))])
        print(f"{title}: {runs} runs in {few_s:.1f} s, {10 * runs} in {many_s:.1f} s")
        print(f"  Ten times the runs: {many_s / few_s:.1f} times as long (at most 12)")
        print(
            "  The worker: " + ", ".join(f"{mb:.1f} MB after {n} runs" for n, mb in (samples[0], samples[-1]))
        )


if __name__ == "__main__":
    main()
