"""Replays a recorded bus through the decoder that a run uses. Only `decode_recording` keeps what it finds."""

import contextlib
import csv
import heapq
import logging
import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import can
import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.system.files import replacing
from vil.vehicles.ioniq5.battery import BatterySample
from vil.vehicles.ioniq5.can_signals import CanSignals
from vil.vehicles.ioniq5.frames import Codec, key_of
from vil.vehicles.ioniq5.logfiles import CAN_LOG_FILE, read_frames
from vil.vehicles.ioniq5.pack import PackReadings
from vil.vehicles.ioniq5.profile import load_layout

_NAMES = {
    "speed": "speed_mps",
    "accel": "imu_accel_mps2",
    "pack_voltage": "broadcast_voltage_v",
    "pack_current": "broadcast_current_a",
}
_OTHERS = ("battery_voltage_v", "battery_current_a", "accel_sent_mps2", "command_active")
_BUTTON_FRAMES = ("BUTTONS", "BUTTONS_ALT")
_SAME_CLOCK_S = 0.1
"""How far out of order one clock's stamps may be."""
_MOST_LEAD_S = 10.0
_MOST_HELD_FRAMES = 1000
_SORTING_S = 1.0
_log = logging.getLogger(__name__)


class SignalValue(NamedTuple):
    time_s: float
    name: str
    value: float


@dataclass
class SignalExtent:
    samples: int = 0
    from_s: float = math.inf
    to_s: float = -math.inf
    lowest: float = math.inf
    highest: float = -math.inf

    def add(self, time_s: float, value: float) -> None:
        self.samples += 1
        self.from_s, self.to_s = min(self.from_s, time_s), max(self.to_s, time_s)
        self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)


def decode_recording(path: Path, car: str | None = None) -> dict[str, tuple[Array, Array]]:
    """`vil.decode_recording`, which states the contract."""
    replay = _Replay(path, car)
    found = {name: (array("d"), array("d")) for name in replay.names}
    for time_s, name, value in replay.values():
        found[name][0].append(time_s)
        found[name][1].append(value)
    return {name: (np.array(times_s), np.array(values)) for name, (times_s, values) in found.items()}


def summarise_recording(path: Path, car: str | None, out: Path | None) -> dict[str, SignalExtent]:
    """With `out`, also write a CSV file: a row for each instant at which something was heard."""
    replay = _Replay(path, car)
    extents = {name: SignalExtent() for name in replay.names}
    with _table(out, replay.names) if out else contextlib.nullcontext() as write:
        for time_s, name, value in replay.values():
            extents[name].add(time_s, value)
            if write:
                write(time_s, name, value)
    return extents


class _Replay:
    def __init__(self, path: Path, car: str | None) -> None:
        self._path = path / CAN_LOG_FILE if path.is_dir() else path
        self._layout = layout = load_layout(car)
        self.names = [*(_NAMES.get(role, role) for role in layout.profile.sources), *_OTHERS]
        self._signals, spec = CanSignals(layout), layout.profile.battery
        self._pack = PackReadings(self._signals, spec)
        self._codecs = {codec.key: codec for codec in layout.codecs.values()}
        self._clock = _OneClock({layout.command.key, *([(spec.request_id, False)] if spec else [])})
        self._channels: dict[tuple[int, bool], object] = {}
        self._cut_short: Counter[str] = Counter()
        self._checksum_unseen = {codec.key for name, codec in layout.codecs.items() if name in _BUTTON_FRAMES}
        self._unverified: Counter[str] = Counter()

    def values(self) -> Iterator[SignalValue]:
        first_s, found = None, False
        for frame in self._clock.align(read_frames(self._path)):
            first_s = frame.timestamp if first_s is None else first_s
            for value in self._decode(frame, round(frame.timestamp - first_s, 6)):
                found = True
                yield value
        yield from _pack_values(self._pack.held)
        for warning in self._warnings():
            _log.warning("%s: %s", self._path, warning)
        if not found:
            source = self._layout.source
            raise InputError(
                f"{self._path}: holds no frame that the car profile '{source}' knows. Check --car."
            )

    def _decode(self, frame: can.Message, time_s: float) -> Iterator[SignalValue]:
        if (key := key_of(frame)) is None:
            return
        if key in self._checksum_unseen:
            self._make_up_for_no_checksum(frame, self._codecs[key])
        if not self._on_its_bus(frame, key):
            return
        roles = self._signals.receive(frame, time_s)
        for role in roles:
            yield SignalValue(time_s, _NAMES.get(role, role), self._signals.values[role])
        yield from _pack_values(self._pack.receive(frame, roles, time_s))
        codec, spec = self._layout.command, self._layout.profile.command
        if key == codec.key and (values := codec.decode(frame.data)):
            yield SignalValue(time_s, "accel_sent_mps2", values[spec.accel])
            yield SignalValue(time_s, "command_active", codec.holds(values, spec.active))

    def _make_up_for_no_checksum(self, frame: can.Message, codec: Codec) -> None:
        """Stored rehearsals have button frames with zeros for a checksum. One that has more ends this."""
        checksum = codec.checksum_in(frame.data)
        if any(checksum):
            self._checksum_unseen.remove(codec.key)
        elif checksum and codec.decode(frame.data) is None:
            codec.write_checksum(frame.data)
            self._unverified[codec.label] += 1

    def _on_its_bus(self, frame: can.Message, key: tuple[int, bool]) -> bool:
        """A relay copies frames to other buses, so each id is read from the first bus that has it whole."""
        codec = self._codecs.get(key)
        if codec and len(frame.data) < frame.dlc == codec.message.length:
            self._cut_short[codec.label] += 1
            return False
        if key not in self._channels and (codec is None or codec.decode(frame.data)):
            self._channels[key] = frame.channel
        return self._channels.get(key, frame.channel) == frame.channel

    def _warnings(self) -> Iterator[str]:
        if self._cut_short:
            yield (
                f"it holds only the first 8 bytes of {', '.join(self._cut_short)}, so those signals are lost. "
                "SavvyCAN's CSV keeps no more of a CAN FD frame. Record with `candump -l` or panda's logger."
            )
        if self._unverified:
            yield f"no checksum is filled in for {', '.join(self._unverified)}, so those are read unverified."
        if self._pack.warning:
            yield self._pack.warning
        if apart_s := self._clock.apart_s:
            yield (
                f"sent and received frames were stamped by two clocks, {apart_s:.0f} s apart. "
                "The sent ones were moved to the received ones' clock."
            )
        if back_s := self._clock.set_back_s:
            yield f"its stamps go back by {back_s:.1f} s at one place, so the times from there on are in doubt."
        if (battery := self._pack.reader) and (lost := battery.dropped.total()) > battery.replies:
            why = ", ".join(f"{count} {why}" for why, count in battery.dropped.items())
            yield f"{lost} of {lost + battery.replies} battery requests gave no sample: {why}."


def _pack_values(samples: Iterable[BatterySample]) -> Iterator[SignalValue]:
    for sample in samples:
        yield SignalValue(sample.time_s, "battery_voltage_v", sample.voltage_v)
        yield SignalValue(sample.time_s, "battery_current_a", sample.current_a)


class _OneClock:
    """Some loggers stamp what they send by the computer's clock, and what they receive by the adapter's.

    The order in the file is right all the same, so a sent frame belongs between the received ones around it.
    """

    def __init__(self, sent_keys: set[tuple[int, bool]]) -> None:
        """`sent_keys` are the frames that a tester sends, for a log that does not mark them."""
        self._sent_keys = sent_keys
        self._offset_s = self.apart_s = self.set_back_s = 0.0

    def align(self, frames: Iterator[can.Message]) -> Iterator[can.Message]:
        held: list[can.Message] = []
        before_s = -math.inf
        for frame in frames:
            if not frame.is_rx or key_of(frame) in self._sent_keys:
                held.append(frame)
                if len(held) >= _MOST_HELD_FRAMES:
                    yield from self._moved(held, before_s, math.inf)
                continue
            if before_s - frame.timestamp > _SORTING_S:
                self.set_back_s, before_s = max(self.set_back_s, before_s - frame.timestamp), -math.inf
            yield from self._moved(held, before_s, frame.timestamp)
            before_s = frame.timestamp
            yield frame
        yield from self._moved(held, before_s, math.inf)

    def _moved(self, held: list[can.Message], before_s: float, after_s: float) -> list[can.Message]:
        """Empties `held`."""
        frames, held[:] = held[:], []
        if frames and before_s == -math.inf and after_s < math.inf:  # The log begins with them.
            before_s = after_s - (frames[-1].timestamp - frames[0].timestamp) - _MOST_LEAD_S
        for frame in frames:
            fits = [
                offset_s
                for offset_s in (self._offset_s, 0.0)
                if before_s - _SAME_CLOCK_S <= frame.timestamp + offset_s <= after_s + _SAME_CLOCK_S
            ]
            if not fits:  # A request is soon answered, so the frame after it is the better guide.
                self._offset_s = (after_s if after_s < math.inf else before_s) - frames[-1].timestamp
                if abs(self._offset_s) >= 1:
                    self.apart_s = max(self.apart_s, abs(self._offset_s))
            frame.timestamp += fits[0] if fits else self._offset_s
        return frames


@contextlib.contextmanager
def _table(path: Path, names: list[str]) -> Iterator[Callable[[float, str, float], None]]:
    """A battery sample is known only when its reply is complete, so rows wait a moment for their turn."""
    rows: dict[float, dict[str, str]] = {}
    times_s: list[float] = []

    def write(time_s: float, name: str, value: float) -> None:
        if time_s not in rows:
            while times_s and times_s[0] < time_s - _SORTING_S:
                writer.writerow(rows.pop(heapq.heappop(times_s)))
            rows[time_s] = {"time_s": f"{time_s:.6f}"}
            heapq.heappush(times_s, time_s)
        rows[time_s][name] = f"{round(value, 6):g}"

    try:
        with replacing(path) as file:
            writer = csv.DictWriter(file, ["time_s", *names], lineterminator="\n")
            writer.writeheader()
            yield write
            writer.writerows(rows[time_s] for time_s in sorted(times_s))
    except OSError as error:
        raise InputError(f"--out {path}: cannot write it: {error.strerror}. Choose another file.") from None
