"""A `Run`, and how one is stored and opened again."""

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.loop.record.summary import RUN_FORMAT, Ending, Labels, Summary, summarise
from vil.readers.scenario.load import read_scenario
from vil.runfolder.folder import SCENARIO_FILE, STARTED_FILE, SUMMARY_FILE, cannot_write, clear, find_summary
from vil.runfolder.lights import LIGHTS_FILE, LightRecord, read_lights
from vil.runfolder.log import LOG_FILE, Log, end_s, filter_rules, read_log
from vil.runfolder.sensed import SENSED_FILE, read_sensed
from vil.runfolder.told import TOLD_FILE, Told, read_told
from vil.runfolder.writer import write_tables
from vil.system.files import read_record, write_text

_UNFINISHED = Ending("aborted", f"The run left no {SUMMARY_FILE}: it was killed, or is still going.")
_NOT_RECORDED = LightRecord({}, 0.0)


@dataclass(frozen=True)
class Run:
    """The record of one drive."""

    scenario: Scenario
    log: Log
    """The columns of `log.csv`, as NumPy arrays. `filter_rule` and notes in words are strings."""
    summary: Summary
    folder: Path | None = None
    lights: LightRecord = _NOT_RECORDED
    """What each light truly showed. A run that was stored without that gets it from its signal plans."""
    told: tuple[Told, ...] = ()
    """The rows of `told.csv`: what the car was told of the lights ahead."""
    sensed: Log = field(default_factory=dict)
    """The columns of `sensed.csv`: the rest of each observation. Empty if it was stored without that."""

    def __post_init__(self) -> None:
        if self.lights is _NOT_RECORDED:
            if any(light.kind == "live" for light in self.scenario.lights):
                raise InputError(
                    f"{self.folder}: it has no {LIGHTS_FILE}, and live lights cannot be worked out."
                )
            object.__setattr__(
                self, "lights", LightRecord.planned(self.scenario, end_s(self.log), self.summary.seed)
            )


def begin(folder: Path, scenario: Scenario, overwrite: bool, labels: Labels) -> None:
    """Start a run's record in a folder that is `locked`. With its `labels` stored, a killed run still opens."""
    try:
        clear(folder, scenario, labels.seed, overwrite)
        empty = summarise(scenario, {"time_s": np.empty(0)}, _NOT_RECORDED, _UNFINISHED, (), labels, {})
        _write_summary(folder / STARTED_FILE, empty)
    except OSError as error:
        raise cannot_write(folder, error) from None


def finish(folder: Path, summary: Summary) -> Summary:
    """Write the summary. If that fails, the summary returned says so, and the run counts as aborted."""
    try:
        _write_summary(folder / SUMMARY_FILE, summary)
        (folder / STARTED_FILE).unlink(missing_ok=True)
    except OSError as error:
        reason = f"{summary.reason} Could not write {SUMMARY_FILE}: {error.strerror}."
        return dataclasses.replace(summary, status="aborted", passed=False, reason=reason)
    return summary


def save_run(run: Run, folder: Path, overwrite: bool = False) -> Run:
    """Store a run that was driven without a folder, in one that nobody else writes."""
    begin(folder, run.scenario, overwrite, Labels.of(run.summary))
    write_tables(folder, run.log, run.lights.changes, run.told, run.sensed)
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
    stored = find_summary(Path(folder))
    folder = stored.parent
    summary = read_record(stored, "run summary", RUN_FORMAT, Summary)
    scenario, log = read_scenario(folder / SCENARIO_FILE), read_log(folder / LOG_FILE)
    lights, lines_m = _NOT_RECORDED, [light.at_m for light in scenario.lights]
    if (folder / LIGHTS_FILE).exists():
        lights = LightRecord.of(read_lights(folder / LIGHTS_FILE, lines_m), end_s(log))
    told = read_told(folder / TOLD_FILE, lines_m) if (folder / TOLD_FILE).exists() else ()
    sensed = read_sensed(folder / SENSED_FILE) if (folder / SENSED_FILE).exists() else {}
    run = Run(scenario, log, summary, folder, lights, told, sensed)
    return _summarised_afresh(run) if stored.name == STARTED_FILE else run


def _summarised_afresh(run: Run) -> Run:
    """A killed run. Its log tells the agent's steps, though not how long they took."""
    log, labels = run.log, Labels.of(run.summary)
    in_charge = ~np.isnan(log["accel_request_mps2"])
    _, first = np.unique(np.floor(log["time_s"][in_charge] / labels.agent_step_s + 1e-6), return_index=True)
    fell_back, filtered = log["fallback"] > 0, filter_rules(log) != ""
    steps = [(0.0, bool(fell_back[row]), bool(filtered[row])) for row in np.flatnonzero(in_charge)[first]]
    summary = summarise(run.scenario, log, run.lights, _UNFINISHED, steps, labels, {})
    return dataclasses.replace(run, summary=summary)


def _write_summary(path: Path, summary: Summary) -> None:
    write_text(path, json.dumps(summary.to_dict(), indent=2) + "\n")
