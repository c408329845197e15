from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vil.cli.console import say


def command(
    run: Annotated[Path, Argument(metavar="RUN", help="A run's folder.")],
    speed: Annotated[float, Option(help="Times real time.")] = 1.0,
    at: Annotated[float, Option(metavar="SECONDS", help="Start at this time in the run.")] = 0.0,
    save: Annotated[
        Path | None, Option(metavar="FILE.png", help="Write the picture at --at, and open no window.")
    ] = None,
) -> None:
    """Play a stored run in the window."""
    from vil.view.playback import replay

    replay(run, speed=speed, at_s=at, save=save)
    if save is not None:
        say(f"Picture: {save}")
