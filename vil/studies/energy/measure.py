"""`vil energy`: the energy of any log file, or of a run's folder, which knows its car."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vil.core.energy import cumulative_kj, kinetic_kj
from vil.core.scenario.car import LEAST_MASS_KG, MOST_MASS_KG
from vil.errors import InputError
from vil.kinematics import GRAVITY_MPS2
from vil.loop.record.summary import RUN_FORMAT
from vil.readers.scenario.load import read_scenario
from vil.runfolder.folder import SCENARIO_FILE, SUMMARY_FILE
from vil.runfolder.log import LOG_FILE, read_log
from vil.studies.energy.hills import smooth_height_m
from vil.studies.energy.logs.drive import Drive, Reading, driven_m
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.model import run_height_m
from vil.system.files import read_record

COARSE_S = 2.5
"""Samples further apart than this miss the changes of speed on which the energy depends."""
STANDING_MPS = 0.1
CHARGING_W = 1000.0
_SMOOTHING_M = 30.0
_USUAL_KJ_PER_M = (0.05, 5.0)


@dataclass(frozen=True)
class RunFacts:
    """The part of a run's summary that bears on its energy."""

    mass_kg: float
    energy_source: str
    travel_time_s: float
    battery_kj: float
    energy_kj: float


@dataclass(frozen=True, eq=False)
class OpenedLog:
    drive: Drive
    mass_kg: float
    summary: RunFacts | None
    """Of the run whose log this is."""
    knows_hills: bool = False
    """True if the drive's elevation is that of its run's scenario."""

    @property
    def energy_source(self) -> str:
        """`measured` or `modelled` for a run. Another's log does not say, so it is `logged`."""
        return self.summary.energy_source if self.summary else "logged"


def open_log(log: str | Path, mass_kg: float | None, options: LogOptions | None) -> OpenedLog:
    from vil.studies.energy.logs.read import read_drive  # pandas is slow to import.

    path = Path(log)
    if mass_kg is not None and not LEAST_MASS_KG <= mass_kg <= MOST_MASS_KG:
        raise InputError(
            f"--mass-kg {mass_kg:g}: give the loaded car's mass, {LEAST_MASS_KG} to {MOST_MASS_KG:,} kg."
        )
    if path.is_dir() and not (path := path / LOG_FILE).is_file():
        raise InputError(f"{log} is a folder, but not a run's: it has no {LOG_FILE}. Name the log itself.")
    options = options or LogOptions()
    in_run = path.name == LOG_FILE and path.with_name(SCENARIO_FILE).is_file()
    scenario = read_scenario(path.with_name(SCENARIO_FILE)) if in_run else None
    heights = None
    if scenario and scenario.road.elevation and options.elevation and not options.elevation_column:
        heights = functools.partial(run_height_m, scenario.road, read_log(path))
    drive = read_drive(path, options, heights)
    summary = _run_facts(path.with_name(SUMMARY_FILE)) if in_run else None
    if mass_kg is None and scenario:  # A run that was killed has a scenario, but no summary.
        mass_kg = summary.mass_kg if summary else scenario.vehicle.mass_kg
    if mass_kg is None:
        raise InputError(f"{path}: the kinetic energy needs the car's mass with its load. Give --mass-kg.")
    return OpenedLog(drive, mass_kg, summary, knows_hills=heights is not None)


def _run_facts(path: Path) -> RunFacts | None:
    remedy = f"Copy {LOG_FILE} elsewhere to read it alone."
    return read_record(path, "run summary", RUN_FORMAT, RunFacts, remedy) if path.exists() else None


@dataclass(frozen=True)
class DriveEnergy:
    """The energy of a recorded drive. `gap_s` is the time in gaps, which every other figure leaves out."""

    battery_kj: float
    """The integral of V·I."""
    energy_kj: float
    """That, less the kinetic energy gained."""
    distance_m: float
    duration_s: float
    gap_s: float
    mass_kg: float
    energy_source: str
    """`measured` or `modelled` for a run, and `logged` for any other log."""
    reading: Reading
    remarks: tuple[str, ...]
    """Reasons to doubt the figures, and how they differ from a run's summary."""
    climb_m: float | None = None
    """How much higher the drive ends than it begins, if the log tells. The energy includes its m·g·h."""

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def measure_energy(
    log: str | Path, mass_kg: float | None = None, options: LogOptions | None = None
) -> DriveEnergy:
    """Measure the energy of a recorded drive.

    Args:
        log: A log file, which is measured whole, or a run's folder, which is measured to its finish line.
        mass_kg: The car's mass with its load. A run knows its own.
        options: What the log does not say itself, such as a unit.

    Returns:
        The energy, distance and duration, and how the log was understood.

    Raises:
        InputError: The log is unreadable or ambiguous, or the mass is missing.
    """
    source = open_log(log, mass_kg, options)
    drive, summary = source.drive, source.summary
    totals = whole = _totals(source, drive)
    if summary is not None and Path(log).is_dir():
        totals = _totals(source, drive.until(summary.travel_time_s))
    remarks = [] if summary is None else _against_summary(source, summary, totals, whole)
    return dataclasses.replace(totals, remarks=(*remarks, *_doubts(drive, totals)))


def _totals(source: OpenedLog, drive: Drive) -> DriveEnergy:
    spans_s, mass_kg = np.diff(drive.time_s), source.mass_kg
    battery_kj = float(sum(cumulative_kj(drive.time_s[s], drive.power_w[s])[-1] for s in drive.stretches()))
    energy_kj = battery_kj - float(np.diff(kinetic_kj(mass_kg, drive.speed_mps))[drive.known].sum())
    distance_m = float(driven_m(drive.time_s, drive.speed_mps, drive.known)[-1])
    duration_s, gap_s = (round(float(spans_s[mask].sum()), 6) for mask in (drive.known, ~drive.known))
    figures = (battery_kj, energy_kj, distance_m, duration_s, gap_s)
    return DriveEnergy(*figures, mass_kg, source.energy_source, drive.reading, (), _climb_m(source, drive))


def _climb_m(source: OpenedLog, drive: Drive) -> float | None:
    """By the first column that names its unit. An altitude goes before a grade, whose errors add up."""
    known = [each for each in drive.elevations if each.unit_is_known]
    if not known:
        return None
    elevation = min(known, key=lambda each: each.unit not in ("m", "ft"))
    height_m = smooth_height_m(drive, elevation, 0.0 if source.knows_hills else _SMOOTHING_M)
    return float(np.diff(height_m)[drive.known].sum())


def _against_summary(
    source: OpenedLog, summary: RunFacts, totals: DriveEnergy, whole: DriveEnergy
) -> list[str]:
    remarks = []
    beyond_s = float(source.drive.time_s[-1]) - summary.travel_time_s
    if totals != whole:
        remarks.append(
            f"These figures end at the finish line, like the run's summary. Its log.csv goes on for "
            f"{beyond_s:.2f} s, to {whole.battery_kj:.1f} kJ from the battery."
        )
    if max(abs(totals.battery_kj - summary.battery_kj), abs(totals.energy_kj - summary.energy_kj)) > 0.05:
        if source.mass_kg != summary.mass_kg:
            why = f"is for {summary.mass_kg:g} kg"
        elif totals == whole and beyond_s > 1e-3:
            why = f"ends at the finish line, {beyond_s:.2f} s before the log"
        else:
            why = "treats gaps and impossible samples differently"
        remarks.append(
            f"The run's summary {why}: {summary.battery_kj:.1f} kJ from the battery, and "
            f"{summary.energy_kj:.1f} kJ of energy."
        )
    return remarks


def _doubts(drive: Drive, totals: DriveEnergy) -> list[str]:
    remarks = []
    if drive.refresh_s > COARSE_S:
        remarks.append(
            f"New values come only every {drive.refresh_s:.3g} s, so the energy is a rough estimate."
        )
    level_kj = totals.energy_kj - totals.mass_kg * GRAVITY_MPS2 * (totals.climb_m or 0.0) / 1e3
    charging = (drive.speed_mps < STANDING_MPS) & (drive.power_w < -CHARGING_W)
    plugged = drive.known & charging[1:] & charging[:-1]
    if (spans_s := np.diff(drive.time_s)[plugged]).sum() > 30:
        charged_kj = -float(drive.power_w[1:][plugged] @ spans_s) / 1e3
        remarks.append(
            f"The battery took {charged_kj:.0f} kJ while the car stood, which counts against the rest."
        )
    elif totals.distance_m > 200 and not _USUAL_KJ_PER_M[0] < level_kj / totals.distance_m < _USUAL_KJ_PER_M[1]:
        remarks.append(
            f"{level_kj / totals.distance_m / 3.6e-3:.0f} Wh/km{', less the climb,' if totals.climb_m else ''} "
            "is far from what cars use on a level road. Check the columns and units."
        )
    return remarks
