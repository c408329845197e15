"""The packets of a pcap or pcapng capture."""

import contextlib
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

from vil.errors import InputError
from vil.readers.tables.times import UNIX_S
from vil.system import plugins

_PCAPNG, _LITTLE_ENDIAN = b"\x0a\x0d\x0d\x0a", b"\x4d\x3c\x2b\x1a"
_PCAP = (0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34)
CAPTURE_STARTS = (_PCAPNG, *(magic.to_bytes(4, order) for magic in _PCAP for order in ("big", "little")))
_SHORTEST_BLOCK_BYTES = 12
_INTERFACE_BLOCK, _SIMPLE_BLOCK = 1, 3
_PACKET_BLOCKS = {2: "H2x3I4x", 6: "4I4x"}
"""The old kind and the new, with the layout of their interface's number, two halves of a time, and size."""
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14
# Where the network layer starts, by link type: BSD loopback, raw IP and Linux's two "cooked" headers.
_IP_AT = {0: 4, 108: 4, 12: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
_ETHERNET = 1


class Packet(NamedTuple):
    stamp_s: float
    """When it was logged. NaN if the file does not say."""
    clock: Literal["utc", "seconds", "count"]
    """What the stamp gives: the true minute and second; seconds from some start; or a whole number, which may
    as well count lines or milliseconds."""
    data: bytes
    sender: tuple[str, int] = ("", 0)
    """The address and port that a datagram came from."""


def captured(path: Path, notes: list[str]) -> Iterator[Packet]:
    dpkt, is_begun = plugins.require("dpkt", "spat"), False
    with path.open("rb") as file:
        try:
            frames = _pcapng_frames if file.peek().startswith(_PCAPNG) else _pcap_frames
            for stamp_s, link_type, frame in frames(dpkt, file):
                is_begun = True
                data, sender = _payload(dpkt, link_type, frame)
                yield Packet(stamp_s, "utc" if stamp_s > UNIX_S[0] else "seconds", data, sender)
        except (ValueError, IndexError, struct.error, MemoryError, dpkt.Error) as error:
            if not is_begun:
                raise InputError(f"a damaged packet capture ({error}). Save it again, as pcap.") from None
            notes.append("The capture is cut short or damaged, and was read up to there.")


def _pcap_frames(dpkt: Any, file: BinaryIO) -> Iterator[tuple[float, int, bytes]]:
    """Each frame's time, its link type and its bytes."""
    reader = dpkt.pcap.Reader(file)
    return ((float(stamp_s), reader.datalink(), frame) for stamp_s, frame in reader)


def _pcapng_frames(dpkt: Any, file: BinaryIO) -> Iterator[tuple[float, int, bytes]]:
    """dpkt's own reader takes the first interface's clock and link for all."""
    order, interfaces = "<", list[tuple[int, int, int]]()
    while block := file.read(_SHORTEST_BLOCK_BYTES):
        if block.startswith(_PCAPNG):  # Each section has its own byte order and interfaces.
            order, interfaces = "<" if block.endswith(_LITTLE_ENDIAN) else ">", []
        kind, length = struct.unpack_from(f"{order}II", block)
        block += file.read(max(length - _SHORTEST_BLOCK_BYTES, 0))
        if len(block) != length:
            raise ValueError("a block is cut short")
        if kind == _INTERFACE_BLOCK:
            interfaces.append(_interface(dpkt.pcapng, block, order))
        elif kind == _SIMPLE_BLOCK:
            (size,) = struct.unpack_from(f"{order}I", block, 8)
            yield math.nan, interfaces[0][0], block[12:-4][:size]
        elif kind in _PACKET_BLOCKS:
            number, high, low, size = struct.unpack_from(order + _PACKET_BLOCKS[kind], block, 8)
            link_type, ticks_per_s, offset_s = interfaces[number]
            yield offset_s + (high << 32 | low) / ticks_per_s, link_type, block[28:-4][:size]


def _interface(pcapng: Any, block: bytes, order: str) -> tuple[int, int, int]:
    """Its link type, its clock's ticks in a second, and that clock's offset in seconds."""
    parse = pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock
    described = parse(block)
    options = {option.code: option.data for option in described.opts}
    is_binary, exponent = divmod(options.get(_RESOLUTION_OPTION, b"\x06")[0], 0x80)
    (offset_s,) = struct.unpack(f"{order}q", options.get(_OFFSET_OPTION, bytes(8)))
    return described.linktype, (2 if is_binary else 10) ** exponent, offset_s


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
