"""Exports are read back by MCAP's own reader and its own decoder for ROS 2."""

import collections
import importlib.util
import json
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

import vil
from tests.harness.drivers import Coast, light, road, scripted
from tests.street.streets import Blind, street
from vil.runfolder.street_map import MAP_FILE

decoder = pytest.importorskip("mcap_ros2.decoder", reason="needs the dev extra")
SAMPLE = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"


class Talker(Coast):
    def step(self, seen):
        self.notes = {"mode": "früh" if seen.time_s < 3 else "spät", "1 a/b": 1, "1_a_b": 2}
        self.plan = [(seen.time_s + 2, 20.0), (math.inf, 0.0)]
        return 0.0


def read(path):
    """Each topic's messages, as (time_s, message)."""
    topics = collections.defaultdict(list)
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[decoder.DecoderFactory()])
        for _, channel, record, message in reader.iter_decoded_messages():
            topics[channel.topic].append((record.log_time / 1e9, message))
    return dict(topics)


def data(messages):
    return [(time_s, message.data) for time_s, message in messages]


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder, cars = tmp_path_factory.mktemp("run"), [{"gap_m": 40, "speed_mps": 10, "leaves_s": 2}]
    scenario = road(light(60.5, 8), length_m=80, traffic={"cars": cars})
    run = vil.run(scenario, Talker, out=folder, report=False, safety_filter=True)
    return run, vil.export(folder, folder / "run.mcap"), read(folder / "run.mcap")


def test_it_holds_the_log_what_was_sensed_the_lights_and_the_words(drive):
    run, _, topics = drive
    speeds = np.column_stack([run.log["time_s"], run.log["speed_mps"]])
    assert np.array(data(topics["/log/speed_mps"])) == pytest.approx(speeds, abs=1e-5)
    assert data(topics["/log/agent_mode"]) == [(0, "früh"), (3, "spät")]
    assert "red_light" in dict(data(topics["/log/filter_rule"])).values()
    assert data(topics["/lights/at_60_5m/phase"]) == [(0, "red"), (8, "green")]
    assert data(topics["/lights/at_60_5m/told_min_end_s"])[0] == (0, 8)
    assert topics["/sensed/lead_gap_m"][0][1].data == pytest.approx(run.sensed["lead_gap_m"][0], abs=1e-5)
    *gaps, (left_s, gone) = data(topics["/log/lead_gap_m"])
    assert (gaps[0], left_s, math.isnan(gone)) == ((0, 40), pytest.approx(2), True)


def test_the_scene_has_both_cars_the_light_and_the_plan_where_they_were(drive):
    run, _, topics = drive
    frames = {each.child_frame_id: each.transform.translation.x for each in topics["/tf"][10][1].transforms}
    at_m = run.log["position_m"][10]
    assert frames == pytest.approx({"base_link": at_m, "lead": at_m + run.log["lead_gap_m"][10]}, abs=1e-4)
    add, delete = 0, 2
    assert [message.markers[1].action for _, message in topics["/scene/cars"]] == [add, delete]
    red, green = (message.markers[0] for _, message in topics["/scene/lights"])
    assert (red.points[0].x, red.colors[0].r > 0.8, green.colors[0].r > 0.8) == (60.5, True, False)
    time_s, plan = topics["/plan"][1]
    assert [(time_s, pose.header.stamp.sec, pose.pose.position.x) for pose in plan.poses] == [(1, 3, 20)]


def test_it_is_a_ros_2_bag_of_standard_types_with_lawful_topics(drive):
    run, path, topics = drive
    assert all(re.fullmatch(r"(/[A-Za-z](_?[A-Za-z0-9])*)+", topic) for topic in topics)
    assert sorted(topics[name][0][1].data for name in topics if "a_b" in name) == [1, 2]
    with AnyReader([path]) as bag:
        assert bag.message_count == sum(map(len, topics.values()))
        packages = {connection.msgtype.partition("/")[0] for connection in bag.connections}
    assert packages == {"std_msgs", "tf2_msgs", "nav_msgs", "visualization_msgs"}
    with path.open("rb") as file:
        (metadata,) = make_reader(file).iter_metadata()
    assert json.loads(metadata.metadata["summary"])["energy_kj"] == run.summary.energy_kj


@pytest.mark.skipif(importlib.util.find_spec("libsumo") is None, reason="needs the 'sumo' extra")
def test_on_a_street_the_car_follows_the_stored_map(tmp_path):
    (city := tmp_path / "city").mkdir()
    run = vil.run(street(city, timeout_s=8), Blind, out=tmp_path / "run", report=False)
    shutil.rmtree(city)
    shapes = json.loads((run.folder / MAP_FILE).read_text())
    shapes["route"] = [[5.0, at_m] for at_m in shapes["at_m"]]  # Due north, from 60° N.
    shapes["lon_lat"] = [[25.0, 60 + at_m * 9e-6] for at_m in shapes["at_m"]]
    (run.folder / MAP_FILE).write_text(json.dumps(shapes))
    topics, at_m = read(vil.export(run.folder, tmp_path / "street.mcap")), run.log["position_m"][-1]
    place, fix = topics["/tf"][-1][1].transforms[0].transform, topics["/position"][-1][1]
    assert (place.translation.x, place.translation.y) == pytest.approx((5, at_m))
    assert (place.rotation.z, place.rotation.w) == pytest.approx((0.5**0.5, 0.5**0.5))
    assert (fix.longitude, fix.latitude - 60) == pytest.approx((25, at_m * 9e-6))


def test_the_command_exports_a_run_of_the_release(cli, tmp_path):
    assert cli("export", SAMPLE, "--out", "bags/old.mcap").returncode == 0
    topics = read(tmp_path / "bags" / "old.mcap")
    assert len(topics["/log/position_m"]) == len(vil.load_run(SAMPLE).log["time_s"])
    assert {"/plan", "/scene/lights"} <= set(topics)


def test_it_replaces_an_earlier_export_and_no_other_file(drive, tmp_path):
    earlier, recording = shutil.copy(drive[1], tmp_path), tmp_path / "lidar.mcap"
    assert "/log/agent_mode" not in read(vil.export(SAMPLE, earlier))
    recording.write_bytes(b"\x89MCAP0\r\n a lab's own")
    for out, said in (
        (recording, "it is kept"),
        (tmp_path / "log.csv", r"\.mcap"),
        (recording / "a.mcap", "write"),
    ):
        with pytest.raises(vil.InputError, match=said):
            vil.export(SAMPLE, out)
    assert recording.read_bytes().endswith(b"own")


def test_a_run_that_never_began_is_refused(tmp_path):
    class Broken(scripted(None)):
        def __init__(self, mission):
            raise RuntimeError("no licence")

    with pytest.raises(vil.InputError, match=r"holds no drive.*no licence"):
        vil.export(vil.run(road(), Broken), tmp_path / "run.mcap")
