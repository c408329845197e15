"""The `vil` command. Each module in `commands` is one subcommand, with a function `command`."""

import importlib
import io
import logging
import pkgutil
import sys
from importlib import metadata
from typing import Annotated

import typer

from vil.cli import commands
from vil.cli.console import complain, say
from vil.errors import RunAbortedError, VilError


def _say_version(asked: bool) -> None:
    if asked:
        say(f"vil {metadata.version('vil')}")
        raise typer.Exit


def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_say_version, help="Show the version.")
    ] = False,
) -> None:
    """The options that come before a command."""


def _app() -> typer.Typer:
    app = typer.Typer(
        help="Test eco-driving controllers against virtual traffic lights and GPS error.",
        epilog="Exit status: 0 passed, 1 failed a check, 2 bad input and nothing moved, 3 aborted on the way.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        callback=_common,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=module.name)
        else:
            app.command(module.name)(command)
    return app


def _show_progress() -> None:
    for package in ("vil", "ecodrive"):
        logging.getLogger(package).addHandler(logging.StreamHandler())
        logging.getLogger(package).setLevel(logging.INFO)


def main() -> None:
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
