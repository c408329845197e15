"""The GPS receiver: fixes at a steady rate, each the true position plus an error."""

import math
import random
from collections.abc import Iterator

from vil.core.scenario import Gps, within
from vil.kinematics import clipped, lag_decay

_DRIFT_TIME_S = 30.0
_BOUND_IN_SIGMAS = 2.0  # The paper reads its 3 m as a 95% figure.


class VirtualGps:
    def __init__(self, gps: Gps, seed: int) -> None:
        self._gps, self._errors = gps, gps_errors(gps, seed)
        self._error_m, self._count = next(self._errors), 0
        self.due_s = 0.0
        """When the next fix is to be taken."""
        self.fix_m: float | None = None
        self.fix_s = 0.0
        """When the last fix was had."""

    def reading_m(self, time_s: float, position_m: float) -> float | None:
        """What the next fix would be."""
        return None if within(self._gps.dropouts_s, time_s) else position_m + self._error_m

    def take_fix(self, time_s: float, position_m: float) -> None:
        self.fix_m = self.reading_m(time_s, position_m)
        if self.fix_m is not None:
            self.fix_s = time_s
        while self.due_s <= time_s:  # A late tick skips fixes, and their errors with them.
            self._error_m, self._count = next(self._errors), self._count + 1
            self.due_s = (self._count - 1e-6) / self._gps.rate_hz


def gps_errors(gps: Gps, seed: int) -> Iterator[float]:
    """One error a fix. It depends on the seed alone, so every agent meets the same sequence."""
    rng = random.Random(f"gps {seed}")
    bound_m = gps.bound_m
    sigma_m = bound_m / _BOUND_IN_SIGMAS
    memory = lag_decay(1 / gps.rate_hz, _DRIFT_TIME_S)
    noise_m = rng.gauss(0, sigma_m) if gps.noise == "drift" else 0.0
    while True:
        if gps.noise == "uniform":
            noise_m = rng.uniform(-bound_m, bound_m)
        elif gps.noise == "gaussian":
            noise_m = rng.gauss(0, sigma_m)
        elif gps.noise == "drift":
            noise_m = memory * noise_m + math.sqrt(1 - memory**2) * rng.gauss(0, sigma_m)
        yield clipped(gps.bias_m + noise_m, -bound_m, bound_m)
