"""Stochastic dynamic programming over the approach to one light.

For each gap to the line, speed and state of the light, a table holds the least expected cost of the rest
of the approach, and the time that this takes. Cost is energy plus a price on time.
"""

import bisect
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecodrive.dynamics import Limits
from ecodrive.planning.cost import RouteCost
from ecodrive.stochastic.chain import GREEN, Chain
from ecodrive.stochastic.driving import SPARE_S, Driving
from vil import Road
from vil.kinematics import GRAVITY_MPS2, Array

HANDOVER_M = 70.0
"""A table reaches this far back beyond the line before, for a car that is sure to clear that one."""
_CELLS_M = (4.0,) * 2 + (8.0,) * 4 + (16.0,) * 8 + (32.0,) * 10 + (64.0,) * 8  # From the line back.
_FAR_CELL_M, _HILLY_CELL_M = 128.0, 64.0
_SLOPE_STEP = 0.0025  # Slopes are rounded, so that cells can share their moves.
_ACCELS_MPS2 = np.array([-2.0, -1.2, -0.7, -0.4, -0.2, 0.0, 0.15, 0.4, 0.8, 1.3, 2.0])  # And coasting.
_LAGS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])  # In steps of the chain.
_LAGS_AT_THE_LINE = 8
_STOP_KJ = 3.0  # The motor recovers little of the last 2 m/s.
_TOO_FAST_KJ_PER_MPS = 4.0
_NEVER_S = np.float32(1e6)
_UNSURE_M = 3.0  # From surely behind a line to surely past it, once the fixes have narrowed the position.


class Cell(NamedTuple):
    """The road between two rows of a table."""

    length_m: float
    slope: float
    limit_mps: float


class Stretch(NamedTuple):
    """The road from one line to the next, or to the finish."""

    road: Road
    end_m: float
    length_m: float

    def cells(self, longest_m: float = _FAR_CELL_M) -> tuple[list[float], list[Cell]]:
        """A table's gaps from the end back, with one at each sign, and the cells between them."""
        road, gaps_m, cells_m = self.road, [0.0], iter(_CELLS_M)
        longest_m = min(longest_m, _HILLY_CELL_M) if road.elevation else longest_m
        while gaps_m[-1] < self.length_m + HANDOVER_M:
            gaps_m.append(gaps_m[-1] + min(next(cells_m, longest_m), longest_m))
        for sign_m, _, _ in road.stretches[1:]:
            gap_m = round(self.end_m - sign_m)
            if 0 < gap_m < gaps_m[-1] and gap_m not in gaps_m:
                bisect.insort(gaps_m, gap_m)
        cells = []
        for near_m, far_m in itertools.pairwise(gaps_m):
            rise_m = road.height_m(self.end_m - near_m) - road.height_m(self.end_m - far_m)
            slope = round(rise_m / (far_m - near_m) / _SLOPE_STEP) * _SLOPE_STEP
            cells.append(Cell(far_m - near_m, slope, road.limit_mps(self.end_m - (near_m + far_m) / 2)))
        return gaps_m, cells


class Approach(NamedTuple):
    """What matters of the way to one light, besides its chain."""

    stretch: Stretch
    heard_m: float
    """How far off the car starts to hear or see it."""
    yellow_s: float
    late_s: float
    """From a change of colour until the car responds."""


@dataclass(frozen=True, eq=False)
class Table:
    gaps_m: list[float]
    values: Array
    """By gap, then cost in kJ or time in s, then speed, then state."""
    entry: Array
    """The same at the line before, without the first axis."""
    long_run: Array
    """The mean of `entry` over the light's long run."""

    def row(self, gap_m: float) -> int:
        """The last row at or within a gap, short of the very last."""
        return bisect.bisect(self.gaps_m, gap_m, 1, len(self.gaps_m) - 1) - 1


def finish_table(driving: Driving, stretch: Stretch) -> Table:
    """For the last stretch, which ends at no light."""
    speeds = driving.speeds_mps
    values = np.stack((driving.cost.speed_kj(speeds), 0 * speeds))[:, :, None]
    (gaps_m, cells), rows, powers = stretch.cells(), [values], np.ones((len(_LAGS), 1, 1))
    for cell in cells:
        values = _best(*_outcomes(driving, cell, 1.0, powers, rows[-1]))
        rows.append(slowed_to(driving, cell.limit_mps, True, values))
    return _table(gaps_m, rows, stretch.length_m, np.ones(1))


def light_table(driving: Driving, chain: Chain, approach: Approach, beyond: Table) -> Iterator[Table | None]:
    """Ends with the table. Before that comes a `None` for each row, so that the work can be spread out."""
    gaps_m, cells = approach.stretch.cells()
    lags = max(_moves_of(driving, cell, chain.step_s).lags for cell in cells)
    powers = _powers(chain, max(lags, _LAGS_AT_THE_LINE))
    rows = [_at_the_line(driving, chain, approach, beyond, powers)]
    for gap_m, cell in zip(gaps_m[1:], cells, strict=True):
        yield None
        cost_kj, time_s = _outcomes(driving, cell, chain.step_s, powers, rows[-1])
        if gap_m > approach.heard_m:  # One move must serve for every state.
            moves = (cost_kj @ chain.long_run).argmin(axis=0), np.arange(cost_kj.shape[1])
            values = np.array([cost_kj[moves], time_s[moves]])
        else:
            values = _best(cost_kj, time_s)
        values = slowed_to(driving, cell.limit_mps, True, values)
        rows.append(_slowed_to_stop(driving, chain, approach, gap_m, values))
    yield _table(gaps_m, rows, approach.stretch.length_m, chain.long_run)


def _table(gaps_m: list[float], rows: list[Array], length_m: float, long_run: Array) -> Table:
    entry = row_at(gaps_m, rows, length_m)
    return Table(gaps_m, np.array(rows, dtype=np.float32), entry, entry @ long_run)


def row_at(gaps_m: list[float], rows: list[Array], gap_m: float) -> Array:
    """Between the two rows round a gap."""
    j = bisect.bisect(gaps_m, max(gap_m, 0.0)) - 1
    return rows[j] + (rows[j + 1] - rows[j]) * (gap_m - gaps_m[j]) / (gaps_m[j + 1] - gaps_m[j])


def _powers(chain: Chain, count: int) -> Array:
    """The transitions over each of the first lags, transposed."""
    found = {0: np.eye(len(chain.colours), dtype=np.float32), 1: chain.transitions.T.astype(np.float32)}
    for lag in _LAGS[2:count].tolist():
        half = 1 << (lag - 1).bit_length() - 1
        power = found[half] @ found[lag - half]
        found[lag] = power * (power > 1e-7)  # Products of tiny numbers are slow.
    return np.array(list(found.values()))


def _at_the_line(driving: Driving, chain: Chain, approach: Approach, beyond: Table, powers: Array) -> Array:
    """Go on if the green lasts until the car is past. If not, pay for a stop, so a yellow is never a gain."""
    speeds, shut = driving.speeds_mps, chain.colours != GREEN
    onward = beyond.long_run - beyond.long_run[:, -1:]  # Beyond what it is for a car that crosses at the limit.
    waiting = onward[:, :1] + np.outer([driving.rate_kw(0.0, 0.0), 1.0], chain.wait_s)
    stopping = np.array([stopping_kj(driving), 0 * speeds])

    # By speed and state: the wait to expect once the car would be past, and the chance that there is one.
    passing_s = approach.late_s + _UNSURE_M / np.maximum(speeds, driving.rolling_mps)
    later = (np.vstack((waiting, shut)) * shut) @ powers[:_LAGS_AT_THE_LINE]
    later = shares(passing_s / chain.step_s, _LAGS[:_LAGS_AT_THE_LINE]) @ later.transpose(1, 0, 2)
    waited, caught = np.where(shut, waiting[:, None], later[:2]), np.where(shut, 1.0, later[2])
    values = (1 - caught) * onward[..., None] + caught * stopping[..., None] + waited
    return _slowed_to_stop(driving, chain, approach, 0.0, values.astype(np.float32))


def stopping_kj(driving: Driving) -> Array:
    """The cost of a comfortable stop from each speed."""
    speeds = driving.speeds_mps
    braking_kj = driving.rate_kw(speeds / 2, -driving.comfort_mps2) * speeds / driving.comfort_mps2
    return np.asarray(braking_kj + _STOP_KJ * (speeds > 0))


def _slowed_to_stop(driving: Driving, chain: Chain, approach: Approach, gap_m: float, values: Array) -> Array:
    """Charge for any speed that the safety rule forbids."""
    speeds = driving.speeds_mps
    gentle_mps = max(driving.stoppable_mps(gap_m), driving.rolling_mps)
    if gentle_mps >= speeds[-1]:
        return values
    # On green it must keep out of the dilemma zone, unless it has been promised the time to get across.
    yellow_s, green = approach.yellow_s - approach.late_s - SPARE_S, chain.colours == GREEN
    trapped = green & (
        driving.clearing_m(speeds[:, None], chain.promised_s + yellow_s, yellow_s) < gap_m + _UNSURE_M
    )
    undecided_mps = driving.undecided_mps(gap_m, yellow_s, _UNSURE_M)
    return slowed_to(driving, undecided_mps, trapped, slowed_to(driving, gentle_mps, ~green, values))


def slowed_to(driving: Driving, allowed_mps: float, where: Any, values: Array) -> Array:
    """Charge for a higher speed in the states `where`, as if the car braked it away at once, and more."""
    speeds = driving.speeds_mps
    if allowed_mps >= speeds[-1]:
        return values
    excess_mps, j = (speeds - allowed_mps)[:, None], int(speeds.searchsorted(allowed_mps))
    share = (speeds[j] - allowed_mps) / (speeds[j] - speeds[j - 1])
    slowed = values[:, j] + share * (values[:, j - 1] - values[:, j])
    charge_kj = excess_mps * (driving.cost.braking_kj_per_mps(allowed_mps) + _TOO_FAST_KJ_PER_MPS)
    charged = where & (excess_mps > 0)
    np.copyto(values, slowed[:, None], where=charged)
    np.add(values[0], charge_kj, out=values[0], where=charged)
    return values


def shares(points: Array, grid: Array) -> Array:
    """For each point, the weights on a grid that interpolate it."""
    place = np.interp(points, grid, np.arange(len(grid)))
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(len(grid))), 0.0))


def bilinear(grids: Array, grid: Any, across: Array, up: Array) -> Array:
    """The values of some of a row of grids, at places between their cells."""
    _, rows, columns = grids.shape
    i, j = np.minimum(across.astype(int), rows - 2), np.minimum(up.astype(int), columns - 2)
    corner = (grid * rows + i) * columns + j
    near, far = (
        grids.take(k) + (up - j) * (grids.take(k + 1) - grids.take(k)) for k in (corner, corner + columns)
    )
    return np.asarray(near + (across - i) * (far - near))


def crossings_of(driving: Driving, cell: Cell) -> tuple[Array, Array, Array]:
    """The speed at a cell's end, and the time and the cost of getting there: by move, and then speed."""
    (cell_m, slope, top), speeds, accel = cell, driving.speeds_mps, driving.limits.accel_mps2
    accel = max(accel - GRAVITY_MPS2 * max(slope, 0.0), accel / 10)
    accels = np.clip(_ACCELS_MPS2, -driving.comfort_mps2, accel)[:, None] + 0 * speeds
    accels = np.vstack((accels, -driving.cost.coast_mps2(speeds, slope)))
    then = np.sqrt(np.clip(speeds**2 + 2 * accels * cell_m, driving.rolling_mps**2, top**2))
    mean = (speeds + then) / 2
    time_s = cell_m / mean
    return then, time_s, driving.rate_kw(mean, (then - speeds) / time_s, slope) * time_s


class _Moves(NamedTuple):
    """Each acceleration from each speed, across one cell."""

    energy_kj: Array
    time_s: Array
    """Both by move, and then speed."""
    lands: Any
    """A sparse matrix: the weights of the lags and the speeds at which each ends."""
    lags: int


def _moves_of(driving: Driving, cell: Cell, step_s: float) -> _Moves:
    """They do not depend on the price of time."""
    return _moves(driving.cost, driving.limits, driving.signed_mps, cell, step_s)


@functools.lru_cache(maxsize=512)
def _moves(cost: RouteCost, limits: Limits, signed_mps: tuple[float, ...], cell: Cell, step_s: float) -> _Moves:
    from scipy.sparse import csr_array

    driving = Driving(cost, limits, 0.0, signed_mps)
    speeds, (then, time_s, energy_kj) = driving.speeds_mps, crossings_of(driving, cell)
    lags = min(int(np.searchsorted(_LAGS, time_s.max() / step_s)) + 1, len(_LAGS))
    weights = shares(time_s.ravel() / step_s, _LAGS[:lags])[:, :, None] * shares(then.ravel(), speeds)[:, None]
    lands = csr_array(weights.reshape(len(weights), -1).astype(np.float32))
    return _Moves(energy_kj[..., None].astype(np.float32), time_s[..., None].astype(np.float32), lands, lags)


def _outcomes(driving: Driving, cell: Cell, step_s: float, powers: Array, values: Array) -> tuple[Array, Array]:
    """Cost and time by move across a cell, then speed, then state, given the `values` at the cell's end."""
    energy_kj, time_s, lands, lags = _moves_of(driving, cell, step_s)
    _, speeds, states = values.shape
    after_kj, after_s = (
        (lands @ (part @ powers[:lags]).reshape(lags * speeds, states)).reshape(-1, speeds, states)
        for part in values
    )
    after_kj += energy_kj + driving.price_kw * time_s
    after_s += time_s
    return after_kj, after_s


def _best(cost_kj: Array, time_s: Array) -> Array:
    """The cost and the time of the cheapest move. `argmin` along the first axis would be slower."""
    least_kj = cost_kj.min(axis=0)
    return np.array([least_kj, (time_s - _NEVER_S * (cost_kj > least_kj)).max(axis=0)])
