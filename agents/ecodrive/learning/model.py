"""A trained model, and its file: versioned JSON, never a pickle."""

import dataclasses
import functools
import json
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from ecodrive.dynamics import Limits
from ecodrive.learning.sets import Sets, hull_boundary, learn_sets
from ecodrive.planning.cost import RouteCost
from vil import CAR_TYPES, CarType, EnergyFit, InputError, Mission
from vil.kinematics import Array

MODEL_FORMAT = 1
_IONIQ_5 = CAR_TYPES["ioniq-5"]
_Row = tuple[float, float, float]
_Planes = Annotated[list[_Row], Field(min_length=1)]


@dataclass(frozen=True)
class Scope:
    """What a model was trained for. Lag and delay are not here: the estimator compensates for them."""

    speed_mps: float
    gps_bound_m: float
    mass_kg: float
    aux_w: float
    accel_min_mps2: float
    accel_max_mps2: float
    car_type: CarType | None = None
    """`None` stands for the Ioniq 5, at any load."""

    @property
    def limits(self) -> Limits:
        return Limits(self.speed_mps, self.accel_max_mps2, -self.accel_min_mps2)

    @classmethod
    def around(cls, mission: Mission) -> "Scope":
        """A scope that holds a mission, rounded outwards so that similar missions share a model."""
        return cls(
            next((top for top in (23.0, 32.0) if top >= mission.speed_limit_mps), mission.speed_limit_mps),
            next((bound for bound in (3.0, 10.0) if bound >= mission.gps_bound_m), mission.gps_bound_m),
            mission.mass_kg,
            mission.aux_w,
            min(mission.accel_min_mps2, -3.0),
            max(mission.accel_max_mps2, 2.0),
            None if _differ_in_load_alone(mission.car_type, _IONIQ_5) else mission.car_type,
        )

    def uncovered(self, mission: Mission) -> str | None:
        """The first of a mission's limits that goes beyond the data, if any does."""
        return _first_outside(
            ("route.speed_limit_mps", mission.speed_limit_mps, 0.0, self.speed_mps),
            ("gps.bound_m", mission.gps_bound_m, 0.0, self.gps_bound_m),
            ("vehicle.accel_min_mps2", mission.accel_min_mps2, self.accel_min_mps2, 0.0),
            ("vehicle.accel_max_mps2", mission.accel_max_mps2, 0.0, self.accel_max_mps2),
        )

    def car_mismatch(self, mission: Mission) -> str | None:
        """How a mission's car spends energy differently, if it does."""
        if not _differ_in_load_alone(mission.car_type, own := self.car_type or _IONIQ_5):
            return f"vehicle.type = {mission.car_type.name} has other figures than its {own.name}"
        return _first_outside(
            ("vehicle.mass_kg", mission.mass_kg, 0.98 * self.mass_kg, 1.02 * self.mass_kg),
            ("vehicle.aux_w", mission.aux_w, self.aux_w - 25, self.aux_w + 25),
        )


def _differ_in_load_alone(car: CarType, other: CarType) -> bool:
    return dataclasses.replace(other.loaded_to(car.mass_kg), name=car.name, aux_w=car.aux_w) == car


def _first_outside(*ranges: tuple[str, float, float, float]) -> str | None:
    outside = (f"{key} = {x:g} is outside {a:g} to {b:g}" for key, x, a, b in ranges if not a <= x <= b)
    return next(outside, None)


@dataclass(frozen=True)
class EnergyModel:
    """The paper's P for the MPC, and the finer model for the route plan."""

    P: tuple[_Row, _Row, _Row]
    route: RouteCost

    @classmethod
    def of(cls, P: Array, route: RouteCost) -> "EnergyModel":
        a, b, c = ((x, y, z) for x, y, z in P.tolist())
        return cls((a, b, c), route)

    @classmethod
    def of_fit(cls, fit: EnergyFit) -> "EnergyModel":
        car = fit.car_type
        return cls.of(fit.P, RouteCost.of_quadratic(fit.P) if car is None else RouteCost.of_car(car))

    @property
    def matrix(self) -> Array:
        return np.array(self.P)


@dataclass(frozen=True, eq=False)
class TrainedModel:
    scope: Scope
    pairs: Array
    """The recorded (speed, acceleration) pairs. The terminal sets are made from them for each road."""
    energy: EnergyModel
    by_steps_left: list[Array]
    """The planes of V_k, for k = 0, 1, 2 ..."""
    time_free: Array
    """The planes of the paper's V."""

    @functools.lru_cache(maxsize=64)  # noqa: B019 (it keeps at most 64 models alive)
    def sets(self, limits: Limits, noise_m: float = 0.0) -> tuple[Sets, Sets]:
        """S and P from those pairs that keep within `limits`."""
        pairs, top_mps = hull_boundary(self.pairs, limits), limits.speed_mps
        return learn_sets(pairs, top_mps, "stay", noise_m), learn_sets(pairs, top_mps, "pass", noise_m)

    def to_json(self) -> str:
        parts = {
            "format": MODEL_FORMAT,
            "kind": "ecodrive-model",
            "scope": dataclasses.asdict(self.scope),
            "energy": dataclasses.asdict(self.energy),
            "pairs": self.pairs.tolist(),
            "time_free": self.time_free.tolist(),
            "by_steps_left": [planes.tolist() for planes in self.by_steps_left],
        }
        compact = functools.partial(json.dumps, separators=(",", ":"))
        return "{\n" + ",\n".join(f'"{key}":{compact(value)}' for key, value in parts.items()) + "\n}\n"

    @classmethod
    def from_data(cls, data: dict[str, Any], source: str) -> "TrainedModel":
        if isinstance(data["format"], int | float) and data["format"] > MODEL_FORMAT:
            raise InputError(
                f"{source}: this trained model is in format {data['format']}, and this version of vil reads "
                f"up to format {MODEL_FORMAT}. Upgrade vil to open it."
            )
        try:
            stored = _ModelFile.model_validate(data)
        except ValidationError as error:
            problem = error.errors()[0]
            key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
            raise InputError(f"{source} is damaged: {key[1:]}: {problem['msg']}. Train again.") from None
        P = stored.energy.matrix
        if np.linalg.eigvalsh((P + P.T) / 2)[0] < -1e-6:
            raise InputError(f"{source}: P is not positive semidefinite, so the file is damaged. Train again.")
        costs = [np.array(planes) for planes in stored.by_steps_left]
        return cls(stored.scope, np.array(stored.pairs), stored.energy, costs, np.array(stored.time_free))


class _ModelFile(BaseModel, allow_inf_nan=False):
    format: Literal[1]
    kind: Literal["ecodrive-model"]
    scope: Scope
    energy: EnergyModel
    pairs: list[tuple[float, float]] = Field(min_length=3)
    time_free: _Planes
    by_steps_left: list[_Planes] = Field(min_length=2)
