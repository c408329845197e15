"""The fastest route past the points that the user gave."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.sumo.network import read_network
from vil.readers.sumo.shapes import lon_lat
from vil.studies.street.roads import Match, Roads, Way
from vil.system import plugins

Place = str | Sequence[float]
"""`"LAT,LON"`, or the two numbers."""

_FARTHEST_M = 150.0
_OTHER_CARRIAGEWAY_M = 40.0
"""A road that is at most this much farther from a point than the nearest may be the one that was meant."""
_OFF_THE_POINT_S_PER_M = 0.6
_SHORTEST_M = 20.0
_DEGREES = r"\s*([-+]?\d+(?:\.\d*)?)\s*°?\s*([{}]?)\s*"
_PAIR = re.compile(rf"[(\[]?{_DEGREES.format('NS')}[,; ]{_DEGREES.format('EW')}[)\]]?", re.IGNORECASE)


class Point(NamedTuple):
    flag: str
    lat: float
    lon: float
    """Or x and y, on a network with no projection."""

    def __str__(self) -> str:
        return f"{self.flag} {self.lat:.10g},{self.lon:.10g}"


def parse_point(flag: str, place: Place) -> Point:
    text = place if isinstance(place, str) else ",".join(map(str, place))
    if not (found := _PAIR.fullmatch(text.strip().replace("−", "-"))):
        raise InputError(
            f"{flag} {text:.60}: write a point as LAT,LON in decimal degrees, as in 60.1699,24.9384."
        )
    lat, north_south, lon, east_west = found.groups()
    south, west = north_south.upper() == "S", east_west.upper() == "W"
    return Point(flag, -abs(float(lat)) if south else float(lat), -abs(float(lon)) if west else float(lon))


def projected(net: Any, lat_lon: Array) -> Array:
    """Rows (x, y) in the network's metres. What cannot be projected lies very far away."""
    plugins.require("pyproj", "sumo")
    points = np.column_stack(net.convertLonLat2XY(lat_lon[:, 1], lat_lon[:, 0]))
    return np.where(np.isfinite(points), points, 1e8)


def covered(net: Any, roads: Roads) -> Array:
    """The south-west and the north-east corner of the roads, as rows (latitude, longitude)."""
    lat_lon = lon_lat(net, roads.spots)[:, ::-1]
    return np.array([lat_lon.min(axis=0), lat_lon.max(axis=0)])


def extent_hint(corners: Array, lat: float, lon: float) -> str:
    """What a map covers, for the message about a point that is not on it."""
    (south, west), (north, east) = corners
    hint = f"The roads that were read lie between {south:.4f},{west:.4f} and {north:.4f},{east:.4f}."
    if south - 0.01 <= lon <= north + 0.01 and west - 0.01 <= lat <= east + 0.01:
        return f"{hint} It looks swapped: the latitude comes first, as in {lon:.10g},{lat:.10g}."
    return hint


def route_past(network: Path, points: Sequence[Point]) -> Match:
    """Each point is passed on whichever road near it serves best, so it need not hit the right carriageway."""
    net = read_network(network)
    roads, places = Roads(net, by_time=True), np.array([(point.lat, point.lon) for point in points])
    if net.hasGeoProj():
        places = projected(net, places)
    ways: dict[int, Way] = {}
    for number, (point, place, off_m) in enumerate(zip(points, places, roads.distance_m(places), strict=True)):
        if off_m > _FARTHEST_M:
            hint = (
                extent_hint(covered(net, roads), point.lat, point.lon)
                if net.hasGeoProj()
                else _in_metres(roads)
            )
            raise InputError(f"{point} is {far(off_m)} from the nearest road that a car may use. {hint}")
        spots = roads.near(place, off_m + _OTHER_CARRIAGEWAY_M)
        fees = {spot: apart_m * _OFF_THE_POINT_S_PER_M for spot, apart_m in spots.items()}
        if not number:
            ways = {spot: Way(fee, spot, None, number) for spot, fee in fees.items()}
        elif not (ways := roads.extended(ways, number, fees)):
            raise NoWayError(
                f"There is no way for a car from {points[number - 1]} to {point}: their roads are not "
                "connected in that direction. Near a map's border, one-way streets often lead only out or in. "
                "Move a point, or take a larger map."
            )
    if np.ptp(places, axis=0).max() < _SHORTEST_M:
        raise InputError(
            f"{points[0]} and {points[-1]} are less than {_SHORTEST_M:g} m apart. "
            + ("For a round trip, add --via." if net.hasGeoProj() else _in_metres(roads))
        )
    return roads.match(ways)


class NoWayError(InputError):
    """No road leads from one point to the next."""


def far(distance_m: float) -> str:
    if distance_m > 1e6:
        return "over 1,000 km"
    return f"{distance_m:.0f} m" if distance_m < 1000 else f"{distance_m / 1000:.1f} km"


def _in_metres(roads: Roads) -> str:
    (west, south), (east, north) = roads.spots.min(axis=0), roads.spots.max(axis=0)
    return (
        "This network has no projection, so give points as X,Y in its own metres, between "
        f"{math.floor(west)},{math.floor(south)} and {math.ceil(east)},{math.ceil(north)}."
    )
