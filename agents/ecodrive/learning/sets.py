"""Algorithm 1: robust controllable sets from the data, an array of recorded (speed, acceleration) pairs.

Neither the dynamics nor the cost depend on position, so a pair recorded anywhere holds everywhere. The
dynamics are linear, so a mix of recorded pairs can be driven too.

A state is a speed v and a gap d to the line. Being further back never hurts S, and being further on never
hurts P, so each hull is extended without end in that direction, and has only one edge:

    S_k, can stay behind the line for k steps:   d >= edge_k(v), convex
    P_k, can be past the line within k steps:    d <= edge_k(v), concave
"""

import bisect
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecodrive.dynamics import Limits
from ecodrive.estimation import DRIFT
from vil.kinematics import Array

_EDGE_MPS = 0.5  # Between the pairs along the hull's boundary.
_MOST_STEPS = 400


def cells(pairs: Array, top_mps: float) -> Array:
    """Coordinates on a grid of unit cells that is finest at gentle accelerations."""
    return np.column_stack((pairs[:, 0] / top_mps * 40, np.arcsinh(pairs[:, 1] / 0.15) * 4))


def thinned(pairs: Array, top_mps: float) -> Array:
    """One pair for each cell, and all of the outline."""
    pairs = np.unique(np.round(pairs, 3), axis=0) + 0.0
    grid = cells(pairs, top_mps)
    nearest_first = np.argsort(np.abs(grid - np.round(grid)).sum(axis=1), kind="stable")
    _, first = np.unique(np.round(grid[nearest_first]).astype(int), axis=0, return_index=True)
    return np.unique(np.vstack((pairs[nearest_first[first]], hull_corners(pairs))), axis=0)


def hull_corners(points: Array) -> Array:
    """The corners of the convex hull, anticlockwise."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        return np.asarray(points[ConvexHull(points).vertices])
    except QhullError:  # Too few points, or all on one line.
        return np.unique(points, axis=0)[[0, -1]]


def hull_boundary(pairs: Array, limits: Limits) -> Array:
    """Pairs along the edge of all that the data can mix within `limits`. The sets need no others."""
    top, accel, brake = limits
    corners = hull_corners(pairs)
    for normal, bound in (((1, 0), top), ((1, 1), top), ((-1, -1), 0.0), ((0, 1), accel), ((0, -1), brake)):
        corners = _clipped(corners, corners @ np.array(normal, dtype=float) - bound)
    edges = [
        np.linspace(start, end, int(abs(end[0] - start[0]) / _EDGE_MPS) + 1, endpoint=False)
        for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True)
    ]
    return np.vstack([np.empty((0, 2)), *edges])


def _clipped(corners: Array, excess: Array) -> Array:
    """A polygon, less the part where a linear function, given at its corners, is positive."""
    kept = []
    for i in range(len(corners)):
        j = (i + 1) % len(corners)
        if excess[i] <= 0:
            kept.append(corners[i])
        if excess[i] * excess[j] < 0:
            kept.append(corners[i] + (corners[j] - corners[i]) * excess[i] / (excess[i] - excess[j]))
    return np.array(kept).reshape(-1, 2)


@dataclass(frozen=True)
class Edge:
    """A gap as a piecewise linear function of speed. Speeds outside `speeds_mps` are not in the set."""

    speeds_mps: list[float]
    slopes_s: list[float]
    intercepts_m: list[float]

    @classmethod
    def through(cls, speeds: Array, gaps: Array) -> "Edge":
        slopes = np.diff(gaps) / np.diff(speeds)
        return cls(speeds.tolist(), slopes.tolist(), (gaps[:-1] - slopes * speeds[:-1]).tolist())

    def facet(self, speed_mps: float) -> int:
        return bisect.bisect(self.speeds_mps, speed_mps, 1, len(self.slopes_s)) - 1

    def gap_m(self, speed_mps: float) -> float:
        j = self.facet(speed_mps)
        return self.intercepts_m[j] + self.slopes_s[j] * speed_mps


@dataclass(frozen=True)
class Sets:
    """The sets for 0, 1, 2 ... steps. After the last, each further step only moves the edge by `shift_m`."""

    edges: tuple[Edge, ...]
    shift_m: float | None
    """`None` if the data ran out: the later sets are empty."""

    def at(self, steps: int) -> tuple[Edge, float] | None:
        """An edge, and a distance to add to it."""
        beyond = steps - (len(self.edges) - 1)
        if beyond <= 0:
            return self.edges[steps], 0.0
        return None if self.shift_m is None else (self.edges[-1], beyond * self.shift_m)


def learn_sets(pairs: Array, top_mps: float, goal: Literal["stay", "pass"], noise_m: float = 0.0) -> Sets:
    """Each step is eroded by the odometer's error and by `noise_m`, the paper's 2LW."""
    sign = 1.0 if goal == "stay" else -1.0
    speed, then = pairs[:, 0], pairs.sum(axis=1)
    moved_m = (speed + then) / 2 * (1 + sign * DRIFT) + sign * noise_m
    speeds: Array = np.array([0.0, top_mps])
    gaps: Array = np.zeros(2)
    edges = [Edge.through(speeds, gaps)]
    for _ in range(_MOST_STEPS):
        # Each pair is put where its successor just lies in the eroded set; the hull of those is the next set.
        lands = (then >= speeds[0] - 1e-9) & (then <= speeds[-1] + 1e-9)
        if not lands.any() or np.ptp(speed[lands]) < 1e-6:
            break
        placed = moved_m[lands] + np.interp(then[lands], speeds, gaps)
        new_speeds, new_gaps = _lower_hull(speed[lands], sign * placed)
        new_gaps = sign * new_gaps
        change = sign * (new_gaps - np.interp(new_speeds, speeds, gaps))
        speeds, gaps = new_speeds, new_gaps
        edges.append(Edge.through(speeds, gaps))
        if np.ptp(change) < 1e-4 and np.allclose(speeds[[0, -1]], np.take(edges[-2].speeds_mps, [0, -1])):
            return Sets(tuple(edges), float(sign * change.max()))
    return Sets(tuple(edges), None)


def _lower_hull(x: Array, y: Array) -> tuple[Array, Array]:
    """The corners of the lower side of the points' convex hull, from left to right."""
    x = np.round(x, 9)
    lid = np.array([[x.min(), y.max() + 1], [x.max(), y.max() + 1]])
    corners = hull_corners(np.vstack((np.column_stack((x, y)), lid)))
    corners = corners[corners[:, 1] < y.max() + 0.5]
    corners = corners[np.lexsort((corners[:, 1], corners[:, 0]))]
    corners = corners[np.diff(corners[:, 0], prepend=-np.inf) > 1e-7]
    return corners[:, 0], corners[:, 1]
