"""What the car learns of the lights: what the feed brings, and what the driver sees."""

import bisect
import heapq
import math
from collections.abc import Mapping
from dataclasses import replace

from vil.core.agent import Signal
from vil.core.scenario import Scenario, within
from vil.world.sources import LightSource


class SignalFeed:
    def __init__(self, scenario: Scenario, sources: Mapping[float, LightSource]) -> None:
        self._feed, self._sources, self._lines_m = scenario.feed, list(sources.values()), list(sources)
        self._unheard = [Signal(light.at_m, light.pass_by_s, None, None) for light in scenario.lights]
        self._heard = self._unheard.copy()
        self._due = [(-math.inf, i) for i in range(len(sources))]
        """A heap of when each light's message next changes, so that a long road costs little a step."""

    def signals(self, time_s: float, position_m: float, first: int) -> tuple[Signal, ...]:
        """The lights from number `first` on, as the car knows them. Time may not go back."""
        feed = self._feed
        self._listen(time_s - feed.latency_s, first)
        range_m = -math.inf if feed.dropouts_s and within(feed.dropouts_s, time_s) else feed.range_m or math.inf
        in_range = bisect.bisect_right(self._lines_m, position_m + range_m, lo=first)
        signals = self._heard[first:in_range] + self._unheard[in_range:]
        if feed.sight_m:
            for i in range(first, bisect.bisect_right(self._lines_m, position_m + feed.sight_m)):
                signals[i - first] = _seen(signals[i - first], self._sources[i], time_s)
        return tuple(signals)

    def _listen(self, sent_s: float, first: int) -> None:
        changed = []
        while self._due and self._due[0][0] <= sent_s + 1e-9:
            changed.append(heapq.heappop(self._due)[1])
        for i in changed:
            if i >= first:
                sent, until_s = self._sources[i].tells(sent_s)
                self._heard[i] = self._as_heard(sent)
                heapq.heappush(self._due, (until_s, i))

    def _as_heard(self, sent: Signal) -> Signal:
        feed = self._feed
        if sent.phase is None or (feed.tells == "plan" and not feed.latency_s):
            return sent
        if feed.tells == "colour":
            return Signal(sent.at_m, sent.pass_by_s, sent.phase, None, age_s=sent.age_s + feed.latency_s)
        timing = sent.timing if feed.tells == "plan" else None
        ends_s = sent.min_end_s, sent.likely_end_s, sent.max_end_s
        return Signal(sent.at_m, sent.pass_by_s, sent.phase, timing, *ends_s, sent.age_s + feed.latency_s)


def _seen(heard: Signal, source: LightSource, time_s: float) -> Signal:
    """With the colour as it is now. If the feed is still on the colour before, its ends no longer apply."""
    phase = source.shows(time_s)[0]
    if phase == heard.phase:
        return replace(heard, age_s=0.0)
    return Signal(heard.at_m, heard.pass_by_s, None if phase == "unknown" else phase, heard.timing)
