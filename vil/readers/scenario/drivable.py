"""Whether a scenario can be driven at all, and if not, what stands in the way."""

import functools
import math
from collections.abc import Sequence

from vil.core.scenario import Scenario
from vil.core.scenario.fields import MAX_TIME_S
from vil.core.timing import Schedule, Timing
from vil.readers.scenario.pieces import Piece, between, cut_up
from vil.readers.scenario.reach import Reach

_GREEN = Schedule((Timing(1.0, 0.0, 0.0, 0.0),))
"""Stands for a light without a plan, which may be green whenever the car comes."""
_MOST_PIECES = 300


@functools.lru_cache(maxsize=64)  # A batch asks once for each run.
def why_undrivable(scenario: Scenario, listed_m: tuple[float, ...]) -> str | None:
    """Name the first limit, slope, deadline or red light that defeats every lawful drive, if there is one.

    It never refuses a scenario that can be driven: it allows yellow, a perfect actuator and foresight.
    `listed_m` holds the stop lines in the file's order, so that the message counts them as the file does.
    """
    start_mps, pieces = scenario.start.speed_mps, _generous_pieces(scenario)
    if (reason := _why_impassable(scenario, pieces)) is not None:
        return reason
    pieces = _joined(pieces, {light.at_m for light in scenario.lights})
    lines: list[tuple[float, Schedule | None, float | None]] = [
        *(
            (light.at_m, light.schedule() if light.kind == "fixed-time" else _GREEN, light.pass_by_s)
            for light in scenario.lights
        ),
        (scenario.length_m, None, scenario.route.arrive_by_s),
    ]
    limits = "limits" if scenario.route.limits else "limit"
    reach, position_m, hurried_by = Reach.start(start_mps), 0.0, ""
    for at_m, schedule, deadline_s in lines:
        light = f"lights[{listed_m.index(at_m)}]" if schedule else ""
        deadline = f"{light}.pass_by_s" if schedule else "route.arrive_by_s"
        for i in between(pieces, position_m, at_m):
            piece, following = pieces[i], pieces[min(i + 1, len(pieces) - 1)]
            reach = reach.after(piece, following.limit_mps)
            if math.isinf(reach.soonest_s):
                at_a_sign = piece.accel_mps2 > 0 and following.limit_mps < piece.limit_mps
                return _why_caught(scenario, following if at_a_sign else piece, hurried_by)
        position_m = at_m
        reach = reach.not_on_red(schedule) if schedule else reach
        if math.isinf(reach.soonest_s):
            trap = f"the car can neither stop for the red of {light}, at {at_m:g} m, nor pass before it"
            if hurried_by:
                return f"{hurried_by}, which no lawful drive can meet: {trap}. Allow more time."
            missed = f" No lawful drive can meet {deadline}." if deadline_s else ""
            return f"start.speed_mps = {start_mps:g}: {trap}.{missed} Start slower, or move the light."
        if deadline_s is None or scenario.expect.max_late_crossings:
            continue
        hurried_by = f"{deadline} = {deadline_s:g}"
        soonest_s, reach = reach.soonest_s, reach.by(deadline_s)
        if math.isinf(reach.soonest_s):
            return (
                f"{hurried_by}, which no lawful drive can meet: within the speed {limits} and without running "
                f"a red, the car is at {at_m:g} m after {math.ceil(soonest_s * 100 - 1e-4) / 100:g} s at the "
                "earliest. Allow more time."
            )
        reach = reach.not_on_red(schedule) if schedule else reach
    if reach.soonest_s > MAX_TIME_S:
        return (
            f"route.length_m = {scenario.length_m:g}: the drive takes {reach.soonest_s:.0f} s or more, "
            f"past the limit of {MAX_TIME_S} s. Shorten the route."
        )
    return None


def _generous_pieces(scenario: Scenario) -> list[Piece]:
    """For the better of the car as it is and as agents are told. It may keep a fast start."""
    road, car, lines_m = scenario.road, scenario.vehicle, [light.at_m for light in scenario.lights]
    top_mps = max(road.top_mps, scenario.start.speed_mps)
    return [
        piece._replace(
            limit_mps=top_mps if piece.limit_mps == road.top_mps else piece.limit_mps,
            accel_mps2=max(piece.accel_mps2, piece.accel_mps2 * car.response),
            brake_mps2=max(piece.brake_mps2, piece.brake_mps2 * car.response),
        )
        for piece in cut_up(road, car, 1.0, lines_m)
    ]


def _joined(pieces: list[Piece], lines_m: set[float]) -> list[Piece]:
    """Fewer pieces, if a surveyed profile makes very many. Each is as generous as the best of its parts."""
    if len(pieces) <= _MOST_PIECES:
        return pieces
    longest_m, joined = pieces[-1].to_m / _MOST_PIECES, pieces[:1]
    for piece in pieces[1:]:
        last = joined[-1]
        if piece.from_m in lines_m or piece.limit_mps != last.limit_mps or piece.to_m - last.from_m > longest_m:
            joined.append(piece)
        else:
            accel, brake = max(last.accel_mps2, piece.accel_mps2), max(last.brake_mps2, piece.brake_mps2)
            joined[-1] = last._replace(to_m=piece.to_m, accel_mps2=accel, brake_mps2=brake)
    return joined


def _why_impassable(scenario: Scenario, pieces: Sequence[Piece]) -> str | None:
    """Lights aside: follow the least and the most speed that the car can have along the road."""
    car, start_mps = scenario.vehicle, scenario.start.speed_mps
    slowest = fastest = start_mps**2  # Squared, so that they change evenly with distance.
    runaway: Piece | None = None  # The last that the brakes could not hold the car on, since it could stop.
    for piece in pieces:
        entering, most = slowest, piece.limit_mps**2
        slowest = max(slowest - 2 * piece.brake_mps2 * piece.length_m, 0.0)
        fastest = min(min(fastest, most) + 2 * piece.accel_mps2 * piece.length_m, most)
        runaway = piece if piece.brake_mps2 < 0 else runaway
        if max(entering, slowest) > most + 1e-6:
            at_m, squared = (piece.from_m, entering) if entering > most + 1e-6 else (piece.to_m, slowest)
            too_fast = (
                f"at {at_m:g} m it is at {math.sqrt(squared):.1f} m/s or more, over {_limit(scenario, piece)}"
            )
            if runaway is None:
                where = f"the car cannot brake in time: {too_fast}"
                where = where if at_m else f"the car starts over {_limit(scenario, piece)}"
                return f"start.speed_mps = {start_mps:g}: {where}. Start slower, or move the limit."
            return (
                f"route.elevation: the brakes cannot hold the car on {_slope(runaway)} with "
                f"vehicle.accel_min_mps2 = {car.accel_min_mps2:g}: {too_fast}. "
                "Make the descent gentler or shorter, or the brakes stronger."
            )
        if fastest <= 0:
            return (
                f"route.elevation: the car cannot make {_slope(piece)} with vehicle.accel_max_mps2 = "
                f"{car.accel_max_mps2:g}: however fast it comes, it stalls before {piece.to_m:g} m. "
                "Make the climb gentler or shorter, or the car stronger."
            )
        runaway = runaway if slowest > 0 else None
    return None


def _why_caught(scenario: Scenario, piece: Piece, hurried_by: str) -> str:
    """A piece that can be driven, but at none of the speeds that the lights and deadlines before it leave."""
    obstacle = f"make {_slope(piece)}" if piece.accel_mps2 <= 0 else f"keep to {_limit(scenario, piece)}"
    if hurried_by:
        return (
            f"{hurried_by}, which no lawful drive can meet: the car could not then {obstacle}. Allow more time."
        )
    return (
        f"lights: no drive that keeps to the lights before {piece.from_m:g} m can then {obstacle}. "
        "Move the light, or change its timing."
    )


def _limit(scenario: Scenario, piece: Piece) -> str:
    for i, (from_m, to_m, speed_mps) in enumerate(scenario.route.limits):
        if from_m <= piece.from_m < to_m and speed_mps == piece.limit_mps:
            return f"the limit of {speed_mps:g} m/s from {from_m:g} m (route.limits[{i}])"
    return f"route.speed_limit_mps = {scenario.route.speed_limit_mps:g}"


def _slope(piece: Piece) -> str:
    kind = "climb" if piece.slope > 0 else "descent"
    return f"the {kind} of {100 * abs(piece.slope):.3g}% from {piece.from_m:g} m"
