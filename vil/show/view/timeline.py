"""What the window knows of a drive, whether it arrives tick by tick or from a stored run."""

import bisect
import copy
import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.core.agent import Signal
from vil.core.decision import FILTER_NOTE, RULE_NOTE, Plan
from vil.core.scenario import Scenario
from vil.core.timing import Shown, Timing
from vil.loop.record.runs import Run
from vil.runfolder.leaders import is_same_leader, leads_as_line
from vil.runfolder.lights import LightRecord, RecordedColours, add_changes
from vil.runfolder.log import LEAD_COLUMNS, NOTE_PREFIX, PLANS_FILE, filter_rules, read_plans
from vil.runfolder.told import Told, ToldRows
from vil.show.caveats import verdict
from vil.world.lights import LightChange

SPEED_AGE = "speed_age_s"
_MOST_PICTURES = 2500  # About 100 MB.
_PLAN_LIFE_S = 2.0
_SMOOTHING_S = 0.2


class Tick(NamedTuple):
    time_s: float
    position_m: float
    speed_mps: float
    command_mps2: float
    fix_m: float
    """NaN in a dropout."""
    power_w: float
    fell_back: bool
    speed_age_s: float = 0.0
    """A real car's log keeps the last speed that was heard, however old."""
    lead_gap_m: float = math.nan
    """To the car ahead, as it truly is. NaN with nobody ahead."""
    lead_speed_mps: float = math.nan
    lead_is_line: bool = False
    """Whether that is no car, but a line at which ours must give way."""
    filter_rule: str = ""
    request_mps2: float = math.nan
    notes: tuple[tuple[str, float | str], ...] = ()

    @property
    def lead_rear_m(self) -> float:
        return self.position_m + self.lead_gap_m


def own_notes(notes: Iterable[tuple[str, float | str]]) -> tuple[tuple[str, float | str], ...]:
    """Those of the agent that have a value."""
    return tuple(
        (name, value)
        for name, value in notes
        if name not in (FILTER_NOTE, RULE_NOTE) and value != "" and value == value
    )


class LightNews(NamedTuple):
    time_s: float
    shown: Sequence[LightChange]
    told: Sequence[Signal]


class Moment(NamedTuple):
    tick: Tick
    fix_error_m: float
    """The latest fix less the true position when it was taken."""
    battery_kj: float
    leader: int = 0
    """Goes up whenever the car ahead is another than on the last tick."""
    lead_accel_mps2: float = 0.0
    collision: Tick | None = None
    """It stays from then on, since a real car rolls on through the virtual one while it is stopped."""


@dataclass(frozen=True)
class Heading:
    """What is known before the drive starts."""

    scenario: Scenario
    agent: str
    vehicle: str = ""
    energy_source: str = ""
    realtime: bool = False


@dataclass(frozen=True)
class Banner:
    """What is shown once the drive is over."""

    verdict: str
    text: str

    @classmethod
    def of(cls, run: Run) -> "Banner":
        s = run.summary
        if s.status != "completed":
            return cls(verdict(run), s.reason)
        failed = [f"{c.name} {c.shown} {c.unit}".strip() for c in s.criteria if c.required and not c.met]
        figures = f"{s.energy_kj:.1f} kJ ({s.energy_source}) in {s.travel_time_s:.1f} s"
        return cls(verdict(run), "; ".join([*failed, figures]))


@dataclass
class Timeline:
    heading: Heading
    banner: Banner | None = None
    """`None` while the drive goes on."""
    told: dict[float, list[Told]] = field(default_factory=dict)
    timings: dict[float, Timing] = field(default_factory=dict)
    """The signal plan that each light last told, by position."""
    moments: list[Moment] = field(default_factory=list)
    plans: list[tuple[float, Plan]] = field(default_factory=list)
    pictures: deque[tuple[float, bytes]] = field(default_factory=lambda: deque(maxlen=_MOST_PICTURES))
    """The chase camera's, as JPEG, so that they can be shown in step with a drive that outruns the window."""
    has_remarks: bool = False
    """Whether any tick so far has notes, or a change by the filter."""

    def __post_init__(self) -> None:
        self._colours = {light.at_m: RecordedColours() for light in self.heading.scenario.lights}
        self._told_rows = ToldRows()
        self.lights = LightRecord(self._colours, 0.0)

    @classmethod
    def of(cls, run: Run) -> "Timeline":
        s, log = run.summary, run.log
        timeline = cls(Heading(run.scenario, s.agent, s.vehicle, s.energy_source), Banner.of(run))
        timeline.lights = copy.copy(run.lights)
        timeline._add_told(run.told)
        names = ("time_s", "position_m", "speed_mps", "accel_cmd_mps2", "gps_position_m")
        columns: list[NDArray[Any]] = [log[name] for name in names]
        columns.append(log["battery_voltage_v"] * log["battery_current_a"])
        columns += [log["fallback"] > 0, log.get(SPEED_AGE, np.zeros_like(log["time_s"]))]
        columns += [log.get(name, np.full_like(log["time_s"], math.nan)) for name in LEAD_COLUMNS]
        columns += [leads_as_line(log), filter_rules(log), log["accel_request_mps2"]]
        notes = {
            name.removeprefix(NOTE_PREFIX): log[name].tolist() for name in log if name.startswith(NOTE_PREFIX)
        }
        for i, row in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            timeline.add(Tick._make((*row, own_notes((name, values[i]) for name, values in notes.items()))))
        if run.folder is not None:
            timeline.plans = read_plans(run.folder / PLANS_FILE)
        return timeline

    @property
    def end_s(self) -> float:
        return self.moments[-1].tick.time_s if self.moments else 0.0

    def add(self, tick: Tick) -> None:
        last = self.moments[-1] if self.moments else Moment(tick, tick.fix_m - tick.position_m, 0.0)
        error_m = last.fix_error_m if tick.fix_m == last.tick.fix_m else tick.fix_m - tick.position_m
        spent_kj = (tick.time_s - last.tick.time_s) * (tick.power_w + last.tick.power_w) / 2e3
        battery_kj = last.battery_kj + (spent_kj if math.isfinite(spent_kj) else 0.0)
        hit = tick.lead_gap_m <= 0 and tick.lead_rear_m <= self.heading.scenario.length_m
        collision = last.collision or (tick if hit else None)
        self.moments.append(Moment(tick, error_m, battery_kj, *_leader(last, tick), collision))
        self.lights.end_s = tick.time_s
        self.has_remarks |= bool(tick.notes or tick.filter_rule)

    def hear(self, news: LightNews) -> None:
        add_changes(self._colours, news.shown)
        self.timings |= {signal.at_m: signal.timing for signal in news.told if signal.timing}
        self._add_told(self._told_rows.of(news.time_s, news.told))

    def light_spans(self, at_m: float, from_s: float, until_s: float) -> list[tuple[float, float, Shown]]:
        """What a light showed and, beyond the newest tick, what its plan promises."""
        spans = self.lights.spans(at_m, max(from_s, 0.0), until_s)
        if at_m in self.timings:
            spans += self.timings[at_m].spans(max(from_s, self.end_s), until_s)
        return spans

    def told_at(self, at_m: float, time_s: float) -> Told | None:
        """What the car had last been told of a light, if that was recorded."""
        rows = self.told.get(at_m, [])
        index = bisect.bisect_right(rows, time_s + 1e-6, key=lambda row: row.time_s)
        return rows[index - 1] if index else None

    def _add_told(self, rows: Iterable[Told]) -> None:
        for row in rows:
            self.told.setdefault(row.at_m, []).append(row)

    def at(self, time_s: float) -> Moment:
        """The last tick up to `time_s`, moved on to that time so that the road glides."""
        index = self._index(time_s)
        moment = self.moments[index]
        following = self.moments[min(index + 1, len(self.moments) - 1)]
        now, then = moment.tick, following.tick
        if not now.time_s < time_s < then.time_s:
            return moment
        share = (time_s - now.time_s) / (then.time_s - now.time_s)
        position_m = now.position_m + share * (then.position_m - now.position_m)
        closed_m = now.lead_gap_m - then.lead_gap_m if moment.leader == following.leader else 0.0
        gap_m = now.lead_gap_m - share * closed_m
        return moment._replace(tick=now._replace(time_s=time_s, position_m=position_m, lead_gap_m=gap_m))

    def recent(self, time_s: float, span_s: float) -> list[Tick]:
        return [moment.tick for moment in self._recent(time_s, span_s)]

    def recent_leaders(self, time_s: float, span_s: float) -> list[list[Tick]]:
        """The same ticks, in a list for each car that was ahead."""
        led = (moment for moment in self._recent(time_s, span_s) if not math.isnan(moment.tick.lead_gap_m))
        return [[m.tick for m in group] for _, group in itertools.groupby(led, lambda moment: moment.leader)]

    def plan_at(self, time_s: float) -> Plan:
        """Empty if the agent has stopped telling its plan."""
        index = bisect.bisect_right(self.plans, time_s + 1e-6, key=lambda entry: entry[0]) - 1
        if index < 0 or time_s - self.plans[index][0] > _PLAN_LIFE_S:
            return ()
        return tuple((t, s) for t, s in self.plans[index][1] if math.isfinite(t + s))

    def picture_at(self, time_s: float) -> bytes | None:
        index = bisect.bisect_right(self.pictures, time_s, key=lambda entry: entry[0])
        return self.pictures[max(index - 1, 0)][1] if self.pictures else None

    def _recent(self, time_s: float, span_s: float) -> list[Moment]:
        return self.moments[self._index(time_s - span_s) : self._index(time_s) + 1]

    def _index(self, time_s: float) -> int:
        return max(bisect.bisect_right(self.moments, time_s + 1e-6, key=lambda m: m.tick.time_s) - 1, 0)


def _leader(last: Moment, tick: Tick) -> tuple[int, float]:
    """Which car is ahead on this tick, and its acceleration."""
    span_s, moved_m = tick.time_s - last.tick.time_s, tick.lead_rear_m - last.tick.lead_rear_m
    if not is_same_leader(span_s, moved_m, last.tick.lead_speed_mps, tick.lead_speed_mps):
        return last.leader + 1, 0.0
    # Smoothed, since a real car ticks more often than the traffic changes its speed.
    gained_mps = tick.lead_speed_mps - last.tick.lead_speed_mps
    return last.leader, (_SMOOTHING_S * last.lead_accel_mps2 + gained_mps) / (_SMOOTHING_S + span_s)
