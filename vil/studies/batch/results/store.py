"""A batch's folder: what it was asked to run, a journal of the runs finished, their logs and their table."""

import contextlib
import dataclasses
import hashlib
import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from vil.errors import InputError
from vil.runfolder.folder import BATCH_FILE, REPORT_FILE, SUMMARY_FILE, cannot_write, locked, new_folder, slug
from vil.studies.batch.inputs import fingerprint
from vil.studies.batch.inputs.cases import BatchSpec, FleetSpec, Plugin, flag_text
from vil.studies.batch.results.batch import RunOutput, RunResult
from vil.studies.batch.results.table import RESULTS_FILE
from vil.system.files import read_record, write_text

BATCH_FORMAT = 1
JOURNAL_FILE = "journal.jsonl"
JUNIT_FILE = "junit.xml"
TRIPS_FILE = "trips.csv"
EDGES_FILE = "edges.csv"
EXPORT_FOLDER = "export"
_EXPORTED_FILE = ".exported"
"""Lists what was last written to the export folder, where users keep files of their own too."""
_LOGS = "logs"
_AFRESH = "Choose another --out, or add --overwrite to start afresh."
_FIELDS = tuple(field.name for field in dataclasses.fields(RunResult))


@dataclass(frozen=True)
class Manifest:
    """`batch.json`: everything that a later command must share with this one to go on with it."""

    format: int
    command: str
    seeds: tuple[int, int]
    """The first and the last."""
    keep_logs: bool
    inputs: dict[str, dict[str, str]]
    """The fingerprint of each scenario and agent, of the vehicle, and of the harness."""
    finished: bool = False
    fleet: FleetSpec | None = None
    agents: dict[str, str] = dataclasses.field(default_factory=dict)
    """What `--agent` takes for each. With these two, a fleet's folder can be reported on by itself."""

    @classmethod
    def of(cls, spec: BatchSpec) -> "Manifest":
        vehicle = spec.vehicle
        inputs = {f"vehicle '{vehicle.label}'": _digests(vehicle)}
        for entry in spec.entries:
            if entry.scenario is None:
                continue
            values = fingerprint.of_scenario(entry.scenario)
            if spec.fleet is None:
                fleets_agent = fingerprint.of_fleet(entry.scenario)
                inputs[f"scenario '{entry.name}'"] = {"its values": values, **fleets_agent}
            else:
                span = f"{spec.fleet.span_s!r} s from {spec.fleet.begin_s!r} s"
                inputs |= {"the city": {"its span": span, "its files or its cars": values}, entry.name: {}}
        inputs |= {f"agent '{a.label}'": _digests(a) for a in spec.asked_for if not a.problem}
        inputs["the harness"] = dict(spec.harness)
        seeds, keep_logs = (spec.seeds[0], spec.seeds[-1]), spec.keep_logs == "all"
        agents = spec.commands if spec.fleet else {}
        return cls(BATCH_FORMAT, spec.command, seeds, keep_logs, inputs, fleet=spec.fleet, agents=agents)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The files that the batch writes as it ends."""
        return RESULTS_FILE, JUNIT_FILE, REPORT_FILE, *((TRIPS_FILE, EDGES_FILE) if self.fleet else ())

    def conflict(self, new: "Manifest") -> str | None:
        """Why this batch's results cannot be part of `new`'s. More seeds, scenarios or agents are welcome."""
        if new.command != self.command:
            return f"they come from `vil {self.command}`"
        for subject, digests in reversed(self.inputs.items()):  # The harness first: an upgrade changes much.
            if subject not in new.inputs:
                return f"they include {subject}, which this command changes, leaves out or cannot load"
            if parts := fingerprint.changed(digests, new.inputs[subject]):
                return f"{subject} has changed since, in {parts[0]}"
        if new.seeds[0] > self.seeds[0] or new.seeds[1] < self.seeds[1]:
            return f"they are for seeds {self.seeds[0]} to {self.seeds[1]}, and this command leaves some out"
        if new.keep_logs and not self.keep_logs:
            return "they were made without --keep-logs, so most of their logs are gone"
        return None


def _digests(plugin: Plugin) -> dict[str, str]:
    """A chosen label says nothing of what it stands for, so the name and the options are compared too."""
    options = flag_text(dict(sorted(plugin.options.items())))
    return {"its name": plugin.name, **plugin.fingerprint, "its options": options}


class Export:
    """The files for a paper, in a batch's folder."""

    def __init__(self, batch_folder: Path) -> None:
        self._folder, self._list = batch_folder / EXPORT_FOLDER, batch_folder / _EXPORTED_FILE

    def claim(self, name: str) -> Path:
        """Where to write a file that is ours from now on."""
        self._folder.mkdir(exist_ok=True)
        with self._list.open("a", encoding="utf-8") as file:
            print(name, file=file)
        return self._folder / name

    def remove(self) -> None:
        if self._list.exists():
            for name in self._list.read_text("utf-8").split():
                (self._folder / Path(name).name).unlink(missing_ok=True)
            self._list.unlink()


class BatchFolder:
    """Holds its folder against other commands until it is closed."""

    def __init__(self, folder: Path, manifest: Manifest, overwrite: bool) -> None:
        self.folder, self._manifest = folder, manifest
        with contextlib.ExitStack() as held:
            held.enter_context(locked(folder))
            try:
                self.earlier = self._begin(overwrite)
                self._journal = (folder / JOURNAL_FILE).open("ab")
            except OSError as error:
                raise cannot_write(folder, error) from None
            self._held = held.pop_all()

    def add(self, output: RunOutput) -> RunResult:
        """The logs go first, so that a run in the journal is whole."""
        result = output.result
        if output.files:
            logs = logs_folder(result, output.car)
            output.write_files(self.folder / logs)
            result = dataclasses.replace(result, logs=logs)
        if not result.refused:  # What refused it may be mended by the next time.
            line = json.dumps({name: getattr(result, name) for name in _FIELDS}, default=vars)
            self._journal.write(line.encode() + b"\n")
            self._journal.flush()
        return result

    def finish(self) -> None:
        self._write(dataclasses.replace(self._manifest, finished=True))

    def close(self) -> None:
        with contextlib.suppress(OSError):  # A failed write has already ended the batch.
            self._journal.close()
        self._held.close()

    def _begin(self, overwrite: bool) -> list[RunResult]:
        folder, journal = self.folder, self.folder / JOURNAL_FILE
        ours, outputs = (folder / BATCH_FILE).exists(), self._manifest.outputs
        held = [name for name in (*outputs, JOURNAL_FILE, SUMMARY_FILE) if (folder / name).exists()]
        if held and not ours and not overwrite:
            raise InputError(f"{folder} already holds a {held[0]}. {_AFRESH}")
        conflict = read_manifest(folder).conflict(self._manifest) if ours and not overwrite else None
        resuming = not overwrite and journal.exists() and journal.stat().st_size > 0
        if resuming and conflict:
            raise InputError(
                f"{folder} holds results that cannot be mixed with new ones: {conflict}. {_AFRESH}"
            )
        if not resuming:
            journal.unlink(missing_ok=True)
            if ours:
                _remove_logs(folder / _LOGS)
        with contextlib.suppress(InputError):
            outputs += read_manifest(folder).outputs
        for name in outputs:  # An unfinished batch must not show an earlier verdict.
            (folder / name).unlink(missing_ok=True)
        Export(folder).remove()
        self._write(self._manifest)
        return list(read_journal(journal, mend=True))

    def _write(self, manifest: Manifest) -> None:
        write_text(self.folder / BATCH_FILE, json.dumps(manifest, indent=2, default=vars) + "\n")


def folder_under(parent: Path, manifest: Manifest) -> Path:
    """The folder in which this very batch was left unfinished, or else a new one."""
    for path in sorted(parent.glob(f"*/{BATCH_FILE}"), reverse=True):
        with contextlib.suppress(InputError, OSError):
            old = read_manifest(path.parent)
            same = old.inputs.keys() == manifest.inputs.keys() and old.seeds == manifest.seeds
            if same and not old.finished and old.conflict(manifest) is None:
                with locked(path.parent):
                    return path.parent
    return new_folder(manifest.command, parent)


def read_manifest(folder: Path) -> Manifest:
    return read_record(folder / BATCH_FILE, "batch", BATCH_FORMAT, Manifest, _AFRESH)


def read_journal(path: Path, *, mend: bool = False) -> Iterator[RunResult]:
    """A line that a kill or a power cut has spoilt is passed over, so that its run is made again."""
    if not path.exists():
        return
    adapter, line = TypeAdapter(RunResult), b"\n"
    with path.open("rb") as file:
        for line in file:
            with contextlib.suppress(ValueError, RecursionError):
                yield adapter.validate_python(json.loads(line))
    if mend and not line.endswith(b"\n"):
        with path.open("ab") as file:
            file.write(b"\n")


def logs_folder(result: RunResult, car: str | None) -> str:
    """Within the batch's. In a fleet it is that of one `car`."""
    scenario, agent, seed = result.key
    return f"{_LOGS}/{_part(scenario)}/{_part(agent)}/seed-{seed}" + (f"-{_part(car)}" if car else "")


def _part(text: str) -> str:
    """One harmless part of a path, which no other text shares even where the disk ignores case."""
    plain = slug(text).lower()
    return plain if plain == text else f"{plain}_{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _remove_logs(logs: Path) -> None:
    """Remove the runs' folders, and nothing else that the user may have put among them."""
    for folder in logs.glob("*/*/seed-*"):
        if folder.is_dir() and not folder.is_symlink():
            shutil.rmtree(folder)
    for folder in (*logs.glob("*/*"), *logs.glob("*"), logs):
        with contextlib.suppress(OSError):
            folder.rmdir()
