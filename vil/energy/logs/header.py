"""Finds a table's header among titles and notes, with the separator and the units row."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from vil.energy.logs.cells import is_number
from vil.energy.logs.clock import CLOCK
from vil.energy.logs.names import Name, distinct, read_name, words_of
from vil.energy.logs.recording import MAX_COLUMNS
from vil.energy.logs.units import is_unit
from vil.errors import InputError

SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}
MAX_TITLE_LINES = 200
_SAMPLE_ROWS = 200
_ROWS_TO_DATA = 4

# The columns of a table that has one row for each signal's value. The likeliest name stands first.
_VALUE = ("(physical|phys|signal|scaled) value", "values?|val|wert|messwert|valeur|valor|valore|reading")
_SIGNAL = (
    "pid|(signal|channel|parameter|variable|sensor|field|metric) ?(name)?",
    "name|key|kanal|messgrosse|grosse|grandeur|parametre|canal|nom|quantity|measurement|topic|tag",
)
UNIT_WORD = "units?|uom|einheit|unites?|unidad|unita"


@dataclass(frozen=True)
class Header:
    separator: str
    names: list[Name]
    lines: int
    """Of the file, up to the end of the header and its units."""
    has_units_row: bool
    sample: list[list[str]]
    """The first rows of data."""

    @property
    def value_column(self) -> int | None:
        """Set if the table has one row for each signal's value."""
        has_signals = any(name.role == "speed" for name in self.names)
        return None if has_signals else self._first(_VALUE)

    @property
    def signal_column(self) -> int | None:
        if (named := self._first(_SIGNAL)) is not None:
            return named
        cells = enumerate(self.sample[0][: len(self.names)])
        return next((i for i, cell in cells if cell and not _is_datum(cell) and not is_unit(cell)), None)

    @property
    def unit_column(self) -> int | None:
        return self._first((f"(signal |value )?({UNIT_WORD})",))

    @property
    def score(self) -> int:
        """How much of a drive the names promise."""
        return len({name.role for name in self.names} - {None}) + 3 * (self.value_column is not None)

    def _first(self, patterns: tuple[str, ...]) -> int | None:
        found = (i for p in patterns for i, name in enumerate(self.names) if re.fullmatch(p, name.words))
        return next(found, None)


def find_header(head: str) -> Header:
    """The header in the first lines of a file: of the rows of words above numbers, the one that says most."""
    found = [header for separator in SEPARATORS if separator != " " for header in _candidates(head, separator)]
    if not any(header.score > 1 for header in found):
        found += _candidates(head, " ")
    if not found and '"' in head:  # A stray quote in a title swallows the lines below it.
        return find_header(head.replace('"', ""))
    if not found:
        raise InputError(
            f"no table: its first {MAX_TITLE_LINES} lines have no row of column names with rows of numbers "
            "below it. A log needs columns of time, speed, and the battery's voltage and current or its power."
        )
    return max(found, key=lambda h: (h.score, h.has_units_row, _fits(h), h.lines, len(h.names)))


def _fits(header: Header) -> bool:
    return abs(len(header.sample[0]) - len(header.names)) <= 1


def _candidates(head: str, separator: str) -> Iterator[Header]:
    rows = _rows(head, separator)
    is_data = [any(map(_is_datum, row)) for _, row in rows[: MAX_TITLE_LINES + _ROWS_TO_DATA]]
    for index, (line, row) in enumerate(rows[:MAX_TITLE_LINES]):
        filled = [cell for cell in row if cell]
        below = is_data[index + 1 : index + 1 + _ROWS_TO_DATA]
        if len(filled) < 2 or not any(below) or (is_data[index] and not _mostly_words(filled)):
            continue
        if len(row) > MAX_COLUMNS:
            raise InputError(f"{len(row):,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer.")
        first = index + 1 + below.index(True)
        units = next(((end, cells) for end, cells in rows[index + 1 : first] if _is_units_row(cells)), None)
        stated = (units[1] if units else []) + [""] * len(row)
        labels = distinct([row[0].lstrip("#% "), *row[1:]])
        names = list(map(read_name, labels, stated))
        sample = [cells for _, cells in rows[first : first + _SAMPLE_ROWS]]
        yield Header(separator, names, units[0] if units else line, units is not None, sample)


def _rows(head: str, separator: str) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its last line."""
    lines = io.StringIO(head.replace("\0", ""), newline=None)
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    rows: list[tuple[int, list[str]]] = []
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows.append((reader.line_num, cells))
            if len(rows) > MAX_TITLE_LINES + _SAMPLE_ROWS:
                break
    except csv.Error:  # A cell without end: the rows before it may still hold the header.
        pass
    return rows


def _is_datum(cell: str) -> bool:
    return is_number(cell) or (len(cell) < 40 and bool(CLOCK.search(cell)))


def _mostly_words(cells: list[str]) -> bool:
    return 5 * sum(map(_is_datum, cells)) < len(cells)


def _is_units_row(cells: list[str]) -> bool:
    units = sum(map(is_unit, cells))
    named = any(read_name(cell).role for cell in cells if not is_unit(cell) and len(words_of(cell)) > 3)
    return units > 0 and not named
