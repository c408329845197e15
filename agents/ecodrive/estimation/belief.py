"""What a controller knows at one step, and the margins that make its constraints hold for the true car."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ecodrive.estimation.actuator import Actuator
from ecodrive.estimation.position import DRIFT, HORIZON, Locator
from vil import Mission, Observation

Caution = Literal["interval", "bound", "none"]
"""How position error is met: by all fixes together, by the bound alone as in the paper, or not at all."""

_TRACKING_M = 0.25  # For a car that does not follow the actuator model exactly.
_TIMING_S = 0.15
_TUBE_MPS = 0.06  # Margin handed back as a line nears, so that noise never calls for a last-moment jolt.
_DRIFT_OVER_M = 300.0  # Further off, later fixes and later plans take up the odometer's error.


class Limits(NamedTuple):
    speed_mps: float
    accel_mps2: float
    brake_mps2: float
    """Positive."""

    @classmethod
    def of(cls, mission: Mission) -> "Limits":
        return cls(mission.speed_limit_mps, mission.accel_max_mps2, -mission.accel_min_mps2)


@dataclass(slots=True)
class Belief:
    """The lag-free car of `actuator`. Its time runs ahead of the clock by the delay and the lag."""

    clock_s: float
    time_s: float
    position_m: float
    speed_mps: float
    least_m: float
    most_m: float
    limits: Limits
    behind_margin_m: float
    past_margin_m: float
    tube_mps: float
    drift: float
    timing_margin_s: float

    def room_m(self, line_m: float, in_s: float) -> float:
        """How far the car may go in `in_s` seconds and still be sure to be behind a line."""
        gap_m = line_m - self.most_m
        return gap_m - self.behind_margin_m - self._growth_m(gap_m, in_s)

    def needed_m(self, line_m: float, in_s: float) -> float:
        """How far the car must go in `in_s` seconds to be sure to be past a line."""
        gap_m = line_m - self.least_m
        return gap_m + self.past_margin_m + self._growth_m(gap_m, in_s)

    def braking_m(self, in_s: float) -> float:
        """How far the car goes in `in_s` seconds if it brakes as hard as steps of 1 s allow."""
        speed, brake = self.speed_mps, self.limits.brake_mps2
        full_s = min(speed // brake, in_s)
        last_mps, last_s = speed - brake * full_s, min(in_s - full_s, 1.0)
        return (speed + last_mps) / 2 * full_s + last_mps * last_s * (1 - last_s / 2)

    def _growth_m(self, gap_m: float, in_s: float) -> float:
        return self.tube_mps * min(in_s, HORIZON) + self.drift * min(abs(gap_m), _DRIFT_OVER_M)


class Estimator:
    def __init__(self, mission: Mission, caution: Caution) -> None:
        self._mission = mission
        self._caution = caution
        self._locator = Locator(mission.gps_bound_m)
        self.actuator = Actuator(mission)
        self._limits = {1.0: Limits.of(mission)}
        lag_s2 = mission.lag_s**2 / 2
        self._margins = (
            _TRACKING_M + lag_s2 * mission.accel_max_mps2,
            _TRACKING_M - lag_s2 * mission.accel_min_mps2,
            _TUBE_MPS,
            DRIFT,
            _TIMING_S,
        )
        self.speed_mps = 0.0

    def update(self, observation: Observation) -> Belief | None:
        """`None` until the first fix."""
        mission, locator = self._mission, self._locator
        locator.update(observation.position_m, observation.odometer_m)
        ahead_m, self.speed_mps = self.actuator.look_ahead(observation.speed_mps)
        if not locator.known:
            return None
        response = min(self.actuator.response, 1.0)
        if response not in self._limits:
            top, accel, brake = self._limits[1.0]
            self._limits[response] = Limits(top, accel * response, brake * response)
        position_m, least_m, most_m = locator.position_m, locator.least_m, locator.most_m
        if self._caution == "interval":
            position_m = min(max(position_m, least_m), most_m)
        elif self._caution == "bound":  # Widened where the odometer's error has broken the paper's promise.
            least_m = min(least_m, position_m - mission.gps_bound_m)
            most_m = max(most_m, position_m + mission.gps_bound_m)
        else:
            least_m = most_m = position_m
        return Belief(
            observation.time_s,
            observation.time_s + mission.delay_s + mission.lag_s,
            position_m + ahead_m,
            self.speed_mps,
            least_m + ahead_m,
            most_m + ahead_m,
            self._limits[response],
            *self._margins,
        )
