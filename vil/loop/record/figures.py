"""A run's figures, computed from its log by one code path for every vehicle."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vil.core.energy import cumulative_kj, kinetic_kj
from vil.core.road import Road
from vil.core.scenario import Scenario
from vil.core.timing import Shown
from vil.kinematics import Array
from vil.loop.record.leaders import collision_row
from vil.loop.record.lights import LightRecord
from vil.loop.record.log import Log

STOPPED_MPS = 0.1
MOVING_MPS = 0.5
_QUEUE_M = 30.0
_RUN_UP_S = 5.0
_CLOSING_MPS = 0.01
_ENERGY_GAP_S = 0.5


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


def measure(scenario: Scenario, log: Log, lights: LightRecord) -> Figures:
    if not len(log["time_s"]):
        return Figures()
    log, collided = _until_collision(log, scenario.length_m)
    time_s, position_m = log["time_s"], log["position_m"]
    furthest_m = np.maximum.accumulate(position_m)
    finish_s = _crossing_s(time_s, furthest_m, scenario.length_m)
    end_s = float(time_s[-1]) if finish_s is None else finish_s
    rows = int(np.searchsorted(time_s, end_s))

    def until_end(column: Array) -> Array:
        return np.append(column[:rows], np.interp(end_s, time_s, column))

    crossings, never = [], 0
    for light in scenario.lights:
        if (crossed_s := _crossing_s(time_s, furthest_m, light.at_m)) is not None:
            phase = lights.phase(light.at_m, crossed_s)
            crossings.append(Crossing(light.at_m, crossed_s, phase, light.pass_by_s))
        else:
            never += light.pass_by_s is not None and end_s > light.pass_by_s
    late_finish = end_s > (scenario.route.arrive_by_s or math.inf)

    times, speed = until_end(time_s), until_end(log["speed_mps"])
    power_w = until_end(log["battery_voltage_v"] * log["battery_current_a"])
    battery_kj = float(cumulative_kj(times, power_w)[-1])
    kinetic = kinetic_kj(scenario.vehicle.mass_kg, speed[[0, -1]])
    blind_s = np.diff(times)[np.isnan(power_w[1:] + power_w[:-1])].sum()
    road, positions_m = scenario.road, until_end(position_m)
    creep_m, move_off_s = _waiting(scenario, lights, times, positions_m, speed, _at_the_front(log, rows))
    min_gap_m, min_ttc_s = _closest(log, rows + (finish_s is None))
    return Figures(
        battery_kj=battery_kj,
        energy_kj=battery_kj - float(kinetic[1] - kinetic[0]),
        energy_complete=bool(blind_s <= _ENERGY_GAP_S),
        travel_time_s=end_s,
        distance_m=min(float(furthest_m[-1]), scenario.length_m),
        stops=_count_stops(speed),
        crossings=tuple(crossings),
        red_crossings=sum(crossing.phase == "red" for crossing in crossings),
        yellow_crossings=sum(crossing.phase == "yellow" for crossing in crossings),
        unknown_crossings=sum(crossing.phase == "unknown" for crossing in crossings),
        late_crossings=sum(crossing.late for crossing in crossings) + never + late_finish,
        max_speed_mps=float(speed.max()),
        max_braking_mps2=float(np.fmax.reduce(-until_end(log["accel_mps2"]), initial=0.0)) + 0.0,
        creep_m=creep_m,
        move_off_s=move_off_s,
        speeding_mps=_speeding_mps(road, positions_m, speed),
        climb_m=road.height_m(float(positions_m[-1])) - road.height_m(0.0),
        collisions=int(collided),
        min_gap_m=min_gap_m,
        min_ttc_s=min_ttc_s,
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


def _crossing_s(time_s: Array, furthest_m: Array, line_m: float) -> float | None:
    """When the bumper first goes beyond a line. To stand exactly on it is not to cross."""
    after = int(np.searchsorted(furthest_m, line_m, side="right"))
    if after == len(time_s):
        return None
    around = slice(max(after - 1, 0), after + 1)
    return float(np.interp(line_m, furthest_m[around], time_s[around]))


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
