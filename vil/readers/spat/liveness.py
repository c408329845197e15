"""Tells a live sender from one that has frozen and repeats its last message, in a recording or a live feed."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from vil.readers.spat.messages import Message, Movement, SenderClock

STANDSTILL_S = 1.5
"""A clock that has stood for longer has stopped. Some count only whole seconds."""
_MINUTE_S = 60.0
_LONGEST_UNCHANGED_S = 180.0
"""For how long the same message is believed, from a sender that has no clock."""
_REMEMBERED_S = 5.0


class Reading(NamedTuple):
    """A message, on the listener's clock."""

    said_s: float
    """When its sender's clock was first heard to read so. If the sender has no clock, when it was heard."""
    movements: dict[str, Movement]
    frozen: set[str]
    """The groups of which it is no longer believed."""


@dataclass
class _Repeats:
    """The messages that show one and the same sign of life."""

    first_s: float
    last_s: float
    frozen: set[str] = field(default_factory=set)


class Liveness:
    """Follows the messages of one intersection, in the order in which they were heard."""

    def __init__(self) -> None:
        self.clock = SenderClock()
        self._recent: dict[str, _Repeats] = {}
        """By sign of life, the last heard last. There are several, since senders may take turns."""
        self._first: tuple[float, Message] | None = None
        self._clock_has_run = self._lights_have_run = False

    def read(self, message: Message, heard_s: float, utc_s: float | None) -> Reading:
        """`utc_s` is the listener's time, if it is known."""
        message = self._without_dummy_clock(message, heard_s)
        repeats = self._repeats(_sign_of_life(message), heard_s)
        said_s = repeats.first_s if _has_clock(message) else heard_s
        movements = self.clock.place(message, said_s, utc_s)
        for group, movement in movements.items():
            if heard_s > _news_due_s(message, movement, repeats.first_s) + STANDSTILL_S:
                repeats.frozen.add(group)
        return Reading(said_s, movements, repeats.frozen.copy())

    def _without_dummy_clock(self, message: Message, heard_s: float) -> Message:
        """A clock that has never moved, though the lights have, is only a constant in a field."""
        first_s, first = self._first = self._first or (heard_s, message)
        self._clock_has_run |= (message.minute, message.second) != (first.minute, first.second)
        if self._clock_has_run:
            return message
        self._lights_have_run |= heard_s > first_s + _REMEMBERED_S and message.movements != first.movements
        is_dummy = self._lights_have_run and message.second is not None
        return message._replace(minute=None, second=None) if is_dummy else message

    def _repeats(self, sign: str, heard_s: float) -> _Repeats:
        recent = self._recent
        repeats = recent[sign] = recent.pop(sign, _Repeats(heard_s, heard_s))
        repeats.last_s = heard_s
        while recent[oldest := next(iter(recent))].last_s < heard_s - _REMEMBERED_S:
            del recent[oldest]
        return repeats


def _news_due_s(message: Message, placed: Movement, since_s: float) -> float:
    """By when a live sender says something else. Without a clock, that is once a group's ends have passed."""
    if _has_clock(message):
        return since_s
    told_s = [end_s for end_s in placed.ends_s if not math.isnan(end_s)] if message.intersection else []
    unchanged_s = _LONGEST_UNCHANGED_S if message.minute is None else _MINUTE_S
    return min(max([*told_s, since_s]) if told_s else math.inf, since_s + unchanged_s)


def _has_clock(message: Message) -> bool:
    """Whether a live sender's message would differ a second later. NTCIP 1202's countdowns count as a clock."""
    if message.intersection:
        return message.second is not None
    counts_down = any(end_s > 0 for _, ends_s in message.movements.values() for end_s in ends_s)
    return counts_down or any(message.ntcip_clock)


def _sign_of_life(message: Message) -> str:
    """The part of a message that stands still when its sender freezes."""
    if message.second is not None:
        return repr((message.minute, message.second))
    return repr((message.minute, message.ntcip_clock, message.movements))
