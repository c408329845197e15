"""Walkers who are about to cross where a controlled car turns out of a junction.

SUMO's driver minds a walker only on that very crossing, and may then stop on the spot. Where a narrow island
lies just before it, that is too late for a real car.
"""

import functools
import math
from typing import Any

from vil.world.city.double import Double

Point = tuple[float, float]
_CROSSING_M = 4.0
"""SUMO's usual width."""
_SOON_M, _CLEAR_M = 7.0, 1.5
"""A walker who comes towards our path counts from so far off, until so far beyond its middle."""
_AT_THE_BUMPER_M = 2.0
_IN_SIGHT_M = 40.0
_WALKING_MPS = 0.1


@functools.cache  # A process holds one network.
def _exit(sumo: Any, lane: str) -> tuple[Point, list[str]]:
    """Where a lane begins, and the edges inside the junction that it leaves."""
    junction = sumo.edge.getFromJunction(sumo.lane.getEdgeID(lane))
    inside = [edge for edge in sumo.junction.getIncomingEdges(junction) if edge.startswith(":")]
    return sumo.lane.getShape(lane)[0], inside


class Walkers:
    def __init__(self, sumo: Any, double: Double) -> None:
        self._sumo, self._double, self._exits_m = sumo, double, list(double.track.layout.crossings_m)

    def wait_at_m(self) -> float:
        """Where our car must wait for one, if anywhere."""
        position_m = self._double.position_m
        while self._exits_m and self._exits_m[0] < position_m:
            del self._exits_m[0]
        if not self._exits_m or self._exits_m[0] > position_m + _IN_SIGHT_M:
            return math.inf
        sumo, exit_m = self._sumo, self._exits_m[0]
        beyond = next((lane.name for lane in self._double.track.path if lane.from_m >= exit_m), None)
        if beyond is None:
            return math.inf
        point, inside = _exit(sumo, beyond)
        for edge in inside:
            for name in sumo.edge.getLastStepPersonIDs(edge):
                if self._is_in_the_way(name, point, on_a_crossing=edge.rpartition("_")[2][0] == "c"):
                    return exit_m - _CROSSING_M
        return math.inf

    def _is_in_the_way(self, name: str, point: Point, on_a_crossing: bool) -> bool:
        """One who stands counts only on the crossing itself, since those on the kerb wait for their green."""
        person, bumper = self._sumo.person, self._sumo.vehicle.getPosition(self._double.name)
        place, heading = person.getPosition(name), math.radians(person.getAngle(name))
        is_walking = person.getSpeed(name) > _WALKING_MPS
        if math.dist(bumper, place) < _AT_THE_BUMPER_M:
            return on_a_crossing or is_walking
        ahead_m = (point[0] - place[0]) * math.sin(heading) + (point[1] - place[1]) * math.cos(heading)
        is_near = math.dist(point, place) < math.hypot(_SOON_M, _CROSSING_M)
        return bool(is_walking and is_near and -_CLEAR_M < ahead_m < _SOON_M)
