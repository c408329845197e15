import random
import re

import numpy as np
import pytest

import vil
from tests.harness.drivers import light, road


@pytest.mark.parametrize(
    ("scenario", "key"),
    [
        # From rest, 200 m take 7.5 s up to the limit and 9.583 s at it.
        (road(light(200, pass_by_s=17.05), speed_mps=0), "lights[0].pass_by_s = 17.05"),
        (road(arrive_by_s=17.05, speed_mps=0), "route.arrive_by_s = 17.05"),
        (road(light(200, 30, pass_by_s=29)), "lights[0].pass_by_s = 29"),
        (road(light(100, 30), light(200, 10, pass_by_s=36)), "lights[1].pass_by_s = 36"),
        (road(light(200, 10, pass_by_s=36), light(100, 30)), "lights[0].pass_by_s = 36"),
        (road(light(20, 20), speed_mps=15), "start.speed_mps = 15"),
        # To be at the first line in time the car must be too fast to stop for the second.
        (road(light(150, pass_by_s=10.1), light(160, 25), speed_mps=15), "lights[0].pass_by_s = 10.1"),
        # It must stop within the 4 m between two lights, so it has no flying start at the second.
        (
            road(light(100, pass_by_s=20), light(104, 50, red_s=60), arrive_by_s=57.5),
            "route.arrive_by_s = 57.5",
        ),
        (road(length_m=400_000, limit_mps=2, speed_mps=0), "route.length_m = 400000"),
    ],
)
def test_what_no_lawful_drive_can_do_is_refused_by_its_key(scenario, key):
    with pytest.raises(vil.InputError, match=re.escape(key)):
        vil.load_scenario(scenario)


@pytest.mark.parametrize(
    "scenario",
    [
        road(light(200, pass_by_s=17.09), speed_mps=0),
        road(light(200, 30, pass_by_s=30)),
        road(light(38, 20), speed_mps=15),
        road(light(150, -22, pass_by_s=11), speed_mps=15),
        road(light(200, pass_by_s=5), expect={"max_late_crossings": 1}),
        road(light(200, 50, red_s=60, pass_by_s=30, changes=[{"time_s": 25, "green_start_s": 25}])),
    ],
)
def test_what_can_only_just_be_driven_is_taken(scenario):
    assert vil.load_scenario(scenario).length_m == 200


def test_no_scenario_built_tightly_round_a_real_drive_is_refused():
    rng = random.Random(0)
    for _ in range(200):
        limit, accel, brake = rng.uniform(4, 30), rng.uniform(0.5, 3), rng.uniform(1, 6)
        speeds = [rng.choice((0, limit, rng.uniform(0, limit)))]
        for command in (rng.choice((accel, accel, -brake, 0)) for _ in range(8)):
            speeds += np.clip(
                speeds[-1] + command * 0.02 * np.arange(1, rng.randint(20, 400)), 0, limit
            ).tolist()
        time_s = 0.02 * np.arange(len(speeds))
        position_m = np.concatenate(([0], np.cumsum(np.add(speeds[1:], speeds[:-1]) * 0.01)))
        moving = np.flatnonzero(np.array(speeds) > 0.1)[1:].tolist()
        lights = [
            light(
                position_m[i], time_s[i] - 0.05, green_s=0.1, yellow_s=0, red_s=500, pass_by_s=time_s[i] + 1e-3
            )
            for i in rng.sample(moving, min(len(moving), rng.randint(1, 6)))
        ]
        car = {"accel_min_mps2": -brake, "accel_max_mps2": accel}
        scenario = road(*lights, length_m=position_m[-1] + 1, speed_mps=speeds[0], limit_mps=limit, vehicle=car)
        assert len(vil.load_scenario(scenario).lights) == len(lights)
