"""The cost-to-go of the road ahead: lays out its table, and sweeps it again as the beliefs change."""

import bisect
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ecodrive.belief.lead import ROOM, has_junctions
from ecodrive.belief.lines import Line, PlannedLight
from ecodrive.dynamics import braking_late_s
from ecodrive.estimation import Belief
from ecodrive.mpc.moves import MOVES, Car
from ecodrive.mpc.rollout import open_chance, roll_out
from ecodrive.mpc.sweep import AT, BLOCK, CLOCK, LEG, Table, set_chances, sweep
from ecodrive.planning.cost import RouteCost
from ecodrive.tuning import Tuning
from vil import Mission
from vil.kinematics import Array

_FURTHEST_M, _SURE_REACH = 2000.0, 5  # Where nothing is in doubt, the table looks so many times as far.
_BEFORE_A_LINE_M = (27.0, 13.0, 4.0)  # Rows are closest where the car stops.
_BEHIND_M, _AHEAD_S = 10.0, 3.0  # The table begins before the car, whose position is not exact.
_SPARE_S, _SHARE_OF_REDS = 35.0, 0.35  # The delay to allow for, besides the longest red.
_COLUMNS = 150, 600
_NEAR_S = 40.0  # What a sweep for the next light or the car ahead covers, besides the red.
_SLOWEST_MPS = 0.7  # With nothing in doubt the car may crawl, if that spares it a stop.
_SETTLING_LAGS, _SIGN_S = 1.5, 0.1  # The car is at a lower limit this much before its sign.
_LEAVING_S = 0.8  # It speeds up only at its first step beyond the end, and has dipped below it at the sign.
_FIRM_SHARE, _STOP_SHARE, _STOP_MPS2, _SPARE_GAP_S = 0.9, 0.7, 2.0, 0.3
_LATE_KW, _EARLY_S = 20.0, 2.0  # The price of lateness, which begins so much early where anything is in doubt.
_AIM_SHARE = 3.0  # A second after the aim costs as much as so many seconds at the limit.
_GRACE = 1.0  # In columns. Interpolation would otherwise take this off each end of a promised green.
_DUE_GRACE_S = 0.3
_HOLD_UP_EVERY_S = 3.0
_LOOKS_M = 9.0, 5.0  # Before a line at which the car gives way.
_WIDER_M = 1.5


def is_sure(mission: Mission) -> bool:
    """Whether the whole future is promised."""
    return not mission.has_traffic and all(line.tells == "plan" for line in mission.stop_lines)


class CostToGo:
    """Positions are those of the front of the car's position interval, with its margin."""

    table: Table
    car: Car

    def __init__(self, mission: Mission, cost: RouteCost, tuning: Tuning) -> None:
        self._mission, self._road, self._cost, self._tuning = mission, mission.road, cost, tuning
        self._sure, self._tonnes = is_sure(mission), mission.mass_kg / 1e3
        self._reach = _SURE_REACH if self._sure else 1
        limited_m = [
            (min(to_m, mission.length_m) - max(from_m, 0.0), mps) for from_m, to_m, mps in self._road.stretches
        ]
        self._usual_mps = sum(max(m, 0.0) * mps for m, mps in limited_m) / mission.length_m
        self.lines: Sequence[Line] = ()
        """Those that the table covers, each at the end of the leg with its number."""
        self.signs: list[tuple[float, float]] = []
        """Where the limit changes, and the lower of the two."""
        self._made: Belief | None = None
        self._near_row, self._had_lead, self._news, self._swept_s = 0, False, object(), -math.inf

    def forget(self) -> None:
        """A light has changed its plan, or left its timetable."""
        self._made = None

    def update(self, belief: Belief, lines: Sequence[Line]) -> None:
        """Take in the lines that the car may not yet have passed. Call `drive` next."""
        if self._made is None or self._is_outworn(self._made, belief, lines):
            self._lay_out(belief, lines)

    def drive(
        self, belief: Belief, lines: Sequence[Line], lead: Array, seen: bool, until_s: float
    ) -> tuple[Array, list[float]]:
        """Sweep the near rows again if there is news, and roll the table out.

        Returns the drive, and when it crosses each of `lines` in the table and then the table's end.
        """
        table, leg = self.table, self._leg_of(lines)
        front_m, now_s = front_of(belief), belief.time_s
        news = self._news_of(belief, leg, seen)
        drifts = lead.size or self._had_lead or (leg < len(self.lines) and lines[0].varies)
        if news != self._news or (drifts and now_s >= self._swept_s + self._tuning.sweep_s - 0.5):
            self._news, self._had_lead, self._swept_s = news, bool(lead.size), now_s
            self._sweep_near(belief, leg, lead, seen)
        row = bisect.bisect(self._rows_m, front_m, hi=len(self._rows_m) - 1)
        if leg < len(self.lines) and row > self._line_rows[leg] and open_chance(table, leg, now_s) < 0.5:
            row, front_m = self._line_rows[leg], self.lines[leg].at_m  # It stands inside its margin.
        drive, crossings_s = np.empty((2 * len(table.rows) + 2, 4)), np.full(len(table.legs), math.inf)
        drive[0] = now_s, front_m, belief.speed_mps, row
        crossings_s[: int(table.rows.item(row, LEG))] = now_s
        count = roll_out(table, self.car, self._tuning, lead, row, until_s, drive, crossings_s)
        return drive[:count], crossings_s[leg:].tolist()

    def _leg_of(self, lines: Sequence[Line]) -> int:
        return bisect.bisect_left(self._lines_m, lines[0].at_m) if lines else len(self.lines)

    def _is_outworn(self, made: Belief, belief: Belief, lines: Sequence[Line]) -> bool:
        ahead = self.lines[self._leg_of(lines) :]
        if belief.limits != made.limits or abs(_clear_m(belief) - self.table.clear_m) > _WIDER_M:
            return True
        if self._column(belief) > self.table.costs_kj.shape[3] - self._least_columns:
            return True
        if self._rows_m[-1] < self._mission.length_m:
            used = (belief.most_m - made.most_m) / (self._rows_m[-1] - made.most_m)
            if used > 1 / 3:
                return True
        return belief.clock_s >= made.clock_s + self._tuning.news_s and any(line.varies for line in ahead[1:])

    def _column(self, belief: Belief) -> float:
        """The car's own."""
        row = max(bisect.bisect(self._rows_m, belief.most_m) - 1, 0)
        passed_s = belief.time_s - (belief.most_m - self._rows_m[row]) / self._road.limit_mps(belief.most_m)
        return float((passed_s - self.table.rows.item(row, CLOCK)) / self.table.step_s)

    def _sweep_near(self, belief: Belief, leg: int, lead: Array, seen: bool) -> None:
        """As far as the next line, or as the car ahead is foreseen, and as far as the last such sweep went."""
        table, front_m = self.table, front_of(belief)
        last_row = self._line_rows[leg] + 1 if leg < len(self.lines) else 0
        if lead.size:
            led_m = min(lead.item(ROOM, -1), front_m + self._tuning.led_m)
            last_row = max(last_row, bisect.bisect(self._rows_m, led_m))
        self._near_row = max(self._near_row, last_row)
        red_s = 0.0
        if leg < len(self.lines):
            self._foresee(belief, leg, seen)
            red_s = self.lines[leg].red_s
        first_row = max(bisect.bisect_left(self._rows_m, belief.least_m) - 1, 0)
        first = max(int(self._column(belief) - _AHEAD_S / table.step_s), 0)
        end = min(first + BLOCK * math.ceil((_NEAR_S + red_s) / table.step_s / BLOCK), table.costs_kj.shape[3])
        sweep(table, self.car, self._tuning, lead, (first_row, self._near_row), (first, end))

    def _foresee(self, belief: Belief, leg: int, seen: bool = False) -> None:
        """Set a line's chances. If the way to it is `seen`, the car ahead stands for any queue."""
        table, line, tuning = self.table, self.lines[leg], self._tuning
        grace_s = _GRACE * table.step_s * (1.0 if self._sure else 0.5)
        queue_s = tuning.queue_share * line.red_s * (self._mission.has_traffic and not seen)
        start_s, end_s = (-grace_s, -grace_s) if line.promised else (tuning.green_start_s, tuning.green_end_s)
        margins_s = start_s, end_s, queue_s, self._hold_up_s(belief, line)
        until_s = table.rows.item(self._line_rows[leg], CLOCK) + table.costs_kj.shape[3] * table.step_s
        set_chances(table, leg, line.greens(belief, until_s), margins_s)

    def _hold_up_s(self, belief: Belief, line: Line) -> float:
        """The most that others may yet take from the car on its way to a line, in whole seconds at the end."""
        on_the_way_s = max(line.at_m - belief.most_m, 0.0) / self._usual_mps
        return min(self._tuning.hold_up_s, float(on_the_way_s // _HOLD_UP_EVERY_S)) * self._mission.has_traffic

    def _news_of(self, belief: Belief, leg: int, seen: bool) -> object:
        """Changes when a leg's chances do, other than by the passing of time."""
        return [
            (leg, seen, line.news(belief), self._hold_up_s(belief, line)) for line in self.lines[leg : leg + 1]
        ]

    def _lay_out(self, belief: Belief, lines: Sequence[Line]) -> None:
        mission, tuning = self._mission, self._tuning
        from_m = belief.least_m - _BEHIND_M
        beyond = next(iter(lines[int(tuning.lights * self._reach) :]), None)
        to_m = min(
            from_m + self._reach * _FURTHEST_M, mission.length_m if beyond is None else beyond.at_m - 1.0
        )
        to_m = max(to_m, from_m + 1.0, lines[0].at_m if lines and lines[0].at_m < to_m + 1.0 else 0.0)
        self.lines = lines = list(itertools.takewhile(lambda line: line.at_m <= to_m, lines))
        self._lines_m = [line.at_m for line in lines]
        self.car = self._car(belief)
        rows = self._rows(belief, from_m, to_m)
        self._rows_m: list[float] = rows[:, AT].tolist()
        self._line_rows: list[int] = (
            rows[:, LEG].searchsorted(np.arange(len(lines) + 1), "right") - 1
        ).tolist()
        clocks_s = rows[self._line_rows, CLOCK]

        dues = self._dues(belief, to_m)
        reds_s = [0.0, *(line.red_s for line in lines)]
        spare_s = max(
            (due_s - s for (due_s, _), s in zip(dues, clocks_s, strict=True) if due_s < math.inf), default=0
        )
        least_s = _SPARE_S + max(reds_s)
        span_s = least_s + max(
            spare_s, _SHARE_OF_REDS * sum(reds_s), _SPARE_S * (2 if mission.has_traffic else 1)
        )
        step_s = max(span_s / _COLUMNS[1], 0.5 if self._sure and span_s < _COLUMNS[0] else 1.0)
        columns, self._least_columns = BLOCK * math.ceil(span_s / step_s / BLOCK), (least_s - 10) / step_s
        before = math.ceil(np.diff(clocks_s, prepend=rows[0, CLOCK]).max() / step_s) + 10
        soon_kw = tuning.place_kw * mission.has_traffic
        kinds = [
            *((1 + line.varies, not line.promised, soon_kw) for line in lines),
            (1, False, 0),
        ]
        legs = np.column_stack(([*self._lines_m, to_m], clocks_s - before * step_s, kinds, dues))
        speeds_mps = _speeds(
            belief.limits.speed_mps, self.car.rolling_mps, self._road.limits, int(tuning.speeds)
        )
        self.table = Table(
            rows,
            legs,
            np.ones((len(legs), 3, before + columns + 20), np.float32),
            speeds_mps,
            np.zeros((2, len(rows), len(speeds_mps), columns), np.float32),
            np.empty((2, len(speeds_mps), columns + 2 * BLOCK), np.float32),
            np.empty((len(speeds_mps), MOVES, 3), np.float32),
            step_s,
            _clear_m(belief),
        )
        for leg in range(len(lines)):
            self._foresee(belief, leg)
        sweep(self.table, self.car, tuning, np.empty((5, 0)), (0, len(rows)), (0, columns))
        self._made, self._near_row, self._swept_s = belief, 0, -math.inf
        self._news = self._news_of(belief, 0, False)

    def _dues(self, belief: Belief, to_m: float) -> list[tuple[float, float]]:
        """For each leg, its deadline and the price of each second after it."""
        mission, early_s = self._mission, -_DUE_GRACE_S if self._sure else _EARLY_S
        usual_kw = self._cost.steady_kw(mission.speed_limit_mps) / self._tonnes
        aim_kw = _AIM_SHARE * usual_kw
        dues = [(line.due_s, aim_kw + _LATE_KW) for line in self.lines]
        binding = mission.arrive_by_s is not None and to_m >= mission.length_m
        timed = self._sure or mission.arrive_by_s is not None
        dues.append(
            (mission.aim_s * to_m / mission.length_m if timed else math.inf, aim_kw + _LATE_KW * binding)
        )
        # A deadline that is past, or before a green that the car must wait for, is worth no more than any time.
        opens_s = (
            line.window(belief, 0.0).open_s if isinstance(line, PlannedLight) else 0.0 for line in self.lines
        )
        soonest_s = list(itertools.accumulate(opens_s, max, initial=belief.time_s))
        return [
            (due_s - early_s, late_kw if due_s > from_s else self._tuning.time_share * usual_kw)
            for (due_s, late_kw), from_s in zip(dues, [*soonest_s[1:], soonest_s[-1]], strict=True)
        ]

    def _car(self, belief: Belief) -> Car:
        mission, cost, tuning, tonnes = self._mission, self._cost, self._tuning, self._tonnes
        (top_mps, accel_mps2, brake_mps2), kind = belief.limits, mission.car_type
        c0, c1, c2, c3 = cost.steady
        if not self._sure and mission.arrive_by_s is None:
            pace_mps = tuning.least_pace * self._usual_mps
            c0 += max(
                tuning.time_share * cost.steady_kw(self._usual_mps), pace_mps**2 * (c2 + 2 * c3 * pace_mps) - c0
            )
        lowest_mps = min(mps for _, _, mps in self._road.stretches)
        return Car(
            (c0 / tonnes, c1 / tonnes, c2 / tonnes, c3 / tonnes),
            cost.effort / tonnes,
            (cost.speed_up[0] / tonnes, cost.speed_up[1] / tonnes),
            (cost.braking[0] / tonnes, cost.braking[1] / tonnes),
            cost.coast,
            (kind.regen_force_n / kind.inertia_kg, kind.regen_power_w / kind.inertia_kg),
            (float(accel_mps2), float(min(mission.accel_at_limit_mps2, accel_mps2) * top_mps)),
            float(brake_mps2),
            min(_STOP_MPS2, _STOP_SHARE * brake_mps2),
            _FIRM_SHARE * brake_mps2,
            braking_late_s(mission) + _SPARE_GAP_S,
            min(_SLOWEST_MPS if self._sure else tuning.rolling_mps, lowest_mps / 3),
            tuning.crawl_share * self._usual_mps * (mission.has_traffic and has_junctions(mission)),
        )

    def _rows(self, belief: Belief, from_m: float, to_m: float) -> Array:
        """One at each sign and two at each line, with others evenly between."""
        mission, road, lag_s = self._mission, self._road, self._mission.lag_s
        zones = [
            (
                start_m - (_SETTLING_LAGS * lag_s + _SIGN_S) * mps,
                end_m + _clear_m(belief) + (lag_s + _LEAVING_S) * mps,
                mps,
            )
            for start_m, end_m, mps in road.stretches
            if mps < road.top_mps and end_m + _BEHIND_M > from_m and start_m < to_m
        ]
        # A driver sees whether the way is clear only just before the line, so must come to it slowly.
        zones += [
            (line.at_m - _LOOKS_M[0], line.at_m - _LOOKS_M[1], self._tuning.give_way_mps)
            for line in mission.give_way_lines
            if self._tuning.give_way_mps < road.top_mps
        ]
        signs_m = {edge_m for zone in zones for edge_m in zone[:2]}
        marks_m, limits_mps, legs = [], [], []
        for leg, (start_m, end_m) in enumerate(itertools.pairwise([from_m, *self._lines_m, to_m])):
            stops_m = [end_m - m for m in _BEFORE_A_LINE_M] if leg < len(self.lines) and not self._sure else []
            edges_m = [start_m]
            for at_m in sorted((*signs_m, *stops_m)):
                if edges_m[-1] + 2 < at_m < end_m - 2:
                    edges_m.append(at_m)
            for a_m, b_m in itertools.pairwise([*edges_m, end_m]):
                limit_mps = min((mps for a, b, mps in zones if a < (a_m + b_m) / 2 < b), default=road.top_mps)
                count = math.ceil((b_m - a_m) / (self._tuning.cell_s * limit_mps))
                marks_m += [a_m + (b_m - a_m) * i / count for i in range(count)]
                limits_mps += [limit_mps] * count
            marks_m.append(end_m)
            limits_mps.append(limits_mps[-1])
            legs += [leg] * (len(marks_m) - len(legs))
        at_m, limit_mps = np.array(marks_m), np.array(limits_mps)
        lengths_m, top_mps = (
            np.diff(at_m, append=to_m),
            np.minimum(limit_mps, np.append(limit_mps[1:], math.inf)),
        )
        clock_s = np.append(0.0, np.cumsum(lengths_m / limit_mps)[:-1])
        clock_s += belief.time_s - _AHEAD_S - np.interp(front_of(belief), at_m, clock_s)
        heights_m = np.interp(at_m - _clear_m(belief) / 2, *self._elevation)
        slopes = np.diff(heights_m, append=heights_m[-1]) / np.maximum(lengths_m, 1e-3)
        before = np.flatnonzero(np.diff(limit_mps))
        self.signs = list(zip(at_m[before + 1].tolist(), top_mps[before].tolist(), strict=True))
        return np.column_stack((at_m, clock_s, slopes, limit_mps, top_mps, legs))

    @functools.cached_property
    def _elevation(self) -> Array:
        return np.array(self._road.elevation or [(0.0, 0.0)]).T


def pace_mps(drive: Array, belief: Belief) -> float:
    """For a fallback: the speed that a drive soon has."""
    return max(float(np.interp(belief.time_s + 3, drive[:, 0], drive[:, 2])), 1.0)


def front_of(belief: Belief) -> float:
    return belief.most_m + belief.behind_margin_m


def _clear_m(belief: Belief) -> float:
    return front_of(belief) - belief.least_m + belief.past_margin_m


@functools.lru_cache(maxsize=64)
def _speeds(
    top_mps: float, rolling_mps: float, limits: tuple[tuple[float, float, float], ...], count: int
) -> Array:
    """The table's. Each limit is among them, or the car would keep below it for fear of it."""
    even_mps, signed_mps = (
        np.linspace(rolling_mps, top_mps, count),
        {mps for _, _, mps in limits if mps < top_mps},
    )
    apart_mps = (even_mps[1] - even_mps[0]) / 2
    kept = (mps for mps in even_mps[1:-1] if all(abs(mps - signed) > apart_mps for signed in signed_mps))
    return np.array(sorted({0.0, rolling_mps, top_mps, *signed_mps, *kept}))
