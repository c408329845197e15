"""The quadratic program behind a route plan. The unknowns are the speeds at the knots of a layout."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ecodrive.estimation import Belief
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.knots import Affine, KnotGrid, distance_rows
from ecodrive.planning.search import Passage
from ecodrive.qp import FAR, Solver, solve_qp
from vil.kinematics import GRAVITY_MPS2, Array

_LATE_KJ_PER_M = 50.0
_CLOSED_KJ_PER_M = 500.0
_ACTIVE_M = 3.0
_MISSED_M = 0.3  # A plan that is further short of the line when a green ends has missed it.
_STRETCH_KW = 0.3  # A price on the square of each span's stretch, which keeps that where first order holds.
_CREEPING_MPS = 3.0  # What standing saves is spread over the speeds up to this, or no plan would find it.
_SETTLED_S, _SETTLED_MOVE_S = 0.1, 2.0

Red = tuple[float, float]  # A time from now, and the most distance to cover by then.
Deadline = tuple[float, float, Passage | None]  # The same with the least, and the green that then ends.


@dataclass(frozen=True)
class RoutePlan:
    times_s: list[float]
    positions_m: list[float]
    speeds_mps: list[float]
    cost_kj: float
    """With the penalties for lateness."""
    late_m: float
    """The most by which it falls short of a deadline."""
    missed_m: float
    """The most by which it falls short of a line when the green there ends."""
    missed_green: Passage | None
    """Of the greens that it misses, the one that it misses by most."""
    active_s: list[float]
    """The times of its active constraints: where it comes close to an end of a green, or to a deadline."""
    whole: bool
    """Whether it goes to the finish."""
    brakes_in_time: bool
    """False if even its hardest braking leaves it inside the margin of a red, or over a limit."""
    settled: bool
    """False if its knots moved so far that solving again from it would change it."""

    def at(self, time_s: float) -> tuple[float, float]:
        """Position and speed. After its end the plan holds its last speed."""
        times, speeds = self.times_s, self.speeds_mps
        j = bisect.bisect_right(times, time_s, 1) - 1
        span_s = time_s - times[j]
        accel = (speeds[j + 1] - speeds[j]) / (times[j + 1] - times[j]) if j + 1 < len(times) else 0.0
        return self.positions_m[j] + (speeds[j] + accel * span_s / 2) * span_s, speeds[j] + accel * span_s

    def reaches_s(self, position_m: float) -> float:
        """Roughly when it gets to a position; infinite if that is beyond its end."""
        return float(np.interp(position_m, self.positions_m, self.times_s, right=math.inf))

    @property
    def first_accel_mps2(self) -> float:
        return (self.speeds_mps[1] - self.speeds_mps[0]) / (self.times_s[1] - self.times_s[0])


class RouteProgram:
    """The unknowns: a speed for each knot, the braking in each span, and a shortfall for each of `past`.

    Staying `behind` is a hard constraint. Being `past` is soft. The plan aims to be further still, by
    `reserve_m`, and does not count the use of that as a shortfall.
    """

    def __init__(
        self,
        cost: RouteCost,
        belief: Belief,
        layout: KnotGrid,
        behind: list[Red],
        past: list[Deadline],
        whole: bool,
        reserve_m: Array | float = 0.0,
    ) -> None:
        self._reserve_m = reserve_m
        self._cost, self._belief, self._layout, self._past, self._whole = cost, belief, layout, past, whole
        knots, guess = layout.knots_s, layout.guess_mps
        self._spans = spans = knots[1:] - knots[:-1]
        self._about = (guess[1:] + guess[:-1]) / 2
        self._curvature = 2 * cost.steady[2] + 6 * cost.steady[3] * self._about + 1e-4
        self._prices = np.array([_LATE_KJ_PER_M if green is None else _CLOSED_KJ_PER_M for _, _, green in past])
        self._size = 2 * len(spans) + 1 + len(past)

        self._times_s = times_s = np.array([row[0] for row in (*behind, *past)])
        if layout.warp is None:
            self._distances = Affine(distance_rows(knots, times_s), np.zeros(len(times_s)))
            self._slowest = np.maximum(belief.speed_mps - layout.brake_mps2 * knots, 0.0)
        else:
            self._distances = layout.warp.distances_m(times_s)
            unchecked = belief.speed_mps - np.append(0.0, np.cumsum(layout.brake_mps2 * spans))
            self._slowest = unchecked - np.minimum(np.minimum.accumulate(unchecked), 0.0)
        # A car already inside its margin is asked for no more than its hardest stop.
        rooms, stops = (
            np.array([room_m for _, room_m in behind]),
            self._distances.at(self._slowest)[: len(behind)],
        )
        self._rooms, self._needs = (
            np.maximum(rooms, stops + 1e-3),
            np.array([row[1] for row in past]) + reserve_m,
        )
        self._brakes_in_time = bool((stops <= rooms).all() and (self._slowest <= layout.top_mps)[1:].all())

    def solve(self, solver: Solver) -> RoutePlan | None:
        x = solve_qp(*self._objective(), *self._constraints(), solver)
        return None if x is None else self._plan(x)

    def _objective(self) -> tuple[Array, Array]:
        cost, layout, spans, about, curvature = (
            self._cost,
            self._layout,
            self._spans,
            self._about,
            self._curvature,
        )
        n, guess = len(spans), layout.guess_mps
        span, braking, slack = np.arange(n), slice(n + 1, 2 * n + 1), 2 * n + 1
        _, c1, c2, c3 = cost.steady
        gradient = spans / 2 * (c1 + about * (2 * c2 + 3 * c3 * about - curvature))
        beyond_coasting = guess[:-1] - guess[1:] - cost.coast_mps2(about, layout.slope) * spans
        braked = slowed = np.maximum(beyond_coasting, 0.0)
        if layout.warp is not None:
            slowed = np.maximum(beyond_coasting + GRAVITY_MPS2 * np.minimum(layout.slope, 0.0) * spans, 0.0)
        # Braking is dearer at speed. Without this half of that product the plan would put braking off.
        gradient += braked * cost.braking[1] / 2 + cost.friction * about * slowed * slowed / spans
        bending, effort = spans * curvature / 6, 2 * cost.effort / spans
        same, cross = 2 * bending + effort, bending - effort
        diagonal, f = np.zeros(self._size), np.zeros(self._size)
        diagonal[:n], f[:n] = same, gradient
        diagonal[1 : n + 1] += same
        f[1 : n + 1] += gradient
        diagonal[braking] = (0.1 + 2 * cost.friction * about * about) / spans
        # The braking that only holds the car on a descent is spared the friction brakes' price.
        f[braking] = cost.braking_kj_per_mps(about) - diagonal[braking] * (braked - slowed)
        diagonal[slack:], f[slack:] = 1.0, self._prices
        if self._whole:  # Short of the finish, speed is worth what it cost.
            diagonal[n] += cost.speed_up[1]
            f[n] += cost.speed_up[0]
        H = np.diag(diagonal)
        H[span, span + 1] = H[span + 1, span] = cross
        if layout.warp is not None:
            self._add_landmarks(H[: n + 1, : n + 1], f[: n + 1], layout.warp.stretch_s, slowed)
        return H, f

    def _add_landmarks(self, H: Array, f: Array, stretch_s: Affine, slowed_mps: Array) -> None:
        """Add what slopes cost, and what spans cost as they stretch, to the speeds' part of the objective."""
        cost, layout, spans, about = self._cost, self._layout, self._spans, self._about
        pull_mps2, accel_mps2 = GRAVITY_MPS2 * layout.slope, np.diff(layout.guess_mps) / spans
        f[:-1] -= 2 * cost.effort * pull_mps2
        f[1:] += 2 * cost.effort * pull_mps2
        strain_kw = cost.strain_kw(layout.slope)
        rate_kw = cost.steady_kw(about) + strain_kw - cost.effort * accel_mps2**2
        rate_kw -= cost.friction * (about * slowed_mps / spans) ** 2

        # With time to spend before a red, standing spares the motor the strain of creeping uphill.
        reds = len(self._rooms)
        binding = self._distances.at(layout.guess_mps)[:reds] > self._rooms - 2 * _ACTIVE_M
        waiting = (layout.knots_s[:-1] < self._times_s[:reds][binding].max(initial=0.0)) & (pull_mps2 > 0)
        still = np.maximum(1 - about / _CREEPING_MPS, 0.0) * waiting
        rate_kw -= strain_kw * still**2
        f += np.convolve(spans * strain_kw * still / _CREEPING_MPS, [1, 1])

        (rows, offsets), damping = stretch_s, 2 * _STRETCH_KW / spans
        H += rows.T @ (damping[:, None] * rows)
        f += (rate_kw + damping * offsets) @ rows

    def _constraints(self) -> tuple[Array, Array, Array]:
        """Rows: each span's change of speed; that change, plus braking and coasting; then the positions."""
        cost, layout, spans, about, size = self._cost, self._layout, self._spans, self._about, self._size
        n, hard, soft = len(spans), len(self._rooms), len(self._needs)
        span = np.arange(n)
        A = np.zeros((2 * n + hard + soft, size))
        drag = cost.coast[1] * about * spans
        A[span, span], A[span, span + 1] = -1.0, 1.0
        A[n + span, span], A[n + span, span + 1], A[n + span, n + 1 + span] = drag - 1, drag + 1, 1.0
        A[2 * n :, : n + 1] = self._distances.rows
        A[2 * n + hard :, 2 * n + 1 :] = np.eye(soft)

        lower, upper = np.full(size + len(A), -FAR), np.full(size + len(A), FAR)
        lower[:size], upper[: n + 1] = 0.0, np.maximum(self._slowest, layout.top_mps)
        lower[0] = upper[0] = self._belief.speed_mps
        lower[size : size + n], upper[size : size + n] = -layout.brake_mps2 * spans, layout.accel_mps2 * spans
        lower[size + n : size + 2 * n] = drag * about - cost.coast_mps2(0.0, layout.slope) * spans
        upper[size + 2 * n : size + 2 * n + hard] = self._rooms - self._distances.offsets[:hard]
        lower[size + 2 * n + hard :] = self._needs - self._distances.offsets[hard:]
        if layout.warp is not None:
            (rows, offsets), coast_mps2 = layout.warp.stretch_s, cost.coast_mps2(about, layout.slope)
            A[n : 2 * n, : n + 1] += coast_mps2[:, None] * rows
            lower[size + n : size + 2 * n] -= coast_mps2 * offsets
        return A, lower, upper

    def _plan(self, x: Array) -> RoutePlan:
        belief, layout, past, n = self._belief, self._layout, self._past, len(self._spans)
        speeds, short = np.maximum(x[: n + 1], 0.0), np.maximum(x[2 * n + 1 :] - self._reserve_m, 0.0)
        knots, settled = layout.knots_s, True
        if layout.warp is not None:
            knots = layout.warp.moved_s(speeds)
            moved_s = (knots - layout.knots_s)[1:]
            error_s = np.abs(moved_s - np.cumsum(layout.warp.stretch_s.at(speeds))).max()
            settled = bool(error_s < _SETTLED_S and np.abs(moved_s).max() < _SETTLED_MOVE_S)
        spans, means, changes = knots[1:] - knots[:-1], (speeds[1:] + speeds[:-1]) / 2, speeds[1:] - speeds[:-1]
        rate_kw = self._cost.step_kj(means, changes / spans, layout.slope) + self._curvature * changes**2 / 24
        spare = np.abs(self._distances.at(speeds) - np.concatenate((self._rooms, self._needs)))
        missed = {i: by_m for i, by_m in enumerate(short.tolist()) if past[i][2] is not None}
        missed_m = max(missed.values(), default=0.0)
        return RoutePlan(
            times_s=(belief.time_s + knots).tolist(),
            positions_m=[belief.position_m, *(belief.position_m + (means * spans).cumsum()).tolist()],
            speeds_mps=speeds.tolist(),
            cost_kj=float(spans @ rate_kw + self._prices @ short),
            late_m=max(by_m for row, by_m in zip(past, short.tolist(), strict=True) if row[2] is None),
            missed_m=missed_m,
            missed_green=past[max(missed, key=missed.__getitem__)][2] if missed_m > _MISSED_M else None,
            active_s=sorted((belief.time_s + self._times_s[spare < _ACTIVE_M]).tolist()),
            whole=self._whole,
            brakes_in_time=self._brakes_in_time,
            settled=settled,
        )
