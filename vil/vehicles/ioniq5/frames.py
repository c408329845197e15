"""One kind of CAN frame: its signals, counter and checksum, in both directions."""

import binascii
import functools
import math
import operator
import struct
from collections.abc import Mapping
from typing import cast

import can
from cantools.database import Message, Signal
from crccheck.crc import Crc

from vil.errors import VehicleError
from vil.vehicles.ioniq5.schema import Checksum, Frame

HYUNDAI_XOR_BY_LENGTH = {8: 0x5F29, 16: 0x041D, 24: 0x819D, 32: 0x9F5B}
NO_CHECKSUM = b"\xff\xff"
"""Some units send this now and then in place of the CRC-16. Nothing vouches for such a frame."""
TESTER_PRESENT = bytes.fromhex("023e800000000000")
"""UDS: a tester is still there, and wants no answer."""
EMULATOR_MARK = can.Message(arbitration_id=0x1F76696C, data=b"vil-emul")
"""Only the emulator sends this. No car hits on both the 29-bit id and the eight bytes by accident."""


class Codec:
    def __init__(self, message: Message, spec: Frame, fd: bool) -> None:
        self.message, self.spec, self._fd = message, spec, fd
        self.key = (message.frame_id, message.is_extended_frame)
        self.label = f"{message.name} (0x{message.frame_id:03X})"
        self._signals = {signal.name: signal for signal in message.signals}
        self.counter_size = 1 << self._signals[spec.counter].length if spec.counter else 1
        self._counter_period = spec.counter_max + 1 if spec.counter_max else self.counter_size
        self._sum_bytes = slice(0)
        if spec.checksum:
            signal = self._signals[spec.checksum.signal]
            self._sum_bytes = slice(signal.start // 8, signal.start // 8 + signal.length // 8)

    def encode(self, values: Mapping[str, float], count: int) -> can.Message:
        """The `count`th frame. The bits of signals that `values` leaves out are zero.

        A checksum vouches for garbage too, so each frame is read back. One that differs raises `VehicleError`.
        """
        raw = {name: self._raw(name, value) for name, value in values.items()}
        if self.spec.counter:
            raw[self.spec.counter] = count % self._counter_period
        data = bytearray(
            self.message.encode(dict.fromkeys(self._signals, 0) | raw, scaling=False, strict=False)
        )
        self.write_checksum(data)
        for name, meant in raw.items():
            if not math.isclose(_read_raw(self._signals[name], data), meant, rel_tol=1e-6, abs_tol=1e-9):
                raise VehicleError(f"In {self.label}, '{name}' does not read back as it was written.")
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

    def write_checksum(self, data: bytearray) -> None:
        if self.spec.checksum:
            data[self._sum_bytes] = self._checksum(self.spec.checksum, data)

    def blank_checksum(self, data: bytearray) -> None:
        data[self._sum_bytes] = NO_CHECKSUM[: len(self.checksum_in(data))]

    def checksum_in(self, data: bytes | bytearray) -> bytes:
        """What a frame of the right length has in the checksum's place."""
        return bytes(data[self._sum_bytes]) if len(data) == self.message.length else b""

    def holds(self, values: Mapping[str, float], wanted: Mapping[str, float]) -> bool:
        """Whether decoded `values` are the `wanted` ones, as nearly as their signals can say."""
        return all(self._raw(name, values[name]) == self._raw(name, value) for name, value in wanted.items())

    def rounded(self, name: str, value: float) -> float:
        """What the frame says when it is given this value."""
        signal = self._signals[name]
        return float(round(self._raw(name, value) * signal.scale + signal.offset, 9))

    def resolution(self, name: str) -> float:
        signal = self._signals[name]
        return 0.0 if signal.is_float else abs(signal.scale)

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
            return bytes(
                [Crc(8, checksum.polynomial, checksum.initial, xor_output=checksum.final_xor).calc(rest)]
            )
        return bytes([sum(rest) & 0xFF if checksum.kind == "sum8" else functools.reduce(operator.xor, rest, 0)])


def classic_frame(frame_id: int, data: bytes) -> can.Message:
    return can.Message(arbitration_id=frame_id, is_extended_id=False, data=data)


def key_of(frame: can.Message) -> tuple[int, bool] | None:
    """What `Codec.key` is compared with. Error and remote frames carry no data, and match nothing."""
    if frame.is_error_frame or frame.is_remote_frame:
        return None
    return frame.arbitration_id, frame.is_extended_id


def is_emulator_mark(frame: can.Message) -> bool:
    return key_of(frame) == key_of(EMULATOR_MARK) and frame.data == EMULATOR_MARK.data


def bits_of(signal: Signal) -> list[int]:
    """The signal's places in the frame, from its lowest bit. Bit n is bit n mod 8 of byte n div 8."""
    if signal.byte_order == "little_endian":
        return list(range(signal.start, signal.start + signal.length))
    highest = signal.start ^ 7  # Counted from each byte's top bit, a big-endian signal is one stretch.
    return [place ^ 7 for place in reversed(range(highest, highest + signal.length))]


def _read_raw(signal: Signal, data: bytearray) -> float:
    """Without cantools, which packed the frame and would repeat its own mistake."""
    if signal.byte_order == "little_endian":
        raw = int.from_bytes(data, "little") >> signal.start
    else:
        raw = int.from_bytes(data, "big") >> 8 * len(data) - (signal.start ^ 7) - signal.length
    raw &= (1 << signal.length) - 1
    if signal.is_float:
        packed = raw.to_bytes(signal.length // 8, "little")
        return float(struct.unpack("<f" if signal.length == 32 else "<d", packed)[0])
    return raw - (1 << signal.length) if signal.is_signed and raw >> signal.length - 1 else raw
