"""Where the car ahead will be, given the light that it is coming to and the queue that may wait there.

It is Newell's model: a car drives freely, but gets no further than if it set off from its place in the queue
when the wave of starting cars reaches it. Distances count from our car, and times from the belief's.
"""

import math
from typing import NamedTuple

import numpy as np

from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.following.lead import SeenLead
from ecodrive.stochastic.tracker import Tracker
from vil.kinematics import Array, flat_out, stopping_distance_m

TIMES_S = np.concatenate((np.arange(1.0, 12.0), np.arange(12.0, 62.0, 2.0)))
_FIRST_PLACE_M = 5.5  # From the line back to the rear of the first car that waits.
_SPACING_M = 7.0
_WAVE_MPS = 6.0  # How fast the start travels back along a queue.
_REACTION_S = 0.5
_STARTING_MPS2 = 1.8
_ARRIVALS_PER_S = 0.07  # Of cars that we cannot see, at a red.
_BRAKING_MPS2 = 0.5  # A car that slows by less is not taken to be stopping.
_HARD_MPS2 = 3.0
_OVERDUE = 0.5  # A car that should have set off by now is expected to stand for this share of that time again.
_LONGEST_OVERDUE_S = 8.0


class Path(NamedTuple):
    """The rear of the car ahead, at `TIMES_S`."""

    rear_m: Array
    speed_mps: Array
    stands: tuple[float, float] | None = None
    """Where it waits, and until when."""


class Place(NamedTuple):
    """In a queue."""

    rear_m: float
    sets_off_s: float

    def path(self, top_mps: float) -> Path:
        rear_m, speed_mps = _moving(self.rear_m, 0.0, _STARTING_MPS2, top_mps, TIMES_S - self.sets_off_s)[:2]
        return Path(rear_m, speed_mps, self if self.sets_off_s > 0 else None)


def free_path(lead: SeenLead, top_mps: float) -> Path:
    """With no light to explain what it does, a car that slows goes on slowing for a moment."""
    gap_m, speed_mps, accel_mps2, _ = lead
    if accel_mps2 > 0:
        return _moving(
            gap_m, speed_mps, accel_mps2, max(min(top_mps, speed_mps + 8 * accel_mps2), speed_mps), TIMES_S
        )
    return _moving(gap_m, speed_mps, accel_mps2, max(speed_mps + 2 * accel_mps2, 0.0), TIMES_S)


def path_to_light(lead: SeenLead, line_m: float, light: Tracker, belief: Belief, top_mps: float) -> Path:
    """Of a car that has not yet reached the line."""
    gap_m, speed_mps, accel_mps2, _ = lead
    room_m = max(line_m - _FIRST_PLACE_M - gap_m, 0.0)
    """From the car to the first place in the queue."""
    if speed_mps < STANDING_MPS:
        sets_off_s = (
            light.green_s(belief.time_s, belief.time_s) - belief.time_s + _REACTION_S + room_m / _WAVE_MPS
        )
        if sets_off_s < _REACTION_S:
            sets_off_s = min(_REACTION_S - _OVERDUE * min(sets_off_s, 0.0), _LONGEST_OVERDUE_S)
        return Place(gap_m, sets_off_s).path(top_mps)

    pace_mps = top_mps if accel_mps2 > _BRAKING_MPS2 else speed_mps
    arrives_s = flat_out(room_m, speed_mps, pace_mps, _STARTING_MPS2)[0]
    stopping = accel_mps2 < -_BRAKING_MPS2
    stops_in_m = stopping_distance_m(speed_mps, -accel_mps2) if stopping else math.inf
    if stopping:  # It may well be in a queue long before it could be at the line.
        arrives_s = min(arrives_s, -speed_mps / accel_mps2)
    green_s = light.green_s(belief.time_s, belief.time_s + arrives_s) - belief.time_s
    if stops_in_m < room_m + _SPACING_M:
        queue_m = max(room_m - stops_in_m, 0.0)
    else:
        unseen_m = _unseen_queue_m(light, green_s, arrives_s) * (green_s > 0 or accel_mps2 < _BRAKING_MPS2)
        queue_m = min(unseen_m, max(room_m - stopping_distance_m(speed_mps, _HARD_MPS2), 0.0))
    sets_off_s = green_s + _REACTION_S + queue_m / _WAVE_MPS
    if sets_off_s <= 0:
        return free_path(lead, top_mps)
    place = Place(gap_m + room_m - queue_m, sets_off_s).path(top_mps)
    # It is not slowing for good, but for that place.
    free = free_path(lead._replace(accel_mps2=max(accel_mps2, 0.0)), top_mps)
    held = place.rear_m < free.rear_m
    rear_m, speeds_mps = (np.where(held, one, other) for one, other in zip(place[:2], free[:2], strict=True))
    return Path(rear_m, speeds_mps, place.stands if held[0 : TIMES_S.searchsorted(sets_off_s)].any() else None)


def unseen_path(seen_m: float, line_m: float, light: Tracker, belief: Belief, top_mps: float) -> Path | None:
    """Of the last car of a queue that may wait beyond the sensor's range."""
    arrives_s = (line_m - seen_m) / top_mps
    green_s = light.green_s(belief.time_s, belief.time_s + line_m / top_mps) - belief.time_s
    queue_m = min(_unseen_queue_m(light, green_s, arrives_s), line_m - seen_m) - _FIRST_PLACE_M
    if queue_m < 0:
        return None
    return Place(line_m - _FIRST_PLACE_M - queue_m, green_s + _REACTION_S + queue_m / _WAVE_MPS).path(top_mps)


def _unseen_queue_m(light: Tracker, green_s: float, arrives_s: float) -> float:
    """Those who come during the red, and before a car that arrives at a time."""
    red_s = green_s - light.chain.longest_wait_s
    return (
        _SPACING_M * _ARRIVALS_PER_S * max(min(arrives_s, green_s) - red_s, 0.0) if green_s > -math.inf else 0.0
    )


def _moving(from_m: float, speed_mps: float, accel_mps2: float, then_mps: float, times_s: Array) -> Path:
    """At a steady acceleration until it has another speed. It stands at negative times."""
    times_s = np.maximum(times_s, 0.0)
    changing_s = np.minimum(times_s, (then_mps - speed_mps) / accel_mps2 if accel_mps2 else 0.0)
    speeds_mps = speed_mps + accel_mps2 * changing_s
    return Path(from_m + speeds_mps * times_s - accel_mps2 * changing_s**2 / 2, speeds_mps)
