"""The tables of `vil fleet`, for the terminal, the page and a paper."""

from pathlib import Path
from typing import Any

from vil.studies.batch.reports.table import Column, Table, Value
from vil.studies.batch.reports.tables import seeds_text
from vil.studies.batch.results.trips import COUNTS
from vil.studies.fleet.pairing import GROUPS, EdgeChange, Figure, Group
from vil.studies.fleet.result import FleetPoint, Fleets

GROUP_TITLES = {"all": "All cars", "equipped": "Equipped", "others": "The others"}
_LISTED_EDGES = 3
_WHO: list[Column[FleetPoint]] = [
    Column("agent", "Agent", lambda point: point.agent),
    Column("share", "Share", lambda point: f"{point.share:g}"),
]


def subject(fleets: Fleets) -> str:
    fleet = fleets.fleet
    return f"{Path(fleet.city).name}, {fleet.span_s:g} s from {fleet.begin_s:g} s"


def tables_of(fleets: Fleets) -> list[Table]:
    """The main one first."""
    tables = _main(fleets), _groups(fleets), _counts(fleets), _places(fleets)
    return [table for table in tables if table.rows]


def mapped(fleets: Fleets) -> list[FleetPoint]:
    """Each agent at the largest share that has figures."""
    return list({point.agent: point for point in fleets.points if point.edges}.values())


def _count(key: str, heading: str, *, brief: bool = True, alarming: bool = True) -> Column[FleetPoint]:
    def value(point: FleetPoint) -> Value:
        return COUNTS[key](point.together) if point.runs else None

    return Column(key, heading, value, brief=brief, alarming=alarming)


def _mean(point: FleetPoint, figure: Figure, group: Group = "all") -> Value:
    return estimate.value if (estimate := point.mean(figure, group)) else None


def _of_the_point(column: Column[FleetPoint]) -> Column[Any]:
    """For rows that are a point and something more."""
    return Column(column.key, column.heading, lambda at: column.value(at[0]))


def _warning(point: FleetPoint) -> Value:
    return "jams" if point.jams else "too full" if point.too_full else None


def _main(fleets: Fleets) -> Table:
    alone = len(fleets.agents) == 1
    columns: list[Column[FleetPoint]] = [
        *_WHO,
        Column("warning", "City", _warning, brief=False),
        Column("energy_kj", "Energy\n", lambda p: _mean(p, "energy_kj"), "kJ", brief=alone),
        Column("travel_time_s", "Time\n", lambda p: _mean(p, "travel_time_s"), "s", brief=alone),
        Column("saving_percent", "Saving\n", FleetPoint.saving_percent, "%"),
        Column("extra_time_percent", "Extra\ntime", FleetPoint.extra_time_percent, "%"),
        Column(
            "others_extra_time_percent", "Others'\nextra\ntime", lambda p: p.extra_time_percent("others"), "%"
        ),
        _count("unfinished", "Not\nended"),
        _count("never_entered", "Not\nlet in"),
        _count("teleported", "Tele-\nported"),
    ]
    caption = (
        f"Means over all trips, equipped or not, in {subject(fleets)}, {seeds_text(fleets.seeds)}; energy is "
        f"{fleets.energy_source}. Savings and extra times are over {fleets.reference} in the same cars. "
        + "Intervals are 95%, over seeds. "
        * (len(fleets.seeds) > 1)
        + "Counts are totals. A trip that is cut short is charged for the rest of its road. In a saving, it "
        "counts as no better than the reference's, as does an unlawful one."
    )
    return Table.of("main", "The whole fleet", caption, fleets.points, columns)


def _groups(fleets: Fleets) -> Table:
    def of(heading: str, figure: Figure, unit: str, digits: int = 1) -> Column[tuple[FleetPoint, Group]]:
        return Column(figure, heading, lambda at: _mean(at[0], figure, at[1]), unit, digits)

    def cut_short(point: FleetPoint, group: Group) -> int:
        return sum(t.end != "arrived" for t in point.together.trips if t.equipped == (group == "equipped"))

    columns: list[Column[tuple[FleetPoint, Group]]] = [
        *map(_of_the_point, _WHO),
        Column("cars", "Cars", lambda at: at[1]),
        of("Energy\n", "energy_kj", "kJ"),
        of("Time\n", "travel_time_s", "s"),
        of("Throughput\n", "throughput_per_h", "1/h", 0),
        Column("saving_percent", "Saving\n", lambda at: at[0].saving_percent(at[1]), "%"),
        Column("extra_time_percent", "Extra\ntime", lambda at: at[0].extra_time_percent(at[1]), "%"),
        Column("cut_short", "Cut\nshort", lambda at: cut_short(*at), alarming=True),
    ]
    caption = (
        f"Energy ({fleets.energy_source}) and time are for a trip, with its wait to enter. Throughput "
        "counts the trips that end within the span. Those cut short did not end, were not let in or teleported."
    )
    items = [(point, group) for point in fleets.points for group in GROUPS[1:] if point.mean(group=group)]
    return Table.of("groups", "The equipped and the others", caption, items, columns, brief=False)


def _counts(fleets: Fleets) -> Table:
    columns: list[Column[FleetPoint]] = [
        *_WHO,
        Column("trips", "Trips", lambda point: len(point.together.trips)),
        Column("equipped_trips", "Equipped", lambda point: int(point.together.total("equipped"))),
        _count("red_crossings", "Red"),
        _count("collisions", "Collisions"),
        _count("agent_failures", "Agent\nfailed"),
        _count("handed_back", "Handed\nback"),
        _count("junction_overlaps", "Overlaps in\njunctions", brief=False, alarming=False),
    ]
    caption = (
        "Totals over all seeds. A car is handed back to SUMO's driver if it times out or cannot be driven."
    )
    return Table.of(
        "faults", "The equipped cars' faults", caption, fleets.points, columns, brief=bool(fleets.failed)
    )


def _places(fleets: Fleets) -> Table:
    def extremes(edges: list[EdgeChange]) -> list[EdgeChange]:
        saving = sorted(edges, key=lambda edge: -edge.saved_kj)[:_LISTED_EDGES]
        losing = sorted(edges, key=lambda edge: -edge.lost_s)[:_LISTED_EDGES]
        return list(dict.fromkeys(saving + losing))

    columns: list[Column[tuple[FleetPoint, EdgeChange]]] = [
        *map(_of_the_point, _WHO),
        Column("edge", "Edge", lambda at: at[1].edge),
        Column("trips", "Trips", lambda at: at[1].trips, digits=0),
        Column("saved_kj", "Energy saved", lambda at: at[1].saved_kj, "kJ", 0),
        Column("lost_s", "Time lost", lambda at: at[1].lost_s, "s", 0),
    ]
    caption = f"The edges with most energy saved ({fleets.energy_source}), then most time lost, in a mean run."
    items = [(point, edge) for point in mapped(fleets) for edge in extremes(point.edges)]
    return Table.of("edges", "Where it happened", caption, items, columns, brief=False)
