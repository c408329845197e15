"""J2735's TimeMarks, which give a time in the hour and leave the hour to the reader."""

from typing import Any, TypeVar

from vil.kinematics import Array

HOUR_S = 3600.0
NO_MARK = 36000
"""From here up, a TimeMark means "over an hour away", "unknown" or a leap second."""
MOST_BEHIND_S, MOST_AHEAD_S = 300.0, 3000.0
"""Between these, a mark is read rightly at any time of the hour."""

_Time = TypeVar("_Time", float, Array)


def ahead_of(mark_s: _Time, clock_s: _Time) -> _Time:
    """How far a time in the hour lies ahead of a clock.

    By J2735 a mark after the clock is in this hour, and one before it in the next. But real feeds send ends
    that have just passed, also across the turn of the hour.
    """
    in_this_hour_s = mark_s % HOUR_S - clock_s % HOUR_S
    is_next_hours = in_this_hour_s < MOST_AHEAD_S - HOUR_S
    is_last_hours = in_this_hour_s > HOUR_S - MOST_BEHIND_S
    ahead_s: _Time = in_this_hour_s + HOUR_S * is_next_hours - HOUR_S * is_last_hours
    return ahead_s


def may_be_stale(min_s: _Time, likely_s: _Time, max_s: _Time, clock_s: _Time, green: Any) -> Any:
    """Whether an earliest end that reads as far ahead may have passed long ago, and so promises nothing.

    The ends count from `clock_s`. Some senders leave the mark standing while a phase rests. That shows when it
    lies beyond the other ends. A green's is doubted as soon as it is behind the clock, since cars rely on it.
    """
    behind_the_clock = clock_s % HOUR_S + min_s >= HOUR_S
    return (min_s > HOUR_S / 2) & ((min_s > likely_s) | (min_s > max_s) | (green & behind_the_clock))
