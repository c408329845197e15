"""A log as the commands take it: any file, or a run's folder, which knows its car."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from vil.energy.logs.drive import Drive
from vil.energy.logs.options import LogOptions
from vil.errors import InputError
from vil.files import read_stored
from vil.record.folder import SCENARIO_FILE, SUMMARY_FILE
from vil.record.log import LOG_FILE
from vil.record.summary import RUN_FORMAT
from vil.scenario import read_scenario

_MASS_KG = (100.0, 50_000.0)


@dataclass(frozen=True)
class RunFacts:
    """The part of a run's summary that bears on its energy."""

    mass_kg: float
    energy_source: str
    travel_time_s: float
    battery_kj: float
    energy_kj: float


@dataclass(frozen=True, eq=False)
class Source:
    drive: Drive
    mass_kg: float
    summary: RunFacts | None
    """Of the run whose log this is."""

    @property
    def energy_source(self) -> str:
        """`measured` or `modelled` for a run. Another's log does not say, so it is `logged`."""
        return self.summary.energy_source if self.summary else "logged"


def open_source(log: str | Path, mass_kg: float | None, options: LogOptions | None) -> Source:
    from vil.energy.logs.read import read_drive  # pandas is slow to import.

    path = Path(log)
    if mass_kg is not None and not _MASS_KG[0] <= mass_kg <= _MASS_KG[1]:
        raise InputError(
            f"--mass-kg {mass_kg:g}: give the loaded car's mass, {_MASS_KG[0]:g} to {_MASS_KG[1]:,.0f} kg."
        )
    if path.is_dir() and not (path := path / LOG_FILE).is_file():
        raise InputError(f"{log} is a folder, but not a run's: it has no {LOG_FILE}. Name the log itself.")
    drive = read_drive(path, options or LogOptions())
    in_run = path.name == LOG_FILE and path.with_name(SCENARIO_FILE).is_file()
    summary = _run_facts(path.with_name(SUMMARY_FILE)) if in_run else None
    if mass_kg is None and in_run:  # A run that was killed has a scenario, but no summary.
        mass_kg = summary.mass_kg if summary else read_scenario(path.with_name(SCENARIO_FILE)).vehicle.mass_kg
    if mass_kg is None:
        raise InputError(f"{path}: the kinetic energy needs the car's mass with its load. Give --mass-kg.")
    return Source(drive, mass_kg, summary)


def _run_facts(path: Path) -> RunFacts | None:
    if not path.exists():
        return None
    try:
        return TypeAdapter(RunFacts).validate_python(read_stored(path, "run summary", RUN_FORMAT))
    except ValidationError as error:
        key = error.errors()[0]["loc"][0]
        raise InputError(f"{path} is damaged at '{key}'. Copy {LOG_FILE} elsewhere to read it alone.") from None
