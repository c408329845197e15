"""A recorded drive in SI units, and the account of how its file was understood. Light to import."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from vil.kinematics import Array

Mask = NDArray[np.bool_]
IMPOSSIBLE_SLOPE = 0.4
"""No road is so steep."""


@dataclass(frozen=True)
class Column:
    role: str
    name: str
    unit: str
    interval_s: float | None = None
    """The usual time between samples."""
    impossible_samples: int = 0


@dataclass(frozen=True)
class Gap:
    start_s: float
    """Since the log's first sample."""
    length_s: float


@dataclass(frozen=True)
class Reading:
    """What was understood of a log."""

    file: str
    form: str
    columns: tuple[Column, ...]
    discharge: Literal["positive", "negative"]
    discharge_reason: str
    gaps: tuple[Gap, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Elevation:
    """One reading of a column of altitude or grade."""

    label: str
    unit: str
    unit_is_known: bool
    height_m: Array
    """At each of the drive's times, from any origin, and as noisy as it was logged."""
    span_s: tuple[float, float] = (-math.inf, math.inf)
    """From its first value to its last. Outside of that the road is taken as level."""


@dataclass(frozen=True, eq=False)
class Drive:
    time_s: Array
    speed_mps: Array
    power_w: Array
    """From the battery."""
    known: Mask
    """For each interval between two times, false if it lies in a gap."""
    refresh_s: float
    """How often the slower of speed and power takes a new value."""
    reading: Reading
    breaks_s: tuple[float, ...] = ()
    """Instants at which the log says that one drive ends and the next begins."""
    elevations: tuple[Elevation, ...] = ()

    def stretches(self) -> list[slice]:
        """The samples between gaps."""
        return [slice(start, stop + 1) for start, stop in runs_of(self.known)]

    def until(self, end_s: float) -> "Drive":
        rows = int(np.searchsorted(self.time_s, end_s))
        if not 0 < rows < len(self.time_s):
            return self
        time_s = np.append(self.time_s[:rows], end_s)
        speed_mps, power_w = (np.interp(time_s, self.time_s, v) for v in (self.speed_mps, self.power_w))
        elevations = tuple(
            dataclasses.replace(each, height_m=np.interp(time_s, self.time_s, each.height_m))
            for each in self.elevations
        )
        known = self.known[:rows]
        return dataclasses.replace(
            self, time_s=time_s, speed_mps=speed_mps, power_w=power_w, known=known, elevations=elevations
        )


def driven_m(time_s: Array, speed_mps: Array, known: Mask) -> Array:
    """The distance driven by each time, without that in gaps."""
    return np.append(0.0, np.cumsum(np.diff(time_s) * (speed_mps[1:] + speed_mps[:-1]) / 2 * known))


def runs_of(mask: Mask) -> list[list[int]]:
    """The start and stop of each run of true values."""
    runs: list[list[int]] = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
    return runs
