"""How near the best plan is to the true optimum, and how long it takes.

Each plan is set beside the same search on a grid twice as fine, which also polishes every sequence of greens
that comes within 1%. Then a search of every drive on a lattice, which shares only the physics, closes in on
it from above as the lattice gets finer.
"""

import statistics
import time
from typing import Annotated

from typer import Argument

import vil
from benchmarks.common.options import Count
from benchmarks.drivers.lattice import least_on_lattice_kj
from benchmarks.roads.corridors import random_corridor
from benchmarks.roads.hills import hilly_road
from benchmarks.roads.stated import light, road
from vil.runfolder.lights import LightRecord
from vil.studies.best.grid import COARSE, FINE, Grid
from vil.studies.best.plan import compute, rules_of
from vil.studies.best.search import search
from vil.world import pace


def finer(grid: Grid) -> Grid:
    return grid._replace(**{key: getattr(grid, key) / 2 for key in grid._fields[:6]})


def against_a_thorough_search(name: str, scenarios: list[vil.Scenario]) -> None:
    times_s, excesses = [], []
    for scenario in scenarios:
        began_s = time.process_time()
        plan = compute(scenario)
        times_s.append(time.process_time() - began_s)
        aim_s = pace.aim_s(scenario)
        rules = rules_of(scenario, LightRecord.planned(scenario, 2 * aim_s), 0.0, aim_s)
        thorough = search(rules, -0.01, finer(COARSE), finer(FINE))
        excesses.append((plan.energy_kj - plan.potential_kj) / rules.lost_kj(thorough.drive) - 1)
    print(
        f"{len(times_s)} {name}: {statistics.median(times_s):.2f} s of CPU (median), {max(times_s):.2f} (most)"
    )
    print(f"Over the thorough search: {statistics.median(excesses):.4%} (median), {max(excesses):.4%} (most)")


def against_lattices(name: str, scenario: vil.Scenario, count: int) -> None:
    plan = compute(scenario)
    for step_mps in (0.5 / 2**halvings for halvings in range(count)):
        excess = (least_on_lattice_kj(scenario, step_mps) - plan.energy_kj) / (
            plan.energy_kj - plan.potential_kj
        )
        print(f"{name}, lattice of {step_mps} m/s: {excess:+.2%} over the best plan")


def main(corridors: Annotated[int, Argument(min=1)] = 12, lattices: Count = 4) -> None:
    named = map(
        vil.load_scenario, ("paper-track", "paper-single-light", "grand-avenue-se", "tempe-university-eb")
    )
    long_links = road([light(2000 * i, 30, 45, 17 * i * i) for i in range(1, 11)], limit_mps=20)
    compute(road([], 10))  # Pays for the imports.
    against_a_thorough_search("level roads", [*named, long_links, *map(random_corridor, range(corridors))])
    against_a_thorough_search("roads with hills and limits", [hilly_road(seed) for seed in range(corridors)])

    lights = [light(60, 8, 20, 4), light(130, 10, 18, 0), light(200, 6, 12, 14)]
    against_lattices("Level", road(lights, 260, 60, limit_mps=10), lattices)
    hills = [[0, 0], [80, 6], [160, 0], [260, 3]]
    against_lattices(
        "Hills", road(lights, 260, 70, limit_mps=10, limits=[[150, 200, 5]], elevation=hills), lattices
    )
