"""Our car among SUMO's drivers."""

import itertools
import math
import random

import numpy as np
import pytest

import vil
from ecodrive.idm import Idm
from tests.street.streets import (
    MILL_M,
    Blind,
    Inside,
    car,
    crossroads,
    drive,
    flow,
    lines_m,
    parked,
    street,
)
from vil.core.cars import OtherCar
from vil.core.scenario.light import Light
from vil.core.vehicle import Vehicle, VehicleState
from vil.readers.scenario.street import layout_of
from vil.world.city.build import OUR_CAR, Build
from vil.world.city.double import Verdict
from vil.world.city.give_way import RightOfWay
from vil.world.city.lookout import Look
from vil.world.sources import FixedTime


class Uneven(Vehicle):
    """Ticks as a real car does, and speeds up at 1 m/s² whatever it is told."""

    def start(self, folder):
        self._rng, self._time_s = random.Random(0), 0.0
        return VehicleState(0, 0, 0, 0, 0, 700, 0)

    def step(self, accel_mps2):
        self._time_s = time_s = self._time_s + self._rng.uniform(0.01, 0.1)
        return VehicleState(time_s, time_s**2 / 2, time_s, 1, time_s**2 / 2, 700, 0)


def test_a_seed_repeats_exactly_in_a_new_city_and_in_a_copy_and_another_differs():
    scenario = vil.load_scenario(
        "sumo-street", {"street.from": None, "street.to": None, "street.edges": "main1"}
    )
    first, again, other = (vil.run(scenario, "idm", seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.log["lead_gap_m"], again.log["lead_gap_m"])
    assert np.isfinite(first.log["lead_gap_m"]).any()
    assert first.summary.depart_s == vil.run(scenario, Blind, seed=1).summary.depart_s != other.summary.depart_s
    assert 300 <= other.summary.depart_s <= 1510


def test_the_gap_is_true_and_running_into_the_car_ahead_is_a_collision(tmp_path):
    run = vil.run(crossroads(tmp_path, parked("p", "s", "s_0", 50), "n s"), Blind)
    rear_m = 207.2 + 50 - 4.5
    assert run.log["lead_gap_m"] + run.log["position_m"] == pytest.approx(rear_m, abs=0.01)
    assert (run.summary.status, run.summary.collisions, run.summary.exit_status) == ("collision", 1, 1)
    assert "Hit the car ahead" in run.summary.reason


def test_cars_that_cross_or_use_the_next_lane_are_not_ahead(tmp_path):
    demand = flow("f", "-mill-north", "mill-south", 2) + parked("p", "main1", "main1_1", 100)
    run = vil.run(street(tmp_path, demand, depart_s=30), "idm")
    assert (run.summary.passed, run.summary.stops, run.summary.min_gap_m) == (True, 1, None)


def test_a_bus_that_has_turned_off_is_ahead_while_its_rear_is_in_our_way(tmp_path):
    stop = '<stop lane="-w_0" endPos="3" duration="9999"/>'
    demand = '<vType id="bus" vClass="bus" length="18"/>' + car("b", "n -w", 0, stop, type="bus", departPos=150)
    with vil.Episode(crossroads(tmp_path, demand, "n s")) as episode:
        *_, seen = drive(episode, 30)
    rear_m = MILL_M + 9.03 + 3 - 18  # The turn is 9.03 m long.
    assert episode.state.position_m + episode.result.log["lead_gap_m"][-1] == pytest.approx(
        rear_m - 0.5, abs=0.5
    )
    assert (seen.speed_mps < 0.5, episode.result.summary.collisions) == (True, 0)


def test_a_bus_that_turns_in_does_not_reach_back_over_our_stop_line(tmp_path):
    bus = '<vType id="bus" vClass="bus" length="18"/>' + car(
        "b", "-mill-south main2", 48, type="bus", departLane=0
    )
    run = vil.run(street(tmp_path, bus, depart_s=30), "idm")
    rear_m = run.log["position_m"] + run.log["lead_gap_m"]
    assert MILL_M + 3 < np.nanmin(rear_m) <= 207.2
    assert run.summary.passed


def test_sumos_car_keeps_with_a_real_cars_uneven_ticks(tmp_path):
    scenario = crossroads(tmp_path, car("a", "n", departPos=60, departSpeed="max"), "n")
    with vil.Episode(scenario, Uneven, step_s=0.1) as episode:
        episode.reset()
        while episode.step(0.0).time_s < 9:
            time_s = Inside(episode).simulation.getTime() - 0.1
            assert episode.state.time_s - 0.1 < time_s <= episode.state.time_s + 1e-6
            assert Inside(episode).vehicle.getLanePosition(OUR_CAR) == pytest.approx(time_s**2 / 2, abs=0.03)
    log = episode.result.log
    assert log["position_m"] + log["lead_gap_m"] == pytest.approx(55.5 + 13.89 * log["time_s"], abs=0.01)


def test_our_car_waits_for_room_and_is_refused_if_there_never_is_any(tmp_path):
    stop = '<stop lane="n_0" endPos="5" duration="20"/>'
    run = vil.run(crossroads(tmp_path, car("a", "n", 0, stop, departPos=5), "n", depart_s=1), "idm")
    assert 20 < run.summary.depart_s < 24
    assert run.summary.min_gap_m >= 2.5
    with pytest.raises(vil.InputError, match="would start inside another car on edge 'n'"):
        vil.Episode(crossroads(tmp_path, parked("p", "n", "n_0", 5), "n", depart_s=1))


def test_a_car_that_stands_is_not_teleported_and_those_behind_wait(tmp_path):
    hasty = '<processing><time-to-teleport value="5"/></processing>'
    with vil.Episode(street(tmp_path, edges="main4", more=hasty)) as episode:
        episode.reset()
        for accel_mps2 in [1.0] * 3 + [-3.0] * 15:
            episode.step(accel_mps2)
        assert Inside(episode).vehicle.getLanePosition(OUR_CAR) == pytest.approx(
            episode.state.position_m, abs=0.15
        )
        assert Inside(episode).simulation.getParameter("", "stats.teleports.total") == "0"


def test_those_behind_lose_the_time_by_which_we_hold_them_up(tmp_path):
    scenario = street(tmp_path, car("a", "-main1", 6, departSpeed=5), "-main1")
    quick, slow = (vil.run(scenario, f"idm:speed_mps={speed_mps}").summary for speed_mps in (13.89, 6))
    assert (quick.followers, slow.followers) == (1, 1)
    assert quick.follower_delay_s < 3
    assert slow.follower_delay_s == pytest.approx((slow.travel_time_s - 7) * (1 - 6 / 13.89), abs=2)


def test_being_hit_from_behind_is_a_collision_with_its_cause(tmp_path):
    reckless = car("late", "-main1", 8, departSpeed=13.89, insertionChecks="none")
    with vil.Episode(street(tmp_path, reckless, "-main1")) as episode:
        seen = episode.reset()
        while not episode.done and seen.time_s < 12:
            seen = episode.step(1.0 if seen.time_s < 4 else -3.0)
    summary = episode.result.summary
    assert (summary.status, summary.collisions, summary.passed) == ("collision", 1, False)
    assert summary.reason.startswith("Hit from behind by 'late' at ")


def test_our_left_turn_waits_for_oncoming_cars_and_holds_none_of_them_up(tmp_path):
    oncoming = flow("f", "-main2", "-main1", 2, 18, departSpeed="max", departLane=0)
    with vil.Episode(street(tmp_path, oncoming, "main1 mill-north", 2)) as episode:
        cars, slowest_mps = Inside(episode).vehicle, math.inf
        for _ in drive(episode):
            near = (name for name in cars.getIDList() if name != OUR_CAR and cars.getRoadID(name)[0] == ":")
            slowest_mps = min(slowest_mps, *map(cars.getSpeed, near), math.inf)
    run, (line,) = episode.result, episode.mission.give_way_lines
    assert (run.summary.passed, run.summary.stops, line.full_stop) == (True, 1, False)
    assert MILL_M < line.at_m < MILL_M + 8
    assert lines_m(run) == pytest.approx(line.at_m, abs=1)
    assert 11 < slowest_mps < 14


@pytest.mark.parametrize("short_m", [12, 20])
def test_a_car_that_enters_the_city_just_before_our_left_turn_is_not_hit(tmp_path, short_m):
    with vil.Episode(street(tmp_path, edges="main1 mill-north"), step_s=0.1) as episode:
        driver, seen = Idm(episode.mission), episode.reset()
        while episode.state.position_m < MILL_M - 7:
            seen = episode.step(driver.step(seen))
        Inside(episode).route.add("oncoming", ["-main2", "-main1"])
        Inside(episode).vehicle.add("a", "oncoming", "car", departPos=str(-short_m), departSpeed="13")
        while not episode.done:
            seen = episode.step(driver.step(seen))
    assert episode.result.summary.status == "completed", episode.result.summary.reason


@pytest.mark.parametrize("period_s", [99, 2.5])
def test_our_car_leaves_a_lane_that_ends_in_good_time(tmp_path, period_s):
    """The left turn from the north arrives on the main street's left lane, which ends at the narrows."""
    others = flow("f", "main3", "main4", period_s, departLane=0, departSpeed="max")
    with vil.Episode(street(tmp_path, others, "-hill-north main3 main4", 25)) as episode:
        visited = [
            (Inside(episode).vehicle.getLaneID(OUR_CAR), episode.state.position_m) for _ in drive(episode, 22)
        ]
    lanes = [lane for lane, _ in itertools.groupby(lane for lane, _ in visited) if lane.startswith("main")]
    assert lanes[-1] in ("main3_0", "main4_0")
    assert max((at_m for lane, at_m in visited if lane == "main3_1"), default=0) < 190
    assert episode.result.summary.collisions == 0


@pytest.mark.parametrize("ahead_m", [0, 3])
def test_a_car_that_keeps_alongside_lets_ours_in_before_its_lane_ends(tmp_path, ahead_m):
    steady = '<vType id="steady" length="4.5" sigma="0" speedDev="0" maxSpeed="8" lcKeepRight="0"/>'
    scenario = street(tmp_path, steady, "-hill-north main3 main4")
    with vil.Episode(scenario) as episode:
        cars = Inside(episode).vehicle
        driver, seen = Idm(episode.mission, 8), episode.reset(step_s=0.1)
        while cars.getRoadID(OUR_CAR) != "main3":
            seen = episode.step(driver.step(seen))
        Inside(episode).route.add("beside", ["main3", "main4"])
        cars.add("b", "beside", "steady")
        cars.moveTo("b", "main3_0", cars.getLanePosition(OUR_CAR) + ahead_m)
        cars.setPreviousSpeed("b", seen.speed_mps, 0)
        while not episode.done:
            cars.setMaxSpeed("b", max(seen.speed_mps, 1))
            seen = episode.step(driver.step(seen))
    assert episode.result.summary.status == "completed", episode.result.summary.reason


@pytest.mark.parametrize("agent", ["idm", "eco-mpc"])
def test_our_car_waits_for_one_that_is_stuck_across_its_path(tmp_path, agent):
    """`b` is left across the major road by one that stands beyond the junction."""
    stop = '<stop lane="e_0" endPos="3" until="45"/>'
    pushy = '<vType id="pushy" length="4.5" sigma="0" speedDev="0" jmIgnoreKeepClearTime="0"/>'
    route = {"edges": "w e", "departPos": 180}
    demand = pushy + car("a", inside=stop, **route) + car("b", depart_s=3, type="pushy", **route)
    run = vil.run(crossroads(tmp_path, demand, "-s -n", depart_s=12), agent)
    assert (run.summary.passed, run.summary.junction_overlaps) == (True, 0)
    assert np.median(lines_m(run)) == pytest.approx(MILL_M + 1.5, abs=2)
    assert 45 < 12 + np.interp(MILL_M + 5, run.log["position_m"], run.log["time_s"]) < 55


@pytest.mark.parametrize(("out_m", "status"), [(3.4, "completed"), (6, "collision")])
def test_a_car_that_noses_out_of_a_side_street_is_hit_only_if_the_two_touch(tmp_path, out_m, status):
    with vil.Episode(street(tmp_path, car("a", "-mill-south main2", departPos=85)), step_s=0.1) as episode:
        seen, driver = episode.reset(), Blind(episode.mission)
        while episode.state.position_m < MILL_M:
            seen = episode.step(driver.step(seen) - 3)
        Inside(episode).vehicle.setSpeed("a", 0)
        Inside(episode).vehicle.moveTo("a", ":mill_6_0", out_m)
        while not episode.done:
            seen = episode.step(driver.step(seen) - 3)
    assert episode.result.summary.status == status


@pytest.mark.parametrize("out_m", [3, 10])
def test_two_that_meet_inside_a_junction_do_not_wait_for_each_other(tmp_path, out_m):
    with vil.Episode(street(tmp_path, car("a", "-mill-north mill-south", departPos=85)), step_s=0.1) as episode:
        driver, seen = Idm(episode.mission), episode.reset()
        while (short_m := MILL_M + 2 - episode.state.position_m) > 0.1:
            seen = episode.step(2 * (min(10, short_m / 2.5) - seen.speed_mps))
        Inside(episode).vehicle.moveTo(
            "a", ":mill_1_0", out_m
        )  # Ours was in the junction first, so it gives way.
        began_s = seen.time_s
        while seen.time_s < began_s + 3:
            seen = episode.step(-1)
        while episode.state.position_m < MILL_M + 20 and seen.time_s < began_s + 60:
            seen = episode.step(driver.step(seen))
        assert seen.time_s < began_s + 20
    assert episode.result.summary.collisions == 0


def test_our_car_does_not_queue_behind_all_who_wait_to_enter_a_jammed_edge(tmp_path):
    scenario = crossroads(tmp_path, flow("f", "w", "e", 0.5, 999), node="traffic_light", depart_s=200)
    with vil.Episode(scenario) as episode:
        assert len(Inside(episode).edge.getPendingVehicles("w")) > 200
        list(drive(episode, 20))
    assert episode.result.summary.depart_s < 290
    assert (episode.result.summary.collisions, episode.result.summary.min_gap_m > 1) == (0, True)


def test_the_car_ahead_is_seen_after_a_change_of_lane_inside_a_junction(tmp_path):
    with vil.Episode(street(tmp_path, parked("p", "main2", "main2_1", 60)), step_s=0.1) as episode:
        cars, seen = Inside(episode).vehicle, episode.reset()
        while episode.state.position_m < MILL_M + 1:
            seen = episode.step(10 - seen.speed_mps)
        assert seen.lead is None
        cars.moveTo(OUR_CAR, cars.getRoadID(OUR_CAR) + "_1", cars.getLanePosition(OUR_CAR))
        seen = episode.step(0.0)
        assert cars.getRoadID(OUR_CAR).startswith(":")
        assert episode.state.position_m + seen.lead.gap_m == pytest.approx(207.2 + 60 - 4.5, abs=0.6)


def test_a_street_may_start_along_its_first_edge(tmp_path):
    scenario = street(tmp_path, parked("p", "main1", "main1_0", 150) + parked("q", "main1", "main1_1", 150))
    with vil.Episode(scenario, overrides={"street.start_m": 100}) as episode:
        assert episode.mission.stop_lines[0].at_m == pytest.approx(MILL_M - 100)
        assert Inside(episode).vehicle.getLanePosition(OUR_CAR) == 100
        assert episode.reset().lead.gap_m == pytest.approx(45.5, abs=0.5)
    with pytest.raises(vil.InputError, match=r"first edge is only 192\.8 m long"):
        vil.load_scenario(scenario, {"street.start_m": 200})


def test_a_line_is_not_hidden_by_the_car_that_crosses_it_just_ahead(tmp_path):
    """The two turn left at 6 m/s, 9 m apart, and SUMO's driver holds ours for an oncoming car."""
    scenario = crossroads(tmp_path, edges="n e")
    ((line_m, _),) = scenario.street.give_way
    way = RightOfWay(layout_of(scenario.street), {}, Build.of(scenario), 9.0)
    for step in range(8):
        time_s, position_m = 0.2 * step, line_m - 14 + 1.2 * step
        ahead = OtherCar(0, position_m + 9, 6.0)
        way.order(time_s, position_m, 6.0)
        way.take(time_s, position_m, 6.0, ahead, Look(Verdict(line_m - 0.1, True, -1.0)))
        assert way.line_m == pytest.approx(line_m - 0.1)
    assert way.lead(position_m, ahead).is_line


@pytest.mark.parametrize(("short_m", "is_shown"), [(2.3, False), (9, True)])
def test_a_new_line_at_a_yellow_light_shows_only_if_the_car_can_stop_for_it(tmp_path, short_m, is_shown):
    scenario = street(tmp_path)
    yellow = FixedTime(Light(at_m=MILL_M, green_s=10, yellow_s=3, red_s=10))
    way = RightOfWay(layout_of(scenario.street), {MILL_M: yellow}, Build.of(scenario), 9.0)
    way.order(12.0, MILL_M - short_m, 3.2)
    way.take(12.0, MILL_M - short_m, 3.2, None, Look(Verdict(MILL_M - 0.1, True, -2.0)))
    assert (way.lead(MILL_M - short_m, None) is not None) == is_shown
