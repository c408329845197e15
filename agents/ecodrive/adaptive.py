"""Adaptive cruise control, for a controller that has no plan for it: heed the signs, and keep a distance.

The safety filter would see to both, but at the last moment and so with full braking.
"""

import math

from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from vil import Lead, Mission, Road
from vil.kinematics import speed_after_mps, speed_to_stop_within_mps, stopping_distance_m

_FOR_A_SIGN_MPS2 = 1.0
_FOR_A_CAR_MPS2 = 1.5
_SETTLING_LAGS = 3.0  # The car's speed takes so long to follow the command.
STANDING_GAP_M = 2.5
NOT_WORTH_MOVING_M = 1.5
_SPARE_S = 0.3
FIRM_SHARE = 0.9
"""Of the car's limits. The safety filter has the rest in hand."""


def is_plain(mission: Mission) -> bool:
    """Whether the road is level and empty, and has one limit."""
    return not (mission.has_traffic or mission.limits or mission.elevation)


def signed_mps(road: Road, least_m: float, most_m: float, lag_s: float) -> float:
    """The highest speed between two positions that keeps each limit, and slows gently for the next."""
    speed_mps = road.top_mps
    for from_m, to_m, limit_mps in road.limits:
        if least_m < to_m:
            before_m = max(from_m - most_m - _SETTLING_LAGS * lag_s * limit_mps, 0.0)
            speed_mps = min(speed_mps, speed_after_mps(limit_mps, _FOR_A_SIGN_MPS2, before_m))
    return speed_mps


class Adaptive:
    """The most acceleration for the next second, by the limits and by the car ahead."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._road = mission, mission.road
        self._late_s = mission.delay_s + mission.lag_s

    def for_limits_mps2(self, belief: Belief) -> float:
        if not self._road.limits:
            return math.inf
        speed_mps = belief.speed_mps
        least_m, most_m = belief.least_m - speed_mps * self._late_s, belief.most_m + speed_mps
        return signed_mps(self._road, least_m, most_m, self._mission.lag_s) - speed_mps

    def for_lead_mps2(self, belief: Belief, lead: Lead | None, gentle_mps2: float = _FOR_A_CAR_MPS2) -> float:
        """Gipps's rule, twice: for both cars braking gently, and for both braking as hard as they may."""
        mission, speed_mps = self._mission, belief.speed_mps
        if not mission.has_traffic:
            return math.inf
        gap_m, lead_mps = (mission.sensor_range_m, 0.0) if lead is None else (lead.gap_m, lead.speed_mps)
        room_m = gap_m - STANDING_GAP_M - speed_mps * self._late_s
        if max(speed_mps, lead_mps) < STANDING_MPS and room_m < NOT_WORTH_MOVING_M:
            return -speed_mps  # Each reading moves the gap about, which is no reason to creep.
        firm_mps2 = FIRM_SHARE * belief.limits.brake_mps2
        gentle_mps2 = min(gentle_mps2, firm_mps2)
        lead_stops_m = stopping_distance_m(lead_mps, mission.brake_max_mps2)
        then_mps = speed_to_stop_within_mps(room_m + lead_stops_m, firm_mps2, _SPARE_S)
        if lead is None:  # A fast car that has just drawn out of range leaves the time to slow gently.
            return max(then_mps - speed_mps, -gentle_mps2)
        usual_m = room_m - speed_mps / 2 + stopping_distance_m(lead_mps, gentle_mps2)
        return min(then_mps, speed_to_stop_within_mps(usual_m, gentle_mps2, 0.5)) - speed_mps
