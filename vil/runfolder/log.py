"""`log.csv`, a row for each tick, and `plans.jsonl`: how they are written and read."""

import contextlib
import csv
import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from vil.core.decision import Plan
from vil.errors import InputError
from vil.kinematics import Array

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
NOTE_PREFIX = "agent_"

Log = Mapping[str, Array]
"""Columns by name. An empty cell is NaN."""


def end_s(log: Log) -> float:
    return float(log["time_s"][-1]) if len(log["time_s"]) else 0.0


def decimal(value: float) -> str:
    text = "" if value != value else f"{value:.5f}".rstrip("0").rstrip(".")
    return "0" if text == "-0" else text


def header_line(names: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(names)
    return line.getvalue()


def log_line(values: Iterable[float], notes: Iterable[float]) -> str:
    """Notes can be of any size, such as a solver's residual, so they keep digits rather than decimals."""
    return ",".join([*map(decimal, values), *("" if note != note else f"{note:.10g}" for note in notes)]) + "\n"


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
    return [name.strip() for name in names], rows


def read_log(path: Path) -> Log:
    try:
        names, rows = read_rows(path)
        names = names or list(COLUMNS)
        if missing := [name for name in COLUMNS if name not in names]:
            raise ValueError(f"it has no column {missing[0]}")
        table = np.array([[float(cell.strip() or "nan") for cell in row] for row in rows], dtype=np.float64)
        log = dict(zip(names, table.reshape(-1, len(names)).T, strict=True))
        if holed := [name for name in COLUMNS[:3] if not np.isfinite(log[name]).all()]:
            raise ValueError(f"a row has no {holed[0]}")
        if (np.diff(log["time_s"]) < 0).any():
            raise ValueError("time_s goes backwards")
    except ValueError as error:
        raise InputError(
            f"{path}: not a log as vil wrote it ({error}). Restore the original; `vil energy` reads others."
        ) from None
    return log


def read_plans(path: Path) -> list[tuple[float, Plan]]:
    """The agent's plans with their times. They are only for display, so a damaged line is left out."""
    plans = []
    with contextlib.suppress(OSError), path.open("rb") as file:
        for line in file:
            with contextlib.suppress(KeyError, TypeError, ValueError, RecursionError):
                entry = json.loads(line)
                plans.append((float(entry["time_s"]), tuple((float(t), float(s)) for t, s in entry["plan"])))
    return plans
