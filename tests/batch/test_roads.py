"""Comparisons over many roads: the pooled figures, what may count as a saving, and the export."""

import csv
import dataclasses
import shutil
import subprocess

import numpy as np
import pytest

import vil
from tests.batch.support import STEADY, road, rows
from vil.studies.batch.inputs.agents import agent_plugins
from vil.studies.batch.inputs.cases import BatchSpec, Case, Plugin, ScenarioEntry
from vil.studies.batch.reports.export import latex_text
from vil.studies.batch.results.saving import regaining
from vil.studies.batch.results.stats import Sample, pooled
from vil.studies.best.hindsight import hindsight

ODD = r"a_b & 5% $x^2$ #1 {\input{z}} ~<>| [道] --é"
SLOW, FAST = f"{STEADY}:speed_mps=6", f"{STEADY}:speed_mps=9"


class Holder:
    """It holds its first speed, but for what it is told to do near the finish or on one road."""

    step_s = 0.1

    def __init__(self, mission, last_mps2: float = 0.0, quits_at_m: float = 0.0):
        self.mission, self.last_mps2, self.quits = mission, last_mps2, mission.length_m == quits_at_m

    def step(self, observation):
        if self.quits:
            raise RuntimeError("This road is too hard.")
        return self.last_mps2 if observation.position_m > self.mission.length_m - 40 else 0.0


def rolling(length_m, **keys):
    route = {"speed_limit_mps": 10, "length_m": length_m}
    return {"name": f"{length_m} m", "route": route, "start": {"speed_mps": 10}, "gps": {"bound_m": 0}} | keys


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roads")
    for stem, length_m in ("a", 100), ("b", 200), ("c", 400):
        road(folder / "roads", stem, length_m, name=ODD if stem == "b" else stem)
    (folder / "roads" / "bad.yaml").write_text("route: [")
    agents = {"=" + ODD: SLOW, "fast": FAST}
    return vil.compare(folder / "roads", agents, 2, jobs=1, out=folder / "out", export=True)


def exported(study, name):
    with (study.folder / "export" / f"table-{name}.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_pooled_saving_is_that_of_all_drives_and_each_road_has_its_own(study):
    agent, table = study.agents[0], rows(study.folder)
    saved_kj = sum(float(row["saved_kj"] or 0) for row in table)
    spent_kj = sum(float(row["energy_kj"] or 0) for row in table if row["agent"] == "fast")
    assert study.saving(agent).energy_percent.value == pytest.approx(100 * saved_kj / spent_kj)
    alone = vil.compare(study.roads["c"], [SLOW, FAST], 2, jobs=1).saving(SLOW)
    assert study.by_road["c"].saving(agent) == alone
    assert [row["scenario"] for row in exported(study, "roads")] == ["a", ODD, "c"]
    assert float(exported(study, "roads")[2][f"'{agent} saving_percent"]) == alone.energy_percent.value


def test_a_bad_file_loses_no_other_road_and_does_not_pass(study):
    assert [(row["scenario"], row["status"]) for row in rows(study.folder) if row["passed"] == "False"] == [
        ("bad", "aborted")
    ] * 2
    assert (study.exit_status, study.by_agent["fast"].finished) == (3, 6)
    assert "could not be read: bad." in " ".join(study.notes())


def test_a_road_that_an_agent_refuses_loses_no_other():
    def choosy(mission):
        if mission.length_m == 200:
            raise vil.InputError("Too long.")
        return Holder(mission)

    result = vil.compare([rolling(100), rolling(200)], [choosy, Holder], 1, jobs=1)
    assert [run.summary.passed for run in result.results] == [True, True, False, True]


def test_slower_drivers_make_the_curve_and_are_not_among_the_results(study):
    assert len(study.results) == 3 * 2 * 2 + 2
    times = [saving.extra_time_percent.value for saving in study.slower.values()]
    assert list(study.slower) == [1, 0.85, 0.7, 0.55]
    assert times == sorted(times)
    slowest = [vil.run(scenario, "idm:speed_mps=5.5").summary for scenario in study.roads.values()]
    uncharged = dataclasses.replace(study, charge_finish=False).slower[0.55].drives
    assert [pair.own.energy_kj for pair in uncharged[::2]] == pytest.approx([s.energy_kj for s in slowest])
    assert "idm at a share of the limit" in (study.folder / "report.html").read_text()


def test_a_resumed_study_drives_nothing_again_and_leaves_no_stale_export(study, tmp_path):
    out = shutil.copytree(study.folder, tmp_path / "out")
    (out / "export" / "table-of-mine.tex").write_text("mine")
    journal = (out / "journal.jsonl").read_bytes()
    agents = dict(zip(study.agents, (SLOW, FAST), strict=True))
    again = vil.compare(study.folder.parent / "roads", agents, 2, jobs=1, out=out, report=False)
    assert (again.resumed, again.savings, (out / "journal.jsonl").read_bytes()) == (12, study.savings, journal)
    assert [path.name for path in (out / "export").iterdir()] == ["table-of-mine.tex"]


def test_the_export_holds_the_figures_with_their_intervals(study):
    first, reference = exported(study, "main")
    saving = study.saving(study.agents[0]).energy_percent
    assert first["agent"] == "'=" + ODD
    assert [float(first[f"saving_percent{end}"]) for end in ("", "_low", "_high")] == [*vars(saving).values()]
    assert 1 - float(first["energy_kj"]) / float(reference["energy_kj"]) == pytest.approx(saving.value / 100)
    assert float(first["jerk_rms_mps3"]) == study.mean(study.agents[0], "jerk_rms_mps3").value
    assert float(exported(study, "late")[0]["over_20_percent"]) == 100
    pdf = (study.folder / "export" / "figure-trade-off.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf


def test_names_stay_text_in_latex():
    assert latex_text(r"5% & \input{a_b}") == r"5\% \& \textbackslash{}input\{a\_b\}"
    assert latex_text("[a]\n--") == r"{[}a{]} -\/-"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_every_exported_file_goes_into_a_paper(study, tmp_path):
    shutil.copytree(study.folder / "export", tmp_path, dirs_exist_ok=True)
    body = [rf"\input{{{path.name}}}" for path in tmp_path.glob("*.tex")]
    body += [rf"\includegraphics[width=5cm]{{{path.name}}}" for path in tmp_path.glob("*.pdf")]
    lines = r"\documentclass{article}\usepackage{graphicx}\begin{document}", *body, r"\end{document}"
    (tmp_path / "paper.tex").write_text("\n\n".join(lines))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, timeout=60
    )
    assert done.returncode == 0, done.stdout
    assert b"Overfull" not in done.stdout


def test_coasting_to_the_line_is_no_saving():
    def coaster(mission):
        return Holder(mission, last_mps2=-0.09)

    result = vil.compare(rolling(200), [coaster, Holder], 1, jobs=1)
    free = dataclasses.replace(result, charge_finish=False).saving("coaster")
    assert free.energy_kj.value > 0.1
    assert result.saving("coaster").energy_kj.value < 0
    assert result.saving("Holder", "coaster").energy_kj.value == -result.saving("coaster").energy_kj.value


def test_the_charge_is_what_the_car_loses_in_getting_back_to_speed():
    car, speeds_mps = vil.CAR_TYPES["ioniq-5"], np.linspace(6, 14, 8001)
    drawn_kj = np.mean(car.power_w(speeds_mps, 1.0) - car.power_w(speeds_mps, 0.0)) * 8 / 1e3
    behind_s = 8 - 80 / 14
    expected_kj = drawn_kj - car.mass_kg * (14**2 - 6**2) / 2e3 + car.aux_w * behind_s / 1e3
    assert regaining(car, 6, 14) == pytest.approx((expected_kj, behind_s), rel=0.005)


RED = [{"at_m": 50, "green_s": 20, "yellow_s": 3, "red_s": 37, "green_start_s": 20}]


@pytest.mark.parametrize(
    ("keys", "agent"),
    [
        ({}, lambda mission: Holder(mission, quits_at_m=100)),
        ({"timeout_s": 40}, lambda mission: Holder(mission, last_mps2=-3 * (mission.length_m == 100))),
        ({"lights": RED}, Holder),
        ({"route": {"speed_limit_mps": 10, "length_m": 100, "arrive_by_s": 12}}, SLOW),
    ],
    ids=["aborted", "timed out", "on red", "late"],
)
def test_a_failed_drive_saves_nothing_and_is_not_left_out(keys, agent):
    result = vil.compare([rolling(100, **keys), rolling(300)], {"it": agent, "idm": "idm"}, 1, jobs=1)
    saving = result.saving("it")
    assert (saving.pairs, saving.failed) == (2, 1)
    assert saving.drives[0].saved_kj <= 0 <= saving.drives[0].extra_s
    assert result.by_road["100 m"].lawful_excess_percent("it") is None
    assert any("no better than idm's" in note for note in result.notes())
    assert any("this one seed" in note for note in result.notes())


def test_a_limit_on_energy_fails_the_agent_under_test_and_not_its_baselines():
    scenario = rolling(100, expect={"max_energy_kj": 1, "max_sim_energy_kj": 1})
    result = vil.compare(
        scenario, {"mine": Holder, "base": Holder, "driver": "idm"}, 1, reference="base", jobs=1
    )
    assert [run.summary.agent for run in result.failed] == ["mine"]
    slow = rolling(100, expect={"max_energy_kj": 1, "max_travel_time_s": 5})
    assert vil.compare(slow, "idm", 1, jobs=1).failed[0].ways == ("travel time",)


def test_a_sweep_names_its_best_point_within_the_allowance(tmp_path):
    roads = [rolling(length_m, vehicle={"aux_w": 0}) for length_m in (1500, 2000)]
    agents = {"mine": STEADY, "holder": Holder}
    values = {"agent.speed_mps": [10, 9, 8]}
    sweep = vil.compare(roads, agents, 1, sweep=values, time_allowance_percent=15, jobs=1, out=tmp_path)
    (curve,) = sweep.curves
    assert (curve.agent, curve.best.options) == ("mine", {"agent.speed_mps": 9})
    assert curve.points[-1].saving.energy_kj.value > curve.best.saving.energy_kj.value > 0
    assert dataclasses.replace(sweep, time_allowance_percent=-1).curves[0].best is None
    assert {row["scenario"] for row in rows(tmp_path)} == {"1500 m", "2000 m"}
    assert "agent.speed_mps=9<" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("roads", "seeds", "spreads"),
    [
        *[(20, 3, (5, 0, 3)), (20, 1, (5, 0, 3)), (5, 10, (5, 0, 3)), (20, 5, (0, 0, 5))],
        *[(20, 5, (5, 2, 3)), (20, 2, (5, 3, 3)), (100, 3, (5, 2, 3))],  # A seed shifts all roads alike.
    ],
)
def test_the_pooled_interval_covers_the_truth_95_times_in_100(roads, seeds, spreads):
    """Roads differ in length, and the saving of 15% varies by road, by seed and by drive."""
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        spent_kj = 500 * rng.lognormal(0, 0.5, (roads, 1)) * rng.lognormal(0, 0.1, (roads, seeds))
        shapes = (roads, 1), (1, seeds), (roads, seeds)
        saved_kj = (
            spent_kj * (15 + sum(rng.normal(0, *pair) for pair in zip(spreads, shapes, strict=True))) / 100
        )
        estimate = pooled((Sample(*at, saved_kj[at], spent_kj[at]) for at in np.ndindex(roads, seeds)), 100)
        covered += estimate.low <= 15 <= estimate.high
    assert 930 <= covered <= 975


@pytest.mark.parametrize(("roads", "seeds"), [(1, 100), (20, 5), (60, 3)])
def test_the_roads_share_a_hundred_seeds_by_default(roads, seeds):
    result = vil.compare([rolling(10 + number) for number in range(roads)], Holder, jobs=1)
    assert (result.seeds, len(result.results)) == (range(seeds), roads * seeds)
    assert not any("this one seed" in note for note in result.notes())


def test_a_sweeps_best_point_does_not_speed_to_catch_a_green(tmp_path):
    closing = [{"at_m": 300, "green_s": 26, "yellow_s": 3, "red_s": 60, "green_start_s": 0}]
    values = {"agent.speed_mps": [10, 13]}
    agents = {"mine": STEADY, "idm": "idm:speed_mps=10"}
    (curve,) = vil.compare(rolling(400, lights=closing), agents, 1, sweep=values, jobs=1, out=tmp_path).curves
    speeder = curve.points[1].saving
    assert (speeder.failed, speeder.energy_kj.value > 0, curve.best) == (0, True, None)
    assert "hollow: unfinished or unlawful" in (tmp_path / "report.html").read_text()


def test_the_agents_of_one_street_and_seed_go_to_one_worker():
    pytest.importorskip("libsumo", reason="needs the 'sumo' extra")
    entries = [ScenarioEntry(name, "", vil.load_scenario(name)) for name in ("sumo-street", "paper-track")]
    agents = [Plugin.of(name, name, {}) for name in ("idm", "cruise")]
    spec = BatchSpec("compare", entries, agents, Plugin.of("sim", "sim", {}), range(2), {}, "none")
    assert [len(bundle) for bundle in spec.bundles(spec.cases())] == [2, 1, 1] * 2


def test_no_road_and_an_export_with_no_folder_are_refused():
    with pytest.raises(vil.InputError, match="no scenario"):
        vil.compare([])
    with pytest.raises(vil.InputError, match="needs a folder"):
        vil.compare(export=True)


def test_in_traffic_the_excess_is_over_each_drives_hindsight():
    result = vil.compare("queue-at-red", "idm", 1, jobs=1)
    plan = hindsight(vil.run("queue-at-red", "idm"))
    assert result.excess_percent("idm").value == pytest.approx(100 * plan.excess)
    assert plan.excess > 0.05


def test_a_road_keeps_its_name_where_a_worker_drives_its_own_copy():
    scenario, plugin = vil.load_scenario(rolling(100)), Plugin.of("idm", "idm", {})
    spec = BatchSpec(
        "compare", [ScenarioEntry("twin (a.yaml)", "", scenario)], [plugin], plugin, range(1), {}, "none"
    )
    assert spec.key(Case(0, 0, 0, drawn=scenario)) == ("twin (a.yaml)", "idm", 0)


def test_a_label_may_precede_an_agent_and_a_path_may_hold_an_equals_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gain=2.py").touch()
    agents = agent_plugins("Our MPC=cruise:speed_mps=5,cruise:speed_mps=6,gain=2.py:Mine,Old=gain=2.py:Mine")
    assert [(agent.label, agent.command) for agent in agents] == [
        ("Our MPC", "cruise:speed_mps=5"),
        ("cruise:speed_mps=6", "cruise:speed_mps=6"),
        ("gain=2.py:Mine", "gain=2.py:Mine"),
        ("Old", "gain=2.py:Mine"),
    ]
