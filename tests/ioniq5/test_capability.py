"""The car does what its mission says, through the real sender and frames, on a simulated clock."""

import json

import numpy as np
import pytest

import vil
from benchmarks.standins.ioniq5.simulated import SimulatedIoniq5
from vil.vehicles.ioniq5 import Ioniq5

ROUTE = {"speed_limit_mps": 15, "length_m": 100, "usable_length_m": 400}
BUS = {"can_interface": "slcan", "can_channel": "never opened"}
WEAK = {"accel_min_mps2": -2, "accel_max_mps2": 1, "stop_mps2": 2, "jerk_mps3": 2.4, "response_s": 1.2}


def with_limits(folder, limits):
    (folder / "car.yaml").write_text(json.dumps({"extends": "ioniq5", "limits": limits}))
    return {"car": folder / "car.yaml"}


@pytest.mark.parametrize(
    ("limits", "stated", "told"),
    [
        ({}, {}, (-3, 2, 5, 0.3, 0.22)),
        (WEAK, {}, (-2, 1, 2, 0.3, 0.92)),  # 0.048 m/s² a frame goes out as 0.04.
        ({}, {"accel_min_mps2": -5, "accel_max_mps2": 3, "lag_s": 0, "delay_s": 0}, (-3.5, 2, 5, 0, 0.52)),
        ({}, {"jerk_mps3": 3, "lag_s": 0.8, "delay_s": 0.5}, (-3, 2, 3, 0.8, 0.5)),
    ],
)
def test_the_mission_tells_the_weaker_car_and_the_car_moves_as_told(tmp_path, limits, stated, told):
    road, options = {"route": ROUTE, "vehicle": stated}, with_limits(tmp_path, limits)
    with vil.Episode(road, SimulatedIoniq5, step_s=0.5, vehicle_options=options) as episode:
        m = episode.mission
        assert (m.accel_min_mps2, m.accel_max_mps2, m.jerk_mps3, m.lag_s, m.delay_s) == told
        keys = episode.scenario.vehicle.model_dump()
        speeds_mps = launch_and_brake(episode)
    with vil.Episode({"route": ROUTE, "vehicle": keys}, step_s=0.5) as on_sim:
        assert np.abs(speeds_mps - launch_and_brake(on_sim)).max() < 0.02
    assert max(speeds_mps) > 1.5


def launch_and_brake(episode):
    """From hard braking at rest, with a launch that is called off before the wheels turn."""
    episode.reset()
    commands_mps2 = [-9, -9, 9, 9, -9, -9, *[9] * 8, *[-9] * 5, 0.333, 0.333]
    return np.array([episode.step(accel_mps2).speed_mps for accel_mps2 in commands_mps2])


def test_a_weak_car_on_a_climb_is_not_taken_for_deaf(tmp_path):
    road = {"route": ROUTE | {"length_m": 25, "elevation": [[0, 0], [100, 9]]}, "start": {"speed_mps": 4}}
    summary = vil.run(road, "cruise", SimulatedIoniq5, vehicle_options=with_limits(tmp_path, WEAK)).summary
    assert summary.status == "completed"
    assert [event["mode"] for event in summary.vehicle_details["events"]][-2:] == ["holding", "released"]


def test_an_armed_run_needs_the_length_of_the_track_and_a_shadow_does_not(tmp_path):
    with pytest.raises(vil.InputError, match=r"need 62\d m of track.*--set route\.usable_length_m="):
        vil.run("paper-track", "cruise", "ioniq5", out=tmp_path / "run", vehicle_options=BUS | {"arm": True})
    assert not (tmp_path / "run").exists()
    Ioniq5(vil.load_scenario("paper-track"), **BUS).close()


@pytest.mark.parametrize(("usable_m", "failing"), [(None, ["track"]), (400, [])])
def test_the_check_fails_without_the_length_of_the_track(usable_m, failing):
    road = {"route": ROUTE | {"usable_length_m": usable_m}}
    findings = vil.check(road, SimulatedIoniq5, vehicle_options={"arm": False})
    assert [finding.subject for finding in findings if not finding.ok] == failing
