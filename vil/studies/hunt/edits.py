"""The ways in which a failing drive might be made simpler. None needs to keep it valid, fair or failing."""

import copy
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from vil.core.road import Road
from vil.studies.hunt.genes import Data, rounded, rounded_up, without
from vil.studies.hunt.outcome import Fault, Outcome

Place = tuple[str | int, ...]
"""The keys and indices that lead to a value."""

STEPS = (100, 50, 10, 5, 1, 0.5, 0.1, 0.01)
"""From the roundest to the finest."""
_RUN_OUT_M = 10
_RUN_UPS_S = (6, 10, 15, 25)
_SLOWING_MPS2 = 0.3
_PHASES = ("green_s", "yellow_s", "red_s")
_OF_TRAFFIC = ("queue", "flow_per_h")


def places(value: Any, within: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Every part of the data, each before its own parts."""
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        yield (*within, key), item
        yield from places(item, (*within, key))


def replaced(data: Data, place: Place, value: Any = None) -> Data:
    """A copy with another value at one place, or with none."""
    part = data = copy.deepcopy(data)
    for key in place[:-1]:
        part = part[key]  # type: ignore[index]
    if value is None:
        del part[place[-1]]  # type: ignore[arg-type]
    else:
        part[place[-1]] = value  # type: ignore[index]
    return data


def with_less_on_the_road(data: Data, fault: Fault, outcome: Outcome) -> Iterator[Data]:
    """Fewer lights and cars, the boldest cuts first."""
    if outcome.log:
        yield ended_after(data, fault.at_m)
        for run_up_s in _RUN_UPS_S:
            if fault.time_s > run_up_s + 1:
                yield started_at(data, outcome, round(fault.time_s - run_up_s), fault.time_s)
    yield _without_traffic(data)
    for place, value in places(data):
        if place[-2:-1] in (("lights",), ("cars",)) or place[-1] in _OF_TRAFFIC:
            yield replaced(data, place)
        if place[-1] == "queue" and value > 1:
            yield replaced(data, place, 1)
    if "lead_gap_m" in outcome.log:
        yield started_at(data, outcome, 0, fault.time_s)


def with_fewer_keys(data: Data, outcome: Outcome) -> Iterator[Data]:
    """Each key at its default, and less that depends on the seed."""
    for i, light in enumerate(data.get("lights", ())):
        if (timing := outcome.cycles.get(light["at_m"])) is not None:
            plan = {key: getattr(timing, key) for key in (*_PHASES, "green_start_s")}
            fixed = replaced(data, ("lights", i), light | plan)
            # An actuated light tells its bounds even on a feed that tells plans.
            yield fixed | {"feed": {"tells": "bounds"} | data.get("feed", {})}
    for place, _ in places(data):
        if isinstance(place[-1], str) or place[-2] in ("limits", "dropouts_s", "changes", "elevation"):
            yield replaced(data, place)
    gps = data.get("gps", {})
    for side in 0, -1, 1:
        yield data | {"gps": gps | {"noise": "none", "bias_m": side * gps.get("bound_m", 3)}}


def with_rounder_numbers(data: Data) -> Iterator[Data]:
    for i, light in enumerate(data.get("lights", ())):
        lengths_s = [light.get(key) for key in _PHASES]
        if "green_start_s" in light and not any(isinstance(length_s, list) for length_s in lengths_s):
            yield replaced(
                data, ("lights", i, "green_start_s"), rounded(light["green_start_s"] % sum(lengths_s), 0.01)
            )
    for place, value in places(data):
        if isinstance(value, int | float) and place[0] != "vehicle":  # An agent may train for each new car.
            for step in STEPS[: fineness(value)]:
                if step <= max(abs(value) / 2, 1):
                    yield replaced(data, place, rounded(value, step))
                    yield replaced(data, place, rounded(2 * value - rounded(value, step), step))


def fineness(value: float) -> int:
    """0 for the roundest of numbers, and more for each finer step that it takes to write it."""
    return next((i for i, step in enumerate(STEPS) if rounded(value, step) == value), len(STEPS))


def ended_after(data: Data, at_m: float) -> Data:
    data = copy.deepcopy(data)
    route = data["route"]
    route["length_m"] = length_m = min(rounded_up(at_m + _RUN_OUT_M, 10), route["length_m"])
    data["lights"] = [light for light in data.get("lights", ()) if light["at_m"] <= length_m]
    route["limits"] = [limit for limit in route.get("limits", ()) if limit[0] < length_m]
    heights = route.get("elevation", [])
    route["elevation"] = heights[: sum(point[0] < length_m for point in heights) + 1]
    return data


def started_at(data: Data, outcome: Outcome, time_s: float, failed_s: float) -> Data:
    """The rest of the drive from a moment of it, with only the car that was then ahead."""
    log = outcome.log
    now = {name: float(np.interp(time_s, log["time_s"], column)) for name, column in log.items()}
    at_m, data = round(now["position_m"]), earlier(data, time_s)
    route, road = data["route"], Road(0.0, 0.0, elevation=tuple(data["route"].get("elevation", ())))
    data["start"] = {"speed_mps": rounded(now["speed_mps"], 0.5)}
    route["length_m"] -= at_m
    route["limits"] = [[max(a - at_m, 0), b - at_m, mps] for a, b, mps in route.get("limits", ()) if b > at_m]
    if ahead := [point[0] for point in road.elevation if point[0] > at_m]:
        route["elevation"] = [
            [m - at_m, rounded(road.height_m(m) - road.height_m(at_m), 0.1)] for m in (at_m, *ahead)
        ]
    else:
        route["elevation"] = []
    data["lights"] = [
        light | {"at_m": rounded(light["at_m"] - at_m, 0.1)}
        for light in data.get("lights", ())
        if light["at_m"] > at_m
    ]
    if "lead_gap_m" in log:
        traffic = data.get("traffic", {})
        cars = [car for car in traffic.get("cars", ()) if car.get("time_s", 0) > 0]
        cars += [] if np.isnan(now["lead_gap_m"]) else [_car_ahead(outcome, now, failed_s)]
        data = _without_traffic(data) | {"traffic": traffic | {"cars": cars, "flow_per_h": 0}}
    return data


def earlier(data: Data, by_s: float) -> Data:
    """With every light, dropout and car's script that much earlier. What is then past is left out."""
    data = copy.deepcopy(data)
    for light in data.get("lights", ()):
        move_light(light, -by_s)
    for section in data.get("gps", {}), data.get("feed", {}):
        spans_s = [span_s for span_s in section.get("dropouts_s", ()) if span_s[1] > by_s]
        section["dropouts_s"] = [[max(rounded(at_s - by_s, 0.01), 0) for at_s in span_s] for span_s in spans_s]
    for car in data.get("traffic", {}).get("cars", ()):
        for part, key in (car, "time_s"), (car, "leaves_s"), (car.get("brakes", {}), "time_s"):
            if key in part:
                part[key] = max(rounded(part[key] - by_s, 0.01), 0)
    return data


def move_light(light: Data, later_s: float) -> None:
    """Moves its greens and its changes of plan. A change that is then past becomes part of the plan."""
    if "recording" not in light and not any(isinstance(light.get(key), list) for key in _PHASES):
        light.setdefault("green_start_s", 0)
    changes = light.get("changes", [])
    for part, key in itertools.product([light, *changes], ("green_start_s", "time_s")):
        if key in part:
            part[key] = rounded(part[key] + later_s, 0.01)
    for change in (change for change in changes if change["time_s"] <= 0):
        light |= without(change, ["time_s"])
    light["changes"] = [change for change in changes if change["time_s"] > 0]


def _car_ahead(outcome: Outcome, now: dict[str, float], failed_s: float) -> Data:
    """A stated car that does much as the one ahead did: it holds its speed, and then perhaps stops."""
    log = outcome.log
    during = (now["time_s"] <= log["time_s"]) & (log["time_s"] <= failed_s) & ~np.isnan(log["lead_speed_mps"])
    time_s, speed_mps = log["time_s"][during], log["lead_speed_mps"][during]
    car: Data = {"gap_m": round(now["lead_gap_m"]), "start_speed_mps": round(now["lead_speed_mps"])}
    car["speed_mps"] = max(round(speed_mps.max(initial=0.0)), 1)
    slowing = np.flatnonzero(np.diff(speed_mps) < -_SLOWING_MPS2 * np.diff(time_s))
    if len(slowing):
        last_began = np.split(slowing, np.flatnonzero(np.diff(slowing) > 1) + 1)[-1][0]
        car["brakes"] = {"time_s": rounded(float(time_s[last_began]) - now["time_s"], 0.5)}
    return car


def _without_traffic(data: Data) -> Data:
    lights = [without(light, ["queue"]) for light in data.get("lights", ())]
    return without(data, ["traffic"]) | {"lights": lights}
