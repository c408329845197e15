"""Finds the scenarios that a suite's paths stand for."""

import dataclasses
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.batch.cases import Entry, encodable
from vil.batch.fingerprint import is_by_product
from vil.errors import InputError, suggest
from vil.scenario import bundled_scenarios, load_scenario
from vil.scenario.load import ScenarioSource

_Keys = Mapping[str, Any] | None


def load_entry(source: ScenarioSource, overrides: _Keys, server: _Keys = None) -> Entry:
    scenario = load_scenario(source, overrides, server=server)
    return Entry(encodable(scenario.name), str(source) if isinstance(source, str | Path) else "", scenario)


def load_entries(
    sources: Sequence[ScenarioSource], overrides: _Keys, server: _Keys = None
) -> tuple[Entry, ...]:
    """With no sources, the bundled scenarios. A bad file becomes an entry that says what is wrong with it."""
    entries: list[Entry] = []
    seen: set[str] = set()
    for source in _expand(sources) if sources else _bundled():
        if not isinstance(source, str | Path):
            entries.append(load_entry(source, overrides, server))
            continue
        path = Path(source) if Path(source).is_file() else bundled_scenarios().get(str(source), Path(source))
        if (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            try:
                entries.append(load_entry(source, overrides, server))
            except InputError as error:
                entries.append(Entry(encodable(path.stem), str(source), None, str(error)))
    return _named_apart(entries)


def _bundled() -> list[ScenarioSource]:
    """By name, which reruns anywhere, unless a file of that name here would be taken for it."""
    return [path if Path(name).is_file() else name for name, path in bundled_scenarios().items()]


def _expand(sources: Sequence[ScenarioSource]) -> Iterator[ScenarioSource]:
    known = bundled_scenarios()
    for source in sources:
        if not isinstance(source, str | Path):
            yield source
            continue
        path = Path(source).expanduser()
        if path.is_dir() and (files := _files_in(path)):
            yield from files
        elif isinstance(source, str) and source in known:
            yield source
        elif path.is_dir():
            raise InputError(f"{path} holds no .yaml or .yml file. Name a folder of scenarios.")
        elif os.path.lexists(path):
            yield path
        else:
            raise InputError(f"{source}: no such file, folder or bundled scenario. {suggest(path.stem, known)}")


def _files_in(folder: Path) -> list[Path]:
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not is_by_product(Path(parent, name)))
        for path in (Path(parent, name) for name in sorted(names) if not name.startswith(".")):
            # A broken link is a bad file, and is reported as one. Reading a pipe would never end.
            if path.suffix.lower() in (".yaml", ".yml") and (path.is_file() or not path.exists()):
                found.append(path)
    return found


def _named_apart(entries: list[Entry]) -> tuple[Entry, ...]:
    """Results go by the scenario's name, and a copied file often keeps its original's."""
    counts = Counter(entry.name for entry in entries)
    for i, entry in enumerate(entries):
        if counts[entry.name] > 1:
            entries[i] = dataclasses.replace(entry, name=encodable(f"{entry.name} ({entry.source or i + 1})"))
    return tuple(entries)
