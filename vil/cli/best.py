"""`vil best`: the best plan of a scenario, or of a stored drive in hindsight."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import vil
from vil.cli import flags
from vil.cli.console import say, show_table
from vil.runfolder.folder import SUMMARY_FILE
from vil.runfolder.log import LOG_FILE


def best(
    source: Annotated[
        str, Argument(metavar="SCENARIO_OR_RUN", help="A scenario's name or file, or a run's folder.")
    ] = "paper-track",
    *,
    keep_margin: Annotated[
        bool, Option("--keep-margin", help="Keep the GPS bound as a margin at every window and deadline.")
    ] = False,
    seed: Annotated[int | None, Option(min=0, help="Decides what actuated and recorded lights do.")] = None,
    overrides: flags.Overrides,
    as_json: Annotated[bool, Option("--json", help="Print the whole plan, with its speeds, as JSON.")] = False,
) -> None:
    """Find the least energy that a scenario needs, or that a stored drive needed in hindsight."""
    if not _is_run(source):
        scenario = vil.load_scenario(source, overrides)
        plan = vil.best_plan(scenario, keep_margin=keep_margin, seed=seed or 0)
        show = partial(_show_plan, scenario, plan)
    elif keep_margin or overrides or seed is not None:
        raise vil.InputError(
            f"{source} is a stored run, whose scenario and seed are settled. "
            "Leave out --set, --seed and --keep-margin, or name a scenario."
        )
    else:
        run = vil.load_run(source)
        plan = vil.hindsight(run)
        show = partial(_show_hindsight, run, plan)
    if as_json:
        print(json.dumps(plan.to_dict()))
    else:
        show()


def _is_run(source: str) -> bool:
    """A folder that only shares its name with a bundled scenario is not."""
    path = Path(source)
    if path.is_dir():
        return (path / LOG_FILE).exists() or source not in vil.installed()["scenarios"]
    return path.name in (LOG_FILE, SUMMARY_FILE)


def _show_plan(scenario: vil.Scenario, plan: vil.BestPlan) -> None:
    say(f"Best plan for {scenario.name}" + (f", with a margin of {plan.margin_m:g} m" if plan.margin_m else ""))
    say(f"Energy {plan.energy_kj:.1f} kJ (modelled, within {plan.tolerance:.1%}), {plan.travel_time_s:.1f} s")
    deadlines = ["" if light.pass_by_s is None else f"{light.pass_by_s:g} s" for light in scenario.lights]
    _show_crossings(scenario, plan, "Deadline", deadlines)


def _show_hindsight(run: vil.Run, plan: vil.Hindsight) -> None:
    summary = run.summary
    ending = "" if summary.status == "completed" else f", as far as it went ({summary.status})"
    say(f"Hindsight for {summary.agent} on {summary.scenario}{ending}")
    final_mps = plan.speed_mps[-1]
    say(f"Both cover {summary.distance_m:.0f} m in {plan.travel_time_s:.1f} s, and end at {final_mps:.1f} m/s")
    say(f"Energy {plan.energy_kj:.1f} kJ (modelled, within {plan.tolerance:.1%})", "bold")
    share = f"{plan.excess:+.1%}" + (" of the energy lost" if plan.potential_kj else "")
    say(f"Drive  {plan.drive_kj:.1f} kJ (modelled), {share}")
    if summary.vehicle != "sim":
        logged = f"{summary.energy_kj:.1f} kJ ({summary.energy_source})"
        say(f"That is what its speeds take in the plan's model. It logged {logged}.")
    driven = [f"{x.time_s:.1f} s" + ("" if x.phase == "green" else f", {x.phase}") for x in summary.crossings]
    _show_crossings(run.scenario, plan, "The drive", driven)


def _show_crossings(scenario: vil.Scenario, plan: vil.BestPlan, title: str, remarks: list[str]) -> None:
    rows = [
        (f"{light.at_m:g} m", f"{time_s:.1f} s", f"{plan.speed_at(time_s):.1f} m/s", remark)
        for light, time_s, remark in zip(scenario.lights, plan.crossings_s, remarks, strict=False)
    ]
    if rows:
        say("")
        show_table(("Stop line", "Crossed", "Speed", title), rows)
