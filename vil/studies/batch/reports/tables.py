"""The tables of a comparison and of a sweep."""

import statistics
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from vil.studies.batch.inputs.cases import YARDSTICK_SEEDS
from vil.studies.batch.reports.table import Column, Table, Value
from vil.studies.batch.results.comparison import Comparison
from vil.studies.batch.results.saving import REGAIN_MPS2, Pair, Saving
from vil.studies.batch.results.sweep import Curve, Sweep, point_text

_MOST_CROSSED = 10
_MOST_PRINTED = 40
_AGENT: Column[str] = Column("agent", "Agent", str)


class _At(NamedTuple):
    point: Comparison
    agent: str


def tables_of(result: Comparison | Sweep) -> list[Table]:
    """The main one first."""
    tables = _of_sweep(result) if isinstance(result, Sweep) else _of_comparison(result)
    return [table for table in tables if len(table.columns) > 1]


def subject(c: Comparison) -> str:
    return next(iter(c.roads)) if len(c.roads) == 1 else f"{len(c.roads):,} roads"


def seeds_text(seeds: range) -> str:
    return f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"


def slower_text(c: Comparison) -> str:
    return f"idm, keeping to a share of the speed limit, on {seeds_text(c.seeds[:YARDSTICK_SEEDS])}"


def _of_comparison(c: Comparison) -> Iterator[Table]:
    yield _main(c)
    yield _drives(c)
    if c.has_traffic:
        yield _traffic(c)
    if sum(saving.pairs for saving in c.savings.values()) > len(c.savings):
        yield _late(c)
    if len(c.roads) > 1:
        yield _roads(c)
    yield _slower(c)
    if 2 < len(c.agents) <= _MOST_CROSSED:
        yield _every_pair(c)


def _of_sweep(sweep: Sweep) -> Iterator[Table]:
    yield _points(sweep)
    yield _best_points(sweep)


def _method(c: Comparison) -> str:
    """How the savings and the intervals came about, in the words of a paper's caption."""
    sentences = []
    if len(c.agents) > 1:
        sentences.append(f"Savings and extra times are over {c.reference}, on the same roads and seeds.")
    if len(c.agents) > 1 and c.charge_finish:
        sentences.append(
            "Finishing slower is charged the energy and time of regaining its final speed "
            f"at {REGAIN_MPS2:g} m/s², and finishing faster is credited."
        )
    elif len(c.agents) > 1:
        sentences.append("Finishing slower is not charged.")
    if covered := [name for name, many in (("roads", c.roads), ("seeds", c.seeds)) if len(many) > 1]:
        sentences.append(f"Intervals are 95%, over {' and '.join(covered)}.")
    return " ".join(sentences)


def _part(name: str) -> Callable[[object], Value]:
    """Gets an attribute of something that may be missing."""
    return lambda whole: None if whole is None else attrgetter(name)(whole)


_saved, _later = _part("energy_percent"), _part("extra_time_percent")


def _mean(c: Comparison, agent: str, figure: str) -> float | None:
    estimate = c.mean(agent, figure)
    return estimate.value if estimate else None


def _main(c: Comparison) -> Table:
    """Its energy and time are those that the saving compares, so that each row adds up."""

    def compared(agent: str, figure: str) -> float | None:
        if (saving := c.savings.get(agent)) is not None:
            return statistics.fmean(getattr(pair.own, figure) for pair in saving.drives)
        return _mean(c, agent, figure) if agent == c.reference else None

    def with_margin(agent: str) -> Value:
        return c.lawful_excess_percent(agent, keep_margin=True) if c.best_with_margin else None

    caption = f"Means on {subject(c)}, {seeds_text(c.seeds)}; energy is {c.energy_source}. {_method(c)}"
    if any(saving.failed for saving in c.savings.values()):
        caption += f" An unfinished or unlawful drive counts as no better than {c.reference}'s."
    if c.best and not c.scenario.seeded_lights:
        caption += f" The best plan ({c.best.energy_kj:.1f} kJ) has perfect knowledge and no lag."
    if c.best_with_margin:
        caption += f" An agent must keep the GPS margin ({c.best_with_margin.energy_kj:.1f} kJ)."
    columns: list[Column[str]] = [
        _AGENT,
        Column("energy_kj", "Energy\n", lambda a: compared(a, "energy_kj"), "kJ", brief=False),
        Column("travel_time_s", "Time\n", lambda a: compared(a, "travel_time_s"), "s", brief=False),
        Column("saving_percent", "Saving\n", lambda a: _saved(c.savings.get(a)), "%"),
        Column("extra_time_percent", "Extra\ntime", lambda a: _later(c.savings.get(a)), "%"),
        Column("excess_percent", "Over the best\nplan", c.lawful_excess_percent, "%"),
        Column("excess_with_margin_percent", "With GPS\nmargin", with_margin, "%"),
        Column("jerk_rms_mps3", "RMS jerk\n", lambda a: _mean(c, a, "jerk_rms_mps3"), "m/s³", 2),
        Column("jerk_max_mps3", "Peak jerk\n", lambda a: _mean(c, a, "jerk_max_mps3"), "m/s³", brief=False),
        Column("failed", "Failed\nruns", lambda a: c.by_agent[a].failed, brief=bool(c.failed), alarming=True),
    ]
    return Table.of("main", "Energy, time and comfort", " ".join(caption.split()), c.agents, columns)


def _tally(c: Comparison, name: str) -> Callable[[str], Value]:
    return lambda agent: attrgetter(name)(c.by_agent[agent])


def _drives(c: Comparison) -> Table:
    def spread(figure: str, part: str) -> Callable[[str], Value]:
        return lambda agent: _part(part)(getattr(c.by_agent[agent], figure))

    columns: list[Column[str]] = [
        _AGENT,
        Column("energy_kj", "Energy\n", spread("energy_kj", "mean"), "kJ"),
        Column("min_energy_kj", "Min", spread("energy_kj", "min")),
        Column("max_energy_kj", "Max", spread("energy_kj", "max")),
        Column("travel_time_s", "Time\n", spread("travel_time_s", "mean"), "s"),
        Column("min_travel_time_s", "Min", spread("travel_time_s", "min")),
        Column("max_travel_time_s", "Max", spread("travel_time_s", "max")),
        Column("finished", "Finished", _tally(c, "finished"), brief=False),
        Column("red_crossings", "Red", _tally(c, "red_crossings"), alarming=True),
        Column("yellow_crossings", "Yellow", _tally(c, "yellow_crossings"), brief=False),
        Column("late_crossings", "Late", _tally(c, "late_crossings"), alarming=True),
        Column("stops", "Stops", _tally(c, "stops"), brief=False),
        Column("median_step_ms", "Median\nstep", _tally(c, "median_step_ms"), "ms", 2, brief=False),
    ]
    caption = "Energy and time of the finished runs, with nothing charged. Counts are totals over all runs."
    return Table.of("drives", "The drives as they were", caption, c.agents, columns)


def _traffic(c: Comparison) -> Table:
    columns: list[Column[str]] = [
        _AGENT,
        Column("collisions", "Collisions", _tally(c, "collisions"), alarming=True),
        Column("min_gap_m", "Least\ngap", _tally(c, "min_gap_m"), "m"),
        Column("min_ttc_s", "Least time to\ncollision", _tally(c, "min_ttc_s"), "s"),
        Column("follower_delay_s", "Time lost by a\ncar behind", _tally(c, "follower_delay_s"), "s"),
    ]
    return Table.of("traffic", "In traffic", "", c.agents, columns)


def _late(c: Comparison) -> Table:
    extra = {a: np.array([pair.extra_time_percent for pair in s.drives]) for a, s in c.savings.items()}

    def share_over(percent: int) -> Column[str]:
        heading = f"Over {percent}%\nlonger"
        return Column(
            f"over_{percent}_percent", heading, lambda a: 100 * float(np.mean(extra[a] > percent)), "%"
        )

    def latest(agent: str) -> Pair:
        return c.savings[agent].drives[int(extra[agent].argmax())]

    columns: list[Column[str]] = [
        _AGENT,
        Column("median_percent", "Median\n", lambda a: float(np.median(extra[a])), "%"),
        Column("p95_percent", "95th per-\ncentile", lambda a: float(np.percentile(extra[a], 95)), "%"),
        Column("worst_percent", "Worst\n", lambda a: latest(a).extra_time_percent, "%"),
        share_over(20),
        share_over(50),
        Column(
            "worst_road",
            "Road of\nthe worst",
            lambda a: latest(a).road if len(c.roads) > 1 else None,
            brief=False,
        ),
        Column("worst_seed", "Seed of\nthe worst", lambda a: latest(a).seed, brief=False),
    ]
    return Table.of(
        "late",
        "Late drives",
        f"Single drives' time over {c.reference}'s, and the share of them that took far longer.",
        extra,
        columns,
    )


def _roads(c: Comparison) -> Table:
    def of(agent: str, key: str, heading: str, figure: Callable[[Saving | None], Value]) -> Column[Comparison]:
        def value(on: Comparison) -> Value:
            return _part("value")(figure(on.savings.get(agent)))

        return Column(f"{agent} {key}", f"{agent}\n{heading}", value, "%")

    def reference(key: str, heading: str, unit: str) -> Column[Comparison]:
        def value(on: Comparison) -> Value:
            return _part("mean")(getattr(on.by_agent[c.reference], key))

        return Column(f"{c.reference} {key}", f"{c.reference}\n{heading}", value, unit, brief=not c.savings)

    columns: list[Column[Comparison]] = [
        Column("scenario", "Road", subject),
        Column("length_m", "Length\n", lambda on: float(on.scenario.length_m), "m", 0, brief=False),
        reference("energy_kj", "energy", "kJ"),
        reference("travel_time_s", "time", "s"),
    ]
    for agent in c.savings:
        columns += (
            of(agent, "saving_percent", "saves", _saved),
            of(agent, "extra_time_percent", "later", _later),
        )
    columns.append(
        Column("failed", "Failed\nruns", lambda on: len(on.failed), brief=bool(c.failed), alarming=True)
    )
    caption = f"Energy saved and extra time over {c.reference}, on {seeds_text(c.seeds)}."
    return Table.of(
        "roads", "Each road", caption, c.by_road.values(), columns, brief=len(c.roads) <= _MOST_PRINTED
    )


def _slower(c: Comparison) -> Table:
    columns: list[Column[float]] = [
        Column("speed_factor", "Share of\nthe limit", float, digits=2),
        Column("saving_percent", "Saving\n", lambda share: _saved(c.slower[share]), "%"),
        Column("extra_time_percent", "Extra\ntime", lambda share: _later(c.slower[share]), "%"),
    ]
    caption = f"The driver is {slower_text(c)}, and heeds no deadline. Figures are over {c.reference}."
    return Table.of("slower", "Merely driving slower", caption, c.slower, columns, brief=False)


def _every_pair(c: Comparison) -> Table:
    def over(other: str) -> Column[str]:
        return Column(f"over {other}", other, lambda a: None if a == other else _saved(c.saving(a, other)), "%")

    caption = "What the row's agent saves over the column's."
    return Table.of("pairs", "Every pair", caption, c.agents, [_AGENT, *map(over, c.agents)], brief=False)


def _points(sweep: Sweep) -> Table:
    first = sweep.comparisons[0]

    def swept(key: str) -> Column[_At]:
        return Column(key, key.replace(".", ".\n", 1), lambda at: str(at.point.swept[key]))

    def change(at: _At) -> Value:
        return None if at.point is first else sweep.change_percent(at.agent, at.point)

    def count(key: str, heading: str, brief: bool = False) -> Column[_At]:
        return Column(key, heading, lambda at: _tally(at.point, key)(at.agent), brief=brief, alarming=True)

    columns: list[Column[_At]] = [
        *map(swept, sweep.keys),
        Column("agent", "Agent", lambda at: at.agent),
        Column("energy_kj", "Energy\n", lambda at: at.point.mean(at.agent), "kJ"),
        Column("change_percent", "Change\n", change, "%", brief=False),
        Column("travel_time_s", "Time\n", lambda at: _mean(at.point, at.agent, "travel_time_s"), "s"),
        Column("saving_percent", "Saving\n", lambda at: _saved(at.point.savings.get(at.agent)), "%"),
        Column("extra_time_percent", "Extra\ntime", lambda at: _later(at.point.savings.get(at.agent)), "%"),
        Column("jerk_rms_mps3", "RMS jerk\n", lambda at: _mean(*at, "jerk_rms_mps3"), "m/s³", 2, brief=False),
        count("red_crossings", "Red"),
        *[count("collisions", "Collisions")] * sweep.has_traffic,
        count("failed", "Failed", brief=True),
    ]
    caption = (
        f"Means of the finished runs on {subject(first)}, {seeds_text(sweep.seeds)}; energy is "
        f"{sweep.energy_source}. A change is since the first point, and paired by seed. {_method(first)}"
    )
    items = (_At(point, agent) for point in sweep.comparisons for agent in point.agents)
    return Table.of("main", "Every point", caption.strip(), items, columns)


def _best_points(sweep: Sweep) -> Table:
    columns: list[Column[Curve]] = [
        Column("at", "At", lambda curve: point_text(curve.held) or None),
        Column("agent", "Agent", lambda curve: curve.agent),
        Column("best", "Best point", lambda curve: point_text(curve.best.options) if curve.best else "none"),
        Column("saving_percent", "Saving\n", lambda curve: _saved(curve.best and curve.best.saving), "%"),
        Column(
            "extra_time_percent", "Extra\ntime", lambda curve: _later(curve.best and curve.best.saving), "%"
        ),
    ]
    caption = (
        f"The least energy within {sweep.time_allowance_percent:g}% more time than {origin_text(sweep)}, "
        "with no unfinished or unlawful drive."
    )
    return Table.of("best", "The best point", caption, sweep.curves, columns)


def origin_text(sweep: Sweep) -> str:
    """What the curves are set against. A reference whose own options are swept counts at their first values."""
    reference = sweep.comparisons[0].reference
    return sweep.labels_at_each_point()[0][reference]
