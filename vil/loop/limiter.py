"""The harness makes the vehicle what agents are told that it is, and that is all.

It never brakes for a virtual light: that would hide the fault that the harness exists to find.
"""

import math
from collections import deque

from vil.core.scenario import Car
from vil.core.vehicle import Capability
from vil.kinematics import clipped, lag_decay

_LONGEST_TICK_S = 0.1


class CommandLimiter:
    """Clamps what is wanted to the car's range, and ramps towards it at the car's jerk limit."""

    def __init__(self, car: Car) -> None:
        self._car, self._jerk_mps3 = car, car.jerk_mps3
        self._time_s = -_LONGEST_TICK_S
        self._wanted_mps2 = self._target_mps2 = self._ramp_mps2 = 0.0

    def want(self, accel_mps2: float) -> None:
        self._wanted_mps2 = clipped(accel_mps2, self._car.accel_min_mps2, self._car.accel_max_mps2)

    def command_mps2(self, time_s: float) -> float:
        """The ramp's mean over the tick that begins now, which is taken to be as long as the last."""
        if (jerk_mps3 := self._jerk_mps3) is None:
            return self._wanted_mps2
        tick_s, self._time_s = time_s - self._time_s, time_s
        self._ramp_mps2 += clipped(self._target_mps2 - self._ramp_mps2, -jerk_mps3 * tick_s, jerk_mps3 * tick_s)
        self._target_mps2 = self._wanted_mps2
        left_mps2, most_mps2 = self._target_mps2 - self._ramp_mps2, jerk_mps3 * min(tick_s, _LONGEST_TICK_S)
        if abs(left_mps2) >= most_mps2:
            return self._ramp_mps2 + math.copysign(most_mps2, left_mps2) / 2
        ramping_share = abs(left_mps2) / most_mps2
        return self._target_mps2 - ramping_share * left_mps2 / 2


class Padding:
    """Slows the commands to a vehicle that is quicker than agents are told, so that it is as they are told.

    A car that obeys sooner than it should is not safer: it reaches a line before the green.
    """

    def __init__(self, told: Car, own: Capability) -> None:
        self._lag_s = told.lag_s if own.lag_s is not None and own.lag_s < told.lag_s else 0.0
        self._prompt_share = (own.lag_s or 0.0) / told.lag_s if self._lag_s else 1.0
        self._delay_s = 0.0 if own.delay_s is None else told.delay_s - own.delay_s
        self._time_s, self._command_mps2, self._lagged_mps2 = -_LONGEST_TICK_S, 0.0, 0.0
        self._delayed = deque([(-math.inf, 0.0)])

    def passed_on_mps2(self, command_mps2: float, time_s: float) -> float:
        """What the vehicle gets for the tick that begins now, which is taken to be as long as the last."""
        if not (self._lag_s or self._delay_s):
            return command_mps2
        tick_s, self._time_s = time_s - self._time_s, time_s
        if self._lag_s:  # A mix of the command and its lagged self turns the vehicle's lag into the told one.
            decay = lag_decay(tick_s, self._lag_s)
            self._lagged_mps2 = self._command_mps2 + (self._lagged_mps2 - self._command_mps2) * decay
            behind_mps2 = (self._lagged_mps2 - command_mps2) * self._lag_s * (1 - decay) / tick_s
            self._command_mps2 = command_mps2
            command_mps2 += (1 - self._prompt_share) * behind_mps2
        self._delayed.append((time_s + self._delay_s, command_mps2))
        while len(self._delayed) > 1 and self._delayed[1][0] <= time_s + tick_s / 2:
            self._delayed.popleft()
        return self._delayed[0][1]
