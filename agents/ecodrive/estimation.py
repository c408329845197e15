"""From noisy fixes and a slow actuator to the state that the controllers plan from, with its margins."""

import math
from dataclasses import dataclass
from typing import Literal

from ecodrive.dynamics import Limits, N
from vil import ActuatorModel, Mission, Observation, PositionInterval
from vil.kinematics import clipped

GAIN = 1 / (4 * N)  # The observer's gain, L in the paper.
DRIFT = 0.005 / (1 - 0.005)  # The most by which the true distance differs from the odometer's, as a share.
_HOLD_MPS2 = 0.3  # The braking that holds a stopped car.
_MOST_RESPONSE = 2.0  # No car is taken to deliver more than twice its command.
_LEAST_STRONG = 1.05  # The safety filter allows for at least this response, however well it knows the car.
_HELD_S = 1.11  # A decision, and the time by which the filter allows the next to be late.
_TRACKING_M = 0.25  # For a car that does not follow the actuator model exactly.
_TIMING_S = 0.15  # Kept clear of each end of a green, and of each deadline.
_RESERVE_MPS = 0.06  # More margin for each second left, so that a new fix never calls for sudden braking.
_DRIFT_OVER_M = 300.0  # Further off, later fixes and later plans take up the odometer's error.

GpsMargin = Literal["interval", "bound", "none"]
"""The margin for GPS error: the interval that all fixes allow, the whole bound as in the paper, or none."""


class PointEstimate(PositionInterval):
    """Takes the observer's estimate for the truth, to show what the margin is for."""

    def update(self, observation: Observation) -> None:
        super().update(observation)
        self.least_m = self.most_m = self.position_m


class Actuator:
    """Compensates for the car's delay, lag and weak response.

    If the acceleration follows the command through a delay d and a lag τ, then y = s + τv is exactly a
    double integrator driven by the delayed command. Predicted through the commands still delayed, y is
    where the car will be d + τ from now, to within aτ²/2, and it obeys the next command at once.
    """

    def __init__(self, mission: Mission, model: ActuatorModel) -> None:
        self._mission, self._lag_s, self._model = mission, mission.lag_s, model
        self._least, self._most = mission.accel_min_mps2, mission.accel_max_mps2
        self.response = 1.0
        """The share of a command that the car has been seen to deliver, in steps of a tenth."""
        self.limits = Limits.of(mission)
        """What the car can do with that response. A strong car is not counted on."""

    def look_ahead(self, observation: Observation) -> tuple[float, float]:
        """How far y is ahead of the car, and y's speed."""
        model, lag_s, speed_mps = self._model, self._lag_s, observation.speed_mps
        model.update(observation)
        if abs(model.response - self.response) > 0.08:  # Each change of it costs a new plan.
            rounded = clipped(round(model.response, 1), 0.2, _MOST_RESPONSE)
            self.response = 1.0 if abs(model.response - 1) < 0.15 else rounded
            self.limits = Limits.of(self._mission, min(self.response, 1.0))

        response = self.response
        ahead_m, speed = lag_s * speed_mps, max(speed_mps + lag_s * model.accel_mps2 * response, 0.0)
        for command_mps2, span_s in model.pending():
            then = max(speed + command_mps2 * response * span_s, 0.0)
            ahead_m, speed = ahead_m + (speed + then) / 2 * span_s, then
        return ahead_m, speed

    def up_to_the_limit_mps2(self, observation: Observation) -> float:
        """The most for the next second that the safety filter need not trim at its last steps."""
        model, strong = self._model, clipped(self._model.response_range[1], _LEAST_STRONG, _MOST_RESPONSE)
        coming_mps = self._lag_s * model.accel_mps2 + sum(mps2 * span_s for mps2, span_s in model.pending())
        top_mps = self._mission.speed_limit_mps - self._mission.speed_error_mps
        spare_mps = top_mps - observation.speed_mps - strong * coming_mps
        return max(spare_mps / (strong * _HELD_S), 0.0)

    def command(self, accel_mps2: float, speed_mps: float) -> float:
        """The command that gives y this acceleration. If y comes to rest, the brakes then hold the car."""
        if speed_mps + accel_mps2 < 0.01:
            accel_mps2 = min(accel_mps2, -_HOLD_MPS2 * self.response)
        return clipped(accel_mps2 / self.response, self._least, self._most)


@dataclass(slots=True)
class Belief:
    """The state as `Actuator` predicts it, so `time_s` is ahead of `clock_s` by the delay and the lag."""

    clock_s: float
    time_s: float
    position_m: float
    speed_mps: float
    least_m: float
    most_m: float
    limits: Limits
    behind_margin_m: float
    past_margin_m: float
    timing_margin_s: float = _TIMING_S
    held_to_mps: float = math.inf
    """The speed that the car will not go beyond just now, though it is told to."""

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
        return _RESERVE_MPS * min(in_s, N) + DRIFT * min(abs(gap_m), _DRIFT_OVER_M)


class Estimator:
    """Makes a `Belief` from a position interval and an actuator model, which it shares with the filter."""

    def __init__(
        self, mission: Mission, gps_margin: GpsMargin, position: PositionInterval, actuator: ActuatorModel
    ) -> None:
        self._mission = mission
        self._gps_margin = gps_margin
        self._position, self._model = position, actuator
        self.actuator = Actuator(mission, actuator)
        lag_s2 = mission.lag_s**2 / 2
        self._behind_margin_m = _TRACKING_M + lag_s2 * mission.accel_max_mps2
        self._past_margin_m = _TRACKING_M - lag_s2 * mission.accel_min_mps2
        self.speed_mps = 0.0

    def update(self, observation: Observation) -> Belief | None:
        """`None` until the first fix."""
        mission, position = self._mission, self._position
        position.update(observation)
        ahead_m, self.speed_mps = self.actuator.look_ahead(observation)
        if math.isnan(position.position_m):
            return None
        position_m, least_m, most_m = position.position_m, position.least_m, position.most_m
        if self._gps_margin == "interval":
            position_m = clipped(position_m, least_m, most_m)
        elif self._gps_margin == "bound":  # Widened where the odometer has drifted beyond the bound.
            least_m = min(least_m, position_m - mission.gps_bound_m)
            most_m = max(most_m, position_m + mission.gps_bound_m)
        return Belief(
            observation.time_s,
            observation.time_s + mission.delay_s + mission.lag_s,
            position_m + ahead_m,
            self.speed_mps,
            least_m + ahead_m,
            most_m + ahead_m,
            self.actuator.limits,
            self._behind_margin_m,
            self._past_margin_m,
            held_to_mps=observation.speed_mps if self._model.held_back else math.inf,
        )
