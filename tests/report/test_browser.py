"""The report in a real browser, with the network off."""

import contextlib
import dataclasses
import importlib.util
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import vil
from tests.harness.drivers import Coast, light, road
from tests.street.streets import Blind, street
from vil.runfolder.street_map import MAP_FILE

sync_api = pytest.importorskip("playwright.sync_api", reason="needs the dev extra")
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on the PATH")
SAMPLE = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"
MARKUP = "</script><img src=x onerror=alert(1)>"
DESKTOP = {"viewport": {"width": 1280, "height": 900}}
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=BROWSER)
        yield launched
        launched.close()


class Report:
    def __init__(self, page):
        self.page = page

    def settle(self):
        self.page.wait_for_selector("#explorer[aria-busy=false]")

    def chart(self, title):
        return self.page.locator(".chart", has=self.page.get_by_role("heading", name=title, exact=True))

    def drawn(self, title, expression):
        self.settle()
        return self.chart(title).locator(".plot").evaluate(f"plot => {expression}")

    def place(self, title, time_s):
        """Where on the screen Plotly itself puts that time."""
        self.chart(title).evaluate("chart => chart.scrollIntoView()")
        box = self.chart(title).locator(".nsewdrag").bounding_box()
        left_s, right_s = self.drawn(title, "plot.layout.xaxis.range")
        return box["x"] + box["width"] * (time_s - left_s) / (right_s - left_s), box["y"] + box["height"] / 2

    def says(self):
        return " ".join(self.page.inner_text("#readout").split())


@contextlib.contextmanager
def opened(browser, path, address="", device=DESKTOP):
    with contextlib.closing(browser.new_context(offline=True, **device)) as context:
        page, troubles = context.new_page(), []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("request", lambda request: request.is_navigation_request() or troubles.append(request.url))
        page.goto(path.as_uri() + address)
        Report(page).settle()
        yield Report(page)
        assert not troubles


class Planner(Coast):
    def step(self, seen):
        self.notes = {"mode": MARKUP if seen.time_s >= 5 else "roll", MARKUP: seen.time_s}
        self.plan = [(seen.time_s, 10 * seen.time_s), (seen.time_s + 20, 10 * seen.time_s + 200)]
        return 0.25 * (10 - seen.speed_mps)


def test_a_long_drive_joins_no_two_cars_and_tells_of_a_light_that_never_changes(browser, tmp_path):
    passing = {"gap_m": 200, "speed_mps": 10, "time_s": 100.4, "leaves_s": 100.6}  # Within one pixel.
    cars = [{"gap_m": 1200, "speed_mps": 10}, passing]
    always_green = {"at_m": 100, "green_s": 60, "yellow_s": 0, "red_s": 0}
    route = {"speed_limit_mps": 10, "length_m": 9000}
    scenario = {"route": route, "start": {"speed_mps": 10}, "lights": [always_green], "traffic": {"cars": cars}}
    vil.run(scenario, Coast, out=tmp_path)
    with opened(browser, tmp_path / "report.html", "#t=1") as report:
        assert "green, with no end" in report.says()
        lines = report.drawn("Time and distance", "plot.data.filter(t => t.mode == 'lines' && !t.fill)")
        steps_m = np.concatenate([np.diff(np.array(line["y"], float)) for line in lines])
        assert np.nanmin(steps_m) >= 0


def test_one_cursor_and_one_zoom_tell_why_the_car_braked(browser, tmp_path):
    scenario = road(light(150, 20), traffic={"cars": [{"gap_m": 60, "speed_mps": 10, "leaves_s": 4}]})
    run = vil.run(scenario, Planner, out=tmp_path, safety_filter=True)
    with opened(browser, tmp_path / "report.html", "#t=2.5") as report:
        page, sensed = report.page, {name: column[20] for name, column in run.sensed.items()}
        fix_m, gap_m = sensed["position_m"], sensed["lead_gap_m"]
        told = f"told, at 2.0 s Position {fix_m:.1f} m Speed 10.0 m/s Lead {gap_m:.1f} m"
        for said in (told, "150 m red, ends in 18.0 s", "Planned 150 m at 15.0 s", "mode roll", "No filter"):
            assert said in report.says()

        page.mouse.move(*report.place("Speed", 7))
        assert f"mode {MARKUP} {MARKUP} 7 " in report.says()
        for title in ("Time and distance", "Acceleration", "agent_mode", "Battery power (modelled)"):
            x = report.chart(title).locator(".cursor").evaluate("line => line.getBoundingClientRect().x")
            assert x == pytest.approx(report.place("Speed", 7)[0], abs=2)

        page.click("#later")
        row = np.flatnonzero(run.log["filter_rule"] != "")[0]
        assert page.url.endswith(f"#t={run.log['time_s'][row]:g}")
        assert "Rule red_light: the car might have crossed on red" in report.says()
        assert f"Sent {run.log['accel_cmd_mps2'][row]:.2f} m/s²" in report.says()

        page.mouse.move(*report.place("Speed", 10))
        page.mouse.down()
        page.mouse.move(*report.place("Speed", 16), steps=3)
        page.mouse.up()
        assert report.drawn("Gap to the car ahead", "plot.layout.xaxis.range") == pytest.approx(
            [10, 16], abs=0.1
        )
        assert report.drawn("Time and distance", "plot.layout.yaxis.range[0]") > 80
        page.keyboard.press("ArrowRight")
        assert "In truth, at 10.1 s" in report.says()
        page.mouse.dblclick(*report.place("Speed", 12))
        assert report.drawn("Acceleration", "plot.layout.xaxis.range[0]") == 0


def test_an_hour_is_thinned_without_losing_a_peak_and_is_drawn_over_a_run_of_the_release(browser, tmp_path):
    short, time_s = vil.run(road(), Coast), np.arange(36_001) / 10
    log = {name: np.resize(column, len(time_s)) for name, column in short.log.items()}
    speed_mps = np.where(time_s == 1234.5, 19.0, np.where(time_s == 2000.1, 0.5, 10 + np.sin(time_s / 20)))
    hour = dataclasses.replace(
        short, log=log | {"time_s": time_s, "position_m": time_s, "speed_mps": speed_mps}
    )
    with opened(browser, vil.write_report([hour, SAMPLE], tmp_path), "#t=5") as report:
        x, y = np.array(report.drawn("Speed", "[plot.data[0].x, plot.data[0].y]"))
        assert len(x) < 4000
        assert x[[y.argmax(), y.argmin()]] == pytest.approx([1234.5, 2000.1], abs=0.01)
        report.page.select_option("#run", index=1)
        assert f"Car {vil.load_run(SAMPLE).log['position_m'][50]:.1f} m" in report.says()


@pytest.mark.skipif(importlib.util.find_spec("libsumo") is None, reason="needs the 'sumo' extra")
def test_on_a_phone_a_touch_moves_the_car_on_the_map_of_a_network_that_is_gone(browser, tmp_path):
    (city := tmp_path / "city").mkdir()
    run = vil.run(street(city, timeout_s=20), Blind, out=tmp_path / "run", report=False)
    shutil.rmtree(city)
    shapes = json.loads((run.folder / MAP_FILE).read_text())
    with opened(browser, vil.write_report(run.folder), device=PHONE) as report:
        assert report.page.evaluate("document.documentElement.scrollWidth") == 390
        report.page.touchscreen.tap(*report.place("Speed", 12))
        assert float(report.page.input_value("#time")) == pytest.approx(12, abs=0.15)
        sync_api.expect(report.page.locator("#readout")).to_be_in_viewport()
        left_m, right_m = report.drawn("Map", "plot.layout.xaxis.range")
        share = float(report.chart("Map").locator(".car").get_attribute("cx")) / report.drawn(
            "Map", "plot.clientWidth"
        )
        x_m = np.interp(run.log["position_m"][120], shapes["at_m"], np.transpose(shapes["route"])[0])
        assert left_m + share * (right_m - left_m) == pytest.approx(x_m, abs=2)
        assert report.drawn("Map", "plot.data[0].x.length") > 2 * len(shapes["lanes"]) > 0
