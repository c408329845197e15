import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vil
from tests.sumo.drivers import FlatOut, Steady
from vil.studies.contract import check_contract
from vil.vehicles.sumo import Sumo


def open_road(length_m=200, start_mps=0, **vehicle):
    route = {"speed_limit_mps": 30, "length_m": length_m}
    return vil.load_scenario({"route": route, "start": {"speed_mps": start_mps}, "vehicle": vehicle})


def test_it_keeps_the_contract():
    assert [finding for finding in check_contract(Sumo) if not finding.ok] == []


def test_it_moves_as_the_built_in_car_does_and_meters_by_its_own_model():
    ours, theirs = (vil.run("paper-track", Steady, vehicle) for vehicle in ("sim", "sumo"))
    assert theirs.summary.passed
    assert theirs.summary.energy_source == "modelled"
    np.testing.assert_allclose(theirs.log["position_m"][:1000], ours.log["position_m"][:1000], atol=0.05)
    assert 1.1 < theirs.summary.energy_kj / ours.summary.energy_kj < 1.5


@pytest.mark.parametrize(("speed_mps", "power_w"), [(5, 1662), (10, 3297), (15, 5642)])
def test_steady_power_is_that_of_sumos_own_file_loaded_unchanged(speed_mps, power_w):
    scenario = open_road(50, speed_mps, mass_kg=2100, aux_w=360)
    log = vil.run(scenario, Steady, "sumo", agent_options={"speed_mps": speed_mps}).log
    np.testing.assert_allclose(log["battery_voltage_v"] * log["battery_current_a"], power_w, atol=1)


def test_sumo_does_not_brake_for_a_red_or_the_limit_on_the_agents_behalf():
    summary = vil.run("paper-track", FlatOut, "sumo").summary
    assert summary.red_crossings > 0
    assert summary.max_speed_mps > 30


@pytest.mark.parametrize(
    "vehicle",
    [{}, {"lag_s": 0, "delay_s": 0}, {"lag_s": 2, "delay_s": 1}, {"response": 2}, {"mass_kg": 3000}],
)
def test_full_throttle_gets_what_the_motor_has_and_every_sample_has_a_power(vehicle):
    run = vil.run(open_road(600, accel_max_mps2=8, **vehicle), FlatOut, "sumo")
    power_w = run.log["battery_voltage_v"] * run.log["battery_current_a"]
    assert run.summary.status == "completed", run.summary.reason
    assert np.isfinite(power_w).all()
    assert 110e3 < power_w.max() < 150e3


class Swinging:
    def __init__(self, mission):
        pass

    def step(self, observation):
        return -9 if 6 <= observation.time_s < 11 else 9


def test_agents_are_told_of_the_motor_and_behind_the_filter_the_car_moves_as_it_is_told():
    car = {"accel_max_mps2": 8, "accel_min_mps2": -9, "lag_s": 0, "delay_s": 0}
    scenario = {"route": {"speed_limit_mps": 20, "length_m": 90}, "vehicle": car}
    assert vil.Episode(scenario, "sumo").mission.accel_at_limit_mps2 == pytest.approx(2.63, abs=0.01)
    log = vil.run(scenario, Swinging, "sumo", agent_options={"safety_filter": True}).log
    moving = log["speed_mps"][1:] > 0
    np.testing.assert_allclose(
        (np.diff(log["speed_mps"]) * 10)[moving], log["accel_cmd_mps2"][:-1][moving], atol=0.01
    )


def test_the_default_car_is_told_as_it_is_stated():
    assert vil.Episode("paper-track", "sumo").mission == vil.Episode("paper-track").mission


def test_after_the_motor_has_fallen_short_a_descent_still_acts_where_the_car_is():
    route = {"speed_limit_mps": 25, "length_m": 1300, "elevation": [[0, 0], [1000, 0], [1300, -24]]}
    with vil.Episode({"route": route}, "sumo", step_s=0.1) as episode:
        episode.reset()
        while episode.state.position_m < 900:
            episode.step(2)
        while episode.state.position_m < 1100:
            episode.step(-3)
            if 970 < episode.state.position_m < 995:
                assert episode.state.accel_mps2 < -2.7
        assert episode.state.accel_mps2 == pytest.approx(-3 + 0.08 * 9.81, abs=0.01)


def test_a_speed_beyond_the_model_aborts_the_run_rather_than_losing_energy():
    summary = vil.run(open_road(5000, 50, road_load=[50, 0, 0.05]), FlatOut, "sumo").summary
    assert summary.status == "aborted"
    assert "no energy for this drive" in summary.reason


def test_a_car_that_waits_for_minutes_stays_where_it_is():
    scenario = vil.load_scenario(open_road(), {"timeout_s": 320})
    run = vil.run(scenario, Steady, "sumo", agent_options={"speed_mps": -1})
    assert (run.summary.status, run.summary.distance_m) == ("timeout", 0)
    assert run.summary.battery_kj == pytest.approx(0.9 * 320, rel=0.001)


def test_runs_in_one_process_give_the_same_result_even_from_threads():
    with ThreadPoolExecutor(3) as pool:
        energies = set(pool.map(lambda _: vil.run(open_road(), Steady, "sumo").summary.energy_kj, range(6)))
    assert energies == {vil.run(open_road(), Steady, "sumo").summary.energy_kj}


def test_a_second_car_is_refused_and_the_first_drives_on():
    with contextlib.closing(Sumo(open_road(start_mps=10))) as first:
        first.connect()
        first.start(None)
        with pytest.raises(vil.InputError, match="one simulation"):
            vil.run(open_road(), Steady, "sumo")
        assert first.step(0).position_m == pytest.approx(1)


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    with pytest.raises(vil.InputError, match=r"pip install.*sumo"):
        vil.run(open_road(), Steady, "sumo")


def test_a_climb_costs_its_height_and_the_score_agrees():
    def run(elevation):
        route = {"speed_limit_mps": 10, "length_m": 300, "elevation": elevation}
        return vil.run({"route": route, "start": {"speed_mps": 10}}, "idm", "sumo")

    level, hill = run([]), run([[50, 0], [250, 12]])
    lifted_kj = level.summary.mass_kg * 9.81 * 12 / 1e3
    assert (
        1.0 < (hill.summary.energy_kj - level.summary.energy_kj) / lifted_kj < 1.25
    )  # With the motor's losses.
    assert vil.score_run(hill).energy_kj == pytest.approx(hill.summary.energy_kj, rel=0.01)
