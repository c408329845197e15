"""A car that is held back, or a light that changes its plan far ahead, is no reason to brake hard."""

from types import SimpleNamespace

import numpy as np
import pytest

import vil
from vil.vehicles.sim import Sim

LIGHT = {"at_m": 300, "green_s": 30, "yellow_s": 4, "red_s": 26, "green_start_s": 10, "pass_by_s": 35}


class Governed(Sim):
    """`sim`, with a governor that lets go at a set time."""

    def __init__(self, scenario, cap_mps: float, until_s: float):
        super().__init__(scenario)
        self._cap_mps, self._until_s, self._now = cap_mps, until_s, self.start(None)

    def step(self, accel_mps2):
        now = self._now
        if now.time_s < self._until_s:
            accel_mps2 = min(accel_mps2, self._cap_mps - now.speed_mps - 0.4 * now.accel_mps2)
        self._now = super().step(accel_mps2)
        return self._now


def reversals(run):
    """How often the acceleration swings up and straight down again, or the other way, by over 0.5 m/s²."""
    change = np.diff(run.log["accel_mps2"][9::10])
    return int(((change[1:] * change[:-1] < 0) & (np.minimum(abs(change[1:]), abs(change[:-1])) > 0.5)).sum())


@pytest.mark.parametrize("agent", ["eco-mpc", "route-mpc"])
@pytest.mark.parametrize(
    ("cap_mps", "until_s", "in_time"), [(5, 12, True), (5, 22, False), (2, 45, False), (8, 99, False)]
)
def test_a_governor_costs_at_most_the_deadline_and_brings_no_hard_braking(agent, cap_mps, until_s, in_time):
    scenario = {"route": {"speed_limit_mps": 15}, "lights": [LIGHT]}
    run = vil.run(scenario, agent, vehicle=Governed, vehicle_options={"cap_mps": cap_mps, "until_s": until_s})
    assert run.summary.crossings[0].phase == "green"
    assert run.summary.passed == in_time
    assert run.summary.max_braking_mps2 < 1
    assert reversals(run) <= 1


@pytest.mark.parametrize("agent", ["eco-mpc", "route-mpc"])
@pytest.mark.parametrize("deadline_s", [35, None])
def test_a_green_that_is_put_off_far_ahead_brings_no_hard_braking(agent, deadline_s):
    light = LIGHT | {"pass_by_s": deadline_s, "changes": [{"time_s": 10, "green_start_s": 45}]}
    scenario = {"route": {"speed_limit_mps": 15}, "lights": [light], "expect": {"max_late_crossings": 1}}
    summary = vil.run(scenario, agent).summary
    assert summary.max_braking_mps2 < 1
    assert 45 < summary.crossings[0].time_s < 50


@pytest.mark.parametrize(("share", "cap_mps", "held_back"), [(1.0, 8.0, True), (0.3, 99.0, False)])
def test_a_car_at_a_cap_is_told_from_a_weak_one(share, cap_mps, held_back):
    mission = vil.Episode(
        {"route": {"speed_limit_mps": 30, "length_m": 900}, "vehicle": {"lag_s": 0, "delay_s": 0}}
    ).mission
    model = vil.ActuatorModel(mission)
    for time_s in np.arange(0, 10, 0.1):
        model.update(SimpleNamespace(time_s=time_s, speed_mps=min(1 + share * 2 * time_s, cap_mps)))
        model.send(2.0)
    assert model.held_back == held_back
    assert model.response == pytest.approx(share, abs=0.02)
    assert model.response_range[0] <= share <= model.response_range[1]
