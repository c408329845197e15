"""The MPCs in traffic at lights that keep a timetable, where one crossing decides the next."""

import numpy as np
import pytest

import vil
from ecodrive.belief.analogues import UNTOLD_S, Message, learn_past


def history(phases_s, cycles):
    """A light that showed these (phase, length) over and over, until 0 s."""
    phases, lengths_s = zip(*phases_s * cycles, strict=True)
    starts_s = np.cumsum([0, *lengths_s[:-1]]) - float(sum(lengths_s))
    untold = np.full(len(phases), np.nan)
    return vil.SignalHistory(starts_s, np.array(phases), untold, untold, untold, 0.0)


def test_a_history_that_repeats_foretells_both_greens_of_its_cycle():
    cycle = [("green", 30), ("yellow", 3), ("red", 12), ("green", 8), ("yellow", 3), ("red", 34)]
    late_in_the_long_red = Message(0.0, 2, 30.3, 30.3, UNTOLD_S, UNTOLD_S, UNTOLD_S)
    versions = learn_past(history(cycle, 8)).greens(late_in_the_long_red, 900, 960, 20)
    assert np.allclose(versions[:, :2], [[903.7, 933.7], [948.7, 956.7]], atol=0.01)


def scenario_of(lights, **keys):
    route = {"speed_limit_mps": 13.9, "length_m": lights[-1]["at_m"] + 40}
    return {"route": route, "start": {"speed_mps": 10}, "lights": lights, "traffic": {}} | keys


def light(at_m, green_start_s, green_s=30, **keys):
    plan = {"green_s": green_s, "yellow_s": 4, "red_s": 86 - green_s, "green_start_s": green_start_s}
    return {"at_m": at_m} | plan | keys


def crossings_s(summary):
    return [crossing.time_s for crossing in summary.crossings]


@pytest.mark.parametrize("agent", ["eco-mpc", "route-mpc"])
@pytest.mark.parametrize("tells", ["plan", "colour"])
def test_its_pace_at_the_first_light_depends_on_what_the_third_will_show(agent, tells):
    def drive(third_green_start_s):
        lights = [light(200, -10, 70), light(400, 0, 70), light(650, third_green_start_s)]
        return vil.run(scenario_of(lights, feed={"tells": tells, "range_m": 150}), agent).summary

    in_reach, out_of_reach = drive(26), drive(80)
    assert (in_reach.passed, out_of_reach.passed, in_reach.stops, out_of_reach.stops) == (True, True, 0, 0)
    assert crossings_s(in_reach)[2] < 56
    assert crossings_s(out_of_reach)[0] > crossings_s(in_reach)[0] + 4


@pytest.mark.parametrize("tells", ["plan", "colour"])
def test_a_light_that_leaves_its_timetable_is_taken_as_it_now_is(tells):
    changed = light(500, 80, changes=[{"time_s": 5, "green_start_s": 35}])
    summary = vil.run(scenario_of([light(150, -10, 70), changed], feed={"tells": tells}), "route-mpc").summary
    assert (summary.passed, summary.stops) == (True, 0)
    assert crossings_s(summary)[1] < 65


def test_a_green_wave_is_kept_beyond_the_first_tables():
    lights = [light(200 * i, (18 * i - 8) % 90, 20) for i in range(1, 15)]
    summary = vil.run(scenario_of(lights), "route-mpc").summary
    assert (summary.passed, summary.stops, summary.travel_time_s < 18 * 14 + 20) == (True, 0, True)


def test_it_keeps_time_in_hand_where_other_cars_could_cost_it_a_green():
    def spare_s(agent):
        road = scenario_of([light(300, -1, 900, red_s=10), light(600, 20)], start={"speed_mps": 13})
        road["traffic"] = {"cars": [{"gap_m": 80, "speed_mps": 13.9}]}
        return 50 - crossings_s(vil.run(road, agent).summary)[1]

    assert spare_s("eco-mpc") > spare_s("eco-mpc:queue_kw=0:followers_share=0") + 0.5 > 0.5


def test_a_car_that_was_held_up_for_minutes_still_times_its_greens():
    stalled = {"gap_m": 40, "speed_mps": 10, "brakes": {"time_s": 1, "mps2": 2, "wait_s": 400}, "leaves_s": 400}
    road = scenario_of([light(400, 20), light(700, 55)], traffic={"cars": [stalled]})
    summary = vil.run(road, "route-mpc").summary
    assert (summary.passed, summary.stops) == (True, 1)
    assert 470 < crossings_s(summary)[0] < crossings_s(summary)[1] < 535
