"""Finding, shrinking and writing failures."""

import math
import re

import pytest

import vil
from benchmarks.drivers.planted import NoGpsMargin, ShortGap, Sound, TrustsTheEndOfRed
from vil.studies.hunt.drive import Referee
from vil.studies.hunt.margins import BRAKING_FOR_CAR, BRAKING_FOR_RED, NearMiss
from vil.studies.hunt.outcome import Outcome, aborted, examine
from vil.studies.hunt.provoke import provocations
from vil.studies.hunt.results import claim
from vil.studies.hunt.search import Search, Trial
from vil.studies.hunt.shrink import Shrinker

ROAD = {"route": {"speed_limit_mps": 10, "length_m": 60}}
LIGHT = {"at_m": 50, "green_s": 12.5, "yellow_s": 3, "red_s": 17, "green_start_s": 9}
HEEDLESS = """
class Heedless:
    def __init__(self, mission): ...
    def step(self, observation):
        return 0.4 * (9 - observation.speed_mps)
"""


def driver(agent):
    return lambda drives: [examine(vil.run(drive.scenario, agent, seed=drive.seed)) for drive in drives]


def test_the_command_writes_drives_that_fail_again_and_are_the_same_for_any_jobs(cli, tmp_path):
    (tmp_path / "mine.py").write_text(HEEDLESS)
    agent, scenario = f"{tmp_path}/mine.py:Heedless", tmp_path / "road.yaml"
    scenario.write_text(str(ROAD | {"lights": [LIGHT]}))
    done = cli("stress", scenario, "--agent", agent, "--runs", 8, "--jobs", 2, "--out", "two", "--no-report")
    result = vil.stress(scenario, agent, 8, jobs=1, out=tmp_path / "one", report=False)
    assert (done.returncode, result.exit_status, result.runs) == (1, 1, 8)
    assert "red" in {failure.kind for failure in result.failures}
    for failure in result.failures:
        text = failure.path.read_text()
        assert text == (tmp_path / "two/failures" / failure.path.name).read_text()
        assert f"FAILED {failure.kind}: {failure.count} of 8 runs" in done.stdout
        again = vil.run(failure.path, agent, seed=int(re.match(r"# seed (\d+)", text)[1]))
        assert (failure.repeats, again.summary.exit_status) == (True, 1)
        assert vil.load_run(result.folder / "logs" / failure.kind).summary.crossings == again.summary.crossings
        assert vil.run(failure.path, Sound, seed=failure.seed).summary.passed

    (mine := tmp_path / "one/failures/mine.yaml").write_text("# Kept by hand")
    with pytest.raises(vil.InputError, match="--overwrite"):
        claim(tmp_path / "one", overwrite=False)
    claim(tmp_path / "one", overwrite=True)
    assert list((tmp_path / "one").glob("*/*")) == [mine]


def test_a_crowded_failure_shrinks_to_one_light_in_whole_numbers():
    lights = [LIGHT | {"at_m": 20.5, "green_start_s": 0}, LIGHT | {"at_m": 61.3, "green_start_s": 16.7}]
    lights.append({"at_m": 90, "green_s": [10, 20], "yellow_s": 3, "red_s": [10, 20], "queue": 2})
    data = {
        "route": {"speed_limit_mps": 9.7},
        "lights": lights,
        "gps": {"bias_m": -3},
        "vehicle": {"lag_s": 0.35},
    }
    referee, drive_all = Referee({}), driver(NoGpsMargin)
    drive = referee.drive(data, 77)
    small, outcome = Shrinker("red", referee, drive_all).smallest([Trial(None, drive, *drive_all([drive]))])
    assert (len(small.scenario.lights), small.scenario.has_traffic, small.seed) == (1, False, 0)
    assert "." not in str(small.data)
    assert "red" in outcome.faults
    assert small.scenario.gps.bias_m == -3


@pytest.mark.parametrize(
    ("agent", "margin", "data"),
    [
        (
            ShortGap,
            BRAKING_FOR_CAR,
            {
                "route": {"speed_limit_mps": 25, "length_m": 700},
                "start": {"speed_mps": 25},
                "sensor": {"range_m": 200},
                "traffic": {"brake_max_mps2": 9, "cars": [{"gap_m": 125, "speed_mps": 20}]},
            },
        ),
        (
            TrustsTheEndOfRed,
            BRAKING_FOR_RED,
            {**ROAD, "feed": {"tells": "bounds"}, "lights": [LIGHT]},
        ),
    ],
)
def test_a_drive_that_luck_saved_fails_once_the_luck_is_taken_away(agent, margin, data):
    referee = Referee({})
    drive = referee.drive(data, 0)
    (lucky,), (careful,) = driver(agent)([drive]), driver(Sound)([drive])
    assert not lucky.faults
    assert lucky.misses[margin].left < 0 < careful.misses[margin].left
    (provoked,) = (referee.drive(edited, 0) for edited in provocations(drive, margin, lucky.misses[margin]))
    assert list(driver(agent)([provoked])[0].faults) == [margin.kind]
    assert not driver(Sound)([provoked])[0].faults


def test_a_slow_car_that_eases_its_brakes_for_a_moment_is_not_taken_for_a_near_miss():
    class Eases:
        step_s = 0.1

        def __init__(self, mission): ...

        def step(self, observation):
            return 0.0 if 1.95 < observation.time_s < 2.05 else -3.0

    standing = {"cars": [{"gap_m": 34, "speed_mps": 0}]}
    road = ROAD | {"start": {"speed_mps": 10}, "vehicle": {"lag_s": 0.8, "delay_s": 0.5}, "traffic": standing}
    run = vil.run(road | {"timeout_s": 10}, Eases)
    assert 0 < examine(run).misses[BRAKING_FOR_CAR].left < 1


def test_steering_comes_nearer_to_a_corner_than_random_drawing_does():
    keys = [("vehicle", "lag_s"), ("vehicle", "delay_s"), ("feed", "latency_s"), ("gps", "bound_m")]

    def draw(genes):
        data = {**ROAD, "vehicle": {}, "feed": {}, "gps": {}}
        for section, key in keys:
            data[section][key] = genes.between(0, 2, 0.01)
        return data

    def distance(drives):
        places = ([getattr(getattr(drive.scenario, section), key) for section, key in keys] for drive in drives)
        return [Outcome({}, {BRAKING_FOR_CAR: NearMiss(math.dist(x, [2] * 4), 0.0)}) for x in places]

    nearest = []
    for steer in True, False:
        search = Search(draw, Referee({}), 0, 150, steer=steer)
        while not search.done:
            search.round(distance)
        assert search.catch.runs == 150
        nearest.append(search.catch.nearest[BRAKING_FOR_CAR])
    assert nearest[0] < 0.1 < 0.3 < nearest[1]


@pytest.mark.parametrize(
    ("step", "kind"), [(lambda: {}["a/b"], r"KeyError-at-line-\d+"), (lambda: math.nan, "bad-command")]
)
def test_an_agent_that_goes_wrong_has_a_kind_of_its_own(step, kind):
    class Faulty:
        def __init__(self, mission): ...

        def step(self, observation):
            return step() if observation.time_s else 1.0

    run = vil.run(ROAD, Faulty)
    (found,) = examine(run).faults
    assert re.fullmatch(kind, found)
    assert list(aborted(run.summary.reason).faults) == [found]
