"""The agents' energy on the paper's track and on corridors, for docs/results.md.

A part's tables go between its two markers in the page, and its chart into docs/images. The sentences
around them are left alone, so read them again when a figure moves.
"""

import math
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

import vil
from benchmarks import energy_fit, sumo_baselines
from benchmarks.common.options import Docs, Parts
from benchmarks.common.page import DOCS, image_path, publish, save_picture
from benchmarks.common.tables import table
from benchmarks.roads.corridors import random_corridor
from vil.show.report.figure import MUTED, chart, colour
from vil.studies.batch.results.stats import Spread

AGENTS = sumo_baselines.AGENTS
ARTERIALS = ("grand-avenue-se", "tempe-university-eb")
CORRIDOR_SEEDS = range(24)  # The agents' constants are tuned on seeds 100 to 199.
SET_SPEEDS_MPS = (4.8, 4.9, 5.0, 5.1, 5.2, 5.5, 6, 7, 8, 10, 12, 15)
BOUNDS_M = range(11)
# Joa, Choi and Borrelli's table of closed-loop performance: energy and travel time.
PAPER = {
    "paper-mpc": ("202.7 (187.4–215.1)", "113.4"),
    "dp-track": ("229.4 (202.3–279.8)", "133.2"),
    "cruise": ("260.0 (239.8–285.0)", "114.5"),
}


def spread(values: Spread) -> str:
    return f"{values.mean:.1f} ({values.min:.1f}–{values.max:.1f})"


def faults(comparisons: Sequence[vil.Comparison], agent: str) -> str:
    tallies = [comparison.by_agent[agent] for comparison in comparisons]
    kinds = ("red_crossings", "yellow_crossings", "late_crossings")
    return " / ".join(str(sum(getattr(tally, kind) for tally in tallies)) for kind in kinds)


def track(runs: int) -> str:
    done = vil.compare("paper-track", AGENTS, runs)
    rows = [("Best plan", f"{done.best.energy_kj:.1f}", "", f"{done.best.travel_time_s:.1f}", *[""] * 5)]
    rows += [
        (
            f"`{agent}`",
            spread(tally.energy_kj),
            f"{done.excess_percent(agent).value:.1f}%",
            spread(tally.travel_time_s),
            faults([done], agent),
            tally.stops,
            f"{tally.fallback_percent:.1f}%",
            *PAPER.get(agent, ("", "")),
        )
        for agent, tally in done.by_agent.items()
    ]
    ours = ("Energy (kJ)", "Over the best", "Time (s)", "Red / yellow / late", "Stops", "Fallback steps")
    return table(("Agent", *ours, "Paper's energy (kJ)", "Paper's time (s)"), rows)


def cruise(runs: int) -> str:
    cruises = [f"cruise:speed_mps={speed:g}" for speed in SET_SPEEDS_MPS]
    done = vil.compare("paper-track", [*cruises, "eco-mpc"], runs, charge_finish=False)
    rows = [
        (
            f"{speed:g}",
            f"{(tally := done.by_agent[agent]).energy_kj.mean:.1f}",
            f"{done.excess_percent(agent).value:.1f}%",
            f"{tally.travel_time_s.mean:.1f}",
            f"{tally.stops / runs:.1f}",
            faults([done], agent),
            f"{done.saving('eco-mpc', over=agent).energy_percent.value:.1f}%",
        )
        for speed, agent in zip(SET_SPEEDS_MPS, cruises, strict=True)
    ]
    figures = ("Energy (kJ)", "Over the best", "Time (s)", "Stops a run", "Red / yellow / late")
    return table(("Set speed (m/s)", *figures, "`eco-mpc` saves"), rows)


def corridors(runs: int) -> str:
    roads = [*ARTERIALS, *map(random_corridor, CORRIDOR_SEEDS)]
    done = [vil.compare(road, AGENTS, runs) for road in roads]

    def both(kept: float, plain: float) -> str:
        return f"{plain:.1f}%" if kept == plain else f"{kept:.1f}% ({plain:.1f}%)"

    def excess(comparison: vil.Comparison, agent: str) -> str:
        plain, kept = (comparison.excess_percent(agent, keep_margin=keep).value for keep in (False, True))
        late = " late" * bool(comparison.by_agent[agent].late_crossings)
        return both(kept, plain) + late

    def overall(agent: str) -> list[object]:
        kept, plain = ([c.excess_percent(agent, keep_margin=k).value for c in done] for k in (True, False))
        tallies = [comparison.by_agent[agent] for comparison in done]
        return [
            f"`{agent}`",
            *(both(of(kept), of(plain)) for of in (statistics.fmean, max)),
            faults(done, agent),
            sum(tally.runs - tally.finished for tally in tallies),
            f"{max(tally.fallback_percent for tally in tallies):.1f}%",
        ]

    columns = ("Mean", "Worst road", "Red / yellow / late", "Unfinished", "Fallback steps, worst road")
    each = [
        (
            f"`{c.scenario.name}`",
            len(c.scenario.lights),
            f"{c.scenario.length_m / 1e3:.1f}",
            f"{c.best.energy_kj:.0f}",
            *(excess(c, agent) for agent in AGENTS),
        )
        for c in done
    ]
    header = ("Road", "Lights", "km", "Best (kJ)", *(f"`{agent}`" for agent in AGENTS))
    return "\n\n".join(
        (
            table(("Agent", *columns), map(overall, AGENTS)),
            "<details><summary>Each road</summary>",
            table(header, each),
            "</details>",
        )
    )


def gps(runs: int, docs: Path) -> str:
    agents = {"margins on": "eco-mpc", "margins off": "eco-mpc:margins=false"}
    errors = {
        "uniform": lambda bound_m: {"gps.noise": "uniform"},
        "drifting": lambda bound_m: {"gps.noise": "drift"},
        "held behind": lambda bound_m: {"gps.noise": "none", "gps.bias_m": -bound_m},
    }
    with chart(4.6, 2, 3) as (figure, axes):
        rows = []
        for (kind, keys), top, bottom in zip(errors.items(), axes[:3], axes[3:], strict=True):
            roads = (vil.load_scenario("paper-track", {"gps.bound_m": b} | keys(b)) for b in BOUNDS_M)
            done = [vil.compare(road, list(agents.values()), runs) for road in roads]
            for index, (name, agent) in enumerate(agents.items()):
                energy_kj = [c.by_agent[agent].energy_kj.mean for c in done]
                broken = [100 * statistics.fmean(map(_broke_a_rule, c.finished(agent))) for c in done]
                top.plot(BOUNDS_M, energy_kj, "o-", color=colour(index), label=name)
                bottom.plot(BOUNDS_M, broken, "o-", color=colour(index))
                cells = (f"{energy_kj[b]:.1f} kJ, {broken[b]:.0f}%" for b in (0, 1, 3, 6, 10))
                rows.append((f"Error {kind}, {name}", *cells))
            top.axhline(done[0].best.energy_kj, color=MUTED, linestyle=":", label="best plan")
            top.set(title=f"Error {kind}")
            bottom.set(xlabel="GPS bound (m)", ylim=(-5, 105))
        for other in axes[1:3]:
            other.sharey(axes[0])
        axes[0].set_ylabel("Mean modelled energy (kJ)")
        axes[3].set_ylabel("Runs with a violation (%)")
        axes[0].autoscale()
        axes[0].legend(loc="lower left", ncols=2)
        shown = save_picture(figure, docs, "gps-bound.png", "Energy and violations against the GPS bound")
    return f"{shown}\n\n{table(('Energy, violations', '0 m', '1 m', '3 m', '6 m', '10 m'), rows)}"


def _broke_a_rule(result) -> bool:
    summary = result.summary
    return bool(summary.red_crossings or summary.yellow_crossings or summary.late_crossings)


def learning(runs: int, docs: Path) -> str:
    training = vil.train(curve_runs=runs)
    image_path(docs, "learning.png").write_bytes(training.picture_png)
    curve, agents = training.curve, list(training.curve[0].energy_kj)
    rows = [
        (f"{i}, {point.stage}", point.steps, *(f"{point.energy_kj[agent]:.1f}" for agent in agents))
        for i, point in enumerate(curve)
    ]
    rows.append(("Gain", "", *(f"{1 - curve[-1].energy_kj[a] / curve[0].energy_kj[a]:.1%}" for a in agents)))
    shown = "![The learning curve and the learned sets](images/learning.png)"
    return f"{shown}\n\n{table(('Round', 'Steps recorded', *(f'`{a}` (kJ)' for a in agents)), rows)}"


def energy_model() -> str:
    figures = energy_fit.measure(agents=AGENTS)

    def errors(percent: Iterable[float]) -> list[str]:
        each = list(percent)
        mean, deviation, worst = statistics.fmean(each), statistics.stdev(each), max(each, key=abs)
        return [f"{mean:+.2f}%", f"{deviation:.2f}%", f"{worst:+.2f}%"]

    fit, others = figures.result, figures.other_drives_percent
    rows = [
        (
            f"The {fit.distance_m / 1e3:.1f} km that it was fitted to",
            f"{abs(fit.total_error_percent):.2f}%",
            "",
            "",
        ),
        ("Held-out stretches of that drive, without sign", f"{fit.held_out_error_percent:.2f}%", "", ""),
        (f"{len(others)} other mixed drives", *errors(others)),
        ("`paper-track`, a run of each agent", *errors(figures.track_percent.values())),
        ("The paper's test runs, measured", "-1.06%", "3.41%", "-6.3%"),
    ]
    return table(("Error in total energy", "Mean", "Standard deviation", "Worst"), rows)


def main(
    parts: Parts = None,
    runs: Annotated[int, Option(min=2, help="For each row. A corridor has a tenth as many.")] = 100,
    docs: Docs = DOCS,
) -> None:
    measures = {
        "track": lambda: track(runs),
        "cruise": lambda: cruise(runs),
        "corridors": lambda: corridors(math.ceil(runs / 10)),
        "gps": lambda: gps(runs, docs),
        "learning": lambda: learning(runs, docs),
        "energy-model": energy_model,
        "sumo": sumo_baselines.section,
    }
    publish(docs, measures, parts)
