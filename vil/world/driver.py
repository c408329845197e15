"""One other car and its driver, who follows the Intelligent Driver Model of Treiber, Hennecke and Helbing."""

import bisect
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

from vil.core.cars import CAR_LENGTH_M
from vil.core.road import Road
from vil.core.scenario.traffic import SHORT_OF_LINE_M, STANDING_GAP_M, Brakes
from vil.kinematics import idm_mps2, speed_after_mps, speed_to_stop_within_mps, stopping_distance_m
from vil.readers.scenario.trace import SpeedTrace
from vil.world.sources import Showing

REACTION_S = 0.5
"""The longest that a driver holds an acceleration."""
_COMFORT_MPS2 = 2.0
_AT_YELLOW_MPS2 = 3.5  # A driver who would have to brake harder goes on.
_FOR_A_SIGN_MPS2 = 1.0
_LOOKS_AHEAD_S = 8.0
_CLEARANCE_M = 0.3
_FINEST_S = 0.1  # A trace is followed no more finely than a tick.


class Lane:
    """What all drivers meet: the limits, the lights, and how hard their cars can brake."""

    def __init__(self, road: Road, lights: Mapping[float, Showing], brake_mps2: float) -> None:
        self.road, self.brake_mps2 = road, brake_mps2
        self.comfort_mps2 = min(_COMFORT_MPS2, brake_mps2 / 1.5)
        self.lights, self.lines_m = lights, list(lights)


@dataclass(slots=True)
class Driver:
    """The state is that at its last decision. It keeps `accel_mps2` until the next, or until it stands."""

    id: int
    rear_m: float
    speed_mps: float
    liked_mps: float
    length_m: float = CAR_LENGTH_M
    most_mps2: float = 1.5
    time_gap_s: float = 1.0
    appeared_s: float = 0.0
    leaves_s: float = math.inf
    brakes: Brakes | None = None
    trace: SpeedTrace | None = None
    accel_mps2: float = 0.0
    _drives_on_s: float | None = None

    def after(self, span_s: float) -> tuple[float, float]:
        """Its rear's position and its speed."""
        speed_mps = self.speed_mps + self.accel_mps2 * span_s
        if speed_mps < 0:
            return self.rear_m + stopping_distance_m(self.speed_mps, -self.accel_mps2), 0.0
        return self.rear_m + (self.speed_mps + speed_mps) / 2 * span_s, speed_mps

    def next_event_s(self, time_s: float) -> float:
        """When its script next needs a decision."""
        times_s = [self.leaves_s]
        if self.brakes is not None:
            times_s.append(self.brakes.time_s if self._drives_on_s is None else self._drives_on_s)
        if self.trace is not None:
            row = bisect.bisect_left(self.trace.time_s, time_s - self.appeared_s + _FINEST_S - 1e-6)
            times_s += [self.appeared_s + row_s for row_s in self.trace.time_s[row : row + 1]]
        return min(event_s if event_s > time_s + 1e-9 else math.inf for event_s in times_s)

    def decide(self, time_s: float, span_s: float, leader: "Driver | None", lane: Lane) -> None:
        """Choose the acceleration for the next `span_s`. Whatever its script says, it hits nobody."""
        if (accel_mps2 := self._scripted_mps2(time_s, span_s, lane)) is None:
            accel_mps2 = self._ordinary_mps2(time_s, span_s, leader, lane)
        if leader is not None:
            stops_at_m = leader.rear_m + stopping_distance_m(leader.speed_mps, lane.brake_mps2)
            room_m = stops_at_m - self.rear_m - self.length_m
            accel_mps2 = min(accel_mps2, self._stopping_within_mps2(room_m, span_s, lane))
        self.accel_mps2 = max(accel_mps2, -lane.brake_mps2)

    def _scripted_mps2(self, time_s: float, span_s: float, lane: Lane) -> float | None:
        if self.brakes is not None and time_s + 1e-9 >= self.brakes.time_s:
            brake_mps2 = self.brakes.mps2 or lane.brake_mps2
            if self._drives_on_s is None:
                self._drives_on_s = time_s + self.speed_mps / brake_mps2 + self.brakes.wait_s
            if time_s + 1e-9 < self._drives_on_s:
                return -brake_mps2
            self.brakes = None
        if self.trace is None or time_s - self.appeared_s + 1e-9 >= self.trace.time_s[-1]:
            return None
        now_mps, then_mps = (self.trace.at(time_s - self.appeared_s + ahead_s) for ahead_s in (0.0, span_s))
        # A car that has been held up gets back to its trace at a usual rate.
        return min((then_mps - self.speed_mps) / span_s, max((then_mps - now_mps) / span_s, self.most_mps2))

    def _ordinary_mps2(self, time_s: float, span_s: float, leader: "Driver | None", lane: Lane) -> float:
        speed_mps, front_m = self.speed_mps, self.rear_m + self.length_m
        wanted_mps = self._wanted_mps(front_m, span_s, lane.road)
        idm = functools.partial(
            idm_mps2,
            speed_mps,
            accel_mps2=self.most_mps2,
            comfort_mps2=lane.comfort_mps2,
            time_gap_s=self.time_gap_s,
            least_gap_m=STANDING_GAP_M,
        )
        # Unlike the model's driver, this one does not overshoot the speed that it wants, or brake hard for it.
        free_mps2 = max((wanted_mps - speed_mps) / span_s, -lane.comfort_mps2)
        if speed_mps < wanted_mps:
            free_mps2 = min(free_mps2, idm(wanted_mps, math.inf, 0.0))

        def behind_mps2(gap_m: float, ahead_mps: float) -> float:
            """With the model's braking term, which is all that it takes off at no limit of speed."""
            return free_mps2 - (self.most_mps2 - idm(math.inf, gap_m, ahead_mps))

        accel_mps2 = free_mps2 if leader is None else behind_mps2(leader.rear_m - front_m, leader.speed_mps)
        if (room_m := self._room_to_red_m(front_m, time_s, lane)) is not None:
            # The model brakes very hard for an obstacle that appears suddenly. An even stop is enough.
            evenly_mps2 = min(-(speed_mps**2) / (2 * max(room_m - SHORT_OF_LINE_M, 0.01)), -lane.comfort_mps2)
            for_red_mps2 = max(behind_mps2(room_m + STANDING_GAP_M - SHORT_OF_LINE_M, 0.0), evenly_mps2)
            accel_mps2 = min(accel_mps2, for_red_mps2, self._stopping_within_mps2(room_m, span_s, lane))
        return accel_mps2

    def _wanted_mps(self, front_m: float, span_s: float, road: Road) -> float:
        """The speed that it likes, or less in or before a stretch with a lower limit."""
        wanted_mps, then_m = self.liked_mps, front_m + self.speed_mps * span_s
        for from_m, to_m, limit_mps in road.limits:
            if front_m < to_m and limit_mps < wanted_mps:
                before_m = max(from_m - then_m - limit_mps * REACTION_S, 0.0)
                wanted_mps = min(wanted_mps, speed_after_mps(limit_mps, _FOR_A_SIGN_MPS2, before_m))
        return wanted_mps

    def _room_to_red_m(self, front_m: float, time_s: float, lane: Lane) -> float | None:
        """The distance to the first line at which it will stop, if it sees one."""
        seen_m = (
            front_m
            + STANDING_GAP_M * 10
            + stopping_distance_m(self.speed_mps, lane.comfort_mps2, _LOOKS_AHEAD_S)
        )
        for line_m in lane.lines_m[
            bisect.bisect_left(lane.lines_m, front_m) : bisect.bisect(lane.lines_m, seen_m)
        ]:
            (colour, _), room_m = lane.lights[line_m].shows(time_s), line_m - front_m
            if colour in ("yellow", "red"):
                # One who has begun to stop goes through with it.
                choosing = colour == "yellow" and self.accel_mps2 > -lane.comfort_mps2
                brake_mps2 = min(_AT_YELLOW_MPS2, lane.brake_mps2) if choosing else lane.brake_mps2
                if stopping_distance_m(self.speed_mps, brake_mps2) <= room_m:
                    return room_m
        return None

    def _stopping_within_mps2(self, room_m: float, span_s: float, lane: Lane) -> float:
        """The most acceleration for `span_s` after which the car can still stop within a distance."""
        room_m -= _CLEARANCE_M + self.speed_mps * span_s / 2
        if room_m <= 0:
            return -lane.brake_mps2
        return (speed_to_stop_within_mps(room_m, lane.brake_mps2, span_s / 2) - self.speed_mps) / span_s
