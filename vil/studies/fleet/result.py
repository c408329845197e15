"""What agents do to a whole city, at each share."""

import functools
import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from vil.errors import InputError, abridged, suggest
from vil.studies.batch.inputs.cases import FleetSpec
from vil.studies.batch.results.batch import Batch, RunResult
from vil.studies.batch.results.stats import Estimate, Sample, pooled
from vil.studies.batch.results.trips import CityTrips
from vil.studies.fleet.pairing import EdgeChange, Figure, Group, Means, edge_changes, no_better_than

_MOST_CUT_SHORT = 0.02
"""If more of the trips do not end by road, a city is jammed."""
_MOST_WAITING = 0.25
"""If more of the travel time goes on waiting to enter, its roads are full."""
_LONGEST_LULL_S = 120.0
_LISTED_SHARES = 6


@dataclass(frozen=True)
class FleetPoint:
    """One agent at one share, pooled over the seeds. A `group` is `all`, `equipped` or `others`.

    An `Estimate` has a `value`, and `low` and `high` for its 95% interval. It is `None` for an empty group.
    """

    agent: str
    share: float
    runs: Mapping[int, CityTrips] = field(repr=False)
    """By seed, those that were not aborted."""
    reference: "FleetPoint | None" = field(repr=False)
    """At the same share. The reference itself has none."""
    fleet: FleetSpec = field(repr=False)

    @functools.cached_property
    def means(self) -> Mapping[int, Mapping[Group, Means]]:
        """By seed and group."""
        return {seed: Means.by_group(run.trips, self.fleet) for seed, run in self.runs.items()}

    def mean(self, figure: Figure = "energy_kj", group: Group = "all") -> Estimate | None:
        """`energy_kj` and `travel_time_s` are for a trip. There is also `throughput_per_h`."""
        runs = ((seed, groups[group]) for seed, groups in self.means.items() if group in groups)
        return pooled(Sample("", seed, getattr(means, figure)) for seed, means in runs)

    def change_percent(self, figure: Figure, group: Group = "all", seed: int | None = None) -> Estimate | None:
        """Over the reference, on the seeds that both have driven, or on one."""
        return pooled(self._changes(figure, group, seed), 100)

    def saving_percent(self, group: Group = "all", seed: int | None = None) -> Estimate | None:
        """Of the reference's energy."""
        return pooled(self._changes("energy_kj", group, seed), -100)

    def extra_time_percent(self, group: Group = "all", seed: int | None = None) -> Estimate | None:
        return self.change_percent("travel_time_s", group, seed)

    @functools.cached_property
    def together(self) -> CityTrips:
        """The trips of all seeds."""
        return CityTrips(tuple(trip for run in self.runs.values() for trip in run.trips), {})

    @functools.cached_property
    def edges(self) -> list[EdgeChange]:
        """Where energy was saved and time was lost."""
        return edge_changes(list(self._twins.values()))

    @property
    def cut_short(self) -> float:
        """The share of the trips that did not reach their end by road."""
        trips = self.together.trips
        return sum(trip.end != "arrived" for trip in trips) / max(len(trips), 1)

    @property
    def waiting(self) -> float:
        """The share of the travel time that went on waiting to enter the city."""
        trips = self.together.trips
        waited_s = sum(t.travel_time_s if t.entered_s is None else t.entered_s - t.due_s for t in trips)
        return waited_s / (self.together.total("travel_time_s") or 1.0)

    @property
    def too_full(self) -> bool:
        """Whether the city jams under the reference, so that a saving says little of the agent."""
        base = self.reference or self
        return base.cut_short > _MOST_CUT_SHORT or base.waiting > _MOST_WAITING

    @property
    def jams(self) -> bool:
        """Whether clearly more trips are cut short than under the reference."""
        return self.reference is not None and self.cut_short > self.reference.cut_short + _MOST_CUT_SHORT

    @functools.cached_property
    def _twins(self) -> Mapping[int, tuple[CityTrips, CityTrips]]:
        theirs = self.reference.runs if self.reference else {}
        return {seed: (run, theirs[seed]) for seed, run in self.runs.items() if seed in theirs}

    @functools.cached_property
    def _charged(self) -> Mapping[int, Mapping[Group, Means]]:
        return {
            seed: Means.by_group(list(no_better_than(own.trips, twin.trips)), self.fleet)
            for seed, (own, twin) in self._twins.items()
        }

    def _changes(self, figure: Figure, group: Group, only_seed: int | None) -> Iterator[Sample]:
        for seed, charged in self._charged.items():
            assert self.reference is not None
            own, base = charged.get(group), self.reference.means[seed].get(group)
            if own and base and only_seed in (None, seed):
                yield Sample("", seed, getattr(own, figure) - getattr(base, figure), getattr(base, figure))


@dataclass(frozen=True, kw_only=True)
class Fleets(Batch):
    """What `fleet` returns. Each of its `results` has the run's trips as `city.trips`."""

    fleet: FleetSpec = field(repr=False)

    @property
    def reference(self) -> str:
        return self.agents[0]

    @property
    def shares(self) -> list[float]:
        return list(self.fleet.shares.values())

    @functools.cached_property
    def points(self) -> list[FleetPoint]:
        """By agent, then share. The reference comes first."""

        def point(agent: str, entry: str, reference: FleetPoint | None) -> FleetPoint:
            runs = {r.summary.seed: r.city for r in self.groups.get((entry, agent), ()) if r.city}
            return FleetPoint(agent, self.fleet.shares[entry], runs, reference, self.fleet)

        references = {entry: point(self.reference, entry, None) for entry in self.fleet.shares}
        others = (point(agent, *reference) for agent in self.agents[1:] for reference in references.items())
        return [*references.values(), *others]

    def at(self, agent: str, share: float) -> FleetPoint:
        """An agent may be named without the options at the end of its name."""
        named = [a for a in self.agents if a == agent] or [a for a in self.agents if a.startswith(f"{agent}:")]
        if not named:
            raise InputError(f"No agent '{agent}' is in this batch. {suggest(agent, self.agents)}")
        if share not in self.shares:
            raise InputError(f"No share {share!r} is in this batch. It has {_listed(self.shares)}.")
        return next(point for point in self.points if (point.agent, point.share) == (named[0], share))

    def rerun(self, result: RunResult) -> str | None:
        """The command that repeats one run, and keeps the drive of the first car at fault."""
        entry, agent, seed = result.key
        if not (command := self.command(agent)):
            return None
        fleet, at_fault = self.fleet, result.city.at_fault if result.city else []
        city = f"./{fleet.city}" if fleet.city.startswith("-") else fleet.city
        run = "--agents", command, "--share", f"{fleet.shares[entry]!r}", "--seed", str(seed), "--runs", "1"
        keep = [f"--keep={trip.name}" for trip in at_fault[:1]]
        return shlex.join(("vil", "fleet", city, *run, *fleet.flags, *keep))

    def notes(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        return [*self._notes_on_the_city(), *(note for a in self.agents for note in self._notes_on(a))]

    def _notes_on_the_city(self) -> Iterator[str]:
        references, keep = [point for point in self.points if point.reference is None], self.fleet.keep
        if full := [point for point in references if point.too_full]:
            yield (
                f"The city is too full to judge at {_shares(full)}. Under {self.reference}, up to "
                f"{max(p.cut_short for p in full):.1%} of the trips do not end by road, and up to "
                f"{max(p.waiting for p in full):.0%} of the time goes on waiting to enter. A saving then tells "
                "of jams more than of the driving. Try a quieter span, or less demand."
            )
        if idle := [p for p in references if p.share and p.runs and not p.together.total("equipped")]:
            yield f"No car was equipped at {_shares(idle)}. Only passenger cars without stops are."
        last_s = max((trip.due_s for point in references for trip in point.together.trips), default=math.inf)
        if last_s < self.fleet.begin_s + self.fleet.span_s - _LONGEST_LULL_S:
            yield f"The span's last trip departs as early as {last_s:.0f} s, which lowers the throughput."
        if keep and not any(kept_in(result, keep) for result in self.results):
            yield f"No drive of car {keep} was kept: no agent drove it. trips.csv lists the equipped cars."
        if missing := len(self.points) * len(self.seeds) - len(self.results):
            yield f"The batch is unfinished: {missing} of its runs are missing. The same command makes them."

    def _notes_on(self, agent: str) -> Iterator[str]:
        points = [point for point in self.points if point.agent == agent]
        if jammed := [point for point in points if point.jams]:
            yield (
                f"{agent} jams the city at {_shares(jammed)}: up to {max(p.cut_short for p in jammed):.1%} of "
                "the trips do not end by road. Their energy and time are partly estimates."
            )
        if handed_back := sum(len(point.together.handed_back) for point in points):
            yield (
                f"{agent}: SUMO's driver took over {handed_back} equipped car{'s' * (handed_back > 1)} that "
                "ran out of time, or could not be driven. trips.csv says why."
            )
        if aborted := sum(r.summary.agent == agent and r.city is None for r in self.results):
            yield f"{agent}: the figures leave out {aborted} aborted run{'s' * (aborted > 1)}."


def kept_in(result: RunResult, car: str) -> bool:
    """Whether the run has a drive of that car to keep."""
    trips = result.city.trips if result.city else ()
    return any(trip.name == car and trip.equipped and trip.entered_s is not None for trip in trips)


def _shares(points: Sequence[FleetPoint]) -> str:
    return f"share{'s' * (len(points) > 1)} {_listed([point.share for point in points])}"


def _listed(shares: Sequence[float]) -> str:
    return abridged((f"{share:g}" for share in shares), _LISTED_SHARES)
