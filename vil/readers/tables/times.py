"""A column of times as seconds, from stamps, times of day or bare numbers."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vil.kinematics import Array
from vil.readers.tables.cells import CLOCK, TableColumn, numbers
from vil.readers.tables.units import Unit, sizes

DAY_S = 86400.0
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(Z|[-+][\d:]+)?")
UNIX_S = (9.4e8, 4.2e9)  # The years 2000 to 2100.
_MOST_DATES = 5000
_DIGIT_DATES = ("%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%m%d%y")


class Times(NamedTuple):
    seconds: Array
    """NaN where a row has no time. The log's bare numbers if `unit` is `None`."""
    unit: Unit | None
    wraps_s: float | None
    """The period after which this clock returns to zero, if it may."""
    counted: bool = False
    """True for bare numbers, which need not be a time of day."""
    origin_s: float | None = None
    """For ISO stamps, the Unix time at which `seconds` is 0. Stamps without a zone are taken as UTC."""


def read_times(
    source: TableColumn,
    named: Unit | None = None,
    given: Unit | None = None,
    dates: "pd.Series[Any] | None" = None,
) -> Times:
    """`named` is the label's unit, and `given` the user's. `dates` is a column that holds each row's date."""
    column = source.cells
    sample = [] if pd.api.types.is_numeric_dtype(column) else column.dropna().head(50).astype(str).tolist()
    clocks = [found for cell in sample if (found := CLOCK.search(cell))]
    if 2 * len(clocks) <= len(sample):
        return _counted(numbers(source).values, given or named)
    if 2 * sum(bool(_ISO.fullmatch(cell)) for cell in sample) > len(sample):
        stamps = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
        seconds = np.asarray((stamps - stamps.min()).dt.total_seconds(), dtype=np.float64)
        origin_s = None if stamps.isna().all() else stamps.min().timestamp()
        return Times(seconds, Unit("date and time", 1.0), None, origin_s=origin_s)
    dated = any(re.search(r"\d", CLOCK.sub("", found.string)) for found in clocks)
    if dates is not None and not dated:
        column, dated = dates.ffill().astype(str).str.replace(CLOCK, "", regex=True) + " " + column, True
    short = not any(found["third"] for found in clocks)
    if short and not dated and not any(found["half"] for found in clocks):
        # A spreadsheet shows 09:33:24.7 as 33:24.7. Without a fraction, 09:33 may be hours or minutes.
        in_minutes = any(found["fraction"] for found in clocks) or (given is not None and given.name == "s")
        if in_minutes:
            return Times(_clock_s(column, False, 1.0), Unit("minutes and seconds", 1.0), 3600.0)
        if given is None:
            return Times(_clock_s(column, False, 1.0), None, None)
    unit = Unit("date and time" if dated else "clock time", 1.0)
    return Times(_clock_s(column, dated, 60.0), unit, None if dated else DAY_S)


def _counted(values: Array, unit: Unit | None) -> Times:
    values = np.where(np.abs(values) < 1e20, values, np.nan)
    if unit is None and not np.isnan(values).all():
        typical = float(np.nanmedian(values))
        for name, in_si in sizes("time", "s", "ms", "us", "ns").items():
            if UNIX_S[0] < typical * in_si < UNIX_S[1] and np.nanpercentile(values, 5) * in_si > UNIX_S[0]:
                unit = Unit(f"Unix time in {name}, by its size", in_si)
    return Times(values * (unit.in_si if unit else 1.0), unit, DAY_S if unit else None, counted=True)


def _clock_s(column: "pd.Series[Any]", dated: bool, short_tick_s: float) -> Array:
    """`short_tick_s` is what the second field counts in a time that has only two."""
    seconds = np.full(len(column), np.nan)
    day_of_row = np.zeros(len(column), dtype=np.int64)
    days: dict[str, int] = {}
    for row, cell in enumerate(column.to_numpy(dtype=object)):
        if not (isinstance(cell, str) and (found := CLOCK.search(cell))):
            continue
        first, second, third, fraction, half, sign, hours, minutes = found.groups()
        lead = int(first) % 12 + 12 * (half in "pP") if half else int(first)
        whole_s = (lead * 60 + int(second)) * (60 if third else short_tick_s) + int(third or 0)
        zone_s = (int(hours) * 3600 + int(minutes or 0) * 60) * (1 if sign == "+" else -1) if sign else 0
        seconds[row] = whole_s + float(f"0.{fraction or 0}") - zone_s
        if dated:
            date = f"{cell[: found.start()].rstrip('T_ ')} {re.sub('[A-Za-z]', '', cell[found.end() :])}"
            day_of_row[row] = days.setdefault(date.strip(), len(days))
    return seconds + day_numbers(list(days))[0][day_of_row] * DAY_S if len(days) > 1 else seconds


def day_numbers(dates: list[str]) -> tuple[Array, bool]:
    """Days since the earliest date, and whether the dates could be read. If not, they follow each other.

    Whether the day or the month stands first matters only at midnight, since longer gaps are left out,
    and the reading with the shortest span is the one that joins two days.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of a date that fits only the other order.
        readings = list(_readings(pd.Series(dates, dtype=str))) if len(dates) <= _MOST_DATES else []
    days = [np.asarray((read - read.min()).dt.days, np.float64) for read in readings if read.notna().all()]
    return min(days, key=np.ptp, default=np.arange(len(dates), dtype=np.float64)), bool(days)


def _readings(dates: "pd.Series[str]") -> Iterator["pd.Series[pd.Timestamp]"]:
    """The dates in each order of year, month and day. NaT where one does not fit."""
    if not dates.str.isdigit().all():
        for day_first in (False, True):
            yield pd.to_datetime(dates, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
    elif dates.str.len().max() > len("mmdd"):
        yield from (_from_digits(dates, form) for form in _DIGIT_DATES)
    else:
        for year, length in (("2001", 365), ("2000", 366)):
            for form in ("%m%d%Y", "%d%m%Y"):
                yield (read := _from_digits(dates + year, form))
                yield read.where(read.dt.month > 6, read + pd.Timedelta(days=length))  # Across New Year.


def _from_digits(dates: "pd.Series[str]", form: str) -> "pd.Series[pd.Timestamp]":
    """The library alone would take one digit for a month or day too, and any year."""
    read = pd.to_datetime(dates, format=form, errors="coerce")
    return read.where((read.dt.strftime(form) == dates) & read.dt.year.between(1970, 2099))
