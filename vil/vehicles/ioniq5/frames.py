"""One kind of CAN frame: its signals, counter and checksum, in both directions."""

import binascii
import functools
import math
import operator
from collections.abc import Mapping
from typing import cast

import can
from cantools.database import Message

from vil.vehicles.ioniq5.schema import Checksum, Frame

HYUNDAI_XOR_BY_LENGTH = {8: 0x5F29, 16: 0x041D, 24: 0x819D, 32: 0x9F5B}


class Codec:
    def __init__(self, message: Message, spec: Frame, fd: bool) -> None:
        self.message, self.spec, self._fd = message, spec, fd
        self.key = (message.frame_id, message.is_extended_frame)
        self.label = f"{message.name} (0x{message.frame_id:03X})"
        self._signals = {signal.name: signal for signal in message.signals}
        self.counter_size = 1 << self._signals[spec.counter].length if spec.counter else 1
        if spec.checksum:
            signal = self._signals[spec.checksum.signal]
            self._sum_bytes = slice(signal.start // 8, signal.start // 8 + signal.length // 8)

    def encode(self, values: Mapping[str, float], count: int) -> can.Message:
        """The `count`th frame. The bits of signals that `values` leaves out are zero."""
        raw = dict.fromkeys(self._signals, 0) | {name: self._raw(name, value) for name, value in values.items()}
        if self.spec.counter:
            raw[self.spec.counter] = count % self.counter_size
        data = bytearray(self.message.encode(raw, scaling=False, strict=False))
        if self.spec.checksum:
            data[self._sum_bytes] = self._checksum(self.spec.checksum, data)
        frame_id, extended = self.key
        return can.Message(
            arbitration_id=frame_id, is_extended_id=extended, is_fd=self._fd, bitrate_switch=self._fd, data=data
        )

    def decode(self, data: bytes | bytearray) -> Mapping[str, float] | None:
        """The signals, or `None` if the length or the checksum is wrong."""
        if len(data) != self.message.length:
            return None
        if self.spec.checksum and data[self._sum_bytes] != self._checksum(self.spec.checksum, data):
            return None
        values = cast(Mapping[str, float], self.message.decode(bytes(data), decode_choices=False))
        return values if math.isfinite(sum(values.values())) else None  # A DBC may define floats.

    def fits(self, name: str, value: float) -> bool:
        signal = self._signals[name]
        lowest = -(1 << signal.length - 1) if signal.is_signed else 0
        return lowest <= self._raw(name, value) < lowest + (1 << signal.length)

    def _raw(self, name: str, value: float) -> float:
        signal = self._signals[name]
        raw: float = (value - signal.offset) / signal.scale
        return raw if signal.is_float else round(raw)

    def _checksum(self, checksum: Checksum, data: bytes | bytearray) -> bytes:
        rest = bytes(data[: self._sum_bytes.start] + data[self._sum_bytes.stop :])
        if checksum.kind == "hyundai":
            crc = binascii.crc_hqx(rest + (self.message.frame_id & 0xFFFF).to_bytes(2, "little"), 0)
            return (crc ^ HYUNDAI_XOR_BY_LENGTH[len(data)]).to_bytes(2, "little")
        if checksum.kind == "crc8":
            return bytes([_crc8(rest, checksum)])
        return bytes([sum(rest) & 0xFF if checksum.kind == "sum8" else functools.reduce(operator.xor, rest, 0)])


def key_of(frame: can.Message) -> tuple[int, bool] | None:
    """What `Codec.key` is compared with. Error and remote frames carry no data, and match nothing."""
    if frame.is_error_frame or frame.is_remote_frame:
        return None
    return frame.arbitration_id, frame.is_extended_id


def _crc8(data: bytes, checksum: Checksum) -> int:
    crc = checksum.initial
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ checksum.polynomial if crc & 0x80 else crc << 1) & 0xFF
    return crc ^ checksum.final_xor
