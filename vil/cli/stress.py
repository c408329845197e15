"""The command that hunts for failing drives."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import vil
from vil.cli import flags
from vil.cli.batch import WORKERS
from vil.cli.console import progress_bar, say, show_table
from vil.studies.hunt.results import LOGS


@flags.with_flags(
    vil.stress,
    agent=Annotated[str, Option(help="A name or a file, as for `vil run`, with any options.")],
    runs=Annotated[int, Option(help="How many drives the search may try. Shrinking takes more.")],
    seed=Annotated[int, Option(help="Decides the whole hunt.")],
    out=Annotated[Path | None, Option(help="The folder for failures/*.yaml. Default: one under runs/.")],
    overwrite=flags.Overwrite,
    report=flags.Report,
    steer=Annotated[bool, Option(help="Steer towards near misses, or draw every drive at random.")],
    first=Annotated[bool, Option("--first", help="End the search as soon as a drive fails.")],
    agent_options=flags.AgentOptions,
    safety_filter=flags.SafetyFilter,
    overrides=flags.Overrides,
    **WORKERS,
)
def stress(
    scenario: Annotated[
        str | None, Argument(metavar="SCENARIO", help="Draw drives around this one. Default: afresh.")
    ] = None,
    **keywords: Any,
) -> None:
    """Hunt for fair drives that an agent fails, and shrink them. Exit 1 if there is one."""
    with progress_bar("Runs") as progress:
        result = vil.stress(scenario, under="runs", progress=progress, **keywords)
    for failure in result.failures:
        counts = f"{failure.count} of {result.runs} runs, first in run {failure.first_run}"
        say(f"\nFAILED {failure.kind}: {counts}", "bold red")
        say(f"  {failure.what}")
        say(f"  Rerun: {failure.rerun}")
        if result.folder is not None and (logs := result.folder / LOGS / failure.kind).exists():
            say(f"  Logs: {logs}")
        if not failure.repeats:
            say("  It did not fail again. Does the agent keep state, or draw unseeded numbers?", "yellow")
    if result.refused:
        say(f"The agent refused {result.refused} of the drives.", "yellow")
    if result.failures:
        kinds = f"{len(result.failures)} kind{'s' * (len(result.failures) > 1)}"
        say(f"\n{result.agent}: {kinds} of failure, shrunk in {result.shrinking_runs} more runs", "bold red")
    else:
        show_table(("Nearest miss", "Least"), ((name, f"{x:.2f}") for name, x in result.nearest.items()))
        say(f"\n{result.agent}: nothing found in {result.runs} runs", "bold green")
    raise Exit(result.exit_status)
