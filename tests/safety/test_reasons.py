"""The log says by which rule the filter changed each command."""

import functools

import numpy as np
import pytest

import vil
from tests.safety.roads import Heedless, filtered, light, red, road
from vil.core.decision import RULES

RED = road(red(120, 15), start_mps=10)


def rules(run):
    return set(run.log["filter_rule"].tolist()) - {""}


def open_road(limit_mps=15, length_m=200, limits=(), **keys):
    return {"route": {"length_m": length_m, "speed_limit_mps": limit_mps, "limits": limits}} | keys


class FlatOut(Heedless):
    def step(self, observation):
        return 2.0


@pytest.mark.parametrize(
    ("rule", "scenario", "agent"),
    [
        ("red_light", RED, functools.partial(Heedless, speed_mps=12)),
        ("car_ahead", open_road(traffic={"cars": [{"gap_m": 40, "speed_mps": 8}]}), Heedless),
        ("speed_limit", open_road(), FlatOut),
        ("speed_limit", open_road(limits=[[100, 150, 6]]), Heedless),
        ("sensor_range", open_road(35, 500, traffic={"cars": [{"gap_m": 400, "speed_mps": 35}]}), Heedless),
        ("no_fix", road(light(60, 19), start_mps=0, gps={"dropouts_s": [[0, 2]]}, tells="plan"), Heedless),
    ],
)
def test_a_road_with_one_danger_names_its_rule_at_every_change(rule, scenario, agent):
    run = filtered(scenario, agent)
    assert rules(run) == {rule} <= set(RULES)
    np.testing.assert_equal(run.log["filter_rule"] != "", np.isfinite(run.log["agent_filtered_mps2"]))


def test_of_several_broken_rules_it_names_the_one_that_set_the_command():
    """Flat out breaks the limit throughout, and near the queue the light too."""
    run = filtered(road(red(200, 25) | {"queue": 3}, start_mps=10), FlatOut)
    log = run.log
    assert set(log["filter_rule"][(log["time_s"] > 4) & (log["time_s"] < 6)]) == {"speed_limit"}
    assert set(log["filter_rule"][(log["accel_cmd_mps2"] < -1) & (log["time_s"] < 25)]) == {"car_ahead"}


def holder(notes_of):
    class Holder(Heedless):
        has_safety_filter = True

        def __init__(self, mission):
            super().__init__(mission)
            self.safety = vil.SafetyFilter(mission, step_s=self.step_s)

        def step(self, observation):
            sent_mps2 = self.safety.command(observation, super().step(observation))
            self.notes = notes_of(self.safety)
            return sent_mps2

    return Holder


@pytest.mark.parametrize(
    ("agent", "keys"),
    [
        (Heedless, {"safety_filter": True}),
        (holder(lambda safety: safety.notes), {}),
        (holder(lambda safety: {**safety.notes, "mode": "go"}), {}),
        (holder(lambda safety: None), {}),
        (holder(lambda safety: None), {"isolate": True}),
        (lambda mission: vil.SafetyFilter(mission, holder(lambda safety: None)(mission)), {}),
    ],
)
def test_the_record_is_the_same_whoever_holds_the_filter(agent, keys):
    wrapped, run = filtered(RED), vil.run(RED, agent, **keys)
    assert run.summary.filtered_steps == wrapped.summary.filtered_steps > 0
    for name in ("filter_rule", "agent_filtered_mps2", "accel_cmd_mps2"):
        np.testing.assert_equal(run.log[name], wrapped.log[name])
    changed = run.log["filter_rule"] != ""
    np.testing.assert_equal(*(each.log["accel_request_mps2"][changed] for each in (run, wrapped)))


def test_a_changed_command_that_is_asked_for_again_is_no_new_change():
    with vil.Episode(open_road(start={"speed_mps": 14.99}), step_s=0.1) as episode:
        safety, seen = vil.SafetyFilter(episode.mission, step_s=0.1), episode.reset()
        cut_mps2 = safety.command(seen, 2.0)
        episode.step(cut_mps2)
        episode.step(cut_mps2)
    assert episode.result.log["filter_rule"][:2].tolist() == ["speed_limit", ""]


def test_a_bundled_mpc_names_the_rule_of_its_own_filter(tmp_path):
    cars = [{"gap_m": 25, "speed_mps": 12, "brakes": {"time_s": 5, "wait_s": 1}}]
    vil.run(open_road(start={"speed_mps": 10}, traffic={"cars": cars}), "route-mpc", out=tmp_path, report=False)
    run = vil.load_run(tmp_path)
    assert "car_ahead" in rules(run)
    assert np.count_nonzero(run.log["filter_rule"][:-1]) == run.summary.filtered_steps
    # It decides each second, and once more as the car ahead sets off.
    seconds, asked_s = np.floor(run.sensed["time_s"]), run.sensed["asked_s"]
    np.testing.assert_allclose(np.floor(asked_s), seconds)
    assert len(set(asked_s)) == len(set(seconds)) + 1
