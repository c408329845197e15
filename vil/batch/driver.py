"""The inside of a worker process: loads agents, and drives cases through the one loop."""

import contextlib
import ctypes
import dataclasses
import faulthandler
import os
import pickle
import signal
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from vil import plugins
from vil.agent.interface import Agent, Mission, Observation
from vil.agent.spec import AgentFactory, AgentSpec
from vil.batch import fingerprint
from vil.batch.cases import Case, Fingerprint, Outcome, Plugin, Result, Setup, cut_down, encodable, unfinished
from vil.batch.neighbours import Neighbours
from vil.batch.pulse import Pulse, Stage
from vil.errors import AgentError, InputError, VilError
from vil.loop.run import make_vehicle, run_once
from vil.record.folder import Run, save_run
from vil.scenario import Scenario

_PR_SET_PDEATHSIG = 1


class Fatal(NamedTuple):
    """Where an earlier worker hung or died in a case."""

    time_s: float
    reason: str


class Driver:
    """Each public method answers a request, by yielding its replies."""

    def __init__(self, pulse: Pulse) -> None:
        self._pulse = pulse
        self._setup: Setup
        self._vehicle: Any
        self._neighbours = Neighbours()
        self._agent_files: list[Path | None] = []
        self._factories: dict[int, AgentFactory] = {}
        self._model_stamps: dict[int, tuple[int, int] | None] = {}

    def survey_agent(self, agent: Plugin, shared: Mapping[str, Any]) -> Iterator[tuple[Plugin, set[str]]]:
        """The agent with those of the `shared` options that it takes, and which they are."""
        self._pulse.beat(Stage.LOADING)
        self._neighbours.admit(_file_of(agent))
        spec = _unpickled(agent)
        try:
            taken = {key for key in shared if spec.takes(key)}
            own = dict(spec.options)
            spec = AgentSpec.of(spec, {key: shared[key] for key in shared if key in taken and key not in own})
            spec.factory()
        except InputError as error:
            if error.__cause__ is None:  # A wrong name or option, as against a fault in the agent's code.
                raise
            yield dataclasses.replace(agent, problem=str(error)), set()
            return
        surveyed = dataclasses.replace(agent, label=encodable(spec.label), options=dict(spec.options))
        yield dataclasses.replace(surveyed, fingerprint=_fingerprint("agent", surveyed)), taken

    def survey_vehicle(self, vehicle: Plugin, scenarios: Sequence[Scenario]) -> Iterator[Plugin]:
        """Check that the vehicle is simulated, and that it connects for one of `scenarios` if there are any."""
        self._pulse.beat(Stage.LOADING)
        source: Any = _unpickled(vehicle).source
        maker = plugins.find("vehicle", source) if isinstance(source, str) else source
        _refuse_realtime(maker, vehicle.label)
        plugins.typed_options(vehicle.label, maker, vehicle.options)
        refusals = []
        for scenario in scenarios:
            self._pulse.beat(Stage.LOADING)
            with contextlib.ExitStack() as cleanup:
                try:
                    car = cleanup.enter_context(
                        contextlib.closing(make_vehicle(source, scenario, vehicle.options))
                    )
                    _refuse_realtime(car, vehicle.label)
                    car.connect()
                    break
                except InputError as error:
                    refusals.append(error)
        if refusals and len(refusals) == len(scenarios):
            raise refusals[0]
        exclusive = bool(getattr(maker, "exclusive", False))
        yield dataclasses.replace(vehicle, fingerprint=_fingerprint("vehicle", vehicle), exclusive=exclusive)

    def prepare(self, setup: Setup) -> Iterator[None]:
        self._setup, self._vehicle = setup, _unpickled(setup.vehicle).source
        self._agent_files = [None if agent.problem else _file_of(agent) for agent in setup.agents]
        _check_unchanged("The harness", setup.harness, fingerprint.of_harness())
        if isinstance(self._vehicle, str):
            plugins.find("vehicle", self._vehicle)
        now = _fingerprint("vehicle", setup.vehicle)
        _check_unchanged(f"Vehicle '{setup.vehicle.label}'", setup.vehicle.fingerprint, now)
        return iter(())

    def drive(self, cases: Sequence[Case], fatal: Fatal | None = None) -> Iterator[Outcome]:
        """With `fatal`, drive only as far as that, to recover the log that was lost with the worker."""
        for case in cases:
            yield self._drive(case, fatal)

    def _drive(self, case: Case, fatal: Fatal | None) -> Outcome:
        setup = self._setup
        name, label, seed = setup.key(case)
        scenario = setup.entries[case.scenario].scenario
        assert scenario is not None
        maker = _Watched(self._factory(case.agent), label, self._pulse, fatal)
        self._pulse.beat(Stage.VEHICLE)
        began = time.perf_counter()
        try:
            run = run_once(scenario, maker, self._vehicle, seed, vehicle_options=setup.vehicle.options)
        except InputError as error:
            return unfinished(setup, case, str(error), refused=True)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return unfinished(setup, case, f"{type(error).__name__}: {error}")
        summary = run.summary
        if summary.interrupted:
            raise KeyboardInterrupt
        if fatal is not None:
            summary = dataclasses.replace(summary, status="aborted", passed=False, reason=fatal.reason)
        files = _files(dataclasses.replace(run, summary=summary)) if setup.keeps(summary) else {}
        wall_s, has_figures = time.perf_counter() - began, len(run.log["time_s"]) > 0
        return Outcome(Result(cut_down(summary, name, label), wall_s, has_figures=has_figures), files)

    def _factory(self, index: int) -> AgentFactory:
        """Loaded once, so that an edit while the batch runs cannot slip in."""
        agent = self._setup.agents[index]
        self._neighbours.admit(self._agent_files[index])
        stamp = _stamp(agent.options.get("model"))  # The agent may read this anew for each run.
        if index not in self._factories or stamp != self._model_stamps[index]:
            self._pulse.beat(Stage.LOADING)
            self._factories[index], self._model_stamps[index] = _unpickled(agent).factory(), stamp
            _check_unchanged(f"Agent '{agent.label}'", agent.fingerprint, _fingerprint("agent", agent))
        return self._factories[index]


class _Watched:
    """Makes an agent and stands in for it, telling the pulse whenever the agent's code is running."""

    def __init__(self, factory: AgentFactory, label: str, pulse: Pulse, fatal: Fatal | None) -> None:
        self.__name__ = label
        self._factory, self._beat, self._fatal = factory, pulse.beat, fatal
        self.fell_back = False

    def __call__(self, mission: Mission) -> Agent:
        self._stop_short(-1.0)
        self._beat(Stage.STARTING)
        self._agent = self._factory(mission)
        self._beat(Stage.VEHICLE)
        return self

    def step(self, observation: Observation) -> float:
        time_s = observation.time_s
        if self._fatal is not None:
            self._stop_short(time_s)
        self._beat(Stage.STEPPING, time_s)
        try:
            request = self._agent.step(observation)
            self.fell_back = getattr(self._agent, "fell_back", False)
        finally:
            self._beat(Stage.VEHICLE, time_s)
        return request

    def _stop_short(self, time_s: float) -> None:
        if self._fatal is not None and time_s >= self._fatal.time_s:
            raise AgentError(self._fatal.reason)


def serve() -> None:
    """Answer requests from standard input until it closes."""
    pulse_file, parent = Path(sys.argv[1]), int(sys.argv[2])
    del sys.argv[1:]
    pulse = Pulse(pulse_file)
    with contextlib.suppress(OSError):
        pulse_file.unlink()  # Now, in case the parent is killed.
    if sys.platform == "linux":  # Even a worker that hangs must not outlive its parent.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:
            return
    # The agent gets other streams, so that it can print without garbling the replies.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    faulthandler.enable()
    driver = Driver(pulse)

    def reply(message: object) -> None:
        pulse.beat(Stage.IDLE)
        cloudpickle.dump(message, replies)
        replies.flush()

    try:
        while True:
            pulse.beat(Stage.IDLE)
            method, arguments = pickle.load(requests)
            try:
                for message in getattr(driver, method)(*arguments):
                    reply(message)
                reply(None)
            except VilError as error:
                reply(InputError(str(error)))
            except Exception as error:
                reply(InputError(f"In a worker process: {type(error).__name__}: {error}"))
    except (EOFError, BrokenPipeError):
        return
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
    return fingerprint.file_of(pickle.loads(agent.pickled)) if agent.named else None


def _fingerprint(kind: plugins.Kind, plugin: Plugin) -> Fingerprint:
    return fingerprint.of_plugin(kind, _unpickled(plugin).source, plugin.pickled, plugin.options)


def _stamp(path: Any) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except (OSError, TypeError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def _check_unchanged(subject: str, then: Fingerprint, now: Fingerprint) -> None:
    if parts := [
        part for part in fingerprint.changed(then, now) if not part.startswith(fingerprint.OPTION_FILE)
    ]:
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
