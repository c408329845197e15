"""Drives as the charts take them, and their signals against time."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vil.core.energy import cumulative_kj, kinetic_kj
from vil.core.scenario import Gps, Scenario
from vil.kinematics import Array
from vil.loop.record.figures import Crossing, fixes
from vil.loop.record.runs import Run
from vil.runfolder.leaders import collision_row, leader_spans
from vil.runfolder.log import Log, end_s
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, legend

_COLUMNS_ACROSS = 1200
_SECOND_COLOUR = "#e07b1a"
LIMIT: dict[str, Any] = {"color": MUTED, "linestyle": "--", "linewidth": 1}
_AS_TOLD: dict[str, Any] = LIMIT | {"color": _SECOND_COLOUR, "linestyle": ":"}
COLLISION: dict[str, Any] = {
    "marker": "X",
    "markersize": 13,
    "color": PHASE_COLOURS["red"],
    "markeredgecolor": "white",
    "clip_on": False,
    "zorder": 7,
    "label": "collision",
}


@dataclass(frozen=True)
class Trace:
    """One drive. Traces with the same label share a line of the legend.

    The log needs only the columns of the charts that it is drawn in.
    """

    label: str
    log: Log
    colour: str
    faint: bool = False
    """For one of many drives that are drawn over each other."""
    run: Run | None = None
    """`None` for a drive that was only planned."""

    @classmethod
    def of(cls, run: Run, label: str, colour: str, faint: bool = False) -> "Trace":
        return cls(label, run.log, colour, faint, run)

    @property
    def crossings(self) -> tuple[Crossing, ...]:
        return self.run.summary.crossings if self.run else ()

    @property
    def style(self) -> dict[str, Any]:
        return {"color": self.colour} | ({"linewidth": 0.9, "alpha": 0.4} if self.faint else {})

    @property
    def end_s(self) -> float:
        return end_s(self.log)

    @functools.cached_property
    def leaders(self) -> list[slice]:
        """The rows of each car that was ahead."""
        return leader_spans(self.log)

    @property
    def collision(self) -> tuple[float, float] | None:
        """Its time and place, if there was one."""
        row = collision_row(self.log, self.run.scenario.length_m) if self.run else None
        return None if row is None else (float(self.log["time_s"][row]), float(self.log["position_m"][row]))

    def by_leader(self, values: Array) -> tuple[Array, Array]:
        """A column against time, as a line that breaks wherever another car comes to lead."""
        time_s, kept = (
            np.concatenate([np.append(whole[rows], np.nan) for rows in self.leaders])
            for whole in (self.log["time_s"], values)
        )
        return time_s, kept

    def rows(self, span_s: tuple[float, float]) -> slice:
        first, last = np.searchsorted(self.log["time_s"], span_s)
        return slice(max(int(first) - 1, 0), int(last) + 1)


def legend_entries(traces: Sequence[Trace]) -> list[tuple[Any, str]]:
    colours = {trace.label: trace.colour for trace in traces if trace.label}
    return [(Line2D([], [], color=colour, linewidth=2), label) for label, colour in colours.items()]


def leader_style(trace: Trace, lone: bool) -> dict[str, Any]:
    """Among several drives, each has its own car ahead, in its own colour."""
    return {"linewidth": 1.1} | ({"color": INK} if lone else {"color": trace.colour, "linestyle": ":"})


def speed(axes: Axes, traces: Sequence[Trace]) -> None:
    """With the limit. A lone drive also shows the car ahead, while that is within the sensor's range."""
    frame(axes, traces, "Speed (m/s)")
    for trace in traces:
        _line(axes, trace, trace.log["speed_mps"])
    if len(traces) == 1 and (lone := traces[0]).leaders and lone.run:
        in_range = lone.log["lead_gap_m"] <= lone.run.scenario.sensor.range_m
        if in_range.any():
            seen_mps = np.where(in_range, lone.log["lead_speed_mps"], np.nan)
            axes.plot(*lone.by_leader(seen_mps), **leader_style(lone, lone=True), zorder=1.9, label="car ahead")
    _limits(axes, traces)
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    legend(axes, legend_entries(traces))


def gap(axes: Axes, traces: Sequence[Trace], scenario: Scenario | None) -> None:
    """`scenario`, if all the drives share one, gives the sensor's range and the gap that is expected."""
    frame(axes, traces, "Gap (m)")
    for trace in traces:
        if trace.leaders:
            axes.plot(*trace.by_leader(trace.log["lead_gap_m"]), **trace.style)
    gaps_m = np.concatenate([trace.log["lead_gap_m"] for trace in traces if trace.leaders])
    top_m = max(float(np.nanmax(gaps_m)), 5.0)
    if scenario is not None:
        range_m, wanted_m = scenario.sensor.range_m, scenario.expect.min_gap_m
        if top_m > range_m:  # A car that is far off must not flatten those that matter.
            top_m = min(top_m, 1.5 * max(range_m, float(np.nanmin(gaps_m))))
            axes.axhline(range_m, color=MUTED, linestyle=":", linewidth=1, label="sensor's range")
        if wanted_m is not None:
            top_m = max(top_m, wanted_m)
            axes.axhline(wanted_m, **LIMIT, label="least gap expected")
    if hits_s := [trace.collision[0] for trace in traces if trace.collision]:
        axes.plot(hits_s, [0] * len(hits_s), " ", **COLLISION)
    axes.set_ylim(0, 1.05 * top_m)
    legend(axes, legend_entries(traces) if len(traces) > 1 else [])


def acceleration(axes: Axes, traces: Sequence[Trace]) -> None:
    """Commanded and measured. A lone drive also shows where its fallback drove and its request was changed."""
    frame(axes, traces, "Acceleration (m/s²)")
    lone = len(traces) == 1
    commanded: dict[str, Any] = {"color": _SECOND_COLOUR} if lone else {"linestyle": ":"}
    for trace in traces:
        _line(axes, trace, trace.log["accel_cmd_mps2"], drawstyle="steps-post", linewidth=1.1, **commanded)
        _line(axes, trace, trace.log["accel_mps2"])
    key = traces[0].colour if lone else MUTED
    entries = [
        (Line2D([], [], **dict[str, Any](color=key) | commanded), "commanded"),
        (Line2D([], [], color=key), "measured"),
    ]
    if lone:
        log = traces[0].log
        changed = np.abs(log["accel_request_mps2"] - log["accel_cmd_mps2"]) > 1e-4
        _shade(axes, log["time_s"], log["fallback"] > 0, PHASE_COLOURS["yellow"], "fallback drove")
        _shade(axes, log["time_s"], changed, MUTED, "request clamped or filtered")
    _at_least(axes, 0.2)
    legend(axes, entries)


def power(axes: Axes, traces: Sequence[Trace]) -> None:
    frame(axes, traces, "Battery power (kW)")
    axes.axhline(0, color=MUTED, linewidth=0.6)
    for trace in traces:
        _line(axes, trace, _power_w(trace.log) / 1e3)
    if len(traces) == 1:
        log = traces[0].log
        _shade(axes, log["time_s"], np.isnan(_power_w(log)), MUTED, "no reading")
    legend(axes)


def energy(axes: Axes, traces: Sequence[Trace]) -> None:
    """The energy that runs are compared by. A lone drive also shows what left the battery."""
    frame(axes, traces, "Energy (kJ)")
    for trace in traces:
        if trace.run is None or not len(trace.log["time_s"]):
            continue
        battery_kj = cumulative_kj(trace.log["time_s"], _power_w(trace.log))
        kinetic = kinetic_kj(trace.run.summary.mass_kg, trace.log["speed_mps"])
        net = _line(axes, trace, battery_kj - (kinetic - kinetic[0]))
        if len(traces) == 1:
            gross = _line(axes, trace, battery_kj, color=_SECOND_COLOUR, linewidth=1.1)
            legend(axes, [(gross, "from the battery"), (net, "less the kinetic energy gained")])


def gps_error(axes: Axes, trace: Trace, gps: Gps) -> None:
    """Each fix less the true position, which is too small to see on the scale of the road."""
    frame(axes, [trace], "GPS error (m)")
    time_s, fix_m, true_m = fixes(trace.log, gps.rate_hz)
    dots_or_line = "." if len(time_s) <= 600 else "-"
    axes.plot(time_s, fix_m - true_m, dots_or_line, markersize=4, linewidth=0.5, color=trace.colour)
    for side in (-1, 1):
        axes.axhline(side * gps.bound_m, **LIMIT, label="bound")
        if gps.believed_bound_m != gps.bound_m:
            axes.axhline(side * gps.believed_bound_m, **_AS_TOLD, label="bound as told")
    blind = np.isnan(trace.log["gps_position_m"]) & ~np.isnan(trace.log["accel_cmd_mps2"])
    _shade(axes, trace.log["time_s"], blind, MUTED, "dropout")
    _at_least(axes, 0.5)
    legend(axes)


def column(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    """Any other column of the log, such as a vehicle's own or an agent's note."""
    frame(axes, traces, "")
    for trace in traces:
        if name in trace.log:
            _line(axes, trace, trace.log[name])
    legend(axes, [(Line2D([], [], color=traces[0].colour if len(traces) == 1 else MUTED), name)])


def _limits(axes: Axes, traces: Sequence[Trace]) -> None:
    """Each drive gets the limit of where it was at the time, in its own colour if they differ."""
    roads = [(trace, trace.run.scenario.road) for trace in traces if trace.run and not trace.faint]
    limits_mps = {speed_mps for _, road in roads for _, _, speed_mps in road.stretches}
    for trace, road in roads:
        local_mps = [road.limit_mps(at_m) for at_m in trace.log["position_m"]]
        shared = len(roads) == 1 or len(limits_mps) == 1
        style = LIMIT if shared else LIMIT | {"color": trace.colour, "alpha": 0.6}
        axes.plot(trace.log["time_s"], local_mps, **style)
    if roads:
        axes.plot([], [], **LIMIT, label="speed limit")


def _power_w(log: Log) -> Array:
    return log["battery_voltage_v"] * log["battery_current_a"]


def frame(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    axes.set(xlim=(0, max([1.0, *(trace.end_s for trace in traces)])), xlabel="Time (s)", ylabel=name)
    if len(traces) != 1 or (run := traces[0].run) is None:
        return
    finish_s = run.summary.travel_time_s
    if run.summary.distance_m >= run.scenario.length_m and traces[0].end_s > finish_s + 1:
        axes.axvline(finish_s, **LIMIT)  # A real car's log goes on until it has stopped.
        axes.text(finish_s, 0.96, "\u00a0finish", transform=axes.get_xaxis_transform(), color=MUTED, va="top")


def _at_least(axes: Axes, reach: float) -> None:
    """Keep the axis from magnifying rounding noise."""
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -reach), max(high, reach))


def _line(axes: Axes, trace: Trace, values: Array, **style: Any) -> Line2D:
    thin: dict[str, Any] = {"linewidth": 0.8} if trace.end_s > 900 else {}
    return axes.plot(trace.log["time_s"], values, **trace.style | style | thin)[0]


def _shade(axes: Axes, time_s: Array, where: Any, colour: str, name: str) -> None:
    """Shade the stretches in which `where` holds, if any."""
    edges = np.flatnonzero(np.diff(np.concatenate(([False], where, [False]))))
    if not len(edges):
        return
    spans = time_s[np.minimum(edges, len(time_s) - 1)].reshape(-1, 2)
    finest_s = time_s[-1] / _COLUMNS_ACROSS
    apart = spans[1:, 0] - spans[:-1, 1] > finest_s
    starts_s, ends_s = spans[np.append(True, apart), 0], spans[np.append(apart, True), 1]
    bars = list(zip(starts_s, np.maximum(ends_s - starts_s, finest_s), strict=True))
    whole_height = axes.get_xaxis_transform()
    axes.broken_barh(bars, (0, 1), transform=whole_height, color=colour, alpha=0.25, linewidth=0, label=name)
