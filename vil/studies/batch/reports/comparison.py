"""The report of `vil compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from vil.runfolder.folder import REPORT_FILE
from vil.show.report import traces as signals
from vil.show.report.figure import INK, MUTED, chart, colour, label, legend, svg
from vil.show.report.page import write_page
from vil.show.report.road import time_distance
from vil.show.report.traces import Trace
from vil.studies.batch.inputs.cases import DRAWN_SEEDS
from vil.studies.batch.results.batch import seeds_of
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.stats import Estimate
from vil.studies.best.plan import BestPlan

_MOST_DOTS = 200
_PLAN_COLOUR = "#8b94a0"


def write_comparison_report(c: Comparison, folder: Path) -> None:
    colours = {agent: colour(i) for i, agent in enumerate(c.agents)}
    savings = {agent: c.saving(agent) for agent in c.agents if agent != c.reference}
    charts = {}
    if any(tally.finished for tally in c.by_agent.values()):
        charts["spread"] = _spread_chart(c, colours)
    if percents := {a: s.energy_percent for a, s in savings.items() if s and s.energy_percent}:
        charts["savings"] = _savings_chart(percents, colours, c.reference)
    drives = _drives(c, colours)
    if drives:
        plans = [_plan_trace(c.best)] if c.best else []
        groups = _by_lights(drives) if c.scenario.seeded_lights else [drives]
        charts["road"] = Markup("").join(_road_chart(c, plans + group) for group in groups)
        with chart(3.0) as (figure, (axes,)):
            signals.speed(axes, plans + drives)
            charts["speed"] = svg(figure, "Speed against time")
        with chart(3.0) as (figure, (axes,)):
            signals.energy(axes, drives)
            charts["energy"] = svg(figure, "Energy against time")
    write_page(
        folder / REPORT_FILE,
        "compare.html",
        batch=c,
        colours=colours,
        savings=savings,
        charts=charts,
        drawn_seeds=1 if c.scenario.seeded_lights else len(c.seeds[:DRAWN_SEEDS]),
        seeds_of=seeds_of,
    )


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


def _road_chart(c: Comparison, traces: Sequence[Trace]) -> Markup:
    with chart(6.5 if len(c.scenario.lights) > 20 else 4.8) as (figure, (axes,)):
        time_distance(axes, c.scenario, traces)
        return svg(figure, "Distance against time, with the colours of the lights")


def _plan_trace(plan: BestPlan) -> Trace:
    log = {"time_s": plan.time_s, "position_m": plan.position_m, "speed_mps": plan.speed_mps}
    return Trace("best plan", log, _PLAN_COLOUR)


def _spread_chart(c: Comparison, colours: Mapping[str, str]) -> Markup:
    """A dot for each run. Of very many, evenly spaced ranks, so that the extremes are among them."""
    with chart(1.1 + 0.5 * len(c.agents), columns=2) as (figure, panels):
        for axes, name in zip(panels, ("energy_kj", "travel_time_s"), strict=True):
            for row, agent in enumerate(c.agents):
                values = np.sort([getattr(result.summary, name) for result in c.finished(agent)])
                if len(values):
                    ranks = np.linspace(0, len(values) - 1, min(len(values), _MOST_DOTS))
                    dots = values[ranks.round().astype(int)]
                    jitter = np.random.default_rng(0).uniform(-0.22, 0.22, len(dots))
                    axes.plot(dots, row + jitter, ".", color=colours[agent], alpha=0.45, markersize=5)
                    axes.plot(values.mean(), row, "|", color=INK, markersize=20, markeredgewidth=1.6)
            _rows(axes, c.agents)
        entries = [(Line2D([], [], color=INK, marker="|", linestyle="", markersize=10), "mean")]
        for plan, style, title in (c.best, "--", "best plan"), (c.best_with_margin, ":", "with GPS margin"):
            if plan is not None and not c.scenario.seeded_lights:
                entries.append((panels[0].axvline(plan.energy_kj, color=MUTED, linestyle=style), title))
                panels[1].axvline(plan.travel_time_s, color=MUTED, linestyle=style)
        legend(panels[0], entries)
        panels[0].set_xlabel(f"Energy (kJ, {c.energy_source})")
        panels[1].set_xlabel("Travel time (s)")
        panels[1].tick_params(labelleft=False)
        return svg(figure, "Energy and travel time of each run, by agent")


def _savings_chart(savings: Mapping[str, Estimate], colours: Mapping[str, str], reference: str) -> Markup:
    with chart(0.8 + 0.36 * len(savings)) as (figure, (axes,)):
        for row, (agent, saving) in enumerate(savings.items()):
            axes.barh(row, saving.value, height=0.55, color=colours[agent], alpha=0.75)
            if saving.low is not None and saving.high is not None:
                axes.plot((saving.low, saving.high), (row, row), "-|", color=INK, markersize=8, linewidth=1.2)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_xlabel(f"Energy saved over {label(reference)} (%)")
        _rows(axes, list(savings))
        return svg(figure, "Paired energy savings with their 95% intervals")


def _rows(axes: Axes, agents: Sequence[str]) -> None:
    axes.set_yticks(range(len(agents)), [label(agent) for agent in agents])
    axes.set_ylim(len(agents) - 0.5, -0.5)
    axes.grid(False, axis="y")
    axes.tick_params(axis="y", length=0, labelcolor=INK)
