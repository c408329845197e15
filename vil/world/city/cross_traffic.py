"""Vehicles that move inside a junction, and that a controlled car would touch if both went on.

SUMO's driver goes by who has priority, and by where the middles of two paths cross. So it drives on beside a
path that only comes close, as that of an opposing left turn may, and past one that could not stop for it.
Nor does it expect one from a road whose light has only just changed, and it changes lane in front of one that
has found that lane free. It gets away with that by braking at once, and harder than a real car can.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from vil.kinematics import Array, stopping_distance_m
from vil.world.city.double import Double
from vil.world.city.merging import NOTICE_S
from vil.world.city.neighbours import Occupants
from vil.world.city.track import Lane
from vil.world.city.ways import Points, Way, foe_approaches, foe_lanes, lanes_across_road, way_of

_HORIZON_S = 2.4
_AHEAD_S = np.linspace(0.0, _HORIZON_S, 13)
_LAUNCH_MPS2, _BRAKE_MPS2 = 1.0, 4.5
"""What a car is expected to do where it can speed up, and what another can do to stop."""
_MOVING_MPS = 0.1
_CLEAR_M = 0.1
_LONGEST_M = 40.0


class Foe(NamedTuple):
    name: str
    lane: str
    """The one in the junction that it is on, or about to enter."""
    along_m: float
    speed_mps: float


class CrossTraffic:
    def __init__(self, sumo: Any, double: Double, occupants: Occupants, doubles: Mapping[str, Double]) -> None:
        self._sumo, self._double, self._occupants, self._doubles = sumo, double, occupants, doubles
        self._width_m = sumo.vehicle.getWidth(double.name)
        self._awaited: set[str] = set()

    def wait_at_m(self) -> float:
        """Where the car must wait for one, if anywhere. To wait for one that stands could lock the junction."""
        double = self._double
        launch_mps2 = max(_LAUNCH_MPS2, double.true_mps2)
        path = self._path_within((double.true_mps + launch_mps2 * _HORIZON_S / 2) * _HORIZON_S)
        if not (foes := [*self._moving_inside(path), *self._bound_to_enter(path)]):
            self._awaited.clear()
            return math.inf
        ways = [way_of(self._sumo, lane.name) for lane in path]
        along_m = np.concatenate(
            [lane.from_m + lane.scale * way.along_m for lane, way in zip(path, ways, strict=True)]
        )
        ours = Way(along_m, np.concatenate([way.points for way in ways]))
        gain_mps = max(double.track.piece(double.true_m).limit_mps - double.true_mps, 0.0)
        mean_mps = double.true_mps + np.minimum(launch_mps2 * _AHEAD_S, gain_mps) / 2
        places_m = double.position_m + mean_mps * _AHEAD_S
        bumpers = ours.at(places_m)
        waits_m = {foe.name: self._wait_for_m(foe, places_m, bumpers) for foe in foes}
        self._awaited = {name for name, wait_m in waits_m.items() if wait_m < math.inf}
        return min(waits_m.values())

    def forbids_a_lane_change(self) -> bool:
        """Whether one that has judged by our lane is in a junction, too near for us to stop before it."""
        double = self._double
        path = self._path_within(stopping_distance_m(double.true_mps, double.build.brake_mps2, NOTICE_S))
        lanes = (across for own in path for across in lanes_across_road(self._sumo, own.name))
        return any(self._occupants[lane] for lane in lanes)

    def _path_within(self, room_m: float) -> list[Lane]:
        reach_m = self._double.position_m + room_m
        return list(itertools.takewhile(lambda lane: lane.from_m <= reach_m, self._double.track.path))

    def _moving_inside(self, path: list[Lane]) -> Iterator[Foe]:
        for lane in {across for own in path for across in foe_lanes(self._sumo, own.name)}:
            for name in self._occupants[lane]:
                if name != self._double.name and (speed_mps := self._speed_mps(name)) > _MOVING_MPS:
                    yield Foe(name, lane, self._along_m(name), speed_mps)

    def _bound_to_enter(self, path: list[Lane]) -> Iterator[Foe]:
        """Those from other roads that can no longer stop before the junction, whatever their light shows."""
        sumo, own_lanes = self._sumo, [lane.name for lane in (*self._double.track.trail[-2:], *path)]
        for own in path:
            for lane in foe_approaches(sumo, own.name):
                if lane in own_lanes or not (names := self._occupants[lane]):
                    continue
                if (speed_mps := self._speed_mps(name := names[-1])) <= _MOVING_MPS:
                    continue
                left_m = sumo.lane.getLength(lane) - self._along_m(name)
                if left_m < stopping_distance_m(speed_mps, _BRAKE_MPS2):
                    for link in sumo.vehicle.getNextLinks(name)[:1]:
                        if link[4] in foe_lanes(sumo, own.name):
                            yield Foe(name, link[4], -left_m, speed_mps)

    def _speed_mps(self, name: str) -> float:
        other = self._doubles.get(name)
        return float(self._sumo.vehicle.getSpeed(name)) if other is None else other.true_mps

    def _along_m(self, name: str) -> float:
        other = self._doubles.get(name)
        behind_m = 0.0 if other is None else other.position_m - other.true_m
        return float(self._sumo.vehicle.getLanePosition(name)) - behind_m

    def _wait_for_m(self, foe: Foe, places_m: Array, bumpers: Points) -> float:
        """If we would touch it, the last of our places that is clear of all the ground that it will cover.

        It holds its speed or goes on gaining, but waits at its place in the junction if it can.
        """
        vehicle, name = self._sumo.vehicle, foe.name
        way, waits_m = _way_through(self._sumo, foe.lane)
        accel_mps2 = (
            vehicle.getAcceleration(name) if name not in self._doubles else self._doubles[name].true_mps2
        )
        fronts_m = foe.along_m + (foe.speed_mps + max(accel_mps2, 0.0) * _AHEAD_S / 2) * _AHEAD_S
        if foe.along_m + stopping_distance_m(foe.speed_mps, _BRAKE_MPS2) < waits_m:
            fronts_m = np.minimum(fronts_m, waits_m)
        fronts = way.at(fronts_m)
        bodies = way.at(fronts_m - vehicle.getLength(name)) - fronts
        offsets = bumpers[:, np.newaxis] - fronts  # A row for each of our times, and a column for each of its.
        shares = (offsets / np.where(bodies == 0, 1, bodies)).real.clip(0.0, 1.0)
        clear_m = (self._width_m + vehicle.getWidth(name)) / 2 + _CLEAR_M
        touches = np.abs(offsets - shares * bodies) < clear_m
        # A near miss is no reason to stop waiting, and race it.
        if not (touches if name in self._awaited else touches.diagonal()).any():
            return math.inf
        return float(places_m[max(touches.any(axis=1).argmax() - 1, 0)])


@functools.cache
def _way_through(sumo: Any, lane: str) -> tuple[Way, float]:
    """From straight behind a lane in a junction to the end of the lane beyond, and where a turn waits on it."""
    lanes = [lane]
    while lanes[-1].startswith(":") and (links := sumo.lane.getLinks(lanes[-1])):
        lanes.append(links[0][4] or links[0][0])
    ways = [way_of(sumo, name) for name in lanes]
    starts_m = itertools.accumulate((way.along_m[-1] for way in ways), initial=0.0)
    first, second = ways[0].points[:2]
    behind = first + _LONGEST_M * np.exp(1j * np.angle(first - second))
    along_m = np.concatenate(
        [[-_LONGEST_M], *(way.along_m + m for way, m in zip(ways, starts_m, strict=False))]
    )
    points = np.concatenate([[behind], *(way.points for way in ways)])
    return Way(along_m, points), float(ways[0].along_m[-1]) if len(lanes) > 2 else math.inf
