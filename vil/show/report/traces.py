"""Drives as the charts take them, and the charts of their motion and energy against time."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from vil.core.energy import cumulative_kj, kinetic_kj
from vil.core.scenario import Gps, Scenario
from vil.kinematics import Array
from vil.loop.record.figures import Crossing, fixes
from vil.loop.record.runs import Run
from vil.runfolder.leaders import collision_row, leader_spans, leads_as_line
from vil.runfolder.log import Log, end_s, filter_rules
from vil.show.report.chart import ACROSS, MOST_MARKS, Chart, Series, Shade, level
from vil.show.report.figure import INK, MUTED, PHASE_COLOURS, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ORANGE = "#e07b1a"
_ASKED = "#b5359c"
_GIVE_WAY = "#8a5a2b"


@dataclass(frozen=True)
class Trace:
    """One drive. Traces with the same label share a line of the legend.

    The log needs only the columns of the charts that it is drawn in.
    """

    label: str
    log: Log
    colour: str
    faint: bool = False
    """For one of many drives that are drawn over each other."""
    run: Run | None = None
    """`None` for a drive that was only planned."""

    @classmethod
    def of(cls, run: Run, label: str, colour: str, faint: bool = False) -> "Trace":
        return cls(label, run.log, colour, faint, run)

    @property
    def crossings(self) -> tuple[Crossing, ...]:
        return self.run.summary.crossings if self.run else ()

    @property
    def end_s(self) -> float:
        return end_s(self.log)

    @functools.cached_property
    def leaders(self) -> list[slice]:
        """The rows of each car, or give-way line, that was ahead."""
        return leader_spans(self.log)

    @property
    def collision(self) -> tuple[float, float] | None:
        """Its time and place, if there was one."""
        row = collision_row(self.log, self.run.scenario.length_m) if self.run else None
        return None if row is None else (float(self.log["time_s"][row]), float(self.log["position_m"][row]))

    def line(self, y: Array, x: Array | None = None, **style: Any) -> Series:
        """In the drive's own look, and against its time unless `x` is given."""
        own: dict[str, Any] = {"name": self.label, "colour": self.colour}
        own |= {"size": 0.9, "opacity": 0.4} if self.faint else {}
        return Series(x=self.log["time_s"] if x is None else x, y=y, **own | style)

    def by_leader(self, values: Array, **style: Any) -> list[Series]:
        """A line for the cars ahead and one for give-way lines. Each breaks where another comes to lead."""
        if not self.leaders:
            return []
        firsts = [rows.start for rows in self.leaders]
        time_s = np.insert(self.log["time_s"], firsts, self.log["time_s"][firsts])
        is_line = leads_as_line(self.log)
        cars, lines = (
            np.insert(np.where(kept, values, np.nan), firsts, np.nan) for kept in (~is_line, is_line)
        )
        give_way = style | {"name": "give-way line", "colour": _GIVE_WAY, "size": 3, "dash": "solid"}
        return [self.line(cars, time_s, **style), self.line(lines, time_s, **give_way)]


def car_ahead(lone: bool) -> dict[str, Any]:
    """Its look. Among several drives, each has its own car ahead, in its own colour."""
    return {"name": "car ahead", "size": 1.1, "fits": False} | ({"colour": INK} if lone else {"dash": "dot"})


def collisions(points: Sequence[tuple[float, float]]) -> Series:
    return Series.through("collision", points, PHASE_COLOURS["red"], shape="cross", size=12)


def speed_chart(traces: Sequence[Trace]) -> Chart:
    """With the limit. A lone drive also shows the car ahead, while that is within the sensor's range."""
    series = [trace.line(trace.log["speed_mps"]) for trace in traces]
    if len(traces) == 1 and (lone := traces[0]).leaders and lone.run:
        seen = (lone.log["lead_gap_m"] <= lone.run.scenario.sensor.range_m) & ~leads_as_line(lone.log)
        series[:0] = lone.by_leader(np.where(seen, lone.log["lead_speed_mps"], np.nan), **car_ahead(lone=True))
    series += [*_limits(traces), *_finish(traces)]
    return Chart("Speed", "Speed (m/s)", series, least=(0, 1), plan="speed")


def acceleration_chart(traces: Sequence[Trace]) -> Chart:
    """Commanded and measured. A lone drive also shows the agent's request, and who else had a say."""
    series, shades = [], []
    if len(traces) == 1:
        trace, log = traces[0], traces[0].log
        held: dict[str, Any] = {"shape": "steps", "size": 1.1}
        series = [
            trace.line(log["accel_request_mps2"], name="asked for", colour=_ASKED, fits=False, **held),
            trace.line(log["accel_cmd_mps2"], name="commanded", colour=_ORANGE, **held),
            trace.line(log["accel_mps2"], name="measured"),
        ]
        shades = [
            Shade.where("fallback drove", log["time_s"], log["fallback"] > 0, PHASE_COLOURS["yellow"]),
            Shade.where("changed by the filter", log["time_s"], filter_rules(log) != "", MUTED),
        ]
    else:
        commanded: dict[str, Any] = {"name": "commanded", "shape": "steps", "size": 1.1, "dash": "dot"}
        series = [trace.line(trace.log["accel_mps2"]) for trace in traces]
        series += [trace.line(trace.log["accel_cmd_mps2"], **commanded) for trace in traces]
    return Chart("Acceleration", "Acceleration (m/s²)", series, shades, least=(-0.5, 0.5), height_px=200)


def gap_chart(traces: Sequence[Trace], scenario: Scenario | None) -> Chart:
    """`scenario`, if all the drives share one, gives the sensor's range and the gap that is expected."""
    led = [trace for trace in traces if trace.leaders]
    series = [line for trace in led for line in trace.by_leader(trace.log["lead_gap_m"])]
    series.append(collisions([(trace.collision[0], 0.0) for trace in led if trace.collision]))
    most_m = np.inf
    if scenario is not None:  # A car that is far off must not flatten those that matter.
        range_m, wanted_m = scenario.sensor.range_m, scenario.expect.min_gap_m
        most_m = 1.5 * max(range_m, min(float(np.nanmin(trace.log["lead_gap_m"])) for trace in led))
        series.append(level("sensor's range", range_m, MUTED, "dot", fits=False))
        series += [] if wanted_m is None else [level("least gap expected", wanted_m, MUTED)]
    about = "The true gap, from our front bumper to its rear. The line breaks where another car comes to lead."
    return Chart("Gap to the car ahead", "Gap (m)", series, about=about, least=(0, 5), most=most_m)


def power_chart(traces: Sequence[Trace]) -> Chart:
    series = [trace.line(_power_w(trace.log) / 1e3) for trace in traces]
    log = traces[0].log
    shades = [Shade.where("no reading", log["time_s"], np.isnan(_power_w(log)), MUTED)] * (len(traces) == 1)
    about = "It is positive in discharge."
    return Chart(f"Battery power ({_sources(traces)})", "Power (kW)", series, shades, about=about, least=(0, 1))


def energy_chart(traces: Sequence[Trace]) -> Chart:
    """The energy that runs are compared by. A lone drive also shows what left the battery."""
    series = []
    for trace in traces:
        if trace.run is None or not len(trace.log["time_s"]):
            continue
        battery_kj = cumulative_kj(trace.log["time_s"], _power_w(trace.log))
        kinetic = kinetic_kj(trace.run.summary.mass_kg, trace.log["speed_mps"])
        if len(traces) == 1:
            series.append(trace.line(battery_kj, name="from the battery", colour=_ORANGE, size=1.1))
        name = "less the kinetic energy gained" if len(traces) == 1 else trace.label
        series.append(trace.line(battery_kj - (kinetic - kinetic[0]), name=name))
    about = "A run's energy is the integral of V·I up to the finish line, less the kinetic energy gained."
    return Chart(f"Energy ({_sources(traces)})", "Energy (kJ)", series + _finish(traces), about=about)


def gps_chart(trace: Trace, gps: Gps) -> Chart:
    """Each fix less the true position, which is too small to see on the scale of the road."""
    time_s, fix_m, true_m = fixes(trace.log, gps.rate_hz)
    shape, size = ("dot", 3) if len(time_s) <= MOST_MARKS else ("steps", 0.6)
    series = [trace.line(fix_m - true_m, time_s, name="", shape=shape, size=size)]
    for side in (-1, 1):
        series.append(level("bound", side * gps.bound_m, MUTED))
        if gps.believed_bound_m != gps.bound_m:
            series.append(level("bound as told", side * gps.believed_bound_m, _ORANGE, "dot"))
    blind = np.isnan(trace.log["gps_position_m"]) & ~np.isnan(trace.log["accel_cmd_mps2"])
    dropouts = Shade.where("dropout", trace.log["time_s"], blind, MUTED)
    return Chart("GPS error", "Error (m)", series, [dropouts], least=(-0.5, 0.5), height_px=130)


def speed(axes: "Axes", traces: Sequence[Trace]) -> None:
    draw(axes, speed_chart(traces), max([1.0, *(trace.end_s for trace in traces)]))


def energy(axes: "Axes", traces: Sequence[Trace]) -> None:
    draw(axes, energy_chart(traces), max([1.0, *(trace.end_s for trace in traces)]))


def _limits(traces: Sequence[Trace]) -> list[Series]:
    """Each drive gets the limit of where it was at the time, in its own colour if they differ."""
    roads = [(trace, trace.run.scenario.road) for trace in traces if trace.run and not trace.faint]
    shared = len(roads) == 1 or len({mps for _, road in roads for _, _, mps in road.stretches}) == 1
    style: dict[str, Any] = {"name": "speed limit", "size": 1, "dash": "dash"}
    style |= {"colour": MUTED} if shared else {"opacity": 0.6}
    return [
        trace.line(np.array([road.limit_mps(at_m) for at_m in trace.log["position_m"].tolist()]), **style)
        for trace, road in roads
    ]


def _finish(traces: Sequence[Trace]) -> list[Series]:
    """A real car's log goes on until it has stopped."""
    if len(traces) != 1 or (run := traces[0].run) is None:
        return []
    finish_s = run.summary.travel_time_s
    if run.summary.distance_m < run.scenario.length_m or traces[0].end_s <= finish_s + 1:
        return []
    return [Series("finish", np.full(2, finish_s), np.array(ACROSS), INK, size=1, dash="dot", fits=False)]


def _sources(traces: Sequence[Trace]) -> str:
    return " and ".join(sorted({trace.run.summary.energy_source for trace in traces if trace.run}))


def _power_w(log: Log) -> Array:
    return log["battery_voltage_v"] * log["battery_current_a"]
