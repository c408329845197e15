"""What each light told of the end of its phase, beside when that phase really ended."""

import itertools

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vil.loop.record.runs import Run
from vil.runfolder.log import end_s
from vil.runfolder.told import Told
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, chart, colour, legend, svg

_MOST_LIGHTS = 8
_TOLD = colour(0)


def told_chart(run: Run) -> Markup | None:
    """A panel for each light that promised no plan, or broke it. `None` if there is no such light."""
    heard_m = {row.at_m for row in run.told}
    scenario, crossed_s = run.scenario, {c.at_m: c.time_s for c in run.summary.crossings}
    lights = [light for light in scenario.lights if scenario.tells(light) != "plan" or light.changes]
    lines_m = [light.at_m for light in lights if light.at_m in heard_m][:_MOST_LIGHTS]
    if not lines_m:
        return None
    with chart(0.6 + 1.7 * len(lines_m), rows=len(lines_m)) as (figure, panels):
        for axes, at_m in zip(panels, lines_m, strict=True):
            _panel(axes, run, at_m, crossed_s.get(at_m))
        panels[-1].set_xlabel("Time (s)")
        entries = [
            (Line2D([], [], color=PHASE_COLOURS["red"], linewidth=2), "true time left, in the light's colour"),
            (Line2D([], [], color=_TOLD, alpha=0.25, linewidth=8), "told: earliest to latest"),
            (Line2D([], [], color=_TOLD, linestyle=":"), "told: likely"),
            (Line2D([], [], color=INK, linestyle="--", linewidth=1), "crossing"),
        ]
        legend(panels[0], entries)
        return svg(figure, "The time left in each light's phase, as told and as it turned out")


def _panel(axes: Axes, run: Run, at_m: float, crossed_s: float | None) -> None:
    """Below the axis, one strip gives the true colour and another the colour as told."""
    last_s = end_s(run.log)
    spans = run.lights.spans(at_m, 0.0, last_s)
    rows = [row for row in run.told if row.at_m == at_m]
    untils_s = [*(row.time_s for row in rows[1:]), max(crossed_s or last_s, rows[-1].time_s)]
    top_s = 1.3 * max(10.0, *(until_s - from_s for from_s, until_s, _ in spans))
    for from_s, until_s, phase in spans[:-1]:  # The last had not ended when the run did.
        axes.plot((from_s, until_s), (until_s - from_s, 0), color=PHASE_COLOURS[phase], linewidth=2)
    _told_ends(axes, rows, untils_s, top_s)
    told = [(row.time_s, until_s, row.phase) for row, until_s in zip(rows, untils_s, strict=True)]
    runs = [list(alike) for _, alike in itertools.groupby(told, key=lambda span: span[2])]
    told = [(alike[0][0], *alike[-1][1:]) for alike in runs]
    for name, strip, low_s in ("true", spans, -0.15 * top_s), ("told", told, -0.3 * top_s):
        for each, shade in PHASE_COLOURS.items():
            bars = [(from_s, until_s - from_s) for from_s, until_s, shown in strip if shown == each]
            axes.broken_barh(bars, (low_s, 0.1 * top_s), color=shade, linewidth=0)
        axes.text(last_s, low_s, f"\u00a0{name}", color=MUTED, fontsize=8)
    if crossed_s is not None:
        axes.axvline(crossed_s, color=INK, linestyle="--", linewidth=1)
    axes.set(xlim=(0, last_s), ylim=(-0.33 * top_s, top_s), ylabel=f"At {at_m:g} m\nTime left (s)")
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top_s])


def _told_ends(axes: Axes, rows: list[Told], untils_s: list[float], top_s: float) -> None:
    times_s = np.column_stack(([row.time_s for row in rows], untils_s)).ravel()
    ends_s = np.repeat([(row.min_end_s, row.likely_end_s, row.max_end_s) for row in rows], 2, axis=0)
    least_s, likely_s, most_s = np.clip(ends_s - times_s[:, None], 0, top_s).T
    most_s = np.where(np.isnan(most_s), top_s, most_s)
    axes.fill_between(times_s, least_s, most_s, color=_TOLD, alpha=0.25, linewidth=0.8)
    axes.plot(times_s, likely_s, color=_TOLD, linestyle=":", linewidth=1.2)
