"""The report of `vil suite`."""

from pathlib import Path

from markupsafe import Markup

from vil.batch.cases import Result
from vil.batch.results import seeds_of
from vil.batch.suite import SuiteResult
from vil.record.folder import REPORT_FILE
from vil.report import traces as signals
from vil.report.figure import chart, colour, svg
from vil.report.page import write_page
from vil.report.road import time_distance
from vil.report.traces import Trace

_MOST_FAILURES = 200
_MOST_DRAWN = 10


def write_suite_report(result: SuiteResult) -> Path:
    assert result.folder is not None
    groups = result.failures()
    drawn = set(sorted(range(len(groups)), key=lambda i: not groups[i][0].summary.red_crossings)[:_MOST_DRAWN])
    return write_page(
        result.folder / REPORT_FILE,
        "suite.html",
        batch=result,
        changes={(change.scenario, change.agent): change for change in result.changes},
        failures=[
            (group, _diagram(result, group[0]) if i in drawn else None) for i, group in enumerate(groups)
        ],
        most_failures=_MOST_FAILURES,
        seeds_of=seeds_of,
    )


def _diagram(batch: SuiteResult, result: Result) -> Markup | None:
    run = batch.load(result)
    if run is None or len(run.log["time_s"]) < 2:
        return None
    traces = [Trace.of(run, "", colour(0))]
    with chart(3.0, columns=2) as (figure, (left, right)):
        time_distance(left, run.scenario, traces)
        signals.speed(right, traces)
        return svg(figure, "Distance and speed against time in the failed run")
