"""Keeps a run's record in memory and, if the run has a folder, writes it there as the run goes."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vil.core.agent import Observation
from vil.core.cars import OtherCar
from vil.core.decision import FILTER_NOTE, Decision
from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.errors import AgentError, VehicleError
from vil.kinematics import Array
from vil.loop.record import runs
from vil.loop.record.summary import Ending, Labels, Step, summarise
from vil.runfolder.lights import LightRecord
from vil.runfolder.log import COLUMNS, LEAD_COLUMNS, NOTE_PREFIX, end_s
from vil.runfolder.told import Told, ToldRows
from vil.runfolder.writer import RunWriter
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
        self._scenario, self._folder, self._lights = scenario, folder, lights
        self._lead_columns, self._extra_columns = LEAD_COLUMNS if scenario.has_traffic else (), extra_columns
        self._columns = [*COLUMNS, *self._lead_columns, *extra_columns]
        self._cells: list[float] = []
        """The log, row after row."""
        self._notes: list[str] = []
        self._note_cells: tuple[float, ...] = ()
        self._steps: list[Step] = []
        self._told: list[Told] = []
        self._told_rows = ToldRows()
        self._writer = None if folder is None else RunWriter(folder, self._columns, lights)

    def observed(self, observation: Observation) -> None:
        rows = self._told_rows.of(observation.time_s, observation.lights)
        self._told += rows
        if self._writer is not None:
            self._writer.write_told(rows)

    def decided(self, time_s: float, decision: Decision) -> None:
        decision_ms = decision.step_ms if decision.decided else None
        self._steps.append((decision_ms, decision.fell_back, FILTER_NOTE in (decision.notes or ())))
        if decision.notes or self._notes:
            self.note(decision.notes or {})
        if self._writer is not None and decision.plan:
            self._writer.write_plan(time_s, decision.plan)

    def note(self, notes: Mapping[str, float]) -> None:
        """Set the agent's notes for the rows from now on. One that is left out gets empty cells."""
        if new := [name for name in notes if name not in self._notes]:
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
        self._cells += row
        self._cells += extra
        self._cells += self._note_cells
        if self._writer is not None:
            self._writer.write_row(time_s, (*row, *extra), self._note_cells)

    def finish(
        self,
        ending: Ending,
        labels: Labels,
        vehicle_details: Mapping[str, Any],
        traffic_figures: Mapping[str, Any],
    ) -> runs.Run:
        log = dict(zip(self._columns, self._table().T, strict=True))
        lights = LightRecord(self._lights, end_s(log))
        summary = summarise(self._scenario, log, lights, ending, self._steps, labels, vehicle_details)
        live_spat = datagram_counts(self._lights.values())
        summary = dataclasses.replace(summary, live_spat=live_spat, **traffic_figures)
        if self._folder is not None:
            summary = runs.finish(self._folder, summary)
        return runs.Run(self._scenario, log, summary, self._folder, lights, tuple(self._told))

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()

    def _table(self) -> Array:
        return np.array(self._cells, np.float64).reshape(-1, len(self._columns))

    def _add_notes(self, names: list[str]) -> None:
        """A note can first appear at any step. The rows before it get empty cells."""
        if len(self._notes) + len(names) > _MOST_NOTES:
            raise AgentError(f"The agent's notes have had over {_MOST_NOTES} names. Each is a column.")
        columns, empty = [NOTE_PREFIX + name for name in names], (math.nan,) * len(names)
        self._cells = [cell for row in self._table().tolist() for cell in (*row, *empty)]
        self._columns += columns
        self._notes += names
        self._note_cells += empty
        if self._writer is not None:
            self._writer.add_columns(columns)
