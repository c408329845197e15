"""The cost-to-go of the road ahead: lays out its table, and sweeps it again as the beliefs change."""

import bisect
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ecodrive.belief.lead import NO_LEAD, ROOM
from ecodrive.belief.lines import Line
from ecodrive.estimation import Belief
from ecodrive.mpc.grid import AHEAD_S, clear_m, front_of, lay_rows, speeds_mps
from ecodrive.mpc.moves import MOVES, Car
from ecodrive.mpc.prices import Prices, is_sure
from ecodrive.mpc.rollout import open_chance, roll_out
from ecodrive.mpc.sweep import AT, BLOCK, CLOCK, LEG, LIMIT, TOP, Table, set_chances, sweep
from ecodrive.planning.cost import RouteCost
from ecodrive.tuning import Tuning
from vil import Mission
from vil.kinematics import Array

_FURTHEST_S, _SURE_REACH = 145.0, 5  # Where nothing is in doubt, the table looks so many times as far.
_BEHIND_M = 10.0  # It begins before the car, whose position is not exact.
_SPARE_S, _SHARE_OF_REDS = 35.0, 0.35  # The delay to allow for, besides the longest red.
_DAWDLING_MPS = 3.0  # No drive is slower between its reds, however far off its deadline.
_FINE_BELOW_S, _MOST_COLUMNS = 150, 600  # A shorter span of delays has columns half a second apart.
_NEAR_S = 40.0  # What a sweep for the next light or the car ahead covers, besides the red.
_GRACE = 1.0  # In columns. Interpolation would otherwise take this off each end of a promised green.
_WIDER_M, _SETTLING_S = 1.5, 6.0  # A position interval that has changed by more calls for a new table, in time.


class CostToGo:
    table: Table
    car: Car

    def __init__(self, mission: Mission, cost: RouteCost, tuning: Tuning) -> None:
        self._mission, self._road, self._tuning = mission, mission.road, tuning
        self._sure, self.prices = is_sure(mission), Prices(mission, self._road, cost, tuning)
        self.lines: Sequence[Line] = ()
        """Those that the table covers, each at the end of the leg with its number."""
        self.signs: list[tuple[float, float]] = []
        """Where the limit changes, and the lower of the two."""
        self._made: Belief | None = None
        self._busy = False
        self._near_row, self._had_lead, self._news, self._swept_s = 0, False, object(), -math.inf

    def forget(self) -> None:
        """A light has changed its plan."""
        self._made = None

    def update(self, belief: Belief, lines: Sequence[Line], busy: bool = False) -> None:
        """Take in the lines that the car may not yet have passed, and whether there are other cars about."""
        if self._made is None or busy != self._busy or self._is_outworn(self._made, belief, lines):
            self._busy = busy
            self._lay_out(belief, lines)

    def drive(
        self, belief: Belief, lines: Sequence[Line], lead: Array, until_s: float
    ) -> tuple[Array, list[float]]:
        """Sweep the near rows again if there is news, and roll the table out.

        Returns the drive, and when it crosses each of `lines` in the table and then the table's end.
        """
        table, leg = self.table, self._leg_of(lines)
        front_m, now_s = front_of(belief), belief.time_s
        news = self._news_of(belief, leg)
        drifts = lead.size or self._had_lead or (leg < len(self.lines) and not lines[0].promised)
        if news != self._news or (drifts and now_s >= self._swept_s + self._tuning.sweep_s - 0.5):
            self._news, self._had_lead, self._swept_s = news, bool(lead.size), now_s
            self._sweep_near(belief, leg, lead)
        row = bisect.bisect(self._rows_m, front_m, hi=len(self._rows_m) - 1)
        if leg < len(self.lines) and row > self._line_rows[leg] and open_chance(table, leg, now_s) < 0.5:
            row, front_m = self._line_rows[leg], self.lines[leg].at_m  # It stands inside its margin.
        drive, crossings_s = np.empty((3 * len(table.rows) + 2, 4)), np.full(len(table.legs), math.inf)
        drive[0] = now_s, front_m, belief.speed_mps, row
        crossings_s[: int(table.rows.item(row, LEG))] = now_s
        count = roll_out(table, self.car, self._tuning, lead, row, until_s, drive, crossings_s)
        return drive[:count], crossings_s[leg:].tolist()

    def _leg_of(self, lines: Sequence[Line]) -> int:
        return bisect.bisect_left(self._lines_m, lines[0].at_m) if lines else len(self.lines)

    def _is_outworn(self, made: Belief, belief: Belief, lines: Sequence[Line]) -> bool:
        ahead = self.lines[self._leg_of(lines) :]
        settled = belief.clock_s > made.clock_s + _SETTLING_S
        if belief.limits != made.limits or (settled and abs(clear_m(belief) - self.table.clear_m) > _WIDER_M):
            return True
        if self._column(belief) > self.table.costs_kj.shape[3] - self._least_columns:
            return True
        if self._rows_m[-1] < self._mission.length_m:
            used = (belief.most_m - made.most_m) / max(self._rows_m[-1] - made.most_m, 1.0)
            if used > 1 / 3:
                return True
        return belief.clock_s >= made.clock_s + self._tuning.news_s and not all(
            line.promised for line in ahead[1:]
        )

    def _column(self, belief: Belief) -> float:
        """The car's own."""
        row = max(bisect.bisect(self._rows_m, belief.most_m) - 1, 0)
        passed_s = belief.time_s - (belief.most_m - self._rows_m[row]) / self._road.limit_mps(belief.most_m)
        return float((passed_s - self.table.rows.item(row, CLOCK)) / self.table.step_s)

    def _sweep_near(self, belief: Belief, leg: int, lead: Array) -> None:
        """As far as the next line, or as the car ahead is foreseen, and as far as the last such sweep went."""
        table, front_m = self.table, front_of(belief)
        last_row = self._line_rows[leg] + 1 if leg < len(self.lines) else 0
        if lead.size:
            led_m = min(lead.item(ROOM, -1), front_m + self._tuning.led_m)
            last_row = max(last_row, bisect.bisect(self._rows_m, led_m))
        self._near_row = max(self._near_row, last_row)
        red_s = 0.0
        if leg < len(self.lines):
            self._foresee(belief, leg)
            red_s = self.lines[leg].red_s
        first_row = max(bisect.bisect_left(self._rows_m, belief.least_m) - 1, 0)
        first = max(int(self._column(belief) - AHEAD_S / table.step_s), 0)
        end = min(first + BLOCK * math.ceil((_NEAR_S + red_s) / table.step_s / BLOCK), table.costs_kj.shape[3])
        sweep(table, self.car, self._tuning, lead, (first_row, self._near_row), (first, end))

    def _foresee(self, belief: Belief, leg: int) -> None:
        """Set a line's chances."""
        table, line = self.table, self.lines[leg]
        grace_s = _GRACE * table.step_s * (1.0 if self._sure else 0.5)
        until_s = table.rows.item(self._line_rows[leg], CLOCK) + table.costs_kj.shape[3] * table.step_s
        margin_s = -grace_s if line.promised else self._tuning.green_margin_s
        set_chances(table, leg, line.greens(belief, until_s), margin_s)

    def _news_of(self, belief: Belief, leg: int) -> object:
        """Changes when a leg's chances do, other than by the passing of time."""
        return (leg, self.lines[leg].news(belief)) if leg < len(self.lines) else None

    def _lay_out(self, belief: Belief, ahead: Sequence[Line]) -> None:
        tuning, from_m, to_m = self._tuning, belief.least_m - _BEHIND_M, self._end_m(belief, ahead)
        self.lines = lines = list(itertools.takewhile(lambda line: line.at_m <= to_m, ahead))
        self._lines_m, self.car = [line.at_m for line in lines], self.prices.car(belief.limits, self._busy)
        rows = lay_rows(self._mission, self._road, tuning, belief, [from_m, *self._lines_m, to_m])
        line_rows = rows[:, LEG].searchsorted(np.arange(len(lines) + 1), "right") - 1
        self._rows_m: list[float] = rows[:, AT].tolist()
        self._line_rows: list[int] = line_rows.tolist()
        before_signs = np.flatnonzero(np.diff(rows[:, LIMIT])).tolist()
        self.signs = [(rows.item(row + 1, AT), rows.item(row, TOP)) for row in before_signs]

        clocks_s, dues = rows[line_rows, CLOCK], np.array(self.prices.dues(belief, lines, to_m))
        spare_s = (dues[:, 0] - clocks_s).max(initial=0.0, where=np.isfinite(dues[:, 0]))
        step_s, columns = self._columns(float(spare_s), to_m - from_m)
        before = math.ceil(np.diff(clocks_s, prepend=rows[0, CLOCK]).max() / step_s) + 10
        layers = [*((1 if line.promised else 2) for line in lines), 1]
        limits_mps = frozenset(mps for _, _, mps in self._road.stretches)
        speeds = speeds_mps(belief.limits.speed_mps, self.car.rolling_mps, limits_mps, int(tuning.speeds))
        self.table = Table(
            rows=rows,
            legs=np.column_stack(([*self._lines_m, to_m], clocks_s - before * step_s, layers, dues)),
            chances=np.ones((len(layers), 3, before + columns + 20), np.float32),
            speeds_mps=speeds,
            costs_kj=np.zeros((2, len(rows), len(speeds), columns), np.float32),
            scratch=np.empty((2, len(speeds), columns + 2 * BLOCK), np.float32),
            moves=np.empty((len(speeds), MOVES, 3), np.float32),
            step_s=step_s,
            clear_m=clear_m(belief),
        )
        for leg in range(len(lines)):
            self._foresee(belief, leg)
        sweep(self.table, self.car, tuning, NO_LEAD, (0, len(rows)), (0, columns))
        self._made, self._near_row, self._swept_s = belief, 0, -math.inf
        self._news = self._news_of(belief, 0)

    def _end_m(self, belief: Belief, ahead: Sequence[Line]) -> float:
        """The finish, or short of the first light that the table leaves out."""
        reach = _SURE_REACH if self._sure else 1
        left_out_m = [line.at_m - 1.0 for line in ahead[int(self._tuning.lights * reach) :][:1]]
        furthest_m = belief.least_m + reach * _FURTHEST_S * self.prices.usual_mps
        return max(min(furthest_m, self._mission.length_m, *left_out_m), belief.least_m - _BEHIND_M + 1.0)

    def _columns(self, spare_s: float, length_m: float) -> tuple[float, int]:
        """How far apart they are, and how many: for the time that the deadlines spare, or the reds may take."""
        reds_s = [0.0, *(line.red_s for line in self.lines)]
        least_s, unforeseen_s = _SPARE_S + max(reds_s), _SPARE_S * (1 + self._mission.has_traffic)
        spare_s = min(spare_s, sum(reds_s) + length_m / _DAWDLING_MPS)
        span_s = least_s + max(spare_s, _SHARE_OF_REDS * sum(reds_s), unforeseen_s)
        step_s = max(span_s / _MOST_COLUMNS, 0.5 if self._sure and span_s < _FINE_BELOW_S else 1.0)
        self._least_columns = (least_s - 10) / step_s
        """With fewer left, the table is laid out again."""
        return step_s, BLOCK * math.ceil(span_s / step_s / BLOCK)


def pace_mps(drive: Array, belief: Belief) -> float:
    """For a fallback: the speed that a drive soon has."""
    return max(float(np.interp(belief.time_s + 3, drive[:, 0], drive[:, 2])), 1.0)
