"""Where the knots of a route plan go, from the last plan or, beyond that, from the wave."""

import bisect
from collections.abc import Sequence

import numpy as np

from ecodrive.estimation import Belief
from ecodrive.planning.knots import BEND_S, KnotGrid, Warp, knots_s
from ecodrive.planning.program import Red, RoutePlan
from ecodrive.planning.terrain import RoadAhead
from vil.kinematics import Array

MOST_SIGNS = 10
_MOST_LANDMARKS = 14
_SIGNS_APART, _BENDS_APART = (0.2, 0.0), (0.8, 4.0)  # From other landmarks, in seconds and metres.
_WAITING_MPS = 1.0
_BESIDE_M = 30.0  # The slope over so much road counts for a change of speed at a sign.
_ROLLS_ON_S = 1e4

Corners = Sequence[tuple[float, float]]
"""The times and positions at which a wave bends."""


def on_a_plain_road(belief: Belief, corners: Corners, end_s: float, previous: RoutePlan | None) -> KnotGrid:
    top, accel, brake = belief.limits
    knots = knots_s([time_s - belief.time_s for time_s, _ in corners[1:-1]], end_s, top / accel)
    times_s = belief.time_s + knots
    if previous is not None and previous.times_s[-1] > times_s[-1] - BEND_S:
        guess = np.interp(times_s, previous.times_s, previous.speeds_mps)
    else:
        guess = _blended_speeds(belief, times_s, *np.array(corners).T)
        if previous is not None:
            planned = np.interp(times_s, previous.times_s, previous.speeds_mps)
            guess = np.where(times_s < previous.times_s[-1], planned, guess)
    return KnotGrid(knots, guess, top, accel, brake)


def among_landmarks(
    road: RoadAhead,
    corners: Corners,
    end: tuple[float, float | None],
    reds: list[Red],
    previous: RoutePlan | None,
) -> KnotGrid:
    """`end` is a time from now and, for a plan that goes to the finish, the distance that takes its place."""
    belief, (end_s, finish_m) = road.belief, end
    times_s, distances_m, speeds = _reference(road, corners, previous)
    if finish_m is not None:
        end_s = max(float(np.interp(finish_m, distances_m, times_s)), 1.0)
    end_m = float(np.interp(end_s, times_s, distances_m)) if finish_m is None else finish_m

    signs_m = [sign_m for sign_m in road.signs_m if sign_m < end_m]
    bends_m = road.bends_m(end_m, max(_MOST_LANDMARKS - len(signs_m), 0))
    taken = [(1.0, float(np.interp(1.0, times_s, distances_m))), (end_s, end_m)]
    for places_m, apart in (signs_m, _SIGNS_APART), (bends_m, _BENDS_APART):
        for landmark in zip(np.interp(places_m, distances_m, times_s).tolist(), places_m, strict=True):
            _take(taken, landmark, apart)
    landmarks_m = dict(taken[1:-1])
    kinks_s = _kinks_s(road, np.interp(signs_m, distances_m, times_s))
    bends_s = [time_s - belief.time_s for time_s, _ in corners[1:-1]]
    knots = knots_s(
        bends_s, end_s, belief.limits.speed_mps / belief.limits.accel_mps2, list(landmarks_m), kinks_s
    )

    places: dict[int, float | None] = {len(knots) - 1: finish_m if len(knots) > 2 else None}
    knots_m = np.interp(knots, times_s, distances_m)
    for time_s, place_m in landmarks_m.items():
        knot = int(knots.searchsorted(time_s))
        places[knot] = knots_m[knot] = place_m
    top_mps = _top_mps(road, knots_m, signs_m)
    guess = np.minimum(np.interp(knots, times_s, speeds), top_mps)
    guess[0] = belief.speed_mps
    # While the car waits, the end of the red must keep its time, or leaving early would seem to be free.
    for in_s, room_m in reds:
        knot = int(np.abs(knots - in_s).argmin())
        if guess[knot] < _WAITING_MPS and not any(room_m < m < knots_m[knot] for m in landmarks_m.values()):
            places.setdefault(knot, None)
    slopes = road.slopes(knots_m)
    return KnotGrid(knots, guess, top_mps, *road.accel_limits_mps2(slopes), slopes, Warp(knots, guess, places))


def _take(taken: list[tuple[float, float]], landmark: tuple[float, float], apart: tuple[float, float]) -> None:
    """Add a time and a distance to an ordered list, unless it is outside the list or too near a neighbour."""
    (time_s, place_m), (apart_s, apart_m), i = landmark, apart, bisect.bisect(taken, landmark)
    if 0 < i < len(taken):
        (before_s, before_m), (after_s, after_m) = taken[i - 1 : i + 1]
        if before_s + apart_s < time_s < after_s - apart_s and before_m + apart_m < place_m < after_m - apart_m:
            taken.insert(i, landmark)


def _kinks_s(road: RoadAhead, signs_s: Array) -> list[float]:
    """When a car that goes flat out first reaches the limit, brakes for a sign, or is at the limit after it."""
    count = len(signs_s)
    signs_m, speeds = (
        np.array([0.0, *road.signs_m[:count]]),
        [road.belief.speed_mps, *road.limits_mps[: count + 1]],
    )
    gain_mps = np.diff(speeds)
    beside_m = np.sort(np.column_stack((signs_m, signs_m + np.copysign(_BESIDE_M, gain_mps))))
    accel, brake = road.accel_limits_mps2(road.slopes(beside_m.ravel())[::2])
    change_s = gain_mps / np.maximum(np.where(gain_mps > 0, accel, brake), 0.1)
    kinks_s: list[float] = (np.append(0.0, signs_s) + change_s).tolist()
    return kinks_s


def _top_mps(road: RoadAhead, knots_m: Array, signs_m: list[float]) -> Array:
    """A sign that is too near a knot to have its own holds at that knot, or in the first second at its end."""
    top_mps = road.limit_mps(knots_m)
    top_mps[1] = min(top_mps[1], road.limits_mps[0])
    for sign_m, limit_mps in zip(signs_m, road.limit_mps(np.array(signs_m)).tolist(), strict=True):
        knot = max(int(np.abs(knots_m - sign_m).argmin()), 1)
        top_mps[knot] = min(top_mps[knot], limit_mps)
    return top_mps


def _reference(road: RoadAhead, corners: Corners, previous: RoutePlan | None) -> tuple[Array, Array, Array]:
    """Times from now, distances from the car and speeds: the last plan's as far as it goes, then the wave's."""
    now_s = road.belief.time_s
    if previous is None or previous.times_s[-1] <= now_s:
        return _along_the_wave(road, corners)
    knots = [now_s, *(time_s for time_s in previous.times_s if time_s > now_s)]
    times_s = np.interp(np.arange(4 * len(knots) - 3) / 4, np.arange(len(knots)), knots)
    speeds = np.interp(times_s, previous.times_s, previous.speeds_mps)
    distances_m = np.zeros(len(speeds))
    distances_m[1:] = ((times_s[1:] - times_s[:-1]) * (speeds[1:] + speeds[:-1]) / 2).cumsum()
    if previous.whole:  # It rolls on, in case the car has fallen behind.
        later_s, later_mps = np.array([_ROLLS_ON_S]), speeds[-1:]
        later_m = distances_m[-1] + later_s * max(speeds[-1], _WAITING_MPS)
    else:
        wave_s, wave_m, wave_mps = _along_the_wave(road, corners)
        beyond = wave_m > distances_m[-1]
        later_s = wave_s[beyond] - np.interp(distances_m[-1], wave_m, wave_s)
        later_m, later_mps = wave_m[beyond], wave_mps[beyond]
    times_s = np.concatenate((times_s, times_s[-1] + later_s)) - now_s
    return times_s, np.concatenate((distances_m, later_m)), np.concatenate((speeds, later_mps))


def _along_the_wave(road: RoadAhead, corners: Corners) -> tuple[Array, Array, Array]:
    """As `_reference`, and never sooner or faster than the car can be."""
    belief, (distances_m, soonest_s, most_mps) = road.belief, road.quickest
    line_s, line_m = road.cruise_through(corners)
    times_s = np.maximum(np.interp(belief.position_m + distances_m, line_m, line_s) - belief.time_s, soonest_s)
    times_s[0] = 0.0
    on_the_line_s = np.minimum(belief.time_s + times_s, max(line_s[-1], belief.time_s))
    return times_s, distances_m, np.minimum(_blended_speeds(belief, on_the_line_s, line_s, line_m), most_mps)


def _blended_speeds(belief: Belief, times_s: Array, corner_s: Array, corner_m: Array) -> Array:
    """The wave's speeds with its bends rounded off, starting from the car's own."""
    before, after = (
        np.minimum(np.maximum(times_s + shift_s, times_s[0]), max(corner_s[-1], times_s[0] + 1.0))
        for shift_s in (-BEND_S - 1.0, BEND_S)
    )
    speeds = (np.interp(after, corner_s, corner_m) - np.interp(before, corner_s, corner_m)) / (after - before)
    speeds += (belief.speed_mps - speeds) * np.maximum(1 - (times_s - times_s[0]) / BEND_S, 0.0)
    return np.asarray(np.minimum(np.maximum(speeds, 0.0), belief.limits.speed_mps))
