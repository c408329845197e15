"""One run of a SUMO city in which an agent drives a share of the cars."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vil.loop.agent_spec import AgentSpec
from vil.loop.record.runs import Run
from vil.system.watchdog import Beater, no_beat
from vil.world.city.trips import EdgeUse, Trip


@dataclass(frozen=True)
class GlosaDevice:
    """SUMO's own speed advice, in place of an agent."""

    settings: tuple[tuple[str, float], ...] = ()
    """SUMO's options without `device.glosa.`, such as `("range", 300)`."""


@dataclass(frozen=True)
class FleetRun:
    config: Path
    """A `.sumocfg`."""
    agent: AgentSpec | GlosaDevice
    """An agent's options include `safety_filter`."""
    share: float
    seed: int = 0
    span_s: float = 1800.0
    begin_s: float | None = None
    """When the span begins, on SUMO's clock. Default: with the demand."""
    overrides: tuple[tuple[str, Any], ...] = ()
    """Dotted scenario keys for every equipped car, under `vehicle`, `gps`, `feed`, `sensor` and `safety`."""
    additional: tuple[Path, ...] = ()
    keep: str | None = None
    """SUMO's id of the car whose drive is kept."""


@dataclass(frozen=True)
class FleetResult:
    begin_s: float
    trips: tuple[Trip, ...]
    """Every one that was due to depart in the span, in that order."""
    edges: Mapping[str, EdgeUse]
    """Those that were used, by SUMO's id."""
    kept: Run | None
    """`None` unless the car to keep was equipped and entered."""


def check_fleet(run: FleetRun) -> None:
    """Raises `InputError` for what can be refused without starting SUMO."""
    raise NotImplementedError


def drive_fleet(
    run: FleetRun,
    out: Path | None = None,
    beat: Beater = no_beat,
    progress: Callable[[float], None] = lambda share: None,
) -> FleetResult:
    """Drive until the span's last trip has ended, or is given up.

    Args:
        run: What to drive.
        out: The folder for the drive that is kept.
        beat: A supervised process's, which is told of each agent's call.
        progress: Is told now and then what share of the span has passed.

    Raises:
        InputError: The city, the agent or a value cannot be used.
        RunAbortedError: SUMO failed.
    """
    raise NotImplementedError
