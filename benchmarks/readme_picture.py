"""Draws the time-distance diagram of the default run, and the window on a street, into docs/images.

Given a scenario, it draws `eco-mpc` and `idm` on that instead, with its cars and limits, as NAME.png. The
README has `rush-hour 1`.
"""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument

import vil
from benchmarks.common.options import Docs
from benchmarks.common.page import DOCS, image_path, save_picture
from vil.runfolder.folder import slug
from vil.show.report.figure import chart, colour
from vil.show.report.road import speed_along, time_distance
from vil.show.report.traces import Trace

STREET = {
    "name": "street",
    "route": {
        "speed_limit_mps": 13.9,
        "length_m": 600,
        "limits": [[230, 400, 8.3]],
        "elevation": [[0, 10], [300, 22], [600, 10]],
    },
    "lights": [{"at_m": 200, "green_s": 30, "yellow_s": 4, "red_s": 26, "green_start_s": 30}],
    "traffic": {"cars": [{"gap_m": 30, "speed_mps": 9, "start_speed_mps": 0}]},
}


def draw_window(docs: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        vil.replay(vil.run(STREET, out=folder, report=False), at_s=26, save=image_path(docs, "window.png"))


def draw_runs(runs: list[vil.Run], docs: Path) -> None:
    scenario = runs[0].scenario
    road, lone = scenario.road, len(runs) == 1
    traces = [
        Trace.of(run, f"{run.summary.agent}{'' if lone else f', {run.summary.energy_kj:.0f} kJ'}", colour(i))
        for i, run in enumerate(runs)
    ]
    heights_in = [2.9, 1.3] if len(road.stretches) > 1 else [3.6]
    with chart(sum(heights_in), rows=len(heights_in)) as (figure, panels):
        panels[0].get_gridspec().set_height_ratios(heights_in)
        time_distance(panels[0], scenario, traces)
        if len(road.stretches) > 1:
            speed_along(panels[1], traces, road)
            panels[1].get_legend().remove()
        save_picture(figure, docs, f"{slug(scenario.name)}.png", dpi=130)


def main(
    scenario: Annotated[str, Argument()] = "", seed: Annotated[int, Argument(min=0)] = 0, docs: Docs = DOCS
) -> None:
    if scenario:
        draw_runs([vil.run(scenario, agent, seed=seed) for agent in ("eco-mpc", "idm")], docs)
    else:
        draw_runs([vil.run()], docs)
        draw_window(docs)
