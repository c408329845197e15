"""Where a map's own lights stop the car, and where a start lands, on maps with the traits of CARLA's towns."""

import math

import pytest

import vil
from tests.carla.driving import road
from tests.carla.small_maps import junction_map, lone_road, paint, reference, signal
from vil.readers.maps.course import plan_course

pytestmark = pytest.mark.usefixtures("carla")
START = {"road": 1, "s_m": 10}  # So the junction's entry is at 40 m.
POLE = signal(5, lanes=(0, 0))  # As in the towns: it governs nothing, and references to it do.
INSIDE = {2: POLE, 10: reference(6)}
BRIDGE = lone_road(5, 20, -50, math.pi / 2, 100, z_m=8)
CORNERS = "".join(f'<cornerRoad s="{s}" t="{t}"/>' for s, t in ((47, -2), (47.5, -2), (47.5, 2), (47, 2)))
BY_CORNERS = f'<object type="roadMark" subtype="stopLine"><outline>{CORNERS}</outline></object>'


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    """These maps do not crash the parser, so they can do without the second that a child takes."""
    monkeypatch.setattr("vil.system.child.call", lambda function, *arguments: function(*arguments))


def lines(path, **keys):
    course = plan_course(vil.load_scenario(road(120, map=path, start=START, **keys)))
    return [(pytest.approx(line.at_m, abs=0.05), *line.signals) for line in course.stop_lines]


@pytest.mark.parametrize(
    ("signals", "objects", "at_m"),
    [
        pytest.param({2: POLE, 10: reference(12)}, {}, 40, id="deep in the junction, no paint"),
        pytest.param(INSIDE, {10: paint(1.5)}, 41.5, id="past the paint"),
        pytest.param({2: POLE, 10: reference(0)}, {10: paint(14)}, 54, id="far short of the paint"),
        pytest.param(INSIDE, {10: paint(27)}, 40, id="paint on the way out"),
        pytest.param(INSIDE, {1: paint(44)}, 34, id="paint before the junction"),
        pytest.param(INSIDE, {11: paint(0.4)}, 40.4, id="paint listed on another road"),
        pytest.param(INSIDE, {1: paint(44, t_m=4)}, 40, id="paint of another lane"),
        pytest.param(INSIDE, {1: paint(12)}, 40, id="paint that is far off"),
        pytest.param(INSIDE, {1: paint(44, hdg=0.2)}, 40, id="paint along the lane"),
        pytest.param(INSIDE, {1: paint(44, outline=False)}, 34, id="paint without outline"),
        pytest.param(INSIDE, {1: BY_CORNERS}, 37, id="paint by its corners"),
        pytest.param(INSIDE, {1: paint(44, keys='name="Stencil_STOP"')}, 40, id="lettering"),
        pytest.param({2: POLE, 10: reference(6), 1: signal(46, 8, kind=294)}, {}, 36, id="paint as a signal"),
        pytest.param({2: POLE, 10: reference(30.9)}, {}, 40, id="past its road's end"),
        pytest.param({2: POLE, 11: reference(2)}, {}, 40, id="listed for another turn from this lane"),
        pytest.param({1: signal(53)}, {}, 40, id="past the end of the approach"),
        pytest.param({1: signal(45)}, {}, 35, id="short of the junction"),
        pytest.param({1: signal(30)}, {1: paint(27)}, 17, id="away from junctions, with paint"),
        pytest.param({2: signal(1)}, {}, 40, id="on the far side"),
        pytest.param({2: signal(20)}, {10: paint(28)}, 90, id="well after the junction"),
        pytest.param({1: signal(30, kind=1000011)}, {}, 20, id="with arrows"),
    ],
)
def test_a_light_stops_the_car_at_the_paint_or_else_the_junctions_entry(tmp_path, signals, objects, at_m):
    path = junction_map(tmp_path, signals, objects)
    assert lines(path) == [(at_m, "7")]
    placed = vil.load_scenario(road(None, [{"signal": "next"}], map=path, start=START)).lights[0]
    assert (placed.at_m, placed.signal) == (pytest.approx(at_m, abs=0.05), "7")


def test_the_lights_of_one_approach_share_a_line(tmp_path):
    path = junction_map(tmp_path, {1: signal(46), 10: signal(14, 8), 2: signal(0, 9)})
    assert lines(path) == [(36, "7", "8", "9")]


def test_a_turn_has_its_own_light_and_is_not_stopped_by_those_that_face_the_cross_traffic(tmp_path):
    path = junction_map(tmp_path, {10: signal(3), 11: signal(3, 8), 3: signal(0, 9)})
    assert lines(path, turns=["right"]) == [(40, "8")]


def test_lights_for_pedestrians_and_for_other_lanes_give_no_line(tmp_path):
    assert lines(junction_map(tmp_path, {1: signal(30, kind=1000002) + signal(40, 8, lanes=(1, 2))})) == []


def test_a_light_on_a_road_of_a_few_centimetres_is_found(tmp_path):
    path = junction_map(tmp_path, {4: signal(0.1)}, stub_m=0.1)
    course = plan_course(vil.load_scenario(road(60, map=path, start={"road": 1, "s_m": 10.25})))
    assert [line.at_m for line in course.stop_lines] == pytest.approx([39.75], abs=0.1)


def test_paint_on_a_bridge_overhead_is_not_ours(tmp_path):
    bridge = lone_road(5, 45, -50, math.pi / 2, 100, z_m=8, objects=paint(50, hdg=0))
    assert lines(junction_map(tmp_path, {10: signal(6)}, more=bridge)) == [(40, "7")]


def test_a_finish_at_the_junctions_entry_still_finds_the_light_inside(tmp_path):
    path = junction_map(tmp_path, {10: signal(28)})
    scenario = vil.load_scenario(road(40.1, [{"signal": "next"}], map=path, start=START))
    assert plan_course(scenario).lamps == (("7",),)


@pytest.mark.parametrize(("signals", "at_m"), [({10: signal(12.5)}, 52.5), ({2: signal(0)}, 70)])
def test_a_scenario_stored_with_its_line_at_the_signal_keeps_that_line_and_lamp(tmp_path, signals, at_m):
    keys = {"map": junction_map(tmp_path, signals), "start": START}
    scenario = vil.load_scenario(road(None, [{"signal": 7, "at_m": at_m}], **keys))
    assert (scenario.lights[0].at_m, plan_course(scenario).lamps) == (at_m, (("7",),))


def test_a_value_that_is_no_number_is_named(tmp_path):
    with pytest.raises(vil.InputError, match=r'<object> 70 has s="4,5", which is not a number'):
        lines(junction_map(tmp_path, {10: signal(6)}, {1: paint("4,5")}))


def start_of(path, lights=(), **start):
    pose = plan_course(vil.load_scenario(road(20, lights, map=path, start=start))).line.pose(0)
    return pytest.approx((pose.x_m, pose.y_m, pose.z_m), abs=0.05)


def test_a_start_lands_on_the_lane_that_it_lies_in_at_whatever_height(tmp_path):
    path = junction_map(tmp_path, more=BRIDGE)
    assert start_of(path, x_m=20.5, y_m=5) == (20, 5, 8)
    assert start_of(path, x_m=25, y_m=0.5) == (25, 0, 0)


def test_where_roads_cross_a_start_needs_a_height(tmp_path):
    path = junction_map(tmp_path, more=BRIDGE)
    with pytest.raises(vil.InputError, match=r"road 1, lane -1 at z_m = 0.0 and road 5, lane -1 at z_m = 8.0"):
        start_of(path, x_m=21, y_m=0)
    assert start_of(path, x_m=21, y_m=0, z_m=7) == (20, 0, 8)
    assert start_of(path, x_m=21, y_m=0, z_m=0.5) == (21, 0, 0)
    with pytest.raises(vil.InputError, match="z_m: 20} is not on a road"):
        start_of(path, x_m=21, y_m=0, z_m=20)


def test_a_start_midway_between_the_two_ways_of_travel_is_refused(tmp_path):
    path = junction_map(tmp_path, more=lone_road(5, 50, 4, math.pi, 50))
    with pytest.raises(vil.InputError, match=r"could be road 1, .* road 5"):
        start_of(path, x_m=25, y_m=-2)
    assert start_of(path, x_m=25, y_m=-1.5) == (25, 0, 0)


@pytest.mark.parametrize("y_m", [0, 4], ids=["ambiguous", "on the bridge"])
def test_a_stored_start_under_a_bridge_stays_on_the_road_that_its_lights_are_on(tmp_path, y_m):
    path = junction_map(tmp_path, {1: signal(35)}, more=BRIDGE)
    assert start_of(path, [{"signal": 7, "at_m": 15}], x_m=20, y_m=y_m) == (20, 0, 0)


def test_a_height_needs_x_and_y():
    with pytest.raises(vil.InputError, match="give either road"):
        vil.load_scenario(road(20, map="oval", start={"road": 1, "z_m": 2}))


@pytest.mark.parametrize(
    ("name", "start", "expected"),
    [
        ("Town01", {"road": 1, "lane": -1, "s_m": 130}, 27.55),
        ("fabriksgatan_traffic_lights", {"road": 3, "s_m": 80}, 29.0),
    ],
)
def test_the_first_line_on_a_real_map(shared_data, name, start, expected):
    keys = {"map": str(shared_data / "maps" / f"{name}.xodr"), "start": start}
    assert vil.load_scenario(road(None, [{"signal": "next"}], **keys)).length_m == pytest.approx(
        expected, abs=0.1
    )
