"""Seeded roads with hills to 8%, lower limits and lights that tell their plans."""

import contextlib
import math
import random

import numpy as np

import vil
from vil.world import pace

STEEPEST = 0.08


def hilly_road(seed, longest_m=2000):
    """The first of a seed's roads that can be driven."""
    rng = random.Random(f"hills {seed}")
    while True:
        with contextlib.suppress(vil.InputError):
            return _road(rng, f"hills-{seed}", round(rng.uniform(longest_m / 5, longest_m)))


def _road(rng, name, length_m):
    top_mps = rng.choice([11.1, 13.9, 13.9, 15, 16.7, 19.4, 22.2])
    limits = []
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        from_m = round(rng.uniform(0.1, 0.9) * length_m)
        speed_mps = rng.choice([mps for mps in (5.6, 8.3, 8.3, 11.1, 13.9) if mps < top_mps])
        limits.append([from_m, from_m + round(rng.uniform(50, 350)), speed_mps])
    elevation = _elevation(rng, length_m) if not limits or rng.random() < 0.85 else []
    places_m = rng.sample(range(150, length_m, 50), min(rng.randint(0, 4), length_m // 250))
    lights = [
        {
            "at_m": at_m,
            "green_s": round(rng.uniform(18, 45)),
            "yellow_s": 4,
            "red_s": round(rng.uniform(20, 50)),
            "green_start_s": round(rng.uniform(0, 90)),
        }
        for at_m in places_m
    ]
    noise, bias_m = rng.choice([("uniform", 0)] * 4 + [("drift", 0), ("none", rng.choice([-3, 3]))])
    scenario = vil.load_scenario(
        {
            "name": name,
            "route": {
                "speed_limit_mps": top_mps,
                "length_m": length_m,
                "limits": limits,
                "elevation": elevation,
            },
            "lights": lights,
            "start": {"speed_mps": rng.choice([0, 0, round(rng.uniform(0.4, 0.9) * top_mps, 1)])},
            "gps": {"noise": noise, "bias_m": bias_m},
        }
    )
    if rng.random() < 0.6:
        return scenario
    return vil.load_scenario(scenario, {"route.arrive_by_s": round(pace.aim_s(scenario) * rng.uniform(1, 1.6))})


def _elevation(rng, length_m):
    """Rolling ground, mostly uphill, mostly downhill, or smooth waves as a survey would give them."""
    kind = rng.choice(["rolling", "rolling", "up", "down", "surveyed"])
    if kind == "surveyed":
        at_m = np.arange(0, length_m + 10, 10)
        waves = [(rng.uniform(150, 900), rng.uniform(0, 2 * math.pi)) for _ in range(3)]
        slopes = sum(np.sin(2 * math.pi * at_m[1:] / wave_m + phase) for wave_m, phase in waves)
        slopes *= rng.uniform(0.5, 1) * STEEPEST / np.abs(slopes).max()
    else:
        at_m = np.cumsum([0] + [round(rng.uniform(60, 400)) for _ in range(length_m // 60 + 1)])
        at_m = at_m[: at_m.searchsorted(length_m) + 1]
        least, most = {"rolling": (-1, 1), "up": (-0.2, 1), "down": (-1, 0.2)}[kind]
        slopes = np.array([STEEPEST * rng.uniform(least, most) for _ in at_m[1:]])
    height_m = np.append(0, np.cumsum(slopes * np.diff(at_m)))
    return np.column_stack((at_m, height_m.round(3))).tolist()
