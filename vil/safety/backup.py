"""Bounds on where the car will be, if it is given a command and then follows a backup."""

import functools
import math
from typing import NamedTuple

from vil.core.agent import Mission, Observation
from vil.core.road import Road
from vil.kinematics import clipped
from vil.safety.actuator import LATE_S, LEAST_UNTRIED_RESPONSE, RESERVE, ActuatorModel
from vil.safety.motion import Extreme, Trajectory, ramps
from vil.safety.position import DRIFT, MOST_RESPONSE

MARGIN_M = 0.1
_HELD_BACK_RESPONSE = 1e-3  # No backup may count on a car that is held back to speed up.
_LEAST_RESPONSE = 0.05
_RECOVERY = 1.5  # A car that seems weak may yet deliver so many times more, up to all of a command.
_LONGEST_GOING_S = 120.0


class Known(NamedTuple):
    """The ends of the position interval, and the least and the most of a command that the car delivers."""

    least_m: float
    most_m: float
    weak: float
    strong: float


@functools.lru_cache(maxsize=4096)  # A car's range seldom changes.
def responses(response_range: tuple[float, float]) -> tuple[float, float]:
    """The least and the most of a command that the filter reckons with. It never counts on a strong car."""
    least, most = response_range
    recovered = clipped(_RECOVERY * most, LEAST_UNTRIED_RESPONSE, 1 + RESERVE)
    return clipped(least, _LEAST_RESPONSE, 1 - RESERVE), clipped(most, recovered, MOST_RESPONSE)


class Going(NamedTuple):
    """The part of a backup before it brakes. It accelerates in the first steps, and then holds its speed."""

    accel_mps2: float
    accelerating_steps: int
    steps: int

    @property
    def first_mps2(self) -> float:
        return self.accel_mps2 if self.accelerating_steps > 0 else 0.0

    def after_a_step(self) -> "Going":
        return Going(self.accel_mps2, self.accelerating_steps - 1, self.steps - 1)


class Outlook:
    """The car until a command sent now takes effect. The truth is between `rear` and `front`.

    Before the first fix, its positions count from where the car is.
    """

    def __init__(
        self,
        mission: Mission,
        road: Road,
        observation: Observation,
        known: Known,
        actuator: ActuatorModel,
        step_s: float,
    ) -> None:
        self._mission, self._road, self._observation, self._actuator = mission, road, observation, actuator
        self.step_s, self._known, self.located = step_s, known, not math.isnan(known.least_m)
        self.least_m, self.most_m = known[:2] if self.located else (0.0, 0.0)
        self.brake_mps2, self._accel_mps2 = actuator.limits_mps2
        self.level_brake_mps2, self.waiting_mps2 = mission.accel_min_mps2, actuator.most_waiting_mps2
        self.emergency_mps2 = self.level_brake_mps2 if mission.jerk_mps3 == math.inf else self.brake_mps2
        """To ask for more than the slope may allow costs nothing, unless the command then has to ramp back."""
        self.from_s = observation.time_s + mission.delay_s
        """The rules hold from this time on. Until then it is too late to choose where the car is."""
        fastest = Extreme(known.strong, known.weak, 1 + DRIFT, 0.0, mission.lag_s, mission.jerk_mps3)
        self.front = front = self._waiting(fastest, self.most_m + MARGIN_M)
        self.standing = max(observation.speed_mps, front.speed_mps, front.settling_mps, front.command_mps2) <= 0
        self._slack_m = road.top_mps * (step_s + actuator.notice_s)  # A command meets the slope a little later.
        self.flat_out_mps2 = self.up_to_mps2(self._limit_mps(front.position_m))
        """The most that the car may accelerate now. It never passes the limit."""

    @functools.cached_property
    def rear(self) -> Trajectory:
        mission, known = self._mission, self._known
        driving = _HELD_BACK_RESPONSE if self._actuator.held_back else known.weak
        held_mps = known.strong * mission.accel_min_mps2 * mission.lag_s
        slowest = Extreme(driving, known.strong, 1 - DRIFT, held_mps, mission.lag_s, mission.jerk_mps3)
        return self._waiting(slowest, self.least_m - MARGIN_M)

    @functools.cached_property
    def passed_m(self) -> float:
        """The car is surely beyond this by `from_s`."""
        return self.rear.at(self.from_s)[0]

    def has_passed(self, line_m: float) -> bool:
        """Whether the car is surely over a line by `from_s`. The rear is never ahead of the front."""
        return line_m < self.front.position_m and line_m < self.passed_m

    def up_to_mps2(self, top_mps: float) -> float:
        """The most that does not take the car past a speed, even if a short step ends late."""
        return _push_mps2(self.front, self._accel_mps2, top_mps, max(self.step_s, 2 * LATE_S))

    def going(self, front: Trajectory, accel_mps2: float, top_mps: float, steps: int) -> Going:
        """For so many steps, accelerating no harder and no longer than takes the front to a speed."""
        spare_mps = max(top_mps - front.released_mps, 0.0) / front.car.driving
        letting_go_s = max(-front.command_mps2, 0.0) / front.car.jerk_mps3
        accelerating_steps = min(math.ceil((letting_go_s + spare_mps / accel_mps2) / self.step_s), steps)
        push_mps2 = _push_mps2(front, accel_mps2, top_mps, accelerating_steps * self.step_s - letting_go_s)
        return Going(push_mps2, accelerating_steps, steps)

    def paces(self, line_m: float) -> list[tuple[float, float]]:
        """The accelerations and top speeds with which to make for a line: by the limit here, and that there."""
        to_m = line_m + self.most_m - self.least_m + self._slack_m
        accel_mps2 = self._actuator.limits_between_mps2(self._known.least_m, to_m)[1]
        tops_mps = dict.fromkeys((self._limit_mps(self.front.position_m), self._limit_mps(to_m)))
        return [(accel_mps2, top_mps) for top_mps in tops_mps]

    def brake_until_mps2(self, to_m: float) -> float:
        """The braking that the steepest descent from here to a position leaves."""
        return self._actuator.limits_between_mps2(self._known.least_m, to_m + self._slack_m)[0]

    def _waiting(self, car: Extreme, position_m: float) -> Trajectory:
        """From now, through the commands that still wait."""
        actuator, speed_mps = self._actuator, self._observation.speed_mps
        accel_mps2 = actuator.accel_mps2 * (car.driving if actuator.accel_mps2 > 0 else car.braking)
        state = position_m, speed_mps, speed_mps + car.lag_s * accel_mps2, actuator.acting_mps2
        trajectory = Trajectory(car, self._observation.time_s, *state)
        trajectory.follow(actuator.waiting())
        return trajectory

    def _limit_mps(self, to_m: float) -> float:
        """The speed up to which the car may accelerate, as far as a position."""
        span_m = (self.least_m, to_m) if self.located else (-math.inf, math.inf)
        return self._road.lowest_limit_mps(*span_m) - self._mission.speed_error_mps


class Backup:
    """A command for one step, then perhaps some steps of going on, then full braking."""

    def __init__(self, outlook: Outlook, command_mps2: float, going: Going | None = None) -> None:
        self.outlook, self.command_mps2 = outlook, command_mps2
        self.going = going if going is not None and going.steps > 0 else None
        self._stepped = outlook.front.then(command_mps2, outlook.step_s)
        gone = self._gone(self._stepped, self.going)
        self.peak_mps = max(self._stepped.released_mps, gone.released_mps)
        """The highest settling speed that the command, or the going on, leads to."""
        going_mps2 = 0.0 if self.going is None else self.going.first_mps2
        push_mps2 = max(outlook.waiting_mps2, self._stepped.command_mps2, going_mps2)
        brake_mps2 = outlook.brake_mps2
        self.front = _stopped(gone, push_mps2, brake_mps2)
        # A descent makes the stop longer, and the longer stop may reach a steeper descent.
        while (weakest_mps2 := outlook.brake_until_mps2(self.front.position_m)) > brake_mps2:
            brake_mps2, self.front = weakest_mps2, _stopped(gone, push_mps2, weakest_mps2)
        self.rest_m = self.front.position_m
        """The furthest that the car gets."""

    @functools.cached_property
    def rear(self) -> Trajectory:
        return self._gone(self._rear_stepped, self.going).then(self.outlook.level_brake_mps2, math.inf)

    def through(self, line_m: float, accel_mps2: float, top_mps: float) -> "Backup":
        """The same command, and then going on until the rear is sure to pass a line, if it ever is."""
        outlook, rear = self.outlook, self._rear_stepped
        going = outlook.going(self._stepped, accel_mps2, top_mps, round(_LONGEST_GOING_S / outlook.step_s))
        going_s = self._gone(rear, going).reaches_s(line_m) - rear.time_s
        steps = math.ceil(going_s / outlook.step_s) if going_s < math.inf else 0  # It brakes only at a step.
        return Backup(outlook, self.command_mps2, going._replace(steps=steps))

    @functools.cached_property
    def _rear_stepped(self) -> Trajectory:
        return self.outlook.rear.then(self.command_mps2, self.outlook.step_s)

    def _gone(self, stepped: Trajectory, going: Going | None) -> Trajectory:
        if going is None:
            return stepped
        step_s, accelerating_steps = self.outlook.step_s, clipped(going.accelerating_steps, 0, going.steps)
        accelerated = stepped.then(going.accel_mps2, step_s * accelerating_steps)
        return accelerated.then(0.0, step_s * (going.steps - accelerating_steps))


def _push_mps2(front: Trajectory, most_mps2: float, top_mps: float, span_s: float) -> float:
    """The hardest command that can be held for a time without taking the front past a speed, or else 0.

    A command a for a time t adds at most a·t, and (a − p)·p/jerk more if it ramps up from a push p.
    """
    spare_mps = (top_mps - front.released_mps) / front.car.driving
    if spare_mps <= 0 or span_s <= 0:
        return 0.0
    pushing_mps2 = max(front.command_mps2, 0.0)
    ramp_s = pushing_mps2 / front.car.jerk_mps3
    return min(most_mps2, spare_mps / span_s, (spare_mps + pushing_mps2 * ramp_s) / (span_s + ramp_s))


def _stopped(front: Trajectory, push_mps2: float, brake_mps2: float) -> Trajectory:
    """A car that obeys late goes on for longer, and gains more from a push. So its stop lies further on."""
    late, speed_mps = front.copy(), max(front.speed_mps, front.released_mps)
    late.position_m += LATE_S * speed_mps * (1 - push_mps2 / brake_mps2)  # The car's one response cancels out.
    late.command_mps2 = max(front.command_mps2, brake_mps2)  # The slope allows no more.
    late.follow(ramps(late.command_mps2, brake_mps2, math.inf, late.car.jerk_mps3))
    return late
