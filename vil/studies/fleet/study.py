"""`vil fleet` as a plain function, and its folder opened again."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from typing_extensions import Unpack

from vil.errors import InputError
from vil.runfolder.folder import BATCH_FILE, REPORT_FILE
from vil.studies.batch.engine import Request, finished_batch
from vil.studies.batch.inputs.agents import Agents
from vil.studies.batch.inputs.cases import FleetSpec, ScenarioEntry, encodable
from vil.studies.batch.inputs.options import (
    DEFAULTS,
    FolderOptions,
    check_export,
    pair_flags,
    takes_batch_options,
)
from vil.studies.batch.results.batch import Batch, RunResult
from vil.studies.batch.results.store import JOURNAL_FILE, logs_folder, read_journal, read_manifest
from vil.studies.fleet.files import write_tables
from vil.studies.fleet.inputs import Shares, city_of, listed_shares, with_reference
from vil.studies.fleet.result import Fleets, kept_in

MAX_RUNS = 5000  # The command holds every trip, at about 0.5 kB each.


@takes_batch_options
def fleet(
    config: str | Path,
    agents: Agents = "eco-mpc",
    share: Shares = (0.1, 0.3, 1.0),
    runs: int = 5,
    *,
    span_s: float = 1800.0,
    begin_s: float | None = None,
    additional: Sequence[str | Path] = (),
    car_type: str | Path | None = None,
    keep: str | None = None,
    export: bool = False,
    **options: Unpack[FolderOptions],
) -> Fleets:
    """Give a share of a SUMO city's own cars to each agent, and set the whole city against `idm` in those cars.

    Args:
        config: A `.sumocfg`. Or a scenario with a street, for its city and the keys of its car.
        agents: As for `compare`. `idm` drives too.
        share: One or more fractions of the cars, from 0 to 1. One text may hold several, with commas between.
        runs: How many seeds each agent drives at each share. The seed picks the cars.
        span_s: The trips that are due to depart within this time count.
        begin_s: When the span begins, on SUMO's clock. Default: with the demand.
        additional: SUMO's files to load after the configuration's own.
        car_type: A bundled type or its file, by which every trip's energy is counted. Default: the Ioniq 5.
        keep: SUMO's id of a car. Each drive of it by an agent is kept as a run, in the folder's `logs`.
        export: Whether to write each figure as PDF, and each table as LaTeX and CSV, in the folder's `export`.
        **options: See `BatchOptions`.

    Returns:
        The runs with their trips, and each agent's savings at each share.

    Raises:
        InputError: For bad input.
        RunAbortedError: If interrupted. The runs so far stay in the folder.
    """
    check_export(options, export)
    if keep is not None and not (options["out"] or options["under"]):
        raise InputError("keep needs a folder to write in. Give `out` or `under`.")
    shares, plugins = listed_shares(share), with_reference(agents)
    most = MAX_RUNS // (len(shares) * len(plugins))
    if not 1 <= runs <= most:
        raise InputError(f"--runs {runs}: give 1 to {most:,}. A batch holds up to {MAX_RUNS:,} runs of a city.")
    overrides = dict(options["overrides"] or {}) | ({"vehicle.type": str(car_type)} if car_type else {})
    additional = [additional] if isinstance(additional, str | Path) else additional
    city = city_of(
        config, overrides, begin_s, span_s, additional, (options["agent_options"] or {}).get("model")
    )
    assert city.street is not None
    begin_s = city.street.depart_s or 0.0
    flags = ["--span-s", f"{span_s:.12g}", "--begin-s", f"{begin_s:.12g}"]
    flags += [f"--additional={path}" for path in additional] + pair_flags("--set", overrides)
    spec = FleetSpec(
        encodable(str(config)),
        city.car_type.name,
        begin_s,
        float(span_s),
        shares,
        tuple(map(encodable, flags)),
        keep and encodable(keep),
    )
    entries = [ScenarioEntry(name, "", city) for name in shares]
    request = Request("fleet", entries, plugins, runs, DEFAULTS | options, fleet=spec)

    def not_kept(batch: Batch) -> list[RunResult]:
        """Those that an earlier command made, which kept another car or none."""
        return [r for r in batch.results if keep and kept_in(r, keep) and r.logs != logs_folder(r, keep)]

    def fleets_of(batch: Batch) -> Fleets:
        return Fleets(**batch.fields(), fleet=spec)

    with finished_batch(
        request, notable=not_kept, tabulate=lambda part: write_tables(fleets_of(part))
    ) as batch:
        result = fleets_of(batch)
        if result.folder is not None:
            write_tables(result)
            if options["report"] or export:
                from vil.studies.fleet.report import write_report  # Matplotlib is slow to import.

                write_report(result, result.folder / REPORT_FILE if options["report"] else None, export=export)
    return result


def stored_fleets(folder: Path) -> Fleets | None:
    """The runs that a folder's journal holds, even of an unfinished batch. `None` for any other folder."""
    if not (folder / BATCH_FILE).is_file() or (manifest := read_manifest(folder)).fleet is None:
        return None
    seeds, shares = range(manifest.seeds[0], manifest.seeds[1] + 1), manifest.fleet.shares
    journal = {result.key: result for result in read_journal(folder / JOURNAL_FILE)}
    results = tuple(journal[key] for key in itertools.product(shares, manifest.agents, seeds) if key in journal)
    if not results:
        raise InputError(
            f"{folder} holds no finished run yet. The `vil fleet` command that began it makes them."
        )
    return Fleets(
        results=results,
        scenarios={name: ScenarioEntry(name, "", None) for name in shares},
        agents=tuple(manifest.agents),
        vehicle="sim",
        seeds=seeds,
        folder=folder,
        resumed=len(results),
        _flags=(),
        _commands=manifest.agents,
        fleet=manifest.fleet,
    )
