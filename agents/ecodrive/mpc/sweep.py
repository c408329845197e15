"""Dynamic programming back along the road, for the least expected cost from each place, speed and time.

Time counts as a *delay* behind a car that holds every limit, so a row needs few columns. Where the next
light's colour is news, the table has a layer for each: the light opens and shuts at random, with the hazards
that its belief gives for each second. A promised plan is the case with no doubt in it, and needs one layer.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecodrive.belief.lead import FURTHEST, NEAREST, ROOM, TIME, TRUST
from ecodrive.compiled import inner, kernel
from ecodrive.mpc.moves import MOVES, NEVER_KJ, Car, move
from ecodrive.tuning import Tuning
from vil.kinematics import Array

AT, CLOCK, SLOPE, LIMIT, TOP, LEG = range(6)
"""Of a row: its place, the time of its first column, the slope and the limit on the way to the next row, the
top speed at that row, and the number of the next line. A line has two rows, before it and after it."""
LINE, ORIGIN, LAYERS, DUE, LATE = range(5)
"""Of a leg: where it ends, when its chances begin, its layers, its deadline, and the price of each second after
that. The last leg ends at the finish."""
OPEN, OPENING, SHUTTING = range(3)
"""Of a line's chances, by column: that it is open, and the hazards that it opens and shuts, summed so far."""
BLOCK = 32
"""The processor sweeps a multiple of so many columns fastest. No move is slower than two such blocks."""
EASING_S = 0.8
"""Half a step, and the end of a comfortable stop."""
_SURE_HAZARD = 5.0
_LAST_WAIT_S = 30.0  # For a line that is still shut at the table's end.

Single = NDArray[np.float32]


class Table(NamedTuple):
    rows: Array
    legs: Array
    chances: Single
    speeds_mps: Array
    costs_kj: Single
    """By layer (open, then shut), row, speed and column."""
    scratch: Single
    """By layer and speed, with two blocks of columns more."""
    moves: Single
    """A scratch too. By speed and move: its cost, and the speed and the delay at which it ends, in cells."""
    step_s: float
    """Between columns."""
    clear_m: float
    """From surely behind a line to surely past it."""


@kernel
def set_chances(table: Table, leg: int, greens_s: Array, margin_s: float) -> None:
    """Each green opens later by the margin, and closes sooner."""
    chances, origin_s, size = table.chances[leg], table.legs[leg, ORIGIN], table.chances.shape[2]
    for k in range(size):  # At first these hold the chance of a change just before each column.
        chances[OPENING, k] = chances[SHUTTING, k] = 0.0
    for version in range(greens_s.shape[0]):
        for green in range(greens_s.shape[1]):
            from_s = greens_s[version, green, 0] + margin_s
            until_s = max(greens_s[version, green, 1] - margin_s, from_s)
            for kind, time_s in ((OPENING, from_s), (SHUTTING, until_s)):
                column = min(max((time_s - origin_s) / table.step_s + 0.5, 0.0), size - 1.001)
                part = column - int(column)
                chances[kind, int(column)] += (1 - part) / len(greens_s)
                chances[kind, int(column) + 1] += part / len(greens_s)
    is_open, opening, shutting = chances[OPENING, 0] - chances[SHUTTING, 0], 0.0, 0.0
    for k in range(size - 1):
        opens, shuts = chances[OPENING, k + 1], chances[SHUTTING, k + 1]
        chances[OPEN, k], chances[OPENING, k], chances[SHUTTING, k] = is_open, opening, shutting
        opening, shutting = opening + _hazard(opens, 1 - is_open), shutting + _hazard(shuts, is_open)
        is_open = min(max(is_open + opens - shuts, 0.0), 1.0)


@inner
def _hazard(changes: float, could: float) -> float:
    """From the chance of a change within a step, and that of the colour which it would end."""
    if could - changes < 1e-4:
        return _SURE_HAZARD
    return min(-math.log(1 - changes / could), _SURE_HAZARD) if changes else 0.0


@inner
def _chance(hazard: np.float32) -> np.float32:
    """Nearly 1 − exp(−hazard), and much cheaper."""
    return min(hazard / (np.float32(1) + np.float32(0.55) * hazard), np.float32(1))


@inner
def _chances_from(table: Table, row: int, later_s: float) -> tuple[int, int]:
    """A row's leg, and the column of its chances for the row's first column or a little later."""
    leg = int(table.rows[row, LEG])
    first = int((table.rows[row, CLOCK] + later_s - table.legs[leg, ORIGIN]) / table.step_s + 0.5)
    return leg, min(max(first, 0), table.chances.shape[2] - table.costs_kj.shape[3] - 3)


@inner
def between(grid: Array, value: float) -> tuple[int, float]:
    """The cell of a rising grid that holds a value, and how far along it that lies, from 0 to 1."""
    i = 0
    while i < len(grid) - 2 and grid[i + 1] <= value:
        i += 1
    return i, min(max((value - grid[i]) / max(grid[i + 1] - grid[i], 1e-9), 0.0), 1.0)


@inner
def reach_m(car: Car, speed_mps: float) -> float:
    """The room that a speed needs behind the car ahead."""
    return speed_mps * (car.late_s + speed_mps / (2 * car.firm_mps2))


@inner
def free_from_s(car: Car, lead: Array, at_m: float, speed_mps: float) -> float:
    """When the car ahead first leaves room to pass a place at a speed."""
    needed_m = at_m + reach_m(car, speed_mps)
    if lead.shape[1] == 0 or needed_m <= lead[ROOM, 0]:
        return -math.inf
    i, part = between(lead[ROOM], needed_m)
    return float(lead[TIME, i] + part * (lead[TIME, i + 1] - lead[TIME, i]))


@inner
def clearing_s(table: Table, car: Car, speed_mps: float) -> float:
    """How long it takes to be surely past a line."""
    then_mps = min(math.sqrt(speed_mps**2 + 2 * car.motor[0] * table.clear_m), table.speeds_mps[-1])
    return float(2 * table.clear_m / (speed_mps + then_mps))


@inner
def overspeed_kj(car: Car, tuning: Tuning, speed_mps: float, allowed_mps: float) -> float:
    """As if the car braked the excess away at once, and more."""
    return (speed_mps - allowed_mps) * (car.braking[0] + car.braking[1] * speed_mps + tuning.overspeed_kj)


@kernel
def sweep(
    table: Table, car: Car, tuning: Tuning, lead: Array, rows: tuple[int, int], columns: tuple[int, int]
) -> None:
    """Fill in a range of rows and of columns from what lies beyond them."""
    last_cell = 0.0, 0.0, 0.0, 0.0
    for row in range(rows[1] - 1, rows[0] - 1, -1):
        if row == len(table.rows) - 1 or table.rows[row + 1, LEG] != table.rows[row, LEG]:
            _at_the_line(table, car, tuning, row, columns)
        else:
            here, length_m = table.rows[row], table.rows[row + 1, AT] - table.rows[row, AT]
            cell = math.ceil(1e3 * length_m - 0.3) / 1e3, here[SLOPE], here[LIMIT], here[TOP]
            if cell != last_cell:
                _list_moves(table, car, tuning, cell)
            last_cell = cell
            _foresee(table, car, row, columns)
            _across(table, car, tuning, row, columns)
            if layers(table, row) == 2:
                _ready_to_stop(table, car, tuning, row, columns)
        if lead.shape[1]:
            _behind_the_lead(table, car, tuning, row, columns, lead)


@inner
def layers(table: Table, row: int) -> int:
    return int(table.legs[int(table.rows[row, LEG]), LAYERS])


@inner
def _at_the_line(table: Table, car: Car, tuning: Tuning, row: int, columns: tuple[int, int]) -> None:
    """Go on if the line is open. If not, stop and wait."""
    costs, speeds, step_s = table.costs_kj, table.speeds_mps, table.step_s
    leg, last = table.legs[int(table.rows[row, LEG])], row == len(table.rows) - 1
    layered = layers(table, row) == 2
    size, idle_kj = costs.shape[3], car.steady[0] * step_s
    beyond = row if last else row + 1
    next_leg, next_first = _chances_from(table, beyond, 0.0)
    number, first = _chances_from(table, row, 0.0)
    next_open, shut_layer = table.chances[next_leg, OPEN, next_first:], layers(table, beyond) - 1
    is_open, opening = table.chances[number, OPEN, first:], table.chances[number, OPENING, first:]
    for j in range(len(speeds)):
        past_s = clearing_s(table, car, speeds[j])
        still_open = table.chances[number, OPEN, _chances_from(table, row, past_s)[1] :]
        stop_kj = overspeed_kj(car, tuning, speeds[j], 0.0) + (0.0 if layered else speeds[j] ** 2 / 2)
        for k in range(columns[1] - 1, columns[0] - 1, -1):
            go_kj = leg[LATE] * max(table.rows[row, CLOCK] + k * step_s + past_s - leg[DUE], 0.0)
            if last:
                costs[0, row, j, k] = go_kj + speeds[j] * (car.speed_up[0] + car.speed_up[1] * speeds[j] / 2)
                continue
            if_open_kj, if_shut_kj = costs[0, beyond, j, k], costs[shut_layer, beyond, j, k]
            go_kj += car.queue_kw * k * step_s + if_shut_kj + next_open[k] * (if_open_kj - if_shut_kj)
            if j > 0:
                wait_kj = costs[1, row, 0, k] + stop_kj
            elif k == size - 1:
                wait_kj = go_kj + car.steady[0] * _LAST_WAIT_S
            else:
                opens = float(_chance(opening[k + 1] - opening[k])) if layered else 1.0
                wait_kj = idle_kj + opens * costs[0, row, 0, k + 1] + (1 - opens) * costs[1, row, 0, k + 1]
            goes = 1.0 if layered else min(is_open[k], still_open[k])
            costs[0, row, j, k], costs[1, row, j, k] = goes * go_kj + (1 - goes) * wait_kj, wait_kj


@inner
def _foresee(table: Table, car: Car, row: int, columns: tuple[int, int]) -> None:
    """Into the scratch, from the first column on: the cost to expect at the next row from each colour here.

    Beyond the table's end it stays as it is there.
    """
    length_m, first = table.rows[row + 1, AT] - table.rows[row, AT], columns[0]
    count = table.costs_kj.shape[3] - first
    for j in range(len(table.speeds_mps)):
        if_open, if_shut = table.costs_kj[0, row + 1, j, first:], table.costs_kj[1, row + 1, j, first:]
        from_open, from_shut = table.scratch[0, j], table.scratch[1, j]
        if layers(table, row) == 1:
            for k in range(count):
                from_open[k] = if_open[k]
        else:
            span = length_m / max(table.speeds_mps[j], car.rolling_mps) / table.step_s
            (leg, start), back = _chances_from(table, row + 1, 0.0), math.ceil(span)
            share, since = np.float32(span / back), max(start + first - back, 0)
            opening, opened = table.chances[leg, OPENING, start + first :], table.chances[leg, OPENING, since:]
            shutting, shut = table.chances[leg, SHUTTING, start + first :], table.chances[leg, SHUTTING, since:]
            for k in range(count):
                worse_kj = if_shut[k] - if_open[k]
                from_open[k] = if_open[k] + _chance(share * (shutting[k] - shut[k])) * worse_kj
                from_shut[k] = if_shut[k] - _chance(share * (opening[k] - opened[k])) * worse_kj
        for layer in range(layers(table, row)):
            beyond, last_kj = table.scratch[layer, j, count:], table.scratch[layer, j, count - 1]
            for k in range(BLOCK * 2):
                beyond[k] = last_kj


@inner
def _list_moves(table: Table, car: Car, tuning: Tuning, cell: tuple[float, float, float, float]) -> None:
    length_m, slope, limit_mps, top_mps = cell
    for j in range(len(table.speeds_mps)):
        for number in range(MOVES):
            own_kj, span_s, then_mps = move(car, tuning, number, table.speeds_mps[j], length_m, slope, top_mps)
            delay = max(span_s - length_m / limit_mps, 0.0) / table.step_s
            (i, up), listed = between(table.speeds_mps, then_mps), table.moves[j, number]
            listed[0] = own_kj if delay < 2 * BLOCK - 1 else NEVER_KJ
            listed[1], listed[2] = i + min(up, 0.9999), delay


@inner
def _across(table: Table, car: Car, tuning: Tuning, row: int, columns: tuple[int, int]) -> None:
    """The cheapest move to the next row. A standing car may also wait."""
    (first, end), size = columns, table.costs_kj.shape[3]
    for j in range(len(table.speeds_mps)):
        for layer in range(layers(table, row)):
            best, onward = table.costs_kj[layer, row, j, first:], table.scratch[layer]
            for k in range(end - first):
                best[k] = NEVER_KJ
            for number in range(MOVES):
                listed = table.moves[j, number]
                own_kj, speed, delay = listed[0], listed[1], listed[2]
                if own_kj < NEVER_KJ:
                    up, on = speed - np.floor(speed), delay - np.floor(delay)
                    slow, fast = onward[int(speed), int(delay) :], onward[int(speed) + 1, int(delay) :]
                    for k in range(end - first):
                        sooner_kj = slow[k] + up * (fast[k] - slow[k])
                        later_kj = slow[k + 1] + up * (fast[k + 1] - slow[k + 1])
                        cost_kj = own_kj + sooner_kj + on * (later_kj - sooner_kj)
                        best[k] = cost_kj if cost_kj < best[k] else best[k]
    waiting_kj, standing = waiting_kw(car, tuning) * table.step_s, table.costs_kj[0, row, 0]
    for k in range(min(end, size - 1) - 1, first - 1, -1):
        standing[k] = min(standing[k], waiting_kj + standing[k + 1])


@inner
def waiting_kw(car: Car, tuning: Tuning) -> float:
    """For standing with nothing in the way."""
    return car.steady[0] + 2 * tuning.crawl_kw * (car.crawl_mps > 0)


@inner
def _ready_to_stop(table: Table, car: Car, tuning: Tuning, row: int, columns: tuple[int, int]) -> None:
    """Charge for any speed that leaves no comfortable stop while the line is shut."""
    gap_m = table.legs[int(table.rows[row, LEG]), LINE] - table.rows[row, AT]
    eased_mps = car.stop_mps2 * EASING_S
    allowed_mps = max(math.sqrt(eased_mps**2 + 2 * car.stop_mps2 * gap_m) - eased_mps, car.rolling_mps)
    (i, up), costs = between(table.speeds_mps, allowed_mps), table.costs_kj[1, row]
    for j in range(len(costs) - 1, i, -1):
        charge_kj = overspeed_kj(car, tuning, table.speeds_mps[j], allowed_mps)
        if charge_kj > 0:
            for k in range(columns[0], columns[1]):
                costs[j, k] = charge_kj + (1 - up) * costs[i, k] + up * costs[i + 1, k]


@inner
def _behind_the_lead(
    table: Table, car: Car, tuning: Tuning, row: int, columns: tuple[int, int], lead: Array
) -> None:
    """A car that comes too soon is held up until there is room. It also pays for being too near, or too far."""
    here, (first, end), size = table.rows[row], columns, table.costs_kj.shape[3]
    length_m = table.rows[min(row + 1, len(table.rows) - 1), AT] - here[AT]
    spare_m, far_kw, near_kw = table.scratch[0, 0], table.scratch[0, 1], table.scratch[0, 2]
    i = 0
    for k in range(end - first):
        time_s = here[CLOCK] + (first + k) * table.step_s
        while i < lead.shape[1] - 2 and lead[TIME, i + 1] < time_s:
            i += 1
        on = (time_s - lead[TIME, i]) / (lead[TIME, i + 1] - lead[TIME, i])
        spare_m[k] = lead[NEAREST, i] + on * (lead[NEAREST, i + 1] - lead[NEAREST, i]) - here[AT]
        behind_m = lead[FURTHEST, i] + on * (lead[FURTHEST, i + 1] - lead[FURTHEST, i]) - here[AT]
        far_kw[k] = lead[TRUST, i] * tuning.far_kw * max(behind_m, 0.0) ** 2
        near_kw[k] = lead[TRUST, i] * tuning.near_kw
    for j in range(len(table.speeds_mps)):
        speed_mps = table.speeds_mps[j]
        span_s = np.float32(length_m / max(speed_mps, car.rolling_mps))
        needed_m = np.float32(reach_m(car, speed_mps))
        free = min((free_from_s(car, lead, here[AT], speed_mps) - here[CLOCK]) / table.step_s, size - 1.001)
        held_kj = (car.steady[0] + tuning.held_up_kj * speed_mps) * table.step_s
        for layer in range(layers(table, row)):
            costs = table.costs_kj[layer, row, j]
            swept = costs[first:end]
            for k in range(end - first):
                swept[k] += span_s * (far_kw[k] + near_kw[k] * max(needed_m - spare_m[k], np.float32(0)) ** 2)
            if free > first:
                whole = int(free)
                free_kj = costs[whole] + (free - whole) * (costs[whole + 1] - costs[whole])
                for k in range(first, min(whole + 1, end)):
                    costs[k] = free_kj + (free - k) * held_kj
