"""The places and the speeds of the cost-to-go's table."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ecodrive.estimation import Belief
from ecodrive.planning.terrain import before_a_sign_s
from ecodrive.tuning import Tuning
from vil import Mission, Road
from vil.kinematics import Array

AHEAD_S = 3.0
"""The first column is this much before the car, whose position is not exact."""
_BEFORE_A_LINE_M = (27.0, 13.0, 4.0)  # Rows are closest where the car may have to stop.
_CLOSEST_M = 2.0
_LEAVING_S = 0.8  # It speeds up only at its first step beyond the end, and has dipped below it at the sign.
_LOOKS_M = 9.0, 5.0  # A driver sees whether the way is clear only this near to the line, so comes slowly.


def front_of(belief: Belief) -> float:
    """The car's place in the table: the front of its position interval, with its margin."""
    return belief.most_m + belief.behind_margin_m


def clear_m(belief: Belief) -> float:
    return front_of(belief) - belief.least_m + belief.past_margin_m


def lay_rows(mission: Mission, road: Road, tuning: Tuning, belief: Belief, ends_m: Sequence[float]) -> Array:
    """Over the legs between `ends_m`: a row at each sign and two at each line, with others evenly between."""
    zones = [
        (a, b, mps) for a, b, mps in _zones(mission, road, tuning, belief) if b > ends_m[0] and a < ends_m[-1]
    ]
    signs_m = {edge_m for zone in zones for edge_m in zone[:2]}
    stops = mission.has_traffic or any(line.tells != "plan" for line in mission.stop_lines)
    rows: list[tuple[float, float, int]] = []
    for leg, (start_m, end_m) in enumerate(itertools.pairwise(ends_m)):
        stops_m = [end_m - m for m in _BEFORE_A_LINE_M] if stops and leg < len(ends_m) - 2 else []
        edges_m = [start_m]
        for mark_m in sorted((*signs_m, *stops_m)):
            if edges_m[-1] + _CLOSEST_M < mark_m < end_m - _CLOSEST_M:
                edges_m.append(mark_m)
        for a_m, b_m in itertools.pairwise([*edges_m, end_m]):
            most_mps = min((mps for a, b, mps in zones if a < (a_m + b_m) / 2 < b), default=road.top_mps)
            count = math.ceil((b_m - a_m) / (tuning.cell_s * most_mps))
            rows += [(a_m + (b_m - a_m) * i / count, most_mps, leg) for i in range(count)]
        rows.append((end_m, rows[-1][1], leg))

    at_m, limit_mps, legs = np.array(rows).T
    lengths_m = np.diff(at_m, append=ends_m[-1])
    top_mps = np.minimum(limit_mps, np.append(limit_mps[1:], math.inf))
    clock_s = np.append(0.0, np.cumsum(lengths_m / limit_mps)[:-1])
    clock_s += belief.time_s - AHEAD_S - np.interp(front_of(belief), at_m, clock_s)
    heights_m = [road.height_m(m) for m in (at_m - clear_m(belief) / 2).tolist()]
    slopes = np.diff(heights_m, append=heights_m[-1]) / np.maximum(lengths_m, 1e-3)
    return np.column_stack((at_m, clock_s, slopes, limit_mps, top_mps, legs))


def _zones(mission: Mission, road: Road, tuning: Tuning, belief: Belief) -> list[tuple[float, float, float]]:
    """Where the car must be slow, each as (from_m, to_m, speed_mps)."""
    early_s, late_s = before_a_sign_s(mission), mission.lag_s + _LEAVING_S
    late_m, lines_m = clear_m(belief), (line.at_m for line in mission.give_way_lines)
    zones = [(a_m - early_s * mps, b_m + late_m + late_s * mps, mps) for a_m, b_m, mps in road.stretches]
    zones += [(at_m - _LOOKS_M[0], at_m - _LOOKS_M[1], tuning.give_way_mps) for at_m in lines_m]
    return [zone for zone in zones if zone[2] < road.top_mps]


@functools.lru_cache(maxsize=64)
def speeds_mps(top_mps: float, rolling_mps: float, limits_mps: frozenset[float], count: int) -> Array:
    """Each limit is among them, or the car would keep below it for fear of it."""
    even_mps, apart_mps = np.linspace(rolling_mps, top_mps, count, retstep=True)
    kept = (mps for mps in even_mps[1:-1] if all(abs(mps - limit) > apart_mps / 2 for limit in limits_mps))
    return np.array(sorted({0.0, rolling_mps, top_mps, *limits_mps, *kept}))
