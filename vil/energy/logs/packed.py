"""Packed clocks: a time of day, perhaps after a date, written as one number, such as 612092004 for 09:20:04.

Read as a count, such a clock makes every minute last 100 s. It is known by that very jump.
"""

from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.physics import Array
from vil.tables.times import DAY_S, Times
from vil.tables.units import Unit

_UNIT = Unit("packed clock, hhmmss", 1.0)
_PER_SECOND = (1000, 100, 10)  # Some loggers add the digits of a second's fraction without a point.
_LEAST_VALID = 0.98
_SURE_CARRIES = 3
_FIRST_HOUR = 10_000
_MOST_DATES = 5000
_DATE_FORMS = {"%Y%m%d": 8, "%d%m%Y": 8, "%m%d%Y": 8, "%y%m%d": 6, "%d%m%y": 6, "%m%d%y": 6}
_YEARS = range(1970, 2100)
_YEARLESS_FORMS = ("%m%d", "%d%m")


class Packed(NamedTuple):
    times: Times
    carries: int
    """The steps that are jumps in a count, and usual ones in this reading."""
    dated_well: bool
    """False if the digits before the hour are no date."""
    small: bool
    """True if there are only minutes and seconds, so that it looks like any count from zero."""

    def is_likely(self, names_unit: bool) -> bool:
        """Whether a count would be in doubt. `names_unit` is true for a label such as `time_s`."""
        if self.small:
            return self.carries >= _SURE_CARRIES and not names_unit
        return self.carries > 0

    def is_sure(self, names_unit: bool) -> bool:
        return self.carries >= _SURE_CARRIES and self.dated_well and not (self.small or names_unit)


def unpack(values: Array) -> Packed | None:
    """The best reading of these numbers as a packed clock, or `None` if their digits cannot be one."""
    whole = _unpack(values)
    scaled = (_unpack(values / per_second) for per_second in _PER_SECOND)
    readings = [*filter(None, [whole]), *(reading for reading in scaled if reading and reading.carries)]
    return max(readings, key=lambda reading: reading.carries, default=None)


def _unpack(numbers: Array) -> Packed | None:
    given = np.isfinite(numbers)
    if not given.any() or not _is_clock(numbers[given][:2000]).mean() > 0.9:  # Spares long logs the rest.
        return None
    valid = _is_clock(np.where(given, numbers, -1.0))
    if valid.sum() < _LEAST_VALID * given.sum():
        return None
    numbers = numbers[valid]
    dated = np.median(numbers) >= 1e6
    dates, clock = np.divmod(numbers, 1e6)
    since_s = np.round(clock // 1e4 * 3600 + clock // 100 % 100 * 60 + clock % 100, 6)
    distinct, date_of_row = np.unique(dates, return_inverse=True)
    days = _days(distinct[distinct > 0]) if dated else None
    if dated:  # A row without a date is from before the logger had set its clock.
        in_turn = np.arange(np.count_nonzero(distinct)) if days is None else days
        since_s += DAY_S * np.append(np.full(len(distinct) - len(in_turn), np.nan), in_turn)[date_of_row]
    seconds = np.full(len(valid), np.nan)
    seconds[valid] = since_s
    times = Times(seconds, _UNIT, None if dated else DAY_S)
    small = bool(numbers.max() < _FIRST_HOUR)
    return Packed(times, _carries(numbers, since_s), not dated or days is not None, small)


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


def _days(dates: Array) -> Array | None:
    """Days since the earliest date, by the order of year, month and day that spans the fewest."""
    if len(dates) > _MOST_DATES:
        return None
    readings = [_ordinals(dates, form, width) for form, width in _DATE_FORMS.items()]
    for form in _YEARLESS_FORMS:
        for year, length in (("2001", 365), ("2000", 366)):
            readings.append(days := _ordinals(dates, f"{form}%Y", 4, year))
            if days is not None:  # Or the turn of the year lies among them.
                readings.append(np.where(days < date(int(year), 7, 1).toordinal(), days + length, days))
    best = min((days for days in readings if days is not None), key=np.ptp, default=None)
    return None if best is None else best - best.min()


def _ordinals(dates: Array, form: str, width: int, year: str = "") -> Array | None:
    texts = [f"{number:0{width}.0f}" for number in dates]
    try:
        days = [datetime.strptime(text + year, form) for text in texts]
    except ValueError:
        return None
    # strptime takes one digit for a month or day too, and any year.
    exact = [f"{day:{form}}".removesuffix(year) for day in days] == texts and days[0].year in _YEARS
    return np.array([day.toordinal() for day in days], dtype=np.float64) if exact else None
