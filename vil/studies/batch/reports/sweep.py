"""The figures of a sweep: energy against time, and each result against each key."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from vil.show.report.figure import MUTED, chart, label
from vil.studies.batch.inputs.sweep import Cell
from vil.studies.batch.reports.figures import Figures, shared_legend, with_intervals
from vil.studies.batch.reports.trade_off import draw_curves
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.stats import Estimate, share_percent
from vil.studies.batch.results.sweep import Sweep, point_text

_COLUMNS = 3
_MOST_CHARTS = 4  # For each key.
_LOOKS: tuple[tuple[Any, str], ...] = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
"""The line and the marker for each value of the other keys in one chart."""
_LOG_RATIO = 50  # Values that span more than this get a logarithmic axis.
_MOST_TICKS = 8
_TICK_ROOM = 36  # Characters that fit under a panel.


@dataclass(frozen=True)
class _Panel:
    title: str
    estimate: Callable[[Comparison, str], Estimate | None]
    least_span: float
    """Keeps the axis from magnifying rounding noise."""
    counts: bool = False


def draw_sweep(figures: Figures, sweep: Sweep, colours: Mapping[str, str]) -> None:
    for _, curves in itertools.islice(itertools.groupby(sweep.curves, lambda curve: curve.held), _MOST_CHARTS):
        draw_curves(figures, sweep, list(curves), colours)
    panels = [
        panel
        for panel in _panels(sweep)
        if any(panel.estimate(c, agent) for c in sweep.comparisons for agent in c.agents)
    ]
    for key in sweep.keys:
        others = [other for other in sweep.keys if other != key]
        held = [dict(zip(others, v, strict=True)) for v in itertools.product(*map(sweep.values, others))]
        groups = [held[i : i + len(_LOOKS)] for i in range(0, len(held), len(_LOOKS))]
        caption = "The grid is too large to draw whole." if len(groups) > _MOST_CHARTS else ""
        for group in groups[:_MOST_CHARTS]:
            with _chart(sweep, key, group, panels, colours) as figure:
                figures.add(figure, "sweep", f"Each figure against {key}, with its 95% interval", caption)


def _panels(sweep: Sweep) -> list[_Panel]:
    """Those that have nothing to show are left out later."""
    first = sweep.comparisons[0]

    def saving(c: Comparison, agent: str) -> Estimate | None:
        saved = c.savings.get(agent)
        return saved.energy_percent if saved else None

    def failed(c: Comparison, agent: str) -> Estimate | None:
        return share_percent(c.by_agent[agent].failed, c.by_agent[agent].runs) if sweep.failed else None

    return [
        _Panel(f"Energy (kJ, {first.energy_source})", lambda c, agent: c.mean(agent), 1),
        _Panel("Travel time (s)", lambda c, agent: c.mean(agent, "travel_time_s"), 1),
        _Panel(f"Saving (%) over\n{label(first.reference)[:24]}", saving, 1),
        _Panel("Over the best plan (%)", Comparison.lawful_excess_percent, 1),
        _Panel("Stops in a run", lambda c, agent: c.mean(agent, "stops"), 1, counts=True),
        _Panel("Hardest braking (m/s²)", lambda c, agent: c.mean(agent, "max_braking_mps2"), 0.2),
        _Panel("RMS jerk (m/s³)", lambda c, agent: c.mean(agent, "jerk_rms_mps3"), 0.1),
        _Panel("Least gap in a run (m)", lambda c, agent: c.mean(agent, "min_gap_m"), 1),
        _Panel("Least time to collision (s)", lambda c, agent: c.mean(agent, "min_ttc_s"), 1),
        _Panel("Failed runs (%)", failed, 10, counts=True),
    ]


@contextlib.contextmanager
def _chart(
    sweep: Sweep,
    key: str,
    held: Sequence[Mapping[str, Cell]],
    panels: Sequence[_Panel],
    colours: Mapping[str, str],
) -> Iterator[Figure]:
    """A panel for each figure, with a line for each agent at each of the `held` values of the other keys."""
    places = _places(sweep.values(key))
    entries = [(Line2D([], [], color=tint, linewidth=2), agent) for agent, tint in colours.items()]
    for others, (line, marker) in zip(held, _LOOKS, strict=False):
        if others:
            entries.append((Line2D([], [], color=MUTED, linestyle=line, marker=marker), point_text(others)))
    rows = math.ceil(len(panels) / _COLUMNS)
    with chart(2.5 * rows + 0.22 * math.ceil(len(entries) / _COLUMNS), rows, _COLUMNS) as (figure, grid):
        for axes, panel in zip(grid, panels, strict=False):
            for others, look in zip(held, _LOOKS, strict=False):
                points = {place: sweep.at({**others, key: value}) for value, place in places.items()}
                for agent, tint in colours.items():
                    with_intervals(axes, {x: panel.estimate(c, agent) for x, c in points.items()}, tint, look)
            _frame(axes, key, places, panel)
        for axes in grid[len(panels) :]:
            axes.remove()
        figure.set_layout_engine("constrained", hspace=0.1, wspace=0.04)
        shared_legend(figure, entries, _COLUMNS)
        yield figure


def _places(values: Sequence[Cell]) -> dict[Cell, float]:
    """Where each value lies on the axis: a number at itself, and words and lists in the order given."""
    if any(isinstance(value, str) for value in values):
        return {value: place for place, value in enumerate(values)}
    return {value: float(value) for value in sorted(values)}


def _frame(axes: Axes, key: str, places: Mapping[Cell, float], panel: _Panel) -> None:
    axes.set_title(panel.title, loc="left", pad=8, fontsize="medium", fontweight="bold")
    axes.set_xlabel(label(key))
    words = any(isinstance(value, str) for value in places)
    if not words and 0 < _LOG_RATIO * min(places.values()) < max(places.values()):
        axes.set_xscale("log")
        axes.minorticks_off()
    if words or len(places) <= _MOST_TICKS:
        texts = [label(value) if isinstance(value, str) else f"{value:g}" for value in places]
        slanted = sum(map(len, texts)) > _TICK_ROOM
        axes.set_xticks(
            list(places.values()), texts, rotation=25 * slanted, ha="right" if slanted else "center"
        )
    low, high = axes.get_ylim()
    if panel.counts:
        top = max(high, panel.least_span)
        axes.set_ylim(-0.04 * top, top)
    elif high - low < panel.least_span:
        axes.set_ylim((low + high - panel.least_span) / 2, (low + high + panel.least_span) / 2)
