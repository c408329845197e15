"""From a scenario as a person states it, with its overrides, to the schema's own keys and units."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vil.core.scenario import Scenario
from vil.errors import InputError, about
from vil.readers.scenario.cycles import STANDS_FOR, with_reds
from vil.readers.scenario.units import ROWS, check_bare_rows, in_si, number, section_at, si_key, split_unit
from vil.readers.scenario.yamlfile import parse_yaml

_RIVALS = STANDS_FOR | {own: other for other, own in STANDS_FOR.items()}


def resolved(data: dict[str, Any], overrides: Mapping[str, Any], label: str) -> tuple[dict[str, Any], str]:
    """The schema's data, and what messages should call it.

    An override replaces the file's value in whatever form that has. A cycle is worked out last, so that it
    holds when its green is overridden.
    """
    data, label = _plain(data, label, check_rows=True)
    paths = {key: re.findall(r"[^.\[\]]+", key) or [key] for key in overrides}
    targets = _targets(paths)
    label = f"{label} (with overrides)" if overrides else label
    for target, key in targets.items():
        value, parts = overrides[key], paths[key]
        with about(f"--set {key}"):
            value = parse_yaml(value) if isinstance(value, str) and key != "name" else value
        if _column(parts) is not None:
            unit = split_unit(parts[-1])[1]
            parts, value = list(target), value if number(value) is None else f"{value} {unit}"
        elif target[-1] != parts[-1]:
            data = _with_value(data, list(target), None, key)
        if (rival := _RIVALS.get(parts[-1])) and value is not None and (*target[:-1], rival) not in targets:
            data = _with_value(data, [*parts[:-1], rival], None, key) if parts[0] == "lights" else data
        data, label = _plain(_with_value(data, parts, value, key), label, not ROWS.keys().isdisjoint(parts))
    with about(label):
        return with_reds(data), label


def _plain(data: dict[str, Any], label: str, check_rows: bool) -> tuple[dict[str, Any], str]:
    """In SI, and with the lights of a timing sheet in place of its name."""
    if isinstance(sheet := data.get("lights"), str | Path):
        from vil.readers.scenario.sheets import read_sheet  # pandas is slow to import.

        with about(label):
            data = data | {"lights": read_sheet(Path(sheet))}
        label = f"{label} (with the lights of {Path(sheet).name})"
    with about(label):
        data = in_si(Scenario, data)
        if check_rows:
            check_bare_rows(data)
    return data, label


def _targets(paths: Mapping[str, list[str]]) -> dict[tuple[str, ...], str]:
    """The place in the schema that each override sets. Of two spellings of one key, the later holds."""
    targets: dict[tuple[str, ...], str] = {}
    for key, parts in paths.items():
        column = _column(parts)
        last = si_key(parts[-1], section_at(Scenario, parts[:-1]).model_fields) if column is None else column
        other = targets.pop(target := (*parts[:-1], str(last)), key)
        if paths[other] != parts:
            raise InputError(f"--set {key}: {other} sets the same value. Give one of them.")
        targets[target] = key
    return targets


def _column(parts: list[str]) -> int | None:
    """The place in its row of the number that a key such as `route.limits.0.speed_mph` names."""
    columns = ROWS.get(parts[-3], ()) if len(parts) > 2 else ()
    return columns.index(name) if (name := si_key(parts[-1], columns)) in columns else None


def _with_value(data: Any, parts: list[str], value: Any, key: str) -> Any:
    """A copy of `data` with one value replaced."""
    if not parts:
        return value
    head, rest = parts[0], parts[1:]
    if isinstance(data, list | tuple):
        if not head.isdecimal() or int(head) >= len(data):
            raise InputError(f"--set {key}: '{head}' is no index into a list of {len(data)}. Count from 0.")
        return [_with_value(item, rest, value, key) if i == int(head) else item for i, item in enumerate(data)]
    if data is not None and not isinstance(data, Mapping):
        raise InputError(f"--set {key}: there is a plain value where '{head}' should be. Shorten the key.")
    return {**(data or {}), head: _with_value((data or {}).get(head), rest, value, key)}
