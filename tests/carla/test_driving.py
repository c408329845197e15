import dataclasses
import time

import numpy as np
import pytest

import vil
from benchmarks.standins.carla.physics import NOSE_M
from tests.carla.driving import LAP_M, assert_left_in_order, drive, on_oval, options, road, steady, truth
from vil.studies.contract import check_contract
from vil.vehicles.carla import Carla


@pytest.mark.parametrize("overrides", [{}, {"route.map": "oval"}], ids=["straight", "oval"])
def test_eco_mpc_drives_the_papers_track(server, overrides):
    run = drive(server, "paper-track", "eco-mpc", overrides)
    summary = run.summary
    assert summary.passed, summary.reason
    assert [crossing.phase for crossing in summary.crossings] == ["green"] * 4
    assert all(crossing.time_s <= crossing.pass_by_s for crossing in summary.crossings)
    assert np.abs(run.log["lateral_error_m"]).max() < 0.5
    assert summary.energy_source == "modelled"
    assert [criterion.name for criterion in summary.criteria if not criterion.met] == []
    assert summary.energy_kj == pytest.approx(vil.run("paper-track", "eco-mpc").summary.energy_kj, rel=0.05)
    assert_left_in_order(server)


def test_the_vehicle_keeps_the_contract(server):
    findings = vil.check_contract("carla", options(server))
    assert [finding for finding in findings if not finding.ok] == []


@pytest.mark.parametrize("response", [0.5, 2])
def test_a_car_twice_or_half_as_responsive_keeps_the_contract(standin, response):
    standin.ask("change", {"response": response})
    findings = check_contract(lambda scenario: Carla(scenario, **options(standin)))
    assert [finding for finding in findings if not finding.ok] == []


class Swinging:
    """Flat out until 8 s, and again from 13 s, with full braking in between."""

    step_s = 0.1

    def __init__(self, mission):
        pass

    def step(self, observation):
        return -9 if 8 <= observation.time_s < 13 else 9


@pytest.mark.parametrize(
    ("fault", "response"),
    [
        (["throttle", 0, 2.5, None], 1),
        (["throttle", 0, 2.5, None], 2),
        (["throttle", 0, 5, 1], 1),
        (["throttle", 3, 6, None], 0.5),
        (["brake", 8, 10.5, None], 1),
        (["brake", 8, 12, 1], 2),
    ],
    ids=str,
)
def test_a_pedal_that_fails_for_a_while_is_told_of_and_winds_nothing_up(standin, caplog, fault, response):
    standin.ask("change", {"faults": [fault], "response": response})
    run = drive(standin, road(150, speed_limit_mps=20), Swinging)
    assert run.summary.status == "completed", run.summary.reason
    assert -3.45 < run.log["accel_mps2"].min() < -2.9
    assert 1.9 < run.log["accel_mps2"].max() < 2.35
    assert np.abs(run.log["accel_error_mps2"][-20:]).max() < 0.25
    assert caplog.text.count("did not follow its commands") == 1
    assert f"its {fault[0]} " in caplog.text
    assert 0.5 <= run.summary.vehicle_details["not_followed_s"] < 4


def test_a_car_that_rolls_downhill_is_not_taken_to_be_awake(standin, caplog):
    standin.ask("change", {"asleep_s": 5})
    run = drive(standin, road(30, elevation=[[0, 0], [100, -8]]), Swinging)
    assert np.abs(run.log["accel_error_mps2"]).max() < 0.5
    assert "did not follow" not in caplog.text


def test_a_throttle_that_stays_dead_aborts_the_run(standin):
    standin.ask("change", {"faults": [["throttle", 0, 1000, None]]})
    summary = drive(standin, road(30)).summary
    assert summary.status == "aborted"
    assert "its throttle gave 0.00" in summary.reason


def test_agents_are_told_no_more_than_the_car_gives(standin, caplog):
    ideal = {"lag_s": 0, "delay_s": 0, "accel_min_mps2": -9, "accel_max_mps2": 8}
    run = drive(standin, road(260, speed_limit_mps=15) | {"vehicle": ideal}, Swinging)
    told = run.scenario.vehicle
    assert (told.lag_s, told.delay_s, told.accel_min_mps2, told.accel_max_mps2) == (0.2, 0.2, -6, 4)
    assert (run.log["accel_mps2"].min(), run.log["accel_mps2"].max()) == pytest.approx((-6, 4), abs=0.2)
    assert "did not follow" not in caplog.text


@pytest.mark.parametrize("name", ["paper-track", "expressway"])
def test_the_default_car_is_told_as_it_is_stated(carla, name):
    stated = dataclasses.replace(vil.Episode(name).mission, speed_error_mps=0.05)
    assert vil.Episode(name, "carla").mission == stated


def test_a_car_too_weak_for_its_trial_is_refused(standin):
    standin.ask("change", {"response": 0.25})
    with pytest.raises(vil.InputError, match=r"vehicle.accel_max_mps2 = 2, but .* only 1.0"):
        drive(standin, road(30))
    weak = {"vehicle.accel_max_mps2": 1, "vehicle.accel_min_mps2": -2}
    assert drive(standin, road(30), overrides=weak).summary.passed


def test_a_car_slower_than_agents_are_told_is_refused(standin):
    standin.ask("change", {"pedal_lag_s": 1})
    with pytest.raises(vil.InputError, match=r"Raise vehicle\.delay_s or vehicle\.lag_s"):
        drive(standin, road(5))
    assert drive(standin, road(5), overrides={"vehicle.lag_s": 1}).summary.passed


def test_brakes_that_prove_weaker_than_told_abort_the_run(standin):
    standin.ask("change", {"response": 0.4})
    overrides = {"vehicle.accel_min_mps2": -6, "vehicle.accel_max_mps2": 1.5, "start.speed_mps": 15}
    summary = drive(standin, road(400, speed_limit_mps=30), Swinging, overrides).summary
    assert summary.status == "aborted"
    assert "Set vehicle.accel_min_mps2 to what it can do" in summary.reason


def test_position_is_the_bumper_on_the_route_over_laps_and_after_rolling_back(standin):
    standin.ask("change", {"events": [[150, "roll back"]]})
    run = drive(standin, road(2 * LAP_M + 50, map="oval", speed_limit_mps=20), steady(20), step_s=0.1)
    x_m, y_m, heading_rad, _, _ = truth(standin, run)
    bumper_m, _ = on_oval(x_m + NOSE_M * np.cos(heading_rad), y_m + NOSE_M * np.sin(heading_rad))
    assert run.summary.status == "completed"
    assert np.diff(run.log["position_m"]).min() < -0.05
    assert run.log["speed_mps"].min() == 0
    assert run.log["position_m"] == pytest.approx(bumper_m - 10, abs=0.03)
    offset_m = on_oval(x_m, y_m)[1]
    assert np.abs(offset_m).max() < 0.3
    assert run.log["lateral_error_m"] == pytest.approx(offset_m, abs=0.01)


@pytest.mark.parametrize("steering", [0.5, 1.5])
def test_it_takes_a_bend_on_a_car_that_steers_otherwise_than_it_reports(standin, steering):
    standin.ask("change", {"steering": steering})
    run = drive(standin, road(150, map="oval", start={"road": 1, "s_m": 50}), steady(15))
    assert np.abs(on_oval(*truth(standin, run)[:2])[1]).max() < 0.5


def test_a_flying_start_is_at_the_scenarios_speed_and_on_the_line(standin):
    run = drive(standin, road(30), steady(12), {"start.speed_mps": 12})
    x_m, *_ = truth(standin, run)
    assert x_m[0] + NOSE_M == pytest.approx(50, abs=0.02)
    assert run.log["speed_mps"] == pytest.approx(12, abs=0.05)


def test_the_clock_starts_only_once_a_sleepy_car_answers(standin):
    standin.ask("change", {"asleep_s": 6})
    times_s = [run.summary.travel_time_s for run in (drive(standin, road(30)), vil.run(road(30), steady(12)))]
    assert times_s[0] == pytest.approx(times_s[1], abs=0.1)


def test_the_car_is_a_single_speed_ev_of_the_scenarios_mass(standin):
    drive(standin, road(2), overrides={"vehicle.mass_kg": 1500})
    physics = standin.ask("inspect")["physics"]
    automatic, switch_s, gears, mass_kg = physics[6], physics[7], physics[10], physics[11]
    assert (automatic, switch_s, len(gears), mass_kg) == (False, 0, 1, 1500)


def test_carlas_lamps_show_the_schedule_on_every_tick(standin):
    scenario = road(120, [40, {"at_m": 90, "green_start_s": 2.5, "changes": [{"time_s": 7, "green_s": 1}]}])
    run = drive(standin, scenario)
    lamps, names = truth(standin, run)[-1], {0: "red", 1: "yellow", 2: "green"}
    for signal, light in zip(("9001", "9002"), run.scenario.lights, strict=True):
        shown = [names[states[signal]] for states in lamps]
        assert shown == [light.schedule().phase(time_s) for time_s in run.log["time_s"]]
        assert len(set(shown)) == 3


def test_a_lamp_met_on_two_laps_shows_each_laps_light_in_turn(standin):
    always_green, long_red = {"yellow_s": 0, "red_s": 0}, {"red_s": 500, "green_start_s": 400}
    lights = [{"at_m": 20} | always_green, {"at_m": 20 + LAP_M} | long_red]
    run = drive(standin, road(LAP_M + 20, lights, map="oval"), overrides={"timeout_s": 12})
    shown = np.array([list(states.values()) for states in truth(standin, run)[-1]])
    assert shown.shape[1] == 1
    assert set(shown[run.log["position_m"] < 21, 0]) == {2}
    assert set(shown[run.log["position_m"] > 40, 0]) == {0}


def test_driving_needs_no_sensor_and_survives_every_optional_call_failing(standin, caplog):
    optional = ["get_physics_control", "get_spectator", "get_actor_bounding_box", "spawn_actor_with_parent"]
    standin.ask("change", {"refuses": optional})
    assert drive(standin, road(30, [30])).summary.status == "completed"
    assert "keeps its own mass" in caplog.text
    assert "spawn_actor_with_parent" not in standin.ask("inspect")["calls"]


def pictures(server, **more):
    car = Carla(vil.load_scenario(road(50)), **options(server, **more))
    try:
        car.connect()
        camera = car.camera(64, 48)
        car.start(None)
        until_s = time.monotonic() + 30
        while camera is not None and camera() is None and time.monotonic() < until_s:
            car.step(0.0)
        return camera and camera()
    finally:
        car.close()


def test_the_chase_camera_gives_rgb_pictures_and_is_removed(server):
    picture = pictures(server)
    assert (picture.shape, picture.dtype) == ((48, 64, 3), np.uint8)
    red, _, blue = picture[0].mean(axis=0)
    assert blue > red  # The sky.
    assert_left_in_order(server)


def test_there_is_no_camera_without_rendering_or_if_the_server_refuses(standin):
    assert pictures(standin, render=False) is None
    standin.ask("change", {"refuses": ["spawn_actor_with_parent"]})
    assert pictures(standin) is None
