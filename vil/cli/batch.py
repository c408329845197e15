"""The commands for many runs, `compare` and `suite`."""

import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import vil
from vil.cli import flags
from vil.cli.batch_results import show_comparison, show_suite
from vil.cli.console import progress_bar, say
from vil.studies.batch.compare import COMPARE_AGENTS
from vil.studies.batch.inputs.sweep import sweep_flags

_baseline = functools.partial(Option, rich_help_panel="Baseline")
_workers = functools.partial(Option, rich_help_panel="Workers")
_AGENTS_HELP = "Names or files, as for `vil run`, with any label and options: Ours=eco-mpc,cruise:speed_mps=5."
WORKERS = dict(  # noqa: C408
    jobs=Annotated[int | None, _workers("--jobs", "-j", help="Runs at once. Default: one for each core.")],
    cluster=flags.text_flag("Workers", "tcp://HOST:PORT", "Run on this Dask scheduler."),
    step_timeout_s=Annotated[
        float, _workers("--step-timeout", help="An agent's step that takes longer has hung.")
    ],
    start_timeout_s=Annotated[
        float, _workers("--start-timeout", help="The same for making an agent, and for the vehicle.")
    ],
)
FOLDER = dict(
    seed=Annotated[int, Option(help="The first seed.")],
    out=Annotated[Path | None, Option(help="A folder to fill or resume. Default: one under runs/.")],
    overwrite=flags.Overwrite,
    report=flags.Report,
    agent_options=flags.AgentOptions,
    safety_filter=flags.SafetyFilter,
    overrides=flags.Overrides,
    **WORKERS,
)
_SHARED = dict(
    vehicle=flags.VehicleName,
    keep_logs=Annotated[bool, Option("--keep-logs", help="Keep the full log of every run.")],
    **FOLDER,
    vehicle_options=flags.SimulatorOptions,
)
EXPORT = Annotated[bool, Option("--export", help="Write each figure as PDF, and each table as LaTeX and CSV.")]
Paths = Annotated[
    list[str] | None,
    Argument(metavar="PATH", help="Files, folders or bundled names. Default: every bundled scenario."),
]
Agents = Annotated[list[str], Option("--agents", "--agent", metavar="A,B", help=_AGENTS_HELP)]


@flags.with_flags(
    vil.compare,
    reference=flags.text_flag(
        None, "AGENT", "State savings over this agent. Default: the first cruise, else idm, else the last."
    ),
    sweep=Annotated[
        list[str] | None,
        Option(
            metavar="KEY=V1,V2",
            help="Compare at each value of a scenario key, or of agent.OPTION. Repeatable, for a grid.",
        ),
    ],
    time_allowance_percent=Annotated[
        float, Option("--time-allowance", help="A sweep's best point may take this many percent longer.")
    ],
    charge_finish=Annotated[
        bool, Option(help="Charge a slower finish the energy and time of regaining speed.")
    ],
    export=EXPORT,
    runs=Annotated[
        int | None, Option(help="Seeds for each agent and road. Default: 100 among the roads, and at least 3.")
    ],
    **_SHARED,
)
def compare(
    roads: Annotated[
        list[str] | None,
        Argument(metavar="SCENARIO...", help="Files, folders or bundled names. Default: paper-track."),
    ] = None,
    agents: Agents = [COMPARE_AGENTS],  # noqa: B006
    **keywords: Any,
) -> None:
    """Compare agents on one road or many, over many runs on the same seeds."""
    keywords["sweep"] = sweep_flags(keywords["sweep"] or ()) or None
    with progress_bar("Runs") as progress:
        result = vil.compare(roads or "paper-track", agents, under="runs", progress=progress, **keywords)
    show_comparison(result, keywords["export"])
    raise Exit(result.exit_status)


@flags.with_flags(
    vil.suite,
    runs=Annotated[int, Option(help="How many seeds each agent drives.")],
    **_SHARED,
    junit=Annotated[Path | None, Option(help="Write the JUnit XML here too.")],
    baseline=Annotated[Path | None, _baseline(help="Fail on a change for the worse since this one.")],
    save_baseline=Annotated[
        Path | None, _baseline(help="Save these results as a baseline. Into --baseline, only what is better.")
    ],
    accept=Annotated[bool, _baseline("--accept", help="Put these results into --baseline, even if worse.")],
    known_failures=Annotated[Path | None, Option(help="A YAML file of the cases that may fail, with reasons.")],
    tolerance_percent=Annotated[float, _baseline("--tolerance", help="How far mean energy may rise.")],
    time_tolerance_percent=Annotated[float, _baseline("--time-tolerance", help="The same for travel time.")],
)
def suite(paths: Paths = None, agents: Agents = ["eco-mpc"], **keywords: Any) -> None:  # noqa: B006
    """Run the regression suite: scenarios × agents × seeds. Exit 1 if any case fails."""
    with progress_bar("Runs") as progress:
        result = vil.suite(paths or (), agents, under="runs", progress=progress, **keywords)
    show_suite(result)
    if keywords["save_baseline"] is not None and result.saved_baseline is None:
        remedy = " To accept the change, add --accept." if result.regressions else ""
        say(f"No baseline was saved.{remedy}", "yellow")
    raise Exit(result.exit_status)
