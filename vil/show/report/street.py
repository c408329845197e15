"""The charts that only a street needs: the gap to the car ahead, and the limits and hills along the road."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.show.report.figure import INK, MUTED, legend
from vil.show.report.traces import COLLISION, LIMIT, Trace, envelope, frame, legend_entries

_GROUND = "#cfd6de"
_LEAST_RELIEF_M = 2.0
"""So that a road that is all but level does not look like a mountain."""


def gap(axes: Axes, traces: Sequence[Trace], scenario: Scenario | None) -> None:
    """`scenario`, if all the drives share one, gives the sensor's range and the gap that is expected."""
    frame(axes, traces, "Gap (m)")
    for trace in traces:
        if trace.leaders:
            axes.plot(*trace.by_leader(trace.log["lead_gap_m"]), **trace.style)
    entries = legend_entries(traces) if len(traces) > 1 else []
    gaps_m = np.concatenate([trace.log["lead_gap_m"] for trace in traces if trace.leaders])
    top_m = max(float(np.nanmax(gaps_m)), 5.0)
    if scenario is not None:
        range_m, wanted_m = scenario.sensor.range_m, scenario.expect.min_gap_m
        if top_m > range_m:  # A car that is far off must not flatten those that matter.
            top_m = min(top_m, 1.5 * max(range_m, float(np.nanmin(gaps_m))))
            entries.append((axes.axhline(range_m, color=MUTED, linestyle=":", linewidth=1), "sensor's range"))
        if wanted_m is not None:
            top_m = max(top_m, wanted_m)
            entries.append((axes.axhline(wanted_m, **LIMIT), "least gap expected"))
    if hits_s := [trace.collision[0] for trace in traces if trace.collision]:
        entries.append((axes.plot(hits_s, [0] * len(hits_s), " ", **COLLISION)[0], "collision"))
    axes.set_ylim(0, 1.05 * top_m)
    legend(axes, entries)


def speed_along(axes: Axes, traces: Sequence[Trace], road: Road) -> None:
    """Speed against distance, where a limit stands in the same place for every drive."""
    axes.set(xlim=(0, road.length_m), xlabel="Distance (m)", ylabel="Speed (m/s)")
    for trace in traces:
        axes.plot(*envelope(trace.log["position_m"], trace.log["speed_mps"]), **trace.style)
    corners = [
        (min(max(edge_m, 0.0), road.length_m), speed_mps)
        for from_m, to_m, speed_mps in road.stretches
        if to_m > 0 and from_m < road.length_m
        for edge_m in (from_m, to_m)
    ]
    limit = axes.plot(*zip(*corners, strict=True), **LIMIT)[0]
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    legend(axes, [*legend_entries(traces), (limit, "speed limit")])


def elevation(axes: Axes, road: Road) -> None:
    axes.set(xlim=(0, road.length_m), xlabel="Distance (m)", ylabel="Height (m)")
    at_m = np.array([0.0, *(at_m for at_m, _ in road.elevation if 0 < at_m < road.length_m), road.length_m])
    at_m, height_m = envelope(at_m, np.interp(at_m, *np.array(road.elevation).T))
    margin_m = 0.15 * max(float(np.ptp(height_m)), _LEAST_RELIEF_M)
    low_m = height_m.min() - margin_m
    axes.fill_between(at_m, low_m, height_m, color=_GROUND, linewidth=0)
    axes.plot(at_m, height_m, color=INK, linewidth=1.1)
    axes.set_ylim(low_m, max(height_m.max(), low_m + _LEAST_RELIEF_M) + margin_m)
    least, most = road.slope_range(0.0, road.length_m - 1e-6)
    entries: list[tuple[Any, str]] = [(Line2D([], [], color=INK), f"slopes from {least:+.1%} to {most:+.1%}")]
    legend(axes, entries)
