"""A street from SUMO in its true shape: its exported network, and a strip of road on it for the car.

The export has holes in its junctions, corners in its lanes and no road beyond its ends. The strip is the road
that any scenario gets, with its distances, hills and lamps, bent to follow the route's lanes.
"""

import math
from pathlib import Path

import numpy as np

from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.maps.bending import bend
from vil.readers.maps.client import client_module
from vil.readers.maps.course import MapCourse, own_road, poles_of
from vil.readers.maps.exported import ExportedCity
from vil.readers.maps.hills import VerticalProfile
from vil.readers.maps.line import LaneCentre, Point
from vil.readers.maps.opendrive import LANE_WIDTH_M
from vil.readers.sumo.config import read_config
from vil.readers.sumo.layout import read_layout
from vil.readers.sumo.network import read_network
from vil.readers.sumo.shapes import route_line
from vil.system import child

GRIP_MPS2 = 6.0
"""What a car's tyres are trusted to give sideways."""
_STOP_LINE_M, _JUNCTION_M, _BESIDE_M = 3.0, 10.0, 3.5
"""How far the strip may be from the export's stop lines, from its other junctions, and from its lanes."""
_STOP_LINE_WEIGHT, _JUNCTION_WEIGHT = 30.0, 0.3
_RUN_IN_M, _RUN_OUT_M = 10.0, 30.0
_STEP_M = 1.0
_TIGHTEST_M = 4.5
_SPEED_CHANGE_MPS2, _NOSE_M = 6.0, 2.5
_OVERLAP_M, _LEVEL_WITH_M = 6.0, 0.1
_CLEAR_OF_POLES_M = 1.5


def street_course(scenario: Scenario, *, with_physics: bool) -> MapCourse:
    """Raises `InputError`, with the cause, where the street cannot have its true shape.

    A car `with_physics` must be able to take each bend at the speed limit, since agents know of no bends.
    """
    client_module()
    try:
        course: MapCourse = child.call(lay_out_street, scenario, with_physics)
    except child.CrashError as crash:
        raise InputError(f"CARLA's map reader {crash} on the exported network.") from None
    return course


def lay_out_street(scenario: Scenario, with_physics: bool) -> MapCourse:
    """As `street_course`, but in this process, which a faulty map can crash."""
    assert scenario.street is not None
    config = read_config(Path(scenario.street.sumo), [Path(name) for name in scenario.street.additional])
    layout = read_layout(config, scenario.street.edges).starting_at(scenario.street.start_m or 0.0)
    lane_at_m, lane = route_line(read_network(config.network), layout)
    city = ExportedCity(config.network, lane, origin=lane[0])
    edges = [piece for piece in layout.pieces if not piece.edge.startswith(":")]
    ends = {piece.to_m: city.end_of(piece.lanes[-1]) for piece in edges[:-1]}
    ends[layout.length_m] = lane[-1] - lane[0]  # The export's last road may run on beyond the finish.

    profile = VerticalProfile(scenario.road, _RUN_IN_M, _RUN_OUT_M)
    s_m = np.linspace(0.0, profile.length_m, math.ceil(profile.length_m / _STEP_M) + 1)
    outline_at_m, outline_s_m, outline_z_m = np.transpose(profile.outline())
    at_m, z_m = np.interp(s_m, outline_s_m, outline_at_m), np.interp(s_m, outline_s_m, outline_z_m)
    points = _bent(scenario, at_m, s_m[1], (lane_at_m, lane - lane[0]), ends, with_physics)
    rows = np.column_stack([at_m, points * (1, -1), z_m, np.full(len(at_m), LANE_WIDTH_M)]).tolist()
    line = LaneCentre([Point(*row) for row in rows])
    _refuse_disagreement(scenario, line, city, ends)
    _refuse_overpass(at_m, points, z_m)

    document, lamps = own_road(scenario, profile)
    document.bend(s_m.tolist(), points.tolist())
    document.add_roads(city.laid_beneath(points, z_m))
    text = document.text()
    poles = poles_of(client_module().Map("map", text))
    for x_m, y_m, _ in poles.values():
        if (apart_m := np.linalg.norm(points - (x_m, -y_m), axis=1)).min() < _CLEAR_OF_POLES_M:
            raise InputError(f"CARLA would put a pole in the lane at {at_m[apart_m.argmin()]:.0f} m.")
    return MapCourse("the street's true shape", text, line, lamps, {name: poles[name] for (name,) in lamps})


def _bent(
    scenario: Scenario,
    at_m: Array,
    step_m: float,
    lane: tuple[Array, Array],
    ends: dict[float, Array],
    with_physics: bool,
) -> Array:
    """The strip's point at each position. `ends` has the exported end of each edge, by its position."""
    middle, stop_lines_m = _continued(*lane, at_m), {light.at_m for light in scenario.lights}
    weights, marks = np.zeros(len(at_m)), middle.copy()
    for (end_m, end), in_sumo in zip(ends.items(), _continued(*lane, np.array(list(ends))), strict=True):
        row = np.abs(at_m - end_m).argmin()
        weights[row] += _STOP_LINE_WEIGHT if end_m in stop_lines_m else _JUNCTION_WEIGHT
        marks[row] = middle[row] + end - in_sumo
    radius_m = np.full(len(at_m), LANE_WIDTH_M / 2)
    if with_physics:
        radius_m = np.maximum(_top_mps(scenario.road, at_m) ** 2 / GRIP_MPS2, _TIGHTEST_M)
    on_route = ((at_m >= 0) & (at_m <= scenario.length_m)).astype(float)
    points, beside_m = bend(middle, step_m, 1 / radius_m, on_route, weights, marks)
    if not beside_m[worst := np.argmax(beside_m * on_route)] <= _BESIDE_M:
        pace = f", where the limit is {scenario.road.limit_mps(at_m[worst]):.3g} m/s" * with_physics
        raise InputError(f"No car can keep to the lane at {at_m[worst]:.0f} m{pace}.")
    return points


def _continued(at_m: Array, points: Array, wanted_m: Array) -> Array:
    """Points along a line, which goes straight on beyond its ends."""

    def within(places_m: Array) -> Array:
        return np.column_stack([np.interp(places_m, at_m, axis) for axis in points.T])

    first, second, last_but_one, last = within(np.array([0.0, _STEP_M, at_m[-1] - _STEP_M, at_m[-1]]))
    before, beyond = np.minimum(wanted_m, 0.0) / _STEP_M, np.maximum(wanted_m - at_m[-1], 0.0) / _STEP_M
    onward = np.outer(before, second - first) + np.outer(beyond, last - last_but_one)
    return np.asarray(within(wanted_m) + onward)


def _top_mps(road: Road, at_m: Array) -> Array:
    """The fastest that the car's middle can pass each place, if its bumper keeps to the limits."""
    limits_mps = np.array([road.limit_mps(place_m + _NOSE_M) for place_m in at_m.tolist()])
    gain = 2 * _SPEED_CHANGE_MPS2 * at_m
    after_slower = np.minimum.accumulate(limits_mps**2 - gain) + gain
    before_slower = np.minimum.accumulate((limits_mps**2 + gain)[::-1])[::-1] - gain
    return np.asarray(np.sqrt(np.minimum(after_slower, before_slower)))


def _refuse_disagreement(
    scenario: Scenario, line: LaneCentre, city: ExportedCity, ends: dict[float, Array]
) -> None:
    """CARLA's reading of the export must have its stop lines, junctions and lanes at SUMO's distances."""
    stop_lines_m = {light.at_m for light in scenario.lights}
    for end_m, (x_m, y_m) in ends.items():
        what, most_m = ("stop line", _STOP_LINE_M) if end_m in stop_lines_m else ("junction", _JUNCTION_M)
        if abs((found_m := line.project(x_m, -y_m, end_m).at_m) - end_m) > most_m:
            raise InputError(f"SUMO's {what} at {end_m:.0f} m lies at {found_m:.0f} m in the exported network.")
    at_m = np.arange(_JUNCTION_M, scenario.length_m - _JUNCTION_M)
    points = np.reshape([line.pose(place_m)[:2] for place_m in at_m.tolist()], (-1, 2)) * (1, -1)
    if len(off_m := at_m[city.distance_m(points) > _BESIDE_M]):
        raise InputError(f"The exported network has no lane at {off_m[0]:.0f} m.")


def _refuse_overpass(at_m: Array, points: Array, z_m: Array) -> None:
    """Where the route meets itself, the two passes must be level with each other."""
    from scipy.spatial import KDTree

    for first, second in sorted(KDTree(points).query_pairs(_OVERLAP_M)):
        if at_m[second] - at_m[first] > 3 * _OVERLAP_M and abs(z_m[second] - z_m[first]) > _LEVEL_WITH_M:
            raise InputError(f"At {at_m[first]:.0f} and {at_m[second]:.0f} m it meets itself at two heights.")
