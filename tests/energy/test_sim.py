"""The built-in car's physics, seen through what it reports: motion, voltage and current."""

import math

import numpy as np
import pytest

from tests.energy.drives import integral
from vil.core.car_types import IONIQ_5
from vil.core.powertrain import Pack
from vil.core.scenario import Car
from vil.vehicles.sim import Physics

MILE_M = 1609.344


class Trace:
    """Drives for `seconds`, asking `command` at each tick with the latest state."""

    def __init__(self, command, seconds, speed_mps=0.0, ticks_per_s=10, **car):
        physics = Physics(Car(**car), speed_mps, ticks_per_s)
        states = [physics.state()]
        for _ in range(round(seconds * ticks_per_s)):
            states.append(physics.advance(command(states[-1]) if callable(command) else command))
        columns = np.array([state[:7] for state in states]).T
        self.time, self.position, self.speed, self.accel, _, self.volts, self.amps = columns
        self.power = self.volts * self.amps
        self.battery_j = integral(self.power, self.time)


def road_load_n(speed_mps):
    """EPA's coefficients for the 225 hp rear-wheel-drive car."""
    return 111.9 + 1.080 * speed_mps + 0.5093 * speed_mps**2


def follow(cycle_mps):
    """A test driver, who reads the trace half a second ahead to make up for delay and lag."""
    seconds = np.arange(len(cycle_mps))

    def command(state):
        now, start, end = np.interp(state.time_s + np.array([0, 0.3, 0.8]), seconds, cycle_mps)
        return float(2 * (end - start) + 0.6 * (now - state.speed_mps) - 0.2 * (now == end == 0))

    return command


@pytest.mark.parametrize(("name", "km", "epa_wh_per_mile"), [("udds", 11.99, 176), ("hwfet", 16.51, 239)])
def test_epa_cycles_take_a_little_less_than_the_wall_socket_gave(shared_data, name, km, epa_wh_per_mile):
    cycle_mps = np.loadtxt(shared_data / f"cycles/{name}.csv", delimiter=",", skiprows=1, usecols=1)
    trace = Trace(follow(cycle_mps), len(cycle_mps) - 1, aux_w=250)
    assert np.abs(trace.speed[::10] - cycle_mps).max() < 0.89  # The 2 mph that a test driver is allowed.
    assert trace.position[-1] == pytest.approx(km * 1e3, rel=0.002)
    wh_per_mile = trace.battery_j / 3600 / (trace.position[-1] / MILE_M)
    assert 0.80 < wh_per_mile / epa_wh_per_mile < 0.95


@pytest.mark.parametrize(("lag_s", "delay_s"), [(0.3, 0.2), (0.8, 0.0), (0.5, 0.37), (0.0, 0.45)])
def test_a_step_arrives_after_the_delay_and_rises_with_the_lag(lag_s, delay_s):
    trace = Trace(1.0, 4, 5.0, lag_s=lag_s, delay_s=delay_s)
    since_s = np.maximum(trace.time - delay_s, 0)
    accel = 1 - np.exp(-since_s / lag_s) if lag_s else np.sign(since_s)
    gained = since_s - lag_s * accel
    np.testing.assert_allclose(trace.accel, accel, atol=1e-9)
    np.testing.assert_allclose(trace.speed, 5 + gained, atol=1e-9)
    np.testing.assert_allclose(trace.position, 5 * trace.time + since_s**2 / 2 - lag_s * gained, atol=1e-9)


def test_the_brakes_stop_the_car_and_hold_it():
    trace = Trace(-2.0, 10, 10.0, lag_s=0, delay_s=0)
    assert (trace.position[-1], trace.speed.min()) == (pytest.approx(25), 0)
    assert trace.power[-1] == pytest.approx(900)


def test_the_motors_power_bounds_acceleration():
    trace = Trace(4.0, 3, 35.0)
    wheel_w = (2041 * trace.accel[-1] + road_load_n(trace.speed[-1])) * trace.speed[-1]
    assert 0.9 * 168e3 < wheel_w < 168e3


@pytest.mark.parametrize(("speed_mps", "most_w"), [(8, 5000 * 8), (30, 60e3)])
def test_harder_braking_recovers_no_more_than_the_limit(speed_mps, most_w):
    gentle, hard, harder = (
        -Trace(a, 0.01, speed_mps, 100, lag_s=0, delay_s=0, aux_w=0).power[-1] for a in (-0.8, -4, -8)
    )
    assert 0 < gentle < hard
    assert harder == pytest.approx(hard, rel=0.01)
    assert 0.8 * most_w < hard < most_w


def test_the_friction_brakes_waste_a_hard_stop():
    gentle, hard = (Trace(a, 25 / -a, 25.0, aux_w=0, lag_s=0, delay_s=0).battery_j for a in (-0.8, -6))
    kinetic_j = 2041 * 25**2 / 2
    assert 0.6 < -gentle / kinetic_j < 0.85
    assert -hard / kinetic_j < 0.35


def test_the_pack_sags_under_load_and_rises_under_regeneration():
    pushing, braking = (Trace(a, 1, 15.0) for a in (2.0, -1.5))
    for trace in (pushing, braking):
        ohm = -(trace.volts[-1] - trace.volts[0]) / (trace.amps[-1] - trace.amps[0])
        assert ohm == pytest.approx(0.2, rel=0.01)
    assert pushing.amps[-1] > 0 > braking.amps[-1]


def test_the_packs_voltage_falls_with_its_charge():
    pack = Pack(IONIQ_5, charge=0.5)
    assert pack.draw(0, 1) == (710, 0)
    volts, amps = pack.draw(40e3, 600)
    assert volts * amps == pytest.approx(40e3)
    assert pack.charge == pytest.approx(0.5 - amps * 600 / 3600 / 111.2)
    assert pack.draw(0, 1)[0] < 705


@pytest.mark.parametrize("speed_mps", [5, 15, 30])
def test_a_steady_speed_costs_the_road_load_and_some_losses(speed_mps):
    drawn_w = Trace(0.0, 1, speed_mps, aux_w=300).power[-1] - 300
    assert 0.8 < road_load_n(speed_mps) * speed_mps / drawn_w < 0.97


@pytest.mark.parametrize("seed", range(5))
def test_no_way_of_driving_makes_energy(seed):
    """The battery pays for the road, the auxiliaries and the speed gained, and then for the losses."""
    commands = np.random.default_rng(seed).uniform(-1.5, 1.8, 30)
    trace = Trace(lambda state: commands[math.floor(state.time_s / 2)], 60, 8.0)
    owed_w = (2041 * trace.accel + road_load_n(trace.speed)) * trace.speed + 900
    assert (trace.power >= owed_w - 0.02 * 2041 * np.abs(trace.accel) * trace.speed - 1e-6).all()
    gained_j = 2041 * (trace.speed[-1] ** 2 - 8**2) / 2
    owed_j = gained_j + integral(road_load_n(trace.speed) * trace.speed, trace.time) + 900 * 60
    through_wheels_j = integral(np.abs(owed_w - 900), trace.time)
    assert 0.03 < (trace.battery_j - owed_j) / through_wheels_j < 0.2
