"""A controlled car's double in SUMO, which others see as one of their own.

Before each step it is given the true car's speed. Every few steps SUMO's driver drives it for one, and changes
its lane. The acceleration which that driver picks is SUMO's verdict on the way ahead.
"""

import contextlib
import enum
import math
from typing import Any, NamedTuple

from vil.kinematics import clipped, stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.simulator import STEP_S
from vil.world.city.build import FLEET_TYPE, OUR_CAR, Build
from vil.world.city.track import Lane, Track

MIN_GAP_M = 0.9
"""Less than any agent keeps. SUMO's driver does not pull out from behind a car that is nearer."""
_CATCH_UP_MPS = 1.0
_ASTRAY_M = 0.5
_CREEP_M, _CREEP_MPS = 0.1, 0.2
"""Its driver creeps by millimetres in each step, so it is held once it is this far ahead of a car so slow."""
_OWN_DRIVER, _USUAL_RULES = -1, 0b11111
_NO_LANE_CHANGES, _USUAL_LANE_CHANGES = 0, 0b011001010101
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


class Order(NamedTuple):
    """How SUMO's driver is to drive one step."""

    rules: Rules
    roll_up: bool
    """A real car waits a little short of a line. With this the double goes on to the line, as SUMO's rules
    expect, and the car catches up with it when both move off."""


class Verdict(NamedTuple):
    """How far SUMO's driver sees the way to be free."""

    free_to_m: float
    is_held: bool
    """Whether there is something in the way there. If not, it has looked no further."""
    accel_mps2: float
    lane_end_m: float = math.inf
    """Where its lanes end: at the finish, or where it must have changed lane."""


class Double:
    """It is made of a car that has just departed.

    Attributes:
        on_road: True until the end of its route.
        on_path: False while it is beside its track, as on the opposite lane.
        true_m, true_mps, true_mps2: The true car's place, speed and acceleration.
    """

    def __init__(self, sumo: Any, name: str, layout: CityRoute, build: Build, speed_mps: float) -> None:
        self._sumo, self._vehicle, self.name, self.track = sumo, sumo.vehicle, name, Track(sumo, name, layout)
        self.build = build._replace(length_m=sumo.vehicle.getLength(name))
        self.position_m, self.on_road, self.on_path = 0.0, True, True
        self.true_m, self.true_mps, self.true_mps2 = 0.0, speed_mps, 0.0
        self._speed_mps, self._accel_mps2, self._top_mps, self._may_lead_m = speed_mps, 0.0, 0.0, 0.0
        self._rules: Rules | None = None
        self._is_parked = self._rolls_up = self._may_overtake = self._keeps_lane = False
        self._own_type, self._own_factor = sumo.vehicle.getTypeID(name), sumo.vehicle.getSpeedFactor(name)
        if name != OUR_CAR:
            self._equip()
        sumo.vehicle.setMinGap(name, MIN_GAP_M)
        self.track.go_on_from(Lane(sumo.vehicle.getLaneID(name), 0, self.track.legs[0].from_m, 1.0))
        self.track.keep_route()

    @property
    def has_rolled_on(self) -> bool:
        """Whether it is well ahead of its car, after an order to roll up."""
        return self.position_m > self.true_m + _ASTRAY_M

    def aim(self, position_m: float, speed_mps: float, order: Order | None) -> None:
        """Before a step: where the true car is at its end. It is moved by speed, which others react to."""
        self.true_m, self.true_mps, self.true_mps2 = position_m, speed_mps, (speed_mps - self.true_mps) / STEP_S
        if not self.on_road:
            return
        ahead_m = self.position_m - position_m
        if order is not None:
            self._rolls_up = order.roll_up
        if self._rolls_up:
            self._may_lead_m, self._speed_mps = math.inf, self._vehicle.getSpeed(self.name)
        else:
            self._may_lead_m = clipped(ahead_m, 0.0, self._may_lead_m)
            needed_mps = -ahead_m / STEP_S - (0.0 if order is None else self._accel_mps2 * STEP_S / 2)
            most_mps = speed_mps + (speed_mps if speed_mps < _CATCH_UP_MPS else _CATCH_UP_MPS)
            self._speed_mps = clipped(needed_mps, speed_mps / 2, most_mps) / self.track.path[0].scale
            self._vehicle.setPreviousSpeed(self.name, self._speed_mps, 0.0)
        is_parked = speed_mps < _CREEP_MPS and ahead_m > self._may_lead_m + _CREEP_M
        if is_parked != self._is_parked:
            self._is_parked = is_parked
            self._vehicle.setSpeed(self.name, 0.0 if is_parked else _OWN_DRIVER)
        if order is not None:
            self._call_the_driver(order.rules)

    def settle(self) -> bool:
        """After a step. Says whether it has kept with the true car, and so need not be put back."""
        if not self.on_road:
            return False
        self._from_m = self.position_m
        if self._locate() and -_ASTRAY_M < self.position_m - self.true_m < self._may_lead_m + _ASTRAY_M:
            return True
        self._place()
        return False

    def verdict(self) -> Verdict | None:
        """After a step with an order. There is none if the double was held."""
        track, build = self.track, self.build
        track.keep_route()
        if self._is_parked:
            return None
        self._accel_mps2 = accel_mps2 = self._vehicle.getAcceleration(self.name)
        free_mps2 = clipped((self._allowed_mps - self._speed_mps) / build.foresight_s, 0.0, build.accel_mps2)
        free_to_m, is_held = (
            track.ahead_m(self._from_m, self._room_m(accel_mps2)),
            accel_mps2 < free_mps2 - 1e-3,
        )
        return Verdict(free_to_m, is_held, accel_mps2, track.legs[track.path[-1].leg].to_m)

    def allow_opposite_lane(self, allowed: bool) -> None:
        if allowed != self._may_overtake:
            self._may_overtake = allowed
            self._vehicle.setParameter(self.name, "laneChangeModel.lcOpposite", str(int(allowed)))

    def keep_lane(self, keeps: bool) -> None:
        if keeps != self._keeps_lane:
            self._keeps_lane = keeps
            self._vehicle.setLaneChangeMode(self.name, _NO_LANE_CHANGES if keeps else _USUAL_LANE_CHANGES)

    def is_over_an_untold_limit(self) -> bool:
        told_mps = self.track.piece(self.position_m).limit_mps
        return float(self._vehicle.getAllowedSpeed(self.name)) < min(self._speed_mps, told_mps) - _HEADROOM_MPS

    def hand_back(self) -> None:
        """To the driver that the city gave it."""
        vehicle, name = self._vehicle, self.name
        with contextlib.suppress(self._sumo.TraCIException):  # It has arrived.
            _, gap_m = vehicle.getLeader(name) or ("", math.inf)
            vehicle.setType(name, self._own_type.partition("@")[0])  # SUMO adds that to a changed copy.
            if gap_m + MIN_GAP_M < vehicle.getMinGap(name):  # SUMO would take that for a collision.
                vehicle.setMinGap(name, max(gap_m, 0.0))
            vehicle.setSpeedFactor(name, self._own_factor)
            vehicle.setSpeed(name, _OWN_DRIVER)
            vehicle.setSpeedMode(name, _USUAL_RULES)
            self.keep_lane(False)

    def _equip(self) -> None:
        """One of the city's own cars keeps its size, and so takes the room that it would."""
        vehicle, name = self._vehicle, self.name
        width_m = vehicle.getWidth(name)
        vehicle.setType(name, FLEET_TYPE)
        vehicle.setLength(name, self.build.length_m)
        vehicle.setWidth(name, width_m)
        vehicle.setDecel(name, self.build.brake_mps2)
        vehicle.setEmergencyDecel(name, self.build.brake_mps2)
        vehicle.setSpeedFactor(name, 1.0)
        for key in "lcCooperativeSpeed", "lcOpposite":  # It keeps the model of lane changes that it came with.
            with contextlib.suppress(self._sumo.TraCIException):
                vehicle.setParameter(name, f"laneChangeModel.{key}", "0")

    def _call_the_driver(self, rules: Rules) -> None:
        vehicle, name = self._vehicle, self.name
        vehicle.setActionStepLength(name, self.build.foresight_s)  # It makes the driver decide anew.
        top_mps = max(self.track.piece(self.true_m).limit_mps, self._speed_mps) + _HEADROOM_MPS
        if top_mps != self._top_mps:
            vehicle.setMaxSpeed(name, top_mps)
        if rules != self._rules:
            vehicle.setSpeedMode(name, int(rules))
        self._allowed_mps, self._top_mps, self._rules = vehicle.getAllowedSpeed(name), top_mps, rules

    def _room_m(self, accel_mps2: float) -> float:
        """The room that leads to an acceleration: the inverse of the safe speed of SUMO's Krauss model."""
        speed_mps, hold_s = self._speed_mps, self.build.foresight_s
        if (then_mps := speed_mps + accel_mps2 * hold_s) < 0:
            return stopping_distance_m(speed_mps, -accel_mps2)
        return (speed_mps + then_mps) / 2 * hold_s + stopping_distance_m(then_mps, self.build.brake_mps2)

    def _locate(self) -> bool:
        """Says whether it is on the road. Beside its track it is taken to keep up."""
        try:
            name = self._vehicle.getLaneID(self.name)
        except self._sumo.TraCIException:  # It has arrived, or a calibrator has removed it.
            return False
        if name != self.track.path[0].name:
            self.track.turn_onto(name, self.true_m + self._may_lead_m + _ASTRAY_M)
        lane = self.track.path[0]
        self.on_path = name == lane.name
        self.position_m = lane.at_m(self._vehicle.getLanePosition(self.name)) if self.on_path else self.true_m
        return bool(name)

    def _place(self) -> None:
        """SUMO holds it at a red light and where its lane ends, whatever the true car does."""
        position_m = self.true_m
        if position_m > self.track.layout.length_m - _ASTRAY_M:
            self.on_road = False
            return
        if self.name == OUR_CAR and OUR_CAR not in self._vehicle.getLoadedIDList():
            self.track.queue(self._speed_mps)
            self._rules, self._top_mps = None, 0.0
        lane = self.track.lane_at(position_m)
        self._vehicle.moveTo(self.name, lane.name, max(position_m - lane.from_m, 0.0) / lane.scale)
        self.track.go_on_from(lane)
        self.position_m, self.on_path = position_m, True
