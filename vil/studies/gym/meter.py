"""An episode that keeps a drive's figures up to date step by step, and ends at a red light."""

import math
from collections.abc import Callable
from typing import Literal

from vil.core.agent import Observation
from vil.core.scenario import Scenario
from vil.loop.episode import Episode
from vil.loop.record.folder import Run
from vil.loop.record.summary import Ending

Outcome = Literal["completed", "timeout", "collision", "aborted", "red"]
Sample = tuple[float, float, float, float]
"""Time, position, speed and the battery's power."""
_ANY_W = math.inf
_LEFT = Ending("aborted", "The environment was reset or closed before the finish line.")


class MeteredEpisode(Episode):
    """Its figures come from the truth, tick by tick, and end at the finish line as the summary's do.

    A summary costs as much as twenty steps, and training needs none. So it is made when `result` is asked for.

    Attributes:
        newest: The last sample that was metered.
        battery_j: Drawn until then.
        over_limit_m: The integral of the speed above the limit of the place.
        yellow_crossings, missed_deadlines: So far.
        outcome: `None` while the drive goes on.
    """

    outcome: Outcome | None = None
    _result: Run | Callable[[], Run] | None

    @property
    def result(self) -> Run | None:
        if callable(self._result):
            self._result = self._result()
        return self._result

    @result.setter
    def result(self, run: Run | None) -> None:
        self._result = run

    @property
    def timeout_s(self) -> float:
        return self._world.timeout_s

    @property
    def open_deadlines(self) -> int:
        """Those that are still to come, at lines that are still ahead."""
        return sum(at_m > self.newest[1] for _, at_m in self._deadlines[1:])

    def release(self) -> None:
        """As `close`, without asking for the result."""
        self._end(_LEFT)

    def prepare(self, scenario: Scenario, seed: int) -> None:
        """Make the next drive's `mission` known ahead of its `reset`."""
        self.release()
        self._stated, self._seed = scenario, seed
        self._prepare()

    def reset(self, seed: int | None = None, *, step_s: float | None = None) -> Observation:
        observation = super().reset(seed, step_s=step_s)
        scenario, state = self.scenario, self.state
        self.newest: Sample = (*state[:3], state.battery_voltage_v * state.battery_current_a)
        self.battery_j = self.over_limit_m = 0.0
        self.yellow_crossings = self.missed_deadlines = 0
        self.outcome, self._road = None, scenario.road
        self._states, self._metered = self._under_way().rows.states, 1
        self._lowest_mps = self._road.lowest_limit_mps(0.0, math.inf)
        # Both lists have the next one last, and one at their head that never comes.
        self._lines_m = [math.inf, *sorted({self._finish_m, *self._world.lights}, reverse=True)]
        deadlines = [(light.pass_by_s, light.at_m) for light in scenario.lights]
        deadlines += [(scenario.route.arrive_by_s, self._finish_m), (math.inf, 0.0)]
        self._deadlines = sorted(((by_s, at_m) for by_s, at_m in deadlines if by_s is not None), reverse=True)
        self._red: Ending | None = None
        return observation

    def meter(self) -> None:
        """Take in the ticks since the last call, and end the drive if one of them crossed on red."""
        states = self._states[self._metered :]
        if self.outcome is None:  # The newest state has no row until a command is given in it.
            states.append(self.state)
        else:  # A real car goes on logging while it is stopped.
            states = [state for state in states if state[0] <= self._observation.time_s]
        self._metered += len(states)

        before, twice_j = self.newest, 0.0
        line_m, by_s, lowest_mps = self._lines_m[-1], self._deadlines[-1][0], self._lowest_mps
        for time_s, position_m, speed_mps, _, _, volts, amps, _ in states:
            sample = time_s, position_m, speed_mps, volts * amps
            if position_m > line_m or time_s > by_s or speed_mps > lowest_mps:
                sample = self._judged(before, sample)
                line_m, by_s = self._lines_m[-1], self._deadlines[-1][0]
            if (both_w := before[3] + sample[3]) < _ANY_W:  # A missing reading is NaN, and fails this.
                twice_j += both_w * (sample[0] - before[0])
            before = sample
        self.newest, self.battery_j = before, self.battery_j + twice_j * 0.5
        if self._red is not None:
            self._end(self._red)
            self.outcome = "collision" if self.outcome == "collision" else "red"

    def show(self) -> None:
        """Let the watchers see the newest state now, and not only once a command has been given in it."""
        if not self.done:
            self._watch()

    def _judged(self, before: Sample, after: Sample) -> Sample:
        """Count what happened between two samples. Returns `after`, or the finish if that lies before it."""
        if len(self._lines_m) == 1:
            return before
        while after[1] > self._lines_m[-1]:
            line_m = self._lines_m.pop()
            crossing = _between(before, after, (line_m - before[1]) / (after[1] - before[1]))
            if (light := self._world.lights.get(line_m)) is not None:
                phase, _ = light.shows(crossing[0])
                self.yellow_crossings += phase == "yellow"
                if phase == "red":
                    self._red = Ending("aborted", f"Crossed on red at {line_m:g} m and {crossing[0]:.1f} s.")
            if line_m == self._finish_m:
                after = crossing
        while after[0] > self._deadlines[-1][0]:
            by_s, line_m = self._deadlines.pop()
            self.missed_deadlines += (
                _between(before, after, (by_s - before[0]) / (after[0] - before[0]))[1] < line_m
            )
        self.over_limit_m += max(after[2] - self._road.limit_mps(after[1]), 0.0) * (after[0] - before[0])
        return after

    def _conclude(self, ending: Ending, finish: Callable[[], Run]) -> None:
        self.outcome = ending.status
        self._result = finish if self._out is None else finish()


def _between(before: Sample, after: Sample, share: float) -> Sample:
    time_s, at_m, speed_mps, power_w = (a + share * (b - a) for a, b in zip(before, after, strict=True))
    return time_s, at_m, speed_mps, power_w
