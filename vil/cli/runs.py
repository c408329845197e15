"""The commands for single runs: `run`, `check`, `report`, `replay`, `export` and `list`."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

from rich.text import Text
from typer import Argument, Exit, Option

import vil
from vil.cli import flags
from vil.cli.console import say, show_table, terminal
from vil.loop.record.checks import Criterion
from vil.loop.record.figures import Crossing
from vil.loop.record.runs import Run
from vil.runfolder.folder import REPORT_FILE
from vil.show.caveats import caveats, verdict
from vil.studies.catalogue import catalogue
from vil.system import plugins
from vil.vehicles.carla import map_server

_AGENT_HELP = "A name, file.py:Class, FILE.fmu or ./PROGRAM, with any options, as in cruise:speed_mps=5.2."
_ARM_HELP = "Command the car. Without it the run only listens."


@flags.with_flags(
    vil.run,
    seed=Annotated[int, Option(min=0, help="Decides the GPS error, and what actuated and recorded lights do.")],
    agent_options=flags.AgentOptions,
    safety_filter=flags.SafetyFilter,
    view=Annotated[bool, Option("--view", help="Watch the drive in a window.")],
    mirror=flags.text_flag(None, "HOST:PORT", "Mirror the drive in CARLA."),
    report=flags.Report,
    overwrite=flags.Overwrite,
)
def run(
    scenario: flags.ScenarioName = "paper-track",
    *,
    agent: Annotated[str, Option(help=_AGENT_HELP)] = "eco-mpc",
    vehicle: flags.VehicleName = "sim",
    out: Annotated[Path | None, Option(help="The run's folder. Default: a new one under runs/.")] = None,
    overrides: flags.Overrides,
    vehicle_options: flags.VehicleOptions,
    arm: Annotated[bool, Option("--arm", help=_ARM_HELP, rich_help_panel=flags.IONIQ5)] = False,
    **keywords: Any,
) -> None:
    """Drive one scenario in closed loop."""
    if arm:
        vehicle_options["arm"] = True
    keywords["isolate"] = plugins.is_unit(vehicle) or not plugins.is_bundled("agent", agent.partition(":")[0])
    server, model = map_server(vehicle, vehicle_options), keywords["agent_options"].get("model")
    loaded = vil.load_scenario(scenario, overrides, server=server, model=model)
    with flags.out_folder(out, loaded.name) as folder:
        result = vil.run(loaded, agent, vehicle, out=folder, vehicle_options=vehicle_options, **keywords)
    _show_run(result)
    raise Exit(result.summary.exit_status)


def check(
    scenario: flags.ScenarioName = "paper-track",
    *,
    agent: Annotated[str | None, Option(help=_AGENT_HELP)] = None,
    vehicle: flags.VehicleName = "sim",
    overrides: flags.Overrides,
    vehicle_options: flags.VehicleOptions,
) -> None:
    """Check a scenario, a vehicle and any agent before a run."""
    findings = vil.check(scenario, vehicle, agent=agent, overrides=overrides, vehicle_options=vehicle_options)
    for finding in findings:
        verdict, style = ("ok  ", "") if finding.ok else ("FAIL", "bold red")
        say(f"{verdict}  {finding.subject}: {finding.detail}", style)
        if finding.remedy:
            say(f"      {finding.remedy}")
    raise Exit(0 if all(finding.ok for finding in findings) else 2)


def report(
    runs: Annotated[list[Path], Argument(metavar="RUN", help="Run folders, drawn together. Or a fleet's.")],
    out: Annotated[
        Path | None,
        Option(help="An .html file, or a folder. Default: report.html in a lone run's folder, or else here."),
    ] = None,
) -> None:
    """Write an HTML report on stored runs."""
    say(f"Report: {vil.write_report(runs, out)}")


def replay(
    run: Annotated[Path, Argument(metavar="RUN", help="A run's folder.")],
    speed: Annotated[float, Option(help="Times real time.")] = 1.0,
    at: Annotated[float, Option(metavar="SECONDS", help="Start at this time in the run.")] = 0.0,
    save: Annotated[
        Path | None, Option(metavar="FILE.png", help="Write the picture at --at, and open no window.")
    ] = None,
) -> None:
    """Play a stored run in the window."""
    vil.replay(run, speed=speed, at_s=at, save=save)
    if save is not None:
        say(f"Picture: {save}")


def export(
    run: Annotated[Path, Argument(metavar="RUN", help="A run's folder.")],
    out: Annotated[Path, Option(metavar="FILE.mcap", help="The file to write.")],
) -> None:
    """Write a stored run as MCAP, for Foxglove and ROS 2's tools."""
    say(f"MCAP: {vil.export(run, out)}")


def list_() -> None:
    """List the installed scenarios, maps, types of car, agents, vehicles and extras."""
    for index, (kind, items) in enumerate(catalogue().items()):
        say("\n" * bool(index) + kind.capitalize(), "bold")
        width = max((len(item.name) for item in items), default=0)
        for item in items:
            about = item.about
            if kind == "scenarios" and terminal.is_terminal:
                about = textwrap.shorten(about, max(terminal.width - width - 4, 30), placeholder="…")
            if item.missing:
                say(f"  {item.name:{width}}  {about.rstrip('.')}. Missing: {item.missing}", "yellow")
            else:
                say(f"  {item.name:{width}}  {about}{' (installed)' * (kind == 'extras')}")


def _show_run(run: Run) -> None:
    s = run.summary
    title = f"{verdict(run).upper()}: {s.scenario}, {s.agent} on {s.vehicle}, seed {s.seed}"
    say(title, "bold green" if s.passed else "bold red")
    if s.status != "completed":
        say(s.reason)
    for note in caveats(run):
        say(note, "yellow")
    quality = s.energy_source if s.energy_complete else f"{s.energy_source}, incomplete"
    stops = "1 stop" if s.stops == 1 else f"{s.stops} stops"
    car = f", with the type '{run.scenario.car_type.name}'" if run.scenario.vehicle.type else ""
    say(f"Energy {s.energy_kj:.1f} kJ ({quality}), {s.travel_time_s:.1f} s, {stops}{car}")
    if surroundings := _surroundings(run):
        say(surroundings)
    helped = f"{s.fallback_steps} by the fallback, {s.filtered_steps} changed by the safety filter"
    say(f"{s.agent_steps} agent steps, {helped}, median {s.step_ms.median:.2f} ms\n")
    if s.crossings:
        show_table(("Stop line", "Crossed", "Light", "Deadline"), map(_crossing_row, s.crossings))
        say("")
    show_table(("Criterion", "Wanted", "Value", "Result"), map(_criterion_row, s.criteria))
    if run.folder is not None:
        report = run.folder / REPORT_FILE
        say(f"\nReport: {report}" if report.exists() else f"\nRun folder: {run.folder}")


def _surroundings(run: Run) -> str:
    """A line on the car ahead and the hills. Empty on a road that has neither."""
    s, parts = run.summary, []
    if run.scenario.has_traffic:
        parts.append("no car ahead" if s.min_gap_m is None else f"least gap {s.min_gap_m:.1f} m")
    if s.min_ttc_s is not None and not s.collisions:
        parts.append(f"least time to collision {s.min_ttc_s:.1f} s")
    if s.follower_delay_s is not None:
        parts.append(f"those behind lost {s.follower_delay_s:.1f} s each")
    if run.scenario.route.elevation:
        parts.append(f"ended {abs(s.climb_m):.1f} m {'lower' if s.climb_m < 0 else 'higher'} than it began")
    return ", ".join(parts).capitalize()


def _criterion_row(c: Criterion) -> tuple[str | Text, ...]:
    wanted = f"at {'least' if c.at_least else 'most'} {c.target:g} {c.unit}"
    return c.name, wanted, f"{c.shown} {c.unit}", _result(c)


def _crossing_row(crossing: Crossing) -> tuple[str | Text, ...]:
    deadline = "" if crossing.pass_by_s is None else f"{crossing.pass_by_s:g} s{', missed' * crossing.late}"
    phase = Text(crossing.phase, "bold" if crossing.phase == "unknown" else crossing.phase)
    return f"{crossing.at_m:g} m", f"{crossing.time_s:.1f} s", phase, deadline


def _result(criterion: Criterion) -> Text:
    if criterion.met:
        return Text("ok", style="green")
    return Text("FAILED", style="bold red") if criterion.required else Text("warning", style="yellow")
