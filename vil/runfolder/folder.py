"""A run's folder: claiming one, and clearing it for a new run."""

import contextlib
import itertools
import re
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.readers.scenario.stored import write_scenario
from vil.runfolder.lights import LIGHTS_FILE
from vil.runfolder.log import LOG_FILE, PLANS_FILE
from vil.runfolder.sensed import SENSED_FILE
from vil.runfolder.street_map import MAP_FILE, street_map, write_map
from vil.runfolder.told import TOLD_FILE
from vil.world.drivers import with_traces
from vil.world.recorded import with_excerpts

SCENARIO_FILE = "scenario.yaml"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
BATCH_FILE = "batch.json"
STARTED_FILE = "started.json"
_LOCK_FILE = ".lock"
_TABLES = (LOG_FILE, LIGHTS_FILE, TOLD_FILE, SENSED_FILE)
_RUN_FILES = (*_TABLES, SUMMARY_FILE, REPORT_FILE, PLANS_FILE, MAP_FILE, STARTED_FILE, "can.log")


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
    """Refuse early what `locked` and `clear` would refuse, without making the folder."""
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


def clear(folder: Path, scenario: Scenario, seed: int, overwrite: bool) -> None:
    """Leave a folder with an empty log, and a scenario that reruns anywhere. Raises `OSError`."""
    _check_no_results(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    # Copied first, since a trace may be the log that is about to be replaced.
    with_copies = with_traces(with_excerpts(scenario, seed, folder), folder)
    for name in _RUN_FILES:
        (folder / name).unlink(missing_ok=True)
    (folder / LOG_FILE).touch()
    write_scenario(with_copies, folder / SCENARIO_FILE)
    write_map(folder, street_map(scenario))


def find_summary(folder: Path) -> Path:
    """Given a run's folder, or one of its files. A killed run has only the summary from its start."""
    if folder.name in (*_RUN_FILES, SCENARIO_FILE) and folder.is_file():
        folder = folder.parent
    stored = next((folder / name for name in (SUMMARY_FILE, STARTED_FILE) if (folder / name).exists()), None)
    if stored is None and (folder / LOG_FILE).exists():
        raise InputError(f"{folder} has no {SUMMARY_FILE}. `vil energy` can still read its {LOG_FILE}.")
    if stored is None and (folder / BATCH_FILE).exists():
        kept = min(folder.glob(f"logs/*/*/*/{SUMMARY_FILE}"), default=None)
        remedy = f"Name a run in it, such as {kept.parent}." if kept else "It has kept no run's logs."
        raise InputError(
            f"{folder} is not a run's folder but a batch's, whose command writes its {REPORT_FILE}. {remedy}"
        )
    if stored is None:
        inside = next(folder.glob(f"*/{SUMMARY_FILE}"), None)
        remedy = f"Name one of those inside it, such as {inside.parent}." if inside else "Check the path."
        raise InputError(f"{folder} is not a run's folder: it has no {SUMMARY_FILE} or {LOG_FILE}. {remedy}")
    return stored
