"""Finds who touches our car, other than the car ahead."""

import math
from typing import Any, NamedTuple

import numpy as np

from vil.kinematics import Array
from vil.world.city.build import OUR_CAR
from vil.world.city.double import Double


class Contact(NamedTuple):
    kind: str
    """It completes to a sentence with the other's name."""
    name: str
    speed_mps: float
    """The other's."""


IN_A_JUNCTION, WALKER = "Collision in a junction with", "Hit the walker"
_SUMOS_KINDS = {
    "junction": IN_A_JUNCTION,
    **dict.fromkeys(("sharedLane", "crossing", "walkingarea", "junctionPedestrian"), WALKER),
    "frontal": "Head-on collision with",
}


_WIDEST_M = 3.0
_BOX = np.array([(1, 1), (1, -1), (-1, -1), (-1, 1)]) / 2
_ROUNDED = (
    np.array([(1, 0.6), (1, -0.6), (0.8, -1), (-0.8, -1), (-1, -0.6), (-1, 0.6), (-0.8, 1), (0.8, 1)]) / 2
)
"""Corners, in lengths and widths from the centre. SUMO's own check gives a passenger car the second shape."""


def outline(domain: Any, name: str) -> Array:
    """Of a vehicle or a person, seen from above. SUMO gives the middle of its front, and a compass heading."""
    heading = math.radians(domain.getAngle(name))
    east, north = math.sin(heading), math.cos(heading)
    shape = _ROUNDED if domain.getShapeClass(name).startswith("passenger") else _BOX
    corners = (shape - (0.5, 0)) * (domain.getLength(name), domain.getWidth(name))
    return np.asarray(domain.getPosition(name) + corners @ ((east, north), (north, -east)))


def overlap(one: Array, other: Array) -> bool:
    """Two convex outlines are apart if their shadows are, on the normal of some side."""
    sides = np.concatenate([shape - np.roll(shape, 1, axis=0) for shape in (one, other)])
    ours, theirs = (shape @ (sides[:, ::-1] * (1, -1)).T for shape in (one, other))
    return bool(((ours.max(axis=0) > theirs.min(axis=0)) & (theirs.max(axis=0) > ours.min(axis=0))).all())


class Contacts:
    """SUMO checks junctions only if the configuration says so, and to switch that on would change the city."""

    def __init__(self, sumo: Any, double: Double) -> None:
        self._sumo, self._double = sumo, double
        self._foe_lanes: dict[str, tuple[str, ...]] = {}
        self._foes: set[str] = set()
        """Those seen on a lane that meets ours while we have been in this junction. Their rear may still be."""

    def found_by_sumo(self) -> list[Contact]:
        found = []
        for hit in self._sumo.simulation.getCollisions():
            if hit.victim == OUR_CAR:
                usual = "Hit from behind by" if hit.type == "collision" else "Side collision with"
                found.append(Contact(_SUMOS_KINDS.get(hit.type, usual), hit.collider, hit.colliderSpeed))
            elif hit.collider == OUR_CAR:
                found.append(Contact(_SUMOS_KINDS.get(hit.type, "Collision with"), hit.victim, hit.victimSpeed))
        return found

    def in_junction(self) -> list[Contact]:
        """The cars and walkers on other paths through a junction whose bodies overlap ours."""
        if not (lanes := self._lanes_across()):
            self._foes.clear()
            return []
        sumo = self._sumo
        self._foes.update(*map(sumo.lane.getLastStepVehicleIDs, lanes))
        self._foes.discard(OUR_CAR)
        # Once the bumper is out of the junction, a walker can only stray into our side.
        edges = {lane.rpartition("_")[0] for lane in lanes if self._double.track.path[0].name.startswith(":")}
        others = [(IN_A_JUNCTION, sumo.vehicle, name) for name in sorted(self._foes)]
        others += [
            (WALKER, sumo.person, x) for edge in sorted(edges) for x in sumo.edge.getLastStepPersonIDs(edge)
        ]
        bumper = sumo.vehicle.getPosition(OUR_CAR)
        touched = (other for other in others if self._touches(bumper, *other[1:]))
        return [Contact(kind, name, domain.getSpeed(name)) for kind, domain, name in touched]

    def _lanes_across(self) -> list[str]:
        double, lanes = self._double, list[str]()
        for lane in (double.track.path[0], *double.track.trail[:-5:-1]):
            if lane.name.startswith(":"):
                if lane.name not in self._foe_lanes:
                    self._foe_lanes[lane.name] = self._sumo.lane.getInternalFoes(lane.name)
                lanes += self._foe_lanes[lane.name]
            if lane.from_m < double.position_m - double.build.length_m:
                break
        return lanes

    def _touches(self, bumper: tuple[float, float], domain: Any, name: str) -> bool:
        try:
            reach_m = self._double.build.length_m + domain.getLength(name) + _WIDEST_M
            is_near = math.dist(bumper, domain.getPosition(name)) < reach_m
        except self._sumo.TraCIException:  # It has arrived.
            return False
        return is_near and overlap(outline(self._sumo.vehicle, OUR_CAR), outline(domain, name))
