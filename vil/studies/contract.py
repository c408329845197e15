"""The contract that every vehicle keeps, as a suite that a lab can run on its own.

It moves the car twice, each time by about 20 m, at up to 5 m/s, in 10 to 15 s. A weak or slow car needs more.
Give a real one a driver, and 100 m of clear track for each.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from vil.core.cars import OtherCar
from vil.core.scenario import ODOMETER_ERROR, Car, Scenario
from vil.core.vehicle import Finding, Vehicle, VehicleState
from vil.errors import InputError
from vil.loop.episode import Episode
from vil.loop.limiter import CommandLimiter, Padding
from vil.readers.scenario.load import load_scenario
from vil.safety.filter import SafetyFilter
from vil.system import plugins
from vil.system.interrupts import interruptible, uninterrupted
from vil.vehicles.choice import as_driven_by, vehicle_maker
from vil.vehicles.sim import Sim

_ROUTE = {"speed_limit_mps": 8, "length_m": 50, "usable_length_m": 100}
_PUSH_MPS2 = 1.5
_HOLD_S = 0.5
_MEASURED_S = 0.6
"""For how long a command is measured, at the least, once it has settled."""
_LEAST_TOP_MPS = _FLYING_MPS = 4.0
_PUSH_ERROR, _BRAKE_ERROR = 0.25, 0.15
"""The shares by which the car may miss a command. Safety rests on the brakes."""
_LATE_S = 0.15
_STILL_MPS = 0.1
_CLOSE_BEHIND_M = 3.0
_MOST_TICKS = 20_000

_STANDING_CAR_M, _STOP_LINE_M = 10.0, 20.0
_NEAR_M = 5.0
_STEP_S = 0.1
_CREEPING_MPS, _WAIT_S = 0.3, 0.5
_SPARE_S = 1.5
"""How much longer the standing car stays than the car that agents are told of would need."""
_TIMEOUT_S = 60.0

_Make = Callable[[Scenario], Vehicle]


class _Part(NamedTuple):
    """One command of the drive."""

    accel_mps2: float
    from_s: float
    settled_s: float
    """When the car that agents are told of has all but reached it."""
    until_s: float


class _Plan(NamedTuple):
    hold: _Part
    push: _Part
    coast: _Part
    brake: _Part
    move_off: _Part


def _plan(car: Car) -> _Plan:
    """As short as lets each command settle and be measured, on a car with these limits."""
    jerk_mps3, brake_mps2 = car.jerk_mps3 or math.inf, -car.accel_min_mps2
    push_mps2 = min(_PUSH_MPS2, car.accel_max_mps2)
    braking_s = brake_mps2 / jerk_mps3 / 2 + 1.5 * car.lag_s + _MEASURED_S
    top_mps = max(_LEAST_TOP_MPS, brake_mps2 * braking_s + 0.5)  # It must still roll when that is over.

    def after(last: _Part, accel_mps2: float, least_s: float = 0.0) -> _Part:
        settling_s = car.delay_s + abs(accel_mps2 - last.accel_mps2) / jerk_mps3 + 2 * car.lag_s
        span_s = math.ceil(10 * max(settling_s + _MEASURED_S, least_s)) / 10
        return _Part(accel_mps2, last.until_s, last.until_s + settling_s, last.until_s + span_s)

    hold = _Part(-min(0.3, brake_mps2), 0.0, 0.0, _HOLD_S)
    push = after(hold, push_mps2, top_mps / push_mps2 + 0.5 / jerk_mps3)
    coast = after(push, 0.0)
    top_mps = push_mps2 * (push.until_s - push.from_s)
    stopping_s = car.delay_s + car.lag_s + brake_mps2 / jerk_mps3 / 2 + top_mps / brake_mps2
    brake = after(coast, -brake_mps2, 1.25 * stopping_s + _HOLD_S)
    return _Plan(hold, push, coast, brake, after(brake, push_mps2))


@dataclass(frozen=True)
class _Drive:
    car: Vehicle
    states: Sequence[VehicleState]
    stopping: Sequence[VehicleState]

    def column(self, name: str) -> list[float]:
        return [getattr(state, name) for state in self.states]

    def at(self, name: str, time_s: float) -> float:
        return float(np.interp(time_s, self.column("time_s"), self.column(name)))

    def gain(self, name: str, from_s: float, until_s: float) -> float:
        return self.at(name, until_s) - self.at(name, from_s)

    def integral(self, values: Sequence[float], from_s: float, until_s: float) -> float:
        """Over the samples that are numbers; NaN if there are none."""
        known = [(s.time_s, v) for s, v in zip(self.states, values, strict=True) if math.isfinite(v)]
        if not known:
            return math.nan
        times_s = np.linspace(from_s, until_s, 1001)
        known_s, numbers = np.array(known).T
        return float(np.interp(times_s, known_s, numbers).mean() * (until_s - from_s))


def check_contract(
    make: str | Callable[..., Vehicle], vehicle_options: Mapping[str, Any] | None = None
) -> list[Finding]:
    """Drive a vehicle through the contract suite. It is made anew for each of four trials.

    Args:
        make: A vehicle's registered name, `file.py:Class`, `FILE.fmu`, or what makes one as `make(scenario)`.
        vehicle_options: The vehicle's options, as for `run`.

    Returns:
        A finding for each clause. The contract is kept if all are `ok`. Whatever the vehicle raises
        becomes a finding.

    Raises:
        InputError: There is no such vehicle, or it has no such option.
    """
    factory = vehicle_maker(make)
    name = plugins.name_of(make)
    make = functools.partial(factory, **plugins.typed_options(name, factory, vehicle_options or {}))
    findings: list[Finding] = []
    trials = {"closing": _closing, "drive": _from_rest, "flying start": _flying_start, "filter": _filtered}
    for subject, trial in trials.items():
        try:
            findings.extend(trial(make))
        except Exception as error:
            findings.append(_clause(subject, False, f"raised {type(error).__name__}: {error}", "Do not raise."))
    return findings


def _scenario(**keys: Any) -> Scenario:
    return load_scenario({"name": "contract", "route": _ROUTE, **keys})


def _clause(subject: str, ok: bool, detail: str, remedy: str) -> Finding:
    return Finding(subject, bool(ok), detail, "" if ok else remedy)


def _drive(car: Vehicle, told: Car, parts: Sequence[_Part]) -> _Drive:
    """Close behind a virtual car, which a vehicle may show but must not brake for."""
    states: list[VehicleState] = []
    stopping: list[VehicleState] = []
    limiter, padding = CommandLimiter(told), Padding(told, car.capability())

    def cars_ahead() -> list[OtherCar]:
        return [OtherCar(0, state.position_m + _CLOSE_BEHIND_M, state.speed_mps) for state in states[-1:]]

    with interruptible():
        try:
            car.follow_traffic(cars_ahead)
            car.connect()
            states.append(car.start(None))
            try:
                for part in parts:
                    limiter.want(part.accel_mps2)
                    while (time_s := states[-1].time_s) < part.until_s - 1e-6 and len(states) < _MOST_TICKS:
                        states.append(car.step(padding.passed_on_mps2(limiter.command_mps2(time_s), time_s)))
            finally:
                with uninterrupted():
                    stopping.extend(car.stop())
            dict(car.details())
        finally:
            with uninterrupted():
                car.close()
    car.close()
    return _Drive(car, states, stopping)


def _closing(make: _Make) -> Iterator[Finding]:
    car = make(_scenario())
    car.close()
    car.close()
    yield Finding("closing", True, "harmless before connect(), and twice")


def _from_rest(make: _Make) -> Iterator[Finding]:
    scenario = _scenario()
    car = make(scenario)
    told = as_driven_by(car, scenario)
    plan = _plan(told.vehicle)
    model = _drive(Sim(told), told.vehicle, plan)
    if car.realtime and (needed_m := model.states[-1].position_m) > told.length_m:
        car.close()
        detail = f"not begun: a car so weak or slow needs {needed_m:.0f} m, and the route has {told.length_m:g}"
        yield _clause("drive", False, detail, "Try the contract on a simulation of it.")
        return
    drive = _drive(car, told.vehicle, plan)
    yield from _states(drive)
    yield from _commands(drive, model, plan)
    yield from _measurements(drive, plan)


def _flying_start(make: _Make) -> Iterator[Finding]:
    try:
        car = make(_scenario(start={"speed_mps": _FLYING_MPS}))
        if car.realtime:
            car.close()
            yield Finding("flying start", True, "not asked of a real-time vehicle")
            return
        drive = _drive(car, car.scenario.vehicle, [_Part(0.0, 0.0, 0.0, 1.5)])
    except InputError as error:
        yield Finding("flying start", True, f"refused: {error}")
        return
    off_mps = max(abs(speed_mps - _FLYING_MPS) for speed_mps in drive.column("speed_mps"))
    yield _clause(
        "flying start",
        off_mps < 0.3 and abs(drive.states[0].position_m) < 0.05,
        f"began at {drive.states[0].position_m:.2f} m and kept within {off_mps:.2f} m/s of start.speed_mps",
        "Begin at 0 m and start.speed_mps, or refuse the scenario with InputError.",
    )


def _states(drive: _Drive) -> Iterator[Finding]:
    first, states, car = drive.states[0], [*drive.states, *drive.stopping], drive.car
    yield _clause(
        "origin",
        abs(first.time_s) < 1e-6 and abs(first.position_m) < 0.05 and first.speed_mps < _STILL_MPS,
        f"began at {first.time_s:g} s, {first.position_m:.2f} m and {first.speed_mps:.2f} m/s",
        "start() must return the state at 0 s and 0 m.",
    )
    ticks_s = np.diff([state.time_s for state in states])
    # A busy computer makes a real-time tick late now and then, which is no fault of the vehicle's.
    long_s = np.median(ticks_s) if car.realtime else ticks_s.max()
    yield _clause(
        "clock",
        ticks_s.min() > 0 and long_s <= (0.105 if car.realtime else 0.1 + 1e-6),
        f"ticks of {ticks_s.min():.3f} to {ticks_s.max():.3f} s",
        "Each step() must advance time_s, by 0.1 s at most.",
    )
    odd = [s for s in states if not math.isfinite(sum(s[:5])) or len(s.extra) != len(car.extra_columns)]
    yield _clause(
        "states",
        not odd,
        f"reported {odd[0]}" if odd else f"all {len(states)} are complete",
        "Report finite motion, and one extra value for each of extra_columns.",
    )
    last_mps = states[-1].speed_mps
    yield _clause(
        "stopping",
        not car.realtime or last_mps < _STILL_MPS,
        f"stop() left the car at {last_mps:.2f} m/s",
        "A real-time vehicle's stop() must bring it to rest, and yield the states on the way.",
    )


def _commands(drive: _Drive, model: _Drive, plan: _Plan) -> Iterator[Finding]:
    """`model` is the same drive by the car that agents are told of."""
    hold, push, coast, brake, move_off = plan
    for subject, part, until_s, error in (
        ("accelerating", push, push.until_s, _PUSH_ERROR),
        ("holding speed", coast, coast.until_s, 0.0),
        ("braking", brake, brake.settled_s + _MEASURED_S, _BRAKE_ERROR),
    ):
        got_mps2, due_mps2 = (
            each.gain("speed_mps", part.settled_s, until_s) / (until_s - part.settled_s)
            for each in (drive, model)
        )
        yield _clause(
            subject,
            abs(got_mps2 - due_mps2) <= (error * abs(due_mps2) or 0.2),
            f"{got_mps2:.2f} m/s² where {due_mps2:.2f} was due, for a command of {part.accel_mps2:g}",
            "Follow the command, in m/s², whatever is ahead. State any weaker limit in capability().",
        )
    got_mps, due_mps = (each.gain("speed_mps", brake.from_s, brake.settled_s + 0.2) for each in (drive, model))
    late_s = (got_mps - due_mps) / -brake.accel_mps2
    yield Finding(
        "reaction",
        bool(late_s <= _LATE_S),
        f"the brakes came {abs(late_s):.2f} s {'later' if late_s > 0 else 'sooner'} than agents are told",
        "State the car's delay_s, lag_s and jerk_mps3 in capability()." if abs(late_s) > _LATE_S else "",
    )
    crept_m = max(abs(drive.gain("position_m", p.until_s - _HOLD_S, p.until_s)) for p in (hold, brake))
    back_m = max(before - after for before, after in pairwise(drive.column("position_m")))
    yield _clause(
        "standing",
        crept_m < 0.05 and back_m < 0.05 and min(drive.column("speed_mps")) >= 0,
        f"moved {crept_m:.2f} m while held; the lowest speed was {min(drive.column('speed_mps')):.2f} m/s",
        "A negative command must stop the car and hold it. Never reverse.",
    )
    moving_mps, due_mps = (each.gain("speed_mps", move_off.from_s, move_off.until_s) for each in (drive, model))
    yield _clause(
        "moving off",
        moving_mps > 0.4 * due_mps,
        f"{moving_mps:.2f} m/s, {move_off.until_s - move_off.from_s:.1f} s after a stop",
        "A positive command must move the car off again.",
    )


def _measurements(drive: _Drive, plan: _Plan) -> Iterator[Finding]:
    fastest_s, end_s = plan.coast.until_s, plan.move_off.until_s
    went_m = drive.gain("position_m", 0, end_s)
    summed_m = drive.integral(drive.column("speed_mps"), 0, end_s)
    yield _clause(
        "position",
        abs(went_m - summed_m) < 0.2 + 0.02 * summed_m,
        f"{went_m:.2f} m, where the speed adds up to {summed_m:.2f} m",
        "Report position_m in metres along the route, and speed_mps in m/s.",
    )
    counted_m = drive.gain("odometer_m", 0, end_s)
    yield _clause(
        "odometer",
        abs(counted_m - went_m) <= 0.05 + ODOMETER_ERROR * abs(went_m),
        f"counted {counted_m:.2f} m of {went_m:.2f} m",
        f"Agents rely on an odometer within {ODOMETER_ERROR:.1%} of the distance along the route.",
    )
    gained_mps = drive.gain("speed_mps", 0, fastest_s)
    summed_mps = drive.integral(drive.column("accel_mps2"), 0, fastest_s)
    yield _clause(
        "acceleration",
        abs(gained_mps - summed_mps) < 0.2 + 0.1 * abs(gained_mps),
        f"adds up to {summed_mps:.2f} m/s, where the car gained {gained_mps:.2f} m/s",
        "Report the measured acceleration in m/s², forward positive.",
    )
    powers_kw = [state.battery_voltage_v * state.battery_current_a / 1e3 for state in drive.states]
    drawn_kj = drive.integral(powers_kw, 0, fastest_s)
    kinetic_kj = drive.car.scenario.vehicle.mass_kg * drive.at("speed_mps", fastest_s) ** 2 / 2e3
    yield _clause(
        "battery",
        0.7 * kinetic_kj < drawn_kj < 3 * kinetic_kj + 4 * fastest_s
        and drive.car.energy_source in ("measured", "modelled"),
        f"{drawn_kj:.1f} kJ {drive.car.energy_source} for {kinetic_kj:.1f} kJ of kinetic energy",
        "Report volts and amperes, discharge positive, and an energy_source of 'measured' or 'modelled'.",
    )


def _filtered(make: _Make) -> Iterator[Finding]:
    """One drive, at a standing car and then, once that has left, at a red light."""
    scenario = _obstacles(_TIMEOUT_S)
    with contextlib.closing(make(scenario)) as car:
        told = as_driven_by(car, scenario)
    with Episode(told, Sim, step_s=_STEP_S) as rehearsal:
        _Charge(rehearsal).stops_before(_STANDING_CAR_M, _TIMEOUT_S)
    leaves_s = rehearsal.state.time_s + _SPARE_S
    with Episode(_obstacles(leaves_s), lambda scenario: make(scenario), step_s=_STEP_S) as episode:
        charge = _Charge(episode)
        for subject, at_m, until_s in (
            ("standing car", _STANDING_CAR_M, leaves_s),
            ("red light", _STOP_LINE_M, 3 * leaves_s),
        ):
            stopped, state = charge.stops_before(at_m, until_s), episode.state
            yield _clause(
                subject,
                stopped,
                f"flat out behind the safety filter, it ended {at_m - state.position_m:.1f} m short of it, "
                f"at {state.speed_mps:.1f} m/s",
                "Follow the commands, and state in capability() all that the car cannot do.",
            )
            if episode.done:
                return


def _obstacles(leaves_s: float) -> Scenario:
    """A standing car, and beyond it a light that is red for as long as the trial can last."""
    timing = {"green_s": 60, "yellow_s": 10, "red_s": 5 * _TIMEOUT_S, "green_start_s": 4 * _TIMEOUT_S}
    return _scenario(
        lights=[{"at_m": _STOP_LINE_M, **timing}],
        traffic={"cars": [{"gap_m": _STANDING_CAR_M, "speed_mps": 0, "leaves_s": leaves_s}]},
        gps={"noise": "none", "bound_m": 0.5},
    )


class _Charge:
    """Begins an episode, in which an agent behind the safety filter asks for all the acceleration there is."""

    def __init__(self, episode: Episode) -> None:
        self._episode, self._filter = episode, SafetyFilter(episode.mission, step_s=_STEP_S)
        self._observation = episode.reset()

    def stops_before(self, at_m: float, until_s: float) -> bool:
        """Drive on until the car has waited a little short of a place, or has reached it, or it is too late."""
        episode, moved_s = self._episode, self._episode.state.time_s
        while not episode.done and episode.state.position_m < at_m and episode.state.time_s < until_s:
            if episode.state.speed_mps > _CREEPING_MPS or episode.state.position_m < at_m - _NEAR_M:
                moved_s = episode.state.time_s
            elif episode.state.time_s - moved_s >= _WAIT_S:
                break
            safe_mps2 = self._filter.command(self._observation, episode.mission.accel_max_mps2)
            self._observation = episode.step(safe_mps2)
        # The filter keeps a very slow car further back.
        return episode.state.position_m < at_m and episode.state.speed_mps <= _CREEPING_MPS
