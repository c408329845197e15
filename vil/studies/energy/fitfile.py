"""An energy fit, its errors, and the file that `vil fit` writes and `vil train` and `vil run` read."""

import itertools
import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vil.errors import InputError
from vil.kinematics import Array
from vil.runfolder.log import LOG_FILE
from vil.studies.energy.logs.drive import Reading
from vil.studies.energy.model import EnergySteps
from vil.system.files import read_stored, write_text

FIT_FORMAT = 1
FIT_KIND = "energy-fit"
_ROUNDING = 1e-6
_REMEDY = "Run `vil fit` again."
PLOT_SOFTWARE = "vil fit"


@dataclass(frozen=True, eq=False)
class EnergyFit:
    """A step of 1 s costs `[v a 1] P [v a 1]ᵀ` kJ, for a car of `mass_kg`."""

    P: Array
    mass_kg: float
    details: Mapping[str, Any] = field(default_factory=dict)
    """The file's other keys: where the data came from and how well it was fitted."""

    def to_dict(self) -> dict[str, Any]:
        model = {"format": FIT_FORMAT, "kind": FIT_KIND, "P": self.P.tolist(), "mass_kg": self.mass_kg}
        return model | dict(self.details)

    @classmethod
    def load(cls, path: str | Path) -> "EnergyFit":
        """Open a file from `vil fit`, or raise `InputError`. P is made exactly symmetric and semidefinite."""
        data = read_stored(Path(path), "energy fit", FIT_FORMAT)
        if (kind := data.get("kind")) != FIT_KIND:
            raise InputError(f"{path}: kind = {kind!r}, not '{FIT_KIND}'. Give a file from `vil fit`.")
        if not _is_number(data.get("mass_kg")) or data["mass_kg"] <= 0:
            raise InputError(f"{path}: mass_kg = {data.get('mass_kg')!r} is not a positive number. {_REMEDY}")
        details = {key: value for key, value in data.items() if key not in ("format", "kind", "P", "mass_kg")}
        return cls(_checked(Path(path), data.get("P")), float(data["mass_kg"]), details)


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
class FitResult:
    """What `fit_energy` found. `readings` tell how each log was understood, and `plot` is the PNG written."""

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
    plot: Path | None = None
    elevation: ElevationUse | None = None
    """`None` if no log has one."""
    earlier: Path | None = None
    """Where the fit that this one replaced is kept."""


def percent(part: float, whole: float) -> float:
    return 100 * part / max(abs(whole), 1e-9)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e100  # NaN fails too.


def _checked(path: Path, rows: Any) -> Array:
    if not (
        isinstance(rows, list)
        and len(rows) == 3
        and all(isinstance(row, list) and len(row) == 3 and all(map(_is_number, row)) for row in rows)
    ):
        raise InputError(f"{path}: P = {rows!r:.200} is not 3 rows of 3 finite numbers. {_REMEDY}")
    P = np.array(rows, dtype=np.float64)
    slack = _ROUNDING * np.abs(P).max()
    if not slack:
        raise InputError(f"{path}: P is all zeros, so driving would cost nothing. {_REMEDY}")
    if np.abs(P - P.T).max() > slack:
        raise InputError(f"{path}: P = {rows} is not symmetric. {_REMEDY}")
    P = (P + P.T) / 2
    least = np.linalg.eigvalsh(P)[0]
    if least < -slack:
        raise InputError(
            f"{path}: P has the eigenvalue {least:.3g}, so it is not positive semidefinite and some steps "
            f"would gain energy. {_REMEDY}"
        )
    return np.asarray(P - min(least, 0.0) * np.eye(3))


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
