"""Seeded random awkward roads, each feasible by construction.

A witness drive is drawn first. Greens and deadlines are then fitted round it, leaving just the room that
the GPS bound and the actuator take from any controller.
"""

import random

import numpy as np

import vil

TICK_S = 0.05


def awkward_road(seed):
    rng = random.Random(f"awkward {seed}")
    limit = rng.choice([4, rng.uniform(4, 12), rng.uniform(10, 23), rng.uniform(10, 23), 30])
    bound = rng.choice([0, 3, 3, 10]) if limit <= 23 else rng.choice([0, 3])
    lag, delay = rng.choice([(0.3, 0.2), (0, 0), (0.8, 0.5), (rng.uniform(0, 1.2), rng.uniform(0, 1.2))])
    accel, brake = rng.choice([(2, 3), (2, 3), (rng.uniform(0.8, 2), rng.uniform(1.5, 3))])
    start = rng.choice([0, 0, limit, rng.uniform(0, limit)])
    links = [
        rng.choice([15, rng.uniform(15, 80), rng.uniform(80, 400), rng.uniform(10, 60) * limit])
        for _ in range(rng.randint(0, 5))
    ]
    if links and start == 0 and rng.random() < 0.3:
        links[0] = rng.uniform(0.5, 8)
    lines = np.round(np.cumsum(links), 1).tolist()
    length = (lines[-1] if lines else 0) + (0 if lines and rng.random() < 0.5 else rng.uniform(20, 200))
    reach = _witness(rng, [*lines, length], limit, start, accel, brake)

    dropouts = []
    if lines and rng.random() < 0.35:
        crossing = reach(rng.choice(lines))
        dropouts = [[max(crossing - rng.uniform(1, 20), 1), crossing + rng.uniform(2, 15)]]
    blind_m = 0.01 * limit * sum(end - begin for begin, end in dropouts)
    margin_m, slow_s = 2 * bound + 2.5 + blind_m + brake * lag**2 / 2, lag + delay + 0.5

    def past(at_m):
        return reach(at_m + margin_m) + slow_s + rng.choice([0, rng.uniform(0, 5), rng.uniform(0, 30)])

    lights = []
    for at_m in lines:
        opens = reach(max(at_m - margin_m, 0)) - rng.choice([0.5, rng.uniform(0.5, 20)])
        light = {
            "at_m": at_m,
            "green_start_s": opens,
            "green_s": past(at_m) - opens,
            "yellow_s": rng.uniform(3, 5),
            "red_s": rng.choice([rng.uniform(10, 60), rng.uniform(60, 160)]),
        }
        lights.append(light | ({"pass_by_s": past(at_m)} if rng.random() < 0.5 else {}))
    noise, bias = rng.choice([("uniform", 0), ("gaussian", 0), ("drift", 0), ("none", bound), ("none", -bound)])
    return vil.load_scenario(
        {
            "name": f"awkward-{seed}",
            "route": {
                "speed_limit_mps": limit,
                "length_m": length,
                "arrive_by_s": past(length) if rng.random() < 0.6 else None,
            },
            "lights": lights,
            "start": {"speed_mps": start},
            "gps": {"noise": noise, "bound_m": bound, "bias_m": bias, "dropouts_s": dropouts},
            "vehicle": {
                "lag_s": lag,
                "delay_s": delay,
                "accel_min_mps2": -brake,
                "accel_max_mps2": accel,
                "odometer_error": rng.choice([0, 0.005, -0.005]),
            },
        }
    )


def _witness(rng, lines, limit, speed, accel, brake):
    """Returns a function from a position to the time at which the witness leaves it."""
    paces = [limit * rng.choice([1, rng.uniform(0.2, 1), rng.uniform(0.5, 1)]) for _ in lines]
    wait_s = rng.choice([0, 0, rng.uniform(0, 30), rng.uniform(100, 140)]) if speed == 0 else 0
    times, positions = [wait_s], [0.0]
    while positions[-1] < lines[-1] + 100:
        pace = paces[min(np.searchsorted(lines, positions[-1]), len(paces) - 1)]
        reacting = times[-1] < 2.5 and speed > pace  # No car can slow down before its actuator does.
        speed += 0 if reacting else min(max(pace - speed, -0.8 * brake * TICK_S), 0.8 * accel * TICK_S)
        times.append(times[-1] + TICK_S)
        positions.append(positions[-1] + speed * TICK_S)
    return lambda at_m: float(np.interp(at_m, positions, times))


def faults(run):
    """What a run did that a careful agent must not."""
    s, scenario = run.summary, run.scenario
    found = {
        s.reason: s.status != "completed",
        "crossed off green": any(crossing.phase != "green" for crossing in s.crossings),
        "late": s.late_crossings > 0,
        "over the limit": s.max_speed_mps > max(scenario.road.top_mps, scenario.start.speed_mps) + 0.01,
        "leaned on the fallback": s.fallback_steps > 0.02 * s.agent_steps,
    }
    return [fault for fault, happened in found.items() if happened]


def treacherous_road(seed):
    """Lights at random, with nothing fitted round a witness: late is allowed here, but red is not.

    The feed drops, the car may be weak, and greens are cut short, though never without a full yellow.
    """
    rng = random.Random(f"treacherous {seed}")
    limit, at_m, lights = rng.uniform(8, 20), 0.0, []
    response = rng.choice([1, 1, 0.5, 0.7, 1.3])
    for _ in range(rng.randint(1, 5)):
        at_m += rng.choice([rng.uniform(30, 100), rng.uniform(100, 500)])
        green_s, yellow_s = rng.uniform(15, 50), 3 + limit / (2 * 3 * min(response, 1))
        light = {"at_m": at_m, "green_s": green_s, "yellow_s": yellow_s, "red_s": rng.uniform(15, 70)}
        light["green_start_s"] = rng.uniform(0, 60)
        if rng.random() < 0.5:
            # The cycle keeps its length, and the change comes during a green, before its new end.
            cut_s = rng.uniform(2, 10)
            cycle_s = green_s + yellow_s + light["red_s"]
            begins_s = light["green_start_s"] + cycle_s * max(
                round((at_m / 9 - light["green_start_s"]) / cycle_s), 0
            )
            time_s = begins_s + rng.uniform(0.1, green_s - cut_s)
            light["changes"] = [{"time_s": time_s, "green_s": green_s - cut_s, "red_s": light["red_s"] + cut_s}]
        lights.append(light)
    deaf = not any("changes" in light for light in lights)
    gaps = [[start, start + rng.uniform(2, 20)] for start in (rng.uniform(0, at_m / 6) for _ in range(3))]
    noise, bias = rng.choice([("uniform", 0), ("drift", 0), ("none", 3), ("none", -3)])
    return vil.load_scenario(
        {
            "name": f"treacherous-{seed}",
            "route": {"speed_limit_mps": limit, "length_m": at_m + 50},
            "lights": lights,
            "gps": {"noise": noise, "bias_m": bias},
            "feed": {"dropouts_s": gaps if deaf else []},
            "vehicle": {"response": response},
            "timeout_s": 2000,
        }
    )
