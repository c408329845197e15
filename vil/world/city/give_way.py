"""Turns the verdicts of SUMO's driver into a line that our car must not yet pass.

The rules of the road are all SUMO's. What is here only bridges the time that a real car takes to obey.
"""

import math

from vil.core.cars import OtherCar
from vil.kinematics import stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.simulator import STEP_S
from vil.world.city.build import Build
from vil.world.city.double import MIN_GAP_M, Rules, Verdict
from vil.world.city.simulation import Seen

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
        line_m: Where the car must stop for now. It is infinite while the way is free.
        is_waiting: Whether it has stood for a while before a line that SUMO's driver would go up to.
    """

    def __init__(self, layout: CityRoute, build: Build, others_brake_mps2: float) -> None:
        self._lines, self._signs_m = list(layout.give_way), list(layout.signs_m)
        self._waits_m = {signal.at_m: signal.waits_at_m for signal in layout.signals}
        self._build, self._others_brake_mps2 = build, others_brake_mps2
        self.line_m = self._held_m = self._sign_m = math.inf
        self._binding_m = math.inf
        """The last place at which it was shown in time for any agent. To pass that is a collision."""
        self._is_committed, self.is_waiting, self._moved_s = False, False, 0.0

    def lead(self, position_m: float, car: OtherCar | None) -> OtherCar | None:
        """The line or the car ahead, whichever could make ours stop sooner.

        A line that came too late to be binding keeps just ahead of the bumper.
        """
        if self.line_m == math.inf or (car is not None and self._soonest_stop_m(car) <= self.line_m):
            return car
        return OtherCar(-1, min(max(self.line_m, position_m + _LEAST_GAP_M), self._binding_m), 0.0, 0.0)

    def is_overrunning(self, position_m: float, speed_mps: float) -> bool:
        """Whether the car can no longer stop before the line that is shown."""
        return self._stop_m(position_m, speed_mps, STEP_S) > self.line_m

    def rules(self, position_m: float, speed_mps: float, red_m: float) -> Rules:
        """What SUMO's driver is to mind. `red_m` is the first light that is not green."""
        if self._is_committed:
            return Rules.COMMITTED
        looks_m = position_m + _LOOKS_FROM_M + speed_mps * self._build.late_s
        near_m = min(looks_m, red_m - _SAME_PLACE_M)
        is_near = any(line.at_m < near_m and not line.full_stop for line in self._lines[:1])
        return Rules.LOOKING if is_near else Rules.ALL

    def step(
        self,
        time_s: float,
        position_m: float,
        speed_mps: float,
        seen: Seen,
        red_m: float,
        is_red: bool,
        rules: Rules,
    ) -> None:
        """`red_m` is the first light that is not green, and may be yellow. To stop there is the agent's job."""
        car = seen.car_ahead
        while self._lines and self._lines[0].at_m < position_m:
            del self._lines[0]
            self._is_committed = False
        if self._stop_m(position_m, speed_mps, STEP_S) > self._binding_m:
            return  # SUMO's driver goes on once it cannot stop, which makes the way no freer.
        if seen.verdict is not None:
            minded_m = math.inf if rules is Rules.LOOKING else red_m
            self._held_m = self._obstacle_m(position_m, seen.verdict, car, minded_m)
            if self._is_too_late_to_give_way(self._held_m, position_m, speed_mps):
                self._is_committed, self._held_m = True, math.inf
            self._sign_m = self._next_sign_m(position_m, speed_mps, seen.verdict)
        # Oncoming cars that wait for the same green show no sign of coming until then.
        beyond_red_m = self._waits_m.get(red_m, math.inf) if is_red else math.inf
        self.line_m = min(self._held_m, self._sign_m, seen.wait_m, beyond_red_m)
        is_shown = self.lead(position_m, car) is not car
        needed_m = self._stop_m(position_m, speed_mps, _AGENT_STEP_S + self._build.late_s) + _MARGIN_M
        if self.line_m > min(needed_m, self._binding_m):
            self._binding_m = self.line_m
        self._binding_m = min(self._binding_m, self._sign_m) if is_shown else math.inf
        may_roll_up = is_shown and self.line_m < min(seen.wait_m, beyond_red_m, position_m + _NEAR_M)
        if speed_mps >= _HALTED_MPS or not may_roll_up:
            self._moved_s = time_s
        self.is_waiting = time_s > self._moved_s + _PATIENCE_S

    def _next_sign_m(self, position_m: float, speed_mps: float, verdict: Verdict) -> float:
        """A sign is seen from afar, and binds until SUMO's driver has found the way free beyond it."""
        while self._signs_m and self._signs_m[0] < max(position_m, verdict.free_to_m):
            del self._signs_m[0]
        sight_m = position_m + (_IN_SIGHT_M if speed_mps > _ROLLING_MPS else _NEAR_M)
        return next((at_m for at_m in self._signs_m[:1] if at_m < sight_m), math.inf)

    def _obstacle_m(self, position_m: float, verdict: Verdict, car: OtherCar | None, red_m: float) -> float:
        """Where something holds SUMO's driver, unless that is a light or the car ahead, or is still far off."""
        place_m = verdict.free_to_m
        red_m = math.inf if red_m == verdict.lane_end_m else red_m  # A green would not let it pass.
        known_m = min(red_m, math.inf if car is None else self._soonest_stop_m(car) - MIN_GAP_M)
        is_shown = place_m > self.line_m - _SAME_PLACE_M
        matters = is_shown or verdict.accel_mps2 < _EASING_MPS2 or place_m < position_m + _NEAR_M
        return place_m if verdict.is_held and matters and place_m < known_m - _SAME_PLACE_M else math.inf

    def _is_too_late_to_give_way(self, place_m: float, position_m: float, speed_mps: float) -> bool:
        """If SUMO's driver changes its mind so late, to brake would only leave the car in the others' path."""
        is_new = place_m < self.line_m - _SAME_PLACE_M
        if not is_new or self._is_committed or not self._lines or place_m < self._lines[0].at_m - _SAME_PLACE_M:
            return False
        stop_m = self._stop_m(position_m, speed_mps, _QUICK_STEP_S + self._build.late_s)
        return stop_m > max(place_m, self._lines[0].at_m)

    def _stop_m(self, position_m: float, speed_mps: float, late_s: float) -> float:
        return position_m + stopping_distance_m(speed_mps, self._build.brake_mps2, late_s)

    def _soonest_stop_m(self, car: OtherCar) -> float:
        return car.rear_m + stopping_distance_m(car.speed_mps, self._others_brake_mps2)
