"""The centre line of the route, in CARLA's left-handed axes: a heading grows in a turn to the right."""

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

_CURVE_SPAN_M = 3.0
"""About a wheelbase."""


class Point(NamedTuple):
    at_m: float
    x_m: float
    y_m: float
    z_m: float
    lane_width_m: float


class Pose(NamedTuple):
    x_m: float
    y_m: float
    z_m: float
    heading_rad: float
    pitch_rad: float


class Projection(NamedTuple):
    """Where a point falls on the line."""

    at_m: float
    right_m: float
    lane_width_m: float


class LaneCentre:
    """A polyline by distance along the route. Beyond either end it goes straight on."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = tuple(points)
        self._at_m = [point.at_m for point in points]
        self._headings_rad: list[float] = []  # Unwrapped, so that laps add up.
        for a, b in itertools.pairwise(points):
            heading_rad = math.atan2(b.y_m - a.y_m, b.x_m - a.x_m)
            last_rad = self._headings_rad[-1] if self._headings_rad else heading_rad
            self._headings_rad.append(last_rad + math.remainder(heading_rad - last_rad, math.tau))

    @property
    def end_m(self) -> float:
        return self._at_m[-1]

    def pose(self, at_m: float) -> Pose:
        i = self._segment(at_m)
        a, b = self._points[i : i + 2]
        share = (at_m - a.at_m) / (b.at_m - a.at_m)
        x_m, y_m, z_m = (p + share * (q - p) for p, q in zip(a[1:4], b[1:4], strict=True))
        pitch_rad = math.atan2(b.z_m - a.z_m, math.hypot(b.x_m - a.x_m, b.y_m - a.y_m))
        return Pose(x_m, y_m, z_m, self.heading_rad(at_m), pitch_rad)

    def heading_rad(self, at_m: float) -> float:
        """Blended from the middle of one segment to the middle of the next, so that it has no steps."""
        i = self._segment(at_m)
        share = (at_m - self._at_m[i]) / (self._at_m[i + 1] - self._at_m[i]) - 0.5
        other = min(max(i + (1 if share > 0 else -1), 0), len(self._headings_rad) - 1)
        return self._headings_rad[i] + min(abs(share), 1) * (self._headings_rad[other] - self._headings_rad[i])

    def curvature_per_m(self, at_m: float) -> float:
        half_m = _CURVE_SPAN_M / 2
        return (self.heading_rad(at_m + half_m) - self.heading_rad(at_m - half_m)) / _CURVE_SPAN_M

    def slope(self, at_m: float) -> float:
        """The height gained for each metre driven."""
        half_m = _CURVE_SPAN_M / 2
        return (self.pose(at_m + half_m).z_m - self.pose(at_m - half_m).z_m) / _CURVE_SPAN_M

    def tightest(self, until_m: float, from_m: float = 0.0) -> tuple[float, float]:
        """The greatest curvature from the start or `from_m` on, and where it is."""
        places_m = [at_m for at_m in self._at_m if max(from_m, 0.0) <= at_m <= until_m]
        return max(((abs(self.curvature_per_m(at_m)), at_m) for at_m in places_m), default=(0.0, 0.0))

    def project(self, x_m: float, y_m: float, near_m: float) -> Projection:
        """Search from `near_m` in either direction, which keeps laps and crossings apart."""
        i, last = self._segment(near_m), len(self._points) - 2
        while i < last and self._along(i, x_m, y_m)[0] > 1:
            i += 1
        while i > 0 and self._along(i - 1, x_m, y_m)[0] < 1:
            i -= 1
        share, right_m = self._along(i, x_m, y_m)
        if i > 0:  # Outside a corner lies a wedge that belongs to neither segment.
            share = max(share, 0.0)
        a, b = self._points[i : i + 2]
        return Projection(a.at_m + share * (b.at_m - a.at_m), right_m, a.lane_width_m)

    def _along(self, i: int, x_m: float, y_m: float) -> tuple[float, float]:
        a, b = self._points[i : i + 2]
        dx, dy, px, py = b.x_m - a.x_m, b.y_m - a.y_m, x_m - a.x_m, y_m - a.y_m
        length_m = math.hypot(dx, dy)
        return (px * dx + py * dy) / length_m**2, (py * dx - px * dy) / length_m

    def _segment(self, at_m: float) -> int:
        return min(max(bisect.bisect_right(self._at_m, at_m) - 1, 0), len(self._points) - 2)
