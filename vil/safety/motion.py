"""Bounds on where the car will be, if it is given a command and then follows a backup.

With a lag τ, the point y = s + τv is a double integrator driven by the delayed command, and the car is at y
a time τ later, to within aτ²/2. So everything here follows y, and its clock is ahead by the delay and the lag.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vil.agent.interface import Mission, Observation
from vil.physics import clipped
from vil.road import Road
from vil.safety.actuator import LATE_S, RESERVE, ActuatorModel
from vil.safety.position import DRIFT, MOST_RESPONSE, PositionInterval

MARGIN_M = 0.1
_HELD_BACK_RESPONSE = 1e-3  # No backup may count on a car that is held back to speed up.
_LEAST_RESPONSE = 0.05
_LIKELY_SHARE = 0.85  # Of the response that the car seems to have. Brakes that were tried are surely better.


class Bound(NamedTuple):
    """One end of the position interval, moving as fast, or as slowly, as the car might."""

    position_m: float
    speed_mps: float
    driving: float
    """The share that it gets of a command to accelerate."""
    braking: float
    stretch: float
    """For the odometer's error."""
    least_mps: float
    """Below zero, the speed is a debt: brakes that have yet to let go."""

    def after(self, command_mps2: float, span_s: float, top_mps: float = math.inf) -> "Bound":
        """After a command that is held for a time, or until the speed is `top_mps`."""
        position_m, speed, driving, braking, stretch, least_mps = self
        accel = command_mps2 * (driving if command_mps2 > 0 else braking)
        end = speed + accel * span_s
        if accel > 0 and end > top_mps:
            end = max(top_mps, speed)
            changing_s = (end - speed) / accel
            position_m += stretch * end * (span_s - changing_s)
            span_s = changing_s
        if speed >= 0 and end >= 0:
            position_m += stretch * (speed + end) / 2 * span_s
        elif speed > 0 or end > 0:
            position_m += stretch * max(speed, end) ** 2 / (2 * abs(accel))
        return Bound(position_m, max(end, least_mps), driving, braking, stretch, least_mps)

    def rest_m(self, brake_mps2: float) -> float:
        """Where a command to brake stops it, if it is not in debt."""
        return self.position_m + self.stretch * self.speed_mps**2 / (-2 * (brake_mps2 * self.braking))

    def reaches_s(self, line_m: float, command_mps2: float, top_mps: float) -> float:
        """How long it takes to a line, accelerating until `top_mps`."""
        gap_m = (line_m - self.position_m) / self.stretch
        if gap_m <= 0:
            return 0.0
        accel, rolling = command_mps2 * self.driving, max(self.speed_mps, 0.0)
        end = max(min(math.sqrt(rolling**2 + 2 * accel * gap_m), top_mps), rolling)
        return (end - self.speed_mps) / accel + (gap_m - (end**2 - rolling**2) / (2 * accel)) / end


class Piece(NamedTuple):
    """A part of the front's way, with one acceleration."""

    time_s: float
    start: Bound
    accel_mps2: float
    span_s: float

    def speed_mps(self, after_s: float) -> float:
        return self.start.speed_mps + self.accel_mps2 * after_s

    def position_m(self, after_s: float) -> float:
        start = self.start
        return start.position_m + start.stretch * (start.speed_mps + self.accel_mps2 * after_s / 2) * after_s


def pieces(front: Bound, time_s: float, legs: Iterable[tuple[float, float, float]]) -> Iterator[Piece]:
    """The front's way through some legs, each as `Bound.after` takes it. An endless one ends at rest."""
    for command_mps2, span_s, top_mps in legs:
        speed_mps, changing_s = front.speed_mps, 0.0
        if command_mps2:
            accel_mps2 = command_mps2 * (front.driving if command_mps2 > 0 else front.braking)
            end_mps = max(top_mps, speed_mps) if command_mps2 > 0 else 0.0
            changing_s = min((end_mps - speed_mps) / accel_mps2, span_s)
            yield Piece(time_s, front, accel_mps2, changing_s)
            front = front.after(command_mps2, changing_s)
        if changing_s < span_s < math.inf:
            yield Piece(time_s + changing_s, front, 0.0, span_s - changing_s)
            front = front.after(0.0, span_s - changing_s)
        time_s += span_s


class Going(NamedTuple):
    """The part of a backup before it brakes: it accelerates up to a speed, and holds that."""

    accel_mps2: float
    top_mps: float
    steps: int


class Outlook:
    """The car as it will be when a command sent now takes effect. The truth is between `rear` and `front`.

    Before the first fix, its positions count from where the car is.
    """

    def __init__(
        self,
        mission: Mission,
        road: Road,
        observation: Observation,
        position: PositionInterval,
        actuator: ActuatorModel,
        step_s: float,
    ) -> None:
        self.step_s, self._road, self._actuator = step_s, road, actuator
        self.brake_mps2, self._accel_mps2 = actuator.limits_mps2
        self.level_brake_mps2 = mission.accel_min_mps2
        self.lag_s = lag_s = mission.lag_s
        self.speed_mps = speed = observation.speed_mps
        self._least_m, self.located = position.least_m, not math.isnan(position.least_m)
        least_m, self.most_m = (position.least_m, position.most_m) if self.located else (0.0, 0.0)
        self._width_m = self.most_m - least_m
        weak, strong = responses(actuator)
        most_mps2, least_mps2 = mission.accel_max_mps2, mission.accel_min_mps2
        ahead_m = self.most_m + (1 + DRIFT) * lag_s * speed + MARGIN_M + strong * most_mps2 * lag_s**2 / 2
        behind_m = least_m + (1 - DRIFT) * lag_s * speed - MARGIN_M + strong * least_mps2 * lag_s**2 / 2
        behind_m -= most_mps2 * step_s**2 / 8  # The step that reaches the limit accelerates less.
        driving = _HELD_BACK_RESPONSE if actuator.held_back else weak
        slower, faster = sorted(speed + lag_s * actuator.accel_mps2 * share for share in (driving, strong))
        self._front_now = front = Bound(ahead_m, max(faster, 0.0), strong, weak, 1 + DRIFT, 0.0)
        rear = Bound(behind_m, slower, driving, strong, 1 - DRIFT, strong * least_mps2 * lag_s)
        self._pending = actuator.pending()
        self.peak_mps = max(speed, front.speed_mps)
        """The highest speed, of the car or of y, until the command acts."""
        for command_mps2, span_s in self._pending:
            front, rear = front.after(command_mps2, span_s), rear.after(command_mps2, span_s)
            self.peak_mps = max(self.peak_mps, front.speed_mps)
        self.front, self.rear = front, rear
        self.standing = speed <= 0 and front.speed_mps == 0
        self.time_s = observation.time_s + mission.delay_s + lag_s
        self.moves_s = self.time_s - (lag_s if front.speed_mps == 0 else 0.0)
        """Until then it is too late to choose where the car is. One at rest stirs before the lag is over."""
        self._slack_m = road.top_mps * (step_s + mission.delay_s)  # A command meets the slope a little later.
        self.flat_out_mps2 = self.first_mps2(Going(self._accel_mps2, self._limit_mps(front.position_m), 1))
        """The most that a backup accelerates now. It never passes the limit."""

    def first_mps2(self, going: Going) -> float:
        """The command with which a backup begins, if it goes on from now."""
        spare_mps = max(going.top_mps - self.front.speed_mps, 0.0)
        return min(going.accel_mps2, self._accel_mps2, spare_mps / (self.step_s * self.front.driving))

    def paces(self, line_m: float) -> list[tuple[float, float]]:
        """The accelerations and top speeds with which to make for a line: by the limit here, and that there."""
        to_m = line_m + self._width_m + self._slack_m
        accel_mps2 = self._actuator.limits_between_mps2(self._least_m, to_m)[1]
        tops_mps = dict.fromkeys((self._limit_mps(self.front.position_m), self._limit_mps(to_m)))
        return [(accel_mps2, top_mps) for top_mps in tops_mps]

    def likely_rest_m(self, rest_m: float) -> float:
        """Where a stop would end with the brakes as they seem to be, and not as weak as they may be."""
        share = self.front.braking / max(_LIKELY_SHARE * min(self._actuator.response, 1.0), self.front.braking)
        return self.front.position_m + share * (rest_m - self.front.position_m)

    def brake_until_mps2(self, to_m: float) -> float:
        """The braking that the steepest descent from here to a position leaves."""
        if not self._road.elevation:
            return self.level_brake_mps2
        return self._actuator.limits_between_mps2(self._least_m, to_m + self._slack_m)[0]

    def waiting(self) -> Iterator[Piece]:
        """The front's way through the commands that still wait."""
        legs = ((command_mps2, span_s, math.inf) for command_mps2, span_s in self._pending)
        return pieces(self._front_now, self.time_s - sum(span_s for _, span_s in self._pending), legs)

    def _limit_mps(self, to_m: float) -> float:
        if not self._road.limits:
            return self._road.top_mps
        return self._road.lowest_limit_mps(*((self._least_m, to_m) if self.located else (-math.inf, math.inf)))


class Backup:
    """A command for one step, then perhaps some steps of going on, then full braking."""

    def __init__(self, outlook: Outlook, command_mps2: float, going: Going | None = None) -> None:
        self.outlook, self.command_mps2 = outlook, command_mps2
        self.going = going if going is not None and going.steps > 0 else None
        self._front = outlook.front.after(command_mps2, outlook.step_s)
        braking = self._front
        if (going := self.going) is not None:
            braking = braking.after(going.accel_mps2, outlook.step_s * going.steps, going.top_mps)
        braking = braking.after(0.0, LATE_S)
        self.peak_mps = braking.speed_mps
        """The highest speed of y after the command."""
        self.brake_mps2 = outlook.brake_mps2
        """The least braking that it is sure of."""
        self.rest_m = braking.rest_m(self.brake_mps2)
        """The furthest that the car gets."""
        # A descent makes the stop longer, and the longer stop may reach a steeper descent.
        while (weakest_mps2 := outlook.brake_until_mps2(self.rest_m)) > self.brake_mps2:
            self.brake_mps2, self.rest_m = weakest_mps2, braking.rest_m(weakest_mps2)

    @functools.cached_property
    def _rear(self) -> Bound:
        return self.outlook.rear.after(self.command_mps2, self.outlook.step_s)

    def through(self, line_m: float, accel_mps2: float, top_mps: float) -> "Backup":
        """The same command, and then going on until the rear is sure to pass a line."""
        going_s = self._rear.reaches_s(line_m, accel_mps2, top_mps)
        steps = math.ceil(going_s / self.outlook.step_s)  # It can begin to brake only at a step.
        return Backup(self.outlook, self.command_mps2, Going(accel_mps2, top_mps, steps))

    def most_m(self, time_s: float) -> float:
        return self._position_m(self.outlook.front, self._front, time_s, LATE_S, self.brake_mps2)

    def least_m(self, time_s: float) -> float:
        return self._position_m(self.outlook.rear, self._rear, time_s, 0.0, self.outlook.level_brake_mps2)

    def moves_after_m(self, time_s: float) -> float:
        """How far the car may still move after a time."""
        outlook = self.outlook
        left_m = self.rest_m - self.most_m(time_s)
        # The car itself comes to rest within the lag of y only if the brakes are fully on by then.
        braked = self.command_mps2 <= outlook.brake_mps2 or time_s >= outlook.time_s + outlook.step_s
        return left_m if braked or outlook.standing else left_m + MARGIN_M

    def way(self) -> Iterator[Piece]:
        """The front's way from the command on, until it is at rest."""
        outlook, going = self.outlook, self.going
        legs = [(self.command_mps2, outlook.step_s, math.inf)]
        if going is not None:
            legs.append((going.accel_mps2, going.steps * outlook.step_s, going.top_mps))
        legs += [(0.0, LATE_S, math.inf), (self.brake_mps2, math.inf, math.inf)]
        return pieces(outlook.front, outlook.time_s, legs)

    def _position_m(self, now: Bound, bound: Bound, time_s: float, late_s: float, brake_mps2: float) -> float:
        """Where an end will be that is at `now`, and at `bound` after the command."""
        step_s = self.outlook.step_s
        left_s = time_s - self.outlook.time_s
        if left_s <= step_s:
            return now.after(self.command_mps2, max(left_s, 0.0)).position_m
        left_s -= step_s
        if (going := self.going) is not None:
            going_s = step_s * going.steps
            bound = bound.after(going.accel_mps2, min(left_s, going_s), going.top_mps)
            left_s -= going_s
        if left_s > 0:
            bound = bound.after(0.0, min(left_s, late_s)).after(brake_mps2, max(left_s - late_s, 0.0))
        return bound.position_m


def responses(actuator: ActuatorModel) -> tuple[float, float]:
    """The least and the most of a command that the filter reckons with. It never counts on a strong car."""
    least, most = actuator.response_range
    return clipped(least, _LEAST_RESPONSE, 1 - RESERVE), clipped(most, 1 + RESERVE, MOST_RESPONSE)
