"""Walkers who are about to cross where our car turns out of a junction.

SUMO's driver minds a walker only on that very crossing, and may then stop on the spot. Where a narrow island
lies just before it, that is too late for a real car.
"""

import math
from typing import Any

from vil.world.city.double import Double

_CROSSING_M = 4.0
"""SUMO's usual width."""
_SOON_M = 5.0
"""A walker who comes towards our path counts from this far off."""
_IN_SIGHT_M = 40.0
_WALKING_MPS = 0.1


class Walkers:
    def __init__(self, sumo: Any, double: Double) -> None:
        self._sumo, self._double, self._exits_m = sumo, double, list(double.track.layout.crossings_m)

    def wait_at_m(self) -> float:
        """Where our car must wait for one, if anywhere."""
        position_m = self._double.position_m
        while self._exits_m and self._exits_m[0] - _CROSSING_M < position_m:
            del self._exits_m[0]
        if not self._exits_m or self._exits_m[0] > position_m + _IN_SIGHT_M:
            return math.inf
        sumo, exit_m = self._sumo, self._exits_m[0]
        beyond = next((lane.name for lane in self._double.track.path if lane.from_m >= exit_m), None)
        if beyond is None:
            return math.inf
        junction = sumo.edge.getFromJunction(sumo.lane.getEdgeID(beyond))
        inside = (edge for edge in sumo.junction.getIncomingEdges(junction) if edge.startswith(":"))
        walkers = (name for edge in inside for name in sumo.edge.getLastStepPersonIDs(edge))
        point = sumo.lane.getShape(beyond)[0]
        return exit_m - _CROSSING_M if any(self._comes_to(point, name) for name in walkers) else math.inf

    def _comes_to(self, point: tuple[float, float], name: str) -> bool:
        person = self._sumo.person
        (x_m, y_m), heading = person.getPosition(name), math.radians(person.getAngle(name))
        ahead_m = (point[0] - x_m) * math.sin(heading) + (point[1] - y_m) * math.cos(heading)
        is_near = math.dist(point, (x_m, y_m)) < math.hypot(_SOON_M, _CROSSING_M)
        return is_near and 0 < ahead_m < _SOON_M and person.getSpeed(name) > _WALKING_MPS
