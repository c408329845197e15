"""One belief about each light: its coming greens, in one or more equally likely versions.

A promised plan has one version, and any other light has one for each of its analogues.
"""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np

from ecodrive.belief.analogues import COLOURS, Message, Past, learn_past, told_s
from ecodrive.estimation import Belief
from ecodrive.planning.lights import GreenWindow, LightAhead, can_stop, earliest_s, held_too_long, windows
from ecodrive.tuning import Tuning
from vil import Phase, Signal, SignalHistory, StopLine
from vil.kinematics import Array

ALWAYS_OPEN = np.array([[[-math.inf, math.inf]]])
_UNBROKEN_S = 3.0  # After a longer silence, nobody knows when a new colour began.
_COMMITTED_S = 3.0
_VERSIONS = 100
_SURPRISE_SHARE = 0.5  # Of the span within which a green may end.


class Line(ABC):
    promised = False
    """Whether the car may count on a green before it sees it."""

    def __init__(self, line: StopLine) -> None:
        self.at_m, self.due_s = line.at_m, line.pass_by_s or math.inf

    @property
    @abstractmethod
    def red_s(self) -> float:
        """About how long it is shut for."""

    @abstractmethod
    def greens(self, belief: Belief, until_s: float) -> Array:
        """By version and then by green: from when and until when the car may cross."""

    @abstractmethod
    def green_start_s(self, now_s: float, arrives_s: float) -> float:
        """When the green begins, or began, in which a car that arrives at a time is likely to cross."""

    @abstractmethod
    def news(self, belief: Belief) -> object:
        """Changes when `greens` does, other than by the passing of time."""


class PlannedLight(Line):
    """A light that tells its plan."""

    promised = True

    def __init__(self, line: StopLine) -> None:
        super().__init__(line)
        self.light = LightAhead(self.at_m, self.due_s, None, False)
        self._not_before_s = -math.inf
        self._belief: Belief | None = None
        """That for which `_first` is the first window."""

    def heed_any_governor(self, belief: Belief) -> bool:
        """A green that a held car has given up stays so, since once it slows it feels no governor.

        Returns whether it has given one up just now.
        """
        before_s = self._not_before_s
        if held_too_long(belief, self.light) and can_stop(belief, self.light):
            self._not_before_s = next(windows(belief, self.light, self._soonest_s(belief))).open_s
        return self._not_before_s > before_s

    @property
    def red_s(self) -> float:
        timing = self.light.timing
        return 0.0 if timing is None else timing.cycle_s - timing.green_s

    def window(self, belief: Belief, crosses_s: float) -> GreenWindow:
        """The first that is in reach, and is not over at a time."""
        if belief is not self._belief:
            self._belief, self._first = belief, next(windows(belief, self.light, self._soonest_s(belief)))
        return self._first if crosses_s < self._first.close_s else next(windows(belief, self.light, crosses_s))

    def greens(self, belief: Belief, until_s: float) -> Array:
        found = []
        for open_s, close_s in windows(belief, self.light, self._soonest_s(belief)):
            found.append((open_s, close_s + _COMMITTED_S * (not can_stop(belief, self.light))))
            if close_s > until_s:
                break
        return np.array([found])

    def green_start_s(self, now_s: float, arrives_s: float) -> float:
        return arrives_s if self.light.timing is None else self.light.timing.green(arrives_s)[0]

    def news(self, belief: Belief) -> object:
        open_s, close_s = self.window(belief, -math.inf)
        return round(close_s, 1), self.light.heard or round(open_s, 1)

    def _soonest_s(self, belief: Belief) -> float:
        return max(earliest_s(belief, self.at_m), self._not_before_s)


class UnsureLight(Line):
    """A light that tells only its colour, and perhaps bounds on its end."""

    def __init__(self, line: StopLine, tuning: Tuning) -> None:
        super().__init__(line)
        analogues, self._caught_s = int(tuning.analogues), tuning.caught_s
        self.yellow_s, self._history = line.yellow_s, line.history if analogues else SignalHistory()
        self._analogues = analogues or _VERSIONS
        self.signal = Signal(self.at_m, None, None, None)
        self.shown_s = self.green_until_s = -math.inf
        """When it last showed its colour, and until when it is sure to be green or to have been."""
        self.committed = False
        """Whether the car will cross whatever the light does next."""
        self._heard = self.signal
        self._began_s = -math.inf, -math.inf  # The earliest and the latest that the colour can have.
        self._greens = ALWAYS_OPEN
        if len(history := self._history) and (phase := history.phase[-1].item()) in COLOURS:
            ends_s = (told[-1].item() for told in (history.min_end_s, history.likely_end_s, history.max_end_s))
            self._heard, self.shown_s = Signal(self.at_m, None, phase, None, *ends_s), history.end_s
            began_s = history.time_s[np.flatnonzero(history.phase != phase).max(initial=-1) + 1].item()
            self._began_s = began_s, began_s

    @functools.cached_property
    def _past(self) -> Past:
        return learn_past(self._history)

    @functools.cached_property
    def red_s(self) -> float:
        return self._past.red_s

    def hear(self, signal: Signal, time_s: float) -> None:
        self.signal, phase, shown_s = signal, signal.phase, time_s - signal.age_s
        if phase is None:
            return
        if shown_s - self.shown_s > _UNBROKEN_S:
            self._began_s = self._likely_start_s(phase, shown_s)
        elif phase != self._heard.phase:
            self._began_s = self.shown_s, shown_s
        self._heard, self.shown_s = signal, shown_s
        if phase == "green":
            self.green_until_s = max(self.sure_until_s, shown_s)
        else:
            self.green_until_s = min(self.green_until_s, shown_s) if phase == "yellow" else -math.inf

    @property
    def sure_until_s(self) -> float:
        """The earliest that it tells that its colour will end. Ends at odds count as the first."""
        ends_s = self.signal.min_end_s, self.signal.likely_end_s, self.signal.max_end_s
        return -math.inf if ends_s[0] is None else min(end_s for end_s in ends_s if end_s is not None)

    def greens(self, belief: Belief, until_s: float) -> Array:
        now_s, phase = belief.clock_s, self.signal.phase
        from_s = now_s if phase is None else self.shown_s
        self._greens = self._past.greens(self._message(), from_s, until_s, self._analogues)
        if self.committed:
            return ALWAYS_OPEN
        # The car acts on a green only once it has heard of it.
        greens = np.add(self._greens, (belief.time_s - now_s + self.signal.age_s, 0.0))
        # A car that is too near to stop when a green ends by surprise goes on.
        greens[:, :, 1] += np.minimum(_SURPRISE_SHARE * np.ptp(greens[:, :, 1], axis=0), self._caught_s)
        if phase == "green":
            greens[:, 0, 0] = -math.inf
        return greens

    def green_start_s(self, now_s: float, arrives_s: float) -> float:
        greens = self._greens
        starts_s = np.sort(greens[np.arange(len(greens)), (greens[:, :, 1] > arrives_s).argmax(axis=1), 0])
        start_s: float = starts_s.item(len(greens) // 2)
        return self._began_s[1] if self.signal.phase == "green" and start_s <= now_s else start_s

    def news(self, belief: Belief) -> object:
        return self.signal.phase, self.committed

    def _likely_start_s(self, phase: Phase, shown_s: float) -> tuple[float, float]:
        """Of a colour that is heard after a silence, by those versions of the last forecast that show it."""
        if self._heard.phase is None:
            return -math.inf, shown_s
        since_s = shown_s - 2 * self.red_s - self.yellow_s
        edges_s = self._past.greens(self._message(), since_s, shown_s, _VERSIONS).reshape(_VERSIONS, -1)
        passed = (edges_s <= shown_s).sum(axis=1)
        agrees = np.flatnonzero((passed > 0) & (passed % 2 == (phase == "green")))
        if len(agrees) < _VERSIONS / 20:
            return -math.inf, shown_s
        starts_s = np.sort(edges_s[agrees, passed[agrees] - 1]) + self.yellow_s * (phase == "red")
        return min(starts_s.item(len(agrees) // 8), shown_s), min(starts_s.item(-1 - len(agrees) // 8), shown_s)

    def _message(self) -> Message:
        heard, sent_s = self._heard, self.shown_s
        if heard.phase is None:  # Any moment of any red is as likely.
            return Message(0.0, COLOURS.index("red"), 0.0, 1e4, *[told_s(None)] * 3)
        least_s, most_s = (min(sent_s - began_s, 1e4) for began_s in self._began_s[::-1])
        ends_s = (heard.min_end_s, heard.likely_end_s, heard.max_end_s)
        told = (float(told_s(None if end_s is None else end_s - sent_s)) for end_s in ends_s)
        return Message(float(sent_s), COLOURS.index(heard.phase), float(least_s), float(most_s), *told)
