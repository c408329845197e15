"""A saved suite: each case's figures and drives, seed by seed."""

import dataclasses
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from vil.studies.batch.inputs import fingerprint
from vil.studies.batch.results.along import AlongRoad
from vil.studies.batch.results.batch import Batch
from vil.system.files import read_record, write_text

BASELINE_FORMAT = 1

RESOLUTION = 1e-3  # Of the stored kJ and s. A smaller change is rounding, whatever the tolerance.
MEANS = ("energy_kj", "travel_time_s")
COUNTS = ("red_crossings", "yellow_crossings", "late_crossings", "stops")


@dataclass(frozen=True)
class Series:
    """One agent on one scenario, with a value for each seed. An unfinished run has no energy or time."""

    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    scenario: str
    agent: str
    scenario_digest: str
    seeds: tuple[int, ...]
    energy_kj: tuple[float | None, ...]
    travel_time_s: tuple[float | None, ...]
    red_crossings: tuple[int, ...]
    yellow_crossings: tuple[int, ...]
    late_crossings: tuple[int, ...]
    stops: tuple[int, ...]
    drives: dict[int, AlongRoad] = field(default_factory=dict)
    """By seed, the drives that took `energy_kj`. Older baselines have none."""

    def __post_init__(self) -> None:
        if any(len(getattr(self, name)) != len(self.seeds) for name in (*MEANS, *COUNTS)):
            raise ValueError("every list must have one value for each seed")

    def by_seed(self, figure: str) -> dict[int, float]:
        """For the seeds that have it."""
        pairs = zip(self.seeds, getattr(self, figure), strict=True)
        return {seed: value for seed, value in pairs if value is not None}


@dataclass(frozen=True)
class Baseline:
    format: int
    vehicle: str
    series: tuple[Series, ...]

    @property
    def agents(self) -> list[str]:
        return list(dict.fromkeys(series.agent for series in self.series))

    def partners(self, agents: Sequence[str]) -> dict[str, str]:
        """The baseline's agent for each of `agents` that has one.

        By name. If as many are left over on each side, as after a new --model or a renamed file, in order.
        """
        partners = {agent: agent for agent in agents if agent in self.agents}
        new, old = [a for a in agents if a not in partners], [a for a in self.agents if a not in partners]
        return partners | (dict(zip(new, old, strict=True)) if len(new) == len(old) else {})


def load_baseline(path: Path) -> Baseline:
    remedy = "Save one with `vil suite --save-baseline FILE`."
    return read_record(path, "baseline", BASELINE_FORMAT, Baseline, remedy)


def write_baseline(path: Path, baseline: Baseline) -> None:
    """A line for each series' figures and one for its drives, so that a new baseline reads well as a diff."""
    lines = []
    for series in baseline.series:
        figures = dataclasses.asdict(series)
        drives = json.dumps(figures.pop("drives"), separators=(",", ":"))
        lines.append(f'  {json.dumps(figures)[:-1]},\n   "drives": {drives}}}')
    head, body = json.dumps({"format": BASELINE_FORMAT, "vehicle": baseline.vehicle})[:-1], ",\n".join(lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, f'{head}, "series": [\n{body}\n]}}\n')


def baseline_of(batch: Batch) -> Baseline:
    return Baseline(BASELINE_FORMAT, batch.vehicle, tuple(_series(batch)))


def _series(batch: Batch) -> Iterator[Series]:
    for (name, agent), results in batch.groups.items():
        scenario, driven = batch.scenarios[name].scenario, [result for result in results if not result.refused]
        if scenario is not None and driven:
            values: dict[str, Any] = {key: tuple(getattr(r.summary, key) for r in driven) for key in COUNTS}
            for key in MEANS:
                values[key] = tuple(round(getattr(r.summary, key), 3) if r.comparable else None for r in driven)
            values["drives"] = {r.summary.seed: r.along for r in driven if r.along is not None}
            seeds = tuple(result.summary.seed for result in driven)
            yield Series(name, agent, fingerprint.of_scenario(scenario, drive_only=True), seeds, **values)
