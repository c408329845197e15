"""Other cars as the world sees them, wherever they come from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from vil.core.cars import OtherCar
from vil.core.vehicle import VehicleState

SHOWN_CARS = 8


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

    def lead(self) -> OtherCar | None:
        """What our car must stay behind."""
        return next(iter(self.ahead(1)), None)

    def figures(self) -> Mapping[str, Any]:
        """Keys of the summary that only the traffic knows."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Release whatever it holds."""
