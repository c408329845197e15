"""Vehicles that move inside a junction, and that a controlled car would touch if both went on.

SUMO's driver goes by who has priority, and by where the middles of two paths cross. So it drives on beside a
path that only comes close, as that of an opposing left turn may, and past one that could not stop for it.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.kinematics import Array, stopping_distance_m
from vil.world.city.contacts import foe_lanes
from vil.world.city.double import Double
from vil.world.city.neighbours import Occupants
from vil.world.city.track import Lane

Points = NDArray[np.complex128]
"""Each is x + iy."""
_HORIZON_S = 2.4
_AHEAD_S = np.linspace(0.0, _HORIZON_S, 13)
_LAUNCH_MPS2, _BRAKE_MPS2 = 1.0, 4.5
"""What a car is expected to do where it can speed up, and what another can do to stop."""
_MOVING_MPS = 0.1
_CLEAR_M = 0.1
_LONGEST_M = 40.0


class Way(NamedTuple):
    along_m: Array
    points: Points

    def at(self, along_m: Array) -> Points:
        return np.interp(along_m, self.along_m, self.points)


class CrossTraffic:
    def __init__(self, sumo: Any, double: Double, occupants: Occupants, doubles: Mapping[str, Double]) -> None:
        self._sumo, self._double, self._occupants, self._doubles = sumo, double, occupants, doubles
        self._width_m = sumo.vehicle.getWidth(double.name)

    def wait_at_m(self) -> float:
        """Where the car must wait for one, if anywhere. To wait for one that stands could lock the junction."""
        double = self._double
        reach_m = double.position_m + (double.true_mps + _LAUNCH_MPS2 * _HORIZON_S / 2) * _HORIZON_S
        path = list(itertools.takewhile(lambda lane: lane.from_m < reach_m, double.track.path))
        if not (foes := self._moving_foes(path)):
            return math.inf
        ways = [_way(self._sumo, lane.name) for lane in path]
        along_m = np.concatenate(
            [lane.from_m + lane.scale * way.along_m for lane, way in zip(path, ways, strict=True)]
        )
        ours = Way(along_m, np.concatenate([way.points for way in ways]))
        gain_mps = max(double.track.piece(double.true_m).limit_mps - double.true_mps, 0.0)
        mean_mps = double.true_mps + np.minimum(_LAUNCH_MPS2 * _AHEAD_S, gain_mps) / 2
        places_m = double.position_m + mean_mps * _AHEAD_S
        bumpers = ours.at(places_m)
        touches = np.any([self._touches(bumpers, name, *foe) for name, foe in foes.items()], axis=0)
        return float(places_m[max(touches.argmax() - 1, 0)]) if touches.any() else math.inf

    def _moving_foes(self, path: list[Lane]) -> dict[str, tuple[str, float]]:
        """The lane and the speed of each, by name."""
        foes = {}
        for lane in (across for own in path for across in foe_lanes(self._sumo, own.name)):
            for name in self._occupants[lane]:
                other = self._doubles.get(name)
                speed_mps = self._sumo.vehicle.getSpeed(name) if other is None else other.true_mps
                if speed_mps > _MOVING_MPS and other is not self._double:
                    foes[name] = lane, speed_mps
        return foes

    def _touches(self, bumpers: Points, name: str, lane: str, speed_mps: float) -> NDArray[np.bool_]:
        """At each time ahead. The other holds its speed, but waits at its place in the junction if it can."""
        vehicle = self._sumo.vehicle
        way, waits_m = _way_through(self._sumo, lane)
        fronts_m = (from_m := vehicle.getLanePosition(name)) + speed_mps * _AHEAD_S
        if from_m + stopping_distance_m(speed_mps, _BRAKE_MPS2) < waits_m:
            fronts_m = np.minimum(fronts_m, waits_m)
        fronts = way.at(fronts_m)
        bodies = way.at(fronts_m - vehicle.getLength(name)) - fronts
        shares = ((bumpers - fronts) / np.where(bodies == 0, 1, bodies)).real.clip(0.0, 1.0)
        clear_m = (self._width_m + vehicle.getWidth(name)) / 2 + _CLEAR_M
        return np.asarray(np.abs(bumpers - fronts - shares * bodies) < clear_m)


@functools.cache  # A process holds one network.
def _way(sumo: Any, lane: str) -> Way:
    """SUMO's length need not be that of the shape."""
    points = np.array([complex(*point) for point in sumo.lane.getShape(lane)])
    along_m = np.append(0.0, np.abs(np.diff(points)).cumsum())
    return Way(along_m * sumo.lane.getLength(lane) / max(along_m[-1], 1e-9), points)


@functools.cache
def _way_through(sumo: Any, lane: str) -> tuple[Way, float]:
    """From straight behind a lane in a junction to the end of the lane beyond, and where a turn waits on it."""
    lanes = [lane]
    while lanes[-1].startswith(":") and (links := sumo.lane.getLinks(lanes[-1])):
        lanes.append(links[0][4] or links[0][0])
    ways = [_way(sumo, name) for name in lanes]
    starts_m = itertools.accumulate((way.along_m[-1] for way in ways), initial=0.0)
    first, second = ways[0].points[:2]
    behind = first + _LONGEST_M * np.exp(1j * np.angle(first - second))
    along_m = np.concatenate(
        [[-_LONGEST_M], *(way.along_m + m for way, m in zip(ways, starts_m, strict=False))]
    )
    points = np.concatenate([[behind], *(way.points for way in ways)])
    return Way(along_m, points), float(ways[0].along_m[-1]) if len(lanes) > 2 else math.inf
