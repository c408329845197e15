"""The rules that braking always helps to keep: room behind the car ahead, and the speed limits."""

import bisect
import math
from typing import Protocol

from vil.agent.interface import Mission, Observation
from vil.road import Road
from vil.safety.motion import Backup, Outlook, Piece
from vil.safety.position import DRIFT, PositionInterval

STANDING_GAP_M = 1.0
"""What a backup leaves to the car ahead at its closest."""
_ROUNDING = 1e-6


class Barrier(Protocol):
    """A rule that a lower command, or an earlier start of the braking, never breaks by more."""

    def miss_m(self, backup: Backup) -> float:
        """By how far a backup breaks it. It is kept at zero or less."""
        ...


class LeadRule:
    """The car must stay behind the car ahead, even if that brakes as hard as it may from now on.

    That car can stop behind its own leader. So the road is clear as far as its stop, even beyond the sensor's
    range, and stays so if it turns off or draws out of sight. With no car to go by, one may stand just unseen.
    """

    def __init__(self, mission: Mission) -> None:
        self._brake_mps2, self._error_m = mission.brake_max_mps2, mission.gap_error_m
        self._harder_mps2 = max(mission.brake_max_mps2, -mission.accel_min_mps2)
        self._range_m = mission.sensor_range_m
        self._time_s = self._odometer_m = math.nan
        self._gap_m, self._speed_mps = math.inf, 0.0  # The least that the gap can be.
        self._clear_m = self._range_m  # No car can come to rest nearer than this.

    @property
    def room_m(self) -> float:
        """Any stop within this distance keeps the rule, since the gap is then least at its start or its end."""
        gap_m = self._gap_m + self._speed_mps**2 / (2 * self._harder_mps2)
        return min(gap_m, self._clear_m) - STANDING_GAP_M

    def update(self, observation: Observation) -> None:
        """Narrow the gap by each reading, so that an unlucky one takes no room away that a backup counts on."""
        span_s, self._time_s = observation.time_s - self._time_s, observation.time_s
        moved_m, self._odometer_m = observation.odometer_m - self._odometer_m, observation.odometer_m
        if (lead := observation.lead) is None:
            left_m = self._clear_m - (1 + DRIFT) * moved_m
            self._clear_m = left_m if left_m > self._range_m else self._range_m
            self._gap_m, self._speed_mps = math.inf, 0.0
            return
        carried_m = self._worst_m(span_s) - (1 + DRIFT) * moved_m
        same_car = (
            carried_m <= lead.gap_m + self._error_m + _ROUNDING
            and lead.speed_mps >= self._speed_mps - self._brake_mps2 * span_s - _ROUNDING
        )
        self._gap_m = max(lead.gap_m - self._error_m, carried_m if same_car else -math.inf)
        self._speed_mps = max(lead.speed_mps, 0.0)
        self._clear_m = self._worst_m(math.inf)

    def miss_m(self, backup: Backup) -> float:
        outlook = backup.outlook
        over_m = backup.rest_m - self._clear_m - outlook.most_m
        if -outlook.level_brake_mps2 * outlook.front.braking > self._brake_mps2 and self._speed_mps > 0:
            over_m = max(over_m, *(self._closest_m(piece) - outlook.most_m for piece in backup.way()))
        # A car that is already too close may still stand.
        return min(over_m + STANDING_GAP_M, backup.rest_m - outlook.front.position_m)

    def pace_mps2(self, outlook: Outlook) -> float:
        """The most that keeps the car from gaining on the car ahead, or full braking if it gains already."""
        spare_mps = self._speed_mps - max(outlook.front.speed_mps, outlook.speed_mps)
        return spare_mps / (outlook.step_s * outlook.front.driving) if spare_mps >= 0 else -math.inf

    def _worst_m(self, after_s: float) -> float:
        """The nearest that its rear can be after a time, counted from where our bumper is now."""
        braking_s = min(after_s, self._speed_mps / self._brake_mps2)
        return self._gap_m + (self._speed_mps - self._brake_mps2 * braking_s / 2) * braking_s

    def _closest_m(self, piece: Piece) -> float:
        """The front, less `_worst_m`, where a car that brakes harder than its leader stops gaining on it."""
        from_s, harder_mps2 = piece.time_s - self._time_s, -piece.accel_mps2 - self._brake_mps2
        closing_mps = piece.start.speed_mps - (self._speed_mps - self._brake_mps2 * from_s)
        if closing_mps <= 0 or harder_mps2 <= 0:
            return -math.inf
        gaining_s = min(closing_mps / harder_mps2, piece.span_s)
        return piece.position_m(gaining_s) - self._worst_m(from_s + gaining_s)


class LimitRule:
    """The car must be within each limit from when the front reaches its sign until the rear is past its end."""

    def __init__(self, road: Road, position: PositionInterval) -> None:
        self._stretches, self._position = road.stretches, position
        self._ends_m = [to_m for _, to_m, _ in road.stretches]
        self._lowest_mps = min(limit_mps for _, _, limit_mps in road.stretches)

    def miss_m(self, backup: Backup) -> float:
        """The distance that it takes to brake the excess speed away."""
        outlook = backup.outlook
        if outlook.located:
            first = bisect.bisect_right(self._ends_m, self._position.least_m)
            stretches = self._stretches[first : bisect.bisect_right(self._ends_m, backup.rest_m) + 1]
        else:
            stretches = ((-math.inf, math.inf, self._lowest_mps),)
        excess = -math.inf  # Of the speed's square.
        for from_m, _, limit_mps in stretches:
            # A car that is over the limit has its point y at least this far past the sign.
            past_m = from_m + outlook.lag_s * limit_mps
            if past_m <= outlook.front.position_m:  # Its speed until the command acts is beyond help.
                excess = max(excess, backup.peak_mps**2 - limit_mps**2)
            elif max(outlook.peak_mps, backup.peak_mps) > limit_mps:
                excess = max(excess, _fastest_mps(backup, past_m) ** 2 - limit_mps**2)
        return excess / (-2 * outlook.level_brake_mps2)


def _fastest_mps(backup: Backup, from_m: float) -> float:
    """The car's highest speed once the front has reached a position.

    The car's speed trails that of y. So it is never above the most of its own speed then and y's from then on.
    """
    outlook, way = backup.outlook, list(backup.way())
    speed_mps = outlook.speed_mps
    for piece in outlook.waiting():
        speed_mps = _trailing_mps(speed_mps, piece, piece.span_s, outlook.lag_s)
    for index, piece in enumerate(way):
        if piece.position_m(piece.span_s) > from_m:
            gap_m, start_mps = (from_m - piece.start.position_m) / piece.start.stretch, piece.start.speed_mps
            there_mps = math.sqrt(max(start_mps**2 + 2 * piece.accel_mps2 * gap_m, 0.0))
            after_s = 2 * gap_m / (start_mps + there_mps) if gap_m > 0 else 0.0
            later_mps = (later.speed_mps(later.span_s) for later in way[index:])
            return max(_trailing_mps(speed_mps, piece, after_s, outlook.lag_s), there_mps, *later_mps)
        speed_mps = _trailing_mps(speed_mps, piece, piece.span_s, outlook.lag_s)
    return 0.0


def _trailing_mps(speed_mps: float, piece: Piece, after_s: float, lag_s: float) -> float:
    """The car's own speed some time into a piece, which it began with `speed_mps`: τv' = (speed of y) − v."""
    decay, behind_mps = math.exp(-after_s / lag_s) if lag_s else 0.0, piece.accel_mps2 * lag_s
    return piece.speed_mps(after_s) - behind_mps + (speed_mps - piece.start.speed_mps + behind_mps) * decay
