"""A table's time: which column tells it, and how."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.tables.cells import CLOCK, numbers
from vil.readers.tables.names import Name, listing, read_name
from vil.readers.tables.textfile import TextTable
from vil.readers.tables.times import Times, read_times
from vil.studies.energy.logs.choose import shortlist
from vil.studies.energy.logs.drive import Mask
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.logs.packed import unpack

_DATE = re.compile("date|datum|day|tag|fecha|data|jour")
_SIGNAL_WORDS = re.compile(r"\d+|speed|voltage|current|power|battery|altitude|elevation|\b[vuip]\b|\s")
_AGREEMENT = 0.01
_SURE_CARRIES = 3


@dataclass(frozen=True, eq=False)
class TimeColumn:
    index: int
    name: Name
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

    def __init__(self, table: TextTable, names: list[Name], options: LogOptions) -> None:
        """`names` are the columns to choose among."""
        every = table.header.names
        found = [every.index(name) for name in shortlist(names, "time", options)]
        found = found or [
            i for i, cell in enumerate(table.header.sample[0][: len(every)]) if CLOCK.search(cell)
        ]
        if not found:
            raise InputError(f"no column of time among {listing(names)}. Name it with --time-column.")
        self.table, self.options, self.candidates = table, options, found
        self.date = next((i for i, name in enumerate(every) if _DATE.fullmatch(name.words)), None)
        self.columns = found if self.date is None else [*found, self.date]

    def read(self, unit_columns: Mapping[int, int], signals: list[int]) -> list[TimeColumn]:
        """The one clock of all `signals` or, if each has one to its left, all of those."""
        read = [self._read(index, unit_columns.get(index)) for index in self.candidates]
        names = {_SIGNAL_WORDS.sub("", time.name.words) for time in read}
        owners = {sum(time.index < signal for time in read) for signal in signals}
        return read if len(names) == 1 and len(owners) > 1 and 0 not in owners else [_finest(read)]

    def _read(self, index: int, unit_column: int | None) -> TimeColumn:
        name, column, cells = self.table.header.names[index], self.table.column(index), self.table.cells
        if unit_column is not None and len(stated := cells[unit_column].dropna().unique()) == 1:
            name = read_name(name.label, str(stated[0]))
        dates = None if self.date in (None, index) else cells[self.date]
        times = read_times(column, name.unit_as("time"), self.options.unit("time"), dates)
        time = TimeColumn(index, name, times)
        if not times.counted or self.options.clock == "count":
            return time
        return _if_packed(time, numbers(column).values, asked=self.options.clock == "packed")


def _if_packed(count: TimeColumn, values: Array, asked: bool) -> TimeColumn:
    """A column of bare numbers, read as a packed clock if it is one, or if the user has `asked` for that."""
    label = count.name.label
    if (packed := unpack(values)) is None:
        why = f"--clock packed: the digits of '{label}' do not end in hhmmss. Check --time-column."
        return replace(count, question=why if asked else "")
    if asked:
        return replace(count, times=packed.times)
    is_clear = packed.carries >= _SURE_CARRIES and count.name.unit_as("time") is None
    if not packed.carries or (packed.small and not is_clear):
        return count
    seen = f"'{label}' jumps from a 59th second to the next hundred, like a packed clock (hhmmss)"
    if is_clear and packed.dated_well and not packed.small:
        return replace(count, times=packed.times, note=f"{seen}, and is read as one (--clock).")
    question = f"{seen}. Give --clock packed, or --clock count if it is a true count with gaps."
    return replace(count, times=packed.times, question=question)


def _finest(read: list[TimeColumn]) -> TimeColumn:
    """Of clocks that agree, the one that ticks most often."""
    ticking = [time for time in read if len(time.steps)]
    if not ticking:
        raise InputError(
            f"{listing([time.name for time in read])} holds fewer than two different times. A drive needs at "
            "least two rows; if the time is elsewhere, name it with --time-column."
        )
    ticking = [time for time in ticking if abs(np.sign(time.steps).mean()) > 0.6] or ticking
    most = max(len(time.steps) for time in ticking)
    fine = [time for time in ticking if 2 * len(time.steps) > most]
    fine = [time for time in fine if time.times.unit] or fine
    best = max(fine, key=lambda time: len(time.steps))
    if rivals := [time.name for time in fine if not _agree(best, time)]:
        either = listing([best.name, *rivals])
        raise InputError(f"the time may be {either}, which disagree. Choose with --time-column.")
    return best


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
