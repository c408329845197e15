"""Each formula against a car that is moved in small steps, or against what its model is known to do."""

import functools
import math

import numpy as np
import pytest

from vil import kinematics as k

STEP_S = 1e-3
idm_mps2 = functools.partial(k.idm_mps2, accel_mps2=1.5, comfort_mps2=2, time_gap_s=1.5, least_gap_m=2)


def driven(speed_mps, accel_mps2, until):
    """The time, position and speed at which `until` holds. Both functions take those three."""
    time_s = position_m = 0.0
    while not until(time_s, position_m, speed_mps):
        then_mps = max(speed_mps + accel_mps2(time_s, position_m, speed_mps) * STEP_S, 0.0)
        time_s, position_m, speed_mps = (
            time_s + STEP_S,
            position_m + (speed_mps + then_mps) / 2 * STEP_S,
            then_mps,
        )
    return time_s, position_m, speed_mps


@pytest.mark.parametrize(
    ("speed_mps", "brake_mps2", "reaction_s", "to_mps"), [(14, 3, 0, 0), (30, 6, 1.2, 0), (20, 2, 0.5, 8)]
)
def test_a_car_that_reacts_and_brakes_uses_the_stopping_distance(speed_mps, brake_mps2, reaction_s, to_mps):
    _, used_m, _ = driven(
        speed_mps, lambda t, s, v: -brake_mps2 * (t >= reaction_s), lambda t, s, v: v <= to_mps
    )
    assert k.stopping_distance_m(speed_mps, brake_mps2, reaction_s, to_mps) == pytest.approx(used_m, abs=0.05)
    assert k.speed_to_stop_within_mps(used_m, brake_mps2, reaction_s, to_mps) == pytest.approx(
        speed_mps, abs=0.02
    )


def test_stopping_distances_come_for_many_speeds_at_once():
    assert k.stopping_distance_m(np.array([0.0, 10.0, 20.0]), 5.0, 1.0).tolist() == [0, 20, 60]


@pytest.mark.parametrize(
    ("room_m", "brake_mps2", "most_mps"), [(0, 3, 0), (-5, 3, 0), (50, 0, 0), (math.inf, 3, math.inf)]
)
def test_with_no_room_or_no_brakes_a_car_must_stand(room_m, brake_mps2, most_mps):
    assert k.speed_to_stop_within_mps(room_m, brake_mps2, 0.5) == most_mps


@pytest.mark.parametrize("accel_mps2", [1.5, 0, -0.5, -4])
def test_the_speed_after_a_distance_is_that_of_a_car_which_never_reverses(accel_mps2):
    *_, speed_mps = driven(10, lambda *_: accel_mps2, lambda t, s, v: s >= 40 or v == 0)
    assert k.speed_after_mps(10, accel_mps2, 40) == pytest.approx(speed_mps, abs=0.01)


@pytest.mark.parametrize("to_mps", [3, 10, 14])
def test_an_even_acceleration_brings_the_car_to_the_speed_at_the_distance(to_mps):
    *_, speed_mps = driven(10, lambda *_: k.even_accel_mps2(10, to_mps, 40), lambda t, s, v: s >= 40)
    assert speed_mps == pytest.approx(to_mps, abs=0.01)


@pytest.mark.parametrize(("distance_m", "speed_mps"), [(0, 0), (20, 0), (150, 5), (60, 14)])
def test_flat_out_a_car_speeds_up_until_the_limit_and_holds_it(distance_m, speed_mps):
    time_s, _, end_mps = driven(speed_mps, lambda t, s, v: 2 * (v < 14), lambda t, s, v: s >= distance_m)
    assert k.flat_out(distance_m, speed_mps, 14, 2) == pytest.approx((time_s, end_mps), abs=0.01)


@pytest.mark.parametrize(
    ("asked_mps2", "slope", "given_mps2"),
    [(2, 0.1, 1.019), (-3, -0.1, -2.019), (2, -0.1, 2), (-3, 0.1, -3), (0.5, 0.1, 0.5), (2, 0, 2)],
)
def test_a_climb_takes_from_the_motor_and_a_descent_from_the_brakes(asked_mps2, slope, given_mps2):
    assert k.on_slope_mps2(asked_mps2, -3, 2, slope) == pytest.approx(given_mps2)


def test_a_lag_closes_on_its_command_in_proportion_to_what_is_left():
    *_, followed = driven(0, lambda t, s, v: (1 - v) / 0.3, lambda t, s, v: t >= 0.5)
    assert k.lag_decay(0.5, 0.3) == pytest.approx(1 - followed, abs=0.002)
    assert k.lag_decay(0.1, 0) == 0


def test_the_intelligent_driver_model_is_the_textbooks():
    assert idm_mps2(0, 15, math.inf, 0) == 1.5
    assert idm_mps2(15, 15, math.inf, 0) == 0
    assert idm_mps2(10, 20, 50, 0) == pytest.approx(1.5 * (1 - 1 / 16 - ((17 + 50 / 3**0.5) / 50) ** 2))


def test_an_intelligent_driver_comes_to_rest_at_the_least_gap_behind_a_standing_car():
    _, position_m, _ = driven(14, lambda t, s, v: idm_mps2(v, 14, 100 - s, 0), lambda t, s, v: v < 0.01)
    assert 100 - position_m == pytest.approx(2, abs=0.2)


def test_a_value_is_clipped_to_the_nearer_bound():
    assert [k.clipped(value, -3, 2) for value in (-math.inf, 0.5, 7)] == [-3, 0.5, 2]
