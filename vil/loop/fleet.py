"""One run of a SUMO city in which an agent drives a share of the cars."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vil.core.scenario import Scenario
from vil.core.scenario.street import Street
from vil.errors import InputError, RunAbortedError
from vil.kinematics import clipped
from vil.loop.agent_spec import AgentSpec
from vil.loop.episode import Episode
from vil.loop.fleet_driver import FleetDriver
from vil.loop.record.runs import Run
from vil.readers.opening import reading
from vil.readers.scenario.load import load_scenario
from vil.readers.scenario.street import CAR_SECTIONS, check_departure, config_of, unchanged_config
from vil.readers.sumo.layout import signals_without_plan, survey
from vil.readers.sumo.simulator import STEPS_PER_S
from vil.system import plugins
from vil.system.child import CrashError
from vil.system.watchdog import Beater, Stage, no_beat
from vil.world.city.build import Build
from vil.world.city.city import City
from vil.world.city.fleet import Fleet
from vil.world.city.simulation import WarmUp
from vil.world.city.trips import EdgeUse, Pick, Trip

_LONGEST_SPAN_S = 86_400.0
_DRAINING_S = 1800.0
"""So long after the span, a trip is given up."""
_ANY_ROAD = {"name": "fleet", "route": {"speed_limit_mps": 14, "length_m": 1000}}


@dataclass(frozen=True)
class GlosaDevice:
    """SUMO's own speed advice, in place of an agent."""

    settings: tuple[tuple[str, float], ...] = ()
    """SUMO's options without `device.glosa.`, such as `("range", 300)`."""
    cars: tuple[str, ...] = ()
    """SUMO's ids of those that have it. A run without any tells which the share picks."""

    @property
    def options(self) -> tuple[tuple[str, object], ...]:
        explicit = [("explicit", ",".join(self.cars))] if self.cars else []
        return tuple((f"device.glosa.{key}", value) for key, value in (*self.settings, *explicit))


@dataclass(frozen=True)
class FleetRun:
    city: Scenario
    """From `load_city`."""
    agent: AgentSpec | GlosaDevice
    """An agent's options include `safety_filter`."""
    share: float
    seed: int = 0
    span_s: float = 1800.0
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


def load_city(
    config: str | Path,
    overrides: Mapping[str, Any] | None = None,
    begin_s: float | None = None,
    span_s: float = 1800.0,
    additional: Sequence[str | Path] = (),
    model: object = None,
) -> Scenario:
    """What all cars of a fleet have in common: a scenario whose street has no route, and departs at `begin_s`.

    Args:
        config: A `.sumocfg`.
        overrides: Dotted scenario keys, under `vehicle`, `gps`, `feed`, `sensor` and `safety`.
        begin_s: When the span begins, on SUMO's clock. Default: with the demand.
        span_s: How long it lasts. It is only checked.
        additional: SUMO's files to load after the configuration's own.
        model: As for `load_scenario`.
    """
    if not 1 <= span_s <= _LONGEST_SPAN_S:
        raise InputError(f"span_s = {span_s:g}: it must be from 1 to {_LONGEST_SPAN_S:g} s.")
    for key in overrides or ():
        if key.partition(".")[0] not in CAR_SECTIONS:
            raise InputError(f"{key}: the city gives the rest, so set only keys of {', '.join(CAR_SECTIONS)}.")
    plugins.require("sumolib", "sumo")
    with reading(config):
        files = [str(Path(path).expanduser().resolve()) for path in (config, *additional)]
    city = config_of(street := Street(sumo=files[0], additional=tuple(files[1:])))
    demand = survey(city).demand
    check_departure(None, demand)
    begin_s = max(math.floor(demand.from_s), city.begin_s) if begin_s is None else begin_s
    if not city.begin_s <= begin_s <= demand.until_s or begin_s + span_s <= demand.from_s:
        raise InputError(
            f"{config}: no car departs in the {span_s:g} s from {begin_s:g} s. The demand runs from "
            f"{demand.from_s:g} to {demand.until_s:g} s on SUMO's clock. Begin within it."
        )
    street = street.model_copy(update={"depart_s": float(begin_s), "digest": city.digest})
    return load_scenario(_ANY_ROAD, overrides, model=model).model_copy(update={"street": street})


def drive_fleet(
    run: FleetRun,
    out: Path | None = None,
    beat: Beater = no_beat,
    progress: Callable[[float], None] = lambda share: None,
    on_car: Callable[[str], None] = lambda name: None,
) -> FleetResult:
    """Drive until the span's last trip has ended, or is given up.

    The demand goes on after the span, unequipped, so that the last trips meet full roads too.

    Args:
        run: What to drive.
        out: The folder for the drive that is kept.
        beat: A supervised process's, which is told of each agent's call.
        progress: Is told now and then what share of the span has passed.
        on_car: Is told whose agent is called next, so that one that hangs or crashes can be named.

    Raises:
        InputError: The city, the agent or a value cannot be used.
        RunAbortedError: SUMO failed.
    """
    if not 0 <= run.share <= 1:
        raise InputError(f"share = {run.share:g}: it must be from 0 to 1, so 0.3 for 30% of the cars.")
    like, street = run.city, run.city.street
    assert street is not None
    config, begin_s = unchanged_config(street), street.depart_s or 0.0
    pick = Pick(begin_s, begin_s + run.span_s, run.share, run.seed, like.car_type)
    warm_up = WarmUp(config, config.digest, run.seed, config.begin_s, pick.from_s, (), Build.of(like))
    driver = None
    if isinstance(run.agent, GlosaDevice):
        warm_up = warm_up._replace(devices=run.agent.options)
    elif run.share:
        driver = FleetDriver(run.agent, Episode, run.keep, out, beat, on_car)
        warm_up = warm_up._replace(watched=signals_without_plan(config))
    drive = None if driver is None else driver.drive
    end_s = pick.until_s + _DRAINING_S
    reads_signs = driver is not None and survey(config).limits_vary
    with contextlib.closing(City(warm_up, end_s if reads_signs else None)) as city:
        try:
            with contextlib.closing(Fleet(city, like, pick, drive, run.keep)) as fleet:
                while city.time_s() <= pick.until_s or (city.time_s() < end_s and fleet.is_under_way()):
                    progress(clipped((city.time_s() - begin_s) / run.span_s, 0.0, 1.0))
                    for _ in range(STEPS_PER_S):
                        beat(Stage.VEHICLE, city.time_s() - begin_s)
                        fleet.step()
                trips, edges = fleet.totals()
        except CrashError as error:
            raise RunAbortedError(f"At {city.time_s():.1f} s on its clock, SUMO {error}.") from None
    return FleetResult(begin_s, tuple(trips), edges, None if driver is None else driver.kept_run)
