"""When a car can cross each line on its way, at each speed. The bounds are outer: no drive lies beyond them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vil.core.timing import Schedule
from vil.kinematics import Array
from vil.readers.scenario.pieces import Piece

_BANDS = 24
_SLACK = 1e-6
_LEAST_MPS2 = 1e-4  # Stands for an acceleration of 0, which the formulas divide by.


@dataclass(frozen=True)
class Reach:
    """At one line: for each band of speeds, the earliest and the latest time of crossing."""

    slow_mps: Array
    fast_mps: Array
    earliest_s: Array
    latest_s: Array

    @classmethod
    def start(cls, speed_mps: float) -> "Reach":
        return cls(np.array([speed_mps]), np.array([speed_mps]), np.zeros(1), np.zeros(1))

    @property
    def soonest_s(self) -> float:
        """Infinite if the line cannot be crossed at all."""
        return float(self.earliest_s.min(initial=math.inf))

    def after(self, piece: Piece, exit_mps: float) -> "Reach":
        """At the far end of a piece that starts here, no faster than `exit_mps`.

        Rows are the bands here, and columns the bands there. A steep slope makes `accel` or `brake` negative.
        """
        distance_m, top_mps = piece.length_m, piece.limit_mps
        accel, brake = (
            x if abs(x) > _LEAST_MPS2 else _LEAST_MPS2 for x in (piece.accel_mps2, piece.brake_mps2)
        )
        brake = max(brake, _LEAST_MPS2 - accel)
        gain, loss = 2 * accel * distance_m, 2 * brake * distance_m  # Of the speed's square.
        slow, fast = self.slow_mps[:, None] ** 2, self.fast_mps[:, None] ** 2
        lowest = math.sqrt(max(slow.min() - loss, 0.0))
        highest = min(math.sqrt(max(fast.max() + gain, 0.0)), top_mps, exit_mps)
        if highest == 0 or lowest > highest + _SLACK:
            return self._kept(np.zeros(len(slow), bool))
        edges = np.linspace(lowest, highest, _BANDS + 1, dtype=np.float64)
        slow_there, fast_there = edges[:-1] ** 2, edges[1:] ** 2
        joined = (slow_there <= fast + gain + _SLACK) & (fast_there >= slow - loss - _SLACK)

        # Quickest: speed up, hold the limit, brake.
        here, there = np.clip(fast_there + loss, 0.0, fast), np.clip(fast + gain, 0.0, fast_there)
        peak = np.sqrt(np.clip((brake * (gain + here) + accel * there) / (accel + brake), 1e-12, top_mps**2))
        held_m = distance_m - (peak**2 - here) / (2 * accel) - (peak**2 - there) / (2 * brake)
        quickest_s = (peak - np.sqrt(here)) / accel + (peak - np.sqrt(there)) / brake + held_m / peak

        # Slowest: brake, then speed up. A car that has room to stop can wait for ever.
        here, there = np.maximum(slow, slow_there - gain), np.maximum(slow_there, slow - loss)
        trough = np.sqrt(np.maximum((accel * (here - loss) + brake * there) / (accel + brake), 0.0))
        slowest_s = (np.sqrt(here) - trough) / brake + (np.sqrt(there) - trough) / accel
        slowest_s[trough < 1e-3] = math.inf

        earliest_s = np.where(joined, self.earliest_s[:, None] + quickest_s, math.inf).min(axis=0)
        latest_s = np.where(joined, self.latest_s[:, None] + slowest_s, -math.inf).max(axis=0)
        return Reach(edges[:-1], edges[1:], earliest_s, latest_s)._possible()

    def by(self, deadline_s: float) -> "Reach":
        latest_s = np.minimum(self.latest_s, deadline_s)
        return Reach(self.slow_mps, self.fast_mps, self.earliest_s, latest_s)._possible()

    def not_on_red(self, schedule: Schedule) -> "Reach":
        earliest_s = [schedule.next_showing_s(t, ("green", "yellow")) for t in self.earliest_s.tolist()]
        latest_s = [_before_red_s(schedule, t) for t in self.latest_s.tolist()]
        return Reach(self.slow_mps, self.fast_mps, np.array(earliest_s), np.array(latest_s))._possible()

    def _possible(self) -> "Reach":
        return self._kept(self.earliest_s <= self.latest_s + _SLACK)

    def _kept(self, kept: NDArray[np.bool_]) -> "Reach":
        return Reach(self.slow_mps[kept], self.fast_mps[kept], self.earliest_s[kept], self.latest_s[kept])


def _before_red_s(schedule: Schedule, time_s: float) -> float:
    """`time_s`, or the start of the red that then shows."""
    if math.isinf(time_s) or schedule.phase(time_s) != "red":
        return time_s
    timing = schedule.timing(time_s)
    changed_s = max((t for t in schedule.changes_s if t <= time_s), default=0.0)
    return max(timing.green(time_s)[0] - timing.red_s, changed_s)
