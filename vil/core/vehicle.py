"""The one interface behind which every vehicle stands."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vil.core.cars import CarsAhead
from vil.core.powertrain import CarType
from vil.core.scenario import Scenario
from vil.core.timing import Shown

Camera = Callable[[], NDArray[np.uint8] | None]
"""Returns at once, from any thread: the newest picture as height x width x RGB, or `None` so far."""
PhasesAt = Callable[[float], Sequence[Shown]]
"""What each light shows at a time: the present, or the end of the tick that is being made."""


class VehicleState(NamedTuple):
    """The truth at one instant. Only the harness sees it."""

    time_s: float
    position_m: float
    """The front bumper's distance along the route."""
    speed_mps: float
    accel_mps2: float
    odometer_m: float
    battery_voltage_v: float
    """NaN while there is no fresh reading, as is the current."""
    battery_current_a: float
    """Discharge is positive."""
    extra: tuple[float, ...] = ()
    """One value for each of the vehicle's `extra_columns`."""


@dataclass(frozen=True)
class Finding:
    """One line of a pre-flight check."""

    subject: str
    ok: bool
    detail: str
    remedy: str = ""


@dataclass(frozen=True)
class Capability:
    """The best that a vehicle can do. What is left out is as the scenario says."""

    accel_min_mps2: float = -math.inf
    accel_max_mps2: float = math.inf
    jerk_mps3: float = math.inf
    lag_s: float | None = None
    delay_s: float | None = None
    """Just what it has, as is its lag. Where the scenario's is longer, the harness adds the rest."""
    accel_at_limit_mps2: float = math.inf
    """The command that the motor's power still follows at the road's highest speed limit."""
    speed_error_mps: float = 0.0
    """By how much its own control loop may overshoot the speed that the commands lead to."""
    car_type: CarType | None = None
    """The car that it is, which replaces the scenario's. Without one, its energy is set against no model's."""
    mass_kg: float | None = None
    """It replaces the scenario's, so that the kinetic energy gained is counted right."""


class Vehicle(ABC):
    """Made for one run as `Vehicle(scenario, **options)`, which touches nothing outside the process.

    The harness calls `connect`, `start`, `step` until the run ends, and `stop`. It always calls `close`.
    """

    energy_source: Literal["measured", "modelled"] = "modelled"
    realtime: ClassVar[bool] = False
    """True if the car moves on while the agent thinks."""
    exclusive: ClassVar[bool] = False
    """True if only one run at a time can use it, as with a CARLA server."""
    extra_columns: ClassVar[tuple[str, ...]] = ()

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def capability(self) -> Capability:
        """Asked before `connect`. Agents are told the weaker of this and the scenario's `vehicle`."""
        return Capability()

    def connect(self) -> None:  # noqa: B027
        """Reach the car without moving it, or raise `InputError`."""

    @abstractmethod
    def start(self, folder: Path | None) -> VehicleState:
        """Wait until the run may begin, and return the state at 0 s and 0 m.

        `folder` is the run's, for any records of the vehicle's own.
        """

    @abstractmethod
    def step(self, accel_mps2: float) -> VehicleState:
        """Follow a command for one tick of at most 0.1 s, or raise `VehicleError`. Never reverse."""

    def follow_lights(self, phases_at: PhasesAt) -> None:  # noqa: B027
        """For a vehicle with lamps to set: how to ask what the world's lights show. Told before `connect`."""

    def follow_traffic(self, cars_ahead: CarsAhead) -> None:  # noqa: B027
        """For a vehicle that can show other cars: how to ask where they are. Told only if there is traffic."""

    def stop(self) -> Iterator[VehicleState]:
        """Make the car safe, however the run ended, and yield the states on the way for the log."""
        return iter(())

    def close(self) -> None:  # noqa: B027
        """Release everything. Harmless before `connect`, after a failure, and a second time."""

    def details(self) -> Mapping[str, Any]:
        """Facts about the run that only the vehicle knows, for the summary. Asked after `stop`."""
        return {}

    def camera(self, width: int, height: int) -> Camera | None:
        """A view of the car for the window, if the vehicle has one. Asked between `connect` and `start`."""
        return None

    def check(self) -> Iterator[Finding]:
        """The pre-flight check. Called in place of `connect`, and followed by `close`."""
        self.connect()
        yield Finding("connection", True, "ready")
