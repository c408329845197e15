"""Energy against travel time, beside the curve that an ordinary driver makes by merely driving slower."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vil.show.report.figure import INK, MUTED, chart, label, legend
from vil.studies.batch.reports.figures import Figures
from vil.studies.batch.reports.tables import origin_text, slower_text
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.saving import Saving
from vil.studies.batch.results.sweep import Curve, Sweep, point_text

_MARKERS = "osD^vP<>"  # They tell agents apart in grey print.
_MOST_LABELS = 12
_Entry = tuple[Any, str]


def draw_trade_off(figures: Figures, c: Comparison, colours: Mapping[str, str]) -> None:
    with chart(4.4) as (figure, (axes,)):
        legend(axes, _agents(axes, c, c.agents, colours) + _frame(axes, c, c.reference))
        figures.add(figure, "trade-off", "Energy against travel time", _caption(c))


def draw_curves(figures: Figures, sweep: Sweep, curves: Sequence[Curve], colours: Mapping[str, str]) -> None:
    """The curves of a sweep at one combination of the scenario's keys."""
    c, held, swept = curves[0].origin, curves[0].held, {curve.agent for curve in curves}
    with chart(4.4) as (figure, (axes,)):
        entries = [_curve(axes, curve, _look(c, curve.agent, colours)) for curve in curves]
        entries += _agents(axes, c, [agent for agent in c.agents if agent not in swept], colours)
        if best := [_place(curve.best.saving) for curve in curves if curve.best]:
            (ring,) = axes.plot(*zip(*best, strict=True), "o", color=INK, fillstyle="none", markersize=14)
            entries.append((ring, "best point"))
        entries.append((axes.axvline(sweep.time_allowance_percent, color=INK, linestyle=":"), "time allowance"))
        legend(axes, entries + _frame(axes, c, origin_text(sweep)))
        title = "Energy against travel time" + (f", at {point_text(held)}" if held else "")
        figures.add(figure, "trade-off", title, _caption(c))


def _caption(c: Comparison) -> str:
    return (
        f"The grey curve is {slower_text(c)}. Only what lies below it was saved by more than driving slower. "
        "Bars are 95% intervals."
    )


def _look(c: Comparison, agent: str, colours: Mapping[str, str]) -> dict[str, Any]:
    return {"color": colours[agent], "marker": _MARKERS[c.agents.index(agent) % len(_MARKERS)]}


def _place(saving: Saving) -> tuple[float, float]:
    return saving.extra_time_percent.value, -saving.energy_percent.value if saving.energy_percent else 0.0


def _bars(axes: Axes, saving: Saving, colour: str) -> None:
    estimates = saving.energy_percent, saving.extra_time_percent
    up, across = (None if e is None or e.high is None else e.high - e.value for e in estimates)
    axes.errorbar(*_place(saving), yerr=up, xerr=across, color=colour, elinewidth=0.8, capsize=2)


def _mark(axes: Axes, saving: Saving, look: Mapping[str, Any], text: str = "", lawful: bool = True) -> None:
    hollow = bool(saving.failed) or not lawful
    axes.plot(*_place(saving), **look, markerfacecolor="white" if hollow else look["color"], zorder=3)
    if hollow:  # For the legend, since an exported figure has no caption.
        axes.plot([], [], "o", color=MUTED, fillstyle="none", label="hollow: unfinished or unlawful drives")
    if text:
        offset: dict[str, Any] = {"xytext": (6, 6), "textcoords": "offset points"}
        axes.annotate(label(text), _place(saving), **offset, color=look["color"], fontsize="small")


def _agents(axes: Axes, c: Comparison, agents: Sequence[str], colours: Mapping[str, str]) -> list[_Entry]:
    entries = []
    for agent in agents:
        look = _look(c, agent, colours)
        if agent == c.reference:
            axes.plot(0, 0, **look, zorder=3)
        elif agent in c.savings:
            _mark(axes, c.savings[agent], look)
            _bars(axes, c.savings[agent], colours[agent])
        else:
            continue
        entries.append((Line2D([], [], linestyle="", **look), agent))
    return entries


def _curve(axes: Axes, curve: Curve, look: Mapping[str, Any]) -> _Entry:
    """A line joins the values of the last option."""
    lines: dict[object, list[tuple[float, float]]] = {}
    for point in curve.points:
        lines.setdefault(tuple(point.options.values())[:-1], []).append(_place(point.saving))
        named = len(curve.points) <= _MOST_LABELS or point is curve.best
        text = ", ".join(map(str, point.options.values())) if named else ""
        _mark(axes, point.saving, look, text, point.lawful)
    if curve.best:
        _bars(axes, curve.best.saving, look["color"])
    for places in lines.values():
        axes.plot(*zip(*places, strict=True), color=look["color"], linewidth=1)
    options = ", ".join(key.partition(".")[2] for key in curve.origin.swept if key not in curve.held)
    return Line2D([], [], **look), f"{curve.agent}, by {options}"


def _frame(axes: Axes, c: Comparison, origin: str) -> list[_Entry]:
    """The axes and the slower drivers."""
    axes.set_xlabel(f"Travel time against {label(origin)} (%)")
    axes.set_ylabel(f"Energy ({c.energy_source})\nagainst {label(origin)} (%)")
    axes.margins(0.08)
    for through_zero in axes.axhline, axes.axvline:
        through_zero(0, color=MUTED, linewidth=0.6, zorder=1)
    for share, saving in c.slower.items():
        _mark(axes, saving, {"color": MUTED, "marker": "."}, f"{share:.0%}")
    if not c.slower:
        return []
    (line,) = axes.plot(*zip(*map(_place, c.slower.values()), strict=True), "--", color=MUTED, linewidth=1.2)
    return [(line, "idm at a share of the limit")]
