"""`vil score` on speed traces: by a type, by SUMO and by FASTSim."""

import json

import pytest

import vil
from benchmarks.cars import CYCLES, against_argonne

JUDGES = ("ioniq-5", "sumo", "fastsim")


@pytest.fixture
def trace(tmp_path):
    def write(*points):
        path = tmp_path / "trace.csv"
        path.write_text("time_s,speed_kmh\n" + "".join(f"{time_s},{3.6 * mps}\n" for time_s, mps in points))
        return path

    return write


@pytest.mark.parametrize("cycle", CYCLES)
def test_the_ioniq_5_is_within_3_percent_of_argonnes(shared_data, cycle):
    assert abs(against_argonne(shared_data, cycle, "ioniq-5-awd")[1]) < 3


def test_a_steady_speed_from_the_first_row_costs_the_types_power(trace):
    score = vil.score_run(trace((0, 20), (100, 20)), "r1t")
    assert score.battery_kj == pytest.approx(vil.CAR_TYPES["r1t"].power_w(20.0, 0.0) / 10)
    assert (score.distance_m, score.energy_kj, score.car) == (pytest.approx(2000), score.battery_kj, "r1t")


@pytest.mark.parametrize("by", ["sumo", "fastsim"])
@pytest.mark.parametrize("name", ["bolt", "city-bus"])
def test_an_outside_judge_models_the_type_that_it_is_given(trace, by, name):
    path = trace((0, 10), (20, 15), (80, 15), (100, 0), (110, 0))
    score, own = (vil.score_run(path, judge, overrides={"vehicle.type": name}) for judge in (by, name))
    assert score.battery_kj == pytest.approx(own.battery_kj, rel=0.12)
    assert score.distance_m == pytest.approx(1300)


@pytest.mark.parametrize("by", JUDGES)
def test_a_climb_costs_each_judge_its_weight_and_some_losses(by):
    routes = ({"speed_limit_mps": 10, "length_m": 300, "elevation": [[0, 0], [400, m]]} for m in (0, 20))
    level, climb = (vil.score_run(vil.run({"route": route}, "idm"), by).energy_kj for route in routes)
    assert 1 < (climb - level) / (2041 * 9.81 * 15 / 1e3) < 1.2


@pytest.mark.parametrize("by", JUDGES)
def test_no_judge_scores_a_drive_beyond_the_motor(trace, by):
    with pytest.raises(vil.InputError, match="more than the motor"):
        vil.score_run(trace((0, 30), (5, 45), (10, 45)), by)


@pytest.mark.parametrize(
    ("by", "overrides", "said"),
    [
        ("fastsum", {}, "Did you mean 'fastsim'"),
        ("bolt", {"route.length_m": 5}, "Only vehicle"),
        ("bolt", {"vehicle.mass_kg": 18000}, "city-bus"),
    ],
)
def test_a_bad_judge_is_refused(trace, by, overrides, said):
    with pytest.raises(vil.InputError, match=said):
        vil.score_run(trace((0, 5), (10, 5)), by, overrides=overrides)


def test_the_command_scores_a_trace_by_a_file(cli, trace, tmp_path):
    (tmp_path / "mine.yaml").write_text("{mass_kg: 1500, road_load: [120, 0, 0.4], motor_power_w: 9e4}")
    done = cli("score", trace((0, 0), (100, 0)), "--by", "mine.yaml", "--set", "vehicle.aux_w=2000", "--json")
    (entry,) = json.loads(done.stdout)
    assert (entry["battery_kj"], entry["distance_m"], entry["car"]) == (pytest.approx(200), 0, "mine")
