"""Onlookers, such as the live window and the mirror, and what they see of each tick."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from vil.core.agent import Observation
from vil.core.cars import OtherCar
from vil.core.decision import Decision
from vil.core.scenario import Scenario
from vil.core.vehicle import Vehicle, VehicleState
from vil.world.lights import LightChange


class Snapshot(NamedTuple):
    state: VehicleState
    fix_m: float
    """NaN in a dropout."""
    observation: Observation
    """The last that the agent was given."""
    decision: Decision
    command_mps2: float
    """NaN while the agent is not in charge."""
    changes: Sequence[LightChange]
    """The lights' changes since the last snapshot."""
    cars: Sequence[OtherCar] = ()
    """The nearest cars ahead, as they truly are."""
    lead: OtherCar | None = None
    """As it is logged: the first of those, or a give-way line."""


class Watcher(Protocol):
    """Sees every tick and steers nothing. No method may block, and `watch` must not raise."""

    def watch(self, snapshot: Snapshot) -> None: ...

    def close(self) -> None: ...


WatcherFactory = Callable[[Scenario, Vehicle], Watcher]
