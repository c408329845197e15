"""Bends a line of fixed length to lie along a lane, no more sharply than a car can follow.

SUMO's lanes have corners, and all lanes of an edge count as equally long, so they cannot be driven as they are.
The line keeps SUMO's distances exactly. It makes up the difference by taking its bends a little wide or tight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vil.kinematics import Array

_SETTLED_RAD = 0.003
_FAR_M = 1.5
_SMOOTHED_POINTS = 3.0
_TURNING, _STEERING = 20.0, 3000.0
"""The weights of squared curvature and of its change, where that of a squared offset is 1."""
_DAMPING = 5.0, 5.0, 10.0, 20.0, 50.0, 200.0, 1000.0
"""For each round, the weight of its squared change of heading."""

_Wish = tuple[Array, Array, Array]
"""For each point a weight, a direction and a place: in that direction it should be level with that place."""


class Bent(NamedTuple):
    points: Array
    beside_m: Array
    """How far each point is from the lane's middle."""


def bend(lane: Array, step_m: float, most_per_m: Array, beside: Array, along: Array, marks: Array) -> Bent:
    """Points `step_m` apart, by sequential quadratic programming over their places and headings.

    Every array has a row for each point.

    Args:
        lane: The (x, y) of the lane's middle, at the distance that the point is to have.
        step_m: The distance from one point to the next.
        most_per_m: The sharpest curvature that is allowed.
        beside: The weight of the squared distance to the side of the lane, wherever along it.
        along: The weight of the squared distance before or beyond its mark.
        marks: The (x, y) that it should be level with.
    """
    from scipy.ndimage import gaussian_filter1d

    rows = np.arange(len(lane), dtype=float)
    ahead = gaussian_filter1d(np.gradient(lane, axis=0), _SMOOTHED_POINTS, axis=0)
    lane_rad = np.unwrap(np.arctan2(ahead[:, 1], ahead[:, 0]))

    def foot_of(points: Array, near_rows: Array) -> tuple[Array, Array, Array]:
        """Where on the lane each point is abreast of: its row, its place and its heading."""
        for _ in range(3):
            feet = np.column_stack([np.interp(near_rows, rows, axis) for axis in lane.T])
            headings_rad = np.interp(near_rows, rows, lane_rad)
            near_rows = near_rows + np.sum((points - feet) * _unit(headings_rad), axis=1) / step_m
        return near_rows, feet, headings_rad

    points, headings_rad, foot_rows = lane, lane_rad, rows
    for damping in _DAMPING:
        foot_rows, feet, foot_rad = foot_of(points, foot_rows)
        strayed = 1 + np.sum((points - feet) ** 2, axis=1) / _FAR_M**2  # So that the largest offset is small.
        wishes = (beside * strayed, _unit(foot_rad + np.pi / 2), feet), (along, _unit(lane_rad), marks)
        moves, turns_rad = _improvement(points, headings_rad, step_m, most_per_m, wishes, damping)
        points, headings_rad = points + moves, headings_rad + turns_rad
        if np.abs(turns_rad).max() < _SETTLED_RAD:
            break
    points = points[0] + np.vstack([(0.0, 0.0), step_m * _unit(headings_rad[:-1]).cumsum(axis=0)])
    return Bent(points, np.linalg.norm(points - foot_of(points, foot_rows)[1], axis=1))


def _improvement(
    points: Array,
    headings_rad: Array,
    step_m: float,
    most_per_m: Array,
    wishes: Sequence[_Wish],
    damping: float,
) -> tuple[Array, Array]:
    """One round's change of each x, y and heading."""
    import clarabel
    from scipy import sparse

    count = len(points)
    x, y, heading = (sparse.eye(count, 3 * count, k=i * count, format="csr") for i in range(3))
    now = np.concatenate([*points.T, headings_rad])
    curvature = (heading[1:] - heading[:-1]) / step_m
    steering = (curvature[1:] - curvature[:-1]) / step_m

    # Each term of the cost is |matrix @ change + value now|².
    terms = [
        (w**0.5 * matrix, w**0.5 * (matrix @ now))
        for w, matrix in ((_TURNING, curvature), (_STEERING, steering))
    ]
    terms.append((damping**0.5 * heading, np.zeros(count)))
    for weights, directions, places in wishes:
        east, north = directions.T * np.sqrt(weights)
        offsets = np.sum((points - places) * directions, axis=1) * np.sqrt(weights)
        terms.append((sparse.diags(east) @ x + sparse.diags(north) @ y, offsets))
    cost, cost_now = sparse.vstack([term[0] for term in terms]), np.concatenate([term[1] for term in terms])

    # Each point lies one step on from the last, along that one's heading.
    cos, sin = step_m * _unit(headings_rad[:-1]).T
    steps = x[1:] - x[:-1] + sparse.diags(sin) @ heading[:-1], y[1:] - y[:-1] - sparse.diags(cos) @ heading[:-1]
    gaps = cos - np.diff(points[:, 0]), sin - np.diff(points[:, 1])
    room = most_per_m[1:] - curvature @ now, most_per_m[1:] + curvature @ now

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solver = clarabel.DefaultSolver(
        sparse.triu(cost.T @ cost, format="csc"),
        cost.T @ cost_now,
        sparse.vstack([*steps, curvature, -curvature], format="csc"),
        np.concatenate([*gaps, *room]),
        [clarabel.ZeroConeT(2 * count - 2), clarabel.NonnegativeConeT(2 * count - 2)],
        settings,
    )
    change = np.reshape(solver.solve().x, (3, count))
    return change[:2].T, change[2]


def _unit(headings_rad: Array) -> Array:
    return np.column_stack([np.cos(headings_rad), np.sin(headings_rad)])
