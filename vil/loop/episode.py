"""The one loop, with the caller in charge."""

import contextlib
import dataclasses
import logging
import math
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.agent import Observation
from vil.core.decision import DEFAULT_STEP_S, Decision, as_step_s, checked_decision, next_step_s
from vil.core.vehicle import Vehicle, VehicleState
from vil.errors import AgentError, InputError, VehicleError, describe
from vil.loop.agent_spec import AgentSpec
from vil.loop.fleet_driver import FleetDriver, check_pace
from vil.loop.limiter import CommandLimiter, Padding
from vil.loop.record import runs
from vil.loop.record.recorder import Recorder
from vil.loop.record.summary import Ending, Labels
from vil.loop.watcher import Snapshot, Watcher, WatcherFactory
from vil.readers.scenario.from_map import with_heights
from vil.readers.scenario.load import ScenarioSource, load_scenario
from vil.runfolder.folder import check_free, locked
from vil.system import plugins
from vil.system.interrupts import interruptible, uninterrupted
from vil.vehicles.carla import map_server
from vil.vehicles.choice import VehicleChoice, as_driven_by, before_moving, make_vehicle
from vil.world import Sensors, World
from vil.world.city.our_car import OurStreet
from vil.world.city.street import StreetTraffic
from vil.world.lights import LightChanges
from vil.world.live import WallClockPace
from vil.world.timeout import TimeOut

_NOT_IN_CHARGE = Decision(math.nan)


class Episode:
    """A drive that the caller steps: `reset`, then `step` until `done`, then `close`.

    Use it in a `with` block, which makes the car safe and keeps the record however the block is left.

    Args:
        scenario: A bundled name, a file, a mapping with a file's keys, or a `Scenario`.
        vehicle: A registered name, `file.py:Class`, or a subclass of `Vehicle`.
        seed: Decides the sensors' errors, the flow of traffic, and what actuated and recorded lights do.
        step_s: How long each `step` lasts: a multiple of 0.1 s.
        out: The run's folder. Without it, nothing is written.
        overwrite: Whether to replace a run that `out` holds.
        overrides: Dotted scenario keys, such as `gps.bound_m`, and their values.
        vehicle_options: The vehicle's parameters after the scenario.
        agent: The name by which the record calls the caller.
        street: For vil's own fleets: the car's place in a city that is running.

    Attributes:
        mission: What an agent may know beforehand. A new seed can change it.
        state: The vehicle's true state, from `reset` on. A controller must not look at it.
        ticks, world: The rest of the truth: the state after each tick of the last step; the lights and traffic.
        result: The last drive's `Run` once it is over, and else `None`.

    Raises:
        InputError: The scenario, the vehicle, `step_s` or `out` cannot be used. Nothing has moved.
    """

    state: VehicleState
    ticks: list[VehicleState]
    _observation: Observation
    _observed_at: float
    _fresh: bool
    """Whether the vehicle and the world are still unused."""

    def __init__(
        self,
        scenario: ScenarioSource = "paper-track",
        vehicle: VehicleChoice = "sim",
        seed: int = 0,
        *,
        step_s: float = DEFAULT_STEP_S,
        out: str | Path | None = None,
        overwrite: bool = False,
        overrides: Mapping[str, Any] | None = None,
        vehicle_options: Mapping[str, Any] | None = None,
        agent: str = "script",
        street: StreetTraffic | None = None,
    ) -> None:
        server = map_server(vehicle, vehicle_options)
        self._stated = with_heights(load_scenario(scenario, overrides, server=server), server)
        self.watchers: Sequence[WatcherFactory] = ()  # For vil's own window and mirror.
        self.recorder_class = Recorder  # For vil's own fleets.
        self.result: runs.Run | None = None
        self._seed, self._step_s, self._agent = seed, as_step_s(step_s), agent
        self._out, self._overwrite = None if out is None else Path(out), overwrite
        self._vehicle, self._vehicle_options = vehicle, vehicle_options
        self._street = street
        self._recorder: Recorder | None = None
        self._cleanup, self._interrupts = contextlib.ExitStack(), contextlib.ExitStack()
        self._prepare()

    @property
    def done(self) -> bool:
        """True while no drive is under way: before `reset`, and after a finish, collision or time-out."""
        return self._recorder is None

    @property
    def timeout_s(self) -> float:
        """When the drive will be given up, unless traffic holds the car up further."""
        return self._time_out.at_s

    @property
    def realtime(self) -> bool:
        """True if the vehicle moves on while the caller thinks."""
        return self._car.realtime

    def preview(self) -> Observation:
        """The first observation as it is expected, so that a controller can warm up before `reset`."""
        return self._sensors.preview()

    def reset(self, seed: int | None = None, *, step_s: float | None = None) -> Observation:
        """Connect to the vehicle and begin a drive. One that is under way is closed first.

        Args:
            seed: A new seed, for this drive and the later ones.
            step_s: A new length of step, likewise.

        Returns:
            The observation at 0 s.

        Raises:
            InputError: The vehicle cannot be reached, or `out` already holds a run. Nothing has moved.
        """
        self._step_s = self._step_s if step_s is None else as_step_s(step_s)
        if not self._fresh or seed not in (None, self._seed):
            self.close()
            self._seed = self._seed if seed is None else seed
            self._prepare()
        self._fresh, self.result = False, None
        with self.aborting_on_error():
            self._connect()
            self._begin_record()
            self._arrive(self._car.start(self._out))
            self._fix_m = self._latest_fix_m()
            return self._observe()

    def step(
        self,
        accel_mps2: float,
        notes: Mapping[str, float | str] | None = None,
        plan: Iterable[tuple[float, float]] = (),
        fell_back: bool = False,
        step_ms: float | None = None,
    ) -> Observation:
        """Hold an acceleration for `step_s`, or until the drive is over.

        Args:
            accel_mps2: It is clamped to the vehicle's limits.
            notes: Names with numbers or words, which become columns `agent_NAME` of the log.
            plan: Points (time_s, position_m) that the caller intends to pass, for display.
            fell_back: Whether the caller's fallback chose the command.
            step_ms: How long the choice took. Default: the time since the last observation.

        Returns:
            The next observation.

        Raises:
            RunAbortedError: The vehicle failed, or `accel_mps2` is no finite number. By then the car has
                been made safe, and `result` holds the record.
            InputError: No drive is under way.
        """
        self._under_way()
        with self.aborting_on_error():
            if step_ms is None:
                step_ms = (time.perf_counter() - self._observed_at) * 1e3
            for _ in self.stepping(Decision(accel_mps2, notes, plan, fell_back, step_ms)):
                pass
            return self._observation

    def stepping(self, decision: Decision) -> Generator[VehicleState, None, Observation]:
        """`step` for vil's own fleets. It pauses in each tick, so that all cars move before their city does."""
        recorder, time_s = self._under_way(), self._observation.time_s
        self._decision = checked_decision(time_s, *decision)
        self._limiter.want(self._decision.accel_mps2)
        recorder.decided(time_s, self._decision)
        due_s, self.ticks = next_step_s(time_s, self._step_s), []
        while True:
            yield (state := self._move(recorder))
            if not self._settle(recorder, state):
                return self._observation
            if state.time_s >= due_s:
                return self._observe()

    def wait(self) -> None:
        """Let one tick pass under the last command, while the caller still thinks. Raises as `step` does."""
        recorder = self._under_way()
        with self.aborting_on_error():
            self._settle(recorder, self._move(recorder))

    def show(self) -> None:
        """Let the watchers see the present state. Each tick does so, once its command is known."""
        changes = self._changes.until(self.state.time_s)
        decided = self._observation, self._decision, self._command_mps2
        cars = () if self.world.traffic is None else self.world.traffic.ahead()
        for watcher in self._watching:
            watcher.watch(Snapshot(self.state, self._fix_m, *decided, changes, cars, self._lead))

    def close(self, reason: str = "The episode was closed before the finish line.") -> runs.Run | None:
        """Make the car safe, finish the record and release everything. Harmless twice.

        Returns:
            `result`. A drive that was still under way counts as aborted, for this `reason`.
        """
        self._end(Ending("aborted", reason))
        return self.result

    def __enter__(self) -> "Episode":
        self._interrupts.enter_context(interruptible())
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        with self._interrupts:
            if error is None:
                self.close()
            else:
                self._abort(error)

    # The start.

    def _prepare(self) -> None:
        """Make a drive's vehicle and world. Neither moves anything."""
        if self._out is not None:
            check_free(self._out, self._overwrite)
        self._car = make_vehicle(self._vehicle, self._stated, self._vehicle_options)
        self.scenario = as_driven_by(self._car, self._stated)
        car, capability = self.scenario.vehicle, self._car.capability()
        self._limiter, self._padding = CommandLimiter(car), Padding(car, capability)
        self.world = World(self.scenario, self._seed, self._street or self._among_a_fleet())
        self._cleanup.callback(self.world.close)
        if self.scenario.street is not None:  # Its speed signs may vary.
            self.scenario = self.scenario.model_copy(update={"route": self.world.scenario.route})
        self._cleanup.callback(_close, self._car)
        self._sensors, self._time_out = Sensors(self.world, self._seed), TimeOut(self.world)
        self.mission = dataclasses.replace(self._sensors.mission, speed_error_mps=capability.speed_error_mps)
        if (motor_mps2 := capability.accel_at_limit_mps2) < self.mission.accel_max_mps2:
            self.mission = dataclasses.replace(self.mission, accel_at_limit_mps2=motor_mps2)
        self._changes = LightChanges(self.world.lights)
        self._watching: list[Watcher] = []
        self._decision, self._command_mps2, self._fix_m = _NOT_IN_CHARGE, math.nan, math.nan
        self._observation, self._lead = self._sensors.preview(), self.world.lead()
        self.ticks, self._fresh, self._moved, self._unrecorded = [], True, False, False

    def _among_a_fleet(self) -> OurStreet | None:
        if self.scenario.street is None or (fleet := self.scenario.street.fleet) is None:
            return None
        street = OurStreet(self.scenario, self._seed, FleetDriver(AgentSpec.of(fleet.agent), Episode).drive)
        if self._car.realtime:
            check_pace(street)
        return street

    def _connect(self) -> None:
        self._car.follow_lights(LightChanges(self.world.lights).phases_at)
        if self.world.traffic is not None:
            self._car.follow_traffic(self.world.traffic.ahead)
        with before_moving(self._vehicle):
            self._car.connect()
        for make in self.watchers:
            self._watching.append(make(self.scenario, self._car))
            self._cleanup.callback(self._watching[-1].close)
        paced = not self._car.realtime and any(light.live for light in self.scenario.lights)
        self._pace = WallClockPace(self.world.lights.values()) if paced else None

    def _begin_record(self) -> None:
        if self._out is not None:
            self._cleanup.enter_context(locked(self._out))
            runs.begin(self._out, self.scenario, self._overwrite, self._labels())
        self._recorder = self.recorder_class(
            self.scenario, self._out, self._car.extra_columns, self.world.lights
        )
        self._cleanup.callback(self._recorder.close)

    # The loop.

    def _move(self, recorder: Recorder) -> VehicleState:
        """The first half of a tick: command the vehicle once."""
        time_s = self.state.time_s
        self._command_mps2 = self._limiter.command_mps2(time_s)
        self._record(recorder)
        state = self._car.step(self._padding.passed_on_mps2(self._command_mps2, time_s))
        if not (state.time_s > time_s and math.isfinite(state.position_m + state.speed_mps)):
            raise VehicleError(f"After {time_s:.2f} s the vehicle reported an impossible state: {state}")
        if self._pace is not None:
            self._pace.wait_for(state.time_s)
        return state

    def _settle(self, recorder: Recorder, state: VehicleState) -> bool:
        """The second half: move the world on to the vehicle's new state. Says whether the drive goes on."""
        self.ticks.append(state)
        self._arrive(state)
        if (ending := self._ending(state)) is None:
            self._fix_m = self._latest_fix_m()
            return True
        self._record(recorder)  # No step follows, so the agent never gets a fix taken now.
        self._observe()
        self._end(ending)
        return False

    def _arrive(self, state: VehicleState) -> None:
        """The state's row waits for the command that is given in it."""
        self.state, self._moved, self._unrecorded = state, True, True
        self.world.step(state)
        self._sensors.step(state)
        if self.world.traffic is not None:
            self._lead = self.world.lead()
            self._time_out.step(state, self._lead)

    def _record(self, recorder: Recorder) -> None:
        self._unrecorded = False
        if self._watching:
            self.show()
        recorder.record(self.state, self._fix_m, self._command_mps2, self._decision, self._lead)

    def _observe(self) -> Observation:
        self._observation = self._sensors.observe()
        self._under_way().observed(self._observation)
        self._observed_at = time.perf_counter()
        return self._observation

    def _latest_fix_m(self) -> float:
        return math.nan if (fix_m := self._sensors.gps.fix_m) is None else fix_m

    def _ending(self, state: VehicleState) -> Ending | None:
        lead, traffic, finish_m = self._lead, self.world.traffic, self.mission.length_m
        if lead is not None and lead.rear_m <= min(state.position_m, finish_m):
            closing_mps = state.speed_mps - lead.speed_mps
            where = f"{state.time_s:.1f} s and {lead.rear_m:.1f} m"
            what = "Ran a line at which it had to give way" if lead.is_line else "Hit the car ahead"
            return Ending("collision", f"{what} at {where}, closing at {closing_mps:.1f} m/s.")
        if traffic is not None and traffic.collision is not None:
            return Ending("collision", traffic.collision)
        if state.position_m <= finish_m + 1e-3 and state.time_s < self._time_out.at_s:
            return None
        if state.position_m > finish_m:
            return Ending("completed", "Reached the finish line.")
        blocked = "" if lead is None or lead.speed_mps else f" The lead stood at {lead.rear_m:.0f} m."
        return Ending("timeout", f"Not at the finish line after {self._time_out.at_s:.0f} s.{blocked}")

    def _under_way(self) -> Recorder:
        if self._recorder is None:
            raise InputError(
                "No drive is under way. Call reset() first, and stop stepping once `done` is true."
            )
        return self._recorder

    # The end.

    @contextlib.contextmanager
    def aborting_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._abort(error)
            raise

    def _abort(self, error: BaseException) -> None:
        try:
            if isinstance(error, InputError) and not self._moved:
                self._recorder = None  # Bad input makes no run.
            elif isinstance(error, AgentError) and self._fresh:
                self._begin_record()  # An agent that cannot start does.
        finally:
            self._end(Ending.of(error))

    def _end(self, ending: Ending) -> None:
        with uninterrupted(), self._cleanup:
            recorder, self._recorder = self._recorder, None
            connected, self._fresh = not self._fresh, False
            if recorder is not None:
                if connected:
                    ending = self._stop(recorder, ending)
                figures = {} if self.world.traffic is None else self.world.traffic.figures()
                self.result = recorder.finish(ending, self._labels(), _details(self._car), figures)

    def _stop(self, recorder: Recorder, ending: Ending) -> Ending:
        """Take the car from the agent and make it safe, recording as it goes."""
        if self._unrecorded:
            with contextlib.suppress(Exception):  # The run is aborted already, and the car comes first.
                self._record(recorder)
        self._decision, self._command_mps2, self._fix_m = _NOT_IN_CHARGE, math.nan, math.nan
        recorder.note({})
        try:
            for state in self._car.stop():
                self._arrive(state)
                with contextlib.suppress(OSError):  # A full disk must not keep the car from stopping.
                    self._record(recorder)
        except Exception as error:
            return ending.followed_by(Ending.of(error))
        return ending

    def _labels(self) -> Labels:
        vehicle = plugins.name_of(self._vehicle)
        return Labels(self._agent, self._step_s, vehicle, self._seed, self._car.energy_source)


def _details(car: Vehicle) -> Mapping[str, Any]:
    try:
        return dict(car.details())
    except Exception as error:  # The run's figures are worth more than these.
        return {"error": f"details() raised {describe(error)}"}


def _close(car: Vehicle) -> None:
    try:
        car.close()
    except Exception as error:  # The run is over and stored, so its result stands.
        logging.getLogger(__name__).warning("While closing, the vehicle raised %s", describe(error))
