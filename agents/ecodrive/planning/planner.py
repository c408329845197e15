"""Keeps a plan for the route: chooses the greens, keeps to them while they hold, and knows when to wait."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.planning.cost import RouteCost
from ecodrive.planning.lights import GENTLE_MPS2, Lights, can_stop, held_too_long
from ecodrive.planning.program import RoutePlan
from ecodrive.planning.route import RouteProblem
from ecodrive.planning.search import Banned, Wave, WaveSearch
from ecodrive.planning.terrain import Terrain
from ecodrive.qp import Solver
from vil import Mission

_EVALUATED_S = 500.0
_CLOSE_CALL = 1.04  # Waves within this ratio of the cheapest are looked at more closely.
_TRIES = 6
_AT_THE_LINE_M = 8.0
_QUEUE_M = 30.0
_LEAST_APPROACH_MPS = 0.5  # A car that would near a red more slowly than this stands instead.
_STARTING_MPS2 = 0.2
_DETOUR_LIGHTS = 25
_NEAR_S = 40.0
_RETIMED_AGAIN_S = 40.0  # On a shorter way to the finish, that gains next to nothing.


class _Candidate(NamedTuple):
    cost_kj: float
    wave: Wave
    plan: RoutePlan

    def rank(self) -> tuple[bool, float]:
        return self.plan.missed_green is not None, self.cost_kj


class Planner:
    def __init__(self, mission: Mission, cost: RouteCost, horizon_s: float, solver: Solver = "daqp") -> None:
        self._finish = mission.length_m, mission.aim_s
        self._cost = cost
        self._horizon_s = horizon_s
        self.terrain = Terrain(mission)
        self._problem = RouteProblem(cost, self.terrain, solver)
        self._lights: Lights = ()
        self._searched: Belief | None = None
        self._late_m = 0.0
        self._retime_s = math.inf
        self.wave: Wave | None = None
        self.plan: RoutePlan | None = None
        self.upset = False
        """Whether a light has changed its plan, or the car has fallen behind its own. Plans are then gentle."""

    def aim_for(self, time_s: float) -> None:
        """Finish by this time in place of the mission's. Call it before the first plan."""
        self._finish = self._finish[0], time_s

    def outdated(self, belief: Belief, lights: Lights) -> bool:
        """Whether the greens were chosen on facts that no longer hold."""
        return self._overtaken(belief, lights) or self._is_surer(belief)

    def _overtaken(self, belief: Belief, lights: Lights) -> bool:
        """By news of the lights or of the car."""
        searched = self._searched
        if searched is None or self.plan is None or belief.limits != searched.limits:
            return True
        if lights is not self._lights:
            if lights != self._lights[len(self._lights) - len(lights) :]:
                return True
            self._lights = lights
        return bool(lights) and (not lights[0].heard or held_too_long(belief, lights[0]))

    def _is_surer(self, belief: Belief) -> bool:
        """A much surer position can bring a green or a deadline into reach."""
        searched = self._searched
        return (
            searched is None or searched.most_m - searched.least_m > 2 * (belief.most_m - belief.least_m) + 3.0
        )

    def _has_a_rival(self, belief: Belief, lights: Lights, wave: Wave) -> bool:
        """False if the search has nothing but this wave to offer, at the same deadlines."""
        waves = WaveSearch(self.terrain.ahead(belief), lights, self._finish, self._cost, set()).waves()
        return any((new.passages, new.due_s) != (wave.last(len(lights)), wave.due_s) for new in waves)

    def update(self, belief: Belief, lights: Lights) -> RoutePlan | None:
        """Plan again from here, through the same greens if they are still good."""
        if self.wave is None or self._overtaken(belief, lights):
            return self._search(belief, lights)
        if self._is_surer(belief):
            if self._has_a_rival(belief, lights, self.wave):
                return self._search(belief, lights)
            self._searched = belief
        self.wave = wave = self.wave._replace(passages=self.wave.last(len(lights)))
        plan = self._solve(belief, wave, self._horizon_s, self.plan)
        if plan is None or plan.missed_green or _too_late(belief, wave) or plan.late_m >= self._late_m + 1.0:
            self.upset = True
            return self._search(belief, lights, rejoining=wave)
        if belief.time_s >= self._retime_s:
            self.wave, plan = self._retime(belief, wave, plan)
        self.plan = plan
        return plan

    def waits(self, belief: Belief) -> bool:
        """Whether to stand at a red. The cheapest plan would creep up to it, which no passenger wants."""
        if belief.speed_mps >= STANDING_MPS or self.wave is None or self.plan is None:
            return False
        ahead = next((passage for passage in self.wave.passages if passage.light.at_m >= belief.least_m), None)
        if ahead is None or ahead.window.open_s <= belief.time_s:
            return False
        in_s = ahead.window.open_s - belief.time_s
        speed_up_mps2 = self.plan.at(belief.time_s + 1)[1] - belief.speed_mps
        room_m = belief.room_m(ahead.light.at_m, in_s)
        if not ahead.light.heard:  # It always seems about to open, so the car would keep creeping.
            return room_m < _QUEUE_M
        return speed_up_mps2 < _STARTING_MPS2 and room_m < max(_LEAST_APPROACH_MPS * in_s, _AT_THE_LINE_M)

    def stands(self, belief: Belief) -> bool:
        """Whether the plan stands for the next second on a road with slopes, where to creep uphill is dear."""
        if self.plan is None or self.terrain.plain or belief.speed_mps >= STANDING_MPS:
            return False
        return self.plan.at(belief.time_s + 1)[1] < 0.01

    def _search(self, belief: Belief, lights: Lights, rejoining: Wave | None = None) -> RoutePlan | None:
        # The search is rough, so while the lights are unchanged, the present choice stays a candidate.
        present = []
        self.upset |= self.plan is not None and (lights is not self._lights or belief.held_to_mps < math.inf)
        if self.wave is not None and lights is self._lights and all(light.heard for light in lights):
            kept = self.wave._replace(passages=self.wave.last(len(lights)), cost_kj=0.0)
            hopeless = _too_late(belief, kept) or bool(lights and held_too_long(belief, lights[0]))
            present = [] if hopeless else [kept]
        self._searched, self._lights = belief, lights
        banned: Banned = set()
        for _ in range(_TRIES):
            bans = len(banned)
            waves = self._detours(belief, lights, rejoining, banned) if rejoining else []
            waves = (
                waves
                or WaveSearch(self.terrain.ahead(belief), lights, self._finish, self._cost, banned).waves()
            )
            lost = [old for old in present if all(old.greens != new.greens for new in waves)]
            found = self._evaluate_all(belief, [*lost, *waves], banned)
            if any(not one.plan.missed_green for one in found) or len(banned) == bans:
                break
        if not found:
            self.wave = self.plan = None
            return None
        found.sort(key=_Candidate.rank)
        close_kj = found[0].cost_kj * _CLOSE_CALL
        rivals = [one for one in found[:3] if one.cost_kj < close_kj and not one.plan.missed_green]
        if len(rivals) > 1:  # Solving again, linearised about the first plan, tells them apart.
            again = (self._evaluate(belief, wave, plan) for _, wave, plan in rivals)
            found = sorted(filter(None, again), key=_Candidate.rank) or found
        _, wave, plan = found[0]
        self._retime_s = self._first_retime_s(belief, wave)
        if belief.time_s >= self._retime_s:
            wave, plan = self._retime(belief, wave, plan)
        self.wave, self.plan, self._late_m = wave, plan, plan.late_m
        return plan

    def _first_retime_s(self, belief: Belief, wave: Wave) -> float:
        """As the finish comes within the horizon. If it already is, then once the last leg is near."""
        if not self.terrain.plain:
            return math.inf  # There the finishing time is one of the program's unknowns.
        (last_leg_s, _), (finish_s, _) = wave.corners[-2:]
        in_view_s = finish_s - self._horizon_s + 1
        return in_view_s if in_view_s > belief.time_s else last_leg_s - _NEAR_S

    def _detours(self, belief: Belief, lights: Lights, old: Wave, banned: Banned) -> list[Wave]:
        """On a very long road, waves that change only the next greens of `old`, to spare a search of it all."""
        if len(lights) < 2 * _DETOUR_LIGHTS:
            return []
        near = lights[:_DETOUR_LIGHTS]
        join_m = (near[-1].at_m + lights[len(near)].at_m) / 2
        corner_s, corner_m = np.array(old.corners).T
        join_s = float(np.interp(join_m, corner_m, corner_s))
        waves = []
        for wave in WaveSearch(self.terrain.ahead(belief), near, (join_m, join_s), self._cost, banned).waves():
            if wave.due_s <= join_s:
                corners = tuple((t, s) for t, s in old.corners if t > join_s and s > wave.corners[-1][1])
                passages = wave.passages + old.last(len(lights) - len(near))
                waves.append(Wave(passages, old.due_s, wave.corners + corners, wave.cost_kj))
        return waves

    def _evaluate_all(self, belief: Belief, waves: list[Wave], banned: Banned) -> list[_Candidate]:
        """Solve the likeliest waves exactly, and ban the windows that prove out of reach."""
        found: list[_Candidate] = []
        worth_kj, hills_kj = math.inf, self._hills_kj(belief)
        for wave in waves:
            if wave.cost_kj > worth_kj or any(wave.greens == other.wave.greens for other in found):
                continue
            if (candidate := self._evaluate(belief, wave, None)) is None:
                continue
            found.append(candidate)
            if (missed := candidate.plan.missed_green) is not None:
                if can_stop(belief, missed.light):
                    banned.add((missed.light.at_m, missed.window.key))
            elif candidate.plan.late_m < 0.01:
                worth_kj = min(worth_kj, max(wave.cost_kj, candidate.cost_kj - hills_kj) * _CLOSE_CALL)
        return found

    def _hills_kj(self, belief: Belief) -> float:
        """What the slopes add to any drive, which the search's estimates leave out."""
        if self.terrain.plain:
            return 0.0
        road, cost = self.terrain.ahead(belief), self._cost
        grid_m, times_s, _ = road.quickest
        speed_mps = np.array(grid_m[-1] / max(self._finish[1] - belief.time_s, times_s[-1]))
        added_kw = cost.step_kj(speed_mps, np.zeros(1), road.slopes(grid_m)) - cost.steady_kw(speed_mps)
        return float(added_kw @ np.diff(grid_m) / speed_mps)

    def _evaluate(self, belief: Belief, wave: Wave, previous: RoutePlan | None) -> _Candidate | None:
        if (plan := self._solve(belief, wave, _EVALUATED_S, previous)) is None:
            return None
        end_s = math.inf if plan.whole else plan.times_s[-1]
        rest_kj = sum(
            (t1 - max(t0, end_s)) * self._cost.steady_kw((s1 - s0) / (t1 - t0))
            for (t0, s0), (t1, s1) in itertools.pairwise(wave.corners)
            if t1 > max(end_s, t0) + 1e-6
        )
        return _Candidate(plan.cost_kj + rest_kj, wave, plan)

    def _solve(
        self, belief: Belief, wave: Wave, horizon_s: float, previous: RoutePlan | None
    ) -> RoutePlan | None:
        """A car that stands near the line waits for green, unless it must roll early to be on time."""
        first = wave.passages[0] if wave.passages else None
        if (
            first is not None
            and belief.speed_mps < 0.05
            and first.window.open_s > belief.time_s
            and belief.room_m(first.light.at_m, 0.0) < _AT_THE_LINE_M
        ):
            plan = self._problem.solve(belief, wave, horizon_s, previous, hold_still=True)
            if plan is not None and plan.late_m < 0.01 and not plan.missed_green:
                return plan
        plan = self._problem.solve(belief, wave, horizon_s, previous)
        return self._gentler(belief, wave, horizon_s, plan) if plan is not None and self.upset else plan

    def _gentler(self, belief: Belief, wave: Wave, horizon_s: float, plan: RoutePlan) -> RoutePlan:
        """A changed plan is no reason to brake hard. Only a red, a limit, a green or a real deadline is."""
        if (np.diff(plan.speeds_mps) >= -GENTLE_MPS2 * np.diff(plan.times_s)).all():
            return plan
        gentle = self._problem.solve(belief, wave, horizon_s, plan, brake_mps2=GENTLE_MPS2)
        if gentle is None or not gentle.brakes_in_time or gentle.missed_m > plan.missed_m + 0.01:
            return plan
        mission = self.terrain.mission
        in_reach = any(passage.due_s < passage.light.pass_by_s for passage in wave.passages)
        in_reach |= mission.arrive_by_s is not None and wave.due_s < mission.arrive_by_s
        return plan if in_reach and plan.late_m < 0.01 < gentle.late_m else gentle

    def _retime(self, belief: Belief, wave: Wave, plan: RoutePlan) -> tuple[Wave, RoutePlan]:
        """Try finishing a little sooner or later: the one unknown in which the problem is not convex."""
        now_s = belief.time_s
        finish_s, finish_m = wave.corners[-1]
        last_s = max(wave.corners[-2][0], now_s)
        step_s = max(0.03 * (finish_s - last_s), 0.5)
        self._retime_s = (now_s + finish_s) / 2 if finish_s - now_s > _RETIMED_AGAIN_S else math.inf
        for direction in (1, -1) if self.plan is None else (-1, 1):  # The likelier gain comes first.
            start = plan
            for _ in range(5):
                time_s = min(wave.corners[-1][0] + direction * step_s, wave.due_s)
                if abs(time_s - wave.corners[-1][0]) < 0.05 or time_s < last_s + 0.2:
                    break
                moved = wave._replace(corners=(*wave.corners[:-1], (time_s, finish_m)))
                other = self._solve(belief, moved, math.inf, plan)
                if other is None or other.cost_kj > plan.cost_kj - 0.02:
                    break
                wave, plan = moved, other
            if plan is not start:
                break
        return wave, plan


def _too_late(belief: Belief, wave: Wave) -> bool:
    """Whether the wave's first green is over."""
    return bool(wave.passages) and wave.passages[0].window.close_s <= belief.time_s
