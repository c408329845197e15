"""A car that obeys late and brakes gently still touches nobody in a junction."""

import pytest

import vil
from tests.street.streets import Inside, car, crossroads, drive, flow
from vil.world.city.build import OUR_CAR
from vil.world.city.contacts import outline

STEADY = 'length="4.5" sigma="0" speedDev="0"'


@pytest.mark.parametrize("enters_s", [47.8, 48.1])
def test_our_car_waits_at_its_green_for_one_that_can_no_longer_stop(tmp_path, enters_s):
    """Our green begins at 45 s. The other runs the red from our left, and brakes for nobody."""
    heedless = 'jmDriveAfterRedTime="99" jmIgnoreJunctionFoeProb="1" jmIgnoreFoeProb="1" jmIgnoreFoeSpeed="99"'
    demand = f'<vType id="late" {STEADY} {heedless}/>'
    demand += car(
        "late", "n s", round(enters_s - 192.8 / 13.89, 1), type="late", departPos=0, departSpeed="max"
    )
    summary = vil.run(crossroads(tmp_path, demand, node="traffic_light", depart_s=20), "idm").summary
    assert (summary.passed, summary.junction_overlaps) == (True, 0), summary.reason


@pytest.mark.parametrize("has_a_turner", [True, False])
def test_our_car_changes_lane_at_a_junction_only_if_nobody_inside_counts_on_its_lane(tmp_path, has_a_turner):
    """A parked car turns up beyond the junction, just as ours comes to it. The turner is oncoming."""
    demand = (
        f'<vType id="slow" {STEADY} maxSpeed="0.1"/><route id="on" edges="s"/><route id="left" edges="-s -w"/>'
    )
    scenario = crossroads(tmp_path, demand, "n s", convert={"default.lanenumber": 2})
    with vil.Episode(scenario) as episode:
        cars, lanes = Inside(episode).vehicle, set()
        for seen in drive(episode, 50):
            if has_a_turner and seen.position_m > 100 and "turner" not in cars.getIDList():
                (turn,) = [link[4] for link in Inside(episode).lane.getLinks("-s_1") if link[6] == "l"]
                cars.add("turner", "left", "slow")
                cars.moveTo("turner", turn, 0.1)
            if seen.position_m > 155 and "parked" not in cars.getIDList():
                cars.add("parked", "on", "slow")
                cars.moveTo("parked", "s_0", 25)
            lanes.add(cars.getLaneID(OUR_CAR))
    assert "s_1" in lanes
    assert any(lane.endswith("_1") for lane in lanes - {"s_1"}) != has_a_turner


def fronts_m(city):
    """Of our car's outline and of its double, on a road that runs east from x = 0."""
    corners = outline(city.sumo.vehicle, OUR_CAR, city._doubles[OUR_CAR])
    return max(corner.real for corner in corners), city.sumo.vehicle.getPosition(OUR_CAR)[0]


def test_a_car_is_touched_where_it_stands_and_not_where_its_double_has_rolled_to(tmp_path):
    scenario = crossroads(tmp_path, flow("f", "n", "s", 2, departSpeed="max"), depart_s=10)
    with vil.Episode(scenario) as episode:
        *_, seen = drive(episode, 45)
        car_m, double_m = episode.world.traffic.city.ask(fronts_m)
    true_m = episode.result.log["position_m"][-1]
    assert (seen.speed_mps < 0.1, double_m > true_m + 1) == (True, True)
    assert car_m == pytest.approx(true_m, abs=0.05)
