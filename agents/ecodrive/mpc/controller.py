"""The controller of `eco-mpc`: belief, then cost-to-go, then one convex program. docs/method.md explains it."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ecodrive.adaptive import STANDING_GAP_M
from ecodrive.belief.lead import NO_LEAD, LeadBelief
from ecodrive.belief.lines import PlannedLight, UnsureLight
from ecodrive.belief.road import LinesAhead
from ecodrive.controller import Controller
from ecodrive.cruise import cruise
from ecodrive.dynamics import STANDING_MPS, Limits
from ecodrive.estimation import Belief
from ecodrive.learning.model import TrainedModel
from ecodrive.learning.sets import Sets
from ecodrive.mpc import rules
from ecodrive.mpc.cost_to_go import CostToGo, pace_mps
from ecodrive.mpc.grid import front_of
from ecodrive.mpc.prices import is_sure
from ecodrive.mpc.program import Bound, program
from ecodrive.mpc.rehearsal import load_kernels
from ecodrive.mpc.rollout import BLUR_S
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.lights import Lights
from ecodrive.planning.terrain import Terrain
from ecodrive.qp import Solver, check_solver, solve_qp
from ecodrive.tuning import Tuning
from vil import Mission
from vil.kinematics import Array, speed_to_stop_within_mps

# The price of each metre, or each m/s, by which a bound is broken. Each outweighs the next.
_RED_KJ, _GREEN_KJ, _LATE_KJ, _SIGN_KJ, _JERK_KJ, _RANGE_KJ = 500.0, 100.0, 30.0, 10.0, 4.0, 0.5
_KEEPS_UP_S = 3.0  # Beyond the horizon.
_ACROSS_A_SIGN_S = 5.0  # A horizon this short has knots close enough for any sign.
_SETTING_OFF_S = 3.0
_AMPLE_S = 10.0  # A bound that the table's drive keeps by more than this cannot bind.
_WATCHED = 4  # The lines ahead that may bound the next second.
_QUEUE_M = 30.0  # On an empty road, a car that stands this near a red stays there.
_AT_THE_LINE_M = 5.0  # In traffic, or if there is a green to cross first, only this near.
_NOT_WORTH_MOVING_M = 1.5
_LAUNCH_SHARE = 0.8  # Of the speed below which it holds others up.
_STARTING_MPS2, _CREEPING_MPS2, _ROLLING_UP_MPS2 = 0.6, 0.2, 0.8


class Mpc(Controller):
    def __init__(
        self,
        mission: Mission,
        model: TrainedModel,
        cost: RouteCost,
        tuning: Tuning,
        solver: Solver = "daqp",
        margins: bool = True,
    ) -> None:
        check_solver(solver)
        super().__init__(mission, "interval" if margins else "none")
        self._model, self._tuning, self._solver, self._sure = model, tuning, solver, is_sure(mission)
        self._road, self._terrain = LinesAhead(mission, tuning), Terrain(mission)
        self._lead = LeadBelief(mission, tuning) if mission.has_traffic else None
        self._cost_to_go = CostToGo(mission, cost, tuning)
        heard_m = max(mission.feed_range_m, mission.sight_m)
        self._queue_m = min(_AT_THE_LINE_M if mission.has_traffic else _QUEUE_M, heard_m / 2)
        self._drive: Array = np.empty((0, 4))
        self._last_mps2, self._launching = 0.0, False
        self._reasons: dict[str, float] = {}
        model.sets(Limits.of(mission))  # Made now, so that the first step is as quick as the rest.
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

    def decide(self, belief: Belief, lights: Lights) -> float:
        if self._road.update(belief, lights, self._memory.signals):
            self._cost_to_go.forget()
        if self._lead is not None:
            self._lead.update(belief, self._observation)
            if (self._lead.met_a_car or self._tuning.busy) and not self._cost_to_go.busy:
                self._cost_to_go.busy = True
                self._cost_to_go.forget()
        self._cost_to_go.update(belief, self._road.lines)
        least_mps, most_mps = self._next_speeds_mps(belief)
        then_mps = most_mps if least_mps >= most_mps else self._solve(belief, least_mps, most_mps)
        if then_mps is None:
            self.fell_back = True
            then_mps = belief.speed_mps + cruise(belief, lights, pace_mps(self._drive, belief))
        self._last_mps2 = max(then_mps - belief.speed_mps, -belief.limits.brake_mps2)
        return self._last_mps2

    def _next_speeds_mps(self, belief: Belief) -> tuple[float, float]:
        """The least and the most that the rules allow a second from now. To stop comes first."""
        speed, (top, accel, _), car = belief.speed_mps, belief.limits, self._cost_to_go.car
        most_mps2 = min(accel, top - speed, self._adaptive.for_lead_mps2(belief, self._observation.lead, self._tuning.line_mps2 if self._lead is not None and self._lead.is_line else self._tuning.follow_mps2))
        least_mps, most_mps = 0.0, speed + self._terrain.lawful_mps2(belief, most_mps2)
        launch_mps = self._tuning.launch_share * self._cost_to_go.prices.usual_mps * (car.crawl_mps > 0)  # From a stop, it goes briskly while there is room.
        self._launching = speed < (launch_mps - STANDING_MPS if self._launching else STANDING_MPS)
        room_m, stays_m, may_cross = math.inf, self._queue_m, True  # To the first place where it must stop.
        for line in self._road.lines[:_WATCHED]:
            shut = False
            if isinstance(line, UnsureLight):
                crossing_mps = rules.crossing_mps(line, belief, car) if may_cross else None
                line.committed = crossing_mps is not None
                if crossing_mps is None:
                    most_mps = min(most_mps, rules.most_mps(line, belief, car))
                    may_cross, shut = False, line.signal.phase != "green"
                else:
                    least_mps = max(least_mps, crossing_mps)
            elif isinstance(line, PlannedLight) and room_m == math.inf and speed < 3 * car.rolling_mps:
                shut = line.window(belief, -math.inf).open_s > belief.time_s + 1
                shut &= not (self._sure and line.light.heard)
            if shut and room_m == math.inf:
                room_m = belief.room_m(line.at_m, 0.0)
            elif room_m == math.inf:
                stays_m = _AT_THE_LINE_M
        if self._lead is not None and (lead := self._lead.seen) is not None:
            behind_m = lead.gap_m - STANDING_GAP_M + 2 * lead.speed_mps
            if behind_m < room_m:
                room_m, stays_m = behind_m, _NOT_WORTH_MOVING_M
        if speed < STANDING_MPS and room_m < stays_m:
            return 0.0, 0.0
        if not self._sure:  # A car that would creep rolls up to the line or the queue, and stands there.
            rolling_mps = speed_to_stop_within_mps(min(room_m, 1e3) - speed / 2, _ROLLING_UP_MPS2, 0.5)
            brisk_mps = min(launch_mps, speed + self._tuning.launch_mps2) * self._launching
            going_mps = max(min(car.rolling_mps, speed + _STARTING_MPS2), brisk_mps)
            least_mps = max(least_mps, min(going_mps, rolling_mps))
        return least_mps, max(most_mps, 0.0)

    def _solve(self, belief: Belief, least_mps: float, most_mps: float) -> float | None:
        """The speed a second from now, or `None` if the solver fails."""
        cost_to_go, tuning, lines, now_s = self._cost_to_go, self._tuning, self._road.lines, belief.time_s
        lead, seen = NO_LEAD, False
        if self._lead is not None:
            lead = self._lead.forecast(belief, lines, front_of(belief))
            seen = bool(lines) and (
                lead.size > 0 or lines[0].at_m < belief.most_m + self.mission.sensor_range_m
            )
        horizon_s = tuning.doubt_horizon_s if self._lead is not None else tuning.sure_horizon_s
        self._drive, crossings_s = cost_to_go.drive(belief, lines, lead, seen, now_s + horizon_s)
        signs = list(self._signs(belief))
        if signs:  # Knots that lie far apart would cut a sign's corner.
            horizon_s = min(horizon_s, max(signs[0][0], _ACROSS_A_SIGN_S))
        horizon_s = self._horizon_s(belief, horizon_s, crossings_s)

        self._note(belief, crossings_s)
        bounds = [
            *self._for_comfort(belief),
            *self._for_lines(belief, horizon_s, crossings_s),
            *(Bound(in_s, 0.0, 1.0, mps, _SIGN_KJ) for in_s, mps in signs if in_s <= horizon_s),
            *self._to_keep_up(belief, horizon_s),
        ]
        matrices = program(
            cost_to_go.table,
            cost_to_go.car,
            tuning,
            lead,
            self._drive,
            horizon_s,
            bounds,
            (self._last_mps2, float(least_mps), float(most_mps)),
        )
        if (solution := solve_qp(*matrices, self._solver)) is None:
            return None
        then_mps: float = belief.speed_mps + round(solution.item(0) - belief.speed_mps, 3)
        starting_mps = belief.speed_mps + min(_CREEPING_MPS2, belief.limits.accel_mps2 / 4)
        if belief.speed_mps >= STANDING_MPS or then_mps >= starting_mps:
            return then_mps
        # A standing car does not creep. It sets off with the table's drive.
        sets_off = np.interp(now_s + _SETTING_OFF_S, self._drive[:, 0], self._drive[:, 2]) > 2 * STANDING_MPS
        return min(starting_mps, most_mps) if sets_off else 0.0

    def _note(self, belief: Belief, crossings_s: list[float]) -> None:
        self._reasons = {} if self._lead is None else {"queue_m": self._lead.queue_m}
        for line, crosses_s in zip(self._road.lines, crossings_s[:-1], strict=False):
            if crosses_s < math.inf:
                green_s = line.green_start_s(belief.clock_s, crosses_s - BLUR_S)
                self._reasons.update(
                    crossing_s=crosses_s, green_s=green_s if math.isfinite(green_s) else math.nan
                )
                break

    def _horizon_s(self, belief: Belief, most_s: float, crossings_s: list[float]) -> float:
        """Up to the finish, and no further than all is promised."""
        sure_s = belief.time_s
        for line, crosses_s in zip(self._road.lines, crossings_s, strict=False):
            if not line.promised:
                most_s = min(most_s, max(sure_s - belief.time_s, self._tuning.doubt_horizon_s))
                break
            if (sure_s := crosses_s) > belief.time_s + most_s:
                break
        clearing_s = self._cost_to_go.table.clear_m / max(self._drive.item(-1, 2), 2.0)
        return max(min(most_s, crossings_s[-1] + clearing_s - belief.time_s), 2.0)

    def _for_comfort(self, belief: Belief) -> Iterator[Bound]:
        """The acceleration changes little from the last, although a braking may be eased at once."""
        speed, tuning = belief.speed_mps, self._tuning
        steady_mps = max(speed + self._last_mps2, 0.0)
        yield Bound(1.0, 0.0, 1.0, max(steady_mps, speed - tuning.gentle_mps2) + tuning.jerk_mps3, _JERK_KJ)
        yield Bound(1.0, 0.0, -1.0, tuning.jerk_mps3 - steady_mps, _JERK_KJ)

    def _for_lines(self, belief: Belief, horizon_s: float, crossings_s: list[float]) -> Iterator[Bound]:
        """The promised greens that the table's drive takes, and the deadlines that it meets."""
        now_s, drive, tuning = belief.time_s, self._drive, self._tuning
        staying, passing = self._model.sets(belief.limits)

        def bound(sets: Sets, side: float, by_s: float, distance_m: float, price_kj: float) -> Iterator[Bound]:
            """Beyond the horizon, the last state must lie in a terminal set, by its nearest facet."""
            if (in_s := max(by_s - now_s, 0.1)) <= horizon_s:
                yield Bound(in_s, side, 0.0, side * distance_m, price_kj)
            elif tuning.sets and in_s < 1e4 and (found := sets.at(int(in_s - horizon_s))) is not None:
                edge, shift_m = found
                facet = edge.facet(np.interp(now_s + horizon_s, drive[:, 0], drive[:, 2]))
                per_mps = edge.slopes_s[facet] + (in_s - horizon_s) % 1
                edge_m = distance_m - shift_m - edge.intercepts_m[facet]
                yield Bound(horizon_s, side, side * per_mps, side * edge_m, price_kj)

        def be_past(line_m: float, by_s: float, price_kj: float) -> Iterator[Bound]:
            return bound(passing, -1.0, by_s, belief.needed_m(line_m, max(by_s - now_s, 0.0)), price_kj)

        for line, crosses_s in zip(self._road.lines, crossings_s[:-1], strict=False):
            if crosses_s == math.inf:
                break
            if isinstance(line, PlannedLight):
                open_s, close_s = line.window(belief, crosses_s - BLUR_S)
                if open_s > max(now_s, crosses_s - _AMPLE_S):
                    room_m = max(belief.room_m(line.at_m, open_s - now_s), 0.0)
                    yield from bound(staying, 1.0, open_s, room_m, _RED_KJ)
                if close_s < crosses_s + _AMPLE_S:
                    yield from be_past(line.at_m, close_s, _GREEN_KJ)
            if -BLUR_S < line.due_s - crosses_s < _AMPLE_S:
                yield from be_past(line.at_m, line.due_s - belief.timing_margin_s, _LATE_KJ)
        mission = self.mission
        timed = self._cost_to_go.prices.timed
        if timed and drive.item(-1, 1) >= mission.length_m and crossings_s[-1] < mission.aim_s + BLUR_S:
            yield from be_past(mission.length_m, mission.aim_s - belief.timing_margin_s, _LATE_KJ)

    def _signs(self, belief: Belief) -> Iterator[tuple[float, float]]:
        """In how long the table's drive is at each sign, and the most speed there."""
        drive = self._drive
        for at_m, limit_mps in self._cost_to_go.signs:
            if drive.item(0, 1) < at_m < drive.item(-1, 1):
                yield float(np.interp(at_m, drive[:, 1], drive[:, 0])) - belief.time_s, limit_mps

    def _to_keep_up(self, belief: Belief, horizon_s: float) -> Iterator[Bound]:
        """A car ahead that goes on as it does now is still in range some seconds after the horizon."""
        if self._lead is None or (lead := self._lead.seen) is None or math.isinf(self._lead.range_m):
            return
        then_mps = min(lead.speed_mps + max(lead.accel_mps2, 0.0) * horizon_s, belief.limits.speed_mps)
        ahead_m = lead.gap_m + (lead.speed_mps + then_mps) / 2 * horizon_s + then_mps * _KEEPS_UP_S
        yield Bound(horizon_s, -1.0, -_KEEPS_UP_S, self._lead.range_m - ahead_m, _RANGE_KJ)
