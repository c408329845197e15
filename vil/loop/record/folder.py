"""A run's folder: claiming one, filling it, and opening it again."""

import contextlib
import dataclasses
import itertools
import json
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.loop.record.lights import LIGHTS_FILE, LIGHTS_HEADER, LightRecord, light_lines, read_lights
from vil.loop.record.log import LOG_FILE, PLANS_FILE, Log, end_s, read_log, write_log
from vil.loop.record.summary import RUN_FORMAT, Ending, Labels, Summary, summarise
from vil.loop.record.told import TOLD_FILE, TOLD_HEADER, Told, read_told, told_lines
from vil.readers.scenario.load import read_scenario
from vil.readers.scenario.stored import write_scenario
from vil.system.files import read_record, write_text
from vil.world.drivers import with_traces
from vil.world.recorded import with_excerpts

SCENARIO_FILE = "scenario.yaml"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
BATCH_FILE = "batch.json"
_STARTED_FILE = "started.json"
_LOCK_FILE = ".lock"
_RUN_FILES = (LOG_FILE, LIGHTS_FILE, TOLD_FILE, SUMMARY_FILE, REPORT_FILE, PLANS_FILE, _STARTED_FILE, "can.log")
_UNFINISHED = Ending("aborted", f"The run left no {SUMMARY_FILE}: it was killed, or is still going.")
_NOT_RECORDED = LightRecord({}, 0.0)


@dataclass(frozen=True)
class Run:
    """The record of one drive."""

    scenario: Scenario
    log: Log
    """The columns of `log.csv`, as NumPy arrays."""
    summary: Summary
    folder: Path | None = None
    lights: LightRecord = _NOT_RECORDED
    """What each light truly showed. A run that was stored without that gets it from its signal plans."""
    told: tuple[Told, ...] = ()
    """The rows of `told.csv`: what the car was told of the lights ahead."""

    def __post_init__(self) -> None:
        if self.lights is _NOT_RECORDED:
            if any(light.kind == "live" for light in self.scenario.lights):
                raise InputError(
                    f"{self.folder}: it has no {LIGHTS_FILE}, and live lights cannot be worked out."
                )
            object.__setattr__(
                self, "lights", LightRecord.planned(self.scenario, end_s(self.log), self.summary.seed)
            )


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
            swept = isinstance(error, FileNotFoundError) and attempt < 3  # Another run removed `parent`.
            if not swept and not folder.exists():
                raise InputError(f"{folder}: cannot make it: {error.strerror}. Choose --out.") from None
    return folder


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder`, and keep every other writer out of it. The lock ends with the process, even if killed."""
    _check_no_file(folder)
    lock = FileLock(folder / _LOCK_FILE, timeout=0, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder} is in use by another vil. Wait for it, or choose another --out.") from None
    except OSError as error:
        raise cannot_write(folder, error) from None
    try:
        yield
    finally:
        lock.release()


def cannot_write(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder}: cannot write there: {error.strerror}. Choose another --out.")


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse early what `locked` and `begin` would refuse, without making the folder."""
    _check_no_file(folder)
    with locked(folder) if (folder / _LOCK_FILE).exists() else contextlib.nullcontext():
        _check_no_results(folder, overwrite)


def _check_no_file(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")


def _check_no_results(folder: Path, overwrite: bool) -> None:
    held = [name for name in (BATCH_FILE, *_RUN_FILES, SCENARIO_FILE) if (folder / name).exists()]
    if held and not overwrite:
        raise InputError(f"{folder} already holds a {held[0]}. Choose another --out, or add --overwrite.")


def begin(folder: Path, scenario: Scenario, overwrite: bool, labels: Labels) -> None:
    """Start a run's record in a folder that is `locked`. With its `labels` stored, a killed run still opens."""
    _check_no_results(folder, overwrite)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Copied first, since a trace may be the log that is about to be replaced.
        with_copies = with_traces(with_excerpts(scenario, labels.seed, folder), folder)
        for name in _RUN_FILES:
            (folder / name).unlink(missing_ok=True)
        (folder / LOG_FILE).touch()
        write_scenario(with_copies, folder / SCENARIO_FILE)
        empty = summarise(scenario, {"time_s": np.empty(0)}, _NOT_RECORDED, _UNFINISHED, (), labels, {})
        _write_summary(folder / _STARTED_FILE, empty)
    except OSError as error:
        raise cannot_write(folder, error) from None


def finish(folder: Path, summary: Summary) -> Summary:
    """Write the summary. If that fails, the summary returned says so, and the run counts as aborted."""
    try:
        _write_summary(folder / SUMMARY_FILE, summary)
        (folder / _STARTED_FILE).unlink(missing_ok=True)
    except OSError as error:
        reason = f"{summary.reason} Could not write {SUMMARY_FILE}: {error.strerror}."
        return dataclasses.replace(summary, status="aborted", passed=False, reason=reason)
    return summary


def save_run(run: Run, folder: Path, overwrite: bool = False) -> Run:
    """Store a run that was driven without a folder, in one that nobody else writes."""
    begin(folder, run.scenario, overwrite, Labels.of(run.summary))
    write_log(folder / LOG_FILE, run.log)
    write_text(folder / LIGHTS_FILE, LIGHTS_HEADER + light_lines(run.lights.changes))
    write_text(folder / TOLD_FILE, TOLD_HEADER + told_lines(run.told))
    return dataclasses.replace(run, summary=finish(folder, run.summary), folder=folder)


def load_run(folder: str | Path) -> Run:
    """Open a stored run. One that was killed opens as aborted, with the figures of what it logged.

    Args:
        folder: The run's folder, or one of its files.

    Returns:
        The run.

    Raises:
        InputError: It is no run's folder, it is damaged, or it is in a newer format.
    """
    folder = Path(folder)
    if folder.name in (*_RUN_FILES, SCENARIO_FILE) and folder.is_file():
        folder = folder.parent
    stored = next((folder / name for name in (SUMMARY_FILE, _STARTED_FILE) if (folder / name).exists()), None)
    if stored is None and (folder / LOG_FILE).exists():
        raise InputError(f"{folder} has no {SUMMARY_FILE}. `vil energy` can still read its {LOG_FILE}.")
    if stored is None:
        inside = next(folder.glob(f"*/{SUMMARY_FILE}"), None)
        remedy = f"Name one of those inside it, such as {inside.parent}." if inside else "Check the path."
        raise InputError(f"{folder} is not a run's folder: it has no {SUMMARY_FILE} or {LOG_FILE}. {remedy}")
    summary = read_record(stored, "run summary", RUN_FORMAT, Summary)
    scenario, log = read_scenario(folder / SCENARIO_FILE), read_log(folder / LOG_FILE)
    lights, lines_m = _NOT_RECORDED, [light.at_m for light in scenario.lights]
    if (folder / LIGHTS_FILE).exists():
        lights = LightRecord.of(read_lights(folder / LIGHTS_FILE, lines_m), end_s(log))
    told = read_told(folder / TOLD_FILE, lines_m) if (folder / TOLD_FILE).exists() else ()
    run = Run(scenario, log, summary, folder, lights, told)
    return _summarised_afresh(run) if stored.name == _STARTED_FILE else run


def _summarised_afresh(run: Run) -> Run:
    """A killed run. Its log tells the agent's steps, though not how long they took."""
    log, labels = run.log, Labels.of(run.summary)
    in_charge = ~np.isnan(log["accel_request_mps2"])
    _, first = np.unique(np.floor(log["time_s"][in_charge] / labels.agent_step_s + 1e-6), return_index=True)
    steps = [(0.0, bool(fell_back > 0), False) for fell_back in log["fallback"][in_charge][first]]
    summary = summarise(run.scenario, log, run.lights, _UNFINISHED, steps, labels, {})
    return dataclasses.replace(run, summary=summary)


def _write_summary(path: Path, summary: Summary) -> None:
    write_text(path, json.dumps(summary.to_dict(), indent=2) + "\n")
