"""Finds the lane on which `route.start` lies."""

import math
from typing import Any, NamedTuple

from vil.core.scenario import MapStart
from vil.errors import InputError
from vil.readers.maps.client import client_module
from vil.readers.maps.routing import BEHIND_M, Waypoint, runs_with_s

_SNAP_M = 10.0
_SAME_LEVEL_M = 2.5
"""No car fits between two roads that are nearer in height than this."""
_TIE_M = 0.2
_SAME_WAY_DEG = 45.0


class _NearLane(NamedTuple):
    off_m: float
    """From the start to the middle of the lane, seen from above."""
    z_m: float
    waypoint: Waypoint

    def __str__(self) -> str:
        return f"road {self.waypoint.road_id}, lane {self.waypoint.lane_id} at z_m = {self.z_m:.1f}"


def find_start(road_map: Any, start: MapStart) -> Waypoint:
    if start.road is not None:
        return _on_road(road_map, start)
    if start.spawn_point is None:
        return _at_point(road_map, start)
    spawns = road_map.get_spawn_points()
    if start.spawn_point >= len(spawns):
        known = f"0 to {len(spawns) - 1}" if spawns else "none, as only a server's towns have them"
        raise InputError(
            f"route.start.spawn_point = {start.spawn_point}: the map's spawn points are {known}. "
            "Give another, or a road, or x_m and y_m."
        )
    return road_map.get_waypoint(spawns[start.spawn_point].location)


def at_ground_level(road_map: Any, start: MapStart) -> MapStart:
    """A start by x and y alone, moved to the lane that is nearest to height 0."""
    waypoint = _nearest(road_map, start, 0.0)
    return MapStart(road=waypoint.road_id, lane=waypoint.lane_id, s_m=waypoint.s) if waypoint else start


def lane_starts(road_map: Any) -> list[MapStart]:
    """A start in each driving lane outside the junctions, the longest lanes first."""
    lanes = [(key, lane) for key, lane in _lanes(road_map).items() if not lane[0].is_junction]
    lanes.sort(key=lambda item: (-len(item[1]), item[0]))
    return [MapStart(road=road, lane=lane, s_m=_entry_s_m(points)) for (road, lane), points in lanes]


def _lanes(road_map: Any) -> dict[tuple[int, int], list[Waypoint]]:
    lanes: dict[tuple[int, int], list[Waypoint]] = {}
    for waypoint in sorted(road_map.generate_waypoints(2.0), key=lambda waypoint: waypoint.s):
        lanes.setdefault((waypoint.road_id, waypoint.lane_id), []).append(waypoint)
    return lanes


def _entry_s_m(lane: list[Waypoint]) -> float:
    steps = min(math.ceil(BEHIND_M / 2), len(lane) - 1)
    return float(round(lane[steps if runs_with_s(lane[0]) else -1 - steps].s, 2))


def _on_road(road_map: Any, start: MapStart) -> Waypoint:
    known = start.lane is not None and start.s_m is not None and (start.road or 0) < 2**31
    waypoint = road_map.get_waypoint_xodr(start.road, start.lane, start.s_m) if known else None
    if waypoint is not None and waypoint.lane_type == client_module().LaneType.Driving:
        return waypoint
    everywhere = _lanes(road_map)
    lanes = {lane: points for (road, lane), points in everywhere.items() if road == start.road}
    if not lanes:
        roads = sorted({road for (road, _), points in everywhere.items() if not points[0].is_junction})
        raise InputError(
            f"route.start.road = {start.road}: the map has no such road to drive on. "
            f"It has {', '.join(map(str, roads[:40])) or 'none'}{' and more' if roads[40:] else ''}."
        )
    lane = min(lanes, key=lambda lane: (lane > 0, abs(lane))) if start.lane is None else start.lane
    if lane not in lanes:
        raise InputError(
            f"route.start.lane = {lane}: the driving lanes of road {start.road} are {sorted(lanes)}. "
            "Choose one."
        )
    s_m = _entry_s_m(lanes[lane]) if start.s_m is None else start.s_m
    waypoint = road_map.get_waypoint_xodr(start.road, lane, s_m)
    if waypoint is None or waypoint.lane_type != client_module().LaneType.Driving:
        raise InputError(
            f"route.start.s_m = {s_m:g}: lane {lane} of road {start.road} is not there. "
            f"Choose from {lanes[lane][0].s:.0f} to {lanes[lane][-1].s:.0f}."
        )
    return waypoint


def _at_point(road_map: Any, start: MapStart) -> Waypoint:
    near = _lanes_near(road_map, start)
    if start.z_m is not None:
        near = [lane for lane in near if abs(lane.z_m - start.z_m) <= _SAME_LEVEL_M]
    if not near:
        if (waypoint := _nearest(road_map, start, start.z_m or 0.0)) is None:
            raise InputError(f"route.start = {start}: the map has no driving lane.")
        place = waypoint.transform.location
        raise InputError(
            f"route.start = {start} is not on a road. The nearest lane is at x_m = {place.x:.1f}, "
            f"y_m = {place.y:.1f}, z_m = {place.z:.1f}. CARLA's y is OpenDRIVE's -y."
        )
    if rival := next((lane for lane in near[1:] if _could_be_either(near[0], lane)), None):
        either = " and ".join(sorted(map(str, (near[0], rival))))
        one_level = abs(rival.z_m - near[0].z_m) <= _SAME_LEVEL_M
        remedy = "Move it into one lane" if one_level else "Add z_m"
        raise InputError(f"route.start = {start} could be {either}. {remedy}, or give road, lane and s_m.")
    return near[0].waypoint


def _could_be_either(best: _NearLane, other: _NearLane) -> bool:
    tie = other.off_m - best.off_m < _TIE_M
    if abs(other.z_m - best.z_m) > _SAME_LEVEL_M:
        return tie or other.off_m <= other.waypoint.lane_width / 2
    turn_deg = other.waypoint.transform.rotation.yaw - best.waypoint.transform.rotation.yaw
    return tie and abs(math.remainder(turn_deg, 360)) > _SAME_WAY_DEG


def _lanes_near(road_map: Any, start: MapStart) -> list[_NearLane]:
    """The driving lanes that pass the start, at any height, the nearest first."""
    x_m, y_m = start.x_m or 0.0, start.y_m or 0.0
    near = []
    for sample in road_map.generate_waypoints(2.0):
        place = sample.transform.location
        if math.hypot(x_m - place.x, y_m - place.y) > _SNAP_M + 2.0:
            continue
        forward = sample.transform.get_forward_vector()
        ahead_m = (x_m - place.x) * forward.x + (y_m - place.y) * forward.y
        s_m = sample.s + min(max(ahead_m, -2.0), 2.0) * (1 if runs_with_s(sample) else -1)
        foot = road_map.get_waypoint_xodr(sample.road_id, sample.lane_id, max(s_m, 0.0)) or sample
        place = foot.transform.location
        if (off_m := math.hypot(x_m - place.x, y_m - place.y)) <= _SNAP_M:
            near.append(_NearLane(off_m, place.z, foot))
    return sorted(near, key=lambda lane: lane.off_m)


def _nearest(road_map: Any, start: MapStart, z_m: float) -> Waypoint:
    x_m, y_m, z_m = (min(max(value or 0.0, -1e7), 1e7) for value in (start.x_m, start.y_m, z_m))
    return road_map.get_waypoint(client_module().Location(x_m, y_m, z_m))
