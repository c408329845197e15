"""A light as a source: what it shows, and what it tells. Here are the fixed-time and the actuated light."""

import bisect
import random
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from vil.core.agent import Signal
from vil.core.history import SignalHistory
from vil.core.scenario.light import Light
from vil.core.timing import PHASES, Shown
from vil.world.pace import RedStatistics


class Showing(ABC):
    """Anything that knows a light's colours: its source, or its record."""

    @abstractmethod
    def shows(self, time_s: float) -> tuple[Shown, float]:
        """The colour at a time, and a later time before which it does not change."""

    def spans(self, from_s: float, until_s: float) -> Iterator[tuple[float, float, Shown]]:
        """The unbroken colours between two times, each as (from_s, until_s, colour)."""
        phase, time_s = self.shows(from_s)
        while time_s < until_s:
            later, later_s = self.shows(time_s)
            if later != phase:
                yield from_s, time_s, phase
                from_s, phase = time_s, later
            time_s = later_s
        if from_s < until_s:
            yield from_s, until_s, phase


class LightSource(Showing):
    """It may be asked about any time that the world has reached, and a little before the run."""

    live = False
    """True if it learns its colours only as the run goes. Then `step` is called each tick."""
    yellow_s: float
    """Its shortest yellow."""

    @abstractmethod
    def tells(self, time_s: float) -> tuple[Signal, float]:
        """All that it sends out at a time, and until when that stays the same."""

    @abstractmethod
    def history(self, span_s: float) -> SignalHistory:
        """What it showed and told in that long before the run."""

    @abstractmethod
    def reds(self, span_s: float) -> RedStatistics:
        """What a driver must expect of it. The means may not rest on this run's future."""

    def step(self, time_s: float) -> None:
        """Move on to a tick's time."""

    def close(self) -> None:
        """Release any socket. What it has shown can still be asked."""


class FixedTime(LightSource):
    """It follows a signal plan. A change of plan is told only when it happens."""

    def __init__(self, light: Light) -> None:
        self._at_m, self._pass_by_s, self._schedule = light.at_m, light.pass_by_s, light.schedule()
        self.yellow_s = min(timing.yellow_s for timing in self._schedule.timings)

    def shows(self, time_s: float) -> tuple[Shown, float]:
        phase, end_s = self._schedule.timing(time_s).phase_and_end_s(time_s)
        return phase, min(end_s, self._schedule.next_change_s(time_s))

    def tells(self, time_s: float) -> tuple[Signal, float]:
        timing = self._schedule.timing(time_s)
        phase, end_s = timing.phase_and_end_s(time_s)
        signal = Signal(self._at_m, self._pass_by_s, phase, timing, end_s, end_s, end_s)
        return signal, min(end_s, self._schedule.next_change_s(time_s))

    def history(self, span_s: float) -> SignalHistory:
        timing = self._schedule.timings[0]
        starts_s = [from_s for from_s, _, _ in timing.spans(-span_s, 0.0)]
        told = [timing.phase_and_end_s(from_s) for from_s in starts_s]
        ends_s = np.array([end_s for _, end_s in told])
        return SignalHistory(
            np.array(starts_s), np.array([phase for phase, _ in told], str), ends_s, ends_s, ends_s
        )

    def reds(self, span_s: float) -> RedStatistics:
        first = self._schedule.timings[0]
        red_s, longest_s = first.yellow_s + first.red_s, max(t.cycle_s for t in self._schedule.timings)
        return RedStatistics.of(first.green_s, red_s, red_s**2, longest_s)


class Actuated(LightSource):
    """Each phase's length is drawn evenly from its range. It tells what follows from the ranges."""

    def __init__(self, light: Light, seed: int) -> None:
        self._light, self._ranges_s = light, light.ranges_s()
        self.yellow_s = self._ranges_s[1][0]
        # The past has its own draws, so that the length of the history does not change the run.
        self._future, self._past = (random.Random(f"light {light.at_m} {way} {seed}") for way in "+-")
        self._first = 0
        """The number of the earliest phase drawn. Phase n is `PHASES[n % 3]`."""
        self._edges_s = self._first_cycle_s()

    def shows(self, time_s: float) -> tuple[Shown, float]:
        index = self._index(time_s)
        return PHASES[(self._first + index) % 3], self._edges_s[index + 1]

    def tells(self, time_s: float) -> tuple[Signal, float]:
        index = self._index(time_s)
        start_s, end_s = self._edges_s[index : index + 2]
        kind = (self._first + index) % 3
        shortest_s, longest_s = self._ranges_s[kind]
        min_s, max_s = round(max(start_s + shortest_s, time_s), 3), round(start_s + longest_s, 3)
        signal = Signal(
            self._light.at_m, self._light.pass_by_s, PHASES[kind], None, min_s, (min_s + max_s) / 2, max_s
        )
        return signal, min(min_s, end_s)

    def history(self, span_s: float) -> SignalHistory:
        """A row for each phase, with what was told as it began."""
        self._index(0.0)
        first, last = self._index(-span_s), self._index(0.0)
        starts_s, kinds = (
            np.array(self._edges_s[first : last + 1]),
            (self._first + np.arange(first, last + 1)) % 3,
        )
        min_s, max_s = starts_s + np.array(self._ranges_s)[kinds].T
        whole = SignalHistory(starts_s, np.array(PHASES)[kinds], min_s, (min_s + max_s) / 2, max_s)
        return whole.between(-span_s, 0.0)

    def reds(self, span_s: float) -> RedStatistics:
        (green_s, yellow_s, red_s), (_, *widths_s) = np.mean(self._ranges_s, 1), np.ptp(self._ranges_s, 1)
        mean_square_s2 = (yellow_s + red_s) ** 2 + sum(width_s**2 / 12 for width_s in widths_s)
        longest_s = sum(high_s for _, high_s in self._ranges_s)
        return RedStatistics.of(float(green_s), float(yellow_s + red_s), float(mean_square_s2), longest_s)

    def _first_cycle_s(self) -> list[float]:
        """Unless the scenario says when a green starts, the run begins at any moment."""
        start_s, longest_s = self._light.green_start_s, sum(high_s for _, high_s in self._ranges_s)
        while True:
            lengths_s = [self._draw_s(self._future, kind) for kind in range(3)]
            into_s = self._future.uniform(0, longest_s)  # So a long cycle is the likelier to be met.
            if start_s is not None or into_s < sum(lengths_s):
                edges_s = np.cumsum([-into_s if start_s is None else start_s, *lengths_s])
                return [round(edge_s, 3) for edge_s in edges_s.tolist()]

    def _index(self, time_s: float) -> int:
        """Where in `_edges_s` the phase at a time begins. More phases are drawn as they are needed."""
        edges_s, time_s = self._edges_s, time_s + 1e-9
        while edges_s[-1] <= time_s:
            edges_s.append(round(edges_s[-1] + self._draw_s(self._future, self._first + len(edges_s) - 1), 3))
        earlier_s = [edges_s[0]]
        while earlier_s[-1] > time_s:
            self._first -= 1
            earlier_s.append(round(earlier_s[-1] - self._draw_s(self._past, self._first), 3))
        edges_s[:1] = reversed(earlier_s)
        return bisect.bisect_right(edges_s, time_s) - 1

    def _draw_s(self, rng: random.Random, number: int) -> float:
        return round(rng.uniform(*self._ranges_s[number % 3]), 3)
