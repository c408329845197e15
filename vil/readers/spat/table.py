"""Reads a table of signals: a SPaT table, a controller's event log, or a table that vil stored."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vil.core.history import SignalHistory
from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.spat.columns import NEEDS, SIGNALS, find_columns
from vil.readers.spat.doubts import frozen_rows, onward_s, present_events
from vil.readers.spat.ends import EndReader
from vil.readers.spat.events import event_groups
from vil.readers.spat.recording import SignalGroup, plain_name
from vil.readers.spat.states import NOT_HEARD, PHASES, state_named
from vil.readers.spat.stored import LABELS
from vil.readers.spat.timeline import ENDS, disbelieve, green_starts, junction_names, signal_groups
from vil.readers.tables.cells import TableColumn, numbers
from vil.readers.tables.files import open_table
from vil.readers.tables.labels import words_of
from vil.readers.tables.names import listing
from vil.readers.tables.textfile import TextTable
from vil.readers.tables.times import Times, read_times
from vil.readers.tables.units import Unit, unit_named

_MOST_STRANGE_STATES = 0.01
_GREEN_RANGE_S = (0.05, 2000.0)
"""A usual green outside it means that bare numbers are not seconds."""


def read_table(path: Path, notes: list[str]) -> tuple[str, list[SignalGroup]]:
    """The form of the file, in words, and its groups."""
    with open_table(path, SIGNALS) as source:
        if source.header.own:
            return "a SPaT table of vil's", _stored_groups(source, notes)
        found = find_columns(source.header)
        is_log = "code" in found and "parameter" in found
        if lacking := [role for role in ("time", "code" if is_log else "state") if role not in found]:
            labels = listing(source.header.names)
            raise InputError(f"no column of {' or '.join(lacking)} among {labels}. {NEEDS}")
        as_text = {found[role] for role in ("region", "intersection", "group", "state") if role in found}
        source.load(set(found.values()), as_text, notes)
    table = _Table(source, found, notes)
    if is_log:
        return f"a controller's event log, as {source.form}", event_groups(table.events(), notes)
    return f"a SPaT table, as {source.form}", table.spat_groups()


class _Table:
    """The rows that have a time, by what their columns hold."""

    def __init__(self, source: TextTable, found: dict[str, int], notes: list[str]) -> None:
        self.source, self.found, self.notes = source, found, notes
        times = self._times()
        timed = ~np.isnan(times.seconds)
        if not timed.all():
            first = self.column("time").place(int(timed.argmin()))
            if 2 * timed.sum() <= len(timed):
                raise InputError(
                    f"'{self.label('time')}' holds no time in {first}. Give ISO stamps or seconds."
                )
            notes.append(f"{(~timed).sum():,} row(s) have no time and were left out, first {first}.")
        if not timed.any():
            raise InputError("no whole row below the header. Export it again.")
        source.cells, self.times = source.cells[timed], times._replace(seconds=times.seconds[timed])

    def column(self, role: str) -> TableColumn:
        return self.source.column(self.found[role])

    def label(self, role: str) -> str:
        return self.column(role).label

    def unit(self, role: str) -> Unit | None:
        """A label that ends in "min" names the earliest end, and no minutes."""
        header, index = self.source.header, self.found[role]
        is_earliest = words_of(self.label(role)).endswith("min")
        return unit_named("time", header.units[index]) if is_earliest else header.names[index].unit_as("time")

    def numbers(self, role: str) -> Array:
        return numbers(self.column(role)).values

    def names(self, role: str, default: str) -> NDArray[np.object_]:
        """`default` stands for a column that is not there. An empty cell gives an empty name."""
        if role not in self.found:
            return np.full(len(self.source.cells), default, dtype=object)
        codes, names = pd.factorize(self.column(role).cells)
        return np.array([*map(plain_name, names), ""], dtype=object)[codes]

    def _times(self) -> Times:
        found = self.found
        dates = self.column("date").cells if found.get("date", found["time"]) != found["time"] else None
        times = read_times(self.column("time"), self.unit("time"), dates=dates)
        if "minute" in found and times.counted and not times.unit and not (times.seconds > 65535).any():
            # The messages' own clock: the minute of the year, and milliseconds in it.
            in_minute_s = np.where(times.seconds < 61_000, times.seconds / 1000, np.nan)
            return Times(self.numbers("minute") * 60 + in_minute_s, Unit("minute of the year", 1.0), None)
        return times

    def _rows(self) -> pd.DataFrame:
        intersections = self.names("intersection", "").tolist()
        if "region" in self.found and "intersection" in self.found:
            intersections = junction_names(self.names("region", "").tolist(), intersections)
        rows = pd.DataFrame({"intersection": intersections, "group": self.names("group", "1")})
        time_s = np.empty(len(rows))
        for members in rows.groupby(["intersection", "group"]).indices.values():
            time_s[members] = onward_s(self.times, np.asarray(members))
        return rows.assign(time_s=time_s)

    def events(self) -> pd.DataFrame:
        return self._rows().assign(code=self.numbers("code"), parameter=self.numbers("parameter"))

    def spat_groups(self) -> list[SignalGroup]:
        for role in ("state", "group"):
            if role in self.found and self.column(role).cells.isna().all():
                raise InputError(f"'{self.label(role)}' is empty. Export it again, with each row's {role}.")
        rows = self._rows().assign(state=_states(self.column("state"), self.notes))
        if (
            "group" not in self.found
            and rows.groupby(["intersection", "time_s"])["state"].nunique().mean() > 1.1
        ):
            raise InputError(
                "rows of one time show different colours. Name the column of groups signal_group, or keep only "
                "the rows of the present event."
            )
        reader = EndReader(rows, self.times, self.notes)
        told = [(self.column(end), self.unit(end)) if end in self.found else None for end in ENDS]
        rows[ENDS] = reader.ends_s(told)
        if "sent" in self.found:
            rows["sent"] = self.column("sent").cells.to_numpy()
        if nameless := int((rows["group"] == "").sum()):
            self.notes.append(f"{nameless:,} row(s) name no group and were left out.")
        rows = present_events(rows[rows["group"] != ""], self.notes)
        disbelieve(rows, frozen_rows(rows), "the sender is frozen", self.notes)
        groups = signal_groups(rows, self.notes, periodic=reader.counts_down_by_the_clock)
        if self.times.unit is None:
            self._check_seconds(groups)
        return groups

    def _check_seconds(self, groups: list[SignalGroup]) -> None:
        phases = [phase for group in groups for phase in group.history.phases()[:-1]]
        greens_s = [until_s - from_s for from_s, until_s, phase in phases if phase == "green"]
        lengths_s = greens_s or [group.history.end_s or 1.0 for group in groups]
        if not _GREEN_RANGE_S[0] < np.median(lengths_s) < (_GREEN_RANGE_S[1] if greens_s else np.inf):
            raise InputError(
                f"'{self.label('time')}' has no unit, and as seconds a green would last "
                f"{np.median(lengths_s):g} s. Put the unit in its name, as in time_ms."
            )


def _states(column: TableColumn, notes: list[str]) -> NDArray[np.int64]:
    label, (codes, cells) = column.label, pd.factorize(column.cells)
    read = [state_named(str(cell)) for cell in cells]
    strange = np.array([*(state is None for state in read), False])[codes]
    if strange.any():
        said = (
            f"'{label}' holds '{str(cells[codes[strange.argmax()]])[:40]}' in data row {strange.argmax() + 1}"
        )
        if strange.mean() > _MOST_STRANGE_STATES:
            raise InputError(
                f"{said}, which is no state. Use green, yellow and red, or J2735's numbers or names."
            )
        notes.append(f"{said}, which is no state. {strange.sum():,} such row(s) are unknown.")
    numbered = {state for state, cell in zip(read, cells, strict=True) if str(cell).strip()[:1].isdigit()}
    if len(numbered) > 1 and numbered <= {0, 1, 2, 3, 4} and numbered & {1, 2}:
        held = ", ".join(sorted(map(str, numbered)))
        raise InputError(
            f"'{label}' holds only {held}, which cannot be J2735's numbers: "
            "there 3 is red, 5 and 6 are green, and 7 and 8 are yellow. Write the colours as words."
        )
    return np.array([*(NOT_HEARD if state is None else state for state in read), NOT_HEARD])[codes]


def _stored_groups(source: TextTable, notes: list[str]) -> list[SignalGroup]:
    """The histories as `write_table` was given them, on their own clock."""
    as_text = {LABELS.index("signal_group"), LABELS.index("phase")}
    source.load(set(range(len(LABELS))), as_text, notes)
    columns = {label: source.column(index) for index, label in enumerate(LABELS)}
    table = pd.DataFrame({label: numbers(columns[label]).values for label in ("time_s", "until_s", *ENDS)})
    table = table.assign(signal_group=columns["signal_group"].cells, state=_states(columns["phase"], notes))
    groups = []
    for name, own in table.dropna(subset="until_s").groupby("signal_group", observed=True):
        rows = own.dropna(subset="time_s").sort_values("time_s", kind="stable")
        time_s, min_s, likely_s, max_s = (rows[label].to_numpy(float) for label in ("time_s", *ENDS))
        state = rows["state"].to_numpy(np.int64)
        end_s = float(own["until_s"].max())
        history = SignalHistory(time_s, np.array(PHASES)[state], min_s, likely_s, max_s, end_s)
        groups.append(SignalGroup("", str(name), history, green_starts(time_s, state)))
    return groups
