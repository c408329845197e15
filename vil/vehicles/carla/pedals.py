"""The inner loop: throttle and brake, on every tick, to follow the commanded acceleration.

Agents are told the scenario's `delay_s` and `lag_s`, so the loop tracks the command as a car with just
that delay and lag would deliver it. That is the *reference*.
"""

import math
from collections import deque

from vil.scenario.schema import Car
from vil.vehicles.carla.response import Response

HOLD_BRAKE = 0.5
_PROPORTIONAL = 0.15
_INTEGRAL_PER_S = 2.0
_MOST_BEHIND_MPS = 0.4
"""Bounds the integral, so that a car that could not keep up does not race to make up for it."""
_STILL_MPS = 0.01
_ROLLING_MPS = 0.05
_BREAKAWAY_MPS3 = 2.0
_BREAKAWAY_FADE_S = 0.15


class Reference:
    def __init__(self, car: Car, step_s: float) -> None:
        ticks, self._late_share = divmod(car.delay_s / step_s + 1e-9, 1)
        self._commands = deque([0.0] * (int(ticks) + 2), maxlen=int(ticks) + 2)
        self._decay = math.exp(-step_s / car.lag_s) if car.lag_s else 0.0
        self._mean_decay = car.lag_s * (1 - self._decay) / step_s
        self._accel_mps2 = 0.0

    def advance(self, command_mps2: float) -> float:
        """The mean acceleration over the next tick."""
        self._commands.append(command_mps2)
        target_mps2 = self._commands[1] + self._late_share * (self._commands[0] - self._commands[1])
        gap_mps2 = self._accel_mps2 - target_mps2
        self._accel_mps2 = target_mps2 + gap_mps2 * self._decay
        return target_mps2 + gap_mps2 * self._mean_decay


class Pedals:
    """Feed-forward through the learnt response, plus PI. Call `press`, tick, then call `observe`."""

    def __init__(self, car: Car, step_s: float) -> None:
        self.response = Response(step_s)
        self.reference_mps2 = 0.0
        """What the last tick should have given. 0 while the car is to stand."""
        self.error_mps2 = 0.0
        self._step_s = step_s
        self._reference = Reference(car, step_s)
        self._wanted_mps2 = 0.0
        self._behind_mps = 0.0  # The integral of the error.
        self._breakaway_mps2 = 0.0
        self._pressed = (0.0, HOLD_BRAKE)

    def press(self, command_mps2: float, speed_mps: float) -> tuple[float, float]:
        """Throttle and brake for the next tick. The speed is negative while the car rolls back."""
        before_mps2, wanted_mps2 = self._wanted_mps2, self._reference.advance(command_mps2)
        self._wanted_mps2 = wanted_mps2
        due_mps = max(speed_mps + self._behind_mps, 0.0)
        self.reference_mps2 = max(wanted_mps2, -due_mps / self._step_s)
        if (
            wanted_mps2 < 1e-3
            and due_mps + wanted_mps2 * self._step_s < _STILL_MPS
            and speed_mps < _ROLLING_MPS
        ):
            self._behind_mps = self._breakaway_mps2 = 0.0
            self._pressed = (0.0, HOLD_BRAKE)
            return self._pressed
        if speed_mps < _STILL_MPS and due_mps > 2 * _STILL_MPS:  # Stuck in a dead band, or on a hill.
            self._breakaway_mps2 = min(self._breakaway_mps2 + _BREAKAWAY_MPS3 * self._step_s, 10.0)
        else:
            self._breakaway_mps2 *= math.exp(-self._step_s / _BREAKAWAY_FADE_S)
        lead_mps2 = (wanted_mps2 - before_mps2) * (1 / max(self.response.quickness, 0.2) - 1)
        feedback_mps2 = _PROPORTIONAL * self.error_mps2 + _INTEGRAL_PER_S * self._behind_mps
        self._pressed = self.response.pedals_for(wanted_mps2 + lead_mps2 + feedback_mps2 + self._breakaway_mps2)
        return self._pressed

    def observe(self, before_mps: float, after_mps: float) -> float:
        """Take in the speeds on either side of the tick, and return the acceleration."""
        accel_mps2 = (after_mps - before_mps) / self._step_s
        self.response.learn(*self._pressed, accel_mps2 if min(before_mps, after_mps) > _STILL_MPS else None)
        self.error_mps2 = self.reference_mps2 - accel_mps2
        behind_mps = self._behind_mps + self.error_mps2 * self._step_s
        self._behind_mps = min(max(behind_mps, -_MOST_BEHIND_MPS), _MOST_BEHIND_MPS)
        return accel_mps2

    def forget_shortfall(self) -> None:
        """For when something other than the pedals has put the speed right."""
        self._behind_mps = 0.0
