"""Where `vil fit` may write its model and plot."""

from pathlib import Path

from vil.energy.fitfile import EnergyFit, load_fit, save_fit
from vil.errors import InputError
from vil.record.log import LOG_FILE

PLOT_SOFTWARE = "vil fit"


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


def write_fit(fit: EnergyFit, picture: bytes, out: Path) -> Path:
    """Returns the plot's path."""
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        save_fit(fit, out)
        _plot_path(out).write_bytes(picture)
    except OSError as error:
        raise InputError(f"{out}: cannot write there: {error.strerror}. Choose another --out.") from None
    return _plot_path(out)


def _plot_path(out: Path) -> Path:
    return out.with_name(f"{out.name.removesuffix('.json')}.png")


def _is_replaceable(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(1000)
    if not start or start.startswith(b"\x89PNG"):
        return not start or PLOT_SOFTWARE.encode() in start
    try:
        load_fit(path)
    except InputError:
        return False
    return True
