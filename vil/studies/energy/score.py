"""A second opinion on a recorded drive's energy: its speeds, played back through SUMO's model."""

import contextlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vil.core.energy import kinetic_kj
from vil.core.road import Road
from vil.core.scenario import Car, Elevation
from vil.core.scenario.fields import MAX_TIME_S
from vil.errors import InputError, VehicleError, about
from vil.kinematics import Array
from vil.loop.record.figures import measure
from vil.loop.record.runs import Run, load_run
from vil.readers.sumo.simulator import STEP_S
from vil.vehicles.sumo.simulation import Simulation

_MOST_SPEED_MPS = 100.0


@dataclass(frozen=True)
class Score:
    """Modelled by SUMO's MMPEVEM Ioniq 5, and defined as in a run's summary."""

    battery_kj: float
    energy_kj: float
    distance_m: float
    duration_s: float


def score_run(run: Run | str | Path) -> Score:
    """Score a drive with SUMO's energy model, up to the finish line or to where it ended.

    Args:
        run: A run on any vehicle, or its folder.

    Returns:
        Its modelled `battery_kj` and `energy_kj`, its `distance_m` and its `duration_s`.

    Raises:
        InputError: The `sumo` extra is missing, the log is damaged, or the model's motor is too weak for it.
    """
    loaded = run if isinstance(run, Run) else load_run(run)
    with about(loaded.folder or loaded.scenario.name):
        known = np.isfinite(loaded.log["time_s"] + loaded.log["speed_mps"] + loaded.log["position_m"])
        log = {name: column[known] for name, column in loaded.log.items()}
        end_s = measure(loaded.scenario, log, loaded.lights).travel_time_s
        car, route = loaded.scenario.vehicle, loaded.scenario.route
        return score_speeds(log["time_s"], log["speed_mps"], car, end_s, route.elevation)


def score_speeds(time_s: Array, speed_mps: Array, car: Car, end_s: float, elevation: Elevation = ()) -> Score:
    """Score speeds from 0 s to `end_s`, taken as linear between the times given."""
    if len(time_s) < 2 or not 0 < end_s <= 2 * MAX_TIME_S:
        raise InputError(f"there is no drive to score in {len(time_s)} rows that end at {end_s:g} s.")
    if (np.diff(time_s) < 0).any() or np.abs(speed_mps).max() > _MOST_SPEED_MPS:
        raise InputError(f"time_s runs backwards, or speed_mps passes {_MOST_SPEED_MPS:g}. Restore the log.")
    steps_s = np.arange(math.ceil(end_s / STEP_S) + 1) * STEP_S
    speeds = np.maximum(np.interp(steps_s, time_s, speed_mps), 0.0)
    road = Road(float(speeds.sum() * STEP_S), _MOST_SPEED_MPS, elevation=elevation)
    with contextlib.closing(Simulation.commanded(car, road, float(speeds[0]))) as simulation:
        try:
            samples = [simulation.step(speed) for speed in speeds[1:].tolist()]
        except VehicleError as error:
            raise InputError(str(error)) from None
    drawn_kj = np.cumsum([0.0, *(sample.power_w * STEP_S / 1e3 for sample in samples)])
    battery_kj = float(np.interp(end_s, steps_s, drawn_kj))
    first_kj, last_kj = kinetic_kj(car.mass_kg, np.interp([0.0, end_s], steps_s, speeds))
    distance_m = float(np.interp(end_s, steps_s, [0.0, *(sample.position_m for sample in samples)]))
    return Score(battery_kj, battery_kj - float(last_kj - first_kj), distance_m, end_s)
