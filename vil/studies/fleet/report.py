"""The report of `vil fleet`: each figure against the share, and maps."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap
from matplotlib.lines import Line2D

from vil.kinematics import Array
from vil.show.report.figure import INK, MUTED, chart, colour, label
from vil.studies.batch.reports.figures import Figures, shared_legend, with_intervals
from vil.studies.batch.reports.writing import write_figures_and_tables
from vil.studies.batch.results.stats import Estimate
from vil.studies.fleet.pairing import GROUPS, Group
from vil.studies.fleet.result import FleetPoint, Fleets
from vil.studies.fleet.tables import GROUP_TITLES, mapped, subject, tables_of

Panels = Mapping[str, Callable[[FleetPoint, Group], Estimate | None]]
_CHANGES: Panels = {
    "Energy saved\n(%, modelled)": FleetPoint.saving_percent,
    "Extra time (%)": FleetPoint.extra_time_percent,
    "Change in\nthroughput (%)": lambda point, group: point.change_percent("throughput_per_h", group),
}
_MEANS: Panels = {
    "Energy of a trip\n(kJ, modelled)": lambda point, group: point.mean("energy_kj", group),
    "Time of a trip (s)": lambda point, group: point.mean("travel_time_s", group),
    "Throughput (1/h)": lambda point, group: point.mean("throughput_per_h", group),
}
_WORSE_TO_BETTER = LinearSegmentedColormap.from_list(
    "change", ("#b3410a", "#f0a35e", "#d3d8de", "#6ea4e8", "#0d3f99")
)
_JAMMED: dict[str, Any] = {"marker": "x", "markersize": 9, "color": "#c4231a", "linestyle": ""}
_MOST_VECTOR_EDGES = 3000
_KEEP_RIGHT = 0.004
"""Of the map's size: how far an edge is moved aside, so that both ways of a road show."""


def write_report(fleets: Fleets, page: Path | None, *, export: bool = False) -> None:
    colours = {fleets.reference: MUTED} | {agent: colour(i) for i, agent in enumerate(fleets.agents[1:])}

    def draw(figures: Figures) -> None:
        if len(fleets.agents) > 1:
            title = f"Against {fleets.reference} in the same cars"
            _against_share(figures, fleets, _CHANGES, colours, "savings", title)
        for point in mapped(fleets):
            _maps(figures, point)
        _against_share(figures, fleets, _MEANS, colours, "means", "Energy, time and throughput")

    title = f"Fleets: {subject(fleets)}"
    write_figures_and_tables(fleets, tables_of(fleets), draw, page, export, "fleet.html", title, colours)


def _against_share(
    figures: Figures, fleets: Fleets, panels: Panels, colours: Mapping[str, str], name: str, title: str
) -> None:
    """A row for each figure, and a column for each group. The reference is the zero line of a change."""
    jammed = [point for point in fleets.points if point.jams or point.too_full]
    entries = [(Line2D([], [], color=tint), agent) for agent, tint in colours.items()]
    entries += [(Line2D([], [], **_JAMMED), "the city is jammed")] * bool(jammed)
    with chart(6.8, len(panels), len(GROUPS)) as (figure, grid):
        rows = np.reshape(np.array(grid), (len(panels), len(GROUPS)))
        for row, (heading, estimate) in zip(rows, panels.items(), strict=True):
            for axes, group in zip(row, GROUPS, strict=True):
                axes.sharey(row[0])
                for agent, tint in colours.items():
                    curve = {100 * p.share: estimate(p, group) for p in fleets.points if p.agent == agent}
                    with_intervals(axes, curve, tint, ("-", "o"))
                for point in jammed:
                    if (found := estimate(point, group)) is not None:
                        axes.plot(100 * point.share, found.value, **_JAMMED)
                if panels is _CHANGES:
                    axes.axhline(0, color=MUTED, linewidth=1.2)
                    axes.update_datalim([(0, -1), (0, 1)])  # So that it does not magnify noise.
                axes.set_xlim(-0.04 * (right := 100 * fleets.shares[-1] or 100), 1.04 * right)
            row[0].set_ylabel(heading)
        for top, bottom, group in zip(rows[0], rows[-1], GROUPS, strict=True):
            top.set_title(GROUP_TITLES[group], loc="left", fontsize="medium", fontweight="bold")
            bottom.set_xlabel("Share equipped (%)")
        shared_legend(figure, entries, 3)
        figures.add(figure, name, title, "Bars are 95% intervals, over seeds." * (len(fleets.seeds) > 1))


def _maps(figures: Figures, point: FleetPoint) -> None:
    shapes = [np.array(edge.shape)[:, :2] for edge in point.edges]
    width_m, height_m = np.ptp(np.concatenate(shapes), axis=0) + 1.0
    lines = [_moved_right(shape, _KEEP_RIGHT * max(width_m, height_m)) for shape in shapes]
    is_wide = width_m > 2 * height_m
    rows, columns = (2, 1) if is_wide else (1, 2)
    panel_in = np.clip(9 / columns * height_m / width_m, 1.0, 6.0)
    with chart(rows * (panel_in + 1.0), rows, columns) as (figure, (energy, time)):
        _map(energy, lines, [edge.saved_kj for edge in point.edges], "Energy saved (kJ, modelled)", 1)
        _map(time, lines, [edge.lost_s for edge in point.edges], "Time lost (s)", -1)
        caption = (
            "Sums over each edge's trips in a mean run, with the junction at its end and the wait to enter. "
            f"Blue is better than the reference, and orange worse. The map is {width_m:,.0f} m wide."
        )
        figures.add(
            figure, "map", f"Where {label(point.agent)} made a difference, at share {point.share:g}", caption
        )


def _map(axes: Axes, lines: Sequence[Array], values: Sequence[float], title: str, better: int) -> None:
    """`better` is the sign of a change for the better. The largest changes are drawn last, and widest."""
    sizes = np.abs(values)
    most, order = max(float(np.percentile(sizes, 98)), 1.0), np.argsort(sizes)
    drawn = LineCollection(
        [lines[i] for i in order],
        array=np.array(values)[order],
        linewidths=1.0 + 2.0 * np.minimum(sizes[order] / most, 1.0),
        cmap=_WORSE_TO_BETTER if better > 0 else _WORSE_TO_BETTER.reversed(),
        norm=CenteredNorm(0, most),
        capstyle="round",
        rasterized=len(lines) > _MOST_VECTOR_EDGES,
    )
    axes.add_collection(drawn)
    axes.autoscale()
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    axes.set_title(title, loc="left", fontsize="medium", fontweight="bold", color=INK)
    axes.figure.colorbar(drawn, ax=axes, location="bottom", shrink=0.6, aspect=35, pad=0.02, extend="both")


def _moved_right(points: Array, by_m: float) -> Array:
    along = np.gradient(points, axis=0)
    moved: Array = points + by_m * along[:, ::-1] * (1, -1) / np.maximum(np.hypot(*along.T), 1e-9)[:, None]
    return moved
