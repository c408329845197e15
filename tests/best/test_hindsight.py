"""Hindsight is a drive that the car could have made in the same traffic, and no drive like it takes less."""

import dataclasses
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import vil
from benchmarks.roads.stated import light, road
from vil.loop.record.runs import save_run

NO_LAG = {"vehicle.lag_s": 0, "vehicle.delay_s": 0}


class Follower:
    """Drives a plan's speeds."""

    step_s = 0.1

    def __init__(self, plan):
        self._plan = plan

    def step(self, observation):
        return (self._plan.speed_at(observation.time_s + self.step_s) - observation.speed_mps) / self.step_s


def driven(scenario, times_s, speeds_mps, overrides=None):
    plan = SimpleNamespace(speed_at=lambda time_s: np.interp(time_s, times_s, speeds_mps))
    return vil.run(vil.load_scenario(scenario, NO_LAG | (overrides or {})), lambda _: Follower(plan))


def with_lead(run, from_s, until_s, rear_m, is_line=False):
    """The run, as if something had stood ahead for a while."""
    there = np.where((from_s <= run.log["time_s"]) & (run.log["time_s"] <= until_s), 0.0, np.nan)
    lead = {"lead_gap_m": there + rear_m - run.log["position_m"], "lead_speed_mps": there}
    return dataclasses.replace(run, log={**run.log, **lead, "lead_is_line": there + is_line})


def speed_near_mps(plan, from_m, to_m):
    time_s = np.arange(0.0, plan.travel_time_s, 0.02)
    position_m = np.interp(time_s, plan.time_s, plan.position_m)
    return np.interp(time_s, plan.time_s, plan.speed_mps)[(from_m <= position_m) & (position_m <= to_m)]


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("rush-hour", {}),
        ("queue-at-red", {"vehicle.type": "city-bus"}),
        ("emergency-stop", {}),
        ("actuated-street", {"vehicle.type": "van"}),
        ("tram-crossing", {}),
        ("school-zone", {"vehicle.type": "bolt"}),
    ],
)
def test_sim_drives_the_plan_lawfully_for_the_energy_that_it_claims(name, overrides):
    run = vil.run(vil.load_scenario(name, overrides), "idm", seed=1)
    plan = vil.hindsight(run)
    again = vil.run(vil.load_scenario(run.scenario, NO_LAG), lambda _: Follower(plan), seed=1)
    replay, lost_kj = again.summary, plan.energy_kj - plan.potential_kj
    assert replay.status == "completed"
    assert replay.energy_kj == pytest.approx(plan.energy_kj, abs=0.005 * lost_kj)
    assert replay.travel_time_s == pytest.approx(run.summary.travel_time_s, abs=0.05)
    assert plan.speed_mps[-1] == pytest.approx(run.log["speed_mps"][-1], abs=0.15)
    assert replay.speeding_mps < run.summary.speeding_mps + 0.1
    assert (replay.min_gap_m or 2.0) > min(run.summary.min_gap_m or 2.0, 2.0) - 0.5
    for (
        crossing
    ) in replay.crossings:  # The plan crosses a millisecond inside a green, and the replay has ticks.
        assert "green" in {
            again.lights.phase(crossing.at_m, crossing.time_s + off_s) for off_s in (-0.02, 0.02)
        }
    assert plan.drive_kj == run.summary.energy_kj
    assert plan.excess > 0.05


@pytest.mark.parametrize("name", ["paper-track", "rolling-hills"])
def test_nothing_improves_on_a_drive_of_the_best_plan(name):
    best = vil.best_plan(name)
    run = driven(name, best.time_s, best.speed_mps)
    assert vil.hindsight(run).energy_kj == pytest.approx(best.energy_kj, rel=1e-3)


def test_surging_between_equal_speeds_is_set_against_holding_them():
    run = driven(road([], 1000, start_mps=10), [0, 10, 30, 40], [10, 14, 6, 10])
    steady_kj = run.scenario.car_type.power_w(10.0, 0.0) * 100 / 1e3
    assert vil.hindsight(run).energy_kj == pytest.approx(steady_kj, rel=1e-3)


def test_it_takes_a_green_that_the_drive_missed():
    scenario = road([light(200, 20, 30, 0), light(600, 30, 60, 85)], 700, start_mps=12)
    run = driven(scenario, [0, 8, 40, 48], [12, 0, 0, 10], {"timeout_s": 200})
    assert [x.phase for x in run.summary.crossings] == ["green", "green"]
    assert vil.hindsight(run).crossings_s[0] < 20 < run.summary.crossings[0].time_s


@pytest.mark.parametrize(("green_s", "phase"), [(19, "yellow"), (10, "red")])
def test_it_may_cross_as_the_drive_did_where_no_green_would_do(green_s, phase):
    run = driven(road([light(200, green_s, 90, 0)], 400, limit_mps=10, start_mps=10), [0], [10])
    assert run.summary.crossings[0].phase == phase
    assert vil.hindsight(run).excess == pytest.approx(0, abs=0.003)


def test_it_may_speed_by_as_much_as_the_drive_did():
    run = driven(road([], 600, limit_mps=10, start_mps=10), [0, 4, 8, 12], [10, 14, 11, 14])
    plan = vil.hindsight(run)
    assert 10 < plan.speed_mps.max() <= 14.001
    assert plan.excess > 0


def test_a_drive_that_was_flat_out_has_next_to_no_excess():
    run = driven(road([], 1500, limit_mps=40, type="bolt"), [0], [99])
    assert 0 <= vil.hindsight(run).excess < 0.02


def test_it_stays_behind_a_lead_from_before_it_appears_until_it_leaves():
    run = driven(road([], 500, start_mps=10), [0, 20, 40, 50], [10, 0, 0, 10], {"timeout_s": 200})
    free, held = vil.hindsight(run), vil.hindsight(with_lead(run, 35, 40, 105))
    assert np.interp(40, free.time_s, free.position_m) > 150
    assert np.interp(40, held.time_s, held.position_m) < 103.1
    assert free.energy_kj < held.energy_kj < held.drive_kj


def test_it_is_ready_to_stop_for_a_give_way_line_until_that_is_lifted():
    run = driven(road([], 600, start_mps=12), [0, 15, 20, 25], [12, 12, 3, 12])
    place_m = np.interp(20, run.log["time_s"], run.log["position_m"])
    car, line = (vil.hindsight(with_lead(run, 14, 20.01, place_m + 4.5, is_line)) for is_line in (False, True))
    ready_mps = np.sqrt(2 * 4.5 * -run.scenario.vehicle.accel_min_mps2)  # This car has no lag.
    assert speed_near_mps(car, place_m - 1, place_m + 1).min() > ready_mps + 1
    assert speed_near_mps(line, place_m - 1, place_m + 1).min() == pytest.approx(ready_mps, abs=0.1)


def test_it_halts_at_a_stop_sign():
    run = driven(road([], 600, start_mps=12), [0, 15, 20, 22, 28], [12, 12, 0, 0, 12])
    street = SimpleNamespace(give_way=((212.0, True),))
    signed = dataclasses.replace(run, scenario=run.scenario.model_copy(update={"street": street}))
    plan = vil.hindsight(with_lead(signed, 14, 22, 212, is_line=True))
    assert speed_near_mps(plan, 205, 212).min() < 0.11
    assert vil.hindsight(run).energy_kj < plan.energy_kj < plan.drive_kj


@pytest.mark.parametrize("change", [{"regen_force_n": 0.0}, {"road_load": (150.0, -1.5, 0.5)}])
def test_a_car_without_regeneration_or_with_a_fitted_road_load_has_a_plan(change, monkeypatch):
    monkeypatch.setitem(vil.CAR_TYPES, "model-3", dataclasses.replace(vil.CAR_TYPES["model-3"], **change))
    run = vil.run(road([light(200, 20, 40, 45)], 400, type="model-3"), "idm")
    assert dataclasses.asdict(run.scenario.car_type).items() >= change.items()
    plan = vil.hindsight(run)
    replay = vil.run(vil.load_scenario(run.scenario, NO_LAG), lambda _: Follower(plan)).summary
    assert replay.energy_kj == pytest.approx(plan.energy_kj, rel=0.005)
    assert plan.excess > 0.1


def test_a_run_that_timed_out_at_rest_is_taken_as_far_as_it_went():
    run = driven(road([light(500, 20, 20, 0)], 600), [0, 5, 15, 20], [0, 10, 10, 0], {"timeout_s": 40})
    plan = vil.hindsight(run)
    assert (plan.position_m[-1], plan.travel_time_s) == pytest.approx((150, 40), abs=0.1)
    assert plan.crossings_s == ()
    assert plan.excess > 0.1


def test_another_vehicles_drive_is_modelled_from_its_speeds():
    run = vil.run("paper-single-light", "idm")
    summary = dataclasses.replace(run.summary, vehicle="ioniq5", energy_source="measured", energy_kj=1.0)
    plan = vil.hindsight(dataclasses.replace(run, summary=summary))
    assert plan.drive_kj == pytest.approx(run.summary.energy_kj, rel=0.01)


def test_a_car_that_never_moved_has_none():
    with pytest.raises(vil.InputError, match=r"drove only 0\.0 m"):
        vil.hindsight(driven(road([], 100), [0], [0], {"timeout_s": 5}))


def test_a_run_stored_by_the_first_release_has_one():
    plan = vil.hindsight(Path(__file__).parents[1] / "fixtures" / "format-1" / "run")
    assert 0 < plan.energy_kj <= plan.drive_kj


def test_the_command_takes_a_runs_folder(cli, tmp_path):
    run = save_run(vil.run("queue-at-red", "idm"), tmp_path / "run")
    plan = vil.hindsight(run)
    assert f"Energy {plan.energy_kj:.1f} kJ" in cli("best", "run").stdout
    assert json.loads(cli("best", "run/log.csv", "--json").stdout)["excess"] == pytest.approx(
        plan.excess, abs=1e-3
    )
    refused = cli("best", "run", "--seed", "1")
    assert (refused.returncode, "stored run" in refused.stderr) == (2, True)
