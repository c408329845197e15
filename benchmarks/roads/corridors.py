"""Seeded random corridors, for judging agents on roads that they were not tuned on."""

import math
import random

from vil import Scenario, load_scenario
from vil.kinematics import flat_out

_BOUND_M = 3.0
_SPARE_S = 2.0  # Beyond the GPS margin: an agent acts once a second, through a lagging actuator.


def random_corridor(seed: int) -> Scenario:
    """3 to 10 lights, links of 60 m to 2 km, and a limit of 11 to 22 m/s.

    Even seeds have a deadline at each light, odd ones only at the finish. Deadlines are tight where
    `seed % 4 < 2` and loose otherwise. They are set by a witness: a driver who keeps under the limit,
    accelerates gently and crosses well inside each green. So every corridor can be driven with the GPS margin.
    """
    rng = random.Random(f"corridor {seed}")
    limit_mps = round(rng.uniform(11, 22), 1)
    each_light, tight = seed % 2 == 0, seed % 4 < 2
    longest_m = rng.choice((300, 700, 2000, 2000))
    shared_cycle_s = rng.choice((None, rng.randrange(60, 141, 10)))  # Arterials often share one cycle.
    lights, at_m = [], 0.0
    for _ in range(rng.randint(3, 10)):
        at_m = round(at_m + math.ceil(math.exp(rng.uniform(math.log(60), math.log(longest_m)))), 1)
        cycle_s = shared_cycle_s or rng.randint(50, 130)
        green_s, yellow_s = round(cycle_s * rng.uniform(0.3, 0.65), 1), rng.choice((3, 3.5, 4, 4.5, 5))
        lights.append(
            {
                "at_m": at_m,
                "green_s": green_s,
                "yellow_s": yellow_s,
                "red_s": round(cycle_s - green_s - yellow_s, 1),
                "green_start_s": round(rng.uniform(0, cycle_s), 1),
            }
        )
    route = {"speed_limit_mps": limit_mps, "length_m": at_m + rng.choice((0, 0, rng.randint(60, 300)))}
    data = {"name": f"corridor-{seed}", "route": route, "lights": lights, "gps": {"bound_m": _BOUND_M}}

    cruise_mps = limit_mps * (rng.uniform(0.85, 0.95) if tight else rng.uniform(0.5, 0.75))
    *crossed_s, finished_s = _witness_s(load_scenario(data), cruise_mps)
    slack_s = (1, 4) if tight else (4, 20)
    if each_light:
        for light, time_s in zip(lights, crossed_s, strict=True):
            light["pass_by_s"] = round(time_s + _SPARE_S + rng.uniform(*slack_s), 1)
    if not each_light or route["length_m"] > at_m:
        route["arrive_by_s"] = round(finished_s + _SPARE_S + rng.uniform(*slack_s), 1)
    return load_scenario(data)


def _witness_s(scenario: Scenario, cruise_mps: float) -> list[float]:
    """When the witness is past each light, and then the finish, by twice the GPS bound."""
    clear_m, accel_mps2 = 2 * _BOUND_M, 1.5
    time_s = position_m = speed_mps = 0.0
    times_s = []

    def drive_to(line_m):
        leg_s, end_mps = flat_out(line_m - position_m, speed_mps, cruise_mps, accel_mps2)
        return time_s + leg_s, end_mps

    for light in scenario.lights:
        near_s, near_mps = drive_to(light.at_m - clear_m)
        timing = light.schedule().timings[0]
        opens_s, closes_s = timing.green(drive_to(light.at_m + clear_m)[0] + _SPARE_S)
        if opens_s + _SPARE_S > near_s:
            # It stops short of the line. From 22 m/s that can take more than a link, so the time lost
            # to braking is counted in full, as if it had slowed down beforehand.
            time_s = max(opens_s + _SPARE_S, near_s + near_mps / 4)
            position_m, speed_mps = light.at_m - clear_m, 0.0
            if drive_to(light.at_m + clear_m)[0] + _SPARE_S > closes_s:
                time_s = opens_s + timing.cycle_s + _SPARE_S
        time_s, speed_mps = drive_to(light.at_m + clear_m)
        position_m = light.at_m + clear_m
        times_s.append(time_s)
    return [*times_s, drive_to(scenario.length_m + clear_m)[0]]


def unsure_corridor(seed, tells="bounds", file=None, groups=(), history_s=7200):
    """One to five actuated lights, or a recording's groups. The run's seed picks the phases, or the moment."""
    rng, at_m, lights = random.Random(f"c {seed}"), 0, []
    limit_mps = rng.choice([11.1, 13.9, 13.9, 13.9, 16.7, 19.4])
    for _ in range(1 + seed % 5):
        at_m += round(rng.uniform(150, 550))
        green_s, red_s = rng.uniform(8, 25), rng.uniform(15, 40)
        light = {
            "green_s": [green_s, green_s + rng.uniform(10, 30)],
            "red_s": [red_s, red_s + rng.uniform(10, 45)],
            "yellow_s": rng.choice([3, 3.5, 4]),
        }
        share = rng.random()
        if file is not None:
            group = groups[int(share * len(groups))]
            light = {"recording": {"file": str(file), "group": group}}
        lights.append({"at_m": at_m, **light})
    feed = {
        "tells": tells,
        "range_m": rng.choice([None, None, 300, 500]),
        "latency_s": rng.choice([0, 0.1, 0.3, 0.5]),
        "sight_m": rng.choice([0, 80]),
        "history_s": history_s,
    }
    route = {"speed_limit_mps": limit_mps, "length_m": at_m + rng.choice([0, 50, 100, 200])}
    start = {"speed_mps": rng.choice([0, 0.7 * limit_mps, limit_mps])}
    return load_scenario({"route": route, "lights": lights, "feed": feed, "start": start})


def long_corridor(lights: int, seed: int) -> dict[str, object]:
    """Links of 150 to 450 m, and offsets at random, so that no one speed meets every green."""
    rng, at_m, signals = random.Random(seed), 0, []
    for _ in range(lights):
        at_m += rng.randint(150, 450)
        timing = {"green_s": 30, "yellow_s": 4, "red_s": 26, "green_start_s": rng.randrange(60)}
        signals.append({"at_m": at_m} | timing)
    return {"name": f"{lights} lights, road {seed}", "route": {"speed_limit_mps": 15}, "lights": signals}
