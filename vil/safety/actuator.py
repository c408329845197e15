"""What the commands already sent will still do, and what share of them the car delivers."""

import math
from collections import deque
from dataclasses import dataclass

from vil.core.agent import Mission, Observation
from vil.errors import InputError
from vil.kinematics import GRAVITY_MPS2, clipped
from vil.safety.motion import Ramp, lagged, ramps
from vil.safety.position import MOST_RESPONSE, PositionInterval

LATE_S = 0.1
"""By how much the car may obey later, or sooner, than the mission says."""
RESERVE = 0.05
"""The least share by which the car may differ from how it has been seen to respond."""
LEAST_UNTRIED_RESPONSE = 0.5
"""The least that a car is taken to deliver, until it is seen to do worse."""
LEAST_LIMIT_MPS2 = 0.05
"""What is reckoned with on a slope that is too steep for the car, once the user has accepted that risk."""
_SPEED_ERROR_MPS = 0.1  # Of the difference between two readings.
_LAG_ERROR_S = 0.15  # A lag that is misstated by so much must not pass for stronger brakes.
_PRIOR = 0.05  # The weight of the fit's first guess, as of a trial that changes the speed by 0.22 m/s.
_TRIAL_S = 0.95  # A real car's speed is too noisy for much shorter trials.
_FORGETTING = 0.85  # For each trial.
_INFORMATIVE_MPS = 0.1  # A smaller change of speed says nothing about the response.
_ROLLING_MPS = 0.05
_HELD_RESPONSE = 0.05  # A car that gains less than this share is not weak, but held back.
_AS_EXPECTED = 0.9
_SETTLING_LAGS = 4  # After so many, 2% of a command's effect is left.


@dataclass(slots=True)
class _Reading:
    time_s: float
    speed_mps: float
    asked_mps: float
    """The speed that all commands so far would have added, at a response of 1."""
    accel_mps2: float


class ActuatorModel:
    """Follows the commands through the car's jerk limit, delay and lag. Call `update`, then `send`, each step.

    The *response* is the share of a command that the car delivers. It is found by comparing the speed that
    the car gains with the speed that the commands should have given. A slope narrows the car's limits, which
    is no sign of a weak car. Nor is a governor that stops it from going any faster.

    Args:
        mission: It gives the jerk limit, the delay, the lag, the car's limits and the slopes.
        position: On a road with slopes, the position interval to keep up to date and go by. By default a
            new one.

    Attributes:
        accel_mps2: The present acceleration of a car whose response is 1.
        acting_mps2: The command that it follows now, after the jerk limit and the delay.
        response: A least-squares fit to the last few seconds in which the speed changed. It starts at 1.
        response_range: The least and the most that it may be. From about 0.5 to 2 at first, it narrows
            with each large change of speed.
        held_back: Whether the car gains no speed although it is told to. That says nothing of its brakes.
        limits_mps2: The least and the most command that the slope and the motor are sure to allow now.
    """

    def __init__(self, mission: Mission, position: PositionInterval | None = None) -> None:
        self._lag_s, self._delay_s, self._jerk_mps3 = mission.lag_s, mission.delay_s, mission.jerk_mps3
        self._least_mps2, self._most_mps2 = mission.accel_min_mps2, mission.accel_max_mps2
        self._road, self._motor_mps2 = mission.road, max(mission.accel_at_limit_mps2, LEAST_LIMIT_MPS2)
        limits_vary = mission.elevation or self._motor_mps2 < self._most_mps2
        self._position = (position or PositionInterval(mission)) if limits_vary else None
        lowest, highest = self._slopes(math.nan, math.nan)
        self.notice_s = self._delay_s + GRAVITY_MPS2 * max(-lowest, highest) / self._jerk_mps3
        """How long before a slope a command must be cut to what that allows."""
        self._time_s = self._unsure_until_s = -math.inf
        self.limits_mps2 = self._widest_mps2 = self._least_mps2, self._most_mps2
        self._due_mps2 = self.acting_mps2 = self._asked_mps = 0.0
        self._delayed: deque[tuple[float, float]] = deque()  # When each command starts to act, oldest first.
        # The last reading, and those at which the fit's trial and the present rise or fall of speed began.
        self._last = self._trial = self._turn = _Reading(-math.inf, 0.0, 0.0, 0.0)
        self._asked = self._got = _PRIOR  # The fit's two sums.
        self.accel_mps2 = self._hardest_mps2 = 0.0  # The latter is its least since the last reading.
        self.response = 1.0
        self.response_range = LEAST_UNTRIED_RESPONSE * (1 - RESERVE), MOST_RESPONSE
        self.held_back = False
        self._gained = self._last  # The last reading at which the car had gained speed, or was not asked to.
        self._trusted = self._asked, self._got, self.response_range  # As of the last trial that met the fit.

    def update(self, observation: Observation) -> None:
        """Take in each observation in turn. To give one twice is harmless.

        Raises:
            InputError: The observation is older than the last one.
        """
        now_s, delayed = observation.time_s, self._delayed
        if now_s == self._time_s:
            return
        if now_s < self._time_s:
            raise InputError(
                f"An observation at {now_s:g} s came after one at {self._time_s:g} s. "
                "Make a new safety filter or actuator model for each drive."
            )
        while delayed and delayed[0][0] <= now_s:
            from_s, command_mps2 = delayed.popleft()
            self._follow(from_s)
            self._due_mps2 = command_mps2
        self._follow(now_s)
        if self._position is not None:
            self._locate(self._position, observation)
        now = _Reading(now_s, observation.speed_mps, self._asked_mps, self.accel_mps2)
        # A change from rest, or to rest, says more about the brakes' hold than about the response.
        rolling = now.speed_mps > _ROLLING_MPS and self._last.speed_mps > _ROLLING_MPS
        if self._hardest_mps2 < 0 < now.accel_mps2:  # Between the two readings it may have stood.
            lost_mps = -self._hardest_mps2 * self.response_range[1] * (now_s - self._last.time_s)
            rolling = rolling and self._last.speed_mps > lost_mps
        self._hardest_mps2 = now.accel_mps2
        self._watch_for_a_cap(now, rolling)
        if rolling and not self.held_back and self._last.time_s > self._unsure_until_s:
            self._fit(now)
            self._narrow(now)
        else:
            self._trial = self._turn = now
        self._last = now

    def send(self, command_mps2: float) -> None:
        """Note the command that the car is given at the last observation. The car's limits apply to it."""
        least_mps2, most_mps2 = self.limits_mps2
        sure_mps2 = clipped(command_mps2, least_mps2, most_mps2)
        if sure_mps2 != command_mps2 and sure_mps2 != clipped(command_mps2, self._least_mps2, self._most_mps2):
            ramp_s = (self._most_mps2 - self._least_mps2) / self._jerk_mps3
            if ramp_s or sure_mps2 not in self._widest_mps2:
                # The car may deliver more, or have further to ramp. Nothing is learned until that wears off.
                self._unsure_until_s = self._time_s + self._delay_s + ramp_s + _SETTLING_LAGS * self._lag_s
        self._delayed.append((self._time_s + self._delay_s, sure_mps2))

    def limits_between_mps2(self, from_m: float, to_m: float) -> tuple[float, float]:
        """The least and the most command that every slope between two positions allows, at any speed.

        Args:
            from_m: The nearer position. NaN, as before the first fix, stands for the whole road.
            to_m: The further one.

        Returns:
            The hardest braking, which is negative, and the hardest acceleration.
        """
        return (
            self._limits_on_mps2(*self._slopes(from_m, to_m), self._road.top_mps)
            if self._position
            else self.limits_mps2
        )

    def pending(self) -> list[tuple[float, float]]:
        """What acts before a command sent now does: pairs (command_mps2, span_s), in order."""
        return [((from_mps2 + to_mps2) / 2, span_s) for from_mps2, to_mps2, span_s in self.waiting()] or [
            (self.acting_mps2, 0.0)
        ]

    @property
    def most_waiting_mps2(self) -> float:
        """At least the acceleration of a car whose response is 1, until a command sent now acts."""
        most_mps2 = max(self.accel_mps2, self.acting_mps2, self._due_mps2)
        for _, command_mps2 in self._delayed:
            if command_mps2 > most_mps2:
                most_mps2 = command_mps2
        return most_mps2

    def waiting(self) -> list[Ramp]:
        """As `pending`, with each ramp's two ends in place of its mean."""
        waiting: list[Ramp] = []
        command_mps2, from_s = self._due_mps2, self._time_s
        for until_s, next_mps2 in (*self._delayed, (self._time_s + self._delay_s, 0.0)):
            acting_mps2 = waiting[-1][1] if waiting else self.acting_mps2
            waiting += ramps(acting_mps2, command_mps2, until_s - from_s, self._jerk_mps3)
            command_mps2, from_s = next_mps2, until_s
        return waiting

    def _slopes(self, from_m: float, to_m: float) -> tuple[float, float]:
        return self._road.slope_range(*((-math.inf, math.inf) if math.isnan(from_m) else (from_m, to_m)))

    def _limits_on_mps2(
        self, braking_slope: float, driving_slope: float, speed_mps: float
    ) -> tuple[float, float]:
        least_mps2 = self._least_mps2
        most_mps2 = min(self._most_mps2, self._motor_mps2 * max(self._road.top_mps / max(speed_mps, 1.0), 1.0))
        if braking_slope < 0:
            least_mps2 = min(least_mps2 - GRAVITY_MPS2 * braking_slope, -LEAST_LIMIT_MPS2)
        if driving_slope > 0:
            most_mps2 = max(most_mps2 - GRAVITY_MPS2 * driving_slope, LEAST_LIMIT_MPS2)
        return least_mps2, most_mps2

    def _locate(self, position: PositionInterval, observation: Observation) -> None:
        """Find the limits on the road that the car covers until a command sent now has been held for a step."""
        position.update(observation)
        step_s = observation.time_s - self._last.time_s
        span_s = self.notice_s + (step_s if step_s < math.inf else LATE_S)
        gain_mps = self.response_range[1] * max(self.most_waiting_mps2, 0.0) * span_s / 2
        ahead_m = span_s * min(observation.speed_mps + gain_mps, max(self._road.top_mps, observation.speed_mps))
        lowest, highest = self._slopes(position.least_m, position.most_m + ahead_m)
        soon_mps = observation.speed_mps + self._most_mps2 * (span_s + self._lag_s)
        self.limits_mps2 = self._limits_on_mps2(lowest, highest, soon_mps)
        self._widest_mps2 = self._limits_on_mps2(highest, lowest, 0.0)

    def _watch_for_a_cap(self, now: _Reading, rolling: bool) -> None:
        """Set `held_back`, and forget what was learned while the car ran into the cap."""
        asked_mps, got_mps = now.asked_mps - self._gained.asked_mps, now.speed_mps - self._gained.speed_mps
        if not rolling or now.asked_mps < self._last.asked_mps or got_mps > _HELD_RESPONSE * asked_mps:
            self._gained, self.held_back = now, False
        elif asked_mps >= 2 * _SPEED_ERROR_MPS:
            self._gained, self.held_back = now, True
            self._asked, self._got, self.response_range = self._trusted
            self.response = self._got / self._asked

    def _fit(self, now: _Reading) -> None:
        began = self._trial
        if now.time_s - began.time_s < _TRIAL_S:
            return
        asked_mps, self._trial = now.asked_mps - began.asked_mps, now
        if abs(asked_mps) > _INFORMATIVE_MPS:
            expected = (
                asked_mps < 0 or now.speed_mps - began.speed_mps > _AS_EXPECTED * self.response * asked_mps
            )
            self._asked = _FORGETTING * self._asked + asked_mps * asked_mps
            self._got = _FORGETTING * self._got + asked_mps * (now.speed_mps - began.speed_mps)
            self.response = self._got / self._asked
            if expected:
                self._trusted = self._asked, self._got, self.response_range

    def _narrow(self, now: _Reading) -> None:
        """Cut off the responses that the present rise or fall of speed rules out, as a fix does positions."""
        began, last = self._turn, self._last
        if (now.asked_mps - last.asked_mps) * (last.asked_mps - began.asked_mps) < 0:
            self._turn = began = last
        asked_mps = now.asked_mps - began.asked_mps
        error_mps = _SPEED_ERROR_MPS + _LAG_ERROR_S * abs(now.accel_mps2 - began.accel_mps2)
        if abs(asked_mps) < 2 * error_mps:
            return
        seen = (now.speed_mps - began.speed_mps) / asked_mps
        error = max(error_mps / abs(asked_mps), RESERVE * seen)
        least, most = self.response_range
        if seen - error > most or seen + error < least:  # The car has changed, or is weaker than any guess.
            self.response_range = min(seen - error, self.response), max(seen + error, self.response)
        elif seen - error > least or seen + error < most:
            self.response_range = max(least, seen - error), min(most, seen + error)

    def _follow(self, until_s: float) -> None:
        span_s, self._time_s = until_s - self._time_s, until_s
        if not 0 < span_s < math.inf:
            return
        lag_s = self._lag_s
        for from_mps2, to_mps2, ramp_s in ramps(self.acting_mps2, self._due_mps2, span_s, self._jerk_mps3):
            jerk_mps3 = (to_mps2 - from_mps2) / ramp_s
            _, gain_mps, settling_mps = lagged(
                0.0, lag_s * self.accel_mps2, from_mps2, jerk_mps3, lag_s, ramp_s
            )
            self._asked_mps, self.acting_mps2 = self._asked_mps + gain_mps, to_mps2
            self.accel_mps2 = (settling_mps - gain_mps) / lag_s if lag_s else to_mps2
            if self.accel_mps2 < self._hardest_mps2:
                self._hardest_mps2 = self.accel_mps2
