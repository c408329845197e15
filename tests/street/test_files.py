"""A street's files as users keep them, and what loading makes of them."""

import gzip
import shutil
import sys

import pytest

import vil
from tests.street.streets import FOLDER, MILL_M, NETWORK, SIGNALS, Blind, car, config, crossroads, street
from vil.readers.scenario.load import bundled_scenarios
from vil.studies.batch.inputs import fingerprint
from vil.studies.batch.inputs.scenarios import load_entries

BUNDLED = {"sumo": FOLDER / "street.sumocfg"}


def test_the_network_gives_the_road_and_the_stop_lines():
    scenario = vil.load_scenario("sumo-street")
    road = scenario.road
    assert scenario.street.edges == ("main1", "main2", "main3", "main4", "main5")
    assert (road.length_m, road.top_mps, road.limit_mps(600), road.limit_mps(750)) == (
        820.98,
        13.89,
        8.33,
        13.89,
    )
    assert [road.slope(at_m) for at_m in (100, 300, 500)] == pytest.approx([0, 0.031, -0.025], abs=1e-3)
    told = [(light.at_m, scenario.tells(light)) for light in scenario.lights]
    assert told == [(MILL_M, "plan"), (432.91, "bounds"), (693.78, "plan")]
    assert (scenario.has_traffic, scenario.traffic.brake_max_mps2) == (True, 9)


@pytest.mark.parametrize("edges", ["main1 main2\n", "main1, main2", ["main1 main2"]])
def test_edges_may_be_one_text(edges):
    assert vil.load_scenario({"street": BUNDLED | {"edges": edges}}).street.edges == ("main1", "main2")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"edges": "main1 main3"}, "'main1' is not connected to edge 'main3'. From there .* main2"),
        ({"edges": "main1 mian2"}, "no edge 'mian2'. Did you mean main2"),
        ({"edges": "main1 :mill_10"}, "no edge ':mill_10'"),
        ({"from": "main5", "to": "main1"}, "'main5' is not connected to edge 'main1'"),
        ({"from": "main1"}, "either as edges, or as from and to"),
        ({"edges": "main1", "depart_s": 1800}, "outside the demand, which runs from 0 to 1800 s"),
        ({"edges": "main1", "depart_s": "7:00:00"}, "depart_s = 25200: this is outside the demand"),
        ({"edges": "main1", "sumo": NETWORK}, "Name the .sumocfg"),
        ({"edges": "main1", "sumo": "nowhere.sumocfg"}, "nowhere.sumocfg: cannot read it"),
        ({"edges": "main1", "additional": __file__}, "not XML"),
        ({"edges": "main1", "form": "main1"}, "street.form: unknown key. Did you mean 'from'"),
    ],
)
def test_a_bad_street_is_refused_with_its_cause(keys, said):
    with pytest.raises(vil.InputError, match=said):
        vil.load_scenario({"street": BUNDLED | keys})


def test_what_the_network_gives_cannot_be_stated_too():
    with pytest.raises(vil.InputError, match=r"route\.speed_limit_mps: the street's network gives this"):
        vil.load_scenario(vil.load_scenario("sumo-street"), {"route.speed_limit_mps": 9})
    shorter = vil.load_scenario(
        vil.load_scenario("sumo-street"), {"street.edges": "main1", "route.arrive_by_s": 60}
    )
    assert (shorter.length_m, shorter.lights, shorter.route.arrive_by_s) == (MILL_M, (), 60)


def test_a_departure_long_after_the_last_car_is_outside_the_demand(tmp_path):
    with pytest.raises(vil.InputError, match="runs from 5 to 40 s"):
        street(tmp_path, car("a", "main1", 5) + car("b", "main1", "0:00:40"), depart_s=1000)


def test_a_fault_in_the_demand_is_told_in_sumos_words(tmp_path):
    with pytest.raises(vil.InputError, match="nowhere"):
        vil.Episode(street(tmp_path, car("lost", "main1 nowhere"), depart_s=5))


def test_a_labs_own_options_and_outputs_change_nothing_and_write_nothing(tmp_path):
    demand = '<flow id="f" from="main1" to="main2" begin="0" end="60" period="4"/>'
    clean = vil.run(street(tmp_path, demand, "main1", 20), "idm")
    odd = tmp_path / "my city, 50% größer"
    (odd / "net work").mkdir(parents=True)
    (odd / "net work" / "n.net.xml.gz").write_bytes(gzip.compress(NETWORK.read_bytes()))
    (odd / "cars.rou.xml.gz").write_bytes(gzip.compress((tmp_path / "cars.rou.xml").read_bytes()))
    shutil.copy(SIGNALS, odd / "signals.xml")
    (odd / "loops.xml").write_text(
        '<additional><include href="signals.xml"/><edgeData id="e" file="edges.xml"/>'
        '<inductionLoop id="l" lane="main1_0" pos="9" period="1" file="loop.xml"/></additional>'
    )
    (odd / "a b.sumocfg").write_text(
        '<sumoConfiguration><input><net-file value="net%20work\\n.net.xml.gz"/><r v="cars.rou.xml.gz"/>'
        '<additional-files value="loops.xml"/></input><output><tripinfo-output value="trips.xml"/></output>'
        '<fcd-output value="fcd.xml"/><time><step-length value="1"/><end value="-1"/></time><seed value="7"/>'
        '<random value="true"/><processing><collision.action value="remove"/></processing>'
        '<report><verbose value="true"/><log value="log.txt"/></report>'
        '<gui_only><gui-settings-file value="gone.xml"/></gui_only></sumoConfiguration>',
        encoding="utf-8-sig",
    )
    before = set(odd.rglob("*"))
    run = vil.run(vil.load_scenario(clean.scenario, {"street.sumo": odd / "a b.sumocfg"}), "idm")
    assert run.log["lead_gap_m"] == pytest.approx(clean.log["lead_gap_m"], abs=0, nan_ok=True)
    assert (run.summary.energy_kj, set(odd.rglob("*"))) == (clean.summary.energy_kj, before)


def test_additional_programs_become_the_active_ones(tmp_path):
    (tmp_path / "late.add.xml").write_text(
        SIGNALS.read_text().replace("static", "actuated").replace("street", "b")
    )
    (tmp_path / "s.yaml").write_text(
        "street: {sumo: city.sumocfg, edges: [main1, main2], additional: late.add.xml}"
    )
    config(tmp_path)
    scenario = vil.load_scenario(tmp_path / "s.yaml")
    assert scenario.tells(scenario.lights[0]) == "bounds"


def test_a_batch_knows_a_street_by_the_content_of_all_its_files(tmp_path):
    def digest(folder):
        stated = {"sumo": folder / "street.sumocfg", "edges": "main1"}
        return fingerprint.of_scenario(vil.load_scenario({"street": stated}))

    copy = shutil.copytree(FOLDER, tmp_path / "copy")
    assert digest(copy) == digest(FOLDER)
    (copy / "street.rou.xml").write_text("<routes/>")
    assert digest(copy) != digest(FOLDER)


def test_a_runs_folder_opens_without_the_network_or_the_extra(tmp_path, monkeypatch):
    (city := tmp_path / "city").mkdir()
    run = vil.run(street(city, car("a", "main1 main2", departPos=60)), Blind, out=tmp_path / "run")
    assert vil.load_scenario(tmp_path / "run" / "scenario.yaml").street == run.scenario.street
    shutil.rmtree(city)
    monkeypatch.setitem(sys.modules, "sumolib", None)
    stored = vil.load_run(tmp_path / "run")
    assert (stored.summary, stored.scenario.road) == (run.summary, run.scenario.road)
    assert stored.lights.changes == run.lights.changes == [(0, MILL_M, "green"), *run.lights.changes[1:]]
    assert vil.write_report(stored).exists()


def test_without_the_extra_a_street_is_refused_and_the_suite_skips_its_own(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "sumolib", None)
    with pytest.raises(vil.InputError, match=r"pip install .*\[sumo\]"):
        vil.load_scenario("sumo-street")
    monkeypatch.setattr(vil.studies.batch.inputs.scenarios, "load_entry", lambda *_: None)
    monkeypatch.setattr(vil.studies.batch.inputs.scenarios, "_named_apart", list)
    assert len(load_entries((), {"vehicle": "sim"})) == len(bundled_scenarios()) - 1
    assert "Skipped sumo-street. This needs the 'sumo' extra" in caplog.text


def test_the_sumo_vehicle_can_drive_a_street_and_two_cities_can_be_open(tmp_path):
    scenario = street(tmp_path, car("a", "main1", departPos=60), "main1")
    with vil.Episode(scenario, step_s=2) as other:
        other.reset()
        run = vil.run(scenario, "idm", "sumo")
        rear_m = (run.log["position_m"] + run.log["lead_gap_m"])[20]
        assert other.step(0.0).lead.gap_m == pytest.approx(rear_m, abs=1)
    assert run.summary.passed


def test_what_libsumo_prints_on_import_reaches_no_output(cli):
    done = cli("check", "sumo-street")
    assert (done.returncode, done.stderr) == (0, "")
    assert {line.split()[0] for line in done.stdout.splitlines()} == {"ok"}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"additional": '<inductionLoop id="d" lane="zz_0" pos="9" file="d.xml"/>'}, "'zz_0' is not known"),
        ({"additional": '<inductionLoop id="d" lane="n_0" pos="9" file="gone/d.xml"/>'}, "gone/d.xml"),
        ({"more": '<time-to-teleprot value="3"/>'}, "No option with the name 'time-to-teleprot'"),
    ],
)
def test_what_sumo_cannot_load_is_told_in_its_words(tmp_path, keys, said):
    with pytest.raises(vil.InputError, match=said):
        vil.Episode(crossroads(tmp_path, **keys))
