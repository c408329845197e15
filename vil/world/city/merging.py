"""Changes of lane among controlled cars, which SUMO's drivers would settle by braking for each other.

An agent brakes only for what is in its own lane. So a car that must change lane is shown as a line to those
who come up behind it in the lane that it needs.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from vil.kinematics import stopping_distance_m
from vil.world.city.double import Double

NOTICE_S = 1.5
"""From a change of lane until a car brakes for it, with the time between two orders."""
_SLOW_MPS, _MOVING_MPS = 3.0, 0.3
_LEFT, _RIGHT, _URGENT = 1, -1, 1 << 8
_FOLLOWERS_ON = {_LEFT: 0b00, _RIGHT: 0b01}
_COURTEOUS_MPS2 = 1.5
_CLEAR_M, _ROOM_M = 0.5, 1.0
_ABREAST_M = 1.0


class Merger(NamedTuple):
    lane: str
    """The one that it needs."""
    rear_m: float
    """Its true car's, along that lane."""


class Merging:
    def __init__(self, sumo: Any, doubles: Mapping[str, Double]) -> None:
        self._vehicle, self._doubles = sumo.vehicle, doubles
        self._mergers: dict[str, Merger] = {}
        self._letting_in: dict[str, str] = {}

    def forget(self, name: str) -> None:
        self._mergers.pop(name, None)
        self._letting_in.pop(name, None)

    def note(self, double: Double) -> None:
        """After a step with an order: whether it is slow, and must change lane now."""
        name, track = double.name, double.track
        self._mergers.pop(name, None)
        if not (self._is_slow(double) and double.on_path and track.path[-1].leg < len(track.legs) - 1):
            return
        for side in _LEFT, _RIGHT:
            if self._vehicle.getLaneChangeState(name, side)[0] & _URGENT and self._needs(name) * side > 0:
                edge, _, index = (own := track.path[0]).name.rpartition("_")
                rear_m = (double.true_m - own.from_m) / own.scale - double.build.length_m
                self._mergers[name] = Merger(f"{edge}_{int(index) + side}", rear_m)

    def swap_the_locked(self) -> None:
        """Before a step. Two that stand abreast, each in the lane that the other needs, would never move."""
        pairs = itertools.combinations(self._mergers, 2)
        for name in next((pair for pair in pairs if self._are_locked(*pair)), ()):
            self._vehicle.moveTo(name, self._mergers.pop(name).lane, self._vehicle.getLanePosition(name))

    def wait_at_m(self, double: Double) -> float:
        """Behind the nearest merger for which it can stop in comfort, or is stopping already."""
        before = self._letting_in.pop(double.name, None)
        if not self._mergers:
            return math.inf
        lanes = {lane.name: lane for lane in double.track.path[:4]}
        needed_m = stopping_distance_m(double.true_mps, _COURTEOUS_MPS2, NOTICE_S) + _ROOM_M
        places = (
            (lanes[merger.lane].at_m(merger.rear_m) - _CLEAR_M, name)
            for name, merger in self._mergers.items()
            if merger.lane in lanes
        )
        for place_m, name in sorted(places):
            if place_m > double.true_m + (0.0 if name == before else needed_m):
                self._letting_in[double.name] = name
                return place_m
        return math.inf

    def is_being_passed(self, double: Double) -> bool:
        """Whether a controlled car comes up beside a slow one, and could not stop if that changed lane.

        SUMO judges by the doubles. One may have rolled on, and the other's driver may brake before its car can.
        """
        if not self._is_slow(double):
            return False
        rolled_m = double.position_m - double.true_m
        for side in _FOLLOWERS_ON.values():
            for name, gap_m in self._vehicle.getNeighbors(double.name, side):
                if (other := self._doubles.get(name)) is not None:
                    closing_mps = other.true_mps + max(other.true_mps2, 0.0) * NOTICE_S / 2 - double.true_mps
                    needed_m = stopping_distance_m(closing_mps, other.build.brake_mps2, NOTICE_S)
                    if closing_mps > _MOVING_MPS and gap_m - rolled_m < needed_m:
                        return True
        return False

    def _is_slow(self, double: Double) -> bool:
        return double.true_mps < _SLOW_MPS and len(self._doubles) > 1

    def _needs(self, name: str) -> int:
        """How many lanes to the left its route needs it to be."""
        own = self._vehicle.getLaneID(name)
        return next((int(lane[3]) for lane in self._vehicle.getBestLanes(name) if lane[0] == own), 0)

    def _are_locked(self, *names: str) -> bool:
        one, other = map(self._doubles.__getitem__, names)
        ours, theirs = map(self._mergers.__getitem__, names)
        if (theirs.lane, ours.lane) != (one.track.path[0].name, other.track.path[0].name):
            return False
        apart_m = max(abs(theirs.rear_m - ours.rear_m), abs(other.build.length_m - one.build.length_m))
        return apart_m < _ABREAST_M and not (one.true_mps or other.true_mps)
