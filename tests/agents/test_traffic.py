"""The MPCs behind another car: at a queue, and on an open road."""

import numpy as np
import pytest

import vil
from ecodrive.belief.lead import LeadBelief
from ecodrive.estimation import Belief
from ecodrive.tuning import Tuning
from vil.world import mission_for

MPCS = ("eco-mpc", "route-mpc")


def at_a_queue(queue, green_start_s=22):
    light = {"at_m": 220, "green_s": 45, "yellow_s": 4, "red_s": 40, "green_start_s": green_start_s}
    route = {"speed_limit_mps": 13.9, "length_m": 260}
    return {"route": route, "start": {"speed_mps": 10}, "lights": [light | {"queue": queue}]}


def behind(tmp_path, speeds_mps, limit_mps, **keys):
    trace = tmp_path / "lead.csv"
    trace.write_text("time_s,speed_mps\n" + "".join(f"{t},{v}\n" for t, v in enumerate(speeds_mps)))
    route = {"speed_limit_mps": limit_mps, "length_m": float(np.sum(speeds_mps))}
    return {"route": route, "traffic": {"cars": [{"gap_m": 20, "trace": str(trace)}]}} | keys


@pytest.mark.parametrize("agent", MPCS)
def test_it_arrives_as_the_queue_dissolves_where_an_ordinary_driver_stops(agent):
    ours, idm = (vil.run(at_a_queue(7), one).summary for one in (agent, "idm"))
    assert (ours.passed, ours.stops, idm.stops) == (True, 0, 1)
    assert ours.energy_kj < 0.9 * idm.energy_kj
    assert ours.travel_time_s < 1.1 * idm.travel_time_s
    assert (ours.filtered_steps, ours.fallback_steps) == (0, 0)


def test_it_slows_sooner_for_a_longer_queue():
    short, long = (vil.run(at_a_queue(queue), "route-mpc").log for queue in (1, 10))
    assert long["speed_mps"][100] < short["speed_mps"][100] - 2


def test_it_stands_still_behind_a_queue_that_does_not_move():
    run = vil.run(at_a_queue(20, green_start_s=42), "route-mpc")
    standing = np.flatnonzero(run.log["speed_mps"] < 0.1)
    assert (run.summary.passed, run.summary.min_gap_m > 1.5) == (True, True)
    assert run.summary.stops <= 2  # The queue does not clear in one green.
    assert len(standing) > 50


@pytest.mark.parametrize("agent", MPCS)
def test_the_gap_takes_up_the_leaders_surges(tmp_path, agent):
    road = behind(tmp_path, 6 - 6 * np.cos(np.arange(91) * 2 * np.pi / 30), 15)
    ours, idm = (vil.run(road, one) for one in (agent, "idm"))
    assert ours.summary.energy_kj < 0.85 * idm.summary.energy_kj
    assert np.ptp(ours.log["speed_mps"][200:800]) < 0.6 * 12
    assert np.nanmax(ours.log["lead_gap_m"]) < 120


@pytest.mark.parametrize("range_m", [120, 80])
def test_a_leader_that_speeds_off_is_kept_in_range(tmp_path, range_m):
    speeds_mps = np.interp(np.arange(60), [0, 12, 22, 59], [0, 0, 17, 17])
    run = vil.run(behind(tmp_path, speeds_mps, 18, sensor={"range_m": range_m}), "route-mpc")
    assert range_m - 25 < np.nanmax(run.log["lead_gap_m"]) <= range_m


def test_a_car_that_is_parked_beyond_the_finish_is_not_waited_for():
    road = {
        "route": {"speed_limit_mps": 10, "length_m": 60},
        "traffic": {"cars": [{"gap_m": 70, "speed_mps": 0}]},
    }
    assert vil.run(road, "route-mpc").summary.travel_time_s < 15


def test_a_car_that_is_on_time_lets_a_quicker_leader_go():
    road = {"route": {"speed_limit_mps": 15, "length_m": 700, "arrive_by_s": 100}, "start": {"speed_mps": 9}}
    summary = vil.run(road | {"traffic": {"cars": [{"gap_m": 30}]}}, "route-mpc").summary
    assert (summary.passed, summary.max_speed_mps < 11) == (True, True)


def test_in_traffic_it_slows_for_a_limit_by_itself_and_lets_a_hill_carry_it():
    route = {"speed_limit_mps": 15, "length_m": 700, "arrive_by_s": 75, "limits": [[100, 160, 7]]}
    route["elevation"] = [[200, 0], [320, 4], [440, 0]]
    run = vil.run({"route": route, "start": {"speed_mps": 12}, "traffic": {}}, "route-mpc")
    crest_mps, foot_mps = np.interp([320, 440], run.log["position_m"], run.log["speed_mps"])
    assert foot_mps > crest_mps + 1
    assert (run.summary.speeding_mps, run.summary.max_braking_mps2 < 1.5) == (0, True)


def test_a_car_that_cuts_in_is_not_taken_for_the_old_one_braking():
    tracker = LeadBelief(mission_for(vil.load_scenario(at_a_queue(1))), Tuning())

    def seen(time_s, gap_m, speed_mps):
        belief = Belief(time_s, time_s + 0.5, 0, 10, 0, 0, None, 0, 0)
        tracker.update(belief, vil.Observation(time_s, 0, 10, 0, (), lead=vil.Lead(gap_m, speed_mps)))
        return tracker.seen

    seen(0, 50, 10)
    assert seen(1, 49.5, 9).accel_mps2 <= -1
    assert seen(2, 25, 5).accel_mps2 == 0


def test_on_a_climb_it_rolls_up_to_a_stopped_car_and_stands_there():
    route = {"speed_limit_mps": 14, "length_m": 300, "elevation": [[0, 0], [300, 30]]}
    stalls = {"gap_m": 25, "speed_mps": 8, "brakes": {"time_s": 10, "mps2": 2, "wait_s": 46}}
    road = {"route": route, "start": {"speed_mps": 8}, "traffic": {"cars": [stalls]}}
    ours, idm = (vil.run(road, agent) for agent in ("eco-mpc", "idm"))
    assert np.interp(50, ours.log["time_s"], ours.log["lead_gap_m"]) < 5
    assert ours.summary.energy_kj <= idm.summary.energy_kj
    assert ours.summary.travel_time_s < 1.05 * idm.summary.travel_time_s


def test_it_leaves_the_head_of_a_queue_briskly_although_the_next_light_is_long_red():
    lights = [
        {"at_m": 8, "green_s": 30, "yellow_s": 4, "red_s": 56, "green_start_s": 10},
        {"at_m": 300, "green_s": 30, "yellow_s": 4, "red_s": 86, "green_start_s": 85},
    ]
    road = {"route": {"speed_limit_mps": 13.9, "length_m": 340}, "lights": lights}
    among_others, alone = (vil.run(road | keys).log for keys in ({"traffic": {}}, {}))
    assert among_others["speed_mps"][140] > max(4.0, alone["speed_mps"][140] + 0.5)


def test_it_does_not_chase_a_car_that_gets_away_through_the_light_which_will_stop_it():
    light = {"at_m": 250, "green_s": 15, "yellow_s": 4, "red_s": 52, "green_start_s": 0}
    road = {"route": {"speed_limit_mps": 13.9, "length_m": 400}, "start": {"speed_mps": 5}, "lights": [light]}
    log = vil.run(road | {"traffic": {"cars": [{"gap_m": 60, "speed_mps": 13.9}]}}).log
    assert log["speed_mps"][log["time_s"] < 60].max() < 7


def test_it_holds_a_steady_crawl_behind_a_car_that_crawls(tmp_path):
    log = vil.run(behind(tmp_path, [1.0] * 90, 13.9)).log
    assert log["speed_mps"][400:800] == pytest.approx(1, abs=0.5)


def test_its_notes_give_the_green_that_it_aims_for_and_the_queue_that_it_expects():
    log = vil.run(at_a_queue(7)).log
    assert log["agent_green_s"][100] == pytest.approx(22)
    assert log["agent_queue_m"][100] == pytest.approx(6 * 6.5, abs=8)


@pytest.mark.parametrize(("option", "words"), [("cell_s=0", "cell_s"), ("time_shar=1", "time_share")])
def test_a_constant_that_is_misspelt_or_out_of_range_is_refused_by_name(option, words):
    with pytest.raises(vil.InputError, match=words):
        vil.run(agent=f"eco-mpc:{option}")
