"""SUMO's signals as sources of light. One with a plan is worked out, and any other is watched as it runs."""

import bisect
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from vil.core.agent import Signal
from vil.core.history import SignalHistory
from vil.core.scenario.light import Light
from vil.core.timing import PHASES, Shown
from vil.readers.sumo.layout import SignalLink
from vil.readers.sumo.programs import colour
from vil.readers.sumo.simulator import STEP_S, STEPS_PER_S
from vil.world.pace import RedStatistics
from vil.world.sources import LightSource

_LONGEST_RED_S = 180.0
"""What the time-out allows for a light whose program sets no bound."""
IN_SIGHT_M = 150.0
"""From so far off, a driver minds a light or a sign."""
_GREEN_SOON_S, _MOVING_MPS = 5.0, 1.0


class SignalState(NamedTuple):
    """From a time on SUMO's clock, a signal is in a phase, and shows a letter to each link."""

    time_s: float
    phase: int
    letters: str


def as_fixed_time(line: SignalLink, phase: int, ends_s: float) -> Light:
    """For a program that has a plan, given when one of its phases ends."""
    order, phases = line.program.order, line.program.phases
    start_s = round(ends_s - sum(phases[i].min_s for i in order[: order.index(phase) + 1]), 3)
    lengths_s = {"yellow_s": 0.0, "red_s": 0.0} | {f"{name}_s": span_s for name, span_s in line.program.cycle()}
    is_steady = len(line.program.cycle()) == 1
    return Light.model_validate({"at_m": line.at_m, "green_start_s": 0 if is_steady else start_s} | lengths_s)


class SignalLog:
    """What a signal has done so far. All cars that pass it share this."""

    def __init__(self, states: list[SignalState]) -> None:
        self.states = states
        self._rows: defaultdict[int, list[tuple[float, ...]]] = defaultdict(list)

    def ends_s(self, line: SignalLink, number: int, time_s: float) -> tuple[float, float, float]:
        """The earliest, likely and latest end of a link's colour in a state, as told at a time, or NaN."""
        program, state = line.program, self.states[number]
        if not program.phases or number == 0:  # The city may have begun in mid-phase.
            return math.nan, math.nan, math.nan
        phase, (least_later_s, most_later_s) = program.phases[state.phase], program.later_s[state.phase]
        min_s = max(state.time_s + phase.min_s, time_s) + least_later_s
        max_s = state.time_s + phase.max_s + most_later_s
        return min_s, (min_s + max_s) / 2, max_s

    def history(self, line: SignalLink) -> SignalHistory:
        """A row for each state, with what was told as it began."""
        rows = self._rows[line.link]
        for number, state in enumerate(self.states[len(rows) :], len(rows)):
            shown = PHASES.index(colour(state.letters[line.link]))
            rows.append((state.time_s, shown, *self.ends_s(line, number, state.time_s)))
        time_s, shown_as, min_s, likely_s, max_s = np.nan_to_num(
            np.array(rows), nan=math.nan, posinf=math.nan
        ).T
        return SignalHistory(time_s, np.array(PHASES)[shown_as.astype(int)], min_s, likely_s, max_s, math.inf)


class WatchedSignal(LightSource):
    """It shows what SUMO has been seen to show, so each change comes one step late, and its bounds with it."""

    def __init__(self, line: SignalLink, log: SignalLog, clock_s: Callable[[], float]) -> None:
        """`clock_s` is SUMO's. The car's run starts now."""
        self._line, self._program, self._log, self._past = line, line.program, log, log.history(line)
        self.yellow_s = line.program.yellow_s
        self._clock_s, self._origin_s, self._is_closed = clock_s, clock_s() - STEP_S, False
        self._told: tuple[int, float, Signal] | None = None
        """The last message, after the number of its state and the earliest end that it told."""

    def shows(self, time_s: float) -> tuple[Shown, float]:
        number, until_s = self._state(time_s)
        return colour(self._log.states[number].letters[self._line.link]), until_s

    def tells(self, time_s: float) -> tuple[Signal, float]:
        number, until_s = self._state(time_s)
        ends_s = self._log.ends_s(self._line, number, time_s + self._origin_s)
        if self._told is None or self._told[:2] != (number, ends_s[0]):
            min_s, likely_s, max_s = (
                round(end_s - self._origin_s, 3) if math.isfinite(end_s) else None for end_s in ends_s
            )
            shown = colour(self._log.states[number].letters[self._line.link])
            self._told = number, ends_s[0], Signal(self._line.at_m, None, shown, None, min_s, likely_s, max_s)
        return self._told[2], until_s

    def history(self, span_s: float) -> SignalHistory:
        return self._past.between(self._origin_s - span_s, self._origin_s, self._origin_s)

    def reds(self, span_s: float) -> RedStatistics:
        longest_s = sum(min(phase.max_s, _LONGEST_RED_S) for phase in self._program.phases) or _LONGEST_RED_S
        return RedStatistics.seen_in(self.history(span_s), longest_s)

    def close(self) -> None:
        self._is_closed = True

    def _state(self, time_s: float) -> tuple[int, float]:
        """The number of the state at a time, and a later time before which it does not change."""
        states, origin_s = self._log.states, self._origin_s
        if (clock_s := time_s + origin_s + 1e-6) < states[-1].time_s:
            after = max(bisect.bisect_right(states, clock_s, key=lambda state: state.time_s), 1)
            if after < len(states):
                return after - 1, round(states[after].time_s - origin_s, 3)
        if self._is_closed:
            return len(states) - 1, math.inf
        reached_s = max(self._clock_s() - STEP_S - origin_s, time_s)  # The next step may bring a change.
        return len(states) - 1, ((reached_s + 1e-6) // STEP_S + 1) / STEPS_PER_S


class Halt(NamedTuple):
    """The first light in sight that is not green."""

    at_m: float = math.inf
    is_red: bool = False


class LightsAhead:
    """Those of one car, as SUMO's driver meets them."""

    def __init__(self, lights: Mapping[float, LightSource]) -> None:
        self._ahead = list(lights.items())

    def halt(self, time_s: float, position_m: float) -> Halt:
        """During the step that has just ended."""
        while self._ahead and self._ahead[0][0] < position_m:
            del self._ahead[0]
        for at_m, light in self._ahead:
            if at_m >= position_m + IN_SIGHT_M:
                break
            phase, _ = light.shows(time_s if isinstance(light, WatchedSignal) else time_s - STEP_S)
            if phase != "green":
                return Halt(at_m, phase == "red")
        return Halt()

    def may_be_passed(self, time_s: float, position_m: float, speed_mps: float) -> bool:
        """An agent may go on at a yellow, or time its arrival for the green. SUMO's driver never would."""
        at_m, light = next((ahead for ahead in self._ahead if ahead[0] >= position_m), (math.inf, None))
        if light is None or not speed_mps or at_m > position_m + _GREEN_SOON_S * max(speed_mps, _MOVING_MPS):
            return False
        told = light.tells(time_s)[0]
        ends_soon = (told.max_end_s or math.inf) < time_s + _GREEN_SOON_S
        return told.phase == "yellow" or (told.phase == "red" and ends_soon)
