"""One step's problem, and the check of its solution. Distances count from the car, and times from now."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ecodrive.dynamics import Limits, N
from ecodrive.estimation import Belief
from ecodrive.learning.sets import Edge, Sets
from ecodrive.qp import TOLERANCE
from vil.kinematics import Array

SAMPLES = 5
"""The paper's M."""
LATE_KJ_PER_M = 100.0
TOO_SHORT_M = 0.3
"""A shortfall beyond this is more than the margins hold, so the car will not be in time."""
BEHIND, PAST = 1.0, -1.0


class LineBound(NamedTuple):
    """At `in_s`, inside the horizon, be behind or past a distance."""

    side: float
    in_s: float
    distance_m: float


class SetBound(NamedTuple):
    """The last state, held at its speed for `hold_s` more, lies in S (behind) or P (past) of a line."""

    side: float
    hold_s: float
    distance_m: float
    edge: Edge


class Solution(NamedTuple):
    accels_mps2: list[float]
    short_m: float
    """The shortfall at the lines that the car should be past."""


@dataclass(slots=True)
class Problem:
    """Minimise the stage costs plus the sample mean of V(waypoint − s_N, v_N).

    To stay behind is a hard constraint. To be past is soft, at a price for the shortfall that is far
    above any energy, so that a car which cannot be on time still does its best.
    """

    speed_mps: float
    limits: Limits
    planes: Array
    waypoint_m: float
    lines: list[LineBound] = field(default_factory=list)
    terminals: list[SetBound] = field(default_factory=list)

    def stay_behind(self, belief: Belief, staying: Sets, in_s: float, room_m: float) -> bool:
        """Stay within `room_m` for `in_s`. False if the data shows no way to.

        A car never reverses, so it is behind the line at every step before if it is at the last.
        """
        # A car already inside its margin is asked for no more than its hardest stop.
        if in_s <= N:
            self.lines.append(LineBound(BEHIND, in_s, max(room_m, belief.braking_m(in_s) + 1e-4)))
            return True
        steps = min(math.floor(in_s - N), 10_000)
        if (found := staying.at(steps)) is None:
            return False
        edge, shift_m = found
        hold_s, slowest = (in_s - N) % 1, max(belief.speed_mps - N * belief.limits.brake_mps2, 0.0)
        least_m = belief.braking_m(N) + hold_s * slowest + edge.gap_m(slowest) + 1e-4
        self.terminals.append(SetBound(BEHIND, hold_s, max(room_m - shift_m, least_m), edge))
        return True

    def be_past(self, passing: Sets, in_s: float, needed_m: float) -> bool:
        """Cover `needed_m` within `in_s`. False if the data shows no way to."""
        if in_s <= N:
            self.lines.append(LineBound(PAST, in_s, needed_m))
            return True
        if (found := passing.at(math.floor(in_s - N))) is None:
            return False
        self.terminals.append(SetBound(PAST, (in_s - N) % 1, needed_m - found[1], found[0]))
        return True

    def speed_bounds(self) -> tuple[list[float], list[float]]:
        """For steps 1 to N. A car over the limit need only brake as hard as it can."""
        top, _, brake = self.limits
        least = [0.0] * N
        most = [max(top, self.speed_mps - brake * (i + 1) + 1e-6) for i in range(N)]
        for terminal in self.terminals:
            speeds = terminal.edge.speeds_mps
            least[-1], most[-1] = max(least[-1], speeds[0]), min(most[-1], speeds[-1])
        return least, most

    def solve(self, solver: "MpcSolver") -> Solution | None:
        """The solver's solution, if it has one that meets every constraint."""
        solution = solver(self)
        return solution if solution is not None and self.is_met_by(solution) else None

    def is_met_by(self, solution: Solution) -> bool:
        """Simulate the solution against every constraint, whatever the solver said of it. NaN fails."""
        accels, short_m = solution
        _, accel, brake = self.limits
        distance_m, speed = 0.0, self.speed_mps
        states = []
        for u, least, most in zip(accels, *self.speed_bounds(), strict=True):
            states.append((distance_m, speed, u))
            distance_m, speed = distance_m + speed + u / 2, speed + u
            if not (
                -brake - TOLERANCE <= u <= accel + TOLERANCE and least - TOLERANCE <= speed <= most + TOLERANCE
            ):
                return False
        for side, in_s, line_m in self.lines:
            i = min(int(in_s), N - 1)
            s, v, u = states[i]
            excess_m = side * (s + (v + u * (in_s - i) / 2) * (in_s - i) - line_m)
            if excess_m > TOLERANCE + (side == PAST) * short_m:
                return False
        for side, hold_s, line_m, edge in self.terminals:
            excess_m = side * (distance_m + hold_s * speed + edge.gap_m(speed) - line_m)
            if excess_m > TOLERANCE + (side == PAST) * short_m:
                return False
        return math.isfinite(short_m)


MpcSolver = Callable[[Problem], Solution | None]
