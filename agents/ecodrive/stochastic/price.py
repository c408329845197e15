"""The price of time: the lowest at which the trip takes no longer, on average, than is allowed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecodrive.dynamics import Limits, braking_late_s
from ecodrive.planning.cost import RouteCost
from ecodrive.stochastic.chain import GREEN, Chain
from ecodrive.stochastic.driving import Driving
from ecodrive.stochastic.table import Approach, Stretch, Table, finish_table, light_table
from vil import Mission, Road
from vil.kinematics import clipped, flat_out, stopping_distance_m

_ALLOWANCE = 1.05  # Over an ordinary driver's expected time.
_ORDINARY_MPS2 = 1.2  # That driver's mean acceleration, on the way to the limit.
_SAMPLED_LIGHTS = 6  # On a longer road, the price is set on these first ones.
_IN_TRAFFIC = 1.15  # Among lights in traffic, the price would make this multiple of the limit the best speed.
_ON_THE_CLOCK = {3: 1.0, 7: 1.2}  # The same for tables on the clock, by the number of lights.
_TRIALS = 3
_CLOSE_ENOUGH = 0.015
_TIME_PER_PACE = 0.6  # Of a slower pace, this share shows in the trip's time. The rest comes off the waits.
_MOST_KW = 20.0


def approaches(mission: Mission) -> list[Approach]:
    heard_m = max(mission.feed_range_m, mission.sight_m)
    seen_in_time = mission.sight_m > stopping_distance_m(mission.speed_limit_mps, -mission.accel_min_mps2)
    late_s = braking_late_s(mission) + (0.0 if seen_in_time else mission.feed_latency_s)
    ways = zip(stretches(mission), mission.stop_lines, strict=False)
    return [Approach(stretch, heard_m, line.yellow_s, late_s) for stretch, line in ways]


def stretches(mission: Mission) -> list[Stretch]:
    """One to each light, and one to the finish."""
    road, ends_m = mission.road, [0.0, *(line.at_m for line in mission.stop_lines), mission.length_m]
    return [Stretch(road, to_m, to_m - from_m) for from_m, to_m in itertools.pairwise(ends_m)]


def priced_tables(
    mission: Mission, cost: RouteCost, chains: Sequence[Chain], start_mps: float
) -> tuple[Driving, list[Table]]:
    """A table for each light and one for the finish, at a price found by a few trials."""
    ways, lines, limits = approaches(mission), mission.stop_lines, Limits.of(mission)
    last = stretches(mission)[-1]
    signed_mps = tuple(sorted({mps for _, _, mps in last.road.stretches} - {limits.speed_mps}, reverse=True))
    if _has_a_set_price(mission):
        driving = Driving(cost, limits, _price_kw(cost, _IN_TRAFFIC * limits.speed_mps), signed_mps)
        return driving, _tables(driving, chains, ways, last)
    ordinary_s = _ordinary_s(mission, chains, start_mps)
    sampled, whole = min(len(lines), _SAMPLED_LIGHTS), len(lines) <= _SAMPLED_LIGHTS
    length_m = mission.length_m if whole else lines[sampled - 1].at_m
    usual_s = ordinary_s[-1 if whole else sampled - 1]
    allowed_s = usual_s * _allowance(mission, chains, ordinary_s)

    # The unknown is the pace, in s/m, that a price makes best on an open road. Time is nearly linear in it.
    fastest, slowest = (1 / _best_speed_mps(cost, price_kw) for price_kw in (_MOST_KW, 0.0))
    pace = 1 / limits.speed_mps + (allowed_s - usual_s) / length_m
    pace, slope_m = clipped(pace, fastest, slowest), _TIME_PER_PACE * length_m
    for _ in range(_TRIALS):
        driving = Driving(cost, limits, _price_kw(cost, 1 / pace), signed_mps)
        tables = _tables(
            driving, chains[:sampled], ways[:sampled], last if whole else Stretch(last.road, length_m, 0.0)
        )
        spare_s = allowed_s - expected_s(driving, tables, start_mps)
        pace, tried = clipped(pace + spare_s / slope_m, fastest, slowest), pace
        if abs(spare_s) < _CLOSE_ENOUGH * allowed_s or pace == tried:
            break
    return driving, tables if whole else _tables(driving, chains, ways, last)


def price_on_the_clock_kw(mission: Mission, driving: Driving) -> float:
    """Each light is one more place where a car that hangs back may be passed, and lose a green unforeseen."""
    if not _has_a_set_price(mission):
        return driving.price_kw
    multiple = float(np.interp(len(mission.stop_lines), list(_ON_THE_CLOCK), list(_ON_THE_CLOCK.values())))
    return _price_kw(driving.cost, multiple * driving.limits.speed_mps)


def _has_a_set_price(mission: Mission) -> bool:
    """Trials cannot tell how long queues will take, since the tables know of no other car."""
    return mission.has_traffic and bool(mission.stop_lines) and mission.arrive_by_s is None


def _tables(driving: Driving, chains: Sequence[Chain], ways: Sequence[Approach], last: Stretch) -> list[Table]:
    """From the finish back, since the value of leaving one light is the last cost of the way to it."""
    tables = [finish_table(driving, last)]
    for chain, approach in zip(chains[::-1], ways[::-1], strict=True):
        *_, table = light_table(driving, chain, approach, tables[-1])
        assert table is not None
        tables.append(table)
    return tables[::-1]


def expected_s(driving: Driving, tables: Sequence[Table], start_mps: float) -> float:
    """The time that a row of tables takes in the long run."""
    first_s = np.interp(start_mps, driving.speeds_mps, tables[0].long_run[1])
    return float(first_s + sum(table.long_run[1, -1] for table in tables[1:]))


def _ordinary_s(mission: Mission, chains: Sequence[Chain], start_mps: float) -> list[float]:
    """When a driver who holds the limit and stops at red expects to cross each line, and the finish."""
    top_mps, accel = mission.speed_limit_mps, min(_ORDINARY_MPS2, mission.accel_max_mps2)
    road = mission.road
    lines_m = [*(line.at_m for line in mission.stop_lines), mission.length_m]
    times_s = [flat_out(at_m, start_mps, top_mps, accel)[0] + _lost_to_signs_s(road, at_m) for at_m in lines_m]
    lost_s = 0.0
    for i, chain in enumerate(chains):
        lost_s += float(chain.long_run @ chain.wait_s)
        times_s[i] += lost_s
        left_m = mission.length_m - lines_m[i]
        restart_s = flat_out(left_m, 0.0, top_mps, accel)[0] - left_m / top_mps
        lost_s += restart_s * chain.long_run[chain.colours != GREEN].sum()
    times_s[-1] += lost_s
    return times_s


def _lost_to_signs_s(road: Road, at_m: float) -> float:
    """By the lower limits up to a position, with the slowing down to each and the speeding up after it."""
    lost_s = 0.0
    for (_, _, before_mps), (from_m, to_m, limit_mps) in itertools.pairwise(road.stretches):
        if from_m < at_m:
            lost_s += (min(to_m, at_m) - from_m) * (1 / limit_mps - 1 / road.top_mps)
            lost_s += (before_mps - limit_mps) ** 2 / (2 * _ORDINARY_MPS2 * max(before_mps, limit_mps))
    return lost_s


def _allowance(mission: Mission, chains: Sequence[Chain], ordinary_s: Sequence[float]) -> float:
    """The time allowed, as a multiple of the ordinary driver's. A deadline must leave room for bad luck."""
    deadlines_s = [*(line.pass_by_s for line in mission.stop_lines), mission.arrive_by_s]
    unlucky_s2 = np.cumsum([*(chain.wait_s.max() ** 2 for chain in chains), 0.0])
    allowances = [
        (deadline_s - math.sqrt(bad_s2)) / max(usual_s, 1.0)
        for deadline_s, bad_s2, usual_s in zip(deadlines_s, unlucky_s2, ordinary_s, strict=True)
        if deadline_s is not None
    ]
    return min(allowances if mission.arrive_by_s is not None else [*allowances, _ALLOWANCE])


def _price_kw(cost: RouteCost, speed_mps: float) -> float:
    """The price at which this steady speed costs least per metre."""
    c0, _, c2, c3 = cost.steady
    return max(speed_mps**2 * (c2 + 2 * c3 * speed_mps) - c0, 0.0)


def _best_speed_mps(cost: RouteCost, price_kw: float) -> float:
    c0, c1, c2, c3 = cost.steady
    return replace(cost, steady=(c0 + price_kw, c1, c2, c3)).economy_mps(60.0)
