from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vil.cli.console import say


def command(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Run folders. Several are drawn together.")],
    out: Annotated[
        Path | None,
        Option(help="An .html file, or a folder. Default: report.html in a lone run's folder, or else here."),
    ] = None,
) -> None:
    """Write an HTML report on stored runs."""
    from vil.report import write_report

    say(f"Report: {write_report(runs, out)}")
