"""Prints the result of one run."""

from rich.text import Text

from vil.cli.console import say, show_table
from vil.record.caveats import caveats, verdict
from vil.record.checks import Criterion
from vil.record.folder import REPORT_FILE, Run


def show_run(run: Run) -> None:
    s = run.summary
    title = f"{verdict(run).upper()}: {s.scenario}, {s.agent} on {s.vehicle}, seed {s.seed}"
    say(title, "bold green" if s.passed else "bold red")
    if s.status != "completed":
        say(s.reason)
    for note in caveats(run):
        say(note, "yellow")
    quality = s.energy_source if s.energy_complete else f"{s.energy_source}, incomplete"
    stops = "1 stop" if s.stops == 1 else f"{s.stops} stops"
    say(f"Energy {s.energy_kj:.1f} kJ ({quality}), {s.travel_time_s:.1f} s, {stops}")
    say(f"{s.agent_steps} agent steps, {s.fallback_steps} by the backup, median {s.step_ms.median:.2f} ms\n")
    if s.crossings:
        show_table(
            ("Stop line", "Crossed", "Light", "Deadline"),
            (
                (
                    f"{c.at_m:g} m",
                    f"{c.time_s:.1f} s",
                    Text(c.phase, style=c.phase),
                    "" if c.pass_by_s is None else f"{c.pass_by_s:g} s{', missed' if c.late else ''}",
                )
                for c in s.crossings
            ),
        )
        say("")
    show_table(
        ("Criterion", "At most", "Value", "Result"),
        ((c.name, f"{c.target:g} {c.unit}", f"{c.shown} {c.unit}", _result(c)) for c in s.criteria),
    )
    if run.folder is not None:
        report = run.folder / REPORT_FILE
        say(f"\nReport: {report}" if report.exists() else f"\nRun folder: {run.folder}")


def _result(criterion: Criterion) -> Text:
    if criterion.met:
        return Text("ok", style="green")
    return Text("FAILED", style="bold red") if criterion.required else Text("warning", style="yellow")
