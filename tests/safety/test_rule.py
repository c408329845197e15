"""The rule holds against hostile agents, needs each of its terms, and lets the car get away."""

import functools
import math
import random
from dataclasses import replace

import numpy as np
import pytest

import vil
from benchmarks.safety import HOSTILE, drive, random_drive
from tests.safety.roads import AHEAD, AT_RISK, BEHIND, Heedless, filtered, light, phases, red, road
from vil.safety import actuator, backup


@pytest.mark.parametrize("agent", HOSTILE)
def test_no_hostile_agent_gets_through_a_red_or_stuck(agent):
    first = 30 * list(HOSTILE).index(agent)
    summaries = {seed: drive(agent, seed) for seed in range(first, first + 30)}
    assert [seed for seed, s in summaries.items() if s.red_crossings or s.status != "completed"] == []
    assert sum(s.filtered_steps for s in summaries.values()) > 0


@pytest.mark.parametrize("agent", ["cruise", "dp-track", "paper-mpc"])
@pytest.mark.parametrize("tells", ["bounds", "colour"])
def test_a_baseline_arrives_through_lights_that_promise_nothing(agent, tells):
    run = vil.run(road(light(110, 4.3), red(160, 30), tells=tells, gps=BEHIND), agent)
    assert phases(run) == ["green", "green"]
    assert run.summary.move_off_s < 2


def reds(scenarios, know=lambda mission: mission, tell=lambda signal: signal, listed=None, step_s=0.1):
    """Reds of a heedless driver whose filter is told only so much."""

    class Misled:
        def __init__(self, mission):
            self.filter, self.agent = vil.SafetyFilter(know(mission), step_s=step_s), Heedless(mission)
            self.step_s = 0.1

        def step(self, seen):
            seen = replace(seen, lights=tuple(map(tell, seen.lights[:listed])))
            return self.filter.command(seen, self.agent.step(seen))

    return sum(vil.run(scenario, Misled).summary.red_crossings for scenario in scenarios)


def yellows(**keys):
    """The yellow begins at each of the moments that are hardest to meet."""
    ends_s = np.arange(10.6, 12.6, 0.2).tolist()  # It starts from rest, so that its response is well known.
    return [road(light(160, end_s, red_s=4), start_mps=0, **keys) for end_s in ends_s]


def longer_yellow(mission):
    return replace(mission, stop_lines=tuple(replace(line, yellow_s=4) for line in mission.stop_lines))


def green_when_due(signal):
    """As a plan, from the told end of the red."""
    return replace(signal, timing=vil.Timing(20, 3, 60, signal.max_end_s)) if signal.phase == "red" else signal


def without(**terms):
    return {"know": lambda mission: replace(mission, **terms)}


SLOW = {"lag_s": 0.8, "delay_s": 0.6}
LATE_GREEN = red(120, 9) | {"changes": [{"time_s": 8.5, "green_start_s": 13}]}
TERMS = {
    "front of the interval": ([road(red(120, 15), gps=BEHIND)], without(gps_bound_m=0)),
    "rear of the interval": (yellows(gps=AHEAD), without(gps_bound_m=0)),
    "lag": ([road(red(120, 25), start_mps=0, vehicle=SLOW)], without(lag_s=0)),
    "delay": ([road(red(120, 25), start_mps=0, vehicle=SLOW)], without(delay_s=0)),
    "jerk": ([road(red(120, 25), start_mps=0, vehicle={"jerk_mps3": 2})], without(jerk_mps3=math.inf)),
    "age of the colour": (yellows(gps=AHEAD, feed={"latency_s": 0.8}), {"tell": lambda s: replace(s, age_s=0)}),
    "shortest yellow": (yellows(gps=AHEAD), {"know": longer_yellow}),
    "a red ends when it is seen to": ([road(LATE_GREEN, tells="bounds")], {"tell": green_when_due}),
    "an unheard light may be red": (
        [road(light(150, 5), feed={"dropouts_s": [[4, 14]]})],
        {"tell": lambda signal: replace(signal, phase=signal.phase or "green")},
    ),
    "the light after the next": ([road(light(120, 19), red(135, 15))], {"listed": 1}),
}


@pytest.mark.parametrize("term", TERMS)
def test_without_any_one_term_a_red_follows(term):
    scenarios, removed = TERMS[term]
    assert reds(scenarios) == 0
    assert reds(scenarios, **removed) > 0


def test_without_its_doubt_about_untried_brakes_a_weak_car_runs_the_red(monkeypatch):
    weak = [road(red(120, 20), gps=BEHIND, vehicle={"response": 0.5})]
    assert reds(weak) == 0
    monkeypatch.setattr(actuator, "LEAST_UNTRIED_RESPONSE", 1.0)
    assert reds(weak) == 1


def test_without_the_odometers_error_a_long_dropout_ends_on_red(monkeypatch):
    blind = [road(red(600, 50), gps=BEHIND | {"dropouts_s": [[1, 99]]}, vehicle={"odometer_error": -0.005})]
    assert reds(blind) == 0
    monkeypatch.setattr("vil.safety.position.DRIFT", 0.0)
    assert reds(blind) == 1


def test_without_the_length_of_its_step_a_slow_caller_runs_the_red(monkeypatch):
    class Slow(Heedless):
        step_s = 1.0

    roads = [road(red(at_m, 20), tells="plan", start_mps=0, gps=BEHIND) for at_m in (100, 105, 110)]
    assert [phases(filtered(one, Slow)) for one in roads] == [["green"]] * 3
    outlook = backup.Outlook
    monkeypatch.setattr("vil.safety.filter.Outlook", lambda *state: outlook(*state[:-1], 0.1))
    assert ["red"] in [phases(filtered(one, Slow)) for one in roads]


@pytest.mark.parametrize("gps", [AHEAD, BEHIND])
def test_the_feed_may_drop_at_any_moment(gps):
    drops = [{"dropouts_s": [[at_s, 14]], "latency_s": 0.3} for at_s in np.arange(6.0, 9.0, 0.5).tolist()]
    assert reds([road(light(150, feed["dropouts_s"][0][0] - 0.29), feed=feed, gps=gps) for feed in drops]) == 0


@pytest.mark.parametrize(
    "ends",
    [
        {"min_end_s": None, "likely_end_s": 99, "max_end_s": 99},
        {"min_end_s": -50, "likely_end_s": -40, "max_end_s": -30},
        {"min_end_s": 3600, "likely_end_s": None, "max_end_s": 1},
    ],
    ids=["absent", "in the past", "at odds"],
)
def test_told_ends_that_make_no_sense_count_for_nothing(ends):
    assert reds(yellows(tells="bounds")[2:8], tell=lambda signal: replace(signal, **ends)) == 0


def test_a_greens_earliest_end_spares_the_slowing_that_the_colour_alone_needs():
    told, untold = (filtered(road(light(150, 19), tells=tells, gps=AHEAD)) for tells in ("bounds", "colour"))
    assert told.summary.filtered_steps == 0
    assert 11 < untold.log["speed_mps"].min() < 14.5


def test_a_plan_that_changes_unheard_is_not_relied_on():
    cut = light(150, 19, changes=[{"time_s": 3, "green_s": 5, "red_s": 23}])
    assert phases(filtered(road(cut, tells="plan", feed={"dropouts_s": [[2, 15]]}))) == ["green"]


def test_a_car_committed_on_a_promise_goes_on_when_the_feed_drops():
    run = filtered(road(red(150, 9), tells="plan", feed={"dropouts_s": [[8.5, 15]]}))
    assert phases(run) == ["green"]
    assert run.log["speed_mps"][-1] > 14


def test_a_colour_that_belies_the_plan_voids_it():
    promise = {"tell": lambda signal: replace(signal, timing=vil.Timing(20, 3, 60, 0))}
    assert reds([road(red(150, 14), tells="plan")], **promise) == 0


def test_a_flying_start_with_no_fix_stops_and_waits_for_one():
    run = filtered(road(red(70, 12), gps={"dropouts_s": [[0, 9]]}))
    assert phases(run) == ["green"]
    assert np.interp(8, run.log["time_s"], run.log["speed_mps"]) == 0


@pytest.mark.parametrize("gps", [AHEAD, BEHIND])
@pytest.mark.parametrize("at_m", [0.5, 6.2, 60])
@pytest.mark.parametrize("car", [{}, SLOW | {"response": 0.5}], ids=["usual", "weak and slow"])
def test_from_the_line_the_car_gets_away_on_the_colour_alone(gps, at_m, car):
    run = filtered(road(red(at_m, 18), start_mps=0, gps=gps, vehicle=car))
    assert phases(run) == ["green"]
    assert run.summary.travel_time_s < 18 + 7


@pytest.mark.parametrize("gps", [AHEAD, BEHIND])
def test_a_light_with_no_yellow_is_crossed_while_its_green_is_told_to_last(gps):
    run = filtered(road(light(150, 9.9, yellow_s=0), tells="bounds", gps=gps))
    assert phases(run) == ["green"]
    assert 17.9 < run.summary.travel_time_s < 23


def test_however_long_a_green_lasts_it_is_no_promise():
    def green_for_now(signal):
        return replace(signal, min_end_s=None)

    ends_s = range(60, 100, 5)
    lights = [{"at_m": 150, "green_s": end_s, "yellow_s": 0, "red_s": 100} for end_s in ends_s]
    assert reds([road(one, tells="bounds", timeout_s=105) for one in lights], tell=green_for_now) == 0


def test_a_slow_car_caught_by_the_yellow_is_not_left_over_the_line():
    dawdler = functools.partial(Heedless, speed_mps=1.5)
    run = filtered(road(light(20, 11.5), start_mps=1.5, gps=AHEAD), dawdler)
    assert phases(run) == ["yellow"]
    assert run.log["speed_mps"].min() >= 1.49


@pytest.mark.parametrize(("first", "last_mps"), [(light(20, 15, yellow_s=0), 15), (red(80, 20), 9.7)])
def test_with_no_safe_command_it_goes_on_at_a_green_and_brakes_at_a_red(first, last_mps):
    run = filtered(road(first, vehicle={"response": 0.3}, safety=AT_RISK))
    assert run.log["speed_mps"][-1] == pytest.approx(last_mps, abs=0.5)


def test_a_weak_car_that_only_just_loses_its_margin_goes_on_and_does_not_bet_on_untried_brakes():
    """Its feed drops on the way to a green's told end, and cruise slows it until it can barely clear."""
    summary = drive("cruise", 101283)
    assert [crossing.phase for crossing in summary.crossings] == ["yellow"]


def test_a_flying_start_into_a_yellow_too_near_to_stop_for_goes_on():
    assert phases(filtered(road(light(30, -0.2), safety=AT_RISK))) == ["yellow"]


@pytest.mark.parametrize("keys", [{}, {"traffic": {}}], ids=["track", "street"])
@pytest.mark.parametrize(("at_m", "green_until_s"), [(70, -1), (72, 1.5)], ids=["yellow", "late green"])
def test_a_flying_start_stops_for_a_light_if_untried_brakes_are_likely_to_do(at_m, green_until_s, keys):
    run = filtered(road(light(at_m, green_until_s), tells="bounds", gps=BEHIND, **keys))
    assert phases(run) == ["green"]
    assert run.log["accel_cmd_mps2"][0] == -3


@pytest.mark.parametrize("told", [{"lag_s": -0.1}, {"delay_s": -0.1}, {"lag_s": 0.15}, {}], ids=str)
def test_a_car_a_little_unlike_its_mission_with_a_noisy_speed_is_still_safe(told):
    class Rough:
        def __init__(self, mission, seed):
            stated = replace(mission, **{key: max(getattr(mission, key) + by, 0) for key, by in told.items()})
            self.filter = vil.SafetyFilter(stated, list(HOSTILE.values())[seed % 4](mission, seed))
            self.step_s, self.rng = self.filter.step_s, random.Random(seed)

        def step(self, seen):
            noisy_mps = max(seen.speed_mps + self.rng.uniform(-0.05, 0.05), 0) if seen.speed_mps else 0
            return self.filter.step(replace(seen, speed_mps=noisy_mps))

    hardest = [36, 68, 80, 90, 96, 100, 126, 182, 201, 266, 300]
    runs = {
        seed: vil.run(random_drive(seed), functools.partial(Rough, seed=seed), seed=seed) for seed in hardest
    }
    assert [seed for seed, run in runs.items() if "red" in phases(run)] == []
