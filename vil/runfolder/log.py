"""`log.csv`, a row for each tick, and `plans.jsonl`: how they are written and read."""

import contextlib
import csv
import functools
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vil.core.decision import FILTER_NOTE, RULE_NOTE, Plan
from vil.errors import InputError
from vil.kinematics import Array
from vil.system.spreadsheet import as_text, from_text

LOG_FILE = "log.csv"
PLANS_FILE = "plans.jsonl"
COLUMNS = (
    "time_s",
    "position_m",
    "speed_mps",
    "accel_mps2",
    "accel_cmd_mps2",
    "gps_position_m",
    "battery_voltage_v",
    "battery_current_a",
    "accel_request_mps2",
    "fallback",
)
LEAD_COLUMNS = ("lead_gap_m", "lead_speed_mps")
"""Only where there is traffic."""
LINE_COLUMN = "lead_is_line"
"""Only on a street."""
NOTE_PREFIX = "agent_"
UNKNOWN_RULE = "unknown"

Log = Mapping[str, Array]
"""Columns by name. An empty cell is NaN. `filter_rule` and notes in words are strings, with "" for no value."""
Note = float | str | None


def is_note(name: str) -> bool:
    """Whether a column holds from one step to the next, and may hold words."""
    return name == RULE_NOTE or name.startswith(NOTE_PREFIX)


def note_column_name(note: str) -> str:
    return note if note == RULE_NOTE else NOTE_PREFIX + note


def has_words(column: Array) -> bool:
    return column.dtype.kind == "U"


def filter_rules(log: Log) -> NDArray[np.str_]:
    """Each row's `filter_rule`. A log from before that column tells only where the filter acted."""
    rules = np.asarray(log.get(RULE_NOTE, np.full(len(log["time_s"]), "")), np.str_)
    changes_mps2 = log.get(note_column_name(FILTER_NOTE))
    if changes_mps2 is None or has_words(changes_mps2):
        return rules
    return np.where((rules == "") & (np.abs(changes_mps2) > 0), UNKNOWN_RULE, rules)


def end_s(log: Log) -> float:
    return float(log["time_s"][-1]) if len(log["time_s"]) else 0.0


def decimal(value: float) -> str:
    text = "" if value != value else f"{value:.5f}".rstrip("0").rstrip(".")
    return "0" if text == "-0" else text


def header_line(names: Iterable[str]) -> str:
    return _csv_line(map(as_text, names))


def log_line(values: Iterable[float], notes: Iterable[Note] = ()) -> str:
    numbers, cells = ",".join(map(decimal, values)), ["", *map(_note_cell, notes)]
    return numbers + (_csv_line(cells) if len(cells) > 1 else "\n")


def note_column(name: str, notes: Sequence[Note]) -> Array:
    """As it will be read back: in words if any note is."""
    if name == RULE_NOTE or str in map(type, notes):
        return _column(name, [_note_cell(note) for note in notes])
    return np.array(notes, np.float64)


def _csv_line(cells: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def _note_cell(note: Note) -> str:
    """Notes can be of any size, such as a solver's residual, so they keep digits rather than decimals."""
    if isinstance(note, str):
        return _words_cell(note)
    return "" if note is None or math.isnan(note) else f"{note:.10g}"


@functools.lru_cache(maxsize=1000)
def _words_cell(words: str) -> str:
    """Words such as 007 get an apostrophe too, since they would change if they were read as a number."""
    try:
        return words if _note_cell(float(words)) == words else f"'{words}"
    except ValueError:
        return as_text(words)


def _column(name: str, cells: Sequence[str]) -> Array:
    if name != RULE_NOTE:
        try:
            return np.array([float(cell.strip() or "nan") for cell in cells], np.float64)
        except ValueError:
            if not is_note(name):
                raise
    words = {cell: from_text(cell.strip()) for cell in set(cells)}
    return np.array([words[cell] for cell in cells], np.str_)


def read_rows(path: Path) -> tuple[list[str], list[list[str]]]:
    """The header and rows of a run's own table. A last line cut short by a kill is left out."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            names, *rows = [row for row in csv.reader(file) if "".join(row).strip()] or [[]]
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    except csv.Error as error:
        raise ValueError(error) from None
    if rows and len(rows[-1]) < len(names):
        rows.pop()
    if ragged := [i for i, row in enumerate(rows) if len(row) != len(names)]:
        raise ValueError(f"row {ragged[0] + 1} does not have {len(names)} cells")
    return [from_text(name.strip()) for name in names], rows


def read_table(path: Path, needed: Sequence[str], remedy: str) -> Log:
    """A table in the order of time, whose first three `needed` columns have no gaps. Or an `InputError`."""
    try:
        names, rows = read_rows(path)
        names = names or list(needed)
        if missing := [name for name in needed if name not in names]:
            raise ValueError(f"it has no column {missing[0]}")
        table = {name: _column(name, [row[i] for row in rows]) for i, name in enumerate(names)}
        if holed := [name for name in needed[:3] if not np.isfinite(table[name]).all()]:
            raise ValueError(f"a row has no {holed[0]}")
        if (np.diff(table["time_s"]) < 0).any():
            raise ValueError("time_s goes backwards")
    except ValueError as error:
        raise InputError(f"{path}: not a log as vil wrote it ({error}). {remedy}") from None
    return table


def read_log(path: Path) -> Log:
    return read_table(path, COLUMNS, "Restore the original; `vil energy` reads others.")


def read_plans(path: Path) -> list[tuple[float, Plan]]:
    """The agent's plans with their times. They are only for display, so a damaged line is left out."""
    plans = []
    with contextlib.suppress(OSError), path.open("rb") as file:
        for line in file:
            with contextlib.suppress(KeyError, TypeError, ValueError, RecursionError):
                entry = json.loads(line)
                plans.append((float(entry["time_s"]), tuple((float(t), float(s)) for t, s in entry["plan"])))
    return plans
