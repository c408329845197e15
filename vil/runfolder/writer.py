"""Writes a run's tables: as the run goes, or all at once after it."""

import contextlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TextIO

from vil.errors import InputError
from vil.runfolder.lights import LIGHTS_FILE, LIGHTS_HEADER, light_lines
from vil.runfolder.log import LOG_FILE, PLANS_FILE, Log, Note, header_line, is_note, log_line
from vil.runfolder.sensed import SENSED_COLUMNS, SENSED_FILE
from vil.runfolder.told import TOLD_FILE, TOLD_HEADER, Told, told_lines
from vil.system.files import write_text
from vil.world.lights import LightChange, LightChanges
from vil.world.sources import Showing


class RunWriter:
    """Writes line by line, so that a killed run loses one row at most."""

    def __init__(self, folder: Path, columns: Sequence[str], lights: Mapping[float, Showing]) -> None:
        self._folder, self._changes = folder, LightChanges(lights)
        self._files: dict[str, TextIO] = {}
        self._last_plan: tuple[int, list[tuple[float, float]]] | None = None
        try:
            self._open(LOG_FILE, header_line(columns))
            self._open(LIGHTS_FILE, LIGHTS_HEADER + light_lines(self._changes.until(0.0)))
            self._open(TOLD_FILE, TOLD_HEADER)
            self._open(SENSED_FILE, header_line(SENSED_COLUMNS))
            self._open(PLANS_FILE, "")
        except OSError as error:
            self.close()
            raise InputError(f"{folder}: cannot write the log: {error.strerror}.") from None

    def write_row(self, time_s: float, values: Iterable[float], notes: Iterable[Note]) -> None:
        """The lights come first, so that a kill leaves no row without them."""
        self._files[LIGHTS_FILE].write(light_lines(self._changes.until(time_s)))
        self._files[LOG_FILE].write(log_line(values, notes))

    def write_told(self, rows: Iterable[Told]) -> None:
        self._files[TOLD_FILE].write(told_lines(rows))

    def write_sensed(self, row: Iterable[float]) -> None:
        self._files[SENSED_FILE].write(log_line(row))

    def write_plan(self, time_s: float, plan: Iterable[tuple[float, float]]) -> None:
        """An agent may step ten times for each plan that it makes. The same plan is written once a second."""
        points = [(round(t, 2), round(s, 2)) for t, s in plan if math.isfinite(t + s)]
        if (int(time_s), points) != self._last_plan:
            self._last_plan = (int(time_s), points)
            self._files[PLANS_FILE].write(json.dumps({"time_s": round(time_s, 3), "plan": points}) + "\n")

    def add_columns(self, names: Sequence[str]) -> None:
        """The rows so far get empty cells."""
        header, _, body = (self._folder / LOG_FILE).read_text(encoding="utf-8").partition("\n")
        self._files[LOG_FILE].close()
        self._open(LOG_FILE, f"{header},{header_line(names)}" + body.replace("\n", "," * len(names) + "\n"))

    def close(self) -> None:
        for file in self._files.values():
            with contextlib.suppress(OSError):  # A failed write has already ended the run.
                file.close()

    def _open(self, name: str, text: str) -> None:
        write_text(self._folder / name, text)
        self._files[name] = (self._folder / name).open("a", buffering=1, encoding="utf-8", newline="\n")


def write_tables(
    folder: Path, log: Log, changes: Iterable[LightChange], told: Iterable[Told], sensed: Log
) -> None:
    """Write a finished run's tables just as a `RunWriter` would have."""
    write_text(folder / LOG_FILE, _table_text(log))
    write_text(folder / LIGHTS_FILE, LIGHTS_HEADER + light_lines(changes))
    write_text(folder / TOLD_FILE, TOLD_HEADER + told_lines(told))
    if sensed:
        write_text(folder / SENSED_FILE, _table_text(sensed))


def _table_text(table: Log) -> str:
    first_note = next((i for i, name in enumerate(table) if is_note(name)), len(table))
    rows = zip(*(column.tolist() for column in table.values()), strict=True)
    return header_line(table) + "".join(log_line(row[:first_note], row[first_note:]) for row in rows)
