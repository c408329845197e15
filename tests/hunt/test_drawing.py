"""What is drawn, and what counts as fair."""

import numpy as np
import pytest

import vil
from benchmarks.drivers.planted import Sound
from vil.readers.scenario.load import read_scenario
from vil.studies.hunt.afresh import draw_road
from vil.studies.hunt.around import Neighbourhood
from vil.studies.hunt.drive import Referee
from vil.studies.hunt.fair import Stopping, why_unfair
from vil.studies.hunt.genes import Genes, gene_count
from vil.studies.hunt.search import Search

LIGHT = {"at_m": 150, "green_s": 20, "yellow_s": 3, "red_s": 20, "green_start_s": 10}
ROAD = {"route": {"speed_limit_mps": 15, "length_m": 200}, "lights": [LIGHT], "feed": {"tells": "bounds"}}


def drawn(draw, count, **overrides):
    """The fair ones of so many drawings, each of which must read every gene."""
    rng, genes, drives = np.random.default_rng(0), gene_count(draw), []
    for seed in range(count):
        reader = Genes(rng.random(genes).tolist())
        drives.append(Referee(overrides).eased(draw(reader), seed))
        assert reader.count == genes
    return [drive for drive in drives if drive is not None]


def test_most_drawings_are_fair_and_they_cover_the_street():
    scenarios = [drive.scenario for drive in drawn(draw_road, 60)]
    assert len(scenarios) >= 55
    lights = [light for s in scenarios for light in s.lights]
    cars = [car for s in scenarios for car in s.stated_traffic.cars]
    assert {s.feed.tells for s in scenarios} == {"plan", "bounds", "colour"}
    assert {light.kind for light in lights} == {"fixed-time", "actuated"}
    for parts, key in (lights, "queue"), (lights, "changes"), (cars, "brakes"), (cars, "time_s"):
        assert any(getattr(part, key) for part in parts), key
    assert any(s.route.limits for s in scenarios)
    assert any(s.route.elevation for s in scenarios)


def test_a_careful_driver_passes_what_is_drawn():
    for drive in drawn(draw_road, 8):
        assert vil.run(drive.scenario, Sound, seed=drive.seed).summary.passed, drive


@pytest.mark.parametrize("name", ["paper-track", "red-ends-late", "actuated-street"])
def test_drives_around_a_scenario_keep_its_road_and_vary_its_timing(name):
    given = vil.load_scenario(name)
    scenarios = [drive.scenario for drive in drawn(Neighbourhood(given), 6, **{"gps.rate_hz": 2})]
    assert len({(s.lights, s.start, s.gps) for s in scenarios}) == 6
    for s in scenarios:
        assert (s.road, s.vehicle, s.feed.tells, s.gps.rate_hz) == (
            given.road,
            given.vehicle,
            given.feed.tells,
            2,
        )
        assert [(light.at_m, light.pass_by_s) for light in s.lights] == [(x.at_m, None) for x in given.lights]


@pytest.mark.parametrize(
    ("overrides", "objection"),
    [
        ({"start.speed_mps": 15}, None),
        ({"start.speed_mps": 15, "lights.0.at_m": 60}, "starts too fast"),
        ({"start.speed_mps": 15, "lights.0.queue": 15}, "starts too fast"),
        ({"start.speed_mps": 15, "route.limits": [[40, 90, 5]]}, "starts too fast"),
        ({"start.speed_mps": 15, "traffic.cars": [{"gap_m": 45, "speed_mps": 15}]}, None),
        ({"start.speed_mps": 15, "traffic.cars": [{"gap_m": 35, "speed_mps": 15}]}, "starts too fast"),
        ({"traffic.cars": [{"time_s": 2, "gap_m": 45, "speed_mps": 15}]}, None),
        ({"traffic.cars": [{"time_s": 9, "gap_m": 45, "speed_mps": 15}]}, "cuts in"),
        ({"traffic.cars": [{"gap_m": 45, "speed_mps": 0}]}, "blocks the road"),
        ({"lights.0.yellow_s": 0}, "yellow too short"),
        ({"lights.0.yellow_s": 0, "feed.tells": "plan"}, None),
        ({"lights.0.green_s": 0.5}, "open too briefly"),
        ({"lights.0.changes": [{"time_s": 9.9, "green_start_s": 15}]}, None),
        ({"lights.0.changes": [{"time_s": 9.9, "green_start_s": 15}], "feed.tells": "plan"}, "without notice"),
        ({"lights.0.changes": [{"time_s": 2, "green_start_s": 15}], "feed.tells": "plan"}, None),
        ({"lights.0.changes": [{"time_s": 20, "green_start_s": 30}]}, "without notice"),
        ({"feed.dropouts_s": [[0, 500]]}, "dropout"),
        ({"feed.range_m": 5}, "cannot be heard"),
        ({"route.elevation": [[0, 0], [100, -29]]}, "steepest slope"),
    ],
)
def test_what_is_unfair(overrides, objection):
    found = why_unfair(read_scenario(ROAD, overrides))
    assert found is None if objection is None else objection in found


@pytest.mark.parametrize(("ours", "theirs"), [(3, 6), (5, 2), (4, 4)])
def test_the_road_gained_on_a_braking_car_is_that_of_the_two_motions(ours, theirs):
    time_s = np.linspace(0, 15, 3001)
    for speed_mps, ahead_mps in (20, 0), (20, 12), (10, 10), (5, 20):
        closing_mps = np.clip(speed_mps - ours * (time_s - 1.5), 0, speed_mps) - np.maximum(
            ahead_mps - theirs * time_s, 0
        )
        gained_m = Stopping(ours, 1.5, theirs, 0, 0).gained_m(np.array([speed_mps]), np.array([ahead_mps]))
        assert gained_m[0] == pytest.approx(max(np.cumsum(closing_mps).max() * 0.005, 0), abs=0.15)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [({"gps.bonud_m": 1}, "Did you mean 'bound_m'"), ({"feed": {"range_m": 2}}, "not fair")],
)
def test_keys_that_leave_no_fair_drive_are_refused(overrides, words):
    with pytest.raises(vil.InputError, match=words):
        Search(Neighbourhood(vil.load_scenario(ROAD)), Referee(overrides), 0, 10, steer=True)
