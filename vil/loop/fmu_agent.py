"""An FMU as the agent. Its inputs are matched by name to the fields of the observation and the mission."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

from vil.core.agent import Mission, Observation, Signal
from vil.core.decision import DEFAULT_STEP_S, as_step_s
from vil.core.timing import PHASES
from vil.core.vehicle import Finding
from vil.system import plugins
from vil.system.fmu import Instance, Unit

_FAR = 1e9
"""Stands for infinity, which a block that multiplies by zero would turn into NaN."""
_FAR_IF_ABSENT = ("at_m", "gap_m", "pass_by_s", "arrive_by_s", "likely_end_s", "max_end_s")
_PHASE_NUMBERS = {phase: number for number, phase in enumerate(PHASES, 1)}
_LIGHTS = {"light": 0, **{f"light{number}": number - 1 for number in range(2, 10)}}
_AT_THE_FIX = ("position_m", "limit_mps", "slope")


class _Source(NamedTuple):
    """Where in a record an input's value is found."""

    path: tuple[str | int, ...]
    presence: bool
    """Whether the input only says if there is such a value."""

    def read(self, value: Any) -> float:
        for key in self.path:
            value = getattr(value, key) if isinstance(key, str) else next(iter(value[key:]), None)
            if value is None:
                return _FAR if self.path[-1] in _FAR_IF_ABSENT and not self.presence else 0.0
        if self.presence:
            return 1.0
        number: float = _PHASE_NUMBERS.get(value, value)
        return _FAR if number == math.inf else number


class FmuAgent:
    """The command is the output `accel_mps2` one step after the inputs were set. Other outputs are notes."""

    def __init__(self, unit: Unit, mission: Mission, /, **options: Any) -> None:
        self.step_s = as_step_s(options.get("step_s", _default_step_s(unit)))
        self.notes: dict[str, Any] = {}
        self.fell_back = False
        self._road, self._fix_m = mission.road, 0.0
        self._at_the_fix = {name: _plain(name) for name in _numbers(unit) if _plain(name) in _AT_THE_FIX}
        self._observed = {
            name: at for name, at in _matched(unit, Observation).items() if name not in self._at_the_fix
        }
        told = {name: source.read(mission) for name, source in _matched(unit, Mission).items()}
        settings = told | options | {"step_s": self.step_s}
        unit.warn_of_unset(name for name in _unmatched(unit) if name not in settings)
        self._worded = [output for output in unit.outputs.values() if output.words]
        varying = [*self._observed, *self._at_the_fix]
        self._instance = Instance(unit, unit.step_within(self.step_s), settings, varying)

    def step(self, observation: Observation) -> Any:
        inputs = {name: source.read(observation) for name, source in self._observed.items()}
        if observation.position_m is not None:
            self._fix_m = observation.position_m
        for name, field in self._at_the_fix.items():
            inputs[name] = self._fix_m if field == "position_m" else getattr(self._road, field)(self._fix_m)
        steps = math.floor(observation.time_s / self.step_s + 1e-4)  # On a real car, a slow agent skips some.
        self.notes = self._instance.advance(inputs, (steps + 1) * self.step_s)
        for output in self._worded:
            self.notes[output.name] = output.words.get(self.notes[output.name], str(self.notes[output.name]))
        self.fell_back = bool(self.notes.pop("fell_back", False))
        return self.notes.pop("accel_mps2")

    def close(self) -> None:
        self._instance.close()


def fmu_agent(name: str, unit: Unit) -> plugins.Maker:
    """Its options are its parameters, the inputs that nothing feeds, and `step_s`."""
    unit.require_output("accel_mps2", "the command, in m/s²")
    types = unit.option_types(_unmatched(unit)) | {"step_s": float}
    return plugins.Maker(name, functools.partial(FmuAgent, unit), types)


def agent_variables(unit: Unit, options: Mapping[str, Any]) -> Iterator[Finding]:
    """What was matched, for `vil check`."""
    unmatched = _unmatched(unit)
    lists = {
        "inputs": [name for name in unit.inputs if name not in unmatched],
        "unmatched inputs": unit.with_values(unmatched, options),
        "outputs": [name for name in unit.outputs if name in ("accel_mps2", "fell_back")],
        "notes": [name for name in unit.outputs if name not in ("accel_mps2", "fell_back")],
        "options": unit.with_values(unit.parameters, options),
    }
    return (Finding(f"agent's {what}", True, ", ".join(names)) for what, names in lists.items() if names)


def _default_step_s(unit: Unit) -> float:
    """The shortest step that both the unit and the harness can make."""
    stated = unit.settable.get("step_s")
    if stated is not None and float(stated.start or 0):
        return float(stated.start or 0)
    if unit.own_step_s is None:
        return DEFAULT_STEP_S
    tenths = unit.own_step_s / Fraction(1, 10)
    return (tenths.numerator if unit.has_fixed_step else math.ceil(tenths)) / 10


def _numbers(unit: Unit) -> list[str]:
    return [name for name, variable in unit.inputs.items() if variable.is_number]


def _matched(unit: Unit, record: type) -> dict[str, _Source]:
    sources = _sources(record)
    return {name: sources[_plain(name)] for name in _numbers(unit) if _plain(name) in sources}


def _unmatched(unit: Unit) -> list[str]:
    known = {*_sources(Observation), *_sources(Mission), *_AT_THE_FIX, "step_s"}
    matched = [name for name in _numbers(unit) if _plain(name) in known]
    return [name for name in unit.inputs if name not in matched]


def _plain(name: str) -> str:
    """A signal of a bus, `lead.gap_m`, is as good as `lead_gap_m`."""
    return re.sub(r"\W", "_", name)


@functools.cache
def _sources(record: type) -> Mapping[str, _Source]:
    """By the name of the input. Each value, and each record within, also has a flag `has_NAME`."""
    parts: list[tuple[str, tuple[str | int, ...], Any]] = [("", (), record)]
    if record is Observation:
        parts += [(name, ("lights", index), Signal) for name, index in _LIGHTS.items()]
    sources = {}
    for name, path, kind in parts:  # The list grows as it is walked.
        if name:
            sources[f"has_{name}"] = _Source(path, True)
        if not dataclasses.is_dataclass(kind):
            sources[name] = _Source(path, False)
            continue
        for field, hint in get_type_hints(kind).items():
            if get_origin(hint) is not tuple:
                (hint, *_) = get_args(hint) or (hint,)  # Without its `| None`.
                if hint in (float, int, bool) or get_origin(hint) is Literal or dataclasses.is_dataclass(hint):
                    parts.append((f"{name}_{field}".lstrip("_"), (*path, field), hint))
    return sources
