"""The criteria by which a run passes or fails."""

from collections.abc import Sequence
from dataclasses import dataclass

from vil.core.scenario import Scenario
from vil.loop.record.figures import Figures
from vil.loop.record.trust import Doubt

_SPEED_TOLERANCE_MPS = 0.1


@dataclass(frozen=True)
class Criterion:
    """Met if `value` is at most `target`, or with `at_least`, no less."""

    name: str
    target: float
    value: float
    unit: str
    met: bool
    required: bool = True
    """False for a warning, which is shown but does not fail the run."""
    at_least: bool = False

    @property
    def shown(self) -> str:
        """The value, with as many digits as it takes for a near miss to look like a miss."""
        digits = next((n for n in range(2, 9) if self.met or round(self.value, n) != self.target), 9)
        return f"{round(self.value, digits) + 0.0:.12g}"


def judge(
    scenario: Scenario, figures: Figures, fallback_percent: float, vehicle: str, doubts: Sequence[Doubt] = ()
) -> tuple[Criterion, ...]:
    expect, f = scenario.expect, figures
    criteria = [
        _at_most("distance left", 0, scenario.length_m - f.distance_m, "m"),
        _at_most("red crossings", 0, f.red_crossings, ""),
        _at_most("missed deadlines", expect.max_late_crossings or 0, f.late_crossings, ""),
    ]
    if scenario.has_traffic:
        criteria.append(_at_most("collisions", 0, f.collisions, ""))
    if expect.min_gap_m is not None and f.min_gap_m is not None:
        kept = f.min_gap_m >= expect.min_gap_m - 1e-9
        criteria.append(Criterion("least gap", expect.min_gap_m, f.min_gap_m, "m", kept, at_least=True))
    speeding_mps = _SPEED_TOLERANCE_MPS if scenario.route.limits else None
    lawful_mps = max(scenario.road.top_mps, scenario.start.speed_mps) + _SPEED_TOLERANCE_MPS
    for name, expected, warn_above, value, unit in (
        ("yellow crossings", expect.max_yellow_crossings, 0, f.yellow_crossings, ""),
        ("top speed", expect.max_speed_mps, lawful_mps, f.max_speed_mps, "m/s"),
        ("over the limit", expect.max_speeding_mps, speeding_mps, f.speeding_mps, "m/s"),
        ("energy", expect.max_energy_kj, None, f.energy_kj, "kJ"),
        ("energy on sim", expect.max_sim_energy_kj if vehicle == "sim" else None, None, f.energy_kj, "kJ"),
        ("stops", expect.max_stops, None, f.stops, ""),
        ("travel time", expect.max_travel_time_s, None, f.travel_time_s, "s"),
        ("hardest braking", expect.max_braking_mps2, None, f.max_braking_mps2, "m/s²"),
        ("hardest jerk", expect.max_jerk_mps3, None, f.jerk_max_mps3 or 0.0, "m/s³"),
        ("fallback steps", expect.max_fallback_percent, None, fallback_percent, "%"),
        ("creep at red", expect.max_creep_m, None, f.creep_m, "m"),
        ("time to move off", expect.max_move_off_s, None, f.move_off_s, "s"),
    ):
        if expected is not None:
            criteria.append(_at_most(name, expected, value, unit))
        elif warn_above is not None:
            criteria.append(_at_most(name, warn_above, value, unit, required=False))
    if f.unknown_crossings:
        criteria.append(_at_most("crossings of unknown colour", 0, f.unknown_crossings, "", required=False))
    limited = any(criterion.unit == "kJ" for criterion in criteria)  # A false energy cannot meet a limit.
    if not f.energy_complete:
        criteria.append(_at_most("gaps in battery readings", 0, 1, "", limited))
    criteria += [_at_most(doubt.criterion, 0, 1, "", limited and doubt.of_energy) for doubt in doubts]
    return tuple(criteria)


def _at_most(name: str, target: float, value: float, unit: str, required: bool = True) -> Criterion:
    return Criterion(name, target, value, unit, value <= target + 1e-9, required)
