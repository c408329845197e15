"""Onlookers, such as the live window and the digital twin."""

from typing import Protocol

from vil.record.log import Action
from vil.vehicles.interface import VehicleState


class Watcher(Protocol):
    """Sees every tick and steers nothing. No method may block, and `watch` must not raise."""

    def watch(self, state: VehicleState, action: Action) -> None: ...

    def close(self) -> None: ...
