"""A fixed-time signal plan, and a light's true schedule when its plan changes on the way."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Phase = Literal["green", "yellow", "red"]
PHASES: tuple[Phase, ...] = ("green", "yellow", "red")
Shown = Literal["green", "yellow", "red", "unknown"]
"""What a light truly showed. It is unknown where a recording or a live feed has a gap."""


@dataclass(frozen=True, slots=True)
class Timing:
    """Green while `(t - green_start_s) mod cycle_s < green_s`, then yellow, then red."""

    green_s: float
    yellow_s: float
    red_s: float
    green_start_s: float

    @property
    def cycle_s(self) -> float:
        return self.green_s + self.yellow_s + self.red_s

    def phase(self, time_s: float) -> Phase:
        return self.phase_and_end_s(time_s)[0]

    def remaining_s(self, time_s: float) -> float:
        """How long the phase shown at `time_s` still lasts."""
        into_s = self._into_cycle_s(time_s)
        ends_s = (self.green_s, self.green_s + self.yellow_s, self.cycle_s)
        return next(end_s for end_s in ends_s if end_s > into_s) - into_s

    def phase_and_end_s(self, time_s: float) -> tuple[Phase, float]:
        """The phase at `time_s`, and when it ends."""
        into_s, green_s = self._into_cycle_s(time_s), self.green_s
        start_s = time_s + 1e-9 - into_s
        if into_s < green_s:
            return "green", start_s + green_s if self.yellow_s or self.red_s else math.inf
        if into_s < green_s + self.yellow_s:
            return "yellow", start_s + green_s + self.yellow_s
        return "red", start_s + green_s + self.yellow_s + self.red_s

    def green(self, time_s: float) -> tuple[float, float]:
        """Start and end of the green shown at `time_s`, or else of the next one."""
        if self.cycle_s == self.green_s:
            return -math.inf, math.inf
        into_s = self._into_cycle_s(time_s)
        start_s = time_s + 1e-9 - into_s + (self.cycle_s if into_s >= self.green_s else 0.0)
        return start_s, start_s + self.green_s

    def spans(self, from_s: float, until_s: float) -> Iterator[tuple[float, float, Phase]]:
        """The phases between two times, each as (from_s, until_s, phase)."""
        while from_s < until_s:
            phase, end_s = self.phase_and_end_s(from_s)
            yield from_s, min(end_s, until_s), phase
            from_s = end_s

    def cycle_start_s(self, time_s: float) -> float:
        """When the cycle that holds `time_s` began, with its green."""
        return time_s - self._into_cycle_s(time_s)

    def _into_cycle_s(self, time_s: float) -> float:
        # The nanosecond puts a time computed as a phase's start inside that phase, however it was rounded.
        cycle_s = self.green_s + self.yellow_s + self.red_s
        into_s = (time_s - self.green_start_s + 1e-9) % cycle_s
        return into_s if into_s < cycle_s else 0.0


@dataclass(frozen=True, slots=True)
class Schedule:
    """What a light really shows: `timings[0]`, then `timings[i + 1]` from `changes_s[i]` on."""

    timings: tuple[Timing, ...]
    changes_s: tuple[float, ...] = ()

    def timing(self, time_s: float) -> Timing:
        return self.timings[bisect.bisect_right(self.changes_s, time_s)]

    def phase(self, time_s: float) -> Phase:
        return self.timing(time_s).phase(time_s)

    def next_change_s(self, time_s: float) -> float:
        """When the timing in force at `time_s` is replaced, if ever."""
        index = bisect.bisect_right(self.changes_s, time_s)
        return self.changes_s[index] if index < len(self.changes_s) else math.inf

    def next_showing_s(self, time_s: float, phases: tuple[Phase, ...] = ("green",)) -> float:
        """The first time from `time_s` on at which the light shows one of `phases`, which include green."""
        while self.phase(time_s) not in phases:
            time_s = min(self.timing(time_s).green(time_s)[0], self.next_change_s(time_s))
        return time_s
