import numpy as np
import pytest

import vil
from tests.harness.drivers import Coast, road
from vil.loop.run import run_once
from vil.show.view.live import LiveWindow
from vil.show.view.timeline import Heading, Tick, Timeline

pygame = pytest.importorskip("pygame", reason="needs the view extra")

from tests.view.test_window import columns  # noqa: E402
from vil.show.view import canvas  # noqa: E402
from vil.show.view.dashboard import Dashboard  # noqa: E402

CARS = [{"gap_m": 40, "speed_mps": 10, "brakes": {"time_s": 5, "mps2": 4, "wait_s": 60}}]


class Noting(Coast):
    def step(self, observation):
        self.notes = {"clock_s": observation.time_s, "mode": "coast"}
        return 0.0


@pytest.fixture
def words_at(monkeypatch):
    """What the window says at a time."""
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    words, draw = [], canvas.Canvas.text
    monkeypatch.setattr(
        canvas.Canvas, "text", lambda c, *what, **how: words.append(what[0]) or draw(c, *what, **how)
    )

    def said(timeline, time_s):
        words.clear()
        Dashboard(timeline).draw(time_s)
        return set(words)

    return said


def test_the_driver_sees_the_car_ahead_its_braking_and_the_collision(words_at):
    timeline = Timeline.of(vil.run(road(traffic={"cars": CARS}), Coast))
    assert {"CAR AHEAD", "40 m", "36 km/h, gap 4.0 s"} <= words_at(timeline, 2)
    assert ["BRAKING" in words_at(timeline, time_s) for time_s in (4, 6, 9)] == [False, True, False]
    assert {"COLLISION", "with a virtual car, at 10.3 s"} <= words_at(timeline, timeline.end_s)
    frame, lane = Dashboard(timeline).draw(2.05), (0, 347, 1280, 2)
    gap_px = columns(frame, canvas.LEAD, lane).min() - columns(frame, canvas.WHITE, lane).max()
    assert gap_px / (1268 - 250) * 8 * 15 == pytest.approx(40, abs=0.3)


def test_a_car_that_is_absent_or_beyond_the_sensor_is_said_to_be(words_at):
    cars = [{"time_s": 5, "gap_m": 150, "speed_mps": 10}]
    timeline = Timeline.of(vil.run(road(traffic={"cars": cars}), Coast))
    assert "no car ahead" in words_at(timeline, 4.95)
    assert {"150 m", "beyond the sensor"} <= words_at(timeline, 6)


def test_a_collision_stays_on_show_while_a_real_car_rolls_on_through(words_at):
    timeline = Timeline(Heading(vil.load_scenario(road(traffic={})), "a", realtime=True))
    for time_s, gap_m in ((0, 1.0), (1, -1.0), (2, 30.0)):
        timeline.add(Tick(time_s, 2 * time_s, 2, 0, 0, 900, False, 0, gap_m, 0))
    assert ["COLLISION" in words_at(timeline, time_s) for time_s in (0, 1, 2)] == [False, True, True]


def test_the_limit_the_next_lower_one_and_the_slope_are_shown(words_at):
    limits = [[500, 550, 12.5], [550, 600, 5], [600, 700, 10]]
    keys = {"route.limits": limits, "route.elevation": [[0, 0], [100, 6], [500, 6], [600, 3]]}
    timeline = Timeline.of(vil.run(road(length_m=800), Coast, overrides=keys))
    early, near, inside = (words_at(timeline, time_s) for time_s in (2, 20, 57))
    assert {"54", "6.0% up"} <= early
    assert {"54", "45", "in 300 m", "level"} <= near
    assert {"18", "3.0% down"} <= inside
    assert not [word for word in early | inside if word.startswith("in ")]


def test_the_live_window_is_told_what_a_replay_finds(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr(LiveWindow, "_pass_on", lambda _: None)  # So that its queue keeps everything.
    scenario = vil.load_scenario(road(traffic={"cars": CARS}, timeout_s=15))
    with LiveWindow(scenario, "coast") as live:
        run = run_once(scenario, Noting, watch=[live.attach], safety_filter=True)
    sent = [message for message in live._queue if isinstance(message, Tick)]
    np.testing.assert_equal(sent, [moment.tick for moment in Timeline.of(run).moments])
    assert {tick.filter_rule for tick in sent} == {"", "car_ahead"}
    assert sent[-1].lead_gap_m < 5


def test_the_window_marks_the_filters_changes_and_shows_the_notes(words_at):
    run = vil.run(road(traffic={"cars": CARS}, timeout_s=15), Noting, safety_filter=True)
    timeline, first_s = Timeline.of(run), run.log["time_s"][run.log["filter_rule"] != ""][0]
    assert "mode: coast    clock_s: 2" in words_at(timeline, 2.5)
    assert not [word for word in words_at(timeline, first_s - 0.1) if "FILTER" in word]
    assert "FILTER: car ahead, asked +0.0 m/s²" in words_at(timeline, first_s)
    history = (814, 428, 454, 212)
    marks = [
        columns(Dashboard(timeline).draw(first_s + later_s), canvas.FILTER, history) for later_s in (-1, 3)
    ]
    assert not len(marks[0])
    assert (442 - marks[1].min()) / 430 * 60 == pytest.approx(3, abs=0.3)  # Its width is a minute.


def test_a_give_way_line_is_not_called_a_car(words_at):
    timeline = Timeline(Heading(vil.load_scenario(road(traffic={})), "a"))
    timeline.add(Tick(0, 0, 5, 0, 0, 900, False, 0, 30, 0, lead_is_line=True))
    assert {"GIVE WAY", "30 m"} <= words_at(timeline, 0)
    assert not {"CAR AHEAD", "car ahead", "standing"} & words_at(timeline, 0)
