import math

import numpy as np
import pytest

import vil
from tests.harness.drivers import Coast, Steady, light, road, scripted
from vil.loop.record import figures as record_figures
from vil.loop.record.checks import Criterion, judge
from vil.runfolder.lights import LightRecord


def logged(speed_at, seconds, current_a=10.0):
    time_s = np.arange(0, seconds, 0.1)
    speed = np.array([speed_at(t) for t in time_s], float)
    return {
        "time_s": time_s,
        "position_m": np.concatenate(([0], np.cumsum(speed[1:] + speed[:-1]) * 0.05)),
        "speed_mps": speed,
        "accel_mps2": np.gradient(speed, 0.1),
        "battery_voltage_v": np.full_like(time_s, 700),
        "battery_current_a": np.full_like(time_s, current_a),
    }


def measure(scenario, log):
    return record_figures.measure(scenario, log, LightRecord.planned(scenario, log["time_s"][-1]))


def failed(run):
    return [c.name for c in run.summary.criteria if c.required and not c.met]


def test_figures_end_at_the_finish_line_between_two_rows():
    figures = measure(vil.load_scenario(road(length_m=100.5)), logged(lambda t: 10, 30))
    assert figures.travel_time_s == pytest.approx(10.05)
    assert figures.battery_kj == figures.energy_kj == pytest.approx(7 * 10.05)


def test_energy_leaves_out_the_kinetic_energy_gained():
    figures = measure(vil.load_scenario(road(length_m=50, vehicle={"mass_kg": 2000})), logged(lambda t: t, 20))
    assert (figures.battery_kj, figures.energy_kj) == pytest.approx((70, 70 - 100))


def test_missing_battery_readings_are_left_out_and_cannot_meet_an_energy_limit():
    log = logged(lambda t: 10, 30)
    log["battery_current_a"][51:70] = math.nan
    for key in ("max_energy_kj", "max_sim_energy_kj"):
        scenario = vil.load_scenario(road(expect={key: 1000}))
        figures = measure(scenario, log)
        assert figures.battery_kj == pytest.approx(7 * 18)
        assert [c.name for c in judge(scenario, figures, 0, "sim") if c.required and not c.met] == [
            "gaps in battery readings"
        ]


def test_a_stop_is_counted_once_and_standing_at_the_start_is_none():
    def speed_at(t):
        return 0 if t < 3 else 0.05 + 0.2 * (round(t) % 2) if 10 < t < 20 else 0 if 25 < t < 27 else 5

    assert measure(vil.load_scenario(road()), logged(speed_at, 70)).stops == 2


def test_creeping_at_a_red_and_dozing_at_the_green_are_measured():
    def speed_at(t):
        return 10 if t < 9 else 0.5 if 15 < t < 19 else 0 if t < 43 else 10

    figures = measure(vil.load_scenario(road(light(100, 40, red_s=40))), logged(speed_at, 70))
    assert (figures.creep_m, figures.move_off_s) == pytest.approx((2, 3), abs=0.15)


@pytest.mark.parametrize(
    ("green_start_s", "phase", "status"),
    [(10.04, "green", 0), (10.06, "red", 1), (-19.96, "yellow", 0), (-24.96, "red", 1)],
)
def test_a_crossing_is_judged_at_its_instant_not_at_a_row(green_start_s, phase, status):
    summary = vil.run(road(light(100.5, green_start_s)), Coast).summary
    assert (summary.crossings[0].phase, summary.exit_status) == (phase, status)
    assert summary.crossings[0].time_s == pytest.approx(10.05)


def test_deadlines_are_missed_at_a_light_at_the_finish_and_by_never_coming():
    assert vil.run(road(light(100, pass_by_s=10.01), arrive_by_s=20.01), Coast).summary.passed
    late = vil.run(road(light(100, pass_by_s=9.99), arrive_by_s=19.99), Coast)
    assert (late.summary.late_crossings, failed(late)) == (2, ["missed deadlines"])
    parked = vil.run(road(light(100, pass_by_s=20), speed_mps=0), Coast).summary
    assert (parked.status, parked.late_crossings, parked.exit_status) == ("timeout", 1, 1)


@pytest.mark.parametrize(
    ("key", "name", "met", "missed"),
    [
        ("max_energy_kj", "energy", 500, 10),
        ("max_sim_energy_kj", "energy on sim", 500, 10),
        ("max_stops", "stops", 1, 0),
        ("max_travel_time_s", "travel time", 30, 20),
        ("max_speed_mps", "top speed", 12, 11.9),
        ("max_braking_mps2", "hardest braking", 3, 2.9),
        ("max_yellow_crossings", "yellow crossings", 1, 0),
    ],
)
def test_each_expectation_can_pass_and_can_fail(key, name, met, missed):
    agent = scripted(lambda o: -9 if o.time_s < 5 else 9 if o.time_s < 11 else 0)
    scenario = road(light(100, -17))
    assert vil.run(scenario, agent, overrides={f"expect.{key}": met}).summary.passed
    run = vil.run(scenario, agent, overrides={f"expect.{key}": missed})
    assert (failed(run), run.summary.exit_status) == ([name], 1)


def test_fallback_steps_are_counted_and_can_be_limited():
    class Limping(Steady):
        def step(self, observation):
            self.fell_back = observation.time_s < 5
            return 0.0

    run = vil.run(road(length_m=195, expect={"max_fallback_percent": 24}), Limping)
    assert (run.summary.fallback_steps, run.summary.agent_steps, failed(run)) == (5, 20, ["fallback steps"])


def test_commands_are_clamped_and_the_request_is_kept():
    log = vil.run(road(), scripted(lambda o: 50)).log
    assert (set(log["accel_cmd_mps2"]), set(log["accel_request_mps2"])) == ({2}, {50})


def test_a_near_miss_does_not_print_as_the_target():
    assert Criterion("travel time", 116, 116.0004, "s", met=False).shown == "116.0004"
