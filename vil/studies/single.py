"""`vil run`, `vil report`, `vil check` and `vil list` as plain functions."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.agent import Agent
from vil.core.scenario import Scenario
from vil.core.vehicle import Finding
from vil.errors import InputError, VilError
from vil.loop.agent_process import AgentProcess, hang_limits_s
from vil.loop.agent_spec import AgentSpec, with_filter
from vil.loop.episode import Episode
from vil.loop.fmu_agent import agent_variables
from vil.loop.record.runs import Run
from vil.loop.run import run_once
from vil.loop.start import can_be_rehearsed, check_start
from vil.loop.watcher import WatcherFactory
from vil.readers.scenario.car_file import warn_of_another_car
from vil.readers.scenario.echo import echo
from vil.readers.scenario.load import ScenarioSource, bundled_scenarios, load_scenario
from vil.runfolder.folder import REPORT_FILE, locked
from vil.safety.filter import SafetyFilter
from vil.studies.fleet.study import stored_fleets
from vil.system import plugins
from vil.system.fmu import load_unit
from vil.system.interrupts import interruptible, uninterrupted
from vil.vehicles.carla import map_server
from vil.vehicles.choice import VehicleChoice, as_driven_by, isolated, make_vehicle


def run(
    scenario: ScenarioSource = "paper-track",
    agent: str | Path | Callable[..., Agent] = "eco-mpc",
    vehicle: VehicleChoice = "sim",
    seed: int = 0,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    report: bool = True,
    overrides: Mapping[str, Any] | None = None,
    agent_options: Mapping[str, Any] | None = None,
    vehicle_options: Mapping[str, Any] | None = None,
    view: bool = False,
    mirror: str | None = None,
    safety_filter: bool = False,
    isolate: bool = False,
) -> Run:
    """Drive one scenario in closed loop.

    Args:
        scenario: A bundled name, a file, a mapping with a file's keys, or a `Scenario`.
        agent: A registered name, `file.py:Class`, `FILE.fmu` or `./PROGRAM`, with any options
            (`cruise:speed_mps=5.2`), or a class.
        vehicle: A registered name, `file.py:Class`, `FILE.fmu`, or a subclass of `Vehicle`.
        seed: Decides the GPS error, and what actuated and recorded lights do.
        out: The run's folder. Without it, nothing is written.
        overwrite: Whether to replace a run that `out` holds.
        report: Whether to write `report.html` into `out`.
        overrides: Dotted scenario keys, such as `gps.bound_m`, and their values.
        agent_options: The agent's parameters after the mission.
        vehicle_options: The vehicle's parameters after the scenario.
        view: Whether to show the window. If so, this returns once it has played the drive or is closed.
        mirror: `HOST:PORT` of a CARLA server that is to show the drive.
        safety_filter: Whether to put the agent behind the safety filter, if it has none.
        isolate: Whether to give the agent, and a vehicle that is an FMU, a process of its own, so that even a
            crash leaves a record.

    Returns:
        The run. Its summary tells every ending once the car has moved, Ctrl-C included.

    Raises:
        InputError: Bad input, or nothing to connect to. Nothing has moved.
    """
    model = (agent_options or {}).get("model")
    loaded = load_scenario(scenario, overrides, server=map_server(vehicle, vehicle_options), model=model)
    spec = AgentSpec.of(agent, with_filter(agent_options, safety_filter))
    own_model = dict(spec.options).get("model")  # One in the agent's name, as in a batch, is the agent's alone.
    warn_of_another_car(loaded.vehicle, own_model, loaded.name)
    watch: list[WatcherFactory] = []
    if mirror is not None:
        from vil.show.view.mirror import mirror_at

        watch.append(mirror_at(mirror))
    with contextlib.ExitStack() as cleanup:
        if view:
            from vil.show.view.live import LiveWindow

            window = cleanup.enter_context(LiveWindow(loaded, spec.label))
            watch.append(window.attach)
        result = run_once(
            loaded,
            spec,
            vehicle,
            seed,
            out=out,
            overwrite=overwrite,
            vehicle_options=vehicle_options,
            watch=watch,
            isolate=isolate,
        )
        with contextlib.suppress(KeyboardInterrupt), interruptible():  # The run is over, and keeps its result.
            if report and out is not None:
                _report(result, Path(out))
            if view and not result.summary.interrupted:
                window.play_out(result)
    return result


def write_report(runs: Run | str | Path | Sequence[Run | str | Path], out: str | Path | None = None) -> Path:
    """Write one HTML file about one run, or about several drawn together.

    Args:
        runs: Runs, or their folders. Or one folder of `fleet`, even if it is unfinished.
        out: A file, or a folder to hold `report.html`. Default: a lone run's folder, else the working folder.

    Returns:
        The file's path.

    Raises:
        InputError: A run cannot be opened, or the file cannot be written.
    """
    from vil.show.report.runs import report_path, write_runs_report  # Matplotlib is slow to import.

    listed = [runs] if isinstance(runs, Run | str | Path) else runs
    if len(listed) == 1 and not isinstance(listed[0], Run) and (fleets := stored_fleets(Path(listed[0]))):
        from vil.studies.fleet import report

        report.write_report(fleets, page := report_path(out) if out else Path(listed[0], REPORT_FILE))
        return page
    return write_runs_report(listed, out)


def _report(result: Run, folder: Path) -> None:
    try:
        with locked(folder):
            write_report([result])
    except InputError as error:  # The car has moved, so this is no longer a matter of bad input.
        logging.getLogger(__name__).warning("%s `vil report` can write it later.", error)


def check(
    scenario: ScenarioSource = "paper-track",
    vehicle: VehicleChoice = "sim",
    *,
    agent: str | Callable[..., Agent] | None = None,
    overrides: Mapping[str, Any] | None = None,
    vehicle_options: Mapping[str, Any] | None = None,
) -> list[Finding]:
    """The pre-flight check of a scenario, a vehicle and, if one is given, an agent.

    Args:
        scenario, vehicle, agent, overrides, vehicle_options: As for `run`.

    Returns:
        What was understood of the scenario, then a finding for each thing checked on the vehicle and the agent.
        An FMU's tell which of its variables were matched.

    Raises:
        InputError: The scenario is bad.
    """
    loaded = load_scenario(scenario, overrides, server=map_server(vehicle, vehicle_options))
    lights = f"{len(loaded.lights)} light{'s' * (len(loaded.lights) != 1)}"
    findings = [Finding("scenario", True, f"{loaded.name}: {loaded.length_m:g} m, {lights}")]
    findings += [Finding(subject, True, detail) for subject, detail in echo(loaded)]
    try:
        car = make_vehicle(isolated(vehicle, hang_limits_s()), loaded, vehicle_options)
        try:
            findings += _as_told(as_driven_by(car, loaded), loaded)
            with interruptible():
                findings.extend(car.check())
        finally:
            with uninterrupted():
                car.close()
    except VilError as error:
        findings.append(Finding("vehicle", False, str(error)))
    return findings if agent is None else [*findings, *_tried(AgentSpec.of(agent), loaded)]


def _tried(spec: AgentSpec, scenario: Scenario) -> Iterator[Finding]:
    """One step, in a process of its own. The vehicle takes no part."""
    try:
        if isinstance(spec.source, str) and plugins.is_unit(spec.source):
            yield from agent_variables(load_unit(spec.source), dict(spec.options))
        with Episode(scenario) as episode:
            mission, first = episode.mission, episode.preview()
        with interruptible(), contextlib.closing(AgentProcess(spec, mission, None, wants_plan=False)) as agent:
            decision = agent.decide(first, 0.0)
        assert decision is not None
        asked = f"steps every {agent.step_s:g} s, and first asks for {decision.request_mps2:.2f} m/s²"
        yield Finding("agent", True, f"{spec.label} {asked}")
    except VilError as error:
        yield Finding("agent", False, str(error))


def _as_told(driven: Scenario, stated: Scenario) -> list[Finding]:
    """What agents are told of a weaker vehicle, and whether the safety filter could drive it there."""
    figures = {key: value for key, value in driven.vehicle if isinstance(value, float)}
    weaker = [f"{key} = {value:g}" for key, value in figures.items() if value != getattr(stated.vehicle, key)]
    if driven.car_type != stated.car_type:
        weaker.insert(0, f"type = {driven.car_type.name}")
    findings = [Finding("capability", True, f"agents are told {', '.join(weaker)}")] * bool(weaker)
    if can_be_rehearsed(driven):
        try:
            with Episode(driven) as episode:
                check_start(episode, 0, SafetyFilter(episode.mission).step_s)
        except InputError as error:
            findings.append(Finding("safety filter", False, str(error)))
    return findings


def installed() -> dict[str, list[str]]:
    """Returns the names that can be chosen, under the keys `scenarios`, `agents` and `vehicles`."""
    return {
        "scenarios": list(bundled_scenarios()),
        "agents": sorted(plugins.registered("agent")),
        "vehicles": sorted(plugins.registered("vehicle")),
    }
