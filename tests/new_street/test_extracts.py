"""From OpenStreetMap to a scenario that runs."""

import gzip
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

import vil
from tests.new_street.town import LIMA, SYDNEY, degrees, point, write_extract
from vil.readers.sumo.network import read_network
from vil.studies.street import extract, network


def test_the_street_runs_from_point_to_point_and_can_be_moved(made, tmp_path):
    moved = shutil.copytree(made.picture.parent, tmp_path / "moved")
    run = vil.run(moved / "street.yaml", "idm", overrides={"street.depart_s": 60})
    assert run.summary.exit_status == 0
    assert run.scenario.street.sumo == str(moved / "city.sumocfg")
    assert run.scenario.length_m == pytest.approx(700, abs=12)
    assert [light.at_m for light in run.scenario.lights] == pytest.approx([340, 540], abs=12)
    assert run.scenario.route.speed_limit_mps == pytest.approx(50 / 3.6, abs=0.01)
    assert made.picture.read_bytes().startswith(b"\x89PNG")
    text = (moved / "street.yaml").read_text(encoding="utf-8")
    assert "timing is invented" in text
    assert "demand is invented" in text


def test_cars_cyclists_and_walkers_are_invented(city):
    for name, tag in ("cars", "vehicle"), ("cyclists", "vehicle"), ("walkers", "person"):
        assert len(ElementTree.parse(city.with_name(f"{name}.rou.xml")).findall(tag)) > 10


def test_real_timing_goes_into_the_file_that_the_notes_name(made, tmp_path):
    folder = shutil.copytree(made.picture.parent, tmp_path / "edited")
    programs = ElementTree.parse(folder / "signals.add.xml")
    for program in programs.iter("tlLogic"):
        program[:] = [ElementTree.Element("phase", duration="99", state="r" * len(program[0].get("state")))]
    programs.write(folder / "signals.add.xml")
    with pytest.raises(vil.InputError, match="green"):
        vil.load_scenario(folder / "street.yaml")


def test_in_sydney_traffic_keeps_left_and_a_pbf_and_negative_degrees_are_read(cli, tmp_path):
    import osmium

    town = write_extract(tmp_path / "town.osm", SYDNEY, eastwards_y_m=7)
    with osmium.SimpleWriter(tmp_path / "town.pbf") as writer:
        for element in osmium.FileProcessor(town):
            writer.add(element)
    ends = "--from", point(200, -150, SYDNEY), "--to", point(200, 300, SYDNEY)
    done = cli("street", "town.pbf", *ends, "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "keeps left, as in Australia" in done.stdout
    scenario = vil.load_scenario(tmp_path / "out" / "street.yaml")
    edge = read_network(tmp_path / "out" / "city.net.xml").getEdge(scenario.street.edges[-1])
    assert edge.getLanes()[-1].getShape()[0][0] < edge.getRawShape()[0][0] - 1  # Northwards, on the west side.
    assert len(scenario.lights) == 1


@pytest.mark.parametrize(("place", "left"), [(LIMA, False), ((22.30, 114.17), True), ((22.55, 114.06), False)])
def test_the_side_of_the_road_is_the_countrys(place, left):
    assert network.keeps_left(np.array(place))[0] is left


def test_of_a_large_extract_only_the_roads_near_the_route_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(extract, "_NEAR_M", (300.0, 300.0))
    monkeypatch.setattr(extract, "_SMALL_BYTES", {})
    packed = tmp_path / "download"
    packed.write_bytes(gzip.compress(write_extract(tmp_path / "town.osm").read_bytes()))
    line = np.array([degrees(0, 0), degrees(400, 0)])
    part = ElementTree.parse(extract.roads_near(packed, line, 0.0, tmp_path))
    assert [way.get("id") for way in part.iter("way")] == list("123456")  # Not the island's.
    assert len(part.findall("node/tag[@v='traffic_signals']")) == 4
    with pytest.raises(vil.InputError, match="looks swapped"):
        extract.roads_near(packed, line[:, ::-1], 0.0, tmp_path)


def test_no_way_is_exit_2_and_writes_nothing(cli, tmp_path):
    write_extract(tmp_path / "town.osm")
    done = cli("street", "town.osm", "--from", point(0, 100), "--to", point(100, 900), "--out", "out")
    assert (done.returncode, "no way for a car" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("cut.osm", b'<osm version="0.6"><node id="1" lat="52" lo', "damaged"),
        ("cut.pbf", b"\0\0\0\x0d\n\tOSMHeader\x18", "damaged"),
        ("cut.osm.gz", gzip.compress(b"<osm>" * 99)[:20], "cut short"),
        ("page.osm", b"<!DOCTYPE html><html>Too many requests</html>", "neither"),
    ],
)
def test_a_damaged_download_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(vil.InputError, match=f"{name}.*{cause}"):
        vil.street(tmp_path / name, tmp_path / "out", start=degrees(0, 0), end=degrees(400, 0))


@pytest.mark.parametrize(
    ("content", "pointer"),
    [
        (b'<?xml version="1.0"?>\n<!-- <gpx> -->\n<osm version="0.6"/>', "--from"),
        (gzip.compress(b"<osm>" + bytes(2_000_000)), "--from"),
        ('<gpx version="1.1"></gpx>'.encode("utf-16"), "--gpx"),
    ],
    ids=["xml", "packed", "track"],
)
def test_a_map_or_a_track_that_is_run_gets_a_pointer(tmp_path, content, pointer):
    (tmp_path / "download").write_bytes(content)
    with pytest.raises(vil.InputError, match=f"vil street .*{pointer}"):
        vil.run(tmp_path / "download", "idm")
