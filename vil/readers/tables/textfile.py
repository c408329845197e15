"""A table in a text file: its encoding and decimal mark, and its columns."""

import csv
import io
import warnings
from pathlib import Path
from typing import Any, TextIO, cast

import pandas as pd

from vil.errors import InputError
from vil.readers.tables.cells import EMPTY, Mark, TableColumn, decimal_mark, is_unclear
from vil.readers.tables.encoding import encoding_of
from vil.readers.tables.header import SEPARATORS, Header, Subject, find_header

MAX_ROWS = 10_000_000
_HEAD_BYTES = 1 << 20
_LONGEST_ROW = 1 << 16


class TextTable:
    def __init__(
        self, path: Path, subject: Subject, encoding: str | None, decimal: Mark | None, form: str
    ) -> None:
        """`form` names the kind of file that the text was made from, if it was."""
        with path.open("rb") as file:
            raw = file.read(_HEAD_BYTES)
        if not (encoding := encoding or encoding_of(raw)):
            raise InputError(subject.if_not_text or f"not a table. {subject.needs}")
        try:
            head = raw.decode(encoding, errors="replace").removeprefix("\ufeff")
        except (LookupError, ValueError):
            raise InputError(f"--encoding {encoding}: no such encoding. Try cp1252 or utf-16.") from None
        if not head.strip():
            raise InputError("the file is empty. Export it again.")
        header = find_header(head, subject)
        _check_width(header)
        mark = decimal or decimal_mark({cell for row in header.sample for cell in row[:100]})
        if mark is None and header.separator == "," and not any("," in "".join(row) for row in header.sample):
            mark = "point"  # Whoever groups thousands with points does not part columns with commas.
        self.path, self.encoding, self.header, self.mark = path, encoding, header, mark
        commas = ", decimal commas" if mark == "comma" else ""
        self.form = form or f"text ({encoding}), {SEPARATORS[header.separator]}{commas}"

    def load(self, columns: set[int], as_text: set[int], notes: list[str]) -> None:
        """Fill `cells` with these columns, by their numbers. One that is not wholly numeric holds text."""
        header = self.header
        width = max(len(header.names), *map(len, header.sample))
        types: dict[Any, str] = {str(column): "category" for column in as_text}
        if self.mark is None:  # The table library would take every point for a decimal one.
            unclear = {i for row in header.sample for i, cell in enumerate(row) if is_unclear(cell)}
            types |= {str(column): "str" for column in unclear & columns}
        with self.path.open(encoding=self.encoding, errors="replace") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of mixed types in a column, which `cells` sorts out.
            for _ in range(header.lines):
                file.readline()
            rows = _Numbered(file, header.separator, width)
            try:
                table = pd.read_csv(
                    cast(TextIO, rows),
                    sep=r"\s+" if header.separator == " " else header.separator,
                    header=0,
                    index_col=False,
                    usecols=sorted(columns | as_text),
                    dtype=types,
                    decimal="," if self.mark == "comma" else ".",
                    float_precision="round_trip",
                    nrows=MAX_ROWS + 1,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=list(EMPTY),
                )
            except (ValueError, OverflowError) as error:
                raise InputError(f"a broken table ({str(error).strip()}). Look for a stray quote.") from None
        if len(table) > MAX_ROWS:
            raise InputError(f"longer than the limit of {MAX_ROWS:,} rows. Split it.")
        if self._is_cut_short(rows.unended):
            notes.append("The last row is cut short, and was left out.")
            table = table.iloc[:-1]
        self.cells: pd.DataFrame = table.rename(columns=int).dropna(how="all").reset_index(drop=True)

    def column(self, index: int) -> TableColumn:
        return TableColumn(self.cells[index], self.header.names[index].label, self.mark)

    def _is_cut_short(self, last_row: str) -> bool:
        """A logger that loses power leaves half a row, whose last number may be half a number."""
        cells = next(csv.reader([last_row], delimiter=self.header.separator, skipinitialspace=True), [])
        return any(cell.strip() for cell in cells) and len(cells) < min(map(len, self.header.sample[:20]))


class _Numbered(io.TextIOBase):
    """The rest of a file below a full row of column numbers, so that short rows cannot narrow the table."""

    def __init__(self, file: TextIO, separator: str, width: int) -> None:
        self._file = file
        self._first = separator.join(map(str, range(width))) + "\n"
        self.unended = ""
        """What has been read since the last line break."""

    def read(self, size: int | None = -1) -> str:
        first, self._first = self._first, ""
        text = first + self._file.read(-1 if size is None else size).replace("\0", "")
        self.unended = (self.unended + text).rpartition("\n")[2][-_LONGEST_ROW:]
        return text


def _check_width(header: Header) -> None:
    """More values than names means that the columns have slipped, and every value would be misread."""
    wide = [row for row in header.sample if any(row[len(header.names) :])]
    if 2 * len(wide) > len(header.sample):
        raise InputError(
            f"the header names {len(header.names)} columns, but rows have {len(wide[0])} cells. If commas "
            "mark both decimals and columns, export it again with semicolons; else complete the header."
        )
