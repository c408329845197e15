"""Our own runs, and other people's real logs."""

import csv
import shutil

import pytest

import vil
from benchmarks.drivers.mixed import mixed_drive
from tests.energy.drives import notes, used
from vil.studies.energy.fit import fit_energy
from vil.studies.energy.logs.options import LogOptions
from vil.studies.energy.measure import measure_energy
from vil.vehicles.sim import Sim

ROAD = {"route": {"speed_limit_mps": 15, "length_m": 200}, "vehicle": {"mass_kg": 1800}}


class Steady:
    def __init__(self, mission):
        pass

    def step(self, observation):
        return 0.5 * (10 - observation.speed_mps)


class RealCar(Sim):
    """Logs more speeds and times, misses a second of battery readings, and brakes after the finish."""

    extra_columns = ("gnss_speed_mps", "wall_time_s", "pack_power_kw")

    def start(self, folder):
        return self._dressed(super().start(folder))

    def step(self, accel_mps2):
        return self._dressed(super().step(accel_mps2))

    def stop(self):
        return (self.step(-2.0) for _ in range(70))

    def _dressed(self, state):
        if 17 < state.time_s < 18:
            state = state._replace(battery_voltage_v=float("nan"), battery_current_a=float("nan"))
        return state._replace(extra=(state.speed_mps * 1.3, state.time_s * 2, 5.0))


def test_a_folder_agrees_with_its_summary_and_knows_its_mass(tmp_path):
    summary = vil.run(ROAD, Steady, out=tmp_path, report=False).summary
    result = measure_energy(tmp_path)
    assert (result.battery_kj, result.energy_kj, result.distance_m, result.duration_s) == pytest.approx(
        (summary.battery_kj, summary.energy_kj, 200, summary.travel_time_s), rel=2e-4
    )
    assert (result.mass_kg, result.energy_source) == (1800, "modelled")
    assert "summary is for 1800 kg" in notes(measure_energy(tmp_path, 2500))


def test_a_log_that_goes_on_past_the_finish_says_so(tmp_path):
    summary = vil.run(ROAD, Steady, RealCar, out=tmp_path, report=False).summary
    folder, whole = measure_energy(tmp_path), measure_energy(tmp_path / "log.csv")
    assert folder.battery_kj == pytest.approx(summary.battery_kj, rel=1e-4)
    assert [(gap.start_s, gap.length_s) for gap in folder.reading.gaps] == [(17, 1)]
    assert used(whole) == ["time_s", "speed_mps", "battery_voltage_v", "battery_current_a"]
    assert whole.battery_kj < summary.battery_kj - 50  # Regeneration after the finish.
    assert "summary ends at the finish line" in notes(whole)
    assert f"{summary.battery_kj:.1f} kJ" in notes(whole)
    assert f"{whole.battery_kj:.1f} kJ" in notes(folder)


def test_a_killed_run_and_a_log_on_its_own(tmp_path):
    summary = vil.run(ROAD, Steady, out=tmp_path / "run", report=False).summary
    (tmp_path / "run/summary.json").unlink()
    with (tmp_path / "run/log.csv").open("a") as log:
        log.write("99.9,12")
    killed = measure_energy(tmp_path / "run")
    assert (killed.mass_kg, killed.battery_kj) == (1800, pytest.approx(summary.battery_kj, rel=0.005))
    alone = measure_energy(shutil.copy(tmp_path / "run/log.csv", tmp_path), 1800)
    assert (alone.energy_kj, alone.energy_source) == (killed.energy_kj, "logged")


@pytest.mark.parametrize(
    ("name", "distance_km", "battery_kj", "discharge"),
    [
        ("tum_i3_TripA01.csv", 7.42, 4640, "negative"),
        ("carscanner_e208_2023-12-02.csv", 19.43, 3.41 * 3600, "positive"),
    ],
)
def test_real_logs_need_only_the_mass(shared_data, name, distance_km, battery_kj, discharge):
    result = measure_energy(shared_data / "logs" / name, 1500)
    assert (result.distance_m / 1e3, result.battery_kj) == pytest.approx((distance_km, battery_kj), rel=0.01)
    assert (result.reading.discharge, result.reading.gaps) == (discharge, ())


def test_a_real_log_without_a_speed_unit_with_a_long_gap_and_slow_samples(shared_data):
    path, in_mph = shared_data / "logs/leafspy_2020_17s.csv", LogOptions(speed_unit="mph")
    with pytest.raises(vil.InputError, match=r"'Speed' names no unit.*--speed-unit"):
        measure_energy(path, 1600)
    result = measure_energy(path, 1600, in_mph)
    assert [round(gap.length_s / 3600, 1) for gap in result.reading.gaps] == [8.5]
    assert result.distance_m == pytest.approx(61e3, rel=0.06)  # By the car's odometer.
    with pytest.raises(vil.InputError, match=r"too coarse to fit.*every 17 s"):
        fit_energy(path, 1600, in_mph)


NOTE_NAMES = [
    *("speed", "speed_mps", "vehicle speed [km/h]", "current", "battery_current_a", "battery voltage (V)"),
    *("battery_power_kw", "time_s", "date", "value", "signal", "unit", "speed unit", "vin", "скорость"),
    *(
        'say "when"',
        '"',
        "a,b",
        "time [s];speed [m/s];battery power [W]",
        "a|b|c",
        *(f"{h}:30" for h in range(9)),
    ),
]


@pytest.mark.parametrize("separator", [",", ";"])
def test_an_agents_notes_are_never_taken_for_the_cars_signals(tmp_path, separator):
    mixed_drive(0, tmp_path / "plain")
    noted = shutil.copytree(tmp_path / "plain", tmp_path / "noted")
    header, *rows = csv.reader((noted / "log.csv").read_text("utf-8").splitlines())
    with (noted / "log.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerow([*header, *(f"agent_{name}" for name in NOTE_NAMES)])
        writer.writerows(
            [*row, *[i % 70 * 1.234 if i % 9 else ""] * len(NOTE_NAMES)] for i, row in enumerate(rows)
        )
    for log, options in ((".", None), ("log.csv", None), (".", LogOptions(speed_column="speed_mps"))):
        plain, read = (measure_energy(folder / log, options=options) for folder in (tmp_path / "plain", noted))
        assert (read.energy_kj, read.distance_m, notes(read)) == (
            plain.energy_kj,
            plain.distance_m,
            notes(plain),
        )
        assert used(read) == ["time_s", "speed_mps", "battery_voltage_v", "battery_current_a"]
    assert fit_energy(noted).fit.to_dict()["P"] == fit_energy(tmp_path / "plain").fit.to_dict()["P"]
    asked = measure_energy(
        noted, options=LogOptions(power_column="agent_battery_power_kw", discharge="positive")
    )
    assert used(asked) == ["time_s", "speed_mps", "agent_battery_power_kw"]


def test_a_run_with_notes_agrees_with_its_summary(tmp_path):
    class Noting(Steady):
        def step(self, observation):
            self.notes = dict.fromkeys(NOTE_NAMES, 100 + observation.time_s)
            return super().step(observation)

    run = vil.run(ROAD, Noting, out=tmp_path, report=False)
    assert "agent_current" in run.log
    assert measure_energy(tmp_path).energy_kj == pytest.approx(run.summary.energy_kj, rel=2e-4)
