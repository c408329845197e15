"""What a street costs: one more run in a warmed city against SUMO alone, and a city ten times as large.

FOLDER holds `streets`. SUMO alone takes the same steps from the same warmed state, without our car. Its
loading is timed apart. The times are processor times, of both processes for a run. The two grids have the same
traffic on each road and the same route, and each is timed through the command, with an empty cache.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import vil
from benchmarks.common.options import Agent, Folder, Rounds
from benchmarks.common.tables import print_table
from benchmarks.roads.cities import TRIALS, city_street
from vil.readers.sumo.tools import run_tool
from vil.system.forking import ForkingProcess
from vil.world.city.our_car import prepare
from vil.world.city.process import warmed_city
from vil.world.city.simulation import Simulation, WarmUp

_GRID_SIDES = 10, 32


def alone_s(city: Simulation, span_s: float) -> float:
    began_s = time.process_time()
    city.sumo.simulationStep(city.time_s() + span_s)
    return time.process_time() - began_s


def copies_s(city: Simulation) -> float:
    """What the copies of a warmed city that have ended have taken."""
    times = os.times()
    return times.children_user + times.children_system


def loading_s(city: Simulation, warm_up: WarmUp) -> float:
    began_s = time.process_time()
    city.load(warm_up)
    return time.process_time() - began_s


def one_more_run(scenario: vil.Scenario, agent: str, seed: int) -> tuple[float, float]:
    def spent_s() -> float:
        with warmed_city(warm_up) as process:
            process.back()  # To the warmed city itself, whose children the copies are.
            copies = process.call(copies_s)
            process.fork()
        return copies + time.process_time()

    _, warm_up = prepare(scenario, seed)
    began_s = spent_s()
    span_s = vil.run(scenario, agent, seed=seed).summary.travel_time_s
    ours_s = spent_s() - began_s
    with warmed_city(warm_up) as process:
        return ours_s, process.call(alone_s, span_s)


def against_sumo(folder: Path, agent: str, rounds: int):
    streets = {str(trial): city_street(folder / "streets", trial) for trial in TRIALS}
    streets["Hamburg"] = vil.load_scenario(folder / "streets" / "hamburg" / "hamburg.yaml")
    vil.run("sumo-street", agent)  # Imports and training are paid once, and not by one more run.
    for name, scenario in streets.items():
        depart_s = prepare(scenario, 0)[1].begin_s + 400
        scenario = vil.load_scenario(scenario, {"street.depart_s": depart_s})
        seeds = range(1 if name == "Hamburg" else rounds)
        ours_s, theirs_s = map(sum, zip(*(one_more_run(scenario, agent, seed) for seed in seeds), strict=True))
        with contextlib.closing(ForkingProcess(Simulation)) as process:
            load_s = process.call(loading_s, prepare(scenario, 0)[1])
        ours_s, theirs_s = ours_s / len(seeds), theirs_s / len(seeds)
        yield name, f"{ours_s:.2f}", f"{ours_s / theirs_s:.1f}", f"{ours_s / (theirs_s + load_s):.1f}"


def grid_city(side: int, folder: Path) -> tuple[float, float]:
    """The time and the largest process's memory of a first run."""
    grid = {"grid": True, "grid.number": side, "grid.length": 150, "default-junction-type": "traffic_light"}
    run_tool("netgenerate", grid | {"output-file": "city.net.xml", "alphanumerical-ids": "false"}, folder)
    trips = {"net-file": "city.net.xml", "route-file": "city.rou.xml", "max-distance": 900, "end": 600}
    run_tool("randomTrips.py", trips | {"period": 100 / side**2, "seed": 1}, folder)
    files = {"net-file": "city.net.xml", "route-files": "city.rou.xml"}
    run_tool("sumo", files | {"save-configuration": "city.sumocfg"}, folder)
    edges = " ".join(f"{i}/1to{i + 1}/1" for i in range(6))
    (folder / "s.yaml").write_text(f"street: {{sumo: city.sumocfg, edges: {edges}, depart_s: 300}}")
    command = [sys.executable, "-m", "vil", "run", "s.yaml", "--agent", "idm", "--out", "run"]
    environment = os.environ | {"VIL_CACHE_DIR": str(folder / "cache")}
    _, status, usage = os.wait4(
        subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL).pid, 0
    )
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(folder: Folder, agent: Agent = "eco-mpc", rounds: Rounds = 3) -> None:
    print_table(
        ["Street", f"A run of {agent} (s)", "Over SUMO's steps", "Over those and its loading"],
        against_sumo(folder, agent, rounds),
    )
    costs = []
    for side in _GRID_SIDES:
        with tempfile.TemporaryDirectory() as scratch:
            costs.append(grid_city(side, Path(scratch)))
    (small_s, small_mb), (large_s, large_mb) = costs
    print(f"\n{_GRID_SIDES[1] ** 2} junctions against {_GRID_SIDES[0] ** 2}:")
    print(f"{large_s:.1f} against {small_s:.1f} s ({large_s / small_s:.1f} times)")
    print(f"{large_mb:.0f} against {small_mb:.0f} MB ({large_mb / small_mb:.1f} times)")
