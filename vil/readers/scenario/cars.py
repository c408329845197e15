"""The speeds of the other cars that a scenario states."""

from pathlib import Path

from vil.core.scenario.traffic import StatedCar
from vil.readers.scenario.trace import SpeedTrace, read_trace


def trace_of(car: StatedCar) -> SpeedTrace | None:
    return None if car.trace is None else read_trace(Path(car.trace), car.time_column, car.speed_column)


def first_speed_mps(car: StatedCar, limit_mps: float) -> float:
    """Its speed as it appears."""
    if (speeds := trace_of(car)) is not None:
        return speeds.speed_mps[0]
    return car.liked_mps(limit_mps) if car.start_speed_mps is None else car.start_speed_mps
