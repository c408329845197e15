import dataclasses
import itertools
import random

import numpy as np
import pytest

import vil
from tests.harness.drivers import light, road, scripted
from vil.core.scenario import Gps
from vil.world import Sensors, World, mission_for
from vil.world.gps import gps_errors


def errors(seed=0, **gps):
    return np.fromiter(itertools.islice(gps_errors(Gps(**gps), seed), 5000), float)


def observed(world, sensors, state):
    world.step(state)
    sensors.step(state)
    return sensors.observe()


def seen(scenario, seed=0):
    observations = []
    run = vil.run(scenario, scripted(lambda observation: observations.append(observation) or 0.0), seed=seed)
    return observations, run


@pytest.mark.parametrize(
    ("noise", "sigma_m", "memory"), [("uniform", 3**0.5, 0), ("gaussian", 1.44, 0), ("drift", 1.44, 0.96)]
)
def test_each_noise_has_its_spread_and_memory_within_the_bound(noise, sigma_m, memory):
    error_m = errors(noise=noise)
    assert 2.9 < np.abs(error_m).max() <= 3
    assert error_m.std() == pytest.approx(sigma_m, rel=0.1)
    assert np.corrcoef(error_m[1:], error_m[:-1])[0, 1] == pytest.approx(memory, abs=0.04)


def test_bias_is_added_and_then_clipped():
    assert set(errors(noise="none", bias_m=-2)) == {-2}
    assert (errors(bias_m=3) == 3).mean() == pytest.approx(0.5, abs=0.03)


def test_a_bias_beyond_the_bound_is_refused_before_anything_runs(tmp_path):
    for attempt in (
        lambda: vil.run(road(gps={"bias_m": -20}), out=tmp_path / "out"),
        lambda: vil.check(road(gps={"bias_ft": 10})),
        lambda: vil.compare("gps-ahead", sweep={"gps.bound_m": [3, 2]}, out=tmp_path / "out"),
        lambda: vil.compare(road(), sweep={"gps.bias_m": [0, -20]}, out=tmp_path / "out"),
    ):
        with pytest.raises(vil.InputError, match=r"gps\.bias_m = .*gps\.told_bound_m"):
            attempt()
    assert not (tmp_path / "out").exists()


def test_gps_can_be_worse_than_agents_are_told(tmp_path):
    scenario = road(gps={"bound_m": 20, "bias_m": -20, "noise": "none", "told_bound_ft": 10})
    assert vil.Episode(scenario).mission.gps_bound_m == 3.048
    log = vil.run(scenario, scripted(lambda observation: 0.0), out=tmp_path).log
    assert (log["gps_position_m"] - log["position_m"])[:100:10] == pytest.approx(-20)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "bound as told" in page
    assert "agents were told 3.048 m" in page


def test_a_dropout_blanks_its_fixes_and_changes_no_other():
    clear, _ = seen(road())
    blind, run = seen(road(gps={"dropouts_s": [[3, 6.5]]}))
    assert [o.position_m for o in blind] == [None if 3 <= o.time_s <= 6 else o.position_m for o in clear]
    blank_s = run.log["time_s"][np.isnan(run.log["gps_position_m"])]
    assert (blank_s[0], blank_s[-1]) == (3, 6.9)


def test_the_agent_is_called_once_a_second_with_the_logged_fix():
    observations, run = seen(road(length_m=195))
    assert [o.time_s for o in observations] == list(range(20))
    assert [o.position_m for o in observations] == run.log["gps_position_m"][::10].tolist()


def test_the_odometer_starts_anywhere_and_has_the_scenarios_error():
    scenario = road(vehicle={"odometer_error": 0.005})
    first, second = seen(scenario, 0)[0], seen(scenario, 1)[0]
    assert abs(first[0].odometer_m - second[0].odometer_m) > 100
    assert first[10].odometer_m - first[0].odometer_m == pytest.approx(100.5)


def test_two_truths_that_give_the_same_fixes_give_the_same_observations():
    """One car is 3 m short of its fixes and the other 3 m beyond, so they cross at different steps."""

    def observations(bias_m):
        scenario = vil.load_scenario(road(light(20), light(41), gps={"noise": "none", "bias_m": bias_m}))
        world = World(scenario, 0)
        sensors = Sensors(world, 0)
        states = [vil.VehicleState(t, 1.0 * t - bias_m, 1, 0, 1.0 * t, 700, 1) for t in range(60)]
        return mission_for(scenario), [observed(world, sensors, state) for state in states]

    assert observations(3) == observations(-3)


def test_the_mission_hides_what_agents_are_not_told():
    hidden = {"gps.noise": "drift", "gps.dropouts_s": [[1, 9]], "vehicle.response": 0.5}
    hidden |= {"vehicle.odometer_error": 0.004, "lights.0.changes": [{"time_s": 3, "green_start_s": 50}]}
    assert mission_for(vil.load_scenario(road(light(150)), hidden)) == mission_for(
        vil.load_scenario(road(light(150)))
    )


def test_a_light_stays_listed_until_the_car_is_truly_past_it():
    for seed in range(10):
        observations, _ = seen(road(light(30), length_m=60, speed_mps=2, gps={"bound_m": 10}), seed)
        assert all(o.lights for o in observations if 2 * o.time_s <= 30)
        assert not observations[-1].lights


def test_lights_are_heard_as_they_shine_and_a_change_is_no_news_before_its_time():
    changing = light(900, 7.3, green_s=4.4, yellow_s=0.3, red_s=6.1, changes=[{"time_s": 20.5, "red_s": 9}])
    observations, run = seen(road(changing, length_m=900, feed={"dropouts_s": [[40, 50]]}))
    schedule = run.scenario.lights[0].schedule()
    for o in observations:
        heard = (None, None) if 40 <= o.time_s < 50 else (schedule.phase(o.time_s), schedule.timing(o.time_s))
        assert (o.lights[0].phase, o.lights[0].timing) == heard
    assert [observations[t].lights[0].timing.red_s for t in (20, 21)] == [6.1, 9]


def test_an_agent_cannot_edit_the_lights():
    with pytest.raises(dataclasses.FrozenInstanceError):
        seen(road(light(100)))[0][0].lights[0].timing.red_s = 0


@pytest.mark.parametrize("seed", range(20))
def test_every_light_is_heard_truly_at_uneven_times_through_short_phases_and_changes(seed):
    rng = random.Random(seed)

    def timing():
        phases = {key: rng.choice([0, 0.3, 4, rng.uniform(0, 9)]) for key in ("yellow_s", "red_s")}
        return phases | {
            "green_s": rng.choice([0.1, 5, rng.uniform(1, 9)]),
            "green_start_s": rng.randint(-9, 9),
        }

    lights = [
        timing() | {"at_m": 500 + i, "changes": [timing() | {"time_s": t} for t in (7, 7.5, 30.2)[: i % 4]]}
        for i in range(8)
    ]
    scenario = vil.load_scenario({"route": {"speed_limit_mps": 10}, "lights": lights})
    world = World(scenario, seed)
    sensors = Sensors(world, seed)
    for second in sorted(rng.sample(range(60), 45)):
        time_s = second + rng.choice([0, 0, rng.random()])
        heard = observed(world, sensors, vil.VehicleState(time_s, 0, 0, 0, 0, 700, 0)).lights
        schedules = [light.schedule() for light in scenario.lights]
        assert [(s.phase, s.timing) for s in heard] == [(s.phase(time_s), s.timing(time_s)) for s in schedules]
