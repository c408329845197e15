"""When one car's drive is given up."""

from vil.core.cars import OtherCar
from vil.core.scenario.fields import MAX_TIME_S
from vil.core.vehicle import VehicleState
from vil.world import pace
from vil.world.traffic import Traffic
from vil.world.world import World

_HELD_WITHIN_M = 150.0
_STANDING_MPS = 0.1


class TimeOut:
    """Unless the scenario states it, it moves on for as long as a car close ahead sets the pace."""

    def __init__(self, world: World) -> None:
        self.at_s, self._stated = pace.timeout_s(world.scenario, world.reds), world.scenario.timeout_s
        self._patience_s = (world.traffic or Traffic).patience_s
        self._time_s = self._moved_s = 0.0

    def step(self, state: VehicleState, lead: OtherCar | None) -> None:
        near = lead is not None and lead.rear_m - state.position_m < _HELD_WITHIN_M
        if lead is None or not near or lead.speed_mps > _STANDING_MPS:
            self._moved_s = state.time_s
        if near and state.time_s - self._moved_s < self._patience_s and self._stated is None:
            self.at_s = min(self.at_s + (state.time_s - self._time_s), MAX_TIME_S)
        self._time_s = state.time_s
