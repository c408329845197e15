"""A SUMO simulation with one car in it."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

from vil.core.road import Road
from vil.core.scenario import Car
from vil.errors import InputError, VehicleError
from vil.readers.sumo.simulator import STEP_S, Simulator
from vil.vehicles.sumo.model import Mmpevem
from vil.vehicles.sumo.network import CAR, SumoInput, bare_road, write_input

_FREE_MPS = 1000.0
_OBEY_ANYTHING = 32  # The default mode clips commands and stops at red, which would hide an agent's faults.


class SumoState(NamedTuple):
    time_s: float
    position_m: float
    speed_mps: float
    accel_mps2: float
    """Over the step that has just ended, as is the power."""
    power_w: float


class Simulation:
    def __init__(self, given: SumoInput) -> None:
        self._simulator = Simulator(functools.partial(write_input, given))
        self._sumo, self._steps, self._size = self._simulator.sumo, 0, given.model.size
        try:
            self._sumo.simulationStep()
        except self._simulator.errors as error:
            self.close()
            raise InputError(f"SUMO refused this scenario: {error}") from None

    @classmethod
    def commanded(cls, car: Car, road: Road, start_mps: float) -> "Simulation":
        """A road with no limit, and a car that takes whatever speed it is given."""
        simulation = cls(
            SumoInput(
                Mmpevem(car), bare_road(replace(road, top_mps=_FREE_MPS)), start_mps, {"maxSpeed": _FREE_MPS}
            )
        )
        simulation._sumo.vehicle.setSpeedMode(CAR, _OBEY_ANYTHING)
        return simulation

    @property
    def version(self) -> str:
        return str(self._sumo.getVersion()[1])

    def step(self, speed_mps: float | None = None) -> SumoState:
        """Reach this speed by the end of the step, or leave the car to SUMO's driver."""
        if speed_mps is not None:
            # Any negative speed would hand the car to that driver.
            self._sumo.vehicle.setSpeed(CAR, max(speed_mps, 0.0))
        self._sumo.simulationStep()
        self._steps += 1
        return self.sample()

    def sample(self) -> SumoState:
        """Raises `VehicleError` where the energy model has no answer, which SUMO itself passes over."""
        vehicle = self._sumo.vehicle
        sample = SumoState(
            round(self._steps * STEP_S, 6),
            vehicle.getDistance(CAR),
            vehicle.getSpeed(CAR),
            vehicle.getAcceleration(CAR),
            vehicle.getElectricityConsumption(CAR) * 3600 * self._size,  # From Wh/s.
        )
        if not math.isfinite(sample.power_w):
            raise VehicleError(
                f"At {sample.time_s:.1f} s, {sample.accel_mps2:.2f} m/s² at {sample.speed_mps:.1f} m/s is more "
                "than the motor of SUMO's model can give, so it has no energy for this drive. "
                "Lower vehicle.accel_max_mps2, the speed or the mass."
            )
        return sample

    def close(self) -> None:
        self._simulator.close()
