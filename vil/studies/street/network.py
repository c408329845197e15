"""Has `netconvert` build a city's network from OpenStreetMap."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from vil.errors import about
from vil.kinematics import Array
from vil.readers.sumo.network import edges_near, read_network
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.readers.sumo.shapes import along_lane
from vil.readers.sumo.tools import run_tool, sumo_home
from vil.studies.street.points import projected
from vil.studies.street.roads import Match
from vil.system import plugins

NETWORK = "city.net.xml"
_DISTRICT_M = 1500.0
"""A city for drawn routes reaches this far from its centre."""
_CORRIDOR_M = 600.0
"""A city for one route reaches this far to each side of it."""
_SHORTEST_PART_M = 20.0
_KEEP_LEFT = (
    "AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GS GY HK ID IE IM IN "
    "JE JM JP KE KI KN KY LC LK LS MO MS MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN "
    "SB SC SG SH SR SZ TC TH TK TL TO TT TV TZ UG VC VG VI WS ZA ZM ZW"
)
"""The countries and territories with left-hand traffic, by ISO 3166."""
_ALWAYS = {"xml-validation": "never", "no-warnings": True, "output.street-names": True}


def keeps_left(place: Array) -> tuple[bool, str]:
    """Whether traffic keeps left at a (latitude, longitude), and the country of the nearest town."""
    town = plugins.require("reverse_geocode", "sumo").get(tuple(place))
    return town["country_code"] in _KEEP_LEFT.split(), town["country"]


def import_roads(extract: Path, source: Path, *, left_hand: bool) -> Path:
    """A draft beside the extract: all its roads for cars. Messages name the user's `source` of it."""
    types = (sumo_home() / "data" / "typemap" / f"osmNetconvert{part}.typ.xml" for part in ("", "UrbanDe"))
    flags = (
        *("geometry.remove", "ramps.guess", "junctions.join", "remove-edges.isolated", "osm.turn-lanes"),
        *("tls.guess-signals", "tls.discard-simple", "tls.join", "no-turnarounds.fringe"),
    )
    options = {
        "osm-files": extract.name,
        "type-files": ",".join(map(str, types)),
        "keep-edges.by-vclass": VEHICLE_CLASS,
        "lefthand": str(left_hand).lower(),
        "output-file": "draft.net.xml",
    }
    with about(source):
        run_tool("netconvert", {**_ALWAYS, **options, **dict.fromkeys(flags, True)}, extract.parent)
    return extract.with_name("draft.net.xml")


def around_route(draft: Path, match: Match, *, actuated: bool) -> Path:
    """The city along a route. Its first and last edge are split where it begins and ends."""
    net = read_network(draft)
    edges = [net.getEdge(name) for name in match.edges]
    line = [along_lane(e.getLane(0), np.linspace(0, 1, 2 + int(e.getLength() / 100))) for e in edges]
    patches = Element("edges")
    for name, places_m in _splits_m(net, match).items():
        patch = SubElement(patches, "edge", id=name)
        for at_m in places_m:
            SubElement(patch, "split", pos=f"{_along_raw_shape_m(net.getEdge(name), at_m):.1f}")
    ElementTree(patches).write(draft.with_name("splits.edg.xml"), encoding="utf-8")
    return _finish(draft, np.concatenate(line), _CORRIDOR_M, actuated, {"edge-files": "splits.edg.xml"})


def around_place(draft: Path, place: Array, *, actuated: bool) -> Path:
    """The district round a (latitude, longitude)."""
    return _finish(draft, projected(read_network(draft), place[None]), _DISTRICT_M, actuated, {})


def _splits_m(net: Any, match: Match) -> dict[str, list[float]]:
    """Where a route begins and ends within an edge, unless that would leave a stub."""
    splits_m: dict[str, list[float]] = {}
    for name, at_m in (match.edges[0], match.start_m), (match.edges[-1], match.finish_m):
        cuts_m = [0.0, net.getEdge(name).getLength(), *splits_m.get(name, ())]
        if all(abs(at_m - cut_m) > _SHORTEST_PART_M for cut_m in cuts_m):
            splits_m[name] = sorted([*splits_m.get(name, ()), at_m])
    return splits_m


def _along_raw_shape_m(edge: Any, at_m: float) -> float:
    """`netconvert` measures a split from the middle of the junction before the edge, and not from its rim."""
    point = along_lane(edge.getLane(0), np.array([at_m / edge.getLength()]))[0]
    geometry = plugins.require("sumolib.geomhelper", "sumo")
    return float(geometry.polygonOffsetWithMinimumDistanceToPoint(tuple(point), edge.getRawShape()))


def _finish(draft: Path, points: Array, within_m: float, actuated: bool, more: dict[str, str]) -> Path:
    """Keep the roads near `points`, and give them pavements, crossings and signal programs."""
    kept = edges_near(read_network(draft), points, within_m)
    draft.with_name("kept.txt").write_text("\n".join(kept), encoding="utf-8")
    options = {
        "sumo-net-file": draft.name,
        "keep-edges.input-file": "kept.txt",
        "sidewalks.guess.from-permissions": True,
        "crossings.guess": True,
        "tls.rebuild": True,
        "tls.default-type": "actuated" if actuated else "static",
        "output-file": NETWORK,
    }
    run_tool("netconvert", {**_ALWAYS, **options, **more}, draft.parent)
    return draft.with_name(NETWORK)
