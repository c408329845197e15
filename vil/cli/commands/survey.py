from pathlib import Path
from typing import Annotated

from typer import Option

from vil.cli import options as opt
from vil.cli.console import say


def command(
    gnss: Annotated[
        str, Option(metavar="PORT", help="An NMEA receiver, as PORT or PORT@BAUD, or its log file.")
    ],
    out: Annotated[Path, Option(help="The file to write.")] = Path("centre-line.json"),
    car: opt.CarProfile = None,
    overwrite: opt.Overwrite = False,
) -> None:
    """Record a track's centre line from one slow lap. Begin with the front bumper on the start line."""
    from vil.vehicles.ioniq5.survey import survey_lap

    line = survey_lap(gnss, out, car, overwrite, say)
    say(f"Surveyed {'a closed lap' if line.closed else 'an open line'} of {line.length_m:.1f} m.")
    say(f"Use it with: --gnss PORT -V centre_line={out}")
