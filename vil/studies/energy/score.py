"""`vil score`: the energy of a run's speeds, or of any speed trace, followed exactly by a chosen model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vil.core.car_types import CAR_TYPES
from vil.core.energy import kinetic_kj
from vil.core.powertrain import CarType
from vil.core.road import Road
from vil.core.scenario import Car, Elevation
from vil.core.scenario.fields import MAX_TIME_S
from vil.errors import InputError, about, suggest
from vil.kinematics import Array
from vil.loop.record.figures import measure
from vil.loop.record.runs import Run, load_run
from vil.readers.scenario.car_file import is_type_file
from vil.readers.scenario.checks import check_mass
from vil.readers.scenario.load import read_scenario
from vil.readers.scenario.trace import read_trace
from vil.readers.sumo.simulator import STEP_S
from vil.studies.energy.judges import OUTSIDE, Judge, Trace, by_sumo, by_type
from vil.system import plugins

_MOST_SPEED_MPS = 100.0
_MODULES = {"sumo": "libsumo", "fastsim": "fastsim"}
_ANY_ROAD = {"name": "score", "route": {"speed_limit_mps": 1, "length_m": 1}}


@dataclass(frozen=True)
class Score:
    """Modelled, and defined as in a run's summary."""

    battery_kj: float
    energy_kj: float
    distance_m: float
    duration_s: float
    car: str
    """The name of the type that was modelled."""


def score_run(
    run: Run | str | Path,
    by: str | Path | CarType = "sumo",
    *,
    overrides: Mapping[str, Any] | None = None,
    time_column: str | None = None,
    speed_column: str | None = None,
) -> Score:
    """Score a run up to its finish line or to where it ended, or a whole speed trace on a level road.

    Args:
        run: A run on any vehicle, its folder, or a table of times and speeds.
        by: `sumo` or `fastsim`, which model the run's car or else the default one; or a type, its name or file.
        overrides: Keys of `vehicle` that change the car, such as `{"vehicle.aux_w": 3000}`.
        time_column, speed_column: Those of a table, where their names leave a doubt.

    Returns:
        Its modelled `battery_kj` and `energy_kj`, its `distance_m` and its `duration_s`.

    Raises:
        InputError: An extra is missing, an input is damaged, or the motor is too weak for the drive.
    """
    judge = OUTSIDE.get(str(by), by_type)
    if not isinstance(run, Run) and is_trace(Path(run)):
        time_s, speed_mps = map(np.array, read_trace(Path(run), time_column, speed_column))
        with about(run):
            return score_speeds(time_s, speed_mps, judged_car(by, overrides), time_s[-1], judge=judge)
    loaded = run if isinstance(run, Run) else load_run(run)
    with about(loaded.folder or loaded.scenario.name):
        known = np.isfinite(loaded.log["time_s"] + loaded.log["speed_mps"] + loaded.log["position_m"])
        log = {name: column[known] for name, column in loaded.log.items()}
        _check(log["time_s"], log["speed_mps"])
        end_s = measure(loaded.scenario, log, loaded.lights).travel_time_s
        car, route = judged_car(by, overrides, loaded.scenario.vehicle), loaded.scenario.route
        return score_speeds(log["time_s"], log["speed_mps"], car, end_s, route.elevation, judge)


def is_trace(path: Path) -> bool:
    """Anything else is taken for a run's folder."""
    return path.is_file() or (bool(path.suffix) and not path.exists())


def judged_car(by: str | Path | CarType, overrides: Mapping[str, Any] | None, driven: Car | None = None) -> Car:
    """The car that a judge models. Raises `InputError` if there is no such judge."""
    if other := next((key for key in overrides or () if key.partition(".")[0] != "vehicle"), None):
        raise InputError(f"--set {other}: a score follows the drive as it was. Only vehicle.KEY can change.")
    if by in OUTSIDE:
        plugins.require(_MODULES[str(by)], str(by))
        keys = (driven or Car()).model_dump(exclude_defaults=True)
    elif isinstance(by, str) and not is_type_file(by) and by.lower() not in CAR_TYPES:
        raise InputError(
            f"--by {by}: no such judge. {suggest(by, [*OUTSIDE, *CAR_TYPES])} Or give a type's file."
        )
    else:
        keys = {"type": by}
    car = read_scenario(_ANY_ROAD | {"vehicle": keys}, overrides).vehicle
    if driven is None or car.car_type != driven.car_type:  # A stored run keeps whatever mass it had.
        check_mass(car)
    return car


def score_speeds(
    time_s: Array, speed_mps: Array, car: Car, end_s: float, elevation: Elevation = (), judge: Judge = by_sumo
) -> Score:
    """Score speeds from 0 s to `end_s`, taken as linear between the times given."""
    _check(time_s, speed_mps)
    if end_s <= 0:
        raise InputError("there is no drive to score: it ends at 0 s.")
    steps_s = np.arange(math.ceil(end_s / STEP_S) + 1) * STEP_S
    speeds = np.maximum(np.interp(steps_s, time_s, speed_mps), 0.0)
    trace = Trace(speeds, Road(float(speeds.sum() * STEP_S), _MOST_SPEED_MPS, elevation=elevation))
    drawn_kj = np.append(0.0, np.cumsum(judge(trace, car) * STEP_S / 1e3))
    battery_kj, distance_m = (float(np.interp(end_s, steps_s, total)) for total in (drawn_kj, trace.position_m))
    first_kj, last_kj = kinetic_kj(car.mass_kg, np.interp([0.0, end_s], steps_s, speeds))
    return Score(
        battery_kj, battery_kj - float(last_kj - first_kj), distance_m, float(end_s), car.car_type.name
    )


def _check(time_s: Array, speed_mps: Array) -> None:
    if len(time_s) < 2:
        raise InputError(f"there is no drive to score in {len(time_s)} rows.")
    if (np.diff(time_s) < 0).any() or np.abs(speed_mps).max() > _MOST_SPEED_MPS:
        raise InputError(f"time_s runs backwards, or speed_mps passes {_MOST_SPEED_MPS:g}. Restore the log.")
    if time_s[-1] > 2 * MAX_TIME_S:
        raise InputError(
            f"it lasts {time_s[-1]:g} s, past the limit of {2 * MAX_TIME_S} s. Check the unit of time."
        )
