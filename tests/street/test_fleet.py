"""Many controlled cars in one city, and what each trip is charged."""

import dataclasses
import time
from xml.etree import ElementTree

import numpy as np
import pytest

import vil
from ecodrive.idm import Idm
from tests.street.streets import Blind, Inside, car, config, crossroads, drive, flow
from vil.loop.agent_spec import AgentSpec
from vil.loop.fleet import FleetRun, GlosaDevice, drive_fleet, load_city
from vil.readers.sumo.tools import run_tool
from vil.vehicles.sim import Sim

IONIQ = vil.CAR_TYPES["ioniq-5"]


def fleet(city, agent="idm", share=1.0, span_s=20, seed=0, keep=None, out=None, **overrides):
    """`city` is a configuration, or a scenario that names one."""
    city = load_city(city.street.sumo if isinstance(city, vil.Scenario) else city, overrides)
    agent = agent if isinstance(agent, GlosaDevice) else AgentSpec.of(agent)
    return drive_fleet(FleetRun(city, agent, share, seed, span_s, keep), out)


def by_name(result):
    return {trip.name: trip for trip in result.trips}


def troubles(result):
    return [x for x in result.trips if x.end != "arrived" or x.failure or x.incident or x.red_crossings]


def test_with_no_car_equipped_every_trip_is_as_in_sumo_alone(tmp_path):
    demand = flow("x", "main1", "main2", 0.7, type="DEFAULT_VEHTYPE") + flow("y", "-mill-north", "main2", 4)
    path = config(tmp_path, demand)
    steps = {"step-length": 0.1, "step-method.ballistic": True, "default.action-step-length": 0.5}
    run_tool("sumo", {"configuration-file": path, "seed": 5, "tripinfo-output": "t.xml", **steps}, tmp_path)
    alone = {
        x.get("id"): (float(x.get("depart")), float(x.get("duration")) + float(x.get("departDelay")))
        for x in ElementTree.parse(tmp_path / "t.xml").iter("tripinfo")
        if float(x.get("depart")) - float(x.get("departDelay")) < 29.99
    }
    result = fleet(path, share=0, span_s=30, seed=5)
    assert by_name(result).keys() == alone.keys()
    for trip in result.trips:
        assert (trip.entered_s, trip.travel_time_s) == pytest.approx(alone[trip.name])
    assert max(trip.entered_s - trip.due_s for trip in result.trips) > 5
    for key, summed in ("energy_kj", "energy_kj"), ("travel_time_s", "time_s"):
        total = sum(getattr(use, summed) for use in result.edges.values())
        assert total == pytest.approx(sum(getattr(trip, key) for trip in result.trips))


def test_the_seed_picks_among_the_cars_and_a_larger_share_includes_a_smaller(tmp_path):
    demand = '<vType id="bus" vClass="bus"/>' + flow("b", "-main1", "-main1", 5, type="bus")
    path = config(tmp_path, demand + flow("f", "main1", "main1", 0.5, departLane="free"))

    def picked(share, seed):
        return {trip.name for trip in fleet(path, GlosaDevice(), share, seed=seed).trips if trip.equipped}

    few, more, other, every = picked(0.3, 0), picked(0.6, 0), picked(0.3, 1), picked(1, 1)
    assert few < more < every == {f"f.{i}" for i in range(40)}
    assert (6 < len(few) < 18, few != other) == (True, True)


def test_each_car_has_its_own_agent_mission_and_errors_and_keeps_its_departure(tmp_path):
    told = []

    class Noting(Idm):
        def step(self, seen):
            if seen.time_s == 0:
                told.append((self._mission, seen))
            return super().step(seen)

    demand = '<vType id="long" length="9" sigma="0" speedDev="0"/>'
    demand += car("a", "main1 main2", type="long", departPos=60, departLane=1, departSpeed=0)
    demand += (
        '<trip id="b" depart="0" from="main1" to="mill-north" departPos="20" departLane="1" departSpeed="5"/>'
    )
    result = fleet(config(tmp_path, demand), Noting, **{"sensor.gap_error_m": 0})
    (first, at_first), (second, at_second) = told
    assert [mission.stop_lines[0].at_m for mission in (first, second)] == pytest.approx([132.8, 172.8])
    assert (len(first.give_way_lines), len(second.give_way_lines)) == (0, 1)
    assert (at_first.speed_mps, at_second.speed_mps, at_second.lead.gap_m) == (0, 5, 60 - 9 - 20)
    assert at_first.position_m != at_second.position_m
    assert ([trip.entered_s for trip in result.trips], troubles(result)) == ([0, 0], [])


def test_a_kept_drive_is_an_ordinary_run_and_its_trip_is_counted_alike(tmp_path):
    path = config(tmp_path, car("a", "main1 main2", 25, departSpeed=8))
    result = fleet(path, keep="a", out=tmp_path / "kept", **{"vehicle.type": "bolt"})
    (trip,), summary = result.trips, vil.load_run(tmp_path / "kept").summary
    assert (summary == result.kept.summary, summary.passed, summary.stops) == (True, True, 1)
    assert trip.energy_kj == pytest.approx(summary.energy_kj, rel=0.01)
    assert trip.travel_time_s == pytest.approx(summary.travel_time_s, abs=0.15)
    again = vil.run(tmp_path / "kept" / "scenario.yaml", "idm").summary
    assert again.travel_time_s == pytest.approx(summary.travel_time_s, abs=1.5)


def test_the_same_drive_costs_the_same_whoever_drives_and_speed_at_the_ends_buys_nothing(tmp_path):
    class Coasting(Blind):
        def step(self, seen):
            return -0.2

    steady = '<vType id="ten" maxSpeed="10" sigma="0" speedDev="0"/>'
    path = config(tmp_path, steady + car("a", "-main1", type="ten", departSpeed=10))
    sumos, ours, coasted = (fleet(path, *how).trips[0] for how in (("idm", 0), (Blind,), (Coasting,)))
    assert sumos.energy_kj == pytest.approx(IONIQ.power_w(10, 0) * sumos.travel_time_s / 1e3)
    assert ours.energy_kj == pytest.approx(sumos.energy_kj, rel=0.01)
    rolling_kj = IONIQ.road_load[0] * coasted.distance_m / 1e3
    assert coasted.energy_kj > rolling_kj + IONIQ.aux_w * coasted.travel_time_s / 1e3


class Stalling(Blind):
    def step(self, seen):
        return -1.0


@pytest.mark.parametrize(
    ("options", "ends"),
    [
        ({"time-to-teleport": -1}, {"unfinished", "never entered"}),
        ({"time-to-teleport": 5}, {"teleported"}),
        ({"time-to-teleport": 5, "time-to-teleport.remove": True}, {"teleported"}),
        ({"time-to-teleport": -1, "max-depart-delay": 3}, {"unfinished", "never entered"}),
    ],
)
def test_gridlock_drops_no_trip_and_is_no_saving(tmp_path, monkeypatch, options, ends):
    monkeypatch.setattr("vil.loop.fleet._DRAINING_S", 60)
    more = "".join(f'<{key} value="{value}"/>' for key, value in options.items())
    path = config(tmp_path, flow("f", "main1", "main2", 4, 20, departSpeed=0), more)
    flowing, jammed = fleet(path, share=0).trips, fleet(path, Stalling).trips
    assert ({trip.end for trip in jammed}, len(jammed), len(flowing)) == (ends, 5, 5)
    assert not any(trip.failure for trip in jammed)
    for key in "energy_kj", "travel_time_s":
        assert sum(getattr(trip, key) for trip in jammed) > sum(getattr(trip, key) for trip in flowing)


@pytest.mark.parametrize("fault", ["raises", "gives NaN", "cannot start"])
def test_one_agent_that_fails_is_named_and_all_cars_drive_on(tmp_path, fault):
    made, closed = [], []

    class Frail(Idm):
        def __init__(self, mission):
            super().__init__(mission)
            made.append(self)
            if fault == "cannot start" and len(made) == 2:
                raise ValueError("no licence")

        def step(self, seen):
            if self in made[1:2] and seen.time_s > 3:
                return 1 / 0 if fault == "raises" else np.nan
            return super().step(seen)

        def close(self):
            closed.append(self)

    result = fleet(config(tmp_path, flow("f", "-main1", "-main1", 3, 9)), Frail)
    ((name, end, failure),) = [(trip.name, trip.end, trip.failure) for trip in troubles(result)]
    assert (name, end, len(result.trips)) == ("f.1", "arrived", 3)
    assert {"raises": "ZeroDivisionError", "gives NaN": "nan", "cannot start": "no licence"}[fault] in failure
    assert len(closed) == 3 - (fault == "cannot start")


def test_a_red_and_a_collision_are_counted_and_the_filter_prevents_both(tmp_path):
    demand = car("red", "main1 main2", 25) + car(
        "slow", "-main1", 25, departPos=60, speedFactor=0.2, type="van"
    )
    demand = '<vType id="van" vClass="delivery"/>' + demand + car("hits", "-main1", 25)
    path = config(tmp_path, demand.replace("-main1", "main4"))
    trips = by_name(fleet(path, Blind))
    assert (trips["red"].red_crossings, trips["hits"].collisions) == (1, 1)
    assert trips["hits"].incident.startswith("Collision with 'slow'")
    assert not troubles(fleet(path, AgentSpec.of(Blind, {"safety_filter": True})))


def test_stops_rerouting_and_odd_departures_upset_nothing(tmp_path):
    demand = car("stops", "main1", inside='<stop lane="main1_0" endPos="50" duration="5"/>')
    demand += car("tiny", "-main1", departPos=192.7) + car("early", "-main2 -main1", arrivalPos=20)
    demand += car("at-the-line", "-mill-north mill-south", departPos=-0.01)
    demand += car("fast", "-mill-south main2", departPos=-30, departSpeed="max", speedFactor=1.3)
    demand += car("drowsy", "main5", inside='<param key="has.driverstate.device" value="true"/>')
    demand += flow("rerouted", "main1", "main2", 5, 10, departLane=1)
    more = '<device.rerouting.probability value="1"/><device.rerouting.period value="2"/>'
    result = fleet(config(tmp_path, demand, more), "idm:safety_filter=true")
    assert troubles(result) == []
    assert [trip.name for trip in result.trips if not trip.equipped] == ["drowsy", "stops"]


@pytest.mark.parametrize("node", ["right_before_left", "allway_stop", "priority", "traffic_light"])
def test_cars_from_all_sides_give_way_to_each_other_without_deadlock(tmp_path, node):
    """All arrive together. The first of each arm turns left, and the second goes straight on."""
    ways = {"w": ("-n", "e"), "n": ("e", "s"), "-e": ("s", "-w"), "-s": ("-w", "-n")}
    demand = "".join(
        car(f"{arm}{i}", f"{arm} {exits[i]}", 3 * i, departPos=150, arrivalPos=20)
        for i in (0, 1)
        for arm, exits in ways.items()
    )
    result = fleet(crossroads(tmp_path, demand, node=node))
    assert troubles(result) == []
    assert max(trip.travel_time_s for trip in result.trips) < 90


def test_sumos_glosa_device_goes_to_the_named_cars_alone(tmp_path):
    path = config(tmp_path, car("a", "main1 main2", 45) + car("b", "-main2 -main1", 45))
    plain, advised = (by_name(fleet(path, GlosaDevice((("range", 300),), cars))) for cars in ((), ("a",)))
    assert advised["a"].energy_kj < 0.98 * plain["a"].energy_kj
    assert advised["b"] == plain["b"]


def among_a_fleet(tmp_path, agent):
    scenario = crossroads(tmp_path, flow("f", "n", "s", 8), "n s", depart_s=12)
    return vil.load_scenario(scenario, {"street.fleet": {"agent": agent, "share": 1}})


def test_our_car_may_have_a_fleet_round_it(tmp_path):
    with vil.Episode(among_a_fleet(tmp_path, "idm:speed_mps=5")) as episode:
        *_, seen = drive(episode, 20)
        cars = Inside(episode).vehicle
        assert seen.lead.speed_mps == pytest.approx(5, abs=0.2)
        assert [cars.getSpeed(f"f.{i}") for i in range(3)] == pytest.approx([5] * 3, abs=0.6)
    assert episode.result.summary.followers == 2


def test_a_fleet_that_is_too_slow_for_a_real_car_is_refused_before_it_moves(tmp_path, monkeypatch):
    class Real(Sim):
        realtime = True

    step = Idm.step
    monkeypatch.setattr(
        Idm, "step", lambda self, seen: time.sleep(0.25 * (seen.time_s == 1)) or step(self, seen)
    )
    with pytest.raises(vil.InputError, match="runs in real time"):
        vil.Episode(among_a_fleet(tmp_path, "idm"), Real)


def test_an_agent_of_the_fleet_that_fails_fails_our_run(tmp_path):
    (tmp_path / "a.py").write_text(
        "class A:\n  def __init__(s, m): pass\n  def step(s, o): return 1 / (o.time_s < 15)"
    )
    summary = vil.run(among_a_fleet(tmp_path, f"{tmp_path}/a.py:A"), "idm").summary
    assert (summary.status, "'f.0'" in summary.reason, "ZeroDivision" in summary.reason) == (
        "aborted",
        True,
        True,
    )


def test_what_cannot_be_driven_is_refused(tmp_path):
    path = config(tmp_path, flow("f", "main1", "main2", 4))
    with pytest.raises(vil.InputError, match="no car departs"):
        load_city(path, begin_s=500)
    with pytest.raises(vil.InputError, match="the city gives the rest"):
        load_city(path, {"route.length_m": 5})
    run = FleetRun(load_city(path), AgentSpec.of("idm"), 30)
    with pytest.raises(vil.InputError, match="from 0 to 1"):
        drive_fleet(run)
    with pytest.raises(vil.InputError, match="colour"):
        drive_fleet(dataclasses.replace(run, agent=AgentSpec.of("idm:colour=red"), share=1))


def test_a_batch_does_not_resume_once_the_fleets_agent_has_changed(tmp_path):
    (file := tmp_path / "a.py").write_text("from ecodrive.idm import Idm as A\n")
    scenario = among_a_fleet(tmp_path, f"{file}:A:speed_mps=12")
    vil.compare(scenario, ["idm"], runs=1, out=tmp_path / "out")
    file.write_text("from ecodrive.idm import Idm\nclass A(Idm): step_s = 1.0\n")
    with pytest.raises(vil.InputError, match="its fleet's agent"):
        vil.compare(scenario, ["idm"], runs=1, out=tmp_path / "out")


def test_the_fleets_agent_goes_to_a_cluster_with_its_scenario(tmp_path):
    parcels = pytest.importorskip("vil.studies.batch.workers.parcels")
    (file := tmp_path / "a.py").write_text("from ecodrive.idm import Idm as A\n")
    scenario = among_a_fleet(tmp_path, f"{file}:A:speed_mps=12")
    assert file in parcels.files_of(scenario)
    copies = parcels.Copies("/far", {str(file): f"/far{file}"})
    assert copies.scenario(scenario).street.fleet.agent == f"/far{file}:A:speed_mps=12"
    assert copies.restored(copies.scenario(scenario)) == scenario


def test_a_car_at_the_end_of_the_wrong_lane_is_let_in_before_the_queue_beside_it_has_gone(tmp_path):
    queue = [car(f"q{i}", "main1 main2", 40, departPos=191 - 7.5 * i, departLane=1) for i in range(10)]
    merger = car("merger", "main1 mill-north", 40, departPos=190, departLane=0)
    result = fleet(config(tmp_path, merger + "".join(queue)), span_s=5)
    trips = by_name(result)
    assert (len(trips), troubles(result)) == (11, [])
    assert trips["merger"].arrived_s < trips["q2"].arrived_s


@pytest.mark.parametrize("agent", ["idm", "eco-mpc"])
def test_two_cars_abreast_that_need_each_others_lanes_do_not_lock_the_road(tmp_path, agent):
    left = car("left", "main1 mill-north", 40, departPos=190, departLane=0)
    right = car("right", "main1 mill-south", 40, departPos=190, departLane=1)
    result = fleet(config(tmp_path, left + right), agent, span_s=5)
    assert (len(result.trips), troubles(result)) == (2, [])
    assert max(trip.arrived_s for trip in result.trips) < 100  # In the next green.
