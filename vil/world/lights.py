"""A road's lights: the source of each, and their changes in the order of time."""

import heapq
import math
from collections.abc import Mapping, Sequence

from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.core.timing import Shown
from vil.errors import InputError
from vil.world.live import live_sources
from vil.world.recorded import recorded_sources
from vil.world.sources import Actuated, FixedTime, LightSource, Showing

LightChange = tuple[float, float, Shown]
"""From a time on, the light at a position shows a colour: (time_s, at_m, phase)."""


def light_sources(scenario: Scenario, seed: int) -> dict[float, LightSource]:
    """By position, in the order of the road."""
    if scenario.street is not None:
        raise InputError(f"{scenario.name}: a street's lights are known only from a drive, in its lights.csv.")
    real: dict[float, LightSource] = {**recorded_sources(scenario, seed), **live_sources(scenario)}

    def source(light: Light) -> LightSource:
        if light.at_m in real:
            return real[light.at_m]
        return Actuated(light, seed) if light.kind == "actuated" else FixedTime(light)

    return {light.at_m: source(light) for light in scenario.lights}


class LightChanges:
    """Follows lights through time. A call looks only at those that are due, so a long road costs little."""

    def __init__(self, lights: Mapping[float, Showing]) -> None:
        self._lights = list(lights.items())
        self._phases: list[Shown | None] = [None] * len(lights)
        self._due = [*((0.0, i) for i in range(len(lights))), (math.inf, -1)]

    def until(self, time_s: float) -> list[LightChange]:
        """The changes since the last call. The first call begins with each light's colour at 0 s."""
        changes, due = [], self._due
        while due[0][0] <= time_s + 1e-9:
            change_s, i = due[0]
            at_m, light = self._lights[i]
            phase, next_s = light.shows(change_s)
            heapq.heapreplace(due, (next_s, i))
            if phase != self._phases[i]:
                self._phases[i] = phase
                changes.append((change_s, at_m, phase))
        return changes

    def phases_at(self, time_s: float) -> Sequence[Shown]:
        """What each light shows, in the order of the road."""
        self.until(time_s)
        return [phase or "unknown" for phase in self._phases]
