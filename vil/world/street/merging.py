"""No agent looks for a gap in the next lane, so the drivers there make one where our own lane ends."""

import contextlib
from collections.abc import Iterator
from typing import Any

from vil.street.layout import Layout
from vil.world.street.own_car import LENGTH_M, OwnCar

_NOTICE_S, _NOTICE_M = 10.0, 50.0
"""They begin when our car is so near the end of its lane."""
_GAP_M, _GAP_S = 4.0, 1.5
"""What they leave behind our car. It is more than SUMO needs for a change of lane."""
_OPENS_IN_S = 4.0
_LOOKS_BACK_M = 80.0
_BESIDE_M = 2.0  # A car whose rear is less far ahead of ours is still in the way.
_OWN_DRIVER = -1


class Merging:
    def __init__(self, sumo: Any, layout: Layout, own_car: OwnCar) -> None:
        self._sumo, self._pieces, self._own_car = sumo, layout.pieces, own_car
        self._held: set[str] = set()

    def step(self, position_m: float, speed_mps: float) -> None:
        if len(self._own_car.lanes) == 1 and not self._held:
            return
        speeds_mps = dict(self._falling_back(position_m, speed_mps))
        let_go = dict.fromkeys(sorted(self._held - speeds_mps.keys()), _OWN_DRIVER)
        self._held = set(speeds_mps)
        for name, wanted_mps in (speeds_mps | let_go).items():
            with contextlib.suppress(self._sumo.TraCIException):  # It has arrived.
                self._sumo.vehicle.setSpeed(name, wanted_mps)

    def _falling_back(self, position_m: float, speed_mps: float) -> Iterator[tuple[str, float]]:
        """The cars beside and behind ours in the lanes that it has yet to take, each with a speed to keep."""
        piece, vehicle = self._pieces[self._own_car.piece], self._sumo.vehicle
        if piece.to_m - position_m > max(_NOTICE_M, _NOTICE_S * speed_mps):
            return
        for lane in self._own_car.lanes[1:]:
            for name in self._sumo.lane.getLastStepVehicleIDs(lane):
                front_m = piece.from_m + vehicle.getLanePosition(name)
                behind_m = position_m - LENGTH_M - front_m
                in_the_way = front_m - vehicle.getLength(name) < position_m + _BESIDE_M
                leaves_room = front_m + LENGTH_M < piece.to_m  # Otherwise it had better drive on.
                if in_the_way and leaves_room and behind_m < _LOOKS_BACK_M:
                    spare_m = behind_m - _GAP_M - _GAP_S * speed_mps
                    wanted_mps = max(speed_mps + spare_m / _OPENS_IN_S, 0.0)
                    yield name, min(wanted_mps, vehicle.getAllowedSpeed(name))
