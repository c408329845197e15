"""The time-distance diagram: the lights as they shone, the deadlines, the drives, and the cars ahead."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.loop.record.figures import fixes
from vil.runfolder.leaders import leader_rears_m
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, legend
from vil.show.report.traces import COLLISION, Trace, leader_style, legend_entries

_MOST_CYCLES, _USUAL_CYCLE_S = 1500, 60.0
_MOST_FIXES = 150
_BAR_WIDTHS = {"green": 2.6, "yellow": 4.0, "red": 5.4, "unknown": 1.4}  # Told apart without colour, too.
_DEADLINE: dict[str, Any] = {"marker": "<", "markersize": 7, "color": INK, "markeredgecolor": "white"}
_FAULT: dict[str, Any] = {"marker": "o", "markersize": 13, "markerfacecolor": "none", "markeredgewidth": 2}
_FIX: dict[str, Any] = {"marker": "o", "markersize": 3.2, "markerfacecolor": "white", "markeredgewidth": 0.8}


def time_distance(
    axes: Axes,
    scenario: Scenario,
    traces: Sequence[Trace],
    *,
    span_s: tuple[float, float] | None = None,
    show_fixes: bool = False,
) -> None:
    """Draw any number of drives on one road. `span_s` zooms in on that time and the road then driven."""
    span_m = _road_driven(traces, span_s) if span_s else (0.0, scenario.length_m)
    span_s = span_s or (0.0, _end_s(scenario, traces))
    margin_m = 0.04 * (span_m[1] - span_m[0])
    span_m = (span_m[0] - margin_m, span_m[1] + margin_m)
    axes.set(xlim=span_s, ylim=span_m, xlabel="Time (s)", ylabel="Distance (m)")
    entries = legend_entries(traces)
    shown = _lights(axes, scenario, traces, span_s, span_m)
    if not scenario.lights or scenario.lights[-1].at_m < scenario.length_m:
        entries.append((axes.axhline(scenario.length_m, color=MUTED, linestyle="--", linewidth=1), "finish"))
    for trace in traces:
        rows = trace.rows(span_s)
        axes.plot(trace.log["time_s"][rows], trace.log["position_m"][rows], **trace.style, zorder=3)
        if show_fixes:
            time_s, fix_m, _ = fixes(
                {name: column[rows] for name, column in trace.log.items()}, trace.gps_rate_hz
            )
            every = max(1, math.ceil(len(time_s) / _MOST_FIXES))
            axes.plot(time_s[::every], fix_m[::every], " ", color=trace.colour, zorder=4, **_FIX)
    entries += _cars_ahead(axes, traces, span_s) + _lower_limits(axes, scenario.road)
    if show_fixes:
        entries.append((Line2D([], [], linestyle="", color=traces[0].colour, **_FIX), "GPS fix"))
    deadlines = [(light.pass_by_s, light.at_m) for light in scenario.lights if light.pass_by_s]
    if scenario.route.arrive_by_s:
        deadlines.append((scenario.route.arrive_by_s, scenario.length_m))
    if deadlines:
        style: dict[str, Any] = _DEADLINE | {"markersize": 9 if shown <= 20 else 5, "markeredgewidth": 0.5}
        entries.append((axes.plot(*zip(*deadlines, strict=True), " ", zorder=5, **style)[0], "deadline"))
    crossings = [crossing for trace in traces for crossing in trace.crossings]
    for name, edge, points in (
        ("crossed on red", PHASE_COLOURS["red"], [(c.time_s, c.at_m) for c in crossings if c.phase == "red"]),
        ("colour unknown", MUTED, [(c.time_s, c.at_m) for c in crossings if c.phase == "unknown"]),
        ("crossed late", INK, [(c.time_s, c.at_m) for c in crossings if c.late and c.phase != "red"]),
    ):
        if points:
            entries.append(
                (axes.plot(*zip(*points, strict=True), " ", color=edge, zorder=6, **_FAULT)[0], name)
            )
    legend(axes, entries)


def _cars_ahead(axes: Axes, traces: Sequence[Trace], span_s: tuple[float, float]) -> list[tuple[Any, str]]:
    """The rear of the car ahead of each drive, and where it was hit. Returns their lines of the legend."""
    entries: list[tuple[Any, str]] = []
    lone = len(traces) == 1
    if led := [trace for trace in traces if trace.leaders and not trace.faint]:
        for trace in led:
            axes.plot(*trace.by_leader(leader_rears_m(trace.log)), **leader_style(trace, lone), zorder=2.5)
        key: dict[str, Any] = leader_style(led[0], lone) | ({} if lone else {"color": MUTED})
        entries.append((Line2D([], [], **key), "car ahead"))
    if hits := [hit for trace in traces if (hit := trace.collision) and span_s[0] <= hit[0] <= span_s[1]]:
        entries.append((axes.plot(*zip(*hits, strict=True), " ", **COLLISION)[0], "collision"))
    return entries


def _lower_limits(axes: Axes, road: Road) -> list[tuple[Any, str]]:
    """Shade the stretches on which the limit is below the road's own."""
    bands = [
        axes.axhspan(from_m, to_m, color=MUTED, alpha=0.1, linewidth=0)
        for from_m, to_m, speed_mps in road.stretches
        if speed_mps < road.top_mps
    ]
    return [(bands[0], "lower limit")] if bands else []


def _lights(
    axes: Axes,
    scenario: Scenario,
    traces: Sequence[Trace],
    span_s: tuple[float, float],
    span_m: tuple[float, float],
) -> int:
    """Draw the lights in view as the longest drive met them, and count them.

    On a long trip, only the phases near the drives are drawn.
    """
    history = max((trace.lights for trace in traces if trace.lights), key=lambda lights: lights.end_s)
    lights = [light for light in scenario.lights if span_m[0] <= light.at_m <= span_m[1]]
    bars: dict[str, list[tuple[float, float]]] = {phase: [] for phase in PHASE_COLOURS}
    passing_s = _passing_s(traces, [light.at_m for light in lights])
    for light, near_s in zip(lights, passing_s, strict=True):
        first = history.spans(light.at_m, 0.0, _USUAL_CYCLE_S)
        reach_s = _MOST_CYCLES / len(lights) * _USUAL_CYCLE_S * 3 / max(len(first), 3)
        from_s = max(span_s[0], min(near_s - reach_s / 2, span_s[1] - reach_s))
        for start_s, end_s, phase in history.spans(light.at_m, from_s, min(from_s + reach_s, span_s[1])):
            bars[phase] += [(start_s, light.at_m), (end_s, light.at_m), (math.nan, math.nan)]
    thinning = min(1.0, max(0.3, 20 / max(len(lights), 1)))
    for name, points in bars.items():
        if points:
            style: dict[str, Any] = {"color": PHASE_COLOURS[name], "linewidth": _BAR_WIDTHS[name] * thinning}
            axes.plot(*np.array(points).T, solid_capstyle="butt", zorder=2, **style)
    return len(lights)


def _passing_s(traces: Sequence[Trace], lines_m: list[float]) -> list[float]:
    """About when the drives are at each line."""
    times_s = [
        np.interp(lines_m, np.maximum.accumulate(trace.log["position_m"]), trace.log["time_s"])
        for trace in traces
        if len(trace.log["time_s"])
    ]
    return list(np.median(times_s, axis=0)) if times_s and lines_m else [0.0] * len(lines_m)


def _end_s(scenario: Scenario, traces: Sequence[Trace]) -> float:
    """The time axis takes in the deadlines too, unless they lie so far off that the drives would shrink."""
    driven_s = max((trace.end_s for trace in traces), default=0.0)
    deadlines_s = [scenario.route.arrive_by_s, *(light.pass_by_s for light in scenario.lights)]
    near_s = [t for t in deadlines_s if t and (t <= 1.5 * driven_s or not driven_s)]
    return 1.03 * max(driven_s, *near_s, 10.0)


def _road_driven(traces: Sequence[Trace], span_s: tuple[float, float]) -> tuple[float, float]:
    ends_m = [
        np.interp(span_s, trace.log["time_s"], trace.log["position_m"])
        for trace in traces
        if trace.end_s > span_s[0]
    ] or [np.zeros(2)]
    first_m = float(np.min(ends_m))
    return first_m, max(float(np.max(ends_m)), first_m + 50.0)
