"""A run's figures, computed from its log by one code path for every vehicle."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.core.energy import kinetic_kj
from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.core.timing import Shown
from vil.kinematics import Array
from vil.runfolder.leaders import collision_row
from vil.runfolder.lights import LightRecord
from vil.runfolder.log import Log

STOPPED_MPS = 0.1
MOVING_MPS = 0.5
_QUEUE_M = 30.0
_RUN_UP_S = 5.0
_CLOSING_MPS = 0.01
_ENERGY_GAP_S = 0.5
_JERK_WINDOW_S = 0.5
_JERK_SAMPLES = 25  # In a window.


@dataclass(frozen=True)
class Crossing:
    at_m: float
    time_s: float
    phase: Shown
    pass_by_s: float | None

    @property
    def late(self) -> bool:
        return self.pass_by_s is not None and self.time_s > self.pass_by_s

    @property
    def faulty(self) -> bool:
        return self.late or self.phase != "green"


@dataclass(frozen=True)
class Figures:
    """From t = 0 to the finish line, or else to a collision or the log's end."""

    battery_kj: float = 0.0
    energy_kj: float = 0.0
    energy_complete: bool = True
    """False if battery readings are missing, in which case the energy leaves those stretches out."""
    travel_time_s: float = 0.0
    distance_m: float = 0.0
    stops: int = 0
    crossings: tuple[Crossing, ...] = ()
    red_crossings: int = 0
    yellow_crossings: int = 0
    late_crossings: int = 0
    """Deadlines missed at lights and at the finish, whether the line was reached late or never."""
    max_speed_mps: float = 0.0
    max_braking_mps2: float = 0.0
    creep_m: float = 0.0
    """The furthest that the car moved after stopping at a light, until 5 s before its green."""
    move_off_s: float = 0.0
    """The longest that the car stayed at a light after it turned green."""
    unknown_crossings: int = 0
    """Crossings at a time for which a recording or a live feed does not say what the light showed."""
    speeding_mps: float = 0.0
    """The most by which the car was over the limit of the place."""
    climb_m: float = 0.0
    """How much higher the car ended than it began."""
    collisions: int = 0
    min_gap_m: float | None = None
    """`None` if there never was a car ahead."""
    min_ttc_s: float | None = None
    """The shortest time to collision: the gap over the closing speed. `None` if the gap never closed."""
    jerk_rms_mps3: float | None = None
    """Over the time in which the car moved. `None`, as is the next, in a run that was stored without it."""
    jerk_max_mps3: float | None = None


class Sample(NamedTuple):
    time_s: float
    position_m: float
    speed_mps: float
    power_w: float
    """The battery's. NaN without a reading."""

    def on_the_way_to(self, after: "Sample", line_m: float) -> "Sample":
        """Where the bumper goes beyond a line."""
        share = (line_m - self.position_m) / (after.position_m - self.position_m)
        time_s = self.time_s + share * (after.time_s - self.time_s)
        speed_mps = self.speed_mps + share * (after.speed_mps - self.speed_mps)
        return Sample(time_s, line_m, speed_mps, self.power_w + share * (after.power_w - self.power_w))


class Meter:
    """Counts energy, crossings and deadlines up to the finish line, from a log or as a drive goes.

    Attributes:
        last: The newest sample, or the one at the finish line.
        next_line_m: The next light, or else the finish.
        blind_s: For how long there was no reading. The energy leaves that time out.
    """

    def __init__(self, scenario: Scenario, lights: LightRecord, first: Sample) -> None:
        self._lights, self._mass_kg, self._finish_m = lights, scenario.vehicle.mass_kg, scenario.length_m
        self._ahead = deque(scenario.lights)
        self.next_line_m = self._next_line_m()
        deadlines = [(light.at_m, light.pass_by_s) for light in scenario.lights]
        deadlines.append((scenario.length_m, scenario.route.arrive_by_s))
        self._deadlines = [(at_m, by_s) for at_m, by_s in deadlines if by_s is not None]
        self._start_kj = kinetic_kj(self._mass_kg, first.speed_mps)
        self.last = first._replace(position_m=min(first.position_m, 0.0))  # No line is behind it yet.
        self.crossings: dict[float, Crossing] = {}
        self.crossings_on: Counter[Shown] = Counter()
        self.finished, self.battery_kj, self.blind_s = False, 0.0, 0.0
        self.add(first)

    def add(self, *samples: tuple[float, float, float, float]) -> None:
        """Take in the next samples, each with a `Sample`'s values. To stand on a line is not to cross it."""
        last: tuple[float, float, float, float] = self.last
        for sample in samples:
            if self.finished:
                break
            (last_s, _, _, last_w), (time_s, position_m, _, power_w) = last, sample
            if position_m > self.next_line_m:
                time_s, _, _, power_w = sample = self._cross(Sample(*last), Sample(*sample))
            span_s, mean_w = time_s - last_s, (last_w + power_w) / 2.0
            if math.isnan(mean_w):
                self.blind_s += span_s
            else:
                self.battery_kj += mean_w * span_s / 1e3
            last = sample
        self.last = Sample(*last)

    def _cross(self, before: Sample, after: Sample) -> Sample:
        """Note the lines between two samples. Returns the later one, or the one at the finish line."""
        while self._ahead and after.position_m > self._ahead[0].at_m:
            light = self._ahead.popleft()
            time_s = before.on_the_way_to(after, light.at_m).time_s
            phase = self._lights.phase(light.at_m, time_s)
            self.crossings[light.at_m] = Crossing(light.at_m, time_s, phase, light.pass_by_s)
            self.crossings_on[phase] += 1
        self.next_line_m, self.finished = self._next_line_m(), after.position_m > self._finish_m
        return before.on_the_way_to(after, self._finish_m) if self.finished else after

    def _next_line_m(self) -> float:
        return self._ahead[0].at_m if self._ahead else self._finish_m

    @property
    def energy_kj(self) -> float:
        return self.battery_kj - (kinetic_kj(self._mass_kg, self.last.speed_mps) - self._start_kj)

    @property
    def missed_deadlines(self) -> int:
        """At lights and at the finish, whether the line was reached late or not yet."""
        return sum(self.crossings.get(at_m, self.last).time_s > by_s for at_m, by_s in self._deadlines)

    @property
    def open_deadlines(self) -> int:
        """Those that are still to come, at lines that are still ahead."""
        return sum(at_m > self.last.position_m and by_s >= self.last.time_s for at_m, by_s in self._deadlines)


def measure(scenario: Scenario, log: Log, lights: LightRecord) -> Figures:
    if not len(log["time_s"]):
        return Figures()
    log, collided = _until_collision(log, scenario.length_m)
    furthest_m = np.maximum.accumulate(log["position_m"])
    power_w = log["battery_voltage_v"] * log["battery_current_a"]
    columns = log["time_s"], furthest_m, log["speed_mps"], power_w
    samples = zip(*(column.tolist() for column in columns), strict=True)
    meter = Meter(scenario, lights, Sample(*next(samples)))
    meter.add(*samples)
    end_s = meter.last.time_s
    rows = int(np.searchsorted(log["time_s"], end_s))

    def until_end(name: str) -> Array:
        return np.append(log[name][:rows], np.interp(end_s, log["time_s"], log[name]))

    road, time_s, position_m, speed_mps = scenario.road, *map(until_end, ("time_s", "position_m", "speed_mps"))
    creep_m, move_off_s = _waiting(scenario, lights, time_s, position_m, speed_mps, _at_the_front(log, rows))
    min_gap_m, min_ttc_s = _closest(log, rows + (not meter.finished))
    jerk_rms_mps3, jerk_max_mps3 = _jerk_mps3(time_s, speed_mps)
    return Figures(
        battery_kj=meter.battery_kj,
        energy_kj=meter.energy_kj,
        energy_complete=meter.blind_s <= _ENERGY_GAP_S,
        travel_time_s=end_s,
        distance_m=min(float(furthest_m[-1]), scenario.length_m),
        stops=_count_stops(speed_mps),
        crossings=tuple(meter.crossings.values()),
        red_crossings=meter.crossings_on["red"],
        yellow_crossings=meter.crossings_on["yellow"],
        unknown_crossings=meter.crossings_on["unknown"],
        late_crossings=meter.missed_deadlines,
        max_speed_mps=float(speed_mps.max()),
        max_braking_mps2=float(np.fmax.reduce(-until_end("accel_mps2"), initial=0.0)) + 0.0,
        creep_m=creep_m,
        move_off_s=move_off_s,
        speeding_mps=_speeding_mps(road, position_m, speed_mps),
        climb_m=road.height_m(float(position_m[-1])) - road.height_m(0.0),
        collisions=int(collided),
        min_gap_m=min_gap_m,
        min_ttc_s=min_ttc_s,
        jerk_rms_mps3=jerk_rms_mps3,
        jerk_max_mps3=jerk_max_mps3,
    )


def fixes(log: Log, rate_hz: float) -> tuple[Array, Array, Array]:
    """The time, the fix and the true position at each fresh GPS fix. The log repeats a fix until the next."""
    count = np.floor(log["time_s"] * rate_hz + 1e-6)
    fresh = (np.diff(count, prepend=-1) > 0) & ~np.isnan(log["gps_position_m"])
    fresh[-1:] &= np.diff(log["gps_position_m"][-2:], prepend=np.nan)[-1:] != 0  # No step follows the finish.
    return log["time_s"][fresh], log["gps_position_m"][fresh], log["position_m"][fresh]


def _until_collision(log: Log, finish_m: float) -> tuple[Log, bool]:
    """A real car goes on logging while it is stopped, through the car that it has hit."""
    if (row := collision_row(log, finish_m)) is None:
        return log, False
    return {name: column[: row + 1] for name, column in log.items()}, True


def _closest(log: Log, rows: int) -> tuple[float | None, float | None]:
    """The least gap, and the least time to collision."""
    if "lead_gap_m" not in log or np.isnan(gap_m := np.maximum(log["lead_gap_m"][:rows], 0.0)).all():
        return None, None
    closing_mps = (log["speed_mps"] - log["lead_speed_mps"])[:rows]
    closing = closing_mps > _CLOSING_MPS
    ttc_s = float((gap_m[closing] / closing_mps[closing]).min()) if closing.any() else None
    return float(np.nanmin(gap_m)), ttc_s


def _at_the_front(log: Log, rows: int) -> NDArray[np.bool_] | bool:
    """For each row and the end: whether the way is free. A car in a queue waits for more than the light."""
    if "lead_gap_m" not in log:
        return True
    return np.append(~(log["lead_gap_m"][:rows] < _QUEUE_M), False)


def _speeding_mps(road: Road, position_m: Array, speed_mps: Array) -> float:
    """A car that starts too fast is not blamed while it slows down."""
    signs_m, _, limits_mps = np.array(road.stretches).T
    over_mps = speed_mps - limits_mps[np.searchsorted(signs_m, position_m, side="right") - 1]
    slowing = np.logical_and.accumulate(np.diff(over_mps, prepend=over_mps[0]) <= 0)
    return float(over_mps[~slowing].max(initial=max(over_mps[-1], 0.0)))


def _jerk_mps3(time_s: Array, speed_mps: Array) -> tuple[float, float]:
    """The root mean square and the peak of the second difference of the speed's half-second means.

    From tick to tick, a real car would show only its sensor's noise, and the jolt of a halt would grow with the
    tick rate. That jolt counts, since a passenger feels it. Standing does not, or a long red would look smooth.
    """
    n = _JERK_SAMPLES
    even_s = np.arange(time_s[0] - 3 * _JERK_WINDOW_S, time_s[-1], _JERK_WINDOW_S / n)
    even_mps = np.interp(even_s, time_s, speed_mps)  # Before the start, the car holds its first speed.
    means_mps = np.convolve(even_mps, np.full(n, 1 / n), "valid")
    before, now, after = means_mps[: -2 * n], means_mps[n:-n], means_mps[2 * n :]
    moving = (before > STOPPED_MPS) | (now > STOPPED_MPS) | (after > STOPPED_MPS)
    jerk_mps3 = (after - 2 * now + before)[moving] / _JERK_WINDOW_S**2
    if not len(jerk_mps3):
        return 0.0, 0.0
    return float(np.sqrt(np.mean(jerk_mps3**2))), float(np.abs(jerk_mps3).max())


def _count_stops(speed_mps: Array) -> int:
    """Falls from moving to stopped. Standing at the start is no stop."""
    moving = speed_mps[(speed_mps > MOVING_MPS) | (speed_mps < STOPPED_MPS)] > MOVING_MPS
    return int(np.count_nonzero(moving[:-1] & ~moving[1:]))


def _waiting(
    scenario: Scenario,
    lights: LightRecord,
    time_s: Array,
    position_m: Array,
    speed_mps: Array,
    free: NDArray[np.bool_] | bool,
) -> tuple[float, float]:
    creep_m = move_off_s = behind_m = 0.0
    stopped = np.flatnonzero((speed_mps < STOPPED_MPS) & free)
    stopped_m = position_m[stopped]
    for light in scenario.lights:
        queueing = stopped[(stopped_m >= max(light.at_m - _QUEUE_M, behind_m)) & (stopped_m <= light.at_m)]
        behind_m = light.at_m
        if not len(queueing):
            continue
        first, last = queueing[0], queueing[-1]
        green_s = lights.next_green_s(light.at_m, float(time_s[first]))
        waited_m = np.interp(max(green_s - _RUN_UP_S, time_s[first]), time_s, position_m)
        creep_m = max(creep_m, float(waited_m - position_m[first]))
        move_off_s = max(move_off_s, float(time_s[last] - green_s))
    return creep_m, move_off_s
