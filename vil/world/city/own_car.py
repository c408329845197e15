"""Our car's double in SUMO, which SUMO's drivers and detectors see. It follows the true car and never acts."""

import bisect
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

from vil.core.scenario import Scenario
from vil.kinematics import GRAVITY_MPS2, clipped
from vil.readers.sumo.layout import CityRoute
from vil.readers.sumo.routing import VEHICLE_CLASS
from vil.readers.sumo.simulator import STEP_S

OWN_CAR = "vil"
LENGTH_M, _WIDTH_M = 4.635, 1.89  # The Ioniq 5's.
_OBEY_ANYTHING = 32  # The default mode clips commands and stops at red, which would hide an agent's faults.
_CHANGE_WHEN_TOLD_AND_SAFE = 512
_CATCH_UP_PER_S = 3.0
_ASTRAY_M = 1.0
_LAST_CHANCE_M = 0.2


def write_type(scenario: Scenario, layout: CityRoute, path: Path) -> Path:
    """Others judge the gap that they leave when they cut in by this car's braking and its time to react."""
    car, first_mps = scenario.vehicle, layout.pieces[0].limit_mps
    steepest_mps2 = GRAVITY_MPS2 * max(-scenario.road.slope_range(0.0, scenario.length_m)[0], 0.0)
    brake_mps2 = max(-car.accel_min_mps2 - steepest_mps2, 0.1) * min(car.response, 1.0)
    attributes = {
        "id": OWN_CAR,
        "vClass": VEHICLE_CLASS,
        "length": LENGTH_M,
        "width": _WIDTH_M,
        "accel": car.accel_max_mps2,
        "decel": brake_mps2,
        "emergencyDecel": brake_mps2,
        "apparentDecel": -car.accel_min_mps2 * max(car.response, 1.0),
        "tau": max(1.0, 0.5 + car.delay_s + car.lag_s),
        "carFollowModel": "Krauss",
        "actionStepLength": STEP_S,
        "sigma": 0,
        "speedDev": 0,
        "speedFactor": max(1.0, 1.001 * scenario.start.speed_mps / first_mps),
        "timeToTeleport": -1,
    }
    root = Element("additional")
    kind = SubElement(root, "vType", {key: str(value) for key, value in attributes.items()})
    SubElement(kind, "param", key="has.rerouting.device", value="false")
    ElementTree(root).write(path, encoding="utf-8")
    return path


class OwnCar:
    """It is queued for departure as it is made.

    Attributes:
        piece: The number of the piece of the route that it is on.
        lanes: Its lane there, and those to which it has yet to change.
        on_road: True from its departure until the end of its route.
    """

    def __init__(self, sumo: Any, layout: CityRoute, speed_mps: float) -> None:
        self._sumo, self._vehicle, self._pieces = sumo, sumo.vehicle, layout.pieces
        self._starts_m = [piece.from_m for piece in layout.pieces]
        self._position_m, self._speed_mps = 0.0, speed_mps
        self.piece, self.lanes, self.on_road = 0, layout.pieces[0].lanes, False
        sumo.route.add(OWN_CAR, layout.edges)
        self._queue()

    def has_departed(self) -> bool:
        """Ask after each step until it has. SUMO lets it in only where it and those behind can stop in time."""
        try:
            self.on_road = bool(self._vehicle.getLaneID(OWN_CAR))
        except self._sumo.TraCIException:  # The configuration drops cars that wait long.
            self._queue()
        if self.on_road:
            self._vehicle.setSpeedMode(OWN_CAR, _OBEY_ANYTHING)
            self._vehicle.setLaneChangeMode(OWN_CAR, _CHANGE_WHEN_TOLD_AND_SAFE)
        return self.on_road

    def aim(self, position_m: float, speed_mps: float) -> None:
        """Before a step: where the true car is at its end. It is moved by speed, which others react to."""
        if not self.on_road:
            return
        short_m = position_m - self._position_m - (self._speed_mps + speed_mps) / 2 * STEP_S
        if speed_mps > 0:  # Any negative speed would hand the car to SUMO's driver.
            speed_mps = max(speed_mps + _CATCH_UP_PER_S * short_m, 0.0)
        if speed_mps != self._speed_mps or self._position_m == 0:
            self._vehicle.setSpeed(OWN_CAR, max(speed_mps, 0.0))
        self._speed_mps = speed_mps
        if len(self.lanes) > 1:
            self._change_lane(position_m)

    def check(self, position_m: float) -> None:
        """After a step. SUMO holds a car at the end of a lane without a word, so the two are compared."""
        if not self.on_road:
            return
        try:
            lane, along_m = self._vehicle.getLaneID(OWN_CAR), self._vehicle.getLanePosition(OWN_CAR)
        except self._sumo.TraCIException:  # SUMO removes it at the end of its route.
            self.on_road = False
            return
        if not self._find(lane, along_m) or abs(self._position_m - position_m) > _ASTRAY_M:
            self._place(position_m)

    def _queue(self) -> None:
        lane, speed = self.lanes[0].rpartition("_")[2], str(self._speed_mps)
        self._vehicle.add(OWN_CAR, OWN_CAR, OWN_CAR, departLane=lane, departPos="0", departSpeed=speed)

    def _find(self, lane: str, along_m: float) -> bool:
        for number in range(self.piece, len(self._pieces)):
            if lane in (piece := self._pieces[number]).lanes:
                self.piece, self.lanes = number, piece.lanes[piece.lanes.index(lane) :]
                self._position_m = piece.from_m + along_m
                return True
        return False

    def _change_lane(self, position_m: float) -> None:
        """When SUMO finds a safe gap, or else where the lane ends."""
        piece = self._pieces[self.piece]
        if position_m > piece.to_m - _LAST_CHANCE_M:
            self._vehicle.moveTo(OWN_CAR, piece.lanes[-1], self._position_m - piece.from_m)
        else:
            self._vehicle.changeLane(OWN_CAR, int(self.lanes[1].rpartition("_")[2]), 0.0)

    def _place(self, position_m: float) -> None:
        self.piece = max(bisect.bisect_right(self._starts_m, position_m) - 1, self.piece)
        piece = self._pieces[self.piece]
        self.lanes, self._position_m = piece.lanes[-1:], clipped(position_m, piece.from_m, piece.to_m)
        self._vehicle.moveTo(OWN_CAR, self.lanes[0], self._position_m - piece.from_m)
        self._vehicle.setPreviousSpeed(OWN_CAR, self._speed_mps, 0.0)
