"""When a fixed-time light will be green: from the plan that it tells, or from a history that repeats itself."""

import math
from typing import Any, NamedTuple

import numpy as np

from vil import Signal, SignalHistory, Timing
from vil.kinematics import Array

_ALIKE_S = 0.3
_MOST_GREENS = 4  # In one cycle.
_CYCLES = 5  # So many must have been alike.
_DOUBT_S = 1.5  # A colour is not held against a timetable this near to a change.


class Timetable(NamedTuple):
    cycle_s: float
    greens_s: tuple[tuple[float, float], ...]
    """The start and the end of each green of one cycle, on the run's clock."""

    @classmethod
    def of_plan(cls, timing: Timing) -> "Timetable":
        return cls(timing.cycle_s, ((timing.green_start_s, timing.green_start_s + timing.green_s),))

    @classmethod
    def seen_in(cls, history: SignalHistory) -> "Timetable | None":
        """`None` unless its last cycles were all alike."""
        whole = history.phases()[1:-1]
        greens_s = np.array([(from_s, until_s) for from_s, until_s, phase in whole if phase == "green"])
        for count in range(1, min(len(greens_s) // _CYCLES, _MOST_GREENS) + 1):
            last_s = greens_s[-count * _CYCLES :]
            if np.ptp(cycles_s := last_s[count:] - last_s[:-count]) < _ALIKE_S:
                return cls(float(cycles_s.mean()), tuple(map(tuple, last_s[-count:].tolist())))
        return None

    @property
    def shut_s(self) -> float:
        """How much of each cycle is not green."""
        return self.cycle_s - sum(until_s - from_s for from_s, until_s in self.greens_s)

    def is_shut(self, times_s: Array) -> Array:
        return np.asarray(np.logical_not(self._is_green(times_s)))

    def opening_s(self, times_s: Array, grace_s: float) -> tuple[Array, Array]:
        """For each time: when the green began or will begin, and how long the light is shut before that.

        A green counts until `grace_s` after its end.
        """
        starts_s, ends_s = np.array(self.greens_s).T
        shuts_s = np.maximum(starts_s - np.append(ends_s[-1] - self.cycle_s, ends_s[:-1]), 0.0)
        left_s = (ends_s[:, None] + grace_s - times_s) % self.cycle_s
        green = left_s.argmin(axis=0)
        return times_s + left_s.min(axis=0) - grace_s - (ends_s - starts_s)[green], shuts_s[green]

    def agrees_with(self, signal: Signal, time_s: float) -> bool:
        if signal.phase is None:
            return True
        shown_s, green = time_s - signal.age_s, signal.phase == "green"
        return any(self._is_green(shown_s + off_s) == green for off_s in (0.0, -_DOUBT_S, _DOUBT_S))

    def is_like(self, other: "Timetable") -> bool:
        if abs(self.cycle_s - other.cycle_s) > _ALIKE_S or len(self.greens_s) != len(other.greens_s):
            return False
        apart_s = np.subtract(self.greens_s, other.greens_s).ravel().tolist()
        return all(abs(math.remainder(off_s, self.cycle_s)) < _ALIKE_S for off_s in apart_s)

    def _is_green(self, time_s: Any) -> Any:
        return sum((time_s - from_s) % self.cycle_s < until_s - from_s for from_s, until_s in self.greens_s)
