"""A table's time: which column tells it, and how."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.tables.cells import CLOCK, TableColumn, numbers
from vil.readers.tables.textfile import TextTable
from vil.readers.tables.times import Times, read_times
from vil.studies.energy.logs.columns import Columns
from vil.studies.energy.logs.drive import Mask
from vil.studies.energy.logs.names import Name, listing, read_name, shortlist
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.logs.packed import unpack

_DATE = re.compile("date|datum|day|tag|fecha|data|jour")
_SIGNAL_WORDS = re.compile(r"\d+|speed|voltage|current|power|battery|altitude|elevation|\b[vuip]\b|\s")
_AGREEMENT = 0.01


@dataclass(frozen=True, eq=False)
class TimeColumn:
    index: int
    label: str
    times: Times
    question: str = ""
    """What must be settled before this column is used."""
    note: str = ""

    def only(self, rows: Mask) -> "TimeColumn":
        return replace(self, times=self.times._replace(seconds=np.where(rows, self.times.seconds, np.nan)))

    @property
    def steps(self) -> Array:
        """From each time to the next that differs."""
        steps = np.diff(self.times.seconds[~np.isnan(self.times.seconds)])
        return np.asarray(steps[steps != 0])


class Clocks:
    """The columns that may tell the time."""

    def __init__(self, header: Columns, names: list[Name], options: LogOptions) -> None:
        found = [header.names.index(name) for name in shortlist(names, "time", options)]
        first_row = header.sample[0][: len(header.names)]
        found = found or [i for i, cell in enumerate(first_row) if CLOCK.search(cell)]
        if not found:
            raise InputError(f"no column of time among {listing(names)}. Name it with --time-column.")
        self.header, self.options, self.candidates = header, options, found
        self.date = next((i for i, name in enumerate(header.names) if _DATE.fullmatch(name.words)), None)
        self.columns = found if self.date is None else [*found, self.date]

    def read(
        self, source: TextTable, table: pd.DataFrame, unit_columns: Mapping[int, int], signals: list[int]
    ) -> list[TimeColumn]:
        """The one clock of all `signals` or, if each has one to its left, all of those."""
        read = []
        for index in self.candidates:
            name, column = self.header.names[index], source.column(table, index)
            if index in unit_columns and len(stated := table[unit_columns[index]].dropna().unique()) == 1:
                name = read_name(name.label, str(stated[0]))
            dates = None if self.date in (None, index) else table[self.date]
            time = TimeColumn(
                index, name.label, read_times(column, name.unit_as("time"), self.options.unit("time"), dates)
            )
            read.append(self._if_packed(time, column, name) if time.times.counted else time)
        return read if self._one_for_each(signals) else [self._finest(read)]

    def _if_packed(self, count: TimeColumn, column: TableColumn, name: Name) -> TimeColumn:
        """A column of bare numbers, read as a packed clock if it is one."""
        if self.options.clock == "count":
            return count
        packed, names_unit = unpack(numbers(column).values), name.unit_as("time") is not None
        if self.options.clock == "packed":
            if packed is None:
                why = f"--clock packed: the digits of '{name.label}' do not end in hhmmss. Check --time-column."
                return replace(count, question=why)
            return replace(count, times=packed.times)
        if packed is None or not packed.is_likely(names_unit):
            return count
        seen = f"'{name.label}' jumps from a 59th second to the next hundred, like a packed clock (hhmmss)"
        if packed.is_sure(names_unit):
            return replace(count, times=packed.times, note=f"{seen}, and is read as one (--clock).")
        question = f"{seen}. Give --clock packed, or --clock count if it is a true count with gaps."
        return replace(count, times=packed.times, question=question)

    def _one_for_each(self, signals: list[int]) -> bool:
        names = {_SIGNAL_WORDS.sub("", self.header.names[i].words) for i in self.candidates}
        owners = {sum(i < signal for i in self.candidates) for signal in signals}
        return len(names) == 1 and len(owners) > 1 and 0 not in owners

    def _finest(self, read: list[TimeColumn]) -> TimeColumn:
        """Of clocks that agree, the one that ticks most often."""
        ticking = [time for time in read if len(time.steps)]
        if not ticking:
            raise InputError(
                f"{self._listing(read)} holds fewer than two different times. A drive needs at least two rows; "
                "if the time is elsewhere, name it with --time-column."
            )
        ticking = [time for time in ticking if abs(np.sign(time.steps).mean()) > 0.6] or ticking
        most = max(len(time.steps) for time in ticking)
        fine = [time for time in ticking if 2 * len(time.steps) > most]
        fine = [time for time in fine if time.times.unit] or fine
        best = max(fine, key=lambda time: len(time.steps))
        if rivals := [time for time in fine if not _agree(best, time)]:
            raise InputError(
                f"the time may be {self._listing([best, *rivals])}, which disagree. Choose with --time-column."
            )
        return best

    def _listing(self, times: list[TimeColumn]) -> str:
        return listing([self.header.names[time.index] for time in times])


def _agree(one: TimeColumn, other: TimeColumn) -> bool:
    """Whether two clocks run at one rate, whatever their origins."""
    both = ~np.isnan(one.times.seconds + other.times.seconds)
    first, second = np.diff(one.times.seconds[both]), np.diff(other.times.seconds[both])
    tick = max(float(np.median(np.abs(time.steps))) for time in (one, other))
    smooth = (np.abs(first) < 100 * tick) & (np.abs(second) < 100 * tick)  # Either may wrap or be set.
    span = abs(first[smooth].sum())
    return bool(
        smooth.any() and abs(first[smooth].sum() - second[smooth].sum()) <= _AGREEMENT * span + 2 * tick
    )
