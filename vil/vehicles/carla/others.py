"""Shows the world's other cars as actors without physics. Nothing is ever read back from them."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from vil.core.cars import CAR_LENGTH_M, OtherCar
from vil.readers.maps.client import client_module
from vil.readers.maps.line import LaneCentre
from vil.vehicles.carla.car import transform_at
from vil.vehicles.carla.server import TRAFFIC_ROLE, Server, is_time_out

_MODEL = "vehicle.audi.etron"
_SEEN_M = 250.0
_CLEARANCE_M = 0.5
_HEIGHT_M = 0.02
_SPAWN_HEIGHTS_M = (25.0, 60.0)
"""A server refuses to spawn a car that touches anything, so each is made in the air and then put down."""


class _Shown(NamedTuple):
    handle: Any
    tail_m: float
    """From the actor's origin back to its rear bumper."""


class OtherCars:
    """A car that cannot be shown is left out. It counts all the same, and only a lost server raises.

    An actor without physics still blocks others, so its collisions are turned off. The server does not
    acknowledge that, so it is also never put where our car could touch it.
    """

    def __init__(self, server: Server, line: LaneCentre, own_model: str) -> None:
        self._server, self._line, self._own_model = server, line, own_model
        self._shown: dict[int, _Shown] = {}
        self._given_up: set[int] = set()
        self._warning = ""

    def show(
        self, cars: Sequence[OtherCar], position_m: float, speed_mps: float = 0.0, in_s: float = 0.0
    ) -> str:
        """Put the cars where they will be in `in_s`. Returns a warning, the first time that one is left out."""
        warned = bool(self._warning)
        until_m = min(position_m + _SEEN_M, self._line.end_m - CAR_LENGTH_M)
        nearest_m = position_m + speed_mps * in_s + _CLEARANCE_M
        rears_m = {
            car.id: max(car.rear_m + car.speed_mps * in_s, nearest_m)
            for car in cars
            if car.rear_m < until_m and car.id not in self._given_up
        }
        for gone in self._shown.keys() - rears_m.keys():
            self._server.remove(self._shown.pop(gone).handle)
        for new in sorted(rears_m.keys() - self._shown.keys()):
            self._spawn(new, rears_m[new])
        self._move(rears_m)
        return "" if warned else self._warning

    def _spawn(self, car_id: int, rear_m: float) -> None:
        handle = None
        try:
            handle = self._spawn_above(rear_m)
            handle.set_simulate_physics(False)
        except (RuntimeError, IndexError) as error:
            if is_time_out(error):
                raise
            if handle is not None:  # It would fall on the road.
                self._server.remove(handle)
            return self._give_up(car_id, str(error))
        tail_m = CAR_LENGTH_M / 2
        with contextlib.suppress(RuntimeError, AttributeError):
            handle.set_collisions(False)  # Only now, since turning physics off turns collisions on.
        with contextlib.suppress(RuntimeError):
            box = handle.bounding_box
            tail_m = box.extent.x - box.location.x or tail_m
        self._shown[car_id] = _Shown(handle, tail_m)

    def _spawn_above(self, rear_m: float) -> Any:
        try:
            blueprint = self._server.blueprint(_MODEL, TRAFFIC_ROLE)
        except IndexError:
            blueprint = self._server.blueprint(self._own_model, TRAFFIC_ROLE)
        low, high = (transform_at(self._line.pose(rear_m), height_m) for height_m in _SPAWN_HEIGHTS_M)
        try:
            return self._server.spawn(blueprint, low)
        except RuntimeError as error:
            if is_time_out(error):
                raise
            return self._server.spawn(blueprint, high)

    def _move(self, rears_m: dict[int, float]) -> None:
        commands = []
        for car_id, (handle, tail_m) in self._shown.items():
            place = transform_at(self._line.pose(rears_m[car_id] + tail_m), _HEIGHT_M)
            commands.append(client_module().command.ApplyTransform(handle.id, place))
        refusals = self._server.try_apply(*commands) if commands else []
        for car_id, refusal in zip(list(self._shown), refusals, strict=True):
            if refusal:  # Left where it is, it would stand in our way.
                self._server.remove(self._shown.pop(car_id).handle)
                self._give_up(car_id, refusal)

    def _give_up(self, car_id: int, reason: str) -> None:
        self._given_up.add(car_id)
        self._warning = (
            f"CARLA cannot show one of the other cars: {reason.rstrip('.')}. It counts all the same."
        )
