"""Any program as the agent. It reads the mission and then each observation as a line of JSON, and answers."""

import contextlib
import dataclasses
import functools
import json
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter
from pydantic_core import from_json

from vil.core.agent import Mission, Observation, Signal
from vil.core.decision import DEFAULT_STEP_S, as_step_s
from vil.errors import InputError
from vil.system.child import CrashError
from vil.system.program import ONE_LINE, Program, check_program

_TEXT = rb'("(?:[^"\\]|\\.)*")'
_NOT_FINITE = re.compile(_TEXT + rb"|Infinity|NaN")
_STRICT = {b"Infinity": b"1e308", b"NaN": b"null"}
"""JSON has neither. A number stands for infinity, so that a limit that is none still compares as it should."""
_AS_C_PRINTS_THEM = re.compile(_TEXT + rb"|[-+]?(?:nan|infinity|inf)\b", re.IGNORECASE)


class ProgramAgent:
    """Its options reach the program with the mission."""

    def __init__(self, path: Path, mission: Mission, /, step_s: float = DEFAULT_STEP_S, **options: Any) -> None:
        self.step_s = as_step_s(step_s)
        self.notes: Any = None
        self.plan: Any = ()
        self.fell_back = False
        options = {name: _option(value) for name, value in options.items()}
        told = _fields(mission) | {"step_s": self.step_s, "options": options}
        line = _strict(json.dumps(told, default=_fields, separators=(",", ":")).encode())
        self._lights: tuple[Signal, ...] = ()
        self._lights_json = b"[]"
        try:
            self._program = Program(path)
        except OSError as error:
            raise InputError(f"{path}: cannot run this program: {error.strerror}.") from None
        self._program.tell(line + b"\n")

    def step(self, observation: Observation) -> float:
        line = self._program.ask(self._line(observation))
        if (answer := _answer(line)) is None:
            raise self._program.refusal(
                line, "which is neither a finite number nor JSON with one as accel_mps2"
            )
        self._program.check_silent()
        self.notes, self.plan = answer.get("notes") or None, answer.get("plan", ())
        self.fell_back = bool(answer.get("fell_back"))
        return float(answer["accel_mps2"])

    def close(self) -> None:
        if _answer(self._program.close().partition(b"\n")[0]) is not None:
            raise CrashError(f"had an answer left over, so its commands came a step late. {ONE_LINE}")

    def _line(self, observation: Observation) -> bytes:
        """The lights are most of it, and seldom change."""
        if observation.lights != self._lights:
            self._lights = observation.lights
            self._lights_json = _strict(_writer(tuple[Signal, ...])(self._lights))
        others = _strict(_writer(Observation)(observation, exclude={"lights"}))
        return b'%b,"lights":%b}\n' % (others[:-1], self._lights_json)


def program_agent(name: str) -> Callable[..., ProgramAgent]:
    path = Path(os.path.expanduser(name)).absolute()  # noqa: PTH111
    check_program(path)
    return functools.partial(ProgramAgent, path)


@functools.cache
def _writer(kind: Any) -> Callable[..., bytes]:
    """Pydantic takes a configuration for a union, and not for a bare dataclass."""
    adapter: TypeAdapter[Any] = TypeAdapter(kind | None, config=ConfigDict(ser_json_inf_nan="constants"))
    return adapter.serializer.to_json


def _fields(value: Any) -> Any:
    """What JSON has no form for, in a form that it has."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _option(value: Any) -> Any:
    """A command line gives only text. What reads as JSON, such as a number, is sent as that."""
    with contextlib.suppress(TypeError, ValueError):
        return json.loads(value)
    return value


def _strict(text: bytes) -> bytes:
    if b"I" in text or b"N" in text:  # Few lines have capitals, and one letter is quick to find.
        text = _NOT_FINITE.sub(lambda found: found[1] or _STRICT[found[0]], text)
    return text


def _answer(line: bytes) -> dict[str, Any] | None:
    """`None` if the line is nonsense."""
    try:
        value = _parsed(line)
        answer = value if type(value) is dict else {"accel_mps2": value}
        is_valid = type(answer["accel_mps2"]) in (int, float) and math.isfinite(answer["accel_mps2"])
    except (ValueError, KeyError, OverflowError):
        return None
    return answer if is_valid else None


def _parsed(line: bytes) -> Any:
    """JSON, or what programs print for it: `.5`, a note of `-nan`, a byte-order mark, or text in Latin-1."""
    try:
        return from_json(line)
    except ValueError:
        text = _AS_C_PRINTS_THEM.sub(lambda found: found[1] or b"null", line).decode("utf-8-sig", "replace")
        return from_json(text) if text.startswith("{") else float(text)
