"""Whether a run's figures can be trusted, judged from its record alone.

Two things must hold: the car followed its commands, and the battery's power followed the motion. Both tests
leave room for any sound car, a real one included, so that a warning is worth acting on.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vil.core.scenario import Car, Scenario
from vil.kinematics import GRAVITY_MPS2, Array
from vil.runfolder.log import Log

_GRID_S = 0.1
_LATE_S = 0.4
"""How much later than its stated delay and lag a car may answer."""
_GAIN_ERROR = 0.3
_WEAKEST_MOTOR = 0.5
"""A share of the built-in car's power. No car is blamed for an acceleration that this could not give."""
_ROLLING_MPS = 0.3
_SPANS = ((1.0, 0.7), (5.0, 0.25))
"""Each is (span_s, tolerance_mps2) for the mean acceleration. A brief error must be larger to count."""
_JOLT_MPS2 = 0.5
_JOLTS_MPS, _JOLTS_SHARE = 0.25, 0.015
"""The speed that jolts may add up to: this much, or this share of all the speed lost."""
_WALKING_MPS = 1.5
"""Any car may jerk as it comes to rest, and that costs nothing."""
_NOISE_ROWS = 10

_POWER_SPAN_S = 2.0
_VARIED_W, _MUCH_VARIED_W = 500.0, 2000.0
"""How much the need must vary before the slope, or the correlation, says anything."""
_LEAST_CORRELATION = 0.5
_OLD_SPANS = range(2, 16)
"""The ages at which readings are looked for. A sound reading may be a span late."""
_CLOSE_CORRELATION = 0.95
_LEAST_SPANS = 15
_PULLING_W = 1000.0
_LEAST_GAIN = 0.45
_POWER_RATIO = 3.0
_OTHER_LOADS_W = 8000.0
"""Heating, cooling and the like, which the scenario may not know of."""


class Doubt(NamedTuple):
    criterion: str
    text: str
    of_energy: bool
    """Whether the energy figure itself is wrong, and not merely unfair to the agent."""


class _Motion(NamedTuple):
    """The drive at even steps of time."""

    time_s: Array
    speed_mps: Array
    slope: Array


def doubts(scenario: Scenario, log: Log, until_s: float, vehicle_details: Mapping[str, Any]) -> list[Doubt]:
    """For the drive up to `until_s`, or as far as the agent was in charge: after an abort, the log goes on."""
    in_charge_s = log["time_s"][~np.isnan(log["accel_cmd_mps2"])] if until_s else np.empty(0)
    until_s = min(until_s, in_charge_s[-1]) if len(in_charge_s) else 0.0
    if until_s < _POWER_SPAN_S:
        return []
    grid_s = np.arange(0.0, until_s, _GRID_S)
    car, road = scenario.vehicle, scenario.road
    speed_mps, position_m = (
        np.interp(grid_s, log["time_s"], log[name]) for name in ("speed_mps", "position_m")
    )
    slope = np.array([*map(road.slope, position_m.tolist())]) if road.elevation else np.zeros_like(grid_s)
    motion = _Motion(grid_s, speed_mps, slope)
    found = []
    commanded = vehicle_details.get("armed") is not False  # Else a person drove.
    idle_s = vehicle_details.get("not_followed_s")
    lapse = f"a pedal did not answer for {idle_s} s" if idle_s else None
    if commanded and (fault := _command_fault(car, log, motion) or lapse):
        text = (
            f"The car did not follow its commands: {fault}. The figures describe this car's response as much "
            "as the agent. Look at the report's acceleration chart, and run `vil check` on the vehicle."
        )
        found.append(Doubt("commands not followed", text, of_energy=False))
    if fault := _power_fault(car, log, motion):
        text = (
            f"The battery's power does not follow the motion: {fault}. Do not trust the energy. The readings "
            "may be old or have the wrong sign or scale, or route.elevation may not give the road's hills."
        )
        found.append(Doubt("power does not follow motion", text, of_energy=True))
    if warning := vehicle_details.get("energy_warning"):
        found.append(Doubt("battery readings unconfirmed", str(warning), of_energy=True))
    return found


def _command_fault(car: Car, log: Log, motion: _Motion) -> str | None:
    grid_s, speed_mps, _ = motion
    rows = np.searchsorted(log["time_s"], grid_s + 1e-6) - 1
    commands = _known(log["accel_cmd_mps2"][rows])
    low, high = _expected_mps2(car, commands, motion)
    for span_s, tolerance_mps2 in _SPANS:
        ticks = round(span_s / _GRID_S)
        if ticks >= len(grid_s):
            break
        got = (speed_mps[ticks:] - speed_mps[:-ticks]) / span_s
        beyond = np.maximum(_running_mean(low, ticks) - got, got - _running_mean(high, ticks))
        if beyond[worst := beyond.argmax()] > tolerance_mps2:
            asked_mps2 = commands[worst : worst + ticks].mean()
            return (
                f"for {span_s:g} s from {grid_s[worst]:.1f} s it gave {got[worst]:.2f} m/s² on average, "
                f"for a command of {asked_mps2:.2f}"
            )
    return _jolts(log, low, high, speed_mps)


def _jolts(log: Log, low: Array, high: Array, speed_mps: Array) -> str | None:
    """Brakes that snatch and let go can be right on average, so each row counts here."""
    cells = (log["time_s"][:-1] / _GRID_S + 1e-6).astype(int)
    rows = np.flatnonzero((cells < len(low)) & (log["speed_mps"][:-1] > _WALKING_MPS))
    if len(rows) < 2 * _NOISE_ROWS:
        return None
    accel = _known(log["accel_mps2"][rows])
    beyond = np.maximum(low[cells[rows]] - accel, accel - high[cells[rows]])
    if beyond.max() <= _JOLT_MPS2:
        return None
    noise_mps2 = np.median(np.abs(accel[_NOISE_ROWS:] - accel[:-_NOISE_ROWS]))  # About one standard deviation.
    unasked_mps = np.maximum(beyond - max(_JOLT_MPS2, 4 * noise_mps2), 0) @ np.diff(log["time_s"])[rows]
    braked_mps = np.maximum(-np.diff(speed_mps), 0).sum()
    if unasked_mps < max(_JOLTS_MPS, _JOLTS_SHARE * braked_mps):
        return None
    worst = rows[beyond.argmax()]
    return (
        f"it jolts, as at {log['time_s'][worst]:.1f} s, with {log['accel_mps2'][worst]:.1f} m/s² "
        f"for a command of {log['accel_cmd_mps2'][worst]:.1f}"
    )


def _expected_mps2(car: Car, commands: Array, motion: _Motion) -> tuple[Array, Array]:
    """The least and the most that a sound car gives: between the commands that may still be acting on it."""
    acting = round((car.delay_s + 3 * car.lag_s + _LATE_S) / _GRID_S) + 1
    _, speed_mps, slope = motion

    def recent(values: Array) -> Array:
        return sliding_window_view(np.concatenate((np.zeros(acting - 1), values)), len(values))

    # A climb may take its pull off the most that the car can accelerate, and a descent off its braking.
    pull_mps2 = GRAVITY_MPS2 * slope
    least = recent(np.minimum(commands, car.accel_max_mps2 - np.maximum(pull_mps2, 0))).min(axis=0)
    most = recent(np.maximum(commands, car.accel_min_mps2 - np.minimum(pull_mps2, 0))).max(axis=0)
    weak, strong = min(car.response, 1) * (1 - _GAIN_ERROR), max(car.response, 1) * (1 + _GAIN_ERROR)
    low, high = np.minimum(weak * least, strong * least), np.maximum(weak * most, strong * most)
    motor = car.car_type
    low = np.minimum(low, motor.most_accel_mps2(speed_mps.max(), _WEAKEST_MOTOR, max(slope.max(), 0.0)))
    standing = speed_mps < _ROLLING_MPS  # It cannot slow further, and its brakes take a moment to let go.
    return np.where(standing, np.minimum(low, 0), low), np.where(standing, np.maximum(high, 0), high)


def _power_fault(car: Car, log: Log, motion: _Motion) -> str | None:
    grid_s, speed_mps, slope = motion
    ticks = round(_POWER_SPAN_S / _GRID_S)
    read_w = np.interp(grid_s, log["time_s"], log["battery_voltage_v"] * log["battery_current_a"])
    needed_w = car.car_type.power_w(speed_mps, np.gradient(speed_mps, _GRID_S), slope) - car.aux_w
    whole = len(grid_s) // ticks * ticks
    read_w, needed_w = (power_w[:whole].reshape(-1, ticks).mean(axis=1) for power_w in (read_w, needed_w))
    read_w, needed_w = read_w[~np.isnan(read_w)], needed_w[~np.isnan(read_w)]
    if not len(read_w):
        return None
    driving_w = np.maximum(needed_w, 0)  # A car with a full battery cannot regenerate.
    varies_w = driving_w.std() if len(read_w) > 3 else 0.0
    if varies_w > _VARIED_W:
        fits = _regression(read_w, needed_w), _regression(read_w, driving_w)
        gain, error = min(fits, key=lambda fit: abs(fit[0] - 1))
        if not _LEAST_GAIN - 2 * error < gain < _POWER_RATIO + 2 * error:
            return f"it rises by {gain:.2f} kW for each further kW that the motion needs"
        if age_s := _age_s(read_w, needed_w):
            return f"it matches what the motion needed about {age_s:g} s earlier"
    if varies_w > _MUCH_VARIED_W:
        correlation = max(_correlation(read_w, needed_w), _correlation(read_w, driving_w))
        if correlation < _LEAST_CORRELATION:
            return f"its correlation with the power that the motion needs is {correlation:.2f}"
    pulling = needed_w > _PULLING_W
    if pulling.any():
        mean_w, wanted_w = read_w[pulling].mean(), needed_w[pulling].mean()
        if not wanted_w / _POWER_RATIO < mean_w < _POWER_RATIO * wanted_w + car.aux_w + _OTHER_LOADS_W:
            return f"it read {mean_w / 1e3:.1f} kW on average where the motion needs {wanted_w / 1e3:.1f} kW"
    return None


def _age_s(read_w: Array, needed_w: Array) -> float | None:
    """How old the readings are, if they follow an earlier need closely and the present one hardly at all."""

    def correlation(spans: int) -> float:
        read, needed = read_w[spans:], needed_w[: len(needed_w) - spans]
        return _correlation(read, needed) if len(read) >= _LEAST_SPANS else 0.0

    if correlation(0) >= _LEAST_CORRELATION:
        return None
    spans = max(_OLD_SPANS, key=correlation)
    return spans * _POWER_SPAN_S if correlation(spans) > _CLOSE_CORRELATION else None


def _known(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _running_mean(values: Array, ticks: int) -> Array:
    total = np.cumsum(values)
    return (total[ticks:] - total[:-ticks]) / ticks


def _correlation(read_w: Array, needed_w: Array) -> float:
    """Zero if either never changes."""
    read_w, needed_w = read_w - read_w.mean(), needed_w - needed_w.mean()
    spread = math.sqrt((read_w @ read_w) * (needed_w @ needed_w))
    return float(read_w @ needed_w / spread) if spread else 0.0


def _regression(read_w: Array, needed_w: Array) -> tuple[float, float]:
    """The slope of the line that best gives one from the other, and its standard error."""
    read_w, needed_w = read_w - read_w.mean(), needed_w - needed_w.mean()
    slope = float(read_w @ needed_w / (needed_w @ needed_w))
    residual_w = read_w - slope * needed_w
    return slope, float(np.sqrt(residual_w @ residual_w / (len(read_w) - 2) / (needed_w @ needed_w)))
