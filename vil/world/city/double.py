"""Our car's double in SUMO, which others see as one of their own.

Before each step it is given the true car's speed. SUMO's driver then drives it for that one step, and changes
its lanes. The acceleration which that driver picks is SUMO's verdict on the way ahead.
"""

import bisect
import contextlib
import enum
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement

from vil.core.scenario import Scenario
from vil.kinematics import GRAVITY_MPS2, clipped, stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.readers.sumo.simulator import STEP_S

OUR_CAR = "vil"
_ENTRY_GAP_M, _FOLLOWER_M = 2.5, 150.0
MIN_GAP_M = 0.9
"""Less than any agent keeps. SUMO's driver does not pull out from behind a car that is nearer."""
_SEEN_AT_REST_M = 3.0
_LAUNCH_MPS2 = 1.5
"""It judges a gap in the traffic for a launch no brisker than this."""
_CATCH_UP_MPS = 1.0
_ASTRAY_M = 0.5
_CREEP_M, _CREEP_MPS = 0.1, 0.2
"""Its driver creeps by millimetres in each step, so it is held once it is this far ahead of a car so slow."""
_OWN_DRIVER = -1
_HEADROOM_MPS = 0.2
_DEVICES_THAT_DRIVE = ("rerouting", "glosa", "driverstate", "toc", "bluelight", "taxi", "stationfinder")


class Rules(enum.IntEnum):
    """What SUMO's driver minds, as one of SUMO's speed modes.

    It always minds those who are in its way, and never a speed limit: that is the agent's own job.
    """

    ALL = 0b1011111
    LOOKING = 0b1001111
    """It looks beyond a red light, and judges a gap in the traffic from where it is."""
    COMMITTED = 0b1010111
    """It no longer waits for those who approach."""


class Build(NamedTuple):
    """What SUMO is told of our car. Others judge the gaps that they leave it by these."""

    length_m: float
    accel_mps2: float
    brake_mps2: float
    """What it can count on anywhere along the route."""
    hardest_mps2: float
    late_s: float
    """From a command until it has its effect."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Build":
        car = scenario.vehicle
        downhill_mps2 = GRAVITY_MPS2 * max(-scenario.road.slope_range(0.0, scenario.length_m)[0], 0.0)
        ramp_s = -car.accel_min_mps2 / car.jerk_mps3 / 2 if car.jerk_mps3 else 0.0
        return cls(
            scenario.car_type.length_m,
            min(car.accel_max_mps2 * car.response, _LAUNCH_MPS2),
            max(-car.accel_min_mps2 - downhill_mps2, 0.1) * min(car.response, 1.0),
            -car.accel_min_mps2 * max(car.response, 1.0),
            car.delay_s + car.lag_s + ramp_s,
        )

    @property
    def foresight_s(self) -> float:
        """SUMO's driver picks an acceleration that it could hold for this long, and then still stop in time."""
        return round(max(1.5 + self.late_s, math.sqrt(2 * _SEEN_AT_REST_M / self.accel_mps2)), 1)

    def write_type(self, path: Path) -> Path:
        attributes = {
            **{"id": OUR_CAR, "vClass": VEHICLE_CLASS, "length": self.length_m, "minGap": _ENTRY_GAP_M},
            **{"carFollowModel": "Krauss", "sigma": 0, "tau": self.foresight_s, "actionStepLength": STEP_S},
            **{"accel": self.accel_mps2, "decel": self.brake_mps2, "emergencyDecel": self.brake_mps2},
            **{"apparentDecel": self.hardest_mps2, "speedFactor": 1, "speedDev": 0},
            **{"jmTimegapMinor": 1 + self.late_s, "jmStoplineGap": 0.1},
            **{"lcCooperativeSpeed": 0, "lcOpposite": 0, "timeToTeleport": -1, "collisionMinGapFactor": 0},
        }
        root = Element("additional")
        kind = SubElement(root, "vType", {key: str(value) for key, value in attributes.items()})
        for device in _DEVICES_THAT_DRIVE:
            SubElement(kind, "param", key=f"has.{device}.device", value="false")
        ElementTree(root).write(path, encoding="utf-8")
        return path


class Verdict(NamedTuple):
    """How far SUMO's driver sees the way to be free."""

    free_to_m: float
    is_held: bool
    """Whether there is something in the way there. If not, it has looked no further."""
    accel_mps2: float
    lane_end_m: float = math.inf
    """Where its lanes end: at the finish, or where it must have changed lane."""


class Lane(NamedTuple):
    """A lane of SUMO's, laid along the route."""

    name: str
    leg: int
    """The number of the route's edge that it belongs to, or that it leaves."""
    from_m: float
    scale: float
    """The route's metres for each of its own. The ways through a junction differ in length."""

    def at_m(self, along_m: float) -> float:
        return self.from_m + self.scale * along_m


class Double:
    """It is queued for departure as it is made.

    Attributes:
        path: The lane that it is on, and those that follow until it must change lane.
        trail: The lanes that it has left.
        closed_m: Where a road that is closed for now begins.
        on_road: True from its departure until the end of its route.
    """

    def __init__(self, sumo: Any, layout: CityRoute, build: Build, speed_mps: float) -> None:
        self._sumo, self._vehicle, self.layout, self.build = sumo, sumo.vehicle, layout, build
        self.legs = [piece for piece in layout.pieces if not piece.edge.startswith(":")]
        self._starts_m = [piece.from_m for piece in layout.pieces]
        self.path, self.trail = list[Lane](), list[Lane]()
        self.position_m, self.closed_m, self.on_road, self.on_path = 0.0, math.inf, False, True
        self._speed_mps, self._accel_mps2, self._top_mps, self._may_lead_m = speed_mps, 0.0, 0.0, 0.0
        self._rules: Rules | None = None
        self._is_parked = False
        sumo.route.add(OUR_CAR, layout.edges[:1])
        self._queue()

    def has_departed(self) -> bool:
        """Ask after each step until it has."""
        try:
            self.on_road = bool(self._vehicle.getLaneID(OUR_CAR))
        except self._sumo.TraCIException:  # We took it out, or the city drops cars that wait long.
            self._queue()
        if self.on_road and self._cuts_off_a_follower():
            self._vehicle.remove(OUR_CAR)
            self.on_road = False
        if self.on_road:
            self.path = [Lane(self._vehicle.getLaneID(OUR_CAR), 0, 0.0, 1.0)]
            self._vehicle.setMinGap(OUR_CAR, MIN_GAP_M)
            self._keep_route()
            self._look_ahead()
        return self.on_road

    def aim(self, position_m: float, speed_mps: float, rules: Rules, roll_up: bool) -> None:
        """Before a step: where the true car is at its end. It is moved by speed, which others react to.

        A real car waits a little short of a line. With `roll_up` the double goes on to the line, as SUMO's
        rules expect, and the car catches up with it when both move off.
        """
        if not self.on_road:
            return
        ahead_m = self.position_m - position_m
        self._may_lead_m = math.inf if roll_up else clipped(ahead_m, 0.0, self._may_lead_m)
        if roll_up:
            self._speed_mps = self._vehicle.getSpeed(OUR_CAR)
        else:
            needed_mps = -ahead_m / STEP_S - self._accel_mps2 * STEP_S / 2
            most_mps = min(speed_mps + _CATCH_UP_MPS, 2 * speed_mps)
            self._speed_mps = clipped(needed_mps, speed_mps / 2, most_mps) / self.path[0].scale
            self._vehicle.setPreviousSpeed(OUR_CAR, self._speed_mps, 0.0)
        is_parked = speed_mps < _CREEP_MPS and ahead_m > self._may_lead_m + _CREEP_M
        if is_parked != self._is_parked:
            self._vehicle.setSpeed(OUR_CAR, 0.0 if is_parked else _OWN_DRIVER)
        self._vehicle.setActionStepLength(OUR_CAR, self.build.foresight_s)  # It makes the driver decide anew.
        limit_mps = self.layout.pieces[self._piece(position_m)].limit_mps
        if (top_mps := max(limit_mps, self._speed_mps) + _HEADROOM_MPS) != self._top_mps:
            self._vehicle.setMaxSpeed(OUR_CAR, top_mps)
        if rules != self._rules:
            self._vehicle.setSpeedMode(OUR_CAR, int(rules))
        self._allowed_mps = self._vehicle.getAllowedSpeed(OUR_CAR)
        self._top_mps, self._rules, self._is_parked = top_mps, rules, is_parked

    def settle(self, position_m: float) -> Verdict | None:
        """After a step. There is no verdict if the double was held, or had to be put back."""
        if not self.on_road:
            return None
        from_m, build = self.position_m, self.build
        if not self._locate(position_m) or self._is_astray(position_m):
            self._place(position_m)
            return None
        self._keep_route()
        if self._is_parked:
            return None
        self._accel_mps2 = accel_mps2 = self._vehicle.getAcceleration(OUR_CAR)
        free_mps2 = clipped((self._allowed_mps - self._speed_mps) / build.foresight_s, 0.0, build.accel_mps2)
        free_to_m, is_held = self._ahead_m(from_m, self._room_m(accel_mps2)), accel_mps2 < free_mps2 - 1e-3
        return Verdict(free_to_m, is_held, accel_mps2, self.legs[self.path[-1].leg].to_m)

    def allow_opposite_lane(self, allowed: bool) -> None:
        self._vehicle.setParameter(OUR_CAR, "laneChangeModel.lcOpposite", str(int(allowed)))

    def is_over_an_untold_limit(self) -> bool:
        told_mps = self.layout.pieces[self._piece(self.position_m)].limit_mps
        return float(self._vehicle.getAllowedSpeed(OUR_CAR)) < min(self._speed_mps, told_mps) - _HEADROOM_MPS

    def _is_astray(self, position_m: float) -> bool:
        return not -_ASTRAY_M < self.position_m - position_m < self._may_lead_m + _ASTRAY_M

    def _ahead_m(self, from_m: float, room_m: float) -> float:
        """The place on the route that lies so many of SUMO's metres further on."""
        for lane, following in itertools.pairwise(self.path):
            if room_m < (left_m := (following.from_m - from_m) / lane.scale):
                return from_m + room_m * lane.scale
            from_m, room_m = following.from_m, room_m - left_m
        return from_m + room_m

    def _room_m(self, accel_mps2: float) -> float:
        """The room that leads to an acceleration: the inverse of the safe speed of SUMO's Krauss model."""
        speed_mps, hold_s = self._speed_mps, self.build.foresight_s
        if (then_mps := speed_mps + accel_mps2 * hold_s) < 0:
            return stopping_distance_m(speed_mps, -accel_mps2)
        return (speed_mps + then_mps) / 2 * hold_s + stopping_distance_m(then_mps, self.build.brake_mps2)

    def _cuts_off_a_follower(self) -> bool:
        """SUMO's own check can miss a fast one that is still beyond the junction behind."""
        name, gap_m = self._vehicle.getFollower(OUR_CAR, _FOLLOWER_M)
        if not name:
            return False
        speed_mps, brake_mps2 = self._vehicle.getSpeed(name), self._vehicle.getDecel(name)
        return bool(
            speed_mps > self._speed_mps
            and gap_m < stopping_distance_m(speed_mps, brake_mps2, to_mps=self._speed_mps)
        )

    def _queue(self) -> None:
        speed_mps = min(self._speed_mps, self.legs[0].limit_mps)  # SUMO refuses a faster start.
        self._vehicle.add(
            OUR_CAR, OUR_CAR, OUR_CAR, departLane="best", departPos="0", departSpeed=str(speed_mps)
        )
        self._route = ""
        self._set_route(0)

    def _piece(self, position_m: float) -> int:
        return max(bisect.bisect_right(self._starts_m, position_m) - 1, 0)

    def _leg(self, position_m: float) -> int:
        return max(bisect.bisect_right(self.legs, position_m, key=lambda leg: leg.from_m) - 1, 0)

    def _keep_route(self) -> None:
        """A rerouter acts on any car."""
        is_whole = self.closed_m == math.inf and self._vehicle.getRouteID(OUR_CAR) == self._route
        if not is_whole and not self.path[0].name.startswith(":"):
            self._set_route(self.path[0].leg)
            self._look_ahead()

    def _set_route(self, first: int) -> None:
        """As far as the roads are open."""
        for last in reversed(range(first, len(self.legs))):
            with contextlib.suppress(self._sumo.TraCIException):
                self._vehicle.setRoute(OUR_CAR, self.layout.edges[first : last + 1])
                self._route = self._vehicle.getRouteID(OUR_CAR)
                self.closed_m = math.inf if last == len(self.legs) - 1 else self.legs[last].to_m
                return

    def _locate(self, position_m: float) -> bool:
        """Says whether it is on the road. Beside its path, as on the opposite lane, it is taken to keep up."""
        try:
            name = self._vehicle.getLaneID(OUR_CAR)
        except self._sumo.TraCIException:  # It has arrived, or a calibrator has removed it.
            return False
        if name != self.path[0].name:
            self._turn_onto(name, position_m)
        self.on_path = name == self.path[0].name
        self.position_m = (
            self.path[0].at_m(self._vehicle.getLanePosition(OUR_CAR)) if self.on_path else position_m
        )
        return bool(name)

    def _turn_onto(self, name: str, position_m: float) -> None:
        names, edge = [lane.name for lane in self.path], name.rpartition("_")[0]
        here = range(self.path[0].leg, self._leg(position_m + self._may_lead_m + _ASTRAY_M) + 1)
        if name in names:
            self.trail += self.path[: names.index(name)]
            self.path = self.path[names.index(name) :]
        elif (leg := next((leg for leg in here if self.legs[leg].edge == edge), None)) is not None:
            self.trail.append(self.path[0])
            self.path = [Lane(name, leg, self.legs[leg].from_m, 1.0)]
        if name == self.path[0].name:
            self._look_ahead()

    def _look_ahead(self) -> None:
        if not self.path[0].name.startswith(":"):
            self.path = list(self._lanes_from(self.path[0]))

    def _lanes_from(self, lane: Lane) -> Iterator[Lane]:
        """By the links that its driver means to take. SUMO lists those beyond a change of lane too."""
        yield lane
        links = self._vehicle.getNextLinks(OUR_CAR)
        for leg, (beyond, *_, via, _, _, _) in zip(range(lane.leg, len(self.legs) - 1), links, strict=False):
            if (beyond, via) not in ((link[0], link[4]) for link in self._sumo.lane.getLinks(lane.name)):
                return
            inner = []
            while via:
                inner.append(via)
                via = self._sumo.lane.getLinks(via)[0][4]
            lengths_m = [self._sumo.lane.getLength(name) for name in inner]
            entry_m, exit_m = self.legs[leg].to_m, self.legs[leg + 1].from_m
            scale = (exit_m - entry_m) / (sum(lengths_m) or 1.0) or 1.0
            for name, before_m in zip(inner, itertools.accumulate(lengths_m, initial=0.0), strict=False):
                yield Lane(name, leg, entry_m + scale * before_m, scale)
            yield (lane := Lane(beyond, leg + 1, exit_m, 1.0))

    def _place(self, position_m: float) -> None:
        """SUMO holds it at a red light and where its lane ends, whatever the true car does."""
        if position_m > self.layout.length_m - _ASTRAY_M:
            self.on_road = False
            return
        piece, leg = self.layout.pieces[self._piece(position_m)], self._leg(position_m)
        lanes = [
            lane for lane in (*self.trail[-3:], *self.path) if lane.leg == leg and lane.from_m <= position_m
        ]
        fits = lanes and position_m <= lanes[-1].at_m(self._sumo.lane.getLength(lanes[-1].name))
        lane = lanes[-1] if fits else Lane(piece.lanes[-1], leg, piece.from_m, 1.0)
        if OUR_CAR not in self._vehicle.getLoadedIDList():
            self._queue()
            self._rules, self._top_mps = None, 0.0
        self._vehicle.moveTo(OUR_CAR, lane.name, max(position_m - lane.from_m, 0.0) / lane.scale)
        self.path = self.path[self.path.index(lane) :] if lane in self.path else [lane]
        self.position_m, self.on_path = position_m, True
        self._look_ahead()
