"""The emulated car's control units (ECUs): periodic frames, cruise control, battery and GNSS receiver."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime, timezone

import can
from pynmeagps import GET, NMEAMessage

from vil.vehicles.ioniq5.centre_line import east_north_m
from vil.vehicles.ioniq5.commands import Commands
from vil.vehicles.ioniq5.frames import NO_CHECKSUM, TESTER_PRESENT, classic_frame, key_of
from vil.vehicles.ioniq5.profile import BusLayout
from vil.vehicles.ioniq5.schema import Battery, Flag

TICKS_PER_S = 100
_BREAK_S = 0.5  # An assumption: no source says how long a break the car bears.
_SESSION_S = 5.0  # UDS ends a diagnostic session after this long without tester-present.
_SILENCED_AT_S = 4.0
_PENDING_S = 0.4
_STALE_BY_S = 60.0
_NO_CHECKSUM_EVERY = 500
_STOPPED_BY = {
    "speed": "stale-speed",
    "brake": "stale-brake",
    "set_button": "stale-buttons",
    "pack_voltage": "broadcast-silent",
    "pack_current": "broadcast-silent",
}
_START = (45.0, 10.0)
_METRES_PER_DEGREE = east_north_m(_START, (_START[0] + 0.01, _START[1]))[1] * 100


class Broadcast:
    """As on a real bus, a frame that no drive rests on now and then lacks its CRC-16."""

    def __init__(self, layout: BusLayout) -> None:
        self._layout, self._sources = layout, layout.profile.sources
        self._counts = {source.frame: 0 for source in self._sources.values()}
        self._required = layout.profile.required_frames

    def frames(self, tick: int, truth: Mapping[str, float], faults: Collection[str]) -> Iterator[can.Message]:
        """`truth` has a value for each role that a profile can read."""
        lost = {source.frame for role, source in self._sources.items() if _STOPPED_BY.get(role) in faults}
        for name in self._counts:
            codec = self._layout.codecs[name]
            if name in lost or not _due(tick, codec.spec.rate_hz):
                continue
            damage = faults if name == self._sources["speed"].frame else ()
            self._counts[name] += "bad-counter" not in damage
            if "short-counter" in faults and codec.counter_size == 16:
                self._counts[name] %= 15
            frame = codec.encode(codec.spec.unused | self._values(name, truth), self._counts[name])
            frame.data[0] ^= "bad-crc" in damage
            lapses = name not in self._required and self._counts[name] % _NO_CHECKSUM_EVERY == 0
            if "no-checksum" in damage or (lapses and len(codec.checksum_in(frame.data)) == len(NO_CHECKSUM)):
                codec.blank_checksum(frame.data)
            yield frame

    def _values(self, frame: str, truth: Mapping[str, float]) -> dict[str, float]:
        values: dict[str, float] = {}
        for role, source in self._sources.items():
            if source.frame != frame:
                continue
            if not isinstance(source, Flag):
                values |= dict.fromkeys(source.signals, truth[role] / source.scale)
            elif truth[role]:
                values[source.signal] = source.on_value
            else:  # Two buttons may share a signal, and the one that is pressed wins.
                values.setdefault(source.signal, float(source.holds(0)))
        return values


class CruiseUnit:
    """Takes the command frame, and plays the factory unit that used to send it.

    Once that frame has begun, a break in it or in a companion is a fault that lasts until the car restarts.
    """

    def __init__(self, layout: BusLayout) -> None:
        self._layout, self._spec = layout, layout.profile.command
        self._names = layout.sent_names
        self._heard_s: dict[str, float] = {}
        self._tester_s: dict[int, float] = {}
        self._silenced_s = _SILENCED_AT_S if self._spec.handover else math.inf
        self._factory = Commands(layout, 0.0)
        self.command_s, self.command_mps2, self.enabled = -math.inf, 0.0, False
        self.missed = ""
        """The frame whose break caused the fault."""

    def receive(self, frame: can.Message, bus: str, now_s: float) -> None:
        if bus == "main" and frame.data == TESTER_PRESENT:
            self._tester_s[frame.arbitration_id] = now_s
        name = self._names.get((bus, key_of(frame)))
        if name is None or not (values := self._layout.codecs[name].decode(frame.data)):
            return
        if name == self._spec.frame:
            self.enabled = self._layout.command.holds(values, self._spec.active)
            self.command_mps2, self.command_s = values[self._spec.accel], now_s
            if not self._spec.handover:
                self._silenced_s = min(self._silenced_s, now_s)
            self._heard_s = self._heard_s or dict.fromkeys(self._names.values(), now_s)
        if self._heard_s:
            self._heard_s[name] = now_s

    def tick(self, tick: int, faults: Collection[str]) -> Iterator[can.Message]:
        """Watches for a break, and yields the factory unit's command frame while that unit is live."""
        now_s, spec, codec = tick / TICKS_PER_S, self._spec, self._layout.command
        if self._factory_is_live(now_s):
            self._heard_s = dict.fromkeys(self._names.values(), now_s)
        for name, heard_s in self._heard_s.items() if spec.send_while_waiting else ():
            if now_s - heard_s > max(_BREAK_S, 3 / self._layout.codecs[name].spec.rate_hz):
                self.missed = self.missed or name
        if (self._factory_is_live(now_s) or "second-sender" in faults) and _due(tick, codec.spec.rate_hz):
            yield self._factory.inactive()

    def _factory_is_live(self, now_s: float) -> bool:
        if now_s < self._silenced_s:
            return self._spec.handover
        kept_s = (max(self._tester_s.get(unit, 0.0), self._silenced_s) for unit in self._spec.tester_present)
        return now_s - min(kept_s, default=now_s) > _SESSION_S


class BatteryUnit:
    def __init__(self, spec: Battery) -> None:
        self._spec = spec
        self._identifier = spec.identifier.to_bytes(2, "big")
        self._history: deque[tuple[float, float]] = deque(maxlen=round(_STALE_BY_S * TICKS_PER_S) + 1)
        self._waiting: list[bytes] = []
        self._requests = self._pending_ticks = 0

    def tick(self, voltage_v: float, current_a: float, faults: Collection[str] = ()) -> list[can.Message]:
        """Returns the start of a reply that was put off, once it is due."""
        self._history.append((voltage_v, current_a))
        self._pending_ticks -= 1
        return self._frames(self._begin_reply(faults) if self._pending_ticks == 0 else [])

    def answer(self, frame: can.Message, faults: Collection[str] = ()) -> list[can.Message]:
        if key_of(frame) != (self._spec.request_id, False) or "battery-silent" in faults:
            return []
        parts: list[bytes] = []
        if frame.data[:4] == b"\x03\x22" + self._identifier:
            self._requests += 1
            if "battery-pending" in faults:
                parts, self._pending_ticks = [b"\x03\x7f\x22\x78"], round(_PENDING_S * TICKS_PER_S)
            else:
                parts = self._begin_reply(faults)
        elif frame.data[:1] == b"\x30":
            parts, self._waiting = self._waiting, []
        return self._frames(parts)

    def _begin_reply(self, faults: Collection[str]) -> list[bytes]:
        spec = self._spec
        reply = bytearray((b"\x62" + self._identifier).ljust(spec.reply_bytes, b"\0"))
        values = self._history[0 if "battery-stale" in faults else -1]
        for field, value in zip((spec.voltage, spec.current), values, strict=True):
            count = round(value / field.scale) & 0xFFFF
            reply[field.byte : field.byte + 2] = count.to_bytes(2, "big")
        starts = range(6, len(reply), 7)
        self._waiting = [bytes([0x20 + i % 16]) + reply[at : at + 7] for i, at in enumerate(starts, 1)]
        if "battery-garbled" in faults and self._requests % 2:
            del self._waiting[0]
        return [(0x1000 + len(reply)).to_bytes(2, "big") + reply[:6]]

    def _frames(self, parts: list[bytes]) -> list[can.Message]:
        return [classic_frame(self._spec.reply_id, part.ljust(8, b"\xaa")) for part in parts]


def _due(tick: int, rate_hz: float) -> bool:
    return tick % max(round(TICKS_PER_S / rate_hz), 1) == 0


def gga(time_s: float, north_m: float, fixed: bool) -> bytes:
    """The track is straight, and runs north."""
    place = {"lat": _START[0] + north_m / _METRES_PER_DEGREE, "lon": _START[1], "quality": 4, "HDOP": 0.8}
    clock = datetime.fromtimestamp(time_s, timezone.utc).time()
    sentence = NMEAMessage("GN", "GGA", GET, hpnmeamode=True, time=clock, **(place if fixed else {}))
    return bytes(sentence.serialize())
