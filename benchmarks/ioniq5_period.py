"""The Ioniq 5's command period beside an idle agent, and one that computes for 0.9 s of each second."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common.options import Count
from benchmarks.standins.ioniq5.rehearsal import Rehearsal


def main(length_m: Count = 100) -> int:
    route = {"speed_limit_mps": 10, "length_m": length_m, "usable_length_m": length_m + 100}
    road, p99_ms = {"route": route, "start": {"speed_mps": 3}}, {}
    for agent in ("Steady", "Solves"):
        with tempfile.TemporaryDirectory() as folder, Rehearsal(Path(folder), agent=agent, road=road) as trial:
            assert trial.finish() == 0, trial.text
            periods_ms = trial.command_periods_ms()
        least_ms, median_ms, p99_ms[agent], most_ms = np.percentile(periods_ms, [0, 50, 99, 100])
        print(
            f"{agent}: {len(periods_ms)} periods, shortest {least_ms:.1f} ms, median {median_ms:.1f} ms, "
            f"99th percentile {p99_ms[agent]:.1f} ms, longest {most_ms:.1f} ms"
        )
    print(f"99th percentile, solving over idle: {p99_ms['Solves'] / p99_ms['Steady']:.2f}")
    return int(p99_ms["Solves"] >= 30)
