"""The keys of a scenario's `vehicle`, and of a file that defines a type of car."""

from dataclasses import asdict, replace
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from vil.core.car_types import CAR_TYPES, IONIQ_5, nearest_in_mass, road_load_in_si, scaled
from vil.core.powertrain import CarType, VehicleClass
from vil.core.scenario.fields import ANY_CASE, Section
from vil.errors import suggest

ODOMETER_ERROR = 0.005
"""The most that an odometer errs, as a share of the distance."""
LEAST_MASS_KG, MOST_MASS_KG = 100, 50_000
_ALWAYS_KNOWN = {"mass_kg", "aux_w"}


def _always_slows(road_load: tuple[float, float, float]) -> tuple[float, float, float]:
    a, b, c = road_load
    if a <= 0 or c <= 0 or (b < 0 and b**2 >= 4 * a * c):
        raise ValueError("a road load is [A, B, C], where A, C and the force A + Bv + Cv² are all above 0")
    return road_load


Mass = Annotated[float, Field(ge=LEAST_MASS_KG, le=MOST_MASS_KG)]
AuxPower = Annotated[float, Field(ge=0, le=50_000)]
MotorPower = Annotated[float, Field(ge=2000, le=2e6)]
RoadLoad = Annotated[
    tuple[
        Annotated[float, Field(le=10_000)],
        Annotated[float, Field(le=500)],
        Annotated[float, Field(le=20)],
    ],
    AfterValidator(_always_slows),
]


class TypeKeys(Section):
    """The figures of a `CarType`, which explains them."""

    mass_kg: Mass | None = None
    aux_w: AuxPower | None = None
    vehicle_class: Annotated[VehicleClass, ANY_CASE] | None = None
    length_m: float | None = Field(default=None, ge=1, le=30)
    rotating_share: float | None = Field(default=None, ge=0, le=0.3)
    road_load: RoadLoad | None = None
    road_load_epa: RoadLoad | None = None
    """In lbf and mph, as EPA's list has it."""
    motor_power_w: MotorPower | None = None
    gear_efficiency: float | None = Field(default=None, ge=0.5, le=1)
    copper_w_per_n2: float | None = Field(default=None, ge=0, le=0.02)
    inverter_w_per_n: float | None = Field(default=None, ge=0, le=5)
    iron_n: float | None = Field(default=None, ge=0, le=2000)
    regen_force_n: float | None = Field(default=None, ge=0, le=5e5)
    regen_power_w: float | None = Field(default=None, ge=0, le=2e6)
    regen_fade_mps: float | None = Field(default=None, ge=0.1, le=15)
    pack_v: float | None = Field(default=None, ge=24, le=1200)
    pack_kwh: float | None = Field(default=None, ge=1, le=2000)

    @model_validator(mode="after")
    def _one_road_load(self) -> "TypeKeys":
        if self.road_load and self.road_load_epa:
            raise ValueError("road_load and road_load_epa state the same thing. Keep one of them")
        return self

    def _changed(self, car: CarType) -> CarType:
        stated = {key: value for key in TypeKeys.model_fields if (value := getattr(self, key)) is not None}
        if self.road_load_epa:
            stated["road_load"] = road_load_in_si(*stated.pop("road_load_epa"))
        return replace(car.loaded_to(self.mass_kg or car.mass_kg), **stated)


class OwnType(TypeKeys):
    """A user's type. What it leaves out is that of the bundled type nearest in mass, scaled to its own."""

    name: str = Field(default="own", min_length=1, max_length=300)
    mass_kg: Mass
    motor_power_w: MotorPower

    @model_validator(mode="after")
    def _has_a_road_load(self) -> "OwnType":
        if not (self.road_load or self.road_load_epa):
            raise ValueError("road_load is missing. Add it as [A, B, C] in N and m/s, or add road_load_epa")
        return self

    @property
    def car_type(self) -> CarType:
        like = scaled(nearest_in_mass(self.mass_kg), self.mass_kg)
        regen_w = min(like.regen_power_w, self.motor_power_w)
        return self._changed(replace(like, name=self.name, regen_power_w=regen_w))


def _known_type(value: Any) -> str | OwnType:
    if isinstance(value, CarType):
        value = value.name if value == CAR_TYPES.get(value.name) else asdict(value)
    if isinstance(value, dict | OwnType):
        return OwnType.model_validate(value)
    if (name := str(value).lower()) not in CAR_TYPES:
        raise ValueError(
            f"no such bundled type. {suggest(name, CAR_TYPES)} Or give the path of a .yaml or .json file"
        )
    return name


class Car(TypeKeys):
    """A type, any of its figures that differ, and how the car answers a command."""

    type: Annotated[str | OwnType, BeforeValidator(_known_type)] | None = None
    """Default: the Ioniq 5. Loading puts a file's keys in place of its path, so that a stored run has them."""
    mass_kg: Mass = IONIQ_5.mass_kg
    aux_w: AuxPower = IONIQ_5.aux_w
    """Unless they are stated, these two are the type's."""
    lag_s: float = Field(default=0.3, ge=0, le=3)
    delay_s: float = Field(default=0.2, ge=0, le=3)
    accel_min_mps2: float = Field(default=-3.0, ge=-10, le=-0.2)
    accel_max_mps2: float = Field(default=2.0, ge=0.2, le=10)
    jerk_mps3: float | None = Field(default=None, ge=0.5, le=1000)
    """The fastest that the command may change. Default: no limit."""
    response: float = Field(default=1.0, ge=0.1, le=2)
    """The share of a command that the built-in car delivers. Agents are not told."""
    odometer_error: float = Field(default=0.0, ge=-ODOMETER_ERROR, le=ODOMETER_ERROR)
    """The built-in car's odometer error, as a share of the distance. Agents are not told."""
    own_physics: bool | None = None
    """Set by the harness if the vehicle states no type. The type's energy is then another car's."""

    @property
    def unchanged_type(self) -> CarType:
        return self.type.car_type if isinstance(self.type, OwnType) else CAR_TYPES[self.type or IONIQ_5.name]

    @property
    def types_own_keys(self) -> set[str]:
        """Those of the mass and the auxiliaries that are just as the type has them."""
        unchanged = self.unchanged_type
        return {key for key in _ALWAYS_KNOWN if getattr(self, key) == getattr(unchanged, key)}

    @property
    def car_type(self) -> CarType:
        """The type, as the other keys change it. Each call makes it anew, so keep it."""
        return self._changed(self.unchanged_type)

    @model_validator(mode="after")
    def _with_the_types_own(self) -> "Car":
        for key in _ALWAYS_KNOWN - self.model_fields_set:
            object.__setattr__(self, key, getattr(self.unchanged_type, key))
        return self

    @model_serializer(mode="wrap")
    def _by_the_types_defaults(
        self, handler: SerializerFunctionWrapHandler, info: SerializationInfo
    ) -> dict[str, Any]:
        """Where defaults are left out, they are the type's: 2041 kg is no default for a Bolt."""
        keys: dict[str, Any] = handler(self)
        if not info.exclude_defaults:
            return keys
        changed = {key: getattr(self, key) for key in sorted(_ALWAYS_KNOWN - self.types_own_keys)}
        return changed | {key: value for key, value in keys.items() if key not in _ALWAYS_KNOWN}
