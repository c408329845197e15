"""What `vil energy` and `vil fit` share: the flags that explain a log, and the account of how it was read."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from typer import Option

from vil.cli.options import pairs
from vil.energy.logs.drive import Reading
from vil.energy.logs.options import LogOptions
from vil.energy.logs.units import ROLES, unit_names

_MOST_GAPS = 5
_COLUMNS, _FILE = "Columns and units, where the log does not say", "The file"

MassKg = Annotated[float | None, Option(help="The car's mass with its load. A run knows its own.")]


def _flag(name: str, kind: Any, panel: str, metavar: str | None, text: str) -> inspect.Parameter:
    option = Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text, rich_help_panel=panel)
    default = False if kind is bool else None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


_FLAGS = (
    *(
        _flag(f"{role}_column", str | None, _COLUMNS, "NAME", f"The column or signal of {role}.")
        for role in ROLES
    ),
    *(_flag(f"{role}_unit", str | None, _COLUMNS, "UNIT", f"{unit_names(role)}.") for role in ROLES),
    _flag("discharge", str | None, _COLUMNS, "SIGN", "The sign of discharge: positive or negative."),
    _flag("decimal", str | None, _FILE, "MARK", "The decimal mark: point or comma."),
    _flag("encoding", str | None, _FILE, "NAME", "The text's encoding, such as cp1250."),
    _flag("sheet", str | None, _FILE, "NAME", "The workbook's sheet."),
    _flag("only", list[str] | None, _FILE, "COLUMN=VALUE", "Read only these rows, as in Trip=7. Repeatable."),
    _flag("join", bool, _FILE, None, "Add up drives or laps in each of which the time starts again."),
    _flag("max_gap_s", float | None, _FILE, "SECONDS", "Leave out longer times between samples."),
    _flag("car", str | None, _FILE, "PROFILE", "The car profile that decodes a raw CAN log."),
    _flag("dbc", str | None, _FILE, "FILE", "A DBC file that decodes the CAN frames in an MDF file."),
)


def with_log_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of `LogOptions`, in place of its parameter `options`."""

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        flags = {flag.name: given.pop(flag.name) for flag in _FLAGS}
        flags["only"] = pairs("--only", flags["only"])
        command(**given, options=LogOptions(**flags))

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    wrapped.__signature__ = inspect.Signature([*own, *_FLAGS])  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *_FLAGS)}
    return wrapped


def describe(reading: Reading) -> Iterator[str]:
    """Lines that say what was understood of a log."""
    yield f"{reading.file}: {reading.form}"
    for column in reading.columns:
        rate = "" if column.interval_s is None else f", every {column.interval_s:.3g} s"
        yield f"  {column.role:<10} '{column.name}' ({column.unit}){rate}"
    yield f"  discharge  {reading.discharge} ({reading.discharge_reason})"
    longest = sorted(reading.gaps, key=lambda gap: -gap.length_s)[:_MOST_GAPS]
    gaps = ", ".join(f"{gap.length_s:.1f} s at {gap.start_s:.1f} s" for gap in reading.gaps if gap in longest)
    count = f"{len(reading.gaps)} left out{', the longest' if len(reading.gaps) > _MOST_GAPS else ''}"
    yield f"  gaps       {f'{count}: {gaps}' if gaps else 'none'}"
    for note in reading.notes:
        yield f"  note       {note}"
