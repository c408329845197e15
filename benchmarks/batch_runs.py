"""Ten times the runs in a batch: their time, and the memory of their worker. Linux only."""

import re
import statistics
import tempfile
import time
from pathlib import Path

import vil
from benchmarks.common.options import Count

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
        result = vil.suite([scenario], agent, runs, jobs=1, out=out, progress=sample)
        assert len(result.results) == runs
        return time.perf_counter() - began, samples


def main(runs: Count = 200, short_runs: Count = 5000) -> None:
    measure("paper-track", "eco-mpc", 1)  # Fills the caches.
    # Runs of a few steps leave little but the engine's own cost, so that any growth in it shows.
    for title, scenario, agent, few in (
        ("eco-mpc on paper-track", "paper-track", "eco-mpc", runs),
        ("cruise on a 10 m road", SHORT_ROAD, "cruise:speed_mps=10", short_runs),
    ):
        # The small batch is timed on both sides of the large one, since the machine's speed wanders.
        before_s = [measure(scenario, agent, few)[0] for _ in range(3)]
        many_s, samples = measure(scenario, agent, 10 * few)
        few_s = statistics.fmean([*before_s, *(measure(scenario, agent, few)[0] for _ in range(3))])
        print(f"{title}: {few} runs in {few_s:.1f} s, {10 * few} in {many_s:.1f} s")
        print(f"  Ten times the runs: {many_s / few_s:.1f} times as long (at most 12)")
        for done, size_mb in samples[:1] + samples[-1:]:
            print(f"  The worker after {done} runs: {size_mb:.1f} MB")
