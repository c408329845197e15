"""Habits of a real server, known from CARLA's source, manual and issues, which the stand-in copies."""

import re
from pathlib import Path

import numpy as np
import pytest

import vil
from tests.carla.driving import assert_left_in_order, drive, options, road, steady, truth, world_of
from tests.carla.small_maps import junction_map, lone_road, signal
from vil.readers.maps.names import bundled_maps

START = {"road": 1, "s_m": 10}
TOWNS = {"towns": {"Town42": str(bundled_maps()["oval"])}}
IN_TOWN = road(20, map="Town42", start=START)
ALWAYS_GREEN = {"yellow_s": 0, "red_s": 0}


def test_lamps_without_ids_are_told_apart_by_position(standin, tmp_path, caplog):
    """Two stand 2 m apart, with a pedestrians' lamp between them. The third has a controller, so has its id."""
    signals = {1: signal(20) + signal(21, 5, kind=1000002) + signal(22, 6, lanes=(1, 1)), 10: signal(3, 8)}
    path = Path(junction_map(tmp_path, signals, more='<controller id="1"><control signalId="8"/></controller>'))
    path.write_text(path.read_text().replace("</junction>", '<controller id="1"/></junction>'))
    lights = [{"signal": 7, "green_start_s": -6, "yellow_s": 60}, {"signal": 8} | ALWAYS_GREEN]
    run = drive(standin, road(None, lights, map=str(path), start=START))
    shown = truth(standin, run)[-1][-1]
    assert (shown["7"], shown["8"]) == (1, 2)
    assert 1 not in (shown["5"], shown["6"])
    assert "no lamp" not in caplog.text


def test_a_light_inside_a_junction_gets_a_lamp_that_a_server_will_spawn(standin, tmp_path, caplog):
    run = drive(standin, road(50, [{"at_m": 50} | ALWAYS_GREEN], map=junction_map(tmp_path), start=START))
    assert truth(standin, run)[-1][-1] == {"9001": 2}
    assert "no lamp" not in caplog.text


@pytest.mark.parametrize("mirror", [False, True], ids=["run", "mirror"])
def test_a_lamp_that_cannot_be_found_is_a_warning(standin, caplog, mirror):
    standin.ask("change", TOWNS)
    scenario = road(20, [15], map="Town42", start=START)
    if mirror:
        run = vil.run(scenario, steady(12), mirror=f"127.0.0.1:{standin.port}")
    else:
        run = drive(standin, scenario)
    assert run.summary.status == "completed"
    assert "no lamp for the stop line at 15 m" in caplog.text
    assert "without its mirror" not in caplog.text


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('<junction id="33"/>', "junction 33 has no connections"),
        ('<junction id="33"><connection id="0" incomingRoad="2" linkedRoad="3"/></junction>', "junction 33"),
        (re.sub("<right>.*</right>", "", lone_road(5, 0, 50, 0, 9), flags=re.S), "road 5 has a lane section"),
    ],
    ids=["empty junction", "direct junction", "no lanes"],
)
def test_a_map_that_would_crash_the_mesh_builder_never_reaches_the_server(standin, tmp_path, more, words):
    scenario = road(20, map=junction_map(tmp_path, more=more), start=START)
    finding = vil.check(scenario, "carla", vehicle_options=options(standin))[-1]
    assert (finding.subject, finding.ok) == ("map", False)
    assert words in finding.detail
    assert "copy_opendrive_to_file" not in standin.ask("inspect")["calls"]


@pytest.mark.parametrize("scenario", [road(20), IN_TOWN], ids=["generated", "town"])
def test_a_run_repeats_exactly_even_on_a_server_that_loses_single_commands(standin, scenario):
    standin.ask("change", TOWNS)
    first = drive(standin, scenario, overrides={"start.speed_mps": 3})
    standin.ask("change", {"loses_every": 3})
    second = drive(standin, scenario, overrides={"start.speed_mps": 3})
    for name, column in first.log.items():
        np.testing.assert_array_equal(second.log[name], column, name)


def test_the_car_wakes_on_a_large_map(standin):
    standin.ask("change", {"large_map": True})
    assert drive(standin, road(5)).summary.passed


def test_clearing_up_removes_our_cars_and_spares_other_heroes(standin, carla):
    standin.ask("change", TOWNS)
    client, _ = world_of(standin)
    world = client.load_world("Town42")
    for place, role in enumerate(("hero", "vil_hero", "vil_traffic", "vil")):  # The first release left `vil`.
        blueprint = world.get_blueprint_library().find("vehicle.audi.etron")
        blueprint.set_attribute("role_name", role)
        world.spawn_actor(blueprint, carla.Transform(carla.Location(10.0 * place, 50)))
    assert drive(standin, IN_TOWN, reload=False).summary.passed
    world.wait_for_tick(30)
    assert [car.attributes["role_name"] for car in world.get_actors().filter("vehicle.*")] == ["hero"]


@pytest.mark.parametrize(("ignores", "mass_kg"), [(False, 2041), (True, 1845)])
def test_a_run_reads_the_mass_back(standin, caplog, ignores, mass_kg):
    standin.ask("change", {"ignores_physics": ignores})
    run = drive(standin, road(2))
    assert ("has a mass of 1845 kg, not 2041 kg" in caplog.text) == ignores
    assert run.summary.vehicle_details["mass_kg"] == mass_kg
    assert_left_in_order(standin)


@pytest.mark.parametrize(
    "quirks",
    [
        {},
        {"lock_mps": 1},
        {"lock_mps": 5},
        {"grab_mps": 1},
        {"grab_mps": 5},
        {"on_off_mps2": 4, "brake_lag_s": 0},
    ],
    ids=str,
)
def test_the_step_test_passes_on_brakes_that_grab_and_says_so(standin, quirks):
    standin.ask("change", quirks)
    finding = vil.check(road(50), "carla", vehicle_options=options(standin))[-1]
    assert (finding.subject, finding.ok) == ("step test", True), finding.detail
    assert ("brakes grab" in finding.remedy) == bool(quirks)


RED_LIGHT = road(110, [{"at_m": 80, "green_s": 20, "red_s": 30, "green_start_s": 18}], speed_limit_mps=12)


@pytest.mark.parametrize(
    ("quirks", "spoilt"),
    [
        ({}, False),
        ({"on_off_mps2": 4, "brake_play": 0.1}, False),
        ({"grab_mps": 5, "brake_lag_s": 0}, True),
        ({"grab_mps": 5, "pedal_lag_s": 0}, True),
        ({"lock_mps": 5}, True),
    ],
    ids=str,
)
def test_a_run_warns_of_brakes_that_spoil_its_energy_and_not_of_sound_ones(standin, caplog, quirks, spoilt):
    standin.ask("change", quirks)
    summary = drive(standin, RED_LIGHT, "cruise").summary
    excess = summary.energy_kj / vil.run(RED_LIGHT, "cruise").summary.energy_kj - 1
    doubts = {criterion.name for criterion in summary.criteria if "follow" in criterion.name}
    assert (summary.stops > 0, summary.red_crossings) == (True, 0)
    assert excess > 0.05 if spoilt else abs(excess) < 0.02
    assert doubts == ({"commands not followed"} if spoilt else set())
    if spoilt or not quirks:
        assert caplog.text.count("brakes grab") == spoilt
        assert ("brakes_grab_below_mps" in summary.vehicle_details) == spoilt
