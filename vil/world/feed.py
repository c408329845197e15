"""What the car learns of the lights: what the feed brings, and what the driver sees."""

import bisect
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vil.core.agent import Signal, StopLine
from vil.core.history import SignalHistory
from vil.core.scenario import Scenario, within
from vil.world.sources import LightSource

_FEW_LIGHTS = 20


def stop_lines(scenario: Scenario, sources: Mapping[float, LightSource]) -> tuple[StopLine, ...]:
    """What is known of each light beforehand. A plan heard from the start needs no history, but in traffic."""
    lines = []
    for light in scenario.lights:
        source, tells, history = sources[light.at_m], scenario.tells(light), SignalHistory()
        if tells != "plan" or scenario.feed.range_m is not None or scenario.has_traffic:
            history = source.history(scenario.feed.history_s)
        if tells == "colour":
            untold_s = np.full(len(history), math.nan)
            history = replace(history, min_end_s=untold_s, likely_end_s=untold_s, max_end_s=untold_s)
        lines.append(StopLine(light.at_m, light.pass_by_s, source.yellow_s, tells, history))
    return tuple(lines)


class SignalFeed:
    def __init__(self, scenario: Scenario, sources: Mapping[float, LightSource]) -> None:
        self._feed, self._sources, self._lines_m = scenario.feed, list(sources.values()), list(sources)
        self._unheard = [Signal(light.at_m, light.pass_by_s, None, None) for light in scenario.lights]
        self._signals = self._unheard.copy()
        self._holds_s = [-math.inf] * len(sources)
        self._second = math.floor(-self._feed.latency_s)
        self._renewals = defaultdict(list, {self._second: list(range(len(sources)))})
        """The lights, by the whole second by which each one's message changes."""
        self._quiet_until_s = -math.inf
        """No message changes before this."""
        self._hears_all = not (self._feed.dropouts_s or self._feed.sight_m) and self._feed.range_m is None
        self._last: tuple[Signal, ...] = ()

    def signals(self, time_s: float, position_m: float, first: int) -> tuple[Signal, ...]:
        """The lights from number `first` on, as the car knows them. Time may not go back."""
        feed = self._feed
        if time_s - feed.latency_s + 1e-9 >= self._quiet_until_s:
            self._renew(time_s - feed.latency_s, first)
        elif self._hears_all and first + len(self._last) == len(self._lines_m):
            return self._last
        in_range = len(self._lines_m)
        if within(feed.dropouts_s, time_s):
            in_range = first
        elif feed.range_m is not None:
            in_range = max(bisect.bisect_right(self._lines_m, position_m + feed.range_m), first)
        signals = self._signals[first:in_range] + self._unheard[in_range:]
        if feed.sight_m:
            for i in range(first, bisect.bisect_right(self._lines_m, position_m + feed.sight_m)):
                signals[i - first] = _seen(signals[i - first], self._sources[i], time_s)
        self._last = tuple(signals)
        return self._last

    def _renew(self, sent_s: float, first: int) -> None:
        """Only the lights whose message has changed are asked, so that a long road costs little a step."""
        renewals, holds_s, due_s = self._renewals, self._holds_s, sent_s + 1e-9
        as_sent = self._feed.tells == "plan" and not self._feed.latency_s
        last, due = math.ceil(sent_s), list[int]()
        for second in range(self._second, last + 1):
            due += renewals.pop(second, ())
        self._second = math.floor(sent_s)
        for i in due:
            if i >= first:
                if holds_s[i] <= due_s:
                    signal, holds_s[i] = self._sources[i].tells(sent_s)
                    self._signals[i] = signal if as_sent else self._as_heard(signal)
                if holds_s[i] < math.inf:
                    renewals[max(math.ceil(holds_s[i] - 1e-9), last)].append(i)
        if len(holds_s) - first <= _FEW_LIGHTS:
            self._quiet_until_s = min(holds_s[first:], default=math.inf)

    def _as_heard(self, sent: Signal) -> Signal:
        feed = self._feed
        if sent.phase is None:
            return sent
        timing = sent.timing if feed.tells == "plan" else None
        ends_s = (
            (None, None, None)
            if feed.tells == "colour"
            else (sent.min_end_s, sent.likely_end_s, sent.max_end_s)
        )
        return Signal(sent.at_m, sent.pass_by_s, sent.phase, timing, *ends_s, sent.age_s + feed.latency_s)


def _seen(heard: Signal, source: LightSource, time_s: float) -> Signal:
    """With the colour as it is now. If the feed is still on the colour before, its ends no longer apply."""
    phase = source.shows(time_s)[0]
    if phase == heard.phase:
        return replace(heard, age_s=0.0) if heard.age_s else heard
    return Signal(heard.at_m, heard.pass_by_s, None if phase == "unknown" else phase, heard.timing)
