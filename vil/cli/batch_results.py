"""The results of a comparison, a sweep, a suite and fleets, in the terminal."""

from collections.abc import Sequence

from rich.text import Text

import vil
from vil.cli.console import plain, say, show_table, terminal
from vil.runfolder.folder import REPORT_FILE
from vil.studies.batch.reports.table import Table
from vil.studies.batch.reports.tables import seeds_text, subject, tables_of
from vil.studies.batch.results.batch import Batch, seeds_of
from vil.studies.batch.results.store import EXPORT_FOLDER
from vil.studies.fleet import tables as fleet_tables

_MOST_FAILURES = 40
_STYLES = {"good": "green", "warn": "yellow", "bad": "bold red"}


def show_comparison(result: vil.Comparison | vil.Sweep, exported: bool) -> None:
    first = result.comparisons[0] if isinstance(result, vil.Sweep) else result
    say(
        f"{subject(first)} on {result.vehicle}, {seeds_text(result.seeds)}; energy is {result.energy_source}",
        "bold",
    )
    _show_study(result, tables_of(result), exported)


def show_fleets(result: vil.Fleets, exported: bool) -> None:
    say(f"{fleet_tables.subject(result)}; energy is {result.energy_source}, for {result.fleet.car}", "bold")
    _show_study(result, fleet_tables.tables_of(result), exported)
    if result.folder is not None and result.fleet.keep:
        for run in [run for run in result.results if run.logs][:_MOST_FAILURES]:
            say(f"Kept: {result.folder / str(run.logs)}")


def _show_study(
    result: vil.Comparison | vil.Sweep | vil.Fleets, tables: Sequence[Table], exported: bool
) -> None:
    for table in tables:
        if table.brief:
            _show(table)
    if notes := result.notes():
        say("\n" + "\n".join(notes), "yellow")
    _show_failures(result)
    if result.failed:
        say(f"\n{len(result.failed)} of {len(result.results)} runs failed a check or were aborted.", "red")
    _show_files(result)
    if exported and result.folder is not None:
        say(f"Export: {result.folder / EXPORT_FOLDER}")


def _show(table: Table) -> None:
    shown = [(place, column) for place, column in enumerate(table.columns) if column.brief]
    say(f"\n{table.title}", "bold")
    rows = ([column.text(row[place]) for place, column in shown] for row in table.rows)
    show_table((column.title for _, column in shown), rows)
    if table.caption:
        terminal.print(plain(table.caption, "dim"))


def show_suite(result: vil.SuiteResult) -> None:
    several = len(result.agents) > 1
    compared = {(change.scenario, change.agent): change for change in result.changes}
    rows: list[Sequence[str | Text]] = []
    for (scenario, agent), tally in result.tallies.items():
        change = compared.get((scenario, agent))
        words, tone = result.verdicts[scenario, agent]
        means = ("-" if s is None else f"{s.mean:.1f}" for s in (tally.energy_kj, tally.travel_time_s))
        energy = change.energy_percent if change else None
        against = ["-" if energy is None else f"{energy.value:+.2f}%"] if compared else []
        rows.append((scenario, *[agent] * several, plain(words, _STYLES[tone]), *means, *against))
    headings = ("Scenario", *["Agent"] * several, "Result", f"Mean kJ\n({result.energy_source})", "Mean s")
    show_table((*headings, *["Energy over\nthe baseline"] * bool(compared)), rows)
    _show_failures(result)
    for mark, cases in result.still_failing.items():
        say(f"\nKNOWN {mark}: {mark.reason}", "yellow")
        for line in cases[0].faults:
            say(f"  {line}")
    for change in result.worse:
        word, style = ("ACCEPTED", "yellow") if result.accepted else ("WORSE", "bold red")
        say(f"\n{word} {change.scenario}, {change.agent}", style)
        for line in (*change.faults, *change.pointers(result)):
            say(f"  {line}")
    say("")
    for line in result.warnings() + result.baseline_notes() + result.known_notes():
        say(line, "yellow")
    failed, known = len(result.failed), len(result.failed_as_known)
    if result.changes:
        count = sum(not change.note for change in result.changes)
        limits = f"{result.tolerances.energy_percent:g}% in energy, {result.tolerances.time_percent:g}% in time"
        say(f"Worse than the baseline: {len(result.worse)} of {count} (tolerance: {limits})")
    verdict_word, style = ("PASSED", "bold green") if result.passed else ("FAILED", "bold red")
    worse = ", but worse than the baseline" if result.regressions and not failed else ""
    counts = f"{len(result.results) - failed - known} passed, {failed} failed"
    say(f"{verdict_word}: {counts}{f', {known} failed as known' if known else ''}{worse}", style)
    if result.saved_baseline is not None:
        say(f"Baseline: {result.saved_baseline}" + (" (with the failed runs in it)" if failed else ""))
    _show_files(result)


def _show_failures(batch: Batch) -> None:
    groups = batch.failures()
    for group in groups[:_MOST_FAILURES]:
        first = group[0]
        say(f"\nFAILED {first.summary.scenario}, {first.summary.agent}, {seeds_of(group)}", "bold red")
        for line in (*first.faults, *batch.pointers(first)):
            say(f"  {line}")
    if len(groups) > _MOST_FAILURES:
        say(f"\n... and {sum(map(len, groups[_MOST_FAILURES:]))} more failed runs; results.csv has them all.")


def _show_files(batch: Batch) -> None:
    if batch.folder is not None:
        say(f"Results: {batch.folder / 'results.csv'}")
        if (batch.folder / REPORT_FILE).exists():
            say(f"Report: {batch.folder / REPORT_FILE}")
