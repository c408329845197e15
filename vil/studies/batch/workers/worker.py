"""The inside of a worker process: loads agents, and drives cases through the one loop."""

import contextlib
import dataclasses
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from vil.core.scenario import Scenario
from vil.errors import AgentError, InputError
from vil.loop.agent_spec import AgentFactory, AgentSpec, FreeOptions, with_filter
from vil.loop.caller import DirectCaller
from vil.loop.episode import Episode
from vil.loop.fleet import FleetRun, drive_fleet
from vil.loop.record.runs import Run, save_run
from vil.loop.run import run_once
from vil.studies.batch.inputs import fingerprint
from vil.studies.batch.inputs.cases import BatchSpec, Case, Fingerprint, Plugin, encodable
from vil.studies.batch.results.along import TRACED_SEEDS, AlongRoad
from vil.studies.batch.results.batch import RunOutput, RunResult, cut_down, of_a_fleet, unfinished
from vil.studies.batch.results.plans import Yardstick
from vil.studies.batch.results.trips import CityTrips
from vil.studies.batch.workers.imports import ImportIsolation
from vil.system import plugins
from vil.system.watchdog import Beater, Heartbeat, Stage
from vil.vehicles.choice import make_vehicle, vehicle_maker


class CrashPoint(NamedTuple):
    """Where an earlier worker hung or died in a case."""

    time_s: float
    reason: str
    car: str = ""
    """In a fleet, whose agent it was. That car fails there, and the others drive on."""

    def is_reached(self, stage: Stage, time_s: float, car: str) -> bool:
        return car == self.car and time_s >= self.time_s and stage in (Stage.STARTING, Stage.STEPPING)


class Worker:
    """Each public method answers a request."""

    def __init__(self, heartbeat: Heartbeat) -> None:
        self._heartbeat, self._beat = heartbeat, heartbeat.beat
        self._imports = ImportIsolation()
        self._factories: dict[object, tuple[AgentFactory, bool]] = {}

    def check_agent(self, agent: Plugin, shared: Mapping[str, Any]) -> tuple[Plugin, set[str]]:
        """The agent with those of the `shared` options that it takes, and which they are."""
        spec = self._opened(agent)
        try:
            taken = {key for key in shared if spec.takes(key)}
            own = spec.set_options
            spec = AgentSpec.of(spec, {key: shared[key] for key in shared if key in taken and key not in own})
            spec.factory()
        except InputError as error:
            if error.__cause__ is None:  # A wrong name or option, as against a fault in the agent's code.
                raise
            return dataclasses.replace(agent, problem=str(error)), set()
        label = agent.label if agent.labelled else encodable(spec.label)
        checked = dataclasses.replace(agent, label=label, options=dict(spec.options))
        return dataclasses.replace(checked, fingerprint=_fingerprint("agent", checked)), taken

    def free_options(self, agent: Plugin) -> FreeOptions:
        return self._opened(agent).free_options()

    def try_agent(self, agent: Plugin, scenario: Scenario) -> Plugin:
        """Make the agent once, since only its constructor knows which values of an option it refuses."""
        factory = self._opened(agent).factory()
        with Episode(scenario) as episode:
            mission = episode.mission
        DirectCaller(factory, mission, self._beat, wants_plan=False).close()
        return dataclasses.replace(agent, fingerprint=_fingerprint("agent", agent))

    def check_vehicle(self, vehicle: Plugin, scenarios: Sequence[Scenario]) -> Plugin:
        """Check that the vehicle is simulated, and that it connects for one of `scenarios` if there are any."""
        self._beat(Stage.LOADING)
        source: Any = vehicle.opened().source
        maker = vehicle_maker(source)
        _refuse_realtime(maker, vehicle.label)
        plugins.typed_options(vehicle.label, maker, vehicle.options)
        refusals = []
        for scenario in scenarios:
            self._beat(Stage.LOADING)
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
        return dataclasses.replace(vehicle, fingerprint=_fingerprint("vehicle", vehicle), exclusive=exclusive)

    def files(self, spec: BatchSpec) -> dict[str, Path]:
        """Those that the agents and the vehicle need on a cluster, by the texts that name them."""
        self._beat(Stage.LOADING)
        vehicle: Any = spec.vehicle.opened().source
        vehicle_maker(vehicle)
        files = fingerprint.files_of("vehicle", spec.vehicle)
        for agent in spec.agents:
            if not agent.problem:
                self._opened(agent)
                files |= fingerprint.files_of("agent", agent)
        return files

    def prepare(self, spec: BatchSpec) -> None:
        self._spec, self._yardstick = spec, Yardstick(spec)
        source: Any = spec.vehicle.opened().source
        self._agent_files = [None if agent.problem else plugins.file_of(agent.name) for agent in spec.agents]
        self._programs = {
            index: fingerprint.code_of("agent", agent.name, agent.pickled)
            for index, agent in enumerate(spec.agents)
            if plugins.is_program(agent.name)
        }
        _check_unchanged("The harness", spec.harness, fingerprint.of_harness())
        maker = vehicle_maker(source)
        self._vehicle = maker if plugins.is_unit(source) else source  # A unit's holds the file as it is now.
        now = _fingerprint("vehicle", spec.vehicle)
        _check_unchanged(f"Vehicle '{spec.vehicle.label}'", spec.vehicle.fingerprint, now)

    def drive(self, case: Case, crash: CrashPoint | None) -> RunOutput:
        """With `crash`, drive only as far as that, to recover the log that was lost with the worker."""
        spec = self._spec
        name, label, seed = spec.key(case)
        scenario = case.drawn or spec.entries[case.scenario].scenario
        assert scenario is not None
        factory, filtered = self._factory(case.agent)

        def beat(stage: Stage, time_s: float) -> None:
            if crash is not None and crash.is_reached(stage, time_s, self._heartbeat.read().car):
                raise AgentError(crash.reason)
            self._beat(stage, time_s)

        self._beat(Stage.VEHICLE)
        began = time.perf_counter()
        try:
            if spec.fleet is not None:
                return self._drive_fleet(case, scenario, AgentSpec.of(factory, with_filter({}, filtered)), beat)
            run = run_once(
                scenario,
                factory,
                self._vehicle,
                seed,
                vehicle_options=spec.vehicle.options,
                safety_filter=filtered,
                beat=beat,
            )
        except InputError as error:
            return unfinished(spec, case, str(error), refused=True)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return unfinished(spec, case, f"{type(error).__name__}: {error}")
        self._beat(Stage.VEHICLE, run.summary.travel_time_s)
        summary = dataclasses.replace(run.summary, agent=label, vehicle=spec.vehicle.label)
        if crash is not None:
            summary = dataclasses.replace(summary, status="aborted", passed=False, reason=crash.reason)
        run = dataclasses.replace(run, summary=summary)
        files = _files(run) if case.keep or spec.keeps(summary) else {}
        result = RunResult(cut_down(summary, name, label), has_figures=len(run.log["time_s"]) > 0)
        self._beat(Stage.JUDGING)
        result = dataclasses.replace(result, best_kj=self._yardstick.least_kj(case.scenario, run))
        if spec.command == "suite" and result.comparable and seed in spec.seeds[:TRACED_SEEDS]:
            result = dataclasses.replace(result, along=AlongRoad.of(run))
        examined = spec.examine(run) if spec.examine else None
        return RunOutput(dataclasses.replace(result, wall_s=time.perf_counter() - began), files, examined)

    def _drive_fleet(self, case: Case, city: Scenario, agent: AgentSpec, beat: Beater) -> RunOutput:
        spec, fleet, began = self._spec, self._spec.fleet, time.perf_counter()
        assert fleet is not None
        entry, label, seed = spec.key(case)
        run = FleetRun(city, agent, fleet.shares[entry], seed, fleet.span_s, fleet.keep)
        driven = drive_fleet(run, beat=beat, on_car=self._heartbeat.name_car)
        if not driven.trips:
            raise InputError(
                f"{fleet.city}: on seed {seed}, no car departs in the {fleet.span_s:g} s from "
                f"{fleet.begin_s:g} s. Choose another --begin-s, or a longer --span-s."
            )
        files = {}
        if (kept := driven.kept) is not None:
            files = _files(dataclasses.replace(kept, summary=dataclasses.replace(kept.summary, agent=label)))
        result = of_a_fleet(spec, case, CityTrips(driven.trips, driven.edges))
        return RunOutput(dataclasses.replace(result, wall_s=time.perf_counter() - began), files, car=fleet.keep)

    def _factory(self, index: int) -> tuple[AgentFactory, bool]:
        """And whether to filter it. Loaded once, so that an edit while the batch runs cannot slip in."""
        agent = self._spec.agents[index]
        self._imports.switch_to(self._agent_files[index])
        read_anew = agent.options.get("model"), *self._programs.get(index, ())  # For each run.
        key = index, *map(_stamp, read_anew)
        if key not in self._factories:
            recipe = self._opened(agent)
            self._factories[key] = recipe.factory(), recipe.wants_safety_filter
            _check_unchanged(f"Agent '{agent.label}'", agent.fingerprint, _fingerprint("agent", agent))
        return self._factories[key]

    def _opened(self, agent: Plugin) -> AgentSpec:
        self._beat(Stage.LOADING)
        self._imports.switch_to(plugins.file_of(agent.name))
        return agent.opened()


def _fingerprint(kind: plugins.Kind, plugin: Plugin) -> Fingerprint:
    return fingerprint.of_plugin(kind, plugin.opened().source, plugin.pickled, plugin.options)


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
