"""The gap as a spring: stochastic dynamic programming over the way that the car ahead speeds up and slows.

That car's acceleration persists for a moment, and draws its speed back towards its mean. For each gap, our
speed, and its speed and acceleration, a table holds the expected energy of following it from there on. The gap
may be anything between what is safe and what the sensor can see, and every metre of that is used.
"""

import math

import numpy as np

from ecodrive.adaptive import gap_to_stop_m
from ecodrive.following.lead import SeenLead
from ecodrive.stochastic.driving import Driving
from ecodrive.stochastic.table import shares
from vil import Mission
from vil.kinematics import Array, even_accel_mps2, stopping_distance_m

STEP_S = 2.0
_LEAD_MPS2 = np.linspace(-1.4, 1.4, 5)
_OUR_MPS2 = np.array([-2.4, -1.4, -0.8, -0.4, 0.0, 0.2, 0.45, 0.8, 1.4])  # And coasting.
_OUR_GRID_MPS, _LEAD_GRID_MPS, _GAP_GRID_M = 1.25, 1.9, 5.0
_FINEST_UP_TO_MPS = 25.0  # Under a higher limit the grids grow coarser, and not larger.

# The model of the car ahead, from one step to the next.
_PERSISTENCE = 0.65
_PULL_PER_S = 0.022  # Of its speed's distance from the mean.
_WHIM_MPS2 = 0.42
_CALMER_ABOVE_MPS = 8.0
_STAYS = 0.3  # The chance that a standing car does not think of setting off.
_MEASURED_AGO_S = 1.5  # From the middle of the last second to that of the step that is being chosen.
_DRAWS = np.linspace(-2.2, 2.2, 9)  # Of a normal distribution.

_IN_TOWN_MPS = 5.5  # The first guess at its mean speed, which weighs as much as watching it for `_PRIOR_S`.
_PRIOR_S, _MEMORY_S = 120.0, 600.0
_NEW_MEAN_MPS = 0.3
_FIRST_SWEEPS, _SWEEPS_AFTER_A_CHANGE = 30, 6

_FURTHEST_M = 120.0
_SHORT_OF_RANGE_M = 6.0
_TOO_FAR_KJ_PER_M2, _TOO_NEAR_KJ_PER_M2 = 0.05, 0.02
_STANDING_GAP_M = 3.0
_IN_RANGE_M, _KEEPS_UP_S, _RISES_S = 1.8, 2.5, 4.0


class Spring:
    """The table is over the gap half a step back, since from there a step moves it by the two speeds alone."""

    def __init__(self, mission: Mission, driving: Driving) -> None:
        top_mps, accel_mps2, brake_mps2 = driving.limits
        self._driving, self._furthest_m = driving, min(mission.sensor_range_m, _FURTHEST_M)
        coarse = max(top_mps / _FINEST_UP_TO_MPS, 1.0)
        self._our_mps = _grid(0.0, top_mps, _OUR_GRID_MPS * coarse)
        self._lead_mps = _grid(0.0, top_mps, _LEAD_GRID_MPS * coarse)
        self._gaps_m = _grid(-top_mps, self._furthest_m + top_mps + 10.0, _GAP_GRID_M * coarse)
        lead_mps, our_mps = np.repeat(self._lead_mps, len(_LEAD_MPS2)), self._our_mps[:, None, None]

        accels = np.clip(_OUR_MPS2, -brake_mps2, accel_mps2)[:, None] + 0 * self._our_mps
        accels = np.vstack((accels, -driving.cost.coast_mps2(self._our_mps)))
        then_mps = np.clip(self._our_mps + STEP_S * accels, 0.0, top_mps)
        self._move_kj = self._own_kj(self._our_mps, then_mps)[..., None].astype(np.float32)
        self._lands = shares(then_mps.ravel(), self._our_mps).astype(np.float32)

        opening_m = (lead_mps - our_mps) * STEP_S
        gaps_m = self._gaps_m[:, None] + opening_m / 2
        needed_m = _STANDING_GAP_M + gap_to_stop_m(mission, our_mps, lead_mps, driving.firm_mps2)
        too_near_m = np.maximum(needed_m - gaps_m, 0.0)
        too_far_m = np.maximum(gaps_m - self._furthest_m + _SHORT_OF_RANGE_M, 0.0)
        self._strain_kj = (_TOO_NEAR_KJ_PER_M2 * too_near_m**2 + _TOO_FAR_KJ_PER_M2 * too_far_m**2).astype(
            np.float32
        )

        place = np.interp(self._gaps_m[:, None] + opening_m, self._gaps_m, np.arange(len(self._gaps_m)))
        row = np.minimum(place.astype(int), len(self._gaps_m) - 2)
        self._beyond = (place - row).astype(np.float32)
        cells = np.arange(len(self._our_mps))[:, None, None], row, np.arange(len(lead_mps))
        self._cells = np.ravel_multi_index(cells, row.shape)
        """Where in a table each state is, once a step has moved the gap."""

        self._values_kj = self._after_kj = self._strain_kj
        self._mean_mps, self._weight_s = min(_IN_TOWN_MPS, top_mps / 2), _PRIOR_S
        self._learn(_FIRST_SWEEPS)
        while self._sweeps_due:
            self._sweep()

    def watch(self, lead: SeenLead) -> None:
        """Once a second. The table follows the car's mean speed, a little work at a time."""
        self._weight_s = min(self._weight_s + 1.0, _MEMORY_S)
        self._mean_mps += (lead.speed_mps - self._mean_mps) / self._weight_s
        if self._sweeps_due:
            self._sweep()
        elif abs(self._mean_mps - self._learned_mps) > _NEW_MEAN_MPS:
            self._learn(_SWEEPS_AFTER_A_CHANGE)

    def costs_kj(self, lead: SeenLead, speed_mps: float, accels_mps2: Array, slope: float) -> Array:
        """The expected cost of holding each acceleration for a step, but for a constant."""
        accel_mps2 = lead.accel_mps2 + _MEASURED_AGO_S * lead.jerk_mps3
        from_m = np.array([lead.gap_m + (lead.speed_mps - speed_mps) * STEP_S / 2])
        state = np.outer(
            shares(np.array([lead.speed_mps]), self._lead_mps), shares(np.array([accel_mps2]), _LEAD_MPS2)
        )
        after_kj = self._after_kj @ state.ravel().astype(np.float32) @ shares(from_m, self._gaps_m)[0]
        then_mps = np.clip(speed_mps + STEP_S * accels_mps2, 0.0, self._our_mps[-1])
        return self._own_kj(speed_mps, then_mps, slope) + _smoothly(then_mps, self._our_mps, after_kj)

    def keeping_up_mps2(self, lead: SeenLead, speed_mps: float) -> float:
        """The least acceleration that keeps the car in range. The table is too coarse for the last metres."""
        room_m, opening_mps = self._furthest_m - _IN_RANGE_M - lead.gap_m, lead.speed_mps - speed_mps
        # It may go on speeding up for a while. Until then it is slower than that, which leaves more room.
        rising_mps2 = max(lead.accel_mps2, 0.0)
        gain_mps = min(rising_mps2 * _RISES_S, max(self._our_mps[-1] - lead.speed_mps, 0.0))
        behind_mps = opening_mps + gain_mps
        spare_m = room_m + (stopping_distance_m(gain_mps, rising_mps2) if gain_mps else 0.0)
        if behind_mps <= 0 or spare_m < behind_mps / 2:  # There is no room to catch up in, or no need to.
            needed_mps2 = rising_mps2 + opening_mps - min(room_m, 0.0) / _KEEPS_UP_S**2
        else:
            needed_mps2 = even_accel_mps2(0.0, behind_mps, spare_m)
        near = room_m < _KEEPS_UP_S * (opening_mps + rising_mps2 * _KEEPS_UP_S / 2)
        return needed_mps2 if near or needed_mps2 > self._driving.limits.accel_mps2 / 2 else -math.inf

    def _own_kj(self, speed_mps: Array | float, then_mps: Array, slope: float = 0.0) -> Array:
        rate_kw = self._driving.rate_kw((speed_mps + then_mps) / 2, (then_mps - speed_mps) / STEP_S, slope)
        return np.asarray(rate_kw * STEP_S)

    def _learn(self, sweeps: int) -> None:
        self._learned_mps, self._sweeps_due = self._mean_mps, sweeps
        self._transposed = _transitions(self._lead_mps, self._mean_mps).T.astype(np.float32, order="C")

    def _sweep(self) -> None:
        """One step of value iteration. The products are kept small, so that none starts a pool of threads."""
        self._sweeps_due -= 1
        self._after_kj = after_kj = self._values_kj @ self._transposed
        by_move_kj = (self._lands @ after_kj.swapaxes(0, 1)).reshape(
            len(self._gaps_m), *self._move_kj.shape[:2], -1
        )
        best_kj = (by_move_kj + self._move_kj).min(axis=1).swapaxes(0, 1).ravel()
        near_kj, far_kj = best_kj.take(self._cells), best_kj.take(self._cells + after_kj.shape[2])
        values_kj = near_kj + self._beyond * (far_kj - near_kj) + self._strain_kj
        self._values_kj = values_kj - values_kj.min()


def _grid(first: float, last: float, spacing: float) -> Array:
    return np.linspace(first, last, max(round((last - first) / spacing) + 1, 4))


def _transitions(speeds_mps: Array, mean_mps: float) -> Array:
    """The chances of the car's next speed and acceleration, by its present ones."""
    speed, accel = (axis.reshape(-1, 1) for axis in np.meshgrid(speeds_mps, _LEAD_MPS2, indexing="ij"))
    liveliness = _CALMER_ABOVE_MPS / np.maximum(speed, _CALMER_ABOVE_MPS)
    then_mps2 = _PERSISTENCE * accel + liveliness * (_PULL_PER_S * (mean_mps - speed) + _WHIM_MPS2 * _DRAWS)
    then_mps = np.maximum(speed + STEP_S * (0.3 * accel + 0.7 * then_mps2), 0.0)
    weights = np.exp(-(_DRAWS**2) / 2)[:, None]
    of_speed = shares(then_mps.ravel(), speeds_mps).reshape(*then_mps.shape, -1) * weights / weights.sum()
    of_accel = shares((then_mps2 * (then_mps > 0)).ravel(), _LEAD_MPS2).reshape(*then_mps.shape, -1)
    chances = of_speed.swapaxes(1, 2) @ of_accel
    standing = ((speed == 0) & (accel <= 0)).ravel()
    chances[standing] *= 1 - _STAYS
    chances[standing, 0, len(_LEAD_MPS2) // 2] += _STAYS
    return np.asarray(chances.reshape(len(speed), -1))


def _smoothly(points: Array, grid: Array, values: Array) -> Array:
    """Cubic interpolation on an even grid. With straight lines, the car would cling to the grid's speeds."""
    place = points / grid[1]
    i = np.minimum(place.astype(int), len(grid) - 2)
    t, slopes, rise = place - i, np.gradient(values), values[i + 1] - values[i]
    return np.asarray(
        values[i] + t * rise + t * (1 - t) * ((1 - t) * (slopes[i] - rise) - t * (slopes[i + 1] - rise))
    )
