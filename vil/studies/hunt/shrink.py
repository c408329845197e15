"""Shrinks a failing drive: takes the first simpler one that fails in the same way, until there is none."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from vil.studies.hunt import edits
from vil.studies.hunt.drive import Drive, Referee
from vil.studies.hunt.genes import Data
from vil.studies.hunt.outcome import Outcome
from vil.studies.hunt.search import Driver, Trial

SUITE_SEEDS = 5
"""`vil suite` drives this many by default, so a failure on one of them needs no flag there."""

_AT_ONCE = 4  # Fixed, so that the number of workers changes nothing.
_MOST_RUNS = 500
_MOST_RUNS_OF_A_HANG = 12
_MOST_STARTS = 4
_FLOW_AS_CARS = 10
_RETIMINGS_S = (1, -1, 2, -2, 3, -3, 4, -4, 6, -6, 8, -8, 11, -11, 14, -14)


class Size(NamedTuple):
    """Smaller is simpler. The first field that differs decides."""

    things: int
    """Lights and cars."""
    odd_seed: bool
    by_chance: int
    """The parts that depend on the seed."""
    values: int
    roughness: int
    length_m: float
    seed: int


def size(drive: Drive) -> Size:
    scenario = drive.scenario
    values = [value for _, value in edits.places(drive.data) if not isinstance(value, dict | list)]
    numbers = [value for value in values if isinstance(value, int | float)]
    by_chance = sum(light.kind != "fixed-time" for light in scenario.lights)
    by_chance += scenario.gps.noise != "none" and scenario.gps.bound_m > 0
    roughness = sum(edits.fineness(number) + (number < 0) for number in numbers)
    things = len(scenario.lights) + car_count(drive)
    return Size(
        things, drive.seed >= SUITE_SEEDS, by_chance, len(values), roughness, scenario.length_m, drive.seed
    )


def car_count(drive: Drive) -> int:
    traffic, queued = drive.scenario.stated_traffic, sum(light.queue for light in drive.scenario.lights)
    return len(traffic.cars) + queued + _FLOW_AS_CARS * bool(traffic.flow_per_h)


class Shrinker:
    """For the failures of one kind."""

    def __init__(self, kind: str, referee: Referee, driver: Driver) -> None:
        self._kind, self._referee, self._driver = kind, referee, driver
        self._allowance = _MOST_RUNS_OF_A_HANG if kind == "hang" else _MOST_RUNS
        self._tried: set[tuple[str, int]] = set()
        self.runs = self._most_runs = 0

    def smallest(self, failures: Sequence[Trial]) -> tuple[Drive, Outcome]:
        """Start from the simplest failure, and from the next too while the result is not yet small."""
        results = []
        for trial in sorted(failures, key=lambda trial: size(trial.drive))[:_MOST_STARTS]:
            self._most_runs = self.runs + self._allowance
            results.append(self._shrunk(trial.drive, trial.outcome))
            if self._kind == "hang" or _is_small(results[-1][0]):
                break
        return min(results, key=lambda result: size(result[0]))

    def _shrunk(self, drive: Drive, outcome: Outcome) -> tuple[Drive, Outcome]:
        while (simpler := self._first_to_fail(self._candidates(drive, outcome), size(drive))) is not None:
            drive, outcome = simpler
        return drive, outcome

    def _candidates(self, drive: Drive, outcome: Outcome) -> Iterator[tuple[Data, int]]:
        data, seed = drive.data, drive.seed
        emptier = list(edits.with_less_on_the_road(data, outcome.faults[self._kind], outcome))
        yield from ((edited, seed) for edited in emptier)
        yield from ((data, other) for other in range(min(seed, SUITE_SEEDS)))
        yield from ((edited, seed) for edited in edits.with_fewer_keys(data, outcome))
        yield from ((edited, seed) for edited in edits.with_rounder_numbers(data))
        if len(drive.scenario.lights) > 1 or car_count(drive) > 1:
            # Without a light or a car before it, our car comes sooner. The rest is timed to meet it again.
            yield from ((edits.earlier(edited, by_s), seed) for by_s in _RETIMINGS_S for edited in emptier)

    def _first_to_fail(
        self, candidates: Iterable[tuple[Data, int]], below: Size
    ) -> tuple[Drive, Outcome] | None:
        drives = self._untried(candidates, below)
        while self.runs < self._most_runs and (chunk := list(itertools.islice(drives, _AT_ONCE))):
            self.runs += len(chunk)
            for drive, outcome in zip(chunk, self._driver(chunk), strict=True):
                if outcome is not None and self._kind in outcome.faults:
                    return drive, outcome
                self._tried.add(drive.key)
        return None

    def _untried(self, candidates: Iterable[tuple[Data, int]], below: Size) -> Iterator[Drive]:
        offered: set[tuple[str, int]] = set()
        for data, seed in candidates:
            drive = self._referee.eased(data, seed)
            if drive is not None and size(drive) < below and drive.key not in self._tried | offered:
                offered.add(drive.key)
                yield drive


def _is_small(drive: Drive) -> bool:
    return len(drive.scenario.lights) <= 2 and car_count(drive) <= 1 and drive.seed < SUITE_SEEDS
