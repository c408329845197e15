"""`glosa` slows early for a green, and is safe where its advice is wrong or missing."""

import numpy as np
import pytest

import vil
from benchmarks.roads.corridors import unsure_corridor
from benchmarks.roads.stated import light, road
from ecodrive.glosa import Glosa


def glosa(scenario, seed=0, **options):
    return vil.run(scenario, lambda mission: Glosa(mission, **options), seed=seed)


@pytest.mark.parametrize("name", [name for name in vil.installed()["scenarios"] if name != "sumo-street"])
def test_it_is_safe_in_each_bundled_scenario(name):
    summary = glosa(name).summary
    assert (summary.status, summary.red_crossings, summary.collisions) == ("completed", 0, 0)
    assert summary.speeding_mps < 0.1


def test_it_holds_the_speed_that_meets_the_green_where_idm_stops():
    scenario = road([light(400, 30, 50, 45)], 500, start_mps=10)
    run, idm = glosa(scenario), vil.run(scenario, "idm").summary
    assert (run.summary.stops, idm.stops) == (0, 1)
    assert 45 < run.summary.crossings[0].time_s < 47.5
    assert np.interp([15, 25, 35], run.log["time_s"], run.log["speed_mps"]) == pytest.approx(8.6, abs=0.2)
    assert np.interp(25, run.log["time_s"], run.log["agent_advised_mps"]) == pytest.approx(8.6, abs=0.2)
    assert run.summary.energy_kj < 0.8 * idm.energy_kj
    assert run.summary.travel_time_s < idm.travel_time_s


def test_it_does_not_hurry_through_one_green_to_wait_at_the_next_light():
    scenario = road([light(300, 60, 30, 0), light(400, 30, 60, 55)], 500)
    far, near = glosa(scenario).summary, glosa(scenario, lights=1).summary
    assert far.crossings[0].time_s > near.crossings[0].time_s + 10
    assert far.energy_kj < 0.9 * near.energy_kj


def test_it_gives_up_no_green_for_the_sake_of_a_later_light():
    summary = glosa(road([light(300, 30, 60, 0), light(400, 30, 100, 90)], 500)).summary
    assert summary.crossings[0].time_s < 30
    assert summary.crossings[1].time_s < 95


def test_with_colours_alone_it_drives_as_idm_does():
    scenario = vil.load_scenario(road([light(300, 30, 50, 45)], 400), {"feed.tells": "colour"})
    assert glosa(scenario).summary.energy_kj == pytest.approx(
        vil.run(scenario, "idm").summary.energy_kj, rel=0.02
    )


def test_at_actuated_lights_it_saves_energy_and_runs_no_red():
    ours, theirs = (
        [vil.run(unsure_corridor(seed), agent, seed=seed).summary for seed in range(100, 108)]
        for agent in (Glosa, "idm")
    )
    assert {(summary.status, summary.red_crossings) for summary in ours} == {("completed", 0)}
    assert sum(s.energy_kj for s in ours) < 0.97 * sum(s.energy_kj for s in theirs)
