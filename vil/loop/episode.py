"""The one loop, with the caller in charge."""

import contextlib
import dataclasses
import functools
import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.agent import Observation
from vil.core.decision import DEFAULT_STEP_S, Decision, as_step_s, checked_decision, next_step_s
from vil.core.vehicle import Vehicle, VehicleState
from vil.errors import AgentError, InputError, VehicleError, describe
from vil.loop.limiter import CommandLimiter, Padding
from vil.loop.record import folder as folders
from vil.loop.record.recorder import Recorder
from vil.loop.record.summary import Ending, Labels
from vil.loop.watcher import Snapshot, Watcher, WatcherFactory
from vil.readers.scenario.from_map import with_heights
from vil.readers.scenario.load import ScenarioSource, load_scenario
from vil.system import plugins
from vil.system.interrupts import interruptible, uninterrupted
from vil.vehicles.carla import map_server
from vil.vehicles.choice import VehicleChoice, as_driven_by, before_moving, make_vehicle
from vil.vehicles.sim import Sim
from vil.world import World
from vil.world.lights import LightChanges
from vil.world.live import WallClockPace

_NOT_IN_CHARGE = Decision(math.nan)
_CLOSED_EARLY = Ending("aborted", "The episode was closed before the finish line.")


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

    Attributes:
        mission: What an agent may know beforehand. A new seed can change it.
        state: The vehicle's true state, from `reset` on. A controller must not look at it.
        result: The last drive's `Run` once it is over, and else `None`.

    Raises:
        InputError: The scenario, the vehicle, `step_s` or `out` cannot be used. Nothing has moved.
    """

    state: VehicleState
    _observation: Observation
    _observed_at: float
    _pace: WallClockPace | None
    _strider: Sim | None
    """The built-in car, if nothing looks at the ticks between two fixes. It then makes them in one go."""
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
    ) -> None:
        server = map_server(vehicle, vehicle_options)
        self._stated = with_heights(load_scenario(scenario, overrides, server=server), server)
        self.watchers: Sequence[WatcherFactory] = ()  # For vil's own window and mirror.
        self.result: folders.Run | None = None
        self._seed, self._step_s, self._agent = seed, as_step_s(step_s), agent
        self._out, self._overwrite = None if out is None else Path(out), overwrite
        self._vehicle, self._vehicle_options = vehicle, vehicle_options
        self._recorder: Recorder | None = None
        self._cleanup, self._interrupts = contextlib.ExitStack(), contextlib.ExitStack()
        self._prepare()

    @property
    def done(self) -> bool:
        """True while no drive is under way: before `reset`, and after a finish, collision or time-out."""
        return self._recorder is None

    @property
    def realtime(self) -> bool:
        """True if the vehicle moves on while the caller thinks."""
        return self._car.realtime

    def preview(self) -> Observation:
        """The first observation as it is expected, so that a controller can warm up before `reset`."""
        return self._world.preview()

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
        try:
            self._car.follow_lights(LightChanges(self._world.lights).phases_at)
            if self._world.traffic is not None:
                self._car.follow_traffic(self._world.traffic.ahead)
            with before_moving(self._vehicle):
                self._car.connect()
            for make in self.watchers:
                self._watching.append(make(self.scenario, self._car))
                self._cleanup.callback(self._watching[-1].close)
            if not self._car.realtime and any(light.live for light in self.scenario.lights):
                self._pace = WallClockPace(self._world.lights.values())
            changing = self._world.traffic is not None or self.scenario.vehicle.jerk_mps3
            needs_each_tick = self._watching or self._pace or self._out or changing
            self._strider = self._car if type(self._car) is Sim and not needs_each_tick else None
            self._begin_record()
            self._arrive(self._car.start(self._out))
            self._log_fix()
            return self._observe()
        except BaseException as error:
            self._abort(error)
            raise

    def step(
        self,
        accel_mps2: float,
        notes: Mapping[str, float] | None = None,
        plan: Iterable[tuple[float, float]] = (),
        fell_back: bool = False,
        step_ms: float | None = None,
    ) -> Observation:
        """Hold an acceleration for `step_s`, or until the drive is over.

        Args:
            accel_mps2: It is clamped to the vehicle's limits.
            notes: Names and numbers, which become columns `agent_NAME` of the log.
            plan: Points (time_s, position_m) that the caller intends to pass, for the window.
            fell_back: Whether a backup chose the command.
            step_ms: How long the choice took. Default: the time since the last observation.

        Returns:
            The next observation.

        Raises:
            RunAbortedError: The vehicle failed, or `accel_mps2` is no finite number. By then the car has
                been made safe, and `result` holds the record.
            InputError: No drive is under way.
        """
        recorder = self._under_way()
        try:
            if step_ms is None:
                step_ms = (time.perf_counter() - self._observed_at) * 1e3
            time_s = self._observation.time_s
            self._decision = checked_decision(time_s, accel_mps2, notes, plan, fell_back, step_ms)
            self._limiter.want(self._decision.accel_mps2)
            recorder.decided(time_s, self._decision)
            goes_on = self._ticks(recorder, next_step_s(time_s, self._step_s))
            return self._observe() if goes_on else self._observation
        except BaseException as error:
            self._abort(error)
            raise

    def wait(self) -> None:
        """Let one tick pass under the last command, while the caller still thinks. Raises as `step` does."""
        recorder = self._under_way()
        try:
            self._ticks(recorder, -math.inf)
        except BaseException as error:
            self._abort(error)
            raise

    def close(self) -> folders.Run | None:
        """Make the car safe, finish the record and release everything. Harmless twice.

        Returns:
            `result`. A drive that was still under way counts as aborted.
        """
        self._end(_CLOSED_EARLY)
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

    def _prepare(self) -> None:
        """Make a drive's vehicle and world. Neither moves anything."""
        if self._out is not None:
            folders.check_free(self._out, self._overwrite)
        self._car = make_vehicle(self._vehicle, self._stated, self._vehicle_options)
        self.scenario = as_driven_by(self._car, self._stated)
        car, capability = self.scenario.vehicle, self._car.capability()
        self._limiter, self._padding = CommandLimiter(car), Padding(car, capability)
        self._world = World(self.scenario, self._seed)
        self._cleanup.callback(self._world.close)
        self._cleanup.callback(_close, self._car)
        self.mission, self._finish_m = self._world.mission, self.scenario.length_m
        if (motor_mps2 := capability.accel_at_limit_mps2) < self.mission.accel_max_mps2:
            self.mission = dataclasses.replace(self.mission, accel_at_limit_mps2=motor_mps2)
        self._changes = LightChanges(self._world.lights)
        self._watching: list[Watcher] = []
        self._pace = None
        self._decision, self._command_mps2, self._fix_m = _NOT_IN_CHARGE, math.nan, math.nan
        self._observation = self._world.preview()
        self._fresh, self._unrecorded = True, False

    def _begin_record(self) -> None:
        if self._out is not None:
            self._cleanup.enter_context(folders.locked(self._out))
            folders.begin(self._out, self.scenario, self._overwrite, self._labels())
        self._recorder = Recorder(self.scenario, self._out, self._car.extra_columns, self._world.lights)
        self._cleanup.callback(self._recorder.close)

    def _under_way(self) -> Recorder:
        if self._recorder is None:
            raise InputError(
                "No drive is under way. Call reset() first, and stop stepping once `done` is true."
            )
        return self._recorder

    def _observe(self) -> Observation:
        self._observation = self._world.observe()
        self._under_way().observed(self._observation)
        self._observed_at = time.perf_counter()
        return self._observation

    def _ticks(self, recorder: Recorder, until_s: float) -> bool:
        """Round the loop until a time, and at least once. Says whether the drive goes on.

        Most of a run is spent here, so `_arrive` and `_log_fix` are written out.
        """
        world, pace = self._world, self._pace
        state, decision = self.state, self._decision
        # Until then, only the finish line can end the drive.
        quiet_s = world.timeout_s if world.traffic is None else 0.0
        while True:
            self._unrecorded = False
            previous_s = state.time_s
            self._command_mps2 = command_mps2 = self._limiter.command_mps2()
            if self._strider is not None:
                span_s = min(until_s, world.gps.due_s, quiet_s) - previous_s
                ticks = [state, *self._strider.hold(command_mps2, span_s, self._finish_m)]
                state = VehicleState._make(ticks.pop())
                recorder.record_all(ticks, self._fix_m, command_mps2, decision)
            else:
                self._record(recorder)
                state = self._car.step(self._padding.passed_on_mps2(command_mps2, previous_s))
            time_s, position_m = state.time_s, state.position_m
            if not (time_s > previous_s and math.isfinite(position_m + state.speed_mps)):
                raise VehicleError(
                    f"After {previous_s:.2f} s the vehicle reported an impossible state: {state}"
                )
            self._limiter.ticked(time_s - previous_s)
            if pace is not None:
                pace.wait_for(time_s)
            self.state, self._unrecorded = state, True
            world.step(state)
            if (position_m > self._finish_m or time_s >= quiet_s) and (ending := self._ending()) is not None:
                self._record(recorder)  # No step follows, so the agent never gets a fix taken now.
                self._observe()
                self._end(ending)
                return False
            self._fix_m = math.nan if (fix_m := world.gps.fix_m) is None else fix_m
            if time_s >= until_s:
                return True

    def _ending(self) -> Ending | None:
        state, world = self.state, self._world
        if (lead := world.lead) is not None and lead.rear_m <= min(state.position_m, self._finish_m):
            closing_mps = state.speed_mps - lead.speed_mps
            where = f"{state.time_s:.1f} s and {lead.rear_m:.1f} m"
            return Ending("collision", f"Hit the car ahead at {where}, closing at {closing_mps:.1f} m/s.")
        if world.traffic is not None and world.traffic.collision is not None:
            return Ending("collision", world.traffic.collision)
        if state.position_m <= self._finish_m + 1e-3 and state.time_s < world.timeout_s:
            return None
        if state.position_m > self._finish_m:
            return Ending("completed", "Reached the finish line.")
        return Ending("timeout", f"Not at the finish line after {world.timeout_s:.0f} s.")

    def _arrive(self, state: VehicleState) -> None:
        """Move the world on to a new state. Its row waits for the command that is given in that state."""
        self.state, self._unrecorded = state, True
        self._world.step(state)

    def _log_fix(self) -> None:
        fix_m = self._world.gps.fix_m
        self._fix_m = math.nan if fix_m is None else fix_m

    def _record(self, recorder: Recorder) -> None:
        self._unrecorded = False
        if self._watching:
            self._watch()
        recorder.record(self.state, self._fix_m, self._command_mps2, self._decision, self._world.lead)

    def _watch(self) -> None:
        changes = self._changes.until(self.state.time_s)
        decided = self._observation, self._decision, self._command_mps2
        cars = () if self._world.traffic is None else self._world.traffic.ahead()
        for watcher in self._watching:
            watcher.watch(Snapshot(self.state, self._fix_m, *decided, changes, cars))

    def _abort(self, error: BaseException) -> None:
        moved = self._unrecorded or (self._recorder is not None and self._recorder.rows.states)
        try:
            if isinstance(error, InputError) and not moved:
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
                figures = {} if self._world.traffic is None else self._world.traffic.figures()
                facts = ending, self._labels(), _details(self._car), figures
                self._conclude(ending, functools.partial(recorder.finish, *facts))

    def _conclude(self, ending: Ending, finish: Callable[[], folders.Run]) -> None:
        self.result = finish()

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
