"""`vil train` as a plain function. The training itself belongs to the agent, and is found by entry point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vil.core.agent import Mission
from vil.errors import InputError
from vil.loop.record.runs import Run, load_run
from vil.readers.scenario.load import ScenarioSource, load_scenario
from vil.studies.energy.fitfile import EnergyFit
from vil.system import plugins
from vil.system.files import write_text
from vil.world import mission_for

MODEL_FILE = "model.json"
CURVE_RUNS = 10


@dataclass(frozen=True)
class Lesson:
    """What `train` gives a trainer: a function, registered in `vil.trainers`, that returns a `Training`."""

    mission: Mission
    """What the model must cover."""
    runs: Sequence[Run]
    """Recorded runs to learn from, if any."""
    fit: EnergyFit | None
    """The user's energy model, to use in place of a fit to the runs."""
    seed: int
    curve_runs: int
    """How many runs to average for each point of the learning curve."""
    progress: Callable[[int, int], None]
    """To be called with the work done and the work in all."""


@dataclass(frozen=True)
class CurvePoint:
    """One round of a learning curve. `stage` names the data that it added."""

    stage: str
    steps: int
    """Recorded steps seen so far."""
    energy_kj: Mapping[str, float]
    """Mean modelled energy on the trainer's test case, by agent."""


@dataclass(frozen=True)
class Training:
    """What a trainer returns: the text of the model's file, its learning curve and a picture."""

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
    """Train an agent's model, from simulated runs and any recorded ones.

    Args:
        runs: Runs to learn from too, or folders with runs anywhere beneath them.
        scenario: The model covers its speed limit, GPS bound and car. As for `load_scenario`.
        agent: Whose trainer to run: a registered name, or `file.py:function`.
        energy: A file from `fit_energy`, used in place of a fit to the runs.
        out: A .json file or a folder for the model. Its picture goes beside it. Without it nothing is written.
        overwrite: Whether `out` may replace files.
        seed: Decides the simulated runs.
        curve_runs: How many runs to average for each point of the learning curve.
        overrides: Values for the scenario's dotted keys, such as `{"gps.bound_m": 5}`.
        progress: Called with the work done and the work in all.

    Returns:
        The model, its learning curve and its picture.

    Raises:
        InputError: The scenario, a run, the fit or the trainer cannot be loaded, or `out` is taken.
    """
    path = None if out is None else _free_path(Path(out), overwrite)
    mission = mission_for(load_scenario(scenario, overrides, model=energy))
    recorded = [run for source in runs for run in ([source] if isinstance(source, Run) else _runs_in(source))]
    fit = None if energy is None else EnergyFit.load(energy)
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
