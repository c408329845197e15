"""Charts of the road: the time-distance diagram, the speeds, limits and heights along it, and its map."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.core.timing import Shown
from vil.kinematics import clipped
from vil.loop.record.figures import fixes
from vil.readers.sumo.shapes import StreetShapes
from vil.runfolder.leaders import leader_rears_m
from vil.show.report.chart import ACROSS, MOST_MARKS, Chart, Series, broken, level
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, colour, draw
from vil.show.report.traces import Trace, car_ahead, collisions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEAR_S = 120.0
_LIGHT_SECONDS = 20_000.0
"""Shared among a road's lights: for how long, beyond `_NEAR_S`, each is drawn before and after the drives."""
_IN_VIEW_M = 60.0
"""Of the road ahead, however far the diagram is zoomed in."""
_GROUND = "#cfd6de"
_LEAST_RELIEF_M = 2.0
"""So that a road that is all but level does not look like a mountain."""
_BAR_WIDTHS = {"green": 2.6, "yellow": 4.0, "red": 5.4, "unknown": 1.4}  # Told apart without colour, too.


def diagram(scenario: Scenario, traces: Sequence[Trace]) -> Chart:
    """Any number of drives on one road, with the lights as the longest drive met them."""
    series = [_lower_limits(scenario.road), *_lights(scenario, traces)]
    if not scenario.lights or scenario.lights[-1].at_m < scenario.length_m:
        series.append(level("finish", scenario.length_m, MUTED, fits=False))
    for trace in traces:
        if trace.leaders and not trace.faint:
            series += trace.by_leader(leader_rears_m(trace.log), **car_ahead(lone=len(traces) == 1))
    for trace in traces:
        in_view_m = np.minimum(trace.log["position_m"] + _IN_VIEW_M, scenario.length_m)
        series += [trace.line(trace.log["position_m"]), trace.line(in_view_m, name="", size=0)]
    if len(traces) == 1 and traces[0].run:
        time_s, fix_m, _ = fixes(traces[0].log, scenario.gps.rate_hz)
        if len(time_s) <= MOST_MARKS:  # More would only thicken the line.
            series.append(traces[0].line(fix_m, time_s, name="GPS fix", shape="ring", size=3, fits=False))
    series += _marks(scenario, traces)
    return Chart("Time and distance", "Distance (m)", series, height_px=360, plan="position")


def diagram_end_s(scenario: Scenario, traces: Sequence[Trace]) -> float:
    """The time axis takes in the deadlines too, unless they lie so far off that the drives would shrink."""
    driven_s = max((trace.end_s for trace in traces), default=0.0)
    near_s = [time_s for time_s, _ in _deadlines(scenario) if time_s <= 1.5 * driven_s or not driven_s]
    return 1.03 * max(driven_s, *near_s, 10.0)


def phases_near(scenario: Scenario, traces: Sequence[Trace]) -> dict[float, list[tuple[float, float, Shown]]]:
    """Each light's phases. On a long trip, only those from shortly before the drives approach it."""
    record = max((trace.run.lights for trace in traces if trace.run), key=lambda lights: lights.end_s)
    lines_m = [light.at_m for light in scenario.lights]
    passing_s = [
        np.interp([0.0, *lines_m], np.maximum.accumulate(trace.log["position_m"]), trace.log["time_s"])
        for trace in traces
        if len(trace.log["time_s"])
    ] or [np.zeros(len(lines_m) + 1)]
    near_s = _NEAR_S + _LIGHT_SECONDS / 2 / max(len(lines_m), 1)
    froms_s, untils_s = np.min(passing_s, axis=0) - near_s, np.max(passing_s, axis=0) + near_s
    return {at_m: record.spans(at_m, max(froms_s[i], 0.0), untils_s[i + 1]) for i, at_m in enumerate(lines_m)}


def speed_along_chart(traces: Sequence[Trace], road: Road) -> Chart:
    """Speed against distance, where a limit stands in the same place for every drive."""
    corners = [
        (clipped(edge_m, 0.0, road.length_m), speed_mps)
        for from_m, to_m, speed_mps in road.stretches
        if to_m > 0 and from_m < road.length_m
        for edge_m in (from_m, to_m)
    ]
    series = [
        trace.line(trace.log["speed_mps"], np.maximum.accumulate(trace.log["position_m"])) for trace in traces
    ]
    series.append(Series.through("speed limit", corners, MUTED, size=1, dash="dash"))
    return Chart("Speed along the road", "Speed (m/s)", series, against="distance", least=(0, 1))


def elevation_chart(road: Road) -> Chart:
    at_m = np.array([0.0, *(at_m for at_m, _ in road.elevation if 0 < at_m < road.length_m), road.length_m])
    height_m = np.interp(at_m, *np.array(road.elevation).T)
    ground = [(0.0, -math.inf), *zip(at_m, height_m, strict=True), (road.length_m, -math.inf)]
    least, most = road.slope_range(0.0, road.length_m - 1e-6)
    series = [
        Series.through("", ground, _GROUND, shape="area", fits=False),
        Series(f"slopes from {least:+.1%} to {most:+.1%}", at_m, height_m, INK, size=1.1),
    ]
    relief_m = (float(height_m.min()), max(float(height_m.max()), height_m.min() + _LEAST_RELIEF_M))
    return Chart(
        "Height along the road", "Height (m)", series, against="distance", least=relief_m, height_px=140
    )


def map_chart(street: StreetShapes) -> Chart:
    series = [
        Series.through("", broken(street.lanes), _GROUND, size=1),
        Series.through("route", street.route, colour(0), size=2.5),
        Series.through("start", street.route[0], INK, shape="ring", size=8),
    ]
    return Chart("Map", series=series, against="map", height_px=260)


def time_distance(axes: "Axes", scenario: Scenario, traces: Sequence[Trace]) -> None:
    chart = diagram(scenario, traces)
    chart.least = (0.0, scenario.length_m)
    draw(axes, chart, diagram_end_s(scenario, traces))


def speed_along(axes: "Axes", traces: Sequence[Trace], road: Road) -> None:
    draw(axes, speed_along_chart(traces, road), road.length_m)


def _lower_limits(road: Road) -> Series:
    left, right = ACROSS
    bands = (
        [(left, from_m), (right, from_m), (right, to_m), (left, to_m)]
        for from_m, to_m, speed_mps in road.stretches
        if speed_mps < road.top_mps
    )
    return Series.through("lower limit", broken(bands), MUTED, shape="area", opacity=0.1, fits=False)


def _lights(scenario: Scenario, traces: Sequence[Trace]) -> list[Series]:
    bars: dict[str, list[tuple[float, float]]] = {phase: [] for phase in PHASE_COLOURS}
    for at_m, spans in phases_near(scenario, traces).items():
        for from_s, until_s, phase in spans:
            bars[phase] += [(from_s, at_m), (until_s, at_m), (math.nan, math.nan)]
    thinning = clipped(20 / max(len(scenario.lights), 1), 0.5, 1.0)
    return [
        Series.through("", points, PHASE_COLOURS[phase], size=_BAR_WIDTHS[phase] * thinning, fits=False)
        for phase, points in bars.items()
    ]


def _deadlines(scenario: Scenario) -> list[tuple[float, float]]:
    lines = [(light.pass_by_s, light.at_m) for light in scenario.lights]
    return [
        (time_s, at_m) for time_s, at_m in (*lines, (scenario.route.arrive_by_s, scenario.length_m)) if time_s
    ]


def _marks(scenario: Scenario, traces: Sequence[Trace]) -> list[Series]:
    crossings = [crossing for trace in traces for crossing in trace.crossings]
    faults = (
        ("crossed on red", PHASE_COLOURS["red"], [c for c in crossings if c.phase == "red"]),
        ("colour unknown", MUTED, [c for c in crossings if c.phase == "unknown"]),
        ("crossed late", INK, [c for c in crossings if c.late and c.phase != "red"]),
    )
    ring: dict[str, Any] = {"shape": "ring", "size": 13, "fits": False}
    arrow: dict[str, Any] = {"shape": "arrow", "size": 8 if len(scenario.lights) <= 20 else 5, "fits": False}
    return [
        Series.through("deadline", _deadlines(scenario), INK, **arrow),
        *(Series.through(name, [(c.time_s, c.at_m) for c in at], edge, **ring) for name, edge, at in faults),
        collisions([trace.collision for trace in traces if trace.collision]),
    ]
