"""A Hyundai Ioniq 5 (RWD, 225 hp) from the wheels to the pack's terminals.

docs/energy.md says which of these numbers are sourced and which are assumed.
"""

import math
from typing import Any, TypeVar

from vil.kinematics import GRAVITY_MPS2, clipped

Value = TypeVar("Value", bound=Any)
"""A float, or a NumPy array of them."""

# EPA 2022 test car list: road load A + Bv + Cv² at the test mass, and rated power.
TEST_MASS_KG = 2041.0
ROAD_A_N = 111.9
ROAD_B_N_PER_MPS = 1.080
ROAD_C_N_PER_MPS2 = 0.5093
MOTOR_POWER_W = 168e3

# Assumed.
ROTATING_SHARE = 0.015
GEAR_EFFICIENCY = 0.97
COPPER_W_PER_N2 = 9e-5
INVERTER_W_PER_N = 0.2
IRON_W_PER_MPS = 15.0
REGEN_FORCE_N = 5000.0
REGEN_POWER_W = 60e3
REGEN_FADE_MPS = 2.0

# 192 cells. Real packs read 710 V near half charge; the resistance and the slope are estimates.
HALF_CHARGE_V = 710.0
VOLTS_PER_CHARGE = 140.0
PACK_OHM = 0.2
CAPACITY_AS = 111.2 * 3600


class Powertrain:
    def __init__(self, mass_kg: float, aux_w: float) -> None:
        self.mass_kg, self.aux_w = mass_kg, aux_w
        self._inertia_kg, self._weight_n = mass_kg * (1 + ROTATING_SHARE), mass_kg * GRAVITY_MPS2
        self._rolling_n, self._rolling_n_per_mps = (
            road * mass_kg / TEST_MASS_KG for road in (ROAD_A_N, ROAD_B_N_PER_MPS)
        )

    def wheel_force_n(self, speed_mps: Value, accel_mps2: Value, slope: Any = 0.0) -> Value:
        """Force at the tyres. Air drag alone does not scale with mass. At rest, the brakes hold a slope."""
        resistance_n = (self._rolling_n + self._weight_n * slope) * (speed_mps > 0.0)
        drag_n = (self._rolling_n_per_mps + ROAD_C_N_PER_MPS2 * speed_mps) * speed_mps
        force_n: Value = self._inertia_kg * accel_mps2 + resistance_n + drag_n
        return force_n

    def power_w(self, speed_mps: Value, accel_mps2: Value, slope: Any = 0.0) -> Value:
        """Power drawn at the pack's terminals; negative while it is charged."""
        force_n = self.wheel_force_n(speed_mps, accel_mps2, slope)
        motor_n = _motor_force_n(force_n, speed_mps)
        load_n = abs(motor_n)
        loss_w = (COPPER_W_PER_N2 * load_n + INVERTER_W_PER_N) * load_n + IRON_W_PER_MPS * speed_mps
        power_w: Value = motor_n * speed_mps + loss_w + self.aux_w
        return power_w

    def most_accel_mps2(self, speed_mps: float, share: float = 1.0, slope: float = 0.0) -> float:
        """What the motor's rated power allows, or a share of that power."""
        most_n = share * MOTOR_POWER_W * GEAR_EFFICIENCY / clipped(speed_mps, 1.0, math.inf)
        spare_n = most_n - self.wheel_force_n(speed_mps, 0.0, slope)
        return spare_n / self._inertia_kg


class Pack:
    """An open-circuit voltage that follows the charge, behind a resistance."""

    def __init__(self, charge: float = 0.7) -> None:
        self.charge = charge

    def draw(self, power_w: float, duration_s: float) -> tuple[float, float]:
        """Terminal voltage and current while delivering `power_w`."""
        open_v = HALF_CHARGE_V + VOLTS_PER_CHARGE * (clipped(self.charge, 0.0, 1.0) - 0.5)
        discriminant = open_v * open_v - 4.0 * PACK_OHM * power_w
        terminal_v = (open_v + math.sqrt(discriminant)) / 2.0 if discriminant > 0.0 else open_v / 2.0
        current_a = (open_v - terminal_v) / PACK_OHM
        self.charge -= current_a * duration_s / CAPACITY_AS
        return terminal_v, current_a


def _motor_force_n(force_n: Any, speed_mps: Any) -> Any:
    """The motor brakes as far as it can, and the friction brakes take the rest. For floats and arrays."""
    driving_n = (abs(force_n) + force_n) / 2.0
    fade = _least(speed_mps / REGEN_FADE_MPS, 1.0)
    regen_n = _least(driving_n - force_n, _least(REGEN_FORCE_N * fade, REGEN_POWER_W / (speed_mps + 0.01)))
    return driving_n / GEAR_EFFICIENCY - regen_n * GEAR_EFFICIENCY


def _least(a: Any, b: Any) -> Any:
    """As `np.minimum`, but floats stay plain floats."""
    return (a + b - abs(a - b)) / 2.0
