"""The road: its length, its speed limit and its slope at each position. `timing` has its signal plans."""

import bisect
import functools
import itertools
import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Road:
    """Positions are metres along the route, from 0 at the start to `length_m` at the finish line."""

    length_m: float
    top_mps: float
    """The speed limit wherever `limits` says nothing lower."""
    limits: tuple[tuple[float, float, float], ...] = ()
    """Stretches with a lower limit, each as (from_m, to_m, speed_mps). They hold for the front bumper."""
    elevation: tuple[tuple[float, float], ...] = ()
    """Points (at_m, height_m) in order, with straight lines between. Beyond them the road is level."""

    @functools.cached_property
    def stretches(self) -> tuple[tuple[float, float, float], ...]:
        """The limit as pieces (from_m, to_m, speed_mps) that follow each other, from -inf to inf."""
        edges_m = sorted({-math.inf, math.inf, *(edge_m for limit in self.limits for edge_m in limit[:2])})
        pieces: list[tuple[float, float, float]] = []
        for from_m, to_m in itertools.pairwise(edges_m):
            speed_mps = min(
                [self.top_mps, *(mps for start_m, end_m, mps in self.limits if start_m <= from_m < end_m)]
            )
            if pieces and pieces[-1][2] == speed_mps:
                from_m = pieces.pop()[0]
            pieces.append((from_m, to_m, speed_mps))
        return tuple(pieces)

    @property
    def climb_m(self) -> float:
        """How much higher the finish lies than the start."""
        return self.height_m(self.length_m) - self.height_m(0.0)

    def limit_mps(self, at_m: float) -> float:
        """The speed limit at a position."""
        return self._limits_mps[bisect.bisect_right(self._signs_m, at_m)]

    def lowest_limit_mps(self, from_m: float, to_m: float) -> float:
        """The lowest speed limit between two positions, both included."""
        return min(_between(self._signs_m, self._limits_mps, from_m, to_m)) if self.limits else self.top_mps

    def slope(self, at_m: float) -> float:
        """The height gained for each metre driven at a position, so negative downhill."""
        return self._slopes[bisect.bisect_right(self._points_m, at_m)]

    def slope_range(self, from_m: float, to_m: float) -> tuple[float, float]:
        """The least and the most slope between two positions, both included."""
        slopes = _between(self._points_m, self._slopes, from_m, to_m)
        return min(slopes), max(slopes)

    def height_m(self, at_m: float) -> float:
        """The height at a position, or 0 on a road without `elevation`."""
        if not self.elevation:
            return 0.0
        after = bisect.bisect_right(self._points_m, at_m)
        point_m, height_m = self.elevation[max(after - 1, 0)]
        return height_m + self._slopes[after] * (at_m - point_m) if self._slopes[after] else height_m

    @functools.cached_property
    def _signs_m(self) -> list[float]:
        return [from_m for from_m, _, _ in self.stretches[1:]]

    @functools.cached_property
    def _limits_mps(self) -> list[float]:
        """Before each sign, and after the last."""
        return [speed_mps for _, _, speed_mps in self.stretches]

    @functools.cached_property
    def _points_m(self) -> list[float]:
        return [at_m for at_m, _ in self.elevation]

    @functools.cached_property
    def _slopes(self) -> list[float]:
        """Before each point, and after the last."""
        pairs = itertools.pairwise(self.elevation)
        return [0.0, *((high_m - low_m) / (to_m - from_m) for (from_m, low_m), (to_m, high_m) in pairs), 0.0]


def _between(edges_m: list[float], values: list[float], from_m: float, to_m: float) -> list[float]:
    """The values that hold from one position to another. There is one before each edge, and one after all."""
    first = bisect.bisect_right(edges_m, from_m)
    return values[first : bisect.bisect_right(edges_m, to_m, first) + 1]
