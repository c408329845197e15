"""One step of sequential quadratic programming towards the least energy past given corners.

The force at the tyres is split as F = drive - regen - friction, each at least 0, which puts the kink at
coasting into the constraints, where it is exact. With gear efficiency η, `CarType.power_w` is then

    F (v + inverter) / η + iron v + aux
    + regen ((1/η - η) v + (1/η + η) inverter) + friction (v + inverter) / η
    + copper ((drive / η)² + (regen η)²).

The inertial part of the first line integrates to a term in the final speed, and its rest is convex in v. The
part that climbs is the same for every drive, but for the inverter's share.

Each step lies on one piece of the road, so its limit and slope are exact. For that, each landmark is a knot,
which moves in time as the legs between landmarks are stretched.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from vil.kinematics import GRAVITY_MPS2, Array
from vil.studies.best.energy import standing_saves_w
from vil.studies.best.grid import StretchableDrive
from vil.studies.best.profile import SpeedProfile
from vil.studies.best.qp import Index, QuadraticProgram, Term
from vil.studies.best.rules import Corner, Rules

_MISS_PRICE_MPS2 = 100.0  # Times the mass, in J/m: far above what any metre gained can save.
_LANDMARK_PRICE_MPS2 = 500.0  # Higher still, so that no deadline is met by moving a sign.
_PLAY_M = 0.01


class TrustRegion(NamedTuple):
    least: Array
    most: Array
    """How each leg may be stretched, as a share of its length."""
    sooner_s: float
    later_s: float
    """How far the finish may move."""
    damping: float
    """The price on changing any speed, for when the steps swing to and fro."""


class Iterate(NamedTuple):
    drive: SpeedProfile
    miss_m: float
    """By how much the drive still misses its corners and landmarks."""
    stretch: Array


def improve(
    rules: Rules, layout: StretchableDrive, corners: Sequence[Corner], region: TrustRegion, blur_mps: float
) -> Iterate | None:
    """Solve the problem as it looks near the layout's guess."""
    rigid = not region.most.any() or not (len(layout.landmarks) or region.sooner_s or region.later_s)
    # A poor guess may reach a sign too soon to brake for it. Then the car's limits bend too, at a price.
    for elastic in (False, True):
        step = _Subproblem(rules, layout, region)
        step.move()
        step.stretch_legs()
        step.keep_limits()
        misses = [step.keep_accelerations(elastic)]
        step.pay_for_speed(blur_mps)
        step.pay_for_force()
        misses += [step.pass_corners(corners), step.pass_landmarks(), step.keep_behind(), step.end_at_speed()]
        if (values := step.program.solve(1e-9 if rigid else 1e-7)) is not None:
            break
    else:
        return None
    stretch = np.clip(values[step.legs], region.least, region.most)
    time_s = layout.guess.time_s + np.append(0.0, np.cumsum(stretch[step.leg] * step.dh))
    speed_mps = np.minimum(values[step.v], rules.top_mps(step.limit_mps, time_s))
    speed_mps[speed_mps < 1e-5] = 0.0
    speed_mps[0] = rules.start_mps
    return Iterate(SpeedProfile(time_s, speed_mps), float(values[np.concatenate(misses)].max()), stretch)


class _Subproblem:
    """Forces and energies are per kilogram of inertia, which keeps the numbers near 1 for any car."""

    def __init__(self, rules: Rules, layout: StretchableDrive, region: TrustRegion) -> None:
        self.rules, self.layout, self.region = rules, layout, region
        self.guess = guess = layout.guess
        self.car = car = rules.car
        self.kg = car.inertia_kg
        self.h = np.diff(guess.time_s)
        leg = layout.legs.searchsorted(np.arange(len(self.h)), side="right") - 1
        self.leg, self.dh = np.maximum(leg, 0), self.h * (leg >= 0)
        self.pieces = layout.pieces
        self.slope = rules.terrain.slope[self.pieces]
        self.gravity = GRAVITY_MPS2 * self.slope * car.mass_kg / self.kg
        limits_mps = np.pad(rules.terrain.limit_mps[self.pieces], 1, mode="edge")
        self.limit_mps = np.minimum(limits_mps[:-1], limits_mps[1:])  # At each knot.
        self.middle = (guess.speed_mps[1:] + guess.speed_mps[:-1]) / 2
        self.accel = np.diff(guess.speed_mps) / self.h
        self.road = np.array(car.road_load) / self.kg

        self.program = program = QuadraticProgram()
        steps = len(self.h)
        self.v, self.s = program.variables(steps + 1), program.variables(steps + 1)
        self.v0, self.v1 = self.v[:-1], self.v[1:]
        self.drive, self.regen, self.friction = (program.variables(steps) for _ in range(3))
        self.legs = program.variables(len(layout.legs))
        self.stretch = self.legs[self.leg]  # Of each step.
        self.shift_s = program.variables(len(layout.legs) + 1)  # Of the start of each leg, and of the finish.

        power_n = car.regen_power_w / (self.middle + 0.01)
        self.most_regen = np.minimum(car.regen_force_n, power_n) / self.kg
        self.most_regen_slope = -self.most_regen / (self.middle + 0.01) * (power_n < car.regen_force_n)
        self.fade = car.regen_force_n / car.regen_fade_mps / self.kg

    def move(self) -> None:
        program, h, dh, v0, v1 = self.program, self.h, self.dh, self.v0, self.v1
        program.equal((1, [self.v[0], self.s[0]]), to=np.array([self.rules.start_mps, 0.0]))
        program.equal(
            (1, self.s[1:]),
            (-1, self.s[:-1]),
            (-h / 2, v0),
            (-h / 2, v1),
            (-self.middle * dh, self.stretch),
            to=np.zeros_like(h),
        )
        slope = polyval(self.middle, polyder(self.road))
        program.equal(
            (1, self.drive),
            (-1, self.regen),
            (-1, self.friction),
            (1 / h - slope / 2, v0),
            (-1 / h - slope / 2, v1),
            (self.accel * dh / h, self.stretch),
            to=polyval(self.middle, self.road) - slope * self.middle + self.gravity,
        )

    def stretch_legs(self) -> None:
        program, layout, region, shift_s = self.program, self.layout, self.region, self.shift_s
        program.equal((1, shift_s[1:]), (-1, shift_s[:-1]), (-layout.legs_s, self.legs), to=0 * region.most)
        fixed = np.append(0, layout.legs.searchsorted(layout.anchors))
        program.equal((1, shift_s[fixed]), to=np.zeros(len(fixed)))
        program.at_most((-1, self.legs), bound=-region.least)
        program.at_most((1, self.legs), bound=region.most)
        program.at_most(([-1, 1], shift_s[-1]), bound=np.array([region.sooner_s, region.later_s]))

    def keep_accelerations(self, elastic: bool) -> Index:
        """Returns by how much each step breaks them, in cm/s, if that is allowed."""
        program, terrain = self.program, self.rules.terrain
        broken = self._misses(len(self.h) * elastic, _LANDMARK_PRICE_MPS2)
        for sign, limit in ((1, terrain.accel_mps2[self.pieces]), (-1, terrain.brake_mps2[self.pieces])):
            terms: list[Term] = [(sign, self.v1), (-sign, self.v0), (-limit * self.dh, self.stretch)]
            program.at_most(*terms, *[(-0.01, broken)] * elastic, bound=limit * self.h)
        return broken

    def keep_limits(self) -> None:
        program, rules, v0, v1 = self.program, self.rules, self.v0, self.v1
        zeros = np.zeros_like(self.h)
        for variable in (v1, self.drive, self.regen, self.friction):
            program.at_most((-1, variable), bound=zeros)
        program.at_most((1, v1), bound=rules.top_mps(self.limit_mps, self.guess.time_s)[1:])
        program.at_most((1, self.regen), (-self.fade / 2, v0), (-self.fade / 2, v1), bound=zeros)
        slope = self.most_regen_slope
        program.at_most(
            (1, self.regen), (-slope / 2, v0), (-slope / 2, v1), bound=self.most_regen - slope * self.middle
        )
        top_mps = max(rules.limit_mps, rules.start_mps)
        if self.car.most_accel_mps2(top_mps, slope=max(self.slope.max(), 0.0)) < rules.accel_max_mps2:
            # The tangent to force = power / speed, taken no lower than where the motor becomes the limit.
            power = self.car.motor_power_w * self.car.gear_efficiency / self.kg
            at = np.maximum(self.middle, max(power / (rules.accel_max_mps2 + self.road[0]), 1.0))
            half = power / at**2 / 2
            program.at_most((1, self.drive), (half, v0), (half, v1), bound=2 * power / at)

    def pay_for_speed(self, blur_mps: float) -> None:
        program, rules, speed = self.program, self.rules, self.guess.speed_mps
        eta, inverter = self.car.gear_efficiency, self.car.inverter_w_per_n
        rate = np.convolve(self.road, [inverter, 1.0]) / eta
        rate[:2] += np.array([self.car.aux_w, self.car.iron_n]) / self.kg
        slope_of, saving = polyder(rate), standing_saves_w(rules, self.slope) / self.kg
        for share, weight in ((0.0, 1 / 6), (0.5, 2 / 3), (1.0, 1 / 6)):  # Simpson's rule is exact here.
            at = speed[:-1] + share * np.diff(speed)
            still = np.maximum(1 - at / blur_mps, 0.0)
            bend = np.maximum(polyval(at, polyder(slope_of)), 0.0)  # A fitted road load can have B < 0.
            curve = weight * self.h * (bend + self.region.damping)
            slope = weight * self.h * (polyval(at, slope_of) + 2 * saving * still / blur_mps) - curve * at
            program.cost(slope * (1 - share), self.v0)
            program.cost(slope * share, self.v1)
            program.product_cost(curve * (1 - share) ** 2 / 2, self.v0, self.v0)
            program.product_cost(curve * share * (1 - share), self.v0, self.v1)
            program.product_cost(curve * share**2 / 2, self.v1, self.v1)
            program.cost(weight * self.dh * (polyval(at, rate) - saving * still**2), self.stretch)
        program.cost(self.dh * self.gravity * inverter / eta, self.stretch)
        last = self.v[-1:]
        program.product_cost((1 / eta - self.car.mass_kg / self.kg) / 2, last, last)
        program.cost(inverter / eta, last)

    def pay_for_force(self) -> None:
        program, h, middle = self.program, self.h, self.middle
        eta, inverter = self.car.gear_efficiency, self.car.inverter_w_per_n
        force = self.accel + polyval(middle, self.road) + self.gravity
        drive, braking = np.maximum(force, 0.0), np.maximum(-force, 0.0)
        regen = np.minimum(braking, self.car.most_regen_n(middle) / self.kg)
        copper = self.car.copper_w_per_n2 * self.kg
        for variable, now, square, per_mps, fixed in (
            (self.drive, drive, copper / eta**2, 0.0, 0.0),
            (self.regen, regen, copper * eta**2, 1 / eta - eta, (1 / eta + eta) * inverter),
            (self.friction, braking - regen, 0.0, 1 / eta, inverter / eta),
        ):
            price = per_mps * middle + fixed
            program.product_cost(square * h, variable, variable)
            program.cost(price * h, variable)
            program.cost(per_mps * now * h / 2, self.v0)
            program.cost(per_mps * now * h / 2, self.v1)
            program.cost(self.dh * ((square * now + price) * now), self.stretch)

    def pass_corners(self, corners: Sequence[Corner]) -> Index:
        """Corners may be missed at a price, so that a poor guess still leads somewhere."""
        time_s, position_m, side = np.array(corners).reshape(-1, 3).T
        misses = self._misses(len(corners) + 1, _MISS_PRICE_MPS2)
        self.program.at_most(*self._position(time_s, side), (-1, misses[:-1]), bound=side * position_m)
        both = np.array([1.0, -1.0])
        self.program.at_most((both, self.s[-1]), (-1, misses[-1]), bound=both * self.rules.end_m)
        return misses

    def keep_behind(self) -> Index:
        time_s, position_m = self.rules.ceiling
        misses = self._misses(len(time_s), _MISS_PRICE_MPS2)
        self.program.at_most(*self._position(time_s, 1.0), (-1, misses), bound=position_m)
        return misses

    def end_at_speed(self) -> Index:
        """Returns by how much the final speed is missed, in m/s."""
        if self.rules.final_mps is None:
            return self._misses(0, _LANDMARK_PRICE_MPS2)
        miss, both = self._misses(1, _LANDMARK_PRICE_MPS2), np.array([1.0, -1.0])
        self.program.at_most((both, self.v[-1]), (-1, miss), bound=both * self.rules.final_mps)
        return miss

    def pass_landmarks(self) -> Index:
        knots, at_m = self.layout.landmarks, self.rules.terrain.landmarks_m
        misses = self._misses(len(knots), _LANDMARK_PRICE_MPS2)
        # With every time fixed, a drive at the limits has no way to make up for the last rounding error.
        play_m = 0.0 if self.region.most.any() else _PLAY_M
        for side in (1, -1):
            self.program.at_most((side, self.s[knots]), (-1, misses), bound=side * at_m + play_m)
        return misses

    def _position(self, time_s: Array, sign: Array | float) -> list[Term]:
        """Where the car is at these times. A stretch moves each knot to a later time, and they stay."""
        knots_s = self.guess.time_s
        step = np.minimum(knots_s.searchsorted(time_s + 1e-9) - 1, len(self.h) - 1)
        into_step_s, leg = time_s - knots_s[step], self.leg[step]
        into_leg_s = np.maximum(time_s - knots_s[self.layout.legs[leg]], 0.0)
        next_knots_s = into_step_s**2 / (2 * self.h[step])
        speed_mps = self.guess.speed_at(time_s)
        gained_m = self.guess.position_at(time_s) - self.guess.position_m[step]
        return [
            (sign, self.s[step]),
            (sign * (into_step_s - next_knots_s), self.v0[step]),
            (sign * next_knots_s, self.v1[step]),
            (-sign * speed_mps, self.shift_s[leg]),
            (sign * (gained_m * (self.dh[step] > 0) - speed_mps * into_leg_s), self.legs[leg]),
        ]

    def _misses(self, count: int, price_mps2: float) -> Index:
        misses = self.program.variables(count)
        self.program.cost(price_mps2, misses)
        self.program.at_most((-1, misses), bound=np.zeros(count))
        return misses
