"""What the filter cannot prove safe, and so refuses before anything moves unless the user accepts the risk."""

import dataclasses
import math

import numpy as np

from vil.agent.interface import Mission, Observation, StopLine
from vil.errors import InputError
from vil.physics import GRAVITY_MPS2
from vil.safety.actuator import LATE_S, LEAST_LIMIT_MPS2, LEAST_UNTRIED_RESPONSE, ActuatorModel
from vil.safety.backup import Backup, Known, Outlook, responses
from vil.safety.barriers import LeadRule, LimitRule
from vil.safety.choice import Choice
from vil.safety.lights import MARGIN_S, RedLightRule, Relaxation
from vil.safety.motion import Extreme, Trajectory
from vil.safety.position import PositionInterval

_STEADY_MPS2 = 1e-3
_CRAWL_MPS = 0.3  # A light that cannot be crossed even so slowly cannot be crossed.
_USUAL_YELLOW_S = 3.0
_SEEN_FROM_M = 1.0  # Beyond the position interval, for a car that waits at the line.


def refuse(mission: Mission, problem: str, remedy: str) -> None:
    if not mission.accept_risk:
        raise InputError(
            f"The safety filter cannot prove this drive safe: {problem}. {remedy}, or accept the risk with "
            "--set safety.accept_risk=true."
        )


def check_slopes(mission: Mission) -> None:
    """The car must be able to stop on every descent, and to get over a line on every climb."""
    lowest, highest = mission.road.slope_range(0.0, mission.length_m)
    if -mission.accel_min_mps2 + GRAVITY_MPS2 * lowest < LEAST_LIMIT_MPS2:
        refuse(mission, f"the brakes cannot hold the car on a descent of {-lowest:.0%}", "Make it gentler")
    if mission.stop_lines and mission.accel_max_mps2 - GRAVITY_MPS2 * highest < LEAST_LIMIT_MPS2:
        refuse(mission, f"the car may stall over a line on a climb of {highest:.0%}", "Make it gentler")


def assumed_warnings_s(mission: Mission, actuator: ActuatorModel, step_s: float) -> dict[float, float]:
    """Refuse a light that gives too little warning of its red. Returns those whose risk is accepted.

    A warning is enough if a car that crawls over the line can be at rest before the red.
    """
    assumed_s, reach_m = {}, 2 * mission.gps_bound_m + _SEEN_FROM_M
    latency_s = mission.feed_latency_s if mission.sight_m < reach_m else 0.0
    for line in mission.stop_lines:
        if line.tells == "plan":
            continue
        brake_mps2 = actuator.limits_between_mps2(line.at_m - reach_m, line.at_m + reach_m)[0]
        needed_s = latency_s + step_s + _halting_s(mission, responses(actuator)[0], brake_mps2)
        if line.yellow_s + _promised_green_s(line) < needed_s:
            told = "no plan" if line.tells == "colour" else "no plan and no green's end in time"
            refuse(
                mission,
                f"the light at {line.at_m:g} m tells {told}, and its yellow of {line.yellow_s:g} s is less "
                f"than the {needed_s:.1f} s in which this car hears of it and stops from a crawl",
                "Lengthen the yellow, let the feed tell more",
            )
        if mission.accept_risk and line.yellow_s < needed_s:
            assumed_s[line.at_m] = needed_s + _USUAL_YELLOW_S
    return assumed_s


def with_a_known_lead(mission: Mission, braking_mps2: float = 0.0) -> Mission:
    """For judging a start. One that is too close only for the worst case is treated as a cut-in is."""
    braking_mps2 = max(braking_mps2, _STEADY_MPS2)
    return dataclasses.replace(mission, brake_max_mps2=braking_mps2, sensor_range_m=math.inf, gap_error_m=0.0)


def must_brake_at_start(mission: Mission, first: Observation, step_s: float, response: float = 1.0) -> bool:
    """Refuse a flying start from which neither a command is safe, nor full braking keeps the rules.

    Untried brakes count as half as strong, so a fair start may have no safe command yet. Full braking is then
    judged for the car as it is: at 0 m, with this response. Returns whether it comes to that.
    """
    if first.speed_mps <= 0:
        return False
    mission = dataclasses.replace(mission, speed_limit_mps=max(mission.speed_limit_mps, first.speed_mps))
    start = f"it starts at {first.speed_mps:.3g} m/s"
    if response < LEAST_UNTRIED_RESPONSE and (first.lights or mission.has_traffic or mission.limits):
        weak = f"{start} with vehicle.response = {response:g}, and untried brakes must give half a command"
        refuse(mission, weak, "Start from rest")
    position = PositionInterval(mission)
    actuator, limits, lead = ActuatorModel(mission, position), LimitRule(mission.road), LeadRule(mission)
    lights = RedLightRule(mission, assumed_warnings_s(mission, actuator, step_s))
    for estimate in (position, actuator, lights, lead):
        estimate.update(first)

    def from_the_start(known: Known) -> Outlook:
        outlook = Outlook(mission, mission.road, first, known, actuator, step_s)
        outlook.from_s = first.time_s
        return outlook

    barriers = (lead, limits) if mission.has_traffic else (limits,)
    outlook = from_the_start(Known(position.least_m, position.most_m, *responses(actuator)))
    if outlook.located and Choice(outlook, lights, barriers).has_safe_command():
        return False
    outlook = from_the_start(Known(0.0, 0.0, response, response))
    braking = Backup(outlook, outlook.brake_mps2)
    misses_m = {
        "stop behind the car ahead": lead.miss_m(braking) if mission.has_traffic else 0.0,
        "slow for a lower limit": limits.miss_m(braking),
        "stop for a light, or be sure to clear it": lights.miss_m(braking, Relaxation.MEMORY),
    }
    if broken := [rule for rule, miss_m in misses_m.items() if miss_m > 1e-9]:
        too_fast = f"{start}, needs {braking.rest_m:.0f} m to stop, and cannot {broken[0]}"
        refuse(mission, too_fast, "Lower start.speed_mps")
    return not broken


def _halting_s(mission: Mission, response: float, command_mps2: float) -> float:
    """From a command to brake until a crawling car is surely at rest, with the rule's margins."""
    car = Extreme(response, response, 1.0, 0.0, mission.lag_s, mission.jerk_mps3)
    last = Trajectory(car, 0.0, 0.0, _CRAWL_MPS, _CRAWL_MPS, 0.0).then(command_mps2, math.inf).pieces[-1]
    return mission.delay_s + last.time_s + last.span_s + LATE_S + MARGIN_S


def _promised_green_s(line: StopLine) -> float:
    """The longest that a green has been told to last yet. A light with no past may tell anything."""
    if line.tells == "colour":
        return 0.0
    told_s = (line.history.min_end_s - line.history.time_s)[line.history.phase == "green"]
    return float(np.nanmax(told_s, initial=0.0)) if len(told_s) > 1 else math.inf
