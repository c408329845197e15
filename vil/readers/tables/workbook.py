"""An xlsx workbook, whose sheet is written out as text."""

import contextlib
import csv
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import openpyxl

from vil.errors import InputError, suggest
from vil.readers.tables.header import MAX_TITLE_LINES, Subject, find_header

_SHEET_ROWS = 1 << 20  # All that the format allows.
MAX_WORKBOOK_BYTES = 500_000_000
"""Unpacked."""


def sheet_as_text(path: Path, text: Path, subject: Subject, wanted: str | None) -> str:
    """Write the sheet that holds the subject, or the `wanted` one, to `text`, and return its title."""
    with _opened(path) as book, text.open("w", encoding="utf-8", errors="replace", newline="") as file:
        sheet = _choose_sheet({sheet.title: sheet for sheet in book.worksheets}, subject, wanted)
        _write(file, _rows(sheet, _SHEET_ROWS))
    return str(sheet.title)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise InputError("a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")
            if (size := sum(member.file_size for member in archive.infolist())) > MAX_WORKBOOK_BYTES:
                raise InputError(
                    f"unpacks to {size:,} bytes, and the limit is {MAX_WORKBOOK_BYTES:,}. Save it as CSV."
                )
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which do not touch the values.
            yield openpyxl.load_workbook(file, read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as any error of the zip, XML and workbook layers.
        raise InputError(f"a damaged workbook ({error}). Save it again, as xlsx or CSV.") from None


def _choose_sheet(sheets: dict[str, Any], subject: Subject, wanted: str | None) -> Any:
    if wanted is not None:
        for title, sheet in sheets.items():
            if title.casefold() == wanted.casefold():
                return sheet
        raise InputError(f"--sheet '{wanted}': there is no such sheet. {suggest(wanted, sheets)}")
    scores = {title: _score(sheet, subject) for title, sheet in sheets.items()}
    full = [title for title, score in scores.items() if score >= subject.full_score]
    if len(full) > 1:
        titles = ", ".join(map(repr, full))
        raise InputError(f"several sheets hold a {subject.name}: {titles}. {subject.if_several_sheets}")
    return sheets[max(scores, key=scores.__getitem__)]


def _score(sheet: Any, subject: Subject) -> int:
    head = io.StringIO()
    _write(head, _rows(sheet, MAX_TITLE_LINES + 10))
    try:
        return subject.score(find_header(head.getvalue(), subject).names)
    except InputError:
        return -1


def _rows(sheet: Any, most: int) -> Iterator[tuple[object, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    return itertools.islice(sheet.iter_rows(values_only=True), most)


def _write(file: TextIO, rows: Iterable[tuple[object, ...]]) -> None:
    writer = csv.writer(file, delimiter="\t", lineterminator="\n")
    for row in rows:
        if len(row) == 1 and isinstance(row[0], str):  # A CSV file that was opened with the wrong separator.
            file.write(row[0] + "\n")
        else:
            writer.writerow(map(_text, row))


def _text(cell: object) -> object:
    if isinstance(cell, datetime.datetime) and cell.year <= 1904:  # A time of day that has passed 24 h.
        return cell.time()
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cell
