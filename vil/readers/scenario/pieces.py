"""The road cut into pieces with one limit and one slope each, and the quickest lawful drive along them."""

import bisect
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from vil.core.powertrain import CarType
from vil.core.road import Road
from vil.core.scenario import Car
from vil.kinematics import GRAVITY_MPS2, flat_out, speed_after_mps

_STALLED_MPS = 1.0
"""The speed that is put down for a car that would stall, so that every time is finite."""
_SPARE_MPS2 = 0.15
"""A speed at which the motor has less than this to spare takes very long to reach."""


class Piece(NamedTuple):
    from_m: float
    to_m: float
    limit_mps: float
    slope: float
    accel_mps2: float
    """The most that the car can speed up here. Negative where a climb slows it down whatever it does."""
    brake_mps2: float
    """The most that it can slow down. Negative where a descent speeds it up whatever it does."""

    @property
    def length_m(self) -> float:
        return self.to_m - self.from_m


def cut_up(road: Road, car: Car, response: float, lines_m: Iterable[float] = ()) -> list[Piece]:
    """From the start to the finish, for a car that delivers `response` of each command. `lines_m` cut too."""
    cuts_m = {*lines_m, *(sign_m for sign_m, _, _ in road.stretches), *(at_m for at_m, _ in road.elevation)}
    edges_m = [0.0, *sorted(at_m for at_m in cuts_m if 0 < at_m < road.length_m), road.length_m]
    pieces = []
    for from_m, to_m in itertools.pairwise(edges_m):
        slope = road.slope(from_m)
        accel_mps2 = (car.accel_max_mps2 - GRAVITY_MPS2 * max(slope, 0.0)) * response
        brake_mps2 = (GRAVITY_MPS2 * min(slope, 0.0) - car.accel_min_mps2) * response
        accel_mps2, brake_mps2 = max(accel_mps2, -brake_mps2), max(brake_mps2, -accel_mps2)
        pieces.append(Piece(from_m, to_m, road.limit_mps(from_m), slope, accel_mps2, brake_mps2))
    return pieces


def within_motor(piece: Piece, car: CarType) -> Piece:
    """No faster than the motor can go, and with the acceleration that it gives at two thirds of that speed."""
    limit_mps = piece.limit_mps
    while limit_mps > _STALLED_MPS and car.most_accel_mps2(limit_mps, slope=piece.slope) < _SPARE_MPS2:
        limit_mps *= 0.98
    motor_mps2 = car.most_accel_mps2(2 / 3 * limit_mps, slope=piece.slope)
    return piece._replace(limit_mps=limit_mps, accel_mps2=min(piece.accel_mps2, motor_mps2))


def between(pieces: Sequence[Piece], from_m: float, to_m: float) -> range:
    """The numbers of the pieces that start in [from_m, to_m)."""
    return range(*(bisect.bisect_left(pieces, m, key=lambda piece: piece.from_m) for m in (from_m, to_m)))


class QuickestDrive:
    """Speeds up as hard as it can, holds each limit, and brakes as late as it can for a lower one."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces = pieces
        self._exit_mps = [math.inf]  # From each piece, so that every later limit can be kept.
        for piece in pieces[:0:-1]:
            entry_mps = speed_after_mps(self._exit_mps[-1], piece.brake_mps2, piece.length_m)
            self._exit_mps.append(min(max(entry_mps, _STALLED_MPS), piece.limit_mps))
        self._exit_mps.reverse()

    def leg(self, from_m: float, to_m: float, speed_mps: float) -> tuple[float, float]:
        """Time and final speed between two of the places at which the road was cut."""
        time_s = 0.0
        for i in between(self._pieces, from_m, to_m):
            piece_s, speed_mps = _across(self._pieces[i], speed_mps, self._exit_mps[i])
            time_s += piece_s
        return time_s, speed_mps


def _across(piece: Piece, speed_mps: float, exit_mps: float) -> tuple[float, float]:
    """A car that would stall on a climb is taken to crawl up it, so that the time is always finite."""
    length_m, limit_mps, accel, brake = piece.length_m, piece.limit_mps, piece.accel_mps2, piece.brake_mps2
    if accel > 0 and brake > 0 and exit_mps >= limit_mps:
        return flat_out(length_m, speed_mps, limit_mps, accel)
    # Against distance, the square of the speed is the lowest of these straight lines.
    lines = [(speed_mps**2, 2 * accel), (limit_mps**2, 0.0)]
    if math.isfinite(exit_mps):
        lines.append((exit_mps**2 + 2 * brake * length_m, -2 * brake))
    pairs = itertools.combinations(lines, 2)
    meet_m = ((b - a) / (rise_a - rise_b) for (a, rise_a), (b, rise_b) in pairs if rise_a != rise_b)
    bends_m = [0.0, *sorted(at_m for at_m in meet_m if 0 < at_m < length_m), length_m]
    least = 0.0 if accel > 0 and brake > 0 else _STALLED_MPS**2
    speeds = [math.sqrt(max(min(a + rise * at_m for a, rise in lines), least)) for at_m in bends_m]
    spans = itertools.pairwise(zip(bends_m, speeds, strict=True))
    return sum(2 * (to_m - from_m) / (v0 + v1) for (from_m, v0), (to_m, v1) in spans), speeds[-1]
