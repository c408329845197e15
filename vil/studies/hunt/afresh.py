"""Draws a short road from nothing, in round numbers. `Referee.eased` then makes it fair."""

from vil.core.cars import CAR_LENGTH_M
from vil.core.scenario import Gps, Scenario
from vil.core.scenario.traffic import STANDING_GAP_M
from vil.studies.hunt.fair import Stopping
from vil.studies.hunt.genes import Data, Genes, rounded, rounded_up

_MOST_LIGHTS = 3
_STEEPEST = 0.08
_LONGEST_M = 700  # No road that is drawn is longer, so the slopes are drawn this far.
_HISTORY_S = 1800  # Enough to learn a light from, and cheaper than the default.


def draw_road(genes: Genes) -> Data:
    limit_mps = genes.between(6, 20)
    start_mps = min(max(rounded(genes.between(-0.4, 1.6, 0.01) * limit_mps), 0), limit_mps)
    heights, feed, traffic = draw_heights(genes), draw_feed(genes), draw_traffic_limits(genes)
    data: Data = {
        "route": {"speed_limit_mps": limit_mps, "length_m": _LONGEST_M, "elevation": heights},
        "start": {"speed_mps": start_mps},
        "gps": draw_gps(genes, Gps().bound_m),
        "feed": feed | {"history_s": _HISTORY_S},
        "vehicle": _car(genes),
        **traffic,
    }
    stopping = Stopping.of(Scenario.model_validate(data))
    in_traffic = genes.chance(0.55)
    cars = draw_cars(genes, stopping, limit_mps, start_mps)
    flow_per_h = genes.one_of(0, 0, 0, 0, 0, 0, 400, 900)

    free_m = stopping.line_m(start_mps)
    for lead in (car for car in cars if in_traffic and not car["time_s"]):
        free_m = max(free_m, lead["gap_m"] + CAR_LENGTH_M + lead["start_speed_mps"] ** 2 / stopping.their_mps2)
    lights = _lights(genes, free_m, limit_mps, in_traffic, promised=feed["tells"] == "plan")
    open_road_m = genes.between(120, 300, 10)
    length_m = rounded_up(lights[-1]["at_m"] + 10, 10) if lights else open_road_m
    reached = sum(at_m < length_m for at_m, _ in heights)
    data["route"] |= {"length_m": length_m, "elevation": heights[: reached + 1]}
    data["route"]["limits"] = _limits(genes, length_m, limit_mps)
    data["lights"] = lights
    data["traffic"] |= {"cars": cars, "flow_per_h": flow_per_h}
    if not in_traffic:
        del data["traffic"], data["sensor"]
    return data


def draw_gps(genes: Genes, bound_m: float) -> Data:
    """An error that is held at its bound is the worst that the fixes cannot reveal."""
    behind, ahead = ("none", -bound_m), ("none", bound_m)
    noise, bias_m = genes.one_of(behind, behind, ("drift", 0), ("uniform", 0), ("gaussian", 0), ahead, ahead)
    rate_hz = genes.one_of(0.2, 1, 1, 1, 1, 10)
    return {"noise": noise, "bias_m": bias_m, "rate_hz": rate_hz, "dropouts_s": _dropouts(genes, 0.2)}


def draw_feed(genes: Genes) -> Data:
    return {
        "tells": genes.one_of("plan", "bounds", "bounds", "colour"),
        "latency_s": genes.one_of(0, 0, 0.1, 0.3, 0.5),
        "range_m": genes.one_of(None, None, 300, 100),
        "sight_m": genes.one_of(0, 0, 30, 80),
        "dropouts_s": _dropouts(genes, 0.25),
    }


def draw_heights(genes: Genes) -> list[list[float]]:
    """One slope, and then another to the end."""
    hilly, knee_m = genes.chance(0.3), genes.between(50, 300, 50)
    first, second = (genes.between(-_STEEPEST, _STEEPEST, 0.02) for _ in range(2))
    knee = [knee_m, rounded(first * knee_m)]
    return [[0, 0], knee, [_LONGEST_M, rounded(knee[1] + second * (_LONGEST_M - knee_m))]] if hilly else []


def draw_traffic_limits(genes: Genes) -> Data:
    return {
        "traffic": {"brake_max_mps2": genes.one_of(3, 6, 6, 6, 9)},
        "sensor": {"range_m": genes.one_of(120, 120, 120, 60), "gap_error_m": genes.one_of(0, 0.5, 0.5, 1)},
    }


def draw_cars(genes: Genes, stopping: Stopping, limit_mps: float, start_mps: float) -> list[Data]:
    """Perhaps a car ahead from the start, and perhaps one that cuts in."""
    lead = genes.chance(0.7), _other_car(genes, stopping, limit_mps, start_mps, 0)
    cut_in = genes.chance(0.3), _other_car(genes, stopping, limit_mps, limit_mps, genes.between(1, 20))
    return [car for comes, car in (lead, cut_in) if comes]


def draw_late_green(genes: Genes, light: Data) -> list[Data]:
    """Perhaps a change of plan that puts a green off shortly before it is due, as a tram does."""
    late, cycles = genes.chance(0.4), genes.one_of(0, 0, 1)
    notice_s, longer_s = genes.one_of(0.1, 0.5, 1, 3), genes.between(1, 5)
    if not late:
        return []
    cycle_s = light["green_s"] + light["yellow_s"] + light["red_s"]
    due_s = (light.get("green_start_s", 0) - notice_s) % cycle_s + notice_s + cycles * cycle_s
    time_s = rounded(due_s - notice_s, 0.1)
    return [{"time_s": time_s, "green_start_s": rounded(due_s + longer_s, 0.1)}] if time_s > 0 else []


def _car(genes: Genes) -> Data:
    accel_mps2, brake_mps2 = genes.one_of((1.2, 2), (2, 3), (2, 3), (2, 3), (3, 5))
    return {
        "lag_s": genes.one_of(0, 0.3, 0.3, 0.3, 0.5, 0.8),
        "delay_s": genes.one_of(0, 0.2, 0.2, 0.2, 0.5),
        "accel_max_mps2": accel_mps2,
        "accel_min_mps2": -brake_mps2,
        "jerk_mps3": genes.one_of(2, 5, 5, None, None, None),
        "response": genes.one_of(0.8, 1, 1, 1, 1, 1.2),
        "odometer_error": genes.one_of(-0.005, 0, 0, 0.005),
    }


def _dropouts(genes: Genes, chance: float) -> list[list[float]]:
    drops, start_s, span_s = genes.chance(chance), genes.between(0, 40), genes.between(1, 10)
    return [[start_s, start_s + span_s]] if drops else []


def _lights(genes: Genes, free_m: float, limit_mps: float, queues: bool, *, promised: bool) -> list[Data]:
    """Each is timed by when a car at the limit would get there, so that moving it changes little else."""
    count, lights = genes.one_of(0, 1, 1, 1, 2, 2, 3), []
    for _ in range(_MOST_LIGHTS):
        queue = genes.one_of(0, 0, 0, 0, 1, 3, 8) * queues
        spacing_m = 10 + 140 * genes.between(0, 1, 0.01) ** 2  # Close lights are the harder, and cost less.
        free_m = rounded_up(free_m + queue * (CAR_LENGTH_M + STANDING_GAP_M) + spacing_m, 5)
        green_s, yellow_s, red_s = genes.between(8, 25), genes.one_of(3, 3, 4), genes.between(8, 25)
        since_green_s = genes.between(-0.6, 0.6, 0.001) * (green_s + yellow_s + red_s) + green_s
        light: Data = {"at_m": free_m, "green_s": green_s, "yellow_s": yellow_s, "red_s": red_s, "queue": queue}
        light["green_start_s"] = rounded(free_m / limit_mps - since_green_s, 0.5)
        changes = draw_late_green(genes, light)
        if genes.chance(0.3):
            light |= {"green_s": [green_s, green_s + 10], "red_s": [red_s, red_s + 10]}
        elif not promised:
            light["changes"] = changes
        lights.append(light)
    return lights[:count]


def _limits(genes: Genes, length_m: float, limit_mps: float) -> list[list[float]]:
    signed, from_m = genes.chance(0.25), rounded(genes.between(0.2, 0.9, 0.01) * length_m, 10)
    to_m, speed_mps = from_m + genes.between(10, 100, 10), rounded(genes.between(0.4, 0.9, 0.01) * limit_mps)
    return [[from_m, to_m, speed_mps]] if signed else []


def _other_car(genes: Genes, stopping: Stopping, limit_mps: float, our_mps: float, time_s: float) -> Data:
    """It appears where our car can just stop behind it, or a little further on."""
    speed_mps = rounded(genes.between(0, 1.1, 0.01) * limit_mps)
    liked_mps = rounded(genes.between(0.4, 1, 0.01) * limit_mps)
    gap_m = rounded_up(stopping.gap_m(our_mps, speed_mps) + max(genes.between(-10, 30), 0))
    car: Data = {"time_s": time_s, "gap_m": gap_m, "speed_mps": liked_mps, "start_speed_mps": speed_mps}
    brakes = {"time_s": time_s + genes.between(0, 25), "wait_s": genes.between(2, 8)}
    leaves_s = time_s + genes.between(2, 30)
    if genes.chance(0.7):
        car["brakes"] = brakes
    if genes.chance(0.2):
        car["leaves_s"] = leaves_s
    return car
