"""The log of a run: a row for each tick, kept in memory and written to disk as the run goes."""

import contextlib
import itertools
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from vil.agent.interface import STEP_S
from vil.agent.pilot import Plan
from vil.errors import InputError, VehicleError
from vil.vehicles.interface import VehicleState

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

Column = NDArray[np.float64]
Log = Mapping[str, Column]
"""Columns by name. An empty cell is NaN."""


class Action(NamedTuple):
    """The agent's latest step, in force until its next."""

    command_mps2: float
    """After the safety envelope. NaN while the agent is not in charge."""
    request_mps2: float
    fix_m: float | None
    fell_back: bool
    plan: Plan


class Step(NamedTuple):
    step_ms: float
    fell_back: bool


_NO_ACTION = Action(math.nan, math.nan, None, False, ())


class Recorder:
    def __init__(self, folder: Path | None, extra_columns: tuple[str, ...] = ()) -> None:
        self.rows: list[tuple[float, ...]] = []
        self.steps: list[Step] = []
        self.action = _NO_ACTION
        self._columns = COLUMNS + extra_columns
        self._log: TextIO | None = None
        self._plans: TextIO | None = None
        if folder is not None:
            # Line by line, so that a killed run loses one row at most.
            try:
                self._log = (folder / LOG_FILE).open("w", buffering=1, encoding="utf-8", newline="\n")
                self._log.write(",".join(self._columns) + "\n")
                self._plans = (folder / PLANS_FILE).open("w", buffering=1, encoding="utf-8", newline="\n")
            except OSError as error:
                self.close()
                raise InputError(f"{folder}: cannot write the log: {error.strerror}.") from None

    def decided(self, time_s: float, action: Action, step_ms: float) -> None:
        self.action = action
        self.steps.append(Step(step_ms, action.fell_back))
        if self._plans is not None and action.plan:
            points = [(round(t, 2), round(s, 2)) for t, s in action.plan if math.isfinite(t + s)]
            self._plans.write(json.dumps({"time_s": round(time_s, 3), "plan": points}) + "\n")

    def release(self) -> None:
        """The agent is no longer in charge."""
        self.action = _NO_ACTION

    def record(self, state: VehicleState) -> None:
        time_s, position_m, speed, accel, _, voltage_v, current_a, extra = state
        command, request, fix_m, fell_back, _ = self.action
        fix_m = math.nan if fix_m is None else fix_m
        row = (time_s, position_m, speed, accel, command, fix_m, voltage_v, current_a, request, fell_back)
        if len(row) + len(extra) != len(self._columns):
            wanted = self._columns[len(row) :]
            raise VehicleError(f"The vehicle gave {len(extra)} extra values for its extra_columns {wanted}.")
        self.rows.append(row + extra)
        if self._log is not None:
            self._log.write(_line(row + extra))

    def log(self) -> Log:
        table = np.fromiter(itertools.chain.from_iterable(self.rows), dtype=np.float64)
        return dict(zip(self._columns, table.reshape(-1, len(self._columns)).T, strict=True))

    def close(self) -> None:
        for file in (self._log, self._plans):
            if file is not None:
                with contextlib.suppress(OSError):  # A failed write has already ended the run.
                    file.close()


def write_log(path: Path, log: Log) -> None:
    """Write a finished log just as the recorder would have."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(",".join(log) + "\n")
        file.writelines(map(_line, zip(*(column.tolist() for column in log.values()), strict=True)))


def read_log(path: Path) -> Log:
    """Read a run's own log. A last line cut short by a kill is left out."""
    try:
        header, *lines = path.read_text(encoding="utf-8-sig").splitlines() or [",".join(COLUMNS)]
        names = header.strip().split(",")
        if missing := [name for name in COLUMNS if name not in names]:
            raise ValueError(f"it has no column {missing[0]}")
        cells = [line.strip().split(",") for line in lines if line.strip()]
        if cells and len(cells[-1]) < len(names):
            cells.pop()
        if ragged := [i for i, row in enumerate(cells) if len(row) != len(names)]:
            raise ValueError(f"row {ragged[0] + 1} does not have {len(names)} cells")
        table = np.array([[float(cell or "nan") for cell in row] for row in cells], dtype=np.float64)
        log = dict(zip(names, table.reshape(-1, len(names)).T, strict=True))
        if holed := [name for name in COLUMNS[:3] if not np.isfinite(log[name]).all()]:
            raise ValueError(f"a row has no {holed[0]}")
        if (np.diff(log["time_s"]) < 0).any():
            raise ValueError("time_s goes backwards")
    except OSError as error:
        raise InputError(f"{path}: cannot read the log: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(
            f"{path}: not a log as vil wrote it ({error}). Restore the original; `vil energy` reads others."
        ) from None
    return log


def logged_steps(log: Log) -> list[Step]:
    """The agent's steps as far as a log tells them, which is without their duration."""
    in_charge = ~np.isnan(log["accel_request_mps2"])
    _, first = np.unique(np.floor(log["time_s"][in_charge] / STEP_S + 1e-6), return_index=True)
    return [Step(0.0, bool(fell_back > 0)) for fell_back in log["fallback"][in_charge][first]]


def read_plans(path: Path) -> list[tuple[float, Plan]]:
    """The agent's plans with their times. They are only for display, so a damaged line is left out."""
    plans = []
    with contextlib.suppress(OSError), path.open("rb") as file:
        for line in file:
            with contextlib.suppress(KeyError, TypeError, ValueError, RecursionError):
                entry = json.loads(line)
                plans.append((float(entry["time_s"]), tuple((float(t), float(s)) for t, s in entry["plan"])))
    return plans


def _line(row: tuple[float, ...]) -> str:
    cells = ("" if value != value else f"{value:.5f}".rstrip("0").rstrip(".") for value in row)
    return ",".join("0" if cell == "-0" else cell for cell in cells) + "\n"
