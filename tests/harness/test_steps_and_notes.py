"""Agents that choose how often they step, the fixes that they then see, and the notes that they log."""

import csv
import enum
import math

import numpy as np
import pandas as pd
import pytest

import vil
from tests.harness.drivers import Coast, TenHertz, assert_stepped_at_ten_hertz, road
from vil.loop.record.runs import save_run


def agent(step_s=1.0, notes_at=lambda time_s: None, seen=None):
    class Noting:
        def __init__(self, mission):
            self.step_s = step_s

        def step(self, observation):
            self.notes = notes_at(observation.time_s)
            if seen is not None:
                seen.append(observation)
            return 0.0

    return Noting


def test_a_ten_hertz_agent_with_notes_drives_the_built_in_car():
    assert_stepped_at_ten_hertz(vil.run(road(length_m=30), TenHertz))


@pytest.mark.parametrize("step_s", [0.1, 0.1 * 3, np.float32(0.7), 2, 2.5])
def test_steps_keep_their_rate_over_a_long_drive_and_meet_the_same_fixes(step_s):
    seen, scenario = [], road(length_m=3000)
    run = vil.run(scenario, agent(step_s, seen=seen))
    assert [o.time_s for o in seen] == pytest.approx(np.arange(0, 300.01, round(float(step_s), 1)))
    np.testing.assert_equal(run.log["gps_position_m"], vil.run(scenario, Coast).log["gps_position_m"])


@pytest.mark.parametrize("rate_hz", [0.2, 1, 3, 10])
def test_a_fix_is_within_the_bound_of_where_the_car_was_at_its_age(rate_hz):
    seen = []
    vil.run(road(gps={"rate_hz": rate_hz}), agent(0.1, seen=seen))
    assert len({o.position_m for o in seen}) == 20 * rate_hz + 1
    assert max(o.fix_age_s for o in seen) < 1 / rate_hz
    assert all(abs(o.position_m - 10 * (o.time_s - o.fix_age_s)) <= 3 for o in seen)


def test_drift_wanders_as_fast_at_any_rate():
    def wander_m(rate_hz):
        log = vil.run(road(length_m=10_000, gps={"rate_hz": rate_hz, "noise": "drift"}), Coast).log
        return np.diff((log["gps_position_m"] - log["position_m"])[::10]).std()

    assert wander_m(10) == pytest.approx(wander_m(1), rel=0.15)


@pytest.mark.parametrize("step_s", [0, -1, 0.05, 0.25, 61, math.nan, math.inf, "fast", None, True])
def test_a_step_that_the_loop_cannot_keep_is_refused_before_anything_moves(step_s, tmp_path):
    with pytest.raises(vil.InputError, match=r"step_s = .* multiple of 0\.1"):
        vil.run(road(), agent(step_s), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_notes_that_come_late_go_missing_or_are_tiny_are_all_logged(tmp_path):
    def notes_at(time_s):
        late = {'residual, "primal"': np.float32(2**-30), "ok": True} if time_s >= 5 else {}
        return {"early": time_s} if time_s < 2 else late

    run = vil.run(road(), agent(notes_at=notes_at), out=tmp_path / "streamed", report=False)
    table = pd.read_csv(tmp_path / "streamed" / "log.csv").set_index("time_s")
    np.testing.assert_equal(table["agent_early"][[0, 1.9, 2]].to_numpy(), [0, 1, math.nan])
    assert table['agent_residual, "primal"'][[4.9, 5]].tolist() == pytest.approx(
        [math.nan, 2**-30], nan_ok=True, abs=1e-18
    )
    np.testing.assert_equal(vil.load_run(tmp_path / "streamed").log["agent_ok"], run.log["agent_ok"])
    save_run(run, tmp_path / "saved")
    assert (tmp_path / "saved" / "log.csv").read_bytes() == (tmp_path / "streamed" / "log.csv").read_bytes()


@pytest.mark.parametrize("odd", [["a list"], "text", {"modes": ["eco"]}, {"two\nlines": 1}, {3: 1}])
def test_notes_that_are_not_named_numbers_or_words_cost_one_warning_and_not_the_run(odd, caplog):
    run = vil.run(road(), agent(notes_at=lambda time_s: odd))
    assert run.summary.passed
    assert not [name for name in run.log if name.startswith("agent_")]
    assert caplog.text.count("not logged") == 1


def test_notes_in_words_are_logged_and_come_back_as_they_were(tmp_path):
    words = ["glide", 'solved, "inaccurate"', "", "=1+1", "a;@b", "'quoted'", "007", "nan", "-", "緑", -2.5]
    mode = enum.Enum("Mode", "COAST").COAST

    def notes_at(time_s):
        return {"status": words[round(time_s) % len(words)], "mode": mode, "why": "two\r\nlines" * 50}

    run = vil.run(road(), agent(notes_at=notes_at), out=tmp_path / "streamed", report=False)
    assert run.log["agent_status"][:110:10].tolist() == [str(word) for word in words]
    assert set(run.log["agent_mode"]) == {"COAST"}
    assert run.log["agent_why"][0] == ("two  lines" * 20)[:-1] + "…"
    assert vil.load_run(tmp_path / "streamed").log["agent_status"].tolist() == run.log["agent_status"].tolist()
    save_run(run, tmp_path / "saved")
    for name in ("log.csv", "sensed.csv"):
        assert (tmp_path / "saved" / name).read_bytes() == (tmp_path / "streamed" / name).read_bytes()
    assert vil.measure_energy(tmp_path / "saved" / "log.csv").distance_m == pytest.approx(200, abs=2)


@pytest.mark.parametrize("separator", ",;")
def test_no_note_is_a_formula_in_a_spreadsheet(tmp_path, separator):
    notes = {"a": "=SUM(A1)", "b": " +cmd", "c": "x;-y", "d": "\t@z", "e;=f": 1}
    vil.run(road(), agent(notes_at=lambda time_s: notes), out=tmp_path, report=False)
    with (tmp_path / "log.csv").open(encoding="utf-8") as file:
        header, row, *_ = csv.reader(file, delimiter=separator)
    assert not [cell for cell in header + row if cell.strip()[:1] in ("=", "+", "@") or cell.startswith("-y")]


def test_the_record_holds_each_observation_as_the_agent_had_it(tmp_path):
    seen, traffic = [], {"cars": [{"gap_m": 100, "speed_mps": 12}]}
    scenario = road(traffic=traffic, gps={"dropouts_s": [[3, 6]], "rate_hz": 1})
    vil.run(scenario, agent(0.5, seen=seen), out=tmp_path, report=False)
    sensed = vil.load_run(tmp_path).sensed
    for name in ("time_s", "position_m", "fix_age_s", "speed_mps", "odometer_m"):
        np.testing.assert_allclose(sensed[name], np.array([getattr(o, name) for o in seen], float), atol=1e-5)
    gaps_m = [o.lead.gap_m if o.lead else math.nan for o in seen]
    np.testing.assert_allclose(sensed["lead_gap_m"], gaps_m, atol=1e-5)
    assert 0 < np.isnan(gaps_m).sum() < len(seen)


def test_a_new_name_at_each_step_ends_the_run_before_it_fills_the_memory():
    summary = vil.run(road(length_m=500), agent(0.1, lambda time_s: {f"at {time_s}": 1})).summary
    assert (summary.exit_status, "over 200 names" in summary.reason) == (3, True)


def test_a_notes_name_stays_text_in_the_report(tmp_path):
    vil.run(road(), agent(notes_at=lambda time_s: {"<script>$x^$": time_s}), out=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script>$" not in page
    assert "agent_&lt;script&gt;" in page


def test_a_killed_run_counts_its_steps_at_their_own_rate(tmp_path):
    episode = vil.Episode(road(), step_s=0.2, out=tmp_path)
    episode.reset()
    for _ in range(15):
        episode.step(0.0, notes={"x": 1})
    assert vil.load_run(tmp_path).summary.agent_steps == episode.close().summary.agent_steps == 15
