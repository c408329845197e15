"""Writes SUMO's input: a straight lane over the hills, and one car on it.

The network is written here because `netconvert` comes only with a package of 750 MB.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

from vil.core.road import Road
from vil.vehicles.sumo.model import Mmpevem

CAR = "car"
_RUN_OUT_M = 500.0  # SUMO removes a car at the end of its road.


@dataclass(frozen=True)
class SumoInput:
    model: Mmpevem
    network: Element
    start_mps: float
    driver: Mapping[str, object] = field(default_factory=dict)
    """Attributes of the vehicle type."""
    options: Mapping[str, object] = field(default_factory=dict)


def write_input(given: SumoInput, folder: Path) -> dict[str, object]:
    """Returns the options that load it."""
    network, routes = folder / "road.net.xml", folder / "car.rou.xml"
    ElementTree(given.network).write(network, encoding="utf-8")
    ElementTree(_routes(given)).write(routes, encoding="utf-8")
    never = -1  # Else a car that waits for five minutes is moved on.
    return {"net-file": network, "route-files": routes, "time-to-teleport": never, **given.options}


def add(parent: Element, tag: str, attributes: Mapping[str, object]) -> Element:
    return SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})


def bare_road(road: Road, nodes_m: Sequence[float] = ()) -> Element:
    """Edge i runs from node i to node i + 1. Junctions have no lanes of their own, so distances are exact."""
    nodes_m = [0.0, *nodes_m, road.length_m + _RUN_OUT_M]
    net, box = Element("net", version="1.20"), f"0,0,{nodes_m[-1]},0"
    add(net, "location", {"netOffset": "0,0", "convBoundary": box, "origBoundary": box, "projParameter": "!"})
    for i, (from_m, to_m) in enumerate(itertools.pairwise(nodes_m)):
        edge = add(net, "edge", {"id": f"e{i}", "from": f"n{i}", "to": f"n{i + 1}"})
        lane = {"id": f"e{i}_0", "index": 0, "speed": road.top_mps, "length": to_m - from_m}
        add(edge, "lane", lane | {"shape": _shape(road, from_m, to_m)})
    for i, at_m in enumerate(nodes_m):
        node = {"id": f"n{i}", "type": "dead_end", "x": at_m, "y": 0}
        add(net, "junction", node | {"incLanes": f"e{i - 1}_0" if i else "", "intLanes": ""})
    return net


def _shape(road: Road, from_m: float, to_m: float) -> str:
    """SUMO's energy model takes the slope from here. A road's metres are measured along its surface."""
    points_m = [from_m, *(at_m for at_m, _ in road.elevation if from_m < at_m < to_m), to_m]
    x_m, points = from_m, [f"{from_m},0,{road.height_m(from_m)}"]
    for last_m, at_m in itertools.pairwise(points_m):
        x_m += (at_m - last_m) * math.sqrt(1 - road.slope(last_m) ** 2)
        points.append(f"{x_m},0,{road.height_m(at_m)}")
    return " ".join(points)


def _routes(given: SumoInput) -> Element:
    routes = Element("routes")
    # Left alone, SUMO draws each driver's top speed and dawdling at random.
    steady = {"speedFactor": 1, "speedDev": 0, "sigma": 0}
    model = {"id": "ioniq5", "emissionClass": "MMPEVEM", "mass": given.model.mass_kg}
    vehicle_type = add(routes, "vType", {**model, **steady, **given.driver})
    for key, value in given.model.parameters.items():
        add(vehicle_type, "param", {"key": key, "value": value})
    depart = {"depart": 0, "departPos": 0, "departSpeed": given.start_mps, "insertionChecks": "none"}
    car = add(routes, "vehicle", {"id": CAR, "type": "ioniq5"} | depart)
    add(car, "route", {"edges": " ".join(edge.attrib["id"] for edge in given.network.iter("edge"))})
    return routes
