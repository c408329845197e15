"""`--vehicle sumo`: SUMO moves the car and meters its energy."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vil.core.scenario import Scenario
from vil.core.vehicle import Capability, Finding, Vehicle, VehicleState
from vil.errors import InputError, VehicleError
from vil.kinematics import on_slope_mps2
from vil.readers.sumo.simulator import STEP_S
from vil.vehicles.choice import as_driven_by
from vil.vehicles.reference import Reference
from vil.vehicles.sumo.model import Mmpevem
from vil.vehicles.sumo.simulation import Simulation, SumoState

_MOTOR_RESERVE_MPS2 = 0.001
_FULL_TORQUE_MPS = 12.0  # Above this speed its power limits the motor.
_UNDER_THE_CAR_M = 6.0
"""SUMO takes the slope between the bumpers, at the end of a step."""


class Sumo(Vehicle):
    """SUMO's MMPEVEM model of the car. It has no actuator, so a delay and a lag are put in front of it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._model, self._road = Mmpevem(scenario.vehicle), scenario.road
        self.scenario = as_driven_by(self, scenario)
        self._actuator = Reference(scenario.vehicle, STEP_S)
        self._position_m, self._speed_mps = 0.0, scenario.start.speed_mps
        self._simulation: Simulation | None = None
        self._details: dict[str, str] = {}

    def capability(self) -> Capability:
        """SUMO takes any speed that it is given, so only the motor of its energy model sets a limit."""
        torque_mps2, power_mps2 = (
            self._model.most_accel_mps2(speed_mps) / max(self.scenario.vehicle.response, 1)
            for speed_mps in (_FULL_TORQUE_MPS, self._road.top_mps)
        )
        return Capability(
            accel_max_mps2=math.floor(100 * torque_mps2) / 100,
            accel_at_limit_mps2=power_mps2,
            car_type=self.scenario.car_type,
        )

    def connect(self) -> None:
        self._simulation = Simulation.commanded(self.scenario.vehicle, self._road, self._speed_mps)
        self._details = {"simulator": self._simulation.version, "energy_model": "MMPEVEM Hyundai_Ioniq_5"}
        try:
            self._simulation.sample()
        except VehicleError as error:
            raise InputError(f"start.speed_mps = {self._speed_mps:g}: {error}") from None

    def start(self, folder: Path | None) -> VehicleState:
        return self._state(self._connected().sample())

    def step(self, accel_mps2: float) -> VehicleState:
        car = self.scenario.vehicle
        slope = self._road.slope(self._position_m + self._speed_mps * car.delay_s)  # Where the command acts.
        accel_mps2 = on_slope_mps2(accel_mps2, car.accel_min_mps2, car.accel_max_mps2, slope)
        self._actuator.advance(car.response * accel_mps2)
        gain_mps = self._actuator.ahead(0)[0] * STEP_S
        if gain_mps > 0 or self._road.elevation:
            _, slope = self._road.slope_range(
                self._position_m - _UNDER_THE_CAR_M, self._position_m + _UNDER_THE_CAR_M
            )
            most_mps2 = self._model.most_accel_mps2(self._speed_mps + gain_mps, slope) - _MOTOR_RESERVE_MPS2
            gain_mps = min(gain_mps, most_mps2 * STEP_S)
        self._speed_mps = max(self._speed_mps + gain_mps, 0.0)
        return self._state(self._connected().step(self._speed_mps))

    def close(self) -> None:
        simulation, self._simulation = self._simulation, None
        if simulation is not None:
            simulation.close()

    def details(self) -> Mapping[str, Any]:
        return self._details

    def check(self) -> Iterator[Finding]:
        self.connect()
        yield Finding("simulator", True, self._details["simulator"])
        yield Finding("energy model", True, self._details["energy_model"])

    def _connected(self) -> Simulation:
        if self._simulation is None:
            raise VehicleError("SUMO is not running. Call connect() first.")
        return self._simulation

    def _state(self, sample: SumoState) -> VehicleState:
        time_s, position_m, speed_mps, accel_mps2, power_w = sample
        self._position_m = position_m
        odometer_m = position_m * (1 + self.scenario.vehicle.odometer_error)
        volts = self._model.voltage_v
        return VehicleState(time_s, position_m, speed_mps, accel_mps2, odometer_m, volts, power_w / volts)
