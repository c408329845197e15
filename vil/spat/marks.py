"""J2735's TimeMarks, which give a time in the hour and leave the hour to the reader."""

from typing import Any, TypeVar

from vil.physics import Array

HOUR_S = 3600.0
NO_MARK = 36000
"""From here up, a TimeMark means "over an hour away", "unknown" or a leap second."""
MOST_BEHIND_S = 300.0
"""By J2735 every mark is to come, but real feeds send ends that passed up to 145 s ago."""

_Time = TypeVar("_Time", float, Array)


def ahead_of(mark_s: _Time, clock_s: _Time) -> _Time:
    """How far a time in the hour lies ahead of a clock. One a little behind it is past, and not next hour's."""
    return (mark_s - clock_s + MOST_BEHIND_S) % HOUR_S - MOST_BEHIND_S


def may_be_stale(min_s: _Time, likely_s: _Time, max_s: _Time, clock_s: _Time, green: Any) -> Any:
    """Whether an earliest end that reads as far ahead may have passed long ago, and so promises nothing.

    The ends count from `clock_s`. Some senders leave the mark standing while a phase rests. That shows when it
    lies beyond the other ends. A green's is doubted as soon as it is behind the clock, since cars rely on it.
    """
    behind_the_clock = clock_s % HOUR_S + min_s >= HOUR_S
    return (min_s > HOUR_S / 2) & ((min_s > likely_s) | (min_s > max_s) | (green & behind_the_clock))
