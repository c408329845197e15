"""`vil train` as a plain function. The training itself belongs to the agent, and is found by entry point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vil import plugins
from vil.agent.interface import Mission
from vil.energy.fitfile import EnergyFit, load_fit
from vil.errors import InputError
from vil.files import write_text
from vil.record.folder import Run, load_run
from vil.scenario import load_scenario
from vil.scenario.load import ScenarioSource
from vil.world import mission_for

MODEL_FILE = "model.json"
CURVE_RUNS = 10


@dataclass(frozen=True)
class Lesson:
    """What a trainer is given."""

    mission: Mission
    runs: Sequence[Run]
    fit: EnergyFit | None
    seed: int
    curve_runs: int
    progress: Callable[[int, int], None]


@dataclass(frozen=True)
class CurvePoint:
    stage: str
    steps: int
    """Recorded steps seen so far."""
    energy_kj: Mapping[str, float]
    """Mean modelled energy on the trainer's test case, by agent."""


@dataclass(frozen=True)
class Training:
    """What a trainer returns."""

    model_text: str
    curve: tuple[CurvePoint, ...]
    picture_png: bytes
    path: Path | None = None
    """Where the model was written. Its picture lies beside it."""


def train(
    runs: Sequence[str | Path | Run] = (),
    *,
    scenario: ScenarioSource = "paper-track",
    agent: str = "eco-mpc",
    energy: str | Path | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    seed: int = 0,
    curve_runs: int = CURVE_RUNS,
    overrides: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Training:
    """Train a model that covers `scenario`, from simulated runs and any recorded `runs`.

    `energy` is a file from `vil fit`, used in place of a fit to the runs. `out` is a .json file or a
    folder; without it nothing is written.
    """
    path = None if out is None else _free_path(Path(out), overwrite)
    mission = mission_for(load_scenario(scenario, overrides))
    recorded = [run for source in runs for run in ([source] if isinstance(source, Run) else _runs_in(source))]
    fit = None if energy is None else load_fit(energy)
    lesson = Lesson(mission, recorded, fit, seed, curve_runs, progress or (lambda done, total: None))
    training: Training = plugins.find("trainer", agent)(lesson)
    if path is not None:
        write_text(path, training.model_text)
        path.with_suffix(".png").write_bytes(training.picture_png)
    return replace(training, path=path)


def _free_path(out: Path, overwrite: bool) -> Path:
    """Settled before the training, so that none of it is wasted."""
    path = out / MODEL_FILE if out.is_dir() or not out.suffix else out
    if path.suffix.lower() == ".png":
        raise InputError(f"--out {out}: the model is JSON, and its picture goes beside it. End it in .json.")
    if not overwrite and (held := [p for p in (path, path.with_suffix(".png")) if p.exists()]):
        raise InputError(f"{held[0]} already exists. Choose another --out, or add --overwrite.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path.parent}: cannot make it: {error.strerror}. Choose another --out.") from None
    return path


def _runs_in(source: str | Path) -> list[Run]:
    """One run's folder, or a folder with runs anywhere beneath it."""
    folder = Path(source)
    if folder.suffix == ".json":
        raise InputError(f"{folder} is not a run's folder. If it is from `vil fit`, give it as --energy.")
    beneath = sorted(log.parent for log in folder.rglob("log.csv")) if folder.is_dir() else []
    return [load_run(run) for run in beneath or [folder]]
