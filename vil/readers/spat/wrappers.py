"""Finds the SPaT in a packet, below whichever headers its radio or its maker put in front."""

import re
from typing import Literal, NamedTuple

_NTCIP_START, _NTCIP_BYTES = b"\xcd\x10", 230
_FRAME_START = b"\x00\x13"
_SPATEM_HEADER_BYTES = 6
# A SPATEM starts with its version and the message id 4. In GeoNetworking it follows BTP's port 2004.
_SPATEM = re.compile(rb"(?:^|\x07\xd4..)([\x01\x02]\x04)", re.DOTALL)
_PAYLOAD_LINE = re.compile(
    rb"(?:\A|payload[ \t]*=)[ \t]*((?:[0-9a-f]{2}){8,})[ \t]*(?:[\r\n\0]|\Z)", re.IGNORECASE
)
_SHORTEST_SPAT_BYTES = 8


class Body(NamedTuple):
    kind: Literal["J2735", "SPATEM", "NTCIP 1202"]
    data: bytes


def unwrap(packet: bytes) -> Body | None:
    """`None` for a packet that holds no SPaT. This is quick, and needs no extra."""
    if text := _PAYLOAD_LINE.search(packet):
        packet = bytes.fromhex(text[1].decode())
    if packet.startswith(_NTCIP_START) and len(packet) >= _NTCIP_BYTES:
        return Body("NTCIP 1202", packet)
    if (spat := _in_message_frame(packet)) is not None:
        return Body("J2735", spat)
    if (found := _SPATEM.search(packet)) and len(packet) - found.start(1) > _SHORTEST_SPAT_BYTES:
        return Body("SPATEM", packet[found.start(1) + _SPATEM_HEADER_BYTES :])
    return None


def _in_message_frame(packet: bytes) -> bytes | None:
    """A MessageFrame is the id 19, a length and the SPaT.

    The same two bytes turn up by chance in other messages. So a frame must begin or end the packet, or follow
    its own size, as it does in WSMP and in IEEE 1609.2, signed or not.
    """
    for found in re.finditer(rb"\x00\x13(?=([\x08-\x7f]|[\x80-\xbf].))", packet, re.DOTALL):
        start, length = found.start(), found[1]
        body = found.end() + len(length)
        end = body + (int.from_bytes(length, "big") & 0x3FFF)
        if end <= len(packet) and (
            start == 0 or end == len(packet) or packet[start - 1] == (end - start) % 256
        ):
            return packet[body:end]
    return None


def message_frame(spat: bytes) -> bytes:
    length = bytes([len(spat)]) if len(spat) < 0x80 else (0x8000 | len(spat)).to_bytes(2, "big")
    return _FRAME_START + length + spat
