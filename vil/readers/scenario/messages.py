"""Turns a schema's complaints into messages with the file, the key, the value and the remedy."""

import reprlib
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from vil.core.scenario import Scenario
from vil.core.scenario.light import ONE, RANGE, Change, Light
from vil.errors import InputError
from vil.readers.scenario.cycles import STANDS_FOR
from vil.readers.scenario.spelling import unknown_key
from vil.readers.scenario.units import Converted, section_at, split_unit

_MOST = 8
Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], data: Any, source: str) -> Model:
    """`data` as a `model`, or an `InputError` that names each bad key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = [f"{source}: {_explain(model, problem)}" for problem in error.errors()]
    if len(lines) > _MOST:
        lines[_MOST:] = [f"... and {len(lines) - _MOST} more."]
    raise InputError("\n".join(lines))


def _explain(model: type[BaseModel], problem: ErrorDetails) -> str:
    where, kind = [part for part in problem["loc"] if part not in (ONE, RANGE)], problem["type"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in where).lstrip(".")
    if kind == "extra_forbidden":
        word = str(where[-1])
        if word.isdigit():
            return f"{key}: unknown key. Is it half of a number with a decimal comma? Use a point."
        if ":" in word:
            return f"{key}: unknown key. Put a space after the colon."
        return f"{key}: unknown key. {_unknown(model, where)}"
    if kind == "missing":
        return f"{key} is missing. Add it."
    value = problem["input"]
    if kind == "too_long":
        limit = problem.get("ctx", {}).get("max_length")
        return f"{key} has {len(value)} entries, more than the limit of {limit}. Remove some."
    remedy = {
        "finite_number": "it must be a finite number",
        "int_parsing": "it must be a whole number, written out in digits",
        "float_parsing": "it must be a plain, finite number, with a decimal point and no unit",
        "model_type": "it must be a mapping of keys to values",
        "tuple_type": "it must be a list",
    }.get(kind, problem["msg"].removeprefix("Value error, ").replace("Input should", "it must"))
    if not key:
        return f"{remedy}."
    if isinstance(value, Converted):
        if isinstance(where[-1], str):
            return f"{split_unit(key)[0]}_{value.unit} = {value.written}, which is {value:g} in SI: {remedy}."
        return f"{key} = {value.written} {value.unit}, which is {value:g} in SI: {remedy}."
    shown = value[:60] if isinstance(value, str) and value else reprlib.repr(value)
    return f"{key} = {shown}: {remedy}."


def _unknown(model: type[BaseModel], where: Sequence[int | str]) -> str:
    section = section_at(model, where[:-1])
    known = [field.alias or name for name, field in section.model_fields.items()]
    known += STANDS_FOR if section in (Light, Change) else ()
    in_scenario = model is Scenario  # Car profiles are read in SI alone.
    return unknown_key(str(where[-1]), known, other_units=in_scenario)
