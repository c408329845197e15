"""The lights of a road, each with its table, and the expected cost of a state of the car among them."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ecodrive.estimation import Belief
from ecodrive.planning.cost import RouteCost
from ecodrive.stochastic.chain import learn_chain
from ecodrive.stochastic.driving import EARLY_S, LATE_KJ_PER_S
from ecodrive.stochastic.price import approaches, expected_s, priced_tables
from ecodrive.stochastic.table import bilinear, light_table
from ecodrive.stochastic.tracker import Tracker
from vil import Mission, Signal, SignalHistory, Timing
from vil.kinematics import Array

WATCHED = 4
"""The lights ahead whose news counts. Those beyond enter by their long run."""
_OUTLOOK_HOLDS_S = 2.5
_BLUR = np.hanning(7)[1:-1] / 3  # A crossing time is only a mean, so the outlook is averaged over five times.
_ROWS_A_STEP = 6
_SAME_PLAN_S = 1.0

_Outlook = tuple[Array, Array]
"""Times of crossing a line, and by how much the rest of the trip then costs more than in the long run."""


class LearnedLights:
    """Light `i` is the mission's stop line `i`. The number after the last stands for the finish."""

    def __init__(self, mission: Mission, cost: RouteCost) -> None:
        lines = mission.stop_lines
        chains = [learn_chain(line.history, line.tells != "colour", line.yellow_s) for line in lines]
        self.trackers = [Tracker(chain, line.history) for chain, line in zip(chains, lines, strict=True)]
        # The speed at the start is not told. It moves the ordinary driver's time and the car's alike.
        self.driving, self._tables = priced_tables(mission, cost, chains, mission.speed_limit_mps / 2)
        self._mission, self._approaches = mission, approaches(mission)
        self._deadlines_s = [*(line.pass_by_s for line in lines), mission.arrive_by_s]
        self._numbers = {line.at_m: i for i, line in enumerate(lines)}
        self._plans: dict[int, Timing] = {}
        self._has_history = [len(line.history) > 0 for line in lines]
        self._learning: Iterator[None] = iter(())
        self._outlook: tuple[int, float, _Outlook | None] = -1, -math.inf, None
        self.watched = range(0)

    def hear(self, signals: Sequence[Signal], time_s: float) -> None:
        first = self._numbers[signals[0].at_m] if signals else len(self.trackers)
        self.watched = range(first, first + min(WATCHED, len(signals)))
        heard = list(zip(self.watched, signals, strict=False))
        if not list(itertools.islice(self._learning, _ROWS_A_STEP)):
            self._learning = self._learn_a_plan(heard, time_s)
        for i, signal in heard:
            self.trackers[i].hear(signal, time_s)

    def expected_s(self, first: int, belief: Belief) -> float:
        """The time to the finish, for a car that has just crossed the line before light `first`."""
        return expected_s(self.driving, self._tables[first:], belief.speed_mps)

    def cost_kj(self, i: int, belief: Belief, in_s: Sequence[int], gaps_m: Array, speeds_mps: Array) -> Array:
        """The expected cost from gaps to light `i` and speeds, which have a row for each time from now."""
        table, driving = self._tables[i], self.driving
        rows = slice(table.row(gaps_m.min()), table.row(gaps_m.max()) + 2)
        outlook = self._outlook_from(i, belief)
        grids = []
        for ahead_s in in_s:
            chances = self._chances(i, belief.clock_s + ahead_s)
            possible = np.flatnonzero(chances > 1e-4)
            cost_kj, time_s = table.values[rows, :, :, possible].transpose(1, 0, 2, 3)
            if outlook is not None:
                cost_kj = cost_kj + np.interp(time_s + (belief.time_s + ahead_s), *outlook)
            grids.append(cost_kj @ (chances[possible] / chances[possible].sum()))
        row = np.interp(gaps_m, table.gaps_m[rows], np.arange(len(grids[0])))
        speed = np.interp(speeds_mps, driving.speeds_mps, np.arange(len(driving.speeds_mps)))
        costs_kj = bilinear(np.array(grids), np.arange(len(grids))[:, None], row, speed)
        return costs_kj - driving.beyond_kj(gaps_m, speeds_mps) if rows.start == 0 else costs_kj

    def entry_kj(self, i: int) -> Array:
        """The long-run cost from the line before light `i`, by speed. After the finish, that of the speed."""
        return np.asarray(
            self._tables[i].long_run[0] if i < len(self._tables) else self._tables[-1].values[0, 0, :, 0]
        )

    def _chances(self, i: int, time_s: float) -> Array:
        return self.trackers[i].chances(time_s) if i < len(self.trackers) else np.ones(1)

    def _outlook_from(self, i: int, belief: Belief) -> _Outlook | None:
        """What the later lights tell now, and the deadlines, as a cost of the time of crossing line `i`."""
        light, made_s, outlook = self._outlook
        if light == i and belief.clock_s < made_s + _OUTLOOK_HOLDS_S:
            return outlook
        last = max(self.watched.stop - 1, i)
        outlook = self._with_deadlines(last, belief, None)
        for j in range(last, i, -1):
            before_m = self._mission.stop_lines[j - 1].at_m - belief.position_m
            soonest_s = belief.clock_s + max(before_m, 0.0) / belief.limits.speed_mps
            times_s, chances = self.trackers[j].forecast(soonest_s, doublings=6)
            times_s += belief.time_s - belief.clock_s
            cost_kj, leg_s = self._tables[j].entry[:, -1]
            extra_kj = chances @ cost_kj - self._tables[j].long_run[0, -1]
            if outlook is not None:
                extra_kj += (chances * np.interp(times_s[:, None] + leg_s, *outlook)).sum(axis=1)
            padded_kj = np.concatenate((extra_kj[[0, 0]], extra_kj, extra_kj[[-1, -1]]))
            outlook = self._with_deadlines(j - 1, belief, (times_s, np.convolve(padded_kj, _BLUR, "valid")))
        self._outlook = i, belief.clock_s, outlook
        return outlook

    def _with_deadlines(self, i: int, belief: Belief, outlook: _Outlook | None) -> _Outlook | None:
        """Add the price of being late at line `i`. Without an outlook, add that of every later line too."""
        due_s, on_the_way_s = math.inf, 0.0
        later = range(i, len(self._tables) if outlook is None else i + 1)
        for j in later if any(self._deadlines_s) else ():
            on_the_way_s += self._tables[j].long_run[1, -1] * (j > i)
            due_s = min(due_s, (self._deadlines_s[j] or math.inf) - on_the_way_s - EARLY_S)
        if math.isinf(due_s):
            return outlook
        known_s, extra_kj = outlook or (np.array([belief.time_s]), np.zeros(1))
        times_s = np.union1d(known_s, [due_s, due_s + 1e4])
        return times_s, np.interp(times_s, known_s, extra_kj) + LATE_KJ_PER_S * np.maximum(times_s - due_s, 0.0)

    def _learn_a_plan(self, heard: Sequence[tuple[int, Signal]], time_s: float) -> Iterator[None]:
        """A light that tells its plan has no history, so its table is made again once the plan is heard.

        This starts a step later, when other lights may be watched. So each signal comes with its number.
        """
        for i, signal in heard:
            timing, known = signal.timing, self._plans.get(i)
            if timing is None or (known is not None and _same_lengths(timing, known)):
                continue
            self._plans[i] = timing
            if known is None and self._has_history[i] and self._mission.has_traffic:
                continue
            history = _history_of(timing, time_s)
            chain = learn_chain(history, True, timing.yellow_s)
            yield from [None] * _ROWS_A_STEP  # That was a step's work.
            for table in light_table(self.driving, chain, self._approaches[i], self._tables[i + 1]):
                if table is not None:
                    self.trackers[i], self._tables[i] = Tracker(chain, history), table
                yield None
            return


def _same_lengths(one: Timing, other: Timing) -> bool:
    return abs(one.green_s - other.green_s) + abs(one.cycle_s - other.cycle_s) < _SAME_PLAN_S


def _history_of(timing: Timing, until_s: float) -> SignalHistory:
    """Thirty cycles of a plan, told exactly."""
    from_s, ends_s, phases = map(
        np.array, zip(*timing.spans(until_s - 30 * timing.cycle_s, until_s), strict=True)
    )
    ends_s[-1] = timing.phase_and_end_s(from_s[-1])[1]
    return SignalHistory(from_s, phases, ends_s, ends_s, ends_s, until_s)
