"""One law, in Python, as an FMU and as a C program."""

import numpy as np
import pytest

import vil
from tests.batch.support import road, rows

LANGUAGES = "Python", "FMU", "program"


@pytest.mark.parametrize(
    ("scenario", "filtered"),
    [("paper-track", False), ("gps-dropout", True), ("tram-crossing", False), ("queue-at-red", False)],
)
def test_all_three_make_the_same_drive(scenario, filtered, examples):
    python, *others = (
        vil.run(scenario, f"{examples[name]}:cruise_mps=9", seed=3, safety_filter=filtered)
        for name in LANGUAGES
    )
    assert (python.summary.status, python.summary.red_crossings) == ("completed", 0)
    assert np.nanmax(python.log["agent_wanted_mps"]) == 9
    assert (python.summary.filtered_steps > 0) == filtered
    for other in others:
        for column in "position_m", "accel_request_mps2", "agent_wanted_mps":
            np.testing.assert_array_equal(other.log[column], python.log[column])


def test_a_sweep_sets_the_option_of_each(examples, tmp_path):
    agents, sweep = {name: examples[name] for name in LANGUAGES}, {"agent.cruise_mps": [4, 8]}
    vil.compare(road(tmp_path, "a"), agents, 1, sweep=sweep, jobs=1, out=tmp_path / "out", report=False)
    speeds_mps = sorted(float(row["max_speed_mps"]) for row in rows(tmp_path / "out"))
    assert speeds_mps == pytest.approx([4] * 3 + [8] * 3, abs=0.5)
    assert len(set(speeds_mps)) == 2


def test_the_plant_keeps_the_contract_and_pays_for_its_drag(examples):
    assert [finding for finding in vil.check_contract(examples["vehicle"]) if not finding.ok] == []
    flying = {"route": {"speed_limit_mps": 10, "length_m": 500}, "start": {"speed_mps": 10}}
    slim, wide = (
        vil.run(flying, examples["FMU"], examples["vehicle"], vehicle_options={"drag_area_m2": area}).summary
        for area in (0.5, 1.5)
    )
    assert wide.energy_kj - slim.energy_kj == pytest.approx(0.6 * 10**2 * 500 / 0.85 / 1e3, rel=0.01)


def test_the_command_lists_what_was_matched(examples, cli):
    done = cli("check", "--agent", f"{examples['FMU']}:cruise_mps=1.5", "--vehicle", examples["vehicle"])
    assert done.returncode == 0
    for line in (
        "vehicle's inputs: start_speed_mps, mass_kg, slope, accel_cmd_mps2",
        "vehicle's outputs: position_m, speed_mps, battery_power_w",
        "agent's inputs: speed_limit_mps, gps_bound_m, time_s, position_m, speed_mps, lead_gap_m",
        "agent's options: cruise_mps=1.5",
        "steps every 0.1 s, and first asks for 1.50 m/s²",
    ):
        assert line in done.stdout


@pytest.mark.realtime
@pytest.mark.parametrize("language", ["FMU", "program"])
def test_it_drives_the_ioniq_5_behind_the_filter(language, examples, tmp_path):
    pytest.importorskip("cantools", reason="needs the 'ioniq5' extra")
    from benchmarks.standins.ioniq5.rehearsal import Rehearsal

    track = {"route": {"speed_limit_mps": 4, "length_m": 8, "usable_length_m": 100}, "start": {"speed_mps": 2}}
    agent = f"{examples[language]}:cruise_mps=3"
    with Rehearsal(tmp_path, road=track, agent=agent, flags=("--arm", "--safety-filter")) as rehearsal:
        assert rehearsal.finish() == 0, rehearsal.text
    assert rehearsal.held_until_the_driver_braked()
    assert rehearsal.summary["max_speed_mps"] == pytest.approx(3, abs=0.4)
