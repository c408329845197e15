"""Energy against the GPS bound, the feed's range and the traffic's flow, for docs/results.md.

Each panel of the picture is one `vil compare --sweep`. The table is printed.
"""

from typing import Annotated, NamedTuple

from typer import Option

import vil
from benchmarks.common.options import Docs
from benchmarks.common.page import DOCS, save_picture
from benchmarks.common.tables import table
from vil.show.report.figure import chart, colour

AGENTS = ("eco-mpc", "route-mpc", "idm")
LOOKS = ("o-", "x--", "s-")  # The two MPCs often lie on one line.
REFERENCE = "idm"
# A scenario's deadline and limits on energy hold for it as it is written.
NO_DEADLINE = {"expect": {}, "route.arrive_by_s": None}


class Study(NamedTuple):
    title: str
    scenario: str
    key: str
    values: tuple[float, ...]
    runs: int
    overrides: dict


STUDIES = (
    Study("GPS bound (m)", "paper-track", "gps.bound_m", (0, 1.5, 3, 6, 10), 20, {"expect": {}}),
    Study("Feed's range (m)", "actuated-street", "feed.range_m", (50, 100, 200, 400), 12, NO_DEADLINE),
    Study(
        "Flow (cars an hour)", "tempe-university-eb", "traffic.flow_per_h", (0, 250, 500, 750), 12, NO_DEADLINE
    ),
)


def _draw(results, docs):
    with chart(3.3, columns=len(STUDIES)) as (figure, panels):
        for axes, study, sweep in zip(panels, STUDIES, results, strict=True):
            for place, agent in enumerate(AGENTS):
                means = {c.swept[study.key]: c.mean(agent) for c in sweep.comparisons}
                known = {x: mean for x, mean in means.items() if mean is not None and mean.low is not None}
                kj, halves = [m.value for m in known.values()], [m.value - m.low for m in known.values()]
                axes.errorbar(
                    list(known), kj, halves, fmt=LOOKS[place], color=colour(place), capsize=2, label=agent
                )
            axes.set(xlabel=study.title, xticks=study.values)
            axes.set_title(f"{study.scenario}, {len(sweep.seeds)} seeds", loc="left", fontsize="medium")
        panels[0].set_ylabel("Energy (kJ, modelled)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper left", ncols=len(AGENTS))
        about = "Energy against the GPS bound, the feed's range and the traffic's flow"
        return save_picture(figure, docs, "sweeps.png", about)


def _table(results):
    ours = [agent for agent in AGENTS if agent != REFERENCE]
    header = ["Swept", "Value", f"`{REFERENCE}`, kJ"]
    header += [f"`{agent}`{text}" for agent in ours for text in (", kJ", " saves", ", extra s")]
    rows = []
    for study, sweep in zip(STUDIES, results, strict=True):
        for c in sweep.comparisons:
            row = [study.title * (c is sweep.comparisons[0]), c.swept[study.key], _value(c.mean(REFERENCE))]
            for agent in ours:
                saving = c.saving(agent)
                saved = saving.energy_percent.text("%", 1) if saving else "–"
                row += [_value(c.mean(agent)), saved, _value(saving and saving.extra_time_s)]
            faults = (c.by_agent[agent] for agent in (REFERENCE, *ours))
            rows.append([*row, " / ".join(str(t.red_crossings + t.runs - t.finished) for t in faults)])
    return table([*header, "Red, hit or unfinished"], rows)


def _value(estimate):
    return f"{estimate.value:.1f}" if estimate else "–"


def main(
    share: Annotated[float, Option(help="Of each study's seeds, for a quick try.")] = 1.0,
    jobs: int | None = None,
    docs: Docs = DOCS,
) -> None:
    results = [
        vil.compare(
            study.scenario,
            AGENTS,
            max(round(share * study.runs), 2),
            reference=REFERENCE,
            sweep={study.key: study.values},
            overrides=study.overrides,
            jobs=jobs,
        )
        for study in STUDIES
    ]
    print(_draw(results, docs), _table(results), sep="\n\n")
