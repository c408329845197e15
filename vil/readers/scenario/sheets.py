"""A timing sheet: a table with a row for each light, whose columns are a light's keys."""

import math
import re
from pathlib import Path
from typing import Any

from vil.core.scenario import MAX_LIGHTS
from vil.errors import InputError
from vil.readers.opening import reading
from vil.readers.scenario.spelling import unknown_key
from vil.readers.scenario.units import UNITS, unit_named
from vil.readers.tables import units as table_units
from vil.readers.tables.cells import is_number, numbers
from vil.readers.tables.files import open_table
from vil.readers.tables.header import Subject
from vil.readers.tables.labels import words_of

_NEEDS = "A timing sheet needs columns such as at_ft, cycle_s, offset_s, green_s and yellow_s."
_NAMES = {
    "at": "at|pos(ition)?|dist(ance)?|stop ?(line|bar)( at| position| distance)?",
    "cycle": "cycle( length| time)?",
    "offset": "offset",
    "green": "green( time)?",
    "yellow": "(yellow|amber)( time| change)?",
    "red": "red( time)?",
    "green_start": "green start",
    "pass_by": "pass by",
    "queue": "queue",
}
_KEYS = ["at_m", *(f"{stem}_s" for stem in _NAMES if stem not in ("at", "queue")), "queue", "signal"]
_LABEL = re.compile(
    r"(name|id|no|nr|number|index|light|signal|intersection|junction|node|street|cross street|location|phase"
    r"|notes?|comments?|remarks?|description|column \d+|unnamed \d+| )*"
)
_TOTAL = re.compile("(grand )?totals?|sum(me)?|gesamt|average|mean")
_ALL_RED = re.compile(r"(all red|red clear(ance)?)( \w+)?")
_LONGEST_FOOTER = 10
_ONE_OF = (("at",), ("green",), ("yellow",), ("cycle", "red"), ("offset", "green_start"))
"""Columns that stand for each other, and of which a light must fill one. A queue or a deadline may be empty."""
_SHEET = Subject(
    name="timing sheet",
    score=lambda names: sum(_column(name.label)[0] is not None for name in names),
    full_score=3,
    own_start=["at_m", "green_s", "yellow_s", "red_s"],
    needs=_NEEDS,
)


def read_sheet(path: Path) -> list[dict[str, Any]]:
    """Each light's keys, as a scenario file would have them. Raises `InputError`."""
    with reading(f"lights = {path}", "Give a list of lights, or the path of a CSV file."):
        return _read(path)


def _read(path: Path) -> list[dict[str, Any]]:
    notes: list[str] = []
    with open_table(path, _SHEET) as table:
        table.load(set(range(len(table.header.names))), set(), notes)
    cells, labels = table.cells, [name.label for name in table.header.names]
    if notes:
        raise InputError("its last row is cut short. Complete it, or end it with a line break.")
    if len(cells) > MAX_LIGHTS + _LONGEST_FOOTER:
        raise InputError(f"{len(cells):,} rows, and the limit is {MAX_LIGHTS:,} lights. Is it the right file?")

    columns = list(map(_column, labels, table.header.units))
    stems = [stem for stem, _ in columns]
    lights: list[dict[str, Any]] = [{} for _ in range(len(cells))]
    junk: dict[int, str] = {}
    totals: set[int] = set()
    for index, (label, (stem, unit)) in enumerate(zip(labels, columns, strict=True)):
        column = table.column(index)
        texts = column.texts()
        if words_of(label) == "signal" and "at" not in stems:  # It is the map's own, and places the line.
            for light, text in zip(lights, texts, strict=True):
                light |= {"signal": text.removesuffix(".0")} if text else {}
            continue
        if stem is None:
            _check_unread(label, texts, "cycle" in stems)
            totals |= {row for row, text in enumerate(texts) if _TOTAL.fullmatch(words_of(text))}
            continue
        if stems.count(stem) > 1 and columns.count((stem, unit)) > 1:
            raise InputError(f"two columns hold the {stem}, one of them '{label}'. Keep one.")
        # In feet, 1,320 has thousands.
        read = numbers(column._replace(mark=column.mark or "point") if unit == "ft" else column)
        for row, (value, text) in enumerate(zip(read.values.tolist(), texts, strict=True)):
            if not math.isnan(value):
                own_unit = "" if read.units is None else read.units[row]
                lights[row][_key(label, stem, unit_named(own_unit) or unit)] = value
            elif text not in ("", label):
                junk.setdefault(row, f"'{label}' holds '{text:.40}' in data row {row + 1}")
    # A row without any number is a note or a heading.
    if spoilt := [why for row, why in sorted(junk.items()) if lights[row]]:
        raise InputError(f"{spoilt[0]}, which is no number. Mend that cell.")
    if not (found := {row: light for row, light in enumerate(lights) if light and row not in totals}):
        raise InputError(f"it holds no light. {_NEEDS}")
    for row, light in found.items():
        _check_filled(light, row, dict(zip(stems, labels, strict=True)))
    return list(found.values())


def _check_filled(light: dict[str, Any], row: int, labels: dict[str | None, str]) -> None:
    filled = {key.rpartition("_")[0] for key in light}
    for stems in _ONE_OF:
        columns = [labels[stem] for stem in stems if stem in labels]
        if columns and filled.isdisjoint(stems):
            raise InputError(f"'{columns[0]}' is empty in data row {row + 1}. Fill it: no value is assumed.")


def _column(label: str, stated_unit: str = "") -> tuple[str | None, str]:
    """The stem of the key that a column holds, if any, and its unit."""
    words = words_of(re.sub(r" #\d+$", "", label))
    for stem, names in _NAMES.items():
        if found := re.fullmatch(rf"(?:{names})(?: in)?(?: (?P<unit>[a-z]+))?", words):
            unit = unit_named(found["unit"] or stated_unit.strip("[]() "))
            if not found["unit"] or unit in UNITS["m"] or table_units.is_unit(unit):
                return stem, unit
    return None, ""


def _key(label: str, stem: str, unit: str) -> str:
    if stem == "queue" and not unit:
        return stem
    if stem == "at" and unit in UNITS["m"]:
        return f"at_{unit}"
    in_seconds = not unit or table_units.unit_named("time", unit) == table_units.Unit("s", 1.0)
    if stem not in ("at", "queue") and in_seconds and "%" not in label:
        return f"{stem}_s"
    wanted = {"at": "Call it at_m or at_ft", "queue": "Give it in cars"}.get(stem, "Give it in seconds")
    raise InputError(
        f"'{label}' {'is in another unit' if unit or '%' in label else 'names no unit'}. {wanted}."
    )


def _check_unread(label: str, texts: list[str], has_cycle: bool) -> None:
    """Names and notes are passed over, and so is an all-red time that the cycle holds. No other number is."""
    words = words_of(label)
    if _LABEL.fullmatch(words) or (has_cycle and _ALL_RED.fullmatch(words)) or not any(map(is_number, texts)):
        return
    hint = unknown_key(words.replace(" ", "_"), _KEYS, other_units=True)
    raise InputError(f"the column '{label}' is no key of a light. {hint} Remove it, or call it 'note'.")
