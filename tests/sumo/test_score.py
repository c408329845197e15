import dataclasses
import json

import numpy as np
import pytest

import vil
from tests.sumo.drivers import FlatOut, Steady
from vil.core.scenario import Car
from vil.studies.energy.score import score_run, score_speeds


@pytest.fixture(scope="module")
def steady():
    return vil.run("paper-track", Steady)


@pytest.mark.parametrize("rate_hz", [1, 10, 37])
def test_a_known_drive_gets_sumos_own_figure_at_any_rate(rate_hz):
    """1 m/s² up to 5 m/s, for 553 m: 217.0 kJ when SUMO 1.28 drives its unchanged file at 2100 kg."""
    time_s = np.arange(0, 115, 1 / rate_hz)
    score = score_speeds(time_s, np.minimum(time_s, 5), Car(mass_kg=2100, aux_w=360), 113.1)
    assert (score.battery_kj, score.energy_kj, score.distance_m) == pytest.approx((217.0, 190.7, 553), abs=0.1)


def test_a_run_on_sim_scores_what_the_same_drive_on_sumo_meters(steady):
    score = score_run(steady)
    assert score.energy_kj == pytest.approx(vil.run("paper-track", Steady, "sumo").summary.energy_kj, rel=0.001)
    assert (score.distance_m, score.duration_s) == pytest.approx((553, steady.summary.travel_time_s), abs=0.05)


def test_missing_readings_are_bridged(steady):
    log = {name: column.copy() for name, column in steady.log.items()}
    log["battery_current_a"][:] = np.nan
    log["speed_mps"][500:520] = np.nan
    assert score_run(dataclasses.replace(steady, log=log)).energy_kj == pytest.approx(
        score_run(steady).energy_kj
    )


def test_a_drive_beyond_the_models_motor_is_refused_and_sumo_stays_usable(steady):
    with pytest.raises(vil.InputError, match=r"At \d+\.\d s, .* more than the motor"):
        score_run(vil.run("paper-track", FlatOut))
    assert score_run(steady).energy_kj > 0


@pytest.mark.parametrize(
    ("column", "spoil"),
    [("time_s", np.flip), ("time_s", lambda t: t * 1e9), ("speed_mps", lambda v: v * np.nan)],
)
def test_a_spoilt_log_is_refused(steady, column, spoil):
    with pytest.raises(vil.InputError):
        score_run(dataclasses.replace(steady, log={**steady.log, column: spoil(steady.log[column])}))


def test_the_command_scores_the_good_runs_and_names_the_bad(cli, tmp_path, steady):
    vil.run("paper-track", Steady, out=tmp_path / "good", report=False)
    done = cli("score", "missing", "good", "--json")
    assert done.returncode == 2
    assert "missing is not a run's folder" in done.stderr
    (entry,) = json.loads(done.stdout)
    assert entry["energy_kj"] == pytest.approx(score_run(steady).energy_kj, rel=1e-4)
    assert entry["recorded_energy_kj"] == pytest.approx(steady.summary.energy_kj)
