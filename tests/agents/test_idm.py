import numpy as np
import pytest

import vil

HELD = [{"noise": "uniform"}, {"noise": "none", "bias_m": 3}, {"noise": "none", "bias_m": -3}]


def drive(light, limit_mps=14, **keys):
    road = {"route": {"speed_limit_mps": limit_mps, "length_m": light["at_m"] + 30}, "lights": [light]}
    return vil.run(road | {"start": {"speed_mps": limit_mps}, "feed": {"tells": "colour"}} | keys, "idm")


@pytest.mark.parametrize("gps", HELD)
def test_it_stops_once_for_a_red_stands_still_and_leaves_at_the_green(gps):
    run = drive({"at_m": 200, "green_s": 20, "yellow_s": 3, "red_s": 60, "green_start_s": 50}, gps=gps)
    time_s, speed_mps = run.log["time_s"], run.log["speed_mps"]
    assert [crossing.phase for crossing in run.summary.crossings] == ["green"]
    assert run.summary.stops == 1
    assert not speed_mps[(time_s > 30) & (time_s <= 50)].any()
    assert speed_mps[time_s > 51][0] > 0.5
    assert run.log["accel_mps2"].min() > -2.1


@pytest.mark.parametrize("gps", HELD)
@pytest.mark.parametrize(
    ("yellow_at_m", "phase"), [(20, "yellow"), (38, "yellow"), (52, "green"), (90, "green")]
)
def test_it_stops_for_a_yellow_if_it_can_and_else_does_not_brake(gps, yellow_at_m, phase):
    light = {"at_m": 140 + yellow_at_m, "green_s": 10, "yellow_s": 4, "red_s": 20}
    run = drive(light, gps=gps)
    assert [crossing.phase for crossing in run.summary.crossings] == [phase]
    assert run.log["speed_mps"].min() == pytest.approx(14 if phase == "yellow" else 0)


def test_a_light_out_of_range_is_no_reason_to_slow():
    light = {"at_m": 500, "green_s": 90, "yellow_s": 3, "red_s": 20}
    run = drive(light, feed={"tells": "colour", "range_m": 80})
    assert run.log["speed_mps"].min() == pytest.approx(14)


def test_it_waits_at_a_light_that_it_can_neither_see_nor_hear():
    light = {"at_m": 200, "green_s": 90, "yellow_s": 3, "red_s": 20}
    (crossing,) = drive(light, feed={"tells": "colour", "dropouts_s": [[2, 40]]}).summary.crossings
    assert 40 < crossing.time_s < 45


def test_told_times_change_nothing():
    light = {"at_m": 200, "green_s": 20, "yellow_s": 3, "red_s": 30, "green_start_s": 18}
    told, untold = (drive(light, feed={"tells": tells}).log["speed_mps"] for tells in ("plan", "colour"))
    assert np.array_equal(told, untold)


def test_it_keeps_a_low_limit_in_a_slow_car():
    road = {"route": {"speed_limit_mps": 4, "length_m": 100}, "vehicle": {"lag_s": 0.8, "delay_s": 0.5}}
    assert 3.9 < vil.run(road, "idm").summary.max_speed_mps < 4.01


def test_in_a_weak_car_it_stops_as_it_would_in_any_other():
    light = {"at_m": 200, "green_s": 20, "yellow_s": 3, "red_s": 60, "green_start_s": 50}
    run = drive(light, gps=HELD[2], vehicle={"response": 0.5})
    assert [crossing.phase for crossing in run.summary.crossings] == ["green"]
