"""What each trip of a city costs, counted in one way whoever drives."""

from dataclasses import dataclass
from typing import Literal

TripEnd = Literal["arrived", "teleported", "unfinished", "never entered"]


@dataclass(frozen=True)
class Trip:
    """Times are on SUMO's clock.

    Road that a trip has not driven is charged at the whole run's mean energy and time for a metre, standing
    included. So a trip that is cut short is no saving.
    """

    name: str
    """SUMO's id of the vehicle."""
    vehicle_class: str
    equipped: bool
    due_s: float
    entered_s: float | None
    arrived_s: float | None
    end: TripEnd
    """`teleported` also stands for one that SUMO took off the road."""
    energy_kj: float
    """Modelled: the battery's, less the kinetic energy gained. The wait to enter counts, at rest."""
    travel_time_s: float
    """From `due_s` on."""
    distance_m: float
    undriven_m: float
    red_crossings: int = 0
    collisions: int = 0
    junction_overlaps: int = 0
    """These three are counted only while an agent drives."""
    failure: str | None = None
    """How its agent failed. SUMO's driver then drove on, as it does after a collision or a time-out."""
    incident: str | None = None
    """The collision or the time-out, in words."""


@dataclass(frozen=True)
class EdgeUse:
    """The sums over all trips on one edge, with the junction at its end and the wait to enter on it."""

    energy_kj: float
    time_s: float
    trips: int
    shape: tuple[tuple[float, float], ...]
    """Points (x, y) in the network's metres."""
