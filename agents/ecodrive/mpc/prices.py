"""What the cost-to-go charges for: the car's energy, time, and lateness."""

import itertools
import math
from collections.abc import Sequence

from ecodrive.adaptive import FIRM_SHARE
from ecodrive.belief.lead import has_junctions
from ecodrive.belief.lines import Line, PlannedLight
from ecodrive.dynamics import Limits, braking_late_s
from ecodrive.estimation import Belief
from ecodrive.mpc.moves import Car
from ecodrive.planning.cost import RouteCost
from ecodrive.tuning import Tuning
from vil import Mission, Road

_SLOWEST_MPS = 0.7  # With nothing in doubt the car may crawl, if that spares it a stop.
_STOP_SHARE, _STOP_MPS2 = 0.7, 2.0  # Of the brakes, for a red, and at most.
_SPARE_S = 0.1  # Kept in hand behind a car ahead.
_LEAST_MPS2 = 0.1  # For a motor that cannot reach the limit.
_LATE_KW = 20.0
_AIM_SHARE = 3.0  # A second after the aim costs as much as so many seconds at the limit.
_EARLY_S, _GRACE_S = 2.0, 0.3  # Lateness begins early in doubt. Otherwise late, for what interpolation takes.


def is_sure(mission: Mission) -> bool:
    """Whether the whole future is promised."""
    return not mission.has_traffic and all(line.tells == "plan" for line in mission.stop_lines)


class Prices:
    def __init__(self, mission: Mission, road: Road, cost: RouteCost, tuning: Tuning) -> None:
        self._mission, self._cost, self._tuning = mission, cost, tuning
        self._sure, self._tonnes = is_sure(mission), mission.mass_kg / 1e3
        self.timed = self._sure or mission.arrive_by_s is not None
        """Whether the car is to finish by `aim_s`. If not, each second has a price."""
        self._lowest_mps = min(mps for _, _, mps in road.stretches)
        on_the_route = ((max(a_m, 0.0), min(b_m, road.length_m), mps) for a_m, b_m, mps in road.stretches)
        self.usual_mps = sum(max(b_m - a_m, 0.0) * mps for a_m, b_m, mps in on_the_route) / road.length_m
        """The mean limit."""

    def car(self, limits: Limits, busy: bool) -> Car:
        mission, cost, tuning, tonnes = self._mission, self._cost, self._tuning, self._tonnes
        (top_mps, accel_mps2, brake_mps2), kind = limits, mission.car_type
        c0, c1, c2, c3 = cost.steady
        among_others = busy and has_junctions(mission)
        at_limit_mps2 = min(mission.accel_at_limit_mps2, kind.most_accel_mps2(top_mps), accel_mps2)
        if not self.timed:
            share = tuning.time_share + tuning.followers_share * among_others
            allowed_s = (tuning.traffic_allowance if mission.has_traffic else tuning.allowance) * mission.aim_s
            pace_mps = mission.length_m / (mission.length_m / self.usual_mps + allowed_s)
            for_the_pace_kw = pace_mps**2 * (c2 + 2 * c3 * pace_mps) - c0
            c0 += max(share * cost.steady_kw(self.usual_mps), for_the_pace_kw)
        return Car(
            steady=(c0 / tonnes, c1 / tonnes, c2 / tonnes, c3 / tonnes),
            effort=cost.effort / tonnes,
            speed_up=(cost.speed_up[0] / tonnes, cost.speed_up[1] / tonnes),
            braking=(cost.braking[0] / tonnes, cost.braking[1] / tonnes),
            coast=cost.coast,
            regen=(kind.regen_force_n / kind.inertia_kg, kind.regen_power_w / kind.inertia_kg),
            motor=(float(accel_mps2), float(max(at_limit_mps2, _LEAST_MPS2) * top_mps)),
            brake_mps2=float(brake_mps2),
            stop_mps2=min(_STOP_MPS2, _STOP_SHARE * brake_mps2),
            firm_mps2=FIRM_SHARE * brake_mps2,
            late_s=braking_late_s(mission) + _SPARE_S,
            rolling_mps=min(_SLOWEST_MPS if self._sure else tuning.rolling_mps, self._lowest_mps / 3),
            crawl_mps=tuning.crawl_share * self.usual_mps * among_others,
            queue_kw=tuning.queue_kw * among_others,
        )

    def dues(self, belief: Belief, lines: Sequence[Line], to_m: float) -> list[tuple[float, float]]:
        """For each line, and then the table's end: its deadline, and the price of each second after it."""
        mission, early_s = self._mission, -_GRACE_S if self._sure else _EARLY_S
        usual_kw = self._cost.steady_kw(mission.speed_limit_mps) / self._tonnes
        aim_s = mission.aim_s * to_m / mission.length_m if self.timed else math.inf
        aim_kw, binding = _AIM_SHARE * usual_kw, mission.arrive_by_s is not None and to_m >= mission.length_m
        dues = [*((line.due_s, aim_kw + _LATE_KW) for line in lines), (aim_s, aim_kw + _LATE_KW * binding)]
        # A deadline that is past, or before a green that the car must wait for, is worth no more than any time.
        opens_s = (line.window(belief, 0.0).open_s if isinstance(line, PlannedLight) else 0.0 for line in lines)
        soonest_s = list(itertools.accumulate(opens_s, max, initial=belief.time_s))
        return [
            (due_s - early_s, late_kw if due_s > from_s else self._tuning.time_share * usual_kw)
            for (due_s, late_kw), from_s in zip(dues, [*soonest_s[1:], soonest_s[-1]], strict=True)
        ]
