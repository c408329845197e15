"""Finds who touches a controlled car, other than the car ahead."""

import cmath
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from vil.world.city.double import Double
from vil.world.city.neighbours import Occupants
from vil.world.city.ways import foe_lanes


class Contact(NamedTuple):
    kind: str
    """It completes to a sentence with the other's name."""
    name: str
    speed_mps: float
    """The other's."""


IN_A_JUNCTION, WALKER = "Collision in a junction with", "Hit the walker"
BEHIND_THE_DOUBLE = "Overlap with"
"""One that has kept behind a double which has rolled on, and cannot know that its car is further back."""
_SUMOS_KINDS = {
    "junction": IN_A_JUNCTION,
    **dict.fromkeys(("sharedLane", "crossing", "walkingarea", "junctionPedestrian"), WALKER),
    "frontal": "Head-on collision with",
}


_WIDEST_M, _STANDING_MPS = 3.0, 0.1
_BOX = (0.5j, -0.5j, -1 - 0.5j, -1 + 0.5j)
_ROUNDED = (0.3j, -0.3j, -0.1 - 0.5j, -0.9 - 0.5j, -1 - 0.3j, -1 + 0.3j, -0.9 + 0.5j, -0.1 + 0.5j)
"""Corners, in lengths ahead and widths to the left. SUMO's own check gives a passenger car the second shape."""
Outline = list[complex]
"""Its corners as x + iy, clockwise."""


def outline(domain: Any, name: str, double: Double | None = None) -> Outline:
    """Of a vehicle or a person, seen from above. SUMO gives the middle of its front, and a compass heading.

    A controlled car is where it truly is, though its `double` has rolled on to a line.
    """
    if double is not None and double.has_rolled_on:
        front = double.track.point_at(double.true_m)
        heading = cmath.phase(front - double.track.point_at(double.true_m - double.build.length_m))
    else:
        front, heading = complex(*domain.getPosition(name)), math.radians(90 - domain.getAngle(name))
    forward = cmath.rect(1, heading)
    length_m, width_m = domain.getLength(name), domain.getWidth(name)
    shape = _ROUNDED if domain.getShapeClass(name).startswith("passenger") else _BOX
    return [front + forward * complex(x.real * length_m, x.imag * width_m) for x in shape]


def overlap(one: Outline, other: Outline) -> bool:
    """Two convex outlines are apart if all of one lies to the left of some side of the other."""
    return not any(
        all(((corner - start) / (end - start)).imag >= 0 for corner in theirs)
        for ours, theirs in ((one, other), (other, one))
        for start, end in itertools.pairwise([*ours, ours[0]])
    )


def found_by_sumo(sumo: Any) -> dict[str, list[Contact]]:
    """In the last step, for both parties, by name."""
    found: dict[str, list[Contact]] = {}
    for hit in sumo.simulation.getCollisions():
        usual = "Hit from behind by" if hit.type == "collision" else "Side collision with"
        suffered, caused = (_SUMOS_KINDS.get(hit.type, kind) for kind in (usual, "Collision with"))
        if hit.type == "collision" and hit.colliderSpeed < _STANDING_MPS:
            suffered = BEHIND_THE_DOUBLE  # SUMO also counts a gap that is less than its driver's least.
        found.setdefault(hit.victim, []).append(Contact(suffered, hit.collider, hit.colliderSpeed))
        found.setdefault(hit.collider, []).append(Contact(caused, hit.victim, hit.victimSpeed))
    return found


class Contacts:
    """SUMO checks junctions only if the configuration says so, and to switch that on would change the city."""

    def __init__(self, sumo: Any, double: Double, occupants: Occupants, doubles: Mapping[str, Double]) -> None:
        self._sumo, self._double, self._occupants, self._doubles = sumo, double, occupants, doubles
        self._foes: set[str] = set()
        """Those seen on a lane that meets ours while we have been in this junction. Their rear may still be."""

    def in_junction(self) -> list[Contact]:
        """The cars and walkers on other paths through a junction whose bodies overlap ours."""
        sumo, double = self._sumo, self._double
        if not (lanes := self._lanes_across()):
            self._foes.clear()
            return []
        self._foes.update(*map(self._occupants.__getitem__, lanes))
        self._foes.discard(double.name)
        others = [(IN_A_JUNCTION, sumo.vehicle, name) for name in sorted(self._foes)]
        # Once the bumper is out of the junction, a walker can only stray into our side.
        if double.track.path[0].name.startswith(":") and sumo.person.getIDCount():
            edges = sorted({lane.rpartition("_")[0] for lane in lanes})
            others += [(WALKER, sumo.person, x) for edge in edges for x in sumo.edge.getLastStepPersonIDs(edge)]
        bumper = sumo.vehicle.getPosition(double.name)
        touched = (other for other in others if self._touches(bumper, *other[1:]))
        return [self._contact(*other) for other in touched]

    def _contact(self, kind: str, domain: Any, name: str) -> Contact:
        if kind == IN_A_JUNCTION and not overlap(outline(domain, self._double.name), outline(domain, name)):
            kind = BEHIND_THE_DOUBLE
        return Contact(kind, name, domain.getSpeed(name))

    def _lanes_across(self) -> tuple[str, ...]:
        track, rear_m = self._double.track, self._double.position_m - self._double.build.length_m
        lanes = foe_lanes(self._sumo, track.path[0].name)
        if track.path[0].from_m >= rear_m:
            for lane in track.trail[:-5:-1]:
                lanes += foe_lanes(self._sumo, lane.name)
                if lane.from_m < rear_m:
                    break
        return lanes

    def _touches(self, bumper: tuple[float, float], domain: Any, name: str) -> bool:
        try:
            reach_m = self._double.build.length_m + domain.getLength(name) + _WIDEST_M
            is_near = math.dist(bumper, domain.getPosition(name)) < reach_m
        except self._sumo.TraCIException:  # It has arrived.
            return False
        ours, theirs = self._double, self._doubles.get(name) if domain is self._sumo.vehicle else None
        return is_near and overlap(outline(self._sumo.vehicle, ours.name, ours), outline(domain, name, theirs))
