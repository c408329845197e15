"""Reading the table: the drive that it leads to, and its convex likeness round a state."""

import math

from ecodrive.compiled import inner, kernel
from ecodrive.dynamics import STANDING_MPS
from ecodrive.mpc.moves import MOVES, NEVER_KJ, Car, move, rate_kw
from ecodrive.mpc.sweep import (
    AT,
    CLOCK,
    LEG,
    OPEN,
    ORIGIN,
    SLOPE,
    TOP,
    Table,
    between,
    free_from_s,
    layers,
    waiting_kw,
)
from ecodrive.tuning import Tuning
from vil.kinematics import Array

_LIKELY = 0.4  # A line with this chance of being open is taken to be.
BLUR_S = 1.5
"""The table may bring its drive this much too early or too late for a green that an exact plan can meet."""
_SPREAD_MPS, _SPREAD_S = 1.0, 1.0  # Of the states that give the slopes and the curvature: a cell of the grid.
_NEAR_M = 0.5
_SHORTEST_S = 0.5  # A row that is nearer leaves no room for a choice, so the one after is read.


@inner
def open_chance(table: Table, leg: int, time_s: float) -> float:
    chances = table.chances[leg, OPEN]
    column = min(max((time_s - table.legs[leg, ORIGIN]) / table.step_s, 0.0), len(chances) - 1.001)
    k = int(column)
    return float(chances[k] + (column - k) * (chances[k + 1] - chances[k]))


@inner
def _read_kj(table: Table, row: int, speed_mps: float, time_s: float) -> float:
    j, up = between(table.speeds_mps, speed_mps)
    column = min(max((time_s - table.rows[row, CLOCK]) / table.step_s, 0.0), table.costs_kj.shape[3] - 1.001)
    k, on, count, costs = int(column), column - int(column), layers(table, row), table.costs_kj
    chance, cost_kj = open_chance(table, int(table.rows[row, LEG]), time_s) if count == 2 else 1.0, 0.0
    for layer in range(count):
        slow_kj = (1 - on) * costs[layer, row, j, k] + on * costs[layer, row, j, k + 1]
        fast_kj = (1 - on) * costs[layer, row, j + 1, k] + on * costs[layer, row, j + 1, k + 1]
        cost_kj += (1 - chance if layer else chance) * ((1 - up) * slow_kj + up * fast_kj)
    return cost_kj


@inner
def best_move(
    table: Table, car: Car, tuning: Tuning, row: int, time_s: float, at_m: float, speed_mps: float
) -> tuple[float, float, float]:
    """From any state to a row: the cost-to-go, and the time and the speed at the row."""
    length_m, road = table.rows[row, AT] - at_m, table.rows[max(row - 1, 0)]
    if length_m < _NEAR_M:
        span_s = length_m / max(speed_mps, car.rolling_mps)
        own_kj = rate_kw(car, tuning, speed_mps, 0.0, road[SLOPE]) * span_s
        return own_kj + _read_kj(table, row, speed_mps, time_s + span_s), time_s + span_s, speed_mps
    best = math.inf, time_s, speed_mps
    for number in range(MOVES):
        cost_kj, span_s, then_mps = move(car, tuning, number, speed_mps, length_m, road[SLOPE], road[TOP])
        if cost_kj < NEVER_KJ:
            cost_kj += _read_kj(table, row, then_mps, time_s + span_s)
            if cost_kj < best[0]:
                best = cost_kj, time_s + span_s, then_mps
    return best


@inner
def _next_row(table: Table, row: int, at_m: float, speed_mps: float) -> int:
    """The first from `row` on that is far enough ahead, or else the line."""
    rows, far_m = table.rows, at_m + max(_SHORTEST_S * speed_mps, 4 * _NEAR_M)
    while row < len(rows) - 1 and rows[row + 1, LEG] == rows[row, LEG] and rows[row, AT] < far_m:
        row += 1
    return row


@kernel
def roll_out(
    table: Table,
    car: Car,
    tuning: Tuning,
    lead: Array,
    row: int,
    until_s: float,
    drive: Array,
    crossings_s: Array,
) -> int:
    """The table's own drive from a state before a row, if no news comes, to the first line after a time.

    Each row of `drive` gets a time, a place, a speed and the table's row, from the state in its first on.
    Returns how many. `crossings_s` gets the time at each leg's line.
    """
    rows, time_s, at_m, speed_mps = table.rows, drive[0, 0], drive[0, 1], drive[0, 2]
    row, count, last_s = _next_row(table, row, at_m, speed_mps), 0, table.rows[-1, CLOCK] + 1e3
    while True:
        count = _note(drive, count, time_s, at_m, speed_mps, row)
        if speed_mps < STANDING_MPS and layers(table, row) == 1:
            time_s = _sets_off_s(table, car, tuning, row, time_s, at_m)
            if time_s > drive[count - 1, 0]:
                count = _note(drive, count, time_s, at_m, 0.0, row)
        _, then_s, then_mps = best_move(table, car, tuning, row, time_s, at_m, speed_mps)
        at_m, speed_mps, leg = max(rows[row, AT], at_m), then_mps, int(rows[row, LEG])
        time_s = max(then_s, time_s + 1e-3, free_from_s(car, lead, at_m, speed_mps))
        if row < len(rows) - 1 and rows[row + 1, LEG] == leg:
            row += 1
            continue
        open_s = time_s
        while row < len(rows) - 1 and open_chance(table, leg, open_s) < _LIKELY and open_s < last_s:
            open_s += table.step_s / 2
        if open_s > time_s + BLUR_S:
            speed_mps = 0.0
            count = _note(drive, count, time_s, at_m, speed_mps, row)
        time_s = crossings_s[leg] = open_s
        if row == len(rows) - 1 or time_s > until_s:
            return _note(drive, count, time_s, at_m, speed_mps, row)
        row = _next_row(table, row + 1, at_m, speed_mps)


@inner
def _sets_off_s(table: Table, car: Car, tuning: Tuning, row: int, now_s: float, at_m: float) -> float:
    """The best time for a standing car to start."""
    least_kj, best_s, time_s = math.inf, now_s, now_s
    while time_s < table.rows[row, CLOCK] + table.costs_kj.shape[3] * table.step_s:
        waited_kj = waiting_kw(car, tuning) * (time_s - now_s)
        cost_kj = waited_kj + best_move(table, car, tuning, row, time_s, at_m, 0.0)[0]
        if cost_kj < least_kj - 1e-3:
            least_kj, best_s = cost_kj, time_s
        time_s += table.step_s
    return best_s


@inner
def _note(drive: Array, count: int, time_s: float, at_m: float, speed_mps: float, row: int) -> int:
    drive[count, 0], drive[count, 1], drive[count, 2], drive[count, 3] = time_s, at_m, speed_mps, row
    return count + 1


@inner
def state_at(drive: Array, time_s: float) -> tuple[float, float, int]:
    """The place and the speed of a drive at a time, and the row that it is making for."""
    i, part = between(drive[:, 0], time_s)
    from_mps, to_mps = drive[i, 2], drive[i + 1, 2]
    gone = part * (2 * from_mps + part * (to_mps - from_mps) + 1e-9) / (from_mps + to_mps + 1e-9)
    at_m = drive[i, 1] + gone * (drive[i + 1, 1] - drive[i, 1]) + drive[-1, 2] * max(time_s - drive[-1, 0], 0.0)
    return at_m, from_mps + part * (to_mps - from_mps), int(drive[i, 3])


@inner
def convex_likeness(
    table: Table, car: Car, tuning: Tuning, drive: Array, time_s: float
) -> tuple[float, float, float, float, float, float, float]:
    """The cost-to-go at a time, as a convex quadratic round where a drive then is.

    Returns its centre (s, v), its gradient, and its second derivatives by ss, sv and vv.
    """
    at_m, speed_mps, row = state_at(drive, time_s)
    row = _next_row(table, row, at_m, speed_mps)
    dv = min(_SPREAD_MPS, table.speeds_mps[-1] / 8)
    speed_mps = max(min(speed_mps, table.rows[max(row - 1, 0), TOP] - dv), dv)
    ds = _SPREAD_S * max(speed_mps, car.rolling_mps) * table.step_s
    by_s = by_v = by_ss = by_sv = by_vv = 0.0
    for i in range(-1, 2):  # Least squares, on three places by three speeds.
        for j in range(-1, 2):
            cost_kj = best_move(table, car, tuning, row, time_s, at_m + i * ds, speed_mps + j * dv)[0]
            by_s, by_v = by_s + cost_kj * i / (6 * ds), by_v + cost_kj * j / (6 * dv)
            by_ss += cost_kj * (3 * i * i - 2) / (3 * ds**2)
            by_vv += cost_kj * (3 * j * j - 2) / (3 * dv**2)
            by_sv += cost_kj * i * j / (4 * ds * dv)
    by_ss, by_vv = max(by_ss, 0.0), max(by_vv, 0.0)
    most = math.sqrt(by_ss * by_vv)
    return at_m, speed_mps, by_s, by_v, by_ss, min(max(by_sv, -most), most), by_vv
