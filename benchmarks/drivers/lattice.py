"""A second method that shares only the physics: every drive on a lattice, by dynamic programming."""

import numpy as np

from vil.kinematics import GRAVITY_MPS2

STEP_S = 2.0
SHARES = (np.arange(20) + 0.5) / 20


def least_on_lattice_kj(scenario, step_mps=0.25):
    """From rest to exactly the finish line. Phases must change on even seconds, so every drive is lawful."""
    car, cell_m = scenario.vehicle, STEP_S * step_mps / 2
    speeds, cells = round(scenario.route.speed_limit_mps / step_mps) + 1, round(scenario.length_m / cell_m) + 1
    moves = []
    for i in range(speeds):
        for j in range(speeds):
            if -1.5 <= (j - i) * step_mps / STEP_S <= car.accel_max_mps2:
                from_m = np.arange(cells - i - j) * cell_m
                moves.append((i, j, _move_kj(scenario, from_m, i * step_mps, j * step_mps).astype(np.float32)))
    cost = np.full((speeds, cells), np.inf, np.float32)
    cost[0, 0], least_kj = 0, np.inf
    for time_s in np.arange(0, scenario.route.arrive_by_s, STEP_S):
        shut = [round(x.at_m / cell_m) for x in scenario.lights if x.schedule().phase(time_s + 1) != "green"]
        after = np.full_like(cost, np.inf)
        for i, j, move_kj in moves:
            moved = cost[i, : cells - i - j] + move_kj
            for line in shut:
                moved[max(line - i - j + 1, 0) : line + 1] = np.inf
            np.minimum(after[j, i + j :], moved, out=after[j, i + j :])
        cost = after
        least_kj = min(least_kj, float(cost[:, -1].min()))
    return least_kj + car.mass_kg * GRAVITY_MPS2 * scenario.road.climb_m / 1e3


def _move_kj(scenario, from_m, before_mps, after_mps):
    """One step from each position, less the kinetic and potential energy gained. Infinite if not allowed."""
    car, road, accel = scenario.vehicle, scenario.road, (after_mps - before_mps) / STEP_S
    speeds = before_mps + (after_mps - before_mps) * SHARES
    points_m = [at_m for at_m, _ in road.elevation]
    slopes = np.array([0.0, *map(road.slope, points_m)])[:, None]
    power_w = car.car_type.power_w(speeds, accel, slopes)
    power_w -= car.mass_kg * GRAVITY_MPS2 * slopes * speeds
    pull = GRAVITY_MPS2 * slopes[:, 0]
    power_w[
        (accel > car.accel_max_mps2 - pull.clip(min=0)) | (accel < car.accel_min_mps2 - pull.clip(max=0))
    ] = np.inf
    at_m = from_m[:, None] + (before_mps + speeds) / 2 * SHARES * STEP_S if points_m else np.zeros((1, 1))
    drawn_j = power_w[np.searchsorted(points_m, at_m, "right"), np.arange(len(SHARES))].mean(axis=1) * STEP_S
    move_kj = (drawn_j - car.mass_kg * (after_mps**2 - before_mps**2) / 2) / 1e3 + 0 * from_m
    length_m = (before_mps + after_mps) / 2 * STEP_S
    for sign_m, end_m, limit_mps in road.limits:
        into_m = np.clip([sign_m - from_m, end_m - from_m], 0, length_m)
        too_fast = (before_mps**2 + 2 * accel * into_m).max(axis=0) > limit_mps**2 + 1e-9
        move_kj[too_fast & (into_m[0] < into_m[1])] = np.inf
    return move_kj
