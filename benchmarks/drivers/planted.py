"""An agent that is sound, and four copies of it with one planted fault each, for `vil stress` to find."""

import dataclasses
import math

import vil

_COMFORT_MPS2 = 1.2
_SPARE_M = 2.0


class Sound:
    """Drives gently, by its own estimates, behind the safety filter. On most drives the filter has no work.

    A fault is planted by misleading both: in `told`, about the mission, or in `heard`, about the lights.
    """

    step_s = 0.2

    def __init__(self, mission):
        self._mission, self._road = self.told(mission), mission.road
        self._filter = vil.SafetyFilter(self._mission, step_s=self.step_s)

    def told(self, mission):
        return mission

    def heard(self, light, now_s):
        return light

    def step(self, observation):
        lights = tuple(self.heard(light, observation.time_s) for light in observation.lights)
        observation = dataclasses.replace(observation, lights=lights)
        self._filter.position.update(observation)
        return self._filter.command(observation, self._wanted_mps2(observation))

    def _wanted_mps2(self, observation):
        mission, position, speed_mps = self._mission, self._filter.position, observation.speed_mps
        if math.isnan(position.most_m):
            return -1.0
        ahead_m = position.most_m + speed_mps * 4
        wanted_mps = self._road.lowest_limit_mps(position.least_m, ahead_m)
        late_m = speed_mps * (mission.lag_s + mission.delay_s + 1.0)
        for light in observation.lights[:2]:
            room_m = light.at_m - position.most_m
            if not self._will_be_open(light, observation.time_s + room_m / max(speed_mps, 3.0)):
                too_near = room_m < speed_mps**2 / (2 * -mission.accel_min_mps2)
                wanted_mps = (
                    wanted_mps if too_near and speed_mps > 1 else min(wanted_mps, _rolling_mps(room_m - late_m))
                )
        if (lead := observation.lead) is not None:
            wanted_mps = min(
                wanted_mps, _rolling_mps(lead.gap_m - late_m + lead.speed_mps**2 / (2 * _COMFORT_MPS2))
            )
        gain = 1 / (1 + 2 * (mission.lag_s + mission.delay_s))  # Low enough not to overshoot the limit.
        return min(gain * (wanted_mps - speed_mps), _COMFORT_MPS2) if wanted_mps else -2.0

    def _will_be_open(self, light, time_s):
        return light.timing.phase(time_s) == "green" if light.timing else light.phase == "green"


def _rolling_mps(room_m):
    """The speed from which the car stops gently within a distance."""
    return math.sqrt(2 * _COMFORT_MPS2 * max(room_m - _SPARE_M, 0.0))


class NoGpsMargin(Sound):
    """Takes each fix for the truth."""

    def told(self, mission):
        return dataclasses.replace(mission, gps_bound_m=0.0)


class TrustsTheEndOfRed(Sound):
    """Takes the latest end of a red, as the light tells it, for a promise of green."""

    def heard(self, light, now_s):
        if light.phase != "red" or light.timing is not None or light.max_end_s is None:
            return light
        return dataclasses.replace(light, timing=vil.Timing(5.0, 3.0, 1000.0, light.max_end_s))


class IgnoresLag(Sound):
    """Knows of the car's delay, but not of its lag."""

    def told(self, mission):
        return dataclasses.replace(mission, lag_s=0.0)


class ShortGap(Sound):
    """Keeps a gap that is enough only if the car ahead brakes no harder than our own can."""

    def told(self, mission):
        return dataclasses.replace(mission, brake_max_mps2=min(mission.brake_max_mps2, -mission.accel_min_mps2))


PLANTED = (NoGpsMargin, TrustsTheEndOfRed, IgnoresLag, ShortGap)
