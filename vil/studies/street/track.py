"""The route along a recorded track, and the heights that the track gives it."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.network import read_network
from vil.readers.sumo.shapes import StreetShapes
from vil.studies.street.points import covered, extent_hint, far, projected
from vil.studies.street.roads import Match, Roads, Way

_GROUP_M = 25.0
"""Fixes within this distance count as one, so that a wait at a light weighs no more than a drive."""
_ON_THE_ROAD_M = 45.0
_ERROR_SCALE_M = 8.0
"""To pass a fix at a distance d costs as much as d² / this of road."""
_SKIP_M = _ON_THE_ROAD_M**2 / _ERROR_SCALE_M
"""The cost of taking a fix for an outlier."""
_SKIPS_IN_A_ROW = 8
_LONGEST_ASTRAY_M = 200.0
_HEIGHT_EVERY_M = 20.0
_HEIGHTS_AVERAGED = 7
_STEEPEST = 0.2


def route_along(network: Path, track: Array, label: str) -> Match:
    """The short way that passes near the fixes. Its points are rows of `track`.

    It may begin and end off the map's roads, as in a car park, but must keep to them in between.
    """
    net = read_network(network)
    if not net.hasGeoProj():
        raise InputError(f"{label}: the network has no projection, so a track has no place on it.")
    roads, fixes = Roads(net, by_time=False), projected(net, track)
    rows, places = _grouped(fixes)
    on_road = roads.distance_m(places) < _ON_THE_ROAD_M
    if on_road.sum() < 2:
        raise InputError(
            f"{label}: the track does not run along any road that a car may use. It starts at "
            f"{_where(track[0])}. {extent_hint(covered(net, roads), *track[0])}"
        )
    first, last = np.flatnonzero(on_road)[[0, -1]]
    rows, places = rows[first : last + 1], places[first : last + 1]
    match = roads.match(_ways_past(roads, rows, places))
    _refuse_astray(track[rows], places, np.isin(rows, [each.point for each in match.passed]), label)
    return match


def heights_along(fixes_m: Array, match: Match, layout: CityRoute) -> list[tuple[float, float]]:
    """Points (at_m, height_m), from the height of each fix, if any. They wander by metres, so are smoothed."""
    from scipy.ndimage import median_filter
    from scipy.signal import savgol_filter

    starts_m = [piece.from_m for piece in layout.pieces if not piece.edge.startswith(":")]
    passed_m = [starts_m[each.edge] + each.offset_m for each in match.passed]
    rows = np.array([each.point for each in match.passed])
    measured = np.flatnonzero(np.isfinite(fixes_m))
    measured = measured[(measured >= rows.min(initial=len(fixes_m))) & (measured <= rows.max(initial=0))]
    if len(measured) < 2 or not np.ptp(fixes_m[measured]):
        return []
    count = max(round(layout.length_m / _HEIGHT_EVERY_M) + 1, 2)
    at_m = np.linspace(0.0, layout.length_m, count)
    # The fixes that are nearest to one point of the profile give it their median.
    nearest = np.rint(np.interp(measured, rows, passed_m) / at_m[1]).astype(int)
    known, firsts = np.unique(nearest, return_index=True)
    medians_m = [np.median(part) for part in np.split(fixes_m[measured], firsts[1:])]
    heights_m = median_filter(np.interp(np.arange(count), known, medians_m), 3, mode="nearest")
    for _ in range(2):
        heights_m = savgol_filter(heights_m, min(_HEIGHTS_AVERAGED, count), 1)
    rises_m = np.diff(heights_m).clip(-_STEEPEST * at_m[1], _STEEPEST * at_m[1])
    heights_m = heights_m[0] + np.append(0.0, rises_m.cumsum())
    return list(zip(at_m.round(1).tolist(), heights_m.round(2).tolist(), strict=True))


def detour_note(fixes: Array, shapes: StreetShapes) -> str:
    """Where the route leaves the track, if it does. `fixes` are in the network's metres."""
    from scipy.spatial import KDTree

    along_m = np.append(0.0, np.linalg.norm(np.diff(fixes, axis=0), axis=1).clip(max=1e4).cumsum())
    every_m = np.arange(0.0, along_m[-1] + _GROUP_M, _GROUP_M)
    track = KDTree(np.column_stack([np.interp(every_m, along_m, axis) for axis in fixes.T]))
    at_m = np.arange(0.0, shapes.at_m[-1], _GROUP_M)
    off_m = at_m[track.query(shapes.points_at(at_m))[0] > _ON_THE_ROAD_M]
    if len(off_m) < 2:
        return ""
    return (
        f"About {far(len(off_m) * _GROUP_M)} of the route lie off the track, from {off_m[0]:.0f} m on. "
        "The map may forbid a turn there: see the picture."
    )


def _ways_past(roads: Roads, rows: NDArray[np.int_], places: Array) -> dict[int, Way]:
    """Each place is passed at a fee that grows with the distance from it, or else skipped as an outlier."""
    from scipy.ndimage import maximum_filter

    # A sparse track must be dearer to skip than to drive, and the search must reach across a tunnel.
    skips_m = _SKIP_M + 2 * _usual_steps_m(places)
    reaches_m = _SKIPS_IN_A_ROW * skips_m + 3 * maximum_filter(_steps_m(places), 4 * _SKIPS_IN_A_ROW)
    ways: dict[int, Way] = {}
    all_skipped_m = 0.0
    for row, place, skip_m, reach_m in zip(rows.tolist(), places, skips_m, reaches_m, strict=True):
        fees = {spot: off_m**2 / _ERROR_SCALE_M for spot, off_m in roads.near(place, _ON_THE_ROAD_M).items()}
        choices = [
            *roads.extended(ways, row, fees, reach_m).values(),
            *(way._replace(cost=way.cost + skip_m) for way in ways.values()),
            *(Way(all_skipped_m + fee, spot, None, row) for spot, fee in fees.items()),
        ]
        choices.sort(key=lambda way: -way.cost)  # So that the cheapest way to each spot is kept.
        ways = {way.spot: way for way in choices if way.cost < choices[-1].cost + reach_m}
        all_skipped_m += skip_m
    return ways


def _grouped(fixes: Array) -> tuple[NDArray[np.int_], Array]:
    """The middle row and the place of each run of fixes that lie together. The two ends stay put."""
    firsts, points = [0], fixes.tolist()
    for row, point in enumerate(points):
        if math.dist(point, points[firsts[-1]]) > _GROUP_M:
            firsts.append(row)
    groups = np.split(np.arange(len(fixes)), firsts[1:])
    groups[0], groups[-1] = groups[0][:1], groups[-1][-1:]
    rows = np.array([group[len(group) // 2] for group in groups])
    return rows, np.array([np.median(fixes[group], axis=0) for group in groups])


def _refuse_astray(track: Array, places: Array, is_passed: NDArray[np.bool_], label: str) -> None:
    """A few outliers are passed over. A stretch that the route does not follow would make it another drive."""
    window = np.ones(2 * _SKIPS_IN_A_ROW)
    skipped = np.convolve(~is_passed, window)[: len(places)]
    skipped_m = np.convolve(~is_passed * _usual_steps_m(places), window)[: len(places)]
    if len(too_many := np.flatnonzero((skipped > 2) & (skipped_m > _LONGEST_ASTRAY_M))):
        first = next(row for row in range(max(too_many[0] - len(window), 0), len(places)) if not is_passed[row])
        raise InputError(
            f"{label}: from {_where(track[first])} on, no car can follow the track on this map. It leaves the "
            "map or its roads there, or runs against a one-way street. Cut the track there, or take a larger "
            "or newer map."
        )


def _steps_m(places: Array) -> Array:
    """From the place before each."""
    return np.asarray(np.linalg.norm(np.diff(places, axis=0, prepend=places[1:2]), axis=1))


def _usual_steps_m(places: Array) -> Array:
    """Without the leaps to outliers."""
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(_steps_m(places), _SKIPS_IN_A_ROW + 1))


def _where(fix: Array) -> str:
    return f"{fix[0]:.5f},{fix[1]:.5f}"
