"""The keys for other cars and for the sensor that sees them."""

from typing import Annotated

from pydantic import AfterValidator, Field, model_validator

from vil.core.cars import CAR_LENGTH_M
from vil.core.scenario.fields import MAX_LENGTH_M, Deadline, Duration, Section
from vil.core.scenario.light import Light
from vil.kinematics import stopping_distance_m

MAX_CARS = 200
STANDING_GAP_M = 2.0
"""Between two cars of a queue."""
SHORT_OF_LINE_M = 1.0
"""Where the first car of a queue stands."""


def _clear_of_us(gap_m: float) -> float:
    if gap_m <= 0:
        raise ValueError("our car would start inside this one. The gap runs from our front bumper to its rear")
    return gap_m


class Brakes(Section):
    """A stop from whatever speed, on the run's clock."""

    time_s: Duration
    mps2: float | None = Field(default=None, ge=0.1, le=12)
    """Default: `traffic.brake_max_mps2`."""
    wait_s: Duration = 5.0


class StatedCar(Section):
    gap_m: Annotated[float, Field(le=MAX_LENGTH_M), AfterValidator(_clear_of_us)]
    time_s: Duration = 0.0
    speed_mps: float | None = Field(default=None, ge=0, le=50)
    """The speed that its driver likes. Default: the limit."""
    start_speed_mps: float | None = Field(default=None, ge=0, le=50)
    length_m: float = Field(default=CAR_LENGTH_M, ge=0.5, le=40)
    brakes: Brakes | None = None
    leaves_s: Deadline | None = None
    trace: str | None = Field(default=None, min_length=1, max_length=4096)
    """A table of times and speeds. Its first row is played when the car appears."""
    time_column: str | None = Field(default=None, min_length=1, max_length=200)
    speed_column: str | None = Field(default=None, min_length=1, max_length=200)
    """The labels of the trace's columns, where it has several of a kind."""

    def liked_mps(self, limit_mps: float) -> float:
        return limit_mps if self.speed_mps is None else self.speed_mps

    @model_validator(mode="after")
    def _in_order(self) -> "StatedCar":
        if self.trace is not None and (self.speed_mps, self.start_speed_mps) != (None, None):
            raise ValueError("its trace gives its speed. Remove speed_mps and start_speed_mps, or the trace")
        if self.trace is None and (self.time_column or self.speed_column):
            raise ValueError("time_column and speed_column name columns of a trace. Add trace, or remove them")
        if self.leaves_s is not None and self.leaves_s <= self.time_s:
            raise ValueError(
                f"it leaves before it appears, at {self.time_s:g} s. Both times count from the start"
            )
        if self.brakes is not None and self.brakes.time_s < self.time_s:
            raise ValueError(
                f"it brakes before it appears, at {self.time_s:g} s. Both times count from the start"
            )
        return self


class Traffic(Section):
    brake_max_mps2: float = Field(default=6.0, ge=0.5, le=12)
    """The hardest that others brake. Agents are told, so a car that is stated to brake harder raises it."""
    flow_per_h: float = Field(default=0.0, ge=0, le=3000)
    cars: tuple[StatedCar, ...] = Field(default=(), max_length=MAX_CARS)

    @model_validator(mode="after")
    def _keeps_its_word(self) -> "Traffic":
        hardest_mps2 = max((car.brakes.mps2 or 0.0 for car in self.cars if car.brakes), default=0.0)
        if hardest_mps2 > self.brake_max_mps2:
            if "brake_max_mps2" in self.model_fields_set:
                raise ValueError(
                    f"a car brakes at {hardest_mps2:g} m/s², but agents are told that none brakes harder than "
                    f"brake_max_mps2 = {self.brake_max_mps2:g}. Raise that, or brake more gently"
                )
            object.__setattr__(self, "brake_max_mps2", hardest_mps2)
        return self


class Sensor(Section):
    range_m: float = Field(default=120.0, ge=5, le=2000)
    gap_error_m: float = Field(default=0.5, ge=0, le=10)


def queue_rears_m(light: Light) -> list[float]:
    """Where the cars that wait at a light stand, from the line back."""
    first_m = light.at_m - SHORT_OF_LINE_M - CAR_LENGTH_M
    return [first_m - place * (CAR_LENGTH_M + STANDING_GAP_M) for place in range(light.queue)]


def can_stop_behind(gap_m: float, speed_mps: float, leader_mps: float, brake_mps2: float) -> bool:
    """Whether a car stays clear of its leader, if both brake equally hard from now on."""
    return gap_m > max(stopping_distance_m(speed_mps, brake_mps2, to_mps=leader_mps), 0.0)
