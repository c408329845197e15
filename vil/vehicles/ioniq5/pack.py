"""The pack's voltage and current, from the battery's replies and its broadcast, and whether the two agree."""

import math
from collections import deque
from collections.abc import Callable, Collection, Sequence

import can

from vil.vehicles.ioniq5.battery import LATE_S, BatteryReader, BatterySample
from vil.vehicles.ioniq5.can_signals import CanSignals
from vil.vehicles.ioniq5.schema import Battery

_POSSIBLE_V, _POSSIBLE_A = (10.0, 1500.0), 2000.0
_SKEW_S = 0.25
"""How far apart in time the two sources may sample the pack."""
_LEAST_COMPARED = 5
_VOLTAGE_SHARE, _CURRENT_SHARE, _CURRENT_OFFSET_A = 0.01, 0.03, 0.3
"""How far apart they may be on average."""


class PackReadings:
    """The replies count, since their scale is known. The broadcast fills their gaps, unless they disagree."""

    def __init__(
        self, signals: CanSignals, spec: Battery | None, send: Callable[[can.Message], None] | None = None
    ) -> None:
        self._signals, self.reader = signals, BatteryReader(spec, send) if spec else None
        self.comparison = Comparison()
        self._replied_s = -math.inf
        self.latest = BatterySample()
        self.held: deque[BatterySample] = deque()
        """Broadcast samples that count unless a reply soon follows."""
        self.from_broadcast = 0

    def receive(self, frame: can.Message, roles: Collection[str], now_s: float) -> list[BatterySample]:
        """Take in any frame, with the roles that it gave a value. Returns the samples that now count."""
        if self.reader and (reply := self.reader.receive(frame, now_s)):
            self.comparison.add_reply(reply)
            self.held.clear()
            self.latest, self._replied_s = reply, now_s
            return [reply]
        if "pack_current" not in roles or (sample := self.broadcast(now_s)) is None:
            return []
        self.comparison.add_broadcast(sample)
        if now_s - self._replied_s > LATE_S and not self.comparison.disagreement:
            self.held.append(sample)
            self.latest = sample
        settled = [self.held.popleft() for each in [*self.held] if abs(now_s - each.time_s) > 2 * LATE_S]
        self.from_broadcast += len(settled)
        return settled

    def broadcast(self, now_s: float) -> BatterySample | None:
        """`None` unless it is fresh and possible."""
        voltage_v, current_a = (self._signals.value(role, now_s) for role in ("pack_voltage", "pack_current"))
        possible = _POSSIBLE_V[0] <= voltage_v <= _POSSIBLE_V[1] and abs(current_a) <= _POSSIBLE_A
        return BatterySample(now_s, voltage_v, current_a) if possible else None

    @property
    def warning(self) -> str:
        """What a reader must know before trusting the energy, or nothing."""
        if disagreement := self.comparison.disagreement:
            return f"{disagreement} The energy comes from the replies. Do not trust it until the two agree."
        if self.from_broadcast and not self.comparison.conclusive:
            return "The energy comes from the battery's broadcast, with no replies to check its scale against."
        return ""


class Comparison:
    """Adds up how far each reply lies outside the broadcast values of about the same time."""

    def __init__(self) -> None:
        self._replies: deque[BatterySample] = deque(maxlen=10)
        self._broadcast: deque[BatterySample] = deque(maxlen=100)
        self.compared = 0
        self._sum_v = self._sum_a = self._apart_v = self._apart_a = 0.0

    def add_reply(self, reply: BatterySample) -> None:
        self._replies.append(reply)

    def add_broadcast(self, sample: BatterySample) -> None:
        self._broadcast.append(sample)
        while self._replies and sample.time_s - self._replies[0].time_s > _SKEW_S:
            reply = self._replies.popleft()
            if near := [each for each in self._broadcast if abs(each.time_s - reply.time_s) <= _SKEW_S]:
                self.compared += 1
                self._sum_v += reply.voltage_v
                self._sum_a += abs(reply.current_a)
                self._apart_v += _outside(reply.voltage_v, [each.voltage_v for each in near])
                self._apart_a += _outside(reply.current_a, [each.current_a for each in near])

    @property
    def conclusive(self) -> bool:
        return self.compared >= _LEAST_COMPARED

    @property
    def disagreement(self) -> str:
        count = self.compared
        voltages_agree = self._apart_v <= _VOLTAGE_SHARE * self._sum_v
        currents_agree = self._apart_a <= _CURRENT_SHARE * self._sum_a + _CURRENT_OFFSET_A * count
        if not self.conclusive or (voltages_agree and currents_agree):
            return ""
        return (
            f"The battery's replies and its broadcast disagree, on average by {self._apart_v / count:.1f} V of "
            f"{self._sum_v / count:.0f} and {self._apart_a / count:.1f} A of {self._sum_a / count:.1f}."
        )


def _outside(value: float, others: Sequence[float]) -> float:
    return max(min(others) - value, value - max(others), 0.0)
