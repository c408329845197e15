"""A drive without a log is judged as one with it."""

import pytest

import vil
from tests.safety.roads import light, red, road
from vil.loop import episode
from vil.loop.record.tally import Tally


class Coasting:
    def __init__(self, mission):
        pass

    def step(self, observation):
        return 0.0


@pytest.mark.parametrize(
    ("keys", "reds", "status"),
    [({}, 3, "completed"), ({"traffic": {"cars": [{"gap_m": 90, "speed_mps": 3}]}}, 2, "collision")],
)
def test_a_tally_counts_the_reds_of_the_full_record(keys, reds, status, monkeypatch):
    # At 10 m/s, the car is at 65.5 m just before that red, and at 75.5 m just after this one began.
    lights = light(65.5, 3.57), light(75.5, 4.53), red(75.8, 30), red(150, 30)
    scenario = road(*lights, start_mps=10, safety={"accept_risk": True}, **keys)
    full = vil.run(scenario, Coasting).summary
    monkeypatch.setattr(episode, "Recorder", Tally)
    run = vil.run(scenario, Coasting)
    assert len(run.log["time_s"]) == 0
    assert run.summary.red_crossings == full.red_crossings == reds
    assert run.summary.status == full.status == status
    assert (run.summary.reason, run.summary.collisions) == (full.reason, full.collisions)
