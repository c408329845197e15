import functools
import shlex

import numpy as np
import pytest

import vil
from tests.batch.agents import Steady
from tests.batch.support import AGENTS, STEADY, road, rows
from vil.studies.batch.inputs.sweep import grid, sweep_flags
from vil.studies.batch.results.stats import share_percent

STAGED = f"{AGENTS}:Staged"
TIMED = {"speed_limit_mps": 10, "length_m": 100, "arrive_by_s": 30}
GRID = {"vehicle.aux_w": np.array([0, 1000]), "agent.speed_mps": [4, 8]}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    agents = {"steady": STEADY, "staged": STAGED}
    scenario = road(folder, "open", route=TIMED, traffic={"cars": [{"gap_m": 30, "speed_mps": 9}]})
    return vil.compare(scenario, agents, 3, sweep=GRID, jobs=1, out=folder / "out")


def test_each_row_is_the_run_that_vil_run_makes_with_its_values(sweep):
    table, source = rows(sweep.folder), sweep.folder.parent / "open.yaml"
    assert [(row["vehicle.aux_w"], row["agent.speed_mps"], row["agent"], row["seed"]) for row in table] == [
        (aux, speed, agent, seed)
        for aux in ("0", "1000")
        for speed in "48"
        for agent in ("steady", "staged")
        for seed in "012"
    ]
    assert {row["scenario"] for row in table} == {"open"}
    for row in table[1::3]:
        agent = f"{STEADY}:speed_mps={row['agent.speed_mps']}" if row["agent"] == "steady" else STAGED
        alone = vil.run(source, agent, seed=1, overrides={"vehicle.aux_w": row["vehicle.aux_w"]})
        assert float(row["energy_kj"]) == alone.summary.energy_kj
        assert (float(row["min_gap_m"]), row["collisions"]) == (alone.summary.min_gap_m, "0")
    assert len(sweep.results) == 18  # The agent without the option drives once for both of its values.


def test_a_change_between_points_is_paired_by_seed(sweep):
    idle, loaded = (sweep.at({"vehicle.aux_w": aux_w, "agent.speed_mps": 4.0}) for aux_w in (0, 1000))
    extra_kj = loaded.mean("steady", "travel_time_s").value  # 1 kW for the whole drive.
    change = sweep.change_percent("steady", loaded)
    assert change.value == pytest.approx(100 * extra_kj / idle.mean("steady").value, rel=1e-3)
    assert change.low < change.value < change.high
    assert loaded.best is None  # There is traffic.
    command = shlex.split(loaded.rerun(loaded.results[0]))
    assert command[3:] == ["--agent", f"{STEADY}:speed_mps=4", "--seed", "0", "--set", "vehicle.aux_w=1000"]


def test_each_point_has_its_own_best_plan(tmp_path):
    open_road = road(tmp_path, "open", route=TIMED)
    idle, loaded = vil.compare(open_road, [STEADY], 1, sweep={"vehicle.aux_w": [0, 1000]}, jobs=1).comparisons
    assert loaded.best.energy_kj > idle.best.energy_kj


def test_the_report_draws_each_key_and_lists_each_point(sweep):
    page = (sweep.folder / "report.html").read_text()
    assert page.count("<svg") == 4  # Two keys, and energy against time at each auxiliary load.
    assert all(f"Each figure against {key}," in page for key in GRID)
    assert all(c.mean("steady").text(digits=1) in page for c in sweep.comparisons)
    assert "Least gap in a run" in page
    assert "staged does not take agent.speed_mps" in page


def test_the_command_takes_words_and_lists_and_a_sweep_may_grow(cli, tmp_path):
    command = (
        "compare",
        road(tmp_path, "a", route=TIMED),
        "--agents",
        STAGED,
        "--runs",
        1,
        "--jobs",
        1,
        "--no-report",
    )
    command += "--out", "out", "--sweep", "agent.speeds_mps=[5],[5, 9]", "--sweep"
    assert cli(*command, "gps.noise=none").returncode == 0
    done = cli(*command, "gps.noise=none,drift")
    assert "already holds 2 of the 4 runs" in done.stderr
    times_s = {
        (row["agent.speeds_mps"], row["gps.noise"]): row["travel_time_s"] for row in rows(tmp_path / "out")
    }
    assert list(times_s) == [(speeds, noise) for speeds in ("[5]", "[5, 9]") for noise in ("none", "drift")]
    assert float(times_s["[5, 9]", "none"]) < float(times_s["[5]", "none"]) - 2


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        (" -3, 1.50 ,1e2", [-3, 1.5, 100]),
        ("[],[[20, 35],[40,45]]", ["[]", "[[20, 35],[40,45]]"]),
        ("{at_m: 5, red_s: 3},null", ["{at_m: 5, red_s: 3}", "null"]),
        ("'a,b',bob's,ann's", ["'a,b'", "bob's", "ann's"]),
    ],
)
def test_values_are_split_at_the_commas_between_them(text, cells):
    points = grid(sweep_flags([f"key={text}"]), {"overrides": None, "agent_options": None})
    assert [setting.cell for (setting,) in points] == cells


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"gps.bonud_m": [1]}, "Did you mean 'bound_m'"),
        ({"gps.bound_m": "1,-1"}, "--sweep gps.bound_m=-1: "),
        ({"gps.noise": "none,loud"}, "--sweep gps.noise=loud: "),
        ({"gps.bound_m": "1,1.0"}, "twice"),
        ({"gps.bound_m": "1,,2"}, "a value is missing"),
        ({"gps.bound_m": []}, "a value is missing"),
        ({"gps.bound_m": 3}, "no list of values"),
        ({"gps.bias_m": [1]}, "another flag gives it one value"),
        ({"seed": [1, 2]}, "--runs choose the seeds"),
        ({"gps.bound_m": range(40), "vehicle.aux_w": range(40)}, "1,600 points"),
        ({"agent.speed_mps": [1]}, "Did you mean 'speeds_mps'"),
        ({"agent.speeds_mps": [[4], [0]]}, r"--sweep agent.speeds_mps=\[0\]: .*must be above 0"),
    ],
)
def test_a_bad_key_or_value_is_refused_before_anything_is_written(values, words, tmp_path):
    with pytest.raises(vil.InputError, match=words):
        vil.compare(agents=STAGED, sweep=values, overrides={"gps.bias_m": 0}, jobs=1, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_no_failure_in_20_runs_leaves_room_for_16_percent():
    share = share_percent(0, 20)
    assert (share.low, share.high) == pytest.approx((0, 16.1), abs=0.05)


def test_partials_and_lambdas_are_told_apart(tmp_path):
    agents = [functools.partial(Steady, speed_mps=v) for v in (4, 5)]
    agents += [lambda mission: Steady(mission, 6), lambda mission: Steady(mission, 7)]
    result = vil.suite(road(tmp_path, "a"), agents, 1, jobs=1)
    assert result.agents == ("Steady:speed_mps=4", "Steady:speed_mps=5", "<lambda> #3", "<lambda> #4")
    assert [r.summary.max_speed_mps for r in result.results] == pytest.approx([4, 5, 6, 7], abs=0.3)


def test_a_label_is_only_a_label_and_cannot_hide_a_change_of_agent(tmp_path):
    run = functools.partial(vil.suite, road(tmp_path, "a"), runs=1, jobs=1, out=tmp_path / "out", report=False)
    result = run({"cruise": Steady, "mine": f"{STEADY}:speed_mps=3"})
    assert [r.summary.max_speed_mps for r in result.results] == pytest.approx([5, 3], abs=0.3)
    assert result.agents == ("cruise", "mine")
    with pytest.raises(vil.InputError, match="agent 'mine' has changed since, in its options"):
        run({"cruise": Steady, "mine": f"{STEADY}:speed_mps=4"})


@pytest.mark.parametrize(
    ("agent", "words"),
    [(Steady(None), "Give its class"), (3, "type int cannot make"), (lambda: Steady(None), "lambda mission")],
)
def test_what_cannot_make_an_agent_is_refused(agent, words):
    with pytest.raises(vil.InputError, match=words):
        vil.run(agent=agent)


def test_values_that_change_no_drive_are_named_and_a_descent_inflates_no_percentage(tmp_path):
    downhill = {"speed_limit_mps": 10, "length_m": 100, "elevation": [[0, 2], [100, 0]]}
    agents = {"slow": f"{STEADY}:speed_mps=4", "fast": f"{STEADY}:speed_mps=8"}
    values = {"vehicle.jerk_mps3": "1,null", "safety.accept_risk": "false,true"}
    sweep = vil.compare(
        road(tmp_path, "down", route=downhill), agents, 1, sweep=values, charge_finish=False, jobs=1
    )
    assert [note.partition(" gave")[0] for note in sweep.notes() if "same drives" in note] == [
        "safety.accept_risk = false, true"
    ]
    point, descent_kj = sweep.comparisons[0], 2041 * 9.81 * 2 / 1e3
    slow_kj, fast_kj = (point.mean(agent).value for agent in agents)
    assert abs(fast_kj) < descent_kj / 2
    saved_percent = 100 * (fast_kj - slow_kj) / (fast_kj + descent_kj)
    assert point.saving("slow", "fast").energy_percent.value == pytest.approx(saved_percent, rel=1e-3)
    excess_percent = 100 * (slow_kj - point.best.energy_kj) / (point.best.energy_kj - point.best.potential_kj)
    assert point.excess_percent("slow").value == pytest.approx(excess_percent)
