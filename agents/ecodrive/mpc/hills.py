"""The MPC on a road with slopes or lower limits.

Its costs were learned on a plain road, where the cheapest speed is a steady one. Hills and signs make the route
plan's speed vary on purpose, so here the costs count only a departure from the plan's own acceleration.
"""

import numpy as np

from ecodrive.dynamics import Limits, N
from ecodrive.mpc.problem import PAST, LineBound, Problem
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.program import RoutePlan
from ecodrive.planning.terrain import RoadAhead
from vil.kinematics import Array

_SAME = 0.01  # In m/s and in m/s².


def along_the_plan(road: RoadAhead, plan: RoutePlan, cost: RouteCost, planes: Array, steps: int) -> Problem:
    """The problem before any line is added to it, for a waypoint `steps` after the horizon."""
    belief, speed = road.belief, road.belief.speed_mps
    positions_m, speeds = np.array([plan.at(belief.time_s + i) for i in range(N + 1)]).T
    distances_m, planned_mps2 = positions_m - positions_m[0], np.diff(speeds).tolist()
    slopes, tops_mps = road.slopes(distances_m[:2]), np.maximum(road.limit_mps(distances_m), speeds)[1:]
    accel, brake = (max(limit.item(), 0.0) for limit in road.accel_limits_mps2(slopes))
    waypoint_m = positions_m[-1] + steps * speeds[-1] - belief.position_m
    problem = Problem(speed, Limits(belief.limits.speed_mps, accel, brake), planes, waypoint_m)
    problem.feedforward_mps2, problem.tops_mps = planned_mps2, tops_mps.tolist()

    # Two things that the learned cost cannot see each put a floor under the first step.
    catching_up_mps2, coasting_mps2 = speeds[1] - speed, -cost.coast_mps2(speed, slopes.item())
    if (speeds[1:] > tops_mps - _SAME).any() or planned_mps2[0] > accel - _SAME:
        least_mps2 = min(catching_up_mps2, accel)  # Time that is lost at a limit cannot be made up.
    elif planned_mps2[0] > coasting_mps2 - _SAME:
        least_mps2 = min(coasting_mps2, accel, tops_mps[0] - speed)  # Braking is dear, and coasting is free.
    else:
        return problem
    problem.lines.append(LineBound(PAST, 1.0, speed + least_mps2 / 2))
    return problem
