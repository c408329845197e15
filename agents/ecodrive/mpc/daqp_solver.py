"""The MPC through DAQP, called directly: the default.

Of V's hundreds of planes and the sets' facets only a few bind. The QP starts with those that were near the
last answer and adds any that the new one breaks, so it ends at the whole problem's optimum.
"""

import daqp
import numpy as np

from ecodrive.mpc.problem import LATE_KJ_PER_M, PAST, SAMPLES, Answer, N, Problem
from ecodrive.qp import FAR
from vil.energy.integrate import Array

# The unknowns: N inputs, the shortfall, and V at each sample less its value at the guess.
_SIZE = N + 1 + SAMPLES
_SEEDS = 6
_ROUNDS = 25
_ROOM = 400
_SLACK_KJ = 1e-5
_CURVATURE = 1e-5
_CENTRED_KJ = 20.0
_LEVERS = [N - i - 0.5 for i in range(N)]  # What each input adds to s_N.
_NO_VALUES = [0.0] * SAMPLES


class DaqpSolver:
    def __init__(self, P: Array, noise_m: Array) -> None:
        speeds = np.tri(N, k=-1)  # What the inputs add to v_0 ... v_(N-1).
        inputs, ones = np.eye(N), np.ones(N)
        self._H = np.diag([1e-6] * N + [1e-4] + [_CURVATURE] * SAMPLES)  # DAQP needs some curvature everywhere.
        self._H[:N, :N] += 2 * (P[0, 0] * speeds.T @ speeds + P[0, 1] * (speeds + speeds.T) + P[1, 1] * inputs)
        self._f_speed = np.zeros(_SIZE)
        self._f_speed[:N] = 2 * (P[0, 0] * speeds + P[0, 1] * inputs).T @ ones
        self._f_fixed = np.array([0.0] * N + [LATE_KJ_PER_M] + [1 / SAMPLES] * SAMPLES)
        self._f_fixed[:N] = 2 * (P[0, 2] * speeds + P[1, 2] * inputs).T @ ones
        self._noise_m = noise_m
        self._A = np.zeros((_ROOM, _SIZE))
        self._A[:N, :N] = np.tri(N)
        self._lower, self._upper = np.full(_SIZE + _ROOM, -FAR), np.full(_SIZE + _ROOM, FAR)
        self._state = np.ones(3)
        self._tables: dict[int, tuple[Array, Array, Array]] = {}
        self._guess = [0.0] * N

    def solve(self, problem: Problem) -> Answer | None:
        speed, planes, A, upper, state = problem.speed_mps, problem.planes, self._A, self._upper, self._state
        _, accel, brake = problem.limits
        least, most = problem.speed_bounds()
        self._lower[: _SIZE + N] = [-brake] * N + [0.0] + [-FAR] * SAMPLES + [v - speed for v in least]
        upper[: _SIZE + N] = [accel] * N + [FAR] * (1 + SAMPLES) + [v - speed for v in most]
        rows = N
        for side, in_s, line_m in problem.lines[: _ROOM // 2]:
            spans = [min(max(in_s - i, 0.0), 1.0) for i in range(N)]
            weights = [side * span * (in_s - i - span / 2) for i, span in enumerate(spans)]
            A[rows], upper[_SIZE + rows] = (
                [*weights, -(side == PAST), *_NO_VALUES],
                side * (line_m - speed * in_s),
            )
            rows += 1

        _, cuts, shifts = self._table(planes)
        state[0], state[1] = problem.gate_m - N * speed, speed
        coasting = planes @ state
        moved_m, gained = _ends(self._guess)
        state[0], state[1] = problem.gate_m - N * speed - moved_m, speed + gained
        guessed = planes @ state
        wanted = guessed.argpartition(-_SEEDS)[-_SEEDS:] if len(planes) > _SEEDS else np.arange(len(planes))
        base_kj = guessed[wanted[0]]
        f, centre_kj = self._f_speed * speed + self._f_fixed, 0.0
        for _ in range(_ROUNDS):
            end = rows + len(wanted) * SAMPLES
            if end + len(problem.terminals) > _ROOM:
                return None
            A[rows:end] = cuts[wanted].reshape(-1, _SIZE)
            upper[_SIZE + rows : _SIZE + end] = ((base_kj - coasting[wanted]) - shifts[:, wanted]).T.ravel()
            rows = end
            x, _, flag, _ = daqp.solve(self._H, f, A[:rows], upper[: _SIZE + rows], self._lower[: _SIZE + rows])
            if flag < 0:
                return None
            values = x.tolist()
            accels, short_m = values[:N], values[N]
            moved_m, gained = _ends(accels)
            for side, hold_s, line_m, edge in problem.terminals:
                j = edge.facet(speed + gained)
                slope = hold_s + edge.slopes_s[j]
                bound = side * (line_m - edge.intercepts_m[j] - (N + slope) * speed)
                if side * (moved_m + slope * gained) - (side == PAST) * short_m > bound + 1e-5:
                    A[rows] = [*(side * (lever + slope) for lever in _LEVERS), -(side == PAST), *_NO_VALUES]
                    upper[_SIZE + rows] = bound
                    rows += 1
            state[0], state[1] = problem.gate_m - N * speed - moved_m, speed + gained
            heights = planes @ state + shifts
            tallest = heights.argmax(axis=1).tolist()
            broken = {
                plane
                for sample, plane in enumerate(tallest)
                if heights.item(sample, plane) > base_kj + values[N + 1 + sample] + _SLACK_KJ
            }
            if abs(values[-1] - centre_kj) > _CENTRED_KJ:  # So far from the guess, the curvature would tell.
                centre_kj = values[-1]
                f[N + 1 :] = 1 / SAMPLES - _CURVATURE * centre_kj
            elif rows == end and not broken:
                self._guess = [*accels[1:], accels[-1]]
                return Answer(accels, short_m)
            wanted = np.array(sorted(broken), dtype=int)
        return None

    def _table(self, planes: Array) -> tuple[Array, Array, Array]:
        """Each plane's rows of the QP, and what each noise sample adds to it."""
        if id(planes) not in self._tables:
            cuts = np.zeros((len(planes), SAMPLES, _SIZE))
            cuts[:, :, :N] = (planes[:, 1:2] - planes[:, 0:1] * _LEVERS)[:, None]
            cuts[:, :, N + 1 :] = -np.eye(SAMPLES)
            self._tables[id(planes)] = planes, cuts, -np.outer(self._noise_m, planes[:, 0])
        return self._tables[id(planes)]


def _ends(accels: list[float]) -> tuple[float, float]:
    """What the inputs add to the last distance and speed."""
    moved_m = gained = 0.0
    for u in accels:
        moved_m, gained = moved_m + gained + u / 2, gained + u
    return moved_m, gained
