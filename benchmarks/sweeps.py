"""Energy against the GPS bound, the feed's range and the traffic's flow: one picture and one table.

    python -m benchmarks.sweeps [--share 0.2] [--picture FILE]

It prints Markdown for docs/results.md. Each panel is one `vil compare --sweep`.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import vil
from vil.show.report.figure import chart, colour

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "sweeps.png"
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


def sweeps(share=1.0, picture=PICTURE, jobs=None) -> str:
    """Drive `share` of each study's seeds, write the picture, and return the Markdown."""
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
    _draw(results, picture)
    image = f"![Energy against the GPS bound, the feed's range and the traffic's flow](images/{picture.name})"
    return f"{image}\n\n{_table(results)}"


def _draw(results, picture):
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
        figure.savefig(picture, dpi=110, metadata={"Software": None})


def _table(results):
    ours = [agent for agent in AGENTS if agent != REFERENCE]
    header = ["Swept", "Value", f"`{REFERENCE}`, kJ"]
    header += [f"`{agent}`{text}" for agent in ours for text in (", kJ", " saves", ", extra s")]
    rows = [[*header, "Red, hit or unfinished"], ["---", *["--:"] * len(header)]]
    for study, sweep in zip(STUDIES, results, strict=True):
        for c in sweep.comparisons:
            row = [study.title * (c is sweep.comparisons[0]), c.swept[study.key], _value(c.mean(REFERENCE))]
            for agent in ours:
                saving = c.saving(agent)
                saved = saving.energy_percent.text("%", 1) if saving else "–"
                row += [_value(c.mean(agent)), saved, _value(saving and saving.extra_time_s)]
            faults = (c.by_agent[agent] for agent in (REFERENCE, *ours))
            rows.append([*row, " / ".join(str(t.red_crossings + t.runs - t.finished) for t in faults)])
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def _value(estimate):
    return f"{estimate.value:.1f}" if estimate else "–"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--share", type=float, default=1.0, help="of each study's seeds, for a quick try")
    parser.add_argument("--picture", type=Path, default=PICTURE)
    parser.add_argument("--jobs", type=int)
    print(sweeps(**vars(parser.parse_args())))


if __name__ == "__main__":
    main()
