import json
from typing import Annotated

from typer import Option

from vil.cli import options as opt
from vil.cli.console import say, show_table
from vil.scenario import load_scenario


def command(
    scenario: opt.ScenarioName = "paper-track",
    keep_margin: Annotated[
        bool, Option("--keep-margin", help="Keep the GPS bound as a margin at every window and deadline.")
    ] = False,
    overrides: opt.Overrides = None,
    as_json: Annotated[bool, Option("--json", help="Print the whole plan, with its speeds, as JSON.")] = False,
) -> None:
    """Find the least energy that any lawful drive of a scenario needs."""
    from vil.best import best_plan

    loaded = load_scenario(scenario, opt.pairs("--set", overrides))
    plan = best_plan(loaded, keep_margin=keep_margin)
    if as_json:
        print(json.dumps(plan.to_dict()))
        return
    say(f"Best plan for {loaded.name}" + (f", with a margin of {plan.margin_m:g} m" if keep_margin else ""))
    say(f"Energy {plan.energy_kj:.1f} kJ (modelled, within {plan.tolerance:.1%}), {plan.travel_time_s:.1f} s")
    rows = []
    for light, time_s in zip(loaded.lights, plan.crossings_s, strict=True):
        deadline = "" if light.pass_by_s is None else f"{light.pass_by_s:g} s"
        rows.append((f"{light.at_m:g} m", f"{time_s:.1f} s", f"{plan.speed_at(time_s):.1f} m/s", deadline))
    if rows:
        say("")
        show_table(("Stop line", "Crossed", "Speed", "Deadline"), rows)
