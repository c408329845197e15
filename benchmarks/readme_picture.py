"""Draws the pictures in docs/images from the default run: its time-distance diagram, and the window."""

import tempfile
from pathlib import Path

import vil
from vil.report.figure import chart, colour
from vil.report.road import time_distance
from vil.report.traces import Trace
from vil.view.playback import replay

IMAGES = Path(__file__).parent.parent / "docs" / "images"

with tempfile.TemporaryDirectory() as folder:
    run = vil.run(out=folder, report=False)
    replay(run, at_s=31, save=IMAGES / "window.png")
with chart(3.6) as (figure, (axes,)):
    time_distance(axes, run.scenario, [Trace.of(run, run.summary.agent, colour(0))], show_fixes=True)
    figure.savefig(IMAGES / "paper-track.png", dpi=130, metadata={"Software": None})
