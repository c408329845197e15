"""The one definition of energy: the integral of V·I, less the kinetic energy gained."""

import numpy as np

from vil.kinematics import GRAVITY_MPS2, Array, Value


def cumulative_kj(time_s: Array, power_w: Array) -> Array:
    """Battery energy from the first sample to each. Nothing is added across a sample that is NaN."""
    pieces_j = np.diff(time_s) * (power_w[1:] + power_w[:-1]) / 2
    total_j: Array = np.concatenate(([0.0], np.cumsum(np.where(np.isnan(pieces_j), 0.0, pieces_j))))
    return total_j / 1e3


def kinetic_kj(mass_kg: float, speed_mps: Value) -> Value:
    return mass_kg * speed_mps**2 / 2e3


def potential_kj(mass_kg: float, height_m: Value) -> Value:
    return mass_kg * GRAVITY_MPS2 * height_m / 1e3
