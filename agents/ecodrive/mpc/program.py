"""The MPC's quadratic program. docs/method.md gives its equations.

The unknowns are the speed at each knot, the braking beyond coasting on the way to it, and the slacks. Distances
count from the car, and times from now.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecodrive.belief.lead import ROOM, TIME
from ecodrive.compiled import inner, kernel
from ecodrive.dynamics import STANDING_MPS
from ecodrive.mpc.moves import Car, coast_mps2, holding_kw, limits_mps2, regen_mps2
from ecodrive.mpc.rollout import convex_likeness, state_at
from ecodrive.mpc.sweep import AT, LIMIT, SLOPE, Table, between, reach_m
from ecodrive.qp import FAR
from ecodrive.tuning import Tuning
from vil.kinematics import GRAVITY_MPS2, Array

_GROWTH = 1.5  # Of each span over the one before, from the third on.
_FRICTION_S = 3.0  # About how long the hardest braking lasts.
_LEAD_KJ_PER_M = 2.0
_CURVATURE = 1e-2  # DAQP needs some everywhere.
_SECONDS_PER_TRUST = 4.0  # To end this many metres off counts as 1 m/s off.


class Bound(NamedTuple):
    """At a time, `per_m` · distance + `per_mps` · speed is at most `most`, or each unit more has a price."""

    in_s: float
    per_m: float
    per_mps: float
    most: float
    price_kj: float


@functools.lru_cache(maxsize=256)
def _knots_s(horizon_s: float) -> Array:
    """From 0 to the horizon: a second apart at first, and then ever further."""
    knots, span_s = [0.0, 1.0], 1.0
    while knots[-1] + 1.4 * span_s < horizon_s:
        knots.append(knots[-1] + span_s)
        span_s *= _GROWTH
    return np.array([*knots, horizon_s])


def program(
    table: Table,
    car: Car,
    tuning: Tuning,
    lead: Array,
    drive: Array,
    horizon_s: float,
    bounds: Sequence[Bound],
    start: tuple[float, float, float],
) -> tuple[Array, Array, Array, Array, Array]:
    """The arguments of `solve_qp`, made convex round `drive`.

    `start` is the last acceleration, and the least and the most speed at the first knot.
    """
    knots = _knots_s(horizon_s)
    n = len(knots) - 1
    size, rows = 2 * n + 2 + len(bounds), (4 if lead.size else 3) * n + len(bounds)
    H, A = np.zeros((size, size)), np.zeros((rows, size))
    qp = H, np.zeros(size), A, np.empty(size + rows), np.empty(size + rows)
    _fill(table, car, tuning, lead, drive, knots, np.array(bounds), start, qp, np.zeros((7, n + 1)))
    return qp


@inner
def _weights(knots: Array, in_s: float, per_m: float, per_mps: float, row: Array) -> float:
    """Write `per_m` · distance + `per_mps` · speed at a time into a row. Returns the present speed's weight."""
    first = 0.0
    for i in range(len(knots) - 1):
        span_s = knots[i + 1] - knots[i]
        inside_s = min(in_s - knots[i], span_s)
        if inside_s <= 0:
            break
        ends_here, part = in_s <= knots[i + 1], inside_s / span_s
        before = per_m * inside_s * (1 - part / 2) + per_mps * (1 - part) * ends_here
        row[i] += (per_m * inside_s / 2 + per_mps * ends_here) * part
        if i:
            row[i - 1] += before
        else:
            first = before
    return first


@inner
def _add_square(H: Array, f: Array, terms: Array, offset: float, slope: float, curvature: float) -> None:
    """Add slope · y + curvature · y² / 2 to the cost, for y = terms · speeds + offset."""
    for i in range(len(terms)):
        if terms[i]:
            f[i] += terms[i] * (slope + curvature * offset)
            for j in range(len(terms)):
                H[i, j] += curvature * terms[i] * terms[j]


@kernel
def _fill(
    table: Table,
    car: Car,
    tuning: Tuning,
    lead: Array,
    drive: Array,
    knots: Array,
    bounds: Array,
    start: tuple[float, float, float],
    qp: tuple[Array, Array, Array, Array, Array],
    terms: Array,
) -> None:
    H, f, A, lower, upper = qp
    n, now_s, front_m, speed = len(knots) - 1, drive[0, 0], drive[0, 1], drive[0, 2]
    harsh, too_near, size, rows = 2 * n, 2 * n + 1, len(f), len(A)
    for i in range(size + rows):
        lower[i], upper[i] = 0.0 if i < size else -FAR, FAR
    for i in range(n, size):
        H[i, i] = _CURVATURE if i < harsh else 1.0

    # Each of these is a linear function of the speeds, with its constant last.
    accel, last_accel, mean, change = terms[0], terms[1], terms[2], terms[3]
    last_accel[n], from_m, from_mps, slowest_mps = start[0], front_m, speed, speed
    for i in range(n):
        span_s = knots[i + 1] - knots[i]
        to_m, to_mps, row = state_at(drive, now_s + knots[i + 1])
        near_mps, slope = (from_mps + to_mps) / 2, _mean_slope(table, row, from_m, to_m)
        most, brake = limits_mps2(car, near_mps, slope)
        for j in range(n + 1):
            accel[j] = mean[j] = 0.0
        accel[i], mean[i] = 1 / span_s, 0.5
        if i:
            accel[i - 1], mean[i - 1] = -1 / span_s, 0.5
        else:
            accel[n], mean[n] = -speed / span_s, speed / 2

        own_kw = holding_kw(car, tuning, near_mps)
        slower_kw, faster_kw = holding_kw(car, tuning, near_mps - 0.1), holding_kw(car, tuning, near_mps + 0.1)
        by_v, by_vv = (faster_kw - slower_kw) / 0.2, max((faster_kw + slower_kw - 2 * own_kw) / 0.01, 1e-4)
        pull, coasting = GRAVITY_MPS2 * slope, -coast_mps2(car, near_mps, slope)
        if near_mps < 0.1:  # To stand is no crawl, and on a climb it rests the motor.
            by_v = car.steady[1] + max(pull, 0.0) * (car.speed_up[0] + car.effort * pull) / STANDING_MPS
        _add_square(H, f, mean[:n], mean[n] - near_mps, span_s * by_v, span_s * by_vv)
        _add_square(H, f, accel[:n], accel[n] + pull, 0.0, span_s * (2 * car.effort + by_vv * span_s**2 / 12))
        for j in range(n + 1):
            change[j], last_accel[j] = accel[j] - last_accel[j], accel[j]
        _add_square(H, f, change[:n], change[n], 0.0, 2 * tuning.jerk_kj / span_s)
        friction = max(1 - regen_mps2(car, near_mps) / tuning.gentle_mps2, 0.0)
        f[n + i] = span_s * (car.braking[0] + (car.braking[1] + friction) * near_mps)

        for j in range(n):
            A[i, j] = A[n + i, j] = A[2 * n + i, j] = accel[j]
        lower[size + i], upper[size + i] = -brake - accel[n], most - accel[n]
        A[n + i, n + i], lower[size + n + i] = 1.0, coasting - accel[n]
        easy_mps2 = min(tuning.gentle_mps2, regen_mps2(car, near_mps) - coasting)
        A[2 * n + i, harsh], lower[size + 2 * n + i] = 1.0, -easy_mps2 - accel[n]
        rubbed = easy_mps2 < tuning.gentle_mps2  # The friction brakes take over sooner than comfort ends.
        f[harsh] = max(f[harsh], tuning.harsh_kw + rubbed * (1 - friction) * near_mps * _FRICTION_S)
        slowest_mps = max(slowest_mps - brake * span_s, 0.0)  # A car over the limit need only brake hard.
        upper[i] = max(_limit_mps(table, row, to_m), slowest_mps + 1e-4)
        if i == 0:
            upper[0] = max(min(start[2], table.speeds_mps[-1]), slowest_mps + 1e-6)
            lower[0] = max(min(start[1], upper[0] - 1e-6, speed + most - 1e-6), 0.0)
            slowest_mps = max(slowest_mps, lower[0])

        if lead.shape[1]:  # The room that a speed needs, by its tangent.
            k, part = between(lead[TIME], now_s + knots[i + 1])
            room_m = lead[ROOM, k] + part * (lead[ROOM, k + 1] - lead[ROOM, k]) - front_m
            per_mps = car.late_s + to_mps / car.firm_mps2
            first = _weights(knots, knots[i + 1], 1.0, per_mps, A[3 * n + i])
            A[3 * n + i, too_near] = -1.0
            upper[size + 3 * n + i] = room_m - reach_m(car, to_mps) + per_mps * to_mps - first * speed
        from_m, from_mps = to_m, to_mps
    f[too_near], H[harsh, harsh] = _LEAD_KJ_PER_M, 4 * tuning.harsh_kw + _CURVATURE

    for b in range(len(bounds)):
        row, slack = rows - len(bounds) + b, size - len(bounds) + b
        first = _weights(knots, bounds[b, 0], bounds[b, 1], bounds[b, 2], A[row])
        A[row, slack], upper[size + row], f[slack] = -1.0, bounds[b, 3] - first * speed, bounds[b, 4]

    _add_cost_to_go(table, car, tuning, drive, knots, H, f, terms)


@inner
def _add_cost_to_go(
    table: Table, car: Car, tuning: Tuning, drive: Array, knots: Array, H: Array, f: Array, terms: Array
) -> None:
    n, end_s = len(knots) - 1, drive[0, 0] + knots[-1]
    centre_m, centre_mps, by_s, by_v, by_ss, by_sv, by_vv = convex_likeness(table, car, tuning, drive, end_s)
    distance, speed, both = terms[4, :n], terms[5, :n], terms[6, :n]
    off_m = drive[0, 1] + _weights(knots, knots[n], 1.0, 0.0, distance) * drive[0, 2] - centre_m
    speed[n - 1], trust_kj = 1.0, tuning.trust_kj / knots[n]
    lean = by_sv / by_ss if by_ss > 1e-9 else 0.0  # Completing the square.
    for i in range(n):
        both[i] = distance[i] + lean * speed[i]
    _add_square(H, f, both, off_m - lean * centre_mps, 0.0, by_ss)
    _add_square(H, f, speed, -centre_mps, by_v, max(by_vv - lean * by_sv, 0.0))
    _add_square(H, f, distance, off_m, by_s, 2 * trust_kj / _SECONDS_PER_TRUST**2)
    _add_square(H, f, speed, -state_at(drive, end_s)[1], 0.0, 2 * trust_kj)


@inner
def _limit_mps(table: Table, row: int, at_m: float) -> float:
    """At a place before a row."""
    while row > 0 and table.rows[row - 1, AT] > at_m:
        row -= 1
    return float(table.rows[max(row - 1, 0), LIMIT])


@inner
def _mean_slope(table: Table, row: int, from_m: float, to_m: float) -> float:
    """Between two places before a row."""
    rise_m, to_m = 0.0, min(to_m, table.rows[row, AT])
    from_m = min(from_m, to_m - 0.1)
    while row > 0 and table.rows[row, AT] > from_m:
        inside_m = min(table.rows[row, AT], to_m) - max(table.rows[row - 1, AT], from_m)
        rise_m += table.rows[row - 1, SLOPE] * max(inside_m, 0.0)
        row -= 1
    return rise_m / (to_m - from_m)
