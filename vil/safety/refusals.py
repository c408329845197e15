"""What the filter cannot prove safe, and so refuses before anything moves unless the user accepts the risk."""

import dataclasses
import math

import numpy as np

from vil.core.agent import Mission, Observation, StopLine
from vil.errors import InputError
from vil.kinematics import GRAVITY_MPS2, clipped, flat_out
from vil.safety.actuator import LATE_S, LEAST_LIMIT_MPS2, ActuatorModel
from vil.safety.backup import MARGIN_M, Backup, Known, Outlook, responses
from vil.safety.barriers import LeadRule, LimitRule
from vil.safety.choice import ROUNDING_M, Choice
from vil.safety.lights import MARGIN_S, RedLightRule, Relaxation
from vil.safety.motion import Extreme, Trajectory
from vil.safety.position import PositionInterval

_STEADY_MPS2 = 1e-3  # As the hardest braking of the car ahead, it stands for one that holds its speed.
_SLOWEST_CROSSING_MPS = 0.3  # A light that cannot be crossed even so slowly cannot be crossed.
_USUAL_YELLOW_S = 3.0
_SEEN_FROM_M = 1.0  # Beyond the position interval, for a car that waits at the line.


def _refuse(mission: Mission, problem: str, remedy: str) -> None:
    if not mission.accept_risk:
        raise InputError(
            f"The safety filter cannot prove this drive safe: {problem}. {remedy}, or accept the risk with "
            "--set safety.accept_risk=true."
        )


def check_slopes(mission: Mission) -> None:
    """The car must be able to stop on every descent, and to get over a line on every climb."""
    lowest, highest = mission.road.slope_range(0.0, mission.length_m)
    if -mission.accel_min_mps2 + GRAVITY_MPS2 * lowest < LEAST_LIMIT_MPS2:
        _refuse(mission, f"the brakes cannot hold the car on a descent of {-lowest:.0%}", "Make it gentler")
    if mission.stop_lines and mission.accel_max_mps2 - GRAVITY_MPS2 * highest < LEAST_LIMIT_MPS2:
        _refuse(mission, f"the car may stall over a line on a climb of {highest:.0%}", "Make it gentler")


def assumed_warnings_s(mission: Mission, actuator: ActuatorModel, step_s: float) -> dict[float, float]:
    """Refuse a light that gives too little warning of its red. Returns those whose risk is accepted.

    The yellow is enough if a car that crawls over the line can be at rest before the red. If it is not, some
    green must be told to last until a car that waited at the line is over it.
    """
    assumed_s, reach_m = {}, 2 * mission.gps_bound_m + _SEEN_FROM_M
    latency_s = mission.feed_latency_s if mission.sight_m < reach_m else 0.0
    for line in mission.stop_lines:
        if line.tells == "plan":
            continue
        brake_mps2 = actuator.limits_between_mps2(line.at_m - reach_m, line.at_m + reach_m)[0]
        needed_s = latency_s + step_s + _halting_s(mission, responses(actuator.response_range)[0], brake_mps2)
        if line.yellow_s >= needed_s:
            continue
        assumed_s[line.at_m] = needed_s + _USUAL_YELLOW_S
        if line.yellow_s + _promised_green_s(line) < needed_s + _crossing_s(mission, actuator, line.at_m):
            told = "no plan" if line.tells == "colour" else "no plan and no green long enough to cross in"
            _refuse(
                mission,
                f"the light at {line.at_m:g} m tells {told}, and its yellow of {line.yellow_s:g} s is less "
                f"than the {needed_s:.1f} s in which this car hears of it and stops from a crawl",
                "Lengthen the yellow, let the feed tell more",
            )
    return assumed_s if mission.accept_risk else {}


class FlyingStart:
    """The rules as they stand at the first observation. Here they also judge the time before a command acts."""

    def __init__(self, mission: Mission, first: Observation, step_s: float) -> None:
        # A scenario may start the car over the limit, and the filter then slows it.
        mission = dataclasses.replace(mission, speed_limit_mps=max(mission.speed_limit_mps, first.speed_mps))
        self._mission, self._first, self._step_s = mission, first, step_s
        self._position = PositionInterval(mission)
        self._actuator = ActuatorModel(mission, self._position)
        self._lights = RedLightRule(mission, assumed_warnings_s(mission, self._actuator, step_s))
        self._limits, self._lead = LimitRule(mission.road), LeadRule(mission)
        for estimate in (self._position, self._actuator, self._lights, self._lead):
            estimate.update(first)

    def has_safe_command(self) -> bool:
        position, untried = self._position, responses(self._actuator.response_range)
        outlook = self._outlook(Known(position.least_m, position.most_m, *untried))
        barriers = (self._lead, self._limits) if self._mission.has_traffic else (self._limits,)
        return outlook.located and Choice(outlook, self._lights, barriers).has_safe_command()

    def fault_of_braking(self) -> str | None:
        """What full braking fails to do, for a car that is at 0 m and has the brakes that it is said to."""
        at_m = clipped(0.0, self._position.least_m, self._position.most_m)
        outlook = self._outlook(Known(at_m, at_m, 1.0, 1.0))
        braking = Backup(outlook, outlook.brake_mps2)
        misses_m = {
            "stop behind the car ahead": self._lead.miss_m(braking) if self._mission.has_traffic else 0.0,
            "slow for a lower limit": self._limits.miss_m(braking),
            "stop for a light, or be sure to clear it": self._lights.miss_m(braking, Relaxation.MEMORY),
        }
        faults = (
            f"needs {braking.rest_m:.0f} m to stop, and cannot {rule}"
            for rule in misses_m
            if misses_m[rule] > ROUNDING_M
        )
        return next(faults, None)

    def _outlook(self, known: Known) -> Outlook:
        outlook = Outlook(self._mission, self._mission.road, self._first, known, self._actuator, self._step_s)
        outlook.from_s = self._first.time_s
        return outlook


def must_brake_at_start(mission: Mission, first: Observation, step_s: float) -> bool:
    """Refuse a flying start from which no command is safe, unless full braking will do. Says if it must.

    Untried brakes count as half as strong, so a fair start may have no safe command yet. One that is too
    close only if the car ahead brakes is treated as a cut-in is.
    """
    steady = dataclasses.replace(mission, brake_max_mps2=_STEADY_MPS2, sensor_range_m=math.inf, gap_error_m=0.0)
    start = FlyingStart(steady, first, step_s)
    if start.has_safe_command():
        return False
    if (fault := start.fault_of_braking()) is not None:
        refuse_start(mission, first, fault)
    return fault is None


def refuse_start(mission: Mission, first: Observation, fault: str) -> None:
    _refuse(mission, f"the car starts at {first.speed_mps:.3g} m/s, {fault}", "Lower start.speed_mps")


def _halting_s(mission: Mission, response: float, command_mps2: float) -> float:
    """From a command to brake until a crawling car is surely at rest, with the rule's margins."""
    car = Extreme(response, response, 1.0, 0.0, mission.lag_s, mission.jerk_mps3)
    crawling = Trajectory(car, 0.0, 0.0, _SLOWEST_CROSSING_MPS, _SLOWEST_CROSSING_MPS, 0.0)
    last = crawling.then(command_mps2, math.inf).pieces[-1]
    return mission.delay_s + last.time_s + last.span_s + LATE_S + MARGIN_S


def _crossing_s(mission: Mission, actuator: ActuatorModel, line_m: float) -> float:
    """From rest with the front at a line, until the rear is past it."""
    width_m = 2 * (mission.gps_bound_m + MARGIN_M)
    accel_mps2 = actuator.limits_between_mps2(line_m - width_m, line_m + width_m)[1]
    return flat_out(width_m, 0.0, mission.road.limit_mps(line_m), accel_mps2)[0]


def _promised_green_s(line: StopLine) -> float:
    """The longest that a green has been told to last yet. A light with no past may tell anything."""
    if line.tells == "colour":
        return 0.0
    told_s = (line.history.min_end_s - line.history.time_s)[line.history.phase == "green"]
    return float(np.nanmax(told_s, initial=0.0)) if len(told_s) > 1 else math.inf
