import math

import pytest

import vil
from tests.harness.drivers import Coast, road, scripted


def test_the_lowest_limit_that_covers_a_position_holds():
    street = vil.Road(600, 15, limits=((100, 400, 12), (300, 450, 8), (0, 600, 20)))
    assert [street.limit_mps(at_m) for at_m in (0, 100, 300, 449, 450)] == [15, 12, 8, 8, 15]


def test_the_slope_is_the_climb_per_metre_and_the_road_is_level_beyond_its_points():
    hill = vil.Road(600, 15, elevation=((0, 10), (200, 16), (600, 4)))
    assert [hill.slope(at_m) for at_m in (-1, 0, 199, 200, 600)] == [0, 0.03, 0.03, -0.03, 0]


def test_an_agent_is_told_the_scenarios_road():
    episode = vil.Episode(road(length_m=300, limit_mps=12))
    assert episode.mission.road == episode.scenario.road == vil.Road(300, 12)


def test_overlapping_limits_become_one_row_of_stretches():
    limited = vil.Road(500, 15, limits=((100, 300, 10), (200, 400, 8), (400, 450, 8), (0, 50, 20)))
    assert limited.stretches == ((-math.inf, 100, 15), (100, 200, 10), (200, 450, 8), (450, math.inf, 15))
    assert [limited.lowest_limit_mps(50, to_m) for to_m in (99, 100, 480)] == [15, 10, 8]


def hill(slope, **keys):
    scenario = road(**keys)
    scenario["route"]["elevation"] = [[0, 30], [1000, 30 + 1000 * slope]]
    return scenario


def test_a_climb_costs_its_potential_energy_and_the_losses_and_a_descent_returns_less():
    level, up, down = (vil.run(hill(slope), Coast).summary for slope in (0, 0.05, -0.05))
    potential_kj = 2041 * 9.81 * 10 / 1e3
    assert (up.climb_m, down.climb_m) == pytest.approx((10, -10))
    assert 1.03 < (up.energy_kj - level.energy_kj) / potential_kj < 1.1
    assert 0.9 < (level.energy_kj - down.energy_kj) / potential_kj < 0.99


@pytest.mark.parametrize(
    ("slope", "command_mps2", "accel_mps2"),
    [(0.08, 2, 1.215), (0.08, -3, -3), (-0.08, -3, -2.215), (-0.08, 1, 1)],
)
def test_a_slope_takes_from_the_cars_limits(slope, command_mps2, accel_mps2):
    log = vil.run(hill(slope, timeout_s=2), scripted(lambda observation: command_mps2)).log
    assert log["speed_mps"][10] - 10 == pytest.approx(accel_mps2, abs=1e-3)


def test_speeding_in_a_lower_limit_is_a_warning_unless_it_is_expected():
    scenario = road()
    scenario["route"]["limits"] = [[80, 120, 7]]
    summary = vil.run(scenario, Coast).summary
    assert (summary.speeding_mps, summary.passed) == (3, True)
    assert [one.name for one in summary.criteria if not one.met] == ["over the limit"]
    assert not vil.run(scenario | {"expect": {"max_speeding_mps": 0.1}}, Coast).summary.passed


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        ({"limits": [[300, 100, 8]]}, "must end after it starts"),
        ({"elevation": [[100, 0], [50, 1]]}, "50 m follows 100 m"),
        ({"elevation": [[10, 0], [16, 200]]}, "no road is steeper"),
    ],
)
def test_a_road_that_cannot_be_is_refused(route, cause):
    with pytest.raises(vil.InputError, match=cause):
        vil.load_scenario({"route": {"speed_limit_mps": 15, "length_m": 400, **route}})
