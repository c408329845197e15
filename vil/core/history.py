"""What one light showed and told over a stretch of time."""

from dataclasses import dataclass, field, fields

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]


def _none() -> Times:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class SignalHistory:
    """A table with a NumPy array for each column. A row holds until the next, and the last until `end_s`.

    The three ends are what the light said of the end of its phase, right or wrong, and NaN where it did not.
    """

    time_s: Times = field(default_factory=_none)
    phase: NDArray[np.str_] = field(default_factory=lambda: np.empty(0, str))
    """`green`, `yellow` or `red`; or `unknown` in a gap, and while the light flashed or was dark."""
    min_end_s: Times = field(default_factory=_none)
    likely_end_s: Times = field(default_factory=_none)
    max_end_s: Times = field(default_factory=_none)
    end_s: float = 0.0

    def phases(self) -> list[tuple[float, float, str]]:
        """Each unbroken phase as (from_s, until_s, phase). The first and the last may be cut short."""
        firsts = np.flatnonzero(np.append(True, self.phase[1:] != self.phase[:-1])[: len(self)])
        edges_s = [*self.time_s[firsts].tolist(), self.end_s]
        return list(zip(edges_s, edges_s[1:], self.phase[firsts].tolist(), strict=False))

    def between(self, from_s: float, until_s: float, origin_s: float = 0.0) -> "SignalHistory":
        """A copy of the part between two times, on a clock that reads 0 at `origin_s`, to the millisecond."""
        until_s = min(until_s, self.end_s)
        first = max(int(np.searchsorted(self.time_s, from_s, side="right")) - 1, 0)
        rows = slice(first, int(np.searchsorted(self.time_s, until_s)) if from_s < until_s else 0)
        columns = np.maximum(self.time_s, from_s), self.min_end_s, self.likely_end_s, self.max_end_s
        time_s, min_s, likely_s, max_s = (np.round(column[rows] - origin_s, 3) for column in columns)
        return SignalHistory(
            time_s, self.phase[rows].copy(), min_s, likely_s, max_s, round(until_s - origin_s, 3)
        )

    def __len__(self) -> int:
        return len(self.time_s)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SignalHistory) and all(
            np.array_equal(getattr(self, name), getattr(other, name), equal_nan=name != "phase")
            for name in (column.name for column in fields(self))
        )

    def __hash__(self) -> int:
        return hash((len(self), self.end_s))
