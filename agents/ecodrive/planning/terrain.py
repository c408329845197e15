"""The limits and slopes ahead of the car. Distances count from the position estimate, and times from now."""

import bisect
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ecodrive.estimation import Belief
from vil import Mission
from vil.kinematics import GRAVITY_MPS2, Array, even_accel_mps2, speed_to_stop_within_mps

_SMALLEST_BUMP_M = 0.05  # It changes the speed of a coasting car by a few cm/s.
_NEAR_M = 200.0
_SETTLING_LAGS = (
    1.5  # The car's speed follows the plan's with a lag, so the plan is at a limit this much early.
)
_SPARE_S = 0.1  # The safety filter allows for a car that obeys this much sooner or later than it should.
_CELL_M, _MOST_CELLS = 4.0, 4000
_STALLED_MPS = 0.5  # Taken for a car that would stall on a climb, so that its time is finite.
_BEATEN_SHARE = 0.1
_FOR_A_SIGN = 0.8  # The share of its brakes that the car may count on to be at a limit in time.


class Terrain:
    def __init__(self, mission: Mission) -> None:
        road = mission.road
        self.mission = mission
        self.lower = [stretch for stretch in road.stretches if stretch[2] < road.top_mps]
        self.at_m, self.height_m = np.array(road.elevation or [(0.0, 0.0)]).T
        self.plain = not self.lower and not np.ptp(self.height_m)
        """Whether the road is level and has one limit."""
        self.bends_m, self.bumps_m = _bends(self.at_m, self.height_m)
        self._ahead: RoadAhead | None = None

    def ahead(self, belief: Belief) -> "RoadAhead":
        if self._ahead is None or self._ahead.belief is not belief:
            self._ahead = RoadAhead(self, belief)
        return self._ahead

    def lawful_mps2(self, belief: Belief, accel_mps2: float) -> float:
        """`accel_mps2`, or less if a lower limit needs it. A plan sees a sign only at its knots."""
        return min(accel_mps2, self.ahead(belief).most_accel_mps2()) if self.lower else accel_mps2


class RoadAhead:
    """Each lower limit is lengthened at both ends, so that it holds wherever in its interval the car is."""

    def __init__(self, terrain: Terrain, belief: Belief) -> None:
        self.belief, self.plain = belief, terrain.plain
        self._terrain = terrain
        early_s, late_s = (lags * terrain.mission.lag_s + _SPARE_S for lags in (_SETTLING_LAGS, 1))
        zones = []
        for from_m, to_m, limit_mps in terrain.lower:
            start_m = belief.room_m(from_m, 0.0) - early_s * limit_mps
            if (end_m := belief.needed_m(to_m, 0.0) + late_s * limit_mps) > 0:
                # The car can speed up only at its next step. Once it holds the limit, it knows where that is.
                steps = math.ceil(end_m / limit_mps) if start_m <= 0 else end_m / limit_mps + 1
                zones.append((start_m, steps * limit_mps, limit_mps))
        self.signs_m, self.limits_mps = _signs(zones, belief.limits.speed_mps)
        """The limit before each sign, and after the last."""
        self._mixes: dict[tuple[float, float], list[tuple[float, float]]] = {}

    def limit_mps(self, distance_m: Array) -> Array:
        """At a sign, the lower of its two sides."""
        limits_mps, signs_m = np.array(self.limits_mps), np.array(self.signs_m)
        before, after = (signs_m.searchsorted(distance_m + off_m) for off_m in (-1e-6, 1e-6))
        return np.asarray(np.minimum(limits_mps[before], limits_mps[after]))

    def slopes(self, edges_m: Array) -> Array:
        """The mean slope between each two distances."""
        terrain, at_m = self._terrain, self.belief.position_m + edges_m
        from_m, to_m = at_m[:-1], np.maximum(at_m[1:], at_m[:-1] + 0.1)
        low_m, high_m = (np.interp(x, terrain.at_m, terrain.height_m) for x in (from_m, to_m))
        return np.asarray((high_m - low_m) / (to_m - from_m))

    def accel_limits_mps2(self, slopes: Array) -> tuple[Array, Array]:
        """The most acceleration and braking on these slopes."""
        _, accel, brake = self.belief.limits
        pull_mps2 = GRAVITY_MPS2 * slopes * accel / self._terrain.mission.accel_max_mps2
        most_mps2, least_mps2 = accel - np.maximum(pull_mps2, 0.0), -brake - np.minimum(pull_mps2, 0.0)
        # Where the slope beats the car, nothing can make up for an error, so it counts as steeper.
        most_mps2 += _BEATEN_SHARE * np.minimum(most_mps2, 0.0)
        least_mps2 += _BEATEN_SHARE * np.maximum(least_mps2, 0.0)
        return np.maximum(most_mps2, least_mps2), -np.minimum(least_mps2, most_mps2)

    def bends_m(self, until_m: float, count: int) -> list[float]:
        """The changes of slope that matter most: the large ones and the near ones."""
        terrain, here_m = self._terrain, self.belief.position_m
        within = slice(*terrain.bends_m.searchsorted([here_m, here_m + until_m]))
        distance_m = terrain.bends_m[within] - here_m
        weight = terrain.bumps_m[within] / (1 + distance_m / _NEAR_M) ** 2
        chosen: list[float] = distance_m[np.argsort(-weight)[:count]].tolist()
        return chosen

    def most_accel_mps2(self) -> float:
        """For the next second, to keep this limit and still be able to reach each lower one by its sign."""
        speed, most_mps2 = self.belief.speed_mps, math.inf
        for sign_m, limit_mps in zip([0.0, *self.signs_m], self.limits_mps, strict=True):
            if sign_m == 0:
                most_mps2 = limit_mps - speed
            elif sign_m <= (speed + limit_mps) / 2:  # It is there within the second, or else under the limit.
                at_the_sign_mps2 = even_accel_mps2(speed, limit_mps, sign_m)
                most_mps2 = min(most_mps2, limit_mps - speed if speed < limit_mps else at_the_sign_mps2)
            elif sign_m < _NEAR_M + speed**2 / self.belief.limits.brake_mps2:
                brake = _FOR_A_SIGN * max(
                    self.accel_limits_mps2(self.slopes(np.array([0.0, sign_m])))[1].item(), 0.0
                )
                then_mps = speed_to_stop_within_mps(sign_m - speed / 2, brake, reaction_s=0.5, to_mps=limit_mps)
                most_mps2 = min(most_mps2, then_mps - speed)
        return most_mps2

    @functools.cached_property
    def quickest(self) -> tuple[Array, Array, Array]:
        """Distances to beyond the finish, with the time and speed of the quickest lawful drive at each."""
        end_m = max(self.belief.needed_m(self._terrain.mission.length_m, math.inf), 0.0) + _CELL_M
        cells = min(math.ceil(end_m / _CELL_M), _MOST_CELLS)
        distance_m = np.sort(np.append(np.linspace(0.0, end_m, cells + 1), self.signs_m))
        lengths_m = np.diff(distance_m)
        # Against distance, the square of the speed rises and falls along straight lines.
        gain, loss = (
            np.append(0.0, np.cumsum(2 * x * lengths_m))
            for x in self.accel_limits_mps2(self.slopes(distance_m))
        )
        most = np.minimum.accumulate((self.limit_mps(distance_m) ** 2 + loss)[::-1])[::-1] - loss
        most[0] = self.belief.speed_mps**2
        speeds = np.sqrt(np.maximum(np.minimum.accumulate(most - gain) + gain, 0.0))
        spans_s = lengths_m / np.maximum((speeds[1:] + speeds[:-1]) / 2, _STALLED_MPS)
        return distance_m, np.append(0.0, np.cumsum(spans_s)), speeds

    # A car that *cruises* holds one speed wherever the limit allows it, and is at the limit elsewhere.

    def under_limits(self, from_m: float, to_m: float) -> Sequence[tuple[float, float]]:
        """Each lower limit between two distances, lowest first, with the metres for which it holds."""
        if self.plain:
            return ()
        if (mix := self._mixes.get((from_m, to_m))) is None:
            first, last = bisect.bisect(self.signs_m, from_m), bisect.bisect(self.signs_m, to_m)
            metres: dict[float, float] = defaultdict(float)
            for i, (a_m, b_m) in enumerate(
                itertools.pairwise([from_m, *self.signs_m[first:last], to_m]), first
            ):
                if self.limits_mps[i] < self.belief.limits.speed_mps and b_m > a_m:
                    metres[self.limits_mps[i]] += b_m - a_m
            mix = self._mixes[from_m, to_m] = sorted(metres.items())
        return mix

    def cruising_s(self, from_m: float, to_m: float, speed_mps: float) -> float:
        lost_s = (m / mps - m / speed_mps for mps, m in self.under_limits(from_m, to_m) if mps < speed_mps)
        return (to_m - from_m) / speed_mps + sum(lost_s)

    def cruising_mps(self, from_m: float, to_m: float, span_s: float) -> float:
        """The speed that takes this long. Infinite if the limits allow none."""
        left_m = to_m - from_m
        for limit_mps, length_m in self.under_limits(from_m, to_m):
            if left_m <= limit_mps * span_s:
                break
            left_m, span_s = left_m - length_m, span_s - length_m / limit_mps
            if span_s <= 0:
                return math.inf
        return left_m / span_s

    def cruise_through(self, corners: Sequence[tuple[float, float]]) -> tuple[Array, Array]:
        """The times and positions of a wave's corners, with one more at each sign that a cruise passes."""
        here_m, points = self.belief.position_m, [corners[0]]
        for (from_s, from_m), (to_s, to_m) in itertools.pairwise(corners):
            first, last = (bisect.bisect(self.signs_m, at_m - here_m) for at_m in (from_m, to_m))
            if first < last and to_s > from_s:
                speed_mps = self.cruising_mps(from_m - here_m, to_m - here_m, to_s - from_s)
                edges_m = np.array([from_m, *(here_m + m for m in self.signs_m[first:last]), to_m])
                spans_s = np.cumsum(np.diff(edges_m) / np.minimum(self.limits_mps[first : last + 1], speed_mps))
                points += zip(from_s + spans_s[:-1] * (to_s - from_s) / spans_s[-1], edges_m[1:-1], strict=True)
            points.append((to_s, to_m))
        time_s, position_m = np.array(points).T
        return time_s, position_m


def _signs(zones: Sequence[tuple[float, float, float]], top_mps: float) -> tuple[list[float], list[float]]:
    """Where the lowest limit of overlapping zones changes ahead of the car, and what it is between."""
    edges_m = sorted({edge_m for zone in zones for edge_m in zone[:2] if 0 < edge_m < math.inf})
    limits_mps = [top_mps] * (len(edges_m) + 1)
    for from_m, to_m, limit_mps in zones:
        for i in range(bisect.bisect(edges_m, from_m), bisect.bisect_left(edges_m, to_m) + 1):
            limits_mps[i] = min(limits_mps[i], limit_mps)
    changes = [i for i in range(len(edges_m)) if limits_mps[i] != limits_mps[i + 1]]
    return [edges_m[i] for i in changes], [limits_mps[0], *(limits_mps[i + 1] for i in changes)]


def _bends(at_m: Array, height_m: Array) -> tuple[Array, Array]:
    """The points that shape the profile, each with how far it lies off the line that would do without it.

    This is Douglas and Peucker's way to simplify a line. The road is level beyond its first and last points.
    """
    at_m = np.concatenate(([at_m[0] - _NEAR_M], at_m, [at_m[-1] + _NEAR_M]))
    height_m = np.pad(height_m, 1, mode="edge")
    bumps_m, waiting = np.zeros(len(at_m)), [(0, len(at_m) - 1)]
    while waiting:
        first, last = waiting.pop()
        ends, inner = [first, last], slice(first, last + 1)
        off_m = np.abs(height_m[inner] - np.interp(at_m[inner], at_m[ends], height_m[ends]))
        if off_m.max() >= _SMALLEST_BUMP_M:
            furthest = first + int(off_m.argmax())
            bumps_m[furthest] = off_m.max()
            waiting += [(first, furthest), (furthest, last)]
    return at_m[bumps_m > 0], bumps_m[bumps_m > 0]
