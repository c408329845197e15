"""Each drive's own held-out error, and a fit that takes the hills out of its logs."""

import numpy as np
import pytest

import vil
from benchmarks.drivers.mixed import MixedDriver
from tests.energy.drives import MASS_KG, integral, notes, rows, table
from vil.core.car_types import IONIQ_5
from vil.studies.energy.model import EnergySteps

HEADER = ("time_s", "speed_mps", "power_kw")
P = np.array([[0.02, 0.05, 0.04], [0.05, 1.2, 0.1], [0.04, 0.1, 1.0]])
KJ_PER_M = MASS_KG * 9.81 / 1e3


def hilly(seed=0, seconds=900, hill_m=12.0, grade=0.0):
    """Time, speed, power in kW, height and slope, of the built-in car's power train on rolling hills."""
    random, time_s = np.random.default_rng(seed), np.arange(seconds + 1.0)
    waves = (np.sin(time_s / period + random.uniform(0, 6)) for period in (5.3, 11, 37))
    speed = 11 + 2.5 * sum(waves)
    at_m = np.append(0, np.cumsum((speed[1:] + speed[:-1]) / 2))
    height_m = 300 + hill_m * np.sin(at_m / 400 + seed) + grade * at_m
    slope = hill_m / 400 * np.cos(at_m / 400 + seed) + grade
    power_kw = IONIQ_5.loaded_to(MASS_KG).power_w(speed, np.gradient(speed), slope) / 1e3
    return time_s, speed, power_kw, height_m, slope


def cruising_kj(result):
    return [12, 0, 1] @ result.fit.P @ [12, 0, 1]


def fitted(logs, label, values, drive, **options):
    logs.write(table((*HEADER, label), rows(*drive[:3], values)))
    return vil.fit_energy(logs.path, MASS_KG, vil.LogOptions(**options))


@pytest.fixture(scope="module")
def level_kj():
    """What a second at 12 m/s costs by a fit to the same speeds on a level road."""
    time_s, speed, power_kw, *_ = hilly(hill_m=0)
    return [12, 0, 1] @ EnergySteps.of_drive(time_s, speed, power_kw * 1e3, MASS_KG).fit() @ [12, 0, 1]


def up_and_down(pairs, seconds=40):
    """Drives that cost what P says, and by turns 20% more and 20% less. A fit to all of them finds P."""
    time_s = np.repeat(np.arange(seconds + 1.0), 2)[1:-1] - np.r_[np.tile([0, 1e-6], seconds - 1), 0, 0]
    for pair in range(pairs):
        speed = np.abs(np.cumsum(np.random.default_rng(pair).uniform(-1.5, 1.5, seconds + 1)) + 6)
        level_kj = EnergySteps(speed[:-1], np.diff(speed), None).modelled_kj(P)
        for share in (1.2, 0.8):
            step_kj = share * level_kj + MASS_KG * np.diff(speed**2) / 2e3
            yield time_s, np.interp(time_s, np.arange(seconds + 1), speed), np.repeat(step_kj, 2)


@pytest.mark.parametrize(("pairs", "form"), [(10, "files"), (21, "joined"), (10, "parked"), (10, "trips")])
def test_the_errors_of_drives_do_not_cancel(logs, tmp_path, pairs, form):
    drives = list(up_and_down(pairs, 70 if form == "parked" else 40))
    if form == "files":
        paths = [tmp_path / f"{number}.csv" for number in range(len(drives))]
        for path, drive in zip(paths, drives, strict=True):
            path.write_text(table(HEADER, rows(*drive)))
    else:
        apart_s = {"joined": 0, "parked": 3600, "trips": 50}[form]
        body = [[f"{n}", *row] for n, (t, *rest) in enumerate(drives) for row in rows(t + n * apart_s, *rest)]
        paths = logs.write(table(("Trip" if form == "trips" else "Note", *HEADER), body))
    result = vil.fit_energy(paths, MASS_KG, vil.LogOptions(join=form == "joined"))
    assert (result.held_out_unit, len(result.held_out)) == ("drive", 2 * pairs)
    assert 20 <= result.held_out_error_percent < 24  # A fit that lacks a drive leans to its twin.
    assert [part.error_percent > 0 for part in result.held_out] == [False, True] * pairs


def test_no_stretch_spans_two_drives(logs):
    body = [row for drive in up_and_down(1, 100) for row in rows(*drive)]
    result = vil.fit_energy(logs.write(table(HEADER, body)), MASS_KG, vil.LogOptions(join=True))
    assert (result.held_out_unit, len(result.held_out)) == ("stretch", 5)
    assert 100 in [part.first_step for part in result.held_out]


@pytest.mark.parametrize(
    ("label", "written", "read_as"),
    [
        ("Elevation [m]", lambda height, slope: height, "(m)"),
        ("altitude_ft", lambda height, slope: height / 0.3048, "(ft)"),
        ("Elv", lambda height, slope: np.round(height / 0.3048), "ft fits best"),
        ("Höhe", lambda height, slope: height, "m fits best"),
        ("Road grade (%)", lambda height, slope: 100 * slope, "(%)"),
        ("Slope [°]", lambda height, slope: np.degrees(slope), "(deg)"),
        ("Gradient [m/m]", lambda height, slope: slope, "(ratio)"),
        ("cycGrade", lambda height, slope: slope, "ratio fits best"),
    ],
)
def test_a_climb_is_no_part_of_the_model(logs, level_kj, label, written, read_as):
    drive = hilly(grade=0.01)
    result = fitted(logs, label, written(*drive[3:]), drive)
    assert (result.elevation.used, read_as in result.elevation.columns[0]) == (True, True)
    assert result.fit.to_dict()["elevation"]["used"] is True
    assert result.held_out_error_percent < 2 < 10 < result.elevation.held_out_without_percent
    assert cruising_kj(result) == pytest.approx(level_kj, rel=0.03)
    assert cruising_kj(vil.fit_energy(logs.path, MASS_KG, vil.LogOptions(elevation=False))) > 1.4 * level_kj


def test_a_gps_altitude_with_noise_spikes_holes_and_no_fix_at_first(logs, level_kj):
    drive = hilly(grade=0.01)
    altitude = np.round(drive[3] + np.random.default_rng(1).normal(0, 3, 901))
    altitude[:15], altitude[[200, 500]], altitude[700] = 0, (900, 120), 65535
    cells = [f"{value:g}" for value in altitude]
    cells[400:420] = [""] * 20
    result = fitted(logs, "GPS Altitude (m)", cells, drive)
    assert "smoothed" in result.elevation.columns[0]
    assert result.held_out_error_percent < 0.4 * result.elevation.held_out_without_percent
    assert cruising_kj(result) == pytest.approx(level_kj, rel=0.08)


def test_an_altitude_among_signals_that_have_a_row_each(logs, level_kj):
    time_s, *signals, _ = hilly(grade=0.01)
    names = (("Vehicle speed", "m/s"), ("Battery power", "kW"), ("Altitude (GPS)", "m"))
    body = [
        [f"{t:g}", name, f"{values[row]:.3f}", unit]
        for row, t in enumerate(time_s)
        for (name, unit), values in zip(names, signals, strict=True)
        if unit != "m" or row % 3 == 0
    ]
    result = vil.fit_energy(logs.write(table(("SECONDS", "PID", "VALUE", "UNITS"), body, ";")), MASS_KG)
    assert cruising_kj(result) == pytest.approx(level_kj, rel=0.03)


def test_an_altitude_that_only_wanders_is_not_used(logs, level_kj):
    wandering = 300 + np.cumsum(np.random.default_rng(0).normal(0, 0.7, 901))
    result = fitted(logs, "Altitude (m)", wandering, hilly(hill_m=0))
    assert not result.elevation.used
    assert result.held_out_error_percent == result.elevation.held_out_without_percent
    assert cruising_kj(result) == pytest.approx(level_kj)


def test_columns_that_are_not_the_roads_and_one_that_is_named(logs):
    drive = hilly()
    assert fitted(logs, "Altitude accuracy (m)", drive[3], drive).elevation is None
    assert fitted(logs, "z", drive[3], drive, elevation_column="z", elevation_unit="m").elevation.used
    assert "--elevation-unit" in logs.refusal(elevation_column="z")
    assert "Passed over 'Altitude'" in notes(
        logs.read(table((*HEADER, "Altitude"), rows(*drive[:3], [""] * 901)))
    )


def test_a_descent_that_charges_the_battery_is_read_and_fitted(logs, level_kj):
    drive = hilly(grade=-0.04)
    assert cruising_kj(fitted(logs, "altitude_m", drive[3], drive)) == pytest.approx(level_kj, rel=0.1)
    result = logs.read()
    assert result.battery_kj == pytest.approx(integral(drive[2], drive[0]))
    assert result.climb_m == pytest.approx(drive[3][-1] - drive[3][0], abs=0.5)
    assert not result.remarks


def test_a_real_altitude_halves_the_error(shared_data):
    result = vil.fit_energy(shared_data / "logs/tum_i3_TripA01.csv", 1400)
    assert result.held_out_error_percent < 7 < 13 < result.elevation.held_out_without_percent


def mixed(grade, out=None):
    route = {"speed_limit_mps": 15, "length_m": 1500, "arrive_by_s": 900}
    route |= {"elevation": [[0, 100], [1600, 100 + 1600 * grade]]} if grade else {}
    road = {"route": route, "vehicle": {"mass_kg": MASS_KG}}
    return vil.run(road, MixedDriver, out=out, report=False)


@pytest.mark.parametrize("grade", [0.03, -0.03])
def test_a_run_on_a_slope_gives_the_level_roads_model(tmp_path, grade):
    run, level = mixed(grade, tmp_path), EnergySteps.of_run(mixed(0))
    measured = vil.measure_energy(tmp_path)
    assert (measured.energy_kj, measured.climb_m) == pytest.approx(
        (run.summary.energy_kj, 1500 * grade), rel=2e-3
    )
    assert abs(measured.energy_kj - level.energy_kj.sum()) == pytest.approx(45 * KJ_PER_M, rel=0.15)
    assert "Wh/km" not in notes(measured)
    for matrix in (vil.fit_energy(tmp_path).fit.P, EnergySteps.of_run(run).fit()):
        assert level.modelled_kj(matrix).sum() == pytest.approx(level.energy_kj.sum(), rel=0.1)
