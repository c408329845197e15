"""How our car gets into the city. A fleet's cars are let in by SUMO, as its own."""

import math
from typing import Any

from vil.kinematics import stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.world.city.build import ENTRY_GAP_M, OUR_CAR
from vil.world.city.track import Track

_NEIGHBOURS_M = 150.0


class Entry:
    """Our car is queued for departure as this is made."""

    def __init__(self, sumo: Any, layout: CityRoute, speed_mps: float) -> None:
        self._sumo, self._vehicle, self._speed_mps = sumo, sumo.vehicle, speed_mps
        self._track = Track(sumo, OUR_CAR, layout)
        self._track.queue(speed_mps)

    def is_made(self) -> bool:
        """Ask after each step until it is."""
        try:
            is_in = bool(self._vehicle.getLaneID(OUR_CAR))
        except self._sumo.TraCIException:  # We took it out, or the city drops cars that wait long.
            self._track.queue(self._speed_mps)
            return False
        if not (is_in or self._jump_the_queue()):
            return False
        if self._cuts_off_a_follower() or not (is_in or self._has_room_ahead()):
            self._vehicle.remove(OUR_CAR)
            return False
        return True

    def _jump_the_queue(self) -> bool:
        """SUMO lets cars in by turns, and on a jammed edge ours would be behind hundreds. Says if it is in."""
        vehicle, first = self._vehicle, self._track.legs[0]
        if self._sumo.edge.getPendingVehicles(first.edge)[:1] in ((), (OUR_CAR,)):
            return False
        lane, start_m = first.lanes[0], abs(first.from_m)
        for name in self._sumo.lane.getLastStepVehicleIDs(lane):
            ahead_m = vehicle.getLanePosition(name) - start_m
            if -vehicle.getLength(OUR_CAR) < ahead_m < vehicle.getLength(name) + ENTRY_GAP_M:
                return False
        vehicle.moveTo(OUR_CAR, lane, start_m)
        return True

    def _has_room_ahead(self) -> bool:
        _, gap_m = self._vehicle.getLeader(OUR_CAR, _NEIGHBOURS_M) or ("", math.inf)
        brake_mps2, late_s = self._vehicle.getDecel(OUR_CAR), self._vehicle.getTau(OUR_CAR)
        return bool(gap_m >= stopping_distance_m(self._speed_mps, brake_mps2, late_s))

    def _cuts_off_a_follower(self) -> bool:
        """SUMO's own check can miss a fast one that is still beyond the junction behind."""
        name, gap_m = self._vehicle.getFollower(OUR_CAR, _NEIGHBOURS_M)
        if not name:
            return False
        speed_mps, brake_mps2 = self._vehicle.getSpeed(name), self._vehicle.getDecel(name)
        return bool(gap_m < max(stopping_distance_m(speed_mps, brake_mps2, to_mps=self._speed_mps), 0.0))
