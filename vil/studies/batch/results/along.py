"""A drive in brief, by position: small enough for a baseline, and enough to say where energy went."""

from dataclasses import dataclass

import numpy as np
from pydantic import ConfigDict

from vil.core.energy import cumulative_kj, kinetic_kj
from vil.kinematics import Array
from vil.loop.record.runs import Run

TRACED_SEEDS = 100
"""A suite keeps the drives of this many seeds in brief."""

_STRETCHES = 50
_TOLD_SHARE = 0.2  # Of the road. The loss is named for the worst stretch of this length.
_NOTABLE_KJ = 0.05


@dataclass(frozen=True)
class AlongRoad:
    """Values at evenly spaced marks from the start to the finish, as the car passes each."""

    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    length_m: float
    speed_mps: tuple[float, ...]
    energy_kj: tuple[float, ...]
    """Since the start, less the kinetic energy gained."""

    def __post_init__(self) -> None:
        if not 2 <= len(self.speed_mps) == len(self.energy_kj):
            raise ValueError("a drive must have a speed and an energy for each of two or more marks")

    @classmethod
    def of(cls, run: Run) -> "AlongRoad":
        """Of a run that reached the finish."""
        log, length_m = run.log, run.scenario.length_m
        battery_kj = cumulative_kj(log["time_s"], log["battery_voltage_v"] * log["battery_current_a"])
        kinetic = kinetic_kj(run.summary.mass_kg, log["speed_mps"])
        furthest_m = np.maximum.accumulate(log["position_m"])
        marks_m = np.linspace(0, length_m, _STRETCHES + 1)

        def at_marks(values: Array) -> tuple[float, ...]:
            passing = np.interp(marks_m, furthest_m, values)
            passing[0] = values[0]  # A wait at the start belongs to the first stretch.
            return tuple(np.round(passing, 2).tolist())

        return cls(length_m, at_marks(log["speed_mps"]), at_marks(battery_kj - (kinetic - kinetic[0])))

    @property
    def marks_m(self) -> Array:
        return np.linspace(0, self.length_m, len(self.energy_kj))

    def extra_kj(self, other: "AlongRoad") -> Array:
        """What this drive has taken over the other, at each mark."""
        extra: Array = np.array(self.energy_kj) - np.interp(self.marks_m, other.marks_m, other.energy_kj)
        return extra


def costliest_stretch(then: AlongRoad, now: AlongRoad) -> tuple[float, float, float] | None:
    """From and to where `now` loses most on `then`, and how many kJ. `None` if it takes no more in all."""
    extra_kj, marks_m = now.extra_kj(then), now.marks_m
    if extra_kj[-1] < _NOTABLE_KJ:
        return None
    width = max(round(_TOLD_SHARE * (len(marks_m) - 1)), 1)
    lost_kj = extra_kj[width:] - extra_kj[:-width]
    first = int(lost_kj.argmax())
    return float(marks_m[first]), float(marks_m[first + width]), float(lost_kj[first])


def where_it_went(then: AlongRoad, now: AlongRoad) -> str:
    """The end of a sentence about a seed; empty if it takes no more energy."""
    if (stretch := costliest_stretch(then, now)) is None:
        return ""
    from_m, to_m, lost_kj = stretch
    total_kj = now.energy_kj[-1] - then.energy_kj[-1]
    rest = f", and wins {lost_kj - total_kj:.1f} kJ back elsewhere" if lost_kj > total_kj + _NOTABLE_KJ else ""
    stretch_m = f"from {from_m:.0f} to {to_m:.0f} m"
    return f"takes {total_kj:.1f} kJ more. It loses most {stretch_m}: {lost_kj:.1f} kJ{rest}."
