"""How well `vil fit` models the built-in car, on the drive that it fits and on others."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

import vil
from benchmarks.drivers.mixed import mixed_drive
from vil import EnergySteps, FitResult, fit_energy


@dataclass(frozen=True)
class FitFigures:
    result: FitResult
    """The fit to one mixed drive, with its total error and its error on held-out stretches."""
    other_drives_percent: list[float]
    """The error in the total energy of each further mixed drive."""
    track_percent: dict[str, float]
    """The same for each agent's run of the paper's track."""


def measure(other_drives: int = 20, agents: tuple[str, ...] = ("eco-mpc", "cruise")) -> FitFigures:
    with tempfile.TemporaryDirectory() as folder:
        mixed_drive(0, Path(folder))
        result = fit_energy(folder)
    return FitFigures(
        result,
        [_error_percent(result, mixed_drive(seed)) for seed in range(1, other_drives + 1)],
        {agent: _error_percent(result, vil.run("paper-track", agent)) for agent in agents},
    )


def _error_percent(result: FitResult, run: vil.Run) -> float:
    steps = EnergySteps.of_run(run)
    modelled_kj = steps.modelled_kj(result.fit.P)
    return float(100 * (modelled_kj.sum() / steps.energy_kj.sum() - 1))


def main(drives: Annotated[int, Option(min=2, help="Those that the fit has not seen.")] = 20) -> None:
    figures = measure(drives)
    result, others = figures.result, np.array(figures.other_drives_percent)
    print(f"Fitted to {result.distance_m / 1e3:.2f} km of mixed driving on sim (modelled energy)")
    print(f"  total error         {result.total_error_percent:+.2f}%")
    print(f"  held-out stretches  {result.held_out_error_percent:.2f}%")
    print(
        f"  {len(others)} held-out drives  mean {others.mean():+.2f}%, standard deviation "
        f"{others.std(ddof=1):.2f}%, worst {others[np.abs(others).argmax()]:+.2f}%"
    )
    for agent, percent in figures.track_percent.items():
        print(f"  paper-track, {agent}  {percent:+.2f}%")
