"""What a batch keeps of one run of a fleet."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from vil.errors import abridged
from vil.world.city.trips import EdgeUse, Trip

_NAMED_CARS = 9


@dataclass(frozen=True)
class CityTrips:
    trips: tuple[Trip, ...]
    """Every one that was due to depart in the span, equipped or not."""
    edges: Mapping[str, EdgeUse]
    """By SUMO's id."""

    def total(self, figure: str) -> float:
        return math.fsum(getattr(trip, figure) for trip in self.trips)

    def count(self, end: str) -> int:
        """Of the trips that ended in this way."""
        return sum(trip.end == end for trip in self.trips)

    @property
    def failed(self) -> list[Trip]:
        """Those whose agent failed."""
        return [trip for trip in self.trips if trip.failure is not None]

    @property
    def handed_back(self) -> list[Trip]:
        """Those that SUMO's driver took over, for another reason than a fault."""
        return [trip for trip in self.trips if trip.incident is not None and not trip.collisions]

    @property
    def at_fault(self) -> list[Trip]:
        """Those that fail the run."""
        return [trip for trip in self.trips if is_at_fault(trip)]

    def faults(self) -> Iterator[str]:
        """A line for each kind, which names the cars."""
        if failed := self.failed:
            yield f"The agent failed in {_cars(failed)}. In {failed[0].name}: {failed[0].failure}"
        if on_red := [trip for trip in self.trips if trip.red_crossings]:
            yield f"Crossed on red: {_cars(on_red)}."
        if collided := [trip for trip in self.trips if trip.collisions]:
            yield f"Collided: {_cars(collided)}. In {collided[0].name}: {collided[0].incident}"


COUNTS: Mapping[str, Callable[[CityTrips], int]] = {
    "unfinished": lambda city: city.count("unfinished"),
    "never_entered": lambda city: city.count("never entered"),
    "teleported": lambda city: city.count("teleported"),
    "red_crossings": lambda city: int(city.total("red_crossings")),
    "collisions": lambda city: int(city.total("collisions")),
    "junction_overlaps": lambda city: int(city.total("junction_overlaps")),
    "agent_failures": lambda city: len(city.failed),
    "handed_back": lambda city: len(city.handed_back),
}


def is_at_fault(trip: Trip) -> bool:
    return bool(trip.failure is not None or trip.red_crossings or trip.collisions)


def _cars(trips: list[Trip]) -> str:
    return f"car{'s' * (len(trips) > 1)} {abridged((trip.name for trip in trips), _NAMED_CARS)}"
