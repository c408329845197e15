"""SPaT messages, decoded and encoded, and the ends that they tell put on the listener's clock."""

import datetime
import functools
import math
import struct
import threading
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from vil.core.scenario.light import StatusFault
from vil.readers.spat import states
from vil.readers.spat.marks import HOUR_S, MOST_AHEAD_S, MOST_BEHIND_S, NO_MARK, ahead_of, may_be_stale
from vil.readers.spat.wrappers import Body, message_frame
from vil.system import plugins

_FAULT_BITS: dict[StatusFault, int] = {
    "failureFlash": 2,
    "failureMode": 8,
    "off": 9,
    "noValidSPATisAvailableAtThisTime": 13,
}
"""In an intersection's status, counted from the highest of 16."""
_UNKNOWN_MARK = 36001
_NO_MINUTE, _NO_MILLISECOND = 527040, 61000
_MARK_NAMES = ("minEndTime", "likelyTime", "maxEndTime")
_NTCIP_PHASES, _NTCIP_BLOCK_BYTES, _NTCIP_COLOURS_AT, _NTCIP_FLASHING_AT = 16, 13, 210, 228
_NTCIP_COUNTER, _NTCIP_TIME = slice(235, 236), slice(236, 241)
_CLOCKS_AGREE_S = 5.0
_OFFSET_WINDOW_S = 5.0

_codec_lock = threading.Lock()  # The library keeps the message that it works on in shared objects.


class Movement(NamedTuple):
    """What is said of one signal group."""

    state: int
    ends_s: tuple[float, ...]
    """The earliest, likely and latest end, each NaN if it is not told."""

    @property
    def colour(self) -> str:
        return states.PHASES[self.state]

    @classmethod
    def not_heard(cls) -> "Movement":
        return cls(states.NOT_HEARD, (math.nan,) * 3)


class Message(NamedTuple):
    """What one packet says of one intersection."""

    intersection: str
    """Empty in NTCIP 1202, which names none."""
    minute: int | None
    """Of the year."""
    second: float | None
    """Of that minute."""
    movements: dict[str, Movement]
    """By group. Ends are seconds into the hour, or countdowns in NTCIP 1202."""
    sequels: Mapping[str, Movement] = {}
    """By group, the last event forecast in the present colour, such as the red with amber that ends a red."""
    region: int | None = None
    """An intersection's number is unique only within its region."""
    faults: tuple[StatusFault, ...] = ()
    """The status bits by which the sender disowns what it says."""
    ntcip_clock: bytes = b""
    """The controller's time of day or, if it sends none, its count of messages."""

    @property
    def junction(self) -> str:
        return self.intersection if self.region is None else f"{self.region}/{self.intersection}"


@functools.cache
def codec() -> Any:
    """The ASN.1 type that J2735 and SPATEM share. Raises InputError without the extra."""
    spat = plugins.require("pycrate_asn1dir.ITS_IS", "spat").DSRC.SPAT
    spat._SAFE_BND = False  # Newer editions send the mark 36111, which is beyond this schema's range.
    plugins.require("pycrate_asn1rt.asnobj", "spat").ASN1Obj._SILENT = True  # Else it prints of extensions.
    return spat


def decode(body: Body) -> list[Message]:
    """A message for each intersection, or none if the body is damaged."""
    if body.kind == "NTCIP 1202":
        return _decode_ntcip(body.data)
    spat = codec()
    bits = plugins.require("pycrate_core.charpy", "spat").Charpy(body.data)
    try:
        with _codec_lock:
            spat.from_uper(bits)
            value = spat.get_val()
        messages = [_message(state, value.get("timeStamp", _NO_MINUTE)) for state in value["intersections"]]
    except Exception:  # Damage surfaces as any error of the decoder's.
        return []
    return [] if body.kind == "J2735" and bits.len_byte() else messages


def _message(intersection: dict[str, Any], packet_minute: int) -> Message:
    movements: dict[str, Movement] = {}
    sequels = {}
    for listed in intersection["states"]:
        group, (now, *forecasts) = str(listed["signalGroup"]), map(_movement, listed["state-time-speed"])
        is_contradicted = movements.get(group, now).colour != now.colour  # The group is listed twice.
        movements[group] = Movement.not_heard() if is_contradicted else now
        for forecast in forecasts:
            if forecast.colour != now.colour:
                break
            sequels[group] = forecast
    minutes = (minute for minute in (intersection.get("moy", _NO_MINUTE), packet_minute) if minute < _NO_MINUTE)
    millisecond = intersection.get("timeStamp", _NO_MILLISECOND)
    second = millisecond / 1000 if millisecond < _NO_MILLISECOND else None
    (status, _), name = intersection["status"], intersection["id"]
    faults = tuple(fault for fault, bit in _FAULT_BITS.items() if status & 0x8000 >> bit)
    return Message(str(name["id"]), next(minutes, None), second, movements, sequels, name.get("region"), faults)


def _movement(event: dict[str, Any]) -> Movement:
    marks = (event.get("timing", {}).get(name, NO_MARK) for name in _MARK_NAMES)
    ends_s = tuple(mark / 10 if mark < NO_MARK else math.nan for mark in marks)
    return Movement(states.J2735_NAMES.index(event["eventState"]), ends_s)


def _decode_ntcip(data: bytes) -> list[Message]:
    masks = struct.unpack_from(">3H", data, _NTCIP_COLOURS_AT)
    (flashing,) = struct.unpack_from(">H", data, _NTCIP_FLASHING_AT)
    movements = {}
    for block in range(_NTCIP_PHASES):
        phase, least, most = struct.unpack_from(">BHH", data, 2 + block * _NTCIP_BLOCK_BYTES)
        if phase > _NTCIP_PHASES:
            return []
        if phase:
            bit = 1 << (phase - 1)
            lit = [
                state
                for state, mask in zip((states.RED, states.YELLOW, states.GREEN), masks, strict=True)
                if mask & bit
            ]
            state = states.FLASHING_RED if flashing & bit else lit[0] if lit else states.DARK
            min_s, max_s = (tenths / 10 if tenths < NO_MARK else math.nan for tenths in (least, most))
            movements[str(phase)] = Movement(state, (min_s, math.nan, max_s))
    clock = data[_NTCIP_TIME] if any(data[_NTCIP_TIME]) else data[_NTCIP_COUNTER]
    return [Message("", None, None, movements, ntcip_clock=clock)] if movements else []


def encode(intersection: int, unix_s: float, movements: Mapping[str, Movement]) -> bytes:
    """A J2735 MessageFrame, sent at `unix_s`. The movements' ends are Unix times too."""
    unix_ms = round(unix_s * 1000)
    sent = datetime.datetime.fromtimestamp(unix_ms // 1000, datetime.timezone.utc)
    listed = []
    for group, (state, ends_s) in movements.items():
        event: dict[str, Any] = {"eventState": states.J2735_NAMES[state]}
        told = {
            name: round(end_s * 10) % NO_MARK
            for name, end_s in zip(_MARK_NAMES, ends_s, strict=True)
            if -MOST_BEHIND_S < end_s - unix_s < MOST_AHEAD_S
        }
        if told:
            event["timing"] = {"minEndTime": _UNKNOWN_MARK} | told
        listed.append({"signalGroup": int(group), "state-time-speed": [event]})
    value = {
        "id": {"id": intersection},
        "revision": 0,
        "status": (0, 16),
        "moy": ((sent.timetuple().tm_yday - 1) * 24 + sent.hour) * 60 + sent.minute,
        "timeStamp": unix_ms % 60_000,
        "states": listed,
    }
    with _codec_lock:
        return message_frame(codec().to_uper({"intersections": [value]}))


class SenderClock:
    """Puts the ends that one intersection tells on the listener's clock, however the two clocks are set."""

    def __init__(self) -> None:
        self._heard: deque[tuple[float, float]] = deque()
        """For each recent message: when it was heard, and what its own clock read, in the hour."""

    def behind_s(self, message: Message) -> float:
        """By how much a message is older than the last one placed. Negative or zero if it is not."""
        if not self._heard or message.second is None:
            return 0.0
        return (self._heard[-1][1] - message.second + 30) % 60 - 30

    def place(self, message: Message, heard_s: float, utc_s: float | None) -> dict[str, Movement]:
        """The movements, with ends on the clock of `heard_s`. `utc_s` is the listener's time, if known."""
        if not message.intersection:
            return {group: _counted_from(heard_s, *movement) for group, movement in message.movements.items()}
        in_hour_s = _in_hour_s(message, utc_s)
        then_s, clock_s = (math.nan, 0.0) if in_hour_s is None else self._least_delayed(heard_s, in_hour_s)
        placed = {}
        for group, movement in message.movements.items():
            ahead_s = _ahead_s(movement, clock_s)
            if group in message.sequels:
                ahead_s = _ends_of_colour_s(ahead_s, _ahead_s(message.sequels[group], clock_s))
            placed[group] = _counted_from(then_s, movement.state, ahead_s)
        return placed

    def _least_delayed(self, heard_s: float, clock_s: float) -> tuple[float, float]:
        """The two clocks' readings at the recent message that came quickest, so that delay moves no end."""
        heard = self._heard
        if heard and not 0 <= ahead_of(clock_s, heard[-1][1]) < _OFFSET_WINDOW_S:  # It was set.
            heard.clear()
        while heard and ahead_of(clock_s, heard[-1][1]) >= heard_s - heard[-1][0]:
            heard.pop()
        heard.append((heard_s, clock_s))
        while heard[0][0] < heard_s - _OFFSET_WINDOW_S:
            heard.popleft()
        return heard[0]


def _ahead_s(movement: Movement, clock_s: float) -> tuple[float, ...]:
    min_s, likely_s, max_s = (ahead_of(mark_s, clock_s) for mark_s in movement.ends_s)
    is_stale = may_be_stale(min_s, likely_s, max_s, clock_s, movement.colour == "green")
    return math.nan if is_stale else min_s, likely_s, max_s


def _ends_of_colour_s(first_s: tuple[float, ...], last_s: tuple[float, ...]) -> tuple[float, ...]:
    """From the ends of its first and its last state.

    Some senders forecast the last as if the first ended at its likely time, so the first's spread is kept.
    """
    (first_min_s, first_likely_s, first_max_s), (min_s, likely_s, max_s) = first_s, last_s
    if math.isnan(min_s):
        return first_min_s, likely_s, max_s
    rest_s = likely_s - first_likely_s
    if math.isnan(rest_s):
        return last_s
    return min(min_s, first_min_s + rest_s), likely_s, max(max_s, first_max_s + rest_s)


def _counted_from(start_s: float, state: int, ahead_s: tuple[float, ...]) -> Movement:
    return Movement(state, tuple(start_s + end_s for end_s in ahead_s))


def _in_hour_s(message: Message, utc_s: float | None) -> float | None:
    """When a message was sent. The listener's clock fills in what it leaves out, if the two agree."""
    if message.minute is not None and message.second is not None:
        return message.minute % 60 * 60 + message.second
    if utc_s is None:
        return None
    if message.second is not None:
        apart_s = (message.second - utc_s + 30) % 60 - 30
        return (utc_s + apart_s) % HOUR_S if abs(apart_s) <= _CLOCKS_AGREE_S else None
    if message.minute is not None and abs(ahead_of(message.minute * 60 + 30.0, utc_s)) > 30 + _CLOCKS_AGREE_S:
        return None
    return utc_s % HOUR_S
