"""Recordings of the messages themselves: packet captures, and lines of hex."""

import contextlib
import itertools
import math
import re
import struct
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np
import pandas as pd

from vil.errors import InputError
from vil.readers.spat import pcapng
from vil.readers.spat.doubts import check_summer_time
from vil.readers.spat.liveness import Liveness
from vil.readers.spat.marks import HOUR_S
from vil.readers.spat.messages import Message, decode
from vil.readers.spat.recording import SignalGroup
from vil.readers.spat.timeline import COLUMNS, disbelieve, junction_names, signal_groups
from vil.readers.spat.wrappers import unwrap
from vil.readers.tables.cells import TableColumn
from vil.readers.tables.files import first_bytes, text_encoding
from vil.readers.tables.times import DAY_S, UNIX_S, read_times
from vil.system import plugins

_PCAP_STARTS = tuple(
    magic.to_bytes(4, order)
    for magic in (0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34, 0x0A0D0D0A)
    for order in ("big", "little")
)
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
# Where the network layer starts, by link type: BSD loopback, raw IP and Linux's two "cooked" headers.
_IP_AT = {0: 4, 108: 4, 12: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
_ETHERNET = 1


class _Packet(NamedTuple):
    stamp_s: float
    """When it was logged. NaN if the file does not say."""
    clock: Literal["utc", "seconds", "count"]
    """What the stamp gives: the true minute and second; seconds from some start; or a whole number, which may
    as well count lines or milliseconds."""
    data: bytes
    sender: tuple[str, int] = ("", 0)
    """The address and port that a datagram came from."""


def read_messages(path: Path, notes: list[str]) -> tuple[str, list[SignalGroup]] | None:
    """The form of the file, in words, and its groups; or `None` if it holds no messages."""
    head = first_bytes(path, _HEAD_BYTES)
    if head.startswith(_PCAP_STARTS):
        return _groups("a packet capture", _captured(path, notes), notes)
    if not (encoding := text_encoding(head)):
        return None
    lines = head.decode(encoding, errors="replace").splitlines()
    if any(unwrap(data) for _, data in _hex_lines(lines)):
        return _groups("lines of hex", _logged(path, encoding), notes)
    return None


def _captured(path: Path, notes: list[str]) -> Iterator[_Packet]:
    dpkt = plugins.require("dpkt", "spat")
    read = 0
    with path.open("rb") as file:
        try:
            for stamp_s, link_type, frame in _frames(dpkt, file):
                read += 1
                yield _Packet(
                    stamp_s, "utc" if stamp_s > UNIX_S[0] else "seconds", *_payload(dpkt, link_type, frame)
                )
        except (ValueError, IndexError, struct.error, MemoryError, dpkt.Error) as error:
            if not read:
                raise InputError(f"a damaged packet capture ({error}). Save it again, as pcap.") from None
            notes.append("The capture is cut short or damaged, and was read up to there.")


def _frames(dpkt: Any, file: BinaryIO) -> Iterator[tuple[float, int, bytes]]:
    is_pcapng = file.read(len(pcapng.START)) == pcapng.START
    file.seek(0)
    if is_pcapng:
        return pcapng.frames(file)
    reader = dpkt.pcap.Reader(file)
    return ((float(stamp_s), reader.datalink(), frame) for stamp_s, frame in reader)


def _payload(dpkt: Any, link_type: int, frame: bytes) -> tuple[bytes, tuple[str, int]]:
    """A UDP datagram's data and sender. Any other frame is left whole, for `unwrap` to search."""
    with contextlib.suppress(dpkt.Error, AttributeError, IndexError, KeyError, struct.error):
        if link_type == _ETHERNET:
            ip = dpkt.ethernet.Ethernet(frame).data
        else:
            packet = frame[_IP_AT[link_type] :]
            ip = dpkt.ip6.IP6(packet) if packet[0] >> 4 == 6 else dpkt.ip.IP(packet)
        if isinstance(ip.data, dpkt.udp.UDP):
            return bytes(ip.data.data), (dpkt.utils.inet_to_str(ip.src), ip.data.sport)
    return frame, ("", 0)


def _hex_lines(lines: Iterable[str]) -> Iterator[tuple[str, bytes]]:
    """Of each line that has hex in it: the rest of the line, and the bytes."""
    for line in lines:
        if found := max(_HEX.finditer(line), key=lambda run: len(run[0]), default=None):
            yield f"{line[: found.start()]} {line[found.end() :]}", bytes.fromhex(found[1].replace(":", ""))


def _logged(path: Path, encoding: str) -> Iterator[_Packet]:
    with path.open(encoding=encoding, errors="replace") as file:
        rests, packets = zip(*_hex_lines(file), strict=True)
    times = read_times(TableColumn(pd.Series(map(_stamp, rests), dtype=object), "the stamp", "point"))
    stamps_s = times.seconds + (times.origin_s or 0.0)
    stamped = ~np.isnan(stamps_s)
    if times.wraps_s and not times.counted:
        stamps_s[stamped] = np.unwrap(stamps_s[stamped], period=times.wraps_s)
    if times.unit and not times.counted:
        check_summer_time(stamps_s[stamped])
    whole = not (stamps_s[stamped] % 1).any()
    for stamp_s, data in zip(stamps_s.tolist(), packets, strict=True):
        yield _Packet(stamp_s, "utc" if times.unit else "count" if whole else "seconds", data)


def _stamp(text: str) -> str | None:
    """A time in the rest of a line: a stamp, a Unix time or else its first number."""
    if found := _STAMP.search(text):
        stamp = re.sub(r"(?<=:\d\d),", ".", found[0].upper())
        stamp = re.sub(r" (UTC|GMT)?(?=[-+])", "", stamp)
        return re.sub(r"[_,;\t ]+", " ", stamp)
    text = re.sub(r"(?<=\d),(?=\d+\s*[;\t])", ".", text)  # A decimal comma.
    numbers: list[str] = _NUMBER.findall(text)
    return next((number for number in numbers if float(number) > UNIX_S[0]), next(iter(numbers), None))


def _groups(form: str, packets: Iterable[_Packet], notes: list[str]) -> tuple[str, list[SignalGroup]]:
    heard: list[tuple[_Packet, Message]] = []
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
    heard = _timed(_with_junction_names(heard), notes)
    _note_faults(heard, notes)
    groups = signal_groups(_rows(heard, notes), notes, periodic=True)
    in_use = [group for group in groups if not ("NTCIP 1202" in kinds and _is_unused(group))]
    return f"{' and '.join(kinds)} messages, as {form}", in_use


def _with_junction_names(heard: list[tuple[_Packet, Message]]) -> list[tuple[_Packet, Message]]:
    regions = ["" if message.region is None else str(message.region) for _, message in heard]
    names = junction_names(regions, [message.intersection for _, message in heard])
    return [
        (packet, message._replace(intersection=name))
        for (packet, message), name in zip(heard, names, strict=True)
    ]


def _note_faults(heard: list[tuple[_Packet, Message]], notes: list[str]) -> None:
    faults = Counter((message.intersection, fault) for _, message in heard for fault in message.faults)
    for (name, fault), count in faults.items():
        whose = f"intersection {name}" if name else "a controller"
        notes.append(
            f"The status of {whose} says {fault} in {count:,} message(s). They were read all the same."
        )


def _timed(heard: list[tuple[_Packet, Message]], notes: list[str]) -> list[tuple[_Packet, Message]]:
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


def _by_own_clock(heard: list[tuple[_Packet, Message]]) -> Iterator[tuple[_Packet, Message]]:
    last: dict[str, tuple[float, Message]] = {}
    previous = 0.0, heard[0][1]
    for packet, message in heard:
        known = message.intersection in last
        then_s, before = last.get(message.intersection, previous)
        step_s = _step_s(before, message)
        if not known and not abs(step_s) < HOUR_S:  # Another intersection, whose clock is set otherwise.
            step_s = 0.0
        if not math.isnan(step_s):
            previous = last[message.intersection] = then_s + step_s, message
            yield packet._replace(stamp_s=then_s + step_s, clock="seconds"), message


def _step_s(before: Message, message: Message) -> float:
    if message.second is None:
        return math.nan
    if before.second is None:
        return 0.0
    if before.minute is None or message.minute is None:
        return (
            (message.second - before.second + 5) % 60 - 5
            if before.intersection == message.intersection
            else 0.0
        )
    step_s = (message.minute - before.minute) * 60 + message.second - before.second
    return step_s % DAY_S if step_s < -364 * DAY_S else step_s  # A new year.


def _rows(heard: list[tuple[_Packet, Message]], notes: list[str]) -> pd.DataFrame:
    junctions: dict[str, Liveness] = defaultdict(Liveness)
    controllers = _controller_names([packet.sender for packet, message in heard if not message.intersection])
    several = len({message.intersection or controllers[packet.sender] for packet, message in heard}) > 1
    rows, frozen = [], []
    for packet, message in heard:
        name = message.intersection or (controllers[packet.sender] if several else "")
        reading = junctions[name].read(
            message, packet.stamp_s, packet.stamp_s if packet.clock == "utc" else None
        )
        for group, (state, ends_s) in reading.movements.items():
            rows.append((packet.stamp_s, name, group, state, *ends_s))
            frozen.append(group in reading.frozen)
    table = pd.DataFrame(rows, columns=COLUMNS)
    disbelieve(table, np.array(frozen), "the sender is frozen", notes)
    return table


def _controller_names(senders: list[tuple[str, int]]) -> dict[tuple[str, int], str]:
    """NTCIP 1202 names no intersection, so its senders go by address, and by port where ports take turns."""
    names: dict[tuple[str, int], str] = {}
    for host, own in itertools.groupby(sorted(senders, key=lambda sender: sender[0]), lambda sender: sender[0]):
        turns = [port for (_, port), _ in itertools.groupby(own)]
        by_port = len(turns) > 2 * len(set(turns))
        names |= {(host, port): f"{host}:{port}" if by_port else host for port in turns}
    return names


def _is_unused(group: SignalGroup) -> bool:
    """NTCIP 1202 sends all 16 phases. Those that the junction lacks rest in red or dark, with no time to go."""
    history = group.history
    return bool(
        np.isin(history.phase, ("red", "unknown")).all()
        and not (history.min_end_s > history.time_s + 0.01).any()
    )
