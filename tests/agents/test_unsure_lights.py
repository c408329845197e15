"""The MPCs at lights that tell no plan: what they learn of a light, and how they then drive."""

import dataclasses
import math

import numpy as np
import pytest

import vil
from benchmarks.roads.corridors import unsure_corridor
from ecodrive.belief.lines import UnsureLight
from ecodrive.eco_mpc import EcoMpc
from ecodrive.estimation import Belief
from ecodrive.tuning import Tuning
from vil.world import mission_for

CAREFUL = ["eco-mpc", "route-mpc"]
ACTUATED = {"green_s": [10, 40], "yellow_s": 3.5, "red_s": [20, 70]}
FIXED = {"green_s": 25, "yellow_s": 4, "red_s": 41}


def road(*lights, length_m=None, **keys):
    route = {"speed_limit_mps": 14, "length_m": length_m or lights[-1]["at_m"] + 100, **keys.pop("route", {})}
    return vil.load_scenario({"route": route, "lights": list(lights), **keys})


def light_of(light, **feed):
    (line,) = mission_for(road({"at_m": 300, **light}, feed=feed)).stop_lines
    return UnsureLight(line, Tuning(analogues=100, caught_s=0))


def waits_s(light, now_s, times_s):
    """By version and time: how long a car that came then would wait for green, as is believed now."""
    greens_s = light.greens(Belief(now_s, now_s, 0, 0, 0, 0, None, 0, 0), max(times_s))[:, None]
    times_s = np.array(times_s, float)[:, None]
    return np.where(greens_s[..., 1] > times_s, np.maximum(greens_s[..., 0] - times_s, 0), np.inf).min(axis=2)


def summaries(roads, agent):
    return [vil.run(one, agent, seed=seed).summary for seed, one in enumerate(roads)]


def total(runs, figure):
    return sum(getattr(summary, figure) for summary in runs)


@pytest.mark.parametrize("tells", ["bounds", "colour"])
def test_the_forecast_has_the_lights_share_of_green_and_its_mean_wait(tells):
    found_s = waits_s(light_of(ACTUATED, tells=tells, history_s=14_000), 0, range(1000, 2000, 7))
    assert (found_s == 0).mean() == pytest.approx(25 / 73.5, abs=0.02)
    assert found_s.mean() == pytest.approx((48.5**2 + 50**2 / 12) / (2 * 73.5), rel=0.1)


def test_a_red_past_its_earliest_end_is_expected_to_last_half_way_to_its_latest():
    light = light_of(ACTUATED, history_s=14_000)
    light.hear(vil.Signal(300, None, "red", None, 80, 105, 130), 100)
    assert waits_s(light, 100, [100]).mean() == pytest.approx(15, abs=2.5)


def test_a_fixed_cycle_is_foretold_from_its_colours_alone():
    light = light_of(FIXED | {"green_start_s": 50}, tells="colour")
    assert (waits_s(light, 0, [30, 62, 100, 132]) == 0).mean(axis=0).tolist() == [0, 1, 0, 1]


def test_a_light_that_always_overruns_its_latest_end_is_expected_to():
    lengths_s = np.array([(25, 4, 36 + i * 7 % 11) for i in range(100)], float)
    starts_s = np.cumsum(lengths_s) - lengths_s.ravel() - lengths_s.sum()
    ends_s = starts_s + (lengths_s - [0, 0, 10]).ravel()
    history = vil.SignalHistory(starts_s, np.tile(["green", "yellow", "red"], 100), ends_s, ends_s, ends_s)
    light = UnsureLight(vil.StopLine(300, None, 4, "bounds", history), Tuning(analogues=100, caught_s=0))
    light.hear(vil.Signal(300, None, "red", None, 55, 55, 55), 40)
    assert waits_s(light, 40, [40]).mean() == pytest.approx(25, abs=2)


@pytest.mark.parametrize(
    ("agent", "tells", "drives", "saving"), [("eco-mpc", "bounds", 30, 0.12), ("route-mpc", "colour", 15, 0.08)]
)
def test_at_drawn_lights_it_saves_energy_in_comfort_and_the_filter_seldom_acts(agent, tells, drives, saving):
    roads = [unsure_corridor(seed, tells) for seed in range(drives)]
    ours, idm = summaries(roads, agent), summaries(roads, "idm")
    assert all(summary.passed for summary in ours)
    assert total(ours, "energy_kj") < (1 - saving) * total(idm, "energy_kj")
    assert total(ours, "travel_time_s") < 1.15 * total(idm, "travel_time_s")  # So few drives are ±6% unsure.
    assert total(ours, "stops") < 0.6 * total(idm, "stops")
    assert total(ours, "filtered_steps") + total(ours, "fallback_steps") < 0.002 * total(ours, "agent_steps")
    assert max(summary.creep_m for summary in ours) < 0.5


def test_at_real_lights_it_saves_energy(shared_data):
    file = shared_data / "signals" / "antwerp_2019-05-01.csv.gz"
    roads = [unsure_corridor(seed, "bounds", file, (1, 3, 4, 5, 7)) for seed in range(10)]
    ours, idm = summaries(roads, "eco-mpc"), summaries(roads, "idm")
    assert all(summary.passed for summary in ours)
    assert total(ours, "energy_kj") < 0.85 * total(idm, "energy_kj")


def test_history_saves_energy_at_a_fixed_cycle_that_tells_only_its_colour():
    def energy_kj(history_s):
        lights = [{"at_m": 400, "green_start_s": start_s, **FIXED} for start_s in range(0, 70, 7)]
        feed = {"tells": "colour", "range_m": 100, "history_s": history_s}
        return total(summaries([road(light, feed=feed) for light in lights], "eco-mpc"), "energy_kj")

    assert energy_kj(3600) < 0.95 * energy_kj(0)


def test_where_the_light_is_nearly_always_green_it_does_not_dawdle():
    light = {"at_m": 1500, "green_s": [500, 900], "yellow_s": 4, "red_s": [5, 8], "green_start_s": 0}
    ours, idm = (vil.run(road(light), agent).summary.travel_time_s for agent in ("eco-mpc", "idm"))
    assert 1.02 * idm < ours < 1.1 * idm


@pytest.mark.parametrize("agent", CAREFUL)
def test_it_meets_a_deadline_that_an_ordinary_driver_only_just_meets(agent):
    light = {"at_m": 300, "green_s": 60, "yellow_s": 4, "red_s": [20, 30], "green_start_s": 0}
    idm = vil.run(road(light, length_m=700), "idm").summary
    at_light = light | {"pass_by_s": idm.crossings[0].time_s + 1}
    assert not vil.run(road(at_light, length_m=700), agent).summary.late_crossings
    hurried = road(light, length_m=700, route={"arrive_by_s": idm.travel_time_s + 1})
    assert vil.run(hurried, agent).summary.passed
    assert vil.run(road(light, length_m=700), agent).summary.travel_time_s > idm.travel_time_s + 1


@pytest.mark.parametrize("agent", CAREFUL)
def test_among_actuated_lights_it_does_not_stop_at_those_that_tell_their_plan(agent):
    lights = (
        {"at_m": 350, "green_start_s": 45, **FIXED},
        {"at_m": 600, **ACTUATED},
        {"at_m": 1000, "green_start_s": 20, **FIXED},
    )
    for seed in range(3):
        run = vil.run(road(*lights), agent, seed=seed)
        at_plans = np.abs(run.log["position_m"] - 600) > 100
        assert (run.summary.passed, run.summary.fallback_steps) == (True, 0)
        assert run.log["speed_mps"][at_plans & (run.log["time_s"] > 5)].min() > 1


@pytest.mark.parametrize(
    "ends",
    [
        lambda now_s: (None, None, None),
        lambda now_s: (now_s - 200, now_s - 100, now_s - 50),
        lambda now_s: (now_s, None, now_s + 3600),
        lambda now_s: (now_s, math.inf, now_s - 5),
    ],
    ids=["absent", "past", "an hour off", "at odds"],
)
def test_ends_unlike_any_in_the_history_cost_no_red_and_no_time_out(ends):
    class Misinformed(EcoMpc):
        def step(self, seen):
            lights = (vil.Signal(one.at_m, None, one.phase, None, *ends(seen.time_s)) for one in seen.lights)
            return super().step(dataclasses.replace(seen, lights=tuple(lights)))

    roads = [road({"at_m": 200, **ACTUATED}, {"at_m": 450, **ACTUATED})] * 2
    assert all(summary.passed for summary in summaries(roads, Misinformed))


@pytest.mark.parametrize(
    "keys",
    [
        {"feed": {"history_s": 0}},
        {"feed": {"history_s": 20, "tells": "colour", "range_m": 15}},
        {"feed": {"latency_s": 1, "dropouts_s": [[5, 40]]}, "start": {"speed_mps": 17}},
        {"vehicle": {"response": 0.5, "lag_s": 0.8}, "gps": {"noise": "none", "bias_m": -3}},
        {"route": {"speed_limit_mps": 4}},
    ],
    ids=["no history", "short range", "bad feed", "weak car", "slow road"],
)
def test_awkward_roads_with_close_lights_are_driven_to_the_end(keys):
    roads = [road({"at_m": 150, **ACTUATED}, {"at_m": 170, **ACTUATED}, length_m=170, **keys)] * 2
    assert all(summary.passed for summary in summaries(roads, "eco-mpc"))
