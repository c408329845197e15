"""The type that `vil fit` finds: in the logs of known cars, in awkward logs, and in real ones."""

from dataclasses import replace

import numpy as np
import pytest

import vil
from benchmarks.cars import I3_KG, UNUSUAL_CAR, in_eighths, worst_error_percent
from benchmarks.standins.sensors import LOGGERS, Logger, varied_speeds, write_log

NOISY, _, DONGLE, SLOW = LOGGERS.values()


@pytest.fixture
def fitted(tmp_path):
    def fit(car=UNUSUAL_CAR, logger=NOISY, mass_kg=None, hill_m=0.0, top_mps=25.0):
        log = write_log(tmp_path / "log.csv", car, varied_speeds(car, 100, 1800, top_mps), logger, hill_m)
        return vil.fit_energy(log, mass_kg or car.mass_kg).physical

    return fit


@pytest.mark.parametrize(
    "case",
    [{}, {"logger": DONGLE}, {"hill_m": 10.0}, {"car": vil.CAR_TYPES["city-bus"]}],
    ids=["noise", "a late speed in whole km/h", "hills", "a bus"],
)
def test_a_known_car_is_found_to_within_1_percent_on_other_drives(fitted, case):
    car = case.get("car", UNUSUAL_CAR)
    found = fitted(**case).car_type
    assert found.mass_kg == car.mass_kg
    assert abs(worst_error_percent(found, car, drives=2)) < 1


def test_a_sample_each_second_errs_a_little_high_and_the_fit_says_so(fitted):
    result = fitted(logger=SLOW)
    assert 0 < worst_error_percent(result.car_type, UNUSUAL_CAR, drives=2) < 1.5
    assert any("errs high" in note for note in result.notes)


def test_noise_on_the_hardest_stops_is_not_taken_for_a_limit_to_regeneration(tmp_path):
    car = vil.CAR_TYPES["model-3"]
    log = write_log(tmp_path / "log.csv", car, varied_speeds(car, 204, 1800), DONGLE)
    found = vil.fit_energy(log, car.mass_kg).physical.car_type
    assert found.regen_power_w > 0.9 * car.regen_power_w


def test_a_wrong_guess_at_the_mass_is_mended_and_named(fitted):
    result = fitted(mass_kg=1900)
    assert result.car_type.mass_kg == pytest.approx(1400, rel=0.02)
    assert "not 1900" in result.notes[0]


def test_a_car_that_never_regenerates_gets_nothing_back(fitted):
    car = replace(UNUSUAL_CAR, regen_force_n=0.0)
    result = fitted(car, Logger())
    assert abs(worst_error_percent(result.car_type, car, drives=2)) < 1
    assert any("never charge" in note for note in result.notes)


def test_slow_driving_leaves_the_drag_assumed_and_says_so(fitted):
    result = fitted(top_mps=6.0)
    assert any("air drag" in note for note in result.notes)
    assert 0.2 < result.car_type.road_load[2] < 0.7


def test_a_held_out_part_is_really_unseen(tmp_path):
    """A fit that had seen the heater would explain part of it."""
    speeds = (varied_speeds(UNUSUAL_CAR, seed, 400) for seed in range(3))
    cars = UNUSUAL_CAR, UNUSUAL_CAR, replace(UNUSUAL_CAR, aux_w=5500.0)
    logs = [write_log(tmp_path / f"{i}.csv", cars[i], mps, Logger()) for i, mps in enumerate(speeds)]
    result = vil.fit_energy(logs, 1400).physical
    assert result.held_out[2].measured_kj - result.held_out[2].modelled_kj == pytest.approx(3 * 400, rel=0.02)
    assert any("2.5 to 5.5 kW" in note for note in result.notes)


def test_the_file_is_that_type(tmp_path):
    log = write_log(tmp_path / "log.csv", UNUSUAL_CAR, varied_speeds(UNUSUAL_CAR, 0, 300), NOISY)
    car = vil.fit_energy(log, 1400, out=tmp_path / "i3.json").physical.car_type
    scenario = vil.load_scenario("paper-track", {"vehicle.type": tmp_path / "i3.json"})
    assert scenario.car_type == replace(car, name="i3")


def test_argonnes_i3_with_each_eighth_held_out(shared_data):
    result = in_eighths(shared_data / "cars/argonne_i3_22C.txt.gz", I3_KG)
    assert len(result.physical.held_out) == 8
    assert result.physical.held_out_error_percent < 3 < 5 < result.held_out_error_percent
    assert np.abs(result.physical.total_error_percent) < 1


@pytest.mark.parametrize(
    ("name", "mass_kg"), [("tum_i3_TripA01.csv", 1400), ("carscanner_e208_2023-12-02.csv", 1600)]
)
def test_on_real_roads_the_type_is_no_worse_than_p(shared_data, name, mass_kg):
    result = vil.fit_energy(shared_data / "logs" / name, mass_kg)
    assert result.physical.held_out_error_percent < result.held_out_error_percent
