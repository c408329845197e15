"""The limits and slopes as the optimiser sees them: arrays, with one entry for each piece of the road."""

import dataclasses

import numpy as np

from vil.core.road import Road
from vil.core.scenario import Car
from vil.kinematics import Array
from vil.readers.scenario.pieces import cut_up

_MOST_BENDS = 400
_SAME_HEIGHT_M = 1e-3


class Terrain:
    """A *landmark* is where one piece ends and the next begins: a sign, or a change of slope."""

    def __init__(self, road: Road, car: Car, end_m: float) -> None:
        pieces = cut_up(
            dataclasses.replace(road, length_m=end_m, elevation=_bends(road, end_m)), car, car.response
        )
        from_m, _, self.limit_mps, self.slope, self.accel_mps2, self.brake_mps2 = np.array(pieces).T
        self.edges_m: Array = np.append(from_m, end_m)
        self.landmarks_m: Array = from_m[1:]
        self.true_slope = np.vectorize(road.slope)
        """As the scenario states it. `slope` leaves out the smallest bumps of a surveyed profile."""

    def passing_s(self, speed_mps: Array) -> Array:
        """When a car is at each edge that has these speeds along the pieces."""
        return np.append(0.0, np.cumsum(np.diff(self.edges_m) / speed_mps))


def _bends(road: Road, end_m: float) -> tuple[tuple[float, float], ...]:
    """The points that shape the profile. Each round adds the one that those so far miss by most."""
    if not road.elevation:
        return ()
    at_m = np.array([0.0, *(at_m for at_m, _ in road.elevation if 0 < at_m < end_m), end_m])
    height_m = np.interp(at_m, *np.array(road.elevation).T)
    kept = [0, len(at_m) - 1]
    while len(kept) < _MOST_BENDS:
        off_m = np.abs(height_m - np.interp(at_m, at_m[kept], height_m[kept]))
        if off_m.max() <= _SAME_HEIGHT_M:
            break
        kept = sorted([*kept, int(off_m.argmax())])
    return tuple(zip(at_m[kept].tolist(), height_m[kept].tolist(), strict=True))
