"""What limits and slopes do to the aim, the time-out and the refusal of a scenario."""

import math
import random

import numpy as np
import pytest

import vil
from vil.vehicles.sim import Physics
from vil.world import pace


def road(length_m=600, start_mps=0, lights=(), vehicle=None, more=None, **route):
    route = {"speed_limit_mps": 15, "length_m": length_m} | route
    parts = {"route": route, "start": {"speed_mps": start_mps}, "lights": lights, "vehicle": vehicle or {}}
    return vil.load_scenario(parts | (more or {}))


def test_the_aim_follows_a_lower_limit_with_the_braking_before_it_and_the_speeding_up_after():
    braking_m, speeding_up_m = (15**2 - 5**2) / 6, (15**2 - 5**2) / 4
    driver_s = (450 - braking_m - speeding_up_m) / 15 + 10 / 3 + 150 / 5 + 10 / 2
    assert pace.aim_s(road(start_mps=15, limits=[[200, 350, 5]])) == pytest.approx(1.1 * driver_s)


def test_the_aim_allows_for_a_slow_start_on_a_climb():
    accel_mps2 = 2 - 9.81 * 0.1
    driver_s = 600 / 15 + 15 / (2 * accel_mps2)
    assert pace.aim_s(road(elevation=[[0, 0], [600, 60]])) == pytest.approx(1.1 * driver_s)


def test_a_walking_pace_zone_is_no_reason_for_a_time_out_even_after_a_missed_deadline():
    scenario = road(limits=[[0, 600, 1]], arrive_by_s=30, more={"expect": {"max_late_crossings": 1}})
    assert pace.timeout_s(scenario) > 2 * 600


RED = [{"at_m": 100, "green_s": 1, "yellow_s": 0, "red_s": 90, "green_start_s": 80}]
WEAK = {"accel_max_mps2": 0.5, "accel_min_mps2": -0.5}


@pytest.mark.parametrize(
    ("refused", "just_drivable", "cause"),
    [
        (
            {"start_mps": 15, "limits": [[33, 90, 5]]},
            {"limits": [[33.4, 90, 5]]},
            r"start.speed_mps = 15: the car cannot brake in time: at 33 m it is at 5.2 m/s.*route.limits\[0\]",
        ),
        ({"start_mps": 9, "limits": [[0, 90, 8]]}, {"start_mps": 8}, "starts over the limit of 8 m/s"),
        (
            {"start_mps": 15, "limits": [[40, 90, 5]], "elevation": [[0, 8], [100, 0]]},
            {"elevation": [[0, 0], [100, 8]]},
            "cannot brake in time",
        ),
        (
            {"start_mps": 15, "limits": [[200, 350, 5]], "arrive_by_s": 62.7},
            {"arrive_by_s": 62.8},
            "arrive_by_s = 62.7.*speed limits.*after 62.78 s",
        ),
        (
            {"vehicle": WEAK, "elevation": [[300, 0], [540, 24]]},
            {"elevation": [[300, 0], [530, 23]]},  # A run-up at the limit carries it 234 m.
            "cannot make the climb of 10% from 300 m with vehicle.accel_max_mps2 = 0.5",
        ),
        (
            {"vehicle": WEAK, "elevation": [[300, 24], [540, 0]]},
            {"elevation": [[300, 23], [530, 0]]},
            "brakes cannot hold the car on the descent of 10% from 300 m.*route.speed_limit_mps = 15",
        ),
        (
            {"vehicle": WEAK, "elevation": [[0, 10], [100, 0]], "lights": RED},
            {"elevation": [[0, 2], [100, 0]]},
            r"neither stop for the red of lights\[0\]",
        ),
    ],
)
def test_what_cannot_be_driven_is_refused_with_its_cause_and_what_just_can_is_not(
    refused, just_drivable, cause
):
    with pytest.raises(vil.InputError, match=cause):
        road(**refused)
    road(**refused | just_drivable)


def test_a_green_that_can_only_be_caught_too_fast_for_the_limit_behind_it_is_refused():
    light = {"at_m": 150, "green_s": 30, "yellow_s": 3, "red_s": 30, "green_start_s": 0, "pass_by_s": 10.2}
    with pytest.raises(vil.InputError, match=r"pass_by_s = 10.2.*could not then keep to the limit of 2 m/s"):
        road(start_mps=15, lights=[light], limits=[[155, 200, 2]])


@pytest.mark.parametrize("seed", range(12))
def test_no_road_is_refused_that_sim_has_just_driven(seed):
    """Limits, a green and deadlines are fitted tightly round a random drive over steep hills."""
    rng = random.Random(seed)
    count = 2000 if seed == 0 else 8  # A surveyed profile too.
    heights_m = np.cumsum(np.repeat([rng.uniform(-0.13, 0.13) * 400 / count for _ in range(8)], count // 8))
    elevation = [[50 + 400 * i / count, height_m] for i, height_m in enumerate(heights_m.tolist())]
    vehicle = {"lag_s": 0, "delay_s": 0, "accel_max_mps2": 1, "accel_min_mps2": -1}
    free = road(450, 10, vehicle=vehicle, elevation=elevation, speed_limit_mps=40)
    car, command_mps2 = Physics(free.vehicle, 10, 20, free.road), 0
    states = [car.state()]
    while states[-1].position_m < 450:
        command_mps2 = rng.choice([-1, 1]) if rng.random() < 0.02 else command_mps2
        states.append(car.advance(command_mps2 if states[-1].speed_mps > 8 else 1))
    time_s, position_m, speed_mps = np.array([state[:3] for state in states]).T
    limits = [[m, m + 30, speed_mps[abs(position_m - m - 15) < 17].max() + 0.02] for m in range(20, 420, 50)]
    crossed_s, finished_s = np.interp([260, 450], position_m, time_s)
    light = {"at_m": 260, "green_s": 0.2, "yellow_s": 0, "red_s": 200, "green_start_s": crossed_s - 0.1}
    route = {"elevation": elevation, "limits": limits, "speed_limit_mps": 40, "arrive_by_s": finished_s + 0.05}
    assert math.isfinite(pace.timeout_s(road(450, 10, [light], vehicle, **route)))
    with pytest.raises(vil.InputError, match="no lawful drive"):
        road(450, 10, [light], vehicle, **route | {"arrive_by_s": crossed_s + 1})
