"""The contract that every vehicle keeps, as a suite that a lab can run on its own.

It moves the car: about 20 m, at up to 4.5 m/s, in about 12 s. Give a real one a driver and a clear track.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from vil import plugins
from vil.errors import InputError
from vil.process.interrupts import interruptible, uninterrupted
from vil.road.cars import OtherCar
from vil.scenario import Scenario, load_scenario
from vil.scenario.schema import ODOMETER_ERROR
from vil.vehicles.interface import Finding, Vehicle, VehicleState

_PUSH_MPS2, _BRAKE_MPS2 = 1.5, -2.5
_HOLD_S, _PUSH_S, _COAST_S, _BRAKE_S, _END_S = 0.5, 3.5, 5.5, 9.0, 10.5
"""When each part of the drive ends."""
_DRIVE = (
    (_HOLD_S, -1.0),
    (_PUSH_S, _PUSH_MPS2),
    (_COAST_S, 0.0),
    (_BRAKE_S, _BRAKE_MPS2),
    (_END_S, _PUSH_MPS2),
)
_FLYING_MPS = 4.0
_STILL_MPS = 0.1
_CLOSE_BEHIND_M = 3.0
_MOST_TICKS = 20_000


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
    """Drive a vehicle through the contract suite. It is made anew for each of three trials.

    Args:
        make: A vehicle's registered name, `file.py:Class`, or what makes one as `make(scenario)`.
        vehicle_options: The vehicle's options, as for `run`.

    Returns:
        A finding for each clause. The contract is kept if all are `ok`. Whatever the vehicle raises
        becomes a finding.

    Raises:
        InputError: There is no such vehicle, or it has no such option.
    """
    factory = plugins.find("vehicle", make) if isinstance(make, str) else make
    name = make if isinstance(make, str) else getattr(make, "__name__", "vehicle")
    make = functools.partial(factory, **plugins.typed_options(name, factory, vehicle_options or {}))
    findings: list[Finding] = []
    for subject, trial in (("closing", _closing), ("drive", _from_rest), ("flying start", _flying_start)):
        try:
            findings.extend(trial(make))
        except Exception as error:
            findings.append(_clause(subject, False, f"raised {type(error).__name__}: {error}", "Do not raise."))
    return findings


def _scenario(speed_mps: float) -> Scenario:
    route = {"speed_limit_mps": 15, "length_m": 200, "usable_length_m": 400}
    return load_scenario({"name": "contract", "route": route, "start": {"speed_mps": speed_mps}})


def _clause(subject: str, ok: bool, detail: str, remedy: str) -> Finding:
    return Finding(subject, bool(ok), detail, "" if ok else remedy)


def _drive(car: Vehicle, commands: Sequence[tuple[float, float]]) -> _Drive:
    """Close behind a virtual car, which a vehicle may show but must not brake for."""
    states: list[VehicleState] = []
    stopping: list[VehicleState] = []

    def cars_ahead() -> list[OtherCar]:
        return [OtherCar(0, state.position_m + _CLOSE_BEHIND_M, state.speed_mps) for state in states[-1:]]

    with interruptible():
        try:
            car.follow_traffic(cars_ahead)
            car.connect()
            states.append(car.start(None))
            try:
                for until_s, accel_mps2 in commands:
                    while states[-1].time_s < until_s - 1e-6 and len(states) < _MOST_TICKS:
                        states.append(car.step(accel_mps2))
            finally:
                with uninterrupted():
                    stopping.extend(car.stop())
            dict(car.details())
        finally:
            with uninterrupted():
                car.close()
    car.close()
    return _Drive(car, states, stopping)


def _closing(make: Callable[[Scenario], Vehicle]) -> Iterator[Finding]:
    car = make(_scenario(0.0))
    car.close()
    car.close()
    yield Finding("closing", True, "harmless before connect(), and twice")


def _from_rest(make: Callable[[Scenario], Vehicle]) -> Iterator[Finding]:
    drive = _drive(make(_scenario(0.0)), _DRIVE)
    for clauses in (_states, _commands, _measurements):
        yield from clauses(drive)


def _flying_start(make: Callable[[Scenario], Vehicle]) -> Iterator[Finding]:
    try:
        car = make(_scenario(_FLYING_MPS))
        if car.realtime:
            car.close()
            yield Finding("flying start", True, "not asked of a real-time vehicle")
            return
        drive = _drive(car, [(1.5, 0.0)])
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


def _commands(drive: _Drive) -> Iterator[Finding]:
    # Each is measured after a second, by when the default delay and lag have passed.
    for subject, wanted_mps2, from_s, until_s in (
        ("accelerating", _PUSH_MPS2, _HOLD_S + 1.5, _PUSH_S),
        ("holding speed", 0.0, _PUSH_S + 1.0, _COAST_S),
        ("braking", _BRAKE_MPS2, _COAST_S + 0.9, _COAST_S + 1.4),
    ):
        got_mps2 = drive.gain("speed_mps", from_s, until_s) / (until_s - from_s)
        yield _clause(
            subject,
            abs(got_mps2 - wanted_mps2) <= max(0.2, 0.25 * abs(wanted_mps2)),
            f"{got_mps2:.2f} m/s² for a command of {wanted_mps2:g}",
            "Follow the command, in m/s², after about the scenario's delay_s and lag_s, whatever is ahead.",
        )
    crept_m = max(abs(drive.gain("position_m", end_s - 0.5, end_s)) for end_s in (_HOLD_S, _BRAKE_S))
    back_m = max(before - after for before, after in pairwise(drive.column("position_m")))
    yield _clause(
        "standing",
        crept_m < 0.05 and back_m < 0.05 and min(drive.column("speed_mps")) >= 0,
        f"moved {crept_m:.2f} m while held; the lowest speed was {min(drive.column('speed_mps')):.2f} m/s",
        "A negative command must stop the car and hold it. Never reverse.",
    )
    moving_mps = drive.gain("speed_mps", _BRAKE_S, _END_S)
    yield _clause(
        "moving off",
        moving_mps > 0.4,
        f"{moving_mps:.2f} m/s, {_END_S - _BRAKE_S:g} s after a stop",
        "A positive command must move the car off again.",
    )


def _measurements(drive: _Drive) -> Iterator[Finding]:
    went_m = drive.gain("position_m", 0, _END_S)
    summed_m = drive.integral(drive.column("speed_mps"), 0, _END_S)
    yield _clause(
        "position",
        abs(went_m - summed_m) < 0.2 + 0.02 * summed_m,
        f"{went_m:.2f} m, where the speed adds up to {summed_m:.2f} m",
        "Report position_m in metres along the route, and speed_mps in m/s.",
    )
    counted_m = drive.gain("odometer_m", 0, _END_S)
    yield _clause(
        "odometer",
        abs(counted_m - went_m) <= 0.05 + ODOMETER_ERROR * abs(went_m),
        f"counted {counted_m:.2f} m of {went_m:.2f} m",
        f"Agents rely on an odometer within {ODOMETER_ERROR:.1%} of the distance along the route.",
    )
    gained_mps = drive.gain("speed_mps", 0, _COAST_S)
    summed_mps = drive.integral(drive.column("accel_mps2"), 0, _COAST_S)
    yield _clause(
        "acceleration",
        abs(gained_mps - summed_mps) < 0.2 + 0.1 * abs(gained_mps),
        f"adds up to {summed_mps:.2f} m/s, where the car gained {gained_mps:.2f} m/s",
        "Report the measured acceleration in m/s², forward positive.",
    )
    drawn_kj = drive.integral([s.battery_voltage_v * s.battery_current_a / 1e3 for s in drive.states], 0, 5)
    kinetic_kj = drive.car.scenario.vehicle.mass_kg * drive.at("speed_mps", 5) ** 2 / 2e3
    yield _clause(
        "battery",
        0.7 * kinetic_kj < drawn_kj < 3 * kinetic_kj + 20
        and drive.car.energy_source in ("measured", "modelled"),
        f"{drawn_kj:.1f} kJ {drive.car.energy_source} for {kinetic_kj:.1f} kJ of kinetic energy",
        "Report volts and amperes, discharge positive, and an energy_source of 'measured' or 'modelled'.",
    )
