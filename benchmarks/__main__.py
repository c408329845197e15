"""`python -m benchmarks` lists the benchmarks, and `python -m benchmarks NAME [options]` runs one."""

import ast
import functools
import importlib
import sys
from pathlib import Path

import typer

import vil

COMMAND = "python -m benchmarks"


def summaries() -> dict[str, str]:
    """Read from the source, since to import a benchmark may need an extra."""
    files = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return {file.stem: ast.get_docstring(ast.parse(file.read_bytes())).splitlines()[0] for file in files}


def run(name: str, arguments: list[str]) -> None:
    benchmark = importlib.import_module(f"benchmarks.{name}")

    @functools.wraps(benchmark.main)
    def command(**options):
        sys.exit(benchmark.main(**options))

    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command(help=benchmark.__doc__)(command)
    app(arguments, prog_name=f"{COMMAND} {name}")


def main(name: str = "--help", *arguments: str) -> None:
    known = summaries()
    if name in known:
        run(name, list(arguments))
    elif name in ("-h", "--help"):
        print(f"Usage: {COMMAND} NAME [OPTIONS]. Each has --help.\n")
        width = max(map(len, known))
        print("\n".join(f"{each:{width}}  {summary}" for each, summary in known.items()))
    else:
        raise vil.InputError(f"There is no benchmark {name!r}. Choose from {', '.join(known)}.")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except vil.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
