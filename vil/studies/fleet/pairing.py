"""Sets one run of a city against its twin, in which the reference drove the same cars on the same seed."""

import dataclasses
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from vil.studies.batch.inputs.cases import FleetSpec
from vil.studies.batch.results.trips import CityTrips, is_at_fault
from vil.world.city.trips import Trip

Group = Literal["all", "equipped", "others"]
Figure = Literal["energy_kj", "travel_time_s", "throughput_per_h"]
GROUPS: tuple[Group, ...] = ("all", "equipped", "others")


class Means(NamedTuple):
    """Of one group's trips in one run."""

    trips: int
    energy_kj: float
    travel_time_s: float
    throughput_per_h: float
    """Of the trips that reach their end within the span, by road."""

    @classmethod
    def by_group(cls, trips: Sequence[Trip], fleet: FleetSpec) -> dict[Group, "Means"]:
        """An empty group is left out."""
        members = trips, [t for t in trips if t.equipped], [t for t in trips if not t.equipped]
        return {group: cls._of(its, fleet) for group, its in zip(GROUPS, members, strict=True) if its}

    @classmethod
    def _of(cls, trips: Sequence[Trip], fleet: FleetSpec) -> "Means":
        arrivals_s = (trip.arrived_s for trip in trips if trip.end == "arrived")
        in_time = sum(at_s is not None and at_s <= fleet.begin_s + fleet.span_s for at_s in arrivals_s)
        energy_kj = statistics.fmean(trip.energy_kj for trip in trips)
        travel_time_s = statistics.fmean(trip.travel_time_s for trip in trips)
        return cls(len(trips), energy_kj, travel_time_s, 3600 * in_time / fleet.span_s)


def no_better_than(trips: Iterable[Trip], twins: Iterable[Trip]) -> Iterator[Trip]:
    """A trip that was not driven whole and lawfully costs no less than the same car's did in the other run."""
    by_name = {twin.name: twin for twin in twins}
    for trip in trips:
        if trip.end == "arrived" and trip.incident is None and not is_at_fault(trip):
            yield trip
        else:
            twin = by_name.get(trip.name, trip)
            energy_kj, time_s = max(trip.energy_kj, twin.energy_kj), max(trip.travel_time_s, twin.travel_time_s)
            yield dataclasses.replace(trip, energy_kj=energy_kj, travel_time_s=time_s)


class EdgeChange(NamedTuple):
    """What happened on one edge in a mean run, against the reference."""

    edge: str
    shape: tuple[tuple[float, float], ...]
    trips: float
    saved_kj: float
    lost_s: float


def edge_changes(twins: Sequence[tuple[CityTrips, CityTrips]]) -> list[EdgeChange]:
    """From pairs of an agent's run and the reference's.

    The reference's sums are scaled to as many trips. So an edge that a jam kept cars from saves nothing.
    """
    shapes = {edge: use.shape for pair in twins for run in pair for edge, use in run.edges.items()}
    changes = []
    for edge, shape in shapes.items():
        own, base = (_mean_use(edge, runs) for runs in zip(*twins, strict=True))
        if own.trips and not base.trips:  # Only a detour came here, and there is nothing to set it against.
            base = own
        scale = own.trips / base.trips if base.trips else 1.0
        saved_kj, lost_s = scale * base.energy_kj - own.energy_kj, own.time_s - scale * base.time_s
        changes.append(EdgeChange(edge, shape, own.trips, saved_kj, lost_s))
    return changes


class _Use(NamedTuple):
    trips: float
    energy_kj: float
    time_s: float


def _mean_use(edge: str, runs: Sequence[CityTrips]) -> _Use:
    uses = [run.edges[edge] for run in runs if edge in run.edges]
    return _Use(*(sum(getattr(use, key) for use in uses) / len(runs) for key in _Use._fields))
