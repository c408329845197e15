"""An electric car from the wheels to the pack's terminals. `car_types.py` has the bundled ones."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

from vil.kinematics import GRAVITY_MPS2, clipped

Value = TypeVar("Value", bound=Any)
"""A float, or a NumPy array of them."""
VehicleClass = Literal["passenger", "delivery", "truck", "bus"]
"""SUMO's words for them."""


@dataclass(frozen=True, slots=True)
class CarType:
    """All that decides what a drive costs. Its methods take floats or NumPy arrays.

    With F the motor's force at the tyres, which is negative while it regenerates, the battery gives

        F v + copper F² + inverter |F| + iron v + aux.
    """

    name: str
    vehicle_class: VehicleClass
    length_m: float
    mass_kg: float
    rotating_share: float
    """What the wheels and the rotor add to the inertia, as a share of the mass."""
    road_load: tuple[float, float, float]
    """A, B and C of the force A + Bv + Cv² that slows a coasting car of this mass, in N and m/s."""
    motor_power_w: float
    gear_efficiency: float
    copper_w_per_n2: float
    inverter_w_per_n: float
    iron_n: float
    regen_force_n: float
    regen_power_w: float
    regen_fade_mps: float
    """Below this speed, regeneration fades out in proportion."""
    pack_v: float
    """At half charge."""
    pack_kwh: float
    aux_w: float

    @property
    def inertia_kg(self) -> float:
        return self.mass_kg * (1 + self.rotating_share)

    def loaded_to(self, mass_kg: float) -> "CarType":
        """The same car with another load. Air drag alone does not grow with the mass."""
        if mass_kg == self.mass_kg:
            return self
        a, b, c = self.road_load
        return replace(
            self, mass_kg=mass_kg, road_load=(a * mass_kg / self.mass_kg, b * mass_kg / self.mass_kg, c)
        )

    def rolling_and_drag(self) -> tuple[float, float]:
        """A and C for a model that has no B. They give the same road load at 10 and 25 m/s."""
        a, b, c = self.road_load
        return a + b * 10 * 25 / (10 + 25), c + b / (10 + 25)

    def wheel_force_n(self, speed_mps: Value, accel_mps2: Value, slope: Any = 0.0) -> Value:
        """Force at the tyres. At rest, the brakes hold a slope."""
        a, b, c = self.road_load
        resistance_n = (a + self.mass_kg * GRAVITY_MPS2 * slope) * (speed_mps > 0.0)
        force_n: Value = self.inertia_kg * accel_mps2 + resistance_n + (b + c * speed_mps) * speed_mps
        return force_n

    def most_regen_n(self, speed_mps: Value) -> Value:
        """The hardest that the motor brakes. The friction brakes take the rest."""
        fade = _least(speed_mps / self.regen_fade_mps, 1.0)
        force_n: Value = _least(self.regen_force_n * fade, self.regen_power_w / (speed_mps + 0.01))
        return force_n

    def power_w(self, speed_mps: Value, accel_mps2: Value, slope: Any = 0.0) -> Value:
        """Power drawn at the pack's terminals; negative while it is charged."""
        force_n = self.wheel_force_n(speed_mps, accel_mps2, slope)
        driving_n = (abs(force_n) + force_n) / 2.0
        regen_n = _least(driving_n - force_n, self.most_regen_n(speed_mps))
        motor_n = driving_n / self.gear_efficiency - regen_n * self.gear_efficiency
        load_n = abs(motor_n)
        loss_w = (self.copper_w_per_n2 * load_n + self.inverter_w_per_n) * load_n + self.iron_n * speed_mps
        power_w: Value = motor_n * speed_mps + loss_w + self.aux_w
        return power_w

    def most_accel_mps2(self, speed_mps: float, share: float = 1.0, slope: float = 0.0) -> float:
        """What the motor's rated power allows at one speed, or a share of that power."""
        most_n = share * self.motor_power_w * self.gear_efficiency / clipped(speed_mps, 1.0, math.inf)
        return (most_n - self.wheel_force_n(speed_mps, 0.0, slope)) / self.inertia_kg


class Pack:
    """An open-circuit voltage that follows the charge, behind a resistance.

    Energy is counted at the terminals, so neither changes it. Every pack sags as the Ioniq 5's is estimated to:
    by 140 of its 710 V from full to empty, and with 0.2 Ω for its 168 kW.
    """

    def __init__(self, car: CarType, charge: float = 0.7) -> None:
        self.charge = charge
        self._half_v, self._swing_v = car.pack_v, 140.0 * car.pack_v / 710.0
        self._ohm = 0.2 * (car.pack_v / 710.0) ** 2 * (168e3 / max(car.motor_power_w, car.aux_w))
        self._capacity_as = car.pack_kwh * 3.6e6 / car.pack_v

    def draw(self, power_w: float, duration_s: float) -> tuple[float, float]:
        """Terminal voltage and current while delivering `power_w`."""
        open_v = self._half_v + self._swing_v * (clipped(self.charge, 0.0, 1.0) - 0.5)
        discriminant = open_v * open_v - 4.0 * self._ohm * power_w
        terminal_v = (open_v + math.sqrt(discriminant)) / 2.0 if discriminant > 0.0 else open_v / 2.0
        current_a = (open_v - terminal_v) / self._ohm
        self.charge -= current_a * duration_s / self._capacity_as
        return terminal_v, current_a


def _least(a: Any, b: Any) -> Any:
    """As `np.minimum`, but floats stay plain floats."""
    return (a + b - abs(a - b)) / 2.0
