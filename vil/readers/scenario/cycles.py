"""A light stated as a timing sheet does it: a cycle and an offset, in place of `red_s` and `green_start_s`."""

from collections.abc import Mapping
from typing import Any

from vil.errors import InputError
from vil.readers.scenario.units import number

STANDS_FOR = {"cycle_s": "red_s", "offset_s": "green_start_s"}
_PHASES = ("green_s", "yellow_s", "red_s")
_SAME_S = 1e-6


def with_reds(data: dict[str, Any]) -> dict[str, Any]:
    """`data` without cycles and offsets. Whatever else is wrong with it is left for the schema to say."""
    if not isinstance(lights := data.get("lights"), list | tuple):
        return data
    return data | {"lights": [_light(light, f"lights[{i}]") for i, light in enumerate(lights)]}


def _light(light: Any, key: str) -> Any:
    if not isinstance(light, Mapping):
        return light
    stated = [name for name in STANDS_FOR if light.get(name) is not None]
    if stated and (light.get("recording") or light.get("live")):
        raise InputError(f"{key}.{stated[0]}: a recorded or live light has its own phases. Remove this key.")
    in_force: dict[str, Any] = {}
    result = _timing(light, in_force, key)
    changes = light.get("changes")
    if isinstance(changes, list | tuple) and all(isinstance(change, Mapping) for change in changes):
        in_turn = sorted(range(len(changes)), key=lambda i: number(changes[i].get("time_s")) or 0.0)
        changed = {i: _timing(changes[i], in_force, f"{key}.changes[{i}]") for i in in_turn}
        result["changes"] = [changed[i] for i in range(len(changes))]
    return result


def _timing(stated: Mapping[str, Any], in_force: dict[str, Any], key: str) -> dict[str, Any]:
    """A light or one of its changes. `in_force` has the phases and any cycle so far, and is updated."""
    given = {name: value for name, value in stated.items() if value is not None}
    result = {name: value for name, value in stated.items() if name not in STANDS_FOR}
    if "red_s" in given:
        in_force.pop("cycle_s", None)
    in_force |= {name: given[name] for name in (*_PHASES, "cycle_s") if name in given}
    if "cycle_s" in in_force:
        in_force["red_s"] = result["red_s"] = _red_s(in_force, given.get("red_s"), key)
    if "offset_s" in given:
        offset_s = _seconds(given, "offset_s", key)
        if "green_start_s" not in given:
            result["green_start_s"] = offset_s
        elif not _same_moment(offset_s, _seconds(given, "green_start_s", key), in_force):
            raise InputError(
                f"{key}.offset_s = {offset_s:g} and green_start_s = {given['green_start_s']} disagree: each is "
                "the start of a green. Keep one of them."
            )
    return result


def _red_s(timing: Mapping[str, Any], stated_red: Any, key: str) -> float:
    if any(isinstance(timing.get(name), list | tuple) for name in (*_PHASES, "cycle_s")):
        raise InputError(f"{key}.cycle_s: a light with a range has no fixed cycle. Give red_s in its place.")
    cycle_s, green_s, yellow_s = (_seconds(timing, name, key) for name in ("cycle_s", "green_s", "yellow_s"))
    red_s = round(cycle_s - green_s - yellow_s, 9)
    if red_s < 0:
        raise InputError(
            f"{key}.cycle_s = {cycle_s:g}: green and yellow alone take {green_s + yellow_s:g} s. "
            "Lengthen the cycle, or shorten them."
        )
    if stated_red is not None and abs(_seconds(timing, "red_s", key) - red_s) > _SAME_S:
        raise InputError(
            f"{key}.cycle_s = {cycle_s:g} and red_s = {stated_red} disagree: after green and yellow, the cycle "
            f"leaves {red_s:g} s of red. Keep one of them."
        )
    return red_s


def _same_moment(one_s: float, other_s: float, timing: Mapping[str, Any]) -> bool:
    """Whether two times are a whole number of cycles apart."""
    phases_s = [number(timing.get(name)) for name in _PHASES]
    apart_s, cycle_s = abs(one_s - other_s), sum(filter(None, phases_s))
    if None not in phases_s and cycle_s > 0:
        apart_s = min(apart_s % cycle_s, -apart_s % cycle_s)
    return apart_s <= _SAME_S


def _seconds(timing: Mapping[str, Any], name: str, key: str) -> float:
    if name not in timing:
        raise InputError(f"{key}.{name} is missing, and the red is what it leaves of cycle_s. Add it.")
    if (time_s := number(timing[name])) is None:
        raise InputError(
            f"{key}.{name} = {timing[name]!s:.60}: it must be a plain, finite number, with a decimal point "
            "and no unit."
        )
    return time_s
