"""How our car gets into the city. A fleet's cars are let in by SUMO, as its own."""

from typing import Any

from vil.kinematics import stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.world.city.build import OUR_CAR
from vil.world.city.track import Track

_FOLLOWER_M = 150.0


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
        if is_in and self._cuts_off_a_follower():
            self._vehicle.remove(OUR_CAR)
            return False
        return is_in

    def _cuts_off_a_follower(self) -> bool:
        """SUMO's own check can miss a fast one that is still beyond the junction behind."""
        name, gap_m = self._vehicle.getFollower(OUR_CAR, _FOLLOWER_M)
        if not name:
            return False
        speed_mps, brake_mps2 = self._vehicle.getSpeed(name), self._vehicle.getDecel(name)
        needed_m = stopping_distance_m(speed_mps, brake_mps2, to_mps=self._speed_mps)
        return bool(speed_mps > self._speed_mps and gap_m < needed_m)
