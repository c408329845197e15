"""`vil fit`: a type of car and the paper's energy model from recorded drives, with their held-out errors."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vil.core.energy import potential_kj
from vil.errors import InputError
from vil.kinematics import Array
from vil.studies.energy.fitfile import (
    ElevationUse,
    EnergyFit,
    FitResult,
    HeldOut,
    check_free,
    percent,
    write_fit,
)
from vil.studies.energy.heldout import Part, cut, error_percent, hold_out
from vil.studies.energy.hills import LoggedSteps, find_hills
from vil.studies.energy.logs.drive import Mask
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.measure import CHARGING_W, COARSE_S, STANDING_MPS, OpenedLog, open_log
from vil.studies.energy.model import EnergySteps, cut_into_steps
from vil.studies.energy.physical import fit_physically

_LEAST_STEPS = 60
_MOST_STEPS = 10_000_000
_LEAST_CHANGE_MPS = 1.5
_MOST_CONDITION = 1000.0


def fit_energy(
    logs: str | Path | Sequence[str | Path],
    mass_kg: float | None = None,
    options: LogOptions | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> FitResult:
    """Fit a type of car, and the paper's energy model P, to recorded drives of one car.

    Both are of a level road. The logs' elevation is taken out if that makes P's held-out error smaller.

    Args:
        logs: A log file or a run's folder, or several.
        mass_kg: The car's mass with its load. Runs know their own.
        options: What the logs do not say themselves, such as a unit.
        out: A JSON file for the fit. Its plot goes beside it, as a PNG. Without it nothing is written.
        overwrite: Whether `out` may replace any file. Without it only an earlier fit is, and a copy is kept.

    Returns:
        The fit, with its error on the data and on parts held out of it.

    Raises:
        InputError: A log is unreadable or ambiguous, the drives are too short, coarse or uniform to fit,
            or `out` cannot be written.
    """
    paths = [Path(log) for log in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    if not paths:
        raise InputError("There is nothing to fit. Give at least one log.")
    if out is not None:
        check_free(Path(out), paths, overwrite)
    sources = [open_log(path, mass_kg, options) for path in paths]
    if len(masses := sorted({source.mass_kg for source in sources})) > 1:
        raise InputError(
            f"These runs are of cars of {masses[0]:g} and {masses[-1]:g} kg. Fit each car on its own."
        )
    parts = [_steps(source) for source in sources]
    _check_distinct(paths, [part.steps for part in parts])
    steps = EnergySteps.joined([part.steps for part in parts])
    if why := _too_uniform(steps):
        raise InputError(
            f"{', '.join(map(str, paths))}: too uniform to fit: {why}. Record a few kilometres with stops, "
            "several steady speeds, and both gentle and firm changes of speed."
        )
    result = _fitted(steps, parts, sources)
    if out is None:
        return result
    from vil.studies.energy.plot import draw_fit  # Matplotlib is slow to import.

    plot, earlier = write_fit(result.fit, draw_fit(result), Path(out), overwrite)
    return dataclasses.replace(result, plot=plot, earlier=earlier)


def _steps(source: OpenedLog) -> LoggedSteps:
    drive = source.drive
    if drive.refresh_s > COARSE_S:
        raise InputError(
            f"{drive.reading.file}: too coarse to fit: new values come every {drive.refresh_s:.3g} s, and the "
            f"model's steps of 1 s need them at least every {COARSE_S:g} s. Log fewer signals, or log faster."
        )
    if np.diff(drive.time_s)[drive.known].sum() > _MOST_STEPS:
        raise InputError(
            f"{drive.reading.file}: longer than the limit of {_MOST_STEPS:,} s. Check --max-gap-s."
        )
    stretches = [
        cut_into_steps(drive.time_s[s], drive.speed_mps[s], drive.power_w[s], source.mass_kg)
        for s in drive.stretches()
    ]
    steps = EnergySteps.joined([steps for steps, _ in stretches])
    start_s = np.concatenate([start_s for _, start_s in stretches])
    standing = np.maximum(steps.speed_mps, steps.speed_mps + steps.accel_mps2) < STANDING_MPS
    driving = ~(standing & (steps.energy_kj < -CHARGING_W / 1e3))  # Plugged in is not driving.
    return LoggedSteps(drive, steps[driving], start_s[driving], exact=source.knows_hills)


def _check_distinct(paths: list[Path], parts: list[EnergySteps]) -> None:
    seen: dict[bytes, Path] = {}
    for path, part in zip(paths, parts, strict=True):
        if not len(part.energy_kj):
            raise InputError(f"{path}: holds no whole second of driving. Leave it out.")
        if (key := part.energy_kj.tobytes()) in seen:
            raise InputError(
                f"{path} is the same drive as {seen[key]}, so neither could be held out. Give it once."
            )
        seen[key] = path


def _too_uniform(steps: EnergySteps) -> str:
    """Why these steps cannot settle all six terms of P, if they cannot."""
    if len(steps.energy_kj) < _LEAST_STEPS:
        return f"it is too short, with {len(steps.energy_kj)} s of driving where {_LEAST_STEPS} s is the least"
    speed, accel = steps.speed_mps, steps.accel_mps2
    gained = np.cumsum(np.append(0.0, accel))  # Unlike the speed, it does not jump between drives.
    rise, fall = (float((way - np.minimum.accumulate(way)).max()) for way in (gained, -gained))
    if max(rise, fall) < _LEAST_CHANGE_MPS:
        return f"the speed is all but constant, between {speed.min():.1f} and {speed.max():.1f} m/s"
    if min(rise, fall) < _LEAST_CHANGE_MPS:
        return f"the car never {'speeds up' if rise < fall else 'slows down'} by {_LEAST_CHANGE_MPS:g} m/s"
    terms = np.stack([speed**2, speed * accel, accel**2, speed, accel, np.ones_like(speed)], axis=-1)
    if np.linalg.cond(terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-12)) > _MOST_CONDITION:
        return "speed and acceleration vary too little for their costs to be told apart"
    return ""


class _Basis(NamedTuple):
    """What P is fitted to."""

    level: EnergySteps
    climb_m: Array
    usable: Mask
    held_out: tuple[HeldOut, ...]


def _basis(
    steps: EnergySteps, logs: list[LoggedSteps], parts: list[Part], sources: list[OpenedLog]
) -> tuple[_Basis, ElevationUse | None]:
    def basis(level: EnergySteps, climb_m: Array, usable: Mask) -> _Basis:
        climb_kj = potential_kj(sources[0].mass_kg, climb_m)
        held_out = hold_out(
            steps.energy_kj, lambda rest: level.modelled_kj(level[rest].fit()) + climb_kj, usable, parts
        )
        return _Basis(level, climb_m, usable, held_out)

    as_logged = basis(steps, np.zeros(len(steps.energy_kj)), np.ones(len(steps.energy_kj), dtype=np.bool_))
    if (hills := find_hills(logs, sources[0].mass_kg)) is None:
        return as_logged, None
    levelled = basis(hills.level, hills.climb_m, hills.usable)
    with_percent, without_percent = error_percent(levelled.held_out), error_percent(as_logged.held_out)
    hilly = [source for source in sources if source.drive.elevations]
    # A simulated car has surely felt its scenario's hills, though on one steady slope no error would show it.
    certain = all(source.knows_hills and source.energy_source == "modelled" for source in hilly)
    used = bool(certain or with_percent < without_percent or steps.energy_kj.sum() <= 0)
    use = ElevationUse(
        used, hills.columns, len(hilly), float(hills.climb_m.sum()), with_percent, without_percent
    )
    return levelled if used else as_logged, use


def _fitted(steps: EnergySteps, logs: list[LoggedSteps], sources: list[OpenedLog]) -> FitResult:
    unit, parts = cut(logs)
    (level, climb_m, usable, held_out), elevation = _basis(steps, logs, parts, sources)
    if (level_kj := level.energy_kj.sum()) <= 0:
        raise InputError(
            f"Over these drives the car gains {-level_kj:.0f} kJ, which a model of a level road cannot fit. "
            "Check --discharge, name the altitude with --elevation-column, or add the way up the hill."
        )
    P, climb_kj = level[usable].fit(), potential_kj(sources[0].mass_kg, climb_m)
    physical = fit_physically(logs, sources[0].mass_kg, climb_m, usable, parts)
    measured_kj, modelled_kj = float(steps.energy_kj.sum()), float((level.modelled_kj(P) + climb_kj).sum())
    total_percent, held_out_percent = percent(modelled_kj - measured_kj, measured_kj), error_percent(held_out)
    distance_m = float((steps.speed_mps + steps.accel_mps2 / 2).sum())
    energy_source = " and ".join(sorted({source.energy_source for source in sources}))
    details = {
        "type_fit": {
            "total_error_percent": physical.total_error_percent,
            "held_out_error_percent": physical.held_out_error_percent,
            "held_out": [dataclasses.asdict(part) for part in physical.held_out],
            "notes": list(physical.notes),
        },
        "logs": [Path(source.drive.reading.file).as_posix() for source in sources],
        "energy_source": energy_source,
        "steps": len(steps.energy_kj),
        "distance_m": distance_m,
        "max_speed_mps": float(steps.speed_mps.max()),
        "accel_range_mps2": [float(steps.accel_mps2.min()), float(steps.accel_mps2.max())],
        "measured_kj": measured_kj,
        "modelled_kj": modelled_kj,
        "total_error_percent": total_percent,
        "held_out_error_percent": held_out_percent,
        "held_out": [dataclasses.asdict(part) for part in held_out],
        "elevation": elevation and dataclasses.asdict(elevation) | {"columns": list(elevation.columns)},
    }
    return FitResult(
        EnergyFit(P, sources[0].mass_kg, details, physical.car_type),
        total_percent,
        held_out_percent,
        held_out,
        unit,
        distance_m,
        energy_source,
        level,
        tuple(source.drive.reading for source in sources),
        physical,
        climb_kj,
        elevation=elevation,
    )
