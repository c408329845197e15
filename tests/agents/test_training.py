import json
import logging
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vil
from ecodrive.curriculum import STAGES, learn
from ecodrive.learning.cost_to_go import value_kj
from ecodrive.store import SHIPPED, model_for
from tests.agents.roads import faults
from vil.studies.energy.fitfile import EnergyFit
from vil.studies.training import train
from vil.world import mission_for

SAMPLE = Path(__file__).parent.parent / "fixtures" / "format-1" / "model.json"
MISSION = mission_for(vil.load_scenario("paper-track"))


def test_vil_train_reproduces_the_shipped_model(cli, tmp_path):
    """To a tolerance: closed-loop data follows the last bit of the machine's linear algebra."""
    done = cli("train", "--out", "fresh.json", "--curve-runs", 1)
    assert done.returncode == 0
    assert (tmp_path / "fresh.png").read_bytes().startswith(b"\x89PNG")
    fresh, shipped = model_for(MISSION, tmp_path / "fresh.json"), model_for(MISSION)
    assert fresh.scope == shipped.scope
    speeds = np.linspace(2, 22, 11)
    assert fresh.energy.route.steady_kw(speeds) == pytest.approx(
        shipped.energy.route.steady_kw(speeds), rel=0.01
    )
    ours, theirs = (value_kj(model.time_free, 8 * speeds, speeds) for model in (fresh, shipped))
    assert ours == pytest.approx(theirs, rel=0.03)
    driven = vil.run(agent_options={"model": tmp_path / "fresh.json"}).summary
    assert driven.energy_kj == pytest.approx(vil.run().summary.energy_kj, rel=0.002)

    again = cli("train", "--out", "fresh.json")
    assert (again.returncode, "--overwrite" in again.stderr) == (2, True)


def test_recorded_runs_teach_the_model_their_cars_energy(tmp_path, monkeypatch):
    monkeypatch.setattr("ecodrive.curriculum.STAGES", STAGES[:1])
    for speed in (4, 8, 12):
        road = {"route": {"speed_limit_mps": 15, "length_m": 60 * speed}, "vehicle": {"aux_w": 3000}}
        vil.run(road, f"cruise:speed_mps={speed}", out=tmp_path / "day" / str(speed), report=False)
    training = train([tmp_path / "day"], out=tmp_path / "models", curve_runs=1)
    taught, shipped = model_for(MISSION, tmp_path / "models"), model_for(MISSION)
    assert training.curve[0].steps > 600
    assert taught.energy.route.steady_kw(8.0) > shipped.energy.route.steady_kw(8.0) + 1.0


def test_a_run_without_a_log_is_refused_by_name(tmp_path):
    class Broken:
        def __init__(self, mission):
            pass

        def step(self, observation):
            raise RuntimeError

    vil.run(agent=Broken, out=tmp_path / "dud", report=False)
    with pytest.raises(vil.InputError, match=r"dud.*nothing to learn"):
        train([tmp_path / "dud"])


def test_two_runs_that_need_the_same_new_model_train_it_once(tmp_path, monkeypatch):
    monkeypatch.setenv("VIL_CACHE_DIR", str(tmp_path / "cache"))
    command = [
        sys.executable,
        "-m",
        "vil",
        "run",
        "--no-report",
        "--agent=dp-track",
        "--set=vehicle.mass_kg=1500",
        "--set=expect={}",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    children = [subprocess.Popen([*command, "--out", name], **pipes) for name in "ab"]
    said = [child.communicate(timeout=180)[1] for child in children]
    assert [child.returncode for child in children] == [0, 0]
    assert sum("Training a model" in text for text in said) == 1
    assert (tmp_path / "a" / "log.csv").read_bytes() == (tmp_path / "b" / "log.csv").read_bytes()
    (cached,) = (tmp_path / "cache").glob("*.json")
    light = model_for(MISSION, cached).energy.route
    assert light.steady_kw(10.0) < model_for(MISSION).energy.route.steady_kw(10.0) - 0.2


def test_an_energy_fit_goes_straight_into_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr("ecodrive.curriculum.STAGES", STAGES[:1])
    # Time is so dear for this car that it should hurry, where the default one spends its 10%.
    (tmp_path / "fit.json").write_text(json.dumps(EnergyFit(np.diag([0.005, 1.0, 8.0]), 2041.0).to_dict()))
    road = {"route": {"speed_limit_mps": 15, "length_m": 900, "arrive_by_s": 150}}
    hurried = vil.run(road, agent_options={"model": tmp_path / "fit.json"})
    assert faults(hurried) == []
    assert hurried.summary.travel_time_s < 0.75 * vil.run(road).summary.travel_time_s


def test_the_same_seed_trains_the_same_model(monkeypatch):
    monkeypatch.setattr("ecodrive.curriculum.STAGES", STAGES[:2])
    monkeypatch.setattr("ecodrive.curriculum.learn_time_free", lambda *args: np.zeros((1, 3)))
    first, second = ([model.to_json() for model, _ in learn(model_for(MISSION).scope)] for _ in range(2))
    assert first == second


def test_a_model_in_format_1_still_drives():
    for agent in ("eco-mpc", "paper-mpc", "route-mpc"):
        assert faults(vil.run("paper-single-light", agent, agent_options={"model": SAMPLE})) in (
            [],
            ["leaned on the fallback"] * (agent == "paper-mpc"),
        )


def test_a_model_of_another_car_is_used_with_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        run = vil.run(agent_options={"model": SHIPPED}, overrides={"vehicle.mass_kg": 2600})
    assert faults(run) == []
    assert "vehicle.mass_kg = 2600" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2"),
        ({"kind": "other"}, "kind"),
        ({"pairs": [[1, "x"]] * 3}, r"pairs\[0\]\[1\]"),
        ({"time_free": []}, "time_free"),
        ({"time_free": [[0, 0, float("nan")]]}, "time_free"),
    ],
)
def test_a_newer_or_damaged_model_is_refused_by_name(tmp_path, change, message):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(vil.InputError, match=rf"bad\.json.*{message}"):
        vil.run(agent_options={"model": tmp_path / "bad.json"})
