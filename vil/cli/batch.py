"""The command line's side of a batch: the flags that both commands share, and what they print."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.text import Text
from typer import Option

from vil.cli.console import err, plain, progress_bar, say, show_table
from vil.record.folder import REPORT_FILE

if TYPE_CHECKING:
    from vil.batch.compare import Comparison
    from vil.batch.results import Batch
    from vil.batch.stats import Estimate, Spread
    from vil.batch.suite import SuiteResult

_MOST_FAILURES = 40
_LOG_EVERY_S = 30.0
_WORKERS = "Workers"

Agents = Annotated[
    list[str],
    Option(
        "--agents",
        "--agent",
        metavar="A,B",
        help="Names or file.py:Class, with any options, as in eco-mpc,cruise:speed_mps=5.2.",
    ),
]
Runs = Annotated[int, Option(help="How many seeds each agent drives.")]
FirstSeed = Annotated[int, Option(help="The first seed.")]
Out = Annotated[
    Path | None, Option(help="The results' folder. Default: one under runs/. An unfinished batch is resumed.")
]
Report = Annotated[bool, Option(help="Write report.html.")]
KeepLogs = Annotated[bool, Option("--keep-logs", help="Keep the full log of every run.")]
Jobs = Annotated[
    int | None,
    Option("--jobs", "-j", help="Runs at once. Default: one for each core.", rich_help_panel=_WORKERS),
]
Cluster = Annotated[
    str | None, Option(metavar="tcp://HOST:PORT", help="Run on this Dask scheduler.", rich_help_panel=_WORKERS)
]
StepTimeout = Annotated[
    float, Option(metavar="S", help="An agent's step that takes longer has hung.", rich_help_panel=_WORKERS)
]
StartTimeout = Annotated[
    float,
    Option(metavar="S", help="The same for making an agent, and for the vehicle.", rich_help_panel=_WORKERS),
]


@contextlib.contextmanager
def progress() -> Iterator[Callable[[int, int], None]]:
    """A bar from the first run on. CI's log shows no bar until it ends, so it gets a line now and then."""
    with contextlib.ExitStack() as stack:
        bar, logged_s = None, time.monotonic()

        def update(done: int, total: int) -> None:
            nonlocal bar, logged_s
            bar = bar or stack.enter_context(progress_bar("Runs"))
            bar(done, total)
            if not err.is_terminal and time.monotonic() > logged_s + _LOG_EVERY_S:
                logged_s = time.monotonic()
                err.print(f"{done} of {total} runs")

        yield update


def show_comparison(c: "Comparison") -> None:
    seeds = f"seeds {c.seeds[0]} to {c.seeds[-1]}" if len(c.seeds) > 1 else f"seed {c.seeds[0]}"
    say(f"{c.scenario.name} on {c.vehicle}, {seeds}; energy is {c.energy_source}\n", "bold")
    show_table(
        ("Agent", "Energy (kJ)\nmean, min, max", "Travel time (s)\nmean, min, max", "Red", "Late"),
        (
            (agent, _spread(t.energy_kj), _spread(t.travel_time_s), str(t.red_crossings), str(t.late_crossings))
            for agent, t in c.by_agent.items()
        ),
    )
    columns: dict[str, list[Estimate | None]] = {}
    if len(c.agents) > 1:
        savings = (None if agent == c.reference else c.saving(agent) for agent in c.agents)
        columns[f"Saving over\n{c.reference}"] = [
            saving.energy_percent if saving else None for saving in savings
        ]
    for title, plan in ("Over the best plan", c.best), ("Over it with GPS margin", c.best_with_margin):
        if plan is not None:
            excess = [c.excess_percent(agent, keep_margin=plan is not c.best) for agent in c.agents]
            columns[f"{title}\n({plan.energy_kj:.1f} kJ)"] = excess
    if columns:
        say("")
        rows = zip(c.agents, *([_percent(e) for e in column] for column in columns.values()), strict=True)
        show_table(("Agent", *columns), rows)
        if len(c.seeds) > 1:
            say("In brackets: 95% confidence intervals. Savings are paired by seed.", "dim")
    for note in c.notes():
        say(note, "yellow")
    _show_failures(c)
    if c.failed:
        say(f"\n{len(c.failed)} of {len(c.results)} runs failed a check or were aborted.", "red")
    _show_files(c)


def show_suite(result: "SuiteResult") -> None:
    several = len(result.agents) > 1
    compared = {(change.scenario, change.agent): change for change in result.changes}
    rows: list[Sequence[str | Text]] = []
    for (scenario, agent), tally in result.tallies.items():
        change = compared.get((scenario, agent))
        verdict = plain(f"{tally.failed} of {tally.runs} FAILED", "bold red")
        if not tally.failed:
            verdict = plain("WORSE", "bold red") if change and change.faults else plain("ok", "green")
        means = ("-" if s is None else f"{s.mean:.1f}" for s in (tally.energy_kj, tally.travel_time_s))
        energy = change.energy_percent if change else None
        against = ["-" if energy is None else f"{energy.value:+.2f}%"] if compared else []
        rows.append((scenario, *[agent] * several, verdict, *means, *against))
    headings = ("Scenario", *["Agent"] * several, "Result", f"Mean kJ\n({result.energy_source})", "Mean s")
    show_table((*headings, *["Energy over\nthe baseline"] * bool(compared)), rows)
    _show_failures(result)
    for change in result.regressions:
        say(f"\nWORSE {change.scenario}, {change.agent}", "bold red")
        for line in (*change.faults, *change.pointers(result)):
            say(f"  {line}")
    say("")
    for line in result.baseline_notes():
        say(line, "yellow")
    failed = len(result.failed)
    if result.changes:
        count = sum(not change.note for change in result.changes)
        limits = f"{result.tolerances.energy_percent:g}% in energy, {result.tolerances.time_percent:g}% in time"
        say(f"Worse than the baseline: {len(result.regressions)} of {count} (tolerance: {limits})")
    verdict_word, style = ("PASSED", "bold green") if result.passed else ("FAILED", "bold red")
    worse = ", but worse than the baseline" if result.regressions and not failed else ""
    say(f"{verdict_word}: {len(result.results) - failed} passed, {failed} failed{worse}", style)
    if result.saved_baseline is not None:
        say(f"Baseline: {result.saved_baseline}" + (" (with the failed runs in it)" if failed else ""))
    _show_files(result)


def _show_failures(batch: "Batch") -> None:
    from vil.batch.results import seeds_of

    groups = batch.failures()
    for group in groups[:_MOST_FAILURES]:
        first = group[0]
        say(f"\nFAILED {first.summary.scenario}, {first.summary.agent}, {seeds_of(group)}", "bold red")
        for line in (*first.faults, *batch.pointers(first)):
            say(f"  {line}")
    if len(groups) > _MOST_FAILURES:
        say(f"\n... and {sum(map(len, groups[_MOST_FAILURES:]))} more failed runs; results.csv has them all.")


def _show_files(batch: "Batch") -> None:
    if batch.folder is not None:
        say(f"Results: {batch.folder / 'results.csv'}")
        if (batch.folder / REPORT_FILE).exists():
            say(f"Report: {batch.folder / REPORT_FILE}")


def _spread(spread: "Spread | None") -> str:
    return "-" if spread is None else f"{spread.mean:.1f}, {spread.min:.1f}, {spread.max:.1f}"


def _percent(estimate: "Estimate | None") -> str:
    return "-" if estimate is None else estimate.text("%")
