"""The controller of `eco-mpc`: belief, then cost-to-go, then one convex program. docs/method.md explains it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ecodrive.belief.lead import LeadBelief
from ecodrive.belief.lines import PlannedLight
from ecodrive.belief.road import LinesAhead
from ecodrive.controller import Controller
from ecodrive.cruise import cruise
from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.mpc.cost_to_go import CostToGo, pace_mps
from ecodrive.mpc.grid import front_of
from ecodrive.mpc.program import Bound, program
from ecodrive.mpc.rehearsal import load_kernels
from ecodrive.mpc.rollout import BLUR_S
from ecodrive.mpc.rules import Rules
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.lights import Lights
from ecodrive.qp import Solver, check_solver, solve_qp
from ecodrive.tuning import Tuning
from vil import Mission, Observation
from vil.kinematics import Array, clipped

# The price of each metre, or each m/s, by which a bound is broken. Each outweighs the next.
_RED_KJ, _GREEN_KJ, _LATE_KJ, _SIGN_KJ, _JERK_KJ, _RANGE_KJ = 500.0, 100.0, 30.0, 10.0, 4.0, 0.5
_KEEPS_UP_S = 3.0  # Beyond the horizon.
_ACROSS_A_SIGN_S = 5.0  # A horizon this short has knots close enough for any sign.
_SETTING_OFF_S = 3.0
_AMPLE_S = 10.0  # A bound that the table's drive keeps by more than this cannot bind.
_LEAST_RISING_S = 2.0  # The car takes at least this long to make up speed, so it keeps a little in hand.
_CLOSE_M = 30.0
_CREEPING_MPS2 = 0.2


class Mpc(Controller):
    def __init__(
        self, mission: Mission, cost: RouteCost, tuning: Tuning, solver: Solver = "daqp", margins: bool = True
    ) -> None:
        check_solver(solver)
        super().__init__(mission, "interval" if margins else "none")
        self._tuning, self._solver = tuning, solver
        self._road, self._lead = LinesAhead(mission, tuning), LeadBelief(mission, tuning)
        self._cost_to_go, self._rules = CostToGo(mission, cost, tuning), Rules(mission, tuning, self._lead)
        self._drive: Array = np.empty((0, 4))
        self._last_mps2, self._held_by = 0.0, 0
        self._reasons: dict[str, float] = {}
        load_kernels()

    @property
    def plan(self) -> list[tuple[float, float]]:
        return list(map(tuple, self._drive[:, :2].tolist()))

    @property
    def notes(self) -> Mapping[str, float | str] | None:
        """The start of the green that it aims for at the next light, and the queue that it expects there."""
        notes = self._filter.notes
        notes.update(self._reasons)
        return notes

    def step(self, observation: Observation) -> float:
        """Besides once a second, it decides the moment that what it is stopping for lets it go."""
        if (held_by := self._held_by) and self._obstacles(observation) < held_by:
            return self._filter.command(observation, self._wanted_mps2(observation))
        return super().step(observation)

    def _obstacles(self, observation: Observation) -> int:
        """How many it must be ready to stop for: something that stands close ahead, and a red with no plan."""
        lead, lights = observation.lead, observation.lights
        stands = lead is not None and lead.speed_mps < STANDING_MPS and lead.gap_m < _CLOSE_M
        return int(stands) + (bool(lights) and lights[0].timing is None and lights[0].phase != "green")

    def decide(self, belief: Belief, lights: Lights) -> float:
        cost_to_go, lines = self._cost_to_go, self._road.lines
        self._held_by = self._obstacles(self._observation)
        if self._road.update(belief, lights, self._memory.signals):
            cost_to_go.forget()
        self._lead.update(belief, self._observation)
        cost_to_go.update(belief, lines, self._lead.is_busy)
        least_mps, most_mps = self._rules.speeds_mps(belief, lines, self._observation.lead, cost_to_go.car)
        then_mps = most_mps if least_mps >= most_mps else self._solve(belief, least_mps, most_mps)
        if then_mps is None:
            self.fell_back = True
            then_mps = belief.speed_mps + cruise(belief, lights, pace_mps(self._drive, belief))
        self._last_mps2 = max(then_mps - belief.speed_mps, -belief.limits.brake_mps2)
        return self._last_mps2

    def _solve(self, belief: Belief, least_mps: float, most_mps: float) -> float | None:
        """The speed a second from now, or `None` if the solver fails."""
        cost_to_go, tuning, lines, now_s = self._cost_to_go, self._tuning, self._road.lines, belief.time_s
        lead = self._lead.forecast(belief, lines, front_of(belief))
        horizon_s = tuning.doubt_horizon_s if self.mission.has_traffic else tuning.sure_horizon_s
        drive, crossings_s = cost_to_go.drive(belief, lines, lead, now_s + horizon_s)
        self._drive = drive
        self._note(belief, crossings_s)

        horizon_s = self._horizon_s(belief, horizon_s, crossings_s)
        signs = list(self._for_signs(belief, horizon_s))
        if signs:  # Knots that lie far apart would cut a sign's corner.
            horizon_s = min(horizon_s, max(signs[0].in_s, _ACROSS_A_SIGN_S))
        bounds = [sign for sign in signs if sign.in_s <= horizon_s]
        bounds += *self._for_comfort(belief), *self._to_keep_up(belief, horizon_s)
        bounds += self._for_lines(belief, horizon_s, crossings_s)
        start = self._last_mps2, float(least_mps), float(most_mps)
        matrices = program(cost_to_go.table, cost_to_go.car, tuning, lead, drive, horizon_s, bounds, start)
        if (solution := solve_qp(*matrices, self._solver)) is None:
            return None

        then_mps: float = belief.speed_mps + round(solution.item(0) - belief.speed_mps, 3)
        starting_mps = belief.speed_mps + min(_CREEPING_MPS2, belief.limits.accel_mps2 / 4)
        if belief.speed_mps >= STANDING_MPS or then_mps >= starting_mps:
            return then_mps
        # A standing car does not creep. It sets off with the table's drive.
        sets_off = np.interp(now_s + _SETTING_OFF_S, drive[:, 0], drive[:, 2]) > 2 * STANDING_MPS
        return min(starting_mps, most_mps) if sets_off else 0.0

    def _note(self, belief: Belief, crossings_s: list[float]) -> None:
        self._reasons = {"queue_m": self._lead.queue_m} if self.mission.has_traffic else {}
        if len(crossings_s) > 1:
            green_s = self._road.lines[0].green_start_s(belief.clock_s, crossings_s[0] - BLUR_S)
            self._reasons.update(
                crossing_s=crossings_s[0], green_s=green_s if math.isfinite(green_s) else math.nan
            )

    def _horizon_s(self, belief: Belief, most_s: float, crossings_s: list[float]) -> float:
        """Up to the finish, and no further than all is promised."""
        sure_s = now_s = belief.time_s
        for line, crosses_s in zip(self._road.lines, crossings_s, strict=False):
            if not line.promised:
                most_s = min(most_s, max(sure_s - now_s, self._tuning.doubt_horizon_s))
            if not line.promised or (sure_s := crosses_s) > now_s + most_s:
                break
        end_s = crossings_s[-1] + self._cost_to_go.table.clear_m / max(self._drive.item(-1, 2), 2.0)
        return max(min(most_s, end_s - now_s), 2.0)

    def _for_comfort(self, belief: Belief) -> Iterator[Bound]:
        """The acceleration changes little from the last, although a braking may be eased at once."""
        speed, tuning = belief.speed_mps, self._tuning
        steady_mps = max(speed + self._last_mps2, 0.0)
        yield Bound(1.0, 0.0, 1.0, max(steady_mps, speed - tuning.gentle_mps2) + tuning.jerk_mps3, _JERK_KJ)
        yield Bound(1.0, 0.0, -1.0, tuning.jerk_mps3 - steady_mps, _JERK_KJ)

    def _for_lines(self, belief: Belief, horizon_s: float, crossings_s: list[float]) -> Iterator[Bound]:
        """The promised greens that the table's drive takes, and the deadlines that it meets.

        Beyond the horizon, the last state must lie in a terminal set: that from which the car can brake, or
        drive flat out, to keep the bound. Its edge is taken by the tangent at the drive's own last speed.
        """
        now_s, margin_s, mission = belief.time_s, belief.timing_margin_s, self.mission
        (top_mps, accel_mps2, _), brake_mps2 = belief.limits, self._cost_to_go.car.firm_mps2
        last_mps = float(np.interp(now_s + horizon_s, self._drive[:, 0], self._drive[:, 2]))

        def stay_behind(line_m: float, until_s: float) -> Bound:
            in_s = max(until_s - now_s, 0.1)
            braking_s = clipped(in_s - horizon_s, 0.0, last_mps / brake_mps2)
            room_m = max(belief.room_m(line_m, in_s), 0.0) + brake_mps2 * braking_s**2 / 2
            return Bound(min(in_s, horizon_s), 1.0, braking_s, room_m, _RED_KJ)

        def be_past(line_m: float, by_s: float, price_kj: float) -> Bound:
            in_s = max(by_s - now_s, 0.1)
            left_s = max(in_s - horizon_s, 0.0)
            rising_s = min(max((top_mps - last_mps) / accel_mps2, _LEAST_RISING_S), left_s)
            beyond_m = (
                top_mps * (left_s - rising_s) + min(accel_mps2 * rising_s, top_mps - last_mps) * rising_s / 2
            )
            return Bound(
                min(in_s, horizon_s), -1.0, -rising_s, beyond_m - belief.needed_m(line_m, in_s), price_kj
            )

        for line, crosses_s in zip(self._road.lines, crossings_s[:-1], strict=False):
            if isinstance(line, PlannedLight):
                open_s, close_s = line.window(belief, crosses_s - BLUR_S)
                if open_s > max(now_s, crosses_s - _AMPLE_S):
                    yield stay_behind(line.at_m, open_s)
                if close_s < crosses_s + _AMPLE_S:
                    yield be_past(line.at_m, close_s, _GREEN_KJ)
            if -BLUR_S < line.due_s - crosses_s < _AMPLE_S:
                yield be_past(line.at_m, line.due_s - margin_s, _LATE_KJ)
            if crosses_s > now_s + horizon_s:
                break
        finishes = self._drive.item(-1, 1) >= mission.length_m
        if self._cost_to_go.prices.timed and finishes and crossings_s[-1] < mission.aim_s + BLUR_S:
            yield be_past(mission.length_m, mission.aim_s - margin_s, _LATE_KJ)

    def _for_signs(self, belief: Belief, horizon_s: float) -> Iterator[Bound]:
        """The lower of the two limits, when the table's drive is at each sign."""
        drive = self._drive
        within_m = min(drive.item(0, 1) + belief.limits.speed_mps * horizon_s, drive.item(-1, 1))
        for at_m, limit_mps in self._cost_to_go.signs:
            if drive.item(0, 1) < at_m < within_m:
                in_s = float(np.interp(at_m, drive[:, 1], drive[:, 0])) - belief.time_s
                yield Bound(in_s, 0.0, 1.0, limit_mps, _SIGN_KJ)

    def _to_keep_up(self, belief: Belief, horizon_s: float) -> Iterator[Bound]:
        """A car ahead that goes on as it does now is still in range some seconds after the horizon."""
        if (lead := self._lead.seen) is not None and self._lead.range_m < math.inf:
            then_mps = min(lead.speed_mps + max(lead.accel_mps2, 0.0) * horizon_s, belief.limits.speed_mps)
            ahead_m = lead.gap_m + (lead.speed_mps + then_mps) / 2 * horizon_s + then_mps * _KEEPS_UP_S
            yield Bound(horizon_s, -1.0, -_KEEPS_UP_S, self._lead.range_m - ahead_m, _RANGE_KJ)
