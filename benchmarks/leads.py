"""`eco-mpc` against `idm` behind recorded leads, for docs/results.md.

Each trace is driven to its end on a level road with no lights, from 20 m behind. The limit is the trace's top
speed, rounded up. It takes about a minute for each quarter of an hour of trace.
"""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument

import vil
from benchmarks.common.options import Docs
from benchmarks.common.page import DOCS, publish
from benchmarks.common.tables import table
from ecodrive.idm import ACCEL_MPS2, COMFORT_MPS2, LEAST_GAP_M, TIME_GAP_S
from vil.core.cars import CAR_LENGTH_M
from vil.kinematics import idm_mps2
from vil.readers.scenario.trace import read_trace

SEEDS = range(3)  # They draw only the errors of the GPS and the sensor.
SLOWER = (0.9, 0.8, 0.7, 0.6, 0.5)  # The shares of the limit at which `idm` is tried.
FOLLOWERS, STEP_S = 5, 0.5


def road(path: Path) -> vil.Scenario:
    time_s, speed_mps = map(np.array, read_trace(path))
    length_m = float(np.diff(time_s) @ (speed_mps[1:] + speed_mps[:-1]) / 2)
    route = {"speed_limit_mps": math.ceil(speed_mps.max()), "length_m": length_m}
    return vil.load_scenario({"route": route, "traffic": {"cars": [{"gap_m": 20, "trace": str(path)}]}})


def followers_s(run: vil.Run) -> float:
    """When ordinary drivers who start behind our car finish, on average. Ours holds its last speed."""
    log, limit_mps = run.log, run.scenario.route.speed_limit_mps
    time_s = np.arange(0.0, log["time_s"][-1] + 120.0, STEP_S)
    ahead_mps = np.interp(time_s, log["time_s"], log["speed_mps"], right=max(log["speed_mps"][-1], 5.0))
    ahead_m = np.append(0.0, np.cumsum((ahead_mps[1:] + ahead_mps[:-1]) / 2 * STEP_S))
    finishes_s = []
    for _ in range(FOLLOWERS):
        own_m, own_mps = [ahead_m[0] - CAR_LENGTH_M - LEAST_GAP_M], [0.0]
        for lead_m, lead_mps in zip(ahead_m[:-1], ahead_mps[:-1], strict=True):
            gap_m, speed_mps = lead_m - CAR_LENGTH_M - own_m[-1], own_mps[-1]
            accel_mps2 = idm_mps2(
                speed_mps,
                limit_mps,
                gap_m,
                lead_mps,
                accel_mps2=ACCEL_MPS2,
                comfort_mps2=COMFORT_MPS2,
                time_gap_s=TIME_GAP_S,
                least_gap_m=LEAST_GAP_M,
            )
            own_mps.append(max(speed_mps + accel_mps2 * STEP_S, 0.0))
            own_m.append(own_m[-1] + (speed_mps + own_mps[-1]) / 2 * STEP_S)
        ahead_m, ahead_mps = np.array(own_m), np.array(own_mps)
        finishes_s.append(time_s[np.searchsorted(ahead_m, run.scenario.length_m)])
    return float(np.mean(finishes_s))


def mean(runs: list[vil.Run], figure: str) -> float:
    return float(np.mean([getattr(run.summary, figure) for run in runs]))


def slower_idm(scenario: vil.Scenario, first: vil.Run, until_s: float) -> list[vil.Run]:
    """`idm` at ever lower speeds, until it takes as long as that."""
    runs = [first]
    for share in SLOWER:
        if runs[-1].summary.travel_time_s < until_s:
            options = {"speed_mps": share * scenario.route.speed_limit_mps}
            runs.append(vil.run(scenario, "idm", seed=SEEDS[0], agent_options=options))
    return runs


def rows(path: Path) -> list[tuple[object, ...]]:
    scenario = road(path)
    runs = {agent: [vil.run(scenario, agent, seed=seed) for seed in SEEDS] for agent in ("eco-mpc", "idm")}
    assert all(run.summary.passed for each in runs.values() for run in each)
    idm = runs.pop("idm")
    idm_kj, idm_s = mean(idm, "energy_kj"), mean(idm, "travel_time_s")
    slower = slower_idm(scenario, idm[0], max(mean(each, "travel_time_s") for each in runs.values()))
    slower_s = np.maximum.accumulate([run.summary.travel_time_s for run in slower])
    found = []
    for agent, ours in runs.items():
        time_s = mean(ours, "travel_time_s")
        slower_kj = np.interp(time_s, slower_s, [run.summary.energy_kj for run in slower])
        slower_m = np.interp(time_s, slower_s, [np.nanmax(run.log["lead_gap_m"]) for run in slower])
        found.append(
            (
                f"{path.stem} ({idm_kj:.0f} kJ)",
                f"`{agent}`",
                f"{1 - mean(ours, 'energy_kj') / idm_kj:.1%}",
                f"{time_s - idm_s:.1f} s",
                f"{max(np.nanmax(run.log['lead_gap_m']) for run in ours):.0f} m",
                f"{1 - slower_kj / idm_kj:.1%}, {slower_m:.0f} m behind",
                f"{followers_s(ours[0]) - followers_s(idm[0]):.1f} s",
            )
        )
    return found


def main(traces: Annotated[list[Path], Argument(resolve_path=True)], docs: Docs = DOCS) -> None:
    header = (
        "Lead (`idm`'s energy)",
        "Agent",
        "Less energy",
        "More time",
        "Furthest behind",
        "A slower `idm` saves",
        "Delay behind",
    )
    publish(docs, {"leads": lambda: table(header, [row for path in traces for row in rows(path)])})
