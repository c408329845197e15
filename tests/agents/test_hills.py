"""The planners on roads with slopes and lower limits, where every light tells its plan."""

import numpy as np
import pytest

import vil
from benchmarks.roads.hills import hilly_road
from ecodrive.store import model_for
from tests.agents.roads import faults
from vil.core.car_types import IONIQ_5
from vil.world import mission_for, pace

COST = model_for(mission_for(vil.load_scenario("paper-track"))).energy.route


@pytest.mark.parametrize("slope", [-0.08, -0.03, -0.01, 0.0, 0.03, 0.08])
def test_the_route_cost_of_a_slope_is_the_power_trains_less_the_potential_energy(slope):
    speeds = np.array([5.0, 10.0, 15.0, 20.0])
    true_kw = IONIQ_5.power_w(speeds, 9.81 * slope / 1.015) / 1e3 - 2.041 * 9.81 * slope * speeds
    assert COST.step_kj(speeds, 0 * speeds, slope) == pytest.approx(
        true_kw, rel=0.12
    )  # It is fitted on the level.
    assert COST.step_kj(0 * speeds, 0 * speeds, slope) == pytest.approx(COST.steady_kw(0.0))
    assert (COST.coast_mps2(10.0) + 9.81 * slope < 0) == (slope < -0.009)


MPCS = ["eco-mpc", "route-mpc"]


def scenario_of(lights=(), start_mps=0, more=None, **route):
    route = {"speed_limit_mps": 15, "length_m": 600} | route
    return vil.load_scenario(
        {"route": route, "lights": lights, "start": {"speed_mps": start_mps}} | (more or {})
    )


def filtered_mps(run):
    """All the speed that the safety filter took off or added."""
    return np.nansum(np.abs(run.log.get("agent_filtered_mps2", 0.0))) / 10


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_on_hills_with_limits_and_lights_the_energy_is_near_the_best_plan(seed):
    scenario = hilly_road(seed, longest_m=700)
    plan = vil.best_plan(scenario)
    for agent in MPCS:
        run = vil.run(scenario, agent, seed=seed)
        assert not faults(run)
        assert run.summary.speeding_mps < 0.01
        assert run.summary.travel_time_s <= pace.aim_s(scenario)
        assert -0.01 < (run.summary.energy_kj - plan.energy_kj) / (plan.energy_kj - plan.potential_kj) < 0.03


@pytest.mark.parametrize("agent", MPCS)
@pytest.mark.parametrize("bias_m", [-3, 3])
def test_the_car_coasts_to_a_lower_limit_and_keeps_it_by_its_own_plan(agent, bias_m):
    gps = {"gps": {"noise": "none", "bias_m": bias_m}}
    run = vil.run(scenario_of([], 11, gps, limits=[[300, 380, 8.3]], length_m=450, arrive_by_s=52), agent)
    assert run.summary.speeding_mps < 0.01
    assert run.summary.max_braking_mps2 < 0.25
    assert filtered_mps(run) < 0.05


@pytest.mark.parametrize("agent", MPCS)
def test_the_car_lets_a_dip_carry_it(agent):
    """It rolls down and up again with the motor idle, where a steady speed would brake and then push."""
    dip = [[150, 4], [250, 0], [350, 4]]
    log = vil.run(scenario_of([], 9, elevation=dip, length_m=500, arrive_by_s=56), agent).log
    before, bottom, after = np.interp([150, 250, 350], log["position_m"], log["speed_mps"])
    assert bottom > max(before, after) + 2


@pytest.mark.parametrize("agent", MPCS)
def test_a_long_red_on_a_climb_is_waited_out_on_the_brakes(agent):
    light = {"at_m": 60, "green_s": 30, "yellow_s": 3, "red_s": 70, "green_start_s": 60}
    run = vil.run(scenario_of([light], elevation=[[0, 0], [100, 8]], length_m=100), agent)
    assert not faults(run)
    assert (run.log["speed_mps"] == 0).sum() / 10 > 25


@pytest.mark.parametrize(("agent", "deadline_s"), [("eco-mpc", 68), ("route-mpc", 68), ("dp-track", 71)])
def test_the_time_that_a_slow_zone_takes_is_planned_for(agent, deadline_s):
    """A tracker needs more time to spare than an MPC. A plan for a steady speed would be 10 s late."""
    scenario = scenario_of(
        limits=[[300, 450, 5]], elevation=[[0, 0], [300, 12], [500, 0]], length_m=500, arrive_by_s=deadline_s
    )
    summary = vil.run(scenario, agent).summary
    assert summary.passed
    assert summary.speeding_mps < 0.01


@pytest.mark.parametrize("agent", MPCS)
@pytest.mark.parametrize("seed", [1003, 1032])
def test_a_green_that_ends_just_inside_a_slow_zone_is_not_lost_at_the_sign(agent, seed):
    whole = hilly_road(seed)
    light = whole.lights[0]
    route = {
        "route.length_m": light.at_m + 10,
        "route.arrive_by_s": 50,
        "lights": [light.model_dump(exclude_none=True)],
    }
    summary = vil.run(vil.load_scenario(whole, route), agent, seed=seed).summary
    assert summary.crossings[0].phase == "green"
    assert summary.crossings[0].time_s < 30


def test_from_a_flying_start_with_no_fix_it_is_within_a_low_limit_by_its_sign():
    road = {
        "route": {"speed_limit_mps": 13.9, "length_m": 143, "limits": [[59, 64, 5.5]]},
        "start": {"speed_mps": 12.9},
        "gps": {"dropouts_s": [[0, 9]]},
        "vehicle": {"lag_s": 0.8, "delay_s": 0.5},
        "traffic": {},
    }
    assert vil.run(road).summary.speeding_mps == 0
