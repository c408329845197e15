"""Charts of the road: the time-distance diagram, and the speeds, limits and heights along it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.kinematics import clipped
from vil.loop.record.figures import fixes
from vil.runfolder.leaders import leader_rears_m
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, legend
from vil.show.report.traces import COLLISION, LIMIT, Trace, leader_style, legend_entries

_MOST_CYCLES, _USUAL_CYCLE_S = 1500, 60.0
_MOST_FIXES = 150
_GROUND = "#cfd6de"
_LEAST_RELIEF_M = 2.0
"""So that a road that is all but level does not look like a mountain."""
_BAR_WIDTHS = {"green": 2.6, "yellow": 4.0, "red": 5.4, "unknown": 1.4}  # Told apart without colour, too.
_DEADLINE: dict[str, Any] = {"marker": "<", "color": INK, "markeredgecolor": "white", "markeredgewidth": 0.5}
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
    shown = _lights(axes, scenario, traces, span_s, span_m)
    if not scenario.lights or scenario.lights[-1].at_m < scenario.length_m:
        axes.axhline(scenario.length_m, **LIMIT, label="finish")
    for trace in traces:
        rows = trace.rows(span_s)
        axes.plot(trace.log["time_s"][rows], trace.log["position_m"][rows], **trace.style, zorder=3)
        if show_fixes:
            in_view = {name: column[rows] for name, column in trace.log.items()}
            time_s, fix_m, _ = fixes(in_view, scenario.gps.rate_hz)
            every = max(1, math.ceil(len(time_s) / _MOST_FIXES))
            axes.plot(
                time_s[::every], fix_m[::every], " ", color=trace.colour, zorder=4, label="GPS fix", **_FIX
            )
    _cars_ahead(axes, traces, span_s)
    for from_m, to_m, speed_mps in scenario.road.stretches:
        if speed_mps < scenario.road.top_mps:
            axes.axhspan(from_m, to_m, color=MUTED, alpha=0.1, linewidth=0, label="lower limit")
    deadlines = [(light.pass_by_s, light.at_m) for light in scenario.lights if light.pass_by_s]
    if scenario.route.arrive_by_s:
        deadlines.append((scenario.route.arrive_by_s, scenario.length_m))
    _mark(axes, deadlines, label="deadline", markersize=9 if shown <= 20 else 5, zorder=5, **_DEADLINE)
    crossings = [crossing for trace in traces for crossing in trace.crossings]
    for name, edge, points in (
        ("crossed on red", PHASE_COLOURS["red"], [(c.time_s, c.at_m) for c in crossings if c.phase == "red"]),
        ("colour unknown", MUTED, [(c.time_s, c.at_m) for c in crossings if c.phase == "unknown"]),
        ("crossed late", INK, [(c.time_s, c.at_m) for c in crossings if c.late and c.phase != "red"]),
    ):
        _mark(axes, points, label=name, color=edge, zorder=6, **_FAULT)
    legend(axes, legend_entries(traces))


def speed_along(axes: Axes, traces: Sequence[Trace], road: Road) -> None:
    """Speed against distance, where a limit stands in the same place for every drive."""
    axes.set(xlim=(0, road.length_m), xlabel="Distance (m)", ylabel="Speed (m/s)")
    for trace in traces:
        axes.plot(trace.log["position_m"], trace.log["speed_mps"], **trace.style)
    corners = [
        (clipped(edge_m, 0.0, road.length_m), speed_mps)
        for from_m, to_m, speed_mps in road.stretches
        if to_m > 0 and from_m < road.length_m
        for edge_m in (from_m, to_m)
    ]
    axes.plot(*zip(*corners, strict=True), **LIMIT, label="speed limit")
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    legend(axes, legend_entries(traces))


def elevation(axes: Axes, road: Road) -> None:
    axes.set(xlim=(0, road.length_m), xlabel="Distance (m)", ylabel="Height (m)")
    at_m = np.array([0.0, *(at_m for at_m, _ in road.elevation if 0 < at_m < road.length_m), road.length_m])
    height_m = np.interp(at_m, *np.array(road.elevation).T)
    margin_m = 0.15 * max(float(np.ptp(height_m)), _LEAST_RELIEF_M)
    low_m = height_m.min() - margin_m
    axes.fill_between(at_m, low_m, height_m, color=_GROUND, linewidth=0)
    least, most = road.slope_range(0.0, road.length_m - 1e-6)
    axes.plot(at_m, height_m, color=INK, linewidth=1.1, label=f"slopes from {least:+.1%} to {most:+.1%}")
    axes.set_ylim(low_m, max(height_m.max(), low_m + _LEAST_RELIEF_M) + margin_m)
    legend(axes)


def _mark(axes: Axes, points: Sequence[tuple[float, float]], **style: Any) -> None:
    if points:
        axes.plot(*zip(*points, strict=True), " ", **style)


def _cars_ahead(axes: Axes, traces: Sequence[Trace], span_s: tuple[float, float]) -> None:
    """The rear of the car ahead of each drive, and where it was hit."""
    lone = len(traces) == 1
    if led := [trace for trace in traces if trace.leaders and not trace.faint]:
        for trace in led:
            axes.plot(*trace.by_leader(leader_rears_m(trace.log)), **leader_style(trace, lone), zorder=2.5)
        key: dict[str, Any] = leader_style(led[0], lone) | ({} if lone else {"color": MUTED})
        axes.plot([], [], **key, label="car ahead")
    hits = [hit for trace in traces if (hit := trace.collision) and span_s[0] <= hit[0] <= span_s[1]]
    _mark(axes, hits, **COLLISION)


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
    history = max((trace.run.lights for trace in traces if trace.run), key=lambda lights: lights.end_s)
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
