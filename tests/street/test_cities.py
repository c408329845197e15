"""Parts of Cologne and Ingolstadt, against lengths and timings that were measured in SUMO itself."""

import pytest

import vil

# Each stop line with its link, its cycle and its greens on SUMO's clock.
COLOGNE = [(92.03, 11, 90, [(0, 33)]), (452.51, 10, 90, [(0, 33)]), (754.98, 8, 90, [(0, 38)])]
INGOLSTADT = [
    (251.44, 0, 90, [(0, 38), (41, 47)]),
    (444.18, 1, 90, [(0, 38)]),
    (722.81, 1, 90, [(0, 42)]),
    (1041.54, 2, 65, [(26, 62)]),
    (1222.61, 6, 90, [(0, 38)]),
    (1383.08, 10, 90, [(0, 38)]),
    (1518.15, 7, 90, [(0, 38)]),
]


@pytest.mark.parametrize(
    ("city", "length_m", "begin_s", "lines"),
    [("cologne3", 879.63, 25200, COLOGNE), ("ingolstadt7", 1580.97, 57600, INGOLSTADT)],
)
def test_a_real_street_has_its_length_lines_and_greens(shared_data, city, length_m, begin_s, lines):
    folder = shared_data / "streets" / city
    edges, depart_s = (folder / "ego-route.txt").read_text(), begin_s + 20
    scenario = vil.load_scenario(
        {"street": {"sumo": folder / f"{city}.sumocfg", "edges": edges, "depart_s": depart_s}}
    )
    assert scenario.road == vil.Road(length_m, 13.89)
    assert [(light.at_m, light.sumo.link) for light in scenario.lights] == [line[:2] for line in lines]
    assert [scenario.tells(light) == "plan" for light in scenario.lights] == [len(x[3]) == 1 for x in lines]
    with vil.Episode(scenario) as episode:
        episode.reset(step_s=1)
        while episode.step(-1).time_s <= 90:
            pass
    run = episode.result
    assert {line.yellow_s for line in episode.mission.stop_lines} == {3}
    for at_m, _, cycle_s, greens_s in lines:
        for time_s in range(cycle_s):
            into_s = (run.summary.depart_s + time_s) % cycle_s
            green = any(from_s <= into_s < until_s for from_s, until_s in greens_s)
            assert (run.lights.phase(at_m, time_s + 0.5) == "green") == green
    actuated = vil.load_scenario(scenario, {"street.additional": folder / "actuated.add.xml"})
    assert {actuated.tells(light) for light in actuated.lights} == {"bounds"}
    with pytest.raises(vil.InputError, match="outside the demand"):
        vil.load_scenario(scenario, {"street.depart_s": begin_s - 1})


def test_a_u_turn_into_our_lane_ends_in_no_standoff(shared_data):
    """Its nose is in our way, and SUMO's driver would wait for ours until it is teleported after 300 s."""
    stated = {"sumo": shared_data / "streets/cologne3/cologne3.sumocfg", "from": "-130160207#0"}
    run = vil.run({"street": stated | {"to": "-241660955#3", "warm_up_s": 300}}, "idm", seed=1)
    assert run.summary.passed
    assert run.summary.travel_time_s < 200


@pytest.mark.parametrize(
    ("city", "first", "last", "seed"),
    [
        pytest.param("ingolstadt7", "32021112#0", "104010439#1", 6, id="two turning lanes become one"),
        pytest.param("ingolstadt7", "24608846#1", "201956811#0", 41, id="a car in the next lane slows"),
        pytest.param("ingolstadt7", "24608846#1", "201956811#0", 61, id="it stops at the lane's end"),
        pytest.param("cologne3", "-241660955#17", "31864804", 32, id="a U-turn ends just before our bumper"),
    ],
)
def test_a_merge_that_no_agent_can_see_ends_in_no_collision(shared_data, city, first, last, seed):
    stated = {"sumo": shared_data / "streets" / city / f"{city}.sumocfg", "from": first, "to": last}
    stated["warm_up_s"] = 200
    summary = vil.run({"street": stated}, "idm", seed=seed).summary
    assert summary.status == "completed", summary.reason
