import math

import numpy as np
import pytest

import vil
from tests.harness.drivers import Steady, road
from tests.harness.test_figures import measure

ROAD = vil.load_scenario(road(length_m=5000))


def jerk(speed_at, time_s):
    """The RMS and the peak, for a log with these ticks."""
    speed_mps, ones = speed_at(time_s), np.ones_like(time_s)
    log = {"time_s": time_s, "position_m": time_s, "speed_mps": speed_mps, "accel_mps2": 0 * ones}
    figures = measure(ROAD, log | {"battery_voltage_v": ones, "battery_current_a": ones})
    return figures.jerk_rms_mps3, figures.jerk_max_mps3


def wave(time_s):
    """Its jerk has an amplitude of 1 m/s³."""
    return 10 + 4 * np.cos(time_s / 2)


def test_a_wave_has_the_jerk_that_calculus_gives():
    assert jerk(wave, np.arange(0, 40 * math.pi, 0.1)) == pytest.approx((math.sqrt(0.5), 1), rel=0.02)


def test_a_real_cars_noise_and_uneven_ticks_add_little():
    rng = np.random.default_rng(0)
    time_s = np.cumsum(rng.uniform(0.005, 0.035, 6000))
    rms, peak = jerk(lambda t: wave(t) + rng.normal(0, 0.03, len(t)), time_s - time_s[0])
    assert rms == pytest.approx(math.sqrt(0.5), rel=0.02)
    assert peak < 1.2


@pytest.mark.parametrize("tick_s", [0.1, 0.01])
def test_the_jolt_of_a_halt_counts_at_any_tick_rate_and_waiting_does_not(tick_s):
    def halting(time_s):
        return np.maximum(10 - 2 * np.maximum(time_s - 5, 0) ** 2 / 10, 0)  # It halts at 2.83 m/s².

    short, long = (jerk(halting, np.arange(0, end_s, tick_s)) for end_s in (15, 100))
    assert short == pytest.approx(long)
    assert short[1] == pytest.approx(1.5 * 2.83, rel=0.08)


def test_a_limit_on_jerk_fails_an_abrupt_start_and_passes_a_ramped_one():
    def drive(**vehicle):
        return vil.run(road(vehicle=vehicle, start={"speed_mps": 0}, expect={"max_jerk_mps3": 0.51}), Steady)

    abrupt, ramped = drive().summary, drive(jerk_mps3=0.5).summary
    assert [c.name for c in abrupt.criteria if c.required and not c.met] == ["hardest jerk"]
    assert ramped.passed
    assert ramped.jerk_max_mps3 == pytest.approx(0.5, rel=0.03)
