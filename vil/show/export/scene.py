"""The drive in space: the road, the lights, both cars and the plan, for a 3D view and a map."""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vil.core.cars import CAR_LENGTH_M
from vil.kinematics import Array
from vil.loop.record.runs import Run
from vil.runfolder.leaders import leader_rears_m, leads_as_line
from vil.runfolder.log import PLANS_FILE, read_plans
from vil.runfolder.street_map import street_map
from vil.runfolder.told import MOST_LIGHTS
from vil.show.export.ros import TYPES, Record, header, message
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, colour

_Marker: Any = TYPES.types["visualization_msgs/msg/Marker"]
_CAR_M, _LINE_M = (CAR_LENGTH_M, 1.8, 1.5), (0.3, 3.5, 0.1)
"""The length, width and height of a car, and of a give-way line."""
_LAMP_HEIGHT_M = 4.0
_HEADING_OVER_M = 1.0


class Scene:
    """The frame `map` is the street's network, or else has a straight road along x. All of it is flat.

    `base_link` is at our front bumper, and `lead` at the rear of what is ahead.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._street = run, street_map(run.scenario, run.folder)
        self._times_s = run.log["time_s"].tolist()

    def topics(self) -> list[Iterator[Record]]:
        """Each in the order of time."""
        return [self._road(), self._lights(), self._cars(), self._transforms(), self._plans(), self._globe()]

    def _points(self, at_m: ArrayLike) -> Array:
        at_m = np.asarray(at_m, np.float64)
        return self._street.points_at(at_m) if self._street else np.column_stack([at_m, np.zeros_like(at_m)])

    def _places(self, at_m: ArrayLike) -> list[list[float]]:
        """(x, y, heading) at each position."""
        along = self._points(np.add(at_m, _HEADING_OVER_M)) - self._points(np.subtract(at_m, _HEADING_OVER_M))
        places: list[list[float]] = np.column_stack([self._points(at_m), np.arctan2(*along.T[::-1])]).tolist()
        return places

    def _road(self) -> Iterator[Record]:
        route = self._street.route if self._street else [[0.0, 0.0], [self._run.scenario.length_m, 0.0]]
        markers = [
            _marker(0.0, "route", _Marker.LINE_STRIP, colour(0), (0.5, 0, 0), points=[*map(_point, route)])
        ]
        if self._street:
            ends = (end for lane in self._street.lanes for leg in itertools.pairwise(lane) for end in leg)
            markers.append(
                _marker(0.0, "lanes", _Marker.LINE_LIST, MUTED, (0.2, 0, 0), points=[*map(_point, ends)])
            )
        yield _markers(0.0, "/scene/road", markers)

    def _lights(self) -> Iterator[Record]:
        """Each message has all the lights nearby, since a viewer that jumps to a time reads only the last."""
        run, log = self._run, self._run.log
        lines_m = [light.at_m for light in run.scenario.lights]
        lamps = [_point([x, y, _LAMP_HEIGHT_M]) for x, y in self._points(lines_m).tolist()]
        for time_s in sorted({time_s for time_s, _, _ in run.lights.changes}):
            following = bisect.bisect(lines_m, np.interp(time_s, log["time_s"], log["position_m"]))
            near = slice(max(following - MOST_LIGHTS, 0), following + MOST_LIGHTS)
            colours = [_rgba(PHASE_COLOURS[run.lights.phase(at_m, time_s)]) for at_m in lines_m[near]]
            spheres = _marker(
                time_s, "lights", _Marker.SPHERE_LIST, INK, (2, 2, 2), points=lamps[near], colors=colours
            )
            yield _markers(time_s, "/scene/lights", [spheres])

    def _cars(self) -> Iterator[Record]:
        """They are fixed to their frames, so they are sent only when a lead comes or goes."""
        log, last = self._run.log, None
        led = np.isfinite(log["lead_gap_m"]) if "lead_gap_m" in log else np.zeros(len(self._times_s), bool)
        for time_s, *lead in zip(self._times_s, led, leads_as_line(log), strict=True):
            if lead != last:
                is_led, is_line = last = lead
                size_m, code = (_LINE_M, PHASE_COLOURS["yellow"]) if is_line else (_CAR_M, colour(1))
                ahead = _box(time_s, "lead", size_m, size_m[0] / 2, code)
                ahead.action = _Marker.ADD if is_led else _Marker.DELETE
                ours = _box(time_s, "base_link", _CAR_M, -CAR_LENGTH_M / 2, colour(0))
                yield _markers(time_s, "/scene/cars", [ours, ahead])

    def _transforms(self) -> Iterator[Record]:
        log = self._run.log
        frames = {"base_link": self._places(log["position_m"])}
        if "lead_gap_m" in log:
            frames["lead"] = self._places(leader_rears_m(log))
        for row, time_s in enumerate(self._times_s):
            stamped = header(time_s, "map")
            transforms = [
                _transform(stamped, frame, *places[row])
                for frame, places in frames.items()
                if not math.isnan(places[row][0])
            ]
            yield Record(time_s, "/tf", message("tf2_msgs/TFMessage", transforms=transforms))

    def _plans(self) -> Iterator[Record]:
        """Each pose is stamped with when the agent meant to be there."""
        plans = read_plans(self._run.folder / PLANS_FILE) if self._run.folder else []
        for time_s, plan in sorted(plan for plan in plans if 0 <= plan[0] <= self._times_s[-1]):
            points = [(at_s, at_m) for at_s, at_m in plan if abs(at_s) < 2**31 and math.isfinite(at_m)]
            places = self._places([at_m for _, at_m in points])
            poses = [
                message("geometry_msgs/PoseStamped", header=header(at_s, "map"), pose=_pose([x, y], heading))
                for (at_s, _), (x, y, heading) in zip(points, places, strict=True)
            ]
            yield Record(time_s, "/plan", message("nav_msgs/Path", header=header(time_s, "map"), poses=poses))

    def _globe(self) -> Iterator[Record]:
        """The true position, on a street whose network says where on earth it is."""
        if not (street := self._street) or not street.lon_lat:
            return
        degrees = (
            np.interp(self._run.log["position_m"], street.at_m, axis) for axis in np.transpose(street.lon_lat)
        )
        for time_s, east, north in zip(self._times_s, *degrees, strict=True):
            place = {"longitude": east, "latitude": north, "altitude": math.nan}
            yield Record(
                time_s,
                "/position",
                message("sensor_msgs/NavSatFix", header=header(time_s, "base_link"), **place),
            )


def _point(at: list[float]) -> Any:
    return message("geometry_msgs/Point", **dict(zip("xyz", at, strict=False)))


def _turn(heading: float) -> Any:
    return message("geometry_msgs/Quaternion", z=math.sin(heading / 2), w=math.cos(heading / 2))


def _pose(at: list[float], heading: float = 0.0) -> Any:
    return message("geometry_msgs/Pose", position=_point(at), orientation=_turn(heading))


def _transform(stamped: Any, frame: str, x: float, y: float, heading: float) -> Any:
    translation = message("geometry_msgs/Vector3", x=x, y=y)
    shift = message("geometry_msgs/Transform", translation=translation, rotation=_turn(heading))
    return message("geometry_msgs/TransformStamped", header=stamped, child_frame_id=frame, transform=shift)


@functools.cache
def _rgba(code: str) -> Any:
    red, green, blue = (byte / 255 for byte in bytes.fromhex(code[1:]))
    return message("std_msgs/ColorRGBA", r=red, g=green, b=blue, a=1.0)


def _marker(time_s: float, name: str, kind: int, code: str, size_m: tuple[float, ...], **more: Any) -> Any:
    scale = message("geometry_msgs/Vector3", **dict(zip("xyz", size_m, strict=True)))
    fields = {"header": header(time_s, "map"), "pose": _pose([]), "color": _rgba(code), "scale": scale}
    return message("visualization_msgs/Marker", ns=name, type=kind, **fields | more)


def _box(time_s: float, frame: str, size_m: tuple[float, ...], centre_m: float, code: str) -> Any:
    place = {"header": header(time_s, frame), "pose": _pose([centre_m, 0.0, size_m[2] / 2])}
    return _marker(time_s, frame, _Marker.CUBE, code, size_m, frame_locked=True, **place)


def _markers(time_s: float, topic: str, markers: list[Any]) -> Record:
    return Record(time_s, topic, message("visualization_msgs/MarkerArray", markers=markers))
