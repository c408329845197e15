"""Where the car ahead will be, given the light that it is coming to and the queue that may wait there.

It is Newell's model: a car drives freely, but gets no further than if it set off from its place in the queue
when the wave of starting cars reaches it. Distances count from our bumper, and times from the belief's.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecodrive.adaptive import STANDING_GAP_M
from ecodrive.belief.lines import Line
from ecodrive.compiled import kernel
from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.tuning import Tuning
from vil import Lead, Mission, Observation
from vil.kinematics import Array, flat_out, stopping_distance_m

TIME, ROOM, NEAREST, FURTHEST, TRUST = range(5)
"""The rows of a forecast. Our car must be able to stop within the room, and would rather within the nearest.
It would rather be beyond the furthest. The trust, from 1 down, is how much those two wishes count."""
NO_LEAD = np.empty((5, 0))
_TIMES_S = np.concatenate((np.arange(0.0, 12.0), np.arange(12.0, 60.0, 2.0), np.arange(60.0, 130.0, 10.0)))
_SAME_CAR_M = 3.0  # Besides the sensor's error, a car is this near to where it was expected.
_REMEMBERED_S = 10.0
_CAR_M = 5.5  # From the line back to the rear of the first car that waits.
_WAVE_MPS = 6.0  # How fast the start travels back along a queue.
_REACTION_S = 0.5
_STARTING_MPS2 = 1.8
_BRAKING_MPS2 = 0.5  # A car that slows by less is not taken to be stopping.
_JERK_S = 1.0  # From the middle of the last second to the belief's time.
_STANDS_S = 3.0  # A car that stands for no known reason is expected to for this long again.
_DOUBT_S = 12.0  # The doubt of a forecast grows no longer, since our car reacts.
_FAR_SHARE = 0.3  # Of that doubt, for its being further ahead.
_OPEN_ROAD_M = 400.0  # Nearer to a light, that explains what a car does.
_GIVING_WAY_M = 30.0  # And so does a line at which it gives way, this near.
_USUAL_SHARE, _PRIOR_S, _MEMORY_S = 0.5, 30.0, 200.0  # A first guess at its usual speed, and what that weighs.
_QUEUEING_MPS, _STEADY_MPS = 2.5, 1.2  # Above the first, a speed that keeps within the second is a choice.
_IN_RANGE_M = 3.0


class SeenLead(NamedTuple):
    """At the belief's time, which is a little ahead of the clock."""

    gap_m: float
    speed_mps: float
    accel_mps2: float


class Place(NamedTuple):
    """In a queue."""

    rear_m: float
    sets_off_s: float


class _Driver(NamedTuple):
    """What is expected of the car ahead while nothing holds it."""

    usual_mps: float
    doubt_mps: float
    top_mps: float
    brake_mps2: float
    range_m: float


_NO_PLACE = Place(1e9, 0.0)


def has_junctions(mission: Mission) -> bool:
    return bool(mission.stop_lines or mission.give_way_lines)


class LeadBelief:
    def __init__(self, mission: Mission, tuning: Tuning) -> None:
        self._mission, self._road, self._tuning = mission, mission.road, tuning
        self._give_ways_m = [line.at_m for line in mission.give_way_lines]
        self.seen: SeenLead | None = None
        self.is_line = False
        """Whether what is seen is a line at which our car gives way."""
        self.is_busy, self._met_a_car = mission.has_traffic, False
        """Whether there are likely to be cars behind: not once the car has gone a while and met none."""
        self.queue_m = 0.0
        """How far before its line the car ahead is expected to wait."""
        self.range_m = math.inf
        """The most by which our car lets it get ahead."""
        self._last: Lead | None = None
        self._time_s = self._seen_s = self._our_mps = self._mean_mps2 = self._steady_s = self._steady_mps = 0.0
        self._usual_mps, self._watched_s = _USUAL_SHARE * mission.speed_limit_mps, _PRIOR_S

    def update(self, belief: Belief, observation: Observation) -> None:
        """A car that has drawn out of the sensor's range is taken to go on for a while as it did."""
        mission, lead, our_mps = self._mission, observation.lead, observation.speed_mps
        last, span_s = self._last, belief.clock_s - self._time_s
        mean_mps2 = accel_mps2 = 0.0
        if lead is not None:
            self._seen_s = belief.clock_s
            self._learn_its_pace(lead.speed_mps, span_s)
        if last is not None and span_s > 0:
            lead_mps = (last.speed_mps + (lead or last).speed_mps) / 2
            expected_m = last.gap_m + (lead_mps - (self._our_mps + our_mps) / 2) * span_s
            same_m = _SAME_CAR_M + 2 * mission.gap_error_m
            remembered = belief.clock_s < self._seen_s + _REMEMBERED_S
            if lead is not None and abs(lead.gap_m - expected_m) < same_m:
                mean_mps2 = (lead.speed_mps - last.speed_mps) / span_s
                accel_mps2 = mean_mps2 + _JERK_S * (mean_mps2 - self._mean_mps2) / max(span_s, 1.0)
            elif lead is None and remembered and expected_m > mission.sensor_range_m - same_m:
                lead = Lead(max(expected_m, mission.sensor_range_m), last.speed_mps)
        self._last, self._time_s, self._our_mps, self._mean_mps2 = lead, belief.clock_s, our_mps, mean_mps2
        self.seen, self.is_line = None, False
        self.is_busy = self._met_a_car or (mission.has_traffic and belief.clock_s < self._tuning.alone_s)
        if lead is None:
            return
        late_s = belief.time_s - belief.clock_s
        then_mps = max(lead.speed_mps + mean_mps2 * late_s, 0.0)
        gap_m = lead.gap_m + (lead.speed_mps + then_mps - our_mps - belief.speed_mps) / 2 * late_s
        from_m, to_m = belief.least_m + gap_m - _SAME_CAR_M, belief.most_m + gap_m + _SAME_CAR_M
        self.is_line = lead.speed_mps == 0 and any(from_m < at_m < to_m for at_m in self._give_ways_m)
        self._met_a_car |= not self.is_line
        parked_beyond = then_mps < STANDING_MPS and belief.most_m + gap_m > mission.length_m + STANDING_GAP_M
        if not parked_beyond:
            self.seen = SeenLead(float(gap_m), float(then_mps), float(accel_mps2))

    def _learn_its_pace(self, speed_mps: float, span_s: float) -> None:
        self._watched_s = min(self._watched_s + span_s, _MEMORY_S)
        self._usual_mps += (speed_mps - self._usual_mps) * min(span_s / self._watched_s, 1.0)
        if speed_mps > _QUEUEING_MPS and abs(speed_mps - self._steady_mps) < _STEADY_MPS:
            self._steady_s += span_s
        else:
            self._steady_s, self._steady_mps = 0.0, speed_mps

    def forecast(self, belief: Belief, lines: Sequence[Line], front_m: float) -> Array:
        """On the run's clock, and along the road on which our bumper is at `front_m`."""
        mission, tuning, self.queue_m, self.range_m = self._mission, self._tuning, 0.0, math.inf
        if (lead := self.seen) is None or self.is_line:  # The cost-to-go expects a line to lift.
            return NO_LEAD
        rear_m, stands = belief.position_m + lead.gap_m, lead.speed_mps < STANDING_MPS
        top_mps = float(max(self._road.limit_mps(rear_m), lead.speed_mps))
        line = next((line for line in lines if _CAR_M / 2 < line.at_m - rear_m < _OPEN_ROAD_M), None)
        gives_way = stands and any(-_CAR_M < at_m - rear_m < _GIVING_WAY_M for at_m in self._give_ways_m)
        place = _NO_PLACE if line is None or gives_way else self._place(belief, lead, line, top_mps)
        if place is not _NO_PLACE:  # It is not slowing for good, but for that place.
            lead = lead._replace(accel_mps2=max(lead.accel_mps2, 0.0))
        elif stands and lead.accel_mps2 <= 0:
            place = Place(lead.gap_m, _STANDS_S)
        on_time = mission.arrive_by_s is not None and belief.time_s / mission.aim_s < rear_m / mission.length_m
        is_open_road = not self._give_ways_m and (not lines or lines[0].at_m > rear_m + _OPEN_ROAD_M)
        if is_open_road and not on_time:
            self.range_m = mission.sensor_range_m - _IN_RANGE_M
        usual_mps, doubt_mps = self._usual_mps, tuning.lead_doubt_mps
        if has_junctions(mission):  # These explain most of what it does, and a long gap loses greens.
            content = self._steady_s**2 / (self._steady_s**2 + tuning.steady_s**2)
            usual_mps, doubt_mps = top_mps + content * (lead.speed_mps - top_mps), 0.0
        driver = _Driver(usual_mps, doubt_mps, top_mps, float(mission.brake_max_mps2), min(self.range_m, 1e9))
        forecast = np.empty((5, len(_TIMES_S)))
        _forecast(tuning, lead, place, driver, (belief.time_s, front_m), forecast)
        return forecast

    def _place(self, belief: Belief, lead: SeenLead, line: Line, top_mps: float) -> Place:
        (gap_m, speed_mps, accel_mps2), now_s = lead, belief.time_s
        room_m = max(line.at_m - belief.position_m - _CAR_M - gap_m, 0.0)  # To the first place in the queue.
        standing, stopping = speed_mps < STANDING_MPS, accel_mps2 < -_BRAKING_MPS2
        pace_mps = top_mps if accel_mps2 > _BRAKING_MPS2 else speed_mps
        arrives_s = 0.0 if standing else flat_out(room_m, speed_mps, pace_mps, _STARTING_MPS2)[0]
        stops_in_m = 0.0 if standing else stopping_distance_m(speed_mps, -accel_mps2) if stopping else math.inf
        if stopping:  # It may well be in a queue long before it could be at the line.
            arrives_s = min(arrives_s, -speed_mps / accel_mps2)
        green_s = line.green_start_s(now_s, now_s + arrives_s) - now_s
        queue_m = max(room_m - stops_in_m, 0.0)
        if (sets_off_s := green_s + _REACTION_S + queue_m / _WAVE_MPS) <= 0:
            return _NO_PLACE
        self.queue_m = queue_m
        return Place(gap_m + room_m - queue_m, sets_off_s)


@kernel
def _forecast(
    tuning: Tuning, lead: SeenLead, place: Place, driver: _Driver, origin: tuple[float, float], forecast: Array
) -> None:
    usual_mps, doubt_mps, top_mps, brake_mps2, range_m = driver
    free_m, free_mps, push_mps2 = lead
    last_s, room_m = 0.0, -math.inf
    for i in range(len(_TIMES_S)):
        time_s, span_s, last_s = _TIMES_S[i], _TIMES_S[i] - last_s, _TIMES_S[i]
        for _ in range(round(2 * span_s)):  # In half seconds.
            push_mps2 += 0.5 * ((usual_mps - free_mps) / tuning.lead_settles_s - push_mps2) / tuning.lead_push_s
            then_mps = min(max(free_mps + 0.5 * push_mps2, 0.0), top_mps)
            free_m, free_mps = free_m + (free_mps + then_mps) / 4, then_mps

        moving_s = max(time_s - place.sets_off_s, 0.0)
        queued_mps = min(_STARTING_MPS2 * moving_s, top_mps)
        queued_m = place.rear_m + queued_mps * (moving_s - queued_mps / (2 * _STARTING_MPS2))
        if queued_m <= free_m:
            free_m, free_mps = queued_m, queued_mps
        stops_m = min(free_m + free_mps**2 / (2 * brake_mps2), queued_m + queued_mps**2 / (2 * brake_mps2))
        room_m = max(room_m, origin[1] + stops_m - STANDING_GAP_M)
        doubt_m = doubt_mps * min(time_s, _DOUBT_S)
        forecast[TIME, i], forecast[ROOM, i] = origin[0] + time_s, room_m
        forecast[NEAREST, i] = room_m - doubt_m * min(free_mps / 3, 1.0)
        forecast[FURTHEST, i] = origin[1] + free_m - range_m + _FAR_SHARE * doubt_m
        forecast[TRUST, i] = 1 / (1 + (time_s / tuning.lead_trusted_s) ** 2)
