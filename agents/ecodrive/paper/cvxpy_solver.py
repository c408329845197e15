"""The MPC in CVXPY, written as the paper writes it. It is compiled once for each size and then re-solved."""

import math

import cvxpy as cp
import numpy as np

from ecodrive.dynamics import N
from ecodrive.paper.problem import LATE_KJ_PER_M, PAST, SAMPLES, Problem, Solution
from ecodrive.qp import Solver, solve_cvxpy
from vil.kinematics import Array

A = np.array([[1.0, 1.0], [0.0, 1.0]])
B = np.array([0.5, 1.0])


class Formulation:
    def __init__(self, P: Array, noise_m: Array, planes: int, lines: int, facets: int) -> None:
        x, u = cp.Variable((N + 1, 2)), cp.Variable(N)  # x_i = (s_i, v_i), the nominal state.
        s, v = x[:, 0], x[:, 1]
        V, short = cp.Variable(SAMPLES), cp.Variable(nonneg=True)
        self.u, self.short = u, short

        self.v_0, self.u_min, self.u_max = cp.Parameter(), cp.Parameter(), cp.Parameter()
        self.v_min, self.v_max = cp.Parameter(N), cp.Parameter(N)
        self.hull = cp.Parameter((planes, 3))  # V(s, v) = max(hull @ (s, v, 1))
        self.lines = cp.Parameter((lines, 3 * N + 2))  # lines @ (s_i, v_i, u_i, short, 1) <= 0
        self.sets = cp.Parameter((facets, 4))  # sets @ (s_N, v_N, short, 1) <= 0

        values, vectors = np.linalg.eigh(P)  # P is usually singular, so Cholesky would fail.
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        stage_costs = cp.sum_squares(cp.vstack([v[:N], u, np.ones(N)]).T @ root)
        self.problem = cp.Problem(
            cp.Minimize(stage_costs + cp.sum(V) / SAMPLES + LATE_KJ_PER_M * short),
            [
                s[0] == 0,
                v[0] == self.v_0,
                *(x[i + 1] == A @ x[i] + B * u[i] for i in range(N)),
                self.v_min <= v[1:],
                v[1:] <= self.v_max,
                self.u_min <= u,
                u <= self.u_max,
                self.lines @ cp.hstack([s[:N], v[:N], u, short, 1.0]) <= 0,
                self.sets @ cp.hstack([s[N], v[N], short, 1.0]) <= 0,
                *(self.hull @ cp.hstack([s[N] + n, v[N], 1.0]) <= V[m] for m, n in enumerate(noise_m)),
            ],
        )


class CvxpySolver:
    def __init__(self, P: Array, noise_m: Array, solver: Solver) -> None:
        self._P, self._noise_m, self._solver = P, noise_m, solver
        self._formulations: dict[tuple[int, int, int], Formulation] = {}

    def solve(self, problem: Problem) -> Solution | None:
        lines: Array = np.zeros((len(problem.lines), 3 * N + 2))
        for row, (side, in_s, line_m) in zip(lines, problem.lines, strict=True):
            i = min(int(in_s), N - 1)
            row[[i, N + i, 2 * N + i]] = side * np.array([1.0, in_s - i, (in_s - i) ** 2 / 2])
            row[-2:] = -(side == PAST), -side * line_m
        facets = [
            (side, side * (hold_s + slope), -(side == PAST), side * (intercept - line_m))
            for side, hold_s, line_m, edge in problem.terminals
            for slope, intercept in zip(edge.slopes_s, edge.intercepts_m, strict=True)
        ]
        lines, sets = _padded(lines, 4), _padded(np.array(facets).reshape(-1, 4), 64)
        alpha, beta, gamma = problem.planes.T

        size = len(alpha), len(lines), len(sets)
        if size not in self._formulations:
            self._formulations[size] = Formulation(self._P, self._noise_m, *size)
        mpc = self._formulations[size]
        mpc.v_0.value = problem.speed_mps
        mpc.u_min.value, mpc.u_max.value = -problem.limits.brake_mps2, problem.limits.accel_mps2
        mpc.v_min.value, mpc.v_max.value = map(np.array, problem.speed_bounds())
        mpc.hull.value = np.column_stack((-alpha, beta, gamma + alpha * problem.waypoint_m))
        mpc.lines.value, mpc.sets.value = lines, sets
        if not solve_cvxpy(mpc.problem, self._solver):
            return None
        return Solution(mpc.u.value.tolist(), float(mpc.short.value))


def _padded(rows: Array, multiple: int) -> Array:
    """Filled up with rows that say -1 <= 0, so that few sizes need compiling."""
    padded = np.zeros((multiple * max(math.ceil(len(rows) / multiple), 1), rows.shape[1]))
    padded[:, -1] = -1.0
    padded[: len(rows)] = rows
    return padded
