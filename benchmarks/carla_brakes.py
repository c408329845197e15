"""What bad brakes cost, on the tests' stand-in for a CARLA server: `cruise` through two red lights.

python -m benchmarks.carla_brakes
"""

import contextlib
from importlib import metadata
from statistics import fmean

import vil
from benchmarks.standins.carla import StandIn

SEEDS = range(4)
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


def main() -> None:
    print("| Brakes | Energy (kJ, modelled) | Stops | Runs that cross a red | Runs with a warning |")
    print("|---|---|---|---|---|")
    with contextlib.closing(StandIn(metadata.version("carla"))) as standin:
        options = {"host": standin.host, "port": standin.port}
        for name, quirks in BRAKES.items():
            standin.ask("reset", quirks)
            runs = [vil.run(ROAD, "cruise", "carla", seed, vehicle_options=options).summary for seed in SEEDS]
            energy_kj, stops = fmean(run.energy_kj for run in runs), fmean(run.stops for run in runs)
            reds = sum(run.red_crossings > 0 for run in runs)
            warned = sum(any(c.name == "commands not followed" for c in run.criteria) for run in runs)
            print(f"| {name} | {energy_kj:.1f} | {stops:g} | {reds} | {warned} |", flush=True)


if __name__ == "__main__":
    main()
