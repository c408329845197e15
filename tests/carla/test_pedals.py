"""The inner loop on the stand-in's physics alone, against the built-in car given the same commands."""

import random

import numpy as np
import pytest

from tests.carla.standin import physics
from vil.scenario.schema import Car
from vil.vehicles.carla.pedals import Pedals
from vil.vehicles.sim import Physics

STEP_S = 0.05


def follow(commands, car=Car(), **quirks):  # noqa: B008
    """Each command lasts a second. Gives, for each tick, the error and the two cars' speeds."""
    plant = physics.Car([[0, 0, 0], [0, 0, 0]], physics.Quirks(asleep_s=0, **quirks))
    plant.control[5:] = True, 1
    plant.physics[0] = [[0, 600], [15_000, 600]]
    pedals, ideal, rows = Pedals(car, STEP_S), Physics(car, 0.0, 20), []
    for command in np.repeat(commands, 20).tolist():
        before_mps = plant.speed
        plant.control[0], plant.control[2] = pedals.press(command, before_mps)
        assert plant.control[0] * plant.control[2] == 0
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


def test_a_car_whose_brakes_grab_stays_stopped_and_then_drives_on():
    _, speed_mps, _ = follow([1] * 3 + [-0.5] * 8 + [1] * 3, grab_mps=1.5)
    assert not speed_mps[8 * 20 : 11 * 20].any()
    assert speed_mps[-1] == pytest.approx(2.3, abs=0.2)
