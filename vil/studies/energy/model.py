"""The paper's energy model: a step of 1 s costs `[v a 1] P [v a 1]ᵀ` kJ, with P ⪰ 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vil.core.energy import cumulative_kj, kinetic_kj, potential_kj
from vil.core.road import Road
from vil.errors import InputError
from vil.kinematics import GRAVITY_MPS2, Array
from vil.loop.record.runs import Run
from vil.runfolder.log import Log


@dataclass(frozen=True)
class EnergySteps:
    """Driving cut into steps of 1 s, to which an energy model is fitted.

    Each array has a value for each step: the speed at its start, the change of speed, and the energy spent.
    """

    speed_mps: Array
    accel_mps2: Array
    energy_kj: Array

    @classmethod
    def of_run(cls, run: Run) -> "EnergySteps":
        """The steps of a run, without those that lack a battery reading.

        A step on a slope becomes the step on a level road that asks the same of the motor, without the m·g·h.
        """
        log, mass_kg, road = run.log, run.summary.mass_kg, run.scenario.road
        power_w = log["battery_voltage_v"] * log["battery_current_a"]
        steps, start_s = cut_into_steps(log["time_s"], log["speed_mps"], power_w, mass_kg)
        if not road.elevation or not len(start_s):
            return steps
        climb_m = run_height_m(road, log, start_s + 1) - run_height_m(road, log, start_s)
        return on_the_level(steps, climb_m, mass_kg)

    @classmethod
    def of_drive(cls, time_s: Array, speed_mps: Array, power_w: Array, mass_kg: float) -> "EnergySteps":
        """The steps of any samples of speed and battery power, without those where the power is NaN."""
        return cut_into_steps(time_s, speed_mps, power_w, mass_kg)[0]

    @classmethod
    def joined(cls, parts: Sequence["EnergySteps"]) -> "EnergySteps":
        """The steps of all of `parts`, in order."""
        return cls(
            np.concatenate([part.speed_mps for part in parts]),
            np.concatenate([part.accel_mps2 for part in parts]),
            np.concatenate([part.energy_kj for part in parts]),
        )

    def __getitem__(self, keep: NDArray[np.bool_]) -> "EnergySteps":
        """The steps for which `keep` is true."""
        return EnergySteps(self.speed_mps[keep], self.accel_mps2[keep], self.energy_kj[keep])

    def modelled_kj(self, P: Array) -> Array:
        """The energy of each step by the model with the 3 x 3 matrix `P`."""
        z = _states(self)
        return np.asarray(((z @ P) * z).sum(axis=-1))

    def fit(self) -> Array:
        """The positive semidefinite P with the least squared error. Raises `InputError` if none is found."""
        features, energy, scale = _regression(self)
        rows, columns = np.triu_indices(3)
        scaled: Array = np.zeros((3, 3))
        scaled[rows, columns] = scaled[columns, rows] = np.linalg.lstsq(features, energy, rcond=None)[0]
        if np.linalg.eigvalsh(scaled)[0] < 0:
            scaled = _semidefinite_fit(features, energy)
        return np.asarray(scaled / np.outer(scale, scale))


def cut_into_steps(
    time_s: Array, speed_mps: Array, power_w: Array, mass_kg: float
) -> tuple[EnergySteps, Array]:
    """The steps in which the power is never NaN, and the time at which each starts."""
    if len(time_s) < 2:
        return EnergySteps(np.empty(0), np.empty(0), np.empty(0)), np.empty(0)
    edges_s = np.arange(time_s[0], time_s[-1] + 1e-9)
    speed = np.interp(edges_s, time_s, speed_mps)
    spent_kj = np.interp(edges_s, time_s, cumulative_kj(time_s, power_w)) - kinetic_kj(mass_kg, speed)
    missing = np.concatenate(([0], np.cumsum(np.isnan(power_w[1:] + power_w[:-1]))))
    whole = np.diff(np.interp(edges_s, time_s, missing)) == 0
    return EnergySteps(speed[:-1], np.diff(speed), np.diff(spent_kj))[whole], edges_s[:-1][whole]


def run_height_m(road: Road, log: Log, time_s: Array) -> Array:
    """The height of the road under a run's car at these times."""
    at_m, height_m = np.array(road.elevation).T
    return np.asarray(np.interp(np.interp(time_s, log["time_s"], log["position_m"]), at_m, height_m))


def on_the_level(steps: EnergySteps, climb_m: Array, mass_kg: float, in_effort: bool = True) -> EnergySteps:
    """These steps without the m·g·h of the height that each gains.

    To the motor a slope is an acceleration of g times that slope, with the same losses. `in_effort` counts it
    so, at the same mean speed.
    """
    energy_kj = steps.energy_kj - potential_kj(mass_kg, climb_m)
    if not in_effort:
        return EnergySteps(steps.speed_mps, steps.accel_mps2, energy_kj)
    mean_mps = steps.speed_mps + steps.accel_mps2 / 2
    effort_mps2 = steps.accel_mps2 + GRAVITY_MPS2 * climb_m / np.maximum(mean_mps, 1e-6)
    effort_mps2 = np.clip(effort_mps2, -2 * mean_mps, 2 * mean_mps)  # No step starts or ends below zero speed.
    return EnergySteps(mean_mps - effort_mps2 / 2, effort_mps2, energy_kj)


def unexplained(steps: EnergySteps) -> float:
    """The mean squared error of the best quadratic, semidefinite or not."""
    features, energy, _ = _regression(steps)
    errors = features @ np.linalg.lstsq(features, energy, rcond=None)[0] - energy
    return float(errors @ errors)


def _states(steps: EnergySteps) -> Array:
    return np.stack([steps.speed_mps, steps.accel_mps2, np.ones_like(steps.speed_mps)], axis=-1)


def _regression(steps: EnergySteps) -> tuple[Array, Array, Array]:
    """The terms of P's upper triangle and the energy, and the scale by which the states were divided."""
    z = _states(steps)
    scale = np.maximum(np.sqrt((z**2).mean(axis=0)), 1e-6)
    z = z / scale
    rows, columns = np.triu_indices(3)
    features = z[:, rows] * z[:, columns] * np.where(rows == columns, 1.0, 2.0) / np.sqrt(len(z))
    return features, steps.energy_kj / np.sqrt(len(z)), scale


def _semidefinite_fit(features: Array, energy: Array) -> Array:
    import cvxpy as cp  # Takes a second, and the constraint is often slack.

    q, r = np.linalg.qr(features)  # Six rows stand for all the data.
    P = cp.Variable((3, 3), PSD=True)
    cp.Problem(cp.Minimize(cp.norm(r @ P[np.triu_indices(3)] - q.T @ energy))).solve(solver=cp.CLARABEL)
    if P.value is None:
        raise InputError("The energy model cannot be fitted to this data. Record a more varied drive.")
    values, vectors = np.linalg.eigh(P.value)
    fitted = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return np.asarray((fitted + fitted.T) / 2)
