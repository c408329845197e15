"""The model that every controller plans with: a double integrator in steps of 1 s."""

from typing import NamedTuple

from vil import Mission

N = 5
"""The MPC's horizon, in steps."""
STANDING_MPS = 0.3


class Limits(NamedTuple):
    speed_mps: float
    accel_mps2: float
    brake_mps2: float
    """Positive."""

    @classmethod
    def of(cls, mission: Mission, share: float = 1.0) -> "Limits":
        """For a car that delivers this `share` of each command."""
        return cls(mission.speed_limit_mps, mission.accel_max_mps2 * share, -mission.accel_min_mps2 * share)


def braking_late_s(mission: Mission) -> float:
    """From a command to brake fully until it acts. A ramp at the jerk limit acts as a step at its middle."""
    return mission.delay_s + mission.lag_s - mission.accel_min_mps2 / (2 * mission.jerk_mps3)
