"""A drive in real time against the Ioniq 5's emulator: the energy read, and the command period.

On paper-track it takes a little over two minutes.
"""

import tempfile
from pathlib import Path

import numpy as np

import vil
from benchmarks.common.options import Agent
from benchmarks.standins.ioniq5.rehearsal import Rehearsal

RUN_OUT_M = 200


def main(agent: Agent = "eco-mpc", scenario: str = "paper-track") -> int:
    finish_m = vil.load_scenario(scenario).length_m
    track = vil.load_scenario(scenario, {"route.usable_length_m": finish_m + RUN_OUT_M})
    road = track.model_dump(mode="json", exclude_none=True)
    with tempfile.TemporaryDirectory() as folder, Rehearsal(Path(folder), agent=agent, road=road) as rehearsal:
        status = rehearsal.finish(limit_s=400)
        summary, periods_ms = vil.load_run(rehearsal.out).summary, rehearsal.command_periods_ms()
    pack_kj = next((row["pack_kj"] for row in rehearsal.car if row["driven_m"] > finish_m), np.nan)
    ratio = summary.battery_kj / pack_kj
    median_ms, p99_ms, most_ms = np.percentile(periods_ms, [50, 99, 100])
    print(f"{agent}: exit {status}, {summary.travel_time_s:.1f} s. {summary.reason}")
    print(f"battery: {summary.battery_kj:.2f} kJ read, {pack_kj:.2f} kJ given by the pack, ratio {ratio:.4f}")
    print(f"period: median {median_ms:.1f} ms, 99th percentile {p99_ms:.1f} ms, longest {most_ms:.1f} ms")
    print(f"agent's step: median {summary.step_ms.median:.1f} ms, longest {summary.step_ms.max:.1f} ms")
    return int(not (status == 0 and abs(ratio - 1) < 0.02 and p99_ms < 30))
