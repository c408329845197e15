"""What an agent hands back, checked: its acceleration, its plan, its notes and how often it steps."""

import enum
import functools
import logging
import math
import numbers
import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vil.errors import AgentError, InputError

DEFAULT_STEP_S = 1.0
LONGEST_STEP_S = 60.0
FILTER_NOTE = "filtered_mps2"
"""The note by which the safety filter says that it changed a command, and by how much."""
RULE_NOTE = "filter_rule"
"""The note by which it says why: one of `RULES`."""
RULES = {
    "red_light": "the car might have crossed on red",
    "car_ahead": "the car might not have stopped short of what is ahead",
    "sensor_range": "the car could not have stopped within the sensor's range",
    "speed_limit": "the car might have gone over a limit",
    "no_fix": "with no fix yet, a red could be anywhere",
}
"""The safety filter's rules, and what a command that breaks each would risk."""
_CLOCK_SLACK_S = 1e-6
_LONGEST_WORDS = 200
_NO_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
Plan = tuple[tuple[float, float], ...]
"""Points (time_s, position_m) that the agent intends to pass."""
Notes = Mapping[str, float | str]


class FilterNotes(dict[str, Any]):
    """An agent's notes as the safety filter passes them on, with what else the record needs from it."""

    __slots__ = ("asked_s", "request_mps2")
    request_mps2: float
    """What the agent returned."""
    asked_s: float
    """The time of the observation that it answered. The filter may check that answer at later steps too."""

    @classmethod
    def of(cls, notes: Notes | None, request_mps2: float, asked_s: float) -> "FilterNotes":
        """If the notes come from another filter, that one knows what the agent did."""
        made = cls(notes or ())
        if isinstance(notes, FilterNotes):
            request_mps2, asked_s = notes.request_mps2, notes.asked_s
        made.request_mps2, made.asked_s = request_mps2, asked_s
        return made

    def changed_to(self, sent_mps2: float) -> "FilterNotes":
        if isinstance(sent_mps2, ChangedCommand):
            before_mps2 = self.get(FILTER_NOTE, 0.0)
            self[FILTER_NOTE] = sent_mps2.change_mps2 + (0.0 if isinstance(before_mps2, str) else before_mps2)
            self[RULE_NOTE] = sent_mps2.rule
        return self


class ChangedCommand(float):
    """What the safety filter returns for a command that it changed.

    It carries the cause, so that the record has that even from an agent that keeps its filter to itself.
    """

    __slots__ = ("asked_s", "change_mps2", "request_mps2", "rule", "time_s")
    asked_s: float
    change_mps2: float
    request_mps2: float
    rule: str
    time_s: float
    """Of the step that it was for. If an agent returns it again later, that is no new change."""


class Decision(NamedTuple):
    """One step's answer. It is in force until the next."""

    accel_mps2: float
    """After any safety filter, and before the harness holds it to the vehicle's limits."""
    notes: Notes | None = None
    plan: Iterable[tuple[float, float]] = ()
    fell_back: bool = False
    step_ms: float = 0.0

    @property
    def request_mps2(self) -> float:
        """As the agent returned it."""
        return self.notes.request_mps2 if isinstance(self.notes, FilterNotes) else self.accel_mps2


def checked_decision(
    time_s: float, request: Any, notes: Any, plan: Any, fell_back: Any, step_ms: float
) -> Decision:
    """In plain values, which the agent can no longer change. Raises `AgentError`."""
    accel_mps2 = as_accel_mps2(request, time_s)
    return Decision(accel_mps2, notes_on(time_s, request, notes), _plan(plan), bool(fell_back), step_ms)


def notes_on(time_s: float, request: Any, notes: Any) -> Notes | None:
    """An agent's notes, checked, and those of any filter of its own that changed its request."""
    checked = None if notes is None else _as_notes(notes)
    if not isinstance(request, ChangedCommand) or request.time_s != time_s or isinstance(checked, FilterNotes):
        return checked
    own = {name: value for name, value in (checked or {}).items() if name != FILTER_NOTE}
    return FilterNotes.of(own, request.request_mps2, request.asked_s).changed_to(request)


def next_step_s(time_s: float, step_s: float) -> float:
    """When the step after the one at `time_s` is due. A real car's tick may come a hair before its time."""
    steps = (time_s + 2.0 * _CLOCK_SLACK_S) // step_s
    return (steps + 1.0) * step_s - _CLOCK_SLACK_S


def as_step_s(step_s: Any) -> float:
    """A whole number of tenths of a second, or an `InputError`."""
    if isinstance(step_s, numbers.Real) and not isinstance(step_s, bool) and 0.05 < float(step_s) < 1e6:
        rounded_s = round(float(step_s), 1)
        if math.isclose(rounded_s, step_s, rel_tol=1e-6) and rounded_s <= LONGEST_STEP_S:
            return rounded_s
    raise InputError(
        f"The agent's step_s = {reprlib.repr(step_s)}: it says how often the agent is called, and must be a "
        f"multiple of 0.1 from 0.1 to {LONGEST_STEP_S:g}. If it means something else, rename it."
    )


def as_accel_mps2(request: Any, time_s: float) -> float:
    """What an agent returned as a finite number, or an `AgentError`."""
    accel_mps2 = float(request) if isinstance(request, float) else _as_number(request)
    if math.isfinite(accel_mps2):
        return accel_mps2
    raise AgentError(
        f"At {time_s:.1f} s the agent returned {reprlib.repr(request)}. "
        "step() must return a finite acceleration in m/s²."
    )


def _as_number(value: Any) -> float:
    """NaN for what is none."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    try:
        return math.nan if isinstance(value, (str, bytes, bool)) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _plan(plan: Any) -> Plan:
    """An agent may use the name `plan` for something else; that is no reason to end its run."""
    try:
        return tuple([(float(t), float(s)) for t, s in plan])
    except (TypeError, ValueError):
        return ()


def _as_notes(notes: Any) -> Notes | None:
    """Those notes that are numbers or words with names. The rest cost a warning, and never the run."""
    if not isinstance(notes, (dict, Mapping)):
        _warn_once(f"The agent's notes are not logged: they are a {type(notes).__name__}, not a mapping.")
        return None
    kept = FilterNotes.of({}, notes.request_mps2, notes.asked_s) if isinstance(notes, FilterNotes) else {}
    for name, value in notes.items():
        if not (isinstance(name, str) and name and name.isprintable()):
            _warn_once(f"The agent's note {reprlib.repr(name)} is not logged: its name must be plain text.")
        elif (note := _as_note(value)) is None:
            kind = type(value).__name__
            _warn_once(f"The agent's note '{name}' is not logged: it is a {kind}, not a number or text.")
        else:
            kept[name] = note
    return kept


def _as_note(value: Any) -> float | str | None:
    """Words become one short line, and an enum that is no number becomes its name."""
    if isinstance(value, float):
        return float(value)
    if isinstance(value, enum.Enum) and not isinstance(value, int):
        value = value.name
    elif isinstance(value, (np.ndarray, np.generic)) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        words = value if len(value) <= _LONGEST_WORDS else value[: _LONGEST_WORDS - 1] + "…"
        return (words if words.isprintable() else _NO_TEXT.sub(" ", words)).strip()
    return math.nan if value is None else float(value) if isinstance(value, numbers.Real) else None


@functools.lru_cache(maxsize=1000)
def _warn_once(text: str) -> None:
    logging.getLogger(__name__).warning(text)
