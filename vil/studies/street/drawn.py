"""Draws routes with signals from a city's demand."""

import contextlib
import itertools
import os
import random
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from vil.core.scenario.street import seconds
from vil.errors import InputError
from vil.readers.opening import reading
from vil.readers.sumo.config import SumoConfig, read_config
from vil.readers.sumo.layout import CityRoute, read_layout, survey
from vil.readers.sumo.network import read_network
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.readers.sumo.tools import run_tool
from vil.readers.sumo.xmlfiles import children

MOST_ROUTES = 2000
_DEPARTING_S = 900.0
"""Routes depart within so long of the first car, since the city has to run until then."""
_HOUR_S = 3600.0
_WORTH_A_DRIVE_M = 300.0
_ROUTING_OPTIONS = "junction-taz", "with-taz"
_CARS = VEHICLE_CLASS, "private", "evehicle", "hov", "taxi"


@dataclass(frozen=True)
class DrawnRoute:
    """`edges` and `depart_s` are the keys of a scenario's `street`."""

    edges: tuple[str, ...]
    depart_s: float
    length_m: float
    signals: int


class _Trip(NamedTuple):
    depart_s: float
    edges: tuple[str, ...]


def draw_routes(config: str | Path, count: int, seed: int = 0) -> list[DrawnRoute]:
    """Draw routes with at least one signal from the first hour of a SUMO city's demand.

    Each car's trip is as likely as any other. Routes under 300 m come last, and no route comes twice
    until all have come. Each departs 5 to 15 minutes after the first such car, as far as the demand lasts.

    Args:
        config: A `.sumocfg`. Its demand may be routes, trips or flows.
        count: How many routes.
        seed: The same seed gives the same routes. A larger `count` only adds to them.

    Returns:
        The routes, each with its departure.

    Raises:
        InputError: No car of the demand passes a signal.
    """
    check_count(count)
    with reading(config):
        city = read_config(Path(config).expanduser().resolve())
    demand = survey(city).demand
    net, chance = read_network(city.network), random.Random(f"routes {seed}")
    for until_s in dict.fromkeys((min(demand.from_s + _HOUR_S, demand.until_s), demand.until_s)):
        if trips := [trip for trip in _trips_of_cars(city, until_s, seed) if _passes_a_signal(net, trip.edges)]:
            break  # A city that begins with a night bus has its cars later.
    chance.shuffle(trips)
    different = dict.fromkeys(trip.edges for trip in trips)
    routes = sorted(different, key=lambda edges: _length_m(net, edges) < _WORTH_A_DRIVE_M)
    layouts = list(itertools.islice(_drivable(city, routes), count))
    if not layouts:
        raise InputError(
            f"{config}: no car of its demand passes a signal, so there is no route to draw. "
            "Give --from and --to instead."
        )
    demand = replace(demand, from_s=min(trip.depart_s for trip in trips))
    return [
        DrawnRoute(
            x.edges, demand.picked_departure_s(chance, x.length_m, _DEPARTING_S), x.length_m, len(x.signals)
        )
        for x in itertools.islice(itertools.cycle(layouts), count)
    ]


def check_count(count: int) -> None:
    if not 1 <= count <= MOST_ROUTES:
        raise InputError(f"--routes {count}: it must be from 1 to {MOST_ROUTES:,}.")


def _trips_of_cars(city: SumoConfig, until_s: float, seed: int) -> Iterator[_Trip]:
    """`duarouter` spells out the flows and routes the trips. A route that is stated stays as it is."""
    folder = city.network.parent

    def listed(paths: Iterable[Path]) -> str:
        """SUMO splits a list at commas, which the folder's own path may have."""
        return ",".join(os.path.relpath(path, folder) for path in paths)

    with tempfile.TemporaryDirectory(prefix="vil-street-") as scratch:
        routed = Path(scratch) / "routed.xml"
        files = {"net-file": [city.network], "route-files": city.routes, "additional-files": city.additional}
        options = {
            **{key: listed(paths) for key, paths in files.items() if paths},
            **{key: city.options[key] for key in _ROUTING_OPTIONS if key in city.options},
            **dict.fromkeys(("ignore-errors", "no-warnings", "skip-new-routes", "unsorted-input"), True),
            "xml-validation": "never",
            "begin": city.begin_s,
            "end": until_s + 1,
            "seed": seed % 2**31,
            "output-file": routed,
            "alternatives-output": "NUL",
        }
        run_tool("duarouter", options, folder)
        yield from _driven_by_cars(children(routed))


def _driven_by_cars(elements: Iterable[Element]) -> Iterator[_Trip]:
    other_types = {"DEFAULT_BIKETYPE", "DEFAULT_RAILTYPE"}
    for element in elements:
        kinds = element.iter("vType")
        other_types.update(
            kind.attrib["id"] for kind in kinds if kind.get("vClass", VEHICLE_CLASS) not in _CARS
        )
        depart_s, route = seconds(element.get("depart")), element.find("route")
        if route is not None and depart_s is not None and element.get("type") not in other_types:
            yield _Trip(depart_s, tuple(route.attrib["edges"].split()))


def _passes_a_signal(net: Any, edges: tuple[str, ...]) -> bool:
    return any(
        connection.getTLSID()
        for edge, onward in itertools.pairwise(map(net.getEdge, edges))
        for connection in edge.getConnections(onward)
    )


def _length_m(net: Any, edges: tuple[str, ...]) -> float:
    return float(sum(net.getEdge(name).getLength() for name in edges))


def _drivable(city: SumoConfig, routes: Iterable[tuple[str, ...]]) -> Iterator[CityRoute]:
    """Without those that a scenario would refuse, such as a taxi's along a bus lane."""
    for edges in routes:
        with contextlib.suppress(InputError):
            if (layout := read_layout(city, edges)).signals:
                yield layout
