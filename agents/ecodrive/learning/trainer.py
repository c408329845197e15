"""The bundled agents' side of `vil train`."""

import functools
import statistics
from collections.abc import Callable

import vil
from ecodrive.cruise import Cruise
from ecodrive.eco_mpc import EcoMpc
from ecodrive.learning.curriculum import STAGES, learn, single_light, steps_of
from ecodrive.learning.model import Energy, Scope
from ecodrive.learning.picture import draw
from ecodrive.paper_mpc import PaperMpc
from vil.training import CurvePoint, Lesson, Training


def train(lesson: Lesson) -> Training:
    mission, total = lesson.mission, 2 * len(STAGES)
    for run in lesson.runs:
        if not len(steps_of(run).speed_mps):
            raise vil.InputError(
                f"{run.folder or run.summary.scenario}: this run has no whole second with battery readings, "
                "so there is nothing to learn from it. Leave it out."
            )
    scope = Scope.around(mission)
    rounds = learn(
        scope,
        energy=None if lesson.fit is None else Energy.of_fit(lesson.fit),
        recorded=lesson.runs,
        seed=lesson.seed,
        whole_rounds=True,
        progress=lambda done: lesson.progress(done, total),
    )
    case = single_light(scope, mission.lag_s, mission.delay_s)

    def mean_kj(agent: Callable[..., vil.Agent]) -> float:
        runs = (vil.run(case, agent, seed=seed) for seed in range(lesson.curve_runs))
        return statistics.fmean(run.summary.energy_kj for run in runs)

    cruise_kj, curve = mean_kj(Cruise), []
    for done in rounds:
        energy_kj = {
            "eco-mpc": mean_kj(functools.partial(EcoMpc, model=done.model)),
            "paper-mpc": mean_kj(functools.partial(PaperMpc, model=done.model)),
            "cruise": cruise_kj,
        }
        curve.append(CurvePoint(done.stage, done.steps, energy_kj))
        lesson.progress(len(STAGES) + len(curve), total)
    model = rounds[-1].model
    return Training(model.to_json(), tuple(curve), draw(curve, model, mission.speed_limit_mps))
