"""Follows lanes through a `carla.Map`, by a list of turns."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from vil.errors import InputError
from vil.readers.maps.line import Point

Waypoint = Any

BEHIND_M = 6.0
"""The road that the car's body needs behind its front bumper."""
_STRAIGHT_WITHIN_DEG = 35.0
_IDEAL_DEG = {"left": -90.0, "straight": 0.0, "right": 90.0}
_WIDEST_JUNCTION_M = 300.0
_FARTHEST_M = 600_000.0  # Beyond it, CARLA's 32-bit coordinates move in steps of over 6 cm.


class Junction(NamedTuple):
    """A junction or a fork on the route."""

    at_m: float
    taken: str
    choices: tuple[str, ...]
    lanes: frozenset[tuple[int, int, bool]]
    """The (road, lane, runs with s) of every branch from the route's lane, whether taken or not."""


class _Branch(NamedTuple):
    entry: Waypoint
    turn_deg: float
    exit_road: int
    lanes: set[tuple[int, int, bool]]

    @property
    def word(self) -> str:
        if abs(self.turn_deg) < _STRAIGHT_WITHIN_DEG:
            return "straight"
        return "right" if self.turn_deg > 0 else "left"

    def __str__(self) -> str:
        return f"{self.word} (road {self.exit_road})"


@dataclass(frozen=True)
class LanePath:
    """The route as far as it was followed, from just behind its start."""

    points: list[Point]
    waypoints: list[Waypoint]
    junctions: list[Junction]
    step_m: float

    @property
    def end_m(self) -> float:
        return self.points[-1].at_m

    def outside_junctions(self, at_m: float) -> Waypoint:
        """The waypoint at a distance or, if that is in a junction, the last one before the junction."""
        i = max(bisect.bisect_right(self.points, at_m, key=lambda point: point.at_m) - 1, 0)
        rest_m = at_m - self.points[i].at_m
        onward = self.waypoints[i].next(rest_m) if rest_m > 1e-3 else []
        roads = {waypoint.road_id for waypoint in self.waypoints[i : i + 2]}
        backwards = [waypoint for waypoint in onward if waypoint.road_id in roads] + self.waypoints[i::-1]
        return next((waypoint for waypoint in backwards if not waypoint.is_junction), backwards[0])


def follow_lane(start: Waypoint, turns: Sequence[str], length_m: float, step_m: float) -> LanePath:
    """Follow the lane for `length_m` and out of any junction there, or to its end.

    Distance is the lane's own, not the road's `s`.
    """
    waypoints = [start]
    while len(waypoints) * step_m < BEHIND_M + step_m and (earlier := waypoints[0].previous(step_m)):
        waypoints.insert(0, min(earlier, key=lambda waypoint: abs(_turn_deg(waypoint, start))))
    points = [_point(waypoints[0], None)]
    for waypoint in waypoints[1:]:
        points.append(_point(waypoint, points[-1]))
    points = [point._replace(at_m=point.at_m - points[-1].at_m) for point in points]
    if max(abs(points[0].x_m), abs(points[0].y_m)) > _FARTHEST_M:
        raise InputError(
            f"the start lies at x = {points[0].x_m:.0f}, y = {points[0].y_m:.0f} m, too far out for CARLA's "
            "32-bit coordinates. Export the map with a local origin."
        )
    junctions: list[Junction] = []
    here, idle = start, 0
    while idle < 20 and (onward := here.next(step_m)):
        if points[-1].at_m >= length_m + (_WIDEST_JUNCTION_M if here.is_junction else 0.0):
            break
        entering = any(w.is_junction and w.junction_id != here.junction_id for w in onward)
        if entering or (len(onward) > 1 and not here.is_junction):
            branches = [_explore(here, waypoint) for waypoint in onward]
            branch = _choose(branches, turns, len(junctions), points[-1].at_m)
            lanes = frozenset(lane for other in branches for lane in other.lanes)
            junctions.append(Junction(points[-1].at_m, str(branch), _named(branches), lanes))
            here = branch.entry
        else:
            here = _straightest(here, onward)
        point = _point(here, points[-1])
        moved_m = math.hypot(point.x_m - points[-1].x_m, point.y_m - points[-1].y_m)
        if moved_m > 4 * step_m + 3:
            raise InputError(
                f"{points[-1].at_m:.0f} m along the route, the lane jumps {moved_m:.0f} m on to road "
                f"{here.road_id}. Mend the map's links, or choose another route."
            )
        idle = 0 if moved_m > step_m / 10 else idle + 1
        if not idle:
            points.append(point)
            waypoints.append(here)
    return LanePath(points, waypoints, junctions, step_m)


def runs_with_s(waypoint: Waypoint) -> bool:
    """Whether `s` grows in its lane's direction of travel. Before 0.9.16, all traffic keeps right."""
    return bool((waypoint.lane_id < 0) == getattr(waypoint, "is_rht", True))


def _point(waypoint: Waypoint, previous: Point | None) -> Point:
    location = waypoint.transform.location
    xyz = (location.x, location.y, location.z)
    if not math.isfinite(sum(xyz)):
        raise InputError(f"road {waypoint.road_id} has coordinates that are not numbers. Export the map again.")
    return Point(previous.at_m + math.dist(xyz, previous[1:4]) if previous else 0.0, *xyz, waypoint.lane_width)


def _turn_deg(before: Waypoint, after: Waypoint) -> float:
    return math.remainder(after.transform.rotation.yaw - before.transform.rotation.yaw, 360)


def _straightest(here: Waypoint, onward: Sequence[Waypoint]) -> Waypoint:
    if len(onward) == 1:
        return onward[0]
    return min(onward, key=lambda waypoint: (abs(_explore(here, waypoint).turn_deg), waypoint.road_id))


def _explore(here: Waypoint, entry: Waypoint) -> _Branch:
    """Where a branch leads: to the far side of its junction, or 20 m on if it has none."""
    waypoint, turn_deg, lanes = entry, _turn_deg(here, entry), set()
    for _ in range(150 if entry.is_junction else 10):
        if waypoint.junction_id != entry.junction_id or not (onward := waypoint.next(2.0)):
            break
        lanes.add((waypoint.road_id, waypoint.lane_id, runs_with_s(waypoint)))
        turn_deg += _turn_deg(waypoint, onward[0])
        waypoint = onward[0]
    return _Branch(entry, turn_deg, waypoint.road_id, lanes)


def _named(branches: Sequence[_Branch]) -> tuple[str, ...]:
    return tuple(sorted(set(map(str, branches))))


def _choose(branches: Sequence[_Branch], turns: Sequence[str], index: int, at_m: float) -> _Branch:
    turn = turns[index] if index < len(turns) else None
    fitting = [branch for branch in branches if turn in (None, branch.word, str(branch.exit_road))]
    if not fitting:
        raise InputError(
            f"route.turns[{index}] = {turn}: the junction at {at_m:.0f} m leads only "
            f"{' and '.join(_named(branches))} from this lane. Choose one, or start in another lane."
        )
    ideal_deg = _IDEAL_DEG.get(turn or "", 0.0)
    # Whole tens of degrees, so that a T-junction is not decided by rounding.
    return min(fitting, key=lambda branch: (round(abs(branch.turn_deg - ideal_deg), -1), branch.entry.road_id))
