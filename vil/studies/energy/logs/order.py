"""Puts a table's rows in order of time, and tells apart the drives in each of which the time starts again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.tables.times import Times

_JITTER_S = 2.0
_JITTER_STEPS = 20
_CLEAR_OF_JITTER = 1.5
_SHUFFLED_SHARE = 0.25

Rows = NDArray[np.intp]


class Order(NamedTuple):
    rows: Rows
    """Those that have a time, drive by drive and earliest first."""
    time_s: Array
    firsts: Rows
    """The places in `rows` at which the time starts again."""
    usual_s: float
    notes: list[str]


def put_in_order(times: Times, table: pd.DataFrame, label: str, join: bool, trips: Rows | None) -> Order:
    """`trips` numbers each row's trip, if the table has a column for that."""
    rows = np.flatnonzero(~np.isnan(times.seconds))
    time_s, notes = times.seconds[rows], []
    forward = np.sign(np.diff(time_s))
    if forward.sum() < -0.8 * np.abs(forward).sum():
        rows, time_s = rows[::-1], time_s[::-1]
        notes.append("The newest row stands first, so the rows were reversed.")
    shuffled = _is_shuffled(time_s, None if trips is None else trips[rows])
    if times.wraps_s and len(rows) > 1 and not shuffled:
        turns = _turns(time_s, times.wraps_s, times.counted)
        time_s = time_s + turns * times.wraps_s
        if turns[-1]:
            notes.append(f"The clock passes {'the hour' if times.wraps_s == 3600 else 'midnight'}.")
    firsts: Rows = np.empty(0, dtype=np.intp)
    if not (np.diff(time_s) < 0).any():
        return Order(rows, time_s, firsts, _usual_s(time_s), notes)

    repeated = table.iloc[rows].duplicated().to_numpy() & (not join)
    if repeated.any():
        rows, time_s = rows[~repeated], time_s[~repeated]
        notes.append(f"{repeated.sum():,} row(s) repeat earlier ones exactly, and were left out.")
    if not shuffled:
        firsts = _restarts(time_s, None if trips is None else trips[rows], join)
    if len(firsts) and not join:
        raise InputError(
            f"'{label}' starts again {len(firsts)} time(s), first in data row {rows[firsts[0]] + 1}, so "
            "this holds several drives or laps. Give --join to add them up, or pick one with "
            "--only COLUMN=VALUE."
        )
    if len(firsts):
        notes.append(f"Joined {len(firsts) + 1} drives, in each of which the time starts again.")
    if backward := np.count_nonzero(np.delete(np.diff(time_s), firsts - 1) < 0):
        notes.append(f"The time steps back in {backward:,} row(s), so the rows were sorted.")
    earliest = np.lexsort((time_s, _part_of_row(len(rows), firsts)))
    return Order(rows[earliest], time_s[earliest], firsts, _usual_s(time_s), notes)


def end_to_end(orders: Sequence[Order]) -> tuple[list[Array], list[float]]:
    """Each order's times with every drive moved to follow the one before, and an instant between each two.

    Signals that have clocks of their own are moved alike, so that they stay in step.
    """
    counts = sorted({len(order.firsts) for order in orders})
    if counts in ([], [0]):
        return [order.time_s for order in orders], []
    if len(counts) > 1:
        raise InputError(
            f"the time starts again {counts[-1]} time(s) for one signal and {counts[0]} for another, so the "
            "drives cannot be told apart. Pick one with --only COLUMN=VALUE, or split the file."
        )
    ends_s = np.max([order.time_s[order.firsts - 1] for order in orders], axis=0)
    starts_s = np.min([order.time_s[order.firsts] for order in orders], axis=0)
    pause_s = min(order.usual_s for order in orders)
    shifts_s = np.append(0.0, np.cumsum(ends_s + pause_s - starts_s))
    moved = [order.time_s + shifts_s[_part_of_row(len(order.rows), order.firsts)] for order in orders]
    return moved, (ends_s + shifts_s[:-1] + pause_s / 2).tolist()


def _usual_s(time_s: Array) -> float:
    steps_s = np.diff(time_s)
    return float(np.median(steps_s[steps_s > 0])) if (steps_s > 0).any() else 1.0


def _part_of_row(rows: int, firsts: Rows) -> Rows:
    return np.searchsorted(firsts, np.arange(rows), side="right")


def _plain_restarts(time_s: Array, trips: Rows | None) -> Rows:
    """The rows that start a drive however short it is: a new trip's, or several returns to the first time."""
    back = np.flatnonzero(np.diff(time_s) < 0) + 1
    if trips is not None:
        return np.asarray(back[trips[back] != trips[back - 1]])
    return back if len(back) > 1 and (time_s[back] == time_s[0]).all() else back[:0]


def _is_shuffled(time_s: Array, trips: Rows | None) -> bool:
    unexplained = np.count_nonzero(np.diff(time_s) < 0) - len(_plain_restarts(time_s, trips))
    return len(time_s) > 10 and bool(unexplained > _SHUFFLED_SHARE * (len(time_s) - 1))


def _restarts(time_s: Array, trips: Rows | None, join: bool) -> Rows:
    """The rows that start a drive. Unless `join` asks for them, parts that sorting would mend are no drives."""
    steps_s = np.diff(time_s)
    jitter_s = max(_JITTER_S, min(_JITTER_STEPS * _usual_s(time_s), 10 * _JITTER_S))
    sure = np.union1d(np.flatnonzero(steps_s < -jitter_s) + 1, _plain_restarts(time_s, trips))
    firsts = np.union1d(sure, _short_restarts(time_s, sure))
    if _overlapping(time_s, firsts):
        return firsts
    return sure if join else sure[:0]


def _short_restarts(time_s: Array, sure: Rows) -> Rows:
    """The rows after drives so short that the step back is no longer than jitter may be.

    Such a step undoes most of the drive so far, the time then rises through the same span again, and the
    file's other steps back are clearly shorter.
    """
    found, others_s = [], [0.0]
    first, known = 0, set(sure.tolist())
    for row in (np.flatnonzero(np.diff(time_s) < 0) + 1).tolist():
        start_s, end_s, again_s = time_s[first], time_s[row - 1], time_s[row : row + 2]
        undoes = row - first >= 3 and again_s[0] <= (start_s + end_s) / 2
        if row in known:
            first = row
        elif undoes and len(again_s) == 2 and again_s[0] <= again_s[1] <= end_s:
            found.append(first := row)
        else:
            others_s.append(end_s - again_s[0])
    rows = np.array(found, dtype=np.intp)
    return rows[time_s[rows - 1] - time_s[rows] > _CLEAR_OF_JITTER * max(others_s)]


def _overlapping(time_s: Array, firsts: Rows) -> bool:
    """Whether the parts cover the same times, so that sorting would interleave them."""
    part = _part_of_row(len(time_s), firsts)
    changes = np.count_nonzero(np.diff(part[np.argsort(time_s, kind="stable")]))
    return bool(changes > 3 * len(firsts) or (len(firsts) > 1 and (time_s[firsts] == time_s[0]).all()))


def _turns(time_s: Array, period_s: float, counted: bool) -> NDArray[np.int64]:
    """How often the clock has wrapped by each row.

    A bare count of seconds is taken for the time of day only if it runs right up to midnight.
    """
    steps_s = np.diff(time_s)
    if time_s.max() > period_s * 1.001:
        return np.zeros(len(time_s), dtype=np.int64)
    onward = steps_s < -period_s * (0.95 if counted else 0.5)
    late_row = steps_s > period_s * 0.99
    return np.concatenate(([0], np.cumsum(onward.astype(np.int64) - late_row)))
