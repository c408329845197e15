"""Where a map's own traffic lights stop a route.

OpenDRIVE says which lanes a light governs, but the place that it gives is often not where cars stop: in
CARLA's towns it lies up to 15 m inside the junction. So a line is the paint if there is any, and otherwise
the junction's entry, or the light itself if that comes first.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.readers.maps.client import client_module
from vil.readers.maps.opendrive import Document, PaintCorner, SignalReference
from vil.readers.maps.routing import LanePath, Waypoint, runs_with_s

_SAME_LINE_M = 3.0
_SAME_SIGNAL_M = 60.0
_NEAR_SIDE_M, _FAR_SIDE_M = 10.0, 5.0
"""A light this near before or after a junction is one of that junction's."""
_PAINT_BEFORE_M, _PAINT_AFTER_M = 25.0, 10.0
_SAME_LEVEL_M = 2.5
_ASKEW_DEG = 45.0
_FINE_STEP_M = 0.02


class MapStopLine(NamedTuple):
    """One of the map's own, with the signals that govern it."""

    at_m: float
    signals: tuple[str, ...]


class Sighting(NamedTuple):
    """Where the route passes the place that the map gives for a signal."""

    at_m: float
    signal: str


class _Passage(NamedTuple):
    """The route's way through a junction."""

    entry_m: float
    exit_m: float
    straight: bool


class MapSignals:
    """A map's traffic lights and painted stop lines, read once for any number of routes."""

    def __init__(self, document: Document) -> None:
        self.references = list(document.references())
        self._lengths_m = document.road_lengths_m()
        self._paint_signals = list(document.stop_line_signals())
        self._paint = _paint_edges(document, self._lengths_m)

    def sightings(self, path: LanePath) -> list[Sighting]:
        return self._sightings(path, self.references)

    def stop_lines(self, path: LanePath) -> list[MapStopLine]:
        """Those ahead of the start, in order."""
        paint_m = [
            *_crossings(path, self._paint),
            *(at_m for at_m, _ in self._sightings(path, self._paint_signals)),
        ]
        passages = list(self._passages(path))
        by_junction: dict[_Passage | None, list[Sighting]] = defaultdict(list)
        for sighting in self.sightings(path):
            by_junction[_junction_of(sighting, passages, paint_m)].append(sighting)
        found = [
            Sighting(_paint_near(at_m, at_m + _PAINT_AFTER_M, paint_m, passages), signal)
            for at_m, signal in by_junction[None]
        ]
        for passage in passages:
            # After a turn, the lights on the far side are the cross traffic's, unless there are no others.
            until_m = math.inf if passage.straight else passage.exit_m - path.step_m
            own = [seen for seen in by_junction[passage] if seen.at_m < until_m]
            own = own or self._of_other_turns(path, passage) or by_junction[passage]
            if own:
                middle_m = (passage.entry_m + passage.exit_m) / 2  # Paint beyond it marks the way out.
                at_m = _paint_near(min(passage.entry_m, own[0].at_m), middle_m, paint_m, passages)
                found += [Sighting(at_m, seen.signal) for seen in own]
        return [line for line in _joined(found) if line.at_m > 0]

    def _sightings(self, path: LanePath, references: Iterable[SignalReference]) -> list[Sighting]:
        by_road: dict[int, list[SignalReference]] = defaultdict(list)
        for reference in references:
            by_road[reference.road].append(reference)
        short_roads = {road for road in by_road if self._lengths_m[road] <= path.step_m}
        passed = []
        for waypoint, at_m in _samples(path, short_roads):
            for reference in by_road.get(waypoint.road_id, ()):
                with_s, ahead_m = runs_with_s(waypoint), reference.s_m - waypoint.s
                if abs(ahead_m) <= path.step_m + 1e-3 and reference.governs(waypoint.lane_id, with_s):
                    passed.append(Sighting(at_m + (ahead_m if with_s else -ahead_m), reference.signal))
        return sorted(passed)

    def _passages(self, path: LanePath) -> Iterator[_Passage]:
        for junction, group in itertools.groupby(_samples(path, set()), key=lambda s: s[0].junction_id):
            if junction != -1:
                inside = list(group)
                (first, first_m), (last, last_m) = inside[0], inside[-1]
                turn_deg = math.remainder(last.transform.rotation.yaw - first.transform.rotation.yaw, 360)
                rest_m = self._lengths_m[last.road_id] - self._into_road_m(last)
                yield _Passage(first_m - self._into_road_m(first), last_m + rest_m, abs(turn_deg) < _ASKEW_DEG)

    def _into_road_m(self, waypoint: Waypoint) -> float:
        return float(waypoint.s if runs_with_s(waypoint) else self._lengths_m[waypoint.road_id] - waypoint.s)

    def _of_other_turns(self, path: LanePath, passage: _Passage) -> list[Sighting]:
        """As in CARLA, a light that is listed for one turn governs the whole lane that leads to it."""
        forks = (fork for fork in path.junctions if abs(fork.at_m - passage.entry_m) <= 2 * path.step_m)
        return [
            Sighting(passage.entry_m, reference.signal)
            for fork in forks
            for reference in self.references
            for road, lane, with_s in fork.lanes
            if road == reference.road and reference.governs(lane, with_s)
        ]


def _samples(path: LanePath, short_roads: set[int]) -> Iterator[tuple[Waypoint, float]]:
    """The path's waypoints with their distances, and more on any of `short_roads` that it steps over."""
    for waypoint, point, following in itertools.zip_longest(path.waypoints, path.points, path.waypoints[1:]):
        yield waypoint, point.at_m
        if short_roads and following and following.road_id != waypoint.road_id:
            for ahead_m in np.arange(_FINE_STEP_M, path.step_m, _FINE_STEP_M).tolist():
                yield from (
                    (w, point.at_m + ahead_m) for w in waypoint.next(ahead_m) if w.road_id in short_roads
                )


def _junction_of(seen: Sighting, passages: Sequence[_Passage], paint_m: Sequence[float]) -> _Passage | None:
    def apart_m(passage: _Passage) -> float:
        return max(passage.entry_m - seen.at_m, seen.at_m - passage.exit_m, 0.0)

    near = [
        passage
        for passage in passages
        if passage.entry_m - _NEAR_SIDE_M <= seen.at_m <= passage.exit_m + _FAR_SIDE_M
        and not any(passage.exit_m < at_m <= seen.at_m for at_m in paint_m)  # It has a line of its own.
    ]
    return min(near, key=apart_m, default=None)


def _paint_near(at_m: float, until_m: float, paint_m: Sequence[float], passages: Sequence[_Passage]) -> float:
    """The paint that is nearest to `at_m` and belongs to no other junction, or else `at_m` itself."""
    behind_m = [passage.exit_m for passage in passages if passage.exit_m <= at_m + 0.1]
    from_m = max([at_m - _PAINT_BEFORE_M, *behind_m]) - 0.1
    near_m = (line_m for line_m in paint_m if from_m <= line_m <= until_m)
    return min(near_m, key=lambda line_m: abs(line_m - at_m), default=at_m)


def _joined(found: Iterable[Sighting]) -> list[MapStopLine]:
    """One line for lights that stand together, and one for a light that the map lists again and again."""
    lines: list[MapStopLine] = []
    last_met_m: dict[str, float] = {}
    for at_m, signal in sorted(found, key=lambda seen: seen.at_m):
        if at_m - last_met_m.get(signal, -math.inf) > _SAME_SIGNAL_M:
            if lines and at_m - lines[-1].at_m < _SAME_LINE_M:
                lines[-1] = MapStopLine(lines[-1].at_m, (*lines[-1].signals, signal))
            else:
                lines.append(MapStopLine(round(at_m, 2), (signal,)))
        last_met_m[signal] = at_m
    return lines


def _paint_edges(document: Document, lengths_m: dict[int, float]) -> list[NDArray[np.float64]]:
    """Each painted line's corners as rows of x, y and z. It may lie across other roads than its own."""
    outlines = list(document.stop_line_objects())
    if not outlines:
        return []
    bare = document.reference_lines({outline[0].road for outline in outlines})
    roads = client_module().Map("reference lines", bare.text())
    return [np.array([_located(roads, lengths_m, corner) for corner in outline]) for outline in outlines]


def _located(roads: Any, lengths_m: dict[int, float], corner: PaintCorner) -> tuple[float, float, float]:
    s_m = max(min(corner.s_m, lengths_m[corner.road] - 1e-3), 0.0)
    transform = roads.get_waypoint_xodr(corner.road, -1, s_m).transform
    along_m, left_m = corner.s_m - s_m + corner.along_m, corner.t_m + corner.left_m
    origin, yaw_rad = transform.location, math.radians(transform.rotation.yaw)
    cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
    return origin.x + along_m * cos + left_m * sin, origin.y + along_m * sin - left_m * cos, origin.z


def _crossings(path: LanePath, outlines: Iterable[NDArray[np.float64]]) -> Iterator[float]:
    """Where the middle of the lane meets the near edge of each painted line that lies across it."""
    at_m, x_m, y_m, z_m, _ = np.array(path.points).T
    for outline in outlines:
        met_m = []
        for (ax, ay, az), (bx, by, _) in itertools.pairwise([*outline.tolist(), outline[0].tolist()]):
            if (length_m := math.hypot(bx - ax, by - ay)) < 1e-3:
                continue
            ux, uy = (bx - ax) / length_m, (by - ay) / length_m
            along_m, beside_m = (x_m - ax) * ux + (y_m - ay) * uy, (y_m - ay) * ux - (x_m - ax) * uy
            for i in np.flatnonzero(np.diff(beside_m > 0)):
                share = beside_m[i] / (beside_m[i] - beside_m[i + 1])
                across_m, aslant_m = beside_m[i + 1] - beside_m[i], along_m[i + 1] - along_m[i]
                square = math.degrees(math.atan2(abs(aslant_m), abs(across_m))) < _ASKEW_DEG
                if (
                    square
                    and 0 <= along_m[i] + share * aslant_m <= length_m
                    and abs(z_m[i] - az) < _SAME_LEVEL_M
                ):
                    met_m.append(float(at_m[i] + share * (at_m[i + 1] - at_m[i])))
        edges_m = itertools.pairwise([-math.inf, *sorted(met_m)])
        yield from (edge_m for before_m, edge_m in edges_m if edge_m - before_m > _SAME_LINE_M)
