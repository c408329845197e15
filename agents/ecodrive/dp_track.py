"""`dp-track`: the paper's second baseline, after Bae et al. A planner on top, a tracker beneath."""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ecodrive.controller import Controller
from ecodrive.cruise import obey_lights
from ecodrive.estimation import Belief
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.lights import LightAhead, Lights
from ecodrive.planning.terrain import RoadAhead, Terrain
from ecodrive.store import ModelSource, model_for
from vil import Mission
from vil.kinematics import Array, even_accel_mps2

_POSITION_GAIN = 0.05
_SPEED_GAIN = 0.5
_OFF_PLAN_M = 15.0
_SPEEDS = 31
_STAGES = 80
_STAGE_M = 20.0
_TIME_CELLS = 100
_TRACKING_S = 1.5  # Kept clear of each green's ends, since a tracker is never exactly on time.
_LATE_KJ_PER_S = 20.0
_RED_KJ = 1e6
_LEAST_MPS2 = 0.05  # On a slope that is too steep for the car.
_SHORTEST_STAGE_M = 5.0


class DpTrack(Controller):
    """Plans the whole route by dynamic programming, as if the position were exact, and tracks that plan."""

    goes_by_colour = True
    adaptive = True

    def __init__(self, mission: Mission, model: ModelSource = None) -> None:
        super().__init__(mission)
        self._cost = model_for(mission, model).energy.route
        self._terrain = Terrain(mission)
        self._profile: DpPlan | None = None
        self._timings: dict[float, object] = {}

    @property
    def plan(self) -> list[tuple[float, float]]:
        profile = self._profile
        return [] if profile is None else list(zip(profile.times_s[::3], profile.positions_m[::3], strict=True))

    def decide(self, belief: Belief, lights: Lights) -> float:
        now_s, profile = belief.time_s, self._profile
        if (
            profile is None
            or abs(profile.position_m(now_s) - belief.position_m) > _OFF_PLAN_M + belief.most_m - belief.least_m
            or any(light.timing != self._timings[light.at_m] for light in lights)
        ):
            self._timings = {light.at_m: light.timing for light in lights}
            finish = self.mission.length_m, self.mission.aim_s
            self._profile = profile = plan_by_dp(RoadAhead(self._terrain, belief), lights, finish, self._cost)
        wanted = (
            profile.speed_mps(now_s + 1)
            - profile.speed_mps(now_s)
            + _SPEED_GAIN * (profile.speed_mps(now_s) - belief.speed_mps)
            + _POSITION_GAIN * (profile.position_m(now_s) - belief.position_m)
        )

        def travel_s(distance_m: float) -> tuple[float, float]:
            planned_s = profile.time_s(belief.position_m + distance_m) - now_s
            steady_s = max(distance_m, 0.0) / max(belief.speed_mps, 0.1)
            return min(planned_s, steady_s), max(planned_s, min(steady_s, planned_s + 2.0))

        return obey_lights(belief, lights, wanted, travel_s)


@dataclass(frozen=True)
class DpPlan:
    times_s: Array
    positions_m: Array
    speeds_mps: Array

    def speed_mps(self, time_s: float) -> float:
        return float(np.interp(time_s, self.times_s, self.speeds_mps))

    def position_m(self, time_s: float) -> float:
        j = max(int(np.searchsorted(self.times_s, time_s, side="right")) - 1, 0)
        mean_mps = (self.speeds_mps[j] + self.speed_mps(time_s)) / 2
        return float(self.positions_m[j] + mean_mps * (time_s - self.times_s[j]))

    def time_s(self, position_m: float) -> float:
        beyond_s = max(position_m - self.positions_m[-1], 0.0) / self.speeds_mps[-1]
        return float(np.interp(position_m, self.positions_m, self.times_s) + beyond_s)


def plan_by_dp(road: RoadAhead, lights: Lights, finish: tuple[float, float], cost: RouteCost) -> DpPlan:
    """The cheapest profile on a grid. Lateness has a cost but is allowed. It waits only at stop lines."""
    belief = road.belief
    top, start_m = belief.limits.speed_mps, belief.position_m
    finish_m, finish_s = max(finish[0], belief.position_m + 1.0), finish[1]
    grid = np.linspace(0.0, top, _SPEEDS)
    for limit_mps in sorted(set(road.limits_mps) - {top}, reverse=True):  # So that it can hold each limit.
        grid[1 + np.abs(grid[1:-1] - limit_mps).argmin()] = limit_mps
    stages = _stages(road, lights, finish_m)
    ends_m = np.array([start_m, *(at_m for at_m, _ in stages)]) - start_m
    slopes, limits_mps = road.slopes(ends_m), road.limit_mps(ends_m[1:])
    accels, brakes = (np.maximum(x, _LEAST_MPS2) for x in road.accel_limits_mps2(slopes))

    def least_s(from_m: float) -> float:
        return road.cruising_s(from_m - start_m, finish_m - start_m)

    cell_s = max((finish_s - belief.time_s - least_s(start_m)) / _TIME_CELLS, 0.5)

    # Each state keeps its exact time. Only the choice between states is made cell by cell.
    speed, time_s, cost_kj = np.array([belief.speed_mps]), np.array([belief.time_s]), np.zeros(1)
    history, position_m = [], belief.position_m
    for (at_m, light), slope, limit_mps, accel, brake in zip(
        stages, slopes, limits_mps, accels, brakes, strict=True
    ):
        length_m, position_m = at_m - position_m, at_m
        change = even_accel_mps2(speed[:, None], grid, length_m)
        strain = np.maximum(change / accel, -change / brake) + 9 * (grid + speed[:, None] == 0)
        strain[:, grid > limit_mps] = np.inf
        allowed = strain <= np.maximum(strain.min(axis=1, keepdims=True), 0.9)
        if limit_mps < top and (strain <= 0.9).any():  # States that are too fast for the sign end here.
            allowed = strain <= 0.9
        parent, index = np.nonzero(allowed)
        mean = (speed[parent] + grid[index]) / 2
        span_s = length_m / mean
        speed, arrival_s = grid[index], time_s[parent] + span_s
        cost_kj, time_s = cost_kj[parent] + span_s * cost.step_kj(mean, change[parent, index], slope), arrival_s
        if light is not None:
            wait_s = _wait_s(light, arrival_s)
            time_s = arrival_s + wait_s
            cost_kj = cost_kj + wait_s * cost.steady[0] + _RED_KJ * ((wait_s > 0) & (speed > 0))
            cost_kj += _LATE_KJ_PER_S * np.maximum(time_s + _TRACKING_S - light.pass_by_s, 0.0)
        late_s = np.maximum(time_s + least_s(at_m) + _TRACKING_S - finish_s, 0.0)
        rank_kj = cost_kj + _LATE_KJ_PER_S * late_s
        on_green = cost_kj < cost_kj.min() + _RED_KJ / 2
        order = np.flatnonzero(on_green & (late_s <= late_s[on_green].min() + 20))
        order = order[np.argsort(rank_kj[order], kind="stable")]
        _, first = np.unique((time_s[order] // cell_s) * _SPEEDS + index[order], return_index=True)
        kept = order[np.sort(first)]  # Best first.
        speed, time_s, cost_kj = speed[kept], time_s[kept], cost_kj[kept]
        history.append((at_m, parent[kept], speed, arrival_s[kept], time_s))

    state = int(np.argmax(speed > 0))
    points: list[tuple[float, float, float]] = []
    for at_m, parent, speed, arrival_s, time_s in reversed(history):
        points += [(t, at_m, speed[state]) for t in dict.fromkeys((time_s[state], arrival_s[state]))]
        state = parent[state]
    points.append((belief.time_s, belief.position_m, belief.speed_mps))
    if points[0][2] == 0:  # It waits at the finish line, and has yet to cross.
        points.insert(0, (points[0][0] + 2, finish_m + 2, 2.0))
    return DpPlan(*np.array(points[::-1]).T)


def _stages(road: RoadAhead, lights: Lights, finish_m: float) -> list[tuple[float, LightAhead | None]]:
    """Where each stage ends: at lights, at signs, and evenly between."""
    from_m = road.belief.position_m
    marks: list[tuple[float, LightAhead | None]] = [
        *((light.at_m, light) for light in lights),
        (finish_m, None),
    ]
    for sign_m in (from_m + m for m in road.signs_m):
        if from_m + _SHORTEST_STAGE_M < sign_m < finish_m and all(
            abs(sign_m - m) > _SHORTEST_STAGE_M for m, _ in marks
        ):
            bisect.insort(marks, (sign_m, None), key=lambda mark: mark[0])
    most_m = max(_STAGE_M, (finish_m - from_m) / _STAGES)
    stages: list[tuple[float, LightAhead | None]] = []
    for at_m, light in marks:
        # A line that the estimate has just passed may still be ahead.
        at_m = max(at_m, from_m + 0.5) if light is not None else at_m
        if at_m > from_m:
            count = max(math.ceil((at_m - from_m) / most_m), 2)
            stages += [(float(m), None) for m in np.linspace(from_m, at_m, count + 1)[1:-1]]
            stages.append((at_m, light))
            from_m = at_m
    return stages


def _wait_s(light: LightAhead, arrival_s: Array) -> Array:
    timing = light.timing
    if timing is None or timing.cycle_s == timing.green_s:
        return np.zeros(len(arrival_s))
    clear_s = min(_TRACKING_S, timing.green_s / 3)
    into_s = (arrival_s - timing.green_start_s - clear_s) % timing.cycle_s
    return np.where(into_s <= timing.green_s - 2 * clear_s, 0.0, timing.cycle_s - into_s)
