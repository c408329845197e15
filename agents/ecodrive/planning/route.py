"""The rest of the route, through a given sequence of greens, as one robust quadratic program.

The unknowns are the speeds at knots in time, which lie a second apart at first and thin out further off.
"""

import bisect
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ecodrive.estimation import Belief
from ecodrive.planning import layout
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.knots import BEND_S
from ecodrive.planning.program import Deadline, Red, RoutePlan, RouteProgram
from ecodrive.planning.search import Wave
from ecodrive.planning.terrain import RoadAhead, Terrain
from ecodrive.qp import Solver

_DIP_S = 0.3
_ROUNDS_FROM_A_WAVE, _ROUNDS_FROM_A_PLAN = 4, 2


@dataclass(frozen=True)
class RouteProblem:
    cost: RouteCost
    terrain: Terrain
    solver: Solver

    def solve(
        self,
        belief: Belief,
        wave: Wave,
        horizon_s: float,
        previous: RoutePlan | None,
        *,
        hold_still: bool = False,
        brake_mps2: float = math.inf,
    ) -> RoutePlan | None:
        """Plan to the finish, or for `horizon_s` and then on along the wave's own line.

        Staying behind a red is a hard constraint. Being past in time is soft, and the plan says by how
        much it fails. With `hold_still` the car does not move before the first light opens. With
        `brake_mps2` it brakes no harder than that, and the plan says if that is not enough.
        """
        if not self.terrain.plain:
            return self._among_landmarks(
                self.terrain.ahead(belief), wave, horizon_s, previous, hold_still, brake_mps2
            )
        now_s = belief.time_s
        finish_s = max(wave.corners[-1][0] - now_s, 1.0)
        whole, end_s = finish_s <= horizon_s, min(finish_s, horizon_s)
        corners = _corners_around(wave, now_s, horizon_s)
        behind, past = _windows(belief, wave, end_s, hold_still)
        if whole:
            past.append(self._finish(belief, min(end_s, wave.due_s - now_s)))
        else:
            past.append(
                (end_s, float(np.interp(now_s + end_s, *np.array(corners).T)) - belief.position_m, None)
            )
        laid_out = layout.on_a_plain_road(belief, corners, end_s, previous).braking_at_most(brake_mps2)
        return RouteProgram(self.cost, belief, laid_out, behind, past, whole).solve(self.solver)

    def _among_landmarks(
        self,
        road: RoadAhead,
        wave: Wave,
        horizon_s: float,
        plan: RoutePlan | None,
        hold_still: bool,
        brake_mps2: float,
    ) -> RoutePlan | None:
        """The program holds only near its guess, so it is solved until it settles. The finish moves with it."""
        belief, now_s = road.belief, road.belief.time_s
        corners = _corners_around(wave, now_s, horizon_s)
        if len(road.signs_m) > layout.MOST_SIGNS:
            line = road.cruise_through(corners)
            unheeded_s = np.interp(
                belief.position_m + road.signs_m[layout.MOST_SIGNS], line[1], line[0], right=math.inf
            )
            horizon_s = min(horizon_s, max(float(unheeded_s) - now_s, 2 * BEND_S))
        whole = wave.corners[-1][0] - now_s <= horizon_s
        behind, past = _windows(belief, wave, math.inf if whole else horizon_s, hold_still)
        if whole:
            past.append(self._finish(belief, wave.due_s - now_s))
        else:
            cruised_m = float(np.interp(now_s + horizon_s, *road.cruise_through(corners))) - belief.position_m
            in_reach_m = float(np.interp(horizon_s, road.quickest[1], road.quickest[0]))
            past.append((horizon_s, min(cruised_m, in_reach_m), None))
        end = horizon_s, past[-1][1] if whole else None
        reserve_m = np.array([0.0 if green is None else _reserve_m(road, by_m) for _, by_m, green in past])
        found = None
        for _ in range(_ROUNDS_FROM_A_WAVE if plan is None else _ROUNDS_FROM_A_PLAN):
            laid_out = layout.among_landmarks(road, corners, end, behind, plan).braking_at_most(brake_mps2)
            if (
                plan := RouteProgram(self.cost, belief, laid_out, behind, past, whole, reserve_m).solve(
                    self.solver
                )
            ) is None:
                break
            found = plan
            if plan.settled:
                break
        return found

    def _finish(self, belief: Belief, in_s: float) -> Deadline:
        in_s = max(in_s, 0.1)
        return in_s, belief.needed_m(self.terrain.mission.length_m, in_s), None


def _reserve_m(road: RoadAhead, line_m: float) -> float:
    """Braking in whole steps dips under a limit at its sign, and within the limit that cannot be made up."""
    signs = zip(road.signs_m, itertools.pairwise(road.limits_mps), strict=True)
    return _DIP_S * max(
        (after for at_m, (before, after) in signs if at_m < line_m and after < before), default=0.0
    )


def _corners_around(wave: Wave, now_s: float, horizon_s: float) -> tuple[tuple[float, float], ...]:
    """Only those of this stretch, so that a long road costs no more a plan than a short one."""
    first = bisect.bisect(wave.corners, (now_s - BEND_S,))
    last = bisect.bisect(wave.corners, (now_s + horizon_s + BEND_S,))
    return wave.corners[max(first - 1, 0) : last + 1]


def _windows(belief: Belief, wave: Wave, end_s: float, hold_still: bool) -> tuple[list[Red], list[Deadline]]:
    """What the wave's greens and deadlines ask of a plan that lasts `end_s`."""
    now_s = belief.time_s
    behind: list[Red] = []
    past: list[Deadline] = []
    for passage in wave.passages:
        at_m, (open_s, close_s) = passage.light.at_m, passage.window
        if at_m - belief.most_m > end_s * belief.limits.speed_mps + 100:
            break
        if at_m < belief.least_m:
            continue
        if open_s > now_s:
            room_m = 0.0 if hold_still and not behind else belief.room_m(at_m, open_s - now_s)
            behind.append((min(open_s - now_s, end_s), room_m))
        if 0 < close_s - now_s <= end_s and math.isfinite(close_s):
            past.append((close_s - now_s, belief.needed_m(at_m, close_s - now_s), passage))
        if (in_s := max(passage.due_s - now_s, 0.1)) <= end_s and passage.due_s < close_s:
            past.append((in_s, belief.needed_m(at_m, in_s), None))
    return behind, past
