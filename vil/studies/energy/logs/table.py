"""Turns a table into channels, whether it has one row for each sample or for each signal's value."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vil.errors import InputError, abridged
from vil.kinematics import Array
from vil.readers.tables.cells import Numbers, numbers
from vil.readers.tables.header import MAX_COLUMNS
from vil.readers.tables.labels import words_of
from vil.readers.tables.textfile import TextTable
from vil.readers.tables.units import unit_named
from vil.studies.energy.logs.clock import Clocks, TimeColumn
from vil.studies.energy.logs.columns import UNIT_WORD, Columns
from vil.studies.energy.logs.elevation import elevation_names
from vil.studies.energy.logs.names import Name, find, listing, read_name, wanted
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.logs.order import Order, Rows, end_to_end, put_in_order
from vil.studies.energy.logs.raw import RawChannel, RawLog
from vil.studies.energy.logs.vocabulary import TRIP

_OWN_COLUMNS = {
    "time_column": "time_s",
    "speed_column": "speed_mps",
    "voltage_column": "battery_voltage_v",
    "current_column": "battery_current_a",
}
_VEHICLE_ID = re.compile("vin|(veh|vehicle|car) ?id")


def read_table(source: TextTable, options: LogOptions) -> RawLog:
    header, form = Columns.of(source.header), source.form
    if header.value_column is not None and header.signal_column is not None:
        return _row_per_signal(source, f"{form}, one row per signal", options)
    if not source.header.own or not set(_OWN_COLUMNS.values()) <= {name.label for name in header.names}:
        return _row_per_sample(source, f"{form}, one row per sample", options)
    # A vehicle may add any columns to a run's log, so the standard ones are chosen by name.
    unset = {key: label for key, label in _OWN_COLUMNS.items() if getattr(options, key) is None}
    pinned = options if options.power_column else dataclasses.replace(options, **unset)  # type: ignore[arg-type]
    return dataclasses.replace(_row_per_sample(source, "a run's log", pinned), signed=True, own=True)


def _row_per_sample(source: TextTable, form: str, options: LogOptions) -> RawLog:
    header, notes = Columns.of(source.header), list[str]()
    unit_columns = _unit_columns(header)
    signals = [name for i, name in enumerate(header.names) if i not in unit_columns.values()]
    clocks = Clocks(header, signals, options)
    needed = [header.names.index(name) for name in wanted(signals, options)]
    extras = [i for name in elevation_names(signals, options) if (i := header.names.index(name)) not in needed]
    beside = {unit_columns[i] for i in (*needed, *extras, *clocks.columns) if i in unit_columns}
    table = _load(source, {*needed, *clocks.columns}, extras, beside, options, notes)
    trips = _trips(table, header.names)
    times = clocks.read(table, source.mark, unit_columns, needed, extras)
    used = list(dict.fromkeys(times.values()))
    orders = {time: _ordered(time, table, trips, options, notes, len(used) == 1) for time in used}
    moved, restarts_s = end_to_end(list(orders.values()))
    times_s = dict(zip(used, moved, strict=True))
    channels = []
    for index in (*needed, *extras):
        name, rows = header.names[index], orders[times[index]].rows
        with _unless_needed(index in needed, options, notes):
            read = numbers(table[index].iloc[rows], name.label, source.mark)
            units = table[unit_columns[index]].iloc[rows] if index in unit_columns else read.units
            channels.append(_channel(name, times_s[times[index]], read, units))
    new_trips_s = _changes_s(trips, orders[used[0]].rows, moved[0])
    return RawLog(form, signals, channels, used[0].label, used[0].times.unit, notes, restarts_s, new_trips_s)


def _row_per_signal(source: TextTable, form: str, options: LogOptions) -> RawLog:
    header, notes = Columns.of(source.header), list[str]()
    value, signal, unit = header.value_column, header.signal_column, header.unit_column
    assert value is not None
    assert signal is not None
    clocks = Clocks(header, header.names, options)
    as_text = {signal} if unit is None else {signal, unit}
    table = _load(source, {value, *clocks.columns}, [], as_text, options, notes)
    trips = _trips(table, header.names)
    time = clocks.read(table, source.mark, {}, [value], [])[value]
    codes, labels = pd.factorize(table[signal].map(lambda label: " ".join(label.split()), na_action="ignore"))
    if len(labels) > MAX_COLUMNS:
        raise InputError(f"{len(labels):,} signals, and the limit is {MAX_COLUMNS:,}. Export fewer.")
    stated = {} if unit is None else table[unit].groupby(codes).first().dropna().to_dict()
    names = [read_name(str(label), str(stated.get(i, ""))) for i, label in enumerate(labels)]
    needed = wanted(names, options)
    mine = {name: codes == names.index(name) for name in (*needed, *elevation_names(names, options))}
    if np.count_nonzero(np.diff(codes[codes >= 0])) < len(labels):
        # The signals follow each other in blocks, and the time starts again with each.
        alone = (time.times._replace(seconds=np.where(m, time.times.seconds, np.nan)) for m in mine.values())
        orders = [
            _ordered(dataclasses.replace(time, times=t), table, trips, options, notes, False) for t in alone
        ]
    else:
        orders = [_ordered(time, table, trips, options, notes, True)] * len(mine)
    moved, restarts_s = end_to_end(orders)
    channels = []
    for name, order, time_s in zip(mine, orders, moved, strict=True):
        kept = mine[name][order.rows]
        with _unless_needed(name in needed, options, notes):
            read = numbers(table[value].iloc[order.rows[kept]], name.label, source.mark)
            units = read.units if unit is None else table[unit].iloc[order.rows[kept]]
            channels.append(_channel(name, time_s[kept], read, units))
    new_trips_s = _changes_s(trips, orders[0].rows, moved[0]) if orders else []
    return RawLog(form, names, channels, time.label, time.times.unit, notes, restarts_s, new_trips_s)


@contextlib.contextmanager
def _unless_needed(needed: bool, options: LogOptions, notes: list[str]) -> Iterator[None]:
    """A fault in a column that nobody asked for, and that a drive can do without, is only a note."""
    try:
        yield
    except InputError as error:
        if needed or options.elevation_column:
            raise
        notes.append(f"Passed over a column: {error}")


def _trip_column(names: list[Name]) -> int | None:
    found = (i for i, name in enumerate(names) if TRIP.fullmatch(words_of(name.label)))
    return next(found, None)


def _trips(table: pd.DataFrame, names: list[Name]) -> Rows | None:
    """A number for each row's trip, if a column names trips that follow each other in blocks."""
    if (index := _trip_column(names)) is None:
        return None
    trips, labels = pd.factorize(table[index].ffill().bfill())
    is_meter = any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", str(label)) for label in labels[:100])
    in_blocks = np.count_nonzero(np.diff(trips)) == len(labels) - 1
    return trips if len(labels) > 1 and in_blocks and not is_meter else None


def _changes_s(trips: Rows | None, rows: Rows, time_s: Array) -> list[float]:
    if trips is None:
        return []
    lasts = np.flatnonzero(np.diff(trips[rows]))
    return list((time_s[lasts] + time_s[lasts + 1]) / 2)


def _load(
    source: TextTable,
    columns: set[int],
    extras: list[int],
    as_text: set[int],
    options: LogOptions,
    notes: list[str],
) -> pd.DataFrame:
    """The rows that the options keep, all of one vehicle."""
    names = Columns.of(source.header).names
    filters = {names.index(find(names, label, "--only")): value for label, value in options.only.items()}
    vehicles = [i for i, name in enumerate(names) if _VEHICLE_ID.fullmatch(name.words)]
    trip = [] if (found := _trip_column(names)) is None or found in columns else [found]
    table = source.load({*columns, *extras}, {*as_text, *filters, *vehicles, *trip}, notes)
    _check_later_headers(table, names, columns)
    for index, value in filters.items():
        keep = table[index].astype(str).str.strip().str.casefold() == value.strip().casefold()
        if not keep.any():
            held = _values(table[index])
            raise InputError(f"--only: no row has '{value}' in '{names[index].label}'. It holds {held}.")
        table = table[keep].reset_index(drop=True)
    for index in vehicles:
        if len(set(table[index].dropna().unique()) - {names[index].label}) > 1:
            raise InputError(
                f"'{names[index].label}' names several vehicles: {_values(table[index])}. "
                f"Choose one with --only '{names[index].label}=VALUE'."
            )
    return table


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


def _unit_columns(header: Columns) -> dict[int, int]:
    """Columns whose unit stands in another, such as `speed_unit` or a `unit` to their right, with that one."""
    found = {}
    words = [name.words for name in header.names]
    for index, name in enumerate(header.names):
        owner, count = re.subn(rf"\b({UNIT_WORD})\b( \d+$)?", "", words_of(name.label))
        if count and owner.strip() in words:
            found[words.index(owner.strip())] = index
        elif count and index and not owner.strip():
            found[index - 1] = index
    return found


def _ordered(
    time: TimeColumn,
    table: pd.DataFrame,
    trips: Rows | None,
    options: LogOptions,
    notes: list[str],
    every_row: bool,
) -> Order:
    order = put_in_order(time.times, table, time.label, options.join, trips)
    timeless = np.flatnonzero(np.isnan(time.times.seconds))
    if every_row and len(timeless):
        cell = table[time.index].iloc[timeless[0]]
        notes.append(
            f"{len(timeless):,} row(s) have no time and were left out, first data row {timeless[0] + 1} "
            f"('{'' if pd.isna(cell) else str(cell)[:40]}')."
        )
    notes += [note for note in (time.note, *order.notes) if note and note not in notes]
    return order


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
