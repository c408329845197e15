"""Our car keeps the rules of the road, and an agent that breaks them fails."""

import numpy as np
import pytest

import vil
from tests.street.streets import Blind, Inside, car, crossroads, drive, flat_out, flow, lines_m, parked, street
from vil.readers.sumo.tools import run_tool
from vil.world.city.build import OUR_CAR

LINE_M = 192.8
AGENTS = pytest.mark.parametrize("agent", ["idm", "eco-mpc", flat_out])
ZEBRAS = {"sidewalks.guess": True, "sidewalks.guess.max-speed": 20, "crossings.guess": True}


def passing_s(run, at_m):
    return np.interp(at_m, run.log["position_m"], run.log["time_s"])


@AGENTS
def test_our_car_halts_at_a_stop_sign_even_if_nobody_comes(tmp_path, agent):
    scenario = crossroads(tmp_path, node="priority_stop")
    assert vil.Episode(scenario).mission.give_way_lines == (vil.GiveWayLine(LINE_M, full_stop=True),)
    run = vil.run(scenario, agent)
    at_the_sign = (run.log["position_m"] > LINE_M - 5) & (run.log["position_m"] < LINE_M)
    assert (run.summary.passed, run.summary.stops) == (True, 1)
    assert run.log["speed_mps"][at_the_sign].min() < 0.1
    assert run.summary.max_braking_mps2 <= 3


def test_the_harness_does_not_brake_for_an_agent_that_runs_a_stop_sign(tmp_path):
    run = vil.run(crossroads(tmp_path, node="priority_stop"), Blind)
    assert (run.summary.status, run.summary.exit_status) == ("collision", 1)
    assert run.summary.reason.startswith("Ran a line at which it had to give way")
    assert run.log["speed_mps"][-1] == pytest.approx(10, abs=0.1)


@AGENTS
def test_our_car_waits_for_a_gap_in_the_major_road_and_slows_nobody_there(tmp_path, agent):
    scenario = crossroads(tmp_path, flow("f", "n", "s", 3, 25, departSpeed="max"))
    run = vil.run(scenario, agent)
    last_s = 24 + 200 / 13.89
    assert run.summary.passed
    assert last_s < passing_s(run, LINE_M) < last_s + 6
    assert np.median(lines_m(run)) == pytest.approx(LINE_M, abs=0.2)
    with vil.Episode(scenario) as episode:
        cars = Inside(episode).vehicle
        losses_s = [cars.getTimeLoss(x) for _ in drive(episode, 45) for x in cars.getIDList() if x != OUR_CAR]
    assert max(losses_s) < 0.2


def test_an_agent_that_keeps_far_back_from_a_line_still_gets_its_turn(tmp_path):
    class Shy(Blind):
        def step(self, seen):
            return min(8, 0.3 * (seen.lead.gap_m - 9) if seen.lead else 8) - seen.speed_mps

    assert vil.run(crossroads(tmp_path, node="priority_stop"), Shy).summary.passed


@AGENTS
def test_a_right_turn_gives_way_to_the_cyclists_beside_it(tmp_path, agent):
    cyclists = '<vType id="bike" vClass="bicycle" speedDev="0" sigma="0"/>'
    cyclists += flow("b", "n", "s", 2, 10, type="bike", departLane=0, departPos=100, departSpeed="max")
    scenario = crossroads(
        tmp_path, cyclists, "n -w", convert={"bikelanes.guess": True, "bikelanes.guess.max-speed": 20}
    )
    run = vil.run(scenario, agent)
    assert (run.summary.passed, run.summary.junction_overlaps) == (True, 0)
    assert passing_s(run, LINE_M + 10) > 8 + 92 / 5.56


def walkers(count):
    walk = '<walk from="s" to="-s" arrivalPos="-10"/>'
    return f'<personFlow id="p" begin="8" number="{count}" period="1" departPos="3">{walk}</personFlow>'


@AGENTS
def test_our_car_waits_for_walkers_on_a_zebra(tmp_path, agent):
    run = vil.run(crossroads(tmp_path, walkers(12), "w s", convert=ZEBRAS), agent)
    assert (run.summary.passed, run.summary.junction_overlaps) == (True, 0)
    assert passing_s(run, LINE_M + 14) > 8 + 11 + 3


def test_to_hit_a_walker_is_a_collision(tmp_path):
    """The walker is put in front of the bumper, too late for any line to be shown."""
    with vil.Episode(
        crossroads(tmp_path, walkers(1), "n s", convert=ZEBRAS, depart_s=8), step_s=0.1
    ) as episode:
        sumo, seen = Inside(episode), episode.reset()
        sumo.person.setSpeed("p.0", 0.01)
        while episode.state.position_m < LINE_M + 3:
            seen = episode.step(10 - seen.speed_mps)
        x_m, _ = sumo.vehicle.getPosition(OUR_CAR)
        (_, y_m), _ = sumo.lane.getShape(sumo.lane.getLinks("n_1")[1][4])[:-3:-1]
        sumo.person.moveToXY("p.0", "", x_m, y_m + 2, keepRoute=2)
        while not episode.done:
            seen = episode.step(10 - seen.speed_mps)
    assert episode.result.summary.reason.startswith("Hit the walker 'p.0'")
    assert episode.result.summary.status == "collision"


@AGENTS
def test_our_car_gets_round_a_parked_van_by_the_next_lane(tmp_path, agent):
    run = vil.run(street(tmp_path, parked("van", "main1", "main1_0", 100), "main1"), agent)
    assert run.summary.passed
    assert run.summary.travel_time_s < 35


@AGENTS
def test_and_by_the_opposite_lane_once_that_is_free(tmp_path, agent):
    demand = parked("van", "n", "n_0", 100) + flow("f", "-n", "-n", 3, 20, departSpeed="max")
    run = vil.run(crossroads(tmp_path, demand, "n s", convert={"opposites.guess": True}), agent)
    assert run.summary.passed, run.summary.reason
    assert 18 + 90 / 13.89 < passing_s(run, 100) < 60


def test_a_speed_sign_counts_from_when_it_changes_and_not_once_it_is_lifted(tmp_path):
    steps = '<step time="10" speed="5"/><step time="100" speed="13.89"/>'
    sign = f'<variableSpeedSign id="v" lanes="s_0">{steps}</variableSpeedSign>'
    early, late = (
        vil.run(crossroads(tmp_path, edges="n s", additional=sign, depart_s=depart_s), flat_out)
        for depart_s in (0, 100)
    )
    assert early.log["speed_mps"][early.log["position_m"] > 208].max() <= 5.01
    assert (early.scenario.road.limit_mps(300), early.summary.passed) == (5, True)
    assert late.log["speed_mps"][-1] > 13
    assert vil.run(crossroads(tmp_path, edges="n s", additional=sign), Blind).summary.speeding_mps > 4.9


def test_a_rerouter_does_not_move_our_car(tmp_path):
    detour = '<route id="r" edges="n e"/><rerouter id="x" edges="n"><interval begin="0" end="999">'
    detour += '<routeProbReroute id="r"/></interval></rerouter>'
    with vil.Episode(crossroads(tmp_path, edges="n s", additional=detour)) as episode:
        roads = {Inside(episode).vehicle.getRoadID(OUR_CAR) for _ in drive(episode, 25)}
    assert {road for road in roads if road[0] != ":"} == {"n", "s"}


def test_a_calibrator_that_removes_our_car_does_not_blind_it(tmp_path):
    drain = '<calibrator id="k" edge="n" pos="20">'
    drain += '<flow begin="0" end="999" vehsPerHour="0" route="r"/></calibrator>'
    demand = car("a", "s", inside='<stop lane="s_0" endPos="100" until="50"/>', departPos="stop")
    run = vil.run(crossroads(tmp_path, demand, "n s", additional=f'<route id="r" edges="n s"/>{drain}'), "idm")
    assert (run.summary.passed, run.summary.stops) == (True, 1)


def test_signals_that_are_off_are_dark_and_the_minor_road_gives_way(tmp_path):
    demand = flow("f", "n", "s", 3, 25, departSpeed="max")
    run = vil.run(
        crossroads(tmp_path, demand, node="traffic_light", more='<tls.all-off value="true"/>'), "eco-mpc"
    )
    assert (run.summary.passed, run.lights.changes) == (True, [(0, LINE_M, "green")])
    assert passing_s(run, LINE_M) > 24 + 200 / 13.89


@pytest.mark.parametrize(
    ("kind", "phases"),
    [
        ("static", [("r", "")]),
        ("actuated", [("G", ""), ("y", ""), ("r", 'next="2"')]),
        ("NEMA", [("r", 'name="2" yellow="3"')]),
    ],
)
def test_a_route_that_can_never_get_a_green_is_refused(tmp_path, kind, phases):
    listed = "".join(f'<phase duration="9" state="{letter * 12}" {more}/>' for letter, more in phases)
    program = f'<tlLogic id="C" type="{kind}" programID="x">{listed}</tlLogic>'
    with pytest.raises(vil.InputError, match="never shows green"):
        crossroads(tmp_path, node="traffic_light", additional=program)


def test_a_turn_waits_for_a_walker_who_is_only_about_to_cross(tmp_path):
    walk = '<person id="p" depart="12" departPos="-1"><walk from="-e" to="e" arrivalPos="20"/></person>'
    run = vil.run(crossroads(tmp_path, walk, "n e", "traffic_light", convert=ZEBRAS), flat_out)
    (_, (exit_m, _)), waits_m = run.scenario.street.give_way, lines_m(run).round(2).tolist()
    assert (run.summary.passed, waits_m.count(exit_m - 4) >= 5) == (True, True)


@pytest.mark.parametrize("from_s", [0, 5])
def test_our_car_waits_before_a_road_that_is_closed_for_a_while(tmp_path, from_s):
    closure = f'<rerouter id="x" edges="n"><interval begin="{from_s}" end="40">'
    closure += '<closingReroute id="s" disallow="all"/></interval></rerouter>'
    run = vil.run(crossroads(tmp_path, edges="n s", additional=closure, depart_s=1), "idm")
    assert run.summary.passed
    assert 39 < passing_s(run, LINE_M) < 44


def test_a_sign_binds_from_the_start_of_a_run(tmp_path):
    scenario = crossroads(tmp_path, node="priority_stop")
    (tmp_path / "n.xml").write_text((tmp_path / "n.xml").read_text().replace('x="-200"', 'x="-30"'))
    run_tool("netconvert", {"node-files": "n.xml", "edge-files": "e.xml", "output-file": "c.net.xml"}, tmp_path)
    near = {"street": {"sumo": scenario.street.sumo, "edges": "w e", "depart_s": 0}, "start": {"speed_mps": 9}}
    assert vil.run(near, "idm").summary.passed
    assert vil.run(near, Blind).summary.status == "collision"


def test_a_limit_for_cars_alone_holds(tmp_path):
    (tmp_path / "t.xml").write_text(
        '<types><type id="x"><restriction vClass="passenger" speed="8"/></type></types>'
    )
    scenario = crossroads(tmp_path, edges="n s")
    (tmp_path / "e.xml").write_text((tmp_path / "e.xml").read_text().replace('id="s"', 'id="s" type="x"'))
    files = {"node-files": "n.xml", "edge-files": "e.xml", "type-files": "t.xml", "output-file": "c.net.xml"}
    run_tool("netconvert", files, tmp_path)
    road = vil.load_scenario({"street": {"sumo": scenario.street.sumo, "edges": "n s"}}).road
    assert (road.limit_mps(100), road.limit_mps(300)) == (13.89, 8)


def test_a_city_that_skips_the_insides_of_junctions_is_shorter(tmp_path):
    run = vil.run(crossroads(tmp_path, more='<no-internal-links value="true"/>'), "idm")
    assert (run.summary.passed, run.scenario.length_m) == (True, 2 * LINE_M)


def test_a_limit_that_no_agent_was_told_of_is_not_passed_over_in_silence(tmp_path):
    class Late(Blind):
        def step(self, seen):
            return super().step(seen) if seen.time_s > 200 else 0.0

    sign = '<variableSpeedSign id="v" lanes="s_0"><step time="200" speed="5"/></variableSpeedSign>'
    run = vil.run(crossroads(tmp_path, edges="n s", additional=sign), Late)
    assert (run.summary.exit_status, "variable sign" in run.summary.reason) == (3, True)


def test_a_left_turn_that_is_timed_for_the_green_still_gives_way_to_the_oncoming_queue(tmp_path):
    """The light from the west turns green at 45 s, with a car waiting opposite."""

    class Timed(Blind):
        def step(self, seen):
            return 0.0 if seen.time_s < 27 else 13.89 - seen.speed_mps

    scenario = crossroads(tmp_path, car("a", "-e -w", departPos=150), "w -n", "traffic_light")
    run = vil.run(scenario, lambda mission: vil.SafetyFilter(mission, Timed(mission)))
    ((line_m, _),) = run.scenario.street.give_way
    assert (run.summary.passed, passing_s(run, LINE_M) < 47) == (True, True)
    assert np.interp(45, run.log["time_s"], run.log["lead_is_line"]) == 1
    assert passing_s(run, line_m) > 48
