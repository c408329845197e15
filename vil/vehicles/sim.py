"""The built-in car: a delayed, lagging actuator on the Ioniq 5's power train."""

import math
from collections import deque
from pathlib import Path

from vil.physics import GRAVITY_MPS2
from vil.physics.powertrain import MOTOR_POWER_W, Pack, Powertrain
from vil.road import Road
from vil.scenario import Scenario
from vil.scenario.schema import Car
from vil.vehicles.interface import Vehicle, VehicleState

_TICKS_PER_S = 10


class Physics:
    """Motion and battery, advanced in ticks of a fixed length. Delay and lag are integrated exactly."""

    def __init__(self, car: Car, speed_mps: float, ticks_per_s: int, road: Road | None = None) -> None:
        self._car, self._hills = car, road if road is not None and road.elevation else None
        self._slope = 0.0 if road is None else road.slope(0.0)
        self._response, self._odometer_scale, self._lag_s = car.response, 1 + car.odometer_error, car.lag_s
        self._easy_w_per_kg = MOTOR_POWER_W / 2 / car.mass_kg
        self._ticks_per_s = ticks_per_s
        self._powertrain = Powertrain(car.mass_kg, car.aux_w)
        self._pack = Pack()
        self._tick_s = tick_s = 1 / ticks_per_s
        whole_ticks = math.floor(car.delay_s * ticks_per_s + 1e-9)
        rest_s = car.delay_s - whole_ticks * tick_s
        # A delay that is no whole number of ticks splits each tick between two commands.
        self._queue = deque([0.0] * (whole_ticks + 2), maxlen=whole_ticks + 2)
        self._parts = [
            (index, span_s, math.exp(-span_s / car.lag_s) if car.lag_s else 0.0)
            for index, span_s in enumerate((rest_s, tick_s - rest_s))
            if span_s > 1e-9
        ]
        self._ticks = 0
        self._position_m = 0.0
        self.origin_m = 0.0
        """The position at which the road begins, for a car that is already moving before its run."""
        self._speed_mps = speed_mps
        self._actuator_mps2 = 0.0

    def advance(self, command_mps2: float) -> VehicleState:
        speed, accel, lag_s, queue = self._speed_mps, self._actuator_mps2, self._lag_s, self._queue
        target = command_mps2 * self._response
        if (target + 1) * speed > self._easy_w_per_kg or self._slope > 0:
            target = min(target, self._powertrain.most_accel_mps2(speed, slope=self._slope))
        queue.append(target)
        for index, span_s, decay in self._parts:
            target = self._against_gravity_mps2(queue[index]) if self._slope else queue[index]
            excess = (accel - target) * lag_s
            gain_mps = target * span_s + excess * (1 - decay)
            if speed + gain_mps > 0:
                moved_m = (speed + target * span_s / 2) * span_s + excess * (span_s - lag_s * (1 - decay))
                if moved_m > 0:
                    self._position_m += moved_m
                speed += gain_mps
            elif speed > 0:  # The brakes stop the car and hold it.
                self._position_m += speed * speed * span_s / (-2 * gain_mps)
                speed = 0.0
            accel = target + (accel - target) * decay
        self._speed_mps, self._actuator_mps2 = speed, accel
        self._ticks += 1
        if self._hills is not None:
            self._slope = self._hills.slope(self._position_m - self.origin_m)
        return self.state(self._tick_s)

    def state(self, drawing_s: float = 0.0) -> VehicleState:
        speed, position_m = self._speed_mps, self._position_m
        accel = self._actuator_mps2 if speed > 0 else 0.0
        voltage_v, current_a = self._pack.draw(self._powertrain.power_w(speed, accel, self._slope), drawing_s)
        time_s, odometer_m = self._ticks / self._ticks_per_s, position_m * self._odometer_scale
        return VehicleState(time_s, position_m, speed, accel, odometer_m, voltage_v, current_a)

    def _against_gravity_mps2(self, target_mps2: float) -> float:
        """The car's own loop makes up for a slope, but only within the limits that it has on level ground."""
        car, pull_mps2 = self._car, GRAVITY_MPS2 * self._slope
        if pull_mps2 > 0:
            return min(target_mps2, (car.accel_max_mps2 - pull_mps2) * self._response)
        return max(target_mps2, (car.accel_min_mps2 - pull_mps2) * self._response)


class Sim(Vehicle):
    """A modelled Hyundai Ioniq 5 that needs nothing else installed."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._physics = Physics(scenario.vehicle, scenario.start.speed_mps, _TICKS_PER_S, scenario.road)

    def start(self, folder: Path | None) -> VehicleState:
        return self._physics.state()

    def step(self, accel_mps2: float) -> VehicleState:
        return self._physics.advance(accel_mps2)
