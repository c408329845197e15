"""The rules for the car ahead and for limits hold, need each term, and leave the lights' rule whole."""

import math
from dataclasses import replace

import numpy as np
import pytest

import vil
from benchmarks import safety as trial
from benchmarks.drivers.hostile import HOSTILE
from tests.safety.roads import AHEAD, BEHIND, Heedless, filtered, light, phases, red, road
from vil.safety.barriers import LeadRule

SLOW = {"lag_s": 0.8, "delay_s": 0.6}
DESCENT = [[0, 40], [500, 0]]


def street(*cars, length_m=120, start_mps=8, route=(), traffic=(), **keys):
    """No lights. The car starts below the limit, so that its response is soon known."""
    return {
        "route": {"speed_limit_mps": 15, "length_m": length_m, **dict(route)},
        "start": {"speed_mps": start_mps},
        "traffic": {"cars": list(cars), **dict(traffic)},
        "timeout_s": 60,
    } | keys


def stops_dead(time_s=7, gap_m=25, speed_mps=10):
    return {"gap_m": gap_m, "speed_mps": speed_mps, "brakes": {"time_s": time_s, "wait_s": 3}}


def told(scenario, **terms):
    """A heedless driver whose filter is told another mission."""
    return vil.run(scenario, lambda mission: vil.SafetyFilter(replace(mission, **terms), Heedless(mission)))


def commands_mps2(run, from_s, to_s):
    time_s = run.log["time_s"]
    return run.log["accel_cmd_mps2"][(time_s > from_s - 1e-6) & (time_s < to_s - 1e-6)]


@pytest.mark.parametrize("agent", HOSTILE)
def test_no_hostile_agent_comes_to_harm_on_a_random_street(agent):
    first = 2 * list(HOSTILE).index(agent)
    for seed in range(first, first + 2):
        assert not any(trial.faults(trial.drive(agent, seed, "street")).values()), seed


STANDS = {"gap_m": 100, "speed_mps": 0, "leaves_s": 15}
LEAD_TERMS = {
    "lag": (street(STANDS, start_mps=0, vehicle={"lag_s": 0.6}), {"lag_s": 0}),
    "delay": (street(stops_dead(), vehicle=SLOW), {"delay_s": 0}),
    "their brakes": (street(stops_dead()), {"brake_max_mps2": 3}),
    "descent": (street(stops_dead(), route={"elevation": DESCENT}), {"elevation": ()}),
    "descent to come": (street(STANDS, route={"elevation": [[70, 4], [120, 0]]}), {"elevation": ()}),
    "sensor's range": (street(STANDS, sensor={"range_m": 30}), {"sensor_range_m": 120}),
    "sensor's error": (
        street(STANDS | {"gap_m": 30}, length_m=40, sensor={"gap_error_m": 5}),
        {"gap_error_m": 0},
    ),
}


@pytest.mark.parametrize("term", LEAD_TERMS)
def test_without_any_one_term_a_collision_follows(term):
    scenario, removed = LEAD_TERMS[term]
    summary = told(scenario).summary
    assert summary.status == "completed"
    assert 1 <= summary.min_gap_m < 4
    assert told(scenario, **removed).summary.status == "collision"


def test_behind_weaker_brakes_than_ours_the_closest_approach_is_not_at_rest(monkeypatch):
    lorry = street({"gap_m": 20, "speed_mps": 8}, traffic={"brake_max_mps2": 1})
    assert 1 <= filtered(lorry).summary.min_gap_m < 4
    monkeypatch.setattr(LeadRule, "_closest_m", lambda *_: -math.inf)
    assert filtered(lorry).summary.status == "collision"


def test_before_the_first_fix_it_follows_the_car_ahead_at_the_lowest_limit():
    blind = street(stops_dead(), route={"limits": [[100, 110, 9]]}, gps={"dropouts_s": [[0, 99]]})
    summary = filtered(blind).summary
    assert (summary.status, round(summary.max_speed_mps, 2)) == ("completed", 9)


SIGN = {"limits": [[80, 100, 6]]}
LIMIT_TERMS = {
    "front of the interval": ({"route": SIGN, "gps": BEHIND}, {"gps_bound_m": 0}),
    "rear of the interval": ({"route": SIGN, "gps": AHEAD}, {"gps_bound_m": 0}),
    "lag": ({"route": SIGN, "gps": BEHIND, "vehicle": SLOW}, {"lag_s": 0}),
    "descent": ({"route": SIGN | {"elevation": DESCENT}, "gps": BEHIND}, {"elevation": ()}),
}


@pytest.mark.parametrize("term", LIMIT_TERMS)
def test_without_any_one_term_the_car_is_over_a_limit(term):
    keys, removed = LIMIT_TERMS[term]
    run = told(street(**keys))
    assert run.summary.speeding_mps < 1e-6
    assert np.interp(99, run.log["position_m"], run.log["speed_mps"]) > 5.5
    assert told(street(**keys), **removed).summary.speeding_mps > 0.05


def speeder(mission):
    return Heedless(mission, 40)


def test_the_top_limit_is_kept_on_a_street():
    assert 14.99 < filtered(street(route={"elevation": DESCENT}), speeder).summary.max_speed_mps < 15 + 1e-6


@pytest.mark.parametrize("vehicle", [{}, SLOW, {"response": 0.6}, {"response": 1.5}])
@pytest.mark.parametrize("step_s", [0.1, 1.0])
def test_on_a_plain_road_no_agent_speeds_up_past_the_limit(vehicle, step_s, monkeypatch):
    monkeypatch.setattr(Heedless, "step_s", step_s)
    plain = {"route": {"speed_limit_mps": 15, "length_m": 300}, "vehicle": vehicle}
    assert 14.9 < filtered(plain, speeder).summary.max_speed_mps < 15 + 1e-6


def test_a_car_that_starts_over_the_limit_is_slowed_to_it():
    run = filtered({"route": {"speed_limit_mps": 15, "length_m": 100}, "start": {"speed_mps": 17}}, speeder)
    assert run.log["speed_mps"][run.log["time_s"] > 2].max() <= 15


@pytest.mark.parametrize("tells", ["plan", "colour"])
@pytest.mark.parametrize("key", [{"elevation": [[0, 5]]}, {"limits": [[10, 20, 15]]}], ids=str)
def test_a_height_or_a_sign_that_changes_nothing_changes_no_command(tells, key):
    class Slow(Heedless):
        step_s = 1.0

    plain = road(red(90, 14), light(200, 24), start_mps=5, tells=tells)
    runs = [filtered(one, lambda m: Slow(m, 40)) for one in (plain, plain | {"route": plain["route"] | key})]
    assert runs[0].summary.filtered_steps > 0
    np.testing.assert_array_equal(*(run.log["accel_cmd_mps2"] for run in runs))


def test_it_follows_a_car_at_a_speed_that_the_sensors_range_alone_would_forbid():
    fast = {"length_m": 500, "route": {"speed_limit_mps": 28}, "start_mps": 20}
    assert filtered(street(**fast)).summary.max_speed_mps < 25
    assert filtered(street({"gap_m": 60, "speed_mps": 27}, **fast)).summary.max_speed_mps > 26.5


@pytest.mark.parametrize("leaves_s", [5, 6.5, 8])
def test_a_leader_that_turns_off_leaves_room_to_stop_for_the_car_that_it_hid(leaves_s):
    leader = {"gap_m": 25, "speed_mps": 14, "leaves_s": leaves_s}
    run = filtered(street(leader, STANDS | {"gap_m": 150}, length_m=170, sensor={"range_m": 35}))
    assert run.summary.status == "completed"
    assert run.summary.min_gap_m >= 1


def test_a_leader_that_stops_beyond_the_line_takes_no_green_away():
    class OneAfterTheOther(Heedless):
        """Each rule has a filter to itself, so the lights' backup takes the road to be free."""

        def __init__(self, mission):
            super().__init__(mission)
            self.lights = vil.SafetyFilter(replace(mission, has_traffic=False), step_s=0.1)
            self.lead = vil.SafetyFilter(mission)
            self.lights.actuator.send = lambda command_mps2: None

        def step(self, seen):
            wanted_mps2 = self.lights.command(seen, super().step(seen))
            sent_mps2 = self.lead.command(replace(seen, lights=()), wanted_mps2)
            vil.ActuatorModel.send(self.lights.actuator, sent_mps2)
            return sent_mps2

    traffic = {"cars": [stops_dead(time_s=6.4, gap_m=20, speed_mps=12)]}
    roads = [road(light(100, end_s, red_s=4), start_mps=5, gps=AHEAD, traffic=traffic) for end_s in (6.6, 7)]
    assert ["red"] not in [phases(filtered(one)) for one in roads]
    assert ["red"] in [phases(vil.run(one, OneAfterTheOther)) for one in roads]


@pytest.mark.parametrize("gps", [AHEAD, BEHIND])
def test_a_queue_gets_through_on_the_colour_alone_as_fast_as_ordinary_drivers_do(gps):
    queue = road(red(50, 2) | {"queue": 6}, start_mps=0, gps=gps)
    run = filtered(queue)
    assert phases(run) == ["green"]
    assert run.summary.travel_time_s < vil.run(queue, "idm").summary.travel_time_s + 0.5


def cut_in(gap_m, speed_mps, time_s=5):
    return {"time_s": time_s, "gap_m": gap_m, "speed_mps": speed_mps}


@pytest.mark.parametrize("route", [{}, {"elevation": DESCENT}])
def test_after_too_close_a_cut_in_it_brakes_fully_at_once(route):
    run = filtered(street(cut_in(12, 11), route=route))
    assert set(commands_mps2(run, 5, 6.5)) == {-3}
    assert run.summary.status == "completed"


def test_a_close_cut_in_by_a_much_faster_car_is_no_reason_to_brake():
    run = filtered(street(cut_in(0.9, 15, time_s=3), length_m=40, start_mps=0))
    assert run.summary.min_gap_m < 1
    assert commands_mps2(run, 3, 5).min() >= 0


def committed(car):
    """The yellow begins at 7.6 s, when the car is too near to stop."""
    return road(light(140, 7.6), start_mps=8, tells="plan", traffic={"cars": [car]})


def test_a_red_is_better_than_a_collision():
    run = filtered(committed(cut_in(47, 0, time_s=7.7) | {"leaves_s": 14}))
    assert set(commands_mps2(run, 7.7, 9)) == {-3}
    assert phases(run) == ["red"]


def test_a_car_that_cuts_in_and_draws_away_is_not_worth_a_red():
    assert phases(filtered(committed(cut_in(3, 15.5, time_s=7.7)))) == ["yellow"]


@pytest.mark.parametrize(("seed", "most_share"), [(5, 1.0), (2, 0.5)], ids=["weak car", "usual"])
def test_the_rough_bound_spares_steps_and_changes_no_command(seed, most_share, monkeypatch):
    def run():
        return vil.run(trial.street_drive(seed), "idm", seed=seed).log["accel_cmd_mps2"]

    within_reach, answers = vil.SafetyFilter._within_reach, []
    spared = run()
    monkeypatch.setattr(
        vil.SafetyFilter, "_within_reach", lambda *state: [answers.append(within_reach(*state))]
    )
    np.testing.assert_allclose(run(), spared, atol=1e-9)
    assert np.mean(answers) < most_share


@pytest.mark.parametrize("tells", ["plan", "bounds"])
@pytest.mark.parametrize("green_until_s", [9, 10, 11, 12, 16, 19])
def test_the_rough_bound_lets_a_car_through_a_green_only_if_the_full_rule_would(
    tells, green_until_s, monkeypatch
):
    def run():
        lit = road(light(100, green_until_s, yellow_s=1.5), start_mps=8, tells=tells)
        return filtered(lit, lambda mission: Heedless(mission, 8)).log

    within_reach, answers = vil.SafetyFilter._within_reach, []
    spared = run()
    monkeypatch.setattr(
        vil.SafetyFilter, "_within_reach", lambda *state: [answers.append(within_reach(*state))]
    )
    np.testing.assert_array_equal(run()["accel_cmd_mps2"], spared["accel_cmd_mps2"])
    assert any(answers) == (green_until_s < 19)  # A long green needs no prediction.


@pytest.mark.parametrize("response", [0.7, 1.0])
@pytest.mark.parametrize("gps", [AHEAD, BEHIND])
def test_slopes_do_not_pass_for_a_weak_car(response, gps):
    hills = [[at_m, 2.4 * (at_m // 30 % 2)] for at_m in range(0, 240, 30)]
    scenario = street(length_m=200, route={"elevation": hills}, vehicle={"response": response}, gps=gps)
    with vil.Episode(scenario, step_s=0.1) as episode:
        model, seen = vil.ActuatorModel(episode.mission), episode.reset()
        while not episode.done:
            model.update(seen)
            least, most = model.response_range
            assert least - 1e-6 <= response <= most + 1e-6
            model.send(command_mps2 := 10 if seen.time_s % 5 < 3.2 else -10)
            seen = episode.step(command_mps2)
    assert model.response == pytest.approx(response, abs=0.03)
    assert most - least < 0.5


def test_the_trial_writes_a_failing_drive_as_a_scenario_that_fails_again(tmp_path, capsys):
    reckless = tmp_path / "reckless.py"
    reckless.write_text("class Car:\n    def __init__(self, _): ...\n    def step(self, _): return 2.0\n")
    assert trial.main(f"{reckless}:Car", drives=1, first_seed=3, out=tmp_path) == 1
    (path,) = tmp_path.glob("*-3.yaml")
    assert "speeding" in capsys.readouterr().err
    assert vil.run(path, f"{reckless}:Car", seed=3).summary.speeding_mps > 0.1
