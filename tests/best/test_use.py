"""The best plan's cache, its refusals and its command."""

import json

import numpy as np
import pytest

import vil
from benchmarks.roads.corridors import random_corridor
from benchmarks.roads.stated import light, road
from vil.core.scenario import Car
from vil.studies.best import plan, search
from vil.studies.best.plan import best_plan


@pytest.fixture
def computed(tmp_path, monkeypatch):
    """An empty cache, and a list of the scenarios for which a plan is computed."""
    monkeypatch.setenv("VIL_CACHE_DIR", str(tmp_path))
    seen, compute = [], plan.compute
    monkeypatch.setattr(plan, "compute", lambda *given: seen.append(given) or compute(*given))
    return seen


def test_it_is_computed_once_for_all_scenarios_that_differ_in_nothing_that_matters(computed):
    first = best_plan("paper-single-light")
    again = best_plan("paper-single-light", overrides={"name": "other", "gps.bound_m": 5, "vehicle.lag_s": 1})
    assert len(computed) == 1
    assert again.to_dict() == first.to_dict()


@pytest.mark.parametrize(
    "change",
    [
        {"vehicle.mass_kg": 2500},
        {"vehicle.aux_w": 100},
        {"vehicle.response": 0.7},
        {"lights.0.pass_by_s": 22},
        {"lights.0.green_start_s": -11},
        {"route.speed_limit_mps": 12},
        {"start.speed_mps": 5},
    ],
)
def test_a_change_that_matters_gives_a_new_plan(change):
    changed = best_plan("paper-single-light", overrides=change)
    assert changed.energy_kj != pytest.approx(best_plan("paper-single-light").energy_kj, rel=1e-4)


def test_a_new_scenario_key_is_part_of_the_caches_key(computed):
    class LoadedCar(Car):
        trailer_kg: float = 0.0

    class Later(vil.Scenario):
        wind_mps: float = 0.0
        vehicle: LoadedCar = LoadedCar()

    for keys in {}, {"wind_mps": 5}, {"vehicle": {"trailer_kg": 500}}, {"wind_mps": 5}:
        best_plan(Later(route={"speed_limit_mps": 10, "length_m": 50}, **keys))
    assert len(computed) == 3


@pytest.mark.parametrize("damage", ["", "{", "[]", '{"format": 1}'])
def test_a_damaged_cache_costs_only_time(computed, tmp_path, damage):
    energy_kj = best_plan("paper-single-light").energy_kj
    (stored,) = tmp_path.glob("best-plan-*.json")
    stored.write_text(damage)
    assert best_plan("paper-single-light").energy_kj == energy_kj


def test_there_is_no_plan_where_only_a_yellow_is_in_time():
    with pytest.raises(vil.InputError, match="no drive crosses every light on green"):
        best_plan(road([light(100, 9, 60, 0)], 200, 30))


def test_a_deadline_can_leave_room_for_a_plan_but_not_for_the_margin():
    scenario = road([], 100, 12.6, limit_mps=10)
    assert best_plan(scenario).travel_time_s == pytest.approx(12.6)
    with pytest.raises(vil.InputError, match="3 m of GPS margin"):
        best_plan(scenario, keep_margin=True)


def test_a_search_cut_short_states_a_tolerance_that_still_holds(monkeypatch):
    scenario = road([light(150 * i, 12, 20, 7 * i * i) for i in range(1, 8)], arrive_by_s=400)
    full = plan.compute(scenario)
    monkeypatch.setattr(search, "ENOUGH_WORK", 0)
    hasty = plan.compute(scenario)
    assert hasty.tolerance > full.tolerance
    assert hasty.energy_kj * (1 - hasty.tolerance) <= full.energy_kj <= hasty.energy_kj


def test_random_corridors_span_the_promised_range():
    corridors = [random_corridor(seed) for seed in range(100)]
    links_m = np.concatenate([np.diff([0, *(x.at_m for x in c.lights)]) for c in corridors]).round(1)
    assert {len(c.lights) for c in corridors} == set(range(3, 11))
    assert 60 <= min(links_m) < 65
    assert 1900 < max(links_m) <= 2000
    assert all(11 <= c.route.speed_limit_mps <= 22 for c in corridors)
    assert sum(all(x.pass_by_s for x in c.lights) for c in corridors) == 50
    assert random_corridor(7) == corridors[7]


def test_the_command_prints_the_plan(cli):
    shown, whole = (
        cli("best", "paper-single-light"),
        cli("best", "paper-single-light", "--keep-margin", "--json"),
    )
    assert f"{best_plan('paper-single-light').energy_kj:.1f} kJ (modelled, within 0.3%)" in shown.stdout
    data = json.loads(whole.stdout)
    assert (data["format"], data["margin_m"]) == (1, 3)
    assert data["position_m"][-1] == pytest.approx(200)


@pytest.mark.parametrize("traffic", [{"traffic.flow_per_h": 300}, {"lights.0.queue": 2}])
def test_a_road_with_traffic_has_no_best_plan_and_a_comparison_says_so(traffic):
    scenario = vil.load_scenario(road([light(60, 20, 20, 5)], 100), traffic)
    with pytest.raises(vil.InputError, match=r"no best plan.*traffic"):
        best_plan(scenario)
    comparison = vil.compare(scenario, ["idm"], runs=1, jobs=1)
    assert comparison.best is None
    assert "traffic" in comparison.plan_note
