"""`--vehicle sumo`: SUMO moves the car and meters its energy."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vil.errors import InputError, VehicleError
from vil.scenario import Scenario
from vil.street.simulator import STEP_S, STEPS_PER_S
from vil.vehicles.interface import Finding, Vehicle, VehicleState
from vil.vehicles.sim import Physics
from vil.vehicles.sumo.model import Mmpevem
from vil.vehicles.sumo.simulation import Simulation, SumoState

_MOTOR_RESERVE_MPS2 = 0.001
_UNDER_THE_CAR_M = 6.0
"""SUMO takes the slope between the bumpers, at the end of a step."""


class Sumo(Vehicle):
    """SUMO's MMPEVEM model of the Ioniq 5. It has no actuator, so the built-in car's is put in front of it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        if scenario.street is not None:
            raise InputError(
                "The sumo vehicle cannot drive a street from SUMO: a process holds one simulation, and the "
                "city needs it. Drive sim, which moves alike. `vil score RUN` then gives SUMO's energy."
            )
        self._actuator = Physics(scenario.vehicle, scenario.start.speed_mps, STEPS_PER_S, scenario.road)
        self._road, self._position_m = scenario.road, 0.0
        self._speed_mps = self._actuator_mps = scenario.start.speed_mps
        self._simulation: Simulation | None = None
        self._details: dict[str, str] = {}

    def connect(self) -> None:
        scenario = self.scenario
        self._model = Mmpevem(scenario.vehicle)
        self._simulation = Simulation.commanded(scenario.vehicle, self._road, self._speed_mps)
        self._details = {"simulator": self._simulation.version, "energy_model": "MMPEVEM Hyundai_Ioniq_5"}
        try:
            self._simulation.sample()
        except VehicleError as error:
            raise InputError(f"start.speed_mps = {self._speed_mps:g}: {error}") from None

    def start(self, folder: Path | None) -> VehicleState:
        return self._state(self._connected().sample())

    def step(self, accel_mps2: float) -> VehicleState:
        # Only the actuator's changes of speed are passed on, as far as SUMO's weaker motor can follow them.
        before_mps, self._actuator_mps = self._actuator_mps, self._actuator.advance(accel_mps2).speed_mps
        gain_mps = self._actuator_mps - before_mps
        if gain_mps > 0 or self._road.elevation:
            _, slope = self._road.slope_range(
                self._position_m - _UNDER_THE_CAR_M, self._position_m + _UNDER_THE_CAR_M
            )
            most_mps2 = self._model.most_accel_mps2(self._speed_mps + gain_mps, slope) - _MOTOR_RESERVE_MPS2
            gain_mps = min(gain_mps, most_mps2 * STEP_S)
        self._speed_mps = max(self._speed_mps + gain_mps, 0.0) if self._actuator_mps else 0.0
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
