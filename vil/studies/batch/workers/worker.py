"""The inside of a worker process: loads agents, and drives cases through the one loop."""

import contextlib
import dataclasses
import faulthandler
import functools
import gc
import os
import pickle
import signal
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from vil.core.agent import Agent, Mission, Observation
from vil.core.scenario import Scenario
from vil.errors import AgentError, InputError, VilError, describe
from vil.loop.agent_spec import AgentFactory, AgentSpec, FreeOptions
from vil.loop.episode import Episode
from vil.loop.record.runs import Run, save_run
from vil.loop.run import run_once
from vil.studies.batch.inputs import fingerprint
from vil.studies.batch.inputs.cases import BatchSpec, Case, Fingerprint, Plugin, encodable
from vil.studies.batch.results.along import TRACED_SEEDS, AlongRoad
from vil.studies.batch.results.batch import RunOutput, RunResult, cut_down, unfinished
from vil.studies.batch.workers.heartbeat import Heartbeat, Stage
from vil.studies.batch.workers.imports import ImportIsolation
from vil.studies.best.plan import best_plan
from vil.system import plugins
from vil.system.child import Channel, die_with_parent
from vil.vehicles.choice import make_vehicle

_YOUNG_OBJECTS = 20_000  # A short run's log is then freed before the collector has looked through it.


class CrashPoint(NamedTuple):
    """Where an earlier worker hung or died in a case."""

    time_s: float
    reason: str


class Worker:
    """Each public method answers a request, by yielding its replies."""

    def __init__(self, heartbeat: Heartbeat) -> None:
        self._heartbeat = heartbeat
        self._imports = ImportIsolation()
        self._factories: dict[object, tuple[AgentFactory, bool]] = {}
        self._best_kj = functools.lru_cache(1)(self._plan_kj)  # The agents drive a seed one after another.

    def check_agent(self, agent: Plugin, shared: Mapping[str, Any]) -> Iterator[tuple[Plugin, set[str]]]:
        """The agent with those of the `shared` options that it takes, and which they are."""
        self._heartbeat.beat(Stage.LOADING)
        self._imports.switch_to(_file_of(agent))
        spec = _unpickled(agent)
        try:
            taken = {key for key in shared if spec.takes(key)}
            own = spec.set_options
            spec = AgentSpec.of(spec, {key: shared[key] for key in shared if key in taken and key not in own})
            spec.factory()
        except InputError as error:
            if error.__cause__ is None:  # A wrong name or option, as against a fault in the agent's code.
                raise
            yield dataclasses.replace(agent, problem=str(error)), set()
            return
        label = agent.label if agent.labelled else encodable(spec.label)
        checked = dataclasses.replace(agent, label=label, options=dict(spec.options))
        yield dataclasses.replace(checked, fingerprint=_fingerprint("agent", checked)), taken

    def free_options(self, agent: Plugin) -> Iterator[FreeOptions]:
        self._heartbeat.beat(Stage.LOADING)
        self._imports.switch_to(_file_of(agent))
        yield _unpickled(agent).free_options()

    def try_agent(self, agent: Plugin, scenario: Scenario) -> Iterator[Plugin]:
        """Make the agent once, since only its constructor knows which values of an option it refuses."""
        self._heartbeat.beat(Stage.STARTING)
        self._imports.switch_to(_file_of(agent))
        factory = _unpickled(agent).factory()
        with Episode(scenario) as episode:
            try:
                factory(episode.mission)
            except VilError:
                raise
            except Exception as error:
                raise InputError(f"Cannot make agent '{agent.label}': {describe(error)}") from None
        yield dataclasses.replace(agent, fingerprint=_fingerprint("agent", agent))

    def check_vehicle(self, vehicle: Plugin, scenarios: Sequence[Scenario]) -> Iterator[Plugin]:
        """Check that the vehicle is simulated, and that it connects for one of `scenarios` if there are any."""
        self._heartbeat.beat(Stage.LOADING)
        source: Any = _unpickled(vehicle).source
        maker = plugins.find("vehicle", source) if isinstance(source, str) else source
        _refuse_realtime(maker, vehicle.label)
        plugins.typed_options(vehicle.label, maker, vehicle.options)
        refusals = []
        for scenario in scenarios:
            self._heartbeat.beat(Stage.LOADING)
            try:
                with contextlib.closing(make_vehicle(source, scenario, vehicle.options)) as car:
                    _refuse_realtime(car, vehicle.label)
                    car.connect()
                break
            except InputError as error:
                refusals.append(error)
        if refusals and len(refusals) == len(scenarios):
            raise refusals[0]
        exclusive = bool(getattr(maker, "exclusive", False))
        yield dataclasses.replace(vehicle, fingerprint=_fingerprint("vehicle", vehicle), exclusive=exclusive)

    def prepare(self, spec: BatchSpec) -> Iterator[None]:
        self._spec = spec
        self._vehicle: Any = _unpickled(spec.vehicle).source
        self._agent_files = [None if agent.problem else _file_of(agent) for agent in spec.agents]
        _check_unchanged("The harness", spec.harness, fingerprint.of_harness())
        if isinstance(self._vehicle, str):
            plugins.find("vehicle", self._vehicle)
        now = _fingerprint("vehicle", spec.vehicle)
        _check_unchanged(f"Vehicle '{spec.vehicle.label}'", spec.vehicle.fingerprint, now)
        return iter(())

    def drive(self, cases: Sequence[Case], crash: CrashPoint | None) -> Iterator[RunOutput]:
        """With `crash`, drive only as far as that, to recover the log that was lost with the worker."""
        return (self._drive(case, crash) for case in cases)

    def _drive(self, case: Case, crash: CrashPoint | None) -> RunOutput:
        spec = self._spec
        name, label, seed = spec.key(case)
        scenario = case.drawn or spec.entries[case.scenario].scenario
        assert scenario is not None
        factory, filtered = self._factory(case.agent)

        def maker(mission: Mission) -> Agent:
            return _MonitoredAgent(factory, self._heartbeat, crash, mission)

        maker.__name__ = label
        self._heartbeat.beat(Stage.VEHICLE)
        began = time.perf_counter()
        try:
            run = run_once(
                scenario,
                maker,
                self._vehicle,
                seed,
                vehicle_options=spec.vehicle.options,
                safety_filter=filtered,
            )
        except InputError as error:
            return unfinished(spec, case, str(error), refused=True)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return unfinished(spec, case, f"{type(error).__name__}: {error}")
        summary = run.summary
        if summary.interrupted:
            raise KeyboardInterrupt
        if crash is not None:
            summary = dataclasses.replace(summary, status="aborted", passed=False, reason=crash.reason)
        run = dataclasses.replace(run, summary=summary)
        files = _files(run) if case.keep or spec.keeps(summary) else {}
        result = RunResult(cut_down(summary, name, label), has_figures=len(run.log["time_s"]) > 0)
        if spec.command == "compare" and scenario.seeded_lights and summary.status == "completed":
            result = dataclasses.replace(result, best_kj=self._best_kj(case.scenario, seed))
        if spec.command == "suite" and result.comparable and seed in spec.seeds[:TRACED_SEEDS]:
            result = dataclasses.replace(result, along=AlongRoad.of(run))
        examined = spec.examine(run) if spec.examine else None
        return RunOutput(dataclasses.replace(result, wall_s=time.perf_counter() - began), files, examined)

    def _plan_kj(self, entry: int, seed: int) -> float | None:
        scenario = self._spec.entries[entry].scenario
        assert scenario is not None
        try:
            return best_plan(scenario, seed=seed).energy_kj
        except InputError:
            return None

    def _factory(self, index: int) -> tuple[AgentFactory, bool]:
        """And whether to filter it. Loaded once, so that an edit while the batch runs cannot slip in."""
        agent = self._spec.agents[index]
        self._imports.switch_to(self._agent_files[index])
        key = index, _stamp(agent.options.get("model"))  # The agent may read its model anew for each run.
        if key not in self._factories:
            self._heartbeat.beat(Stage.LOADING)
            recipe = _unpickled(agent)
            self._factories[key] = recipe.factory(), recipe.wants_safety_filter
            _check_unchanged(f"Agent '{agent.label}'", agent.fingerprint, _fingerprint("agent", agent))
        return self._factories[key]


class _MonitoredAgent:
    """Stands in for an agent, and beats before and after each step. Every other attribute is the agent's."""

    def __init__(
        self, factory: AgentFactory, heartbeat: Heartbeat, crash: CrashPoint | None, mission: Mission
    ) -> None:
        self.__beat, self.__crash = heartbeat.beat, crash
        self.__begin(Stage.STARTING, -1.0)
        self.__agent = factory(mission)
        self.__beat(Stage.VEHICLE)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__agent, name)

    @property
    def notes(self) -> Any:
        """This and `fell_back` are read at each step, for which `__getattr__` is slow."""
        return getattr(self.__agent, "notes", None)

    @property
    def fell_back(self) -> Any:
        return getattr(self.__agent, "fell_back", False)

    def step(self, observation: Observation) -> float:
        self.__begin(Stage.STEPPING, observation.time_s)
        try:
            return self.__agent.step(observation)
        finally:
            self.__beat(Stage.VEHICLE, observation.time_s)

    def __begin(self, stage: Stage, time_s: float) -> None:
        if self.__crash is not None and time_s >= self.__crash.time_s:
            raise AgentError(self.__crash.reason)
        self.__beat(stage, time_s)


def serve_requests(channel: Channel) -> None:
    """Answer requests until the channel closes. `None` ends each answer, unless an error does."""
    heartbeat_file, parent = channel.receive()
    heartbeat = Heartbeat(heartbeat_file)
    heartbeat.unlink()  # Now, in case the parent is killed.
    die_with_parent()
    if sys.platform == "linux" and os.getppid() != parent:  # It died before that took hold.
        return
    faulthandler.enable()
    gc.set_threshold(_YOUNG_OBJECTS)
    worker = Worker(heartbeat)

    def reply(message: object) -> None:
        heartbeat.beat(Stage.IDLE)
        channel.send(message)

    try:
        heartbeat.beat(Stage.IDLE)
        while True:
            method, arguments = channel.receive()
            try:
                for message in getattr(worker, method)(*arguments):
                    reply(message)
                reply(None)
            except VilError as error:
                reply(InputError(str(error)))
            except Exception as error:
                reply(InputError(f"In a worker process: {type(error).__name__}: {error}"))
    except KeyboardInterrupt:  # The vehicle has been closed. Now die of the signal, so that it shows.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)


def _unpickled(plugin: Plugin) -> AgentSpec:
    try:
        return AgentSpec(pickle.loads(plugin.pickled), tuple(plugin.options.items()))
    except Exception as error:
        raise InputError(
            f"A worker process cannot load '{plugin.label}': {type(error).__name__}: {error}. "
            "Put it in a file, and name it as file.py:Class."
        ) from None


def _file_of(agent: Plugin) -> Path | None:
    return fingerprint.file_of(agent.name)


def _fingerprint(kind: plugins.Kind, plugin: Plugin) -> Fingerprint:
    return fingerprint.of_plugin(kind, _unpickled(plugin).source, plugin.pickled, plugin.options)


def _stamp(path: Any) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except (OSError, TypeError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def _check_unchanged(subject: str, then: Fingerprint, now: Fingerprint) -> None:
    changed = fingerprint.changed(then, now)
    if parts := [part for part in changed if not part.startswith(fingerprint.OPTION_FILE)]:
        raise InputError(
            f"{subject} is not as it was when the batch began: a worker found a difference in {parts[0]}. "
            "Undo the edit, or give every machine the same files, and run the command again."
        )


def _refuse_realtime(vehicle: object, label: str) -> None:
    if getattr(vehicle, "realtime", False):
        raise InputError(
            f"Vehicle '{label}' runs in real time, and a batch drives only simulated vehicles. "
            "Use `vil run` for it, or choose another --vehicle."
        )


def _files(run: Run) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory(prefix="vil-run-") as folder:
        save_run(run, Path(folder))
        return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}
