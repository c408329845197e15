"""A street from SUMO in its true shape."""

import numpy as np
import pytest

import vil
from benchmarks.standins.carla.physics import NOSE_M
from tests.carla.driving import assert_left_in_order, drive, truth
from vil.readers.sumo.tools import run_tool
from vil.vehicles.carla.course import plan_offline

NODES = """<nodes>
    <node id="a" x="0" y="0"/><node id="b" x="90" y="0" type="traffic_light"/><node id="c" x="90" y="60" z="2"/>
    <node id="d" x="110" y="120" z="3"/><node id="e" x="150" y="0"/><node id="f" x="90" y="-50"/>
</nodes>"""
EDGES = """<edges>
    <edge id="ab" from="a" to="b" numLanes="2" speed="{limit_mps}" sidewalkWidth="2" {}/>
    <edge id="bc" from="b" to="c" speed="{limit_mps}"/><edge id="cd" from="c" to="d" speed="{limit_mps}"/>
    <edge id="be" from="b" to="e" speed="{limit_mps}"/><edge id="fb" from="f" to="b" speed="{limit_mps}"/>
</edges>"""
CARS = '<routes><flow id="car" from="ab" to="cd" begin="0" end="900" period="12"/></routes>'
CONFIG = '<configuration><net-file value="town.net.xml"/><route-files value="cars.xml"/></configuration>'


def corner(folder, first_edge="", limit_mps=11, **options):
    """East to a signal, and there left and uphill. The network lies far from its origin."""
    for module in ("sumo", "libsumo"):
        pytest.importorskip(module, reason="needs the sumo extra")
    files = {
        "nodes.xml": NODES,
        "edges.xml": EDGES.format(first_edge, limit_mps=limit_mps),
        "cars.xml": CARS,
        "town.sumocfg": CONFIG,
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    inputs = {"node-files": "nodes.xml", "edge-files": "edges.xml", "offset.x": 500_000, "offset.y": 6_000_000}
    run_tool("netconvert", inputs | options | {"output-file": "town.net.xml", "tls.cycle.time": 30}, folder)
    return {"street": {"sumo": str(folder / "town.sumocfg"), "edges": "ab bc cd", "depart_s": 28}}


def test_the_car_turns_the_corner_at_sumos_distances_with_its_lamp_and_the_car_ahead(standin, carla, tmp_path):
    run = drive(standin, corner(tmp_path), "idm")
    assert run.summary.exit_status == 0
    x_m, y_m, heading_rad, _, lamps = truth(standin, run)
    position_m, seen = run.log["position_m"], standin.ask("inspect")
    assert np.degrees(heading_rad[[0, -1]]) == pytest.approx([0, -71.6], abs=2)
    assert (x_m[-1] + NOSE_M * 0.3, -y_m[-1] + NOSE_M) == pytest.approx((111, 122), abs=3)
    assert np.hypot(np.diff(x_m), np.diff(y_m)).sum() == pytest.approx(position_m[-1], abs=1)

    # The car's bumper is at SUMO's stop line just where the exported road meets its junction.
    exported = carla.Map("map", seen["opendrive"])
    entry_x_m = min(w.transform.location.x for w in exported.generate_waypoints(0.2) if w.is_junction)
    (light,) = run.scenario.lights
    assert np.interp(light.at_m, position_m, x_m) + NOSE_M == pytest.approx(entry_x_m, abs=0.7)
    assert {state for frame in lamps for state in frame.values()} >= {0, 2}
    assert list(lamps[np.searchsorted(position_m, light.at_m)].values()) == [2]

    others = np.array([car[:3] for frame in seen["others"] for car in frame])
    beyond = others[others[:, 1] < -25]
    assert len(beyond)
    assert beyond[:, 2].min() > 0.5
    assert (
        max(
            exported.get_waypoint(carla.Location(*p)).transform.location.distance(carla.Location(*p))
            for p in beyond
        )
        < 1
    )
    assert_left_in_order(standin)


def test_with_left_hand_traffic_the_corner_is_the_same(carla, tmp_path):
    scenario = vil.load_scenario(corner(tmp_path, lefthand=True))
    course = plan_offline(scenario)
    assert course.name == "the street's true shape"
    assert np.degrees(course.line.heading_rad(scenario.length_m)) == pytest.approx(-71.6, abs=2)


def test_a_corner_that_is_too_sharp_for_its_limit_is_only_mirrored(carla, tmp_path, caplog):
    scenario = vil.load_scenario(corner(tmp_path, limit_mps=17, **{"junctions.limit-turn-speed": -1}))
    assert plan_offline(scenario, with_physics=False).line.tightest(scenario.length_m)[0] > 1 / 20
    assert not caplog.text
    assert plan_offline(scenario).line.tightest(scenario.length_m)[0] == 0
    assert "straight road" in caplog.text
    assert "limit is 17 m/s" in caplog.text


def test_a_length_that_is_not_its_shapes_keeps_the_straight_road_and_the_run_says_so(standin, tmp_path):
    run = drive(standin, corner(tmp_path, first_edge='length="40"'), "idm")
    assert run.summary.exit_status == 0
    assert run.summary.vehicle_details["map"].startswith("a straight road (")
    assert np.ptp(truth(standin, run)[1]) < 0.2


def test_the_mirror_follows_the_drive_round_the_corner(standin, tmp_path):
    run = vil.run(corner(tmp_path), "idm", mirror=f"127.0.0.1:{standin.port}")
    assert run.summary.exit_status == 0
    *_, (_, x_m, y_m, _, _, lamps) = standin.ask("inspect")["trace"]
    assert (x_m > 88, -y_m > 10, len(lamps)) == (True, True, 1)
    assert_left_in_order(standin)


def test_a_real_street_with_tiny_edges_and_a_long_junction_has_its_true_shape(carla, shared_data):
    pytest.importorskip("sumo", reason="needs the sumo extra")
    city = shared_data / "streets" / "ingolstadt7"
    street = {"sumo": city / "ingolstadt7.sumocfg", "edges": (city / "ego-route.txt").read_text()}
    course = plan_offline(vil.load_scenario({"street": street}))
    assert (course.name, len(course.poles)) == ("the street's true shape", 7)
