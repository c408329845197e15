"""All that an agent ever learns. None of it reveals the true position or which vehicle is driven."""

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

from vil.core.car_types import IONIQ_5
from vil.core.history import SignalHistory
from vil.core.powertrain import CarType
from vil.core.road import Road
from vil.core.scenario import Tells
from vil.core.timing import Phase, Timing


@dataclass(frozen=True, slots=True)
class StopLine:
    """What is known of a light beforehand. None of it reveals what the light will do in this run."""

    at_m: float
    pass_by_s: float | None
    yellow_s: float = 0.0
    """Its shortest yellow."""
    tells: Tells = "plan"
    """What the car will hear of it: its whole plan, the bounds of each phase's end, or its colour alone."""
    history: SignalHistory = field(default_factory=SignalHistory)
    """What it showed and told before the run, at negative times. Empty if its plan is heard from the start."""


@dataclass(frozen=True, slots=True)
class GiveWayLine:
    """A place on a street where the car may have to wait for others. While it must, the line is its `lead`."""

    at_m: float
    full_stop: bool = False
    """Whether the car must halt there even if nobody comes, as at a stop sign."""


@dataclass(frozen=True, slots=True)
class Mission:
    """What may be known beforehand."""

    length_m: float
    speed_limit_mps: float
    stop_lines: tuple[StopLine, ...]
    arrive_by_s: float | None
    """The deadline at the finish line, if there is one."""
    aim_s: float
    """That deadline, or else 10% more than a driver needs who holds the limit and stops at red."""
    gps_bound_m: float
    mass_kg: float
    aux_w: float
    accel_min_mps2: float
    accel_max_mps2: float
    lag_s: float
    delay_s: float
    feed_range_m: float = math.inf
    """How far ahead a light is heard."""
    feed_latency_s: float = 0.0
    sight_m: float = 0.0
    """How far ahead its colour is seen at once, whatever the feed does."""
    limits: tuple[tuple[float, float, float], ...] = ()
    """Stretches with a lower limit, each as (from_m, to_m, speed_mps)."""
    elevation: tuple[tuple[float, float], ...] = ()
    """Points (at_m, height_m). A climb takes g·slope off `accel_max_mps2`, and a descent off the braking."""
    has_traffic: bool = False
    """Whether other cars may be met."""
    brake_max_mps2: float = 6.0
    """The hardest that they brake."""
    sensor_range_m: float = 120.0
    gap_error_m: float = 0.5
    jerk_mps3: float = math.inf
    """The fastest that the command may change. The harness ramps a larger change."""
    accel_at_limit_mps2: float = math.inf
    """What the motor gives at the speed limit, if less than `accel_max_mps2`. At half that speed, twice it."""
    speed_error_mps: float = 0.0
    """By how much the car may overshoot a speed. The safety filter stops speeding up that far under a limit."""
    accept_risk: bool = False
    """Whether the safety filter may drive where it can prove no crossing safe."""
    give_way_lines: tuple[GiveWayLine, ...] = ()
    car_type: CarType = IONIQ_5
    """What a drive costs, with `mass_kg` and `aux_w` as above: `car_type.power_w(speed, accel, slope)`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "car_type", replace(self.car_type.loaded_to(self.mass_kg), aux_w=self.aux_w))

    @property
    def road(self) -> Road:
        """The limits and the slopes, to be asked by position. Each call makes it anew, so keep it."""
        return Road(self.length_m, self.speed_limit_mps, self.limits, self.elevation)


@dataclass(frozen=True, slots=True)
class Lead:
    """The nearest car ahead, as the sensor sees it."""

    gap_m: float
    """From our front bumper to its rear, within the mission's `gap_error_m`."""
    speed_mps: float


@dataclass(frozen=True, slots=True)
class Signal:
    """A light as the car hears it. Whatever is not told is `None`, as all is while the feed is down."""

    at_m: float
    pass_by_s: float | None
    phase: Phase | None
    timing: Timing | None
    """Its whole plan, as a promise."""
    min_end_s: float | None = None
    """The earliest that this phase will end, on the run's clock. A real light can break all three ends."""
    likely_end_s: float | None = None
    max_end_s: float | None = None
    age_s: float = 0.0
    """How long ago the light showed this phase. It may have changed since."""


@dataclass(frozen=True, slots=True)
class Observation:
    """What is known at one step."""

    time_s: float
    position_m: float | None
    """The latest GPS fix, within the mission's bound of where the bumper then was. `None` in a dropout."""
    speed_mps: float
    odometer_m: float
    """Counts from an arbitrary origin, and errs by up to 0.5%."""
    lights: tuple[Signal, ...]
    """The lights ahead, nearest first. One stays listed until the fixes prove that it is behind."""
    fix_age_s: float = 0.0
    """How long ago that fix was taken. In a dropout, how long ago the last one was."""
    lead: Lead | None = None
    """`None` if there is no car within the sensor's range."""


class Agent(Protocol):
    """Made as `Agent(mission, **options)` for one run.

    Five attributes are optional. Two are read once: `step_s` is how often the agent is called, a multiple of
    0.1 s and 1 by default, and `has_safety_filter` is true if all its commands pass a `SafetyFilter`. The
    others are read after each step. `notes` maps names to numbers or words to log, `fell_back` is true if its
    fallback chose the command, and `plan` holds points (time_s, position_m) to display. If it has a `close()`,
    that is called once the run is over.
    """

    def step(self, observation: Observation) -> float:
        """Returns the acceleration to hold until the next call, in m/s²."""
        ...
