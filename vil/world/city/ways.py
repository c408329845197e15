"""Where lanes lie, and which of them meet in a junction. A process holds one network, so all is cached."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.kinematics import Array

Points = NDArray[np.complex128]
"""Each is x + iy."""


class Way(NamedTuple):
    along_m: Array
    points: Points

    def at(self, along_m: Array | float) -> Points:
        return np.asarray(np.interp(along_m, self.along_m, self.points))


@functools.cache
def way_of(sumo: Any, lane: str) -> Way:
    """SUMO's length need not be that of the shape."""
    points = np.array([complex(*point) for point in sumo.lane.getShape(lane)])
    along_m = np.append(0.0, np.abs(np.diff(points)).cumsum())
    return Way(along_m * sumo.lane.getLength(lane) / max(along_m[-1], 1e-9), points)


@functools.cache
def ways_on(sumo: Any, lane: str) -> dict[tuple[str, str], dict[str, float]]:
    """For each link, as the lane beyond and the first inside the junction: the length of each inside."""
    ways: dict[tuple[str, str], dict[str, float]] = {}
    for beyond, _, _, _, via, *_ in sumo.lane.getLinks(lane):
        inner = ways[beyond, via] = {}
        while via:
            inner[via], via = sumo.lane.getLength(via), sumo.lane.getLinks(via)[0][4]
    return ways


@functools.cache
def foe_lanes(sumo: Any, lane: str) -> tuple[str, ...]:
    """Of a turn that gives way to this lane, SUMO lists only the part beyond the place where it waits."""
    return tuple(sumo.lane.getInternalFoes(lane)) if lane.startswith(":") else ()


@functools.cache
def foe_approaches(sumo: Any, lane: str) -> tuple[str, ...]:
    """The lanes that lead straight onto one of the `foe_lanes`."""
    foes = foe_lanes(sumo, lane)
    ways = _ways_through(sumo, lane) if foes else []
    return tuple(dict.fromkeys(approach for approach, inner in ways if inner[0] in foes))


@functools.cache
def lanes_across_road(sumo: Any, lane: str) -> tuple[str, ...]:
    """All parts of the other roads' ways that meet a lane in a junction, or one beside it."""
    if not lane.startswith(":") or len(abreast := _lanes(sumo, sumo.lane.getEdgeID(lane))) == 1:
        return ()
    foes = {foe for own in abreast for foe in foe_lanes(sumo, own)}.difference(abreast)
    return tuple(part for _, inner in _ways_through(sumo, lane) if foes.intersection(inner) for part in inner)


def _ways_through(sumo: Any, lane: str) -> list[tuple[str, list[str]]]:
    """Each way through a lane's junction, as the lane that leads in and those inside."""
    edges = sumo.junction.getIncomingEdges(sumo.edge.getToJunction(sumo.lane.getEdgeID(lane)))
    approaches = [name for edge in edges if not edge.startswith(":") for name in _lanes(sumo, edge)]
    return [(name, list(inner)) for name in approaches for inner in ways_on(sumo, name).values() if inner]


def _lanes(sumo: Any, edge: str) -> list[str]:
    return [f"{edge}_{index}" for index in range(sumo.edge.getLaneNumber(edge))]
