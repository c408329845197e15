"""The learned sets and cost, against the double integrator's exact ones."""

import dataclasses
import functools

import numpy as np
import pytest

import vil
from ecodrive.dynamics import Limits
from ecodrive.eco_mpc import EcoMpc
from ecodrive.estimation import Belief
from ecodrive.learning.sets import hull_boundary, learn_sets
from ecodrive.mpc.cost_to_go import CostToGo
from ecodrive.mpc.rollout import best_move
from ecodrive.planning.cost import RouteCost
from ecodrive.store import model_for
from ecodrive.tuning import Tuning
from vil.world import mission_for

LIMITS = Limits(15.0, 2.0, 3.0)
SPEEDS = np.linspace(0, 15, 61)
STEPS = [1, 2, 3, 5, 8, 20, 150]


@pytest.fixture(scope="module")
def shipped():
    return model_for(mission_for(vil.load_scenario("paper-track")))


def exact_m(speed, steps, goal, limits=LIMITS):
    """The least (to stay behind) or the most (to pass) that the car can travel."""
    moved = 0.0
    for _ in range(steps):
        if goal == "stay":
            then = max(speed - limits.brake_mps2, 0)
        else:
            then = min(speed + limits.accel_mps2, limits.speed_mps)
        moved, speed = moved + (speed + then) / 2, then
    return moved


def inside_by_m(sets, goal, steps, limits=LIMITS):
    """For each speed, how far the learned edge lies inside the exact one. NaN where the set is empty."""
    edge, shift_m = sets.at(steps) or (None, 0)
    sign, speeds = 1 if goal == "stay" else -1, SPEEDS[limits.speed_mps >= SPEEDS]
    return np.array(
        [
            sign * (edge.gap_m(v) + shift_m - exact_m(v, steps, goal, limits))
            if edge and edge.speeds_mps[0] - 1e-9 <= v <= edge.speeds_mps[-1] + 1e-9
            else np.nan
            for v in speeds
        ]
    )


def random_pairs(count, seed):
    rng = np.random.default_rng(seed)
    speed = np.clip(rng.uniform(-1, 16, 5000), 0, 15)
    pairs = np.column_stack((speed, np.clip(rng.normal(0, 0.7, 5000), -3, 2)))
    pairs[:, 1] = np.clip(pairs[:, 1], -speed, 15 - speed)
    return pairs[:count]


@pytest.mark.parametrize("goal", ["stay", "pass"])
@pytest.mark.parametrize("seed", range(3))
def test_sets_lie_inside_the_exact_ones_and_near_them_with_more_data(goal, seed):
    gaps = []
    for count in (8, 40, 300, 5000):
        sets = learn_sets(hull_boundary(random_pairs(count, seed), LIMITS), 15.0, goal)
        assert not any((inside_by_m(sets, goal, steps) < -1e-6).any() for steps in STEPS)
        gaps.append(np.nan_to_num(inside_by_m(sets, goal, 5), nan=75).mean())
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < gaps[0] / 3


@pytest.mark.parametrize("limits", [LIMITS, Limits(4.0, 2.0, 3.0), Limits(15.0, 0.8, 1.1)])
def test_the_shipped_sets_are_inside_the_exact_ones_by_little_more_than_the_odometers_error(shipped, limits):
    for goal, sets in zip(["stay", "pass"], shipped.sets(limits), strict=True):
        for steps in STEPS:
            inside = inside_by_m(sets, goal, steps, limits)
            assert inside.min() > -1e-6
            assert inside.max() < 0.6 + 0.0051 * exact_m(limits.speed_mps, steps, goal, limits)


def test_waiting_erodes_the_papers_stay_set_and_not_the_mended_one(shipped):
    def standing_gap_m(noise_m):
        edge, shift_m = shipped.sets(LIMITS, noise_m)[0].at(120)
        return edge.gap_m(0.0) + shift_m

    assert standing_gap_m(0.3) == pytest.approx(36, abs=0.1)
    assert standing_gap_m(0.0) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(("speed_mps", "left_s"), [(5, 120), (9, 70), (12, 45)])
def test_the_cost_to_go_is_near_the_least_cost(shipped, speed_mps, left_s):
    """The harness's best plan is found by another method, from the car's own physics."""
    route = {"speed_limit_mps": 15, "length_m": 500, "arrive_by_s": left_s}
    car = {"lag_s": 0, "delay_s": 0}
    road = vil.load_scenario({"route": route, "start": {"speed_mps": speed_mps}, "vehicle": car})
    mission = mission_for(road)
    cost, belief = RouteCost.of_car(mission.car_type), Belief(0, 0, 0, speed_mps, 0, 0, LIMITS, 0, 0)
    cost_to_go = CostToGo(mission, cost, Tuning())
    cost_to_go.update(belief, [])
    table_kj = 2.041 * best_move(cost_to_go.table, cost_to_go.car, Tuning(), 1, 0.0, 0.0, speed_mps)[0]
    starting_kj = speed_mps * (cost.speed_up[0] + cost.speed_up[1] * speed_mps / 2)
    assert table_kj - starting_kj == pytest.approx(vil.best_plan(road).energy_kj, rel=0.02)


@pytest.mark.parametrize("name", list(vil.CAR_TYPES))
def test_every_type_of_car_comes_near_its_own_best_plan_with_one_tuning(name):
    road = vil.load_scenario("paper-track", {"vehicle.type": name, "expect": {}})
    summary = vil.run(road).summary
    assert summary.passed
    assert 1 < summary.energy_kj / vil.best_plan(road).energy_kj < 1.015


def test_it_slows_by_itself_for_a_red_that_ends_beyond_its_horizon():
    light = {"at_m": 150, "green_s": 30, "yellow_s": 3, "red_s": 90, "green_start_s": 60}
    road = {"route": {"speed_limit_mps": 20}, "start": {"speed_mps": 15}, "lights": [light]}
    summary = vil.run(road, "eco-mpc:sure_horizon_s=2").summary
    assert (summary.passed, summary.filtered_steps) == (True, 0)


def test_with_a_short_horizon_the_cost_to_go_alone_brings_the_car_through_near_the_best_plan():
    summary = vil.run(agent="eco-mpc:sure_horizon_s=5").summary
    assert (summary.passed, summary.stops) == (True, 0)
    assert summary.energy_kj < 1.02 * vil.best_plan("paper-track").energy_kj


def test_the_learned_energy_steers_the_drive(shipped):
    """A model that knows nothing of the auxiliaries takes all the time that it is given."""
    road = {"route": {"speed_limit_mps": 15, "length_m": 600, "arrive_by_s": 200}}
    route = dataclasses.replace(shipped.energy.route, steady=(0.0, *shipped.energy.route.steady[1:]))
    poor = dataclasses.replace(shipped, energy=dataclasses.replace(shipped.energy, route=route))
    good_kj, poor_kj = (
        vil.run(road, functools.partial(EcoMpc, model=model)).summary.energy_kj for model in (shipped, poor)
    )
    assert poor_kj > 1.1 * good_kj
