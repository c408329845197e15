"""The energy models against Argonne's measurements, the fit on real and made-up logs, and each type's drives.

DATA is a folder with `cycles/` (udds.csv, hwfet.csv and us06.csv), `cars/` (Argonne's tests) and `logs/`. None
of these may be shipped; docs/cars.md names their sources.
"""

import csv
import statistics
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

import vil
from benchmarks.common.options import Count, Parts, choose
from benchmarks.common.tables import print_table
from benchmarks.roads.hills import hilly_road
from benchmarks.standins.sensors import LOGGERS, battery_kj, varied_speeds, write_log
from vil.studies.energy.measure import open_log
from vil.world import pace

DATA = Path(__file__).parents[2] / "shared" / "data"
AUX_W = 600
"""The one figure that was chosen to fit Argonne's Ioniq 5."""
I3_KG = 1443
CYCLES = ("udds", "hwfet", "us06")
REAL_LOGS = {
    "cars/argonne_i3_22C.txt.gz": I3_KG,
    "cars/argonne_i3_minus7C.txt.gz": I3_KG,
    "logs/tum_i3_TripA01.csv": 1400,
    "logs/carscanner_e208_2023-12-02.csv": 1600,
}
UNUSUAL_CAR = replace(
    vil.CAR_TYPES["bolt"].loaded_to(1400),
    name="unusual",
    road_load=(90.0, 3.0, 0.36),
    aux_w=2500.0,
    gear_efficiency=0.92,
    copper_w_per_n2=3e-4,
    regen_force_n=1800.0,
    regen_power_w=25e3,
)
"""Unlike each bundled type, so that a fit cannot pass by staying where it starts."""


def against_argonne(data: Path, cycle: str, by: str) -> tuple[float, float]:
    """The measured Wh/km, and a judge's error in percent."""
    with (data / "cars/argonne_ioniq5_totals.csv").open() as file:
        test = next(row for row in csv.DictReader(file) if row["cycle"].lower().startswith(cycle))
    road_load = [test[key] for key in ("a_n", "b_n_per_mps", "c_n_per_mps2")]
    car = {"type": "ioniq-5-awd", "mass_kg": test["test_mass_kg"], "road_load": road_load, "aux_w": AUX_W}
    score = vil.score_run(data / f"cycles/{cycle}.csv", by, overrides={"vehicle": car})
    measured = float(test["wh_per_km"])
    return measured, 100 * (score.battery_kj / 3.6e-3 / score.distance_m / measured - 1)


def in_eighths(log: Path, mass_kg: float) -> vil.FitResult:
    """The fit to a log that is cut into eight drives of equal duration."""
    drive = open_log(log, mass_kg, None).drive
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{number}.csv" for number in range(8)]
        rows = np.column_stack((drive.time_s, drive.speed_mps, drive.power_w))
        for path, part in zip(paths, np.array_split(rows, 8), strict=True):
            np.savetxt(path, part, "%.4f", ",", header="time_s,speed_mps,power_w", comments="")
        return vil.fit_energy(paths, mass_kg)


def worst_error_percent(fitted: vil.CarType, true: vil.CarType, drives: int = 4) -> float:
    """On drives of 10 minutes that the fit has not seen: by turns in town, and up to 25 m/s."""
    speeds = (varied_speeds(true, seed, 600, 14 if seed % 2 else 25) for seed in range(1, drives + 1))
    return max((100 * (battery_kj(fitted, mps) / battery_kj(true, mps) - 1) for mps in speeds), key=abs)


def corridors(car: str, count: int) -> Iterator[vil.Scenario]:
    """The first roads from seed 1000 that have both hills and lights."""
    roads = (hilly_road(seed) for seed in range(1000, 10**6))
    for _ in range(count):
        road = next(road for road in roads if road.lights and road.route.elevation)
        keys = {"vehicle.type": car}
        if road.route.arrive_by_s:  # It was set for the Ioniq 5, and a slower type gets as much more time.
            own_s, usual_s = (
                pace.aim_s(vil.load_scenario(road, {"vehicle.type": name, "route.arrive_by_s": None}))
                for name in (car, "ioniq-5")
            )
            keys["route.arrive_by_s"] = road.route.arrive_by_s * own_s / usual_s
        yield vil.load_scenario(road, keys)


def _argonne(data: Path) -> Iterator[list[str]]:
    yield ["Measured, Wh/km", *(f"{against_argonne(data, cycle, 'ioniq-5-awd')[0]}" for cycle in CYCLES)]
    for by in ("ioniq-5-awd", "sumo", "fastsim"):
        yield [by, *(f"{against_argonne(data, cycle, by)[1]:+.1f}%" for cycle in CYCLES)]


def _real_fits(data: Path) -> Iterator[list[str]]:
    fits = {"The i3 at 22 °C, in eighths": in_eighths(data / "cars/argonne_i3_22C.txt.gz", I3_KG)}
    fits |= {Path(name).name: vil.fit_energy(data / name, mass_kg) for name, mass_kg in REAL_LOGS.items()}
    for name, result in fits.items():
        yield [name, _held_out(result.physical), _held_out(result)]


def _held_out(model) -> str:
    plain_mean = statistics.fmean(abs(part.error_percent) for part in model.held_out)
    return f"{model.held_out_error_percent:.2f}% ({plain_mean:.2f}%)"


def _made_up_fits() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        for car in (UNUSUAL_CAR, *vil.CAR_TYPES.values()):
            speed_mps = varied_speeds(car, 100, 1800)
            logs = (write_log(Path(folder) / "log.csv", car, speed_mps, logger) for logger in LOGGERS.values())
            fitted = (vil.fit_energy(log, car.mass_kg).physical.car_type for log in logs)
            yield [car.name, *(f"{worst_error_percent(one, car):+.2f}%" for one in fitted)]


def _drives(cars: list[str], agent: str, roads: int) -> Iterator[list[object]]:
    for car in cars:
        excess, summaries, unplanned = [], [], 0
        for seed, road in enumerate(corridors(car, roads)):
            summaries.append(vil.run(road, agent, seed=seed).summary)
            try:
                plan = vil.best_plan(road)
                excess.append((summaries[-1].energy_kj - plan.energy_kj) / (plan.energy_kj - plan.potential_kj))
            except vil.InputError:
                unplanned += 1
        reds, collisions = sum(s.red_crossings for s in summaries), sum(s.collisions for s in summaries)
        failed = sum(not s.passed for s in summaries)
        yield [
            car,
            f"{statistics.fmean(excess):.2%}",
            f"{max(excess):.2%}",
            reds,
            collisions,
            failed,
            unplanned,
        ]


def _heating(data: Path, agent: str, runs: int) -> Iterator[list[str]]:
    warm, cold = (
        vil.measure_energy(data / f"cars/argonne_i3_{day}.txt.gz", I3_KG) for day in ("22C", "minus7C")
    )
    more_w = 1e3 * (cold.battery_kj - warm.battery_kj) / cold.duration_s
    sweep = vil.compare("rush-hour", [agent, "idm"], runs, sweep={"vehicle.aux_w": [900, 4500]}, jobs=1)
    for aux_w, comparison in zip((900, 4500), sweep.comparisons, strict=True):
        saving = comparison.saving(agent)
        yield [
            f"{aux_w} W",
            f"{saving.energy_kj.value:.0f} kJ",
            f"{saving.energy_percent.value:.1f}%",
            f"{saving.extra_time_percent.value:+.1f}%",
        ]
    print(f"\nAt -7 °C Argonne's i3 drew {more_w:.0f} W more than at 22 °C, on average.")


def main(
    parts: Parts = None,
    data: Annotated[Path, Option(help="The folder of others' measurements.")] = DATA,
    agent: str = "eco-mpc",
    cars: Annotated[str, Option(help="The types that drive, parted by commas.")] = ",".join(vil.CAR_TYPES),
    roads: Count = 20,
    runs: Count = 20,
) -> None:
    tables = {
        "argonne": (["Model", *map(str.upper, CYCLES)], _argonne(data)),
        "real-fits": (["Held-out error (plain mean of the parts)", "Type", "P"], _real_fits(data)),
        "made-up-fits": (["Worst error on four other drives", *LOGGERS], _made_up_fits()),
        "drives": (
            ["Type", "Mean excess, of the energy lost", "Most", "Reds", "Collisions", "Failed", "No plan"],
            _drives(cars.split(","), agent, roads),
        ),
        "heating": (["Auxiliaries", "Saved over idm", "Share", "Time"], _heating(data, agent, runs)),
    }
    for part in choose(parts, tables, "part"):
        if part not in ("made-up-fits", "drives") and not data.is_dir():
            raise vil.InputError(f"{part} needs others' measurements, and {data} is no folder. Give --data.")
        print_table(*tables[part])
        print()
