"""Numbers and clock times as spreadsheets and loggers write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.tables.units import is_unit

Mark = Literal["point", "comma"]
EMPTY = ("", "-", "--", "NaN", "nan", "NAN", "NA", "N/A", "n/a", "null", "NULL", "None", "none")
CLOCK = re.compile(
    r"(?<![\d:])(?P<first>\d{1,3}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?(?:\s*(?:GMT|UTC)?(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)

_NUMBER = re.compile(r"([-+(]?)(\d[\d.,' ]{0,40}?|[.,]\d+)([eE][-+]?\d+)?([-)]?)\s*([^\W\d].*|[%°].*)?")
_GROUPED = r"[1-9]\d{{0,2}}(\{0}\d{{3}})+"
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    mark: (re.compile(rf"(\d*|{_GROUPED.format(group)})(\{decimal}\d*)?"), group, decimal)
    for mark, group, decimal in (("point", ",", "."), ("comma", ".", ","))
}


class UnclearMarkError(InputError):
    """Nothing in a file shows whether its points or commas mark decimals."""


class TableColumn(NamedTuple):
    """A column as it was loaded, for `numbers` or `times.read_times`."""

    cells: "pd.Series[Any]"
    label: str
    mark: Mark | None
    """The decimal mark of its file."""

    def texts(self) -> list[str]:
        return self.cells.astype(str).str.strip().where(self.cells.notna(), "").tolist()

    def place(self, row: int) -> str:
        """A cell, for a message."""
        cell = self.cells.iloc[row]
        return f"data row {row + 1} ('{'' if pd.isna(cell) else str(cell)[:40]}')"


class Numbers(NamedTuple):
    values: Array
    units: "pd.Series[str] | None"
    """For each row, the unit that stood beside the number, if any did."""
    unreadable: tuple[int, str]


class _Parts(NamedTuple):
    negative: bool
    digits: str
    exponent: str
    unit: str


def _parts(cell: str) -> _Parts | None:
    found = _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell[:80]).replace("−", "-").strip())
    if not found or (found[5] and not is_unit(found[5])):
        return None
    digits = found[2].replace(" ", "").replace("'", "")
    return _Parts(found[1] in ("-", "(") or found[4] == "-", digits, found[3] or "", found[5] or "")


def is_number(cell: str) -> bool:
    return _parts(cell) is not None


def is_datum(cell: str) -> bool:
    return is_number(cell) or (len(cell) < 40 and bool(CLOCK.search(cell)))


def is_unclear(cell: str) -> bool:
    """Whether `cell` is like 1.234, which means one thing in Berlin and another in Boston."""
    return bool(_EITHER.fullmatch(cell.lstrip("+-")))


def decimal_mark(cells: Iterable[str]) -> Mark | None:
    """The mark that most cells prove. 1,234 proves nothing; 0,234 and 1,23 do."""
    return _proven(parts for parts in map(_parts, cells) if parts)


def _proven(cells: Iterable[_Parts]) -> Mark | None:
    lead = 0
    for parts in cells:
        if not (parts.digits.isdigit() or _EITHER.fullmatch(parts.digits)):
            lead += bool(_SPELLINGS["point"][0].fullmatch(parts.digits))
            lead -= bool(_SPELLINGS["comma"][0].fullmatch(parts.digits))
    return "point" if lead > 0 else "comma" if lead < 0 else None


def numbers(column: TableColumn) -> Numbers:
    """A column's values. Its own decimal mark goes before the file's."""
    if pd.api.types.is_numeric_dtype(column.cells):
        return Numbers(np.asarray(column.cells, dtype=np.float64), None, (0, ""))
    codes, cells = pd.factorize(column.cells.to_numpy(dtype=object))
    parsed = [_parts(cell) if isinstance(cell, str) else None for cell in cells]
    mark = _proven(filter(None, parsed)) or column.mark
    if mark is None and (unclear := [p.digits for p in parsed if p and _EITHER.fullmatch(p.digits)]):
        raise UnclearMarkError(
            f"'{column.label}' holds {unclear[0]}, which may have decimals or thousands. Save the file with "
            "decimal points, and without separators for thousands."
        )
    # One more entry stands last for the code -1, an empty cell.
    values = np.array([*map(_value, cells, parsed, [mark or "point"] * len(cells)), math.nan])
    junk = np.isnan(values) & np.array([*(str(cell).strip() not in EMPTY for cell in cells), False])
    unreadable = (int(junk[codes].sum()), str(cells[junk.argmax()])[:40] if junk.any() else "")
    units = np.array([*(parts.unit if parts else "" for parts in parsed), ""], dtype=object)
    return Numbers(values[codes], pd.Series(units[codes]) if units.any() else None, unreadable)


def _value(cell: object, parts: _Parts | None, mark: str) -> float:
    if isinstance(cell, int | float):  # The table library has read the clean parts of the column.
        return float(cell)
    pattern, group, decimal = _SPELLINGS[mark]
    if parts is None or not pattern.fullmatch(parts.digits):
        return math.nan
    value = float(parts.digits.replace(group, "").replace(decimal, ".") + parts.exponent)
    return -value if parts.negative else value
