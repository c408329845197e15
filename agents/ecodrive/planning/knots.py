"""The times at which a route plan has its speeds, and how they move on a road with limits and slopes.

A limit or a slope belongs to a place, and the plan's unknowns to times. So each *landmark*, which is a sign, a
change of slope or the finish, gets a knot that keeps its place. The spans between landmarks then stretch as the
speeds change, and the quadratic program sees that to first order.
"""

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vil.kinematics import Array, clipped

BEND_S = 7.0
_KNOTS_S = (2.0, 4.0, 7.0, 11.0, 16.0, 23.0, 32.0, *(44.0 * 1.35**i for i in range(27)))
_APART_S = [min(max(0.5, time_s / 6), math.sqrt(time_s) * 2) for time_s in _KNOTS_S]  # From other knots.
_MOST_SPEED_UP_KNOTS = 5
_LEAST_STRETCH, _MOST_STRETCH = 0.4, 2.5


def knots_s(
    bends_s: Sequence[float],
    end_s: float,
    speed_up_s: float,
    landmarks_s: Sequence[float] = (),
    kinks_s: Sequence[float] = (),
) -> Array:
    """A fixed series of times, with the landmarks' and more on either side of each bend in the wave.

    A car that takes a long `speed_up_s` to reach the limit gets more still, or no plan could go flat out.
    For the same reason there are `kinks_s`, where a car that went flat out would meet or leave a limit.
    """
    knots = [0.0, end_s] if end_s < 1.3 else [0.0, 1.0, *sorted(landmarks_s), end_s]

    def add(time_s: float, apart_s: float) -> None:
        if 1 < time_s < end_s:
            j = bisect.bisect(knots, time_s)
            if time_s - knots[j - 1] >= apart_s and knots[j] - time_s >= apart_s:
                knots.insert(j, time_s)

    for bend_s in (*bends_s, *kinks_s):
        add(bend_s, 0.5)
    for bend_s in bends_s:
        add(bend_s - BEND_S, 3.0)
        for later in range(1, min(max(int(speed_up_s / BEND_S), 1), _MOST_SPEED_UP_KNOTS) + 1):
            add(bend_s + later * BEND_S, 3.0)
    for time_s, apart_s in zip(_KNOTS_S[: bisect.bisect(_KNOTS_S, end_s)], _APART_S, strict=False):
        add(time_s, apart_s)
    return np.array(knots)


def distance_rows(knots: Array, times_s: Array) -> Array:
    """The distance covered by each time, as weights on the knots' speeds."""
    spans = knots[1:] - knots[:-1]
    within = np.minimum(np.maximum(times_s[:, None] - knots[:-1], 0.0), spans)
    later = within * within / (2 * spans)
    rows = np.zeros((len(times_s), len(knots)))
    rows[:, :-1] = within - later
    rows[:, 1:] += later
    return rows


class Affine(NamedTuple):
    """Values that are `rows @ speeds + offsets`."""

    rows: Array
    offsets: Array

    def at(self, speeds: Array) -> Array:
        return np.asarray(self.rows @ speeds + self.offsets)


class Warp:
    """How the knots move in time. Between two knots of `places_m`, all spans stretch by the same share."""

    def __init__(self, knots: Array, guess: Array, places_m: dict[int, float | None]) -> None:
        """`places_m` has each landmark's knot with its distance, and `None` for knots that keep their time."""
        self._knots, self._guess, self._spans = knots, guess, knots[1:] - knots[:-1]
        self._places_m = dict(sorted(({0: None, 1: None} | places_m).items()))
        nodes = list(self._places_m)
        moving = [i for i, node in enumerate(nodes) if places_m.get(node) is not None]
        landmarks = [nodes[i] for i in moving]
        # Each column is for one landmark being 1 s later: how much later each knot is, and how much further on.
        among_nodes = np.interp(knots, knots[nodes], np.arange(len(nodes)))
        self._later_s = np.maximum(1 - np.abs(among_nodes[:, None] - moving), 0.0)
        longer_s = self._later_s[1:] - self._later_s[:-1]
        self._further_m = np.zeros(self._later_s.shape)
        self._further_m[1:] = (np.maximum(guess[1:] + guess[:-1], 0.1)[:, None] / 2 * longer_s).cumsum(axis=0)
        delay_per_m = np.linalg.inv(self._further_m[landmarks])
        wanted_m = np.array([places_m[knot] for knot in landmarks], float)
        self._delays = Affine(-delay_per_m @ distance_rows(knots, knots[landmarks]), delay_per_m @ wanted_m)
        self.stretch_s = Affine(longer_s @ self._delays.rows, longer_s @ self._delays.offsets)
        """By how much each span grows."""

    def distances_m(self, times_s: Array) -> Affine:
        """The distance covered by each of these fixed times. After the last knot the car holds its speed."""
        knots, speed_mps = self._knots, np.interp(times_s, self._knots, self._guess)
        speed_mps = np.where(times_s >= knots[-1], np.maximum(speed_mps, 1.0), speed_mps)
        span = np.minimum(knots.searchsorted(times_s, side="right"), len(knots) - 1) - 1
        into_s = np.minimum(times_s, knots[-1]) - knots[span]
        later_s = (self._later_s[span + 1] - self._later_s[span]) * (into_s / self._spans[span])[:, None]
        further_m = self._further_m[span] + later_s * ((self._guess[span] + speed_mps) / 2)[:, None]
        gained_m = further_m - speed_mps[:, None] * (self._later_s[span] + later_s)
        beyond_m = speed_mps * np.maximum(times_s - knots[-1], 0.0)
        rows = distance_rows(knots, times_s) + gained_m @ self._delays.rows
        return Affine(rows, gained_m @ self._delays.offsets + beyond_m)

    def moved_s(self, speeds: Array) -> Array:
        """The knots' times at these speeds, exactly."""
        knots, times_s, gone_m = self._knots.tolist(), [0.0], 0.0
        lengths_m = (self._spans * (speeds[1:] + speeds[:-1]) / 2).tolist()
        for (first, _), (last, place_m) in itertools.pairwise(self._places_m.items()):
            from_s, leg_m = times_s[-1], sum(lengths_m[first:last])
            if place_m is None:
                stretch = (knots[last] - from_s) / (knots[last] - knots[first])
            else:
                stretch = (place_m - gone_m) / max(leg_m, 1e-6)
            stretch = clipped(stretch, _LEAST_STRETCH, _MOST_STRETCH)
            times_s += [from_s + stretch * (knot_s - knots[first]) for knot_s in knots[first + 1 : last + 1]]
            gone_m += stretch * leg_m
        return np.array(times_s)


@dataclass(frozen=True)
class KnotGrid:
    """The knots of one quadratic program, and what the road allows at each or in each span between them."""

    knots_s: Array
    guess_mps: Array
    """The speeds about which the cost is linearised."""
    top_mps: Array | float
    accel_mps2: Array | float
    brake_mps2: Array | float
    slope: Array | float = 0.0
    warp: Warp | None = None

    def braking_at_most(self, brake_mps2: float) -> "KnotGrid":
        return replace(self, brake_mps2=np.minimum(self.brake_mps2, brake_mps2))
