"""The regression suite: scenarios × agents × seeds, judged by their criteria and against a baseline."""

import dataclasses
import math
import os
from collections.abc import Sequence
from pathlib import Path

from typing_extensions import Unpack

from vil.errors import InputError
from vil.readers.scenario.load import ScenarioSource
from vil.studies.batch.engine import Request, finished_batch
from vil.studies.batch.inputs.agents import Agents
from vil.studies.batch.inputs.cases import BatchSpec
from vil.studies.batch.inputs.known import load_known_failures
from vil.studies.batch.inputs.options import BatchOptions, takes_batch_options
from vil.studies.batch.inputs.scenarios import listed, load_entries
from vil.studies.batch.results.baseline import Baseline, baseline_of, load_baseline, write_baseline
from vil.studies.batch.results.batch import Batch, RunResult
from vil.studies.batch.results.changes import BaselineChange, Tolerances, changes_from, check_comparable
from vil.studies.batch.results.junit import junit_xml
from vil.studies.batch.results.ratchet import accepted, ratcheted
from vil.studies.batch.results.store import JUNIT_FILE
from vil.studies.batch.results.suite import SuiteResult, to_compare
from vil.studies.batch.results.table import write_results
from vil.system.files import write_text


@takes_batch_options
def suite(
    scenarios: ScenarioSource | Sequence[ScenarioSource] = (),
    agents: Agents = "eco-mpc",
    runs: int = 5,
    *,
    junit: str | Path | None = None,
    baseline: str | Path | None = None,
    save_baseline: str | Path | None = None,
    accept: bool = False,
    known_failures: str | Path | None = None,
    tolerance_percent: float = 1.0,
    time_tolerance_percent: float = 2.0,
    **options: Unpack[BatchOptions],
) -> SuiteResult:
    """Drive each scenario with each agent on the same seeds, and judge the runs.

    Args:
        scenarios: Bundled names, files, folders, mappings or `Scenario`s. By default, every bundled one.
        agents: Names, `file.py:Class`, or callables that make an agent from a mission; or a mapping of labels
            to those. One text may name several, with commas between.
        runs: How many seeds each agent drives on each scenario.
        junit: A file for the verdicts as JUnit XML.
        baseline: A saved baseline. The suite fails if it is worse.
        save_baseline: A file in which to save these results as a baseline. If it is `baseline` itself, each
            figure in it moves only towards better, and only if the suite passes.
        accept: Whether to put these results into `baseline` even where they are worse, and not fail on that.
        known_failures: A YAML file of the cases that are known to fail, with the reasons. They fail no suite.
        tolerance_percent: How far mean energy may rise over the baseline's.
        time_tolerance_percent: The same for mean travel time.
        **options: See `BatchOptions`.

    Returns:
        The runs and the verdict. A bad scenario file, or an agent that hangs or crashes, fails its own runs.

    Raises:
        InputError: For any other bad input.
        RunAbortedError: If interrupted. The runs so far stay in the folder.
    """
    for flag, percent in ("--tolerance", tolerance_percent), ("--time-tolerance", time_tolerance_percent):
        if not 0 <= percent < math.inf:
            raise InputError(f"{flag} {percent:g}: give a percentage of 0 or more.")
    tolerances = Tolerances(tolerance_percent, time_tolerance_percent)
    old = None if baseline is None else load_baseline(Path(baseline))
    junit_file = None if junit is None else _writable("--junit", Path(junit))
    if accept and baseline is None:
        raise InputError("--accept needs --baseline, the file that is to take the worse results.")
    save_baseline = save_baseline or (baseline if accept else None)
    marks = () if known_failures is None else load_known_failures(Path(known_failures))
    new_file = None if save_baseline is None else _writable("--save-baseline", Path(save_baseline))
    _protect(junit_file, new_file, options["overwrite"])
    entries = load_entries(listed(scenarios), options)

    def check(spec: BatchSpec) -> None:
        if old is not None and baseline is not None:
            check_comparable(old, Path(baseline), spec)

    def changes(batch: Batch) -> tuple[BaselineChange, ...]:
        return () if old is None else changes_from(old, to_compare(batch, marks), tolerances)

    def worst_runs(batch: Batch) -> list[RunResult]:
        worst = (change.worst_run(batch) for change in changes(batch))
        return [run for run in worst if run is not None and run.logs is None]

    with finished_batch(Request("suite", entries, agents, runs, options), check, worst_runs) as batch:
        result = SuiteResult(
            **batch.fields(),
            changes=changes(batch),
            tolerances=tolerances,
            saved_baseline=None,
            accepted=accept,
            known_failures=marks,
        )
        if new_file is not None:
            in_place = baseline is not None and new_file.exists() and new_file.samefile(baseline)
            if (new := _next_baseline(result, old if in_place or accept else None)) is not None:
                write_baseline(new_file, new)
                result = dataclasses.replace(result, saved_baseline=new_file)
        _write(result, junit_file, options["report"])
    return result


def _next_baseline(result: SuiteResult, old: Baseline | None) -> Baseline | None:
    """What to save, if anything. With `old`, that baseline is being moved."""
    if all(run.refused for run in result.results):
        return None
    if old is None:
        return baseline_of(result)
    if result.accepted:
        return accepted(old, result)
    # What a failing version gains elsewhere may go with its fault, and the mended one would then be worse.
    return ratcheted(old, result, result.changes) if result.passed else None


def _write(result: SuiteResult, junit: Path | None, report: bool) -> None:
    if result.folder is not None:
        write_results([result])
        write_text(result.folder / JUNIT_FILE, junit_xml(result))
    if junit is not None:
        junit.parent.mkdir(parents=True, exist_ok=True)
        write_text(junit, junit_xml(result))
    if report and result.folder is not None:
        from vil.studies.batch.reports.suite import write_suite_report  # Matplotlib is slow to import.

        write_suite_report(result, result.folder)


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
            load_baseline(baseline)
        except InputError:
            raise InputError(
                f"--save-baseline {baseline}: that file is no baseline that this version of vil can read. "
                "Name another, or add --overwrite."
            ) from None
