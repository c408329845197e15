"""Turns received CAN frames into the car's signals, and knows how far each can be trusted."""

import math
from collections import Counter, deque
from collections.abc import Mapping

import can

from vil.vehicles.ioniq5.frames import NO_CHECKSUM, Codec, is_emulator_mark, key_of
from vil.vehicles.ioniq5.profile import BusLayout
from vil.vehicles.ioniq5.schema import Flag

STANDSTILL_MPS = 0.105  # Twelve counts of a wheel-speed signal, as in openpilot.
_PAUSE_S = 0.25
_UNHEARD_S = 0.35
_UNHEARD_SOON_S = 0.2
_STOPPED_S = 2.5
_FAULTS = 5
_FAULTS_WITHIN_S = 1.0


class FrameMonitor:
    """The health of one periodic frame."""

    def __init__(self, codec: Codec, required: bool, stale_s: float) -> None:
        self.codec, self.required, self.stale_s = codec, required, stale_s
        self.pause_s = max(_PAUSE_S, 2 / codec.spec.rate_hz)
        """A longer gap is a pause."""
        self.frames = self.bad_checksums = self.missing_checksums = self.bad_counters = 0
        self.latest: Mapping[str, float] = {}
        self.first_s = self.last_s = -math.inf
        self.longest_gap_s = self._paused_s = 0.0
        self._next_counts: set[float] = set()
        self._faults_s = deque([-math.inf] * _FAULTS, maxlen=_FAULTS)

    def receive(self, data: bytearray, now_s: float) -> Mapping[str, float] | None:
        values, expected = self.codec.decode(data), self._next_counts
        if values is None:
            missing = self.codec.checksum_in(data) == NO_CHECKSUM
            self.missing_checksums += missing
            self.bad_checksums += not missing
            self._faults_s.append(now_s)
            self._next_counts = {after for count in expected for after in self._after(count)}
            return None
        if counter := self.codec.spec.counter:
            self._next_counts = self._after(values[counter])
            if expected and values[counter] not in expected:
                self.bad_counters += 1
                self._faults_s.append(now_s)
        if self.frames:
            gap_s = now_s - self.last_s
            self.longest_gap_s = max(self.longest_gap_s, gap_s)
            self._paused_s += gap_s if gap_s > self.pause_s else 0.0
        else:
            self.first_s = now_s
        self.frames, self.last_s, self.latest = self.frames + 1, now_s, values
        return values

    def fresh(self, now_s: float) -> bool:
        return now_s - self.last_s <= self.stale_s

    def problem(self, now_s: float) -> str:
        """Why this frame cannot be trusted, or nothing."""
        if self._corrupt(now_s):
            return f"Frame {self.codec.label} has repeated bad or missing checksums (CRC), or bad counters."
        if not self.fresh(now_s):
            return f"Frame {self.codec.label} {'is stale' if self.frames else 'has not been heard'}."
        return ""

    def unseen_s(self, now_s: float) -> float:
        """How long this frame has told nothing that can be trusted."""
        return math.inf if self._corrupt(now_s) else now_s - self.last_s

    @property
    def rate_hz(self) -> float:
        """Between pauses, which `longest_gap_s` tells of."""
        span_s = self.last_s - self.first_s - self._paused_s if self.frames else 0.0
        return (self.frames - 1) / span_s if span_s > 1e-6 else 0.0

    def _corrupt(self, now_s: float) -> bool:
        return now_s - self._faults_s[0] <= _FAULTS_WITHIN_S

    def _after(self, count: float) -> set[float]:
        """A 4-bit counter runs up to 15 on some cars, and to 14 on others."""
        size = self.codec.counter_size
        may_wrap = count == self.codec.spec.counter_max or (size, count) == (16, 14)
        return {count + 1, 0} if may_wrap else {(count + 1) % size}


class CanSignals:
    """Signals are named by their role in the profile: `speed`, `brake`, and so on."""

    def __init__(self, layout: BusLayout) -> None:
        self._sources = layout.profile.sources
        required = layout.profile.required_frames
        read = dict.fromkeys(source.frame for source in self._sources.values())
        self.monitors = {
            name: FrameMonitor(layout.codecs[name], name in required, layout.profile.stale_s(name))
            for name in read
        }
        self._names = {monitor.codec.key: name for name, monitor in self.monitors.items()}
        self.values = dict.fromkeys(self._sources, 0.0)
        """The last that was heard of each, however old."""
        self.standstill = False
        self._events: set[str] = set()

    def receive(self, frame: can.Message, now_s: float) -> list[str]:
        """Take in any frame, and return the roles that it gave a value."""
        key = key_of(frame)
        if key not in self._names:
            return []
        name = self._names[key]
        # A release at some unknown time in a pause must not set the car off when the pause ends.
        buttons = self.monitor("set_button")
        set_was_down = self.values["set_button"] and now_s - buttons.last_s <= buttons.pause_s
        if (decoded := self.monitors[name].receive(frame.data, now_s)) is None:
            return []
        roles = self.roles(name)
        for role in roles:
            source = self._sources[role]
            if isinstance(source, Flag):
                self.values[role] = source.holds(decoded[source.signal])
                self._events.add(role if self.values[role] else f"not {role}")
            else:
                each = [decoded[signal] * source.scale for signal in source.signals]
                self.values[role] = sum(each) / len(each)
                if role == "speed":
                    self.values[role] = abs(self.values[role])
                    self.standstill = max(map(abs, each)) <= STANDSTILL_MPS
        if set_was_down and not self.values["set_button"]:
            self._events.add("set_released")
        return roles

    def value(self, role: str, now_s: float) -> float:
        """NaN if the signal is stale, or not in the profile."""
        return self.values[role] if role in self._sources and self.monitor(role).fresh(now_s) else math.nan

    def take_events(self, now_s: float) -> set[str]:
        """The flags that hold now, or did at any time since the last call, so that no short press is missed.

        A flag that was seen not to hold is there as `not flag`.
        """
        events, self._events = self._events, set()
        for role, source in self._sources.items():
            if isinstance(source, Flag) and self.monitor(role).fresh(now_s):
                events.add(role if self.values[role] else f"not {role}")
        return events

    def roles(self, frame: str) -> list[str]:
        return [role for role, source in self._sources.items() if source.frame == frame]

    def monitor(self, role: str) -> FrameMonitor:
        return self.monitors[self._sources[role].frame]

    def problem(self, now_s: float) -> str:
        """What is wrong with the required frames, or nothing."""
        return " ".join(filter(None, (s.problem(now_s) for s in self.monitors.values() if s.required)))

    def unheard(self, now_s: float) -> bool:
        """Whether neither the car's motion nor the driver's brake can be seen, whatever `stale_s` allows.

        When a wire is cut, one frame goes stale a tick before the others. It is no lesser fault for that.
        """
        monitors = self.monitor("speed"), self.monitor("brake")
        limit_s = _UNHEARD_SOON_S if self.problem(now_s) else _UNHEARD_S
        return all(each.unseen_s(now_s) > max(limit_s, 2 / each.codec.spec.rate_hz) for each in monitors)


class BusCensus:
    """Every frame that is on the buses, whether the profile knows it or not."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, tuple[int, bool]]] = Counter()
        """By bus and `key_of`."""
        self._last_s: dict[tuple[str, tuple[int, bool]], float] = {}
        self.error_frames = 0
        self.emulated = False

    def count(self, frame: can.Message, bus: str, now_s: float) -> None:
        self.error_frames += frame.is_error_frame
        if is_emulator_mark(frame):
            self.emulated = True
        elif key := key_of(frame):
            self.counts[bus, key] += 1
            self._last_s[bus, key] = now_s

    def stopped(self) -> list[tuple[str, int]]:
        """The bus and id of each frame that came again and again, and then ceased while others went on."""
        until_s = max(self._last_s.values(), default=0.0) - _STOPPED_S
        gone = (place for place, last_s in self._last_s.items() if last_s < until_s and self.counts[place] >= 3)
        return sorted((bus, frame_id) for bus, (frame_id, _) in gone)
