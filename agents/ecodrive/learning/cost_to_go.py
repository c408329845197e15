"""Algorithm 2: the cost-to-go as the lower convex hull of recorded pairs and their costs.

The state has two dimensions, so Qhull gives the hull exactly. A cost is kept as planes: rows (p, q, r),
with V(d, v) = max(p·d + q·v + r) for a gap d to the waypoint and a speed v.
"""

from statistics import NormalDist

import numpy as np

from ecodrive.estimation import GAIN
from vil.kinematics import Array

_TIME_FREE_GAPS_M = np.array([5, 10, 20, 35, 50, 75, 100, 140, 200, 300, 450.0])


def value_kj(planes: Array, gap_m: Array, speed_mps: Array) -> Array:
    states = np.column_stack((gap_m, speed_mps, np.ones(len(gap_m))))
    # In blocks that stay in the processor's cache.
    blocks = np.array_split(states, len(states) // 256 + 1)
    return np.concatenate([(block @ planes.T).max(axis=1) for block in blocks])


def stage_cost_kj(P: Array, pairs: Array) -> Array:
    """`[v a 1] P [v a 1]ᵀ` for each row (v, a)."""
    z = np.column_stack((pairs, np.ones(len(pairs))))
    return np.asarray(((z @ P) * z).sum(axis=-1))


def noise_samples_m(bound_m: float, steps: int, count: int) -> Array:
    """Evenly spread quantiles of the observer's lumped noise, summed over `steps`, for uniform GPS error."""
    quantiles = np.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])
    return np.asarray(quantiles * GAIN * bound_m * np.sqrt(steps / 3))


def learn_time_free(pairs: Array, P: Array, bound_m: float) -> Array:
    """The paper's V: the least cost of reaching the line, however long that takes."""
    pairs = pairs[:: len(pairs) // 400 + 1]
    stage_kj, noise_m = stage_cost_kj(P, pairs), noise_samples_m(bound_m, 1, 2)
    top_mps = pairs[:, 0].max()
    arrived = np.array([[0.0, 0.0, 0.0], [0.0, top_mps, 0.0]])
    gaps_m = _TIME_FREE_GAPS_M - (pairs[:, :1] + pairs[:, 1:] / 2)
    probes = np.array([(gap, v) for gap in _TIME_FREE_GAPS_M for v in (0.0, top_mps / 2)]).T
    # From above, as in the paper, where a state costs infinity until data leads from it to the line.
    planes = np.array([[0.0, 0.0, 0.0], [10 * stage_kj.max(), 0.0, 0.0]])
    values: Array = np.full(probes.shape[1], np.inf)
    for _ in range(150):
        points = np.vstack((_bellman_step(planes, pairs, stage_kj, gaps_m, noise_m), arrived))
        # Every plane is kept: what dropping some takes off each step would add up, and make waiting free.
        planes = _lower_hull(points)
        previous, values = values, value_kj(planes, *probes)
        if np.abs(values - previous).max() < 0.1:
            break
    return np.asarray(np.round(planes, 6))


def _bellman_step(planes: Array, pairs: Array, stage_kj: Array, gaps_m: Array, noise_m: Array) -> Array:
    """Points (d, v, J), for each pair placed so that its successor has each of its row of gaps."""
    count = gaps_m.shape[1]
    speed, then, gap_m = pairs[:, 0].repeat(count), pairs.sum(axis=1).repeat(count), gaps_m.ravel()
    expected_kj = np.mean([value_kj(planes, gap_m + n, then) for n in noise_m], axis=0)
    return np.column_stack((gap_m + (speed + then) / 2, speed, stage_kj.repeat(count) + expected_kj))


def _lower_hull(points: Array) -> Array:
    """The planes under the points, extended towards smaller gaps."""
    from scipy.spatial import ConvexHull

    span = np.maximum(np.ptp(points, axis=0), 1e-6)
    lid = points.mean(axis=0) + span * [0, 0, 2]  # Gives flat data a volume.
    hull = ConvexHull(np.vstack((points, lid)) / span, qhull_options="QJ")
    facets = hull.equations / np.append(span, 1.0)
    lower = hull.equations[:, 2] < -1e-3  # Steeper ones are the walls of the domain.
    planes = facets[lower][:, [0, 1, 3]] / -facets[lower][:, 2:3]
    corners = np.unique(hull.simplices[lower])
    corners = corners[corners < len(points)]
    states, cost_kj = np.column_stack((points[corners, :2], np.ones(len(corners)))), points[corners, 2]
    # A longer gap never costs less, so a plane that falls with the gap is made level in that direction.
    level = planes[planes[:, 0] < 0] * [0, 1, 1]
    level[:, 2] = (cost_kj[:, None] - states[:, 1:2] * level[:, 1]).min(axis=0)
    return np.vstack((planes[planes[:, 0] >= 0], level))
