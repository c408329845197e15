"""The roads round a street, as `netconvert` exports them to OpenDRIVE and as CARLA's client reads that."""

import itertools
import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.maps.client import client_module
from vil.readers.maps.opendrive import LANE_WIDTH_M, Document
from vil.readers.sumo.network import edges_near, read_network
from vil.readers.sumo.tools import run_tool

_EXPORTED_M = 150.0
_BENEATH_M = 0.02
_HEIGHT_EVERY_M = 4.0


class ExportedCity:
    """Its points are (x, y) in OpenDRIVE's axes, from `origin`, since CARLA's coordinates have seven digits."""

    def __init__(self, network: Path, route: Array, origin: Array) -> None:
        """`route` and `origin` are in the network's own coordinates."""
        self._net, self._origin = read_network(network), origin
        with tempfile.TemporaryDirectory(prefix="vil-carla-") as scratch:
            kept, exported = Path(scratch) / "kept.txt", Path(scratch) / "city.xodr"
            kept.write_text("\n".join(edges_near(self._net, route, _EXPORTED_M)), encoding="utf-8")
            options = {
                "sumo-net-file": network.name,
                "keep-edges.input-file": kept,
                "offset.x": -origin[0],
                "offset.y": -origin[1],
                "xml-validation": "never",
                "no-warnings": True,
                "output.original-names": True,
                "opendrive-output": exported,
            }
            run_tool("netconvert", options, network.parent)
            self._document = Document(exported.read_bytes())
        self._document.make_scenery()
        self._map = client_module().Map("map", self._document.text())
        self._roads, self._lengths_m = self._document.roads_by_sumo_id(), self._document.road_lengths_m()

    def end_of(self, lane: str) -> Array:
        """Where one of SUMO's lanes ends, which is its stop line."""
        in_sumo = self._net.getLane(lane)
        if (road := self._roads.get(in_sumo.getEdge().getID())) is None:
            raise InputError(f"The exported network lacks lane {lane}.")
        ends = self._across(road, math.inf)
        return np.asarray(ends[np.linalg.norm(ends + self._origin - in_sumo.getShape()[-1], axis=1).argmin()])

    def distance_m(self, points: Array) -> Array:
        """From each point to the middle of the nearest lane for cars."""
        from scipy.spatial import KDTree

        return np.asarray(KDTree(list(map(_point, self._map.generate_waypoints(1.0)))).query(points)[0])

    def laid_beneath(self, points: Array, heights_m: Array) -> Document:
        """With every lane just lower than the nearest of `points`."""
        from scipy.spatial import KDTree

        strip = KDTree(points)

        def beneath_m(road: int, s_m: float) -> float:
            lanes = self._across(road, s_m)
            near = strip.query_ball_point(lanes, strip.query(lanes)[0] + LANE_WIDTH_M)
            return float(heights_m[np.concatenate(near)].min()) - _BENEATH_M

        profiles = {}
        for road, length_m in self._lengths_m.items():
            count = math.ceil(length_m / _HEIGHT_EVERY_M) + 1 if np.ptp(heights_m) else 1
            profiles[road] = [(s_m, beneath_m(road, s_m)) for s_m in np.linspace(0, length_m, count).tolist()]
        self._document.set_heights(profiles)
        return self._document

    def _across(self, road: int, s_m: float) -> Array:
        """The middle of each lane. `netconvert` puts them all to the right of a road's reference line."""
        s_m = min(s_m, 0.999999 * self._lengths_m[road])  # CARLA has no point at the very end.
        lanes = (self._map.get_waypoint_xodr(road, -number, s_m) for number in itertools.count(1))
        if not (points := [_point(lane) for lane in itertools.takewhile(bool, lanes)]):
            raise InputError(f"CARLA finds no lane on road {road} of the exported network.")
        return np.array(points)


def _point(waypoint: Any) -> tuple[float, float]:
    place = waypoint.transform.location
    return place.x, -place.y
