"""The command that makes scenarios from a map."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import vil
from vil.cli import flags
from vil.cli.console import say, show_table

_MOST_ROWS = 20
_EXTRACT = "With an extract"


@flags.with_flags(
    vil.street,
    start=flags.text_flag(None, "LAT,LON", "The start. On a network with no projection, X,Y.", "--from"),
    end=flags.text_flag(None, "LAT,LON", "The finish.", "--to"),
    gpx=Annotated[Path | None, Option(metavar="FILE", help="Or follow this track, and take its heights.")],
    routes=Annotated[int | None, Option(metavar="N", help="Or draw N routes with signals from the demand.")],
    seed=Annotated[int, Option(help="Decides the drawn routes, and an extract's invented traffic.")],
    overwrite=flags.Overwrite,
    traffic_keeps=flags.text_flag(_EXTRACT, "SIDE", "left or right. Default: as in its country."),
    actuated=Annotated[
        bool,
        Option("--actuated", help="Invent actuated signals, not fixed-time ones.", rich_help_panel=_EXTRACT),
    ],
)
def street(
    map: Annotated[Path, Argument(metavar="MAP", help="An OpenStreetMap extract (XML or PBF), or a .sumocfg.")],
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for the scenarios, SUMO's files and a picture.")
    ],
    via: Annotated[list[str] | None, Option(metavar="LAT,LON", help="A point on the way. Repeatable.")] = None,
    **keywords: Any,
) -> None:
    """Make scenarios on any city's streets, from two points, a track or its demand."""
    made = vil.street(map, out, via=via or (), **keywords)
    rows = [(str(each.path), f"{each.length_m:,.0f} m", str(each.signals)) for each in made.scenarios]
    more = [(f"and {len(rows) - _MOST_ROWS} more",)] if len(rows) > _MOST_ROWS else []
    show_table(("Scenario", "Length", "Signals"), [*rows[:_MOST_ROWS], *more])
    say("")
    for note in made.notes:
        say(note, "yellow")
    say(f"Picture: {made.picture}")
    if keywords["routes"] is None:
        say(f"Next: vil run {shlex.quote(str(made.scenarios[0].path))}")
    else:
        say(f"Next: vil compare {shlex.quote(str(out))} --agents idm,eco-mpc")
