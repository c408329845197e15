"""The error that is added to the true position to make a GPS fix."""

import math
import random
from collections.abc import Iterator

from vil.scenario.schema import Gps

_DRIFT_TIME_S = 30.0
_BOUND_IN_SIGMAS = 2.0  # The paper reads its 3 m as a 95% figure.


def gps_errors(gps: Gps, seed: int) -> Iterator[float]:
    """One error a second. It depends on the seed alone, so every agent meets the same sequence."""
    rng = random.Random(f"gps {seed}")
    bound_m = gps.bound_m
    sigma_m = bound_m / _BOUND_IN_SIGMAS
    memory = math.exp(-1 / _DRIFT_TIME_S)
    noise_m = rng.gauss(0, sigma_m) if gps.noise == "drift" else 0.0
    while True:
        if gps.noise == "uniform":
            noise_m = rng.uniform(-bound_m, bound_m)
        elif gps.noise == "gaussian":
            noise_m = rng.gauss(0, sigma_m)
        elif gps.noise == "drift":
            noise_m = memory * noise_m + math.sqrt(1 - memory**2) * rng.gauss(0, sigma_m)
        yield min(max(gps.bias_m + noise_m, -bound_m), bound_m)
