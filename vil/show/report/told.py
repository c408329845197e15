"""What each light told of the end of its phase, beside when that phase really ended."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from vil.core.history import SignalHistory
from vil.loop.record.runs import Run
from vil.runfolder.log import end_s
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, chart, colour, legend, svg

_MOST_LIGHTS = 8
_TOLD = colour(0)

Spans = Sequence[tuple[float, float, str]]
"""A light's phases, each as (from_s, until_s, phase)."""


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
        legend(panels[0])
        return svg(figure, "The time left in each light's phase, as told and as it turned out")


def time_left(axes: Axes, shown: Spans, told: SignalHistory) -> float:
    """The true time left as lines, and the told one as a band. Returns a time that both stay under."""
    top_s = 1.3 * max([10.0, *(until_s - from_s for from_s, until_s, _ in shown)])
    axes.plot([], [], color=PHASE_COLOURS["red"], linewidth=2, label="true time left, in the light's colour")
    for from_s, until_s, phase in shown[:-1]:  # The last had not ended when the record did.
        if phase != "unknown":
            axes.plot((from_s, until_s), (until_s - from_s, 0), color=PHASE_COLOURS[phase], linewidth=2)
    times_s = np.repeat(np.append(told.time_s, told.end_s), 2)[1:-1]
    ends_s = np.repeat([told.min_end_s, told.likely_end_s, told.max_end_s], 2, axis=1)
    least_s, likely_s, most_s = ends_s - times_s
    low_s, high_s = np.nan_to_num(least_s), np.fmin(most_s, 100 * top_s)  # An end that is not told is open.
    bounded = ~(np.isnan(least_s) & np.isnan(most_s))
    band = axes.fill_between(times_s, low_s, high_s, bounded, color=_TOLD, alpha=0.25, linewidth=0.8)
    band.set_label("told: earliest to latest")
    (likely,) = axes.plot(times_s, likely_s, color=_TOLD, linestyle=":", linewidth=1.2, label="told: likely")
    for drawn in band, likely:  # An end that is overdue runs on below zero.
        drawn.set_clip_path(Rectangle((0, 0), 1, top_s, transform=axes.get_yaxis_transform()))
    return top_s


def colour_strip(axes: Axes, spans: Spans, low: float, height: float) -> None:
    bars = [(from_s, until_s - from_s) for from_s, until_s, _ in spans]
    axes.broken_barh(bars, (low, height), facecolors=[PHASE_COLOURS[phase] for _, _, phase in spans])


def _panel(axes: Axes, run: Run, at_m: float, crossed_s: float | None) -> None:
    """Below the axis, one strip gives the true colour and another the colour as told."""
    last_s = end_s(run.log)
    shown = run.lights.spans(at_m, 0.0, last_s)
    time_s, _, phase, min_s, likely_s, max_s = map(
        np.array, zip(*(row for row in run.told if row.at_m == at_m), strict=True)
    )
    told = SignalHistory(time_s, phase, min_s, likely_s, max_s, max(crossed_s or last_s, time_s[-1]))
    top_s = time_left(axes, shown, told)
    for name, spans, low_s in ("true", shown, -0.15 * top_s), ("told", told.phases(), -0.3 * top_s):
        colour_strip(axes, spans, low_s, 0.1 * top_s)
        axes.text(last_s, low_s, f"\u00a0{name}", color=MUTED, fontsize=8)
    if crossed_s is not None:
        axes.axvline(crossed_s, color=INK, linestyle="--", linewidth=1, label="crossing")
    axes.set(xlim=(0, last_s), ylim=(-0.33 * top_s, top_s), ylabel=f"At {at_m:g} m\nTime left (s)")
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top_s])
