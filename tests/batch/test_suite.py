import shlex
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import vil
from tests.batch.support import AGENTS, STEADY, road, rows, starts
from vil.studies.batch.inputs.scenarios import load_entries
from vil.studies.batch.suite import suite

RED = [{"at_m": 50, "green_s": 5, "yellow_s": 0, "red_s": 55, "green_start_s": 40}]
ON_SIM = {"vehicle": "sim", "vehicle_options": None, "overrides": None}
NAMES = [
    "=HYPERLINK(1)",
    " @SUM(1);+2\r\n-3",
    "<script>alert(1)</script>]]>&amp;",
    "../../escaped",
    "/escaped",
    "$x^{$ {{ 7*7 }} \x01\x1b[31m",
    "Twin",
    "twin",
]


def test_a_failure_says_what_failed_and_its_command_repeats_it(cli, tmp_path):
    road(tmp_path / "my roads", "good")
    road(tmp_path / "my roads" / "deeper", "it's thirsty", expect={"max_energy_kj": 10})
    (tmp_path / "my roads" / "broken.yml").write_text("route: [")
    flags = "--agents", STEADY, "--runs", 2, "--seed", 7, "--jobs", 1, "--set", "vehicle.mass_kg=1800"
    done = cli("suite", "my roads", *flags, "--junit", "ci/junit.xml", "--out", "out")
    assert done.returncode == 1
    assert "FAILED: 2 passed, 3 failed" in done.stdout

    root = ElementTree.parse(tmp_path / "ci/junit.xml").getroot()
    assert [root.get(key) for key in ("tests", "failures", "errors")] == ["5", "2", "1"]
    assert "broken YAML" in root.find(".//error").get("message")
    table = {(row["scenario"], row["seed"]): row for row in rows(tmp_path / "out")}
    failed = table["it's thirsty", "7"]
    fault = f"energy: {round(float(failed['energy_kj']), 2):g} kJ, but the target is at most 10 kJ"
    for text in (done.stdout, root.find(".//failure").text):
        assert fault in text
        assert failed["rerun"] in text
    assert table["broken", "7"]["energy_kj"] == ""
    assert table["good", "7"]["logs"] == ""

    again = cli(*shlex.split(failed["rerun"])[1:], "--out", "again", "--no-report")
    assert again.returncode == 1
    kept = tmp_path / "out" / failed["logs"]
    assert (tmp_path / "again/log.csv").read_bytes() == (kept / "log.csv").read_bytes()


def test_names_stay_text_everywhere(tmp_path):
    for i, name in enumerate(NAMES):
        road(tmp_path / "roads", str(i), name=name, lights=RED if i in (2, 5) else [])
    out = tmp_path / "a" / "b" / "out"
    result = suite(tmp_path / "roads", STEADY, 1, jobs=1, out=out, keep_logs=True)

    assert [vil.load_run(out / r.logs).summary.scenario for r in result.results] == NAMES
    assert all((out / r.logs).resolve().is_relative_to(out) for r in result.results)
    assert len({r.logs.lower() for r in result.results}) == len(NAMES)
    assert {path.name for path in tmp_path.iterdir()} == {"a", "roads"}

    cells = [row["scenario"] for row in rows(out)]
    assert cells[:3] == ["'=HYPERLINK(1)", "' @SUM(1);'+2 \n'-3", NAMES[2]]

    root = ElementTree.parse(out / "junit.xml").getroot()
    assert {element.tag for element in root.iter()} == {"testsuites", "testsuite", "testcase", "failure"}
    assert [case.get("classname") for case in root.iter("testcase")][:5] == NAMES[:5]

    tags, texts, page = set(), [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, _: tags.add(tag), texts.append
    page.feed((out / "report.html").read_text())
    assert "script" not in tags
    assert "svg" in tags
    assert {NAMES[2], NAMES[5]} <= set(texts)


def test_folders_are_searched_for_scenarios_but_not_for_old_runs(tmp_path):
    first, second = road(tmp_path, "a", name="same"), road(tmp_path / "sub", "b", name="same")
    road(tmp_path / ".github", "workflow")
    vil.run(first, STEADY, out=tmp_path / "runs" / "old", report=False)
    entries = load_entries([tmp_path, first, "paper-track"], ON_SIM)
    assert [entry.name for entry in entries] == [f"same ({first})", f"same ({second})", "paper-track"]
    for path, words in (tmp_path / "typo", "no such file"), (tmp_path / "runs", "holds no .yaml"):
        with pytest.raises(vil.InputError, match=words):
            load_entries([path], ON_SIM)


def test_model_goes_only_to_agents_that_take_it(tmp_path):
    (model := tmp_path / "model.txt").write_text("8")
    result = suite(road(tmp_path, "a"), [STEADY, f"{AGENTS}:Tuned"], 1, jobs=1, agent_options={"model": model})
    assert result.agents == (STEADY, f"{AGENTS}:Tuned:model={model}")
    assert [r.summary.max_speed_mps for r in result.results] == pytest.approx([5, 8], abs=0.3)


def test_a_vehicle_that_takes_one_client_gets_one_worker(tmp_path):
    options = {"clients": tmp_path / "starts"}
    result = suite(road(tmp_path, "a"), STEADY, 20, jobs=2, vehicle=f"{AGENTS}:Server", vehicle_options=options)
    assert result.passed
    assert len(starts(tmp_path)) == 21  # The first is the trial connection.
    assert len(set(starts(tmp_path))) == 1
    assert f"--vehicle-option clients={tmp_path}" in result.rerun(result.results[0])


def test_a_suite_in_which_nothing_could_start_exits_2(tmp_path):
    result = suite(road(tmp_path, "a", length_m=-1), STEADY, jobs=1, save_baseline=tmp_path / "baseline.json")
    assert result.exit_status == 2
    assert "route.length_m = -1" in result.results[0].faults[0]
    assert not (tmp_path / "baseline.json").exists()


@pytest.mark.parametrize("flag", ["junit", "save_baseline"])
def test_an_output_never_replaces_another_kind_of_file(flag, tmp_path):
    scenario = road(tmp_path, "a")
    before = scenario.read_text()
    for path, words in (scenario, "add --overwrite"), (tmp_path, "folder"), (scenario / "x", "cannot write"):
        with pytest.raises(vil.InputError, match=words):
            suite(scenario, STEADY, **{flag: path})
    assert scenario.read_text() == before
