"""The regression, its error on unseen driving, what it refuses, and its file."""

import json
from pathlib import Path

import numpy as np
import pytest

import vil
from benchmarks import energy_fit
from tests.energy.drives import AMPS, BATTERY_KJ, MASS_KG, SPEED, TIME, VOLTS, rows, table
from vil.errors import InputError
from vil.studies.energy.fit import fit_energy
from vil.studies.energy.fitfile import EnergyFit
from vil.studies.energy.model import EnergySteps

SAMPLE = Path(__file__).parent.parent / "fixtures/format-1/energy-fit.json"
TRUE_P = np.array([[0.02, 0.05, 0.04], [0.05, 1.2, 0.1], [0.04, 0.1, 1.0]])
ONES = np.ones_like(TIME)


def drive_that_costs(P, seed, hill_kw=0.0):
    """A log in which each second costs exactly what `P` says, and `hill_kw` more in its last fifth."""
    random = np.random.default_rng(seed)
    speed = np.abs(np.cumsum(random.uniform(-1.5, 1.5, 201)) + 6)
    step_kj = EnergySteps(speed[:-1], np.diff(speed), None).modelled_kj(P) + MASS_KG * np.diff(speed**2) / 2e3
    step_kj[160:] += hill_kw
    time_s = np.repeat(np.arange(201.0), 2)[1:-1] - np.r_[np.tile([0, 1e-6], 199), 0, 0]
    speeds = np.interp(time_s, np.arange(201), speed)
    return table(("time_s", "speed_mps", "power_kw"), rows(time_s, speeds, np.repeat(step_kj, 2)))


def test_a_known_model_is_recovered(logs):
    result = fit_energy(logs.write(drive_that_costs(TRUE_P, 0)), MASS_KG)
    np.testing.assert_allclose(result.fit.P, TRUE_P, atol=1e-3)
    assert result.held_out_error_percent < 0.01


def test_a_held_out_stretch_is_really_unseen(logs):
    """A fit that had seen the hill would explain part of it."""
    result = fit_energy(logs.write(drive_that_costs(TRUE_P, 0, hill_kw=2)), MASS_KG)
    hill = result.held_out[-1]
    assert (hill.first_step, hill.steps) == (160, 40)
    assert hill.measured_kj - hill.modelled_kj == pytest.approx(2 * 40, rel=1e-3)
    assert result.held_out_error_percent > 5 > abs(result.total_error_percent)


def test_of_several_logs_each_is_held_out(tmp_path):
    paths = [tmp_path / f"{seed}.csv" for seed in range(3)]
    for seed, path in enumerate(paths):
        path.write_text(drive_that_costs(TRUE_P * (1.25 if seed == 2 else 1), seed))
    result = fit_energy(paths, MASS_KG)
    assert (result.held_out_unit, len(result.held_out)) == ("drive", 3)
    assert result.held_out[2].error_percent == pytest.approx(-20, abs=0.05)
    with pytest.raises(InputError, match="same drive"):
        fit_energy([*paths, paths[0]], MASS_KG)


def test_the_model_is_semidefinite_even_where_the_data_is_not():
    random = np.random.default_rng(0)
    speed, accel = random.uniform(0, 15, 500), random.uniform(-2, 2, 500)
    steps = EnergySteps(speed, accel, 1 + 0.2 * speed + 0.4 * speed * accel)
    P = steps.fit()
    assert np.linalg.eigvalsh(P)[0] > -1e-12

    def error(candidate):
        return np.sum((steps.modelled_kj(candidate) - steps.energy_kj) ** 2)

    nearby = (np.eye(3) + random.normal(0, 0.01, (3, 3)) for _ in range(200))
    assert error(P) <= min(error(turn @ P @ turn.T) for turn in nearby) * (1 + 1e-6)


def test_four_kilometres_of_our_own_driving():
    figures = energy_fit.measure(other_drives=3, agents=())
    assert figures.result.distance_m == pytest.approx(4000, rel=0.01)
    assert abs(figures.result.total_error_percent) < 1
    assert figures.result.held_out_error_percent < 3
    assert max(map(abs, figures.other_drives_percent)) < 3


def test_gaps_and_charging_are_not_fitted(logs):
    alone = fit_energy(logs.write(table()), MASS_KG)
    charging = rows(TIME + 4000, 0 * ONES, 400 * ONES, -100 * ONES)
    np.testing.assert_allclose(
        fit_energy(logs.write(table(body=rows() + charging)), MASS_KG).fit.P, alone.fit.P
    )


@pytest.mark.parametrize(
    ("body", "why"),
    [
        (rows()[::25], "too coarse to fit: new values come every 5 s"),
        (
            rows(TIME, SPEED, VOLTS, np.repeat(AMPS[::25], 25)[:601]),
            "too coarse to fit: new values come every 5 s",
        ),
        (rows()[:200], "too short"),
        (
            rows(TIME, 10 + 0.1 * np.sin(TIME * 7), 400 * ONES, 10 * ONES),
            "too uniform to fit: the speed is all but constant",
        ),
        (rows(TIME, np.minimum(TIME, 10), 400 * ONES, 10 * ONES), "never slows down"),
        (rows(TIME, 10 - np.abs(TIME % 20 - 10), 400 * ONES, 10 * ONES), "vary too little"),
        (rows(TIME, SPEED, VOLTS, AMPS - 4 * SPEED), "the car gains"),
    ],
    ids=["slow", "held", "short", "steady", "no braking", "one acceleration", "downhill"],
)
def test_data_that_cannot_settle_the_model_is_refused(logs, body, why):
    out = logs.path.with_name("fit.json")
    with pytest.raises(InputError, match=why):
        fit_energy(logs.write(table(body=body)), MASS_KG, out=out)
    assert not out.exists()


def test_only_an_earlier_fit_is_replaced_unasked(logs, tmp_path):
    log, out = logs.write(drive_that_costs(TRUE_P, 0)), tmp_path / "fit.json"
    for other in (out, tmp_path / "fit.png"):
        other.write_text("mine")
        with pytest.raises(InputError, match="--overwrite"):
            fit_energy(log, MASS_KG, out=out)
        assert other.read_text() == "mine"
        other.unlink()
    with pytest.raises(InputError, match="one of the logs"):
        fit_energy(log, MASS_KG, out=log, overwrite=True)
    out.write_bytes(SAMPLE.read_bytes())
    result = fit_energy(log, MASS_KG, out=out)
    np.testing.assert_allclose(EnergyFit.load(out).P, result.fit.P)
    assert (tmp_path / "fit.earlier-1.json").read_bytes() == SAMPLE.read_bytes()
    assert fit_energy(log, MASS_KG, out=out).earlier is None
    assert EnergyFit.load(fit_energy(log, MASS_KG + 100, out=out).earlier).mass_kg == MASS_KG
    assert (tmp_path / "fit.earlier-1.json").read_bytes() == SAMPLE.read_bytes()
    assert (tmp_path / "fit.earlier-2.png").exists()


def test_the_first_format_still_opens():
    fit = EnergyFit.load(SAMPLE)
    assert fit.mass_kg == 2041
    assert pytest.approx(2.9, abs=0.15) == [10, 0, 1] @ fit.P @ [10, 0, 1]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"format": 2}, "format 2"),
        ({"kind": "model"}, "kind = 'model'"),
        ({"mass_kg": "heavy"}, "mass_kg = 'heavy'"),
        ({"P": [[1, 0], [0, 1]]}, "3 rows of 3"),
        ({"P": [[float("nan")] * 3] * 3}, "finite"),
        ({"P": [[0] * 3] * 3}, "all zeros"),
        ({"P": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "not symmetric"),
        ({"P": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "not positive semidefinite"),
    ],
)
def test_a_bad_fit_file_is_refused(tmp_path, change, said):
    path = tmp_path / "fit.json"
    path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(vil.InputError, match=said):
        EnergyFit.load(path)


def test_the_commands(logs, cli, tmp_path):
    logs.write(
        table(("time_s", "Speed", "voltage_v", "current_a", "alt_m"), rows(TIME, SPEED, VOLTS, AMPS, TIME % 50))
    )
    asked = cli("energy", "drive.csv", "--mass-kg", MASS_KG, "--json")
    assert (asked.returncode, asked.stdout) == (2, "")
    assert "--speed-unit" in asked.stderr

    measured = cli("energy", "drive.csv", "--mass-kg", MASS_KG, "--json", "--speed-unit", "m/s")
    figures = json.loads(measured.stdout)
    assert figures["battery_kj"] == pytest.approx(BATTERY_KJ)
    assert {"energy_kj", "distance_m", "duration_s"} < set(figures)
    assert all(word in measured.stderr for word in ("'Speed' (m/s)", "discharge  positive", "gaps       none"))

    fitted = cli("fit", "drive.csv", "--mass-kg", MASS_KG, "--speed-unit", "m/s", "--out", "fits/car.json")
    assert all(words in fitted.stdout for words in ("Total error", "Held-out error", "not used: 'alt_m' (m)"))
    assert EnergyFit.load(tmp_path / "fits/car.json").mass_kg == MASS_KG
    assert (tmp_path / "fits/car.png").read_bytes().startswith(b"\x89PNG")
