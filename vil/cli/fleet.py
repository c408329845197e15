"""The command `fleet`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import vil
from vil.cli import flags
from vil.cli.batch import EXPORT, FOLDER, Agents
from vil.cli.batch_results import show_fleets
from vil.cli.console import progress_bar


@flags.with_flags(
    vil.fleet,
    runs=Annotated[int, Option(help="Seeds for each agent and share. The seed picks the cars.")],
    span_s=Annotated[float, Option(help="The trips that are due to depart within this time count.")],
    begin_s=Annotated[
        float | None, Option(help="When the span begins, on SUMO's clock. Default: with the demand.")
    ],
    car_type=flags.text_flag(None, "TYPE", "The type of car, or its file, for every trip. Default: ioniq-5."),
    keep=flags.text_flag(None, "CAR", "Keep the drives of the car with this SUMO id, as runs."),
    export=EXPORT,
    **FOLDER,
)
def fleet(
    config: Annotated[str, Argument(metavar="CONFIG", help="A .sumocfg, or a scenario with a street.")],
    agents: Agents = ["eco-mpc"],  # noqa: B006
    share: Annotated[
        list[str], Option("--share", "--shares", metavar="S1,S2", help="Fractions of the cars, from 0 to 1.")
    ] = ["0.1,0.3,1"],  # noqa: B006
    additional: Annotated[
        list[Path] | None, Option(metavar="FILE", help="One more of SUMO's additional files. Repeatable.")
    ] = None,
    **keywords: Any,
) -> None:
    """Give a share of a SUMO city's cars to each agent, and set the whole city against idm in those cars."""
    with progress_bar("Runs") as progress:
        result = vil.fleet(
            config, agents, share, additional=additional or (), under="runs", progress=progress, **keywords
        )
    show_fleets(result, keywords["export"])
    raise Exit(result.exit_status)
