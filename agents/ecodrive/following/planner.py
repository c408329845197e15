"""The course in traffic: the one that the lights call for, held back so as to arrive as the queue dissolves.

Far from any light there is nothing to plan for but the car ahead, and the spring chooses.
"""

import bisect
import itertools
import math

import numpy as np

from ecodrive.adaptive import STANDING_GAP_M, Adaptive, gap_to_stop_m
from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from ecodrive.following.lead import LeadTracker, SeenLead
from ecodrive.following.queue import TIMES_S, Path, free_path, path_to_light, unseen_path
from ecodrive.following.spring import STEP_S, Spring
from ecodrive.stochastic.course import PUSHES_MPS2, Course, as_good
from ecodrive.stochastic.driving import Driving
from ecodrive.stochastic.planner import StochasticPlanner
from vil import Mission, Observation
from vil.kinematics import Array

_OPEN_ROAD_M = 600.0  # A shorter way from one light to the next is all approach.
_APPROACH_M = 400.0
_PUSH_LASTS_S = 4.0
_DOUBT_MPS, _MOST_DOUBT_M = 0.5, 5.0
"""How fast a forecast of the car ahead goes wrong, and up to what."""
_STARTING_MPS2 = 0.3
_LEEWAY_MPS2 = 0.05


class TrafficPlanner:
    def __init__(self, mission: Mission, lights: StochasticPlanner) -> None:
        self._mission, self._road, self._lights = mission, mission.road, lights
        self._lines_m = [line.at_m for line in mission.stop_lines]
        self._clear_m = mission.length_m + STANDING_GAP_M
        self._tracker, self._adaptive = LeadTracker(mission), Adaptive(mission)
        links_m = [
            to_m - from_m for from_m, to_m in itertools.pairwise([0.0, *self._lines_m, mission.length_m])
        ]
        self._open = [link_m >= _OPEN_ROAD_M or not self._lines_m for link_m in links_m]
        """For the way to each light, and to the finish."""
        driving = lights.learned.driving
        self._spring = Spring(mission, Driving(driving.cost, driving.limits, 0.0)) if any(self._open) else None

    def course(self, belief: Belief, observation: Observation) -> Course:
        lead = self._tracker.update(belief, observation.lead, observation.speed_mps)
        if lead is not None and lead.speed_mps < STANDING_MPS and belief.most_m + lead.gap_m > self._clear_m:
            lead = None  # It may stand there for ever, and we need not wait.
        link = bisect.bisect_left(self._lines_m, belief.position_m)
        line_m = self._lines_m[link] - belief.position_m if link < len(self._lines_m) else math.inf
        most_mps2 = self._adaptive.for_lead_mps2(belief, observation.lead)
        stands = None
        if lead is not None and self._spring is not None and self._open[link] and line_m > _APPROACH_M:
            course = self._sprung(self._spring, belief, lead)
        else:
            course = self._lights.course(belief)
            hurries = self._lights.timetabled.hurries(link, belief)
            if not hurries and (path := self._path(belief, lead, link, line_m)) is not None:
                most_mps2, stands = min(most_mps2, self._behind_mps2(belief, path)), path.stands
        if lead is not None and belief.speed_mps < STANDING_MPS:
            starting_mps2 = min(_STARTING_MPS2, self._lights.on_the_slope(belief)[0].limits.accel_mps2 / 2)
            if min(most_mps2, course.first_accel_mps2) < starting_mps2:  # It would only creep.
                return Course.steady(belief.speed_mps, 0.0)
        course = course.held_to(max(most_mps2, -belief.limits.brake_mps2), _LEEWAY_MPS2)
        if stands is not None:  # To the MPC, the end of a queue is one more red light.
            rear_m, until_s = stands
            course = course._replace(reds=[*course.reds, (belief.most_m + rear_m, belief.time_s + until_s)])
        return course

    def _sprung(self, spring: Spring, belief: Belief, lead: SeenLead) -> Course:
        """A car that has lost time keeps up. One that is on time does not go faster than its own pace."""
        spring.watch(lead)
        speed, (top, accel, brake) = belief.speed_mps, belief.limits
        slope = self._road.slope(belief.position_m + speed)
        most_mps2 = min(accel, top - speed, self._adaptive.for_limits_mps2(belief))
        coast_mps2 = self._lights.learned.driving.cost.coast_mps2(speed, slope)
        least_mps2 = max(-brake, -speed / STEP_S, spring.keeping_up_mps2(lead, speed))
        accels = np.minimum(np.maximum(PUSHES_MPS2 - coast_mps2, least_mps2), most_mps2)
        best, low, high = as_good(spring.costs_kj(lead, speed, accels, slope))
        course = Course.fading(speed, accels.item(best), accels.item(low), accels.item(high), top)
        if belief.time_s / self._mission.aim_s > belief.position_m / self._mission.length_m:
            return course
        return course.held_to(self._lights.course(belief).first_accel_mps2, _LEEWAY_MPS2)

    def _path(self, belief: Belief, lead: SeenLead | None, link: int, line_m: float) -> Path | None:
        """What is expected of the car ahead. Beyond the next line, waiting for it could cost us that green."""
        top_mps, range_m = (
            self._road.limit_mps(belief.position_m + min(line_m, 100.0)),
            self._mission.sensor_range_m,
        )
        if math.isinf(line_m):
            return None if lead is None else free_path(lead, top_mps)
        light = self._lights.learned.trackers[link]
        if lead is None:
            return unseen_path(range_m, line_m, light, belief, top_mps) if line_m > range_m else None
        return path_to_light(lead, line_m, light, belief, top_mps) if lead.gap_m < line_m - 3.0 else None

    def _behind_mps2(self, belief: Belief, path: Path) -> float:
        """The strongest push after which the car can coast, and stay safely behind a path all along."""
        mission, driving, speed = self._mission, self._lights.learned.driving, belief.speed_mps
        coast_mps2 = driving.cost.coast_mps2(speed)
        gained_mps = PUSHES_MPS2[:, None] * _PUSH_LASTS_S * -np.expm1(-TIMES_S / _PUSH_LASTS_S)
        speeds: Array = np.clip(speed + gained_mps - coast_mps2 * TIMES_S, 0.0, belief.limits.speed_mps)
        before = np.column_stack((np.full(len(speeds), speed), speeds[:, :-1]))
        gone_m = ((before + speeds) / 2 * np.diff(TIMES_S, prepend=0.0)).cumsum(axis=1)
        needed_m = gap_to_stop_m(mission, speeds, path.speed_mps, driving.firm_mps2)
        needed_m += STANDING_GAP_M + np.minimum(_DOUBT_MPS * TIMES_S, _MOST_DOUBT_M) * (path.speed_mps > 0)
        excess_m = (gone_m + needed_m - path.rear_m).max(axis=1)
        if excess_m[-1] <= 0:
            return math.inf
        most_mps2 = float(np.interp(0.0, excess_m, speeds[:, 0])) - speed
        # Nobody likes to creep. A car that would have to, rolls up to the queue and stops there.
        rolling_mps2 = (driving.rolling_mps - speed) / (2.0 if speed > driving.rolling_mps else 3.0)
        return max(most_mps2, rolling_mps2 if speed >= STANDING_MPS else most_mps2, -driving.comfort_mps2)
