"""Our car's double in SUMO, which others see as one of their own.

Before each step it is given the true car's speed. SUMO's driver then drives it for that one step, and changes
its lanes. The acceleration which that driver picks is SUMO's verdict on the way ahead.
"""

import enum
import math
from typing import Any, NamedTuple

from vil.kinematics import clipped, stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.simulator import STEP_S
from vil.world.city.build import OUR_CAR, Build
from vil.world.city.track import Lane, Track

MIN_GAP_M = 0.9
"""Less than any agent keeps. SUMO's driver does not pull out from behind a car that is nearer."""
_FOLLOWER_M = 150.0
_CATCH_UP_MPS = 1.0
_ASTRAY_M = 0.5
_CREEP_M, _CREEP_MPS = 0.1, 0.2
"""Its driver creeps by millimetres in each step, so it is held once it is this far ahead of a car so slow."""
_OWN_DRIVER = -1
_HEADROOM_MPS = 0.2


class Rules(enum.IntEnum):
    """What SUMO's driver minds, as one of SUMO's speed modes.

    It always minds those who are in its way, and never a speed limit: that is the agent's own job.
    """

    ALL = 0b1011111
    LOOKING = 0b1001111
    """It looks beyond a red light, and judges a gap in the traffic from where it is."""
    COMMITTED = 0b1010111
    """It no longer waits for those who approach."""


class Verdict(NamedTuple):
    """How far SUMO's driver sees the way to be free."""

    free_to_m: float
    is_held: bool
    """Whether there is something in the way there. If not, it has looked no further."""
    accel_mps2: float
    lane_end_m: float = math.inf
    """Where its lanes end: at the finish, or where it must have changed lane."""


class Double:
    """It is queued for departure as it is made.

    Attributes:
        on_road: True from its departure until the end of its route.
        on_path: False while it is beside its track, as on the opposite lane.
    """

    def __init__(self, sumo: Any, layout: CityRoute, build: Build, speed_mps: float) -> None:
        self._sumo, self._vehicle, self.track, self.build = sumo, sumo.vehicle, Track(sumo, layout), build
        self.position_m, self.on_road, self.on_path = 0.0, False, True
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
            self._vehicle.setMinGap(OUR_CAR, MIN_GAP_M)
            self.track.go_on_from(Lane(self._vehicle.getLaneID(OUR_CAR), 0, 0.0, 1.0))
            self.track.keep_route()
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
            self._speed_mps = clipped(needed_mps, speed_mps / 2, most_mps) / self.track.path[0].scale
            self._vehicle.setPreviousSpeed(OUR_CAR, self._speed_mps, 0.0)
        is_parked = speed_mps < _CREEP_MPS and ahead_m > self._may_lead_m + _CREEP_M
        if is_parked != self._is_parked:
            self._vehicle.setSpeed(OUR_CAR, 0.0 if is_parked else _OWN_DRIVER)
        self._vehicle.setActionStepLength(OUR_CAR, self.build.foresight_s)  # It makes the driver decide anew.
        limit_mps = self.track.piece(position_m).limit_mps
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
        self.track.keep_route()
        if self._is_parked:
            return None
        self._accel_mps2 = accel_mps2 = self._vehicle.getAcceleration(OUR_CAR)
        free_mps2 = clipped((self._allowed_mps - self._speed_mps) / build.foresight_s, 0.0, build.accel_mps2)
        free_to_m, track = self.track.ahead_m(from_m, self._room_m(accel_mps2)), self.track
        return Verdict(
            free_to_m, accel_mps2 < free_mps2 - 1e-3, accel_mps2, track.legs[track.path[-1].leg].to_m
        )

    def allow_opposite_lane(self, allowed: bool) -> None:
        self._vehicle.setParameter(OUR_CAR, "laneChangeModel.lcOpposite", str(int(allowed)))

    def is_over_an_untold_limit(self) -> bool:
        told_mps = self.track.piece(self.position_m).limit_mps
        return float(self._vehicle.getAllowedSpeed(OUR_CAR)) < min(self._speed_mps, told_mps) - _HEADROOM_MPS

    def _is_astray(self, position_m: float) -> bool:
        return not -_ASTRAY_M < self.position_m - position_m < self._may_lead_m + _ASTRAY_M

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
        needed_m = stopping_distance_m(speed_mps, brake_mps2, to_mps=self._speed_mps)
        return bool(speed_mps > self._speed_mps and gap_m < needed_m)

    def _queue(self) -> None:
        speed = str(min(self._speed_mps, self.track.legs[0].limit_mps))  # SUMO refuses a faster start.
        self._vehicle.add(OUR_CAR, OUR_CAR, OUR_CAR, departLane="best", departPos="0", departSpeed=speed)
        self.track.set_route(0)

    def _locate(self, position_m: float) -> bool:
        """Says whether it is on the road. Beside its track it is taken to keep up."""
        try:
            name = self._vehicle.getLaneID(OUR_CAR)
        except self._sumo.TraCIException:  # It has arrived, or a calibrator has removed it.
            return False
        if name != self.track.path[0].name:
            self.track.turn_onto(name, position_m + self._may_lead_m + _ASTRAY_M)
        lane = self.track.path[0]
        self.on_path = name == lane.name
        self.position_m = lane.at_m(self._vehicle.getLanePosition(OUR_CAR)) if self.on_path else position_m
        return bool(name)

    def _place(self, position_m: float) -> None:
        """SUMO holds it at a red light and where its lane ends, whatever the true car does."""
        if position_m > self.track.layout.length_m - _ASTRAY_M:
            self.on_road = False
            return
        if OUR_CAR not in self._vehicle.getLoadedIDList():
            self._queue()
            self._rules, self._top_mps = None, 0.0
        lane = self.track.lane_at(position_m)
        self._vehicle.moveTo(OUR_CAR, lane.name, max(position_m - lane.from_m, 0.0) / lane.scale)
        self.track.go_on_from(lane)
        self.position_m, self.on_path = position_m, True
