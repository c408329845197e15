"""The frames of a pcapng capture. dpkt's own reader takes the first interface's clock and link for all."""

import math
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from vil.system import plugins

START = b"\x0a\x0d\x0d\x0a"
_LITTLE_ENDIAN = b"\x4d\x3c\x2b\x1a"
_SHORTEST_BLOCK_BYTES = 12


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


def frames(file: BinaryIO) -> Iterator[tuple[float, int, bytes]]:
    """Each frame's Unix time, or NaN, its link type and its bytes."""
    pcapng = plugins.require("dpkt", "spat").pcapng
    packet_blocks = {
        (pcapng.PCAPNG_BT_EPB, ">"): pcapng.EnhancedPacketBlock,
        (pcapng.PCAPNG_BT_EPB, "<"): pcapng.EnhancedPacketBlockLE,
        (pcapng.PCAPNG_BT_PB, ">"): pcapng.PacketBlock,
        (pcapng.PCAPNG_BT_PB, "<"): pcapng.PacketBlockLE,
    }
    order, interfaces = "<", list[_Interface]()
    while block := file.read(_SHORTEST_BLOCK_BYTES):
        if block.startswith(START):  # Each section has its own byte order and interfaces.
            order, interfaces = "<" if block.endswith(_LITTLE_ENDIAN) else ">", []
        kind, length = struct.unpack_from(f"{order}II", block)
        block += file.read(max(length - _SHORTEST_BLOCK_BYTES, 0))
        if len(block) != length:
            raise ValueError("a block is cut short")
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(pcapng, block, order))
        elif kind == pcapng.PCAPNG_BT_SPB:
            (size,) = struct.unpack_from(f"{order}I", block, 8)
            yield math.nan, interfaces[0].link_type, block[12:-4][:size]
        elif (kind, order) in packet_blocks:
            packet = packet_blocks[kind, order](block)
            link_type, ticks_per_s, offset_s = interfaces[packet.iface_id]
            yield offset_s + (packet.ts_high << 32 | packet.ts_low) / ticks_per_s, link_type, packet.pkt_data


def _interface(pcapng: Any, block: bytes, order: str) -> _Interface:
    described = (pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock)(
        block
    )
    options = {option.code: option.data for option in described.opts}
    is_binary, exponent = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0], 0x80)
    (offset_s,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return _Interface(described.linktype, (2 if is_binary else 10) ** exponent, offset_s)
