"""Where the car can be, from bounded fixes and the odometer."""

import math

from vil.core.agent import Mission, Observation
from vil.core.scenario import ODOMETER_ERROR

MOST_RESPONSE = 2.0  # No car is taken to deliver more than twice its command.
DRIFT = ODOMETER_ERROR / (1 - ODOMETER_ERROR)
"""The most by which the true distance differs from the odometer's, as a share."""


class PositionInterval:
    """All the positions that agree with every fix so far, and an estimate. Both move with the odometer.

    Args:
        mission: It gives the GPS bound and the car's limits.
        gain: The share of the way that each new fix pulls the estimate towards itself.

    Attributes:
        least_m: The front bumper is at least this far along. NaN until the first fix, as are the other two.
        most_m: It is at most this far along.
        position_m: The estimate. It can lie outside the interval.
    """

    def __init__(self, mission: Mission, gain: float = 0.05) -> None:
        self._bound_m, self._gain = mission.gps_bound_m, gain
        self._most_mps2 = MOST_RESPONSE * max(mission.accel_max_mps2, -mission.accel_min_mps2)
        self._time_s = self._odometer_m = math.nan
        self.position_m = self.least_m = self.most_m = math.nan

    def update(self, observation: Observation) -> None:
        """Take in each observation in turn. To give one twice is harmless."""
        if observation.time_s == self._time_s:
            return
        step_s, self._time_s = observation.time_s - self._time_s, observation.time_s
        moved_m, self._odometer_m = observation.odometer_m - self._odometer_m, observation.odometer_m
        drift_m = DRIFT * abs(moved_m)
        self.position_m += moved_m
        self.least_m, self.most_m = self.least_m + moved_m - drift_m, self.most_m + moved_m + drift_m
        fix_m, age_s = observation.position_m, observation.fix_age_s
        if fix_m is not None and age_s == 0.0:
            self._correct(fix_m, self._bound_m)
        elif fix_m is not None and age_s < step_s - 1e-6:  # An older fix was used at an earlier step.
            # The distance since the fix is interpolated, which errs by at most a·t·(T − t)/2 over a step T.
            since_m = moved_m * age_s / step_s
            error_m = min(self._most_mps2 * age_s * (step_s - age_s) / 2, abs(moved_m)) + drift_m
            self._correct(fix_m + since_m, self._bound_m + error_m)

    def _correct(self, fix_m: float, bound_m: float) -> None:
        least_m, most_m = fix_m - bound_m, fix_m + bound_m
        if math.isnan(self.position_m):
            self.position_m, self.least_m, self.most_m = fix_m, least_m, most_m
        self.position_m += self._gain * (fix_m - self.position_m)
        if least_m > self.least_m:
            self.least_m = least_m
        if most_m < self.most_m:
            self.most_m = most_m
        if self.least_m > self.most_m + 1e-6:  # A sensor broke its bound, so only the newest fix is trusted.
            self.least_m, self.most_m = least_m, most_m
