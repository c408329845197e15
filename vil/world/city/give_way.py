"""Turns the verdicts of SUMO's driver into a line that our car must not yet pass.

The rules of the road are all SUMO's. What is here only bridges the time that a real car takes to obey.
"""

import math

from vil.core.cars import OtherCar
from vil.kinematics import stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.simulator import STEP_S
from vil.world.city.double import MIN_GAP_M, Build, Rules, Verdict

_SAME_PLACE_M = 1.1
"""SUMO's driver stops up to a metre short of a line."""
_LOOKS_FROM_M = 6.5
"""It judges a gap from 4.5 m before where it would stop. A real car stops 2 m further back."""
_EASING_MPS2, _NEAR_M = -0.1, 12.0
"""A line first shows once SUMO's driver brakes so hard for it, or once it is so near."""
_AGENT_STEP_S, _MARGIN_M = 1.0, 1.0
"""A line is early enough if an agent that is so slow to react can stop before it."""
_IN_SIGHT_M = 150.0
_QUICK_STEP_S, _LEAST_GAP_M = 0.2, 0.5
_HALTED_MPS, _ROLLING_MPS, _PATIENCE_S = 0.1, 1.0, 2.0


class RightOfWay:
    """Of one car. It is told of each of SUMO's steps.

    Attributes:
        line_m: Where the car must stop for now, if anywhere.
        is_waiting: Whether it has stood before that line for a while.
    """

    def __init__(self, layout: CityRoute, build: Build, others_brake_mps2: float) -> None:
        self._lines, self._signs_m = list(layout.give_way), layout.signs_m
        self._build, self._others_brake_mps2 = build, others_brake_mps2
        self.line_m: float | None = None
        self._is_fair = False
        self._is_committed, self.is_waiting, self._moved_s = False, False, 0.0

    def lead(self, position_m: float, car: OtherCar | None) -> OtherCar | None:
        """The line or the car ahead, whichever could make ours stop sooner.

        A line that came too late for a fair stop keeps just ahead of the bumper: to pass it is no collision.
        """
        if self.line_m is None or (car is not None and self._soonest_stop_m(car) <= self.line_m):
            return car
        return OtherCar(-1, self.line_m if self._is_fair else max(self.line_m, position_m + _LEAST_GAP_M), 0, 0)

    def is_overrunning(self, position_m: float, speed_mps: float) -> bool:
        """Whether the car can no longer stop before the line that is shown."""
        return self.line_m is not None and self._stop_m(position_m, speed_mps, STEP_S) > self.line_m

    def rules(self, position_m: float, speed_mps: float, red_m: float) -> Rules:
        """What SUMO's driver is to mind. `red_m` is the first light that is not green."""
        if self._is_committed:
            return Rules.COMMITTED
        looks_m = position_m + _LOOKS_FROM_M + speed_mps * self._build.late_s
        lines_m = (line.at_m for line in self._lines[:1] if not line.full_stop)
        return (
            Rules.LOOKING if any(at_m < min(looks_m, red_m - _SAME_PLACE_M) for at_m in lines_m) else Rules.ALL
        )

    def step(
        self,
        time_s: float,
        position_m: float,
        speed_mps: float,
        verdict: Verdict | None,
        car: OtherCar | None,
        red_m: float,
    ) -> None:
        """`red_m` is the first light for which SUMO's driver may brake. That is the agent's own job."""
        while self._lines and self._lines[0].at_m < position_m:
            del self._lines[0]
            self._is_committed = False
        # SUMO's driver goes on once it cannot stop, which makes the way no freer.
        if verdict is not None and not (self._is_fair and self.is_overrunning(position_m, speed_mps)):
            place_m = self._obstacle_m(position_m, verdict, car, red_m)
            if place_m is not None and self._is_too_late_to_give_way(place_m, position_m, speed_mps):
                self._is_committed, place_m = True, None
            self._show(place_m or self._sign_m(position_m, speed_mps, verdict), position_m, speed_mps, car)
        lead = self.lead(position_m, car)
        if speed_mps >= _HALTED_MPS or lead is None or not lead.is_line or lead.rear_m > position_m + _NEAR_M:
            self._moved_s = time_s
        self.is_waiting = time_s > self._moved_s + _PATIENCE_S

    def _show(self, place_m: float | None, position_m: float, speed_mps: float, car: OtherCar | None) -> None:
        if place_m is None:
            self._is_fair = False
        elif not self._is_shown(place_m) or self.lead(position_m, car) is car:
            needed_m = self._stop_m(position_m, speed_mps, _AGENT_STEP_S + self._build.late_s) + _MARGIN_M
            self._is_fair = needed_m < place_m
        self.line_m = place_m

    def _sign_m(self, position_m: float, speed_mps: float, verdict: Verdict) -> float | None:
        """A sign is seen from afar, and holds until SUMO's driver finds the way free beyond it."""
        sight_m = position_m + (_IN_SIGHT_M if speed_mps > _ROLLING_MPS else _NEAR_M)
        unproved = (at_m for at_m in self._signs_m if max(position_m, verdict.free_to_m) < at_m < sight_m)
        return None if self._is_committed else next(unproved, None)

    def _obstacle_m(
        self, position_m: float, verdict: Verdict, car: OtherCar | None, red_m: float
    ) -> float | None:
        """Where something holds SUMO's driver, unless that is a light or the car ahead, or is still far off."""
        place_m = verdict.free_to_m
        known_m = min(red_m, math.inf if car is None else self._soonest_stop_m(car) - MIN_GAP_M)
        matters = self._is_shown(place_m) or verdict.accel_mps2 < _EASING_MPS2 or place_m < position_m + _NEAR_M
        return place_m if verdict.is_held and matters and place_m < known_m - _SAME_PLACE_M else None

    def _is_too_late_to_give_way(self, place_m: float, position_m: float, speed_mps: float) -> bool:
        """To brake then would only leave the car standing in the others' path."""
        if not self._lines or self._is_committed or self._is_at_next_junction(self.line_m):
            return False
        stop_m = self._stop_m(position_m, speed_mps, _QUICK_STEP_S + self._build.late_s)
        return min(stop_m, place_m + _SAME_PLACE_M) > self._lines[0].at_m

    def _is_shown(self, place_m: float) -> bool:
        return self.line_m is not None and place_m > self.line_m - _SAME_PLACE_M

    def _is_at_next_junction(self, place_m: float | None) -> bool:
        return place_m is not None and abs(place_m - self._lines[0].at_m) < _SAME_PLACE_M

    def _stop_m(self, position_m: float, speed_mps: float, late_s: float) -> float:
        return position_m + stopping_distance_m(speed_mps, self._build.brake_mps2, late_s)

    def _soonest_stop_m(self, car: OtherCar) -> float:
        return car.rear_m + stopping_distance_m(car.speed_mps, self._others_brake_mps2)
