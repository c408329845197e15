import math
from collections import deque
from statistics import fmean

import vil

_BRAKE_MPS2 = 1.0
_REACTION_S = 2.0  # One step, plus the actuator's delay and lag.


class Careful:
    """Holds a speed, and pulls up for any light that may not be green when it gets there."""

    # Parameters after the mission are options: --agent careful:speed_mps=8
    def __init__(self, mission: vil.Mission, speed_mps: float = 10.0) -> None:
        self._speed_mps = min(speed_mps, mission.speed_limit_mps)
        self._margin_m = mission.gps_bound_m + 1.0
        self._starts_m: deque[float] = deque(maxlen=30)

    def step(self, observation: vil.Observation) -> float:
        # Each fix tells where the odometer read zero. Their mean is steadier, and outlasts a dropout.
        if observation.position_m is not None:
            self._starts_m.append(observation.odometer_m - observation.position_m)
        if not self._starts_m:
            return -_BRAKE_MPS2
        position_m, speed_mps = observation.odometer_m - fmean(self._starts_m), observation.speed_mps

        wanted_mps = self._speed_mps
        for light in observation.lights:
            gap_m = light.at_m - position_m
            if gap_m > -self._margin_m and not self._clears(light, gap_m, observation):
                room_m = gap_m - self._margin_m - _REACTION_S * speed_mps
                if speed_mps < 0.5 and room_m < 10:  # Once it has pulled up, it stays put.
                    room_m = 0.0
                wanted_mps = min(wanted_mps, math.sqrt(2 * _BRAKE_MPS2 * max(room_m, 0.0)))
        return -3.0 if wanted_mps == 0 else 0.6 * (wanted_mps - speed_mps)

    def _clears(self, light: vil.Signal, gap_m: float, observation: vil.Observation) -> bool:
        if light.timing is None or light.phase != "green":
            return False
        needed_s = (gap_m + self._margin_m) / max(observation.speed_mps, 2.0)
        return needed_s < light.timing.remaining_s(observation.time_s)
