"""The built-in car: a delayed, lagging actuator on the power train of the scenario's type."""

import math
from collections import deque
from pathlib import Path

from vil.core.powertrain import Pack
from vil.core.road import Road
from vil.core.scenario import Car, Scenario
from vil.core.vehicle import Capability, Vehicle, VehicleState
from vil.kinematics import lag_decay, on_slope_mps2, stopping_distance_m

_TICKS_PER_S = 10
_LEVEL = Road(math.inf, math.inf)


class Physics:
    """Motion and battery, advanced in ticks of a fixed length. Delay and lag are integrated exactly."""

    def __init__(self, car: Car, speed_mps: float, ticks_per_s: int, road: Road = _LEVEL) -> None:
        self._road, self._ticks_per_s, self._tick_s = road, ticks_per_s, 1 / ticks_per_s
        self._response, self._lag_s, self._odometer_scale = car.response, car.lag_s, 1.0 + car.odometer_error
        self._limits_mps2, self._type = (car.accel_min_mps2, car.accel_max_mps2), car.car_type
        self._pack = Pack(self._type)
        steepest = road.slope_range(-math.inf, math.inf)[1]
        self._sure_mps2 = self._type.most_accel_mps2(road.top_mps, slope=steepest) / car.response
        """A command that the motor follows anywhere on the road, at any speed up to its highest limit."""
        whole_ticks = math.floor(car.delay_s * ticks_per_s + 1e-9)
        self._delayed_mps2 = deque([0.0] * (whole_ticks + 2), maxlen=whole_ticks + 2)
        self._overlap_s = car.delay_s - whole_ticks / ticks_per_s
        """A delay that is no whole number of ticks keeps a command in force for this much of the next tick."""
        self._ticks, self._position_m, self._speed_mps, self._actuator_mps2 = 0, 0.0, speed_mps, 0.0
        self._slope = road.slope(0.0)
        self.origin_m = 0.0
        """The position at which the road begins, for a car that is already moving before its run."""

    def advance(self, command_mps2: float) -> VehicleState:
        if not (command_mps2 <= self._sure_mps2 and self._speed_mps <= self._road.top_mps):
            motor_mps2 = self._type.most_accel_mps2(self._speed_mps, slope=self._slope)
            command_mps2 = min(command_mps2, motor_mps2 / self._response)
        self._delayed_mps2.append(command_mps2)
        if self._overlap_s > 1e-9:
            self._follow(self._delayed_mps2[0], self._overlap_s)
        self._follow(self._delayed_mps2[1], self._tick_s - self._overlap_s)
        self._ticks += 1
        if self._road.elevation:
            self._slope = self._road.slope(self._position_m - self.origin_m)
        return self.state(self._tick_s)

    def state(self, draw_s: float = 0.0) -> VehicleState:
        """The present state. Its power is drawn from the pack for `draw_s`."""
        time_s, speed_mps = self._ticks / self._ticks_per_s, self._speed_mps
        accel_mps2 = self._actuator_mps2 if speed_mps > 0.0 else 0.0
        odometer_m = self._position_m * self._odometer_scale
        volts, amps = self._pack.draw(self._type.power_w(speed_mps, accel_mps2, self._slope), draw_s)
        return VehicleState(time_s, self._position_m, speed_mps, accel_mps2, odometer_m, volts, amps)

    def _follow(self, command_mps2: float, span_s: float) -> None:
        """The car's own loop makes up for a slope, but only within the limits that it has on level ground."""
        speed_mps, lag_s = self._speed_mps, self._lag_s
        if self._slope:
            command_mps2 = on_slope_mps2(command_mps2, *self._limits_mps2, self._slope)
        target_mps2, decay = self._response * command_mps2, lag_decay(span_s, lag_s)
        # a(t) = target + excess · exp(-t / lag), integrated once for the speed and twice for the position.
        excess_mps2, lagging_s = self._actuator_mps2 - target_mps2, lag_s * (1.0 - decay)
        gain_mps = target_mps2 * span_s + excess_mps2 * lagging_s
        moved_m = (speed_mps + target_mps2 * span_s / 2.0) * span_s + excess_mps2 * lag_s * (span_s - lagging_s)
        self._actuator_mps2 = target_mps2 + excess_mps2 * decay
        if speed_mps + gain_mps > 0.0:
            self._position_m += moved_m if moved_m > 0.0 else 0.0
            self._speed_mps += gain_mps
        elif speed_mps > 0.0:  # The brakes stop the car and hold it.
            self._position_m += stopping_distance_m(speed_mps, -gain_mps / span_s)
            self._speed_mps = 0.0


class Sim(Vehicle):
    """A model of the scenario's car that needs nothing else installed."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._physics = Physics(scenario.vehicle, scenario.start.speed_mps, _TICKS_PER_S, scenario.road)

    def capability(self) -> Capability:
        car = self.scenario.vehicle
        motor_mps2 = car.car_type.most_accel_mps2(self.scenario.road.top_mps)
        return Capability(accel_at_limit_mps2=motor_mps2 / max(car.response, 1), car_type=car.car_type)

    def start(self, folder: Path | None) -> VehicleState:
        return self._physics.state()

    def step(self, accel_mps2: float) -> VehicleState:
        return self._physics.advance(accel_mps2)
