"""SUMO's signals as sources of light. A fixed program is worked out, and any other is watched as it runs."""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np

from vil.core.agent import Signal
from vil.core.history import SignalHistory
from vil.core.scenario.light import Light
from vil.core.timing import Phase, Shown
from vil.readers.sumo.layout import SignalLink
from vil.readers.sumo.programs import LinkProgram, colour
from vil.readers.sumo.simulator import STEP_S, STEPS_PER_S
from vil.world.pace import RedStatistics
from vil.world.sources import LightSource

_LONGEST_RED_S = 180.0
"""What the time-out allows for a light whose program sets no bound."""


class SignalState(NamedTuple):
    """From a time on SUMO's clock, a signal is in a phase, and shows a letter to each link."""

    time_s: float
    phase: int
    letters: str


def green_start_s(line: SignalLink, phase: int, ends_s: float) -> float:
    """When a fixed program's cycle starts, given when one of its phases ends."""
    order, phases = line.program.order, line.program.phases
    if len(line.program.cycle()) == 1:
        return 0.0
    return round(ends_s - sum(phases[i].min_s for i in order[: order.index(phase) + 1]), 3)


def as_fixed_time(line: SignalLink, start_s: float) -> Light:
    """For a program that has a plan."""
    lengths_s = {"yellow_s": 0.0, "red_s": 0.0} | {f"{name}_s": span_s for name, span_s in line.program.cycle()}
    return Light.model_validate({"at_m": line.at_m, "green_start_s": start_s} | lengths_s)


class FixedCycle(LightSource):
    """A fixed program that is more than one green, yellow and red. It tells each colour's exact end."""

    def __init__(self, line: SignalLink, start_s: float) -> None:
        self._at_m, self._start_s, self.yellow_s = line.at_m, start_s, line.program.yellow_s
        self._colours = [name for name, _ in line.program.cycle()]
        self._ends_s = list(itertools.accumulate(span_s for _, span_s in line.program.cycle()))

    def shows(self, time_s: float) -> tuple[Phase, float]:
        cycles, into_s = divmod(time_s - self._start_s + 1e-9, self._ends_s[-1])
        i = min(bisect.bisect_right(self._ends_s, into_s), len(self._ends_s) - 1)
        return self._colours[i], round(self._start_s + cycles * self._ends_s[-1] + self._ends_s[i], 3)

    def tells(self, time_s: float) -> tuple[Signal, float]:
        phase, end_s = self.shows(time_s)
        return Signal(self._at_m, None, phase, None, end_s, end_s, end_s), end_s

    def history(self, span_s: float) -> SignalHistory:
        starts_s = [from_s for from_s, _, _ in self.spans(-span_s, 0.0)]
        shown = [self.shows(from_s) for from_s in starts_s]
        ends_s, phases = np.array([end_s for _, end_s in shown]), np.array([name for name, _ in shown], str)
        return SignalHistory(np.array(starts_s), phases, ends_s, ends_s, ends_s)

    def reds(self, span_s: float) -> RedStatistics:
        return RedStatistics.seen_in(self.history(10 * self._ends_s[-1]), self._ends_s[-1])


class WatchedSignal(LightSource):
    """It shows what SUMO has been seen to show, so each change comes one step late, and its bounds with it."""

    def __init__(self, line: SignalLink, states: list[SignalState], origin_s: float) -> None:
        """`states` grows as the city runs. `origin_s` is the run's start on SUMO's clock."""
        self._line, self._program, self._states = line, line.program, states
        self.yellow_s = line.program.yellow_s
        self._origin_s = origin_s - STEP_S
        self._before_the_run = len(self._states)
        self._told_of: SignalState | None = None
        self._signal, self._told_from_s, self._same_until_s = Signal(line.at_m, None, None, None), 0.0, 0.0
        """The last message. It is asked for at every tick, since the next step may bring a change."""
        self.reached_s = 0.0
        """How far the city has run. Infinite once it is closed."""

    def shows(self, time_s: float) -> tuple[Shown, float]:
        state, until_s = self._state(time_s)
        return colour(state.letters[self._line.link]), until_s

    def tells(self, time_s: float) -> tuple[Signal, float]:
        state, until_s = self._state(time_s)
        if state is not self._told_of or not self._told_from_s <= time_s < self._same_until_s:
            self._told_of, self._told_from_s = state, time_s
            self._signal, self._same_until_s = self._message(state, time_s)
        return self._signal, min(self._same_until_s, until_s)

    def _message(self, state: SignalState, time_s: float) -> tuple[Signal, float]:
        """What is told of a state, and until when that stays the same if the state does."""
        at_m, shown = self._line.at_m, colour(state.letters[self._line.link])
        if not self._program.phases:
            return Signal(at_m, None, shown, None), math.inf
        least_s, least_later_s, most_s = _durations_s(self._program, state.phase)
        start_s = round(state.time_s - self._origin_s, 3)
        min_s, max_s = round(max(start_s + least_s, time_s) + least_later_s, 3), round(start_s + most_s, 3)
        ends_s = (end_s if math.isfinite(end_s) else None for end_s in (min_s, (min_s + max_s) / 2, max_s))
        min_end_s, likely_end_s, max_end_s = ends_s
        signal = Signal(at_m, None, shown, None, min_end_s, likely_end_s, max_end_s)
        return signal, max(start_s + least_s, time_s)

    def reds(self, span_s: float) -> RedStatistics:
        longest_s = sum(phase.max_s or _LONGEST_RED_S for phase in self._program.phases) or _LONGEST_RED_S
        return RedStatistics.seen_in(self.history(span_s), longest_s)

    def close(self) -> None:
        self.reached_s = math.inf

    def _state(self, time_s: float) -> tuple[SignalState, float]:
        """The state at a time, and a later time before which it does not change."""
        states, origin_s = self._states, self._origin_s
        after, clock_s = len(states), time_s + origin_s + 1e-6
        if clock_s < states[-1].time_s:
            after = max(bisect.bisect_right(states, clock_s, key=lambda state: state.time_s), 1)
        if after < len(states):
            until_s = round(states[after].time_s - origin_s, 3)
        elif math.isinf(self.reached_s):
            until_s = math.inf
        else:  # The next step may bring a change.
            until_s = ((max(self.reached_s, time_s) + 1e-6) // STEP_S + 1) / STEPS_PER_S
        return states[after - 1], until_s

    def history(self, span_s: float) -> SignalHistory:
        """What `tells` would have said during the warm-up, at each change of phase and each second."""
        states, until_s = self._states[: self._before_the_run], 0.0
        starts_s = np.array([state.time_s for state in states]) - self._origin_s
        from_s = max(-span_s, starts_s[0])
        time_s = np.union1d(starts_s, np.arange(from_s, until_s))
        time_s = time_s[(time_s >= from_s) & (time_s < until_s)]
        row = np.maximum(np.searchsorted(starts_s, time_s, side="right") - 1, 0)
        ends_s = np.full((3, len(time_s)), math.nan)
        if self._program.phases:
            by_phase = np.array([_durations_s(self._program, i) for i in range(len(self._program.phases))])
            least_s, least_later_s, most_s = by_phase[np.array([state.phase for state in states])[row]].T
            min_s, max_s = np.maximum(starts_s[row] + least_s, time_s) + least_later_s, starts_s[row] + most_s
            ends_s = np.array([min_s, (min_s + max_s) / 2, max_s])
        phases = np.array([colour(state.letters[self._line.link]) for state in states], str)[row]
        new = np.ones(len(time_s), bool)
        new[1:] = (row[1:] != row[:-1]) | (ends_s[0, 1:] > ends_s[0, :-1])
        min_s, likely_s, max_s = np.where(np.isfinite(ends_s), ends_s, math.nan)[:, new]
        return SignalHistory(time_s[new], phases[new], min_s, likely_s, max_s).between(from_s, until_s)


def _durations_s(program: LinkProgram, number: int) -> tuple[float, float, float]:
    """The least for a phase, the least for which its colour outlasts it, and the most for both together."""
    phase, (least_later_s, most_later_s) = program.phases[number], program.later_s[number]
    return phase.min_s, least_later_s, math.inf if phase.max_s is None else phase.max_s + most_later_s
