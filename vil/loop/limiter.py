"""The harness holds a command to the vehicle's limits, and that is all.

It never brakes for a virtual light: that would hide the fault that the harness exists to find.
"""

import math

from vil.physics import clipped
from vil.scenario.schema import Car

_LONGEST_TICK_S = 0.1


class CommandLimiter:
    """Clamps what is wanted to the car's range, and ramps towards it at the car's jerk limit."""

    def __init__(self, car: Car) -> None:
        self._car, self._jerk_mps3 = car, car.jerk_mps3 or math.inf
        self._target_mps2 = self._ramp_mps2 = 0.0
        self._tick_s = _LONGEST_TICK_S

    def want(self, accel_mps2: float) -> None:
        self._target_mps2 = clipped(accel_mps2, self._car.accel_min_mps2, self._car.accel_max_mps2)

    def command_mps2(self) -> float:
        """The ramp's mean over the coming tick, which is taken to be as long as the last."""
        change_mps2 = self._change_mps2(self._tick_s)
        if abs(change_mps2) < abs(self._target_mps2 - self._ramp_mps2):
            return self._ramp_mps2 + change_mps2 / 2
        ramping_share = abs(change_mps2) / (self._jerk_mps3 * self._tick_s)
        return self._target_mps2 - ramping_share * change_mps2 / 2

    def ticked(self, tick_s: float) -> None:
        self._ramp_mps2 += self._change_mps2(tick_s)
        self._tick_s = min(tick_s, _LONGEST_TICK_S)

    def _change_mps2(self, span_s: float) -> float:
        most_mps2 = self._jerk_mps3 * span_s
        return clipped(self._target_mps2 - self._ramp_mps2, -most_mps2, most_mps2)
