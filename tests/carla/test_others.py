"""The other cars, on the CARLA vehicle and in the mirror."""

import numpy as np
import pytest

import vil
from benchmarks.common.processes import wait_until
from benchmarks.standins.carla.physics import LENGTH_M, NOSE_M
from tests.carla.driving import assert_left_in_order, drive, road, steady, truth

TAIL_M = LENGTH_M - NOSE_M
PARKED = {"gap_m": 30, "speed_mps": 0}


def with_cars(length_m, *cars, **keys):
    return road(length_m, **keys) | {"traffic": {"cars": cars}, "start": {"speed_mps": 10}}


def test_each_frame_has_the_nearest_cars_where_the_world_has_them_and_none_that_left(standin):
    cars = [{"gap_m": 40, "speed_mps": 10}, {"time_s": 1, "gap_m": 15, "speed_mps": 10, "leaves_s": 2.5}]
    run = drive(
        standin, with_cars(40, *cars, {"gap_m": 900, "speed_mps": 10}, elevation=[[0, 0], [200, 8]]), steady(10)
    )
    time_s, own_x_m = run.log["time_s"], truth(standin, run)[0]
    frames = standin.ask("inspect")["others"][-len(time_s) :]
    for at_s, count in ((0.5, 1), (2, 2), (3.5, 1)):
        row = np.searchsorted(time_s, at_s)
        x_m, _, z_m, simulated, solid = min(frames[row])
        assert (len(frames[row]), simulated, solid) == (count, False, False)
        assert x_m - TAIL_M - own_x_m[row] - NOSE_M == pytest.approx(run.log["lead_gap_m"][row], abs=0.1)
        assert z_m == pytest.approx(0.04 * (x_m - 50), abs=0.05)
    assert_left_in_order(standin)


def test_our_car_is_never_hit_even_if_the_others_stay_solid_and_a_collision_leaves_nothing(standin):
    standin.ask("change", {"ignores_collisions_off": True})
    run = drive(standin, with_cars(100, PARKED), steady(10))
    assert (run.summary.status, run.summary.exit_status) == ("collision", 1)
    assert run.log["speed_mps"] == pytest.approx(10, abs=0.1)
    seen = standin.ask("inspect")
    assert (seen["hits"], seen["others"][-1][0][-1]) == (0, True)
    assert_left_in_order(standin)


@pytest.mark.parametrize(
    "quirks",
    [{"refuses": ["spawn_actor"]}, {"refuses": ["set_actor_simulate_physics"]}, {"events": [[20, "clear"]]}],
    ids=["no spawn", "physics stays on", "another client removes it"],
)
def test_a_car_that_cannot_be_shown_is_one_warning_and_still_counts(standin, caplog, quirks):
    class Spoils(steady(10)):
        def step(self, observation):
            if observation.time_s == 0:
                standin.ask("change", quirks)
            return super().step(observation)

    run = drive(standin, with_cars(100, PARKED, {"gap_m": 60, "speed_mps": 0}), Spoils)
    assert run.summary.status == "collision"
    assert caplog.text.count("cannot show one of the other cars") == 1
    assert standin.ask("inspect")["others"][-1] == []
    assert_left_in_order(standin)


def test_a_time_out_and_a_fault_leave_nothing(standin):
    ahead = {"gap_m": 30, "speed_mps": 10}
    assert drive(standin, with_cars(100, ahead), steady(0), {"timeout_s": 12}).summary.status == "timeout"
    assert_left_in_order(standin)
    standin.ask("change", {"events": [[25, "shove"]]})
    assert drive(standin, with_cars(100, ahead), steady(10)).summary.status == "aborted"
    assert standin.ask("inspect")["others"][-1]
    assert_left_in_order(standin)


def test_a_server_that_hangs_at_a_spawn_is_lost_and_not_merely_refusing(standin, caplog):
    class Silences(steady(10)):
        def step(self, observation):
            standin.ask("change", {"silent": observation.time_s == 1})
            return super().step(observation)

    run = drive(standin, with_cars(100, {"time_s": 1, "gap_m": 50}), Silences, timeout_s=1.5)
    standin.close()
    assert "Lost the CARLA server" in run.summary.reason
    assert "cannot show" not in caplog.text


def test_the_mirror_shows_them_and_removes_them(standin):
    def on_the_road():
        return sorted(car for frame in standin.ask("inspect")["others"][-1:] for car in frame if car[2] < 1)

    class Waits(steady(10)):
        def step(self, observation):
            if observation.time_s == 2:
                wait_until(lambda: len(on_the_road()) == 2, 20)
                Waits.seen = on_the_road()
            return super().step(observation)

    scenario = with_cars(100, PARKED, {"gap_m": 60, "speed_mps": 0})
    assert "Hit the car" in vil.run(scenario, Waits, mirror=f"127.0.0.1:{standin.port}").summary.reason
    assert [x_m - TAIL_M - 50 for x_m, *_ in Waits.seen] == pytest.approx([30, 60], abs=0.01)
    assert [car[-2:] for car in Waits.seen] == [[False, False]] * 2
    assert_left_in_order(standin)
