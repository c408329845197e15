"""The report of a long drive in traffic: how long it takes to write, and how quick it is in a browser.

It needs Chromium on the PATH. All times are the processor's, and the browser's are those of the page's process.
"""

import contextlib
import shutil
import tempfile
from pathlib import Path
from typing import Annotated

import typer

import vil
from benchmarks.common.page import DOCS, image_path
from benchmarks.common.tables import print_table
from benchmarks.common.timing import cpu_s
from benchmarks.roads.corridors import long_corridor

LIGHTS_AN_HOUR = 115
DRAWN = "#explorer[aria-busy=false]"
MOVES = 20
MOVE = """async (time_s) => {
  Object.assign(document.getElementById("time"), { value: time_s }).dispatchEvent(new Event("input"));
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
}"""


class Hasty:
    """Makes for the limit, so that the filter has much to do, and tells notes and a plan at each step."""

    def __init__(self, mission: vil.Mission) -> None:
        self.limit_mps = mission.speed_limit_mps

    def step(self, seen: vil.Observation) -> float:
        short_mps = self.limit_mps - seen.speed_mps
        self.notes = {"mode": "catch up" if short_mps > 3 else "cruise", "short_mps": short_mps}
        self.plan = [(seen.time_s + i, (seen.position_m or 0) + i * seen.speed_mps) for i in range(30)]
        return 0.3 * short_mps


@contextlib.contextmanager
def opened(address: str):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 1060})
        page.goto(address)
        yield page


def draw_picture(folder: Path) -> None:
    vil.run("sumo-street", Hasty, out=folder, safety_filter=True)
    with opened(f"{(folder / 'report.html').as_uri()}#t=41") as page:
        page.wait_for_selector(DRAWN)
        page.evaluate("document.getElementById('explorer').scrollIntoView()")
        page.screenshot(path=image_path(DOCS, "report.png"))


def in_browser(report: Path, end_s: float) -> list[tuple[str, str]]:
    with opened(report.as_uri()) as page:
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable")

        def spent_s() -> float:
            page.wait_for_selector(DRAWN)
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "ProcessTime")

        opened_s = spent_s()
        for move in range(MOVES):
            page.evaluate(MOVE, end_s * move / MOVES)
        moved_s = spent_s()
        page.dispatch_event("#zoom-in", "click")
        zoomed_s = spent_s()
    return [
        ("Open it, and draw every chart", f"{opened_s:.1f} s"),
        ("Move the cursor", f"{1e3 * (moved_s - opened_s) / MOVES:.0f} ms"),
        ("Zoom every chart", f"{zoomed_s - moved_s:.2f} s"),
    ]


def main(
    hours: Annotated[float, typer.Option(help="About how long the drive lasts.")] = 1.0,
    picture: Annotated[bool, typer.Option(help="Draw the manual's picture of a report instead.")] = False,
) -> None:
    scenario = long_corridor(max(round(LIGHTS_AN_HOUR * hours), 1), 0) | {"traffic": {"flow_per_h": 200}}
    with tempfile.TemporaryDirectory() as folder:
        if picture:
            return draw_picture(Path(folder))
        run = vil.run(scenario, Hasty, out=folder, report=False, safety_filter=True)
        report, end_s = Path(folder, "report.html"), run.summary.travel_time_s
        rows = [
            ("Write the report", f"{cpu_s(vil.write_report, folder):.1f} s"),
            ("Its size", f"{report.stat().st_size / 1e6:.1f} MB"),
            ("Export as MCAP", f"{cpu_s(vil.export, folder, Path(folder, 'run.mcap')):.1f} s"),
        ]
        print_table((f"A drive of {end_s:.0f} s", ""), rows + in_browser(report, end_s))
