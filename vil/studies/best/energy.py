"""The parts of the power train's energy that the optimiser has to treat apart: standing, and friction."""

import numpy as np

from vil.kinematics import Array
from vil.studies.best.profile import SpeedProfile
from vil.studies.best.rules import Rules

_SLOW_MPS = 3.0
_MOVING_OFF_MPS2 = 0.3
_LEAST_BLUR_MPS = 0.05


def standing_saves_w(rules: Rules, slope: Array) -> Array:
    """A car at rest draws this much less than one that barely moves, and so pushes against tyres and slope."""
    power_w, zeros = rules.car.power_w, np.zeros_like(slope)
    return np.maximum(power_w(zeros + 1e-9, zeros, slope) - power_w(0.0, 0.0), 0.0)


def standing_might_save_kj(rules: Rules, drive: SpeedProfile) -> float:
    """The most that a drive could gain by standing where it is slow. Moving off uphill offers no such gain."""
    step_s, slope = np.diff(drive.time_s), _middles(rules, drive)[1]
    moving_off = np.diff(drive.speed_mps) > _MOVING_OFF_MPS2 * step_s
    slow_s = step_s * (drive.speed_mps[1:] < _SLOW_MPS)
    return float(slow_s @ standing_saves_w(rules, slope * ~moving_off)) / 1e3


def climbing_strain_kj(rules: Rules, drive: SpeedProfile) -> float:
    """What the motor would spend on holding the car against climbs, over the time that it is slow on them."""
    middle_mps, slope = _middles(rules, drive)
    strain_w = standing_saves_w(rules, np.maximum(slope, 0.0)) - standing_saves_w(rules, 0 * slope)
    return float(strain_w * (middle_mps < _SLOW_MPS) @ np.diff(drive.time_s)) / 1e3


def descending_strain_kj(rules: Rules, drive: SpeedProfile) -> float:
    """What the motor loses in holding the car back on descents, where it is slow enough to stand instead."""
    car, (middle_mps, slope) = rules.car, _middles(rules, drive)
    holding_n = np.clip(-car.wheel_force_n(middle_mps, 0 * slope, slope), 0.0, car.most_regen_n(middle_mps))
    strain_w = (car.copper_w_per_n2 * holding_n + car.inverter_w_per_n) * holding_n
    slow = 2 * car.road_load[2] * middle_mps**3 < strain_w  # Making up for a stand would cost less in drag.
    return float(strain_w * slow @ np.diff(drive.time_s)) / 1e3


def convex_blur_mps(rules: Rules) -> float:
    """The least blur at which the cost of speed is still convex.

    On a climb, or where the road load has next to no linear part, that would blur every speed. There it goes by
    the speed below which standing for a part of the time beats driving steadily.
    """
    _, linear, square = np.array(rules.car.road_load) / rules.car.gear_efficiency
    saves_w = standing_saves_w(rules, np.array([0.0, rules.terrain.slope.max()]))
    level_mps, climbing_mps = np.cbrt(saves_w / (2 * max(square, 1e-3)))
    convex_mps = np.sqrt(saves_w[0] / max(linear, 1e-9))
    return float(max(min(convex_mps, 2 * level_mps), climbing_mps, _LEAST_BLUR_MPS))


def blurred_energy_kj(rules: Rules, drive: SpeedProfile, blur_mps: float) -> float:
    """The energy lost if the saving of standing faded out up to `blur_mps`.

    It errs low, as a bound should: each step counts at its middle, where a long step pays for no kink.
    """
    middle_mps, slope = _middles(rules, drive)
    share = np.maximum(1 - middle_mps / blur_mps, 0.0) ** 2 * (middle_mps > 0)
    saved_kj = float(standing_saves_w(rules, slope) * share @ np.diff(drive.time_s)) / 1e3
    return drive.lost_kj(rules.car, lambda _: slope, samples=1) - saved_kj


def friction_heat_kj(rules: Rules, drive: SpeedProfile) -> float:
    """What the friction brakes burn."""
    (middle_mps, slope), step_s = _middles(rules, drive), np.diff(drive.time_s)
    braking_n = -rules.car.wheel_force_n(middle_mps, np.diff(drive.speed_mps) / step_s, slope)
    return float(np.maximum(braking_n - rules.car.most_regen_n(middle_mps), 0.0) @ (middle_mps * step_s)) / 1e3


def _middles(rules: Rules, drive: SpeedProfile) -> tuple[Array, Array]:
    """The speed and the slope in the middle of each step."""
    middle_m = (drive.position_m[1:] + drive.position_m[:-1]) / 2
    slope = rules.terrain.slope[rules.terrain.landmarks_m.searchsorted(middle_m)]
    return (drive.speed_mps[1:] + drive.speed_mps[:-1]) / 2, slope
