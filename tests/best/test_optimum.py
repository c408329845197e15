"""The best plan is a drive that the car can make, and nothing lawful beats it."""

import numpy as np
import pytest

import vil
from benchmarks.drivers.lattice import least_on_lattice_kj
from benchmarks.roads.corridors import random_corridor
from benchmarks.roads.stated import light, road
from vil.core.car_types import IONIQ_5
from vil.loop.record.figures import measure
from vil.runfolder.lights import LightRecord
from vil.studies.best.plan import best_plan
from vil.vehicles.sim import Physics
from vil.world import pace

POWER_W = IONIQ_5.power_w

AWKWARD = {
    "paper-track": lambda: vil.load_scenario("paper-track"),
    "arterial": lambda: vil.load_scenario("grand-avenue-se"),
    "red 20 m ahead for 110 s": lambda: road([light(20, 20, 110, 110)], 60),
    "lights 15 m apart": lambda: road(
        [light(200, 20, 41, 0), light(215, 20, 41, 30), light(230, 20, 41, 5)], 400
    ),
    "hard stop from a flying start": lambda: road([light(44, 20, 200, 50)], 300, start_mps=15),
    "ten links of 2 km": lambda: road(
        [light(2000 * i, 30, 45, 17 * i * i) for i in range(1, 11)], limit_mps=20
    ),
    "a lorry at the motor's limit": lambda: road([], 2000, 105, limit_mps=30, type=IONIQ_5.loaded_to(12000)),
    "half the acceleration": lambda: road([], 200, 21.5, response=0.5),
    "a sign at the light, at the foot of a hill": lambda: road(
        [light(150, 20, 30, 22)], 300, limits=[[150, 220, 6]], elevation=[[0, 12], [150, 0], [300, 9]]
    ),
    "a climb that needs a run-up": lambda: road([], 450, elevation=[[200, 0], [350, 15]], accel_max_mps2=0.5),
    "a descent that the brakes cannot hold": lambda: road(
        [], 450, elevation=[[200, 15], [400, -5]], accel_min_mps2=-0.5
    ),
    "a green cut short": lambda: road([light(200, 30, 30, 0, changes=[{"time_s": 5, "green_s": 10}])], 300, 90),
}


def replayed(scenario, plan):
    """The figures of `sim` following the plan without lag.

    Its ticks are short, since the summary's trapezoids overstate an acceleration that jumps at each tick.
    """
    rate = 100 if plan.travel_time_s < 150 else 10
    scenario = vil.load_scenario(scenario, {"vehicle.lag_s": 0, "vehicle.delay_s": 0})
    car, limits = Physics(scenario.vehicle, scenario.start.speed_mps, rate, scenario.road), scenario.vehicle
    states = [state := car.state()]
    while state.position_m <= scenario.length_m:
        wanted = (plan.speed_at(state.time_s + 1 / rate) - state.speed_mps) * rate / limits.response
        state = car.advance(min(max(wanted, limits.accel_min_mps2), limits.accel_max_mps2))
        states.append(state)
        assert state.time_s < plan.travel_time_s + 1
    log = dict(zip(vil.VehicleState._fields, np.array([state[:-1] for state in states]).T, strict=False))
    return measure(scenario, log, LightRecord.planned(scenario, state.time_s))


def test_holding_the_limit_with_no_time_to_spare_costs_power_times_time():
    plan = best_plan(road([], 100, 10, limit_mps=10, start_mps=10))
    assert plan.energy_kj == pytest.approx(POWER_W(10.0, 0.0) * 10 / 1e3, rel=1e-4)


def test_with_time_to_spare_a_long_road_is_driven_at_the_cheapest_speed():
    speeds = np.linspace(5, 15, 1001)
    per_m = POWER_W(speeds, 0 * speeds) / speeds
    cheapest_mps = speeds[per_m.argmin()]
    plan = best_plan(road([], 20_000, 5000, start_mps=cheapest_mps))
    assert plan.speed_at(plan.travel_time_s / 2) == pytest.approx(cheapest_mps, abs=0.02)
    # Coasting over the finish line saves a little.
    assert -2 < plan.energy_kj - per_m.min() * 20 < 0


def test_a_deadline_on_a_long_road_is_met_at_a_steady_speed():
    plan = best_plan(road([], 20_000, 1000, limit_mps=25, start_mps=20))
    assert plan.travel_time_s == pytest.approx(1000)
    assert plan.energy_kj == pytest.approx(POWER_W(20.0, 0.0), rel=0.002)


def test_a_longer_red_is_waited_out_standing_and_costs_only_the_auxiliary_load():
    short, long = (best_plan(road([light(100, 20, 400, opens_s)], 300, 600)) for opens_s in (100, 300))
    assert long.energy_kj - short.energy_kj == pytest.approx(0.9 * 200, abs=0.1)  # Creeping would add 5 kJ.
    assert long.speed_at(150) == 0


@pytest.mark.parametrize(
    "lights",
    [
        [light(60, 8, 20, 4), light(130, 10, 18, 0), light(200, 6, 12, 14)],
        [light(100, 14, 30, 0), light(116, 16, 22, 30)],
    ],
)
def test_an_exhaustive_search_on_a_lattice_comes_close_and_does_not_beat_it(lights):
    scenario = road(lights, 260, 80, limit_mps=12)
    assert 0 < least_on_lattice_kj(scenario) / best_plan(scenario).energy_kj - 1 < 0.015  # It cannot coast.


@pytest.mark.parametrize("heights_m", [(0, 6, 0, 3), (9, 3, 6, -1)])
def test_with_hills_and_a_lower_limit_the_lattice_comes_close_and_does_not_beat_it(heights_m):
    elevation = list(zip((0, 80, 160, 260), heights_m, strict=True))
    scenario = road(
        [light(100, 14, 30, 10)], 260, 50, limit_mps=10, limits=[[150, 200, 5]], elevation=elevation
    )
    plan = best_plan(scenario)
    assert 0 < (least_on_lattice_kj(scenario) - plan.energy_kj) / (plan.energy_kj - plan.potential_kj) < 0.02


@pytest.mark.parametrize("slope", [-0.06, 0.06])
def test_holding_the_limit_on_a_slope_costs_its_power_times_time(slope):
    plan = best_plan(road([], 100, 10, limit_mps=10, start_mps=10, elevation=[[0, 0], [100, 100 * slope]]))
    assert plan.energy_kj == pytest.approx(POWER_W(10.0, 0.0, slope) * 10 / 1e3, rel=1e-4)
    assert plan.potential_kj == pytest.approx(2.041 * 9.81 * 100 * slope)
    assert 0 < plan.tolerance < 0.003


def test_a_deadline_that_only_a_drive_at_every_limit_meets_has_a_plan():
    hills = [[at_m, np.sin(at_m / 40)] for at_m in range(0, 601, 30)]
    plan = best_plan(road([], 600, 62.9, start_mps=15, limits=[[200, 350, 5]], elevation=hills))
    assert 62.78 < plan.travel_time_s <= 62.9 + 1e-6
    assert plan.speed_mps[(plan.position_m > 200.02) & (plan.position_m < 349.98)].max() <= 5


def test_a_surveyed_profile_gives_the_plan_of_the_hill_that_it_samples():
    hill = [[0, 0], [100, 6], [200, 0]]
    at_m = np.linspace(0, 200, 2001)
    surveyed = np.column_stack((at_m, np.interp(at_m, *np.transpose(hill)))).tolist()
    plans = [best_plan(road([], 200, elevation=elevation)) for elevation in (hill, surveyed)]
    assert plans[0].energy_kj == pytest.approx(plans[1].energy_kj, rel=1e-4)


def test_a_wait_at_the_finish_line_is_paid_for_and_ends_on_green():
    plan = best_plan(road([light(20, 20, 110, 110)]))
    assert plan.crossings_s[0] == plan.travel_time_s == pytest.approx(110, abs=0.5)
    assert plan.position_m[plan.time_s < 109].max() < 20
    assert 0.9 * 110 < plan.energy_kj < 0.9 * 110 + 5


def test_it_hurries_for_an_early_green_only_where_that_pays():
    def crossed_s(red_s):
        return best_plan(road([light(200, 17.5, red_s, 0)], 400, 200)).crossings_s[0]

    assert crossed_s(red_s=60) < 17.5
    assert crossed_s(red_s=6) > 25


@pytest.mark.parametrize("name", AWKWARD)
def test_sim_can_drive_the_plan_for_the_stated_energy(name):
    scenario = AWKWARD[name]()
    plan = best_plan(scenario)
    driven = replayed(scenario, plan)
    assert driven.energy_kj == pytest.approx(plan.energy_kj, abs=0.003 * (plan.energy_kj - plan.potential_kj))
    assert driven.speeding_mps < 0.01
    assert driven.travel_time_s == pytest.approx(plan.travel_time_s, abs=0.05)
    assert plan.travel_time_s <= pace.aim_s(scenario) + 1e-6
    assert plan.speed_mps.max() <= scenario.route.speed_limit_mps
    assert plan.position_m[-1] == pytest.approx(scenario.length_m, abs=0.002)
    for line, crossed_s in zip(scenario.lights, plan.crossings_s, strict=True):
        assert line.schedule().phase(crossed_s) == "green"
        assert crossed_s <= (line.pass_by_s or np.inf) + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_plan_with_margin_stays_lawful_when_it_is_off_by_the_gps_bound(seed):
    scenario = random_corridor(seed)
    plan = best_plan(scenario, keep_margin=True)
    driven = replayed(scenario, plan)
    assert (driven.red_crossings, driven.yellow_crossings, driven.late_crossings) == (0, 0, 0)
    assert plan.energy_kj > best_plan(scenario).energy_kj
    for line in scenario.lights:
        for off_m in (-2.9, 2.9) if line.at_m < scenario.length_m else (-2.9,):
            time_s = np.interp(line.at_m + off_m, plan.position_m, plan.time_s)
            assert line.schedule().phase(time_s) == "green"
            assert time_s <= (line.pass_by_s or np.inf)


@pytest.mark.parametrize("name", ["paper-track", "paper-single-light", "tempe-university-eb"])
def test_no_lawful_run_of_an_agent_beats_it(name):
    scenario = vil.load_scenario(name, {"gps.bound_m": 0, "vehicle.lag_s": 0, "vehicle.delay_s": 0})
    plan = best_plan(scenario)
    runs = [vil.run(scenario, agent).summary for agent in ("cruise", "eco-mpc", "route-mpc")]
    lawful = [s for s in runs if s.passed and not s.yellow_crossings]
    assert lawful
    assert plan.tolerance <= 0.003
    assert min(s.energy_kj for s in lawful) > plan.energy_kj * (1 - plan.tolerance)


def test_a_car_that_starts_over_the_limit_slows_down_to_it():
    plan = best_plan(road([], 3000, 298, limit_mps=10, start_mps=14))
    assert plan.speed_mps[0] == 14
    assert plan.speed_mps[plan.time_s > 60].max() <= 10


def test_an_aim_that_a_changed_light_puts_out_of_reach_is_set_again():
    scenario = road([light(200, 30, 30, 0, changes=[{"time_s": 5, "green_s": 10}])], 300)
    plan = best_plan(scenario)
    assert pace.aim_s(scenario) < 42 < plan.crossings_s[0]
    assert plan.travel_time_s <= 1.1 * (42 + 100 / 15 + 15 / 4) + 1e-6


def test_hard_friction_braking_widens_the_stated_tolerance():
    assert best_plan(road([light(39, 20, 200, 50)], 300, start_mps=15)).tolerance > 0.01
