"""Recordings of the messages themselves: packet captures, and lines of hex."""

import itertools
import math
import operator
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from vil.errors import InputError
from vil.readers.spat.doubts import onward_s
from vil.readers.spat.liveness import Liveness
from vil.readers.spat.marks import HOUR_S
from vil.readers.spat.messages import Message, decode
from vil.readers.spat.packets import CAPTURE_STARTS, Packet, captured
from vil.readers.spat.recording import SignalGroup
from vil.readers.spat.timeline import COLUMNS, disbelieve, junction_names, signal_groups
from vil.readers.spat.wrappers import unwrap
from vil.readers.tables.cells import TableColumn
from vil.readers.tables.files import first_bytes, text_encoding
from vil.readers.tables.times import DAY_S, UNIX_S, read_times

_HEAD_BYTES = 1 << 18
_HEX = re.compile(
    r"(?<![\w.])(?:0x)?((?:[0-9a-f]{2}){11,}|(?<!:)[0-9a-f]{2}(?:[ :][0-9a-f]{2}){10,})(?![\w.])", re.IGNORECASE
)
_DATE = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T_ ,;\t]+)?"
_ZONE = r"(?:Z|[-+]\d\d(?::?\d\d)?| (?:UTC|GMT)?[-+]\d\d:?\d\d)(?![\d.])"
_STAMP = re.compile(
    rf"{_DATE}(?<![\d:])\d\d?:\d\d:\d\d(?:[.,]\d{{1,9}}(?!\d))?(?: ?[AP]M\b)?(?:{_ZONE})?", re.IGNORECASE
)
_NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?(?![\w.])")
_host = operator.itemgetter(0)

Heard = list[tuple[Packet, Message]]


def read_messages(path: Path, notes: list[str]) -> tuple[str, list[SignalGroup]] | None:
    """The form of the file, in words, and its groups; or `None` if it holds no messages."""
    head = first_bytes(path, _HEAD_BYTES)
    if head.startswith(CAPTURE_STARTS):
        return _groups("a packet capture", captured(path, notes), notes)
    if not (encoding := text_encoding(head)):
        return None
    lines = head.decode(encoding, errors="replace").splitlines()
    if any(unwrap(data) for _, data in _hex_lines(lines)):
        return _groups("lines of hex", _logged(path, encoding), notes)
    return None


def _hex_lines(lines: Iterable[str]) -> Iterator[tuple[str, bytes]]:
    """Of each line that has hex in it: the rest of the line, and the bytes."""
    for line in lines:
        if found := max(_HEX.finditer(line), key=lambda run: len(run[0]), default=None):
            yield f"{line[: found.start()]} {line[found.end() :]}", bytes.fromhex(found[1].replace(":", ""))


def _logged(path: Path, encoding: str) -> Iterator[Packet]:
    with path.open(encoding=encoding, errors="replace") as file:
        rests, packets = zip(*_hex_lines(file), strict=True)
    times = read_times(TableColumn(pd.Series(map(_stamp, rests), dtype=object), "the stamp", "point"))
    stamps_s, stamped = times.seconds.copy(), ~np.isnan(times.seconds)
    stamps_s[stamped] = onward_s(times, stamped) + (times.origin_s or 0.0)
    whole = not (stamps_s[stamped] % 1).any()
    for stamp_s, data in zip(stamps_s.tolist(), packets, strict=True):
        yield Packet(stamp_s, "utc" if times.unit else "count" if whole else "seconds", data)


def _stamp(text: str) -> str | None:
    """A time in the rest of a line: a stamp, a Unix time or else its first number."""
    if found := _STAMP.search(text):
        stamp = re.sub(r"(?<=:\d\d),", ".", found[0].upper())
        stamp = re.sub(r" (UTC|GMT)?(?=[-+])", "", stamp)
        return re.sub(r"[_,;\t ]+", " ", stamp)
    text = re.sub(r"(?<=\d),(?=\d+\s*[;\t])", ".", text)  # A decimal comma.
    numbers: list[str] = _NUMBER.findall(text)
    return next((number for number in numbers if float(number) > UNIX_S[0]), next(iter(numbers), None))


def _groups(form: str, packets: Iterable[Packet], notes: list[str]) -> tuple[str, list[SignalGroup]]:
    heard: Heard = []
    kinds: Counter[str] = Counter()
    others = damaged = 0
    for packet in packets:
        if (body := unwrap(packet.data)) is None:
            others += 1
        elif messages := decode(body):
            kinds[body.kind] += 1
            heard += [(packet._replace(data=b""), message) for message in messages]
        else:
            damaged += 1
    if not heard:
        raise InputError(
            f"{form} with no SPaT in it: {others:,} other message(s) and {damaged:,} damaged. It needs "
            "J2735 SPaT messages, SPATEMs or NTCIP 1202 broadcasts, whole and not encrypted."
        )
    if others or damaged:
        notes.append(f"Left out {others:,} message(s) that are not SPaT, and {damaged:,} damaged.")
    heard = _timed(heard, notes)
    faults = Counter((message.junction, fault) for _, message in heard for fault in message.faults)
    notes += [
        f"The status of intersection {name} says {fault} in {count:,} message(s). They were read all the same."
        for (name, fault), count in faults.items()
    ]
    groups = signal_groups(_rows(heard, notes), notes, periodic=True)
    in_use = [group for group in groups if not ("NTCIP 1202" in kinds and _is_unused(group))]
    return f"{' and '.join(kinds)} messages, as {form}", in_use


def _timed(heard: Heard, notes: list[str]) -> Heard:
    """The messages in order of time: by the file's stamps or, where most have none, by their own clocks."""
    stamped = [(packet, message) for packet, message in heard if not math.isnan(packet.stamp_s)]
    have_clocks = all(message.second is not None for _, message in heard)
    if 2 * len(stamped) <= len(heard) or (have_clocks and heard[0][0].clock == "count"):
        stamped = list(_by_own_clock(heard))
    if len(stamped) < len(heard):
        notes.append(f"{len(heard) - len(stamped):,} message(s) have no time and were left out.")
    if 2 * len(stamped) <= len(heard):
        raise InputError(
            "neither the lines nor the messages in them tell the time. Put a stamp before each line."
        )
    return sorted(stamped, key=lambda pair: pair[0].stamp_s)


def _by_own_clock(heard: Heard) -> Iterator[tuple[Packet, Message]]:
    last: dict[str, tuple[float, Message]] = {}
    previous = 0.0, heard[0][1]
    for packet, message in heard:
        known = message.junction in last
        then_s, before = last.get(message.junction, previous)
        step_s = _step_s(before, message)
        if not known and not abs(step_s) < HOUR_S:  # Another intersection, whose clock is set otherwise.
            step_s = 0.0
        if not math.isnan(step_s):
            previous = last[message.junction] = then_s + step_s, message
            yield packet._replace(stamp_s=then_s + step_s, clock="seconds"), message


def _step_s(before: Message, message: Message) -> float:
    if message.second is None:
        return math.nan
    if before.second is None:
        return 0.0
    if before.minute is None or message.minute is None:
        return (message.second - before.second + 5) % 60 - 5 if before.junction == message.junction else 0.0
    step_s = (message.minute - before.minute) * 60 + message.second - before.second
    return step_s % DAY_S if step_s < -364 * DAY_S else step_s  # A new year.


def _rows(heard: Heard, notes: list[str]) -> pd.DataFrame:
    junctions: dict[str, Liveness] = defaultdict(Liveness)
    rows, frozen = [], []
    for name, (packet, message) in zip(_junctions(heard), heard, strict=True):
        utc_s = packet.stamp_s if packet.clock == "utc" else None
        reading = junctions[name].read(message, packet.stamp_s, utc_s)
        for group, (state, ends_s) in reading.movements.items():
            rows.append((packet.stamp_s, name, group, state, *ends_s))
            frozen.append(group in reading.frozen)
    table = pd.DataFrame(rows, columns=COLUMNS)
    disbelieve(table, np.array(frozen), "the sender is frozen", notes)
    return table


def _junctions(heard: Heard) -> list[str]:
    """Each message's. NTCIP 1202 names none, so its senders go by address, and by port if ports take turns."""
    senders = sorted((packet.sender for packet, message in heard if not message.junction), key=_host)
    controllers: dict[tuple[str, int], str] = {}
    for host, own in itertools.groupby(senders, _host):
        turns = [port for (_, port), _ in itertools.groupby(own)]
        by_port = len(turns) > 2 * len(set(turns))
        controllers |= {(host, port): f"{host}:{port}" if by_port else host for port in turns}
    numbers = [message.intersection or controllers[packet.sender] for packet, message in heard]
    if senders and len(set(numbers)) == 1:
        return [""] * len(heard)
    return junction_names([message.junction.rpartition("/")[0] for _, message in heard], numbers)


def _is_unused(group: SignalGroup) -> bool:
    """NTCIP 1202 sends all 16 phases. Those that the junction lacks rest in red or dark, with no time to go."""
    history = group.history
    return bool(
        np.isin(history.phase, ("red", "unknown")).all()
        and not (history.min_end_s > history.time_s + 0.01).any()
    )
