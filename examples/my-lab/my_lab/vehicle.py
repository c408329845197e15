import math
from collections import deque
from pathlib import Path

import vil

_TICKS_PER_S = 20
_PACK_V = 350.0
_EFFICIENCY = 0.85
_GRAVITY_MPS2 = 9.81
_LAG_S, _DELAY_S = 0.3, 0.1


class Van(vil.Vehicle):
    """A delivery van: a point mass with a late actuator, rolling resistance, drag and weight."""

    energy_source = "modelled"
    extra_columns = ("wheel_force_n",)

    # Parameters after the scenario are options: --vehicle van -V drag_area_m2=1.8
    def __init__(self, scenario: vil.Scenario, drag_area_m2: float = 1.5) -> None:
        super().__init__(scenario)
        self._drag_area_m2, self._road = drag_area_m2, scenario.road
        self._ticks = 0
        self._position_m = self._actuator_mps2 = 0.0
        self._speed_mps = scenario.start.speed_mps
        self._waiting_mps2 = deque([0.0] * round(_DELAY_S * _TICKS_PER_S))

    def capability(self) -> vil.Capability:
        """Agents are told of no better van. If a scenario asks for a worse one, the harness makes it so."""
        return vil.Capability(accel_min_mps2=-4.0, accel_max_mps2=2.0, lag_s=_LAG_S, delay_s=_DELAY_S)

    def start(self, folder: Path | None) -> vil.VehicleState:
        return self._state(0.0)

    def step(self, accel_mps2: float) -> vil.VehicleState:
        self._waiting_mps2.append(accel_mps2)
        tick_s, acting_mps2 = 1 / _TICKS_PER_S, self._waiting_mps2.popleft()
        self._actuator_mps2 += (acting_mps2 - self._actuator_mps2) * (1 - math.exp(-tick_s / _LAG_S))
        before_mps = self._speed_mps
        self._speed_mps = max(before_mps + self._actuator_mps2 * tick_s, 0.0)  # It never reverses.
        self._position_m += (before_mps + self._speed_mps) / 2 * tick_s
        self._ticks += 1
        return self._state((self._speed_mps - before_mps) / tick_s)

    def _state(self, accel_mps2: float) -> vil.VehicleState:
        car, speed_mps = self.scenario.vehicle, self._speed_mps
        pull_mps2 = _GRAVITY_MPS2 * self._road.slope(self._position_m)
        force_n = car.mass_kg * (accel_mps2 + 0.1 + pull_mps2) + 0.6 * self._drag_area_m2 * speed_mps**2
        power_w = force_n * speed_mps * (1 / _EFFICIENCY if force_n > 0 else _EFFICIENCY) + car.aux_w
        return vil.VehicleState(
            time_s=self._ticks / _TICKS_PER_S,
            position_m=self._position_m,
            speed_mps=speed_mps,
            accel_mps2=accel_mps2,
            odometer_m=self._position_m,
            battery_voltage_v=_PACK_V,
            battery_current_a=power_w / _PACK_V,
            extra=(force_n,),
        )
