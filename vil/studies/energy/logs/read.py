"""Reads any recorded drive: opens the file, picks and cleans its signals, and puts them on one time line."""

import dataclasses
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.opening import reading
from vil.readers.tables.cells import UnclearMarkError
from vil.readers.tables.files import first_bytes, open_table, text_encoding
from vil.readers.tables.names import Rank
from vil.studies.energy.logs import buslogs
from vil.studies.energy.logs.choose import Choice, choose
from vil.studies.energy.logs.clean import CleanChannel, Sign, check_by_voltage, clean, infer_sign
from vil.studies.energy.logs.drive import Column, Drive, Elevation, Gap, Mask, Reading, driven_m, runs_of
from vil.studies.energy.logs.elevation import read_elevations
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.logs.raw import RawLog
from vil.studies.energy.logs.table import DRIVE, read_table

_MOST_POWER_MISMATCH = 0.1
# candump, Vector ASC, PEAK TRC and the CSV of python-can, panda and SavvyCAN.
_CAN_TEXT = re.compile(
    r"^\s*\([\d.]+\)\s+\S+\s+[0-9A-Fa-f]+#|^base (hex|dec)\b|^;\$FILEVERSION|^timestamp,arbitration_id"
    r"|\bBus\W+MessageID\W+Message\b|\bTime Stamp\W+ID\W+Extended\b",
    re.MULTILINE,
)


Heights = Callable[[Array], Array]


def read_drive(path: Path, options: LogOptions, heights: Heights | None = None) -> Drive:
    """`heights` gives the road's height at times of the log's clock, for a run, which knows its road."""
    with reading(path):
        return _understand(path, _open(path, options), options, heights)


def _understand(path: Path, recording: RawLog, options: LogOptions, heights: Heights | None) -> Drive:
    notes = list(recording.notes)
    used, logged_power = choose(recording, options, notes)
    start_s = min(float(choice.channel.time_s[0]) for choice in used)
    signals = [_signal(choice, recording, start_s, options, notes) for choice in used]
    speed, *battery = signals
    time_s = functools.reduce(np.union1d, (signal.time_s for signal in signals))
    known = ~np.any([signal.in_gap(time_s) for signal in signals], axis=0)
    if not known.any():
        raise InputError(
            f"speed and battery are never known together: samples come every "
            f"{max(signal.interval_s for signal in signals):g} s, or at different times. "
            "Check --time-column, --time-unit and --max-gap-s."
        )
    speed_mps = speed.at(time_s)
    factors = [signal.at(time_s) for signal in battery]
    power_w = functools.reduce(np.multiply, factors)
    distance_m = driven_m(time_s, speed_mps, known)
    if heights is None:
        elevations = read_elevations(recording, options, start_s, time_s, distance_m, notes)
    else:
        elevations = (Elevation("route.elevation", "m", True, heights(time_s + start_s)),)
    heights_m = [each.height_m for each in sorted(elevations, key=lambda each: not each.unit_is_known)]
    inferred = infer_sign(time_s, speed_mps, power_w, known, heights_m)
    if inferred and not inferred.correlation:  # It rests on the battery's draining, which a descent undoes.
        if recording.signed:
            inferred = None
        elif len(factors) == 2:
            inferred = check_by_voltage(inferred, time_s, speed_mps, factors[0], factors[1], known)
    sign = _sign(recording, used[-1], inferred, options)
    power_w = sign.factor * power_w
    if logged_power is not None:
        notes += _cross_check(logged_power, start_s, time_s, power_w, known, options)
    assert recording.time_unit is not None
    columns = [Column("time", recording.time_label, recording.time_unit.name)] + [
        Column(c.role, c.channel.name.label, c.unit.name, round(s.interval_s, 6), s.impossible)
        for c, s in zip(used, signals, strict=True)
    ]
    gaps = tuple(
        Gap(round(float(time_s[a]), 6), round(float(time_s[b] - time_s[a]), 6)) for a, b in runs_of(~known)
    )
    discharge: Literal["positive", "negative"] = "positive" if sign.factor > 0 else "negative"
    understood = Reading(str(path), recording.form, tuple(columns), discharge, sign.reason, gaps, tuple(notes))
    refresh_s = max(_refresh_s(speed), _refresh_s(battery[-1]))
    breaks_s = tuple(sorted(float(at_s) - start_s for at_s in (*recording.restarts_s, *recording.new_trips_s)))
    return Drive(time_s, speed_mps, power_w, known, refresh_s, understood, breaks_s, elevations)


def _signal(
    choice: Choice, recording: RawLog, start_s: float, options: LogOptions, notes: list[str]
) -> CleanChannel:
    signal = clean(*choice, start_s, options.max_gap_s, notes)
    holes_s = np.array(recording.restarts_s)
    if recording.own and options.max_gap_s is None:  # The run's summary leaves these out too.
        holes_s = np.append(holes_s, choice.channel.time_s[np.isnan(choice.channel.values)])
    return dataclasses.replace(signal, holes_s=holes_s - start_s)


def _sign(recording: RawLog, flow: Choice, inferred: Sign | None, options: LogOptions) -> Sign:
    """`flow` is the channel of current or power."""
    name = flow.channel.name
    if name.vague and not options.column(flow.role) and not (inferred and inferred.correlation):
        raise InputError(
            f"neither its name nor the motion shows that '{name.label}' is the battery's {flow.role}. "
            f"Name the right column with --{flow.role}-column."
        )
    if options.discharge is not None:
        factor = 1.0 if options.discharge == "positive" else -1.0
        if inferred and inferred.factor != factor:
            return Sign(factor, f"by --discharge, ALTHOUGH THE PHYSICS SAYS OTHERWISE: {inferred.reason}")
        return Sign(factor, "by --discharge")
    if inferred is not None:
        return inferred
    if recording.signed:
        return Sign(1.0, "as vil records it")
    raise InputError(
        "the motion does not show which sign means discharge: the car stands, may be going downhill, or "
        "power does not follow it. Check the columns, then give --discharge positive or --discharge negative."
    )


def _cross_check(
    logged: Choice, start_s: float, time_s: Array, power_w: Array, known: Mask, options: LogOptions
) -> list[str]:
    """Compare voltage times current with the log's own column of power, whichever sign that has."""
    name = logged.channel.name
    try:
        power = clean(*logged, start_s, options.max_gap_s, [])
    except InputError:
        return [f"Passed over '{name.label}', whose values cannot be the battery's power."]
    weights_s = np.diff(time_s) * (known & ~power.in_gap(time_s))
    ours_w, theirs_w = ((p[1:] + p[:-1]) / 2 for p in (power_w, power.at(time_s)))
    ours_j, theirs_j = float(np.abs(ours_w) @ weights_s), float(np.abs(theirs_w) @ weights_s)
    apart = abs(theirs_j - ours_j) / max(ours_j, 1e-9)
    settled = options.voltage_column or options.current_column
    if apart > _MOST_POWER_MISMATCH and name.rank == Rank.EXACT and theirs_j and not settled:
        raise InputError(
            f"'{name.label}' and voltage times current differ by {apart:.0%}. Choose with --power-column, "
            "or with --voltage-column and --current-column."
        )
    net_kj = float(theirs_w @ weights_s) * np.sign(ours_w @ theirs_w) / 1e3
    return [f"Passed over '{name.label}', which gives {net_kj:.1f} kJ (--power-column)."]


def _refresh_s(signal: CleanChannel) -> float:
    """Some loggers repeat an old value in every row, and then only its changes count."""
    changes_s = np.diff(signal.time_s[np.flatnonzero(np.diff(signal.values))])
    return max(signal.interval_s, float(np.percentile(changes_s, 25)) if len(changes_s) >= 10 else 0.0)


def _open(path: Path, options: LogOptions) -> RawLog:
    """Tells the forms of file apart by their first bytes, whatever they are called."""
    start = first_bytes(path)
    if start.startswith((b"MDF     ", b"UnFinMF ")):
        return buslogs.read_mdf(path, options)
    encoding = text_encoding(start)
    if start.startswith(b"LOGG") or (encoding and _CAN_TEXT.search(start.decode(encoding, errors="replace"))):
        return buslogs.read_can(path, options)
    with open_table(path, DRIVE, options.encoding, options.decimal, options.sheet) as table:
        try:
            return read_table(table, options)
        except UnclearMarkError as error:
            raise InputError(f"{error} Or give --decimal comma or --decimal point.") from None
