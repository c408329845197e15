"""The results of a comparison, a sweep and a suite, in the terminal."""

from collections.abc import Sequence

from rich.text import Text

import vil
from vil.cli.console import plain, say, show_table
from vil.runfolder.folder import REPORT_FILE
from vil.studies.batch.results.batch import Batch, seeds_of
from vil.studies.batch.results.stats import Estimate, Spread

_MOST_FAILURES = 40
_STYLES = {"good": "green", "warn": "yellow", "bad": "bold red"}


def show_comparison(c: vil.Comparison) -> None:
    _show_title(c.scenario.name, c)
    show_table(
        ("Agent", "Energy (kJ)\nmean, min, max", "Travel time (s)\nmean, min, max", "Red", "Late"),
        (
            (agent, _spread(t.energy_kj), _spread(t.travel_time_s), str(t.red_crossings), str(t.late_crossings))
            for agent, t in c.by_agent.items()
        ),
    )
    if c.has_traffic:
        say("")
        show_table(
            ("Agent", "Collisions", "Least gap (m)", "Least time to collision (s)"),
            ((a, str(t.collisions), _figure(t.min_gap_m), _figure(t.min_ttc_s)) for a, t in c.by_agent.items()),
        )
    if c.scenario.street is not None:
        say("")
        delays = ((agent, _figure(t.follower_delay_s)) for agent, t in c.by_agent.items())
        show_table(("Agent", "Time lost by a car behind (s)"), delays)
    columns: dict[str, list[Estimate | None]] = {}
    if len(c.agents) > 1:
        savings = (None if agent == c.reference else c.saving(agent) for agent in c.agents)
        columns[f"Saving over\n{c.reference}"] = [
            saving.energy_percent if saving else None for saving in savings
        ]
    for title, plan in ("Over the best plan", c.best), ("Over it with GPS margin", c.best_with_margin):
        if plan is not None:
            excess = [c.excess_percent(agent, keep_margin=plan is not c.best) for agent in c.agents]
            which = "each seed's own" if c.scenario.seeded_lights else f"{plan.energy_kj:.1f} kJ"
            columns[f"{title}\n({which})"] = excess
    if columns:
        say("")
        rows = zip(c.agents, *([_percent(e) for e in column] for column in columns.values()), strict=True)
        show_table(("Agent", *columns), rows)
        if len(c.seeds) > 1:
            say("In brackets: 95% confidence intervals. Savings are paired by seed.", "dim")
    _show_ending(c, c.notes())


def show_sweep(sweep: vil.Sweep) -> None:
    first = sweep.comparisons[0]
    _show_title(first.scenario.name, sweep)
    several = len(first.agents) > 1
    rows = []
    for c in sweep.comparisons:
        for agent, tally in c.by_agent.items():
            energy, time = c.mean(agent), c.mean(agent, "travel_time_s")
            saving = None if agent == c.reference else c.saving(agent)
            row = [*map(str, c.swept.values()), agent, energy.text(digits=1) if energy else "-"]
            row += [f"{time.value:.1f}" if time else "-"]
            row += [_percent(saving.energy_percent if saving else None)] * several
            rows.append([*row, str(tally.failed)])
    headings = "Agent", "Energy (kJ)", "Time (s)", *[f"Saving over\n{first.reference}"] * several, "Failed"
    show_table((*sweep.keys, *headings), rows)
    if len(sweep.seeds) > 1:
        say("Means, with 95% confidence intervals in brackets. Savings are paired by seed.", "dim")
    _show_ending(sweep, sweep.notes())


def _show_title(scenario: str, batch: Batch) -> None:
    first, last = batch.seeds[0], batch.seeds[-1]
    seeds = f"seeds {first} to {last}" if last > first else f"seed {first}"
    say(f"{scenario} on {batch.vehicle}, {seeds}; energy is {batch.energy_source}\n", "bold")


def _show_ending(batch: Batch, notes: Sequence[str]) -> None:
    for note in notes:
        say(note, "yellow")
    _show_failures(batch)
    if batch.failed:
        say(f"\n{len(batch.failed)} of {len(batch.results)} runs failed a check or were aborted.", "red")
    _show_files(batch)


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


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"


def _spread(spread: Spread | None) -> str:
    return "-" if spread is None else f"{spread.mean:.1f}, {spread.min:.1f}, {spread.max:.1f}"


def _percent(estimate: Estimate | None) -> str:
    return "-" if estimate is None else estimate.text("%")
