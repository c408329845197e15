"""Another car on the road, as it truly is. An agent sees only the nearest, and through its sensor."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

CAR_LENGTH_M = 4.5


class OtherCar(NamedTuple):
    id: int
    """The same for as long as the car is on the road."""
    rear_m: float
    """Its rear bumper's distance along the route."""
    speed_mps: float
    length_m: float = CAR_LENGTH_M

    @property
    def is_line(self) -> bool:
        """Whether it is no car, but a line on a street that ours must not yet pass."""
        return self.length_m == 0


CarsAhead = Callable[[], Sequence[OtherCar]]
"""The nearest few cars ahead at the present, nearest first."""
