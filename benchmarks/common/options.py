"""The options that several benchmarks take."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import vil

Agent = Annotated[str, Argument(help="A name or file.py:Class, with any options.")]
Count = Annotated[int, Option(min=1)]
Docs = Annotated[Path, Option(help="The manual's folder, to write into. Name another for a trial.")]
Folder = Annotated[Path, Argument(exists=True, file_okay=False, resolve_path=True)]
Jobs = Annotated[int, Option(min=1, help="Processes.")]
Parts = Annotated[list[str] | None, Argument(help="Default: all.")]
Rounds = Annotated[int, Option(min=1, help="How often each side is timed, in turn.")]


def choose(chosen: Sequence[str] | None, known: Collection[str], kind: str) -> list[str]:
    """What `Parts` asks for."""
    if unknown := sorted(set(chosen or ()) - set(known)):
        raise vil.InputError(f"There is no {kind} {', '.join(unknown)}. Choose from {', '.join(known)}.")
    return list(chosen or known)
