"""The report of one run, or of several drawn over each other."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from markupsafe import Markup

from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.core.scenario.light import Light
from vil.errors import InputError, abridged
from vil.loop.record.runs import Run, load_run
from vil.readers.scenario.stored import dump_scenario
from vil.runfolder.folder import REPORT_FILE
from vil.runfolder.log import COLUMNS, LEAD_COLUMNS
from vil.show.caveats import caveats, verdict
from vil.show.report import traces as signals
from vil.show.report.figure import colour, stacked
from vil.show.report.page import write_page
from vil.show.report.road import elevation, speed_along, time_distance
from vil.show.report.told import told_chart
from vil.show.report.traces import Trace

_SECTION_S = 300.0
_SECTION_LIGHTS = 10
_MOST_SECTIONS = 12
_MOST_COLOURS = 8
_MOST_NAMED = 3
_MOST_EXTRA_COLUMNS = 24
_TITLE_OF_RUNS = re.compile(rb"<title>(\d+ runs|PASSED|FAILED|ABORTED|INVALID): (?!scenario suite<)")


@dataclass(frozen=True)
class _Entry:
    run: Run
    label: str
    trace: Trace
    verdict: str
    caveats: tuple[str, ...]


@dataclass(frozen=True)
class _Road:
    name: str
    """The labels of the runs that are drawn on it."""
    overview: Markup
    sections: list[tuple[str, Markup]]
    profile: Markup | None
    """Speed and height against distance, if the road has hills or lower limits."""


def write_runs_report(runs: Sequence[Run | str | Path], out: str | Path | None = None) -> Path:
    """The body of `vil.write_report`."""
    loaded = [run if isinstance(run, Run) else load_run(run) for run in runs]
    if not loaded:
        raise InputError("There is no run to report on. Name a run's folder.")
    path = _destination(loaded, out)
    labels = _labels(loaded)
    entries = [
        _Entry(run, label, trace, verdict(run), caveats(run))
        for run, label, trace in zip(loaded, labels, _traces(loaded, labels), strict=True)
    ]
    drawn = [entry for entry in entries if len(entry.run.log["time_s"]) > 1]
    return write_page(
        path,
        "run.html" if len(entries) == 1 else "runs.html",
        entries=entries,
        roads=_roads(drawn),
        charts=_charts(drawn) if drawn else {},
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


def _roads(entries: Sequence[_Entry]) -> list[_Road]:
    """A diagram for each road and its lights: drawing a drive through other lights would mislead."""
    groups: list[list[_Entry]] = []
    for entry in entries:
        if (group := next((group for group in groups if _same_lights(group[0].run, entry.run)), None)) is None:
            groups.append(group := [])
        group.append(entry)
    return [_road(group) for group in groups]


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


def _road(entries: Sequence[_Entry]) -> _Road:
    scenario, traces = entries[0].run.scenario, [entry.trace for entry in entries]

    def diagram(height_in: float, span_s: tuple[float, float] | None = None) -> Markup:
        draw = partial(
            time_distance, scenario=scenario, traces=traces, span_s=span_s, show_fixes=len(traces) == 1
        )
        return stacked(height_in, "Distance against time, with the colours of the lights", draw)

    end_s = max(trace.end_s for trace in traces)
    passed = max(len(trace.crossings) for trace in traces)
    count = min(math.ceil(max(end_s / _SECTION_S, passed / _SECTION_LIGHTS)), passed, _MOST_SECTIONS)
    sections = []
    if end_s > 2 * _SECTION_S or passed > 2 * _SECTION_LIGHTS:
        edges_s = np.linspace(0, 1.005 * end_s, count + 1).tolist() if count > 1 else []
        for span_s in itertools.pairwise(edges_s):
            faults = sum(
                (c.phase == "red" or c.late) and span_s[0] <= c.time_s < span_s[1]
                for trace in traces
                for c in trace.crossings
            )
            title = f"{span_s[0]:.0f} to {span_s[1]:.0f} s" + (f": {faults} red or late" if faults else "")
            sections.append((title, diagram(3.8, span_s)))
    overview = diagram(6.5 if len(scenario.lights) > 20 else 4.6)
    name = abridged((entry.label for entry in entries), _MOST_NAMED)
    return _Road(name, overview, sections, _profile(scenario.road, traces))


def _profile(road: Road, traces: Sequence[Trace]) -> Markup | None:
    if not road.elevation and len(road.stretches) == 1:
        return None
    speeds = partial(speed_along, traces=traces, road=road)
    panels = [speeds, partial(elevation, road=road)] if road.elevation else [speeds]
    return stacked(1.0 + 1.6 * len(panels), "Speed, its limit and the road's height against distance", *panels)


def _charts(entries: Sequence[_Entry]) -> dict[str, Markup]:
    traces = [entry.trace for entry in entries]
    speed, acceleration, power, energy = (
        partial(draw, traces=traces)
        for draw in (signals.speed, signals.acceleration, signals.power, signals.energy)
    )
    charts = {
        "speed": stacked(2.6, "Speed against time", speed),
        "acceleration": stacked(2.6, "Commanded and measured acceleration against time", acceleration),
        "energy": stacked(4.6, "Battery power and energy against time", power, energy),
    }
    if any(trace.leaders for trace in traces):
        scenarios = [entry.run.scenario for entry in entries]
        alike = len({(scenario.sensor.range_m, scenario.expect.min_gap_m) for scenario in scenarios}) == 1
        gap = partial(signals.gap, traces=traces, scenario=scenarios[0] if alike else None)
        charts["gap"] = stacked(2.4, "The gap to the car ahead against time", gap)
    if len(traces) == 1:
        error = partial(signals.gps_error, trace=traces[0], gps=entries[0].run.scenario.gps)
        charts["gps"] = stacked(2.0, "GPS error against time", error)
        if (told := told_chart(entries[0].run)) is not None:
            charts["told"] = told
    extra = dict.fromkeys(
        name
        for trace in traces
        for name, values in trace.log.items()
        if name not in (*COLUMNS, *LEAD_COLUMNS) and values.dtype.kind == "f" and np.isfinite(values).any()
    )
    if panels := [partial(signals.column, traces=traces, name=name) for name in extra][:_MOST_EXTRA_COLUMNS]:
        about = "The vehicle's own signals and the agent's notes against time"
        charts["extra"] = stacked(1.6 * len(panels), about, *panels)
    return charts
