"""The report of `vil compare`, as a page and as files for a paper."""

from collections.abc import Mapping, Sequence

import numpy as np

from vil.runfolder.folder import REPORT_FILE
from vil.show.report import traces as signals
from vil.show.report.figure import INK, chart, colour, label
from vil.show.report.road import time_distance
from vil.show.report.traces import Trace
from vil.studies.batch.inputs.cases import DRAWN_SEEDS
from vil.studies.batch.reports.figures import Figures
from vil.studies.batch.reports.sweep import draw_sweep
from vil.studies.batch.reports.tables import subject, tables_of
from vil.studies.batch.reports.trade_off import draw_trade_off
from vil.studies.batch.reports.writing import write_figures_and_tables
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.sweep import Sweep
from vil.studies.best.plan import BestPlan

_MOST_DOTS = 200
_PLAN_COLOUR = "#8b94a0"


def write_report(result: Comparison | Sweep, *, page: bool, export: bool) -> None:
    assert result.folder is not None
    first = result.comparisons[0] if isinstance(result, Sweep) else result
    colours = {agent: colour(i) for i, agent in enumerate(first.agents)}

    def draw(figures: Figures) -> None:
        if isinstance(result, Sweep):
            draw_sweep(figures, result, colours)
            return
        if result.savings or result.slower:
            draw_trade_off(figures, result, colours)
        if result.savings:
            _draw_spread(figures, result, colours)
        _draw_drives(figures, result.by_road[next(iter(result.roads))], colours)

    path, title = result.folder / REPORT_FILE if page else None, f"{type(result).__name__}: {subject(first)}"
    write_figures_and_tables(result, tables_of(result), draw, path, export, "compare.html", title, colours)


def _draw_drives(figures: Figures, c: Comparison, colours: Mapping[str, str]) -> None:
    """On one road."""
    if not (drives := _drives(c, colours)):
        return
    plans = [_plan_trace(c.best)] if c.best else []
    caption = f"Each agent's first drives on {subject(c)}."
    for group in _by_lights(drives) if c.scenario.seeded_lights else [drives]:
        with chart(6.5 if len(c.scenario.lights) > 20 else 4.8) as (figure, (axes,)):
            time_distance(axes, c.scenario, plans + group)
            figures.add(figure, "distance", "Distance against time", caption)
    with chart(3.0) as (figure, (axes,)):
        signals.speed(axes, plans + drives)
        figures.add(figure, "speed", "Speed against time")
    with chart(3.0) as (figure, (axes,)):
        signals.energy(axes, drives)
        figures.add(figure, "energy", f"Energy ({c.energy_source}) against time")


def _drives(c: Comparison, colours: Mapping[str, str]) -> list[Trace]:
    """The first seeds, and each agent's first red crossing, which those may not show."""
    traces = []
    for (_, agent), results in c.groups.items():
        if c.scenario.seeded_lights:  # One diagram can show only one seed's lights.
            results = results[:1]
        on_red = [result for result in results[DRAWN_SEEDS:] if result.summary.red_crossings]
        for i, result in enumerate(results[:DRAWN_SEEDS] + on_red[:1]):
            if (run := c.load(result)) is not None and len(run.log["time_s"]) > 1:
                traces.append(Trace.of(run, agent, colours[agent], faint=i > 0))
    return traces


def _by_lights(drives: Sequence[Trace]) -> list[list[Trace]]:
    """Those together that met the same lights. A SUMO street's actuated signals answer to our car too."""

    def agree(one: Trace, other: Trace) -> bool:
        return one.run is None or other.run is None or one.run.lights.agrees_with(other.run.lights)

    groups: list[list[Trace]] = []
    for drive in drives:
        if (group := next((g for g in groups if all(agree(drive, other) for other in g)), None)) is None:
            groups.append(group := [])
        group.append(drive)
    return groups


def _plan_trace(plan: BestPlan) -> Trace:
    log = {"time_s": plan.time_s, "position_m": plan.position_m, "speed_mps": plan.speed_mps}
    return Trace("best plan", log, _PLAN_COLOUR)


def _draw_spread(figures: Figures, c: Comparison, colours: Mapping[str, str]) -> None:
    """A dot for each drive. Of very many, evenly spaced ranks, so that the extremes are among them."""
    with chart(0.9 + 0.5 * len(c.savings), columns=2) as (figure, panels):
        for row, (agent, saving) in enumerate(c.savings.items()):
            saved = [100 * pair.saved_kj / abs(pair.base_kj) for pair in saving.drives if pair.base_kj]
            for axes, values in zip(
                panels, (saved, [p.extra_time_percent for p in saving.drives]), strict=True
            ):
                ranks = np.linspace(0, len(values) - 1, min(len(values), _MOST_DOTS))
                dots = np.sort(values)[ranks.round().astype(int)]
                jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(dots))
                axes.plot(dots, row + jitter, ".", color=colours[agent], alpha=0.45, markersize=5)
        for axes, title in zip(panels, ("Energy saved", "Extra time"), strict=True):
            axes.axvline(0, color=INK, linewidth=0.8)
            axes.set(xlabel=f"{title} over {label(c.reference)} (%)", ylim=(len(c.savings) - 0.5, -0.5))
            axes.set_yticks(range(len(c.savings)), map(label, c.savings))
            axes.grid(False, axis="y")
            axes.tick_params(axis="y", length=0, labelcolor=INK, labelleft=axes is panels[0])
        figures.add(figure, "spread", "Single drives")
