"""A fleet's tables for other programs, with a row for each run, each trip and each edge."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

from vil.studies.batch.results.batch import RunResult
from vil.studies.batch.results.stats import Estimate
from vil.studies.batch.results.store import EDGES_FILE, TRIPS_FILE
from vil.studies.batch.results.table import RESULTS_FILE, write_csv
from vil.studies.batch.results.trips import COUNTS
from vil.studies.fleet.pairing import GROUPS, Group, Means
from vil.studies.fleet.result import FleetPoint, Fleets
from vil.world.city.trips import Trip

_PREFIXES: Mapping[Group, str] = {"all": "", "equipped": "equipped_", "others": "others_"}
_OF_A_TRIP = tuple(field.name for field in dataclasses.fields(Trip))
_OF_AN_EDGE = ("edge", "trips", "saved_kj", "lost_s")
Row = Sequence[object]


def write_tables(fleets: Fleets) -> None:
    assert fleets.folder is not None
    for name, rows in ((RESULTS_FILE, _runs), (TRIPS_FILE, _trips), (EDGES_FILE, _edges)):
        write_csv(fleets.folder / name, rows(fleets))


def _runs(fleets: Fleets) -> Iterator[Row]:
    results = {
        (r.summary.agent, fleets.fleet.shares[r.summary.scenario], r.summary.seed): r for r in fleets.results
    }
    rows = [
        _run(fleets, point, results[key])
        for point in fleets.points
        for seed in fleets.seeds
        if (key := (point.agent, point.share, seed)) in results
    ]
    yield from (list(row) for row in rows[:1])
    yield from (list(row.values()) for row in rows)


def _run(fleets: Fleets, point: FleetPoint, result: RunResult) -> dict[str, object]:
    """An aborted run has no figures."""
    summary, city, seed = result.summary, result.city, result.summary.seed
    row: dict[str, object] = {"agent": point.agent, "share": point.share, "seed": seed}
    for group in GROUPS:
        means = point.means.get(seed, {}).get(group)
        figures = means._asdict() if means else dict.fromkeys(Means._fields) | {"trips": 0 if city else None}
        figures["saving_percent"] = _value(point.saving_percent(group, seed))
        figures["extra_time_percent"] = _value(point.extra_time_percent(group, seed))
        row |= {_PREFIXES[group] + name: value for name, value in figures.items()}
    row |= {name: count(city) if city else None for name, count in COUNTS.items()}
    return row | {
        "energy_source": summary.energy_source,
        "status": summary.status,
        "passed": summary.passed,
        "reason": " ".join(city.faults()) if city else summary.reason,
        "logs": result.logs,
        "rerun": None if summary.passed else fleets.rerun(result),
    }


def _value(estimate: Estimate | None) -> float | None:
    return estimate.value + 0.0 if estimate else None


def _trips(fleets: Fleets) -> Iterator[Row]:
    yield "agent", "share", "seed", *_OF_A_TRIP
    for point in fleets.points:
        for seed, run in point.runs.items():
            for trip in run.trips:
                yield point.agent, point.share, seed, *(getattr(trip, name) for name in _OF_A_TRIP)


def _edges(fleets: Fleets) -> Iterator[Row]:
    yield "agent", "share", *_OF_AN_EDGE
    for point in fleets.points:
        for change in point.edges:
            yield point.agent, point.share, *(getattr(change, name) for name in _OF_AN_EDGE)
