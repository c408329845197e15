"""`--vehicle sumo`: SUMO moves the car and meters its energy."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from vil.errors import InputError, VehicleError
from vil.scenario import Scenario
from vil.vehicles.interface import Finding, Vehicle, VehicleState
from vil.vehicles.sim import Physics
from vil.vehicles.sumo.model import Model
from vil.vehicles.sumo.network import STEP_S
from vil.vehicles.sumo.simulation import Sample, Simulation

_MOTOR_RESERVE_MPS2 = 0.02


class Sumo(Vehicle):
    """SUMO's MMPEVEM model of the Ioniq 5. It has no actuator, so the built-in car's is put in front of it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._actuator = Physics(scenario.vehicle, scenario.start.speed_mps, round(1 / STEP_S))
        self._speed_mps = scenario.start.speed_mps
        self._simulation: Simulation | None = None
        self._details: dict[str, str] = {}

    def connect(self) -> None:
        scenario = self.scenario
        self._model = Model(scenario.vehicle)
        self._simulation = Simulation.commanded(scenario.vehicle, scenario.length_m, self._speed_mps)
        self._details = {"simulator": self._simulation.version, "energy_model": "MMPEVEM Hyundai_Ioniq_5"}
        try:
            self._simulation.sample()
        except VehicleError as error:
            raise InputError(f"start.speed_mps = {self._speed_mps:g}: {error}") from None

    def start(self, folder: Path | None) -> VehicleState:
        return self._state(self._connected().sample())

    def step(self, accel_mps2: float) -> VehicleState:
        car = self.scenario.vehicle
        if accel_mps2 > 0:
            # The motor must still manage the command when it takes effect, at a higher speed.
            then_mps = self._speed_mps + accel_mps2 * car.response * (STEP_S + car.delay_s + 2 * car.lag_s)
            most_mps2 = self._model.most_accel_mps2(then_mps) - _MOTOR_RESERVE_MPS2
            accel_mps2 = min(accel_mps2, most_mps2 / car.response)
        self._speed_mps = self._actuator.advance(accel_mps2).speed_mps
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

    def _state(self, sample: Sample) -> VehicleState:
        time_s, position_m, speed_mps, accel_mps2, power_w = sample
        odometer_m = position_m * (1 + self.scenario.vehicle.odometer_error)
        volts = self._model.voltage_v
        return VehicleState(time_s, position_m, speed_mps, accel_mps2, odometer_m, volts, power_w / volts)
