"""The physical half of `vil fit`: a type of car, and what the logs could not show of it."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from vil.core.car_types import nearest_in_mass, scaled
from vil.core.energy import kinetic_kj
from vil.core.powertrain import CarType
from vil.core.type_fit import Driving, FittedType, fit_type
from vil.kinematics import Array
from vil.studies.energy.fitfile import TypeFit, percent
from vil.studies.energy.heldout import Part, error_percent, hold_out
from vil.studies.energy.hills import LoggedSteps
from vil.studies.energy.logs.drive import Mask
from vil.studies.energy.measure import STANDING_MPS
from vil.studies.energy.model import EnergySteps

_ROUGH_LAGS_S, _FINE_LAGS_S = np.arange(-15, 16) / 5, np.arange(-4, 5) / 20
_SMOOTHINGS_S = (0.0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1.1, 1.4, 1.8)
_FIRST_SMOOTHING_S = 0.45
_TAP_S = 0.1
_KERNEL_WIDTHS = 3.5
_NEARLY_BEST = 1.75
"""The least smoothing within this factor of the best is taken. Noise adds losses and smoothing hides them, and
about here the two cancel."""
_TRIAL_STEPS = 2000
_MOST_FITS = 10
_WRONG_MASS = 0.8
"""The stated mass gives way to one that leaves no more than this share of the errors."""
_LEAST_STANDING_S = 20
_VARIED_KW = 0.5
_SLOW_REFRESH_S = 0.75
_WORDS = {
    "road_a": "rolling resistance",
    "road_c": "air drag",
    "aux_w": "auxiliaries",
    "copper_w_per_n2": "losses under load",
    "regen_force_n": "force of regeneration",
    "regen_power_w": "power of regeneration",
}


def fit_physically(
    logs: Sequence[LoggedSteps], mass_kg: float, climb_m: Array, usable: Mask, parts: Sequence[Part]
) -> TypeFit:
    """`climb_m` and `usable` have a value for each step of all the logs."""
    steps = EnergySteps.joined([log.steps for log in logs])
    start_mps, end_mps = steps.speed_mps, steps.speed_mps + steps.accel_mps2
    gained_kj = kinetic_kj(mass_kg, end_mps) - kinetic_kj(mass_kg, start_mps)
    slope = climb_m / np.maximum((start_mps + end_mps) / 2, 1e-6)
    driving = _aligned(logs, slope, steps.energy_kj + gained_kj, mass_kg)

    fitted = fit_type(driving[usable], mass_kg)
    weighed = fit_type(driving[usable], mass_kg, mass_is_known=False)
    mass_is_known = weighed.error_kj > _WRONG_MASS * fitted.error_kj
    fitted = fitted if mass_is_known else weighed

    def by_a_fit_to(rest: Mask) -> Array:
        car = fit_type(driving[rest], mass_kg, mass_is_known=mass_is_known).car
        return driving.modelled_kj(car) - gained_kj

    held_out = hold_out(steps.energy_kj, by_a_fit_to, usable, parts, _MOST_FITS)
    modelled_kj = driving.modelled_kj(fitted.car) - gained_kj
    total_percent = percent(float((modelled_kj - steps.energy_kj).sum()), float(steps.energy_kj.sum()))
    notes = tuple(_notes(fitted, driving, mass_kg, max(log.drive.refresh_s for log in logs)))
    return TypeFit(fitted.car, total_percent, error_percent(held_out), held_out, notes, modelled_kj)


def _aligned(logs: Sequence[LoggedSteps], slope: Array, battery_kj: Array, mass_kg: float) -> Driving:
    """The speed is often noisy, and earlier or later than the power. It is read as best explains the power."""
    like = scaled(nearest_in_mass(mass_kg), mass_kg)
    two_samples_s = max(round(2 * max(log.drive.refresh_s for log in logs)), 1)

    def driving(lag_s: float, smoothing_s: float, every: int = 1) -> Driving:
        firsts = np.cumsum([0, *(len(log.start_s) for log in logs[:-1])])
        speeds = [
            _speeds_mps(log, log.start_s[-first % every :: every], lag_s, smoothing_s)
            for log, first in zip(logs, firsts, strict=True)
        ]
        return Driving(np.hstack(speeds), slope[::every], battery_kj[::every], two_samples_s)

    trial = functools.partial(driving, every=len(slope) // _TRIAL_STEPS + 1)

    def best_lag_s(lags_s: Array, smoothing_s: float) -> float:
        return float(min(lags_s, key=lambda lag_s: _unexplained(trial(lag_s, smoothing_s), like)))

    rough_lag_s = best_lag_s(_ROUGH_LAGS_S, _FIRST_SMOOTHING_S)
    errors = np.array([_unexplained(trial(rough_lag_s, smoothing_s), like) for smoothing_s in _SMOOTHINGS_S])
    smoothing_s = _SMOOTHINGS_S[np.argmax(errors <= _NEARLY_BEST * errors.min())]
    return driving(best_lag_s(rough_lag_s + _FINE_LAGS_S, smoothing_s), smoothing_s)


def _speeds_mps(log: LoggedSteps, start_s: Array, lag_s: float, smoothing_s: float) -> Array:
    """At the start, middle and end of these steps. Nothing is read from beyond a gap."""
    drive = log.drive
    first_s, last_s = log.stretches_s[:, log.stretches_s[0].searchsorted(start_s, side="right") - 1]
    at_s = start_s + np.array([[0.0], [0.5], [1.0]]) + lag_s
    speeds_mps = sum(
        weight * np.interp(np.clip(at_s + tap_s, first_s, last_s), drive.time_s, drive.speed_mps)
        for tap_s, weight in zip(*_kernel(smoothing_s), strict=True)
    )
    return np.where(speeds_mps < STANDING_MPS, 0.0, speeds_mps)


def _kernel(smoothing_s: float) -> tuple[Array, Array]:
    """The times and weights of a Gaussian of the fourth order. A plain one would flatten the accelerations.

    The taps keep their spacing as it widens, or it would skip samples and leave their noise in.
    """
    reach = round(_KERNEL_WIDTHS * smoothing_s / _TAP_S)
    taps_s = np.linspace(-reach * _TAP_S, reach * _TAP_S, 2 * reach + 1)
    widths = taps_s / (smoothing_s or 1.0)
    weights = (3 - widths**2) * np.exp(-(widths**2) / 2)
    return taps_s, weights / weights.sum()


def _unexplained(driving: Driving, like: CarType) -> float:
    """The squared error of a rough, linear fit around a similar car."""
    like_kj, speed_mps = driving.modelled_kj(like), driving.speeds_mps[1]
    terms = np.column_stack((like_kj, np.maximum(like_kj, 0.0), speed_mps[:, None] ** np.array([0, 1, 3])))
    errors_kj = terms @ np.linalg.lstsq(terms, driving.battery_kj, rcond=None)[0] - driving.battery_kj
    return float(errors_kj @ errors_kj)


def _notes(fitted: FittedType, driving: Driving, stated_kg: float, refresh_s: float) -> Iterator[str]:
    car = fitted.car
    if car.mass_kg != stated_kg:
        yield f"The logs show a mass of {car.mass_kg:.0f} kg and not {stated_kg:g}, so the type has that."
    yield f"They show no speed above {driving.speeds_mps.max():.1f} m/s."
    if refresh_s > _SLOW_REFRESH_S:
        yield f"With values every {refresh_s:.2g} s, they miss quick changes of speed, so the type errs high."
    if unsettled := [words for name, words in _WORDS.items() if name in fitted.unsettled]:
        yield f"Hardly shown, and so mostly assumed: {'; '.join(unsettled)}."
    if driving.battery_kj.min() >= 0:
        yield "They never charge the battery. If it was full, or the logger hides that, fit other drives."
    standing_kw = driving.battery_kj[driving.speeds_mps.max(axis=0) == 0]
    if len(standing_kw) < _LEAST_STANDING_S:
        yield "The car hardly stands in them, so its auxiliaries are not measured directly."
    elif np.ptp(span_kw := np.quantile(standing_kw, (0.1, 0.9))) > _VARIED_KW:
        yield (
            f"At rest it drew from {span_kw[0]:.1f} to {span_kw[1]:.1f} kW, as with heating or cooling. "
            f"The type has a steady {car.aux_w / 1e3:.1f} kW, which vehicle.aux_w changes."
        )
    yield "The motor's rated power, the pack and the length are assumed."
