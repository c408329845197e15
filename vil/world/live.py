"""Real lights, heard over UDP as the run goes, and the pace that a simulated vehicle must keep to meet them."""

import bisect
import contextlib
import logging
import math
import time
from collections import Counter
from collections.abc import Iterable

from vil.core.agent import Signal
from vil.core.history import SignalHistory
from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.core.timing import PHASES, Shown
from vil.readers.spat.receiver import SpatReceiver
from vil.world.pace import RedStatistics
from vil.world.sources import LightSource

_LONGEST_RED_S = 120.0
"""What the time-out allows for each light."""
_CLOCK_SLIP_S = 0.05
_TICK_S = 0.01
"""No vehicle's is shorter."""
_FIRST_WORD_S = 1.0
_MOST_BEHIND_S = 1.0

_log = logging.getLogger(__name__)


class Live(LightSource):
    """It shows and tells what was last heard. While nothing is believed it is unknown, and tells nothing."""

    live = True

    def __init__(self, light: Light, receiver: SpatReceiver) -> None:
        assert light.live is not None
        assert isinstance(light.yellow_s, float)
        self.yellow_s, self.receiver = light.yellow_s, receiver
        self._listener = receiver.listen(light.live)
        self._silent = Signal(light.at_m, light.pass_by_s, None, None)
        self._told_s, self._told = [-math.inf], [self._silent]
        self._origin_s = math.nan
        """What the receiver's clock read at the run's 0 s."""
        self._reached_s, self._closed = 0.0, False

    def step(self, time_s: float) -> None:
        self.receiver.poll()
        now_s, self._reached_s = self.receiver.clock(), time_s
        if not abs(now_s - time_s - self._origin_s) < _CLOCK_SLIP_S:  # Less is the jitter of ticks.
            self._origin_s = now_s - time_s
        signal = self._silent
        heard = self._listener.latest(now_s)
        if heard and (phase := next((phase for phase in PHASES if phase == heard.colour), None)):
            min_s, likely_s, max_s = (
                None if math.isnan(end_s) else round(end_s - self._origin_s, 2)
                for end_s in heard.movement.ends_s
            )
            age_s = round(now_s - heard.said_s, 2)
            signal = Signal(signal.at_m, signal.pass_by_s, phase, None, min_s, likely_s, max_s, age_s)
        if signal != self._told[-1]:
            self._told_s.append(time_s)
            self._told.append(signal)

    def shows(self, time_s: float) -> tuple[Shown, float]:
        after = bisect.bisect_right(self._told_s, time_s + 1e-9)
        phase: Shown = self._told[after - 1].phase or "unknown"
        if after < len(self._told_s):
            return phase, self._told_s[after]
        if time_s <= self._reached_s + 1e-9:  # The next tick may bring a change.
            return phase, self._reached_s + 1e-6
        return phase, math.inf if self._closed else time_s + _TICK_S

    def tells(self, time_s: float) -> tuple[Signal, float]:
        return self._told[bisect.bisect_right(self._told_s, time_s + 1e-9) - 1], time_s

    def history(self, span_s: float) -> SignalHistory:
        return SignalHistory()

    def reds(self, span_s: float) -> RedStatistics:
        return RedStatistics.seen_in(SignalHistory(), _LONGEST_RED_S)

    def close(self) -> None:
        if self._reached_s and self._listener.junction is None and not self._closed:
            sender, others = self._listener.wanted.sender, ", ".join(self.receiver.groups) or "no SPaT at all"
            name = f"{self._listener.name} from {sender}" if sender else self._listener.name
            _log.warning(
                "Group %s was never heard on UDP %s, which brought %s.", name, self.receiver.address, others
            )
        self._closed = True
        self.receiver.close()


def live_sources(scenario: Scenario) -> dict[float, Live]:
    """By position. Lights with one host and port share a socket."""
    receivers: dict[tuple[str, int], SpatReceiver] = {}
    sources = {}
    with contextlib.ExitStack() as on_failure:
        for light in scenario.lights:
            if light.live is not None:
                if (address := (light.live.host, light.live.port)) not in receivers:
                    receivers[address] = SpatReceiver(*address)
                    on_failure.callback(receivers[address].close)
                sources[light.at_m] = Live(light, receivers[address])
        on_failure.pop_all()
    return sources


def datagram_counts(lights: Iterable[object]) -> dict[str, int]:
    """Over all ports. Empty if no light is live."""
    counts: Counter[str] = Counter()
    for receiver in {light.receiver for light in lights if isinstance(light, Live)}:
        counts.update(receiver.counts)
    return dict(counts)


class WallClockPace:
    """Holds a simulated vehicle back, since live lights do not hurry with it."""

    def __init__(self, lights: Iterable[LightSource]) -> None:
        """Listens for a moment, so that a feed which is up is known from 0 s."""
        live = [light for light in lights if light.live]
        give_up_s = time.monotonic() + _FIRST_WORD_S
        while time.monotonic() < give_up_s and any(light.tells(0.0)[0].phase is None for light in live):
            time.sleep(_TICK_S)
            for light in live:
                light.step(0.0)
        self._origin_s, self._warned = time.monotonic(), False

    def wait_for(self, time_s: float) -> None:
        early_s = self._origin_s + time_s - time.monotonic()
        if early_s > 0:
            time.sleep(early_s)
        elif early_s < -_MOST_BEHIND_S:  # To catch up would be to race past lights that stand still.
            self._origin_s -= early_s
            if not self._warned:
                _log.warning(
                    "At %.1f s the run fell behind the wall clock, and the live lights went on.", time_s
                )
            self._warned = True
