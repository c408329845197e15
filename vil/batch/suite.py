"""The regression suite: scenarios × agents × seeds, judged by their criteria and against a baseline."""

import math
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vil.api import map_server
from vil.batch import baseline as baselines
from vil.batch import defaults
from vil.batch.baseline import Change, Tolerances
from vil.batch.cases import Setup, Timeouts
from vil.batch.engine import finished_batch
from vil.batch.junit import write_junit
from vil.batch.request import Agents, Progress, Request
from vil.batch.results import Batch
from vil.batch.sources import load_entries
from vil.batch.store import JUNIT_FILE
from vil.batch.table import write_results
from vil.errors import InputError
from vil.scenario.load import ScenarioSource
from vil.vehicles.interface import Vehicle


@dataclass(frozen=True, kw_only=True)
class SuiteResult(Batch):
    changes: tuple[Change, ...]
    """Against the baseline, if there was one."""
    tolerances: Tolerances
    saved_baseline: Path | None

    @property
    def regressions(self) -> tuple[Change, ...]:
        return tuple(change for change in self.changes if change.faults)

    @property
    def passed(self) -> bool:
        return not self.failed and not self.regressions

    @property
    def exit_status(self) -> int:
        """2 if bad input kept every run from starting."""
        return 0 if self.passed else 2 if all(result.refused for result in self.results) else 1

    def baseline_notes(self) -> list[str]:
        """What was paired with something of another name, and what was not compared at all."""
        renamed = {c.agent: c.baseline_agent for c in self.changes if c.baseline_agent not in (None, c.agent)}
        notes = [f"{new} is compared with the baseline's {old}." for new, old in renamed.items()]
        counts = Counter(change.note for change in self.changes if change.note)
        return notes + [f"Not compared: {count} {note}." for note, count in counts.items()]


def suite(
    scenarios: ScenarioSource | Sequence[ScenarioSource] = (),
    agents: Agents = "eco-mpc",
    runs: int = defaults.SUITE_RUNS,
    *,
    seed: int = 0,
    vehicle: str | Callable[..., Vehicle] = "sim",
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | Path | None = None,
    under: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    keep_logs: bool = False,
    junit: str | Path | None = None,
    baseline: str | Path | None = None,
    save_baseline: str | Path | None = None,
    tolerance_percent: float = defaults.ENERGY_TOLERANCE_PERCENT,
    time_tolerance_percent: float = defaults.TIME_TOLERANCE_PERCENT,
    overrides: Mapping[str, Any] | None = None,
    agent_options: Mapping[str, Any] | None = None,
    vehicle_options: Mapping[str, Any] | None = None,
    step_timeout_s: float = defaults.STEP_TIMEOUT_S,
    start_timeout_s: float = defaults.START_TIMEOUT_S,
    progress: Progress | None = None,
) -> SuiteResult:
    """Drive each scenario with each agent, on `runs` seeds from `seed` on. A path may be a folder.

    Results go into `out`, or into a folder found or made in `under`; a batch left unfinished there is
    resumed. Each of `agent_options` goes to the agents that take it. A bad scenario file, or an agent
    that hangs or crashes, fails its own cases. Raises `InputError` for other bad input, before any run,
    and `RunAbortedError` if interrupted.
    """
    for flag, percent in ("--tolerance", tolerance_percent), ("--time-tolerance", time_tolerance_percent):
        if not 0 <= percent < math.inf:
            raise InputError(f"{flag} {percent:g}: give a percentage of 0 or more.")
    tolerances = Tolerances(tolerance_percent, time_tolerance_percent)
    old = None if baseline is None else baselines.load_baseline(Path(baseline))
    junit_file = None if junit is None else _writable("--junit", Path(junit))
    new_file = None if save_baseline is None else _writable("--save-baseline", Path(save_baseline))
    _protect(junit_file, new_file, overwrite)
    sources = scenarios if isinstance(scenarios, Sequence) and not isinstance(scenarios, str) else [scenarios]
    request = Request(
        command="suite",
        entries=load_entries(sources, overrides, map_server(vehicle, vehicle_options)),
        overrides=overrides or {},
        agents=agents,
        agent_options=agent_options or {},
        vehicle=vehicle,
        vehicle_options=vehicle_options or {},
        first_seed=seed,
        runs=runs,
        jobs=jobs,
        cluster=cluster,
        timeouts=Timeouts(step_timeout_s, start_timeout_s),
        out=out,
        under=under,
        overwrite=overwrite,
        keep="all" if keep_logs else "failed",
        progress=progress,
    )

    def vet(setup: Setup) -> None:
        if old is not None and baseline is not None:
            baselines.check_comparable(old, Path(baseline), setup, request.seeds)

    with finished_batch(request, vet) as batch:
        changes = () if old is None else baselines.changes_from(old, batch, tolerances)
        # Were a worse suite to replace the baseline that it has just failed, a second try would pass.
        in_place = new_file and baseline and new_file.resolve() == Path(baseline).resolve()
        if all(r.refused for r in batch.results) or (in_place and any(change.faults for change in changes)):
            new_file = None
        result = SuiteResult(**batch.fields(), changes=changes, tolerances=tolerances, saved_baseline=new_file)
        _write(result, junit_file, report)
    return result


def _write(result: SuiteResult, junit: Path | None, report: bool) -> None:
    if result.folder is not None:
        write_results(result)
    for path in filter(None, (junit, result.saved_baseline)):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_junit([*filter(None, (junit, result.folder and result.folder / JUNIT_FILE))], result, result.changes)
    if result.saved_baseline is not None:
        baselines.write_baseline(result.saved_baseline, result)
    if report and result.folder is not None:
        from vil.batch.suite_report import write_suite_report  # Matplotlib is slow to import.

        write_suite_report(result)


def _writable(flag: str, path: Path) -> Path:
    """Better to learn of a wrong path now than after the last run."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.exists() and not path.is_file():
        raise InputError(f"{flag} {path}: that is a folder or a device. Name a file.")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{flag} {path}: cannot write in {folder}. Choose another path.")
    return path


def _protect(junit: Path | None, baseline: Path | None, overwrite: bool) -> None:
    """An earlier output is replaced. Any other file is named by mistake, as in `--junit scenario.yaml`."""
    if junit is not None and junit.exists() and not overwrite:
        with junit.open("rb") as file:
            head = file.read(1000)
        if head.strip() and b"<testsuite" not in head:
            raise InputError(f"--junit {junit}: that file is not JUnit XML. Name another, or add --overwrite.")
    if baseline is not None and baseline.exists() and baseline.stat().st_size and not overwrite:
        try:
            baselines.load_baseline(baseline)
        except InputError:
            raise InputError(
                f"--save-baseline {baseline}: that file is no baseline that this version of vil can read. "
                "Name another, or add --overwrite."
            ) from None
