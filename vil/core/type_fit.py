"""Finds the type of car that explains some seconds of driving, by robust least squares.

Each figure starts as the bundled type's nearest in mass, and moves only as far as the data pulls it. So a short
or dull drive still gives a sound car. Errors count on two scales. From second to second they show the inertia
and the losses. From minute to minute they show the road load and the auxiliaries, and there an unlogged hill
or a heater's first burst counts as an outlier.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.core.car_types import nearest_in_mass, scaled
from vil.core.powertrain import CarType
from vil.kinematics import Array

_MINUTE = 60
_MOST_STEPS = 20_000
"""Some hours settle a dozen figures. Of more, steps are taken at even intervals, so that every hill counts."""
_ROUNDS = 4
_OUTLIER = 1.345
"""Huber's constant: beyond this many standard deviations, an error counts by its size and not by its square."""
_SECONDS_WEIGHT, _TELLING_STEPS = 0.6, 4000
"""Errors within a minute are partly the model's own, so more than this many steps of them tell no more."""
_LEAST_ERROR_KJ = 1e-3
_UNSETTLED = 0.6
"""A figure is assumed, more than fitted, if the data leaves this share of its spread."""
_LIMITS, _SIGNIFICANT = ("regen_force_n", "regen_power_w"), 2.0
"""A low limit must show by this many standard deviations. Otherwise it only clips noise on hard stops."""
_SPARE_POWER = 1.2


class _Figure(NamedTuple):
    spread: float
    """The standard deviation of its logarithm among cars, as assumed."""
    least: float
    most: float
    """As multiples of the bundled type's."""
    start: float = 1.0


_FIGURES = {
    "mass_kg": _Figure(0.2, 0.4, 2.5),
    "rotating_share": _Figure(1.0, 0.01, 12.0),
    "road_a": _Figure(0.4, 0.1, 6.0),
    "road_b": _Figure(1.0, 0.01, 15.0),
    "road_c": _Figure(0.3, 0.1, 5.0),
    "aux_w": _Figure(1.0, 0.001, 30.0),
    "gear_loss": _Figure(0.7, 0.01, 12.0),
    "copper_w_per_n2": _Figure(0.8, 0.01, 10.0),
    "inverter_w_per_n": _Figure(0.7, 0.01, 12.0),
    "iron_n": _Figure(0.7, 0.01, 5.0),
    # A limit above all the data would feel no pull from it, so these two start low.
    "regen_force_n": _Figure(0.7, 0.001, 4.0, start=0.3),
    "regen_power_w": _Figure(0.7, 0.001, 4.0, start=0.3),
    "regen_fade_mps": _Figure(0.6, 0.1, 5.0),
}
_USUAL_B_N_PER_MPS_KG = 1.3e-3
"""The median in EPA's list. B varies from below zero to twice this, so no one type's would do as a start."""


@dataclass(frozen=True)
class Driving:
    """Steps of 1 s, in the order in which they were driven."""

    speeds_mps: Array
    """Three rows: at the start, the middle and the end of each step."""
    slope: Array
    battery_kj: Array
    resolution_s: int = 1
    """The log shows nothing quicker, so errors are averaged over this long."""

    def __getitem__(self, keep: Any) -> "Driving":
        return Driving(self.speeds_mps[:, keep], self.slope[keep], self.battery_kj[keep], self.resolution_s)

    def modelled_kj(self, car: CarType) -> Array:
        """What each step takes from the battery of this car."""
        before_mps, after_mps = self.speeds_mps[:-1], self.speeds_mps[1:]
        power_w = car.power_w((before_mps + after_mps) / 2, 2 * (after_mps - before_mps), self.slope)
        return np.asarray(power_w.mean(axis=0) / 1e3)


class FittedType(NamedTuple):
    car: CarType
    unsettled: frozenset[str]
    """The figures that the data hardly bears on."""
    error_kj: float
    """The root mean square of the errors from second to second."""


def fit_type(driving: Driving, mass_kg: float, *, mass_is_known: bool = True) -> FittedType:
    """`mass_kg` is the type's, or else where the search for it starts."""
    from scipy.optimize import least_squares  # SciPy is slow to import.

    trust = _SECONDS_WEIGHT * min(_TELLING_STEPS / len(driving.battery_kj), 1.0) ** 0.5
    driving = driving[:: len(driving.battery_kj) // _MOST_STEPS + 1]
    like = scaled(nearest_in_mass(mass_kg), mass_kg)
    # Nothing tells the mass from the rotating parts but hills, so only one of them is fitted.
    names = [name for name in _FIGURES if name != ("mass_kg" if mass_is_known else "rotating_share")]
    spread, *multiples = np.array([_FIGURES[name] for name in names]).T
    least, most, x = np.log(multiples) / spread

    def car_at(x: Array) -> CarType:
        return _changed(like, dict(zip(names, np.exp(x * spread).tolist(), strict=True)))

    def errors_kj(x: Array) -> tuple[Array, Array]:
        return _by_second_and_minute(driving.modelled_kj(car_at(x)) - driving.battery_kj, driving.resolution_s)

    def residuals(x: Array, weights: Array) -> Array:
        return np.append(np.concatenate(errors_kj(x)) * weights, x)

    for _ in range(_ROUNDS):
        weights = _weights(*errors_kj(x), trust)
        found = least_squares(residuals, x, bounds=(least, most), ftol=1e-4, x_scale="jac", args=(weights,))
        x = found.x
    left = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    unsettled = frozenset(name for name, share in zip(names, left, strict=True) if share > _UNSETTLED)
    for limit in _LIMITS:
        lifted = np.where(np.equal(names, limit), np.maximum(x, 0.0), x)
        if np.sum(residuals(lifted, weights) ** 2 - residuals(x, weights) ** 2) < _SIGNIFICANT**2:
            x = lifted
    car = car_at(x)
    motor_w = max(like.motor_power_w, car.regen_power_w, _SPARE_POWER * _peak_w(car, driving))
    return FittedType(replace(car, name="fitted", motor_power_w=motor_w), unsettled, _rms(errors_kj(x)[0]))


def _changed(like: CarType, multiple: dict[str, float]) -> CarType:
    a, _, c = like.road_load
    b = _USUAL_B_N_PER_MPS_KG * like.mass_kg
    plain: dict[str, Any] = {key: getattr(like, key) * by for key, by in multiple.items() if hasattr(like, key)}
    return replace(
        like,
        road_load=(a * multiple["road_a"], b * multiple["road_b"], c * multiple["road_c"]),
        gear_efficiency=1 - (1 - like.gear_efficiency) * multiple["gear_loss"],
        **plain,
    )


def _by_second_and_minute(errors_kj: Array, resolution_s: int) -> tuple[Array, Array]:
    """Each error less its minute's mean, and those means."""
    minute_kj, seconds = _means(errors_kj, _MINUTE)
    second_kj, _ = _means(errors_kj - np.repeat(minute_kj, seconds), resolution_s)
    return second_kj, minute_kj


def _means(values: Array, size: int) -> tuple[Array, NDArray[np.intp]]:
    """Of groups of that size, and how many each holds. A short rest joins the last group."""
    starts = np.arange(0, max(len(values) - size // 2, 1), size)
    counts = np.diff(starts, append=len(values))
    return np.add.reduceat(values, starts) / counts, counts


def _weights(second_kj: Array, minute_kj: Array, trust: float) -> Array:
    """Huber's weights. Errors that persist from one second to the next are so much less evidence."""
    persistence = np.clip(np.mean(second_kj[1:] * second_kj[:-1]) / _rms(second_kj) ** 2, 0.0, 0.98)
    independent = np.sqrt((1 - persistence) / (1 + persistence))
    return np.append(trust * independent * _huber(second_kj), _huber(minute_kj))


def _huber(errors_kj: Array) -> Array:
    deviation_kj = 1.48 * np.median(np.abs(errors_kj)) + _LEAST_ERROR_KJ  # As outliers do not sway it.
    return np.asarray(1 / np.sqrt(deviation_kj * np.maximum(np.abs(errors_kj) / _OUTLIER, deviation_kj)))


def _rms(errors_kj: Array) -> float:
    return float(np.sqrt(np.mean(errors_kj**2))) + _LEAST_ERROR_KJ


def _peak_w(car: CarType, driving: Driving) -> float:
    """The most that the motor gave: by the battery, since noise in the speed would overstate it."""
    return float(1e3 * driving.battery_kj.max() - car.aux_w)
