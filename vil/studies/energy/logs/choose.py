"""Picks the channels of speed and of the battery, or says which option must."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vil.errors import InputError
from vil.readers.tables.names import Name, Rank, find, listing
from vil.readers.tables.units import ROLES, Role, Unit, smallest_unit, unit_names
from vil.studies.energy.logs.clean import LIMITS
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.logs.raw import RawChannel, RawLog

_SAME = 1e-3
_SPEEDS_AGREE = 0.05
_LEAST_PACK_V = 32.0  # Above any 12 V or 24 V system.


class Choice(NamedTuple):
    role: Role
    channel: RawChannel
    unit: Unit


class _Pick(NamedTuple):
    choice: Choice | None = None
    question: str = ""
    """Why there is no choice, and the option that settles it."""
    ambiguous: bool = False
    notes: tuple[str, ...] = ()


def shortlist(names: Sequence[Name], role: Role, options: LogOptions) -> list[Name]:
    """The columns worth loading for `role`: the one that the user named, or all that may be it."""
    if (label := options.column(role)) is not None:
        return [find(names, label, f"--{role}-column")]
    taken = [find(names, column, f"--{other}-column") for other in ROLES if (column := options.column(other))]
    found = [name for name in names if name.role == role and name.rank > Rank.DECOY and name not in taken]
    if any(name.rank > Rank.HINT and name.unit for name in found):
        # A log may hold a hundred nameless voltages, but anything in km/h is worth a look.
        return [name for name in found if name.rank > Rank.HINT or (role == "speed" and name.unit)]
    return found


def wanted(names: Sequence[Name], options: LogOptions) -> list[Name]:
    """The signals that may be needed, each once."""
    return list(dict.fromkeys(name for role in ROLES[1:] for name in shortlist(names, role, options)))


def choose(recording: RawLog, options: LogOptions, notes: list[str]) -> tuple[list[Choice], Choice | None]:
    """The speed, then voltage and current or power; and any column of power against which to check them.

    Every open question is asked at once, so that a second try succeeds.
    """
    speed, voltage, current, power = (_pick(recording, role, options) for role in LIMITS)
    pair = [voltage, current]
    has_pair = all(pick.choice for pick in pair)
    asked_for_pair = options.voltage_column or options.current_column or any(pick.ambiguous for pick in pair)
    has_power = bool(power.choice or shortlist(recording.names, "power", options))
    could_pair = all(shortlist(recording.names, role, options) for role in ("voltage", "current"))
    if options.power_column or (
        not (has_pair or asked_for_pair) and (power.choice or (has_power and not could_pair))
    ):
        picks = [speed, power]
    else:
        picks = [speed, *pair]
    questions = [pick.question for pick in picks if pick.choice is None]
    if recording.time_unit is None:
        questions.insert(0, _ask_time_unit(recording))
    if questions:
        if len(picks) == 3 and not has_pair:
            questions.append(
                "A column of the battery's power can stand for both voltage and current: --power-column."
            )
        if any(not shortlist(recording.names, role, options) for role in ("speed", "voltage", "current")):
            questions.append(f"The log has {listing(recording.names)}.")
        raise InputError(
            "\n  ".join(["more must be said about this log.", *questions] if questions[1:] else questions)
        )
    notes += [note for pick in picks for note in pick.notes]
    logged_power = power.choice if len(picks) == 3 and not recording.own else None
    return [pick.choice for pick in picks if pick.choice], logged_power


def _ask_time_unit(recording: RawLog) -> str:
    steps = [np.diff(np.unique(channel.time_s)) for channel in recording.channels[:1]]
    hint = f"; it mostly rises by {np.median(steps[0]):g}" if steps and len(steps[0]) else ""
    return f"'{recording.time_label}' names no unit{hint}. Give --time-unit: {unit_names('time')}."


def _pick(recording: RawLog, role: Role, options: LogOptions) -> _Pick:
    named = shortlist(recording.names, role, options)
    labels = [name.label for name in named]
    found = [c for c in recording.channels if c.name.label in labels and np.isfinite(c.values).sum() > 1]
    flag = f"--{role}-column"
    if not found:
        return _Pick(question=_ask_missing(recording, role, labels))
    if options.column(role) is None:
        if role == "voltage" and all(map(_is_low_voltage, found)) and options.voltage_unit is None:
            low = listing([channel.name for channel in found])
            return _Pick(
                question=f"{low} stays below {_LEAST_PACK_V:g} V, so it is not the traction battery. "
                f"Name that with {flag}."
            )
        found = [channel for channel in found if _is_plausible(channel, role)] or found
    best, *others = sorted(
        found, key=lambda c: (-c.name.rank, c.name.unit is None, -np.isfinite(c.values).sum())
    )
    rivals, notes = [], []
    for other in others:
        difference = _difference(best, other)
        if difference <= _SAME:
            notes.append(f"Passed over '{other.name.label}', which holds the same {role}.")
        elif other.name.rank == best.name.rank:
            rivals.append(other)
        elif role == "speed" and best.name.unit and other.name.unit:
            if (apart := _difference(best, other, in_total=True)) > _SPEEDS_AGREE:
                rivals.append(other)
            notes.append(f"Passed over '{other.name.label}', whose distance differs by {apart:.1%} ({flag}).")
        else:
            notes.append(f"Passed over '{other.name.label}', which is less plainly named ({flag}).")
    if rivals:
        either = listing([channel.name for channel in (best, *rivals)])
        return _Pick(question=f"The {role} may be {either}, which differ. Choose with {flag}.", ambiguous=True)
    stated, given = best.name.unit_as(role), options.unit(role)
    if (unit := given or stated) is None:
        finite = best.values[np.isfinite(best.values)]
        return _Pick(
            question=f"'{best.name.label}' names no unit; it runs from {finite.min():g} to {finite.max():g}. "
            f"Give --{role}-unit: {unit_names(role)}."
        )
    if stated and stated != unit:
        notes.append(f"'{best.name.label}' says {stated.name}, but is read as {unit.name} by --{role}-unit.")
    return _Pick(Choice(role, best, unit), notes=tuple(notes))


def _ask_missing(recording: RawLog, role: Role, empty: list[str]) -> str:
    what = "the car's speed" if role == "speed" else f"the battery's {role}"
    if empty:
        return f"'{empty[0]}' holds fewer than two numbers. Name {what} with --{role}-column."
    near = [name for name in recording.names if name.role == role]
    hint = f" If it is among {listing(near)}, name" if near else " Name"
    return f"No column is plainly {what}.{hint} it with --{role}-column."


def _upper_si(channel: RawChannel, unit: Unit) -> float:
    """A size that a tenth of the samples reach, so that neither spikes nor standing decide it."""
    return float(np.percentile(np.abs(channel.values[np.isfinite(channel.values)]), 90)) * unit.in_si


def _is_low_voltage(channel: RawChannel) -> bool:
    return _upper_si(channel, channel.name.unit or Unit("V", 1.0)) < _LEAST_PACK_V


def _is_plausible(channel: RawChannel, role: Role) -> bool:
    """False for a signal that the car never answered, a 12 V battery, or numbers too large in any unit."""
    if (role == "voltage" and _is_low_voltage(channel)) or not np.nan_to_num(channel.values).any():
        return False
    return _upper_si(channel, channel.name.unit or smallest_unit(role)) <= LIMITS[role][1]


def _difference(one: RawChannel, other: RawChannel, in_total: bool = False) -> float:
    """How far apart two channels are, as a share of the first, wherever the other has values."""
    mine, theirs = np.isfinite(one.values), np.isfinite(other.values)
    both_have_units = one.name.unit is not None and other.name.unit is not None
    scales = [
        channel.name.unit.in_si if channel.name.unit and both_have_units else 1.0 for channel in (one, other)
    ]
    first = np.interp(other.time_s[theirs], one.time_s[mine], one.values[mine]) * scales[0]
    second = other.values[theirs] * scales[1]
    apart = abs(np.abs(first).sum() - np.abs(second).sum()) if in_total else np.abs(first - second).sum()
    return float(apart / max(np.abs(first).sum(), 1e-9))
