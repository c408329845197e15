"""A table's header, found among titles and notes, and the separator of its columns."""

import csv
import io
from collections.abc import Callable, Iterator
from typing import NamedTuple

from vil.errors import InputError
from vil.readers.tables.cells import is_datum
from vil.readers.tables.labels import distinct, words_of
from vil.readers.tables.names import Name, read_name
from vil.readers.tables.units import is_unit

MAX_COLUMNS = 10_000
SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}
MAX_TITLE_LINES = 200
_SAMPLE_ROWS = 200
_ROWS_TO_DATA = 4


class Header(NamedTuple):
    separator: str
    names: list[Name]
    units: list[str]
    """For each name, what a row of units below it says, or nothing."""
    lines: int
    """Of the file, up to the end of the header and its units."""
    has_units_row: bool
    sample: list[list[str]]
    """The first rows of data."""
    own: bool
    """True for a table that vil wrote."""


class Subject(NamedTuple):
    """The kind of table that a caller looks for."""

    name: str
    score: Callable[[list[Name]], int]
    """How many of the wanted columns these are."""
    full_score: int
    own_start: list[str]
    """The first labels of such a table when vil writes it."""
    needs: str
    if_not_text: str = ""
    if_several_sheets: str = "Save the right one as a file of its own."
    """These three are sentences for errors."""


def find_header(head: str, subject: Subject) -> Header:
    """The header in the first lines of a file: of the rows of words above numbers, the one that says most."""
    found = [header for mark in SEPARATORS if mark != " " for header in _candidates(head, mark, subject)]
    if not any(subject.score(header.names) > 1 for header in found):
        found += _candidates(head, " ", subject)
    if not found and '"' in head:  # A stray quote in a title swallows the lines below it.
        return find_header(head.replace('"', ""), subject)
    if not found:
        raise InputError(
            f"no table: its first {MAX_TITLE_LINES} lines have no row of column names with rows of numbers "
            f"below it. {subject.needs}"
        )
    return max(
        found, key=lambda h: (h.own, subject.score(h.names), h.has_units_row, _fits(h), h.lines, len(h.names))
    )


def _fits(header: Header) -> bool:
    return abs(len(header.sample[0]) - len(header.names)) <= 1


def _candidates(head: str, separator: str, subject: Subject) -> Iterator[Header]:
    rows = _rows(head, separator)
    is_data = [any(map(is_datum, row)) for _, row in rows[: MAX_TITLE_LINES + _ROWS_TO_DATA]]
    for index, (line, row) in enumerate(rows[:MAX_TITLE_LINES]):
        filled = [cell for cell in row if cell]
        below = is_data[index + 1 : index + 1 + _ROWS_TO_DATA]
        own = row[: len(subject.own_start)] == subject.own_start
        if len(filled) < 2 or not any(below) or (is_data[index] and not (own or _mostly_words(filled))):
            continue
        if len(row) > MAX_COLUMNS:
            raise InputError(f"{len(row):,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer.")
        first = index + 1 + below.index(True)
        between = rows[index + 1 : first]
        units = next(((end, cells) for end, cells in between if _is_units_row(cells, subject)), None)
        stated = ((units[1] if units else []) + [""] * len(row))[: len(row)]
        names = list(map(read_name, distinct([row[0].lstrip("#% "), *row[1:]]), stated))
        sample = [cells for _, cells in rows[first : first + _SAMPLE_ROWS]]
        yield Header(separator, names, stated, units[0] if units else line, units is not None, sample, own)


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


def _mostly_words(cells: list[str]) -> bool:
    return 5 * sum(map(is_datum, cells)) < len(cells)


def _is_units_row(cells: list[str], subject: Subject) -> bool:
    words = [read_name(cell) for cell in cells if not is_unit(cell) and len(words_of(cell)) > 3]
    return any(map(is_unit, cells)) and not subject.score(words)
