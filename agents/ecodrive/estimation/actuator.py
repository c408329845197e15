"""Takes delay, lag and a weak response out of the car.

If the acceleration follows the command through a delay d and a lag τ, then y = s + τv is exactly a
double integrator driven by the delayed command. Run on through the commands still on their way, y is
where the car will be d + τ from now, to within aτ²/2, and it obeys the next command at once.
"""

import math
from collections import deque

from vil import Mission

_HOLD_MPS2 = 0.3
_MEMORY = 0.85
_TELLING_MPS = 0.1


class Actuator:
    def __init__(self, mission: Mission) -> None:
        self._lag_s = mission.lag_s
        self._least, self._most = mission.accel_min_mps2, mission.accel_max_mps2
        whole, self._rest_s = int(mission.delay_s), mission.delay_s % 1
        self._commands = deque([0.0] * (whole + 2), maxlen=whole + 2)  # Oldest first.
        self._parts = [
            (span_s, math.exp(-span_s / mission.lag_s) if mission.lag_s else 0.0)
            for span_s in (self._rest_s, 1 - self._rest_s)
        ]
        self._accel_mps2 = 0.0  # If the car responded as promised.
        self._speed_mps = math.nan
        self._asked = self._got = 0.05  # A weak prior that it does.
        self.response = 1.0
        """The share of a command that the car has been seen to deliver, in steps of a tenth."""

    def look_ahead(self, speed_mps: float) -> tuple[float, float]:
        """Call once a step. Returns how far y is ahead of the car, and y's speed."""
        lag_s, commands, accel, promised_mps = self._lag_s, self._commands, self._accel_mps2, 0.0
        for command, (span_s, decay) in zip(commands, self._parts, strict=False):
            if span_s:
                promised_mps += command * span_s + (accel - command) * lag_s * (1 - decay)
                accel = command + (accel - command) * decay
        # A step that begins or ends at rest says more about the brakes' hold than about the response.
        if abs(promised_mps) > _TELLING_MPS and speed_mps > 0.05 and self._speed_mps > 0.05:
            self._learn(promised_mps, speed_mps - self._speed_mps)
        self._accel_mps2, self._speed_mps = accel, speed_mps

        response = self.response
        ahead_m, speed = lag_s * speed_mps, max(speed_mps + lag_s * accel * response, 0.0)
        for index in range(1, len(commands)):
            span_s = self._rest_s if index == 1 else 1.0
            then = max(speed + commands[index] * response * span_s, 0.0)
            ahead_m, speed = ahead_m + (speed + then) / 2 * span_s, then
        return ahead_m, speed

    def command(self, accel_mps2: float, speed_mps: float) -> float:
        """The command that gives y this acceleration. If y comes to rest, the brakes then hold the car."""
        if speed_mps + accel_mps2 < 0.01:
            accel_mps2 = min(accel_mps2, -_HOLD_MPS2 * self.response)
        command = min(max(accel_mps2 / self.response, self._least), self._most)
        self._commands.append(command)
        return command

    def _learn(self, promised_mps: float, gained_mps: float) -> None:
        self._asked = _MEMORY * self._asked + promised_mps * promised_mps
        self._got = _MEMORY * self._got + promised_mps * gained_mps
        ratio = self._got / self._asked
        if abs(ratio - self.response) > 0.08:
            self.response = 1.0 if abs(ratio - 1) < 0.15 else min(max(round(ratio, 1), 0.2), 2.0)
