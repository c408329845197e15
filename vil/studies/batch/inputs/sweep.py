"""The keys that a comparison is repeated over, their values, and the roads at each."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vil.errors import InputError
from vil.readers.scenario.load import ScenarioSource
from vil.studies.batch.inputs.cases import ScenarioEntry, encodable, flag_text
from vil.studies.batch.inputs.options import BatchOptions
from vil.studies.batch.inputs.scenarios import load_entries

AGENT_PREFIX = "agent."
MAX_POINTS = 1000

Cell = str | int | float
"""A value as a table holds it: a number, or else text."""

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_PIECE = re.compile(r"""(?:^|(?<=[\s,\[{]))(?:"[^"]*"|'[^']*')|.""", re.DOTALL)
_NO_USE = {
    "name": "a name changes no drive",
    "format": "a format changes no drive",
    "seed": "--seed and --runs choose the seeds",
    "agent": "--agents names the agents, and agent.NAME sweeps an option of theirs",
    "vehicle": "sweep one of its keys, such as vehicle.mass_kg",
}


@dataclass(frozen=True)
class Setting:
    """One key at one of its values."""

    key: str
    cell: Cell
    given: Any = field(compare=False)

    def __str__(self) -> str:
        return f"{self.key}={self.cell}"

    @property
    def option(self) -> str | None:
        """The agent's option that it sets, if it is no key of the scenario."""
        return self.key.removeprefix(AGENT_PREFIX) if self.key.startswith(AGENT_PREFIX) else None


Settings = tuple[Setting, ...]
Roads = Mapping[str, ScenarioEntry]
"""By their plain names, without a sweep's values."""


def grid(sweep: Mapping[str, Iterable[Any]], options: BatchOptions) -> list[Settings]:
    """Every combination of the keys' values, with the last key changing fastest."""
    if not isinstance(sweep, Mapping):
        raise InputError(
            f"sweep = {sweep!r}: give a mapping of keys to values, as in {{'gps.bound_m': [0, 3]}}."
        )
    fixed = {*(options["overrides"] or {}), *(AGENT_PREFIX + key for key in options["agent_options"] or {})}
    axes = []
    for key, values in sweep.items():
        if key in _NO_USE:
            raise InputError(f"--sweep {key}: {_NO_USE[key]}.")
        if key in fixed:
            raise InputError(f"--sweep {key}: another flag gives it one value. Leave that flag out.")
        axes.append(_axis(str(key), values))
    if (count := math.prod(map(len, axes))) > MAX_POINTS:
        raise InputError(
            f"--sweep: the grid has {count:,} points, over the limit of {MAX_POINTS:,}. Thin it out."
        )
    return list(itertools.product(*axes))


def sweep_flags(texts: Sequence[str]) -> dict[str, str]:
    """Each KEY=V1,V2 of a command line."""
    sweep: dict[str, str] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not key:
            raise InputError(f"--sweep {text}: write it as KEY=V1,V2.")
        if key in sweep:
            raise InputError(f"--sweep {key}: it is given twice. List all its values in one, as KEY=V1,V2.")
        sweep[key] = values
    return sweep


def of_scenario(settings: Settings) -> Settings:
    return tuple(setting for setting in settings if setting.option is None)


def with_settings(name: str, settings: Settings) -> str:
    """What a batch calls a scenario or an agent at one point of its sweep."""
    return encodable(f"{name} ({', '.join(map(str, settings))})") if settings else name


def swept_roads(
    sources: Sequence[ScenarioSource], points: Sequence[Settings], options: BatchOptions
) -> dict[Settings, Roads]:
    """The roads under each combination of their own keys' values. Some may be bad, but not all."""
    if not sources:
        raise InputError("There is no scenario to compare on. Name one or more, or a folder of them.")
    roads: dict[Settings, Roads] = {}
    for settings in dict.fromkeys(map(of_scenario, points)):
        try:
            entries = load_entries(sources, options, {setting.key: setting.given for setting in settings})
            if all(entry.problem for entry in entries):
                raise InputError(entries[0].problem)
        except InputError as error:
            if not settings:
                raise
            raise InputError(f"--sweep {', '.join(map(str, settings))}: {error}") from None
        roads[settings] = {
            e.name: dataclasses.replace(e, name=with_settings(e.name, settings)) for e in entries
        }
    return roads


def _axis(key: str, values: Any) -> list[Setting]:
    if isinstance(values, Mapping) or not isinstance(values, Iterable):
        raise InputError(f"--sweep {key}: {values!r} is no list of values. Put it in one.")
    listed = _split(values) if isinstance(values, str) else [_plain(value) for value in values]
    settings = [Setting(key, as_cell(value), value) for value in listed]
    if not settings or any(setting.cell == "" for setting in settings):
        raise InputError(f"--sweep {key}: a value is missing. Write it as {key}=V1,V2, with null for none.")
    for place, setting in enumerate(settings):
        if setting in settings[:place]:
            raise InputError(
                f"--sweep {key}: it has the value {setting.cell} twice. Remove one. Decimals take a point."
            )
    return settings


def _split(text: str) -> list[str]:
    """At the commas that lie outside brackets and quotes, so that a value can be a list."""
    values, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += piece
    return [value.strip() for value in values]


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def as_cell(value: Any) -> Cell:
    text = flag_text(_plain(value))
    if not _NUMBER.fullmatch(text):
        return encodable(text)
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
