"""Speeds and lengths in other units than SI. The schema's own key names say where they can stand."""

import contextlib
import math
import re
import typing
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from vil.errors import InputError
from vil.readers.tables import units as table
from vil.readers.tables.units import FOOT, sizes

UNITS = {
    "mps": sizes("speed", "mps", "mph", "kmh", "kph", "kmph", "ftps") | {"fps": FOOT},  # A log's are frames.
    "m": sizes("length", "m", "ft", "km", "mi"),
}
"""For each SI ending of a key, the endings that may replace it, and their size in SI."""
ROWS = {"limits": ("from_m", "to_m", "speed_mps"), "elevation": ("at_m", "height_m")}
"""Keys whose values are rows of numbers, and what those numbers are."""
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([a-z/]+)", re.IGNORECASE)
_SAME_SHARE, _SAME_MOST = 0.005, 0.5


class Converted(float):
    """A number in SI that remembers how it was written, for messages."""

    written: str
    unit: str


def split_unit(key: str) -> tuple[str, str]:
    stem, _, unit = key.rpartition("_")
    return stem, unit


def si_key(key: str, known: typing.Collection[str]) -> str:
    """The one of the `known` keys that `key` states in another unit, or else `key` itself."""
    if key in known:
        return key
    stem, unit = split_unit(key)
    if stem == "elevation" and stem in known and unit in UNITS["m"]:  # Both of its numbers are lengths.
        return stem
    return next((f"{stem}_{si}" for si in UNITS if unit in UNITS[si] and f"{stem}_{si}" in known), key)


def unit_named(text: str) -> str:
    """A unit as the ending of a key."""
    word = text.strip().lower()
    for si, unit in (("m", table.unit_named("length", word)), ("mps", table.unit_named("speed", word))):
        for ending, size in UNITS[si].items():
            if unit and unit.in_si == size:
                return ending
    return word


def number(value: Any) -> float | None:
    """`value` as a finite number, if it is one."""
    try:
        return float(value) if not isinstance(value, bool) and math.isfinite(float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def section_at(model: Any, where: Sequence[int | str]) -> Any:
    """The model whose keys stand at this place in `model`."""
    for part in where:
        if isinstance(part, str) and part in model.model_fields:
            model = _inner_model(model.model_fields[part].annotation) or model
    return model


def _inner_model(annotation: Any) -> Any:
    if not typing.get_origin(annotation) and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_inner_model, typing.get_args(annotation))), None)


def in_si(model: Any, data: Any, where: str = "") -> Any:
    """`data` with SI keys and values. Whatever else is wrong with it is left for the schema to say."""
    if isinstance(data, list | tuple):
        return [in_si(model, item, f"{where}[{i}]") for i, item in enumerate(data)]
    if not isinstance(data, Mapping):
        return data
    prefix = f"{where}." if where else ""
    result = _keys_in_si(data, model.model_fields, prefix)
    for key in result.keys() & model.model_fields.keys():
        if inner := _inner_model(model.model_fields[key].annotation):
            result[key] = in_si(inner, result[key], prefix + key)
        elif key in ROWS and isinstance(rows := result[key], list | tuple):
            result[key] = [_row(row, ROWS[key], f"{prefix}{key}[{i}]") for i, row in enumerate(rows)]
    return result


def _keys_in_si(data: Mapping[Any, Any], known: typing.Collection[str], prefix: str) -> dict[Any, Any]:
    keys = {key: si_key(key, known) if isinstance(key, str) else key for key in data}
    result = {key: value for key, value in data.items() if keys[key] == key}
    stated = {key: key for key in result}
    for key, si in keys.items():
        if si == key or data[key] is None:
            continue
        value = _converted(data[key], split_unit(key)[1], prefix + key)
        if result.get(si) is None:
            result[si], stated[si] = value, key
        elif not _same(result[si], value):
            raise InputError(
                f"{prefix}{key} = {data[key]!s:.60} and {stated[si]} = {data[stated[si]]!s:.60} disagree. "
                "Keep one of them."
            )
    return result


def _same(one: Any, other: Any) -> bool:
    """Whether they differ by no more than a rounding."""
    first, second = number(one), number(other)
    if first is None or second is None:
        return bool(one == other)
    return abs(first - second) <= min(_SAME_SHARE * abs(first), _SAME_MOST)


def _converted(value: Any, unit: str, key: str) -> Any:
    if isinstance(value, list | tuple):
        return [_converted(item, unit, f"{key}[{i}]") for i, item in enumerate(value)]
    if (amount := number(value)) is None:
        raise InputError(
            f"{key} = {value!s:.60}: it must be a plain, finite number, with a decimal point and no unit."
        )
    size = next(units[unit] for units in UNITS.values() if unit in units)
    converted = Converted(f"{amount * size:.12g}")
    converted.written, converted.unit = f"{amount:.12g}", unit
    return converted


def _row(row: Any, columns: tuple[str, ...], key: str) -> Any:
    """A row may name its numbers, as in `{at_ft: 0, height_ft: 30}`, or give each a unit, as in `25 mph`."""
    if isinstance(row, Mapping):
        named = _keys_in_si(row, columns, f"{key}.")
        if named.keys() != set(columns):
            raise InputError(
                f"{key} has the keys {', '.join(map(str, row))}. Give {', '.join(columns)}, with ft, mph or "
                "kmh in place of m and mps if you like."
            )
        return [_converted(named[name], split_unit(name)[1], f"{key}.{name}") for name in columns]
    if not isinstance(row, list | tuple) or len(row) != len(columns):
        return row
    return [_cell(cell, name, key) for cell, name in zip(row, columns, strict=True)]


def _cell(cell: Any, column: str, key: str) -> Any:
    if not isinstance(cell, str) or not (found := _WITH_UNIT.fullmatch(cell.strip())):
        return cell
    units = UNITS[split_unit(column)[1]]
    if (unit := unit_named(found[2])) not in units:
        raise InputError(f"{key}: '{cell:.60}' stands for {column}, so its unit is one of {', '.join(units)}.")
    return _converted(found[1], unit, key)


def check_bare_rows(data: Mapping[str, Any]) -> None:
    """Bare numbers in a row are SI. In a file of other units, refuse those that look like such units."""
    with contextlib.suppress(AttributeError, LookupError, TypeError):  # The schema will say what is misshapen.
        route = data["route"]
        if _is_foreign(limit_mps := route.get("speed_limit_mps")):
            for key, speed_mps in _bare_numbers(route, "limits", 2):
                if speed_mps >= limit_mps or speed_mps % 5 == 0:
                    raise _unclear(key, speed_mps, "m/s", limit_mps.unit)
        ends_m = [route.get("length_m"), *(light.get("at_m") for light in data.get("lights") or ())]
        if foreign := [end_m for end_m in ends_m if _is_foreign(end_m) and end_m]:
            finish_m = max(filter(None, map(number, ends_m)))
            for key, at_m in _bare_numbers(route, "limits", 1) + _bare_numbers(route, "elevation", 0):
                if at_m > 1.5 * finish_m:
                    raise _unclear(key, at_m, "m", foreign[0].unit)


def _bare_numbers(route: Mapping[str, Any], name: str, column: int) -> list[tuple[str, float]]:
    """Those in one column of the rows, each with its row's key. Zero is the same in any unit."""
    cells = {f"route.{name}[{i}]": row[column] for i, row in enumerate(route.get(name) or ())}
    return [(key, float(cell)) for key, cell in cells.items() if number(cell) and type(cell) is not Converted]


def _is_foreign(value: Any) -> typing.TypeGuard[Converted]:
    return isinstance(value, Converted) and value.unit not in UNITS


def _unclear(key: str, value: float, si: str, unit: str) -> InputError:
    return InputError(
        f"{key}: {value:g} has no unit, so it would be {si}, but this road is stated in {unit}. "
        f"Write {value:g} {unit}, or {value:g} {si}."
    )
