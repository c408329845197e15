"""The file that `vil fit` writes, and that serves as an agent's model and as a type of car."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vil.core.energy import kinetic_kj
from vil.core.powertrain import CarType
from vil.core.scenario.car import OwnType
from vil.core.type_fit import Driving, fit_type
from vil.errors import InputError
from vil.kinematics import Array
from vil.readers.scenario.messages import validated
from vil.system.files import read_stored

FIT_FORMAT = 1
FIT_KIND = "energy-fit"
_MOST_BYTES = 20_000_000
_OWN_KEYS = ("format", "kind", "P", "mass_kg", "type")
_ROUNDING = 1e-6
_REMEDY = "Run `vil fit` again."
_TOP_MPS = (15.0, 35.0)


@dataclass(frozen=True, eq=False)
class EnergyFit:
    """A step of 1 s costs `[v a 1] P [v a 1]ᵀ` kJ, for a car of `mass_kg`."""

    P: Array
    mass_kg: float
    details: Mapping[str, Any] = field(default_factory=dict)
    """The file's other keys: where the data came from and how well it was fitted."""
    car_type: CarType | None = None
    """The physical model beside P. The first fits had none."""

    def to_dict(self) -> dict[str, Any]:
        model: dict[str, Any] = {
            "format": FIT_FORMAT,
            "kind": FIT_KIND,
            "P": self.P.tolist(),
            "mass_kg": self.mass_kg,
        }
        model |= {"type": _keys_of(self.car_type)} if self.car_type else {}
        return model | dict(self.details)

    @classmethod
    def load(cls, path: str | Path) -> "EnergyFit":
        """Open a file from `vil fit`, or raise `InputError`. P is made exactly symmetric and semidefinite."""
        data = read_stored(Path(path), "energy fit", FIT_FORMAT)
        if (kind := data.get("kind")) != FIT_KIND:
            raise InputError(f"{path}: kind = {kind!r}, not '{FIT_KIND}'. Give a file from `vil fit`.")
        if not _is_number(data.get("mass_kg")) or data["mass_kg"] <= 0:
            raise InputError(f"{path}: mass_kg = {data.get('mass_kg')!r} is not a positive number. {_REMEDY}")
        details = {key: value for key, value in data.items() if key not in _OWN_KEYS}
        car = validated(OwnType, data["type"], f"{path}: type").car_type if "type" in data else None
        return cls(_checked(Path(path), data.get("P")), float(data["mass_kg"]), details, car)

    def type_keys(self) -> dict[str, Any]:
        """Of the fitted type. A fit that has P alone gets the type that costs what P says, at its speeds."""
        if self.car_type is not None:
            return _keys_of(self.car_type)
        time_s = np.arange(0.0, 3000.0, 0.5)
        waves = np.sin(time_s / 7.0) / 4 + np.sin(time_s / 19.0) / 4 + np.sin(time_s / 101.0) / 4
        seen_mps = self.details.get("max_speed_mps", 0.0)
        top_mps = np.clip(seen_mps, *_TOP_MPS) if _is_number(seen_mps) else _TOP_MPS[0]
        speed_mps = np.maximum(top_mps * (0.3 + waves), 0.0)
        speeds_mps = np.stack([speed_mps[:-2:2], speed_mps[1:-1:2], speed_mps[2::2]])
        start_mps, _, end_mps = speeds_mps
        z = np.stack([start_mps, end_mps - start_mps, np.ones_like(start_mps)], axis=-1)
        gained_kj = kinetic_kj(self.mass_kg, end_mps) - kinetic_kj(self.mass_kg, start_mps)
        driving = Driving(speeds_mps, np.zeros(len(z)), ((z @ self.P) * z).sum(axis=-1) + gained_kj)
        return _keys_of(fit_type(driving, self.mass_kg).car)


def _keys_of(car: CarType) -> dict[str, Any]:
    """A fitted type as its file holds it. The file's name is the type's."""
    return {key: value for key, value in asdict(car).items() if key != "name"} | {"road_load": [*car.road_load]}


def is_fit(path: Path) -> bool:
    """Whether it says that it is one. An agent's model may be any file."""
    try:
        data = json.loads(path.read_bytes()) if path.is_file() and path.stat().st_size < _MOST_BYTES else None
    except (OSError, ValueError, RecursionError):
        return False
    return isinstance(data, dict) and data.get("kind") == FIT_KIND


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e100  # NaN fails too.


def _checked(path: Path, rows: Any) -> Array:
    if not (
        isinstance(rows, list)
        and len(rows) == 3
        and all(isinstance(row, list) and len(row) == 3 and all(map(_is_number, row)) for row in rows)
    ):
        raise InputError(f"{path}: P = {rows!r:.200} is not 3 rows of 3 finite numbers. {_REMEDY}")
    P = np.array(rows, dtype=np.float64)
    slack = _ROUNDING * np.abs(P).max()
    if not slack:
        raise InputError(f"{path}: P is all zeros, so driving would cost nothing. {_REMEDY}")
    if np.abs(P - P.T).max() > slack:
        raise InputError(f"{path}: P = {rows} is not symmetric. {_REMEDY}")
    P = (P + P.T) / 2
    least = np.linalg.eigvalsh(P)[0]
    if least < -slack:
        raise InputError(
            f"{path}: P has the eigenvalue {least:.3g}, so it is not positive semidefinite and some steps "
            f"would gain energy. {_REMEDY}"
        )
    return np.asarray(P - min(least, 0.0) * np.eye(3))
