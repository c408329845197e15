"""The route along a recorded track, and the heights that the track gives it."""

import math
from pathlib import Path

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.network import read_network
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
            f"{_where(track[0])}. {extent_hint(covered(net, roads), *track[0, :2])}"
        )
    first, last = np.flatnonzero(on_road)[[0, -1]]
    rows, places = rows[first : last + 1], places[first : last + 1]
    steps_m = np.append(0.0, np.linalg.norm(np.diff(places, axis=0), axis=1))
    ways: dict[int, Way] = {}
    for row, place, step_m in zip(rows.tolist(), places, steps_m, strict=True):
        fees = {spot: off_m**2 / _ERROR_SCALE_M for spot, off_m in roads.near(place, _ON_THE_ROAD_M).items()}
        skip_m = _SKIP_M + 2 * step_m  # Or a sparse track would be cheaper to skip than to drive.
        onward = roads.extended(ways, row, fees, reach=_SKIPS_IN_A_ROW * skip_m)
        for spot, way in ways.items():
            if spot not in onward or way.cost + skip_m < onward[spot].cost:
                onward[spot] = way._replace(cost=way.cost + skip_m)
        dearest = min(way.cost for way in onward.values()) + _SKIPS_IN_A_ROW * skip_m
        ways = {spot: way for spot, way in onward.items() if way.cost < dearest}
    match = roads.match(ways)
    _refuse_astray(track[rows], places, np.isin(rows, [each.point for each in match.passed]), label)
    return match


def heights_along(track: Array, match: Match, layout: CityRoute) -> list[tuple[float, float]]:
    """Points (at_m, height_m), smoothed, since a receiver's heights wander by metres. Without heights, none."""
    from scipy.ndimage import median_filter
    from scipy.signal import savgol_filter

    starts_m = [piece.from_m for piece in layout.pieces if not piece.edge.startswith(":")]
    passed_m = [starts_m[each.edge] + each.offset_m for each in match.passed]
    rows = np.array([each.point for each in match.passed])
    measured = np.flatnonzero(np.isfinite(track[:, 2]))
    measured = measured[(measured >= rows.min(initial=len(track))) & (measured <= rows.max(initial=0))]
    if len(measured) < 2 or not np.ptp(track[measured, 2]):
        return []
    count = max(round(layout.length_m / _HEIGHT_EVERY_M) + 1, 2)
    at_m = np.linspace(0.0, layout.length_m, count)
    # The fixes that are nearest to one point of the profile give it their median.
    nearest = np.rint(np.interp(measured, rows, passed_m) / at_m[1]).astype(int)
    known, firsts = np.unique(nearest, return_index=True)
    medians_m = [np.median(part) for part in np.split(track[measured, 2], firsts[1:])]
    heights_m = median_filter(np.interp(np.arange(count), known, medians_m), 3, mode="nearest")
    for _ in range(2):
        heights_m = savgol_filter(heights_m, min(_HEIGHTS_AVERAGED, count), 1)
    rises_m = np.diff(heights_m).clip(-_STEEPEST * at_m[1], _STEEPEST * at_m[1])
    heights_m = heights_m[0] + np.append(0.0, rises_m.cumsum())
    return list(zip(at_m.round(1).tolist(), heights_m.round(2).tolist(), strict=True))


def _grouped(fixes: Array) -> tuple[Array, Array]:
    """The middle row and the place of each run of fixes that lie together. The track's ends stay as they are."""
    firsts, points = [0], fixes.tolist()
    for row, point in enumerate(points):
        if math.dist(point, points[firsts[-1]]) > _GROUP_M:
            firsts.append(row)
    groups = np.split(np.arange(len(fixes)), firsts[1:])
    groups[0], groups[-1] = groups[0][:1], groups[-1][-1:]
    rows = np.array([group[len(group) // 2] for group in groups])
    return rows, np.array([np.median(fixes[group], axis=0) for group in groups])


def _refuse_astray(track: Array, places: Array, is_passed: Array, label: str) -> None:
    """A few outliers are passed over. A stretch that the route does not follow would make it another drive."""
    for run in np.split(np.arange(len(places)), np.flatnonzero(is_passed)):
        astray = run[~is_passed[run].astype(bool)]
        steps_m = np.linalg.norm(np.diff(places[astray], axis=0), axis=1)
        if len(astray) > 2 and (length_m := np.median(steps_m) * len(astray)) > _LONGEST_ASTRAY_M:
            raise InputError(
                f"{label}: from {_where(track[astray[0]])} on, for about {far(length_m)}, no car can follow the "
                "track on this map. It leaves the map or its roads there, or runs against a one-way street. "
                "Cut the track there, or take a larger or newer map."
            )


def _where(fix: Array) -> str:
    return f"{fix[0]:.5f},{fix[1]:.5f}"
