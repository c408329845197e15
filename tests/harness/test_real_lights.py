"""Lights that do not tell their future: actuated and recorded ones, and the feed that brings their news."""

import itertools
import json
import pickle
import shutil

import numpy as np
import pytest

import vil
from tests.harness.drivers import Coast, light, road
from vil.readers.spat import write_table
from vil.runfolder.lights import LightRecord
from vil.show.caveats import caveats
from vil.world import mission_for

ACTUATED = {"at_m": 500, "green_s": [10, 40], "yellow_s": 3.5, "red_s": [20, 70]}


def heard(scenario, seed=0, step_s=1.0, **options):
    """Each observation of a car that holds its speed, and the run."""
    with vil.Episode(scenario, seed=seed, step_s=step_s, **options) as episode:
        observations = [episode.reset()]
        while not episode.done:
            observations.append(episode.step(0.0))
    return observations, episode.result


def slow_road(*lights, **keys):
    return road(*lights, length_m=500, speed_mps=2, timeout_s=300, **keys)


def recording(path, cycles=60, red_s=lambda cycle: 25.0, gap=None):
    """Group 4: 20 s of green, 3 of yellow, and a red that always claims to end within 22 to 24 s."""
    rows, time_s = [], 0.0
    for cycle in range(cycles):
        for phase, span_s, least_s, most_s in (
            ("green", 20, 20, 20),
            ("yellow", 3, 3, 3),
            ("red", red_s(cycle), 22, 24),
        ):
            told = (time_s + least_s, np.nan, time_s + most_s) if cycle != gap else (np.nan,) * 3
            rows.append((time_s, phase if cycle != gap else "unknown", *told))
            time_s += span_s
    write_table(path, {"4": vil.SignalHistory(*map(np.array, zip(*rows, strict=True)), end_s=time_s)})
    return {"file": str(path), "group": 4}


def test_an_actuated_light_draws_each_phase_from_its_range_and_the_seed():
    scenario = vil.load_scenario(slow_road(ACTUATED))
    spans = LightRecord.planned(scenario, 30_000, 1).spans(500, 0, 30_000)[1:-1]
    for phase, low_s, high_s in ("green", 10, 40), ("yellow", 3.5, 3.5), ("red", 20, 70):
        lengths_s = [until_s - from_s for from_s, until_s, shown in spans if shown == phase]
        assert (min(lengths_s), np.mean(lengths_s), max(lengths_s)) == pytest.approx(
            (low_s, (low_s + high_s) / 2, high_s), rel=0.05
        )
    assert {(a[2], b[2]) for a, b in itertools.pairwise(spans)} == {
        ("green", "yellow"),
        ("yellow", "red"),
        ("red", "green"),
    }
    first = [LightRecord.planned(scenario, 1, seed).phase(500, 0) for seed in range(1000)]
    assert first.count("green") / 1000 == pytest.approx(25 / 73.5, abs=0.04)


def test_a_stated_start_of_green_holds_for_every_seed():
    scenario = vil.load_scenario(
        slow_road(ACTUATED | {"green_start_s": 0}, ACTUATED | {"at_m": 9, "green_start_s": 95})
    )
    for seed in range(10):
        lights = LightRecord.planned(scenario, 200, seed)
        assert (
            [lights.phase(500, t) for t in (-0.01, 0)]
            == [lights.phase(9, t) for t in (94.99, 95)]
            == ["red", "green"]
        )


def test_the_lights_depend_on_neither_the_agents_step_nor_the_feed_nor_the_other_lights():
    changes = heard(slow_road(ACTUATED), 3)[1].lights.changes
    other = slow_road(
        ACTUATED | {"at_m": 50}, ACTUATED, feed={"history_s": 0, "latency_s": 2, "tells": "colour"}
    )
    assert [change for change in heard(other, 3, 0.1)[1].lights.changes if change[1] == 500] == changes
    assert heard(slow_road(ACTUATED), 4)[1].lights.changes != changes


@pytest.mark.parametrize("seed", range(5))
def test_an_actuated_light_tells_just_what_follows_from_its_ranges(seed):
    observations, run = heard(slow_road(ACTUATED), seed, 0.5)
    for from_s, until_s, phase in run.lights.spans(500, 0, 300)[1:-1]:
        low_s, high_s = {"green": (10, 40), "yellow": (3.5, 3.5), "red": (20, 70)}[phase]
        for o in (o for o in observations if from_s <= o.time_s < until_s):
            (told,) = o.lights
            assert (told.phase, told.timing) == (phase, None)
            assert (told.min_end_s, told.max_end_s) == pytest.approx(
                (max(from_s + low_s, o.time_s), from_s + high_s)
            )
            assert (
                told.min_end_s
                <= min(until_s, told.likely_end_s)
                <= max(until_s, told.likely_end_s)
                <= told.max_end_s
            )


@pytest.mark.parametrize(
    ("tells", "timing", "end_s"),
    [("plan", vil.Timing(30, 5, 25, 8), 8), ("bounds", None, 8), ("colour", None, None)],
)
def test_each_kind_of_feed_tells_its_share_of_a_fixed_time_light(tells, timing, end_s):
    episode = vil.Episode(road(light(100, 8), feed={"tells": tells}))
    (told,), (line,) = episode.reset().lights, episode.mission.stop_lines
    assert (told.phase, told.timing) == ("red", timing)
    assert (told.min_end_s, told.likely_end_s, told.max_end_s) == pytest.approx((end_s,) * 3)
    assert (line.tells, line.yellow_s, len(line.history)) == (tells, 5, 0 if tells == "plan" else 361)
    assert np.isnan(line.history.min_end_s).all() == (tells != "bounds")


def test_range_latency_and_sight_decide_when_a_change_is_known():
    feed = {"tells": "bounds", "range_m": 150, "latency_s": 0.7, "sight_m": 50, "dropouts_s": [[16, 17]]}
    quick = {"at_m": 200, "green_s": 7, "yellow_s": 3, "red_s": 8}
    observations, _ = heard(road(quick, feed=feed), step_s=0.1)
    told = {
        round(o.time_s, 1): (o.lights[0].phase, o.lights[0].min_end_s, o.lights[0].age_s)
        for o in observations[:195]
    }
    assert told[4.9] == (None, None, 0)
    assert told[5.1] == told[7.6] == ("green", pytest.approx(7), 0.7)
    assert told[7.7] == ("yellow", pytest.approx(10), 0.7)
    assert told[15.1] == ("red", pytest.approx(18), 0)
    assert told[16.5] == ("red", None, 0)
    assert told[18.0] == told[18.6] == ("green", None, 0)
    assert told[18.7] == ("green", pytest.approx(25), 0)


def test_the_history_runs_up_to_the_start_and_into_the_phase_that_then_shows():
    episode = vil.Episode(slow_road(ACTUATED, feed={"history_s": 600}), seed=2)
    history, (told,) = episode.mission.stop_lines[0].history, episode.reset().lights
    assert (history.time_s[0], history.end_s) == (-600, 0)
    assert (history.phase[-1], history.max_end_s[-1]) == (told.phase, told.max_end_s)


def test_the_aim_reveals_neither_the_offset_of_an_untold_plan_nor_the_seeds_draws():
    untold = [
        vil.load_scenario(road(light(150, offset_s), feed={"tells": "bounds"})) for offset_s in range(0, 60, 7)
    ]
    assert len({mission_for(scenario).aim_s for scenario in untold}) == 1
    actuated = vil.load_scenario(slow_road(ACTUATED))
    assert len({mission_for(actuated, seed).aim_s for seed in range(5)}) == 1


def test_the_aim_without_a_plan_is_the_mean_of_the_aims_with_one():
    def aim_s(offset_s, tells):
        scenario = road(light(400, offset_s), length_m=600, speed_mps=15, feed={"tells": tells})
        return mission_for(vil.load_scenario(scenario)).aim_s

    assert aim_s(0, "bounds") == pytest.approx(np.mean([aim_s(t / 2, "plan") for t in range(120)]), abs=0.3)


def test_two_recordings_that_part_at_the_start_give_the_same_mission(tmp_path):
    """The second light plays the same file 1,000 s on, so its past is the first one's future."""

    def mission(name, later_red_s):
        source = recording(tmp_path / name, red_s=lambda cycle: 25.0 if cycle < 20 else later_red_s)
        lights = ({"at_m": at_m, "recording": source | {"start_s": t}} for at_m, t in ((100, 970), (150, 1970)))
        return mission_for(vil.load_scenario(road(*lights)))

    assert mission("a.csv.gz", 25.0) == mission("b.csv.gz", 90.0)
    assert mission("a.csv.gz", 25.0).stop_lines[0].yellow_s == 3


def test_a_recording_shows_what_happened_and_tells_what_was_sent(tmp_path):
    source = recording(tmp_path / "r.csv.gz") | {"start_s": 48 + 30}
    observations, run = heard(slow_road({"at_m": 500, "recording": source}))
    assert run.lights.changes[:3] == [(0, 500, "red"), (18, 500, "green"), (38, 500, "yellow")]
    assert observations[17].lights == (vil.Signal(500, None, "red", None, 15, None, 17),)


def test_seeds_pick_moments_all_over_the_recording_but_none_before_a_gap(tmp_path):
    source = recording(tmp_path / "r.csv.gz", gap=30)
    scenario = vil.load_scenario(road({"at_m": 200, "recording": source}))
    pasts_s = [-mission_for(scenario, seed).stop_lines[0].history.time_s[0] for seed in range(100)]
    assert len(set(pasts_s)) == 100
    assert (min(pasts_s), max(pasts_s)) == pytest.approx((0, 2733), abs=150)
    for seed in range(100):
        assert "unknown" not in [phase for _, _, phase in LightRecord.planned(scenario, 140, seed).changes]


def test_a_crossing_in_a_gap_is_unknown_and_says_so(tmp_path, cli):
    scenario = road({"at_m": 200, "recording": recording(tmp_path / "r.csv.gz", gap=1) | {"start_s": 40}})
    observations, run = heard(scenario)
    summary = run.summary
    assert (summary.crossings[0].phase, summary.unknown_crossings, summary.red_crossings) == ("unknown", 1, 0)
    assert observations[15].lights[0].phase is None
    assert "may have been red" in caveats(run)[0]
    (tmp_path / "road.yaml").write_text(json.dumps(scenario))
    (tmp_path / "coast.py").write_text("class Coast:\n def __init__(s, m): pass\n def step(s, o): return 0.0\n")
    assert "unknown" in cli("run", "road.yaml", "--agent", "coast.py:Coast").stdout


def test_a_runs_folder_opens_reports_and_reruns_without_the_recording(tmp_path):
    (tmp_path / "mine").mkdir()
    recording(tmp_path / "mine" / "r.csv.gz", red_s=lambda cycle: 20.0 + cycle % 7)
    lights = [{"at_m": at_m, "recording": {"file": "r.csv.gz", "group": 4}} for at_m in (250, 500)]
    (tmp_path / "mine" / "road.yaml").write_text(json.dumps(slow_road(*lights, feed={"history_s": 500})))
    mission = mission_for(vil.load_scenario(tmp_path / "mine" / "road.yaml"), 5)
    observations, run = heard(tmp_path / "mine" / "road.yaml", 5, out=tmp_path / "run")
    shutil.rmtree(tmp_path / "mine")
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert mission_for(vil.load_scenario(moved / "scenario.yaml"), 5) == mission
    assert heard(moved / "scenario.yaml", 5)[0] == observations
    next(moved.glob("recording-*")).unlink()
    stored = vil.load_run(moved)
    assert stored.lights.changes == run.lights.changes
    np.testing.assert_equal(stored.told, run.told)
    assert "told: earliest to latest" in vil.write_report(moved).read_text("utf-8")


def test_a_run_can_be_sent_to_another_process():
    run = vil.run(slow_road(ACTUATED), Coast, seed=1)
    assert pickle.loads(pickle.dumps(run)).lights.changes == run.lights.changes


def test_runs_that_met_other_lights_get_diagrams_of_their_own(tmp_path):
    runs = [vil.run(road(ACTUATED, length_m=500), Coast, seed=seed) for seed in (1, 2, 1)]
    assert vil.write_report(runs, tmp_path).read_text("utf-8").count("<h3><bdi>Time and distance") == 2


def test_a_very_long_red_is_no_reason_for_a_time_out():
    episode = vil.Episode(road({"at_m": 200, "green_s": 10, "yellow_s": 3, "red_s": [5, 900]}, speed_mps=0))
    episode.reset()
    while not episode.done:
        episode.step(0.0)
    assert episode.state.time_s > 900 + 200 / 15


def test_the_best_plan_is_in_hindsight_on_each_seeds_lights():
    scenario = vil.load_scenario(road(ACTUATED | {"at_m": 200}, length_m=300, speed_mps=0))
    plans = [vil.best_plan(scenario, seed=seed) for seed in range(3)]
    for seed, plan in enumerate(plans):
        assert LightRecord.planned(scenario, 999, seed).phase(200, plan.crossings_s[0]) == "green"
    assert len({plan.energy_kj for plan in plans}) > 1
    c = vil.compare(scenario, [Coast], 3, jobs=1, overrides={"start.speed_mps": 10})
    best_kj = [vil.best_plan(c.scenario, seed=seed).energy_kj for seed in range(3)]
    spent_kj = sum(result.summary.energy_kj for result in c.results)
    assert c.excess_percent(c.agents[0]).value == pytest.approx(100 * (spent_kj / sum(best_kj) - 1))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"green_s": [40, 10]}, r"lights\[0\].green_s = .*a range is \[shortest, longest\]"),
        ({"red_s": [1, 2, 3]}, r"lights\[0\].red_s has 3 entries"),
        ({"red_s": [20, "long"]}, r"lights\[0\].red_s\[1\] = long"),
        ({"red_s": None}, r"lights\[0\].red_s is missing"),
        ({"changes": [{"time_s": 5}]}, "changes are for a fixed-time light"),
        ({"recording": {"file": "r.csv", "group": 4}}, r"green_s = .*has its own phases"),
    ],
)
def test_a_light_of_no_one_kind_is_refused_by_its_key(keys, said):
    with pytest.raises(vil.InputError, match=said):
        vil.load_scenario(slow_road(ACTUATED | keys))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"group": 7}, r"recording: .* 7.* 4"),
        ({"start_s": 9999}, "ends at 2880 s"),
        ({"file": "none.csv"}, "none.csv"),
    ],
)
def test_a_recording_that_lacks_what_is_asked_for_is_refused(tmp_path, keys, said):
    with pytest.raises(vil.InputError, match=said):
        vil.load_scenario(road({"at_m": 200, "recording": recording(tmp_path / "r.csv.gz") | keys}))


def test_each_kind_of_light_survives_being_stored_and_overridden(tmp_path):
    recorded = {"at_m": 100, "recording": recording(tmp_path / "r.csv.gz")}
    scenario = vil.load_scenario(
        slow_road(recorded, light(200), ACTUATED, ACTUATED | {"at_m": 9, "green_start_s": 0})
    )
    assert vil.load_scenario(scenario, {"name": "scenario"}) == scenario
    assert [one.green_start_s for one in scenario.lights] == [0, None, 0, None]
