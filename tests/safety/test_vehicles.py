"""The mission tells what the vehicle can do, so the filter holds on each."""

import numpy as np
import pytest

import vil
from benchmarks.standins.ioniq5.simulated import SimulatedIoniq5
from tests.safety.roads import BEHIND, Heedless, filtered, phases, red, road
from vil.vehicles.sim import Sim

TRACK = {"speed_limit_mps": 14, "length_m": 75, "usable_length_m": 300}
RED = road(red(70, 14), start_mps=0, tells="plan", route=TRACK, gps=BEHIND)
STANDING = {"route": TRACK, "traffic": {"cars": [{"gap_m": 70, "speed_mps": 0, "leaves_s": 14}]}}


class Van(Sim):
    """A lab's own, which is weaker and slower than the scenario says."""

    best = vil.Capability(accel_min_mps2=-1.5, accel_max_mps2=4, jerk_mps3=2, lag_s=0.1, delay_s=0.6)

    def __init__(self, scenario):
        super().__init__(vil.load_scenario(scenario, {"vehicle.delay_s": 0.6, "vehicle.lag_s": 0.1}))

    def capability(self):
        return self.best

    def step(self, accel_mps2):
        return super().step(max(accel_mps2, -1.5))


def test_the_mission_and_the_record_hold_the_weaker_of_each_figure():
    told = vil.Episode(RED, Van).mission
    figures = told.accel_min_mps2, told.accel_max_mps2, told.jerk_mps3, told.lag_s, told.delay_s
    assert figures == (-1.5, 2, 2, 0.3, 0.6)
    assert filtered(RED, vehicle=Van).scenario.vehicle.jerk_mps3 == 2
    said = {finding.subject: finding.detail for finding in vil.check(RED, Van)}
    assert said["capability"] == "agents are told delay_s = 0.6, accel_min_mps2 = -1.5, jerk_mps3 = 2"


def test_a_vehicle_that_hides_what_it_can_do_runs_the_red(monkeypatch):
    assert phases(filtered(RED, vehicle=Van)) == ["green"]
    monkeypatch.setattr(Van, "best", vil.Capability())
    assert phases(filtered(RED, vehicle=Van)) == ["red"]


@pytest.mark.parametrize("own", [{"lag_s": 0, "delay_s": 0}, {"lag_s": 0.2, "delay_s": 0.3}], ids=str)
def test_a_vehicle_that_is_quicker_than_the_scenario_moves_as_agents_are_told(own):
    class Quick(Sim):
        def __init__(self, scenario):
            super().__init__(scenario.model_copy(update={"vehicle": scenario.vehicle.model_copy(update=own)}))

        def capability(self):
            return vil.Capability(**own)

    slow = RED | {"vehicle": {"lag_s": 1.0, "delay_s": 0.5}}
    quick, told = (filtered(slow, vehicle=vehicle) for vehicle in (Quick, "sim"))
    assert phases(quick) == ["green"]
    np.testing.assert_allclose(quick.log["speed_mps"][:80], told.log["speed_mps"][:80], atol=0.02)


@pytest.mark.parametrize("stated", [None, {"lag_s": 1}], ids=str)
def test_a_capability_in_another_form_is_refused_with_the_remedy(monkeypatch, stated):
    monkeypatch.setattr(Van, "best", stated)
    with pytest.raises(vil.InputError, match=r"Van\.capability\(\) returned .*Return a vil\.Capability"):
        vil.run(RED, Heedless, Van)


def test_a_road_that_the_weaker_vehicle_cannot_drive_is_refused():
    with pytest.raises(vil.InputError, match=r"the vehicle Van says.*can neither stop"):
        vil.run(road(red(60, 14), tells="plan"), Heedless, Van)


@pytest.mark.parametrize("limits", ["{}", "{accel_min_mps2: -2, stop_mps2: 2, jerk_mps3: 20}"])
def test_through_the_ioniq5s_adapter_it_stops_for_a_red_and_a_standing_car(limits, tmp_path):
    (tmp_path / "car.yaml").write_text(f"extends: ioniq5\nlimits: {limits}\n")
    keys = {"vehicle": SimulatedIoniq5, "vehicle_options": {"car": tmp_path / "car.yaml"}}
    assert phases(filtered(RED, **keys)) == ["green"]
    summary = filtered(STANDING, **keys).summary
    assert summary.status == "completed"
    assert 1 <= summary.min_gap_m < 3


def test_the_command_changes_no_faster_than_the_jerk_limit_and_reaches_what_is_asked():
    class Swinging(Heedless):
        def step(self, observation):
            return 10 if observation.time_s % 6 < 4 else -10

    log = vil.run({"route": TRACK, "vehicle": {"jerk_mps3": 4}}, Swinging).log
    commands_mps2 = log["accel_cmd_mps2"]
    assert np.abs(np.diff(commands_mps2, prepend=0)).max() == pytest.approx(0.4)
    assert (commands_mps2.min(), commands_mps2.max()) == (-3, 2)


def test_a_heavy_car_is_asked_for_no_more_than_its_motor_has():
    heavy = {"route": {"speed_limit_mps": 20, "length_m": 250}, "vehicle": {"type": "city-bus", "lag_s": 0}}
    log = filtered(heavy).log
    assert log["accel_cmd_mps2"].max() == 2
    np.testing.assert_allclose(log["accel_mps2"][3:], log["accel_cmd_mps2"][:-3], atol=1e-6)


def test_a_vehicle_that_overshoots_is_held_that_far_under_the_limit(monkeypatch):
    monkeypatch.setattr(Sim, "capability", lambda self: vil.Capability(speed_error_mps=0.2))
    run = filtered({"route": {"speed_limit_mps": 10, "length_m": 100}}, lambda mission: Heedless(mission, 40))
    assert run.summary.max_speed_mps == pytest.approx(9.8, abs=1e-3)


def test_it_is_held_there_however_gently_it_speeds_up(monkeypatch):
    monkeypatch.setattr(Sim, "capability", lambda self: vil.Capability(speed_error_mps=0.2))
    monkeypatch.setattr(Heedless, "step", lambda self, observation: 0.05)
    run = filtered({"route": {"speed_limit_mps": 10, "length_m": 150}, "start": {"speed_mps": 9.5}})
    assert run.summary.max_speed_mps == pytest.approx(9.8, abs=0.01)
