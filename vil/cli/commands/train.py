import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vil.cli import options as opt
from vil.cli.console import progress_bar, say, show_table
from vil.record.folder import new_folder
from vil.training import CURVE_RUNS, train


def command(
    runs: Annotated[
        list[Path] | None, Argument(metavar="RUN", help="Recorded runs to learn from too, of any vehicle.")
    ] = None,
    scenario: Annotated[
        str, Option(help="The model covers this scenario's speed limit, GPS bound and car.")
    ] = "paper-track",
    energy: Annotated[
        Path | None, Option("--energy", "--fit", help="An energy fit from `vil fit`, for your own car.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="A .json file or a folder. Default: a new one under runs/.")
    ] = None,
    overwrite: opt.Overwrite = False,
    agent: Annotated[
        str, Option(help="Whose training to run. The bundled agents share eco-mpc's.")
    ] = "eco-mpc",
    seed: Annotated[int, Option(min=0, help="Decides the training runs.")] = 0,
    curve_runs: Annotated[int, Option(min=1, help="Runs for each point of the learning curve.")] = CURVE_RUNS,
    overrides: opt.Overrides = None,
) -> None:
    """Learn the terminal sets and cost. The result goes to `vil run --model`."""
    target = out or new_folder("model")
    try:
        with progress_bar("Training") as progress:
            training = train(
                runs or (),
                scenario=scenario,
                agent=agent,
                energy=energy,
                out=target,
                overwrite=overwrite,
                seed=seed,
                curve_runs=curve_runs,
                overrides=opt.pairs("--set", overrides),
                progress=progress,
            )
    finally:
        if out is None:
            with contextlib.suppress(OSError):  # Removed only if nothing was written.
                target.rmdir()
    agents = list(training.curve[0].energy_kj) if training.curve else []
    show_table(
        ("Round", "New data", "Steps seen", *(f"{name}, kJ" for name in agents)),
        (
            (str(i), point.stage, str(point.steps), *(f"{point.energy_kj[name]:.1f}" for name in agents))
            for i, point in enumerate(training.curve)
        ),
    )
    assert training.path is not None
    say("Energy is modelled.")
    say(f"\nModel: {training.path}\nLearning curve and sets: {training.path.with_suffix('.png')}")
