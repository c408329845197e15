"""The `vil` command. Each subcommand is a function, over the one that `vil` exports for the same job."""

import gc
import inspect
import io
import logging
import sys
import textwrap
from collections.abc import Callable
from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from vil.cli import batch, best, energy, fleet, runs, signals, street, stress, track_day
from vil.cli.console import complain, say
from vil.cli.flags import with_flags
from vil.errors import RunAbortedError, VilError

_NAMES_WIDTH = 24
_COMMANDS: tuple[Callable[..., None], ...] = (
    *(runs.run, runs.check, runs.report, runs.replay, runs.export, runs.list_, street.street),
    *(batch.compare, batch.suite, fleet.fleet, stress.stress, best.best),
    *(energy.energy, energy.fit, energy.score, energy.train),
    *(track_day.survey, track_day.decode, signals.signals),
)


class _PlainHelp(TyperCommand):
    """Lists the flags in two columns, by section. Typer's own tables leave no room for text at 80 columns."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for flag in self.get_params(ctx):
            flag.metavar = flag.metavar or str(flag.name).rpartition("_")[2].upper()  # Often its unit.
            names, text = flag.get_help_record(ctx) or ("", "")
            text = textwrap.fill(text, formatter.width - _NAMES_WIDTH - 4, break_on_hyphens=False)
            row = names.partition(" <")[0].ljust(_NAMES_WIDTH), f"\b\n{text}"  # \b: do not wrap it again.
            title = getattr(flag, "rich_help_panel", None) or f"{flag.param_type_name.capitalize()}s"
            sections.setdefault(title, []).append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=_NAMES_WIDTH)


def _common(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """The options that come before a command."""
    if version:
        say(f"vil {metadata.version('vil')}")
        raise typer.Exit


def _app() -> typer.Typer:
    app = typer.Typer(
        help="Test eco-driving controllers against virtual traffic lights and GPS error.",
        epilog="Exit status: 0 passed, 1 failed a check, 2 bad input and nothing moved, 3 aborted on the way.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 112},
        callback=_common,
        invoke_without_command=True,
    )
    for command in _COMMANDS:
        _add(app, command)
    emulate = typer.Typer(help="Run a software car or roadside unit, for rehearsal.", no_args_is_help=True)
    _add(emulate, track_day.ioniq5)
    _add(emulate, signals.spat)
    app.add_typer(emulate, name="emulate")
    return app


def _add(app: typer.Typer, command: Callable[..., None]) -> None:
    summary = str(inspect.getdoc(command)).splitlines()[0]  # Given outright, it is wrapped and not cut short.
    app.command(command.__name__.rstrip("_"), cls=_PlainHelp, short_help=summary)(with_flags()(command))


def _show_progress() -> None:
    for package in ("vil", "ecodrive"):
        logging.getLogger(package).addHandler(logging.StreamHandler())
        logging.getLogger(package).setLevel(logging.INFO)


def main() -> None:
    gc.freeze()  # The imported modules last to the end, so the collector need not search them again and again.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console that lacks a character must not lose the result.
            stream.reconfigure(errors="backslashreplace")
    _show_progress()
    try:
        _app()(prog_name="vil")
    except VilError as error:
        complain(str(error))
        sys.exit(3 if isinstance(error, RunAbortedError) else 2)
    except OSError as error:
        complain(f"{error.filename or 'A file'}: {error.strerror or error}")
        sys.exit(2)
