import dataclasses
import inspect
import math
import statistics
from xml.etree import ElementTree as xml

import numpy as np
import pytest
from scipy import stats

import vil
from tests.batch.support import AGENTS, STEADY, road, rows
from tests.street import streets
from vil.studies.batch.compare import compare
from vil.studies.batch.results.stats import percent_of
from vil.studies.batch.suite import suite
from vil.studies.best.plan import best_plan

FASTER = f"{STEADY}:speed_mps=7"
# The green starts so late that a car which keeps the GPS margin has to hurry afterwards.
TIGHT = {
    "route": {"speed_limit_mps": 15, "length_m": 100, "arrive_by_s": 16},
    "lights": [{"at_m": 50, "green_s": 30, "yellow_s": 3, "red_s": 27, "green_start_s": 10}],
}


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    scenario = road(folder, "open", route={"speed_limit_mps": 10, "length_m": 100, "arrive_by_s": 30})
    return compare(scenario, [STEADY, FASTER], 8, seed=3, jobs=2, out=folder / "out")


def energies(comparison, agent):
    return [vil.run(comparison.scenario, agent, seed=seed).summary.energy_kj for seed in comparison.seeds]


def test_each_run_is_the_one_that_vil_run_makes(comparison):
    assert [result.key[1:] for result in comparison.results] == [
        (agent, seed) for agent in (STEADY, FASTER) for seed in range(3, 11)
    ]
    for result, row in zip(comparison.results, rows(comparison.folder), strict=True):
        alone = vil.run(comparison.scenario, result.summary.agent, seed=result.summary.seed).summary.to_dict()
        scalars = {key: str(value) for key, value in alone.items() if isinstance(value, str | int | float)}
        assert {key: row[key] for key in scalars} == scalars
    assert len({result.summary.energy_kj for result in comparison.results}) == 16


def test_a_kept_log_is_that_of_vil_run_byte_for_byte(comparison, tmp_path):
    vil.run(comparison.scenario, STEADY, seed=3, out=tmp_path, report=False)
    kept = comparison.folder / comparison.results[0].logs
    assert (kept / "log.csv").read_bytes() == (tmp_path / "log.csv").read_bytes()
    assert [result.logs is not None for result in comparison.results[:8]] == [True] * 5 + [False] * 3


def test_a_10_hz_agent_with_notes_gives_the_log_that_it_gives_in_vil_run(tmp_path):
    scenario, agent = road(tmp_path, "a"), f"{AGENTS}:Brisk"
    alone = vil.run(scenario, agent, out=tmp_path / "alone", report=False)
    batch = suite(scenario, agent, 1, jobs=1, out=tmp_path / "out", keep_logs=True, report=False)
    (result,) = batch.results
    assert (batch.folder / result.logs / "log.csv").read_bytes() == (alone.folder / "log.csv").read_bytes()
    assert batch.load(result).log["agent_error_mps"][0] == 5
    assert result.summary.agent_steps == pytest.approx(10 * result.summary.travel_time_s, abs=1)
    assert result.summary.fallback_steps == 10


def test_the_table_and_the_paired_saving(comparison):
    own, other = energies(comparison, STEADY), energies(comparison, FASTER)
    spread = comparison.by_agent[STEADY].energy_kj
    assert dataclasses.astuple(spread) == pytest.approx((statistics.mean(own), min(own), max(own)))
    saving = dataclasses.replace(comparison, charge_finish=False).saving(STEADY)
    assert comparison.reference == FASTER
    interval = stats.ttest_rel(other, own).confidence_interval(0.95)
    assert (saving.energy_kj.low, saving.energy_kj.high) == pytest.approx(tuple(interval))
    assert saving.energy_percent.value == pytest.approx(100 * (1 - sum(own) / sum(other)))
    assert saving.extra_time_s.low > 4


def test_the_interval_of_a_percentage_covers_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(2000):
        shared = rng.normal(0, 10, 12)
        reference, own = 200 + shared, 150 + shared + rng.normal(0, 1, 12)
        estimate = percent_of(reference - own, reference)
        covered += estimate.low <= 25 <= estimate.high
    assert 0.935 < covered / 2000 < 0.965


def test_the_excess_over_the_best_plan_is_in_the_table_and_the_report(comparison):
    best_kj = best_plan(comparison.scenario).energy_kj
    expected = [100 * (energy / best_kj - 1) for energy in energies(comparison, STEADY)]
    assert [float(row["excess_percent"]) for row in rows(comparison.folder)[:8]] == pytest.approx(expected)
    assert comparison.best_with_margin is None
    page = (comparison.folder / "report.html").read_text()
    assert f"{statistics.mean(expected):.2f}% (" in page
    assert comparison.saving(STEADY).energy_percent.text("%") in page
    assert page.count("<svg") == 5


def test_the_command_shows_both_best_plans_and_leaves_aborted_runs_out(cli, tmp_path):
    scenario = road(tmp_path, "tight", **TIGHT)
    agents = f"{STEADY}:speed_mps=9,{STEADY}:speed_mps=nan"
    done = cli("compare", scenario, "--agents", agents, "--runs", 1, "--jobs", 1, "--out", "out", "--no-report")
    assert done.returncode == 3
    plain, careful = best_plan(scenario).energy_kj, best_plan(scenario, keep_margin=True).energy_kj
    assert careful > 1.01 * plain
    for expected in (
        f"({plain:.1f} kJ)",
        f"({careful:.1f} kJ)",
        "1 of 1 runs did not finish",
        "crossed on red",
    ):
        assert expected in done.stdout
    assert "2/2" in done.stderr
    ran, aborted = rows(tmp_path / "out")
    assert float(ran["excess_with_margin_percent"]) < float(ran["excess_percent"])
    assert (aborted["status"], aborted["excess_percent"]) == ("aborted", "")


def test_a_class_from_a_notebook_is_driven_and_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wanted_mps = 4.0

    class Local:
        def __init__(self, mission): ...

        def step(self, observation):
            return wanted_mps - observation.speed_mps

    # The red's extension leaves no drive that is on time, so no best plan.
    late = vil.load_scenario("red-ends-late", {"route.arrive_by_s": 45, "expect.max_late_crossings": 1})
    result = compare(late, Local, 1)
    assert result.results[0].summary.energy_kj == vil.run(late, Local).summary.energy_kj
    assert (result.best, result.exit_status, result.rerun(result.results[0])) == (None, 1, None)
    assert "no best plan" in result.notes()[0]
    assert not list(tmp_path.iterdir())


def test_two_versions_of_an_agent_each_import_their_own_modules(tmp_path):
    agent = """
import gains
class Mine:
    def __init__(self, mission): ...
    def step(self, observation):
        from tuning.late import GAIN
        return GAIN * (gains.SPEED_MPS - observation.speed_mps)
"""
    for version, speed_mps, gain in ("old", 4, 0.1), ("new", 6, 0.3):
        (tmp_path / version / "tuning").mkdir(parents=True)
        (tmp_path / version / "agent.py").write_text(agent)
        (tmp_path / version / "gains.py").write_text(f"SPEED_MPS = {speed_mps}")
        (tmp_path / version / "tuning" / "late.py").write_text(f"GAIN = {gain}")
    agents = [f"{tmp_path}/{version}/agent.py:Mine" for version in ("old", "new")]
    result = suite(road(tmp_path, "a"), agents, 2, jobs=1, out=tmp_path / "out", keep_logs=True, report=False)
    first_commands = [result.load(run).log["accel_cmd_mps2"][0] for run in result.results]
    assert first_commands == pytest.approx([0.4, 0.4, 1.8, 1.8])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"agents": "eco-mcp"}, "Did you mean 'eco-mpc'"),
        ({"agents": f"{STEADY}:sped_mps=3"}, "no option 'sped_mps'"),
        ({"agents": [STEADY, STEADY]}, "twice"),
        ({"agents": " , "}, "names no agent"),
        ({"agent_options": {"solver": "mosek"}}, "None of the agents takes --solver"),
        ({"vehicle": f"{AGENTS}:Real"}, "runs in real time"),
        ({"reference": "cruise"}, "not among --agents"),
        ({"runs": 0}, "--runs 0"),
        ({"runs": 10**12}, "--runs 1000000000000"),
        ({"jobs": 0}, "--jobs 0"),
        ({"seed": -1}, "--seed -1"),
        ({"step_timeout_s": math.nan}, "--step-timeout nan"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, words, tmp_path):
    with pytest.raises(vil.InputError, match=words):
        compare(**{"agents": STEADY, "jobs": 1, "out": tmp_path / "out"} | arguments)
    assert not (tmp_path / "out").exists()


SHARED = {"seed": 0, "vehicle": "sim", "overwrite": False, "report": True, "keep_logs": False}
SHARED |= {"step_timeout_s": 15, "start_timeout_s": 120, "jobs": None, "cluster": None, "progress": None}
SHARED |= dict.fromkeys(("out", "under", "overrides", "agent_options", "vehicle_options"))
SUITE = {
    "tolerance_percent": 1,
    "time_tolerance_percent": 2,
    "junit": None,
    "baseline": None,
    "save_baseline": None,
}


@pytest.mark.parametrize(
    ("function", "positional", "keywords"),
    [
        (
            vil.compare,
            {"scenario": "paper-track", "agents": "eco-mpc,cruise", "runs": None},  # 100 on one road.
            {"reference": None},
        ),
        (vil.suite, {"scenarios": (), "agents": "eco-mpc", "runs": 5}, SUITE),
    ],
)
def test_the_signature_and_the_help_tell_every_released_parameter(function, positional, keywords):
    parameters = inspect.signature(function).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    assert list(defaults.items())[:3] == list(positional.items())
    assert (SHARED | keywords).items() <= defaults.items()
    assert all(f"\n    {name}: " in inspect.getdoc(function) for name in parameters)
    with pytest.raises(TypeError, match="keep_log"):
        function(keep_log=True)


@pytest.mark.parametrize(("kind", "diagrams"), [("actuated", 2), ("static", 1)])
def test_each_drive_is_drawn_over_the_lights_that_it_met(kind, diagrams, tmp_path):
    pytest.importorskip("libsumo", reason="needs the 'sumo' extra")
    program = xml.parse(streets.SIGNALS)
    for logic in program.iter("tlLogic"):
        logic.set("type", kind)
        for phase in (phase for phase in logic.iter("phase") if "G" in phase.get("state")):
            phase.attrib |= {"minDur": "20", "maxDur": "60"}
        xml.SubElement(logic, "param", key="max-gap", value="10")
    program.write(tmp_path / "signals.add.xml")
    city = streets.config(tmp_path, signals=tmp_path / "signals.add.xml")
    scenario = {"street": {"sumo": city, "edges": "main1 main2", "depart_s": 0}, "feed": {"history_s": 0}}
    result = vil.compare(
        scenario, [f"{STEADY}:speed_mps={v}" for v in (5, 11)], 1, jobs=1, out=tmp_path / "out"
    )
    slow, quick = (result.load(run).lights for run in result.results)
    assert slow.agrees_with(quick) == (kind == "static")
    assert (tmp_path / "out" / "report.html").read_text().count("Distance against time") == diagrams
