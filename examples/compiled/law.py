"""One control law in Python. `law.h` is the same in C, for the program and for the FMU."""

import math

import vil

_FAR_M = 1e9


class Law:
    """Holds a speed, and pulls up for the car ahead, and for the next light unless it is sure to pass."""

    step_s = 0.1

    def __init__(self, mission: vil.Mission, cruise_mps: float = 10.0) -> None:
        self._cruise_mps = min(cruise_mps, mission.speed_limit_mps)
        self._margin_m = 2 * mission.gps_bound_m + 1
        self._position_m = 0.0

    def step(self, observation: vil.Observation) -> float:
        if observation.position_m is not None:
            self._position_m = observation.position_m
        speed_mps, room_m = observation.speed_mps, observation.lead.gap_m - 4 if observation.lead else _FAR_M
        if observation.lights:
            light = observation.lights[0]
            line_m = light.at_m - self._position_m
            green_s = (light.min_end_s or 0.0) - observation.time_s if light.phase == "green" else -1.0
            if line_m + self._margin_m > green_s * max(speed_mps, 3.0) and line_m > -self._margin_m / 2:
                room_m = min(room_m, line_m - self._margin_m)
        wanted_mps = min(self._cruise_mps, math.sqrt(2 * max(room_m - 2.5 * speed_mps, 0.0)))
        self.notes = {"wanted_mps": wanted_mps}
        return wanted_mps - speed_mps if wanted_mps > 0 else -2.0
