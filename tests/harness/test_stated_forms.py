"""Scenarios as people have them: other units, cycles and offsets, and timing sheets."""

import re

import pytest
from pydantic import BaseModel

import vil
from tests.harness.drivers import Steady
from vil.core.scenario import Scenario
from vil.core.scenario.light import LiveSpat
from vil.readers.maps.course import Placement
from vil.readers.scenario.load import load_scenario
from vil.readers.scenario.stored import dump_scenario
from vil.readers.scenario.units import in_si, section_at

LIGHT = {"at_ft": 660, "cycle_s": 90, "offset_s": 12, "green_s": 40, "yellow_s": 4}
SHEET = {"route": {"speed_limit_mph": 35}, "lights": [LIGHT]}
SI_LIGHT = {"at_m": 201.168, "green_s": 40, "yellow_s": 4, "red_s": 46, "green_start_s": 12}
SI = {"route": {"speed_limit_mps": 15.6464}, "lights": [SI_LIGHT]}


def lit(**keys):
    return SHEET | {"lights": [LIGHT | keys]}


def routed(**keys):
    return SHEET | {"route": SHEET["route"] | keys}


def refusal(*given):
    with pytest.raises(vil.InputError) as error:
        load_scenario(*given)
    return str(error.value)


def test_a_us_timing_sheet_is_the_same_scenario_in_si():
    assert dump_scenario(load_scenario(SHEET)) == dump_scenario(load_scenario(SI))


def places(model=Scenario, where=()):
    for name in model.model_fields:
        yield (*where, name)
        if (inner := section_at(model, [name])) is not model and issubclass(inner, BaseModel):
            yield from places(inner, (*where, name))


def test_every_speed_and_length_of_the_schema_takes_other_units():
    sizes = {"mps": {"mph": 4.4704, "kmh": 25 / 9, "kph": 25 / 9}, "m": {"ft": 3.048}}
    tried = []
    for *sections, key in places():
        stem, _, si = key.rpartition("_")
        for unit, expected in sizes.get(si, {}).items():
            data = {f"{stem}_{unit}": "10"}
            for section in reversed(sections):
                data = {section: data}
            data = in_si(Scenario, data)
            for section in sections:
                data = data[section]
            assert data == {key: pytest.approx(expected)}
            tried.append(key)
    assert {"at_m", "gap_m", "start_speed_mps", "max_speeding_mps", "range_m", "s_m"} < set(tried)


@pytest.mark.parametrize(
    "keys",
    [
        {"limits": [["100 ft", "500ft", "25 MPH"]], "elevation": [[0, "10 ft"], ["500 feet", "30 ft"]]},
        {"limits": [{"from_ft": 100, "to_m": 152.4, "speed_mph": 25}], "elevation_ft": [[0, 10], [500, 30]]},
        {
            "limits": [[30.48, 152.4, 11.176]],
            "elevation": [{"at_m": 0, "height_ft": 10}, {"at_ft": 500, "height_ft": 30}],
        },
    ],
)
def test_the_rows_of_limits_and_elevation(keys):
    route = load_scenario(routed(**keys)).route
    assert (route.limits, route.elevation) == (((30.48, 152.4, 11.176),), ((0, 3.048), (152.4, 9.144)))


@pytest.mark.parametrize(
    ("scenario", "said"),
    [
        (routed(limits=[[30, 150, 25]]), "Write 25 mph, or 25 m/s"),
        (routed(limits=[[30, 150, 15]]), "Write 15 mph, or 15 m/s"),
        (routed(elevation=[[0, 10], [660, 30]]), "Write 660 ft, or 660 m"),
        (routed(limits=[[30, "150 mph", 8]]), "'150 mph' stands for to_m"),
        (routed(limits=[{"from_ft": 30, "speed_mph": 20}]), "Give from_m, to_m, speed_mps"),
        (routed(limits_mph=[[30, 150, 25]]), "give each number its unit"),
        (routed(speed_limit_mps=15), "speed_limit_mph = 35 and speed_limit_mps = 15 disagree"),
        (routed(speed_limit_kmh=50), "disagree"),
        (routed(speed_limit_mph=200), "route.speed_limit_mph = 200, which is 89.408 in SI: it must be less"),
        (routed(speed_limit_mph="35,5"), "route.speed_limit_mph = 35,5: it must be a plain"),
        (lit(red_s=40), "cycle_s = 90 and red_s = 40 disagree"),
        (lit(green_start_s=13), "offset_s = 12 and green_start_s = 13 disagree"),
        (lit(cycle_s=43), "green and yellow alone take 44 s"),
        (lit(green_s=[10, 40]), "no fixed cycle"),
        (lit(yellow_s=None), "lights[0].yellow_s is missing"),
        (lit(live={"port": 1516, "group": 2}), "lights[0].cycle_s: a recorded or live light"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_unclear_or_disagrees_is_refused(scenario, said):
    assert said in refusal(scenario)


def test_two_forms_that_agree_are_taken():
    assert load_scenario(lit(red_s=46, green_start_s=102, at_m=201.2)).lights[0].at_m == 201.2


def test_a_change_of_plan_keeps_the_cycle_or_states_another():
    changes = [{"time_s": 200, "cycle_s": 120, "offset_s": 5}, {"time_s": 100, "green_s": 50}]
    timings = load_scenario(lit(changes=changes)).lights[0].schedule().timings
    assert [(t.green_s, t.red_s, t.green_start_s) for t in timings] == [(40, 46, 12), (50, 36, 12), (50, 66, 5)]


@pytest.mark.parametrize("scenario", [SHEET, SI], ids=["sheet", "SI"])
@pytest.mark.parametrize(
    ("overrides", "key", "value"),
    [
        ({"route.speed_limit_kmh": "54"}, "speed_limit_mps", 15),
        ({"route.speed_limit_mps": 12}, "speed_limit_mps", 12),
        ({"lights.0.at_ft": "1000"}, "at_m", 304.8),
        ({"lights[0].at_m": 250}, "at_m", 250),
        ({"lights.0.cycle_s": 100}, "red_s", 56),
        ({"lights.0.red_s": 20}, "red_s", 20),
        ({"lights.0.offset_s": 30}, "green_start_s", 30),
        ({"lights.0.green_start_s": 31}, "green_start_s", 31),
        ({"route.limits": "[[10, 50, 8]]", "route.limits.0.speed_kmh": "18"}, "limits", ((10, 50, 5),)),
    ],
)
def test_an_override_replaces_the_value_in_any_form(scenario, overrides, key, value):
    loaded = load_scenario(scenario, overrides)
    assert (dict(loaded.route) | dict(loaded.lights[0]))[key] == value


def test_overrides_and_the_cycle():
    assert load_scenario(SHEET, {"lights.0.green_s": 50}).lights[0].red_s == 36
    assert "disagree" in refusal(SI, {"lights.0.cycle_s": 100, "lights.0.red_s": 20})
    assert "sets the same value" in refusal(SI, {"route.speed_limit_mps": 9, "route.speed_limit_mph": 30})


@pytest.mark.parametrize(
    ("key", "hint"),
    [
        ("route.speed_limt_mph", "speed_limit_mph"),
        ("route.speedLimit_kmh", "speed_limit_kmh"),
        ("lights.0.cylce_s", "cycle_s"),
        ("lights.0.amber_s", "yellow_s"),
        ("lights.0.offset", "offset_s"),
        ("vehicle.jerk", "jerk_mps3"),
        ("vehicle.jrek_mps3", "jerk_mps3"),
        ("gps.told_bound", "told_bound_m"),
        ("safety.acept_risk", "accept_risk"),
        ("vehicle.jerk_mps2", None),
        ("route.speed_limit", None),
        ("route.speed_limit_kn", None),
        ("lights.0.all_red_s", None),
        ("lights.0.green_end_s", None),
        ("lights.0.split_s", None),
        ("lights.0.offset_pct", None),
        ("vehicle.mass_lb", None),
        ("vehicle.delay_ms", None),
        ("expect.max_energy_kwh", None),
        ("expect.min_speed_mps", None),
        ("expect.max_gap_m", None),
    ],
)
def test_a_hint_keeps_the_unit_and_the_meaning(key, hint):
    message = refusal(SI, {key: 1})
    assert "unknown key" in message
    assert re.findall(r"Did you mean '(\w+)'", message) == ([hint] if hint else [])


def test_a_keys_words_are_read_in_any_case():
    route = {"map": "Town01", "turns": ["Left", "STRAIGHT", 12]}
    loaded = load_scenario(routed(**route), {"gps.noise": "DRIFT", "feed.tells": "Color"})
    assert (loaded.gps.noise, loaded.feed.tells) == ("drift", "colour")
    assert loaded.route.turns == ("left", "straight", "12")
    assert load_scenario(SI, {"gps.noise": "None"}).gps.noise == "none"
    assert [Placement(signal=signal).signal for signal in ("NEXT", "A1")] == ["next", "A1"]
    live = LiveSpat(port=1516, group=2, ignore_status=["FAILUREFLASH", "Off"])
    assert live.ignore_status == ("failureFlash", "off")


def from_sheet(tmp_path, content):
    (tmp_path / "sheet.csv").write_text(content, encoding="utf-8")
    (tmp_path / "road.yaml").write_text("route: {speed_limit_mph: 35}\nlights: sheet.csv\n")
    return tmp_path / "road.yaml"


@pytest.mark.parametrize(
    "content",
    [
        "at_ft,cycle_s,offset_s,green_s,yellow_s\n660,90,12,40,4\n1320,90,0,40.5,3.5\n",
        "at_m,green_s,yellow_s,red_s,green_start_s\n201.168,40,4,46,12\n402.336,40.5,3.5,46,0\n",
        "Main Street, AM peak\n\nCross street,Distance (ft),Cycle Length (sec),Offset,Green,Amber,All red\n"
        '1st Ave,660,90,12,40,4,2\n2nd Ave,"1,320",90,0,40.5,3.5,2\n'
        "Total,1980,180,12,80.5,7.5,4\n\nChecked in May\n",
        "\ufeffID;At;Cycle;Offset;Green;Yellow\n;ft;s;s;s;s\n7;660;90;12;40;4\n8;1320;90;0;40,5;3,5\n",
        "at_ft,cycle,red,offset,green,yellow,queue,pass by\n660,90,,12,40,4,0,\n1320,,46,0,40.5,3.5,,\n",
    ],
    ids=["US", "SI", "an engineer's", "a spreadsheet's", "cells that may be empty"],
)
def test_lights_from_a_table(tmp_path, content):
    second = {"at_m": 402.336, "green_s": 40.5, "yellow_s": 3.5, "red_s": 46}
    expected = load_scenario(SI | {"lights": [SI_LIGHT, second]})
    assert load_scenario(from_sheet(tmp_path, content)).lights == expected.lights


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("at,cycle_s,green_s,yellow_s\n660,90,40,4\n", "'at' names no unit"),
        ("at_ft,cycle_s,green_s,yellow_s,Offset (%)\n660,90,40,4,5\n", "Give it in seconds"),
        ("at_ft,cycle_s,green_s,yellow_s,ofset_s\n660,90,40,4,5\n", "Did you mean 'offset_s'"),
        ("at_ft,cycle_s,green_s,yellow_s\n660,90,40,4\n900,90,4O,4\n", "'green_s' holds '4O' in data row 2"),
        ("at_ft,cycle_s,green_s,yellow_s\n660,90,40,4\n900,90,4", "'yellow_s' is empty in data row 2"),
        ("at_ft,Cycle,Offset,Green,Yellow\n660,90,12,40,4\n900,90,,40,4\n", "'Offset' is empty in data row 2"),
        ("at_m,green,yellow,red,green start\n660,40,4,9,\n", "'green start' is empty in data row 1"),
        ("at_ft,Cycle,Green,Yellow\n660,90,40,4\n900,,40,4\n", "'Cycle' is empty in data row 2"),
        ("at_ft,cycle_s,green_s,yellow_s,red_s\n660,90,40,4,2\n", "sheet.csv): lights[0].cycle_s = 90 and"),
        ("", "empty"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, content, said):
    assert said in refusal(from_sheet(tmp_path, content))


def test_a_runs_folder_needs_no_timing_sheet(tmp_path):
    road = from_sheet(tmp_path, "at_ft,cycle_s,green_s,yellow_s\n100,90,40,4\n")
    run = vil.run(road, Steady, out=tmp_path / "run", report=False, overrides={"lights.0.offset_s": -3})
    (tmp_path / "sheet.csv").unlink()
    assert load_scenario(tmp_path / "run/scenario.yaml").lights == run.scenario.lights
    assert (run.scenario.lights[0].at_m, run.scenario.lights[0].green_start_s) == (30.48, -3)


def test_the_check_echoes_what_it_understood():
    road = routed(limits=[[30, 150, "25 mph"]], elevation=[[0, 10], [100, 14], [300, 10]])
    traffic = {"flow_per_h": 500, "cars": [{"gap_ft": 100, "speed_kmh": 36}]}
    said = {finding.subject: finding.detail for finding in vil.check(road | {"traffic": traffic})}
    assert said["speed limit"] == "15.65 m/s (35 mph, 56.3 km/h)"
    assert said["light"] == (
        "at 201.17 m (660 ft): 40 s of green, 4 s of yellow, 46 s of red, a cycle of 90 s, green from 12 s"
    )
    assert said["limit"].startswith("11.18 m/s (25 mph, 40.2 km/h) from 30 m")
    assert said["hills"] == "4 m (13 ft) up and 2.02 m (7 ft) down, at slopes from -2.0% to +4.0%"
    assert "500 cars an hour" in said["traffic"]
    assert said["car"].startswith("30.48 m (100 ft) ahead at 0 s, likes 10 m/s")


def test_the_check_echoes_the_gps_error_the_jerk_and_an_accepted_risk():
    keys = {"gps": "{bound_m: 8, bias_m: -6, told_bound_m: 3}", "vehicle.jerk_mps3": "5"}
    findings = vil.check(SI, overrides=keys | {"safety.accept_risk": "Yes"})
    said = {finding.subject: finding.detail for finding in findings}
    assert "a bias of -6 m (-20 ft), uniform noise, 1 Hz; agents are told ±3 m" in said["gps"]
    assert "a jerk of 5 m/s³" in said["actuator"]
    assert "may cross on red" in said["safety"]
