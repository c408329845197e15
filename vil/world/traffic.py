"""Other cars as the world sees them: where they come from, and what our car's sensor makes of the nearest."""

import random
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from vil.core.agent import Lead
from vil.core.cars import OtherCar
from vil.core.scenario.traffic import Sensor
from vil.core.vehicle import VehicleState

SHOWN_CARS = 8
_READINGS_PER_S = 10
_HELD_WITHIN_M = 150.0
_STANDING_MPS = 0.1


class Traffic(ABC):
    """The cars in our lane. It is moved to each true state of our car, from 0 s on."""

    patience_s = 600.0
    """A car ahead that stands for longer blocks the road, and is no longer a reason to wait."""
    collision: str | None = None
    """What happened, once our car has met another in any way but by running into the car ahead."""

    @abstractmethod
    def step(self, state: VehicleState) -> None: ...

    @abstractmethod
    def ahead(self, most: int = SHOWN_CARS) -> Sequence[OtherCar]:
        """The nearest cars, nearest first. One that we have run into is still the first."""

    def figures(self) -> Mapping[str, Any]:
        """Keys of the summary that only the traffic knows."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Release whatever it holds."""


class LeadSensor:
    """The error of each reading depends on the seed and the time alone, so every agent meets the same."""

    def __init__(self, sensor: Sensor, seed: int) -> None:
        self._sensor, self._rng = sensor, random.Random(f"sensor {seed}")
        self._readings, self._error_m = 0, 0.0

    def reading(self, state: VehicleState, car: OtherCar | None) -> Lead | None:
        if car is None or (gap_m := car.rear_m - state.position_m) > self._sensor.range_m:
            return None
        while self._readings <= state.time_s * _READINGS_PER_S + 1e-6:
            self._readings, self._error_m = (
                self._readings + 1,
                self._sensor.gap_error_m * self._rng.uniform(-1, 1),
            )
        return Lead(max(gap_m + self._error_m, 0.0), car.speed_mps)


class HeldTime:
    """Counts the time for which a car close ahead has set our pace. The default time-out leaves it out."""

    def __init__(self, patience_s: float) -> None:
        self.total_s = 0.0
        self._patience_s, self._time_s, self._moved_s = patience_s, 0.0, 0.0

    def step(self, state: VehicleState, car: OtherCar | None) -> None:
        near = car is not None and car.rear_m - state.position_m < _HELD_WITHIN_M
        if car is None or not near or car.speed_mps > _STANDING_MPS:
            self._moved_s = state.time_s
        if near and state.time_s - self._moved_s < self._patience_s:
            self.total_s += state.time_s - self._time_s
        self._time_s = state.time_s
