"""Whole cities with an agent in a share of their cars, against `idm` and SUMO's GLOSA device in the same cars.

The device's settings are searched one at a time, at the largest share and on the first seeds. Three go on to
every share and seed: the stock ones, those that save most, and those that save most within the time allowed.
Each row has the best of them there, within that time. The device advises SUMO's own drivers, so its saving is
over those drivers without it. That over `idm` is given too, and the larger one is the rival's.

Every run is kept under `--out`, so the same command goes on where it stopped. It may add cities, shares and
seeds. The exit status is 1 if an equipped car crossed on red or collided, or its agent failed.
"""

import functools
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import TypeAdapter
from typer import Argument, Option

import vil
from benchmarks.common.options import Count, Jobs
from benchmarks.common.pool import in_parallel
from benchmarks.common.tables import print_table
from benchmarks.roads.fleet_cities import with_calm_drivers
from vil.loop.fleet import FleetRun, GlosaDevice, drive_fleet, load_city
from vil.runfolder.folder import slug
from vil.studies.batch.inputs.cases import FleetSpec
from vil.studies.batch.reports.table import Column
from vil.studies.batch.results.trips import COUNTS, CityTrips
from vil.studies.fleet.inputs import listed_shares
from vil.studies.fleet.result import FleetPoint
from vil.system import digest
from vil.system.files import write_text

TIME_ALLOWED_PERCENT = 5.0
SETTINGS = {
    "range": (100, 200, 300, 500),
    "min-speed": (5, 2, 8),
    "max-speedfactor": (1.1, 1.0),
    "add-switchtime": (0, 3),
}
"""SUMO's default comes first. `use-queue` is left out, since it crashes SUMO 1.28 in Cologne."""
STOCK = tuple((name, values[0]) for name, values in SETTINGS.items())
HEADER = (
    *("City", "Share", "Saving (%)", "Extra time (%)", "Others' extra time (%)"),
    *("Red", "Collisions", "Agent failed", "Trips cut short, and idm's"),
    *("GLOSA's saving (%)", "Its extra time (%)", "Its saving over idm (%)", "Its settings"),
)
Settings = tuple[tuple[str, float], ...]
_RECORD = TypeAdapter(CityTrips)
_shown = Column("", "", str).text


def kept_run(folder: Path, run: FleetRun) -> CityTrips:
    """Driven only if `folder` does not have it, from this version of vil."""
    path = folder / f"{digest.of_values([repr(run), digest.of_source()])}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_text(path, _RECORD.dump_json(CityTrips(drive_fleet(run).trips, {})).decode())
    return _RECORD.validate_json(path.read_bytes())


@dataclass(frozen=True)
class Rival:
    """SUMO's device in one city."""

    city: vil.Scenario
    fleet: FleetSpec
    folder: Path
    jobs: int

    def point(self, settings: Settings, share: float, seeds: range) -> FleetPoint:
        """Against the same drivers without the device."""
        without = self._driven(share, dict.fromkeys(seeds, GlosaDevice()))
        picked = {seed: tuple(t.name for t in run.trips if t.equipped) for seed, run in without.items()}
        runs = self._driven(share, {seed: GlosaDevice(settings, cars) for seed, cars in picked.items()})
        return FleetPoint(
            "glosa", share, runs, FleetPoint("sumo", share, without, None, self.fleet), self.fleet
        )

    def finalists(self, share: float, seeds: range) -> list[Settings]:
        """One search for the most saving, and one within the time allowed. They share what they have tried."""
        tried = functools.cache(lambda settings: self.point(settings, share, seeds))
        found = [STOCK]
        for merit in saving, saving_in_time:
            best = STOCK
            for name, values in SETTINGS.items():
                variants = [tuple((dict(best) | {name: value}).items()) for value in values]
                best = max(variants, key=lambda settings: merit(tried(settings)))
            found.append(best)
        return list(dict.fromkeys(found))

    def _driven(self, share: float, devices: Mapping[int, GlosaDevice]) -> dict[int, CityTrips]:
        runs = [FleetRun(self.city, device, share, seed, self.fleet.span_s) for seed, device in devices.items()]
        drive = functools.partial(kept_run, self.folder)
        driven = in_parallel(drive, runs, self.jobs) if min(self.jobs, len(runs)) > 1 else map(drive, runs)
        return dict(zip(devices, driven, strict=True))


def saving(point: FleetPoint) -> float:
    return point.saving_percent().value


def saving_in_time(point: FleetPoint) -> tuple[float, float]:
    """Sorts by the time beyond that allowed, and then by the saving."""
    return -max(point.extra_time_percent().value - TIME_ALLOWED_PERCENT, 0.0), saving(point)


def agents_cells(point: FleetPoint) -> list[object]:
    figures = point.saving_percent(), point.extra_time_percent(), point.extra_time_percent("others")
    faults = (COUNTS[name](point.together) for name in ("red_crossings", "collisions", "agent_failures"))
    full = " (too full)" if point.too_full else ""
    return [*map(_shown, figures), *faults, f"{point.cut_short:.1%}, {point.reference.cut_short:.1%}{full}"]


def rivals_cells(points: Mapping[Settings, FleetPoint], idm: FleetPoint) -> list[str]:
    settings, best = max(points.items(), key=lambda item: saving_in_time(item[1]))
    over_idm = FleetPoint(best.agent, best.share, best.runs, idm, best.fleet)
    changed = ", ".join(f"{name} {value:g}" for name, value in settings if (name, value) not in STOCK)
    figures = best.saving_percent(), best.extra_time_percent(), over_idm.saving_percent()
    return [*map(_shown, figures), changed or "stock"]


def main(
    configs: Annotated[list[Path], Argument(help="Each city's .sumocfg.", exists=True, resolve_path=True)],
    out: Annotated[Path, Option(help="Where the runs are kept.")] = Path("runs/fleets"),
    agent: str = "eco-mpc",
    share: str = "0.3,1",
    runs: Count = 5,
    span_s: float = 1800.0,
    search_runs: Annotated[int, Option(min=0, help="Seeds for the device's search. 0 leaves it out.")] = 1,
    calm: Annotated[bool, Option(help="Let the cities' cars pull away at 1.5 m/s², and not dawdle.")] = False,
    overwrite: Annotated[bool, Option(help="Drive the agent and idm afresh, as after a change.")] = False,
    jobs: Jobs = 1,
) -> int:
    shares, batches = list(listed_shares(share).values()), []

    def rows_of(config: Path) -> Iterable[list[object]]:
        name = f"{config.parent.name}/{config.stem}" if config.parent.name != config.stem else config.stem
        folder = out / slug(f"{name} {span_s:g} s{' calm' * calm}")
        config = with_calm_drivers(config, folder / "city") if calm else config
        finalists = []
        for each in shares:
            print(f"{name}, share {each:g}", file=sys.stderr, flush=True)
            options = {"out": folder / slug(f"{each:g} {agent}"), "overwrite": overwrite, "jobs": jobs}
            batches.append(batch := vil.fleet(config, agent, each, runs, span_s=span_s, **options))
            idm, ours = batch.points
            rival = Rival(load_city(config, span_s=span_s), batch.fleet, folder / "glosa", jobs)
            if search_runs and not finalists:
                finalists = rival.finalists(shares[-1], range(search_runs))
            points = {settings: rival.point(settings, each, batch.seeds) for settings in finalists}
            yield [name, f"{each:.0%}", *agents_cells(ours), *(rivals_cells(points, idm) if points else "––––")]

    print_table(HEADER, (row for config in configs for row in rows_of(config)))
    return int(any(batch.failed for batch in batches))
