"""No agent looks for a gap beside it, so the drivers there make one where two lanes become one."""

import contextlib
from collections.abc import Iterator
from typing import Any

from vil.kinematics import stopping_distance_m
from vil.readers.sumo.layout import CityRoute
from vil.world.city.neighbours import CarsInOurWay, room_to_fall_in_m
from vil.world.city.own_car import LENGTH_M, OwnCar

_NOTICE_S, _NOTICE_M = 10.0, 50.0
"""They begin when our car is so near the end of its lane."""
_GAP_M, _GAP_S = 4.0, 1.5
"""What they leave behind our car. It is more than SUMO needs for a change of lane."""
_OPENS_IN_S = 4.0
_LOOKS_BACK_M = 80.0
_GENTLE_MPS2, _FIRM_MPS2 = 2.0, 4.5
_STANDING_MPS = 0.1
_OWN_DRIVER = -1


class Merging:
    def __init__(self, sumo: Any, layout: CityRoute, own_car: OwnCar, in_our_way: CarsInOurWay) -> None:
        self._sumo, self._pieces, self._own_car = sumo, layout.pieces, own_car
        self._in_our_way = in_our_way
        entries_m = [piece.to_m for piece in layout.pieces if not piece.edge.startswith(":")]
        self._joining = [
            (max(entry_m for entry_m in entries_m if entry_m <= overlap.to_m), overlap)
            for overlap in layout.overlaps
            if overlap.turns_in
        ]
        """Each lane that leads into ours, after the place where our route enters its junction."""
        self._held: set[str] = set()

    def step(self, position_m: float, speed_mps: float) -> None:
        while self._joining and self._joining[0][1].to_m <= position_m:
            del self._joining[0]
        rest_m = position_m + stopping_distance_m(speed_mps, _GENTLE_MPS2)
        beside = list(self._in_next_lanes(position_m, speed_mps)) if len(self._own_car.lanes) > 1 else []
        if self._joining and self._joining[0][0] < rest_m and speed_mps >= _STANDING_MPS:
            beside += self._converging(rest_m)
        if not beside and not self._held:
            return
        speeds_mps = dict(self._falling_back(beside, position_m, speed_mps))
        let_go = dict.fromkeys(sorted(self._held - speeds_mps.keys()), _OWN_DRIVER)
        self._held = set(speeds_mps)
        for name, wanted_mps in (speeds_mps | let_go).items():
            with contextlib.suppress(self._sumo.TraCIException):  # It has arrived.
                self._sumo.vehicle.setSpeed(name, wanted_mps)

    def _in_next_lanes(self, position_m: float, speed_mps: float) -> Iterator[tuple[str, float]]:
        """The cars in the lanes that ours has yet to take, each with its front's place on our route."""
        piece = self._pieces[self._own_car.piece]
        if piece.to_m - position_m <= max(_NOTICE_M, _NOTICE_S * speed_mps):
            for lane in self._own_car.lanes[1:]:
                for name, front_m in self._fronts_m(lane, piece.from_m):
                    if front_m + LENGTH_M < piece.to_m:  # Otherwise it had better drive on.
                        yield name, front_m

    def _converging(self, rest_m: float) -> Iterator[tuple[str, float]]:
        """The same for those who join our path in a junction that begins before `rest_m`, and can stop."""
        for entry_m, overlap in self._joining:
            if entry_m < rest_m:
                for name, front_m in self._fronts_m(overlap.lane, overlap.start_m):
                    stopping_m = stopping_distance_m(self._sumo.vehicle.getSpeed(name), _FIRM_MPS2)
                    if front_m + stopping_m < overlap.joined_m:
                        yield name, front_m

    def _fronts_m(self, lane: str, start_m: float) -> Iterator[tuple[str, float]]:
        for name in self._sumo.lane.getLastStepVehicleIDs(lane):
            yield name, start_m + self._sumo.vehicle.getLanePosition(name)

    def _falling_back(
        self, cars: list[tuple[str, float]], position_m: float, speed_mps: float
    ) -> Iterator[tuple[str, float]]:
        """Those that our car cannot fall in behind, each with a speed to keep."""
        vehicle = self._sumo.vehicle
        for name, front_m in cars:
            behind_m, ahead_m = position_m - LENGTH_M - front_m, front_m - vehicle.getLength(name) - position_m
            too_near = ahead_m < room_to_fall_in_m(speed_mps - vehicle.getSpeed(name))
            if too_near and behind_m < _LOOKS_BACK_M and not self._in_our_way.is_ahead(name):
                spare_m = behind_m - _GAP_M - _GAP_S * speed_mps
                wanted_mps = max(speed_mps + spare_m / _OPENS_IN_S, 0.0)
                yield name, min(wanted_mps, vehicle.getAllowedSpeed(name))
