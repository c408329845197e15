"""What the main process and the sender's process tell each other."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from vil.scenario import Scenario
from vil.vehicles.interface import Finding, VehicleState
from vil.vehicles.ioniq5.centre_line import CentreLine
from vil.vehicles.ioniq5.engagement import State

EXTRA_COLUMNS = ("accel_sent_mps2", "speed_age_s", "imu_accel_mps2", "track_m", "fix_age_s")


@dataclass(frozen=True)
class Setup:
    """The first message to the sender."""

    scenario: Scenario
    car: str
    can_interface: str
    can_channel: str
    arm: bool
    gnss: str | None = None
    centre_line: CentreLine | None = None


class Begin(NamedTuple):
    """The agent is ready, so SET may be accepted."""

    folder: Path | None


class Drive(NamedTuple):
    accel_mps2: float
    time_s: float
    """That of the state which this answers. The command expires by it, however long it was under way."""


class Stop(NamedTuple):
    reason: str


Request = Begin | Drive | Stop


class Report(NamedTuple):
    """Sent on every tick."""

    state: State
    signal_problem: str
    car: VehicleState | None
    """`None` until t = 0."""


class Farewell(NamedTuple):
    """The sender's last message."""

    details: dict[str, Any]
    findings: list[Finding]
