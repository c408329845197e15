"""The filter's closed form of ramp, delay and lag, against the built-in car's ticks."""

import math
import random

import numpy as np
import pytest

import vil
from vil.safety.motion import Extreme, Trajectory


@pytest.mark.parametrize("seed", range(12))
def test_the_car_stays_between_the_extremes_and_near_them_while_it_rolls(seed):
    rng = random.Random(seed)
    lag_s, jerk_mps3 = rng.choice([0, 0.3, 3]), rng.choice([2, 7, None])
    car = {"lag_s": lag_s, "delay_s": 0, "jerk_mps3": jerk_mps3}
    commands = [rng.choice([-3, -3, 0, 2, rng.uniform(-3, 2)]) for _ in range(20)]
    road = {"route": {"speed_limit_mps": 25, "length_m": 5000}, "start": {"speed_mps": 4}, "vehicle": car}
    front, rear = (
        Trajectory(Extreme(1, 1, 1, least_mps, lag_s, jerk_mps3 or math.inf), 0, 0, 4, 4, 0)
        for least_mps in (0, -3 * lag_s)
    )
    with vil.Episode(road) as episode:
        episode.reset()
        for command_mps2 in commands:
            episode.step(command_mps2)
            front, rear = front.then(command_mps2, 1), rear.then(command_mps2, 1)
    time_s, true_m, speed_mps = (episode.result.log[name] for name in ("time_s", "position_m", "speed_mps"))
    most_m, least_m = (np.array([end.at(at_s)[0] for at_s in time_s]) for end in (front, rear))
    assert (least_m - 0.05 <= true_m).all()
    assert (true_m <= most_m + 0.05).all()
    rolling = np.minimum.accumulate(speed_mps) > 0
    assert least_m[rolling] == pytest.approx(true_m[rolling], abs=0.02)


def test_a_stop_at_a_jerk_limit_is_the_textbooks():
    stop = Trajectory(Extreme(1, 1, 1, 0, 0, 2), 0, 0, 15, 15, 0).then(-3, math.inf)
    assert stop.position_m == pytest.approx(15**2 / 6 + 15 * 3 / 4 - 3**3 / (24 * 2**2))
    assert stop.reaches_s(15 - 2 / 6) == pytest.approx(1)
    assert stop.reaches_s(stop.position_m + 0.01) == math.inf
