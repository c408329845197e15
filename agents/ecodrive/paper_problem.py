"""One step of the MPC as published. Distances count from the car, and times from now."""

import math
from dataclasses import dataclass, field

import numpy as np

from ecodrive.dynamics import N
from ecodrive.estimation import Belief
from ecodrive.learning.sets import Sets
from ecodrive.qp import FAR, Solver, solve_qp
from vil.kinematics import Array

SAMPLES = 5
"""The paper's M."""
_LATE_KJ_PER_M = 100.0
_TOO_SHORT_M = 0.3  # A shortfall beyond this is more than the margins hold, so the car will not be in time.
_BEHIND, _PAST = 1.0, -1.0
_CURVATURE = 1e-5  # DAQP needs some everywhere.
_SLACK_KJ = 1e-3
_SPEEDS = np.tri(N + 1, N, k=-1)  # What the inputs add to v_0 ... v_N.


def _distance(in_s: float) -> Array:
    """What each input adds to the distance at a time."""
    spans_s = np.clip(in_s - np.arange(N), 0.0, 1.0)
    return np.asarray(spans_s * (in_s - np.arange(N) - spans_s / 2))


@dataclass(slots=True)
class Problem:
    """Minimise the stage costs plus the sample mean of V(gap − s_N, v_N).

    The unknowns are the N inputs, the shortfall, and V at each sample. To stay behind is a hard constraint.
    To be past is soft, at a price for the shortfall that is far above any energy.
    """

    belief: Belief
    _rows: list[Array] = field(default_factory=list)
    """Each says that its product with (inputs, shortfall, V, 1) is at most 0."""
    _last_mps: tuple[float, float] = 0.0, math.inf

    def stay_behind(self, staying: Sets, in_s: float, room_m: float) -> bool:
        """Stay within `room_m` for `in_s`. False if the data shows no way to.

        A car never reverses, so it is behind the line at every step before if it is at the last. One that is
        already inside its margin is asked for no more than its hardest stop.
        """
        belief = self.belief
        if in_s <= N:
            return self._bound(_BEHIND, staying, in_s, max(room_m, belief.braking_m(in_s) + 1e-4))
        if (found := staying.at(min(math.floor(in_s - N), 10_000))) is None:
            return False
        slowest = max(belief.speed_mps - N * belief.limits.brake_mps2, 0.0)
        least_m = belief.braking_m(N) + (in_s - N) % 1 * slowest + found[0].gap_m(slowest) + found[1] + 1e-4
        return self._bound(_BEHIND, staying, in_s, max(room_m, least_m))

    def be_past(self, passing: Sets, in_s: float, needed_m: float) -> bool:
        """Cover `needed_m` within `in_s`. False if the data shows no way to."""
        return self._bound(_PAST, passing, in_s, needed_m)

    def _bound(self, side: float, sets: Sets, in_s: float, distance_m: float) -> bool:
        """Beyond the horizon the last state, held at its speed for the odd part of a second, lies in a set."""
        slopes_s = gaps_m = np.zeros(1)
        if math.isinf(in_s):
            return side == _PAST
        if in_s > N:
            if (found := sets.at(math.floor(in_s - N))) is None:
                return False
            (edge, shift_m), (least, most) = found, self._last_mps
            slopes_s, gaps_m = np.add(edge.slopes_s, (in_s - N) % 1), np.add(edge.intercepts_m, shift_m)
            self._last_mps, in_s = (max(least, edge.speeds_mps[0]), min(most, edge.speeds_mps[-1])), N
        rows = np.zeros((len(slopes_s), N + SAMPLES + 2))
        rows[:, :N], rows[:, N] = side * (_distance(in_s) + slopes_s[:, None]), -(side == _PAST)
        rows[:, -1] = side * (self.belief.speed_mps * (in_s + slopes_s) + gaps_m - distance_m)
        self._rows.append(rows)
        return True

    def solve(self, P: Array, planes: Array, gap_m: float, noise_m: Array, solver: Solver) -> Array | None:
        """The inputs, or `None` if none are in time. Each round adds the planes of V that the last broke."""
        speed, (top, accel, brake) = self.belief.speed_mps, self.belief.limits
        stages = np.stack((_SPEEDS[:N], np.eye(N), np.zeros((N, N))), axis=1)  # (v_i, u_i, 1), less a constant.
        H = _CURVATURE * np.eye(N + 1 + SAMPLES)
        H[:N, :N] += 2 * np.einsum("iab,ac,icd->bd", stages, P, stages)
        f = np.array([*(2 * P @ (speed, 0, 1) @ stages).sum(axis=0), _LATE_KJ_PER_M, *[1 / SAMPLES] * SAMPLES])
        least, most = np.zeros(N), np.maximum(top, speed - brake * np.arange(1, N + 1) + 1e-6)
        least[-1], most[-1] = self._last_mps[0], min(most[-1], self._last_mps[1])
        lower = np.array([*[-brake] * N, 0.0, *[-FAR] * SAMPLES, *(least - speed)])
        upper = np.array([*[accel] * N, *[FAR] * (1 + SAMPLES), *(most - speed)])

        end = np.array([-_distance(N), _SPEEDS[N]])  # What the inputs add to the last gap and speed.
        coasting = np.column_stack((gap_m - N * speed - noise_m, [speed] * SAMPLES, np.ones(SAMPLES)))
        rows, x = [np.pad(_SPEEDS[1:], ((0, 0), (0, SAMPLES + 2))), *self._rows], np.full(len(f), -FAR)
        inputs = np.outer((0.0, -0.3, 0.3), np.ones(N))  # The first planes are those of these guesses.
        for _ in range(len(planes)):
            heights_kj = coasting @ planes.T + (inputs @ end.T @ planes[:, :2].T)[:, None]
            if (heights_kj.max(axis=2) <= x[N + 1 :] + _SLACK_KJ).all():
                return x[:N] if x[N] <= _TOO_SHORT_M else None
            for plane in planes[np.unique(heights_kj.argmax(axis=2))]:
                by_input = np.tile([*(plane[:2] @ end), 0.0], (SAMPLES, 1))
                rows.append(np.column_stack((by_input, -np.eye(SAMPLES), coasting @ plane)))
            A = np.vstack(rows)
            bounds = np.append(lower, np.full(len(A) - N, -FAR)), np.append(upper, -A[N:, -1])
            if (found := solve_qp(H, f, A[:, :-1].copy(), *bounds, solver)) is None:
                return None
            x, inputs = found, found[None, :N]
        return None
