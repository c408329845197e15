"""The report of one run, or of several drawn over each other."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.errors import InputError, abridged
from vil.loop.record.runs import Run, load_run
from vil.readers.scenario.stored import dump_scenario
from vil.readers.sumo.shapes import StreetShapes
from vil.runfolder.folder import REPORT_FILE
from vil.runfolder.street_map import street_map
from vil.show.caveats import caveats, verdict
from vil.show.report import explorer, notes, road
from vil.show.report import traces as signals
from vil.show.report.chart import Chart
from vil.show.report.figure import colour
from vil.show.report.page import write_page
from vil.show.report.told import told_chart
from vil.show.report.traces import Trace

_MOST_COLOURS = 8
_MOST_NAMED = 3
_TITLE_OF_RUNS = re.compile(rb"<title>(\d+ runs|PASSED|FAILED|ABORTED|INVALID): (?!scenario suite<)")


@dataclass(frozen=True)
class _Entry:
    run: Run
    label: str
    trace: Trace
    verdict: str
    caveats: tuple[str, ...]
    street: StreetShapes | None


def write_runs_report(runs: Sequence[Run | str | Path], out: str | Path | None = None) -> Path:
    """The body of `vil.write_report`."""
    loaded = [run if isinstance(run, Run) else load_run(run) for run in runs]
    if not loaded:
        raise InputError("There is no run to report on. Name a run's folder.")
    path = _destination(loaded, out)
    labels = _labels(loaded)
    entries = [
        _Entry(run, label, trace, verdict(run), caveats(run), street_map(run.scenario, run.folder))
        for run, label, trace in zip(loaded, labels, _traces(loaded, labels), strict=True)
    ]
    drawn = [entry for entry in entries if len(entry.run.log["time_s"]) > 1]
    roads = _roads(drawn)
    charts = [*_charts(drawn, roads), *_maps(drawn)] if drawn else []
    end_s = max((road.diagram_end_s(entry.run.scenario, [entry.trace]) for entry in drawn), default=0.0)
    return write_page(
        path,
        "run.html" if len(entries) == 1 else "runs.html",
        entries=entries,
        drawn=drawn,
        roads=roads,
        charts=charts,
        data=explorer.page_data(charts, [e.trace for e in drawn], [e.street for e in drawn], end_s),
        library=explorer.library,
        same_road=len({_road_of(run.scenario) for run in loaded}) == 1,
        same_traffic=len({_traffic_of(run) for run in loaded}) == 1,
        same_car=len({run.scenario.vehicle for run in loaded}) == 1,
        sources=sorted({run.summary.energy_source for run in loaded}),
        dump_scenario=dump_scenario,
    )


def _destination(runs: Sequence[Run], out: str | Path | None) -> Path:
    if out is None and len(runs) == 1 and runs[0].folder:
        return runs[0].folder / REPORT_FILE
    if out is None:
        here = Path(REPORT_FILE)
        if here.is_file() and not _TITLE_OF_RUNS.search(here.read_bytes()):
            raise InputError(f"{here} in this folder is no earlier report on runs, so it is kept. Give --out.")
        return here
    return report_path(out)


def report_path(out: str | Path) -> Path:
    """`--out` is a file, or a folder to hold one."""
    path = Path(out)
    if path.is_dir() or not path.suffix:
        return path / REPORT_FILE
    if path.suffix.lower() not in (".html", ".htm"):  # A slip must not replace a log.
        raise InputError(f"--out {path}: a report is an HTML file. End the name with .html, or give a folder.")
    return path


def _labels(runs: Sequence[Run]) -> list[str]:
    """The agent, and whatever else tells the runs apart."""
    facts = [(s.agent, f"on {s.vehicle}", s.scenario, f"seed {s.seed}") for s in (run.summary for run in runs)]
    telling = [i for i, values in enumerate(zip(*facts, strict=True)) if i == 0 or len(set(values)) > 1]
    labels = [", ".join(fact[i] for i in telling) for fact in facts]
    if len(set(labels)) == len(labels):
        return labels
    return [
        f"{i}: {label}" + (f" ({run.folder.resolve().name})" if run.folder else "")
        for i, (run, label) in enumerate(zip(runs, labels, strict=True), 1)
    ]


def _traces(runs: Sequence[Run], labels: Sequence[str]) -> list[Trace]:
    """A colour for each run or, where there are too many to tell apart, for each agent."""
    many = len(runs) > _MOST_COLOURS
    names = [run.summary.agent for run in runs] if many else labels
    colours = {name: colour(i) for i, name in enumerate(dict.fromkeys(names))}
    return [Trace.of(run, name, colours[name], faint=many) for run, name in zip(runs, names, strict=True)]


def _roads(entries: Sequence[_Entry]) -> list[list[int]]:
    """Which entries share each road and its lights: drawing a drive through other lights would mislead."""
    groups: list[list[int]] = []
    for i, entry in enumerate(entries):
        if (group := next((g for g in groups if _same_lights(entries[g[0]].run, entry.run)), None)) is None:
            groups.append(group := [])
        group.append(i)
    return groups


def _same_lights(one: Run, other: Run) -> bool:
    if _road_of(one.scenario) != _road_of(other.scenario):
        return False
    return not one.scenario.seeded_lights or one.lights.agrees_with(other.lights)


def _road_of(scenario: Scenario) -> object:
    """What is the same for every car and seed. What an actuated light then does is no part of it."""
    lines = tuple((light.at_m, light.pass_by_s, _timing_of(light)) for light in scenario.lights)
    route = scenario.route
    return lines, scenario.length_m, route.arrive_by_s, route.speed_limit_mps, route.limits, route.elevation


def _timing_of(light: Light) -> object:
    if light.kind not in ("fixed-time", "actuated"):
        return light.kind
    return light.green_s, light.yellow_s, light.red_s, light.green_start_s, light.changes


def _traffic_of(run: Run) -> object:
    """What decides the other cars. The folders of two runs hold their own copies of a trace."""
    if (city := run.scenario.street) is not None:
        return city.digest, city.edges, city.depart_s, run.summary.seed
    traffic = run.scenario.stated_traffic
    cars = tuple(car.model_copy(update={"trace": car.trace and Path(car.trace).name}) for car in traffic.cars)
    queues = tuple(light.queue for light in run.scenario.lights if light.queue)
    return cars, queues, traffic.flow_per_h, run.summary.seed if traffic.flow_per_h else None


def _charts(entries: Sequence[_Entry], roads: Sequence[list[int]]) -> list[Chart]:
    traces, first = [entry.trace for entry in entries], entries[0].run
    diagrams, profiles = zip(*(_of_road(entries, group, named=len(roads) > 1) for group in roads), strict=True)
    charts = [*diagrams, signals.speed_chart(traces), signals.acceleration_chart(traces)]
    charts += [*notes.filter_charts(traces), *notes.column_charts(traces, notes=True)]
    if any(trace.leaders for trace in traces):
        alike = len({(e.run.scenario.sensor.range_m, e.run.scenario.expect.min_gap_m) for e in entries}) == 1
        charts.append(signals.gap_chart(traces, first.scenario if alike else None))
    if len(traces) == 1 and (told := told_chart(first)) is not None:
        charts.append(told)
    charts += [signals.power_chart(traces), signals.energy_chart(traces)]
    if len(traces) == 1:
        charts.append(signals.gps_chart(traces[0], first.scenario.gps))
    return [*charts, *notes.column_charts(traces, notes=False), *(c for along in profiles for c in along)]


def _of_road(entries: Sequence[_Entry], group: list[int], named: bool) -> tuple[Chart, list[Chart]]:
    """Its diagram and, if it has hills or lower limits, its charts against distance."""
    scenario, traces = entries[group[0]].run.scenario, [entries[i].trace for i in group]
    diagram, along = road.diagram(scenario, traces), []
    if scenario.road.elevation or len(scenario.road.stretches) > 1:
        along.append(road.speed_along_chart(traces, scenario.road))
    if scenario.road.elevation:
        along.append(road.elevation_chart(scenario.road))
    for chart in diagram, *along:
        chart.runs = group
        chart.title += f": {abridged((entries[i].label for i in group), _MOST_NAMED)}" if named else ""
    return diagram, along


def _maps(entries: Sequence[_Entry]) -> list[Chart]:
    maps = []
    for i, entry in enumerate(entries):
        same = [j for j, other in enumerate(entries) if other.street == entry.street]
        if entry.street is not None and same[0] == i:
            maps.append(road.map_chart(entry.street))
            maps[-1].runs = same
    return maps
