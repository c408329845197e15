"""What a user can say about a log, where the log itself does not."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from vil.errors import InputError
from vil.readers.tables.units import ROLES, Role, Unit, unit_named, unit_names

ELEVATION_UNITS = ("m", "ft", "%", "ratio", "deg", "rad")
"""Of an altitude, and then of a grade."""


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log. Each field is the flag of that name in docs/energy.md; `None` leaves it to the log."""

    time_column: str | None = None
    speed_column: str | None = None
    voltage_column: str | None = None
    current_column: str | None = None
    power_column: str | None = None
    time_unit: str | None = None
    speed_unit: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    power_unit: str | None = None
    discharge: Literal["positive", "negative"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    only: Mapping[str, str] = field(default_factory=dict)
    join: bool = False
    max_gap_s: float | None = None
    car: str | None = None
    dbc: str | Path | None = None
    clock: Literal["packed", "count"] | None = None
    elevation: bool = True
    elevation_column: str | None = None
    elevation_unit: str | None = None

    def __post_init__(self) -> None:
        for role in ROLES:
            self.unit(role)
        for flag, value, allowed in (
            ("--discharge", self.discharge, ("positive", "negative")),
            ("--decimal", self.decimal, ("point", "comma")),
            ("--clock", self.clock, ("packed", "count")),
            ("--elevation-unit", self.elevation_unit, ELEVATION_UNITS),
        ):
            if value is not None and value not in allowed:
                raise InputError(f"{flag} {value}: give {' or '.join(allowed)}.")
        if self.max_gap_s is not None and not 0 < self.max_gap_s < math.inf:
            raise InputError(f"--max-gap-s {self.max_gap_s}: give a positive number of seconds.")
        if self.power_column and (self.voltage_column or self.current_column):
            raise InputError("Give --power-column, or --voltage-column and --current-column, but not both.")
        if not self.elevation and (self.elevation_column or self.elevation_unit):
            raise InputError("Give --no-elevation, or the elevation's column and unit, but not both.")

    def column(self, role: Role) -> str | None:
        column: str | None = getattr(self, f"{role}_column")
        return column

    def unit(self, role: Role) -> Unit | None:
        text = getattr(self, f"{role}_unit")
        if text is None:
            return None
        if (unit := unit_named(role, text)) is None:
            raise InputError(f"--{role}-unit {text}: not a unit of {role}. Known: {unit_names(role)}.")
        return unit
