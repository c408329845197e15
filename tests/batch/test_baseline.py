import dataclasses
import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

import vil
from tests.batch.support import AGENTS, STEADY, road
from vil.studies.batch.results.baseline import load_baseline
from vil.studies.batch.results.changes import Tolerances, changes_from
from vil.studies.batch.suite import suite

SAMPLE = Path(__file__).parent.parent / "fixtures" / "format-1" / "baseline.json"
THIRSTY = f"{STEADY}:surge_mps2=0.2"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baseline")
    scenario = road(folder, "open", length_m=300)
    return scenario, suite(scenario, STEADY, 4, jobs=1, save_baseline=folder / "new" / "baseline.json")


def test_an_unchanged_agent_passes_even_with_no_tolerance_and_more_seeds(saved):
    scenario, first = saved
    again = suite(scenario, STEADY, 6, seed=2, jobs=1, baseline=first.saved_baseline, tolerance_percent=0)
    (change,) = again.changes
    assert (again.exit_status, change.pairs, change.energy_percent.value) == (0, 2, 0)


def test_an_agent_made_3_percent_thirstier_fails_and_does_not_replace_the_baseline(saved, cli, tmp_path):
    scenario, first = saved
    thirsty_kj = sum(vil.run(scenario, THIRSTY, seed=seed).summary.energy_kj for seed in range(4))
    assert thirsty_kj / sum(r.summary.energy_kj for r in first.results) == pytest.approx(1.03, abs=0.003)
    path, before = first.saved_baseline, first.saved_baseline.read_text()
    flags = "--runs", 4, "--jobs", 1, "--out", "out", "--baseline", path, "--save-baseline", path
    done = cli("suite", scenario, "--agents", THIRSTY, *flags)
    assert done.returncode == 1
    assert "4 passed, 0 failed" in done.stdout
    failure = ElementTree.parse(tmp_path / "out/junit.xml").find(".//failure").text
    for text in done.stdout, failure, (tmp_path / "out/report.html").read_text():
        assert "but the target is at most 1% over the baseline" in text
        assert "Rerun: vil run" in text
    assert path.read_text() == before


@pytest.mark.parametrize(
    ("then", "now", "fault"),
    [
        ({"energy_kj": 100.0}, {"energy_kj": 100.9}, None),
        ({"energy_kj": 100.0}, {"energy_kj": 101.1}, "mean energy: 101.10 kJ (+1.10%)"),
        ({"energy_kj": 100.0}, {"energy_kj": 80.0}, None),
        ({"energy_kj": -10.0}, {"energy_kj": -9.0}, "mean energy: -9.00 kJ (+10.00%)"),
        ({"travel_time_s": 50.0}, {"travel_time_s": 51.5}, "mean travel time: 51.50 s (+3.00%)"),
        ({}, {"stops": 1}, "stops: 4, but the target is at most the baseline's 0"),
        ({}, {"yellow_crossings": 1}, "yellow crossings: 4"),
        ({}, {"status": "timeout", "energy_kj": 1.0}, "unfinished runs: 4"),
        ({"scenario_digest": "other"}, {}, "the scenario has changed"),
    ],
)
def test_what_counts_as_worse(saved, then, now, fault):
    _, first = saved
    baseline = load_baseline(first.saved_baseline)
    values = {key: value if isinstance(value, str) else (value,) * 4 for key, value in then.items()}
    baseline = dataclasses.replace(baseline, series=(dataclasses.replace(baseline.series[0], **values),))
    results = [dataclasses.replace(r, summary=dataclasses.replace(r.summary, **now)) for r in first.results]
    (change,) = changes_from(baseline, dataclasses.replace(first, results=results), Tolerances(1, 2))
    assert [text[: len(fault or "")] for text in change.faults] == ([fault] if fault else [])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"scenarios": "paper-track"}, "none of these scenarios"),
        ({"seed": 4}, "none of the seeds 4 to 8"),
        ({"agents": [THIRSTY, f"{AGENTS}:Tuned"]}, "none of these can be paired"),
    ],
)
def test_a_baseline_with_nothing_in_common_is_refused(saved, arguments, words):
    scenario, first = saved
    with pytest.raises(vil.InputError, match=words):
        suite(**{"scenarios": scenario, "agents": STEADY} | arguments, jobs=1, baseline=first.saved_baseline)


def test_a_baseline_in_format_1_opens_and_a_newer_or_damaged_one_is_refused(tmp_path):
    (series,) = load_baseline(SAMPLE).series
    assert (series.scenario, series.agent, series.seeds) == ("paper-track", "cruise", (0, 1))
    assert series.energy_kj == pytest.approx((194.5, 194.5), abs=1)
    data = json.loads(SAMPLE.read_text())
    for change, words in (
        ({"format": 2}, "format 2"),
        ({"series": [data["series"][0] | {"stops": [0]}]}, "one value for each seed"),
        ({"series": [data["series"][0] | {"energy_kj": [1, float("nan")]}]}, "energy_kj.1"),
    ):
        (tmp_path / "baseline.json").write_text(json.dumps(data | change))
        with pytest.raises(vil.InputError, match=words):
            load_baseline(tmp_path / "baseline.json")
