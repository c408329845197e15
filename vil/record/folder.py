"""A run's folder: claiming one, filling it, and opening it again."""

import dataclasses
import itertools
import json
import re
import time
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from vil.errors import InputError
from vil.files import read_stored, write_text
from vil.record.log import LOG_FILE, PLANS_FILE, Log, read_log, write_log
from vil.record.summary import RUN_FORMAT, Summary
from vil.scenario import Scenario, dump_scenario, read_scenario

SCENARIO_FILE = "scenario.yaml"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
_RUN_FILES = (LOG_FILE, SUMMARY_FILE, REPORT_FILE, PLANS_FILE)


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    log: Log
    summary: Summary
    folder: Path | None = None


def slug(text: str) -> str:
    """Users' text as one harmless part of a path."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text)[:60].strip("-") or "run"


def new_folder(label: str, parent: Path = Path("runs")) -> Path:
    """Make an empty folder that no other process has been given."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{slug(label)}"
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            parent.mkdir(parents=True, exist_ok=True)
            folder.mkdir()
            break
        except OSError as error:
            if not folder.exists():
                raise InputError(f"{folder}: cannot make it: {error.strerror}. Choose --out.") from None
    return folder


def check_free(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not overwrite and (held := [n for n in (*_RUN_FILES, SCENARIO_FILE) if (folder / n).exists()]):
        raise InputError(f"{folder} already holds a run's {held[0]}. Choose another --out, or add --overwrite.")


def begin(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    """Claim `folder` for a run that is about to start."""
    check_free(folder, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if overwrite:
            for name in _RUN_FILES:
                (folder / name).unlink(missing_ok=True)
        (folder / LOG_FILE).touch(exist_ok=False)  # Of two runs that race for a folder, one fails here.
        write_text(folder / SCENARIO_FILE, dump_scenario(scenario))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}. Choose another --out.") from None


def finish(folder: Path, summary: Summary) -> Summary:
    """Write the summary. If that fails, the summary returned says so, and the run counts as aborted."""
    try:
        write_text(folder / SUMMARY_FILE, json.dumps(summary.to_dict(), indent=2, default=str) + "\n")
    except OSError as error:
        reason = f"{summary.reason} Could not write {SUMMARY_FILE}: {error.strerror}."
        return dataclasses.replace(summary, status="aborted", passed=False, reason=reason)
    return summary


def save_run(run: Run, folder: Path, overwrite: bool = False) -> Run:
    """Store a run that was driven without a folder."""
    begin(folder, run.scenario, overwrite)
    write_log(folder / LOG_FILE, run.log)
    return Run(run.scenario, run.log, finish(folder, run.summary), folder)


def load_run(folder: str | Path) -> Run:
    """Open a stored run."""
    folder = Path(folder)
    if not (folder / LOG_FILE).is_file():
        raise InputError(f"{folder} is not a run's folder: it has no {LOG_FILE}. Check the path.")
    if not (folder / SUMMARY_FILE).exists():
        raise InputError(
            f"{folder} has no {SUMMARY_FILE}: the run is still going, or was killed. "
            f"`vil energy` can still read its {LOG_FILE}."
        )
    data = read_stored(folder / SUMMARY_FILE, "run summary", RUN_FORMAT)
    try:
        summary = TypeAdapter(Summary).validate_python(data)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        raise InputError(f"{folder / SUMMARY_FILE} is damaged: {key}: {problem['msg']}.") from None
    return Run(read_scenario(folder / SCENARIO_FILE), read_log(folder / LOG_FILE), summary, folder)
