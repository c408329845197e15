"""SUMO's signals as sources of light. One with a plan is worked out, and any other is watched as it runs."""

import bisect
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from vil.core.agent import Signal
from vil.core.history import SignalHistory
from vil.core.scenario.light import Light
from vil.core.timing import Shown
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


class WatchedSignal(LightSource):
    """It shows what SUMO has been seen to show, so each change comes one step late, and its bounds with it."""

    def __init__(self, line: SignalLink, states: list[SignalState], clock_s: Callable[[], float]) -> None:
        """`states` grows as the city runs, and `clock_s` is SUMO's. The car's run starts now."""
        self._line, self._program, self._states = line, line.program, states
        self.yellow_s = line.program.yellow_s
        self._clock_s, self._origin_s = clock_s, clock_s() - STEP_S
        self._before_the_run = len(self._states)
        self._is_closed = False

    def shows(self, time_s: float) -> tuple[Shown, float]:
        state, until_s = self._state(time_s)
        return colour(state.letters[self._line.link]), until_s

    def tells(self, time_s: float) -> tuple[Signal, float]:
        state, until_s = self._state(time_s)
        return self._message(state, time_s), until_s

    def history(self, span_s: float) -> SignalHistory:
        """A row for each phase of the warm-up, with what was told as it began."""
        states = self._states[: self._before_the_run]
        starts_s = [state.time_s - self._origin_s for state in states]
        told = list(map(self._message, states, starts_s))
        ends_s = np.array([(x.min_end_s, x.likely_end_s, x.max_end_s) for x in told], float).T
        whole = SignalHistory(np.array(starts_s), np.array([x.phase for x in told], str), *ends_s)
        return whole.between(-span_s, 0.0)

    def reds(self, span_s: float) -> RedStatistics:
        longest_s = sum(min(phase.max_s, _LONGEST_RED_S) for phase in self._program.phases) or _LONGEST_RED_S
        return RedStatistics.seen_in(self.history(span_s), longest_s)

    def close(self) -> None:
        self._is_closed = True

    def _state(self, time_s: float) -> tuple[SignalState, float]:
        """The state at a time, and a later time before which it does not change."""
        states, origin_s = self._states, self._origin_s
        after, clock_s = len(states), time_s + origin_s + 1e-6
        if clock_s < states[-1].time_s:
            after = max(bisect.bisect_right(states, clock_s, key=lambda state: state.time_s), 1)
        if after < len(states):
            until_s = round(states[after].time_s - origin_s, 3)
        elif self._is_closed:
            until_s = math.inf
        else:  # The next step may bring a change.
            reached_s = self._clock_s() - STEP_S - origin_s
            until_s = ((max(reached_s, time_s) + 1e-6) // STEP_S + 1) / STEPS_PER_S
        return states[after - 1], until_s

    def _message(self, state: SignalState, time_s: float) -> Signal:
        at_m, shown = self._line.at_m, colour(state.letters[self._line.link])
        if not self._program.phases or state is self._states[0]:  # The city may have begun in mid-phase.
            return Signal(at_m, None, shown, None)
        phase, (least_later_s, most_later_s) = (
            self._program.phases[state.phase],
            self._program.later_s[state.phase],
        )
        start_s = state.time_s - self._origin_s
        min_s = round(max(start_s + phase.min_s, time_s) + least_later_s, 3)
        max_s = round(start_s + phase.max_s + most_later_s, 3)
        ends_s = (end_s if math.isfinite(end_s) else None for end_s in (min_s, (min_s + max_s) / 2, max_s))
        return Signal(at_m, None, shown, None, next(ends_s), next(ends_s), next(ends_s))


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
