"""Hills and limits: on the generated road, and from a user's map or a server's town."""

import math
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import vil
from tests.carla.driving import assert_left_in_order, drive, options, road, steady
from tests.harness.drivers import scripted
from vil.readers.maps.course import plan_course
from vil.readers.maps.opendrive import Document
from vil.vehicles.carla import Carla

HILLS = [[0, 10], [60, 14.8], [90, 14.8], [150, 10], [400, 30]]
ON_THE_RAMP = {"road": 1, "s_m": 10}


def ramp(folder, name="ramp.xodr"):
    """Level to s = 30 m, bending up to 6% by 50 m, and so on to the end."""
    document = Document.straight(300)
    document.set_elevation([(0, 100, 0, 0), (30, 100, 0, 0.0015), (50, 100.6, 0.06, 0)])
    (folder / name).write_text(document.text())
    return str(folder / name)


def test_the_clients_parser_finds_the_heights_the_lights_and_the_limits_along_the_surface(carla):
    scenario = vil.load_scenario(road(400, [380], elevation=HILLS, limits=[[100, 300, 8.33]]))
    course = plan_course(scenario)
    road_map = carla.Map("map", course.opendrive)
    s_m = np.arange(50, 520, 0.5)
    z_m = np.array([road_map.get_waypoint_xodr(1, -1, s).transform.location.z for s in s_m.tolist()])
    at_m = np.append(0, np.cumsum(np.hypot(0.5, np.diff(z_m))))
    off_m = np.abs(z_m - np.interp(at_m, *np.array(HILLS).T))
    at_a_corner = np.abs(at_m[:, None] - np.array(HILLS)[:, 0]).min(axis=1) < 4
    assert off_m[at_a_corner].max() < 0.15
    assert off_m[~at_a_corner].max() < 0.005
    assert z_m == pytest.approx([course.line.pose(place_m).z_m for place_m in at_m], abs=0.01)
    assert np.abs(np.diff(z_m, 2)).max() / 0.5**2 * 15**2 < 5  # The wheels stay down.
    marks = sorted(road_map.get_all_landmarks(), key=lambda mark: mark.s)
    assert [(mark.type, mark.value) for mark in marks[:2]] == [("274", 30), ("274", 54)]
    assert np.interp([mark.s for mark in marks], s_m, at_m) == pytest.approx([100, 300, 380], abs=0.02)
    speeds = ElementTree.fromstring(course.opendrive).findall("road/type/speed")
    assert [speed.get("max") for speed in speeds] == ["15", "8.33", "15"]


def test_on_hills_the_car_drives_and_spends_as_the_built_in_one(server):
    """Flat out up 8%, a stop and a start on the climb, and full braking downhill."""
    commands = [2] * 4 + [-2] * 4 + [1.5] * 6 + [0] * 8 + [-3] * 2 + [0.5] * 99
    agent, scenario = scripted(lambda o: commands[round(o.time_s)]), road(180, elevation=HILLS)
    run, ideal = drive(server, scenario, agent), vil.run(scenario, agent)
    speed_mps = np.interp(ideal.log["time_s"], run.log["time_s"], run.log["speed_mps"])
    assert speed_mps == pytest.approx(ideal.log["speed_mps"], abs=0.3)
    assert np.diff(run.log["position_m"]).min() > -0.01
    assert run.summary.energy_kj == pytest.approx(ideal.summary.energy_kj, rel=0.03)
    assert [criterion.name for criterion in run.summary.criteria if not criterion.met] == []


def test_the_pedals_meet_a_change_of_slope_as_it_comes(standin):
    run = drive(standin, road(170, elevation=HILLS), steady(12), {"start.speed_mps": 12})
    assert run.log["speed_mps"] == pytest.approx(12, abs=0.15)
    assert run.log["brake"][(run.log["position_m"] > 110) & (run.log["position_m"] < 140)].min() > 0


def test_a_users_map_gives_its_heights_to_the_scenario_the_mission_and_the_energy(server, tmp_path):
    scenario = vil.load_scenario(road(100, map=ramp(tmp_path), start=ON_THE_RAMP))
    assert [scenario.road.slope(at_m) for at_m in (10, 70)] == pytest.approx(
        [0, math.sin(math.atan(0.06))], abs=1e-3
    )
    assert vil.Episode(scenario).mission.road.climb_m == pytest.approx(4.19, abs=0.03)
    run = drive(server, scenario, out=tmp_path / "run")
    level_kj = vil.run(road(100), steady(12)).summary.energy_kj
    assert run.summary.energy_kj == pytest.approx(vil.run(scenario, steady(12)).summary.energy_kj, rel=0.02)
    assert run.summary.energy_kj - level_kj == pytest.approx(2041 * 9.81 * 4.19 / 1e3, rel=0.15)
    assert vil.load_scenario(tmp_path / "run" / "scenario.yaml").road == scenario.road
    assert vil.load_scenario(scenario, {"route.length_m": 200}).road.climb_m == pytest.approx(10.18, abs=0.03)


def test_a_servers_town_gives_its_heights_too(standin, tmp_path):
    standin.ask("change", {"towns": {"Town42": ramp(tmp_path)}})

    class Told(steady(12)):
        def __init__(self, mission):
            self.notes = {"climb_m": mission.road.climb_m}

    run = drive(standin, road(60, map="Town42", start=ON_THE_RAMP), Told)
    assert [run.log["agent_climb_m"][0], run.summary.climb_m] == pytest.approx([1.8, 1.8], abs=0.05)
    assert_left_in_order(standin)


def test_hills_that_agents_were_not_told_of_are_refused(standin, tmp_path):
    standin.ask("change", {"towns": {"Town42": ramp(tmp_path)}})
    scenario = road(100, map="Town42", start=ON_THE_RAMP)
    with pytest.raises(vil.InputError, match="not told of the map's hills"):  # Only the name asks the server.
        vil.run(scenario, steady(12), Carla, vehicle_options=options(standin))


def test_stated_heights_hold_on_other_vehicles_and_are_refused_on_a_map_that_has_others(standin):
    scenario = road(100, map="oval", elevation=[[0, 0], [100, 3]])
    assert vil.run(scenario, steady(12)).summary.climb_m == pytest.approx(3)
    with pytest.raises(
        vil.InputError, match=r"map climbs 0.0 m, and the scenario 3.0 m. Remove route.elevation"
    ):
        drive(standin, scenario)
    assert "version" not in standin.ask("inspect")["calls"]
    assert vil.check(scenario, "carla", vehicle_options=options(standin))[-1].subject == "map"
    assert drive(standin, road(5, map="oval", elevation=[[0, 300], [100, 300.2]])).summary.passed


def test_without_the_client_a_hilly_map_is_refused_and_a_level_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "carla", None)
    (tmp_path / "level.xodr").write_text(re.sub('a="0"', 'a="7"', Document.straight(300).text(), count=1))
    assert vil.load_scenario(road(100, map=str(tmp_path / "level.xodr"))).route.elevation == ()
    hilly = road(100, map=ramp(tmp_path))
    with pytest.raises(vil.InputError, match=r"'carla' extra.*\n.*state route\.elevation"):
        vil.load_scenario(hilly)
    stated = vil.load_scenario(hilly, {"route.elevation": "[[0, 0], [100, 3]]"})
    assert vil.load_scenario(stated, {"route.length_m": 50}).road.climb_m == pytest.approx(1.5)
    assert vil.run(hilly, steady(12), overrides={"route.elevation": [[0, 0]]}).summary.climb_m == 0
