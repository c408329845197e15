"""Finds who touches our car, other than the car ahead."""

import math
from typing import Any, NamedTuple

from vil.world.city.double import OUR_CAR, Double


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


class Body(NamedTuple):
    """A vehicle or a person seen from above, as a rectangle."""

    x_m: float
    y_m: float
    east: float
    north: float
    """Its centre, and the direction in which it points."""
    length_m: float
    width_m: float

    @classmethod
    def of(cls, domain: Any, name: str) -> "Body":
        """SUMO gives the middle of the front, and a compass heading."""
        (x_m, y_m), heading = domain.getPosition(name), math.radians(domain.getAngle(name))
        east, north, length_m = math.sin(heading), math.cos(heading), domain.getLength(name)
        centre = x_m - east * length_m / 2, y_m - north * length_m / 2
        return cls(*centre, east, north, length_m, domain.getWidth(name))

    def overlaps(self, other: "Body") -> bool:
        """Two rectangles are apart if their shadows are, along a side of either."""
        sides = [axis for one in (self, other) for axis in ((one.east, one.north), (one.north, -one.east))]
        return all(
            abs((other.x_m - self.x_m) * x + (other.y_m - self.y_m) * y)
            < self._reach_m(x, y) + other._reach_m(x, y)
            for x, y in sides
        )

    def _reach_m(self, x: float, y: float) -> float:
        along, across = abs(self.east * x + self.north * y), abs(self.north * x - self.east * y)
        return (self.length_m * along + self.width_m * across) / 2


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
        edges = {lane.rpartition("_")[0] for lane in lanes}
        others = [(IN_A_JUNCTION, sumo.vehicle, name) for name in sorted(self._foes)]
        others += [
            (WALKER, sumo.person, x) for edge in sorted(edges) for x in sumo.edge.getLastStepPersonIDs(edge)
        ]
        ours = Body.of(sumo.vehicle, OUR_CAR)
        touched = ((kind, domain, name) for kind, domain, name in others if self._overlaps(ours, domain, name))
        return [Contact(kind, name, domain.getSpeed(name)) for kind, domain, name in touched]

    def _lanes_across(self) -> list[str]:
        double, lanes = self._double, list[str]()
        for lane in (double.path[0], *double.trail[:-5:-1]):
            if lane.name.startswith(":"):
                if lane.name not in self._foe_lanes:
                    self._foe_lanes[lane.name] = self._sumo.lane.getInternalFoes(lane.name)
                lanes += self._foe_lanes[lane.name]
            if lane.from_m < double.position_m - double.build.length_m:
                break
        return lanes

    def _overlaps(self, ours: Body, domain: Any, name: str) -> bool:
        try:
            return ours.overlaps(Body.of(domain, name))
        except self._sumo.TraCIException:  # It has arrived.
            return False
