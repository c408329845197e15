"""Dynamic programming on the clock, through several lights that keep a timetable, in traffic that may delay us.

The state is the position, the speed and the *delay*: how far the car is behind one that drives at the top speed
throughout. Unlike a chain's table, this one knows what an early or a late crossing means at the later lights.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecodrive.stochastic.driving import LATE_KJ_PER_S, Driving
from ecodrive.stochastic.table import Cell, Stretch, bilinear, crossings_of, row_at, slowed_to, stopping_kj
from ecodrive.stochastic.timetable import Timetable
from vil.kinematics import Array

_QUEUES = {0.0: 0.5, 0.06: 0.3, 0.16: 0.2}
"""The cars that came before ours in a red take this share of that time to leave, with this chance."""
_GRACE_S = 1.0  # Delays are interpolated, which would otherwise take the last second off each green.
_HELD_UP_S = (2, 4, 9)
"""Another car takes one of these times from ours: so often on the way, and with this chance at each line."""
_HELD_UP_EVERY_M, _HELD_UP_AT_A_LINE = 1000.0, 0.1
_LONGEST_CELL_M = 24.0
_FURTHER_BACK_S = 10.0  # How much later a car leaves a queue for being well back in it.


class Leg(NamedTuple):
    """The way to a light, or to the finish."""

    stretch: Stretch
    timetable: Timetable | None
    due_s: float


@dataclass(frozen=True, eq=False)
class TimedTable:
    gaps_m: list[float]
    costs_kj: Array
    """By gap, then speed, then each second of delay."""
    line_s: float
    """When a car with no delay is at the line."""
    place_kw: Array
    """By delay: for a car that must wait at the line, the cost of each second by which it leaves later."""

    def delay_s(self, driving: Driving, time_s: Array | float, gap_m: Array | float) -> Array | float:
        return time_s + gap_m / driving.limits.speed_mps - self.line_s

    def cost_kj(self, driving: Driving, times_s: Array, gaps_m: Array, speeds_mps: Array) -> Array:
        """From gaps and speeds, which have a row for each time."""
        gaps_m = np.maximum(gaps_m, 0.0)
        delays_s = self.delay_s(driving, times_s[:, None], gaps_m)
        rows, speeds, delays = self.costs_kj.shape
        row = np.interp(gaps_m, self.gaps_m, np.arange(rows))
        speed = np.interp(speeds_mps, driving.speeds_mps, np.arange(speeds))
        near = np.minimum(row.astype(int), rows - 2)
        # Each row is read at the delay with which a car at this speed passes it.
        losing_s_per_m = 1 / np.maximum(speeds_mps, driving.rolling_mps) - 1 / driving.limits.speed_mps
        both = np.array([near, near + 1])
        delay = np.clip(delays_s + (gaps_m - np.take(self.gaps_m, both)) * losing_s_per_m, 0, delays - 1)
        near_kj, far_kj = bilinear(self.costs_kj, both, speed, delay)
        return np.asarray(near_kj + (row - near) * (far_kj - near_kj))


def timed_tables(
    driving: Driving, legs: Sequence[Leg], beyond_kj: Array, start_s: float, span_s: int
) -> Iterator[list[TimedTable] | None]:
    """Ends with a table for each leg. Before that comes a `None` for each row, to spread the work out.

    Args:
        driving: With the price of time.
        legs: In the order of the road.
        beyond_kj: The cost of the rest of the trip, by speed.
        start_s: When a car with no delay is at position 0.
        span_s: The most delay to allow for.
    """
    top_mps, tables = driving.limits.speed_mps, []
    onward_kj: Array = np.repeat(beyond_kj[:, None], span_s, axis=1)
    for stretch, timetable, due_s in reversed(legs):
        times_s: Array = start_s + stretch.end_m / top_mps + np.arange(span_s, dtype=float)
        onward_kj = np.asarray(onward_kj + LATE_KJ_PER_S * np.maximum(times_s - due_s, 0.0), np.float32)
        gaps_m, cells = stretch.cells(_LONGEST_CELL_M)
        rows = [onward_kj if timetable is None else _at_the_line(driving, timetable, times_s, onward_kj)]
        for gap_m, cell in zip(gaps_m[1:], cells, strict=True):
            yield None
            costs_kj = _held_up(_across(driving, cell, rows[-1]), cell.length_m / _HELD_UP_EVERY_M)
            slowed_to(driving, cell.limit_mps, True, costs_kj[None])
            if timetable is not None:
                _ready_to_stop(driving, timetable, gap_m, times_s - gap_m / top_mps, costs_kj)
            rows.append(costs_kj)
        place_kw = 0 * times_s if timetable is None else _place_kw(timetable, times_s, onward_kj[0])
        tables.append(TimedTable(gaps_m, np.array(rows), times_s.item(0), place_kw))
        onward_kj = _held_up(row_at(gaps_m, rows, stretch.length_m), _HELD_UP_AT_A_LINE)
    yield tables[::-1]


def _at_the_line(driving: Driving, timetable: Timetable, times_s: Array, onward_kj: Array) -> Array:
    """Go on, or stop for the red and the queue. The later in a red the car comes, the longer that queue."""
    costs_kj = np.zeros_like(onward_kj)
    opens_s, shut_s = timetable.opening_s(times_s, _GRACE_S)
    filling_s = np.clip(times_s - (opens_s - shut_s), 0.0, shut_s)
    for share, chance in _QUEUES.items():
        wait_s = np.maximum(opens_s + share * filling_s - times_s, 0.0)
        waiting_kj = driving.rate_kw(0.0, 0.0) * wait_s + np.interp(times_s + wait_s, times_s, onward_kj[0])
        costs_kj += chance * np.where(wait_s > 0, stopping_kj(driving)[:, None] + waiting_kj, onward_kj)
    _ready_to_stop(driving, timetable, 0.0, times_s, costs_kj)
    return costs_kj


def _place_kw(timetable: Timetable, times_s: Array, from_rest_kj: Array) -> Array:
    opens_s, _ = timetable.opening_s(times_s, _GRACE_S)
    first_kj, later_kj = (np.interp(opens_s + late_s, times_s, from_rest_kj) for late_s in (0, _FURTHER_BACK_S))
    return np.asarray((later_kj - first_kj) / _FURTHER_BACK_S * (opens_s > times_s))


def _ready_to_stop(
    driving: Driving, timetable: Timetable, gap_m: float, times_s: Array, costs_kj: Array
) -> None:
    """Charge for any speed that leaves no comfortable stop while the light is not green."""
    gentle_mps = max(driving.stoppable_mps(gap_m), driving.rolling_mps)
    slowed_to(driving, gentle_mps, timetable.is_shut(times_s), costs_kj[None])


def _held_up(costs_kj: Array, chance: float) -> Array:
    later_kj = _later(costs_kj, _HELD_UP_S[-1])
    return np.asarray(costs_kj + np.float32(chance) * (later_kj[:, _HELD_UP_S].mean(axis=1) - costs_kj))


def _later(costs_kj: Array, most_s: int) -> Array:
    """By speed, then each further second of delay, then delay. Beyond the table's end, nothing changes."""
    padded_kj = np.hstack((costs_kj, np.repeat(costs_kj[:, -1:], most_s, axis=1)))
    return sliding_window_view(padded_kj, costs_kj.shape[1], axis=1)


class _Moves(NamedTuple):
    """Each acceleration from each speed, across one cell. All are by move, and then speed."""

    cost_kj: Array
    speeds: NDArray[np.intp]
    delays_s: NDArray[np.intp]
    weights: Array
    """These three are of the four points of the grid round the one where the move ends."""


@functools.lru_cache(maxsize=512)
def _moves(driving: Driving, cell: Cell) -> _Moves:
    then_mps, time_s, energy_kj = crossings_of(driving, cell)
    speed = np.interp(then_mps, driving.speeds_mps, np.arange(len(driving.speeds_mps)))
    delay_s = np.maximum(time_s - cell.length_m / driving.limits.speed_mps, 0.0)
    j, k = np.minimum(speed.astype(int), len(driving.speeds_mps) - 2), delay_s.astype(int)
    up, on = speed - j, delay_s - k
    weights = np.stack([(1 - up) * (1 - on), (1 - up) * on, up * (1 - on), up * on], axis=-1)
    return _Moves(
        energy_kj[..., None].astype(np.float32),
        j[..., None] + [0, 0, 1, 1],
        k[..., None] + [0, 1, 0, 1],
        weights[..., None, :].astype(np.float32),
    )


def _across(driving: Driving, cell: Cell, costs_kj: Array) -> Array:
    """The least cost at a cell's start, given that at its end."""
    own_kj, speeds, delays_s, weights = _moves(driving, cell)
    after_kj = (weights @ _later(costs_kj, int(delays_s.max()))[speeds, delays_s])[:, :, 0]
    return np.asarray((own_kj + after_kj).min(axis=0))
