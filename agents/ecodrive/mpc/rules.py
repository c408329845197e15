"""The least and the most speed that the car may have a second from now.

These are the safety filter's rules with room to spare, so that the filter seldom has to act, and the manners of
a car that neither creeps nor keeps a queue waiting.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ecodrive.adaptive import FIRM_SHARE, NOT_WORTH_MOVING_M, STANDING_GAP_M, Adaptive
from ecodrive.belief.lead import LeadBelief, has_junctions
from ecodrive.belief.lines import Line, PlannedLight, UnsureLight
from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.mpc.moves import Car
from ecodrive.mpc.prices import is_sure
from ecodrive.mpc.sweep import EASING_S
from ecodrive.planning.terrain import Terrain
from ecodrive.tuning import Tuning
from vil import Lead, Mission
from vil.kinematics import (
    even_accel_mps2,
    flat_out,
    speed_after_mps,
    speed_to_stop_within_mps,
    stopping_distance_m,
)

_WATCHED = 4  # The lines ahead that may bound the next second.
_QUEUE_M = 30.0  # On an empty road, a car that stands this near a red stays there.
_NEAR_M = 5.0  # In traffic, or if there is a green to cross first, only this near.
_LONGEST_QUEUE_M = 150.0
_KEEPS_ON_S = 5.0  # A car ahead that moves is taken to for this long.
_PULLING_AWAY_MPS2, _HEADWAY_S, _CLOSING_S = 0.4, 1.5, 3.0
_STARTING_MPS2, _ROLLING_UP_MPS2 = 0.6, 0.8
_SPARE_S = 0.2  # Kept clear of the end of a green or a yellow.
_AT_THE_LINE_M = 3.0
_NO_WARNING_S = 0.5
_UNSEEN_S = 1.5  # A yellow may end this much later than is known here, between steps. The filter knows when.
_STEADY_STOP = 1.15  # A stop that has begun may be this much harder than an even one.


class Rules:
    def __init__(self, mission: Mission, tuning: Tuning, ahead: LeadBelief) -> None:
        self._tuning, self._ahead, self._sure = tuning, ahead, is_sure(mission)
        self._adaptive, self._terrain = Adaptive(mission), Terrain(mission)
        heard_m = max(mission.feed_range_m, mission.sight_m)
        self._queue_m = min(_NEAR_M if mission.has_traffic else _QUEUE_M, heard_m / 2)
        self._has_followers = mission.has_traffic and has_junctions(mission)
        self._launching, self._queued_at_m = False, -math.inf

    def speeds_mps(
        self, belief: Belief, lines: Sequence[Line], lead: Lead | None, car: Car
    ) -> tuple[float, float]:
        """Where they conflict, to stop comes first."""
        speed, (top, accel, _), tuning = belief.speed_mps, belief.limits, self._tuning
        gentle_mps2 = tuning.give_way_mps2 if self._ahead.is_line else tuning.following_mps2
        if lead is not None and (seen := self._ahead.seen) is not None and lead.speed_mps > speed:
            lead = Lead(lead.gap_m + lead.speed_mps - speed, seen.speed_mps)  # It is drawing away.
        most_mps2 = min(accel, top - speed, self._adaptive.for_lead_mps2(belief, lead, gentle_mps2))
        least_mps, most_mps = 0.0, speed + self._terrain.lawful_mps2(belief, most_mps2)
        may_cross = True
        for light in lines[:_WATCHED]:
            if isinstance(light, UnsureLight):
                crossing_mps = _crossing_mps(light, belief, car) if may_cross else None
                light.committed = may_cross = crossing_mps is not None
                if crossing_mps is None:
                    most_mps = min(most_mps, _stopping_mps(light, belief, car))
                else:
                    least_mps = max(least_mps, crossing_mps)

        launch_mps = self._launch_mps(belief, lines)
        if speed < 3 * car.rolling_mps or launch_mps:
            room_m, stays_m = self._room_m(belief, lines)
            if speed < STANDING_MPS and room_m < stays_m:
                return 0.0, 0.0
            if not self._sure:  # A car that would creep rolls up to the line or the queue, and stands there.
                rolling_mps = speed_to_stop_within_mps(min(room_m, 1e3) - speed / 2, _ROLLING_UP_MPS2, 0.5)
                brisk_mps = min(launch_mps, speed + tuning.launch_mps2)
                going_mps = min(
                    max(min(car.rolling_mps, speed + _STARTING_MPS2), brisk_mps), self._closing_mps()
                )
                least_mps = max(least_mps, min(going_mps, rolling_mps))
        return least_mps, max(most_mps, 0.0)

    def _launch_mps(self, belief: Belief, lines: Sequence[Line]) -> float:
        """From a stop, it goes briskly up to this speed, and keeps up with its queue as far as the light."""
        speed, lead, tuning = belief.speed_mps, self._ahead.seen, self._tuning
        if speed < STANDING_MPS and self._has_followers:
            near_m = (line.at_m for line in lines[:1] if line.at_m < belief.most_m + _LONGEST_QUEUE_M)
            self._launching, self._queued_at_m = True, next(near_m, -math.inf)
        launch_mps = min(tuning.launch_mps, belief.limits.speed_mps)
        self._launching &= speed < launch_mps - STANDING_MPS
        queue_mps = lead.speed_mps if lead is not None and belief.least_m < self._queued_at_m else 0.0
        return max(launch_mps * self._launching, min(queue_mps, tuning.discharge_mps))

    def _closing_mps(self) -> float:
        """Behind a car that crawls, to go faster than this would only mean braking again."""
        if (lead := self._ahead.seen) is None or self._ahead.is_line or lead.accel_mps2 > _PULLING_AWAY_MPS2:
            return math.inf
        return max(
            lead.speed_mps + (lead.gap_m - STANDING_GAP_M - _HEADWAY_S * lead.speed_mps) / _CLOSING_S, 0.0
        )

    def _room_m(self, belief: Belief, lines: Sequence[Line]) -> tuple[float, float]:
        """To the first place where the car must stop, and how near to that a standing car stays where it is."""
        room_m, stays_m = math.inf, self._queue_m
        for line in lines[:_WATCHED]:
            if self._is_shut(line, belief):
                room_m = belief.room_m(line.at_m, 0.0)
                break
            stays_m = _NEAR_M
        if (lead := self._ahead.seen) is not None:
            behind_m = lead.gap_m - STANDING_GAP_M + _KEEPS_ON_S * lead.speed_mps
            return min((room_m, stays_m), (behind_m, NOT_WORTH_MOVING_M))
        return room_m, stays_m

    def _is_shut(self, line: Line, belief: Belief) -> bool:
        """Where all is promised, the cost-to-go alone says when to set off."""
        if isinstance(line, UnsureLight):
            return not line.committed and line.signal.phase != "green"
        assert isinstance(line, PlannedLight)
        is_timed = self._sure and line.light.heard
        return not is_timed and line.window(belief, -math.inf).open_s > belief.time_s + 1


def _crossing_mps(light: UnsureLight, belief: Belief, car: Car) -> float | None:
    """The least speed of a car that will cross whatever the light does, or `None` while it may have to stop."""
    speed, (top, accel, brake) = belief.speed_mps, belief.limits
    room_m, needed_m = belief.room_m(light.at_m, 0.0), belief.needed_m(light.at_m, 0.0)
    green_s, firm_stop_m = (
        light.green_until_s - belief.time_s - _SPARE_S,
        stopping_distance_m(speed, car.firm_mps2),
    )
    open_s = green_s + light.yellow_s
    if light.signal.phase == "green":
        if room_m > max(firm_stop_m, speed, _AT_THE_LINE_M):
            return None
        # Where a green can end with no warning, the car must go the moment that the filter allows.
        if open_s < _NO_WARNING_S and room_m < _AT_THE_LINE_M:
            return top
        return max(car.rolling_mps, min(needed_m / max(open_s, 0.1), speed))
    if math.isinf(open_s) or speed < STANDING_MPS or firm_stop_m <= light.at_m - belief.most_m:
        return None
    clearing_mps, can_stop = (
        needed_m / max(open_s, 0.1),
        stopping_distance_m(speed, brake) < light.at_m - belief.most_m,
    )
    hopeless = flat_out(needed_m, speed, top, accel)[0] > open_s + _UNSEEN_S
    return None if hopeless or (can_stop and clearing_mps > speed) else min(max(clearing_mps, speed), top)


def _stopping_mps(light: UnsureLight, belief: Belief, car: Car) -> float:
    """For a light at which the car may have to stop."""
    speed, room_m = belief.speed_mps, belief.room_m(light.at_m, 1.0)
    if light.signal.phase == "green":
        return _before_a_green_mps(light, belief, car)
    if room_m <= speed / 2:
        return 0.0
    evenly_mps = speed + _STEADY_STOP * even_accel_mps2(speed, 0.0, room_m)
    return max(speed_to_stop_within_mps(room_m - speed / 2, car.stop_mps2, EASING_S), evenly_mps)


def _before_a_green_mps(light: UnsureLight, belief: Belief, car: Car) -> float:
    """A fast car has a dilemma zone, where it could neither stop nor clear a sudden yellow.

    Unless it has been promised the time to get across, it slows in comfort to a speed that has none.
    """
    speed, (top, accel, _) = belief.speed_mps, belief.limits
    room_m, needed_m = belief.room_m(light.at_m, 0.0), belief.needed_m(light.at_m, 0.0)
    yellow_s = light.shown_s + light.yellow_s - belief.time_s - _SPARE_S
    if needed_m <= speed * (light.green_until_s - light.shown_s + yellow_s):
        return math.inf
    free_mps = _undecided_mps(top, accel, car.firm_mps2, round(yellow_s, 1), round(needed_m - room_m, 1))
    free_mps = max(free_mps, car.rolling_mps)
    slowing_m = max(room_m - speed - stopping_distance_m(free_mps, car.firm_mps2), 0.0)
    return speed_after_mps(free_mps, car.stop_mps2, slowing_m)


@functools.lru_cache(maxsize=1024)
def _undecided_mps(
    top_mps: float, accel_mps2: float, brake_mps2: float, yellow_s: float, unsure_m: float
) -> float:
    """The highest speed that can always stop, halt within the yellow, or get `unsure_m` past the line."""
    speeds, accel_mps2 = np.linspace(0.0, top_mps, 50), FIRM_SHARE * accel_mps2
    rising_s = np.minimum((top_mps - speeds) / accel_mps2, max(yellow_s, 0.0))
    clearing_m = speeds * yellow_s + accel_mps2 * rising_s * (yellow_s - rising_s / 2)
    free = stopping_distance_m(speeds, brake_mps2) + unsure_m <= clearing_m
    return max(float(speeds[free].max(initial=0.0)), brake_mps2 * yellow_s)
