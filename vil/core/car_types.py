"""The bundled types of car, with the source of each number.

"EPA" is the 2022 test car list, by test number: the test weight, the rated power and the target road load. A
length, a pack or a limit to regeneration that stands beside those is as commonly quoted, and unverified.
Whatever else a type does not state is the Ioniq 5's, scaled to its mass, and so is assumed.
"""

from dataclasses import replace
from typing import Any

from vil.core.powertrain import CarType

_LB_KG, _LBF_N, _MPH_MPS, _HP_W = 0.45359237, 4.4482216, 0.44704, 745.7

IONIQ_5 = CarType(
    name="ioniq-5",
    vehicle_class="passenger",
    length_m=4.635,
    # EPA NHYX10071445, rounded.
    mass_kg=2041.0,
    road_load=(111.9, 1.080, 0.5093),
    motor_power_w=168e3,
    # Real cars' replies, in github.com/OBDb/Hyundai-IONIQ-5.
    aux_w=900.0,
    pack_v=710.0,
    # Assumed.
    pack_kwh=78.952,  # 111.2 Ah.
    rotating_share=0.015,
    gear_efficiency=0.97,
    copper_w_per_n2=9e-5,
    inverter_w_per_n=0.2,
    iron_n=15.0,
    regen_force_n=5000.0,
    regen_power_w=60e3,
    regen_fade_mps=2.0,
)


def scaled(car: CarType, mass_kg: float) -> CarType:
    """A car of another size, whose power train loses the same share at the same acceleration."""
    size = mass_kg / car.mass_kg
    return replace(
        car.loaded_to(mass_kg),
        motor_power_w=car.motor_power_w * size,
        copper_w_per_n2=car.copper_w_per_n2 / size,
        iron_n=car.iron_n * size,
        regen_force_n=car.regen_force_n * size,
        regen_power_w=car.regen_power_w * size,
        pack_kwh=car.pack_kwh * size,
    )


def road_load_in_si(a_lbf: float, b_lbf_per_mph: float, c_lbf_per_mph2: float) -> tuple[float, float, float]:
    return a_lbf * _LBF_N, b_lbf_per_mph * _LBF_N / _MPH_MPS, c_lbf_per_mph2 * _LBF_N / _MPH_MPS**2


def _from_epa(name: str, lb: float, hp: float, road_load: tuple[float, float, float], **keys: Any) -> CarType:
    car = scaled(IONIQ_5, round(lb * _LB_KG, 0))
    return replace(car, name=name, motor_power_w=hp * _HP_W, road_load=road_load_in_si(*road_load), **keys)


_BUNDLED = {
    IONIQ_5: "Hyundai Ioniq 5, rear-wheel drive (EPA NHYX10071445)",
    _from_epa("ioniq-5-awd", 4750, 320, (26.849, 0.40922, 0.020726), pack_kwh=IONIQ_5.pack_kwh): (
        "Hyundai Ioniq 5, all-wheel drive (EPA NHYX10071496)"
    ),
    _from_epa(
        "bolt",
        3875,
        200,
        (30.51, 0.0152, 0.02151),
        length_m=4.145,
        regen_power_w=70e3,
        pack_v=350.0,
        pack_kwh=65.0,
    ): ("Chevrolet Bolt EV, a small car (EPA NGMX10068599)"),
    _from_epa(
        "model-3",
        4250,
        257,
        (37.17, 0.047, 0.0144),
        length_m=4.694,
        regen_power_w=75e3,
        pack_v=345.0,
        pack_kwh=60.0,
    ): ("Tesla Model 3, a rear-wheel-drive saloon (EPA NTSL10071574)"),
    _from_epa("r1t", 7000, 872, (44.81, 0.9309, 0.01765), length_m=5.514, pack_v=400.0, pack_kwh=135.0): (
        "Rivian R1T, a pick-up (EPA NRIV10071338)"
    ),
    # A rolling coefficient of 0.009, and a drag area of 1.75 m² in air of 1.2 kg/m³.
    replace(
        scaled(IONIQ_5, 3200.0),
        name="van",
        vehicle_class="delivery",
        length_m=6.0,
        road_load=(283.0, 0.0, 1.05),
        motor_power_w=150e3,
        regen_power_w=70e3,
        pack_v=400.0,
        pack_kwh=70.0,
    ): "A half-laden panel van (assumed: EPA's list has none)",
    # A rolling coefficient of 0.007, and a drag area of 5.5 m².
    replace(
        scaled(IONIQ_5, 16_000.0),
        name="city-bus",
        vehicle_class="bus",
        length_m=12.0,
        road_load=(1100.0, 0.0, 3.3),
        motor_power_w=300e3,
        regen_force_n=20e3,
        regen_power_w=200e3,
        pack_v=650.0,
        pack_kwh=400.0,
        aux_w=5000.0,
    ): "A half-full city bus (assumed)",
}
CAR_TYPES = {car.name: car for car in _BUNDLED}
DESCRIPTIONS = {car.name: words for car, words in _BUNDLED.items()}


def nearest_in_mass(mass_kg: float) -> CarType:
    return min(CAR_TYPES.values(), key=lambda car: max(car.mass_kg / mass_kg, mass_kg / car.mass_kg))
