"""The models by which a speed trace is scored. Each gives the battery's power in every step of the trace."""

from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from vil.core.powertrain import CarType
from vil.core.road import Road
from vil.core.scenario import Car
from vil.errors import InputError, VehicleError
from vil.kinematics import GRAVITY_MPS2, Array
from vil.readers.sumo.simulator import STEP_S
from vil.system import plugins
from vil.vehicles.sumo.simulation import Simulation

_FASTSIM_CAR = "2020 Chevrolet Bolt EV thrml.yaml"
_FASTSIM_AIR_KG_PER_M3 = 1.2
_FASTSIM_STEPS = 12_000
_RAMP_MPS2 = 0.1
_LEAST_RAMP_S = 2.0
_FOLLOWED_MPS = 0.05
_STRONGER = "To score it all the same, raise its power with --set vehicle.motor_power_w=WATTS."


class Trace(NamedTuple):
    """Speeds at every `STEP_S` from 0 s, with straight lines between."""

    speed_mps: Array
    road: Road

    @property
    def mean_mps(self) -> Array:
        """Of each step, as are the acceleration and the slope."""
        return (self.speed_mps[1:] + self.speed_mps[:-1]) / 2

    @property
    def accel_mps2(self) -> Array:
        return np.diff(self.speed_mps) / STEP_S

    @property
    def position_m(self) -> Array:
        return np.append(0.0, np.cumsum(self.mean_mps * STEP_S))

    @property
    def slope(self) -> Array:
        at_m, height_m = np.array(self.road.elevation or [(0.0, 0.0)]).T
        position_m = self.position_m
        return np.diff(np.interp(position_m, at_m, height_m)) / np.maximum(np.diff(position_m), 1e-9)


Judge = Callable[[Trace, Car], Array]


def by_type(trace: Trace, car: Car) -> Array:
    """A drive that needs more than the motor's rated power, over a whole second, has no energy by it."""
    car_type, motion = car.car_type, (trace.mean_mps, trace.accel_mps2, trace.slope)
    motor_w = car_type.wheel_force_n(*motion) * trace.mean_mps / car_type.gear_efficiency
    steps = round(1 / STEP_S)
    needed_w = np.convolve(motor_w, np.full(steps, 1 / steps), mode="same")
    if needed_w.max() > 1.05 * car_type.motor_power_w:
        raise InputError(
            f"at {needed_w.argmax() * STEP_S:.1f} s this drive needs {needed_w.max() / 1e3:.0f} kW, which is "
            f"more than the motor of {car_type.name} can give. {_STRONGER}"
        )
    return car_type.power_w(*motion)


def by_sumo(trace: Trace, car: Car) -> Array:
    with closing(Simulation.commanded(car, trace.road, float(trace.speed_mps[0]))) as simulation:
        try:
            return np.array([simulation.step(speed).power_w for speed in trace.speed_mps[1:].tolist()])
        except VehicleError as error:
            raise InputError(str(error)) from None


def by_fastsim(trace: Trace, car: Car) -> Array:
    """In pieces, since FASTSim's record of an hour takes 240 MB."""
    grade, pieces = np.tan(np.arcsin(trace.slope)), []
    for first in range(0, len(grade), _FASTSIM_STEPS):
        speed_mps = trace.speed_mps[first : first + _FASTSIM_STEPS + 1]
        achieved_mps, power_w = _fastsim_drive(speed_mps, grade[first : first + _FASTSIM_STEPS], car.car_type)
        if (behind := speed_mps[1:] - achieved_mps > _FOLLOWED_MPS).any():
            raise InputError(
                f"at {(first + behind.argmax()) * STEP_S:.1f} s this drive needs more than the motor of "
                f"{car.car_type.name} can give in FASTSim. {_STRONGER}"
            )
        pieces.append(power_w)
    return np.concatenate(pieces)


def _fastsim_drive(speed_mps: Array, grade: Array, car: CarType) -> tuple[Array, Array]:
    """The speed and the power of each step. FASTSim starts at rest, so a gentle ramp goes before them."""
    fastsim = plugins.require("fastsim", "fastsim")
    ramp_mps = np.linspace(0.0, speed_mps[0], round((_LEAST_RAMP_S + speed_mps[0] / _RAMP_MPS2) / STEP_S))
    cycle = {
        "time_seconds": (STEP_S * np.arange(len(ramp_mps) + len(grade))).tolist(),
        "speed_meters_per_second": np.append(ramp_mps, speed_mps[1:]).tolist(),
        "grade": np.append(np.zeros_like(ramp_mps), grade).tolist(),
    }
    keys = _fastsim_car(fastsim.Vehicle.from_resource(_FASTSIM_CAR).to_dict(), car)
    settings = fastsim.SimParams.from_dict(fastsim.SimParams.default().to_dict() | {"trace_miss_opts": "Allow"})
    drive = fastsim.SimDrive(fastsim.Vehicle.from_dict(keys), fastsim.Cycle.from_dict(cycle), settings)
    try:
        drive.run()
    except RuntimeError as error:
        raise InputError(f"FASTSim cannot follow this drive: {str(error).splitlines()[-1].strip()}") from None
    driven = drive.to_dict()["veh"]
    achieved_mps = driven["history"]["speed_ach_meters_per_second"]
    power_w = driven["pt_type"]["BEV"]["res"]["history"]["pwr_out_electrical_watts"]
    return np.array(achieved_mps[len(ramp_mps) :]), np.array(power_w[len(ramp_mps) :])


def _fastsim_car(keys: dict[str, Any], car: CarType) -> dict[str, Any]:
    """FASTSim's own efficiencies, in the type's body, with no climate control and an endless pack."""
    rolling_n, drag_kg_per_m = car.rolling_and_drag()
    keys |= {"mass_kilograms": car.mass_kg, "pwr_aux_base_watts": car.aux_w, "cabin": "None", "hvac": "None"}
    chassis, parts = keys["chassis"], keys["pt_type"]["BEV"]
    wheels_kg = (car.inertia_kg - car.mass_kg) / chassis["num_wheels"]
    chassis |= {
        "wheel_rr_coef": rolling_n / (car.mass_kg * GRAVITY_MPS2),
        "frontal_area_square_meters": 2 * drag_kg_per_m / (_FASTSIM_AIR_KG_PER_M3 * chassis["drag_coef"]),
        "wheel_inertia_kilogram_square_meters": wheels_kg * chassis["wheel_radius_meters"] ** 2,
        "wheel_fric_coef": 10.0,  # The trace has been driven, so its tyres held.
    }
    parts["em"]["pwr_out_max_watts"] = car.motor_power_w
    parts["res"] |= {
        "thrml": "None",
        "eff_interp": {"Constant": 1.0},
        "pwr_out_max_watts": 2 * (car.motor_power_w + car.aux_w),
        "energy_capacity_joules": 1e12,
    }
    parts["res"]["state"]["soc"] = 0.5
    return keys


OUTSIDE: dict[str, Judge] = {"sumo": by_sumo, "fastsim": by_fastsim}
