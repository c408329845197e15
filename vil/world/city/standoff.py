"""Ends a standoff in a junction, where our car waits for another that waits for ours."""

import contextlib
from typing import Any

from vil.world.city.blockage import Blockage
from vil.world.city.neighbours import CarsInOurWay

_STANDING_MPS, _PATIENCE_S = 0.1, 5.0
_WITHIN_M = 30.0
_HEEDLESS_IN_JUNCTION = 0b100000
"""The bit of SUMO's speed mode by which a driver disregards right of way inside a junction."""


class Standoff:
    """No agent goes first, so the other driver does. They still keep behind the car ahead in their own lane."""

    def __init__(self, sumo: Any, in_our_way: CarsInOurWay, blockage: Blockage) -> None:
        self._in_our_way, self._blockage = in_our_way, blockage
        self._sumo, self._moved_s = sumo, 0.0
        self._going_first: dict[str, int] = {}
        """Each with the speed mode that it gets back beyond the junction."""

    def step(self, time_s: float, position_m: float, speed_mps: float) -> None:
        vehicle = self._sumo.vehicle
        for name in [name for name in self._going_first if not self._in_junction(name)]:
            with contextlib.suppress(self._sumo.TraCIException):  # It has arrived.
                vehicle.setSpeedMode(name, self._going_first.pop(name))
        if speed_mps > _STANDING_MPS:
            self._moved_s = time_s
        if time_s < self._moved_s + _PATIENCE_S:
            return
        for name, at_m in (self._in_our_way.turning_in | self._blockage.places_m).items():
            if at_m < position_m + _WITHIN_M and name not in self._going_first and self._in_junction(name):
                self._going_first[name] = mode = vehicle.getSpeedMode(name)
                vehicle.setSpeedMode(name, mode | _HEEDLESS_IN_JUNCTION)

    def _in_junction(self, name: str) -> bool:
        try:
            return bool(self._sumo.vehicle.getRoadID(name).startswith(":"))
        except self._sumo.TraCIException:  # It has arrived.
            return False
