"""An OpenStreetMap extract: where its signals are, and the part of it that `netconvert` is to read."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.mapfiles import packing_of
from vil.readers.sumo.xmlfiles import children
from vil.studies.street.points import extent_hint
from vil.system import plugins

_SMALL_BYTES = {"": 20e6, "gz": 2e6}
"""Such a file is passed on whole, and so keeps the edits that JOSM has saved in it."""
_ROADS = "motorway", "trunk", "primary", "secondary", "tertiary"
_FOR_CARS = *_ROADS, *(f"{road}_link" for road in _ROADS), "unclassified", "residential", "living_street"
_METRES_PER_DEGREE = 111_200.0
_NEAR_M = 2000.0, 10_000.0
_DISTRICT_M = 1000.0


def busiest_place(extract: Path) -> Array:
    """The (latitude, longitude) of the signal that has the most others near it."""
    from scipy.spatial import KDTree

    with _osmium(extract) as (osmium, file):
        is_signal = osmium.filter.TagFilter(("highway", "traffic_signals"))
        nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(is_signal)
        signals = np.array([(node.lat, node.lon) for node in nodes if node.location.valid()])
    if not len(signals):
        raise InputError(f"{extract}: it has no traffic signal, so there is no route with one to draw.")
    places = _in_metres(signals, signals[0, 0])
    neighbours = KDTree(places).query_ball_point(places, _DISTRICT_M, return_length=True)
    return np.asarray(signals[neighbours.argmax()])


def roads_near(extract: Path, line: Array, more_m: float, folder: Path) -> Path:
    """An XML file in `folder` with at least the roads near a line of (latitude, longitude).

    The farther its points are apart, the farther a way between them may stray. `more_m` adds to that.
    """
    part = folder / "extract.osm"
    if extract.stat().st_size < _SMALL_BYTES.get(packing_of(extract), 0):
        return _in_order(extract, part)
    apart_m = np.linalg.norm(np.diff(_in_metres(line, line[0, 0]), axis=0), axis=1).max(initial=0.0)
    within_m = more_m + float(np.clip(apart_m / 3, *_NEAR_M))
    with _osmium(extract) as (osmium, file):
        ways, nodes = _ways_near(osmium, file, line, within_m)
        with osmium.SimpleWriter(part, overwrite=True) as writer:
            for entity, wanted in (
                (osmium.osm.NODE, osmium.filter.IdFilter(nodes)),
                (osmium.osm.WAY, osmium.filter.IdFilter(ways)),
            ):
                for element in osmium.FileProcessor(file, entity).with_filter(wanted):
                    writer.add(element)
            is_restriction = osmium.filter.TagFilter(("type", "restriction"))
            for relation in osmium.FileProcessor(file, osmium.osm.RELATION).with_filter(is_restriction):
                if all(member.ref in ways for member in relation.members if member.type == "w"):
                    writer.add(relation)
    return part


def _in_order(extract: Path, copy: Path) -> Path:
    """`netconvert` needs the nodes first, and Overpass lists them last."""
    root, elements = Element("osm"), list(children(extract))
    for tag in ("node", "way", "relation"):
        root.extend(element for element in elements if element.tag == tag)
    ElementTree(root).write(copy, encoding="utf-8")
    return copy


def _ways_near(osmium: Any, file: Any, line: Array, within_m: float) -> tuple[set[int], set[int]]:
    """The ids of the roads for cars that come near the line, and of their nodes."""
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()  # A way may run out of the extract.
    with osmium.io.Reader(file, osmium.osm.NODE) as reader:  # First, since Overpass lists the nodes last.
        osmium.apply(reader, locations)
    for_cars = osmium.filter.TagFilter(*(("highway", kind) for kind in _FOR_CARS))
    area = _Area(line, within_m)
    ways: set[int] = set()
    nodes: set[int] = set()
    seen: set[tuple[float, float]] = set()
    for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(for_cars).with_filter(locations):
        count = len(way.nodes)
        some = (way.nodes[i].location for i in (*range(0, count - 1, 10), count - 1) if count)
        places = [(place.lat, place.lon) for place in some if place.valid()]
        seen.update((round(lat, 2), round(lon, 2)) for lat, lon in places[:1])
        if any(map(area.holds, places)):
            ways.add(way.id)
            nodes.update(node.ref for node in way.nodes)
    if not seen:
        raise InputError("it has no road that a car may use.")
    if not ways:
        corners = np.array([np.min(list(seen), axis=0), np.max(list(seen), axis=0)])
        lat, lon = line[0]
        raise InputError(f"{lat:.10g},{lon:.10g} is far from any road in it. {extent_hint(corners, lat, lon)}")
    return ways, nodes


class _Area:
    """The cells of a grid that lie near a line, so that a country's roads are sorted out quickly."""

    def __init__(self, line: Array, within_m: float) -> None:
        self._cells_per_degree = (_in_metres(np.ones((1, 2)), line[0, 0])[0] / (within_m / 2)).tolist()
        corners = line * self._cells_per_degree
        along = np.append(0.0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
        steps = np.append(np.arange(0.0, along[-1], 0.5), along[-1])
        crossed = np.unique(np.rint([np.interp(steps, along, axis) for axis in corners.T]).T, axis=0)
        around = list(itertools.product(range(-2, 3), repeat=2))
        self._cells = {(row + up, column + right) for row, column in crossed.tolist() for up, right in around}

    def holds(self, place: tuple[float, float]) -> bool:
        rows, columns = self._cells_per_degree
        return (round(place[0] * rows), round(place[1] * columns)) in self._cells


def _in_metres(lat_lon: Array, near_lat: float) -> Array:
    return np.asarray(lat_lon * _METRES_PER_DEGREE * np.array([1.0, np.cos(np.radians(near_lat))]))


@contextlib.contextmanager
def _osmium(extract: Path) -> Iterator[tuple[Any, Any]]:
    """The module, and the extract as its file."""
    osmium = plugins.require("osmium", "sumo")
    try:
        yield osmium, osmium.io.File(str(extract.resolve()), f"osm.{packing_of(extract)}".rstrip("."))
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{extract}: this is no OpenStreetMap extract, or it is damaged ({error}).") from None
    except InputError as error:
        raise InputError(f"{extract}: {error}") from None
