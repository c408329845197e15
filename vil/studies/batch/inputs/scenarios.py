"""Finds the scenarios that a batch's paths stand for."""

import dataclasses
import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.scenario import Scenario
from vil.errors import InputError, suggest
from vil.readers.scenario.car_file import holds_a_type, is_fitted_car
from vil.readers.scenario.from_map import with_heights
from vil.readers.scenario.load import ScenarioSource, bundled_scenarios, has_street, load_scenario
from vil.studies.batch.inputs.cases import ScenarioEntry, encodable
from vil.studies.batch.inputs.options import BatchOptions
from vil.system import plugins
from vil.system.digest import files_in
from vil.vehicles.carla import map_server


def load_entry(
    source: ScenarioSource, options: BatchOptions, swept: Mapping[str, Any] | None = None
) -> ScenarioEntry:
    server = map_server(options["vehicle"], options["vehicle_options"])
    overrides = {**(options["overrides"] or {}), **(swept or {})}
    model = (options.get("agent_options") or {}).get("model")
    scenario = load_scenario(source, overrides, server=server, model=model)
    refuse_live_lights(scenario)
    scenario = with_heights(scenario, server)
    path = str(source) if isinstance(source, str | Path) else ""
    # The command that repeats a run gives the model to its agent alone.
    fitted = {"vehicle.type": str(model)} if is_fitted_car(scenario.vehicle, model) else {}
    return ScenarioEntry(encodable(scenario.name), path, scenario, overrides=fitted | dict(swept or {}))


def refuse_live_lights(scenario: Scenario) -> None:
    if any(light.live for light in scenario.lights):
        raise InputError(
            f"{scenario.name} has a live light, which keeps the wall clock's pace and never repeats itself, "
            "so a batch cannot drive it. Use `vil run`, or give the light a recording."
        )


def listed(sources: ScenarioSource | Iterable[ScenarioSource]) -> list[ScenarioSource]:
    return [sources] if isinstance(sources, str | Path | Mapping | Scenario) else list(sources)


def load_entries(
    sources: Sequence[ScenarioSource], options: BatchOptions, swept: Mapping[str, Any] | None = None
) -> tuple[ScenarioEntry, ...]:
    """With no sources, the bundled scenarios. A bad file becomes an entry that says what is wrong with it."""
    entries: list[ScenarioEntry] = []
    seen: set[str] = set()
    for source in _expand(sources) if sources else _bundled():
        if not isinstance(source, str | Path):
            entries.append(load_entry(source, options, swept))
            continue
        path = Path(source) if Path(source).is_file() else bundled_scenarios().get(str(source), Path(source))
        if (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            try:
                entries.append(load_entry(source, options, swept))
            except InputError as error:
                entries.append(ScenarioEntry(encodable(path.stem), str(source), None, str(error)))
    return _named_apart(entries)


def _bundled() -> list[ScenarioSource]:
    """By name, which reruns anywhere, unless a file of that name here would be taken for it."""
    sources: list[ScenarioSource] = []
    for name, path in bundled_scenarios().items():
        if has_street(path) and (reason := _why_no_street()):
            logging.getLogger(__name__).warning("Skipped %s. %s", name, reason)
        else:
            sources.append(path if Path(name).is_file() else name)
    return sources


def _why_no_street() -> str:
    try:
        plugins.require("sumolib", "sumo")
    except InputError as error:
        return str(error)
    return ""


def _expand(sources: Sequence[ScenarioSource]) -> Iterator[ScenarioSource]:
    known = bundled_scenarios()
    for source in sources:
        if not isinstance(source, str | Path):
            yield source
            continue
        path = Path(source).expanduser()
        if files := list(filter(_is_scenario_file, files_in(path))):
            yield from files
        elif isinstance(source, str) and source in known:
            yield source
        elif path.is_dir():
            raise InputError(f"{path} holds no .yaml or .yml file of a scenario. Name a folder of scenarios.")
        elif os.path.lexists(path):
            yield path
        else:
            raise InputError(f"{source}: no such file, folder or bundled scenario. {suggest(path.stem, known)}")


def _is_scenario_file(path: Path) -> bool:
    """A broken link is a bad file, and is reported as one. Reading a pipe would never end."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        return False
    return not holds_a_type(path) if path.is_file() else not path.exists()


def _named_apart(entries: list[ScenarioEntry]) -> tuple[ScenarioEntry, ...]:
    """Results go by the scenario's name, and a copied file often keeps its original's."""
    counts = Counter(entry.name for entry in entries)
    for i, entry in enumerate(entries):
        if counts[entry.name] > 1:
            entries[i] = dataclasses.replace(entry, name=encodable(f"{entry.name} ({entry.source or i + 1})"))
    return tuple(entries)
