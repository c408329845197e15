"""SUMO's MMPEVEM model of the Ioniq 5, read from the file that SUMO ships."""

import bisect
import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from vil.core.car_types import IONIQ_5
from vil.core.powertrain import CarType
from vil.core.scenario import Car
from vil.errors import InputError
from vil.system import plugins

_FILE = "data/emissions/MMPEVEM/Hyundai_Ioniq_5.rou.xml"
# MMPEVEM's own constants.
_GRAVITY_MPS2 = 9.81
_AIR_KG_PER_M3 = 1.204


class Mmpevem:
    """The file's car, with the scenario's mass and auxiliary load.

    Another type gets that power train in its own body. SUMO has one size of motor, so the body is scaled to
    that of the Ioniq 5, and `size` scales the power back.
    """

    def __init__(self, car: Car) -> None:
        car_type = car.car_type
        is_ioniq_5 = replace(car_type, aux_w=IONIQ_5.aux_w) == IONIQ_5.loaded_to(car.mass_kg)
        self.size = 1.0 if is_ioniq_5 else car.unchanged_type.mass_kg / IONIQ_5.mass_kg
        self.mass_kg = car.mass_kg / self.size
        # Without the battery device, which would stop a long drive and is not needed to read the power.
        self.parameters = {k: v for k, v in _shipped().items() if "battery." not in k}
        self.parameters["constantPowerIntake"] = repr(car.aux_w / self.size)
        # The file gives the motor's 125 kW under a key that the model does not read.
        self.parameters.setdefault("maximumPower", _shipped()["device.battery.maxPower"])
        if not is_ioniq_5:
            self.parameters |= {key: repr(value) for key, value in self._body(car_type).items()}
        self.voltage_v = self._number("nominalBatteryVoltage")

    def most_accel_mps2(self, speed_mps: float, slope: float = 0.0) -> float:
        """What the motor's torque, power and map of losses allow. Beyond it, the model gives NaN."""
        number, radius_m = self._number, self._number("wheelRadius")
        per_m = number("gearRatio") / radius_m
        rpms, torques_nm = _mapped_torques()
        column = min(bisect.bisect_right(rpms, speed_mps * per_m * 30 / math.pi), len(rpms) - 1)
        torque_n = min(number("maximumTorque"), torques_nm[column]) * per_m
        motor_n = min(torque_n, number("maximumPower") / max(speed_mps, 1.0)) * number("gearEfficiency")
        road_n = self.mass_kg * _GRAVITY_MPS2 * (number("rollDragCoefficient") + slope)
        air_n = _AIR_KG_PER_M3 / 2 * number("airDragCoefficient") * number("frontSurfaceArea") * speed_mps**2
        return (motor_n - road_n - air_n) / (self.mass_kg + number("internalMomentOfInertia") / radius_m**2)

    def _body(self, car: CarType) -> dict[str, float]:
        rolling_n, drag_kg_per_m = car.rolling_and_drag()
        number, radius_m = self._number, self._number("wheelRadius")
        growing = {
            "frontSurfaceArea": 2 * drag_kg_per_m / (_AIR_KG_PER_M3 * number("airDragCoefficient")),
            "internalMomentOfInertia": (car.inertia_kg - car.mass_kg) * radius_m**2,
            "maximumPower": car.motor_power_w,
            "maximumRecuperationPower": car.regen_power_w,
            "maximumRecuperationTorque": car.regen_force_n * radius_m / number("gearRatio"),
        }
        rolling = {"rollDragCoefficient": rolling_n / (car.mass_kg * _GRAVITY_MPS2)}
        return rolling | {key: value / self.size for key, value in growing.items()}

    def _number(self, key: str) -> float:
        return float(self.parameters[key])


@functools.cache
def _mapped_torques() -> tuple[list[float], list[float]]:
    """The motor speeds in the map of losses, and the most torque for which it has a value at each."""
    _, axes, table = _shipped()["powerLossMap"].split("|")
    rpms, torques_nm, losses_w = ([float(n) for n in text.split(",")] for text in (*axes.split(";"), table))
    columns = (zip(torques_nm, losses_w[i :: len(rpms)], strict=True) for i in range(len(rpms)))
    return rpms, [max(torque for torque, loss_w in column if math.isfinite(loss_w)) for column in columns]


@functools.cache
def _shipped() -> Mapping[str, str]:
    path = Path(plugins.require("sumo_data", "sumo").__path__[0]) / _FILE
    try:
        return {p.attrib["key"]: p.attrib["value"] for p in ElementTree.parse(path).iter("param")}
    except (OSError, ElementTree.ParseError) as error:
        raise InputError(f"{path}: cannot read SUMO's Ioniq 5 ({error}). Reinstall sumo-data.") from None
