"""What a street's lights show and tell, against SUMO's own signals."""

import itertools
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest

import vil
from tests.street.streets import Inside, config, street
from vil.readers.sumo.programs import SignalPrograms, colour

CROSSING = '<flow id="f" from="-hill-south" to="hill-north" begin="0" end="900" probability="0.2"/>'


def program(kind, *phases):
    programs = SignalPrograms()
    programs.add(
        fromstring(f'<tlLogic id="j" type="{kind}">{"".join(f"<phase {p}/>" for p in phases)}</tlLogic>')
    )
    return programs.of_link("j", 0)


def watch(scenario, span_s):
    """With our car at rest: each step's observation, and what SUMO's signals showed during that step."""
    rows = []
    with vil.Episode(scenario, step_s=0.1) as episode:
        seen = episode.reset()
        while seen.time_s < span_s:
            later = episode.step(-1.0)
            states = (
                Inside(episode).trafficlight.getRedYellowGreenState(x.sumo.signal) for x in scenario.lights
            )
            shown = [colour(state[x.sumo.link]) for state, x in zip(states, scenario.lights, strict=True)]
            rows.append((seen, shown))
            seen = later
    return episode, rows


def assert_honest(run, rows, index):
    at_m = run.scenario.lights[index].at_m
    spans = run.lights.spans(at_m, 0, run.lights.end_s)[:-1]
    assert len(spans) >= 3
    for from_s, until_s, phase in spans:
        for told in (seen.lights[index] for seen, _ in rows if from_s <= seen.time_s < until_s):
            assert told.phase == phase
            assert told.min_end_s - 1e-6 <= until_s <= told.max_end_s + 1e-6


def test_lights_show_what_sumo_shows_and_keep_their_word(tmp_path):
    episode, rows = watch(street(tmp_path, CROSSING, "main1 main2 main3 main4 main5", 123.4), 110)
    ours = np.array([[light.phase for light in seen.lights] for seen, _ in rows])
    theirs = np.array([shown for _, shown in rows])
    assert (ours[:, [0, 2]] == theirs[:, [0, 2]]).all()
    assert (ours[1:, 1] == theirs[:-1, 1]).all()  # An actuated light is seen to change.
    assert_honest(episode.result, rows, 1)
    first, depart_s = rows[0][0].lights, episode.result.summary.depart_s
    assert (first[0].timing.green_s, first[0].timing.red_s, first[1].timing) == (34, 33, None)
    assert (first[0].timing.green_start_s + depart_s + 1) % 70 == pytest.approx(1)
    assert [line.yellow_s for line in episode.mission.stop_lines] == [3, 3, 3]


def test_a_fixed_program_with_two_greens_tells_exact_ends_and_no_plan(tmp_path):
    spans = [("G", 4), ("g", 3), ("y", 3), ("G", 5), ("y", 4), ("r", 6), ("u", 1)]
    phases = "".join(f'<phase duration="{span_s}" state="{letter * 13}"/>' for letter, span_s in spans)
    signals = tmp_path / "signals.xml"
    signals.write_text(
        f'<additional><tlLogic id="mill" type="static" programID="b" offset="5">{phases}</tlLogic></additional>'
    )
    stated = {"sumo": config(tmp_path, signals=signals), "edges": "main1 main2", "depart_s": 105}
    episode, rows = watch(vil.load_scenario({"street": stated}), 30)
    assert [seen.lights[0].phase for seen, _ in rows[1:]] == [shown for _, (shown,) in rows[:-1]]
    assert all(seen.lights[0].timing is None for seen, _ in rows)
    assert all(seen.lights[0].min_end_s == seen.lights[0].max_end_s for seen, _ in rows)
    assert_honest(episode.result, rows, 0)
    (line,) = episode.mission.stop_lines
    lengths_s = {(phase, round(until_s - from_s, 3)) for from_s, until_s, phase in line.history.phases()[1:-1]}
    cycle = {("green", 7), ("yellow", 3), ("green", 5), ("yellow", 4), ("red", 7)}
    assert (lengths_s, line.yellow_s, line.tells) == (cycle, 4, "bounds")


def test_a_colour_lasts_over_every_phase_that_keeps_it():
    link = program(
        "actuated",
        'state="G" duration="30" minDur="10" maxDur="40"',
        'state="g" duration="6"',
        'state="y" duration="3"',
        'state="r" duration="20" minDur="5" maxDur="25"',
        'state="r" duration="2" minDur="2"',
    )
    assert link.later_s == [(6, 6), (0, 0), (0, 0), (2, np.inf), (0, 0)]


def test_a_program_that_may_skip_phases_promises_only_its_shortest_way():
    link = program(
        "actuated",
        'state="G" duration="9" minDur="5" maxDur="9" next="1 2"',
        'state="y" duration="3"',
        'state="y" duration="2"',
        'state="r" duration="9"',
    )
    assert (link.yellow_s, link.phases[0].max_s, link.has_plan) == (2, np.inf, False)
    assert program("NEMA", 'state="G" duration="99" yellow="3.5" red="2"') == type(link)(False, (), 3.5, "G")


def test_an_actuated_lights_history_is_what_it_told_since_the_city_began(tmp_path):
    def history(demand):
        scenario = street(tmp_path, demand, "main1 main2 main3", 900, feed={})
        with vil.Episode(scenario) as episode:
            return episode.mission.stop_lines[1].history

    past = history(CROSSING.replace('end="900"', 'end="1500"'))
    phases = past.phases()
    assert (past.end_s, past.time_s[-1] < 0) == (0, True)
    assert sum(phase == "green" for _, _, phase in phases) >= 14
    assert sum(until_s - from_s for from_s, until_s, phase in phases if phase != "unknown") == pytest.approx(
        900, abs=1
    )
    for (from_s, until_s, phase), (_, _, following) in itertools.pairwise(phases[1:]):
        rows = (past.time_s >= from_s) & (past.time_s < until_s)
        if "unknown" not in (phase, following):
            assert (past.min_end_s[rows] <= until_s + 1e-6).all()
            assert (past.max_end_s[rows] >= until_s - 1e-6).all()


def test_our_car_lengthens_an_actuated_green(tmp_path):
    """The hill's green lasts from 0 to 20 s, unless a car comes over its detector just then."""
    scenario = street(tmp_path, edges="main2 main3", start={"speed_mps": 11})

    def green_s(accel_mps2):
        with vil.Episode(scenario) as episode:
            seen = episode.reset()
            while seen.time_s < 25:
                seen = episode.step(accel_mps2)
        return episode.result.lights.spans(scenario.lights[0].at_m, 0, 25)[0][1]

    assert green_s(0.0) > green_s(-3.0) + 0.9 > 20


def test_two_drives_that_an_actuated_signal_answers_differently_are_on_one_road(tmp_path):
    scenario = street(tmp_path, edges="main2 main3", start={"speed_mps": 11})
    one, other = (vil.run(scenario, agent, seed=1) for agent in ("cruise:speed_mps=11", "cruise:speed_mps=4"))
    assert not one.lights.agrees_with(other.lights)
    page = vil.write_report([one, other], tmp_path).read_text("utf-8")
    assert "different" not in page.partition("<script")[0]
    assert page.count("<h3><bdi>Time and distance") == 2


def test_a_level_crossing_has_sumos_yellow_unless_it_states_another():
    programs = SignalPrograms()
    programs.add(fromstring('<tlLogic id="short" programID="0"><param key="yellow-time" value="2"/></tlLogic>'))
    assert [programs.of_link(signal, 0).yellow_s for signal in ("usual", "short")] == [5, 2]
