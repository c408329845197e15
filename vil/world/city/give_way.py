"""Turns the verdicts of SUMO's driver into a line that our car must not yet pass.

The rules of the road are all SUMO's. What is here only bridges the time that a real car takes to obey.
"""

import math
from collections.abc import Sequence

from vil.core.agent import GiveWayLine
from vil.core.cars import OtherCar
from vil.kinematics import stopping_distance_m
from vil.world.city.double import MIN_GAP_M, Build, Rules, Verdict

_SAME_PLACE_M = 0.6
_EASING_MPS2, _NEAR_M = -0.3, 12.0
"""A line first shows once SUMO's driver brakes so hard for it, or once it is so near."""
_AGENT_STEP_S, _FAIR_SHARE, _FAIR_MARGIN_M = 1.0, 0.8, 2.0
"""A line is early enough for any agent if one so slow to react can stop, with this share of its brakes."""
_QUICK_STEP_S, _LEAST_GAP_M = 0.2, 0.5
_HALTED_MPS, _PATIENCE_S = 0.1, 2.0


class RightOfWay:
    """Attributes:
    line_m: Where the car must stop for now, if anywhere.
    rules: What SUMO's driver is to mind in the next step.
    """

    def __init__(self, lines: Sequence[GiveWayLine], build: Build, others_brake_mps2: float) -> None:
        self._lines, self._build, self._others_brake_mps2 = list(lines), build, others_brake_mps2
        self.line_m: float | None = None
        self._is_fair = False
        self.rules, self._rules_until_m = Rules.ALL, -math.inf
        self._moved_s = 0.0

    def lead(self, position_m: float, car: OtherCar | None) -> OtherCar | None:
        """The line or the car ahead, whichever could make ours stop sooner.

        A line that came too late for a fair stop keeps just ahead of the bumper: to pass it is no collision.
        """
        if self.line_m is None or (car is not None and self._soonest_stop_m(car) <= self.line_m):
            return car
        return OtherCar(-1, self.line_m if self._is_fair else max(self.line_m, position_m + _LEAST_GAP_M), 0, 0)

    def step(
        self,
        time_s: float,
        position_m: float,
        speed_mps: float,
        verdict: Verdict | None,
        car: OtherCar | None,
        red_m: float,
    ) -> None:
        """`red_m` is the first light for which SUMO's driver has braked. To stop there is the agent's own job."""
        while self._lines and self._lines[0].at_m < position_m:
            del self._lines[0]
        if position_m > self._rules_until_m:
            self.rules = Rules.ALL
        place_m = self._place_m(verdict, car, red_m)
        if self._is_fair and self.line_m is not None and self._stop_m(position_m, speed_mps, 0.0) > self.line_m:
            return  # SUMO's driver goes on once it cannot stop, which makes the way no freer.
        if self.line_m is None or place_m is None or place_m < self.line_m - _SAME_PLACE_M:
            self._is_fair = place_m is not None and self._is_early(place_m, position_m, speed_mps, car)
        self.line_m = self._at_junction(time_s, position_m, speed_mps, place_m, car)

    def _place_m(self, verdict: Verdict | None, car: OtherCar | None, red_m: float) -> float | None:
        """What SUMO's driver minds, unless that is the car ahead or a light, or is still far off."""
        if verdict is None:
            return None
        build = self._build
        place_m = verdict.stop_m(build.brake_mps2, build.foresight_s)
        following_m = verdict.stop_m(build.brake_mps2, build.headway_s) + MIN_GAP_M + _SAME_PLACE_M
        if place_m > red_m - _SAME_PLACE_M or (car is not None and following_m > self._soonest_stop_m(car)):
            return None
        matters = verdict.accel_mps2 < _EASING_MPS2 or place_m < verdict.position_m + _NEAR_M
        return place_m if matters or self.line_m is not None else None

    def _at_junction(
        self, time_s: float, position_m: float, speed_mps: float, place_m: float | None, car: OtherCar | None
    ) -> float | None:
        """SUMO's drivers decide on the line itself and at once. Our car waits further back, and is slower."""
        if not self._lines or self.rules is Rules.COMMITTED:
            return place_m
        line = self._lines[0]
        was_held = self.line_m is not None and abs(self.line_m - line.at_m) < _SAME_PLACE_M
        is_held = place_m is not None and place_m < line.at_m + _SAME_PLACE_M
        if speed_mps >= _HALTED_MPS or not was_held or (car is not None and car.rear_m < line.at_m):
            self._moved_s = time_s
        if time_s > self._moved_s + _PATIENCE_S:
            self.rules, self._rules_until_m = Rules.AS_IF_AT_THE_LINE, line.at_m
        if was_held and not is_held and line.full_stop:
            if speed_mps >= _HALTED_MPS:
                return self.line_m
            self.rules, self._rules_until_m = Rules.COMMITTED, line.at_m
        too_late = self._stop_m(position_m, speed_mps, _QUICK_STEP_S + self._build.late_s) > line.at_m
        if too_late and not was_held and place_m is not None and place_m > line.at_m - _SAME_PLACE_M:
            self.rules, self._rules_until_m = Rules.COMMITTED, line.at_m
            return None
        return place_m

    def _is_early(self, place_m: float, position_m: float, speed_mps: float, car: OtherCar | None) -> bool:
        late_s = _AGENT_STEP_S + self._build.late_s
        speed_mps += self._build.accel_mps2 * late_s
        needed_m = stopping_distance_m(speed_mps, _FAIR_SHARE * self._build.brake_mps2, late_s)
        return position_m + needed_m + _FAIR_MARGIN_M < place_m

    def _stop_m(self, position_m: float, speed_mps: float, late_s: float) -> float:
        return position_m + stopping_distance_m(speed_mps, self._build.brake_mps2, late_s)

    def _soonest_stop_m(self, car: OtherCar) -> float:
        return car.rear_m + stopping_distance_m(car.speed_mps, self._others_brake_mps2)
