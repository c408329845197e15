"""The rules that braking always helps to keep: room behind the car ahead, and the speed limits."""

import bisect
import math
from typing import Protocol

from vil.core.agent import Mission, Observation
from vil.core.road import Road
from vil.kinematics import clipped, stopping_distance_m
from vil.safety.backup import Backup, Outlook
from vil.safety.motion import Trajectory
from vil.safety.position import DRIFT

STANDING_GAP_M = 1.0
"""What a backup leaves to the car ahead at its closest."""
_ROUNDING = 1e-6
_LOOKS_PER_S = 5  # Between two looks, the gap is at most 0.2 m less.


class Barrier(Protocol):
    """A rule that a lower command, or an earlier start of the braking, never breaks by more."""

    name: str
    """Its key in `RULES`."""

    def miss_m(self, backup: Backup) -> float:
        """By how far a backup breaks it. It is kept at zero or less."""
        ...


class LeadRule:
    """The car must stay behind the car ahead, even if that brakes as hard as it may from now on.

    That car can stop behind its own leader. So the road is clear as far as its stop, even beyond the sensor's
    range, and stays so if it turns off or draws out of sight. With no car to go by, one may stand just unseen.
    """

    name = "sensor_range"

    def __init__(self, mission: Mission) -> None:
        self._brake_mps2, self._error_m = mission.brake_max_mps2, mission.gap_error_m
        self._harder_mps2 = max(mission.brake_max_mps2, -mission.accel_min_mps2)
        self._range_m = mission.sensor_range_m
        self._time_s = self._odometer_m = math.nan
        self._gap_m, self._speed_mps = math.inf, 0.0  # The least that the gap can be.
        self._clear_m = self._range_m  # No car can come to rest nearer than this.
        self.room_m = self._range_m - STANDING_GAP_M
        """Any stop within this distance keeps the rule, since the gap is then least at its start or its end."""

    def update(self, observation: Observation) -> None:
        """Narrow the gap by each reading, so that an unlucky one takes no room away that a backup counts on."""
        span_s, self._time_s = observation.time_s - self._time_s, observation.time_s
        moved_m, self._odometer_m = observation.odometer_m - self._odometer_m, observation.odometer_m
        self.name = "sensor_range" if observation.lead is None else "car_ahead"
        if (lead := observation.lead) is None:
            left_m = self._clear_m - (1 + DRIFT) * moved_m
            self._clear_m = left_m if left_m > self._range_m else self._range_m
            self._gap_m, self._speed_mps, self.room_m = math.inf, 0.0, self._clear_m - STANDING_GAP_M
            return
        carried_m = self._worst_m(span_s) - (1 + DRIFT) * moved_m
        same_car = (
            carried_m <= lead.gap_m + self._error_m + _ROUNDING
            and lead.speed_mps >= self._speed_mps - self._brake_mps2 * span_s - _ROUNDING
        )
        self._gap_m = lead.gap_m - self._error_m
        if same_car and carried_m > self._gap_m:
            self._gap_m = carried_m
        self._speed_mps = clipped(lead.speed_mps, 0.0, math.inf)
        self._clear_m = self._gap_m + stopping_distance_m(self._speed_mps, self._brake_mps2)
        self.room_m = self._gap_m + stopping_distance_m(self._speed_mps, self._harder_mps2) - STANDING_GAP_M

    def miss_m(self, backup: Backup) -> float:
        outlook = backup.outlook
        over_m = backup.rest_m - self._clear_m - outlook.most_m
        if -outlook.level_brake_mps2 * outlook.front.car.braking > self._brake_mps2:
            over_m = max(over_m, self._closest_m(backup.front, outlook.from_s) - outlook.most_m)
        # A car that is already too close may still stand.
        return min(over_m + STANDING_GAP_M, backup.rest_m - outlook.front.at(outlook.from_s)[0])

    def pace_mps2(self, outlook: Outlook) -> float:
        """The most that keeps the car from gaining on the car ahead, or full braking if it gains already."""
        front = outlook.front
        if max(front.speed_mps, front.released_mps) > self._speed_mps:
            return -math.inf
        return outlook.up_to_mps2(self._speed_mps)

    def _worst_m(self, after_s: float) -> float:
        """The nearest that its rear can be after a time, counted from where our bumper is now."""
        braking_s = clipped(after_s, -math.inf, self._speed_mps / self._brake_mps2)
        return self._gap_m + (self._speed_mps - self._brake_mps2 * braking_s / 2) * braking_s

    def _closest_m(self, front: Trajectory, from_s: float) -> float:
        """The most of the front, less `_worst_m`, while it gains on a car that is still moving."""
        closest_m, until_s = -math.inf, min(front.time_s, self._time_s + self._speed_mps / self._brake_mps2)
        for look in range(math.ceil(from_s * _LOOKS_PER_S), math.ceil(until_s * _LOOKS_PER_S)):
            position_m, speed_mps, _ = front.at(look / _LOOKS_PER_S)
            after_s = look / _LOOKS_PER_S - self._time_s
            if speed_mps > self._speed_mps - self._brake_mps2 * after_s:
                closest_m = max(closest_m, position_m - self._worst_m(after_s))
        return closest_m


class LimitRule:
    """The car must be within each limit from when the front reaches its sign until the rear is past its end."""

    name = "speed_limit"

    def __init__(self, road: Road) -> None:
        self._stretches = road.stretches
        self._ends_m = [to_m for _, to_m, _ in road.stretches]
        self._lowest_mps = min(limit_mps for _, _, limit_mps in road.stretches)

    def miss_m(self, backup: Backup) -> float:
        """The distance that it takes to brake the excess speed away."""
        outlook = backup.outlook
        if outlook.located:
            first = bisect.bisect_right(self._ends_m, outlook.least_m)
            stretches = self._stretches[first : bisect.bisect_right(self._ends_m, backup.rest_m) + 1]
        else:
            stretches = ((-math.inf, math.inf, self._lowest_mps),)
        miss_m = -math.inf
        for from_m, _, limit_mps in stretches:
            # A car that is surely past the sign and too fast is slowed no further than to the limit.
            entered = from_m <= outlook.least_m
            fastest_mps = backup.peak_mps if entered else _fastest_mps(backup.front, from_m, outlook.from_s)
            miss_m = max(miss_m, stopping_distance_m(fastest_mps, -outlook.level_brake_mps2, to_mps=limit_mps))
        return miss_m


def _fastest_mps(front: Trajectory, from_m: float, from_s: float) -> float:
    """From a position and a time on, the car is never above both its speed then and its settling speeds."""
    there_s = max(front.reaches_s(from_m), from_s)
    later_mps = (piece.settling_mps for piece in front.pieces if piece.time_s > there_s)
    return max(*front.at(there_s)[1:], *later_mps, 0.0)
