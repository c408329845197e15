import re
import runpy
from pathlib import Path

import pytest

import vil
from vil.core.scenario import Scenario
from vil.core.scenario.fields import Section
from vil.core.scenario.light import Change, Light, Playback
from vil.core.scenario.traffic import Brakes, StatedCar, Traffic
from vil.studies.contract import check_contract
from vil.system import plugins

ROOT = Path(__file__).parents[2]
LAB = ROOT / "examples" / "my-lab" / "my_lab"


def test_the_api_script_prints_three_energies_and_writes_their_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "gps_sweep.py"))
    energies_kj = [float(text) for text in re.findall(r"([\d.]+) kJ", capsys.readouterr().out)]
    assert energies_kj == pytest.approx([190] * 3, rel=0.05)
    (report,) = tmp_path.glob("runs/*/report.html")
    assert "Each figure against gps.bound_m" in report.read_text("utf-8")


def test_the_script_that_drives_by_hand_crosses_on_green(capsys):
    runpy.run_path(str(ROOT / "examples" / "by_hand.py"))
    assert f"crossed on {['green'] * 4}" in capsys.readouterr().out


def test_the_example_vehicle_keeps_the_contract():
    findings = check_contract(plugins.find("vehicle", f"{LAB / 'vehicle.py'}:Van"))
    assert findings
    assert [finding for finding in findings if not finding.ok] == []


def test_agents_are_told_what_the_example_vehicle_can_do():
    overrides = {"vehicle.accel_min_mps2": -9, "vehicle.lag_s": 0}
    mission = vil.Episode("paper-track", f"{LAB / 'vehicle.py'}:Van", overrides=overrides).mission
    assert (mission.accel_min_mps2, mission.lag_s, mission.delay_s) == (-4, 0.3, 0.2)


@pytest.mark.parametrize("scenario", ["paper-track", "tempe-university-eb", "grand-avenue-se"])
def test_the_example_agent_runs_no_red(scenario):
    for seed in range(3):
        summary = vil.run(scenario, f"{LAB / 'agent.py'}:Careful", seed=seed).summary
        assert (summary.status, summary.red_crossings) == ("completed", 0)


def test_the_manual_lists_every_scenario_key_and_its_example_loads(tmp_path):
    manual = (ROOT / "docs" / "scenarios.md").read_text("utf-8")
    others = "".join(
        (ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("signals", "traffic", "streets")
    )
    sections = [field.annotation for field in Scenario.model_fields.values()]
    for model in (
        Scenario,
        Light,
        Change,
        Playback,
        Traffic,
        StatedCar,
        Brakes,
        *(s for s in sections if s in Section.__subclasses__()),
    ):
        assert [key for key in model.model_fields if not re.search(rf"[`.]{key}[`.]", manual + others)] == []
    (tmp_path / "example.yaml").write_text(re.findall(r"(?s)```yaml\n(.*?)```", manual)[0], "utf-8")
    assert len(vil.load_scenario(tmp_path / "example.yaml").lights) == 2
