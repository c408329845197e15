"""The built-in car: a delayed, lagging actuator on the Ioniq 5's power train."""

import math
from collections import deque
from pathlib import Path

from vil.core.powertrain import MOTOR_POWER_W, Pack, Powertrain
from vil.core.road import Road
from vil.core.scenario import Car, Scenario
from vil.core.vehicle import Capability, Tick, Vehicle, VehicleState
from vil.kinematics import on_slope_mps2

_TICKS_PER_S = 10


class Physics:
    """Motion and battery, advanced in ticks of a fixed length. Delay and lag are integrated exactly."""

    def __init__(self, car: Car, speed_mps: float, ticks_per_s: int, road: Road | None = None) -> None:
        self._car, self._hills = car, road if road is not None and road.elevation else None
        self._slope = 0.0 if road is None else road.slope(0.0)
        self._response, self._odometer_scale, self._lag_s = car.response, 1 + car.odometer_error, car.lag_s
        self._easy_w_per_kg = MOTOR_POWER_W / 2 / car.mass_kg
        self._ticks_per_s = float(ticks_per_s)
        self._powertrain = Powertrain(car.mass_kg, car.aux_w)
        self._pack = Pack()
        self._tick_s = tick_s = 1 / ticks_per_s
        whole_ticks = math.floor(car.delay_s * ticks_per_s + 1e-9)
        rest_s = car.delay_s - whole_ticks * tick_s
        # A delay that is no whole number of ticks splits each tick between two commands.
        self._queue = deque([0.0] * (whole_ticks + 2), maxlen=whole_ticks + 2)
        spans_s = enumerate((rest_s, tick_s - rest_s))
        self._parts = [
            (index, span_s, *_lagging(span_s, car.lag_s)) for index, span_s in spans_s if span_s > 1e-9
        ]
        self._ticks = 0.0
        self._position_m = 0.0
        self.origin_m = 0.0
        """The position at which the road begins, for a car that is already moving before its run."""
        self._speed_mps = speed_mps
        self._actuator_mps2 = 0.0

    def advance(self, command_mps2: float) -> VehicleState:
        return VehicleState._make(self.hold(command_mps2, 1)[0])

    def hold(self, command_mps2: float, ticks: int, until_m: float = math.inf) -> list[Tick]:
        """The state after each tick, up to the first beyond a position. Most of a run is spent here."""
        position_m, speed, accel, slope = self._position_m, self._speed_mps, self._actuator_mps2, self._slope
        queue, lag_s, asked_mps2 = self._queue, self._lag_s, command_mps2 * self._response
        power_w, draw = self._powertrain.power_w, self._pack.draw
        states: list[Tick] = []
        for _ in range(ticks):
            if (asked_mps2 + 1.0) * speed > self._easy_w_per_kg or slope > 0.0:
                queue.append(min(asked_mps2, self._powertrain.most_accel_mps2(speed, slope=slope)))
            else:
                queue.append(asked_mps2)
            for index, span_s, decay, settled, behind_s in self._parts:
                target = self._on_slope_mps2(queue[index], slope) if slope else queue[index]
                excess = (accel - target) * lag_s
                gain_mps = target * span_s + excess * settled
                if speed + gain_mps > 0.0:
                    if (moved_m := (speed + target * span_s * 0.5) * span_s + excess * behind_s) > 0.0:
                        position_m += moved_m
                    speed += gain_mps
                elif speed > 0.0:  # The brakes stop the car and hold it.
                    position_m += speed * speed * span_s / (-2 * gain_mps)
                    speed = 0.0
                accel = target + (accel - target) * decay
            if self._hills is not None:
                slope = self._hills.slope(position_m - self.origin_m)
            felt = accel if speed > 0.0 else 0.0
            volts, amps = draw(power_w(speed, felt, slope), self._tick_s)
            self._ticks += 1.0
            time_s, odometer_m = self._ticks / self._ticks_per_s, position_m * self._odometer_scale
            states.append((time_s, position_m, speed, felt, odometer_m, volts, amps, ()))
            if position_m > until_m:
                break
        self._position_m, self._speed_mps, self._actuator_mps2, self._slope = position_m, speed, accel, slope
        return states

    def state(self) -> VehicleState:
        speed, position_m = self._speed_mps, self._position_m
        felt = self._actuator_mps2 if speed > 0 else 0.0
        volts, amps = self._pack.draw(self._powertrain.power_w(speed, felt, self._slope), 0.0)
        time_s, odometer_m = self._ticks / self._ticks_per_s, position_m * self._odometer_scale
        return VehicleState(time_s, position_m, speed, felt, odometer_m, volts, amps)

    def _on_slope_mps2(self, target_mps2: float, slope: float) -> float:
        """The car's own loop makes up for a slope, but only within the limits that it has on level ground."""
        car, response = self._car, self._response
        return response * on_slope_mps2(target_mps2 / response, car.accel_min_mps2, car.accel_max_mps2, slope)


def _lagging(span_s: float, lag_s: float) -> tuple[float, float, float]:
    """After a span: the shares of a change of command that are to come and have come, and its time in force."""
    decay = math.exp(-span_s / lag_s) if lag_s else 0.0
    return decay, 1 - decay, span_s - lag_s * (1 - decay)


class Sim(Vehicle):
    """A modelled Hyundai Ioniq 5 that needs nothing else installed."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._physics = Physics(scenario.vehicle, scenario.start.speed_mps, _TICKS_PER_S, scenario.road)

    def capability(self) -> Capability:
        car = self.scenario.vehicle
        motor_mps2 = Powertrain(car.mass_kg, car.aux_w).most_accel_mps2(self.scenario.road.top_mps)
        return Capability(accel_at_limit_mps2=motor_mps2 / max(car.response, 1))

    def start(self, folder: Path | None) -> VehicleState:
        return self._physics.state()

    def step(self, accel_mps2: float) -> VehicleState:
        return self._physics.advance(accel_mps2)

    def hold(self, accel_mps2: float, span_s: float, until_m: float) -> list[Tick]:
        """As `step` over and over, until a time has passed or the car is beyond a position, but faster."""
        ticks = span_s * _TICKS_PER_S - 1e-9
        return self._physics.hold(accel_mps2, math.ceil(ticks) if ticks > 1.0 else 1, until_m)
