from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from vil.batch import defaults
from vil.cli import batch
from vil.cli import options as opt


def command(
    scenario: opt.ScenarioName = "paper-track",
    agents: batch.Agents = [defaults.COMPARE_AGENTS],  # noqa: B006
    runs: batch.Runs = defaults.COMPARE_RUNS,
    seed: batch.FirstSeed = 0,
    reference: Annotated[
        str | None, Option(help="State savings over this agent. Default: the first cruise, or else the last.")
    ] = None,
    vehicle: opt.VehicleName = "sim",
    out: batch.Out = None,
    overwrite: opt.Overwrite = False,
    keep_logs: batch.KeepLogs = False,
    report: batch.Report = True,
    solver: opt.Solver = None,
    model: opt.ModelFile = None,
    overrides: opt.Overrides = None,
    vehicle_options: opt.VehicleOptions = None,
    jobs: batch.Jobs = None,
    cluster: batch.Cluster = None,
    step_timeout: batch.StepTimeout = defaults.STEP_TIMEOUT_S,
    start_timeout: batch.StartTimeout = defaults.START_TIMEOUT_S,
    host: opt.Host = None,
    port: opt.Port = None,
) -> None:
    """Compare agents on one scenario, over many runs on the same seeds."""
    from vil.batch.compare import compare

    with batch.progress() as progress:
        comparison = compare(
            scenario,
            agents,
            runs,
            seed=seed,
            reference=reference,
            vehicle=vehicle,
            jobs=jobs,
            cluster=cluster,
            out=out,
            under=Path("runs"),
            overwrite=overwrite,
            report=report,
            keep_logs=keep_logs,
            overrides=opt.pairs("--set", overrides),
            agent_options=opt.given(solver=solver, model=model),
            vehicle_options=opt.pairs("--vehicle-option", vehicle_options) | opt.given(host=host, port=port),
            step_timeout_s=step_timeout,
            start_timeout_s=start_timeout,
            progress=progress,
        )
    batch.show_comparison(comparison)
    raise Exit(comparison.exit_status)
