"""The invented part of a city from OpenStreetMap: an hour of traffic, and the file of its signal programs."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from vil.errors import InputError
from vil.readers.sumo.network import read_network
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.readers.sumo.tools import run_tool
from vil.readers.sumo.xmlfiles import children
from vil.studies.street.network import NETWORK

CONFIG, SIGNALS = "city.sumocfg", "signals.add.xml"
CARS, CYCLISTS, WALKERS = "cars.rou.xml", "cyclists.rou.xml", "walkers.rou.xml"
FILES = CONFIG, NETWORK, SIGNALS, CARS, CYCLISTS, WALKERS
_HOUR_S = 3600
_CARS_PER_LANE_KM = 24.0, 15.0, 9.0, 5.0, 2.0
"""Trips in the hour. The first that flows is taken."""
_FEWEST_LANE_KM = 25.0
"""Most of a small map's traffic only passes through, so it counts as this large."""
_MOST_CARS = 4000
_CYCLISTS_PER_CAR, _WALKERS_PER_CAR = 0.1, 0.3
_SHARED_MPS = 9.0  # 30 km/h, or 20 mph.
_JAMMED_S = 200
"""A vehicle that stands for so long is in a jam."""
_STUCK_SHARE = 0.002
"""One badly mapped junction must not empty a whole city."""
_BY_CAR = {  # Mostly through the map, on its larger roads.
    "prefix": "car",
    "fringe-factor": 10,
    "lanes": True,
    "speed-exponent": 2,
    "min-distance": 300,
    "min-distance.fringe": 50,
    "max-distance": 5000,
    "trip-attributes": 'departLane="best" departSpeed="max"',
}
_BY_BICYCLE = {"prefix": "cyclist", "vehicle-class": "bicycle", "min-distance": 100, "max-distance": 1000}
_ON_FOOT = {"prefix": "walker", "persons": True, "length": True, "max-distance": 400}


@dataclass(frozen=True)
class Traffic:
    """Trips in the hour."""

    cars: int
    cyclists: int
    walkers: int


def invent_city(folder: Path, seed: int) -> Traffic:
    """Write the rest of `FILES` beside the network. The traffic is thinned until SUMO runs it with no jam."""
    programs = [element for element in children(folder / NETWORK) if element.tag == "tlLogic"]
    for program in programs:
        program.set("programID", "invented")
    _write(folder / SIGNALS, "additional", programs)
    _write_config(folder / CONFIG)
    net = read_network(folder / NETWORK)
    lanes = (lane for edge in net.getEdges(withInternal=False) for lane in edge.getLanes())
    lane_km = sum(lane.getLength() for lane in lanes if lane.allows(VEHICLE_CLASS)) / 1000
    lane_km = min(max(lane_km, _FEWEST_LANE_KM), _MOST_CARS / _CARS_PER_LANE_KM[0])
    for density in _CARS_PER_LANE_KM:
        traffic = _invent_trips(folder, net, density * lane_km, seed)
        if _flows(folder, traffic.cars):
            break
    return traffic


def _invent_trips(folder: Path, net: Any, cars: float, seed: int) -> Traffic:
    drives = _random_trips(folder, cars, seed, _BY_CAR)
    rides = _random_trips(folder, cars * _CYCLISTS_PER_CAR, seed + 1, _BY_BICYCLE)
    rides = [ride for ride in rides if not _holds_up_cars(net, ride)]
    walks = _random_trips(folder, cars * _WALKERS_PER_CAR, seed + 2, _ON_FOOT)
    for name, trips in (CARS, drives), (CYCLISTS, rides), (WALKERS, walks):
        _write(folder / name, "routes", trips)
    return Traffic(*(sum(trip.tag != "vType" for trip in trips) for trips in (drives, rides, walks)))


def _random_trips(folder: Path, per_hour: float, seed: int, options: Mapping[str, object]) -> list[Element]:
    """An hour of `randomTrips.py`, with routes. It fails where there is no road for such trips: then none."""
    files = {"net-file": NETWORK, "output-trip-file": "trips.xml", "route-file": "routed.xml"}
    times = {"end": _HOUR_S, "insertion-rate": per_hour, "random-depart": True, "seed": seed}
    routing = {"remove-loops": True, "threads": 1, "duarouter-weights.turnaround-penalty": 60}
    with contextlib.suppress(InputError):
        run_tool("randomTrips.py", {**files, **times, **routing, **options}, folder)
        return list(children(folder / "routed.xml"))
    return []


def _holds_up_cars(net: Any, ride: Element) -> bool:
    """Whether a cyclist takes a fast road of one lane. SUMO's cars cannot pass within a lane."""
    edges = (net.getEdge(name) for route in ride.iter("route") for name in route.attrib["edges"].split())
    return any(
        edge.getSpeed() > _SHARED_MPS and sum(lane.allows(VEHICLE_CLASS) for lane in edge.getLanes()) == 1
        for edge in edges
    )


def _flows(folder: Path, cars: int) -> bool:
    """Whether SUMO runs the hour with next to nobody stuck, on a road or waiting to enter one."""
    most = int(cars * _STUCK_SHARE)
    limits = {"time-to-teleport": _JAMMED_S, "max-num-teleports": most, "max-depart-delay": _JAMMED_S}
    run_tool("sumo", {"configuration-file": CONFIG, "statistic-output": "trial.xml", **limits}, folder)
    found = {element.tag: element.attrib for element in children(folder / "trial.xml")}
    loaded, inserted, waiting = (int(found["vehicles"][key]) for key in ("loaded", "inserted", "waiting"))
    return int(found["teleports"]["total"]) + max(loaded - inserted - waiting, 0) <= most


def _write_config(path: Path) -> None:
    sections: dict[str, dict[str, object]] = {
        "input": {
            "net-file": NETWORK,
            "route-files": f"{CARS},{CYCLISTS},{WALKERS}",
            "additional-files": SIGNALS,
        },
        "time": {"begin": 0, "end": _HOUR_S},
        "processing": {"scale": 1},
    }
    elements = [Element(name) for name in sections]
    for element, options in zip(elements, sections.values(), strict=True):
        for key, value in options.items():
            SubElement(element, key, value=str(value))
    _write(path, "configuration", elements)


def _write(path: Path, tag: str, elements: list[Element]) -> None:
    root = Element(tag)
    root.extend(elements)
    indent(root, "    ")
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
