"""The rules that a stored drive sets for hindsight: its finish, and the lights and traffic as they turned out.

Each rule bends as far as the drive bent it, so that the drive itself is always among those allowed.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from vil.core.road import Road
from vil.kinematics import speed_to_stop_within_mps
from vil.loop.record.figures import STOPPED_MPS, Crossing
from vil.loop.record.runs import Run
from vil.runfolder.leaders import leader_rears_m, leader_spans
from vil.studies.best.profile import SpeedProfile
from vil.studies.best.rules import EMPTY_ROAD, Ceiling, Finish, GreenWindows, Rules

LEAST_GAP_M = 2.0
TIME_GAP_S = 1.0

# The plan has fewer knots than the log has rows, so it needs this much room to do as the drive did.
_PLAY_M = 0.2
_PLAY_S = 0.05
_SLOW_FOR_M = 0.02
"""The length of a stretch that stands for a single place at which the car must be slow."""
_NOBODY_M = 1e12
_BEFORE_A_SIGN_M = 15.0
_VISIBILITY_M = 4.5
"""From here SUMO's drivers see whether they must give way."""


def rules_of(run: Run, drive: SpeedProfile, strength: float = 1.0) -> Rules:
    """`drive` is the run's speed, as far as its summary counts. `strength` scales the motor and the brakes."""
    summary, road = run.summary, _road(run)
    end_m, end_s = summary.distance_m, summary.travel_time_s
    lights = [GreenWindows.of(x.at_m, _greens_s(run, x), end_m) for x in summary.crossings]
    finish = Finish(end_m, end_s, end_s, min(float(drive.speed_mps[-1]), road.limit_mps(end_m - 1e-9)))
    car = run.scenario.vehicle.model_copy(update={"response": run.scenario.vehicle.response * strength})
    rules = Rules(car, road, float(drive.speed_mps[0]), lights, finish, _ceiling(run))
    rules.car = dataclasses.replace(rules.car, motor_power_w=rules.car.motor_power_w * strength)
    return rules


def _greens_s(run: Run, crossing: Crossing) -> list[tuple[float, float]]:
    """The greens, and the moment of the drive's own crossing, with as much of a yellow as it took."""
    end_s = run.summary.travel_time_s
    own_s = max(crossing.time_s - _PLAY_S, 0.0), crossing.time_s + _PLAY_S
    latest_s = max(min(crossing.pass_by_s or math.inf, end_s), own_s[1])
    greens_s = [] if crossing.phase == "green" else [own_s]
    for from_s, until_s, phase in run.lights.spans(crossing.at_m, 0.0, latest_s):
        is_own = from_s <= crossing.time_s <= until_s
        if phase == "green":
            greens_s.append((from_s, latest_s if until_s >= end_s else until_s))
        elif phase == "yellow" and is_own:
            greens_s.append((from_s, crossing.time_s))
    joined: list[tuple[float, float]] = []
    for from_s, until_s in sorted(greens_s):
        if joined and from_s <= joined[-1][1]:
            from_s, until_s = joined[-1][0], max(joined.pop()[1], until_s)
        joined.append((from_s, until_s))
    return joined


def _ceiling(run: Run) -> Ceiling:
    """Newell's rule: the car stays `LEAST_GAP_M` behind where its lead was `TIME_GAP_S` earlier.

    The log does not show what a car further on would have met. So the plan keeps the drive's place in the
    traffic: behind a car that is yet to cut in, and at a give-way line until that is lifted.
    """
    log, summary = run.log, run.summary
    if not (spans := leader_spans(log)):
        return EMPTY_ROAD
    rears_m = np.nan_to_num(leader_rears_m(log), nan=_NOBODY_M)
    free_to_m = np.minimum.accumulate(rears_m[::-1])[::-1]  # No car backs up to let a later lead in.
    last_seen_s = log["time_s"][[span.stop - 1 for span in spans]]
    time_s = np.union1d(np.arange(TIME_GAP_S, summary.travel_time_s, TIME_GAP_S), last_seen_s)
    earlier = np.maximum(log["time_s"].searchsorted(time_s - TIME_GAP_S + 1e-6) - 1, 0)
    driven_m = np.interp(time_s, log["time_s"], np.maximum.accumulate(log["position_m"]))
    position_m = np.maximum(free_to_m[earlier] - LEAST_GAP_M, driven_m + _PLAY_M)
    # Of the times at which a lead stands, the last says it all.
    binds = (position_m < summary.distance_m) & (np.diff(position_m, append=math.inf) > 0)
    return Ceiling(time_s[binds], position_m[binds])


def _road(run: Run) -> Road:
    """With each limit raised by as much as the drive broke one, and a lower one wherever it had to give way."""
    road, over_mps = run.scenario.road, run.summary.speeding_mps
    limits = [(from_m, to_m, speed_mps + over_mps) for from_m, to_m, speed_mps in road.limits]
    limits += [(at_m - _SLOW_FOR_M, at_m, speed_mps) for at_m, speed_mps in _slow_places(run)]
    return dataclasses.replace(road, top_mps=road.top_mps + over_mps, limits=tuple(limits))


def _slow_places(run: Run) -> Iterator[tuple[float, float]]:
    """Hindsight too halts at a stop sign, and is ready to stop for a give-way line until that is lifted."""
    log, street = run.log, run.scenario.street
    position_m, speed_mps = log["position_m"], log["speed_mps"]
    for at_m, full_stop in street.give_way if street else ():
        if full_stop and at_m < run.summary.distance_m:
            first, beyond = position_m.searchsorted([at_m - _BEFORE_A_SIGN_M, at_m])
            slowest = first + speed_mps[first : beyond + 1].argmin()
            yield float(position_m[slowest]), max(float(speed_mps[slowest]), STOPPED_MPS)
    car = run.scenario.vehicle
    for last in (span.stop - 1 for span in leader_spans(log)):
        if "lead_is_line" in log and log["lead_is_line"][last]:
            room_m = max(float(log["lead_gap_m"][last]), _VISIBILITY_M)
            ready_mps = speed_to_stop_within_mps(room_m, -car.accel_min_mps2, car.delay_s + car.lag_s)
            yield float(position_m[last]), max(float(speed_mps[last]), ready_mps)
