"""All that goes on the bus in the factory sender's place, and the watch for anyone else who sends it."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import can

from vil.errors import VehicleError
from vil.vehicles.ioniq5.commands import Commands
from vil.vehicles.ioniq5.frames import TESTER_PRESENT, classic_frame, key_of
from vil.vehicles.ioniq5.profile import BusLayout
from vil.vehicles.ioniq5.transmit import PATIENCE_S, Port, Transmitter

TESTER_PRESENT_HZ = 1.0
_TESTER = "tester present"  # No name in a DBC has a space.
_LEAST_PERIOD_SHARE = 0.75
_RETRY_S = 0.005
_SILENT_PERIODS = 2.5
"""A sender that has missed two frames counts as silenced."""
_GONE_S = 1.0
"""SET is accepted only when a second sender has been gone for this long."""


def next_due_s(due_s: float, now_s: float, period_s: float) -> float:
    """When to send next. Time lost in a stall stays lost, so that there is no burst to catch up."""
    return max(due_s + period_s, now_s + _LEAST_PERIOD_SHARE * period_s)


@dataclass
class _Periodic:
    name: str
    make: Callable[[int], can.Message]
    """Takes the number of frames sent so far."""
    bus: str
    rate_hz: float
    count: int = 0
    due_s: float = math.inf


class Output:
    """While it is `on_air` the command frame goes out on every tick, and the companions at their own rates."""

    def __init__(self, layout: BusLayout, limit_mps: float, ports: Mapping[str, Port]) -> None:
        profile, self._layout = layout.profile, layout
        self.commands = Commands(layout, limit_mps)
        self.buses = {bus: Transmitter(port) for bus, port in ports.items()}
        self._periodic = [
            _Periodic(
                name, functools.partial(codec.encode, companion.values), companion.bus, codec.spec.rate_hz
            )
            for name, companion in profile.sent_companions.items()
            for codec in [layout.codecs[name]]
        ] + [
            _Periodic(_TESTER, functools.partial(_tester_present, unit), "main", TESTER_PRESENT_HZ)
            for unit in profile.command.tester_present
        ]
        self._others_s: dict[str, float] = {}
        self.others: dict[str, int] = {}
        """How many of each of our frames came from another sender."""
        self._offered_s = math.inf
        self.sent_s: list[float] = []
        self.on_air = self.ceased = self.old_commands_may_remain = False

    @property
    def fault(self) -> str:
        return next(filter(None, (bus.fault for bus in self.buses.values())), "")

    @property
    def due_s(self) -> float:
        """When `send_companions` next has work."""
        return min((each.due_s for each in self._periodic), default=math.inf)

    def hear(self, frame: can.Message, bus: str, now_s: float) -> None:
        """Take in any frame that is no echo."""
        if (name := self._layout.sent_names.get((bus, key_of(frame)))) is None:
            return
        self._others_s[name], self.others[name] = now_s, self.others.get(name, 0) + 1
        if name == self._layout.profile.command.frame and not self.on_air:
            self.commands.count_on_from(frame)

    def second_sender(self, now_s: float) -> str:
        for name in self._others_s:
            if self._sent_by_another(name, now_s, _GONE_S):
                return f"A second sender is sending {self._layout.codecs[name].label}."
        return ""

    def bus_is_free(self, now_s: float) -> bool:
        """Whether nobody else sends the command frame."""
        return not self._sent_by_another(self._layout.profile.command.frame, now_s, 0.0)

    def watch_for_a_stall(self, now_s: float) -> None:
        """Commands must not start again after this process, or the whole computer, has stood still."""
        if (stalled_s := now_s - self._offered_s) > PATIENCE_S:
            self.buses["main"].give_up(f"The computer stalled, and sent no command for {stalled_s:.1f} s.")

    def command(self, now_s: float, wanted_mps2: float, stop_request: bool) -> None:
        self._send_command(now_s, lambda: self.commands.active(wanted_mps2, stop_request), releases=False)

    def idle(self, now_s: float, *, releases: bool = False) -> bool:
        """Send a frame that commands nothing. Returns whether the adapter took it."""
        return self._send_command(now_s, self.commands.inactive, releases=releases)

    def send_request(self, frame: can.Message) -> None:
        """For the battery, which is simply asked again if a frame is lost."""
        if not self.ceased:
            self.buses["main"].send(frame)

    def send_companions(self, now_s: float) -> None:
        for each in self._periodic:
            if each.due_s > now_s + 1e-6:
                continue
            if self._sent_by_another(each.name, now_s, _GONE_S):
                each.due_s = now_s + 1 / each.rate_hz
            elif self.buses[each.bus].send_periodic(each.make(each.count), now_s):
                each.count, each.due_s = each.count + 1, next_due_s(each.due_s, now_s, 1 / each.rate_hz)
            else:
                each.due_s = now_s + _RETRY_S

    def end_tester_present(self) -> None:
        """The silenced unit comes back by itself some seconds later."""
        self._periodic = [each for each in self._periodic if each.name != _TESTER]

    def pause(self) -> None:
        self.on_air = False
        for each in self._periodic:
            each.due_s = math.inf

    def cease(self, *, discard: bool) -> None:
        """Send nothing ever again."""
        self.pause()
        if discard and self.sent_s and not self.ceased:
            self.old_commands_may_remain = not self.buses["main"].port.discard()
        self.ceased = True

    def _send_command(self, now_s: float, make: Callable[[], can.Message], *, releases: bool) -> bool:
        self._offered_s = now_s
        if not self.on_air:
            self._go_on_air(now_s)
        try:
            taken = self.buses["main"].send_command(make(), now_s, releases=releases)
        except VehicleError as error:  # The frame did not read back as it was meant.
            self.buses["main"].fail(str(error))
            return False
        if taken:
            self.sent_s.append(now_s)
        else:
            self.commands.take_back()
        return taken

    def _go_on_air(self, now_s: float) -> None:
        """A unit that is silenced stops all its frames at once, so the slow ones are not waited for."""
        self.on_air = True
        for each in self._periodic:
            self._others_s.pop(each.name, None)
            each.due_s = now_s

    def _sent_by_another(self, name: str, now_s: float, at_least_s: float) -> bool:
        if name not in self._others_s:
            return False
        silent_s = _SILENT_PERIODS / self._layout.codecs[name].spec.rate_hz
        return now_s - self._others_s[name] < max(silent_s, at_least_s)


def _tester_present(unit: int, _count: int) -> can.Message:
    return classic_frame(unit, TESTER_PRESENT)
