"""Heights between a scenario and a map: the generated road's vertical profile, and a map's own elevation."""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np

from vil.core.road import Road
from vil.core.scenario import STEEPEST
from vil.errors import InputError
from vil.kinematics import GRAVITY_MPS2, Array
from vil.readers.maps.line import LaneCentre

_LIFT_MPS2 = GRAVITY_MPS2 / 2
"""The most that a crest may take off the car's weight at the speed limit."""
_SHORTEST_CURVE_M = 2.0
_CURVE_SAMPLES = 5
_SAMPLE_M = 5.0
"""Long enough that a step where two of a map's roads join is no steep slope."""
_TOLERANCE_M = 0.02
_BEYOND_FINISH_M = 25.0
_AGREEMENT_M = 0.5


class ElevationRecord(NamedTuple):
    """As in OpenDRIVE: from `s_m` on, the height is a + b·ds + c·ds²."""

    s_m: float
    a: float
    b: float
    c: float


class VerticalProfile:
    """A road's elevation as a straight OpenDRIVE road needs it. The start lies at s = `run_in_m`.

    A route's distances are along the surface, and OpenDRIVE's s is level, so on a slope the two differ.
    Each corner is rounded by a parabola, as on a real road. That keeps the wheels down. It is also what makes
    a server build the hills: of a road whose every c is 0, it meshes only the ends of each piece.
    """

    def __init__(self, road: Road, run_in_m: float, run_out_m: float) -> None:
        slope, end_m = road.slope(0.0), road.length_m + run_out_m
        first_m = -run_in_m / math.sqrt(1 - slope**2)  # The car's body stands on the slope that it starts on.
        self._at_m = np.array([first_m, *(at_m for at_m, _ in road.elevation if 0 < at_m < end_m), end_m])
        heights_m = np.array([road.height_m(0.0) + slope * first_m, *map(road.height_m, self._at_m[1:])])
        runs_m = np.sqrt(np.diff(self._at_m) ** 2 - np.diff(heights_m) ** 2)
        self._s_m = np.append(0.0, np.cumsum(runs_m))
        self.length_m = float(self._s_m[-1])
        grades = np.diff(heights_m) / runs_m
        self.records = [ElevationRecord(0.0, heights_m[0], grades[0], 0.0)]
        for i, (before, after) in enumerate(itertools.pairwise(grades), 1):
            if before != after:
                curve_m = max(road.top_mps**2 * abs(after - before) / _LIFT_MPS2, _SHORTEST_CURVE_M)
                half_m = min(curve_m / 2, 0.49 * runs_m[i - 1], 0.49 * runs_m[i])
                s_m, height_m, bend = self._s_m[i], heights_m[i], (after - before) / (4 * half_m)
                self.records.append(ElevationRecord(s_m - half_m, height_m - before * half_m, before, bend))
                self.records.append(ElevationRecord(s_m + half_m, height_m + after * half_m, after, 0.0))

    def s_m(self, at_m: float) -> float:
        return float(np.interp(at_m, self._at_m, self._s_m))

    def outline(self) -> list[tuple[float, float, float]]:
        """Points (at_m, s_m, height_m) between which the surface is all but straight."""
        ends_m = [*(record.s_m for record in self.records[1:]), self.length_m]
        places_m = [
            s_m
            for record, end_m in zip(self.records, ends_m, strict=True)
            for s_m in np.linspace(
                record.s_m, end_m, _CURVE_SAMPLES if record.c else 1, endpoint=False
            ).tolist()
        ] + [self.length_m]
        at_m = np.interp(places_m, self._s_m, self._at_m).tolist()
        return list(zip(at_m, places_m, map(self._height_m, places_m), strict=True))

    def _height_m(self, s_m: float) -> float:
        from_m, a, b, c = self.records[
            bisect.bisect_right(self.records, s_m, key=lambda record: record.s_m) - 1
        ]
        return float(a + b * (s_m - from_m) + c * (s_m - from_m) ** 2)


def elevation_of(line: LaneCentre, length_m: float) -> tuple[tuple[float, float], ...]:
    """A map's heights along the route, as few points for `route.elevation`; none if it is level."""
    at_m, heights_m = _sampled(line, min(length_m + _BEYOND_FINISH_M, line.end_m))
    if np.ptp(heights_m) <= 2 * _TOLERANCE_M:
        return ()
    slopes = np.diff(heights_m) / np.diff(at_m)
    if abs(slopes[steepest := np.abs(slopes).argmax()]) > 0.99 * STEEPEST:
        raise InputError(
            f"{at_m[steepest]:.0f} m along the route its slope is {slopes[steepest]:.0%}, and no road is so "
            "steep. Mend the map's elevation there."
        )
    return tuple((round(float(at_m[i]), 3), round(float(heights_m[i]), 3)) for i in _corners(at_m, heights_m))


def disagreement(line: LaneCentre, road: Road) -> str:
    """Where a map's hills differ most from a scenario's, if that matters. Each may have its own sea level."""
    at_m, heights_m = _sampled(line, road.length_m)
    mapped_m = heights_m - heights_m[0]
    stated_m = np.array([road.height_m(place_m) for place_m in at_m]) - road.height_m(0.0)
    worst = np.abs(mapped_m - stated_m).argmax()
    if abs(mapped_m[worst] - stated_m[worst]) <= _AGREEMENT_M:
        return ""
    return (
        f"from the start to {at_m[worst]:.0f} m the map climbs {mapped_m[worst]:.1f} m, "
        f"and the scenario {stated_m[worst]:.1f} m"
    )


def _sampled(line: LaneCentre, until_m: float) -> tuple[Array, Array]:
    at_m = np.linspace(0.0, until_m, max(round(until_m / _SAMPLE_M), 1) + 1)
    return at_m, np.array([line.pose(place_m).z_m for place_m in at_m.tolist()])


def _corners(at_m: Array, heights_m: Array) -> list[int]:
    """The points that Douglas and Peucker's method keeps."""
    kept, spans = {0, len(at_m) - 1}, [(0, len(at_m) - 1)]
    while spans:
        ends = first, last = spans.pop()
        chord_m = np.interp(at_m[first:last], at_m[[*ends]], heights_m[[*ends]])
        off_m = np.abs(heights_m[first:last] - chord_m)
        if off_m.max() > _TOLERANCE_M:
            kept.add(corner := first + int(off_m.argmax()))
            spans += [(first, corner), (corner, last)]
    return sorted(kept)
