"""What lights told of the end of their phase, beside when that phase really ended."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vil.core.history import SignalHistory
from vil.loop.record.runs import Run
from vil.runfolder.log import end_s
from vil.runfolder.told import Told
from vil.show.report.chart import Chart, Series, Shade, broken
from vil.show.report.figure import PHASE_COLOURS, colour

_TOLD = colour(0)
_AHEAD_S = 600.0

Spans = Sequence[tuple[float, float, str]]
"""A light's phases, each as (from_s, until_s, phase)."""


def told_chart(run: Run) -> Chart | None:
    """Of each light while it was the next. `None` if all promised their plans, and kept them."""
    scenario, last_s = run.scenario, end_s(run.log)
    if not run.told or all(scenario.tells(light) == "plan" and not light.changes for light in scenario.lights):
        return None
    heard: dict[float, list[Told]] = defaultdict(list)
    for row in run.told:
        heard[row.at_m].append(row)
    edges_s = itertools.pairwise([0.0, *(crossing.time_s for crossing in run.summary.crossings), last_s])
    lights = []
    for light, (from_s, until_s) in zip(scenario.lights, edges_s, strict=False):
        if rows := heard[light.at_m]:
            time_s, _, phase, min_s, likely_s, max_s = map(np.array, zip(*rows, strict=True))
            told = SignalHistory(time_s, phase, min_s, likely_s, max_s, last_s).between(from_s, until_s)
            lights.append((run.lights.spans(light.at_m, from_s, until_s + _AHEAD_S), told))
    chart = time_left(lights)
    phases = [phase for _, told in lights for phase in told.phases()]
    for name, shade in PHASE_COLOURS.items():
        if spans_s := [(from_s, until_s) for from_s, until_s, phase in phases if phase == name]:
            from_s, until_s = np.array(spans_s).T
            chart.shades.append(Shade("", from_s, until_s, shade, 1.0, (0.95, 1.0)))
    chart.about = "Where the line leaves the band, the light broke its word. The strip is the colour as told."
    return chart


def time_left(lights: Sequence[tuple[Spans, SignalHistory]]) -> Chart:
    """The true time left as lines, and the told one as a band, for as long as each light's history lasts."""
    true: dict[str, list[list[tuple[float, float]]]] = {"green": [], "yellow": [], "red": []}
    bands, likely, top_s = [], [], 10.0
    for shown, told in lights:
        for from_s, until_s, phase in shown[:-1]:  # The last had not ended when the record did.
            if phase in true and from_s < (last_s := min(until_s, told.end_s)):
                true[phase].append([(from_s, until_s - from_s), (last_s, until_s - last_s)])
                top_s = max(top_s, until_s - from_s)
        times_s = np.repeat(np.append(told.time_s, told.end_s), 2)[1:-1]
        ends_s = np.repeat([told.min_end_s, told.likely_end_s, told.max_end_s], 2, axis=1)
        least_s, likely_s, most_s = ends_s - times_s
        open_s = np.where(np.isnan(least_s), 0.0, math.inf)  # Where only the earliest end is told.
        lower = np.column_stack([times_s, np.nan_to_num(least_s)])
        upper = np.column_stack([times_s, np.where(np.isnan(most_s), open_s, most_s)])
        bands.append(np.concatenate([lower, upper[::-1]]))
        likely.append(np.column_stack([times_s, likely_s]))
    series = [
        Series.through(
            "told: earliest to latest", broken(bands), _TOLD, shape="area", opacity=0.25, fits=False
        ),
        Series.through("told: likely", broken(likely), _TOLD, size=1.2, dash="dot", fits=False),
        *(
            Series.through(
                "true, in the light's colour", broken(lines), PHASE_COLOURS[phase], size=2, fits=False
            )
            for phase, lines in true.items()
        ),
    ]
    return Chart("What the next light told, and what it did", "Time left (s)", series, least=(0, 1.3 * top_s))
