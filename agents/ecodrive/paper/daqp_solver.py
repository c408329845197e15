"""The MPC through DAQP, called directly: the default.

Of V's hundreds of planes and the sets' facets only a few bind. The QP starts with those that were near the
last answer and adds any that the new one breaks, so it ends at the whole problem's optimum.
"""

import daqp
import numpy as np

from ecodrive.dynamics import N
from ecodrive.paper.problem import LATE_KJ_PER_M, PAST, SAMPLES, Problem, Solution
from ecodrive.qp import FAR
from vil.kinematics import Array

# The unknowns: N inputs, the shortfall, and V at each sample less its value at the guess.
_SIZE = N + 1 + SAMPLES
_SEEDS = 6  # Planes to start with.
_ROUNDS = 25
_ROOM = 400  # Rows of constraints.
_SLACK_KJ = 1e-5
_CURVATURE = 1e-5
_CENTRED_KJ = 20.0
_DISTANCE_GAINS = [N - i - 0.5 for i in range(N)]  # What each input adds to s_N.
_NO_VALUES = [0.0] * SAMPLES
_MOST_TABLES = 40
_tables: dict[tuple[int, tuple[float, ...]], "_PlaneTable"] = {}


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
        self._noise_m = tuple(noise_m.tolist())
        self._A = np.zeros((_ROOM, _SIZE))
        self._A[:N, :N] = np.tri(N)
        self._lower, self._upper = np.full(_SIZE + _ROOM, -FAR), np.full(_SIZE + _ROOM, FAR)
        self._lower[N] = 0.0
        self._state = np.ones(4)  # The gap to the waypoint, the speed, 1, and V at the guess.
        self._guess = [0.0] * N

    def solve(self, problem: Problem) -> Solution | None:
        speed, A, lower, upper, state = problem.speed_mps, self._A, self._lower, self._upper, self._state
        _, accel, brake = problem.limits
        least, most = problem.speed_bounds()
        if lower.item(0) != -brake or upper.item(0) != accel:
            lower[:N], upper[:N] = -brake, accel
        for i in range(N):
            lower[_SIZE + i], upper[_SIZE + i] = least[i] - speed, most[i] - speed
        rows = N
        for side, in_s, line_m in problem.lines[: _ROOM // 2]:
            spans = [min(max(in_s - i, 0.0), 1.0) for i in range(N)]
            weights = [side * span * (in_s - i - span / 2) for i, span in enumerate(spans)]
            A[rows] = [*weights, -(side == PAST), *_NO_VALUES]
            upper[_SIZE + rows] = side * (line_m - speed * in_s)
            rows += 1

        table, coasting_m = _table(problem.planes, self._noise_m), problem.waypoint_m - N * speed
        moved_m, gained = _ends(self._guess)
        state[0], state[1] = coasting_m - moved_m, speed + gained
        guessed = state.dot(table.unshifted)
        wanted = guessed.argpartition(-_SEEDS)[-_SEEDS:] if len(guessed) > _SEEDS else np.arange(len(guessed))
        state[3] = base_kj = guessed.item(wanted[0])
        f, centre_kj = self._f_speed * speed + self._f_fixed, 0.0
        for _ in range(_ROUNDS):
            end = rows + len(wanted) * SAMPLES
            if end + len(problem.terminals) > _ROOM:
                return None
            state[0], state[1] = coasting_m, speed
            A[rows:end] = table.cuts.take(wanted, 0).reshape(-1, _SIZE)
            upper[_SIZE + rows : _SIZE + end] = table.bounds.take(wanted, 0).reshape(-1, 4).dot(state)
            rows = end
            x, _, flag, _ = daqp.solve(self._H, f, A[:rows], upper[: _SIZE + rows], lower[: _SIZE + rows])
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
                    A[rows] = [
                        *(side * (gain + slope) for gain in _DISTANCE_GAINS),
                        -(side == PAST),
                        *_NO_VALUES,
                    ]
                    upper[_SIZE + rows] = bound
                    rows += 1
            state[0], state[1] = coasting_m - moved_m, speed + gained
            heights = state.dot(table.shifted).reshape(SAMPLES, -1)
            broken = set()
            for sample, plane in enumerate(heights.argmax(1).tolist()):
                if heights.item(sample, plane) > base_kj + values[N + 1 + sample] + _SLACK_KJ:
                    broken.add(plane)
            if abs(values[-1] - centre_kj) > _CENTRED_KJ:  # Else the added curvature would bias V.
                centre_kj = values[-1]
                f[N + 1 :] = 1 / SAMPLES - _CURVATURE * centre_kj
            elif rows == end and not broken:
                self._guess = [*accels[1:], accels[-1]]
                return Solution(accels, short_m)
            wanted = np.array(sorted(broken), dtype=int)
        return None


class _PlaneTable:
    """V's planes in the forms that a step needs. All but `cuts` are to be multiplied by the solver's state."""

    def __init__(self, planes: Array, noise_m: tuple[float, ...]) -> None:
        self.planes = planes  # Held, so that no other array can take its id.
        self.cuts = np.zeros((len(planes), SAMPLES, _SIZE))
        self.cuts[:, :, :N] = (planes[:, 1:2] - planes[:, 0:1] * _DISTANCE_GAINS)[:, None]
        self.cuts[:, :, N + 1 :] = -np.eye(SAMPLES)
        padded = np.column_stack((planes, np.zeros(len(planes))))
        sampled = np.repeat(padded[:, None], SAMPLES, axis=1)
        sampled[:, :, 2] -= np.outer(planes[:, 0], noise_m)
        self.unshifted = np.ascontiguousarray(padded.T)
        self.shifted = np.ascontiguousarray(sampled.T).reshape(4, -1)
        self.bounds = np.array([0.0, 0.0, 0.0, 1.0]) - sampled


def _table(planes: Array, noise_m: tuple[float, ...]) -> _PlaneTable:
    """Kept from run to run."""
    if (table := _tables.get((id(planes), noise_m))) is None:
        if len(_tables) >= _MOST_TABLES:
            _tables.clear()
        table = _tables[id(planes), noise_m] = _PlaneTable(planes, noise_m)
    return table


def _ends(accels: list[float]) -> tuple[float, float]:
    """What the inputs add to the last distance and speed."""
    moved_m = gained = 0.0
    for u in accels:
        moved_m, gained = moved_m + gained + u / 2, gained + u
    return moved_m, gained
