import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import vil
from tests.harness.drivers import Coast, Steady, light, road
from vil.loop.run import run_once
from vil.show.view.live import LiveWindow
from vil.show.view.playback import replay
from vil.show.view.timeline import Banner, Heading, LightNews, Tick, Timeline
from vil.vehicles.sim import Sim

pygame = pytest.importorskip("pygame", reason="needs the view extra")

from vil.show.view import canvas, window  # noqa: E402
from vil.show.view.dashboard import Dashboard, countdown, what_was_told  # noqa: E402
from vil.show.view.player import Playhead  # noqa: E402

SAMPLE = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"
LAMP, ROAD, CORNER = (110, 80), (0, 256, 1280, 160), (1040, 550)


@pytest.fixture(autouse=True)
def _unseen(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")


def columns(frame, colour, area=ROAD):
    """The x of every pixel of that colour."""
    return np.nonzero((pygame.surfarray.array3d(frame.subsurface(area)) == colour).all(axis=2))[0]


def test_the_lamp_shows_the_next_light_and_its_seconds_left():
    run = vil.run(road(light(100, 8), light(190, -20)), Coast)
    dashboard = Dashboard(Timeline.of(run))
    for time_s, phase in ((7.9, "red"), (8, "green"), (10.5, "yellow"), (16, "red")):
        assert dashboard.draw(time_s).get_at(LAMP)[:3] == canvas.PHASES[phase]
    timeline = Timeline.of(vil.run(road(light(100, 8), length_m=400), Coast))
    assert [countdown(timeline, 100, t) for t in (0, 7.2, 8)] == [("red", "8"), ("red", "1"), ("green", "30")]


def test_on_a_real_car_the_countdown_comes_from_what_the_light_has_told():
    head = Playhead(Timeline(Heading(vil.load_scenario(road(light(100, 8))), "a", realtime=True)), speed=1)
    for message in LightNews(2.0, [(0.0, 100.0, "red")], []), Tick(2.5, 25, 10, 0, 25, 900, False):
        window._take(message, head)
    assert countdown(head.timeline, 100, 2.5) == ("red", "")
    window._take(LightNews(2.0, [], [vil.Signal(100.0, None, "red", vil.Timing(30, 5, 25, 8), 8.0)]), head)
    assert countdown(head.timeline, 100, 2.5) == ("red", "6")


def test_the_fix_and_its_bound_are_drawn_to_scale_about_the_car():
    gps = {"noise": "none", "bias_m": 4, "bound_m": 6, "dropouts_s": [[10, 15]]}
    dashboard = Dashboard(Timeline.of(vil.run(road(light(100), gps=gps), Coast)))
    frame = dashboard.draw(5.5)
    bumper_x = columns(frame, canvas.WHITE).max()
    per_m = (columns(frame, canvas.PHASES["green"], (0, 340, 1280, 10)).mean() - bumper_x) / 45
    bar_m = (columns(frame, canvas.GPS, (0, 323, 1280, 1)) - bumper_x) / per_m
    assert (bar_m.min(), bar_m.max()) == pytest.approx((-2, 10), abs=0.3)
    assert not len(columns(dashboard.draw(12), canvas.GPS))


def test_a_stored_plan_is_drawn_and_a_wild_one_does_no_harm(tmp_path):
    class Planner(Steady):
        def step(self, observation):
            t = observation.time_s
            self.plan = (
                [(t, 10 * t), (t + 5, 10 * t + 50)] if t < 5 else [(t, float("nan")), (t + 1, 1e300)] * (t < 9)
            )
            return 0.0

    vil.run(road(name="\0 🚗 " * 50), Planner, out=tmp_path, report=False)
    dashboard = Dashboard(Timeline.of(vil.load_run(tmp_path)))
    assert [len(columns(dashboard.draw(t), canvas.PLAN)) > 0 for t in (2.5, 6, 15)] == [True, False, False]


def test_a_drive_that_arrives_at_once_is_played_at_its_own_pace_and_then_closes():
    head = Playhead(Timeline.of(vil.run(road(length_m=195), Coast)), speed=4)
    times_s = []
    while not head.over:
        head.advance(1.0)
        times_s.append(head.time_s)
    assert times_s == pytest.approx([4, 8, 12, 16, 19.6, 19.6, 19.6, 19.6, 19.6])


def test_keys_pause_seek_and_keep_the_window_open():
    head = Playhead(Timeline.of(vil.run(road(), Coast)), speed=1)
    for key, time_s in ((pygame.K_RIGHT, 6), (pygame.K_UP, 8), (pygame.K_SPACE, 8), (pygame.K_HOME, 0)):
        head.press(key)
        head.advance(1.0)
        assert head.time_s == time_s
    head.press(pygame.K_END)
    head.advance(100.0)
    assert not head.over


def test_a_real_car_is_shown_as_it_is_now_or_marked_stale():
    scenario = vil.load_scenario(road())
    head = Playhead(Timeline(Heading(scenario, "a", realtime=True)), speed=1)
    for time_s in (0.0, 7.0):
        window._take(Tick(time_s, time_s, 1, 0, time_s, 900, False), head)
    head.press(pygame.K_SPACE)
    head.advance(0.04)
    assert (head.time_s, head.status) == (7, "LIVE")
    head.advance(2.0)
    assert head.status == "NO FRESH DATA"
    window._take(Banner("passed", ""), head)
    assert not head.over


def test_the_cameras_pictures_keep_in_step_with_the_drive():
    head = Playhead(Timeline(Heading(vil.load_scenario(road()), "a")), speed=1)
    for time_s, colour in ((0.0, (200, 0, 0)), (5.0, (0, 0, 200))):
        window._take(Tick(time_s, time_s, 1, 0, time_s, 900, False), head)
        window._take(np.full((36, 64, 3), colour, np.uint8), head)
    dashboard = Dashboard(head.timeline)
    assert dashboard.draw(4).get_at(CORNER)[:3] == pytest.approx((200, 0, 0), abs=8)
    assert dashboard.draw(5).get_at(CORNER)[:3] == pytest.approx((0, 0, 200), abs=8)


def test_the_live_window_plays_a_run_to_its_end(capfd):
    class Filmed(Sim):
        def camera(self, width, height):
            return lambda: np.zeros((height, width, 3), np.uint8)

    assert vil.run("paper-track", Steady, Filmed, view=True).summary.passed
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("fate", ["SIGSTOP", "SIGKILL"])
def test_a_frozen_or_crashed_window_leaves_the_drive_as_it_was(fate):
    scenario = vil.load_scenario(road(length_m=10_000))  # Far more ticks than a pipe holds.
    with LiveWindow(scenario, "steady") as live:
        os.kill(live._child.pid, getattr(signal, fate))
        watched = run_once(scenario, Steady, watch=[live.attach])
    assert watched.summary.passed
    np.testing.assert_equal(dict(watched.log), dict(run_once(scenario, Steady).log))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can be without a display")
def test_no_display_is_bad_input_and_nothing_moves(monkeypatch, tmp_path):
    for name in ("SDL_VIDEODRIVER", "DISPLAY", "WAYLAND_DISPLAY", "XDG_RUNTIME_DIR"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(vil.InputError, match="needs a display"):
        vil.run(road(), Coast, out=tmp_path / "run", view=True)
    assert not (tmp_path / "run").exists()
    with pytest.raises(vil.InputError, match="needs a display"):
        replay(SAMPLE)


def test_replay_plays_or_saves_a_stored_run(cli, tmp_path):
    replay(SAMPLE)
    assert cli("replay", SAMPLE, "--at", 1, "--save", "frame.png").stdout == "Picture: frame.png\n"
    assert pygame.image.load(tmp_path / "frame.png").get_at(LAMP)[:3] == canvas.PHASES["red"]


@pytest.mark.parametrize(
    ("options", "said"), [({"speed": 0}, "--speed 0"), ({"at_s": 999}, "--at 999"), ({"save": "a.csv"}, "PNG")]
)
def test_replay_refuses_bad_options(options, said):
    with pytest.raises(vil.InputError, match=said):
        replay(SAMPLE, **options)


def test_what_was_told_is_shown_beside_the_true_colour():
    actuated = {"at_m": 200, "green_s": [10, 40], "yellow_s": 3, "red_s": 30, "green_start_s": 0}
    timeline = Timeline.of(vil.run(road(actuated, feed={"dropouts_s": [[6, 9]]}), Coast))
    assert countdown(timeline, 200, 4) == ("green", "6")
    assert [what_was_told(timeline.told_at(200, t), t) for t in (4, 7)] == [
        "told: green, 6 to 36 s",
        "nothing heard",
    ]
    chart = (12, 462, 790, 200)
    assert [len(columns(Dashboard(timeline).draw(t), canvas.GPS, chart)) > 0 for t in (4, 7)] == [True, False]
