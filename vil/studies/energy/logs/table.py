"""Turns a table into channels, whether it has one row for each sample or for each signal's value."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vil.errors import InputError, abridged
from vil.kinematics import Array
from vil.readers.tables.cells import Numbers, TableColumn, is_datum, numbers
from vil.readers.tables.header import MAX_COLUMNS, Subject
from vil.readers.tables.labels import words_of
from vil.readers.tables.names import Name, find, listing, read_name
from vil.readers.tables.textfile import TextTable
from vil.readers.tables.units import is_unit, unit_named
from vil.readers.tables.vocabulary import TRIP
from vil.studies.energy.logs.choose import wanted
from vil.studies.energy.logs.clock import Clocks, TimeColumn
from vil.studies.energy.logs.drive import Mask
from vil.studies.energy.logs.elevation import elevation_names
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.logs.order import Order, Rows, end_to_end, put_in_order
from vil.studies.energy.logs.raw import RawChannel, RawLog

_OWN_COLUMNS = {
    "time_column": "time_s",
    "speed_column": "speed_mps",
    "voltage_column": "battery_voltage_v",
    "current_column": "battery_current_a",
}
_VEHICLE_ID = re.compile("vin|(veh|vehicle|car) ?id")
# The columns of a table that has one row for each signal's value. The likeliest name stands first.
_VALUE = ("(physical|phys|signal|scaled) value", "values?|val|wert|messwert|valeur|valor|valore|reading")
_SIGNAL = (
    "pid|(signal|channel|parameter|variable|sensor|field|metric) ?(name)?",
    "name|key|kanal|messgrosse|grosse|grandeur|parametre|canal|nom|quantity|measurement|topic|tag",
)
_UNIT_WORD = "units?|uom|einheit|unites?|unidad|unita"

DRIVE = Subject(
    name="drive",
    score=lambda names: len({name.role for name in names} - {None}) + 3 * (_value_column(names) is not None),
    full_score=3,  # Time, speed and power.
    own_start=["time_s", "position_m", "speed_mps", "accel_mps2", "accel_cmd_mps2"],
    needs="A log needs columns of time, speed, and the battery's voltage and current or its power.",
    if_not_text="not text, nor xlsx, Parquet, MDF or a CAN log. Export it as CSV, or give --encoding.",
    if_several_sheets="Choose with --sheet.",
)


class _Signal(NamedTuple):
    """Where a signal stands in its table."""

    name: Name
    needed: bool
    """False for one that a drive can do without."""
    column: int
    unit_column: int | None
    time: TimeColumn
    rows: Mask


def read_table(table: TextTable, options: LogOptions) -> RawLog:
    names = table.header.names
    if table.header.own:  # An agent names its own notes, so `agent_speed` says nothing about the car.
        names = [replace(n, words="", role=None) if n.label.startswith("agent_") else n for n in names]
        table.header = table.header._replace(names=names)
    if (value := _value_column(names)) is not None and (signal := _signal_column(table)) is not None:
        return _LogTable(table, options).row_per_signal(value, signal)
    if not table.header.own or not set(_OWN_COLUMNS.values()) <= {name.label for name in names}:
        return _LogTable(table, options).row_per_sample()
    # A vehicle may add any columns to a run's log, so the standard ones are chosen by name.
    unset = {key: label for key, label in _OWN_COLUMNS.items() if getattr(options, key) is None}
    pinned = options if options.power_column else replace(options, **unset)  # type: ignore[arg-type]
    return replace(_LogTable(table, pinned).row_per_sample(), form="a run's log", signed=True, own=True)


def _first(names: list[Name], *patterns: str) -> int | None:
    return next((i for p in patterns for i, name in enumerate(names) if re.fullmatch(p, name.words)), None)


def _value_column(names: list[Name]) -> int | None:
    """Only a table that has one row for each signal's value has one."""
    return None if any(name.role == "speed" for name in names) else _first(names, *_VALUE)


def _signal_column(table: TextTable) -> int | None:
    """By its name, or else the first that holds words."""
    if (named := _first(table.header.names, *_SIGNAL)) is not None:
        return named
    cells = enumerate(table.header.sample[0][: len(table.header.names)])
    return next((i for i, cell in cells if cell and not is_datum(cell) and not is_unit(cell)), None)


class _LogTable:
    """The two forms differ only in where their signals stand."""

    def __init__(self, table: TextTable, options: LogOptions) -> None:
        self.table, self.names, self.options, self.notes = table, table.header.names, options, list[str]()

    def row_per_sample(self) -> RawLog:
        columns, unit_columns = self.names, _unit_columns(self.names)
        names = [name for i, name in enumerate(columns) if i not in unit_columns.values()]
        clocks = Clocks(self.table, names, self.options)
        needed = [columns.index(name) for name in wanted(names, self.options)]
        extras = [columns.index(name) for name in elevation_names(names, self.options)]
        beside = {unit_columns[i] for i in (*needed, *extras, *clocks.columns) if i in unit_columns}
        self._load({*needed, *clocks.columns}, extras, beside)
        times, every_row = clocks.read(unit_columns, needed), np.ones(len(self.table.cells), bool)
        signals = []
        for i in dict.fromkeys(needed + extras):
            to_its_left = next((time for time in reversed(times) if time.index < i), times[0])
            signals.append(_Signal(columns[i], i in needed, i, unit_columns.get(i), to_its_left, every_row))
        return self._log("sample", names, signals, signals[0].time if signals else times[0])

    def row_per_signal(self, value: int, signal: int) -> RawLog:
        unit = _first(self.names, f"(signal |value )?({_UNIT_WORD})")
        clocks = Clocks(self.table, self.names, self.options)
        self._load({value, *clocks.columns}, [], {signal} if unit is None else {signal, unit})
        cells, (time,) = self.table.cells, clocks.read({}, [value])
        codes, labels = pd.factorize(cells[signal].map(lambda text: " ".join(text.split()), na_action="ignore"))
        if len(labels) > MAX_COLUMNS:
            raise InputError(f"{len(labels):,} signals, and the limit is {MAX_COLUMNS:,}. Export fewer.")
        stated = {} if unit is None else cells[unit].groupby(codes).first().dropna().to_dict()
        names = [read_name(str(label), str(stated.get(i, ""))) for i, label in enumerate(labels)]
        in_blocks = np.count_nonzero(np.diff(codes[codes >= 0])) < len(labels)
        needed, signals = wanted(names, self.options), []
        for name in dict.fromkeys((*needed, *elevation_names(names, self.options))):
            rows = codes == names.index(name)
            its_time = time.only(rows) if in_blocks else time  # The time starts again with each block.
            signals.append(_Signal(name, name in needed, value, unit, its_time, rows))
        return self._log("signal", names, signals, time)

    def _load(self, columns: set[int], extras: list[int], as_text: set[int]) -> None:
        """Loads the rows that the options keep, all of one vehicle, and sets `trips` to their trips."""
        table, names = self.table, self.names
        filters = {names.index(find(names, label, "--only")): text for label, text in self.options.only.items()}
        vehicles = [i for i, name in enumerate(names) if _VEHICLE_ID.fullmatch(name.words)]
        trip = [i for i, name in enumerate(names) if TRIP.fullmatch(words_of(name.label))][:1]
        table.load({*columns, *extras}, {*as_text, *filters, *vehicles, *set(trip) - columns}, self.notes)
        _check_later_headers(table.cells, names, columns)
        for index, text in filters.items():
            keep = table.cells[index].astype(str).str.strip().str.casefold() == text.strip().casefold()
            if not keep.any():
                held = _values(table.cells[index])
                raise InputError(f"--only: no row has '{text}' in '{names[index].label}'. It holds {held}.")
            table.cells = table.cells[keep].reset_index(drop=True)
        for index in vehicles:
            if len(set(table.cells[index].dropna().unique()) - {names[index].label}) > 1:
                raise InputError(
                    f"'{names[index].label}' names several vehicles: {_values(table.cells[index])}. "
                    f"Choose one with --only '{names[index].label}=VALUE'."
                )
        self.trips = _trips(table.cells[trip[0]]) if trip else None

    def _log(self, row_per: str, names: list[Name], signals: list[_Signal], main: TimeColumn) -> RawLog:
        clocks = list(dict.fromkeys(signal.time for signal in signals)) or [main]
        orders = [self._ordered(time, of_every_row=clocks == [main]) for time in clocks]
        times_s, restarts_s = end_to_end(orders)
        cells, channels = self.table.cells, []
        for name, needed, column, unit_column, time, its_rows in signals:
            rows, time_s = orders[clocks.index(time)].rows, times_s[clocks.index(time)]
            rows, time_s = rows[its_rows[rows]], time_s[its_rows[rows]]
            try:
                read = numbers(TableColumn(cells[column].iloc[rows], name.label, self.table.mark))
                units = read.units if unit_column is None else cells[unit_column].iloc[rows]
                channels.append(_channel(name, time_s, read, units))
            except InputError as error:
                if needed or self.options.elevation_column:
                    raise
                self.notes.append(f"Passed over a column: {error}")
        lasts = np.flatnonzero([] if self.trips is None else np.diff(self.trips[orders[0].rows]))
        new_trips_s = list((times_s[0][lasts] + times_s[0][lasts + 1]) / 2)
        form, label = f"{self.table.form}, one row per {row_per}", main.name.label
        return RawLog(form, names, channels, label, main.times.unit, self.notes, restarts_s, new_trips_s)

    def _ordered(self, time: TimeColumn, of_every_row: bool) -> Order:
        if time.question:
            raise InputError(time.question)
        order = put_in_order(time.times, self.table.cells, time.name.label, self.options.join, self.trips)
        timeless = np.flatnonzero(np.isnan(time.times.seconds))
        if of_every_row and len(timeless):
            first = self.table.column(time.index).place(int(timeless[0]))
            self.notes.append(f"{len(timeless):,} row(s) have no time and were left out, first {first}.")
        self.notes += [note for note in (time.note, *order.notes) if note and note not in self.notes]
        return order


def _trips(column: "pd.Series[Any]") -> Rows | None:
    """A number for each row's trip, if the column names trips that follow each other in blocks."""
    trips, labels = pd.factorize(column.ffill().bfill())
    is_meter = any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", str(label)) for label in labels[:100])
    in_blocks = np.count_nonzero(np.diff(trips)) == len(labels) - 1
    return trips if len(labels) > 1 and in_blocks and not is_meter else None


def _values(column: "pd.Series[str]") -> str:
    return abridged(column.dropna().unique(), 10)


def _check_later_headers(table: pd.DataFrame, names: list[Name], columns: set[int]) -> None:
    """A logger that is started again writes its header again, perhaps with other columns."""
    text = [i for i in sorted(columns) if not pd.api.types.is_numeric_dtype(table[i])]
    again = pd.DataFrame({i: table[i] == names[i].label for i in text}).any(axis="columns")
    for row in np.flatnonzero(again)[:100]:
        moved = [
            names[i]
            for i in sorted(columns)
            if not words_of(names[i].label).startswith(words_of(str(table[i].iloc[row])))
        ]
        if moved:
            raise InputError(
                f"a second header in data row {row + 1} no longer has {listing(moved)} in the same place. "
                "Split the file there."
            )


def _unit_columns(names: list[Name]) -> dict[int, int]:
    """Columns whose unit stands in another, such as `speed_unit` or a `unit` to their right, with that one."""
    found = {}
    words = [name.words for name in names]
    for index, name in enumerate(names):
        owner, count = re.subn(rf"\b({_UNIT_WORD})\b( \d+$)?", "", words_of(name.label))
        if count and owner.strip() in words:
            found[words.index(owner.strip())] = index
        elif count and index and not owner.strip():
            found[index - 1] = index
    return found


def _channel(name: Name, time_s: Array, read: Numbers, units: "pd.Series[str] | None") -> RawChannel:
    """A channel in the first of the units that its rows state."""
    values = read.values
    if units is None:
        return RawChannel(name, time_s, values, read.unreadable)
    codes, stated = pd.factorize(units.where(~np.isnan(values) & (units != "")))
    if len(stated):
        name = read_name(name.label, str(stated[0]))
    if len(stated) > 1 and name.role and name.unit:
        known = [unit_named(name.role, str(text)) for text in stated]
        if None in known:
            raise InputError(
                f"'{name.label}' has rows in '{stated[known.index(None)]}', which is no unit of {name.role}. "
                "Correct them."
            )
        values = values * np.array([*(unit.in_si / name.unit.in_si for unit in known if unit), 1.0])[codes]
    return RawChannel(name, time_s, values, read.unreadable)
