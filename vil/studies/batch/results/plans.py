"""The best plans of one road of a comparison."""

import contextlib
from typing import NamedTuple

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.studies.best.plan import BestPlan, best_plan

_COSTLY_MARGIN = 0.01


class Plans(NamedTuple):
    best: BestPlan | None
    """The first seed's, if the lights depend on it."""
    with_margin: BestPlan | None
    """Only where keeping the GPS margin costs over 1%."""
    note: str


def best_plans(scenario: Scenario, seed: int, vehicle: str, *, alone: bool) -> Plans:
    """The plan with the GPS margin is sought only for a road that is compared `alone`."""
    try:
        best = best_plan(scenario, seed=seed)
    except InputError as error:
        why = str(error).removeprefix(f"{scenario.name}: ")
        return Plans(None, None, why[:1].upper() + why[1:])
    note = (
        "" if vehicle == "sim" else f"The best plan is for sim's physics, so on {vehicle} it is only a guide."
    )
    if scenario.seeded_lights:
        return Plans(best, None, f"Each seed has its own lights, and its own best plan in hindsight. {note}")
    if not alone:
        return Plans(best, None, note)
    with contextlib.suppress(InputError):
        careful = best_plan(scenario, keep_margin=True)
        costly = careful.energy_kj - best.energy_kj > _COSTLY_MARGIN * abs(best.energy_kj)
        return Plans(best, careful if costly else None, note)
    return Plans(best, None, f"No drive can keep the GPS margin here and still be on time. {note}")
