from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from vil.batch import defaults
from vil.cli import batch
from vil.cli import options as opt
from vil.cli.console import say

_BASELINE = "Baseline"


def command(
    paths: Annotated[
        list[str] | None,
        Argument(metavar="PATH", help="Files, folders or bundled names. Default: every bundled scenario."),
    ] = None,
    agents: batch.Agents = ["eco-mpc"],  # noqa: B006
    runs: batch.Runs = defaults.SUITE_RUNS,
    seed: batch.FirstSeed = 0,
    vehicle: opt.VehicleName = "sim",
    junit: Annotated[Path | None, Option(help="Write the JUnit XML here too.")] = None,
    out: batch.Out = None,
    overwrite: opt.Overwrite = False,
    keep_logs: batch.KeepLogs = False,
    report: batch.Report = True,
    solver: opt.Solver = None,
    model: opt.ModelFile = None,
    overrides: opt.Overrides = None,
    vehicle_options: opt.VehicleOptions = None,
    baseline: Annotated[
        Path | None, Option(help="Fail on a change for the worse since this one.", rich_help_panel=_BASELINE)
    ] = None,
    save_baseline: Annotated[
        Path | None, Option(help="Save these results as a baseline.", rich_help_panel=_BASELINE)
    ] = None,
    tolerance: Annotated[
        float, Option(metavar="PERCENT", help="How far mean energy may rise.", rich_help_panel=_BASELINE)
    ] = defaults.ENERGY_TOLERANCE_PERCENT,
    time_tolerance: Annotated[
        float, Option(metavar="PERCENT", help="How far mean travel time may rise.", rich_help_panel=_BASELINE)
    ] = defaults.TIME_TOLERANCE_PERCENT,
    jobs: batch.Jobs = None,
    cluster: batch.Cluster = None,
    step_timeout: batch.StepTimeout = defaults.STEP_TIMEOUT_S,
    start_timeout: batch.StartTimeout = defaults.START_TIMEOUT_S,
    host: opt.Host = None,
    port: opt.Port = None,
) -> None:
    """Run the regression suite: scenarios × agents × seeds. Exit 1 if any case fails."""
    from vil.batch.suite import suite

    with batch.progress() as progress:
        result = suite(
            paths or (),
            agents,
            runs,
            seed=seed,
            vehicle=vehicle,
            jobs=jobs,
            cluster=cluster,
            out=out,
            under=Path("runs"),
            overwrite=overwrite,
            report=report,
            keep_logs=keep_logs,
            junit=junit,
            baseline=baseline,
            save_baseline=save_baseline,
            tolerance_percent=tolerance,
            time_tolerance_percent=time_tolerance,
            overrides=opt.pairs("--set", overrides),
            agent_options=opt.given(solver=solver, model=model),
            vehicle_options=opt.pairs("--vehicle-option", vehicle_options) | opt.given(host=host, port=port),
            step_timeout_s=step_timeout,
            start_timeout_s=start_timeout,
            progress=progress,
        )
    batch.show_suite(result)
    if save_baseline is not None and result.saved_baseline is None:
        remedy = " To accept the change, leave out --baseline." if result.regressions else ""
        say(f"No baseline was saved.{remedy}", "yellow")
    raise Exit(result.exit_status)
