"""Packed clocks: a time of day, perhaps after a date, written as one number, such as 612092004 for 09:20:04.

Read as a count, such a clock makes every minute last 100 s. It is known by that very jump.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.kinematics import Array
from vil.readers.tables.times import DAY_S, Times, day_numbers
from vil.readers.tables.units import Unit

_UNIT = Unit("packed clock, hhmmss", 1.0)
_PER_SECOND = (1000, 100, 10)  # Some loggers add the digits of a second's fraction without a point.
_LEAST_VALID = 0.98
_FIRST_HOUR = 10_000


class Packed(NamedTuple):
    times: Times
    carries: int
    """The steps that are jumps in a count, and usual ones in this reading."""
    dated_well: bool
    """False if the digits before the hour are no date."""
    small: bool
    """True if there are only minutes and seconds, so that it looks like any count from zero."""


def unpack(values: Array) -> Packed | None:
    """The best reading of these numbers as a packed clock, or `None` if their digits cannot be one."""
    whole = _unpack(values)
    scaled = (_unpack(values / per_second) for per_second in _PER_SECOND)
    readings = [*filter(None, [whole]), *(reading for reading in scaled if reading and reading.carries)]
    return max(readings, key=lambda reading: reading.carries, default=None)


def _unpack(numbers: Array) -> Packed | None:
    given = np.isfinite(numbers)
    valid = _is_clock(np.where(given, numbers, -1.0))
    if not valid.any() or valid.sum() < _LEAST_VALID * given.sum():
        return None
    numbers = numbers[valid]
    dated = np.median(numbers) >= 1e6
    dates, clock = np.divmod(numbers, 1e6)
    since_s = np.round(clock // 1e4 * 3600 + clock // 100 % 100 * 60 + clock % 100, 6)
    distinct, date_of_row = np.unique(dates, return_inverse=True)
    dated_well = True
    if dated:  # A row without a date is from before the logger had set its clock.
        width = next((width for width in (4, 6) if distinct[-1] < 10**width), 8)  # A number drops a leading 0.
        days, dated_well = day_numbers([f"{date:0{width}.0f}" for date in distinct[distinct > 0]])
        since_s += DAY_S * np.append(np.full(len(distinct) - len(days), np.nan), days)[date_of_row]
    seconds = np.full(len(valid), np.nan)
    seconds[valid] = since_s
    times = Times(seconds, _UNIT, None if dated else DAY_S)
    small = bool(numbers.max() < _FIRST_HOUR)
    return Packed(times, _carries(numbers, since_s), dated_well, small)


def _is_clock(numbers: Array) -> NDArray[np.bool_]:
    return (numbers >= 0) & (numbers % 100 < 60) & (numbers % 1e4 < 6000) & (numbers % 1e6 < 24e4)


def _carries(numbers: Array, since_s: Array) -> int:
    timed = ~np.isnan(since_s)
    times_s, rows = np.unique(since_s[timed], return_index=True)
    counted, unpacked = np.abs(np.diff(numbers[timed][rows])), np.diff(times_s)
    if not len(counted):
        return 0
    usual_s = 1.5 * np.percentile(unpacked, 90, method="lower")
    jump = max(usual_s, 1.5 * np.percentile(counted, 25, method="lower"))
    return int(np.count_nonzero((counted > jump) & (unpacked <= usual_s)))
