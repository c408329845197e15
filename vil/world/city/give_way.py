"""Turns the verdicts of SUMO's driver into a line that a controlled car must not yet pass.

Who goes first is SUMO's to say. A real car obeys late and cannot stop on the spot, so this adds what SUMO's
driver has no need of: a sign binds from afar, a turn's line shows during the red before it, and a change of
mind that comes too late is passed over.
"""

import math
from collections.abc import Mapping

from vil.core.cars import OtherCar
from vil.kinematics import stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.simulator import STEP_S
from vil.world.city.build import Build
from vil.world.city.double import MIN_GAP_M, Order, Rules, Verdict
from vil.world.city.lookout import Look
from vil.world.city.signals import IN_SIGHT_M, Halt, LightsAhead
from vil.world.sources import LightSource

_SAME_PLACE_M = 1.1
"""SUMO's driver stops up to a metre short of a line."""
_AT_A_LINE_M = 0.2
"""It stops so near one at which it gives way."""
_LOOKS_FROM_M = 6.5
"""It judges a gap from 4.5 m before where it would stop. A real car stops 2 m further back."""
_EASING_MPS2, _NEAR_M = -0.1, 12.0
"""A line first shows once SUMO's driver brakes so hard for it, or once it is so near."""
_GAINING_S = 1.0
"""Or before a car that goes on gaining speed for so long could no longer stop."""
_AGENT_STEP_S, _MARGIN_M = 1.0, 1.0
"""A line is early enough if an agent that is so slow to react can stop before it."""
_JUST_BEHIND_M = 3.0
"""A car that stops for a line so near behind a light stands on the light's own."""
_QUICK_STEP_S, _LEAST_GAP_M = 0.2, 0.5
_HALTED_MPS, _ROLLING_MPS, _PATIENCE_S = 0.1, 1.0, 2.0
_NEAR_STEPS, _FAR_STEPS = 2, 5
"""From one verdict to the next: near a line, and elsewhere, where it is as often as SUMO's drivers decide."""


class RightOfWay:
    """Of one car. For a step it gives an `order`, and is then told what SUMO's driver has made of that.

    Attributes:
        line_m: Where the car must stop for now. It is infinite while the way is free.
    """

    def __init__(
        self, layout: CityRoute, lights: Mapping[float, LightSource], build: Build, others_brake_mps2: float
    ) -> None:
        self._lines, self._signs_m = list(layout.give_way), list(layout.signs_m)
        self._waits_m = {signal.at_m: signal.waits_at_m for signal in layout.signals}
        self._lights, self._build, self._others_brake_mps2 = LightsAhead(lights), build, others_brake_mps2
        self.line_m = self._held_m = self._sign_m = self._near_m = self._shown_from_s = math.inf
        self._binding_m = math.inf
        """The last place at which it was shown in time for any agent. To pass that is a collision."""
        self._halt, self._rules, self._is_committed = Halt(), Rules.ALL, False
        self._still_from_s = math.inf
        """Since when it has stood before a line that SUMO's driver would go up to."""

    def lead(self, position_m: float, car: OtherCar | None) -> OtherCar | None:
        """The line or the car ahead, whichever could make ours stop sooner.

        A line that came too late to be binding keeps just ahead of the bumper.
        """
        if self.line_m == math.inf or (car is not None and self._soonest_stop_m(car) <= self.line_m):
            return car
        return OtherCar(-1, min(max(self.line_m, position_m + _LEAST_GAP_M), self._binding_m), 0.0, 0.0)

    def is_overrunning(self, time_s: float, position_m: float, speed_mps: float) -> bool:
        """Whether the car can no longer stop before a line that it has had the time to brake for."""
        has_had_time = time_s > self._shown_from_s + self._build.late_s
        return has_had_time and self._stop_m(position_m, speed_mps, STEP_S) > self.line_m

    def steps_to_next_order(self, position_m: float, speed_mps: float) -> int:
        line_m = min(self.line_m, self._lines[0].at_m) if self._lines else self.line_m
        is_near = line_m < self._stop_m(position_m, speed_mps, self._build.foresight_s) + _NEAR_M
        return _NEAR_STEPS if is_near else _FAR_STEPS

    def order(self, time_s: float, position_m: float, speed_mps: float) -> Order:
        """For the step that ends at this time, place and speed."""
        looks_m = position_m + _LOOKS_FROM_M + speed_mps * self._build.late_s
        near_m = min(looks_m, self._halt.at_m - _SAME_PLACE_M)
        is_near = bool(self._lines) and self._lines[0].at_m < near_m and not self._lines[0].full_stop
        if self._is_committed:
            self._rules = Rules.COMMITTED
        elif is_near or self._lights.may_be_passed(time_s - STEP_S, position_m, speed_mps):
            self._rules = Rules.LOOKING
        else:
            self._rules = Rules.ALL
        return Order(self._rules, roll_up=time_s > self._still_from_s + _PATIENCE_S)

    def take(
        self, time_s: float, position_m: float, speed_mps: float, car: OtherCar | None, look: Look
    ) -> None:
        """After that step. To stop at a light is the agent's own job."""
        self._halt = halt = self._lights.halt(time_s, position_m)
        soon_mps = speed_mps + max(look.true_mps2, 0.0) * _GAINING_S
        self._near_m = max(
            position_m + _NEAR_M, self._stop_m(position_m, soon_mps, _GAINING_S + _AGENT_STEP_S / 2)
        )
        while self._lines and self._lines[0].at_m < position_m:
            del self._lines[0]
            self._is_committed = False
        if self._stop_m(position_m, speed_mps, STEP_S) > self._binding_m:
            return  # SUMO's driver goes on once it cannot stop, which makes the way no freer.
        if look.verdict is not None:
            self._judge(position_m, speed_mps, car, look.verdict)
        # Oncoming cars that wait for the same green show no sign of coming until then.
        wait_m = min(look.wait_m, self._waits_m[halt.at_m] if halt.is_red else math.inf)
        self.line_m = min(self._held_m, self._sign_m, wait_m)
        self._shown_from_s = min(self._shown_from_s, time_s) if self.line_m < math.inf else math.inf
        is_shown = self.lead(position_m, car) is not car
        self._binding_m = self._bound_m(position_m, speed_mps) if is_shown else math.inf
        waits = is_shown and speed_mps < _HALTED_MPS and self.line_m < min(wait_m, position_m + _NEAR_M)
        self._still_from_s = min(self._still_from_s, time_s) if waits else math.inf

    def _judge(self, position_m: float, speed_mps: float, car: OtherCar | None, verdict: Verdict) -> None:
        minded_m = math.inf if self._rules is Rules.LOOKING else self._halt.at_m
        self._held_m = self._obstacle_m(verdict, car, minded_m)
        if self._held_m < self.line_m - _SAME_PLACE_M:  # It is new.
            stop_m = self._stop_m(position_m, speed_mps, _QUICK_STEP_S + self._build.late_s)
            if self._is_too_late_to_give_way(self._held_m, stop_m):
                self._is_committed, self._held_m = True, math.inf
            elif self._is_too_late_at_the_light(self._held_m, stop_m):
                self._held_m = math.inf
        self._sign_m = self._next_sign_m(position_m, speed_mps, verdict)

    def _bound_m(self, position_m: float, speed_mps: float) -> float:
        needed_m = self._stop_m(position_m, speed_mps, _AGENT_STEP_S + self._build.late_s) + _MARGIN_M
        is_in_time = self.line_m > min(needed_m, self._binding_m)
        return min(self.line_m if is_in_time else self._binding_m, self._sign_m)

    def _next_sign_m(self, position_m: float, speed_mps: float, verdict: Verdict) -> float:
        """A sign is seen from afar, and binds until SUMO's driver has found the way free beyond it."""
        while self._signs_m and self._signs_m[0] < max(position_m, verdict.free_to_m):
            del self._signs_m[0]
        sight_m = position_m + (IN_SIGHT_M if speed_mps > _ROLLING_MPS else _NEAR_M)
        return next((at_m for at_m in self._signs_m[:1] if at_m < sight_m), math.inf)

    def _obstacle_m(self, verdict: Verdict, car: OtherCar | None, red_m: float) -> float:
        """Where something holds SUMO's driver, unless that is a light or the car ahead, or is still far off."""
        place_m = verdict.free_to_m
        red_m = math.inf if red_m == verdict.lane_end_m else red_m  # A green would not let it pass.
        # The car ahead may cross a line that ours may not. To take the one for the other would hide the line.
        is_a_line = any(abs(line.at_m - place_m) < _AT_A_LINE_M for line in self._lines[:2])
        known_m = red_m if car is None or is_a_line else min(red_m, self._soonest_stop_m(car) - MIN_GAP_M)
        is_shown = place_m > self.line_m - _SAME_PLACE_M
        matters = is_shown or verdict.accel_mps2 < _EASING_MPS2 or place_m < self._near_m
        return place_m if verdict.is_held and matters and place_m < known_m - _SAME_PLACE_M else math.inf

    def _is_too_late_to_give_way(self, place_m: float, stop_m: float) -> bool:
        """If SUMO's driver changes its mind so late, to brake would only leave the car in the others' path."""
        line_m = self._lines[0].at_m if self._lines and not self._is_committed else math.inf
        return place_m >= line_m - _SAME_PLACE_M and stop_m > max(place_m, line_m)

    def _is_too_late_at_the_light(self, place_m: float, stop_m: float) -> bool:
        """For a car that is clearing a yellow, to brake would only make it cross on red."""
        light_m = self._halt.at_m
        return light_m - _SAME_PLACE_M < place_m < light_m + _JUST_BEHIND_M and stop_m > min(place_m, light_m)

    def _stop_m(self, position_m: float, speed_mps: float, late_s: float) -> float:
        return position_m + stopping_distance_m(speed_mps, self._build.brake_mps2, late_s)

    def _soonest_stop_m(self, car: OtherCar) -> float:
        return car.rear_m + stopping_distance_m(car.speed_mps, self._others_brake_mps2)
