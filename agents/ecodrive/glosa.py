"""`glosa`: green light optimal speed advisory, the textbook rule, as the ordinary driver follows it.

Each light's first green within reach allows a range of steady speeds. The advice is the highest speed that all
the ranges share, as far down the road as they share one.
"""

import math
import statistics
from collections.abc import Mapping
from typing import Annotated, NamedTuple

from pydantic import Field

from ecodrive.idm import ACCEL_MPS2, LEAST_GAP_M, Idm, Share
from vil import Mission, Observation, SafetyFilter, Signal, StopLine
from vil.kinematics import flat_out, stopping_distance_m

Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]

# These and the options' defaults were tuned on cologne3, ingolstadt7 and generated corridors.
_SLOWING_MPS2 = 0.3  # Little more than coasting.
_SETTLING_S = 2.0
_BEFORE_THE_END_S = 1.5  # To slow for a later light must leave so much of an earlier one's green.
_READY_MPS2 = 1.0  # A red that the car may yet meet counts once it takes this much to stop for it.


class Green(NamedTuple):
    opens_s: float
    closes_s: float


class Glosa(Idm):
    """`idm` with speed advice: it slows early, so as to reach each light on green.

    Args:
        mission: The drive's mission.
        speed_factor: The share of each speed limit that the driver keeps to.
        margin_s: How far into a green it aims.
        queue_s: How much further where there is traffic, for the queue to clear.
        least_mps: The lowest speed that is advised. If even that is too fast, the car stops at the red.
        lights: How many lights ahead the advice is for. By default all that are heard.
    """

    has_safety_filter = True

    def __init__(
        self,
        mission: Mission,
        speed_factor: Share = 1.0,
        margin_s: Seconds = 1.0,
        queue_s: Seconds = 6.0,
        least_mps: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 3.0,
        lights: Annotated[int, Field(ge=1)] | None = None,
    ) -> None:
        # With longer steps, the filter would refuse roads that it accepts for other agents.
        self.step_s = min(Idm.step_s, SafetyFilter(mission).step_s)
        super().__init__(mission, speed_factor=speed_factor)
        self._into_green_s = margin_s + queue_s * mission.has_traffic
        self._least_mps, self._most_lights = least_mps, lights
        self._usual_reds_s = {line.at_m: _usual_red_s(line) for line in mission.stop_lines}
        self._advised_mps = math.inf
        self._greens: dict[float, Green] = {}
        """Those that the advice reaches, by the position of their lights."""

    @property
    def notes(self) -> Mapping[str, float]:
        notes = self._guard.notes
        if self._advised_mps < self._liked_mps:
            notes["advised_mps"] = self._advised_mps
        return notes

    def _wanted_mps2(self, observation: Observation) -> float:
        self._advise(observation)
        following_mps2 = max((self._advised_mps - observation.speed_mps) / _SETTLING_S, -_SLOWING_MPS2)
        return min(super()._wanted_mps2(observation), following_mps2)

    def _advise(self, observation: Observation) -> None:
        """Narrow the range of speeds light by light. At one that it cannot meet, take the range's slowest."""
        self._advised_mps, self._greens = math.inf, {}
        now_s, position = observation.time_s, self._position
        if math.isnan(position.most_m):
            return
        slowest_mps = self._least_mps
        soonest_s, from_m, speed_mps = now_s, position.position_m, observation.speed_mps
        for light in observation.lights[: self._most_lights]:
            travel_s, speed_mps = self._unhindered(from_m, light.at_m, speed_mps)
            if (green := self._green(light, now_s, soonest_s + travel_s)) is None:
                return
            fastest_mps = self._fastest_mps(light.at_m - position.most_m, green, now_s)
            self._advised_mps = min(self._advised_mps, max(fastest_mps, slowest_mps))
            if fastest_mps < slowest_mps:
                return
            self._greens[light.at_m] = green
            left_s = green.closes_s - _BEFORE_THE_END_S - now_s
            slowest_mps = max(slowest_mps, (light.at_m - position.least_m) / left_s if left_s > 0 else math.inf)
            soonest_s, from_m = max(soonest_s + travel_s, green.opens_s), light.at_m

    def _fastest_mps(self, room_m: float, green: Green, now_s: float) -> float:
        """The steady speed that gets to a line just as far into its green as is wanted."""
        wait_s = green.opens_s + min(self._into_green_s, (green.closes_s - green.opens_s) / 2) - now_s
        is_at_an_open_line = green.opens_s <= now_s and room_m < self._least_mps * wait_s
        return math.inf if wait_s <= 0 or is_at_an_open_line else room_m / wait_s

    def _unhindered(self, from_m: float, to_m: float, speed_mps: float) -> tuple[float, float]:
        """The time and the final speed between two places, with no advice, red or car ahead."""
        travel_s, accel_mps2 = 0.0, min(ACCEL_MPS2, self._actuator.limits.accel_mps2)
        for sign_m, end_m, limit_mps in self._road.stretches:
            if (length_m := min(end_m, to_m) - max(sign_m, from_m)) > 0:
                span_s, speed_mps = flat_out(length_m, speed_mps, self._speed_factor * limit_mps, accel_mps2)
                travel_s += span_s
        return travel_s, speed_mps

    def _green(self, light: Signal, now_s: float, soonest_s: float) -> Green | None:
        """The first that a car can meet which gets there at `soonest_s`, as far as the light tells."""
        if light.timing is not None:
            return Green(*light.timing.green(soonest_s))
        if light.phase == "red":
            end_s = light.likely_end_s or light.min_end_s
            return None if end_s is None else Green(max(end_s, now_s), math.inf)
        if light.phase is None or light.max_end_s is None:
            return None
        if light.phase == "green" and soonest_s < light.max_end_s:
            return Green(-math.inf, light.min_end_s or now_s)
        if (red_s := self._usual_reds_s[light.at_m]) is None:
            return None
        yellow_s = self._yellows_s[light.at_m] if light.phase == "green" else 0.0
        return Green(light.max_end_s + yellow_s + red_s, math.inf)

    def _stops_at(self, light: Signal, now_s: float, speed_mps: float) -> bool:
        """A driver who has advice does not brake for a red that is far off, or is promised to end in time."""
        stops = super()._stops_at(light, now_s, speed_mps)
        if not stops or (green := self._greens.get(light.at_m)) is None:
            return stops
        room_m = light.at_m - self._position.most_m
        if light.timing is not None and speed_mps * (green.opens_s - now_s) < room_m:
            return False
        return room_m - 2 * LEAST_GAP_M < stopping_distance_m(speed_mps, _READY_MPS2, self._late_s)


def _usual_red_s(line: StopLine) -> float | None:
    reds_s = [until_s - from_s for from_s, until_s, phase in line.history.phases() if phase == "red"]
    return statistics.median(reds_s) if reds_s else None
