"""Chooses the next seconds' driving for the least expected cost, given what the lights tell now."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecodrive.adaptive import Adaptive
from ecodrive.dynamics import STANDING_MPS, Limits
from ecodrive.estimation import Belief
from ecodrive.planning.cost import RouteCost
from ecodrive.stochastic.course import FADE, PUSHES_MPS2, STEPS, Course, as_good
from ecodrive.stochastic.crossing import NearLight, crossings
from ecodrive.stochastic.driving import Driving
from ecodrive.stochastic.lights import LearnedLights
from ecodrive.stochastic.timetabled import TimetabledLights
from vil import Mission, Signal
from vil.kinematics import GRAVITY_MPS2, Array

_VALUED_S = (1, 2, 4)  # A course is valued as if the table took over at the best of these times.
_JERK_KJ = 0.3  # For a change of 1 m/s² from one step to the next, and by its square.
_QUEUE_M = 30.0  # A car that stands this near a red stays there.
_AT_THE_LINE_M = 5.0  # The same, if there is a green to cross before that red.
_STARTING_MPS2 = 0.5
_FORBIDDEN_KJ = 1e5
_SLOPE_AHEAD_S = 3.0
_LEAST_SHARE = 0.1


class StochasticPlanner:
    def __init__(self, mission: Mission, cost: RouteCost) -> None:
        self._mission, self._road, self._adaptive = mission, mission.road, Adaptive(mission)
        self.learned = LearnedLights(mission, cost)
        self.timetabled = TimetabledLights(mission, self.learned)
        self._lights = [NearLight(line) for line in mission.stop_lines]
        self._lines_m = [line.at_m for line in mission.stop_lines]
        self._queue_m = min(_QUEUE_M, max(mission.feed_range_m, mission.sight_m) / 2)
        self._speed_mps = math.nan

    def hear(self, signals: Sequence[Signal], belief: Belief) -> None:
        time_s = belief.clock_s
        self.learned.hear(signals, time_s)
        if self._mission.has_traffic:
            self.timetabled.hear(signals, time_s)
            self.timetabled.prepare(belief)
        for i, signal in zip(self.learned.watched, signals, strict=False):
            self._lights[i].hear(signal, time_s)

    def course(self, belief: Belief) -> Course:
        belief, slope = self.on_the_slope(belief)
        first = max(bisect.bisect_left(self._lines_m, belief.least_m), self.learned.watched.start)
        driving = self._tables_for(first).driving
        if belief.limits != driving.limits:
            driving = replace(driving, limits=belief.limits)
        speed, (top, accel, brake) = belief.speed_mps, belief.limits
        last_mps2, self._speed_mps = np.nan_to_num(speed - self._speed_mps), speed
        near = self._lights[first : self.learned.watched.stop]
        crossed = crossings(near, belief, driving)
        i, ahead = first + len(crossed), near[len(crossed) :]
        if ahead and _waits(belief, ahead[0], _AT_THE_LINE_M if crossed else self._queue_m):
            return Course.steady(speed, 0.0)

        least_mps = max((crossing.least_mps for crossing in crossed), default=0.0)
        most_mps = min((light.most_mps(belief, driving) for light in ahead), default=top)
        most_mps = min(most_mps, top, speed + accel, speed + self._adaptive.for_limits_mps2(belief))
        most_mps = max(most_mps, speed - brake, 0.0)
        least_mps = min(max(least_mps, speed - brake), most_mps)  # To stop for a red comes first.
        if most_mps < min(driving.rolling_mps, speed + accel) or most_mps == least_mps:
            return Course.steady(speed, most_mps)

        speeds = _courses(driving, speed, least_mps, most_mps, slope)
        costs_kj = self._costs_kj(belief, driving, i, speeds, slope)
        firsts_mps2 = speeds[:, 1] - speed
        costs_kj += _JERK_KJ * (firsts_mps2 - last_mps2) ** 2
        for light in near[: len(crossed) + 1]:
            costs_kj += _FORBIDDEN_KJ * light.excess_mps(belief, driving, speeds[:, 1])
        if speed < STANDING_MPS:  # Set off or, before a light that is shut, stand. Do not creep.
            may_stand = bool(ahead) and ahead[0].phase in ("yellow", "red")
            stands = (speeds[:, 1] == 0) & may_stand
            costs_kj += _FORBIDDEN_KJ * ~(stands | (speeds[:, 1] >= min(speed + _STARTING_MPS2, most_mps)))

        best, low, high = as_good(costs_kj)
        reds = [(light.at_m, light.shut_until_s) for light in ahead if light.shut_until_s > belief.time_s]
        return Course(speeds[best].tolist(), firsts_mps2.item(low), firsts_mps2.item(high), crossed, reds)

    def on_the_slope(self, belief: Belief) -> tuple[Belief, float]:
        """The belief with the limits that the car has on the road just ahead, and the mean slope there."""
        if not self._road.elevation:
            return belief, 0.0
        road, here_m, speed = self._road, belief.position_m, belief.speed_mps
        top, accel, brake = belief.limits
        descent, _ = road.slope_range(
            belief.least_m, belief.most_m + speed * speed / brake + _SLOPE_AHEAD_S * speed
        )
        ahead_m = max(_SLOPE_AHEAD_S * speed, 1.0)
        slope = (road.height_m(here_m + ahead_m) - road.height_m(here_m)) / ahead_m
        pull_mps2 = GRAVITY_MPS2 * accel / self._mission.accel_max_mps2  # A weak car loses less, of less.
        accel = max(accel - pull_mps2 * max(slope, 0.0), _LEAST_SHARE * accel)
        brake = max(brake + pull_mps2 * min(descent, 0.0), _LEAST_SHARE * brake)
        return replace(belief, limits=Limits(top, accel, brake)), slope

    def _tables_for(self, i: int) -> LearnedLights | TimetabledLights:
        return self.timetabled if self.timetabled.serves(i) else self.learned

    def _costs_kj(self, belief: Belief, driving: Driving, i: int, speeds: Array, slope: float) -> Array:
        """Of each course: its own first steps, and then the table's expected cost at light `i` and beyond."""
        accels = speeds[:, 1:] - speeds[:, :-1]
        means, valued = speeds[:, :-1] + accels / 2, np.array(_VALUED_S) - 1
        own_kj = driving.rate_kw(means, accels, slope).cumsum(axis=1).T[valued]
        at_finish = i == len(self._lines_m)
        if at_finish:
            gap_m = belief.needed_m(self._mission.length_m, 0.0)
        else:
            gap_m = belief.room_m(self._lines_m[i], 0.0)
        gaps_m, ends_mps = gap_m - means.cumsum(axis=1).T[valued], speeds.T[valued + 1]
        costs_kj = own_kj + self._tables_for(i).cost_kj(i, belief, _VALUED_S, gaps_m, ends_mps)
        # Nearer to the line than a comfortable stop, the car must be free to react at each step.
        costs_kj[1:] += _FORBIDDEN_KJ * (gaps_m[1:] < (0.0 if at_finish else driving.stopping_m(ends_mps[1:])))
        return np.asarray(costs_kj.min(axis=0))


def _waits(belief: Belief, light: NearLight, within_m: float) -> bool:
    standing = belief.speed_mps < STANDING_MPS
    return standing and light.phase != "green" and belief.room_m(light.at_m, 0.0) < within_m


def _courses(driving: Driving, speed_mps: float, least_mps: float, most_mps: float, slope: float) -> Array:
    """Speeds, with a row for each course, slowest first: a push or a braking that fades into coasting."""
    top, accel, _ = driving.limits
    coast_mps2 = driving.cost.coast_mps2(speed_mps, slope)
    lowest_mps2 = max(least_mps - speed_mps, min(-driving.comfort_mps2, most_mps - speed_mps))
    firsts_mps2 = np.minimum(np.maximum(PUSHES_MPS2 - coast_mps2, lowest_mps2), most_mps - speed_mps)
    gains_mps = ((firsts_mps2[:, None] + coast_mps2) * FADE - coast_mps2).cumsum(axis=1)
    starting_mps = speed_mps + min(accel, _STARTING_MPS2) * np.arange(1, STEPS + 1)
    floor_mps = np.minimum(starting_mps, driving.rolling_mps)
    if speed_mps < STANDING_MPS:
        floor_mps = np.where(gains_mps[:, :1] > 0, floor_mps, 0.0)
    speeds = np.full((len(firsts_mps2), STEPS + 1), speed_mps)
    speeds[:, 1:] = np.minimum(np.maximum(speed_mps + gains_mps, floor_mps), top)
    return speeds
