"""The report of `vil suite`."""

from pathlib import Path

import numpy as np
from markupsafe import Markup
from matplotlib.lines import Line2D

from vil.runfolder.folder import REPORT_FILE
from vil.show.report import traces as signals
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, chart, colour, legend, svg
from vil.show.report.page import write_page
from vil.show.report.road import time_distance
from vil.show.report.traces import Trace
from vil.studies.batch.results.along import AlongRoad, costliest_stretch
from vil.studies.batch.results.batch import RunResult, seeds_of
from vil.studies.batch.results.changes import BaselineChange
from vil.studies.batch.results.suite import SuiteResult

_MOST_DRAWN = 10
_MOST_STOP_LINES = 30


def write_suite_report(batch: SuiteResult, folder: Path) -> None:
    groups = batch.failures()
    reds_first = sorted(range(len(groups)), key=lambda i: not groups[i][0].summary.red_crossings)
    write_page(
        folder / REPORT_FILE,
        "suite.html",
        batch=batch,
        worse=batch.worse,
        diagrams={i: _failure_chart(batch, groups[i][0]) for i in reds_first[:_MOST_DRAWN]},
        losses={i: _loss_chart(batch, change) for i, change in enumerate(batch.worse[:_MOST_DRAWN])},
        seeds_of=seeds_of,
    )


def _failure_chart(batch: SuiteResult, result: RunResult) -> Markup | None:
    run = batch.load(result)
    if run is None or len(run.log["time_s"]) < 2:
        return None
    traces = [Trace.of(run, "", colour(0))]
    with chart(3.0, columns=2) as (figure, (left, right)):
        time_distance(left, run.scenario, traces)
        signals.speed(right, traces)
        return svg(figure, "Distance and speed against time in the failed run")


def _loss_chart(batch: SuiteResult, change: BaselineChange) -> Markup | None:
    """The worst seed's drive beside the baseline's, along the road."""
    result, then = change.worst_run(batch), change.baseline_drive
    if result is None or not result.comparable:
        return None
    run = None if result.along else batch.load(result)
    if (now := result.along or (AlongRoad.of(run) if run else None)) is None:
        return None
    drives = [(then, MUTED, "baseline")] if then else []
    drives.append((now, colour(0), "now"))
    scenario = batch.scenarios[change.scenario].scenario
    lights = scenario.lights if scenario and len(scenario.lights) <= _MOST_STOP_LINES else ()
    with chart(4.6, rows=2) as (figure, (speed, energy)):
        entries = [(speed.plot(d.marks_m, d.speed_mps, color=tint)[0], name) for d, tint, name in drives]
        speed.set(ylabel="Speed (m/s)", ylim=(0, None))
        spent_kj = now.extra_kj(then) if then else np.array(now.energy_kj)
        bars = energy.stairs(np.diff(spent_kj), now.marks_m, fill=True, color=colour(0), alpha=0.35)
        (total,) = energy.plot(now.marks_m, spent_kj, color=colour(0))
        energy.axhline(0, color=INK, linewidth=0.8)
        energy.set(xlabel="Position (m)", ylabel="Over the baseline (kJ)" if then else "Energy (kJ)")
        legend(energy, [(total, "so far"), (bars, "in each stretch")])
        stretch = costliest_stretch(then, now) if then else None
        for axes in speed, energy:
            axes.set_xlim(0, now.length_m)
            for light in lights:
                axes.axvline(light.at_m, color=MUTED, linestyle=":", linewidth=1)
            if stretch is not None:
                band = axes.axvspan(*stretch[:2], color=PHASE_COLOURS["yellow"], alpha=0.15, linewidth=0)
        entries += [(Line2D([], [], color=MUTED, linestyle=":", linewidth=1), "stop line")] * bool(lights)
        legend(speed, [*entries, (band, "loses most")] if stretch else entries)
        return svg(figure, "Speed and energy along the road, beside the baseline's")
