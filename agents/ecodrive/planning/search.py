"""The green-wave search: which green to take at each light.

In a time-distance diagram each green is a gap to drive through. The cheapest way through given greens is
close to straight lines that bend only at the ends of greens, the corners. This is a beam search over the
lights in order. Each candidate is a fan: a range of steady speeds from the start or from one corner.
Where a limit is lower than its speed, a line follows the limit.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecodrive.planning.cost import RouteCost
from ecodrive.planning.lights import GreenWindow, LightAhead, Lights, windows
from ecodrive.planning.terrain import RoadAhead
from vil.kinematics import clipped, flat_out

_BEAM, _FAR_BEAM = 24, 12  # The narrower one costs about 0.1% in energy.
_NEAR_LIGHTS = 100
_WINDOWS = 4
_LEAST_MPS, _LEAST_M = 1e-3, 1e-3  # So that no leg divides by zero.
_BLEND_S = 4.0  # The time that a change of speed is taken to need.
_BRAKED_SHARE = 0.7  # Of the speed lost for a lower limit. The rest is coasted away.
_LOST_S = 2.0  # The margins may hide this much time, so a deadline that is missed by less is still tried for.
_GRACE_S = 2.0
_RESERVE_M = 0.5  # The part of a margin that shrinks to nothing by the time the car is at the line.

Banned = set[tuple[float, float]]  # The (at_m, window.key) of greens that proved out of reach.


class Passage(NamedTuple):
    """How one light is to be crossed."""

    light: LightAhead
    window: GreenWindow
    due_s: float
    """Its deadline, put back to a time that can be had if it cannot be met."""


class Wave(NamedTuple):
    """One sequence of greens, with a rough drive through it."""

    passages: tuple[Passage, ...]
    due_s: float
    corners: tuple[tuple[float, float], ...]
    """(time_s, position_m) from now to the finish."""
    cost_kj: float

    def last(self, count: int) -> tuple[Passage, ...]:
        return self.passages[len(self.passages) - count :]

    @property
    def greens(self) -> list[float]:
        return [passage.window.key for passage in self.passages]


class _Trail(NamedTuple):
    """A linked list of the windows and corners taken so far, newest first."""

    item: GreenWindow | tuple[float, float]
    before: "_Trail | None"


class _Fan(NamedTuple):
    """Every steady speed from `slowest` to `fastest` out of one corner. Distances count from the car."""

    time_s: float
    distance_m: float
    cost_kj: float
    speed_in: float
    slowest: float
    fastest: float
    earliest_s: float
    """The soonest that this sequence of greens lets the car be past the last light swept."""
    greens: int
    trail: _Trail | None


class _LineReach(NamedTuple):
    room_m: float
    needed_m: float
    leg_s: float
    """The least time from being past the line before to being past this one."""
    clearing_s: float
    """The least time from being surely behind this line to being surely past it."""


class WaveSearch:
    def __init__(
        self, road: RoadAhead, lights: Lights, finish: tuple[float, float], cost: RouteCost, banned: Banned
    ) -> None:
        """`finish` is a position and its deadline."""
        self._road, self._belief = road, (belief := road.belief)
        self._lights, self._cost, self._banned = lights, cost, banned
        top, accel, _ = belief.limits
        self._top = top
        self._economy_mps = cost.economy_mps(top)
        self._lines: list[_LineReach] = []
        distance_m, speed = 0.0, belief.speed_mps
        for at_m in [*(light.at_m for light in lights), finish[0]]:
            room_m = max(belief.room_m(at_m, math.inf), 0.0)
            needed_m = max(belief.needed_m(at_m, math.inf), _LEAST_M)
            # Without the shrinking part of the margin, which would rule out a green that is just in reach.
            reach_m = belief.needed_m(at_m, 0.0)
            if road.plain:
                leg_s, speed = flat_out(reach_m - distance_m, speed, top, accel)
            else:
                grid_m, times_s, speeds = road.quickest
                from_s, to_s = np.interp([distance_m, max(reach_m, distance_m)], grid_m, times_s).tolist()
                leg_s, speed = to_s - from_s, float(np.interp(reach_m, grid_m, speeds))
            self._lines.append(_LineReach(room_m, needed_m, leg_s, (reach_m - room_m) / max(speed, _LEAST_MPS)))
            distance_m = max(reach_m, distance_m)
        self._soonest = self._sweep_soonest(finish[1])
        self._latest_s = self._sweep_latest()

    def waves(self) -> list[Wave]:
        """Distinct sequences of greens, cheapest first, and last of all the quickest."""
        belief = self._belief
        now_s = belief.time_s
        fans = [_Fan(now_s, 0.0, 0.0, belief.speed_mps, 0.0, self._top, now_s, 0, None)]
        for i in range(len(self._lights)):
            fans = self._through(i, fans)
        best: dict[int, tuple[float, float, _Fan]] = {}
        for fan in fans:
            cost_kj, finish_s = self._to_finish(fan)
            if cost_kj < best.get(fan.greens, (math.inf,))[0]:
                best[fan.greens] = cost_kj, finish_s, fan
        ranked = sorted(best.values(), key=lambda found: found[0])
        return [*(self._wave(*found) for found in ranked[:5]), self._soonest]

    def _windows(self, i: int, from_s: float) -> Iterator[GreenWindow]:
        light, last = self._lights[i], None
        for window in windows(self._belief, light, from_s):
            if (light.at_m, window.key) in self._banned:
                last = window
            else:
                last = None
                yield window
        if last is not None:  # The car has no other.
            yield last

    def _sweep_soonest(self, finish_due_s: float) -> Wave:
        belief = self._belief
        time_s, passages, corners = belief.time_s, [], [(belief.time_s, belief.position_m)]
        for i, (light, line) in enumerate(zip(self._lights, self._lines, strict=False)):
            time_s += line.leg_s
            window = next(self._windows(i, time_s))
            if window.open_s + line.clearing_s > time_s:
                time_s = window.open_s + line.clearing_s
                if window.open_s > corners[-1][0]:
                    corners.append((window.open_s, max(belief.position_m + line.room_m, corners[-1][1])))
            passages.append(
                Passage(light, window, self._due_s(light.pass_by_s, time_s, waited=len(corners) > 1))
            )
        time_s += self._lines[-1].leg_s
        due_s = self._due_s(finish_due_s, time_s, waited=len(corners) > 1)
        corners.append((max(due_s, corners[-1][0] + 0.01), belief.position_m + self._lines[-1].needed_m))
        return Wave(tuple(passages), due_s, tuple(corners), math.inf)

    def _due_s(self, deadline_s: float, soonest_s: float, *, waited: bool) -> float:
        """The soonest time after a red needs a start at top speed, which a lost deadline is not worth."""
        top, accel, _ = self._belief.limits
        if waited and soonest_s > deadline_s + _LOST_S:
            return soonest_s + min(top / (2 * accel), _GRACE_S)
        return max(deadline_s - self._belief.timing_margin_s, soonest_s)

    def _sweep_latest(self) -> list[float]:
        """For each line, the last moment to be past it that leaves the later deadlines in reach."""
        latest_s = [self._soonest.due_s]
        for passage, following in zip(self._soonest.passages[::-1], self._lines[::-1], strict=False):
            time_s = min(passage.due_s, latest_s[-1] - following.leg_s) + 1e-6
            timing = passage.light.timing
            if timing is not None and time_s > passage.window.close_s:
                start_s, end_s = timing.green(time_s)
                if start_s > time_s:
                    time_s = max(end_s - timing.cycle_s, passage.window.close_s)
            latest_s.append(time_s)
        return latest_s[::-1]

    def _through(self, i: int, fans: list[_Fan]) -> list[_Fan]:
        """Split every fan by light i's windows, and start new fans at the corners that they touch."""
        line, latest_s, due_s = self._lines[i], self._latest_s[i], self._soonest.passages[i].due_s
        onward: list[_Fan] = []
        known: dict[float, list[GreenWindow]] = {}
        entering: dict[float, tuple[GreenWindow, list[_Fan]]] = {}
        for fan in fans:
            earliest_s = fan.earliest_s + line.leg_s
            if earliest_s not in known:
                known[earliest_s] = self._choices(i, earliest_s)
            for window in known[earliest_s]:
                soonest_s = max(earliest_s, window.open_s + line.clearing_s)
                if soonest_s <= latest_s:
                    greens, trail = hash((fan.greens, window.key)), _Trail(window, fan.trail)
                    _, group = entering.setdefault(window.key, (window, []))
                    group.append(_Fan(*fan[:6], soonest_s, greens, trail))
        for window, group in entering.values():
            group = self._clip(group, window.open_s, line.room_m, behind=True)
            onward += self._clip(group, min(window.close_s, due_s), line.needed_m, behind=False)
        if len(onward) > (beam := _BEAM if i < _NEAR_LIGHTS else _FAR_BEAM):
            onward.sort(key=lambda fan: self._estimate_kj(fan, i))
            onward[beam - 1 :] = [min(onward[beam - 1 :], key=lambda fan: fan.earliest_s)]
        return onward

    def _choices(self, i: int, earliest_s: float) -> list[GreenWindow]:
        """The first window in reach, and a few around the time at which a steady drive would be there."""
        latest_s, now_s = self._latest_s[i], self._belief.time_s
        steady_s = min(
            now_s + self._road.cruising_s(0.0, self._lines[i].needed_m, self._pace(now_s, 0.0)), latest_s
        )
        timing = self._lights[i].timing
        from_s = max(earliest_s, steady_s - _WINDOWS / 2 * timing.cycle_s) if timing else earliest_s
        near = itertools.takewhile(lambda window: window.open_s <= latest_s, self._windows(i, from_s))
        first = [next(self._windows(i, earliest_s))] if from_s > earliest_s else []
        return list({window.key: window for window in (*first, *itertools.islice(near, _WINDOWS))}.values())

    def _clip(self, fans: list[_Fan], time_s: float, distance_m: float, *, behind: bool) -> list[_Fan]:
        """Keep the lines that pass on the right side of a corner, and bend the best that touch it."""
        if math.isinf(time_s):
            return fans
        kept: list[_Fan] = []
        bent: dict[int, _Fan] = {}
        top = self._top
        for fan in fans:
            start_s, start_m, cost_kj, speed_in, slowest, fastest, earliest_s, greens, trail = fan
            if time_s <= start_s:
                if behind or distance_m <= start_m:
                    kept.append(fan)
                continue
            speed = self._road.cruising_mps(start_m, distance_m, time_s - start_s)
            if not behind and speed > top and self._short_m(start_m, distance_m, time_s - start_s) < _RESERVE_M:
                speed = top
            if slowest <= speed <= fastest:
                cost_kj += self._leg_kj(speed_in, speed, time_s - start_s, start_m, distance_m)
                if greens not in bent or cost_kj < bent[greens].cost_kj:
                    corner = _Trail((time_s, distance_m), trail)
                    past_s = max(earliest_s, time_s)
                    bent[greens] = _Fan(time_s, distance_m, cost_kj, speed, 0.0, top, past_s, greens, corner)
                slowest, fastest = (slowest, speed) if behind else (speed, fastest)
                kept.append(_Fan(*fan[:4], slowest, fastest, *fan[6:]))
            elif (speed > fastest) == behind:
                kept.append(fan)
        return kept + sorted(bent.values(), key=lambda fan: fan.cost_kj)[:2]

    def _short_m(self, from_m: float, to_m: float, span_s: float) -> float:
        """How far short of a distance a car at the limits is after a time."""
        return (self._road.cruising_s(from_m, to_m, self._top) - span_s) * self._top

    def _leg_kj(self, speed_in: float, speed: float, duration_s: float, from_m: float, to_m: float) -> float:
        cost, mean = self._cost, (speed_in + speed) / 2
        braked = max(speed_in - speed - cost.coast_mps2(mean) * duration_s / 2, 0.0)
        change_kj = cost.effort * (speed - speed_in) ** 2 / _BLEND_S + cost.braking_kj_per_mps(mean) * braked
        if slower := [zone for zone in self._road.under_limits(from_m, to_m) if zone[0] < speed]:
            lowest_mps = slower[0][0]
            change_kj += (
                cost.braking_kj_per_mps((speed + lowest_mps) / 2) * (speed - lowest_mps) * _BRAKED_SHARE
            )
            change_kj += sum(m / mps * (cost.steady_kw(mps) - cost.steady_kw(speed)) for mps, m in slower)
        return float(duration_s * cost.steady_kw(speed) + change_kj)

    def _pace(self, time_s: float, distance_m: float) -> float:
        """The steady speed for the rest of the trip, lights aside."""
        left_s = max(self._soonest.due_s - time_s, 1e-6)
        timely = self._road.cruising_mps(distance_m, self._lines[-1].needed_m, left_s)
        return clipped(timely, self._economy_mps, self._top)

    def _estimate_kj(self, fan: _Fan, i: int) -> float:
        """A guess at the whole trip's cost by way of this fan."""
        road, here_m, finish_m = self._road, self._lines[i].needed_m, self._lines[-1].needed_m
        speed = max(clipped(self._pace(fan.time_s, fan.distance_m), fan.slowest, fan.fastest), _LEAST_MPS)
        leg_s = max(road.cruising_s(fan.distance_m, here_m, speed), 0.0)
        pace = self._pace(fan.time_s + leg_s, here_m)
        rest_kj = self._leg_kj(speed, pace, road.cruising_s(here_m, finish_m, pace), here_m, finish_m)
        return fan.cost_kj + self._leg_kj(fan.speed_in, speed, leg_s, fan.distance_m, here_m) + rest_kj

    def _to_finish(self, fan: _Fan) -> tuple[float, float]:
        leg_m = fan.distance_m, max(self._lines[-1].needed_m, fan.distance_m + _LEAST_M)
        timely = min(self._road.cruising_mps(*leg_m, max(self._soonest.due_s - fan.time_s, 1e-6)), self._top)
        slowest = max(fan.slowest, timely)
        if slowest > fan.fastest or fan.earliest_s + self._lines[-1].leg_s > self._soonest.due_s + 1e-5:
            return math.inf, math.inf
        options, economy_mps = [], self._economy_mps
        wanted_mps = fan.speed_in, (fan.speed_in + economy_mps) / 2, 0.85 * economy_mps, economy_mps
        for speed in {clipped(wanted, slowest, fan.fastest) for wanted in wanted_mps}:
            leg_s = self._road.cruising_s(*leg_m, speed)
            cost_kj = self._leg_kj(fan.speed_in, speed, leg_s, *leg_m) + self._cost.speed_kj(speed)
            options.append((fan.cost_kj + cost_kj, fan.time_s + leg_s))
        return min(options)

    def _wave(self, cost_kj: float, finish_s: float, fan: _Fan) -> Wave:
        belief, chosen, trail = self._belief, [], fan.trail
        finish_s = max(finish_s, fan.earliest_s + self._lines[-1].leg_s)
        corners = [(finish_s, belief.position_m + self._lines[-1].needed_m)]
        while trail is not None:
            if isinstance(trail.item, GreenWindow):
                chosen.append(trail.item)
            elif trail.item[0] < finish_s - 0.01:
                corners.append((trail.item[0], belief.position_m + trail.item[1]))
            trail = trail.before
        corners.append((belief.time_s, belief.position_m))
        soonest = self._soonest
        passages = (old._replace(window=new) for old, new in zip(soonest.passages, chosen[::-1], strict=True))
        return Wave(tuple(passages), soonest.due_s, tuple(corners[::-1]), cost_kj)
