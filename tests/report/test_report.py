import dataclasses
import math
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from matplotlib.path import Path as Outline

import vil
from tests.harness.drivers import Coast, Steady, light, road, scripted
from vil.show.report import notes, traces
from vil.show.report.figure import PHASE_COLOURS, chart, svg
from vil.show.report.road import diagram, time_distance
from vil.show.report.told import time_left, told_chart
from vil.show.report.traces import Trace
from vil.studies.single import write_report
from vil.vehicles.sim import Sim

SAMPLE = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.source = path.read_text("utf-8")
        self.markup = re.sub(r"(?s)<(style|script)\b.*?</\1>", "", self.source)
        self.feed(self.markup)
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


def points(data, name=None, colour=None):
    """Those of a chart's one series with that name or colour."""
    (series,) = [s for s in data.series if s.size and name in (None, s.name) and colour in (None, s.colour)]
    return np.column_stack([series.x, series.y])


def test_a_run_writes_one_file_with_the_verdict_first_and_its_energy_labelled(tmp_path):
    run = vil.run("paper-track", Steady, out=tmp_path)
    page = Page(tmp_path / "report.html")
    order = ["PASSED", "Criteria", "Time and distance", "Speed", "Acceleration", "Battery power (modelled)"]
    assert sorted(order, key=page.text.index) == order
    assert f"Energy, modelled {run.summary.energy_kj:.1f} kJ" in page.text
    assert all(link.startswith("#") for link in page.links)
    assert not re.search(r"https?:|<link|@import", page.markup)  # The browser's tests watch for requests.


def test_the_diagram_draws_the_true_reds_deadlines_fixes_and_faults():
    run = vil.run(road(light(100, 12, pass_by_s=15), gps={"dropouts_s": [[3, 6]]}, length_m=195), Coast)
    drawn = diagram(run.scenario, [Trace.of(run, "coast", "#0000ff")])
    red = points(drawn, "", PHASE_COLOURS["red"])
    fault, drive, fixes = (points(drawn, name) for name in ("crossed on red", "coast", "GPS fix"))
    assert red[:2] == pytest.approx(np.array([[0, 100], [12, 100]]))
    assert fault == pytest.approx(np.array([[10, 100]]))
    assert points(drawn, "deadline").tolist() == [[15, 100]]
    assert drive[:, 1] == pytest.approx(10 * drive[:, 0])
    assert fixes[:, 0].tolist() == [0, 1, 2, *range(6, 20)]
    assert 1 < np.abs(fixes[:, 1] - 10 * fixes[:, 0]).max() <= 3


def test_the_energy_curve_ends_at_the_summarys_figure():
    run = vil.run("paper-track", Steady)
    drawn = points(traces.energy_chart([Trace.of(run, "", "#0000ff")]), colour="#0000ff")
    assert drawn[-1, 1] == pytest.approx(run.summary.energy_kj, abs=0.3)


def test_a_still_diagram_shows_the_whole_road_and_its_finish_however_far_the_drive_got():
    run = vil.run(road(length_m=500, timeout_s=10), Coast)
    with chart(2) as (_, (axes,)):
        time_distance(axes, run.scenario, [Trace.of(run, "coast", "#0000ff")])
    assert axes.get_ylim() == pytest.approx((-20, 520))
    assert axes.lines[0].get_xydata().tolist() == [[0, 500], [axes.get_xlim()[1], 500]]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["finish", "coast", "GPS fix"]


def test_an_hour_is_thinned_without_losing_a_peak():
    time_s = np.arange(36_001) / 10
    speed_mps = np.where(time_s == 1234.5, 19.0, np.where(time_s == 2000.1, 0.0, 10 + np.sin(time_s / 20)))
    with chart(2) as (figure, (axes,)):
        traces.speed(axes, [Trace("", {"time_s": time_s, "speed_mps": speed_mps}, "#0000ff")])
        path = max(re.findall(r' d="([^"]*)"', svg(figure, "")), key=len)
    x, y = np.array(re.findall(r"[\d.]+", path), float).reshape(-1, 2).T
    drawn_s = 3600 * (x - x[0]) / np.ptp(x)
    assert len(x) < 2500
    assert drawn_s[[y.argmin(), y.argmax()]] == pytest.approx([1234.5, 2000.1], abs=2)  # A page's y runs down.


def test_a_light_that_outlasts_its_told_end_is_drawn_outside_the_band():
    ends_s = np.array([[10.0], [15.0], [20.0]])
    told = vil.SignalHistory(np.zeros(1), np.array(["red"]), *ends_s, 60.0)
    drawn = time_left([([(0, 60, "red"), (60, 70, "green")], told)])
    band = Outline(points(drawn, "told: earliest to latest")[:-1])
    assert [band.contains_point(point) for point in ((5, 10), (15, 2), (25, 5))] == [True, True, False]
    assert points(drawn, colour=PHASE_COLOURS["red"])[:-1].tolist() == [[0, 60], [60, 0]]


def test_what_was_told_is_drawn_of_each_light_until_it_is_crossed():
    lights = light(50, -2, green_s=10, red_s=1), light(150, 17)
    drawn = told_chart(vil.run(road(*lights, length_m=200, feed={"tells": "bounds"}), Coast))
    assert points(drawn, colour=PHASE_COLOURS["green"])[:2] == pytest.approx(np.array([[0, 8], [5, 3]]))
    assert points(drawn, colour=PHASE_COLOURS["red"])[:2] == pytest.approx(np.array([[5, 12], [15, 2]]))


def test_words_and_the_filters_rules_are_drawn_for_as_long_as_they_held():
    time_s = np.arange(10.0)
    log = {"time_s": time_s, "agent_mode": np.array([*"aabbb", "", *"aaaa"])}
    log["agent_filtered_mps2"] = np.where(time_s == 4, -1.0, np.nan)  # As stored before there were rules.
    drives = [Trace("", log, "#0000ff")]
    (words,), (rules,) = notes.column_charts(drives, notes=True), notes.filter_charts(drives)
    spans = {s.name: list(zip(s.from_s, s.until_s, strict=True)) for s in words.shades + rules.shades}
    assert spans == {"a": [(0, 2), (6, 9)], "b": [(2, 5)], "unknown": [(4, 5)]}


def test_a_road_of_many_lights_lists_its_faults(tmp_path):
    lights = [light(100 * i, 10 * i + (5 if i == 17 else -5)) for i in range(1, 26)]
    page = Page(write_report(vil.run(road(*lights, length_m=2500), Coast), tmp_path))
    assert "24 of 25 on green and on time. Stop line Crossed Light Deadline 1700 m 170.0 s red" in page.text


def test_several_runs_overlay_and_users_text_stays_text(tmp_path):
    name = r'_$\frac{ <script>alert("x")</script> 日本語 🚗 {{7*7}} $'
    first = vil.run(road(name=name), Coast)
    second = vil.run(road(), scripted(lambda o: 0 if o.time_s < 5 else getattr(o, "<img src=x>")))
    first = dataclasses.replace(first, summary=dataclasses.replace(first.summary, agent="_a"))
    page = Page(write_report([first, second], tmp_path / "both.html"))
    assert "img" not in page.tags
    assert not re.search(r"<script>alert|<img src=x", page.source)
    assert name in page.text
    assert "ABORTED" in page.text
    assert "The figures cover only 50 of 200 m" in page.text
    assert page.text.count("Time and distance") == 1


def test_a_run_with_no_drive_says_so_and_draws_nothing(tmp_path):
    vil.run(road(), scripted(lambda o: math.nan), out=tmp_path)
    page = Page(tmp_path / "report.html")
    assert "ABORTED" in page.text
    assert "The log holds no drive" in page.text
    assert "<script" not in page.source


def test_measured_energy_its_gaps_and_an_unarmed_car_are_marked(tmp_path):
    class Patchy(Sim):
        energy_source, extra_columns = "measured", ("soc_$",)

        def start(self, folder):
            return super().start(folder)._replace(extra=(80,))

        def step(self, accel_mps2):
            state = super().step(accel_mps2)._replace(extra=(80,))
            return state._replace(battery_current_a=math.nan) if 5 < state.time_s < 9 else state

        def details(self):
            return {"armed": False, "events": [{"mode": "<b>"}]}

    vil.run(road(), Coast, Patchy, out=tmp_path)
    text = Page(tmp_path / "report.html").text
    for said in ("Energy, measured, incomplete", "no reading", "not armed", "soc_$", "events mode: <b>"):
        assert said in text
    assert "odelled" not in text


def test_a_log_that_was_cut_short_makes_a_passed_run_invalid(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "run")
    (folder / "log.csv").write_bytes((folder / "log.csv").read_bytes()[:150])
    text = Page(write_report(folder)).text
    assert "INVALID" in text
    assert "PASSED" not in text


def test_the_command_writes_where_it_is_told(cli, tmp_path):
    other = vil.run(road(), Coast, out=tmp_path / "other", report=False)
    assert cli("report", SAMPLE, other.folder, "--out", "pages/both.html").returncode == 0
    assert "different roads" in Page(tmp_path / "pages" / "both.html").text


def test_a_report_never_replaces_a_log(tmp_path):
    with pytest.raises(vil.InputError, match=r"\.html"):
        write_report(SAMPLE, tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("seed", "overrides", "notices"),
    [
        (0, {"vehicle.jerk_mps3": 5}, {"the car's"}),
        (1, {}, {"different lights"}),
        (0, {"lights.0.red_s": [10, 40]}, {"different roads"}),
        (0, {"route.speed_limit_mps": 12}, {"different roads"}),
    ],
)
def test_a_notice_names_what_differs_between_runs(tmp_path, seed, overrides, notices):
    actuated = road(light(150, green_s=[3, 9], red_s=[3, 9], green_start_s=None))
    runs = [vil.run(actuated, Coast), vil.run(actuated, Coast, seed=seed, overrides=overrides)]
    text = Page(write_report(runs, tmp_path)).text
    assert set(re.findall("different roads|different lights|the car's", text)) == notices


def test_a_report_on_several_runs_keeps_another_report_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("report.html").write_text("<title>My thesis</title>")
    with pytest.raises(vil.InputError, match="--out"):
        write_report([SAMPLE, SAMPLE])
    Path("report.html").write_text("<title>3 runs: old</title>")
    assert "2 runs" in Page(write_report([SAMPLE, SAMPLE])).text
