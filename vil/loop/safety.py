"""The safety envelope between any agent and any vehicle.

It never brakes for a virtual light: that would hide the fault that the harness exists to find.
"""

import contextlib
import math
import reprlib
from typing import Any

import numpy as np

from vil.errors import AgentError
from vil.scenario.schema import Car


def as_accel(request: Any, time_s: float) -> float:
    """What an agent returned as a finite number, or an `AgentError`."""
    if isinstance(request, float) and math.isfinite(request):
        return float(request)
    if isinstance(request, np.ndarray) and request.size == 1:
        request = request.item()
    if not isinstance(request, str | bytes | bool):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if math.isfinite(accel_mps2 := float(request)):
                return accel_mps2
    raise AgentError(
        f"At {time_s:.1f} s the agent returned {reprlib.repr(request)}. "
        "step() must return a finite acceleration in m/s²."
    )


def clamp(accel_mps2: float, car: Car) -> float:
    return min(max(accel_mps2, car.accel_min_mps2), car.accel_max_mps2)
