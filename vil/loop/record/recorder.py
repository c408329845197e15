"""Keeps a run's record in memory and, if the run has a folder, writes it there as the run goes."""

import contextlib
import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from vil.core.agent import Observation
from vil.core.cars import OtherCar
from vil.core.decision import FILTER_NOTE, Decision
from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.errors import AgentError, InputError, VehicleError
from vil.kinematics import Array
from vil.loop.record import folder as folders
from vil.loop.record.lights import LIGHTS_FILE, LIGHTS_HEADER, LightRecord, light_lines
from vil.loop.record.log import (
    COLUMNS,
    LEAD_COLUMNS,
    LOG_FILE,
    NOTE_PREFIX,
    PLANS_FILE,
    end_s,
    header_line,
    log_line,
)
from vil.loop.record.summary import Ending, Labels, Step, summarise
from vil.loop.record.told import TOLD_FILE, TOLD_HEADER, Told, ToldRows, told_lines
from vil.system.files import write_text
from vil.world.lights import LightChanges
from vil.world.live import datagram_counts
from vil.world.sources import Showing

_MOST_NOTES = 200


class Recorder:
    def __init__(
        self,
        scenario: Scenario,
        folder: Path | None,
        extra_columns: tuple[str, ...],
        lights: Mapping[float, Showing],
    ) -> None:
        self._cells: list[float] = []
        """The log, row after row."""
        self._scenario, self._folder, self._extra_columns = scenario, folder, extra_columns
        self._lead_columns = LEAD_COLUMNS if scenario.has_traffic else ()
        self._steps: list[Step] = []
        self._lights, self._changes = lights, LightChanges(lights)
        self._told: list[Told] = []
        self._told_rows = ToldRows()
        self._last_plan: tuple[int, list[tuple[float, float]]] | None = None
        self._notes: list[str] = []
        self._note_cells: tuple[float, ...] = ()
        self._files: dict[str, TextIO] = {}
        if folder is not None:
            try:
                self._open(LOG_FILE, header_line(self._columns()))
                self._open(LIGHTS_FILE, LIGHTS_HEADER + light_lines(self._changes.until(0.0)))
                self._open(TOLD_FILE, TOLD_HEADER)
                self._open(PLANS_FILE, "")
            except OSError as error:
                self.close()
                raise InputError(f"{folder}: cannot write the log: {error.strerror}.") from None

    def observed(self, observation: Observation) -> None:
        if rows := self._told_rows.of(observation.time_s, observation.lights):
            self._told += rows
            if self._files:
                self._files[TOLD_FILE].write(told_lines(rows))

    def decided(self, time_s: float, decision: Decision) -> None:
        decision_ms = decision.step_ms if decision.decided else None
        self._steps.append((decision_ms, decision.fell_back, FILTER_NOTE in (decision.notes or ())))
        if decision.notes or self._notes:
            self.note(decision.notes or {})
        if self._files and decision.plan:
            self._write_plan(time_s, decision.plan)

    def note(self, notes: Mapping[str, float]) -> None:
        """Set the agent's notes for the rows from now on. One that is left out gets empty cells."""
        if new := [name for name in notes if name not in self._notes]:
            if len(self._notes) + len(new) > _MOST_NOTES:
                raise AgentError(f"The agent's notes have had over {_MOST_NOTES} names. Each is a column.")
            self._add_notes(new)
        self._note_cells = tuple(notes.get(name, math.nan) for name in self._notes)

    def record(
        self, state: VehicleState, fix_m: float, command_mps2: float, decision: Decision, lead: OtherCar | None
    ) -> None:
        """Add a state's row, with the command that was given in it."""
        time_s, position_m, speed_mps, accel_mps2, _, volts, amps, extra = state
        if len(extra) != len(self._extra_columns):
            wanted = self._extra_columns
            raise VehicleError(f"The vehicle gave {len(extra)} extra values for its extra_columns {wanted}.")
        if self._lead_columns:
            ahead = (math.nan, math.nan) if lead is None else (lead.rear_m - position_m, lead.speed_mps)
            extra = (*ahead, *extra)
        request, fell_back = decision.request_mps2, decision.fell_back
        row = (time_s, position_m, speed_mps, accel_mps2, command_mps2, fix_m, volts, amps, request, fell_back)
        self._cells += row + extra + self._note_cells
        if self._files:
            # The lights come first, so that a kill leaves no row without them.
            self._files[LIGHTS_FILE].write(light_lines(self._changes.until(time_s)))
            self._files[LOG_FILE].write(log_line(row + extra, self._note_cells))

    def finish(
        self,
        ending: Ending,
        labels: Labels,
        vehicle_details: Mapping[str, Any],
        traffic_figures: Mapping[str, Any],
    ) -> folders.Run:
        log = dict(zip(self._columns(), self._table().T, strict=True))
        lights = LightRecord(self._lights, end_s(log))
        summary = summarise(self._scenario, log, lights, ending, self._steps, labels, vehicle_details)
        live_spat = datagram_counts(self._lights.values())
        summary = dataclasses.replace(summary, live_spat=live_spat, **traffic_figures)
        if self._folder is not None:
            summary = folders.finish(self._folder, summary)
        return folders.Run(self._scenario, log, summary, self._folder, lights, tuple(self._told))

    def close(self) -> None:
        for file in self._files.values():
            with contextlib.suppress(OSError):  # A failed write has already ended the run.
                file.close()

    def _columns(self) -> tuple[str, ...]:
        return (
            *COLUMNS,
            *self._lead_columns,
            *self._extra_columns,
            *(NOTE_PREFIX + name for name in self._notes),
        )

    def _table(self) -> Array:
        return np.array(self._cells, np.float64).reshape(-1, len(self._columns()))

    def _open(self, name: str, text: str) -> None:
        """Replace a file, and go on writing it line by line, so that a killed run loses one row at most."""
        assert self._folder is not None
        write_text(self._folder / name, text)
        self._files[name] = (self._folder / name).open("a", buffering=1, encoding="utf-8", newline="\n")

    def _write_plan(self, time_s: float, plan: Iterable[tuple[float, float]]) -> None:
        """An agent may step ten times for each plan that it makes. The same plan is written once a second."""
        points = [(round(t, 2), round(s, 2)) for t, s in plan if math.isfinite(t + s)]
        if (int(time_s), points) != self._last_plan:
            self._last_plan = (int(time_s), points)
            self._files[PLANS_FILE].write(json.dumps({"time_s": round(time_s, 3), "plan": points}) + "\n")

    def _add_notes(self, names: list[str]) -> None:
        """A note can first appear at any step. The rows before it get empty cells."""
        self._cells = (
            np.pad(self._table(), ((0, 0), (0, len(names))), constant_values=math.nan).ravel().tolist()
        )
        self._notes += names
        self._note_cells += (math.nan,) * len(names)
        if self._folder is not None:
            _, _, body = (self._folder / LOG_FILE).read_text(encoding="utf-8").partition("\n")
            self._files[LOG_FILE].close()
            self._open(LOG_FILE, header_line(self._columns()) + body.replace("\n", "," * len(names) + "\n"))
