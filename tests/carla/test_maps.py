import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import vil
from tests.carla.driving import assert_left_in_order, drive, options, road, steady
from vil.readers.maps.course import plan_course
from vil.readers.maps.names import bundled_maps
from vil.readers.maps.opendrive import Document
from vil.readers.scenario.stored import dump_scenario

OVAL = bundled_maps()["oval"]
NEXT = {"signal": "next"}


def course_of(scenario):
    return plan_course(vil.load_scenario(scenario))


def lamps_ahead(carla, course, reach_m):
    """The distances at which the real client finds traffic lights, from the start."""
    road_map, start = carla.Map("map", course.opendrive), course.line.pose(0)
    here = road_map.get_waypoint(carla.Location(start.x_m, start.y_m, 0))
    found = {}
    for landmark in here.get_landmarks_of_type(reach_m, "1000001"):
        place = landmark.waypoint.transform.location
        found[landmark.id] = course.line.project(place.x, place.y, landmark.distance).at_m
    return sorted(found.values())


@pytest.mark.parametrize("name", [None, "oval"])
@pytest.mark.parametrize("at_m", [[189, 378, 490, 553], [0.5, 89.9, 90.2 + 3, 378, 600]])
def test_the_client_finds_a_signal_at_each_stop_line_and_no_other(carla, name, at_m):
    assert lamps_ahead(carla, course_of(road(600, at_m, map=name)), 680) == pytest.approx(at_m, abs=0.05)


def test_the_straight_road_has_run_out_at_both_ends(carla):
    course = course_of(road(200))
    road_map = carla.Map("map", course.opendrive)
    for at_m in (-45, 295):
        x_m, y_m, *_ = course.line.pose(at_m)
        assert road_map.get_waypoint(carla.Location(x_m, y_m, 0), project_to_road=False).lane_id == -1


def test_the_oval_holds_the_papers_stop_lines(carla):
    scenario = vil.load_scenario(road(None, [NEXT] * 4, map="oval"))
    paper = vil.load_scenario("paper-track")
    assert [light.at_m for light in scenario.lights] == pytest.approx([x.at_m for x in paper.lights], abs=0.02)


def test_signals_are_taken_by_id_or_in_turn_from_the_start_given(carla):
    lights = [{"signal": 3}, NEXT, {"at_m": 20}, {"signal": "3"}]
    scenario = vil.load_scenario(road(None, lights, map="oval", start={"x_m": 60, "y_m": 1}))
    assert [light.signal for light in scenario.lights] == [None, "3", "4", "3"]
    assert [light.at_m for light in scenario.lights] == pytest.approx([20, 440, 503, 440 + 702.65], abs=0.05)


@pytest.mark.parametrize(
    ("lights", "keys", "words"),
    [
        ([], {"map": "ovl"}, "Did you mean 'oval'"),
        ([], {"map": "nowhere/a.xodr"}, "a.xodr: no such file"),
        ([], {"turns": ["left"]}, "need a map"),
        ([], {"map": "oval", "turns": ["back"]}, r"route.turns\[0\] = back"),
        ([], {"map": "oval", "start": {"road": 1, "x_m": 2}}, "give either road"),
        ([NEXT], {}, "there is no route.map"),
        ([NEXT], {"map": "Town01"}, "only a CARLA server has"),
    ],
)
def test_a_bad_map_key_is_refused_on_every_vehicle(lights, keys, words):
    with pytest.raises(vil.InputError, match=words):
        vil.load_scenario(road(50, lights, **keys))


@pytest.mark.parametrize(
    ("lights", "start", "words"),
    [
        ([], {"road": 9}, "no such road to drive on. It has 1, 2, 3, 4"),
        ([], {"road": 1, "lane": -2}, r"driving lanes of road 1 are \[-1\]"),
        ([], {"road": 1, "s_m": 100}, "s_m = 100"),
        ([], {"x_m": 50, "y_m": 40}, "nearest lane is at x_m = 50.0, y_m = 1.8"),
        ([], {"spawn_point": 0}, "spawn points are none"),
        ([{"signal": 77}], None, "signal = 77. The route meets signal 1 at 188.99 m"),
        ([{"signal": 2, "at_m": 189}], None, "names signal 2, which is not there"),
    ],
)
def test_a_place_that_is_not_on_the_map_is_refused(carla, lights, start, words):
    with pytest.raises(vil.InputError, match=words):
        course_of(road(200, lights, map="oval", start=start))


@pytest.mark.parametrize("name", ["oval", "Town01", "server:Campus", str(OVAL)])
def test_a_scenario_with_a_map_still_runs_on_the_built_in_car(name):
    assert vil.run(road(20, map=name), steady(5)).summary.passed


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:900], r"not XML \(.*line"),
        (lambda text: "<html/>", "no OpenDRIVE roads"),
        (lambda text: re.sub("<planView>.*?</planView>", "", text, flags=re.S), "road 1 has no planView"),
        (lambda text: text.replace("<signals>", '<signals><signalReference id="77"/>'), "names signal 77"),
        (lambda text: re.sub("<center>.*?</center>", "", text, flags=re.S), "map reader failed"),
        (lambda text: text.replace("<line/>", "<wiggle/>"), "map reader crashed"),
    ],
)
def test_a_bad_map_is_refused_with_the_server_untouched(standin, tmp_path, spoil, words):
    path = tmp_path / "bad.xodr"
    path.write_text(spoil(OVAL.read_text()))
    with pytest.raises(vil.InputError, match=f"bad.xodr: .*{words}"):
        drive(standin, road(50, map=str(path)))
    assert "version" not in standin.ask("inspect")["calls"]


def test_a_users_road_that_is_too_short_is_refused(carla, tmp_path):
    path = tmp_path / "short.xodr"
    path.write_text(Document.straight(100).text().replace("UTF-8", "UTF-16"), encoding="utf-16")
    with pytest.raises(vil.InputError, match="road ends after 94 m, and the finish is at 200 m"):
        course_of(road(200, map=str(path)))


def test_a_stored_run_on_a_users_map_reruns_alone_elsewhere(server, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "my track.xodr").write_text(re.sub("<validity .*?/>", "", OVAL.read_text()))
    (tmp_path / "lab" / "lap.yaml").write_text(
        "route: {speed_limit_mps: 15, map: my track.xodr, start: {road: 3, s_m: 10}}\n"
        "lights: [{signal: next, green_s: 30, yellow_s: 3, red_s: 9}]"
    )
    first = drive(server, tmp_path / "lab" / "lap.yaml", out=tmp_path / "run")
    shutil.rmtree(tmp_path / "lab")
    again = drive(server, (tmp_path / "run").rename(tmp_path / "moved") / "scenario.yaml")
    assert again.summary.passed
    assert again.scenario.lights == first.scenario.lights
    assert again.scenario.length_m == pytest.approx(26.67, abs=0.02)


def test_a_servers_town_gives_the_start_and_the_stop_lines(standin, tmp_path):
    standin.ask("change", {"towns": {"Town42": str(OVAL)}})
    run = drive(standin, road(None, [NEXT], map="Town42", start={"spawn_point": 0}))
    assert run.summary.status == "completed"
    assert run.scenario.length_m == pytest.approx(169, abs=0.02)
    calls = standin.ask("inspect")["calls"]
    assert calls["load_new_episode"] == 2  # To find the signals, and then afresh for the run.
    assert "copy_opendrive_to_file" not in calls
    assert_left_in_order(standin)
    (tmp_path / "stored.yaml").write_text(dump_scenario(run.scenario))
    assert vil.run(tmp_path / "stored.yaml", steady(12)).summary.status == "completed"
    with pytest.raises(vil.InputError, match=r"Town43.* It has: Town42"):
        drive(standin, road(50, map="Town43"))


@pytest.mark.parametrize(
    ("name", "lights"), [("Town01", 36), ("Town10HD", 17), ("fabriksgatan_traffic_lights", 1)]
)
def test_every_traffic_light_of_a_real_map_is_read(shared_data, name, lights):
    document = Document((shared_data / "maps" / f"{name}.xodr").read_bytes())
    document.check()
    assert len({reference.signal for reference in document.references()}) == lights


@pytest.mark.parametrize(
    ("name", "start", "turns", "lights", "turned_deg"),
    [
        ("Town01", {"road": 1, "lane": -1, "s_m": 130}, ["left", "right"], 2, 0),
        ("Town10HD", {"road": 10, "lane": -2, "s_m": 6}, None, 1, -90),
        ("fabriksgatan_traffic_lights", {"road": 3, "s_m": 80}, ["right"], 1, 90),
    ],
)
def test_a_real_map_is_driven_through_its_junctions(
    server, shared_data, name, start, turns, lights, turned_deg
):
    keys = {"map": str(shared_data / "maps" / f"{name}.xodr"), "start": start, "turns": turns}
    scenario = vil.load_scenario(road(None, [NEXT] * lights, speed_limit_mps=6, **keys))
    scenario = vil.load_scenario(scenario, {"route.length_m": scenario.length_m + 30})
    run = drive(server, scenario, steady(6), step_s=0.1)
    assert run.summary.status == "completed"
    assert np.abs(run.log["lateral_error_m"]).max() < 0.5
    line = plan_course(scenario).line
    assert np.degrees(line.heading_rad(scenario.length_m) - line.heading_rad(0)) == pytest.approx(
        turned_deg, abs=10
    )


def test_a_turn_that_a_junction_does_not_offer_is_refused(server, shared_data):
    keys = {"map": str(shared_data / "maps" / "Town01.xodr"), "start": {"road": 1}, "turns": ["right"]}
    finding = vil.check(road(300, **keys), "carla", vehicle_options=options(server))[-1]
    assert not finding.ok
    assert "leads only left (road 25) and straight (road 2)" in finding.detail


def test_a_stored_scenario_on_a_map_keeps_opening(carla):
    course = course_of(Path(__file__).parents[1] / "fixtures" / "format-1" / "scenario-on-a-map.yaml")
    assert course.lamps == (("1",),)
    assert course.stop_lines[0].at_m == pytest.approx(99 - 10 * 80 / 78.25, abs=0.02)
