"""The agents on seeded random roads. The named awkward roads are the bundled scenarios."""

import dataclasses
import random
import statistics

import pytest

import vil
from benchmarks.roads.corridors import long_corridor, random_corridor
from ecodrive.eco_mpc import EcoMpc
from ecodrive.mpc.cost_to_go import CostToGo
from tests.agents.roads import awkward_road, faults, treacherous_road
from vil.readers.scenario.load import bundled_scenarios
from vil.studies.best.plan import best_plan

CAREFUL = ["eco-mpc", "route-mpc"]
RUN_UP_BETWEEN_NARROW_GREENS = 250
NO_SPEED_TO_SPARE_FOR_A_FAR_LIGHT = 782
LONG_WAITS_FAR_BACK_FOR_A_RUN_UP = 1607, 2086, 5731
SLUGGISH_CAR_FLAT_OUT_FROM_A_FAR_RED = 4655


@pytest.mark.parametrize("agent", CAREFUL)
def test_on_any_feasible_road_it_crosses_on_green_on_time_within_the_limit(agent):
    seeds = [*range(40), RUN_UP_BETWEEN_NARROW_GREENS, NO_SPEED_TO_SPARE_FOR_A_FAR_LIGHT]
    seeds += [*LONG_WAITS_FAR_BACK_FOR_A_RUN_UP, SLUGGISH_CAR_FLAT_OUT_FROM_A_FAR_RED]
    found = {seed: faults(vil.run(awkward_road(seed), agent, seed=seed)) for seed in seeds}
    assert {seed: faults for seed, faults in found.items() if faults} == {}


def test_route_mpc_passes_every_bundled_situation():
    runs = [vil.run(name, "route-mpc") for name in bundled_scenarios()]
    assert [run.summary.scenario for run in runs if not run.summary.passed] == []


@pytest.mark.parametrize("agent", [*CAREFUL, "paper-mpc", "cruise"])
def test_broken_promises_a_lost_feed_and_a_weak_car_never_lead_through_red(agent):
    for seed in range(10):
        summary = vil.run(treacherous_road(seed), agent, seed=seed).summary
        assert (seed, summary.status, summary.red_crossings) == (seed, "completed", 0)


@pytest.mark.parametrize(
    ("agent", "seeds"), [("cruise", [0, 1, 2, 3, 85]), ("paper-mpc", [0, 1, 156, 190]), ("dp-track", [1, 3])]
)
def test_the_baselines_stop_for_red_on_awkward_roads(agent, seeds):
    assert [vil.run(awkward_road(seed), agent, seed=seed).summary.red_crossings for seed in seeds] == [0] * len(
        seeds
    )


@pytest.mark.parametrize("agent", CAREFUL)
def test_without_its_margins_a_held_gps_error_leads_through_red(agent):
    assert vil.run("gps-behind", agent).summary.red_crossings == 0
    assert vil.run("gps-behind", f"{agent}:margins=false").summary.red_crossings > 0


def test_on_arterials_the_energy_is_near_the_best_plan():
    roads = [
        *map(vil.load_scenario, ["tempe-university-eb", "grand-avenue-se"]),
        *map(random_corridor, [121, 129]),
    ]
    best_kj = [best_plan(road).energy_kj for road in roads]
    for agent in CAREFUL:
        excess = [
            vil.run(road, agent).summary.energy_kj / kj - 1 for road, kj in zip(roads, best_kj, strict=True)
        ]
        assert 0 < statistics.fmean(excess) < 0.01
        assert max(excess) < 0.02


def test_with_no_deadline_it_takes_at_most_a_tenth_longer_than_a_driver_at_the_limit():
    # 10 s to reach 20 m/s over 100 m, then 95 s. The thriftiest speed alone would take twice as long.
    summary = vil.run({"route": {"speed_limit_mps": 20, "length_m": 2000}}).summary
    assert 1.07 * 105 < summary.travel_time_s <= 1.1 * 105


def test_it_takes_its_position_from_the_fixes_and_does_not_assume_a_start_at_zero():
    class Shifted:
        """The same road, with its origin 500 m further back."""

        def __init__(self, mission):
            lines = tuple(dataclasses.replace(line, at_m=line.at_m + 500) for line in mission.stop_lines)
            self.agent = EcoMpc(dataclasses.replace(mission, length_m=mission.length_m + 500, stop_lines=lines))

        def step(self, seen):
            lights = tuple(dataclasses.replace(light, at_m=light.at_m + 500) for light in seen.lights)
            return self.agent.step(dataclasses.replace(seen, position_m=seen.position_m + 500, lights=lights))

    shifted, plain = vil.run(agent=Shifted).summary, vil.run().summary
    assert shifted.passed
    assert shifted.energy_kj == pytest.approx(plain.energy_kj, rel=1e-3)


@pytest.mark.parametrize("agent", [*CAREFUL, "cruise"])
def test_before_its_first_fix_a_car_stays_put(agent):
    run = vil.run("paper-track", agent, overrides={"gps.dropouts_s": [[0, 6]]})
    assert run.log["position_m"][run.log["time_s"] <= 6].max() == 0
    assert set(faults(run)) <= ({"late"} if agent == "cruise" else set())  # It heeds the last deadline alone.


@pytest.mark.parametrize("agent", CAREFUL)
def test_a_start_over_the_limit_is_braked_away_without_the_fallback(agent):
    road = {"route": {"speed_limit_mps": 10, "length_m": 300}}
    for start_mps in (10.01, 15):
        run = vil.run(road | {"start": {"speed_mps": start_mps}}, agent)
        assert run.summary.fallback_steps == 0
        assert run.log["speed_mps"][run.log["time_s"] > 5].max() < 10.01


@pytest.mark.parametrize("name", ["paper-track", "tempe-university-eb"])
def test_cruise_defaults_to_about_the_lowest_speed_that_is_on_time(name):
    default = vil.run(name, "cruise").summary
    assert default.late_crossings == 0
    slower = vil.run(name, f"cruise:speed_mps={0.96 * default.max_speed_mps}")
    assert slower.summary.late_crossings > 0


@pytest.mark.parametrize(("seed", "level_from"), [(1, 25), (0, 50)], ids=["by a detour", "by a whole search"])
def test_after_a_hold_up_on_a_very_long_road_it_catches_up_with_its_later_greens(seed, level_from):
    class HeldUp(EcoMpc):
        def decide(self, belief, lights):
            return max(-belief.speed_mps, -2) if 30 < belief.clock_s < 70 else super().decide(belief, lights)

    free, held = (vil.run(long_corridor(55, seed), agent).summary for agent in (EcoMpc, HeldUp))
    assert (held.passed, held.yellow_crossings, held.fallback_steps) == (True, 0, 0)
    behind_s = [a.time_s - b.time_s for a, b in zip(held.crossings, free.crossings, strict=True)]
    assert behind_s[1] > 30
    assert max(map(abs, behind_s[level_from:])) < 1


@pytest.mark.parametrize("agent", CAREFUL)
def test_being_late_at_the_finish_excuses_no_yellow_on_the_way(agent):
    lights = (61.2, 18.4, 4.5, 25.1, 38.3), (439.7, 16.4, 4.4, 45.3, 79.3), (539.6, 14.4, 4.3, 61.0, 33.9)
    keys = "at_m", "green_s", "yellow_s", "red_s", "green_start_s"
    road = {
        "route": {"speed_limit_mps": 21.9, "length_m": 697.4},
        "lights": [dict(zip(keys, light, strict=True)) for light in (*lights, (654.6, 27.7, 3.8, 26.2, 0.8))],
        "gps": {"noise": "none", "bias_m": 1, "bound_m": 1},
        "vehicle": {"lag_s": 0.37, "delay_s": 0.45, "odometer_error": -0.005},
    }
    assert faults(vil.run(road, agent, seed=99)) == []


def counting_searches(monkeypatch):
    searches, lay_out = [], CostToGo._lay_out
    monkeypatch.setattr(CostToGo, "_lay_out", lambda *args: searches.append(1) or lay_out(*args))
    return searches


def test_jitter_in_the_told_timing_starts_no_new_searches(monkeypatch):
    rng = random.Random(0)

    def shaken(light):
        start_s = light.timing.green_start_s + rng.uniform(-0.1, 0.1)
        return dataclasses.replace(light, timing=dataclasses.replace(light.timing, green_start_s=start_s))

    class Jittered(EcoMpc):
        def step(self, seen):
            return super().step(dataclasses.replace(seen, lights=tuple(map(shaken, seen.lights))))

    searches = counting_searches(monkeypatch)
    steady, usual = vil.run("tempe-university-eb").summary, len(searches)
    run = vil.run("tempe-university-eb", Jittered)
    assert (faults(run), run.summary.filtered_steps) == ([], 0)
    assert len(searches) - usual <= usual + 2
    assert run.summary.energy_kj < 1.01 * steady.energy_kj


def test_a_plan_that_is_out_of_range_is_read_from_its_history(monkeypatch):
    searches = counting_searches(monkeypatch)
    heard, usual = vil.run("tempe-university-eb").summary, len(searches)
    run = vil.run("tempe-university-eb", overrides={"feed.range_m": 150})
    assert faults(run) == []
    assert len(searches) - usual <= usual + 2
    assert run.summary.energy_kj < 1.005 * heard.energy_kj
