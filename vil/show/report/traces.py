"""Drives as the charts take them, and their signals against time."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vil.core.energy import cumulative_kj, kinetic_kj
from vil.core.road import Road
from vil.core.scenario import Gps
from vil.kinematics import Array
from vil.loop.record.figures import Crossing, fixes
from vil.loop.record.folder import Run
from vil.loop.record.leaders import collision_row, leader_spans
from vil.loop.record.lights import LightRecord
from vil.loop.record.log import Log, end_s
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
    crossings: tuple[Crossing, ...] = ()
    mass_kg: float = 0.0
    finish_s: float | None = None
    lights: LightRecord | None = None
    gps_rate_hz: float = 1.0
    road: Road | None = None
    sensor_range_m: float = math.inf

    @classmethod
    def of(cls, run: Run, label: str, colour: str, faint: bool = False) -> "Trace":
        s = run.summary
        finish_s = s.travel_time_s if s.distance_m >= run.scenario.length_m else None
        return cls(
            label,
            run.log,
            colour,
            faint,
            s.crossings,
            s.mass_kg,
            finish_s,
            run.lights,
            run.scenario.gps.rate_hz,
            run.scenario.road,
            run.scenario.sensor.range_m,
        )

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
        row = None if self.road is None else collision_row(self.log, self.road.length_m)
        return None if row is None else (float(self.log["time_s"][row]), float(self.log["position_m"][row]))

    def by_leader(self, values: Array) -> tuple[Array, Array]:
        """A column against time, as a line that breaks wherever another car comes to lead."""
        pieces = [envelope(self.log["time_s"][rows], values[rows]) for rows in self.leaders]
        time_s, kept = (np.concatenate([np.append(piece[i], np.nan) for piece in pieces]) for i in (0, 1))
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
    entries = legend_entries(traces)
    if len(traces) == 1 and (lone := traces[0]).leaders:
        seen_mps = np.where(lone.log["lead_gap_m"] <= lone.sensor_range_m, lone.log["lead_speed_mps"], np.nan)
        if np.isfinite(seen_mps).any():
            style: dict[str, Any] = leader_style(lone, lone=True) | {"zorder": 1.9}
            entries.append((axes.plot(*lone.by_leader(seen_mps), **style)[0], "car ahead"))
    entries += _limits(axes, traces)
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    legend(axes, entries)


def acceleration(axes: Axes, traces: Sequence[Trace]) -> None:
    """Commanded and measured. A lone drive also shows where its fallback drove and its request was clamped."""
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
        entries += _shade(axes, log["time_s"], log["fallback"] > 0, PHASE_COLOURS["yellow"], "fallback drove")
        entries += _shade(axes, log["time_s"], changed, MUTED, "request clamped or filtered")
    _at_least(axes, 0.2)
    legend(axes, entries)


def power(axes: Axes, traces: Sequence[Trace]) -> None:
    frame(axes, traces, "Battery power (kW)")
    axes.axhline(0, color=MUTED, linewidth=0.6)
    for trace in traces:
        _line(axes, trace, _power_w(trace.log) / 1e3)
    if len(traces) == 1:
        log = traces[0].log
        legend(axes, _shade(axes, log["time_s"], np.isnan(_power_w(log)), MUTED, "no reading"))


def energy(axes: Axes, traces: Sequence[Trace]) -> None:
    """The energy that runs are compared by. A lone drive also shows what left the battery."""
    frame(axes, traces, "Energy (kJ)")
    entries: list[tuple[Any, str]] = []
    for trace in traces:
        if not len(trace.log["time_s"]):
            continue
        battery_kj = cumulative_kj(trace.log["time_s"], _power_w(trace.log))
        kinetic = kinetic_kj(trace.mass_kg, trace.log["speed_mps"])
        net = _line(axes, trace, battery_kj - (kinetic - kinetic[0]))
        if len(traces) == 1:
            gross = _line(axes, trace, battery_kj, color=_SECOND_COLOUR, linewidth=1.1)
            entries = [(gross, "from the battery"), (net, "less the kinetic energy gained")]
    legend(axes, entries)


def gps_error(axes: Axes, traces: Sequence[Trace], gps: Gps) -> None:
    """Each fix less the true position, which is too small to see on the scale of the road."""
    frame(axes, traces, "GPS error (m)")
    for trace in traces:
        time_s, fix_m, true_m = fixes(trace.log, trace.gps_rate_hz)
        if len(time_s) <= 600:
            axes.plot(time_s, fix_m - true_m, ".", markersize=4, color=trace.colour)
        else:
            axes.plot(*envelope(time_s, fix_m - true_m), linewidth=0.5, color=trace.colour)
    axes.axhline(-gps.bound_m, **LIMIT)
    entries = [(axes.axhline(gps.bound_m, **LIMIT), "bound")]
    if gps.believed_bound_m != gps.bound_m:
        axes.axhline(-gps.believed_bound_m, **_AS_TOLD)
        entries.append((axes.axhline(gps.believed_bound_m, **_AS_TOLD), "bound as told"))
    if len(traces) == 1:
        log = traces[0].log
        blind = np.isnan(log["gps_position_m"]) & ~np.isnan(log["accel_cmd_mps2"])
        entries += _shade(axes, log["time_s"], blind, MUTED, "dropout")
    _at_least(axes, 0.5)
    legend(axes, entries)


def column(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    """Any other column of the log, such as a vehicle's own or an agent's note."""
    frame(axes, traces, "")
    for trace in traces:
        if name in trace.log:
            _line(axes, trace, trace.log[name])
    legend(axes, [(Line2D([], [], color=traces[0].colour if len(traces) == 1 else MUTED), name)])


def _limits(axes: Axes, traces: Sequence[Trace]) -> list[tuple[Any, str]]:
    """One line if one limit holds for all. Otherwise each drive gets the limit of where it was at the time."""
    roads = [(trace, trace.road) for trace in traces if trace.road is not None and not trace.faint]
    limits_mps = {speed_mps for _, road in roads for _, _, speed_mps in road.stretches}
    if len(limits_mps) == 1:
        return [(axes.axhline(limits_mps.pop(), **LIMIT), "speed limit")]
    for trace, road in roads:
        signs_m, _, stretch_mps = np.array(road.stretches).T
        local_mps = stretch_mps[np.searchsorted(signs_m, trace.log["position_m"], side="right") - 1]
        style = LIMIT if len(roads) == 1 else LIMIT | {"color": trace.colour, "alpha": 0.6}
        axes.plot(*envelope(trace.log["time_s"], local_mps), **style)
    return [(Line2D([], [], **LIMIT), "speed limit")] if roads else []


def _power_w(log: Log) -> Array:
    return log["battery_voltage_v"] * log["battery_current_a"]


def frame(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    axes.set(xlim=(0, max([1.0, *(trace.end_s for trace in traces)])), xlabel="Time (s)", ylabel=name)
    if len(traces) == 1 and (finish_s := traces[0].finish_s) and traces[0].end_s > finish_s + 1:
        axes.axvline(finish_s, **LIMIT)  # A real car's log goes on until it has stopped.
        axes.text(finish_s, 0.96, "\u00a0finish", transform=axes.get_xaxis_transform(), color=MUTED, va="top")


def _at_least(axes: Axes, reach: float) -> None:
    """Keep the axis from magnifying rounding noise."""
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -reach), max(high, reach))


def _line(axes: Axes, trace: Trace, values: Array, **style: Any) -> Line2D:
    thin: dict[str, Any] = {"linewidth": 0.8} if trace.end_s > 900 else {}
    return axes.plot(*envelope(trace.log["time_s"], values), **trace.style | style | thin)[0]


def envelope(time_s: Array, values: Array) -> tuple[Array, Array]:
    """No more points than a page can show, with every peak kept."""
    if len(time_s) <= 2 * _COLUMNS_ACROSS:
        return time_s, values
    size = -(-len(values) // _COLUMNS_ACROSS)
    groups = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    lowest = np.where(np.isnan(groups), np.inf, groups).argmin(axis=1)
    highest = np.where(np.isnan(groups), -np.inf, groups).argmax(axis=1)
    starts = size * np.arange(len(groups))
    kept = np.unique(np.concatenate((starts + lowest, starts + highest, [0, len(values) - 1])))
    return time_s[kept], values[kept]


def _shade(axes: Axes, time_s: Array, where: Any, colour: str, name: str) -> list[tuple[Any, str]]:
    """Shade the stretches in which `where` holds, and return their line of the legend, if any."""
    edges = np.flatnonzero(np.diff(np.concatenate(([False], where, [False]))))
    if not len(edges):
        return []
    spans = time_s[np.minimum(edges, len(time_s) - 1)].reshape(-1, 2)
    finest_s = time_s[-1] / _COLUMNS_ACROSS
    apart = spans[1:, 0] - spans[:-1, 1] > finest_s
    starts_s, ends_s = spans[np.append(True, apart), 0], spans[np.append(apart, True), 1]
    bars = list(zip(starts_s, np.maximum(ends_s - starts_s, finest_s), strict=True))
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.25, linewidth=0)
    return [(Line2D([], [], color=colour, alpha=0.25, linewidth=8, solid_capstyle="butt"), name)]
