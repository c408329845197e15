"""paper-track in real time against the emulator: the energy, and the command period while the agent solves.

It takes a little over two minutes. Give another agent's name to try that one.
"""

import sys
import tempfile
from pathlib import Path

import can
import numpy as np

import vil
from benchmarks.standins.ioniq5.rehearsal import Rehearsal

agent = sys.argv[1] if sys.argv[1:] else "eco-mpc"
scenario = vil.load_scenario("paper-track", {"route.usable_length_m": 700})
road = scenario.model_dump(mode="json", exclude_none=True)
with tempfile.TemporaryDirectory() as folder, Rehearsal(Path(folder), agent=agent, road=road) as rehearsal:
    status = rehearsal.finish(limit_s=400)
    summary = rehearsal.summary
    sent_s = [
        frame.timestamp for frame in can.LogReader(rehearsal.out / "can.log") if frame.arbitration_id == 0x1A0
    ]

pack_kj = next(
    (row["pack_kj"] for row in rehearsal.car if row["driven_m"] > road["lights"][-1]["at_m"]), np.nan
)
ratio = summary["battery_kj"] / pack_kj
median_ms, p99_ms, most_ms = np.percentile(np.diff(sent_s) * 1e3, [50, 99, 100])
print(f"{agent}: exit {status}, {summary['travel_time_s']:.1f} s. {summary['reason']}")
print(
    f"battery: {summary['battery_kj']:.2f} kJ read, {pack_kj:.2f} kJ given by the emulator, ratio {ratio:.4f}"
)
print(f"command period: median {median_ms:.1f} ms, 99th percentile {p99_ms:.1f} ms, longest {most_ms:.1f} ms")
print(f"agent's step: median {summary['step_ms']['median']:.1f} ms, longest {summary['step_ms']['max']:.1f} ms")
sys.exit(not (status == 0 and abs(ratio - 1) < 0.02 and p99_ms < 30))
