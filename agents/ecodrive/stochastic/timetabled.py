"""The lights ahead that keep a timetable, and their tables on the clock, which are made again as needed."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ecodrive.estimation import Belief
from ecodrive.stochastic.driving import EARLY_S
from ecodrive.stochastic.lights import WATCHED, LearnedLights
from ecodrive.stochastic.price import price_on_the_clock_kw, stretches
from ecodrive.stochastic.timed import Leg, TimedTable, timed_tables
from ecodrive.stochastic.timetable import Timetable
from vil import Mission, Signal, Timing
from vil.kinematics import Array, clipped

_MOST_LIGHTS = 2 * WATCHED
_ROWS_A_STEP = 6
_AHEAD_S = 5.0  # The tables reach this far before no delay at all, since the position is not exact.
_SPARE_DELAY_S, _MOST_DELAY_S = 100.0, 600.0
_HURRY_KW = 8.0
_ARRIVING_S = 2.0  # A car takes this much longer to a queue than one at the top speed.


class TimetabledLights:
    """Numbers its lights as `LearnedLights` does. It serves beyond the last one that keeps no timetable."""

    def __init__(self, mission: Mission, learned: LearnedLights) -> None:
        lines = mission.stop_lines
        self._learned, self._stretches = learned, stretches(mission)
        self.driving = replace(learned.driving, price_kw=price_on_the_clock_kw(mission, learned.driving))
        self._timetables = [Timetable.seen_in(line.history) for line in lines]
        self._plans: dict[int, Timing] = {}
        free = [i for i, line in enumerate(lines) if line.tells != "plan" and self._timetables[i] is None]
        self._from = max(free, default=-1) + 1
        deadlines_s = [*(line.pass_by_s for line in lines), mission.arrive_by_s]
        self._dues_s = [(by_s or math.inf) - EARLY_S for by_s in deadlines_s]
        self._tables: dict[int, TimedTable] = {}
        self._making: Iterator[None] = iter(())
        self._under_way = False

    def hear(self, signals: Sequence[Signal], time_s: float) -> None:
        first = self._learned.watched.start
        for i, signal in enumerate(signals[:_MOST_LIGHTS], first):
            if i >= self._from:
                self._check(i, signal, time_s)

    def prepare(self, belief: Belief) -> None:
        """Do a step's share of the work on the next tables. The first are made at once."""
        if not list(itertools.islice(self._making, _ROWS_A_STEP)) and (block := self._wanted(belief)):
            self._making = self._make(block, belief)
            if not self._under_way:
                list(self._making)
        self._under_way = True

    def serves(self, i: int) -> bool:
        return i in self._tables

    def hurries(self, i: int, belief: Belief) -> bool:
        """Whether to be further back in the queue at light `i` would cost a later green."""
        if (table := self._tables.get(i)) is None:
            return False
        delay_s = clipped(self._delay_s(i, belief) + _ARRIVING_S, 0.0, len(table.place_kw) - 1)
        return table.place_kw.item(int(delay_s)) > _HURRY_KW

    def cost_kj(self, i: int, belief: Belief, in_s: Sequence[int], gaps_m: Array, speeds_mps: Array) -> Array:
        """As `LearnedLights.cost_kj`."""
        costs_kj = self._tables[i].cost_kj(self.driving, belief.time_s + np.array(in_s), gaps_m, speeds_mps)
        return np.asarray(costs_kj - self.driving.beyond_kj(gaps_m, speeds_mps))

    def _check(self, i: int, signal: Signal, time_s: float) -> None:
        """Take up a plan that is news, and give up a light that shows what it should not."""
        known = self._timetables[i]
        if signal.timing is None:
            if known is not None and not known.agrees_with(signal, time_s):
                self._from = i + 1
                self._forget(i)
        elif signal.timing != self._plans.get(i):
            self._plans[i], told = signal.timing, Timetable.of_plan(signal.timing)
            if known is None or not known.is_like(told):
                self._timetables[i] = told
                if known is not None:
                    self._forget(i)

    def _forget(self, i: int) -> None:
        """Every table up to light `i` counted on its timetable."""
        self._tables, self._making = {j: table for j, table in self._tables.items() if j > i}, iter(())

    def _wanted(self, belief: Belief) -> range | None:
        """The legs for which to make tables now, unless the present ones will do."""
        first, lights = self._learned.watched.start, len(self._timetables)
        if not self._from <= first < lights:
            return None
        known = list(itertools.takewhile(bool, self._timetables[first : first + _MOST_LIGHTS]))
        stop = first + len(known)
        block = range(first, stop + (stop == lights))
        if not all(map(self.serves, block[: WATCHED + 1])):
            return block
        return block if block and self._delay_s(first, belief) > self._late_s(first, block) else None

    def _delay_s(self, i: int, belief: Belief) -> float:
        gap_m = self._stretches[i].end_m - belief.position_m
        return float(self._tables[i].delay_s(self.driving, belief.time_s, gap_m))

    def _late_s(self, i: int, block: range) -> float:
        """With more delay than this, the car may well run off the end of the tables."""
        return len(self._tables[i].place_kw) - self._span_s(block) / 2

    def _span_s(self, block: range) -> int:
        shut_s = sum(timetable.shut_s for timetable in self._timetables[block.start : block.stop] if timetable)
        return int(min(_SPARE_DELAY_S + shut_s, _MOST_DELAY_S))

    def _make(self, block: range, belief: Belief) -> Iterator[None]:
        timetables = [*self._timetables, None]
        legs = [Leg(self._stretches[i], timetables[i], self._dues_s[i]) for i in block]
        start_s = belief.time_s - belief.position_m / self.driving.limits.speed_mps - _AHEAD_S
        beyond_kj = self._learned.entry_kj(block.stop)
        for tables in timed_tables(self.driving, legs, beyond_kj, start_s, self._span_s(block)):
            if tables is not None:
                self._tables = dict(zip(block, tables, strict=True))
            yield None
