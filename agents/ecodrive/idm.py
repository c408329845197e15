"""`idm`: the Intelligent Driver Model of Treiber, Hennecke and Helbing, the field's ordinary driver."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from ecodrive.adaptive import is_plain, signed_mps
from ecodrive.cruise import Positive
from ecodrive.dynamics import STANDING_MPS, braking_late_s
from ecodrive.estimation import Actuator
from vil import Mission, Observation, SafetyFilter, Signal
from vil.kinematics import idm_mps2, stopping_distance_m

Share = Annotated[float, Field(gt=0, le=1)]
ACCEL_MPS2 = 1.5
COMFORT_MPS2 = 2.0
TIME_GAP_S = 1.5
LEAST_GAP_M = 2.0

_HOLD_MPS2 = 0.5
_NOT_WORTH_MOVING_M = 3.0


class Idm:
    """An ordinary driver: the Intelligent Driver Model. It sees colours and the car ahead, and hears no times.

    Args:
        mission: The drive's mission.
        speed_mps: The speed that the driver likes, wherever the limit is higher. By default the limit.
        speed_factor: The share of each speed limit that the driver keeps to.
    """

    step_s = 0.2
    has_safety_filter = False
    """Whether the guard minds the lights too."""

    def __init__(self, mission: Mission, speed_mps: Positive | None = None, speed_factor: Share = 1.0) -> None:
        self._mission, self._road, self._speed_factor = mission, mission.road, speed_factor
        self._liked_mps = min(speed_mps or math.inf, mission.speed_limit_mps)
        # The model takes its brakes to be prompt and as good as its leader's. The guard is shown no lights.
        unlit = dataclasses.replace(mission, stop_lines=(), accept_risk=True)  # So it refuses no drive.
        self._guard = SafetyFilter(mission if self.has_safety_filter else unlit, step_s=self.step_s)
        self._guarded = self.has_safety_filter or not is_plain(mission)
        self._position, self._model = self._guard.position, self._guard.actuator
        self._actuator = Actuator(mission, self._model)
        self._yellows_s = {line.at_m: line.yellow_s for line in mission.stop_lines}
        self._late_s = braking_late_s(mission)
        self._coming_mps = 0.0
        """The speed once the commands that are under way have acted."""
        self._was_green: set[float] = set()
        self._stops: dict[float, bool] = {}
        """The choice at each light that is not green. It stands until the light is green again."""
        self._reds_s: dict[float, float] = {}
        """The earliest that each of those may be red."""

    @property
    def notes(self) -> Mapping[str, float] | None:
        return self._guard.notes if self._guarded else None

    def step(self, observation: Observation) -> float:
        self._position.update(observation)
        ahead_m, self._coming_mps = self._actuator.look_ahead(observation)
        signs_mps2 = self._for_signs_mps2(ahead_m, self._coming_mps)
        command_mps2 = self._actuator.command(min(self._wanted_mps2(observation), signs_mps2), math.inf)
        if self.has_safety_filter:
            return self._guard.command(observation, command_mps2)
        if self._guarded:
            return self._guard.command(dataclasses.replace(observation, lights=()), command_mps2)
        self._model.send(command_mps2)
        return command_mps2

    def _wanted_mps2(self, observation: Observation) -> float:
        mission, position, speed_mps = self._mission, self._position, observation.speed_mps
        if math.isnan(position.most_m) and observation.lights:
            return mission.accel_min_mps2 if speed_mps else -_HOLD_MPS2  # A red could be anywhere.
        desired_mps = min(self._liked_mps, self._speed_factor * self._limit_mps(position.most_m))
        stops = (light for light in observation.lights if self._stops_at(light, observation.time_s, speed_mps))
        line_m = next((light.at_m for light in stops), math.inf)
        gap_m = math.inf if line_m == math.inf else line_m - position.most_m
        accel_mps2 = self._behind_mps2(speed_mps, desired_mps, gap_m, 0.0)
        # Each new reading moves the line or the car ahead about. A driver who has stopped does not creep.
        waits = gap_m < LEAST_GAP_M + _NOT_WORTH_MOVING_M + 2 * mission.gps_bound_m
        if (lead := observation.lead) is not None:
            accel_mps2 = min(accel_mps2, self._behind_mps2(speed_mps, desired_mps, lead.gap_m, lead.speed_mps))
            waits |= lead.speed_mps < STANDING_MPS and lead.gap_m < LEAST_GAP_M + 2 * mission.gap_error_m
        if waits and speed_mps < STANDING_MPS:
            accel_mps2 = min(accel_mps2, -_HOLD_MPS2)
        # A car that obeys late would overshoot a low limit.
        easing_mps2 = max(desired_mps - speed_mps, 0.0) / (3 * (self._late_s + self.step_s))
        return min(accel_mps2, easing_mps2)

    def _behind_mps2(self, speed_mps: float, desired_mps: float, gap_m: float, ahead_mps: float) -> float:
        """The model's acceleration behind an obstacle, or on a free road if the gap is infinite."""
        obstacle_m = self._position.most_m + (gap_m if gap_m < math.inf else 0.0)
        comfort_mps2 = min(COMFORT_MPS2, self._brake_mps2(obstacle_m))
        # Far above the speed that it likes, the model would brake without bound.
        desired_mps = max(desired_mps, speed_mps / (1 + comfort_mps2 / ACCEL_MPS2) ** (1 / 4))
        return idm_mps2(
            speed_mps,
            desired_mps,
            gap_m,
            ahead_mps,
            accel_mps2=ACCEL_MPS2,
            comfort_mps2=comfort_mps2,
            time_gap_s=TIME_GAP_S,
            least_gap_m=LEAST_GAP_M,
        )

    def _for_signs_mps2(self, ahead_m: float, speed_mps: float) -> float:
        """The most that still slows gently for a lower limit, from where `Actuator` says the car will be."""
        position = self._position
        if not self._road.limits or math.isnan(position.most_m):
            return math.inf
        most_m = position.most_m + ahead_m + speed_mps * self.step_s
        then_mps = signed_mps(self._road, position.least_m, most_m, self._mission.lag_s)
        return max((then_mps - speed_mps) / self.step_s, -COMFORT_MPS2)

    def _limit_mps(self, to_m: float) -> float:
        """The lowest limit from the rear of the position interval to a position."""
        if math.isnan(least_m := self._position.least_m):
            least_m, to_m = -math.inf, math.inf
        return self._road.lowest_limit_mps(least_m, to_m)

    def _brake_mps2(self, to_m: float) -> float:
        """In a weak car, or before a descent, a driver knows that it needs longer to stop."""
        least_mps2 = self._mission.accel_min_mps2
        if self._road.elevation:
            least_mps2 = self._model.limits_between_mps2(self._position.least_m, to_m)[0]
        return -least_mps2 * min(self._actuator.response, 1.0)

    def _stops_at(self, light: Signal, now_s: float, speed_mps: float) -> bool:
        at_m = light.at_m
        if light.phase == "green":
            self._was_green.add(at_m)
            self._stops.pop(at_m, None)
            return False
        if at_m not in self._stops:
            if light.phase is None and self._spare_m(at_m, speed_mps, 2 / 3) > LEAST_GAP_M + speed_mps:
                self._was_green.discard(at_m)
                return False  # There is still time to see it.
            self._reds_s[at_m] = now_s + self._yellows_s[at_m] - light.age_s - self.step_s
            may_go = light.phase == "yellow" or at_m in self._was_green
            self._stops[at_m] = not may_go or self._can_stop(at_m, now_s, speed_mps)
        # A driver who meant to go on, but has been held up, thinks again.
        if not self._stops[at_m]:
            slowed = self._guarded and self._stops_in_time(at_m, now_s, speed_mps)
            self._stops[at_m] = slowed or speed_mps < STANDING_MPS
        return self._stops[at_m]

    def _can_stop(self, line_m: float, now_s: float, speed_mps: float) -> bool:
        """If it is sure neither to stop nor to clear the yellow, it takes the one that it misses by less."""
        spare_m = self._spare_m(line_m, max(speed_mps, self._coming_mps), 1.0)
        return spare_m >= min(self._clears_by_m(line_m, now_s, speed_mps), 0.0)

    def _stops_in_time(self, line_m: float, now_s: float, speed_mps: float) -> bool:
        """Whether it can stop before the line or, if it may not clear it, be at rest before the red."""
        halts = now_s + self._late_s + speed_mps / self._brake_mps2(line_m) < self._reds_s[line_m]
        clears = self._clears_by_m(line_m, now_s, speed_mps) >= 0
        return self._spare_m(line_m, speed_mps, 1.0) >= 0 or (halts and not clears)

    def _clears_by_m(self, line_m: float, now_s: float, speed_mps: float) -> float:
        """How far past a line the car would surely be at the red, if it went on."""
        speed_mps = min(speed_mps, self._limit_mps(line_m))
        return self._position.least_m + speed_mps * (self._reds_s[line_m] - now_s) - line_m

    def _spare_m(self, line_m: float, speed_mps: float, share: float) -> float:
        """How far before a line the car would surely stand, using this share of its brakes."""
        stopping_m = stopping_distance_m(speed_mps, share * self._brake_mps2(line_m), self._late_s)
        return line_m - self._position.most_m - stopping_m
