"""What bad brakes cost on the stand-in for a CARLA server: `cruise` through two red lights."""

import contextlib
from importlib import metadata
from statistics import fmean

import vil
from benchmarks.common.options import Count
from benchmarks.common.tables import print_table
from benchmarks.standins.carla import StandIn

ROAD = {
    "route": {"speed_limit_mps": 12, "length_m": 320},
    "lights": [
        {"at_m": 100, "green_s": 15, "yellow_s": 3, "red_s": 40, "green_start_s": 30},
        {"at_m": 220, "green_s": 15, "yellow_s": 3, "red_s": 60, "green_start_s": 62},
    ],
}
ON_OFF = {"on_off_mps2": 4, "brake_play": 0.1}
BRAKES = {
    "Sound": {},
    "Full below 5 m/s": {"grab_mps": 5},
    "Full below 5 m/s, with no lag": {"grab_mps": 5, "pedal_lag_s": 0},
    "4 m/s² from a pedal of 0.1 up": ON_OFF,
    "4 m/s² from a pedal of 0.1 up, with no lag": ON_OFF | {"pedal_lag_s": 0},
    "The car stops dead below 5 m/s": {"lock_mps": 5},
}


def row(standin: StandIn, brakes: str, seeds: int) -> tuple[object, ...]:
    standin.ask("reset", BRAKES[brakes])
    options = {"host": standin.host, "port": standin.port}
    runs = [vil.run(ROAD, "cruise", "carla", seed, vehicle_options=options).summary for seed in range(seeds)]
    energy_kj, stops = fmean(run.energy_kj for run in runs), fmean(run.stops for run in runs)
    reds = sum(run.red_crossings > 0 for run in runs)
    warned = sum(any(c.name == "commands not followed" for c in run.criteria) for run in runs)
    return brakes, f"{energy_kj:.1f}", f"{stops:g}", reds, warned


def main(seeds: Count = 4) -> None:
    header = ("Brakes", "Energy (kJ, modelled)", "Stops", "Runs that cross a red", "Runs with a warning")
    with contextlib.closing(StandIn(metadata.version("carla"))) as standin:
        print_table(header, (row(standin, brakes, seeds) for brakes in BRAKES))
