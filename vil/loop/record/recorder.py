"""Keeps a run's record in memory and, if the run has a folder, writes it there as the run goes."""

import dataclasses
import itertools
import math
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vil.core.agent import Observation
from vil.core.cars import OtherCar
from vil.core.decision import FILTER_NOTE, RULE_NOTE, Decision, FilterNotes, Notes
from vil.core.scenario import Scenario
from vil.core.vehicle import VehicleState
from vil.errors import AgentError, VehicleError
from vil.kinematics import Array
from vil.loop.record import runs
from vil.loop.record.summary import Ending, Labels, Step, summarise
from vil.runfolder.lights import LightRecord
from vil.runfolder.log import COLUMNS, LEAD_COLUMNS, LINE_COLUMN, Note, end_s, note_column, note_column_name
from vil.runfolder.sensed import SENSED_COLUMNS, sensed_row
from vil.runfolder.told import Told, ToldRows
from vil.runfolder.writer import RunWriter
from vil.world.live import datagram_counts
from vil.world.sources import Showing

_MOST_NOTES = 200


class _Table:
    """Rows of numbers, packed as they come. A list would take up to four times the memory."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self._row, self._packed = names, struct.Struct(f"{len(names)}d"), bytearray()

    def add(self, row: Sequence[float]) -> None:
        self._packed += self._row.pack(*row)

    def columns(self) -> dict[str, Array]:
        table = np.frombuffer(self._packed).reshape(-1, len(self.names))
        return dict(zip(self.names, table.T.copy(), strict=True))

    def __len__(self) -> int:
        return len(self._packed) // self._row.size


class Recorder:
    def __init__(
        self,
        scenario: Scenario,
        folder: Path | None,
        extra_columns: tuple[str, ...],
        lights: Mapping[float, Showing],
    ) -> None:
        self._scenario, self._folder, self._lights = scenario, folder, lights
        self._has_traffic, self._on_street = scenario.has_traffic, scenario.street is not None
        self._extra_columns = extra_columns
        lead_columns: tuple[str, ...] = LEAD_COLUMNS if self._has_traffic else ()
        lead_columns += (LINE_COLUMN,) if self._on_street else ()
        self._log = _Table((*COLUMNS, *lead_columns, *extra_columns))
        """Without its notes."""
        self._note_names = dict.fromkeys([RULE_NOTE])
        self._notes: list[tuple[Note, ...]] = [(None,)]
        self._notes_from = [0]
        """How many rows the log had when each of those came into force."""
        self._steps: list[Step] = []
        self._sensed = _Table(SENSED_COLUMNS)
        self._asked_s = -math.inf
        self._told: list[Told] = []
        self._told_rows = ToldRows()
        self._writer = None if folder is None else RunWriter(folder, [*self._log.names, RULE_NOTE], lights)

    def observed(self, observation: Observation) -> None:
        self._observation = observation
        if observation.lights and (rows := self._told_rows.of(observation.time_s, observation.lights)):
            self._told += rows
            if self._writer is not None:
                self._writer.write_told(rows)

    def decided(self, time_s: float, decision: Decision) -> None:
        """Add the step that answers the last observation."""
        notes = decision.notes or {}
        asked_s = decision.notes.asked_s if isinstance(decision.notes, FilterNotes) else time_s
        if is_new := asked_s > self._asked_s:
            self._asked_s = asked_s
        self._steps.append((decision.step_ms if is_new else None, decision.fell_back, FILTER_NOTE in notes))
        self._sensed.add(sensed := sensed_row(self._observation, asked_s))
        if notes or len(self._notes) > 1:
            self.note(notes)
        if self._writer is not None:
            self._writer.write_sensed(sensed)
            if decision.plan:
                self._writer.write_plan(time_s, decision.plan)

    def note(self, notes: Notes) -> None:
        """Set the agent's notes for the rows from now on. One that is left out gets empty cells."""
        if not notes.keys() <= self._note_names.keys():
            self._add_notes([name for name in notes if name not in self._note_names])
        if (cells := tuple(map(notes.get, self._note_names))) != self._notes[-1]:
            self._notes.append(cells)
            self._notes_from.append(len(self._log))

    def record(
        self, state: VehicleState, fix_m: float, command_mps2: float, decision: Decision, lead: OtherCar | None
    ) -> None:
        """Add a state's row, with the command that was given in it."""
        time_s, position_m, speed_mps, accel_mps2, _, volts, amps, extra = state
        request, fell_back = decision.request_mps2, decision.fell_back
        row: tuple[float, ...]
        row = (time_s, position_m, speed_mps, accel_mps2, command_mps2, fix_m, volts, amps, request, fell_back)
        if self._has_traffic:
            row += (math.nan, math.nan) if lead is None else (lead.rear_m - position_m, lead.speed_mps)
        if self._on_street:
            row += (lead is not None and lead.is_line,)
        row += tuple(extra)
        try:
            self._log.add(row)
        except struct.error:
            wanted = self._extra_columns
            if len(extra) != len(wanted):
                problem = f"{len(extra)} extra values for its extra_columns {wanted}"
            else:
                problem = f"a value that is no number in {state}. Give NaN for one that is missing"
            raise VehicleError(f"The vehicle gave {problem}.") from None
        if self._writer is not None:
            self._writer.write_row(time_s, row, self._notes[-1])

    def finish(
        self,
        ending: Ending,
        labels: Labels,
        vehicle_details: Mapping[str, Any],
        traffic_figures: Mapping[str, Any],
    ) -> runs.Run:
        log = self._log.columns() | self._note_columns()
        lights = LightRecord(self._lights, end_s(log))
        summary = summarise(self._scenario, log, lights, ending, self._steps, labels, vehicle_details)
        live_spat = datagram_counts(self._lights.values())
        summary = dataclasses.replace(summary, live_spat=live_spat, **traffic_figures)
        if self._folder is not None:
            summary = runs.finish(self._folder, summary)
        sensed = self._sensed.columns()
        return runs.Run(self._scenario, log, summary, self._folder, lights, tuple(self._told), sensed)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()

    def _note_columns(self) -> dict[str, Array]:
        rows_held = np.diff([*self._notes_from, len(self._log)])
        columns = zip(map(note_column_name, self._note_names), itertools.zip_longest(*self._notes), strict=True)
        return {name: note_column(name, notes).repeat(rows_held) for name, notes in columns}

    def _add_notes(self, names: list[str]) -> None:
        """A note can first appear at any step. The rows before it get empty cells."""
        if len(self._note_names) - 1 + len(names) > _MOST_NOTES:
            raise AgentError(f"The agent's notes have had over {_MOST_NOTES} names. Each is a column.")
        self._note_names |= dict.fromkeys(names)
        self._notes[-1] += (None,) * len(names)
        if self._writer is not None:
            self._writer.add_columns([note_column_name(name) for name in names])
