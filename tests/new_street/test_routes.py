"""Finding and drawing routes in a SUMO city."""

import shutil

import numpy as np
import pytest

import vil
from tests.new_street.town import degrees, drive, write_gpx
from vil.readers.sumo.config import read_config
from vil.readers.sumo.network import read_network
from vil.studies.street.points import parse_point, projected
from vil.studies.street.wish import Wish
from vil.system.files import bundled

BUNDLED = bundled("maps") / "sumo-street"
ROUND_THE_BLOCK = [(0, -195), (0, -7), (400, -7), (400, 200), (200, 200), (200, 345)]


def found(city, wish):
    return wish.on(read_config(city))[0]


def passes(city, route, x_m, y_m):
    place = projected(read_network(read_config(city).network), np.array([degrees(x_m, y_m)]))
    return np.linalg.norm(route.shape.points_at(range(int(route.shape.at_m[-1]))) - place, axis=1).min() < 10


def test_a_one_way_street_is_not_driven_the_wrong_way(city):
    route = found(city, Wish.past(degrees(0, 340), (), degrees(400, 340)))
    assert passes(city, route, 100, -7)
    assert not passes(city, route, 100, 200)
    assert passes(city, found(city, Wish.past(degrees(400, 340), (), degrees(0, 340))), 100, 200)


def test_via_makes_a_detour(city):
    ends = degrees(400, -190), degrees(200, -190)
    assert not passes(city, found(city, Wish.past(ends[0], (), ends[1])), 300, 200)
    assert passes(city, found(city, Wish.past(ends[0], [degrees(300, 210)], ends[1])), 300, 200)


@pytest.mark.parametrize(
    ("end", "cause"),
    [
        (degrees(200, -600), r"--to .* is 40\d m from the nearest road"),
        (degrees(200, 0)[::-1], "looks swapped"),
        ((151.2, -33.9), "over 1,000 km"),
        (degrees(3, 100), "less than 20 m apart"),
        ("52,52 13,40", "decimal degrees"),
        ((float("nan"), 13), "decimal degrees"),
    ],
)
def test_a_wrong_point_is_refused_with_the_cause(city, tmp_path, end, cause):
    with pytest.raises(vil.InputError, match=cause):
        vil.street(city, tmp_path, start=degrees(0, 100), end=end)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["-12.05,-77.04", "(-12.05, -77.04)", "12.05° S, 77.04° W", "−12.05 −77.04"])
def test_a_point_may_be_pasted_as_maps_show_it(text):
    assert parse_point("--to", text)[1:] == (-12.05, -77.04)


def test_a_network_with_no_projection_takes_metres_and_says_so(tmp_path):
    city = BUNDLED / "street.sumocfg"
    with pytest.raises(vil.InputError, match=r"no projection.*X,Y"):
        vil.street(city, tmp_path, start=degrees(0, 0), end=degrees(500, 0))
    (made,) = vil.street(city, tmp_path, start="0,100", end="820,100").scenarios
    assert vil.load_scenario(made.path).street.edges == vil.load_scenario("sumo-street").street.edges


@pytest.mark.parametrize("every_m", [9, 130])
def test_a_noisy_track_is_followed_round_the_block(city, tmp_path, every_m):
    wished = found(city, Wish.past(degrees(0, -195), [degrees(300, 200)], degrees(200, 345)))
    fixes, chance = drive(ROUND_THE_BLOCK, every_m)[:, :2], np.random.default_rng(1)
    fixes = np.insert(fixes, len(fixes) // 3, [fixes[len(fixes) // 3]] * 60, axis=0)  # A wait.
    fixes += chance.normal(0, 6, fixes.shape)
    if every_m < 20:
        fixes[15] = 100, 200  # An outlier, on another road.
        fixes = np.vstack([(400, -200), fixes])  # So is the first fix.
    route = found(city, Wish.along(write_gpx(tmp_path / "drive.gpx", fixes)))
    assert route.keys == wished.keys


def test_a_tracks_heights_become_smooth_hills(city, tmp_path):
    rows = drive(ROUND_THE_BLOCK)
    rows[:, 2] = 40 + 0.03 * np.minimum(rows[:, 2], 600) + np.random.default_rng(1).normal(0, 2, len(rows))
    (made,) = vil.street(city, tmp_path, gpx=write_gpx(tmp_path / "drive.gpx", rows)).scenarios
    road = vil.load_scenario(made.path).road
    assert road.height_m(road.length_m) - road.height_m(0) == pytest.approx(18, abs=2.5)
    assert road.slope_range(100, 500) == pytest.approx((0.03, 0.03), abs=0.015)
    assert road.slope_range(750, 1050) == pytest.approx((0, 0), abs=0.015)


@pytest.mark.parametrize(
    ("corners", "cause"),
    [
        ([(0, -195), (0, 200), (400, 200), (400, 345)], "no car can follow"),
        ([(2000, 0), (2500, 0)], "does not run along any road"),
        ([(0, 0), (0, 0)], "no track of two points"),
    ],
    ids=["against a one-way street", "elsewhere", "one point"],
)
def test_a_track_that_no_car_could_drive_is_refused(city, tmp_path, corners, cause):
    with pytest.raises(vil.InputError, match=cause):
        vil.street(city, tmp_path / "out", gpx=write_gpx(tmp_path / "drive.gpx", drive(corners)))


def with_demand(folder, demand):
    shutil.copytree(BUNDLED, folder)
    (folder / "street.rou.xml").write_text(f"<routes>{demand}</routes>")
    return folder / "street.sumocfg"


@pytest.mark.parametrize(
    "cars",
    [
        '<vehicle id="a" depart="10"><route edges="main1 main2 main3"/></vehicle>',
        '<trip id="a" depart="10" from="main1" to="main3"/>',
        '<route id="r" edges="main1 main2 main3"/><flow id="a" route="r" begin="10" end="900" period="9"/>',
        '<flow id="a" from="main1" to="main3" probability="0.1"/>',
    ],
)
def test_routes_are_drawn_from_the_cars_that_pass_a_signal(tmp_path, cars):
    others = (
        '<vType id="bike" vClass="bicycle"/><trip id="b" type="bike" depart="0" from="-main5" to="-main1"/>'
        '<trip id="c" depart="0" from="main3" to="main4"/>'
    )
    city = with_demand(tmp_path / "a, b", others + cars)
    before = sorted(city.parent.iterdir())
    drawn = vil.draw_routes(city, 2)
    assert [(route.edges, route.signals) for route in drawn] == [(("main1", "main2", "main3"), 2)] * 2
    assert sorted(city.parent.iterdir()) == before


def test_drawn_routes_differ_repeat_with_the_seed_and_depart_soon(city, tmp_path):
    made = vil.street(city, tmp_path, routes=4, seed=3)
    streets = [vil.load_scenario(path).street for path in sorted(tmp_path.glob("*.yaml"))]
    assert [(s.edges, s.depart_s) for s in streets] == [
        (route.edges, route.depart_s) for route in vil.draw_routes(city, 6, seed=3)[:4]
    ]
    assert len({street.edges for street in streets}) == 4
    assert all(300 <= street.depart_s < 960 for street in streets)
    assert all(scenario.signals for scenario in made.scenarios)


def test_a_file_that_is_there_is_replaced_only_on_request(tmp_path):
    ends = {"start": "0,100", "end": "820,100"}
    for name in ("street.yaml", "notes.txt"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(vil.InputError, match=r"already holds street\.yaml"):
        vil.street(BUNDLED / "street.sumocfg", tmp_path, **ends)
    assert {path.read_text() for path in tmp_path.iterdir()} == {"mine"}
    vil.street(BUNDLED / "street.sumocfg", tmp_path, **ends, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert vil.load_scenario(tmp_path / "street.yaml").lights
