"""The least energy in hindsight for a drive that has been made."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vil.errors import InputError
from vil.loop.record.runs import Run, load_run
from vil.studies.best.plan import NO_TYPE, BestPlan, plan_fields
from vil.studies.best.profile import Optimum, SpeedProfile
from vil.studies.best.recorded import rules_of
from vil.studies.best.rules import Rules

_LEAST_M = 1.0
_TRACE_STEP_S = 0.5
"""From row to row, a real car's speed would show its sensor's noise as acceleration."""
_EFFORT = 0.2
"""Of that which a scenario's best plan is allowed, since a comparison needs hindsight for each run."""
_STRENGTHS = (1.0, 1.03, 1.25)
"""A drive that was flat out is beyond a plan in finite steps, and a real car may be stronger than stated."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Hindsight(BestPlan):
    """The drive of least energy that ends where, when and as fast as a given drive did."""

    margin_m: float = 0.0
    drive_kj: float
    """The given drive's `energy_kj`. For any vehicle but `sim`, that of its speeds in the plan's model."""

    @property
    def excess(self) -> float:
        """How much more the drive took, as a share of the energy that the plan loses."""
        return (self.drive_kj - self.energy_kj) / (self.energy_kj - self.potential_kj)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"excess": self.excess}


def hindsight(run: Run | str | Path) -> Hindsight:
    """The least energy that a drive could have taken, with the lights and the car ahead as they turned out.

    The plan is for the run's own type of car, and has the drive's arrival time and final speed. A run that did
    not finish is taken as far as it went.

    Args:
        run: A run, or its folder.

    Returns:
        The plan, and the drive's excess over it.

    Raises:
        InputError: The run cannot be opened, the car did not move, or no car of its type could match the drive.
    """
    run = run if isinstance(run, Run) else load_run(run)
    summary, refusal = run.summary, f"{run.folder or run.scenario.name}: there is no plan in hindsight"
    if run.scenario.vehicle.own_physics:
        raise InputError(f"{refusal}: {NO_TYPE}")
    if summary.distance_m < _LEAST_M:
        raise InputError(f"{refusal}: the car drove only {max(summary.distance_m, 0.0):.1f} m.")
    drive = _speeds(run)
    if (found := _search(run, drive)) is None:
        raise InputError(
            f"{refusal}: no car with the scenario's limits gets as far in {summary.travel_time_s:.1f} s. "
            "Check vehicle.type, vehicle.accel_max_mps2 and vehicle.response against the car that drove."
        )
    rules, optimum = found
    plan = Hindsight(
        **plan_fields(run.scenario, rules, optimum, summary.distance_m), drive_kj=summary.energy_kj
    )
    if summary.vehicle != "sim":
        plan = replace(plan, drive_kj=rules.lost_kj(drive) + plan.potential_kj)
    if plan.energy_kj <= plan.drive_kj:
        return plan
    itself = plan_fields(run.scenario, rules, optimum._replace(drive=drive), summary.distance_m)
    itself["energy_kj"] = plan.drive_kj  # The drive was the best, to within the tolerance.
    return replace(plan, **itself)


def _search(run: Run, drive: SpeedProfile) -> tuple[Rules, Optimum] | None:
    from vil.studies.best.grid import QUICK  # SciPy is slow to import.
    from vil.studies.best.search import search

    for strength in _STRENGTHS:
        rules = rules_of(run, drive, strength)
        if (optimum := search(rules, fine=QUICK, guess=drive, effort=_EFFORT)) is not None:
            return rules, optimum
    return None


def _speeds(run: Run) -> SpeedProfile:
    end_s = run.summary.travel_time_s
    time_s = np.linspace(0.0, end_s, 2 + int(end_s / _TRACE_STEP_S))
    return SpeedProfile(time_s, np.maximum(np.interp(time_s, run.log["time_s"], run.log["speed_mps"]), 0.0))
