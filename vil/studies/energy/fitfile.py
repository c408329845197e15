"""A fit's errors, and the writing of its file."""

import itertools
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

from vil.core.powertrain import CarType
from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.scenario.energy_fit import EnergyFit as EnergyFit
from vil.runfolder.log import LOG_FILE
from vil.studies.energy.logs.drive import Reading
from vil.studies.energy.model import EnergySteps
from vil.system.files import write_text

PLOT_SOFTWARE = "vil fit"


@dataclass(frozen=True)
class HeldOut:
    """Consecutive steps, and what a model fitted to all the others gives for them."""

    first_step: int
    steps: int
    measured_kj: float
    modelled_kj: float
    name: str = ""
    """Of the log, with the drive's number if it holds several."""

    @property
    def error_percent(self) -> float:
        return percent(self.modelled_kj - self.measured_kj, self.measured_kj)


@dataclass(frozen=True)
class ElevationUse:
    """Whether a fit took the hills out of its logs, and its held-out error either way."""

    used: bool
    columns: tuple[str, ...]
    """Which were read, and how."""
    logs: int
    """How many have an elevation."""
    climb_m: float
    """How much higher the drives end than they begin, in all."""
    held_out_with_percent: float
    held_out_without_percent: float


@dataclass(frozen=True, eq=False)
class TypeFit:
    """The fitted type of car. Its errors are defined as those of P, and on the same parts."""

    car_type: CarType
    total_error_percent: float
    held_out_error_percent: float
    held_out: tuple[HeldOut, ...]
    notes: tuple[str, ...]
    """What the logs could not show."""
    modelled_kj: Array
    """For each step, with its climb."""


@dataclass(frozen=True, eq=False)
class FitResult:
    """What `fit_energy` found: P with its errors, and as `physical` a type of car with its own.

    `readings` tell how each log was understood, and `plot` is the PNG written.
    """

    fit: EnergyFit
    total_error_percent: float
    """Of the modelled energy, over all the data to which the model was fitted."""
    held_out_error_percent: float
    """The held-out parts' errors without their signs, as a share of their energy."""
    held_out: tuple[HeldOut, ...]
    held_out_unit: str
    """`drive` or `stretch`."""
    distance_m: float
    energy_source: str
    steps: EnergySteps
    """Those that were fitted. Where the elevation was used, they are as on a level road."""
    readings: tuple[Reading, ...]
    physical: TypeFit
    climb_kj: Array
    """What was taken out of each step to make it level."""
    plot: Path | None = None
    elevation: ElevationUse | None = None
    """`None` if no log has one."""
    earlier: Path | None = None
    """Where the fit that this one replaced is kept."""


def percent(part: float, whole: float) -> float:
    return 100 * part / max(abs(whole), 1e-9)


def check_free(out: Path, logs: list[Path], overwrite: bool) -> None:
    """An earlier fit and its plot are replaced. Any other file needs `overwrite`, and a log is never lost."""
    files = [file for log in logs for file in (log, log / LOG_FILE)]
    try:
        if out.is_dir():
            raise InputError(f"{out} is a folder. Give --out a file, such as {out / 'energy-fit.json'}.")
        for path in filter(Path.exists, (out, _plot_path(out))):
            if not path.is_file() or any(file.exists() and path.samefile(file) for file in files):
                raise InputError(f"{path} is one of the logs, or no plain file. Choose another --out.")
            if not overwrite and not _is_replaceable(path):
                raise InputError(
                    f"{path} exists, and is not from `vil fit`. Choose another --out, or add --overwrite."
                )
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. Check the path.") from None


def write_fit(fit: EnergyFit, picture: bytes, out: Path, overwrite: bool) -> tuple[Path, Path | None]:
    """Returns the plot's path, and that of the copy which keeps a different fit that was there."""
    text = json.dumps(fit.to_dict(), indent=2) + "\n"
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        differs = out.exists() and out.read_bytes() not in (b"", text.encode())
        earlier = _keep(out) if differs and not overwrite else None
        write_text(out, text)
        _plot_path(out).write_bytes(picture)
    except OSError as error:
        raise InputError(f"{out}: cannot write there: {error.strerror}. Choose another --out.") from None
    return _plot_path(out), earlier


def _keep(out: Path) -> Path:
    """Copies a fit and its plot to the first free name."""
    names = (out.with_stem(f"{out.stem}.earlier-{number}") for number in itertools.count(1))
    kept = next(name for name in names if not (name.exists() or _plot_path(name).exists()))
    shutil.copy2(out, kept)
    if _plot_path(out).exists():
        shutil.copy2(_plot_path(out), _plot_path(kept))
    return kept


def _plot_path(out: Path) -> Path:
    return out.with_name(f"{out.name.removesuffix('.json')}.png")


def _is_replaceable(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(1000)
    if not start or start.startswith(b"\x89PNG"):
        return not start or PLOT_SOFTWARE.encode() in start
    try:
        EnergyFit.load(path)
    except InputError:
        return False
    return True
