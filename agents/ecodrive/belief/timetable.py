"""When a fixed-time light that tells no plan will be green, from a history that repeats itself."""

from typing import NamedTuple

import numpy as np

from vil import SignalHistory
from vil.kinematics import Array

_ALIKE_S = 0.3
_MOST_GREENS = 4  # In one cycle.
_CYCLES = 5  # So many must have been alike.
_LONGEST_CYCLE_S = 300.0
_DOUBT_S = 1.5  # A colour is not held against a timetable this near to a change.


class Timetable(NamedTuple):
    cycle_s: float
    greens_s: tuple[tuple[float, float], ...]
    """The start and the end of each green of one cycle, on the run's clock."""

    @classmethod
    def seen_in(cls, history: SignalHistory) -> "Timetable | None":
        """`None` unless its last cycles were all alike."""
        whole = history.between(history.end_s - (_CYCLES + 1) * _LONGEST_CYCLE_S, history.end_s).phases()[1:-1]
        greens_s = np.array([(from_s, until_s) for from_s, until_s, phase in whole if phase == "green"])
        for count in range(1, min(len(greens_s) // _CYCLES, _MOST_GREENS) + 1):
            last_s = greens_s[-count * _CYCLES :]
            if np.ptp(cycles_s := last_s[count:] - last_s[:-count]) < _ALIKE_S:
                return cls(float(cycles_s.mean()), tuple(map(tuple, last_s[-count:].tolist())))
        return None

    def greens(self, from_s: float, until_s: float) -> Array:
        """The start and the end of each green that is not over at `from_s`, to one beyond `until_s`."""
        first, last = ((time_s - self.greens_s[0][0]) // self.cycle_s for time_s in (from_s, until_s))
        greens_s = (self.cycle_s * np.arange(first, last + 2)[:, None, None] + self.greens_s).reshape(-1, 2)
        return np.asarray(greens_s[greens_s[:, 1] > from_s])

    def agrees_with(self, green: bool, time_s: float) -> bool:
        return any(self._is_green(time_s + off_s) == green for off_s in (0.0, -_DOUBT_S, _DOUBT_S))

    def _is_green(self, time_s: float) -> bool:
        return any((time_s - from_s) % self.cycle_s < until_s - from_s for from_s, until_s in self.greens_s)
