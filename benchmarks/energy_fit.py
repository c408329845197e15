"""How well `vil fit` models the built-in car: on 4 km of mixed driving, and on drives that it has not seen."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import vil
from vil import FitResult, fit_energy
from vil.studies.energy.model import EnergySteps

LENGTH_M = 4000
LIMIT_MPS = 15.0


class MixedDriver:
    """Town driving: heads for one speed after another, gently or firmly, and now and then stops."""

    def __init__(self, mission: vil.Mission, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._until_s = 0.0
        self._target_mps = self._firmness_mps2 = 0.0

    def step(self, observation: vil.Observation) -> float:
        if observation.time_s >= self._until_s:
            stopping = self._target_mps > 0 and self._random.random() < 0.25
            self._target_mps = 0.0 if stopping else self._random.uniform(3, LIMIT_MPS - 0.5)
            self._firmness_mps2 = self._random.uniform(0.4, 2.0)
            self._until_s = observation.time_s + self._random.uniform(12, 30)
        wanted = 0.6 * (self._target_mps - observation.speed_mps) - 0.2 * (self._target_mps == 0)
        return float(np.clip(wanted, -self._firmness_mps2, self._firmness_mps2))


@dataclass(frozen=True)
class FitFigures:
    result: FitResult
    """The fit to one mixed drive, with its total error and its error on held-out stretches."""
    other_drives_percent: list[float]
    """The error in the total energy of each further mixed drive."""
    track_percent: dict[str, float]
    """The same for each agent's run of the paper's track."""


def mixed_drive(seed: int, out: Path | None = None) -> vil.Run:
    road = {
        "name": "mixed-driving",
        "route": {"speed_limit_mps": LIMIT_MPS, "length_m": LENGTH_M, "arrive_by_s": 1500},
    }
    return vil.run(road, MixedDriver, out=out, report=False, agent_options={"seed": seed})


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


def main() -> None:
    figures = measure()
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


if __name__ == "__main__":
    main()
