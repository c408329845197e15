"""A surveyed centre line, and how far along it a point lies."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vil.core.scenario.fields import Section
from vil.errors import InputError
from vil.readers.scenario.messages import validated
from vil.system.files import read_stored

CENTRE_LINE_FORMAT = 1
Point = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]
"""Latitude and longitude, in degrees."""

_EQUATOR_M, _ECCENTRICITY2 = 6378137.0, 6.69437999014e-3  # WGS 84.
_BEHIND_M = 50.0
_SEARCH_M = 30.0


def east_north_m(origin: Point, point: Point) -> tuple[float, float]:
    """On the plane that touches the Earth between two points. Over 2 km it errs by less than 1 mm a metre."""
    latitude = math.radians((origin[0] + point[0]) / 2)
    flattening = 1 - _ECCENTRICITY2 * math.sin(latitude) ** 2
    east = math.radians((point[1] - origin[1] + 180) % 360 - 180) * math.cos(latitude) / flattening**0.5
    north = math.radians(point[0] - origin[0]) * (1 - _ECCENTRICITY2) / flattening**1.5
    return east * _EQUATOR_M, north * _EQUATOR_M


class SurveyedLine(Section):
    """The path of the antenna. The start line is where the front bumper stood at the first point."""

    format: int = CENTRE_LINE_FORMAT
    closed: bool
    antenna_m: float = Field(ge=0, le=20)
    """How far that antenna was behind the bumper."""
    points: tuple[Point, ...] = Field(min_length=2)

    @property
    def corners_m(self) -> NDArray[np.float64]:
        points = (*self.points, self.points[0]) if self.closed else self.points
        return np.array([east_north_m(self.points[0], point) for point in points])

    @property
    def length_m(self) -> float:
        return float(np.linalg.norm(np.diff(self.corners_m, axis=0), axis=1).sum())


def read_centre_line(path: Path) -> SurveyedLine:
    line = validated(SurveyedLine, read_stored(path, "centre line", CENTRE_LINE_FORMAT), str(path))
    if line.length_m < 1:
        raise InputError(f"{path}: the centre line is {line.length_m:.1f} m long. Record it with `vil survey`.")
    return line


class Projector:
    def __init__(self, line: SurveyedLine) -> None:
        corners_m = line.corners_m
        steps_m = np.diff(corners_m, axis=0)
        lengths_m = np.linalg.norm(steps_m, axis=1)
        real = lengths_m > 0
        self._origin, self._lap_m = line.points[0], line.length_m if line.closed else None
        self._starts_m, self._lengths_m = corners_m[:-1][real], lengths_m[real]
        self._directions = steps_m[real] / self._lengths_m[:, None]
        self._along_m = np.cumsum(self._lengths_m) - self._lengths_m
        self._least_m = np.zeros_like(self._lengths_m)
        self._least_m[0] = 0.0 if line.closed else -_BEHIND_M  # A car may wait behind the start line.

    def project(self, point: Point, near_m: float | None) -> tuple[float, float]:
        """Distance along the line, and from it. `near_m` tells laps apart, and stretches that cross."""
        offsets_m = np.array(east_north_m(self._origin, point)) - self._starts_m
        into_m = np.clip((offsets_m * self._directions).sum(axis=1), self._least_m, self._lengths_m)
        aside_m = np.linalg.norm(offsets_m - into_m[:, None] * self._directions, axis=1)
        along_m = self._along_m + into_m
        if self._lap_m is not None:
            from_m = max(-_BEHIND_M, -self._lap_m / 2) if near_m is None else near_m - self._lap_m / 2
            along_m = (along_m - from_m) % self._lap_m + from_m
        if near_m is not None:
            aside_m[np.abs(along_m - near_m) > _SEARCH_M] = np.inf
        nearest = np.argmin(aside_m)
        return float(along_m[nearest]), float(aside_m[nearest])
