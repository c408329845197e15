"""What an agent hands back, checked: its acceleration, its plan, its notes and how often it steps."""

import functools
import logging
import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vil.errors import AgentError, InputError

DEFAULT_STEP_S = 1.0
LONGEST_STEP_S = 60.0
FILTER_NOTE = "filtered_mps2"
"""The note by which the safety filter says that it changed a command, and by how much."""
_CLOCK_SLACK_S = 1e-6
Plan = tuple[tuple[float, float], ...]
"""Points (time_s, position_m) that the agent intends to pass."""


class FilterNotes(dict[str, float]):
    """An agent's notes as the safety filter passes them on, with what else the record needs from it."""

    request_mps2 = math.nan
    """What the agent returned."""
    decided = True
    """False at a step at which the filter only checked the agent's last command again."""

    @classmethod
    def of(cls, notes: Mapping[str, float] | None, request_mps2: float, decided: bool) -> "FilterNotes":
        """If the notes come from another filter, that one knows what the agent did."""
        made = cls(notes or ())
        if isinstance(notes, FilterNotes):
            request_mps2, decided = notes.request_mps2, decided and notes.decided
        made.request_mps2, made.decided = request_mps2, decided
        return made

    def changed_by(self, change_mps2: float) -> "FilterNotes":
        if change_mps2:
            self[FILTER_NOTE] = self.get(FILTER_NOTE, 0.0) + change_mps2
        return self


class Decision(NamedTuple):
    """One step's answer. It is in force until the next."""

    accel_mps2: float
    """After any safety filter, and before the harness holds it to the vehicle's limits."""
    notes: Mapping[str, float] | None = None
    plan: Iterable[tuple[float, float]] = ()
    fell_back: bool = False
    step_ms: float = 0.0

    @property
    def request_mps2(self) -> float:
        """As the agent returned it."""
        return self.notes.request_mps2 if isinstance(self.notes, FilterNotes) else self.accel_mps2

    @property
    def decided(self) -> bool:
        return not isinstance(self.notes, FilterNotes) or self.notes.decided


def checked_decision(
    time_s: float, request: Any, notes: Any, plan: Any, fell_back: Any, step_ms: float
) -> Decision:
    """In plain values, which the agent can no longer change. Raises `AgentError`."""
    return Decision(as_accel_mps2(request, time_s), as_notes(notes), _plan(plan), bool(fell_back), step_ms)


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
    if isinstance(request, np.ndarray) and request.size == 1:
        request = request.item()
    try:
        accel_mps2 = math.nan if isinstance(request, (str, bytes, bool)) else float(request)
    except (TypeError, ValueError, OverflowError):
        accel_mps2 = math.nan
    if math.isfinite(accel_mps2):
        return accel_mps2
    raise AgentError(
        f"At {time_s:.1f} s the agent returned {reprlib.repr(request)}. "
        "step() must return a finite acceleration in m/s²."
    )


def _plan(plan: Any) -> Plan:
    """An agent may use the name `plan` for something else; that is no reason to end its run."""
    try:
        return tuple((float(t), float(s)) for t, s in plan)
    except (TypeError, ValueError):
        return ()


def as_notes(notes: Any) -> dict[str, float] | None:
    """Those notes that are numbers with names. The rest cost a warning, and never the run."""
    if notes is None:
        return None
    if not isinstance(notes, Mapping):
        _warn_once(f"The agent's notes are not logged: they are a {type(notes).__name__}, not a mapping.")
        return None
    kept = FilterNotes.of({}, notes.request_mps2, notes.decided) if isinstance(notes, FilterNotes) else {}
    for name, value in notes.items():
        if isinstance(value, np.ndarray | np.generic) and value.size == 1:
            value = value.item()
        if not (isinstance(name, str) and name and name.isprintable()):
            _warn_once(f"The agent's note {reprlib.repr(name)} is not logged: its name must be plain text.")
        elif value is None or isinstance(value, numbers.Real):
            kept[name] = math.nan if value is None else float(value)
        else:
            _warn_once(
                f"The agent's note '{name}' is not logged: it is a {type(value).__name__}, not a number."
            )
    return kept


@functools.lru_cache(maxsize=1000)
def _warn_once(text: str) -> None:
    logging.getLogger(__name__).warning(text)
