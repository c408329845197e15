"""The agents that plan for no traffic are safe in it, and seldom need the filter's hard braking."""

import numpy as np
import pytest

import vil

BUSY_ROAD = {
    "route": {
        "speed_limit_mps": 14,
        "length_m": 260,
        "limits": [[200, 230, 6]],
        "elevation": [[0, 8], [100, 0], [200, 4]],
    },
    "lights": [{"at_m": 130, "green_s": 25, "yellow_s": 3, "red_s": 20, "green_start_s": 18, "queue": 3}],
    "traffic": {"cars": [{"gap_m": 15, "speed_mps": 10, "brakes": {"time_s": 6, "wait_s": 2}}]},
}


def following(agent="idm", car=(), **keys):
    route = {"speed_limit_mps": 20, "length_m": 400}
    cars = [{"gap_m": 25, "speed_mps": 10, **dict(car)}]
    return vil.run({"route": route, "traffic": {"cars": cars}} | keys, agent)


@pytest.mark.parametrize("agent", ["idm", "cruise", "dp-track", "paper-mpc"])
def test_each_gets_through_an_emergency_stop_a_queue_and_a_lower_limit(agent):
    summary = vil.run(BUSY_ROAD, agent).summary
    assert (summary.status, summary.red_crossings) == ("completed", 0)
    assert summary.speeding_mps < 1e-3
    assert summary.min_gap_m > 1.2
    assert summary.filtered_steps < 0.15 * summary.agent_steps


def test_idm_settles_at_the_textbooks_gap():
    gap_m = following(car={"speed_mps": 6}, timeout_s=30).log["lead_gap_m"][-30:]
    assert gap_m.mean() == pytest.approx((2 + 1.5 * 6) / (1 - 0.3**4) ** 0.5, abs=0.2)


def test_idm_needs_its_guard_in_a_slow_car(monkeypatch):
    hard = {"car": {"speed_mps": 14, "brakes": {"time_s": 24}}, "vehicle": {"lag_s": 0.8, "delay_s": 0.5}}
    assert following(**hard).summary.min_gap_m > 1
    monkeypatch.setattr(vil.SafetyFilter, "_within_reach", lambda *_: False)
    assert following(**hard).summary.status == "collision"


@pytest.mark.parametrize("agent", ["idm", "cruise:speed_mps=10"])
def test_behind_a_standing_car_it_stops_once_and_does_not_creep(agent):
    run = following(agent, {"speed_mps": 0, "leaves_s": 30}, timeout_s=29)
    assert run.summary.stops == 1
    assert not run.log["speed_mps"][run.log["time_s"] > 18].any()


def test_idm_slows_gently_to_the_speed_that_it_likes():
    road = {"route": {"speed_limit_mps": 15, "length_m": 150}, "start": {"speed_mps": 15}}
    run = vil.run(road, "idm:speed_mps=7")
    assert run.log["speed_mps"][-1] == pytest.approx(7, abs=0.05)
    assert run.summary.max_braking_mps2 < 2.01
    assert vil.run(road, "idm:speed_mps=30").summary.max_speed_mps == 15


def test_idm_slows_gently_for_a_sign_and_speeds_up_after_it():
    route = {"speed_limit_mps": 14, "length_m": 300, "limits": [[150, 200, 8]]}
    run = vil.run({"route": route, "start": {"speed_mps": 14}}, "idm")
    at_sign_mps, at_finish_mps = np.interp([150, 300], run.log["position_m"], run.log["speed_mps"])
    assert 7.7 < at_sign_mps <= 8.001
    assert at_finish_mps > 13
    assert run.summary.max_braking_mps2 < 1.5


def test_idm_that_a_queue_has_held_at_the_line_does_not_follow_it_over_on_red():
    light = {"at_m": 30, "green_s": 14, "yellow_s": 3, "red_s": 10}
    traffic = {"cars": [{"gap_m": 30.5, "speed_mps": 0, "leaves_s": 19}]}
    scenario = {"lights": [light], "traffic": traffic, "gps": {"noise": "none", "bias_m": 3}}
    (crossing,) = vil.run(scenario | {"route": {"speed_limit_mps": 14}}, "idm").summary.crossings
    assert crossing.phase == "green"
