"""The ends that a SPaT table tells: as stamps, as TimeMarks or as countdowns."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.spat.marks import HOUR_S, MOST_AHEAD_S, NO_MARK, ahead_of, may_be_stale
from vil.readers.spat.states import PHASES
from vil.readers.tables.cells import TableColumn, numbers
from vil.readers.tables.labels import words_of
from vil.readers.tables.times import DAY_S, UNIX_S, Times, read_times
from vil.readers.tables.units import Unit, sizes

_SCALES = sizes("time", "seconds", "tenths", "milliseconds")
_STAMP_SCALES = sizes("time", "seconds", "milliseconds", "microseconds", "nanoseconds")
_UNKNOWN_VALUES = (-1, 36000, 36001, 36111, 65535)
_UNKNOWN_AHEAD_S = HOUR_S - 1
"""Tables give an unknown end as one that is an hour away."""
_NEAR_S, _IN_THE_HOUR_S = (-300.0, 600.0), (MOST_AHEAD_S - HOUR_S, HOUR_S)
_LEAST_NEAR_SHARE = 0.6
_CLEAR_LEAD, _GOOD_FIT = 0.25, 0.5
_COUNTDOWN = re.compile("remain|count ?down|left|to change|ttc")
_MARKS = "TimeMarks"


class EndReader:
    """Reads each column of ends in the one way that puts them near their rows, and fits what the light did."""

    def __init__(self, rows: pd.DataFrame, times: Times, notes: list[str]) -> None:
        self._times, self._notes = times, notes
        self._time_s, self._state = rows["time_s"].to_numpy(), rows["state"].to_numpy()
        group = rows.groupby(["intersection", "group"]).ngroup().to_numpy()
        order = np.lexsort((self._time_s, group))
        order = order[~rows.duplicated(["intersection", "group", "time_s"]).to_numpy()[order]]
        followed = (np.diff(group[order]) == 0) & (np.diff(self._time_s[order]) > 0)
        self._row, self._next_row = order[:-1][followed], order[1:][followed]
        self._way = ""
        """How the last column was read. The columns of one table seldom differ."""
        self._clock_s = times.seconds + (times.origin_s or 0.0)

    @property
    def counts_down_by_the_clock(self) -> bool:
        """Whether the table has a countdown that is written again and again within a colour."""
        within = self._state[self._row] == self._state[self._next_row]
        steps_s = (self._time_s[self._next_row] - self._time_s[self._row])[within]
        if not self._way.startswith("a countdown") or 2 * len(steps_s) <= len(within):
            return False
        return bool(np.quantile(steps_s, 0.95) < 1.5 * np.median(steps_s))

    def ends_s(self, columns: Sequence[tuple[TableColumn, Unit | None] | None]) -> Array:
        """Each row's three ends, from the columns of those that the table has. NaN where one is not told."""
        untold_s = np.full(len(self._time_s), np.nan)
        min_s, likely_s, max_s = (self._ahead_s(*column) if column else untold_s for column in columns)
        if self._way == _MARKS:
            green = np.array(PHASES)[self._state] == "green"
            min_s = np.where(may_be_stale(min_s, likely_s, max_s, self._clock_s, green), np.nan, min_s)
        return np.column_stack([self._time_s + ahead_s for ahead_s in (min_s, likely_s, max_s)])

    def _ahead_s(self, source: TableColumn, unit: Unit | None) -> Array:
        """How long after its row each end lies."""
        column, label, _ = source
        stamps = read_times(source)
        if stamps.counted:
            values, _, (unread, first) = numbers(source)
            if unread:
                self._notes.append(
                    f"'{label}' holds '{first}', which is no time. {unread:,} such end(s) are unknown."
                )
            told = ~np.isnan(values) & ~np.isin(values, _UNKNOWN_VALUES)
            ways = self._ways_of_numbers(values, words_of(label), unit)
        else:
            told, ways = ~np.isnan(stamps.seconds), self._ways_of_stamps(stamps)
        if not told.any():
            return np.full(len(column), np.nan)
        near = {way: ahead_s for way, ahead_s in ways.items() if self._is_plausible(way, ahead_s, told)}
        if not near:
            raise InputError(
                f"'{label}' holds {str(column[told].iloc[0])[:40]}, which as no stamp, TimeMark or countdown "
                "ends near its row's time. Give ends on the rows' own clock, in the same time zone."
            )
        self._way = self._likeliest(near, label)
        return np.where(np.abs(near[self._way]) < _UNKNOWN_AHEAD_S, near[self._way], np.nan)

    def _ways_of_stamps(self, stamps: Times) -> dict[str, Array]:
        apart_s = stamps.seconds + (stamps.origin_s or 0.0) - self._clock_s
        if stamps.origin_s is not None and self._clock_s[0] > UNIX_S[0]:
            return {"stamps": apart_s}
        period_s = min(stamps.wraps_s or DAY_S, self._times.wraps_s or DAY_S)  # Dates may be spelled two ways.
        ways = {"stamps": (apart_s + period_s / 2) % period_s - period_s / 2}
        return ways if stamps.origin_s else ways | {"a countdown in minutes and seconds": stamps.seconds}

    def _ways_of_numbers(self, values: Array, words: str, unit: Unit | None) -> dict[str, Array]:
        scales = {unit.name: unit.in_si} if unit else _SCALES
        left = np.where(values == -1, np.nan, values) if np.nanmin(values, initial=0) == -1 else values
        countdowns = {f"a countdown in {name}": left * scale for name, scale in scales.items()}
        if _COUNTDOWN.search(words):
            return countdowns
        marks = {
            _MARKS: ahead_of(np.where((values >= 0) & (values < NO_MARK), values / 10, np.nan), self._clock_s)
        }
        if "mark" in words:
            return marks
        scales = scales if unit else _STAMP_SCALES
        times = {f"times in {name}": values * scale - self._clock_s for name, scale in scales.items()}
        may_be_marks = (unit is None or unit.in_si == 0.1) and not (values % 1 > 0).any()
        return (marks if may_be_marks else {}) | times | countdowns

    def _is_plausible(self, way: str, ahead_s: Array, told: NDArray[np.bool_]) -> bool:
        """Most ends are near. Far ones, as of a phase that rests, must fit, or be read like the last column."""
        if _mostly_within(ahead_s[told], _NEAR_S):
            return True
        in_the_hour = _mostly_within(ahead_s[told], _IN_THE_HOUR_S)
        return in_the_hour and (way == self._way or self._fit(ahead_s) >= _GOOD_FIT)

    def _likeliest(self, ways: dict[str, Array], label: str) -> str:
        if self._way in ways:
            return self._way
        fits = {way: self._fit(ahead_s) for way, ahead_s in ways.items()}
        rivals = [way for way, fit in fits.items() if fit > max(fits.values()) - _CLEAR_LEAD]
        agree = all(np.allclose(ways[way], ways[rivals[0]], atol=0.05, equal_nan=True) for way in rivals)
        if agree or (
            rivals[0] == _MARKS and re.fullmatch("((min|max)end|likely)time", words_of(label).replace(" ", ""))
        ):
            return rivals[0]
        raise InputError(
            f"'{label}' may hold {' or '.join(rivals)}. Say which in its name, as in min_end_mark or "
            "min_remaining_s, or give ISO stamps."
        )

    def _fit(self, ahead_s: Array) -> float:
        """Read rightly, an end stands still while the clock runs, and the last one told comes true."""
        end_s = self._time_s + ahead_s
        row, following = self._row, self._next_row
        told = np.abs(ahead_s[row]) < _UNKNOWN_AHEAD_S
        changes = self._state[row] != self._state[following]
        still = np.abs(end_s[following] - end_s[row]) < 0.3 * (self._time_s[following] - self._time_s[row])
        kept = np.abs(end_s[row] - self._time_s[following]) < 1.5
        return sum(
            float(hit[among].mean())
            for hit, among in ((still, told & ~changes), (kept, told & changes))
            if among.any()
        )


def _mostly_within(ahead_s: Array, span_s: tuple[float, float]) -> bool:
    soon = (ahead_s > span_s[0]) & (ahead_s < span_s[1])
    return bool(np.mean(soon | (np.abs(ahead_s - HOUR_S) < 1.5)) >= _LEAST_NEAR_SHARE)
