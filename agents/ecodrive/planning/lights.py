"""The lights still to be crossed, and the windows of time in which each may be."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ecodrive.dynamics import STANDING_MPS
from ecodrive.estimation import Belief
from vil import Timing
from vil.kinematics import flat_out, speed_after_mps, stopping_distance_m

GENTLE_MPS2 = 0.9
"""The most braking that a passenger takes for ordinary driving."""
_UNHEARD_S = 4.0


class LightAhead(NamedTuple):
    at_m: float
    pass_by_s: float
    """Infinite if there is no deadline."""
    timing: Timing | None
    """As last heard."""
    heard: bool
    """False while the feed is down."""
    rolling_on: bool = False


Lights = tuple[LightAhead, ...]


class GreenWindow(NamedTuple):
    """Be surely behind the line until `open_s`, and surely past it by `close_s`."""

    open_s: float
    close_s: float


def can_stop(belief: Belief, light: LightAhead) -> bool:
    """Whether the car is sure to be able to stop, and has not chosen to roll on."""
    speed = belief.speed_mps
    stopped_m = belief.most_m + stopping_distance_m(speed, belief.limits.brake_mps2)
    return speed < STANDING_MPS or (stopped_m <= light.at_m and not light.rolling_on)


def earliest_s(belief: Belief, line_m: float) -> float:
    """The soonest that the car can be sure to be past a line."""
    top, accel, _ = belief.limits
    return belief.time_s + flat_out(belief.needed_m(line_m, 0.0), belief.speed_mps, top, accel)[0]


def held_too_long(belief: Belief, light: LightAhead) -> bool:
    """A car that is held back may be let go at any moment. It stops hoping so when a gentle stop must begin."""
    if belief.held_to_mps == math.inf:
        return False
    gentle_mps2 = min(GENTLE_MPS2, belief.limits.brake_mps2)
    return belief.room_m(light.at_m, 0.0) < stopping_distance_m(belief.speed_mps, gentle_mps2, reaction_s=2.0)


def windows(belief: Belief, light: LightAhead, from_s: float) -> Iterator[GreenWindow]:
    """The windows that close at `from_s` or later, in order, and never none.

    They are the greens. A light whose feed is down counts as red for longer than the car needs to stop.
    A car that can no longer stop keeps to the green that it is in, and to its yellow if it must.
    """
    shut_until_s = -math.inf
    if not can_stop(belief, light):
        if (committed := _committed(belief, light)) is not None:
            yield committed._replace(close_s=max(committed.close_s, from_s))
            return
    elif not light.heard:
        shut_until_s = belief.time_s + _UNHEARD_S + belief.speed_mps / (0.7 * belief.limits.brake_mps2)
    elif held_too_long(belief, light):
        from_s = max(from_s, belief.time_s + belief.needed_m(light.at_m, 0.0) / belief.held_to_mps)
    if light.timing is None:
        yield GreenWindow(shut_until_s, math.inf)
        return
    margin_s = belief.timing_margin_s
    start_s, end_s = light.timing.green(max(from_s, shut_until_s) + margin_s)
    while True:
        yield GreenWindow(max(_opening_s(belief, light, start_s), shut_until_s), end_s - margin_s)
        if math.isinf(end_s):
            return
        start_s, end_s = start_s + light.timing.cycle_s, end_s + light.timing.cycle_s


def _opening_s(belief: Belief, light: LightAhead, green_s: float) -> float:
    if green_s <= belief.clock_s:
        return -math.inf
    # A command sent early starts to move the car early. Inside its margin, the car has no room for that.
    inside_margin = belief.speed_mps < STANDING_MPS and belief.room_m(light.at_m, 0.0) < 0
    return green_s + max(belief.timing_margin_s, inside_margin * (belief.time_s - belief.clock_s))


def _committed(belief: Belief, light: LightAhead) -> GreenWindow | None:
    """The window of a car that cannot stop, or `None` if all that it can do is brake."""
    timing = light.timing
    if timing is None:
        return GreenWindow(-math.inf, math.inf)
    margin_s, past_s = belief.timing_margin_s, earliest_s(belief, light.at_m)
    speed, brake = belief.speed_mps, belief.limits.brake_mps2
    braked_mps = speed_after_mps(speed, -brake, max(light.at_m - belief.most_m, 0.0))
    latest_s = belief.time_s + (speed - braked_mps) / brake if braked_mps else math.inf
    start_s, end_s = timing.green(past_s + margin_s)
    if start_s <= latest_s and (math.isfinite(latest_s) or start_s <= past_s + _UNHEARD_S):
        return GreenWindow(_opening_s(belief, light, start_s), end_s - margin_s)
    ended_s = end_s - timing.cycle_s
    red_s = ended_s + timing.yellow_s
    if past_s > red_s + margin_s and light.at_m > belief.least_m + belief.braking_m(math.inf):
        return None
    if belief.clock_s > red_s:
        return None
    steady_s = belief.time_s + belief.needed_m(light.at_m, math.inf) / belief.speed_mps
    # Accelerate if the light is still green. On yellow, do so only if the car would otherwise meet red.
    close_s = past_s if ended_s > belief.time_s else max(past_s, min(steady_s, red_s - 2 * margin_s))
    return GreenWindow(-math.inf, close_s)
