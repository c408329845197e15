"""The best plans against which a comparison sets its drives."""

import contextlib
import logging
from typing import NamedTuple

from vil.core.scenario import Scenario
from vil.errors import InputError, describe
from vil.loop.record.runs import Run
from vil.studies.batch.inputs.cases import YARDSTICK_SEEDS, BatchSpec
from vil.studies.best.hindsight import hindsight
from vil.studies.best.plan import BestPlan, best_plan

_COSTLY_MARGIN = 0.01


class Plans(NamedTuple):
    """Those of one road."""

    best: BestPlan | None
    with_margin: BestPlan | None = None
    """Only where keeping the GPS margin costs over 1%."""
    note: str = ""
    """Why one of them does not exist."""

    @classmethod
    def of(cls, scenario: Scenario, seed: int) -> "Plans":
        try:
            best = best_plan(scenario, seed=seed)
        except InputError as error:
            return cls(None, note=str(error))
        if scenario.seeded_lights:
            return cls(best)
        with contextlib.suppress(InputError):
            careful = best_plan(scenario, keep_margin=True)
            costly = careful.energy_kj - best.energy_kj > _COSTLY_MARGIN * abs(best.energy_kj)
            return cls(best, careful if costly else None)
        return cls(best, note="No drive can keep the GPS margin here and still be on time.")


class Yardstick:
    """Finds the least energy for each drive of a comparison, in the worker that made it."""

    def __init__(self, spec: BatchSpec) -> None:
        self._spec = spec
        self._planned_kj: dict[tuple[int, int], float | None] = {}

    def least_kj(self, entry: int, run: Run) -> float | None:
        spec, summary = self._spec, run.summary
        if spec.command != "compare" or summary.status != "completed" or summary.agent in spec.extras:
            return None
        if run.scenario.has_traffic:
            return _least_kj(run) if summary.seed in spec.seeds[:YARDSTICK_SEEDS] else None
        lights = entry, summary.seed if run.scenario.seeded_lights else 0
        if lights not in self._planned_kj:
            self._planned_kj[lights] = _least_kj(run)
        return self._planned_kj[lights]


def _least_kj(run: Run) -> float | None:
    """A search that fails costs only its own figure."""
    try:
        if not run.scenario.has_traffic:
            return best_plan(run.scenario, seed=run.summary.seed).energy_kj
        plan = hindsight(run)
        return run.summary.energy_kj - (plan.drive_kj - plan.energy_kj)
    except InputError:
        return None
    except Exception as error:
        logging.getLogger(__name__).warning("%s has no best plan: %s", run.scenario.name, describe(error))
        return None
