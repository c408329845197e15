"""The paper's track: the product's main job."""

import json
import statistics

import pytest

import vil
from tests.agents.roads import faults
from vil.studies.best.plan import best_plan


@pytest.fixture(scope="module")
def best_kj():
    return best_plan(vil.load_scenario("paper-track")).energy_kj


def test_a_hundred_seeds_cross_on_green_on_time_without_stopping_near_the_best_plan(best_kj):
    runs = [vil.run("paper-track", seed=seed) for seed in range(100)]
    assert [faults(run) for run in runs] == [[]] * 100
    assert all(len(run.summary.crossings) == 4 for run in runs)
    assert sum(run.summary.stops + run.summary.fallback_steps for run in runs) == 0
    assert 1.0 < statistics.fmean(run.summary.energy_kj for run in runs) / best_kj < 1.01


@pytest.mark.parametrize(
    ("agent", "most"), [("route-mpc", 1.01), ("dp-track", 1.04), ("cruise", 1.04), ("paper-mpc", 1.12)]
)
def test_every_other_agent_is_lawful_and_within_its_share_of_the_best_plan(agent, most, best_kj):
    for seed in range(3):
        summary = vil.run("paper-track", agent, seed=seed).summary
        assert (summary.status, summary.red_crossings, summary.late_crossings) == ("completed", 0, 0)
        assert 1.0 < summary.energy_kj / best_kj < most


def test_the_default_command_drives_reports_and_leaves_cvxpy_alone(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = cli("run")
    assert done.returncode == 0
    assert "daqp" in done.stderr
    assert "cvxpy" not in done.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["scenario"], summary["agent"], summary["passed"]) == ("paper-track", "eco-mpc", True)
    assert (folder / "report.html").stat().st_size > 10_000
