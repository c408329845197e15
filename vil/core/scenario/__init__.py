"""The keys of a scenario file, with their defaults and limits."""

import itertools
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from vil.core.powertrain import CarType
from vil.core.road import Road
from vil.core.scenario.car import ODOMETER_ERROR as ODOMETER_ERROR
from vil.core.scenario.car import Car as Car
from vil.core.scenario.fields import (
    ANY_CASE,
    MAX_LENGTH_M,
    Count,
    Deadline,
    Distance,
    Duration,
    Id,
    Limit,
    Section,
)
from vil.core.scenario.light import Light
from vil.core.scenario.street import Street
from vil.core.scenario.traffic import Sensor, Traffic

SCENARIO_FORMAT = 1
MAX_LIGHTS = 1000
MAX_POINTS = 100_000
STEEPEST = 0.35


def _ordered(span_s: tuple[float, float]) -> tuple[float, float]:
    if span_s[0] >= span_s[1]:
        raise ValueError("a dropout is [start, end], and must end after it starts")
    return span_s


def within(spans_s: tuple[tuple[float, float], ...], time_s: float) -> bool:
    """Whether a time falls in one of the dropouts."""
    return any(start_s <= time_s < end_s for start_s, end_s in spans_s)


def _turn(word: str) -> str:
    if word not in ("left", "straight", "right") and not (word.isascii() and word.isdecimal()):
        raise ValueError("a turn is left, straight, right, or the id of the road to leave the junction by")
    return word


def _stretch(limit: tuple[float, float, float]) -> tuple[float, float, float]:
    if limit[0] >= limit[1]:
        raise ValueError("a limit is [from_m, to_m, speed_mps], and must end after it starts")
    return limit


def _drivable_profile(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    for (from_m, low_m), (to_m, high_m) in itertools.pairwise(points):
        if to_m <= from_m:
            raise ValueError(
                f"{to_m:g} m follows {from_m:g} m. List the points [at_m, height_m] along the road"
            )
        if abs(high_m - low_m) > STEEPEST * (to_m - from_m):
            raise ValueError(
                f"from {from_m:g} to {to_m:g} m the slope is {(high_m - low_m) / (to_m - from_m):.0%}, and no "
                f"road is steeper than {STEEPEST:.0%}. Each point is [at_m, height_m]"
            )
    return points


Position = Annotated[float, Field(ge=0, le=MAX_LENGTH_M)]
Speed = Annotated[float, Field(ge=1, le=50)]
Limits = tuple[Annotated[tuple[Position, Position, Speed], AfterValidator(_stretch)], ...]
Elevation = Annotated[
    tuple[tuple[Position, Annotated[float, Field(ge=-1e4, le=1e4)]], ...],
    Field(max_length=MAX_POINTS),
    AfterValidator(_drivable_profile),
]
Turn = Annotated[Id, ANY_CASE, AfterValidator(_turn)]
Dropouts = tuple[Annotated[tuple[Duration, Annotated[float, Field(ge=0)]], AfterValidator(_ordered)], ...]
Tells = Literal["plan", "bounds", "colour"]
_ANY_SPELLING = BeforeValidator(lambda word: "colour" if word == "color" else word)


class MapStart(Section):
    """Where on a map the front bumper starts: on a road, near a point, or at a town's spawn point."""

    road: Count | None = None
    lane: int | None = Field(default=None, ge=-100, le=100)
    """OpenDRIVE's lane id. Default: the innermost driving lane on the right."""
    s_m: Limit | None = None
    """Along the road's reference line. Default: a car's length into the lane."""
    x_m: float | None = None
    y_m: float | None = None
    """In CARLA's axes, where y is OpenDRIVE's -y."""
    z_m: float | None = None
    """The road's height there. Needed only where one road passes over another."""
    spawn_point: Count | None = None

    @model_validator(mode="after")
    def _one_way(self) -> "MapStart":
        given = self.model_dump(exclude_none=True).keys()
        on_road = "road" in given and given <= {"road", "lane", "s_m"}
        if not on_road and given not in ({"x_m", "y_m"}, {"x_m", "y_m", "z_m"}, {"spawn_point"}):
            raise ValueError(
                "give either road (with lane and s_m if you like), or x_m and y_m (with z_m), or spawn_point"
            )
        return self

    def __str__(self) -> str:
        """As a scenario file would have it."""
        return "{" + ", ".join(f"{key}: {value:g}" for key, value in self if value is not None) + "}"


class Route(Section):
    speed_limit_mps: Speed
    length_m: Distance | None = None
    arrive_by_s: Deadline | None = None
    limits: Limits = Field(default=(), max_length=MAX_LIGHTS)
    """Where they overlap, the lowest holds. One above `speed_limit_mps` changes nothing."""
    elevation: Elevation = ()
    map: str | None = Field(default=None, min_length=1, max_length=4096)
    """A bundled name, an `.xodr` file, or a server's town. CARLA drives on it, and it gives `elevation`."""
    start: MapStart | None = None
    turns: tuple[Turn, ...] | None = Field(default=None, max_length=MAX_LIGHTS)
    """One for each junction in turn. After the last, the route goes as straight as it can."""
    usable_length_m: Distance | None = None
    """How much track there is from the start, run-out included. A real car must be able to stop within it."""

    @model_validator(mode="after")
    def _on_a_map(self) -> "Route":
        if self.map is None and (self.start or self.turns):
            raise ValueError("start and turns need a map. Add route.map, or remove them")
        return self


class Start(Section):
    speed_mps: float = Field(default=0.0, ge=0, le=50)


class Gps(Section):
    noise: Annotated[Literal["uniform", "gaussian", "drift", "none"], ANY_CASE] = "uniform"
    bound_m: float = Field(default=3.0, ge=0, le=100)
    told_bound_m: float | None = Field(default=None, ge=0, le=100)
    """The bound that agents are told. Default: `bound_m`."""
    bias_m: float = 0.0
    rate_hz: float = Field(default=1.0, ge=0.1, le=10)
    dropouts_s: Dropouts = ()

    @property
    def believed_bound_m(self) -> float:
        """The bound as agents have it."""
        return self.bound_m if self.told_bound_m is None else self.told_bound_m


class Feed(Section):
    """The radio link that brings news of the lights, and the driver's own eyes."""

    tells: Annotated[Tells, _ANY_SPELLING, ANY_CASE] = "plan"
    range_m: Distance | None = None
    latency_s: float = Field(default=0.0, ge=0, le=10)
    sight_m: float = Field(default=0.0, ge=0, le=1000)
    history_s: Duration = 7200.0
    dropouts_s: Dropouts = ()


class Safety(Section):
    accept_risk: bool = False
    """Whether the safety filter may drive where it can prove no crossing safe. It may then cross on red."""


class Expect(Section):
    max_energy_kj: Limit | None = None
    max_sim_energy_kj: Limit | None = None
    """As `max_energy_kj`, but judged on `sim` alone. Other vehicles' energy comes from other models."""
    max_stops: Count | None = None
    max_travel_time_s: Limit | None = None
    max_speed_mps: Limit | None = None
    max_braking_mps2: Limit | None = None
    max_jerk_mps3: Limit | None = None
    max_yellow_crossings: Count | None = None
    max_late_crossings: Count | None = None
    """Missed deadlines to allow; none unless stated."""
    max_fallback_percent: Limit | None = None
    max_creep_m: Limit | None = None
    max_move_off_s: Limit | None = None
    max_speeding_mps: Limit | None = None
    """Over the limit of the place. Unless it is stated, speeding is a warning."""
    min_gap_m: Limit | None = None


_NO_TRAFFIC = Traffic()


class Scenario(Section):
    """One driving situation. Make one with `load_scenario`, which also checks that it can be driven."""

    format: int = Field(default=SCENARIO_FORMAT, ge=1, le=SCENARIO_FORMAT)
    name: str = Field(default="scenario", min_length=1, max_length=300)
    street: Street | None = None
    """Its network gives `route`, `lights` and `traffic`, which loading fills in."""
    route: Route
    lights: tuple[Light, ...] = Field(default=(), max_length=MAX_LIGHTS)
    """In the order of the road."""
    start: Start = Start()
    gps: Gps = Gps()
    feed: Feed = Feed()
    traffic: Traffic | None = None
    sensor: Sensor = Sensor()
    vehicle: Car = Car()
    safety: Safety = Safety()
    expect: Expect = Expect()
    timeout_s: Deadline | None = None

    @property
    def length_m(self) -> float:
        """The finish line."""
        return self.route.length_m or self.lights[-1].at_m

    @property
    def road(self) -> Road:
        route = self.route
        return Road(self.length_m, route.speed_limit_mps, route.limits, route.elevation)

    @property
    def car_type(self) -> CarType:
        return self.vehicle.car_type

    @property
    def has_traffic(self) -> bool:
        return self.traffic is not None or any(light.queue for light in self.lights)

    @property
    def stated_traffic(self) -> Traffic:
        """`traffic`, or its defaults."""
        return self.traffic or _NO_TRAFFIC

    @property
    def seeded_lights(self) -> bool:
        """Whether the lights can differ from one run to the next."""
        return any(light.kind != "fixed-time" for light in self.lights)

    def tells(self, light: Light) -> Tells:
        """What the car hears of one light. One without a plan tells its bounds instead."""
        has_plan = light.sumo.plan if light.sumo else light.kind == "fixed-time"
        return "bounds" if self.feed.tells == "plan" and not has_plan else self.feed.tells

    @model_validator(mode="after")
    def _fits_together(self) -> "Scenario":
        if self.route.length_m is None and not self.lights:
            raise ValueError("route.length_m is missing: a road without lights needs a finish line")
        if self.street is None and any(light.sumo for light in self.lights):
            raise ValueError("a light with the key sumo belongs to a street. Add street, or give it a timing")
        ordered = sorted(enumerate(self.lights), key=lambda item: item[1].at_m)
        for (i, first), (j, second) in itertools.pairwise(ordered):
            if first.at_m == second.at_m:
                raise ValueError(f"lights[{j}].at_m = {second.at_m:g}: lights[{i}] is there too. Remove one")
        object.__setattr__(self, "lights", tuple(light for _, light in ordered))
        if ordered and ordered[-1][1].at_m > self.length_m:
            raise ValueError(
                f"lights[{ordered[-1][0]}].at_m = {ordered[-1][1].at_m:g}: this is beyond the finish, "
                f"route.length_m = {self.length_m:g}. Move the light or the finish"
            )
        if self.route.usable_length_m is not None and self.route.usable_length_m < self.length_m:
            raise ValueError(
                f"route.usable_length_m = {self.route.usable_length_m:g}: the track ends before the finish "
                f"at {self.length_m:g} m. Shorten the route"
            )
        return self
