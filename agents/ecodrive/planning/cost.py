"""The energy model of the whole-route plan, fitted to the same recorded steps as the paper's P.

A quadratic cannot show that coasting is free while braking is not, nor the cube in air drag, and over a
whole route both are worth several percent. In kJ per second, at speed v and acceleration a, this is

    steady(v) + effort·a² + (speed_up₀ + speed_up₁·v)·a + (braking₀ + braking₁·v)·b + friction·v²·b²

where b = max(0, −a − coast(v)) is the braking. The third term sums to a function of the final speed alone.

On a slope s the motor works as it would on level ground at an acceleration of a + g·s. The potential energy
itself is left out, as the kinetic energy is: it is the same for every drive.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vil import CarType, EnergySteps
from vil.kinematics import GRAVITY_MPS2, Array

_TOWN_MPS = 12.0


@dataclass(frozen=True)
class RouteCost:
    steady: tuple[float, float, float, float]
    """Coefficients of 1, v, v² and v³."""
    effort: float
    speed_up: tuple[float, float]
    braking: tuple[float, float]
    coast: tuple[float, float]
    """The deceleration with no power, as coefficients of 1 and v²."""
    friction: float = 0.0
    """Stands for the friction brakes, which take over as braking grows harder."""

    def steady_kw(self, speed_mps: Any) -> Any:
        c0, c1, c2, c3 = self.steady
        return c0 + speed_mps * (c1 + speed_mps * (c2 + speed_mps * c3))

    def coast_mps2(self, speed_mps: Any) -> Any:
        return self.coast[0] + self.coast[1] * speed_mps * speed_mps

    def strain_kw(self, slope: Any) -> Any:
        """What it costs to hold a speed against a slope, apart from the shares that grow with the speed."""
        pull_mps2 = GRAVITY_MPS2 * slope
        # Whatever a fit says, a crawl gains no energy from a slope: downhill, the braking takes it back.
        per_mps2 = np.where(pull_mps2 > 0, max(self.speed_up[0], 0.0), min(self.speed_up[0], self.braking[0]))
        return pull_mps2 * (per_mps2 + self.effort * pull_mps2)

    def step_kj(self, mean_mps: Array, accel_mps2: Array, slope: Any = 0.0) -> Array:
        """The energy of one second, less the kinetic and potential energy gained."""
        gained = (self.speed_up[0] + self.speed_up[1] * mean_mps + self.effort * accel_mps2) * accel_mps2
        level_kj, beyond_coasting = self.steady_kw(mean_mps) + gained, -accel_mps2 - self.coast_mps2(mean_mps)
        slope = slope * (mean_mps > 0)  # The brakes hold a standing car for nothing.
        pull_mps2 = GRAVITY_MPS2 * slope
        braked = np.maximum(beyond_coasting - pull_mps2, 0.0)
        # The motor alone holds the car on a descent, so only slowing down brings in the friction brakes.
        slowed = np.maximum(beyond_coasting - np.maximum(pull_mps2, 0.0), 0.0)
        lifted = pull_mps2 * (self.speed_up[1] * mean_mps + 2 * self.effort * accel_mps2)
        lost_kj = (self.braking[0] + self.braking[1] * mean_mps) * braked + self.friction * (
            mean_mps * slowed
        ) ** 2
        return np.asarray(level_kj + lost_kj + lifted + self.strain_kw(slope))

    @classmethod
    def of_car(cls, car: CarType) -> "RouteCost":
        """From its road load and the losses of its power train, as they are at town speeds."""
        (a, b, c), tonnes, gear = car.road_load, car.inertia_kg / 1e3, car.gear_efficiency
        copper, inverter = car.copper_w_per_n2 / gear**2, car.inverter_w_per_n / gear
        steady_w = (
            car.aux_w + a * (inverter + copper * a),
            a / gear + car.iron_n + b * (inverter + 2 * copper * a),
            b / gear + c * (inverter + 2 * copper * a),
            c / gear,
        )
        c0, c1, c2, c3 = (watts / 1e3 for watts in steady_w)
        return cls(
            (c0, c1, c2, c3),
            1e3 * copper * tonnes**2,
            (tonnes * (inverter + 2 * copper * a), tonnes / gear - car.mass_kg / 1e3),
            (tonnes * car.inverter_w_per_n * (1 / gear + gear), tonnes * (1 / gear - gear)),
            (a / car.inertia_kg, (c + b / _TOWN_MPS) / car.inertia_kg),
        )

    @classmethod
    def of_quadratic(cls, P: Array) -> "RouteCost":
        """The paper's model in these terms, for a car of which nothing else is known."""
        (vv, va, v1), (_, aa, a1), (_, _, c0) = P.tolist()
        effort = max(aa - va + vv / 4, 0.05)
        return cls((c0, 2 * v1, vv, 0.0), effort, (2 * a1 - v1, max(2 * va - vv, 0.0)), (0.0, 0.0), (0.0, 0.0))

    @classmethod
    def fitted(cls, steps: EnergySteps) -> "RouteCost":
        from scipy.optimize import least_squares

        mean = steps.speed_mps + steps.accel_mps2 / 2
        # Plans brake gently. Friction braking, hard or at a crawl, would distort the fit there.
        gentle = (steps.accel_mps2 > -1.0) & ((mean > 2.0) | (steps.accel_mps2 > -0.05))
        # A step's first reading may still be of the acceleration before.
        gentle &= np.abs(np.diff(steps.accel_mps2, prepend=0.0)) < 0.1
        braking = steps.accel_mps2 <= -1.0
        hard = mean[braking], steps.accel_mps2[braking]
        mean, accel, energy = mean[gentle], steps.accel_mps2[gentle], steps.energy_kj[gentle]

        def build(x: Array) -> "RouteCost":
            c0, c1, c2, c3, effort, k0, k1, j0, j1, r0, r2 = x.tolist()
            return cls((c0, c1, c2, c3), effort, (k0, k1), (j0, j1), (r0, r2))

        start = np.array([1.0, 0.1, 1e-3, 5e-4, 0.5, 0.5, 0.1, 1.0, 0.1, 0.05, 3e-4])
        lowest = np.array([0.0, 0.0, 1e-4, 0.0, 0.05, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0])  # These keep it convex.
        fit = least_squares(
            lambda x: (build(x).step_kj(mean, accel) - energy) / (1 + 10 * np.abs(accel)),
            start,
            bounds=(lowest, np.inf),
            x_scale=start,
        )
        cost = build(np.round(fit.x, 7))
        left_kj = steps.energy_kj[braking] - cost.step_kj(*hard)
        shape = replace(cost, friction=1.0).step_kj(*hard) - cost.step_kj(*hard)
        return replace(cost, friction=round(max(float(shape @ left_kj / (shape @ shape + 1e-9)), 0.0), 7))
