"""The command period beside an idle agent, and beside one that computes for 0.9 s of every second."""

import sys
import tempfile
from pathlib import Path

import can
import numpy as np

from benchmarks.standins.ioniq5.rehearsal import Rehearsal

ROAD = {"route": {"speed_limit_mps": 10, "length_m": 100, "usable_length_m": 200}, "start": {"speed_mps": 3}}
p99_ms = {}
for agent in ("Steady", "Solves"):
    with tempfile.TemporaryDirectory() as folder, Rehearsal(Path(folder), agent=agent, road=ROAD) as rehearsal:
        assert rehearsal.finish() == 0, rehearsal.text
        frames = can.LogReader(rehearsal.out / "can.log")
        periods_ms = np.diff([frame.timestamp for frame in frames if frame.arbitration_id == 0x1A0]) * 1e3
    least_ms, median_ms, p99_ms[agent], most_ms = np.percentile(periods_ms, [0, 50, 99, 100])
    print(
        f"{agent}: {len(periods_ms)} periods, shortest {least_ms:.1f} ms, median {median_ms:.1f} ms, "
        f"99th percentile {p99_ms[agent]:.1f} ms, longest {most_ms:.1f} ms"
    )
print(f"99th percentile, solving over idle: {p99_ms['Solves'] / p99_ms['Steady']:.2f}")
sys.exit(int(p99_ms["Solves"] >= 30))
