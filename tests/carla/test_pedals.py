"""The inner loop on the stand-in's physics alone, against the built-in car given the same commands."""

import random

import numpy as np
import pytest

from benchmarks.standins.carla import physics
from vil.core.scenario import Car
from vil.vehicles.carla.pedals import Pedals
from vil.vehicles.sim import Physics

STEP_S = 0.05


def follow(commands, car=Car(), sound=True, **quirks):  # noqa: B008
    """Each command lasts a second. Gives, for each tick, the error and the two cars' speeds."""
    plant = physics.Car([[0, 0, 0], [0, 0, 0]], physics.Quirks(asleep_s=0, **quirks))
    plant.control[5:] = True, 1
    plant.physics[0] = [[0, 600], [15_000, 600]]
    pedals, ideal, rows = Pedals(car, STEP_S), Physics(car, 0.0, 20), []
    for command in np.repeat(commands, 20).tolist():
        before_mps = plant.speed
        plant.control[0], plant.control[2] = pedals.press(command, before_mps)
        assert not sound or (plant.control[0] * plant.control[2], pedals.grabs_below_mps) == (0, 0)
        plant.advance(STEP_S)
        pedals.observe(before_mps, plant.speed)
        rows.append((pedals.error_mps2, plant.speed, ideal.advance(command).speed_mps))
    return np.array(rows).T


@pytest.mark.parametrize("response", [0.5, 2])
@pytest.mark.parametrize(
    "quirks",
    [
        {},
        {"pedal_lag_s": 0},
        {"pedal_lag_s": 0.4},
        {"pedal_lag_s": 0.05, "pedal_delay_ticks": 3},
        {"throttle_play": 0.25, "brake_play": 0.2},
        {"pedal_exponent": 1.5},
        {"grade": 0.06},
        {"grade": -0.06},
    ],
    ids=str,
)
def test_an_unknown_car_behaves_like_the_one_that_agents_are_told_of(quirks, response):
    rng = random.Random(0)
    commands = [1.5] * 3 + [rng.uniform(-1, 1) for _ in range(8)] + [-2] * 6 + [1] * 3
    error_mps2, speed_mps, ideal_mps = follow(commands, response=response, **quirks)
    learnt = slice(3 * 20, None)  # The first seconds go on finding out what car this is.
    assert np.sqrt(np.mean(error_mps2[learnt] ** 2)) < 0.2
    assert speed_mps[learnt] == pytest.approx(ideal_mps[learnt], abs=0.4)
    assert speed_mps == pytest.approx(ideal_mps, abs=0.6)
    assert speed_mps[-1] == pytest.approx(ideal_mps[-1], abs=0.15)
    assert not speed_mps[16 * 20 : 17 * 20].any()


@pytest.mark.parametrize(("lag_s", "delay_s"), [(0, 0), (1, 0.53)])
def test_the_scenarios_own_lag_and_delay_are_reproduced(lag_s, delay_s):
    _, speed_mps, ideal_mps = follow([1, 1, 0, 1, -1, 0], Car(lag_s=lag_s, delay_s=delay_s))
    assert speed_mps == pytest.approx(ideal_mps, abs=0.15)


def test_a_gentle_command_moves_the_car_off_through_a_wide_dead_band():
    _, speed_mps, _ = follow([0.1] * 6, throttle_play=0.25)
    assert speed_mps[2 * 20] > 0.05
    assert speed_mps[-1] == pytest.approx(0.55, abs=0.05)


@pytest.mark.parametrize("grade", [0.15, -0.15])
def test_the_car_stands_on_a_steep_hill(grade):
    _, speed_mps, _ = follow([0] * 5, grade=grade)
    assert np.abs(speed_mps).sum() * STEP_S < 0.03


def test_a_car_whose_brakes_lock_stays_stopped_and_then_drives_on():
    _, speed_mps, _ = follow([1] * 3 + [-0.5] * 8 + [1] * 3, sound=False, lock_mps=1.5)
    assert not speed_mps[8 * 20 : 11 * 20].any()
    assert speed_mps[-1] == pytest.approx(2.3, abs=0.2)


@pytest.mark.parametrize("lags", [{}, {"pedal_lag_s": 0}, {"brake_lag_s": 0}], ids=str)
@pytest.mark.parametrize("brake", [{"grab_mps": 5}, {"on_off_mps2": 4, "brake_play": 0.1}], ids=str)
def test_a_car_whose_brakes_grab_keeps_the_speed_that_was_asked_for(brake, lags):
    commands = [1.5] * 6 + [-1.2] * 9 + [1] * 4 + [-0.6] * 3 + [0] * 2 + [-2] * 3
    _, speed_mps, ideal_mps = follow(commands, sound=False, **brake, **lags)
    assert speed_mps == pytest.approx(ideal_mps, abs=1.0)  # The first grab comes as a surprise.
    learnt = slice(15 * 20, None)
    assert speed_mps[learnt] == pytest.approx(ideal_mps[learnt], abs=0.35)
    assert speed_mps[learnt].sum() * STEP_S == pytest.approx(ideal_mps[learnt].sum() * STEP_S, abs=0.5)
    assert speed_mps[-1] == 0


def test_the_throttle_smooths_a_brake_that_is_all_or_nothing():
    error_mps2, *_ = follow([1.5] * 8 + [-1.2] * 8, sound=False, on_off_mps2=4, brake_play=0.1, pedal_lag_s=0)
    assert np.abs(error_mps2[11 * 20 :]).max() < 0.3


def test_one_jolt_while_braking_is_not_held_against_a_sound_brake():
    plant = physics.Car([[0, 0, 0], [0, 0, 0]], physics.Quirks())
    plant.speed, pedals, suspected = 15.0, Pedals(Car(), STEP_S), []
    for tick in range(160):
        before_mps = plant.speed
        plant.control[0], plant.control[2] = pedals.press(-1.2, before_mps)
        plant.advance(STEP_S)
        plant.speed -= 0.4 * (tick == 60)
        pedals.observe(before_mps, plant.speed)
        suspected.append(pedals.grabs_below_mps > 0)
    assert (suspected[60], suspected[-1]) == (True, False)
    assert abs(pedals.error_mps2) < 0.1
