"""Rows that do not say what the light showed at their time: forecasts, frozen repeats, an hour told twice."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.spat.liveness import STANDSTILL_S
from vil.readers.spat.marks import HOUR_S
from vil.readers.spat.states import PHASES
from vil.readers.spat.timeline import ENDS, Mask
from vil.readers.tables.times import DAY_S, Times

_GROUP = ["intersection", "group"]
_STAMP_S = 1.0
"""The coarsest usual stamp. A colour may change within one."""
_MOST_OVERDUE_S = 30.0
"""Antwerp's reds outlast their latest end by up to 28 s."""


def onward_s(times: Times, rows: Mask | NDArray[np.intp]) -> Array:
    """The times of one sender's rows. A time of day is carried on past midnight."""
    time_s = times.seconds[rows]
    if times.counted or not times.unit:
        return time_s
    if times.wraps_s:
        first_s = times.seconds[np.isnan(times.seconds).argmin()]
        time_s = np.unwrap(np.append(first_s, time_s), period=times.wraps_s)[1:]
    _check_summer_time(time_s + (times.origin_s or 0.0))
    return time_s


def _check_summer_time(stamps_s: Array) -> None:
    """Refuse stamps that run in order, but for one step back to 1, 2 or 3 at night from an hour later."""
    steps_back = np.flatnonzero(np.diff(stamps_s) < -60)
    if len(steps_back) == 1:
        before_s, after_s = stamps_s[steps_back[0] : steps_back[0] + 2]
        hour = int(after_s % DAY_S // HOUR_S)
        if hour in (1, 2, 3) and HOUR_S - 300 < before_s - after_s <= HOUR_S:
            raise InputError(
                f"the stamps go back an hour, to {hour:02}:00, as when summer time ends. Give them in UTC or "
                "with their offsets, or split the file there."
            )


def present_events(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows in order, without the later events that a flattened message lists after the present one."""
    rows = rows.sort_values([*_GROUP, "time_s"], kind="stable")
    instant = rows.groupby([*_GROUP, "time_s"]).ngroup().to_numpy()
    follows = np.diff(instant, prepend=-1) == 0
    state, end_s = rows["state"].to_numpy(), np.fmin.reduce(rows[ENDS].to_numpy(), axis=1)
    colour, end_before_s = np.array(PHASES)[state], np.roll(end_s, 1)
    clashes = follows & (colour != np.roll(colour, 1))
    # Two colours at one time may be a change within a coarse stamp. They are a list of events if the group's
    # next time has two as well, or if the first had longer to run.
    cut_short = follows & (state != np.roll(state, 1)) & (end_before_s > rows["time_s"] + 2 * _STAMP_S)
    group = rows.groupby(_GROUP).ngroup().to_numpy()[~follows]
    is_list = _in_succession(np.bincount(instant, clashes) > 0, group) | (np.bincount(instant, cut_short) > 0)
    later = follows & is_list[instant]
    in_order = end_before_s <= np.nan_to_num(end_s, nan=np.inf)
    if (unclear := later & clashes & ~in_order).any():
        row = int(unclear.argmax())
        raise InputError(
            f"group {rows['group'].iloc[row]} is both {colour[row - 1]} and {colour[row]} at one time, in data "
            f"row {rows.index[row] + 1}, and the ends do not show which is the present event and which the "
            "next. Keep only the present event's rows, or tell the senders apart in a column intersection."
        )
    if later.any():
        notes.append(f"{later.sum():,} row(s) tell a later event than the present one, and were left out.")
    present: pd.DataFrame = rows[~later]
    return present.copy()


def _in_succession(marked: Mask, group: NDArray[np.int64]) -> Mask:
    """The marked entries that have a marked neighbour in their group."""
    pairs = marked[:-1] & marked[1:] & (np.diff(group) == 0)
    return np.asarray(np.append(pairs, False) | np.append(False, pairs))


def frozen_rows(rows: pd.DataFrame) -> Mask:
    """By the sender's own clock, if the table has that as `sent`, and otherwise by ends that are long overdue.

    The rows are in order of time within each group.
    """
    frozen = np.zeros(len(rows), bool)
    for members in rows.groupby("intersection").indices.values():
        own = rows.iloc[members]
        stood_s = _clock_stood_s(own)
        frozen[members] = _overdue(own) if stood_s is None else stood_s > STANDSTILL_S
    return frozen


def _clock_stood_s(rows: pd.DataFrame) -> "pd.Series[float] | None":
    """`None` unless `sent` mostly moves on within a second, as a clock does."""
    if "sent" not in rows:
        return None
    reading = ((rows["sent"] != rows["sent"].shift()) | (rows["group"] != rows["group"].shift())).cumsum()
    stood_s = rows["time_s"] - rows["time_s"].groupby(reading).transform("first")
    runs = rows["sent"].notna().any() and stood_s.groupby(reading).max().median() <= _STAMP_S
    return stood_s if runs else None


def _overdue(rows: pd.DataFrame) -> Mask:
    """Rows past their last end, while no group says anything new for long after that end, or ever again."""
    said = rows[["group", "state", *ENDS]].round(2).fillna(np.inf)
    time_s = rows["time_s"].to_numpy()
    news_s = np.unique(time_s[(said != said.shift()).any(axis=1)])
    stretch = np.searchsorted(news_s, time_s, side="right")
    since_s, until_s = news_s[stretch - 1], np.append(news_s, np.inf)[stretch]
    due_s = np.maximum(np.fmax.reduce(rows[ENDS].to_numpy(), axis=1), since_s)
    return np.asarray((time_s > due_s + STANDSTILL_S) & (until_s > due_s + _MOST_OVERDUE_S))
