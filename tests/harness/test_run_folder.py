import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vil
from tests.harness.drivers import Coast, Steady, road, scripted
from vil.studies.batch.results.store import BatchFolder, Manifest
from vil.vehicles.sim import Sim

SAMPLES = Path(__file__).parents[1] / "fixtures" / "format-1"
Nervous = scripted(lambda o: 0.5 * (5 + 0.1 * math.sin(o.position_m or 0) - o.speed_mps))


def store(folder, scenario="paper-track", agent=Nervous, **options):
    return vil.run(scenario, agent, out=folder, report=False, **options)


def test_the_summary_can_be_worked_out_from_the_log_alone(tmp_path):
    store(tmp_path, agent=Steady)
    summary, log = json.loads((tmp_path / "summary.json").read_text()), pd.read_csv(tmp_path / "log.csv")
    assert (summary["format"], summary["status"], summary["passed"]) == (1, "completed", True)
    assert log.time_s[0] == 0
    assert log.time_s.diff().max() < 0.1001
    assert log.position_m.iloc[-1] > 553
    battery_kj = (log.battery_voltage_v * log.battery_current_a).sum() * 0.1 / 1e3
    assert summary["battery_kj"] == pytest.approx(battery_kj, rel=0.003)
    assert summary["battery_kj"] - summary["energy_kj"] == pytest.approx(2041 * 5**2 / 2e3, rel=1e-3)
    crossed_s = np.interp([189, 378, 490, 553], log.position_m, log.time_s)
    assert [c["time_s"] for c in summary["crossings"]] == pytest.approx(crossed_s, abs=1e-3)
    assert set(summary["step_ms"]) == {"median", "p99", "max"}


def test_the_resolved_scenario_and_the_seed_give_the_same_log_byte_for_byte(tmp_path):
    store(tmp_path / "a", seed=3, overrides={"gps.noise": "drift", "vehicle.lag_s": 0.61})
    store(tmp_path / "b", tmp_path / "a" / "scenario.yaml", seed=3)
    store(tmp_path / "c", tmp_path / "a" / "scenario.yaml", seed=4)
    a, b, c = ((tmp_path / name / "log.csv").read_bytes() for name in "abc")
    assert a == b != c


def test_a_run_is_overwritten_only_when_asked_and_only_by_one_that_starts(tmp_path):
    store(tmp_path)
    (tmp_path / "notes.txt").write_text("dry track")
    (tmp_path / "report.html").write_text("stale")
    before = (tmp_path / "log.csv").read_bytes()
    with pytest.raises(vil.InputError, match="--overwrite"):
        store(tmp_path, seed=1)
    with pytest.raises(vil.InputError, match="Unknown agent"):
        store(tmp_path, agent="nobody", overwrite=True)
    assert (tmp_path / "log.csv").read_bytes() == before
    store(tmp_path, seed=1, overwrite=True)
    assert vil.load_run(tmp_path).summary.seed == 1
    assert (tmp_path / "notes.txt").exists()
    assert not (tmp_path / "report.html").exists()


def batch_in(folder):
    return BatchFolder(folder, Manifest(1, "suite", (0, 0), False, {}), overwrite=True)


def test_a_folder_that_a_run_is_writing_is_refused_to_all_and_nothing_is_lost(tmp_path):
    made_before = vil.Episode(road(), out=tmp_path, overwrite=True)
    with vil.Episode(road(), seed=5, out=tmp_path) as first:
        first.reset()
        for intrude in (made_before.reset, lambda: store(tmp_path, overwrite=True), lambda: batch_in(tmp_path)):
            first.step(0.0)
            with pytest.raises(vil.InputError, match="in use by another vil"):
                intrude()
        while not first.done:
            first.step(0.0)
    stored = vil.load_run(tmp_path)
    assert (stored.summary.seed, stored.summary.passed) == (5, True)
    assert stored.log["position_m"] == pytest.approx(first.result.log["position_m"])


def test_a_run_stays_out_of_a_batchs_folder(tmp_path):
    batch = batch_in(tmp_path)
    with pytest.raises(vil.InputError, match="in use by another vil"):
        store(tmp_path, overwrite=True)
    batch.close()
    with pytest.raises(vil.InputError, match=r"batch\.json"):
        store(tmp_path)


def test_a_killed_run_frees_its_folder(tmp_path):
    script = "import sys, vil; e = vil.Episode(out=sys.argv[1]); e.reset(); print(flush=True); input()"
    command = [sys.executable, "-c", script, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(vil.InputError, match="in use by another vil"):
            store(tmp_path, overwrite=True)
        other.kill()
    assert store(tmp_path, road(), Coast, overwrite=True).summary.passed


def test_a_run_can_follow_the_run_that_it_replaces(tmp_path):
    store(tmp_path, road(), Coast)
    behind = road(traffic={"cars": [{"gap_m": 30, "trace": str(tmp_path / "log.csv")}]})
    assert store(tmp_path, behind, Coast, overwrite=True).summary.min_gap_m == pytest.approx(30)


def test_an_out_that_is_or_lies_under_a_file_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    for out in (tmp_path / "file", tmp_path / "file" / "run"):
        with pytest.raises(vil.InputError, match="--out"):
            store(out)
    assert (tmp_path / "file").read_text() == "mine"


def test_the_summary_is_strict_json_whatever_the_vehicle_tells(tmp_path):
    class Chatty(Sim):
        def details(self):
            return {"gap_s": math.nan, "count": np.int64(3), (1, 2): np.ones(2), "where": Path("x")}

    store(tmp_path, road(), Coast, vehicle=Chatty, seed=np.int64(7))
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["vehicle_details"] == {"gap_s": None, "count": 3, "(1, 2)": [1, 1], "where": "x"}
    assert summary["seed"] == 7


def test_a_vehicle_that_forgets_its_extra_columns_aborts_with_a_summary(tmp_path):
    class Forgetful(Sim):
        extra_columns = ("torque_nm",)

    store(tmp_path, road(), Coast, vehicle=Forgetful)
    assert "torque_nm" in vil.load_run(tmp_path).summary.reason


def test_a_vehicle_that_gives_no_number_is_told_what_to_give(tmp_path):
    class Unsure(Sim):
        def step(self, accel_mps2):
            return super().step(accel_mps2)._replace(battery_current_a=None)

    store(tmp_path, road(), Coast, vehicle=Unsure)
    assert "Give NaN" in vil.load_run(tmp_path).summary.reason


def test_a_format_1_run_and_scenario_still_open():
    run = vil.load_run(SAMPLES / "run")
    assert (run.summary.passed, run.summary.agent, len(run.summary.crossings)) == (True, "eco-mpc", 1)
    assert np.interp(run.summary.travel_time_s, run.log["time_s"], run.log["position_m"]) == pytest.approx(60)
    scenario = vil.load_scenario(SAMPLES / "scenario.yaml")
    assert scenario == run.scenario
    assert (scenario.gps.dropouts_s, scenario.lights[0].changes[0].time_s) == (((2, 4),), 30)


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("summary.json", '"format": 1', '"format": 2', "run summary is in format 2"),
        ("summary.json", '"seed": 0', '"seed": "x"', "damaged: seed"),
        ("summary.json", "{", "", "not JSON"),
        ("scenario.yaml", "format: 1", "format: 7", "scenario is in format 7"),
        ("log.csv", "speed_mps", "speed", "no column speed_mps"),
        ("log.csv", "\n0.3,", "\n,", "no time_s"),
        ("log.csv", "\n0.3,", "\n99,", "backwards"),
    ],
)
def test_a_newer_or_damaged_run_is_refused_by_name(tmp_path, name, old, new, said):
    folder = shutil.copytree(SAMPLES / "run", tmp_path / "run")
    (folder / name).write_text((folder / name).read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(vil.InputError, match=f"{name}.*{said}"):
        vil.load_run(folder)


def test_a_stored_run_opens_with_a_bias_that_no_new_run_may_have(tmp_path):
    stored = shutil.copytree(SAMPLES / "run", tmp_path / "run") / "scenario.yaml"
    stored.write_text(stored.read_text("utf-8").replace("bias_m: 0.0", "bias_m: -20.0"), "utf-8")
    assert vil.load_run(stored.parent).scenario.gps.bias_m == -20
    assert "PASSED" in vil.write_report(stored.parent).read_text("utf-8")


def test_the_folder_above_a_run_points_to_the_run():
    with pytest.raises(vil.InputError, match="Name one of those inside it"):
        vil.load_run(SAMPLES)
