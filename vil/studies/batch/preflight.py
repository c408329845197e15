"""Has a worker load the agents and the vehicle, so that bad input is refused before anything is written."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.scenario import Scenario
from vil.errors import AgentError, InputError, suggest
from vil.loop.agent_spec import with_filter
from vil.readers.scenario.car_file import fit_in
from vil.studies.batch.inputs.agents import agent_plugins
from vil.studies.batch.inputs.cases import Plugin, Point
from vil.studies.batch.inputs.sweep import Roads, Settings, of_scenario, with_settings
from vil.studies.batch.workers.supervisor import Supervisor, why_halted
from vil.studies.batch.workers.worker import Worker
from vil.system import digest, plugins
from vil.system.watchdog import HaltError

_TRIAL_CONNECTIONS = 3
_SHARES_OF_THE_LIMIT = (1.0, 0.85, 0.7, 0.55)


def checked_agents(
    supervisor: Supervisor, agents: Sequence[Plugin], shared: Mapping[str, Any], *, must_load: bool
) -> list[Plugin]:
    """Each agent with those of the `shared` options that it takes."""
    if isinstance(model := shared.get("model"), str | Path) and not Path(model).is_file():
        raise InputError(f"--model {model}: no such file. Check the path.")
    checked, unused = [], set(shared)
    if fit_in(model):  # It is the car, whichever agents drive.
        unused.remove("model")
    for agent in agents:
        try:
            agent, taken = supervisor.ask(Worker.check_agent, agent, shared)
            unused -= taken
        except HaltError as halt:
            agent = dataclasses.replace(agent, problem=f"Cannot load agent '{agent.label}'. {why_halted(halt)}")
        if agent.problem and must_load:
            raise InputError(agent.problem)
        checked.append(agent)
    if unused and not any(agent.problem for agent in checked):
        raise InputError(f"None of the agents takes --{min(unused)}. Leave it out, or add an agent that does.")
    label, times = Counter(agent.label for agent in checked).most_common(1)[0]
    if times > 1:
        raise InputError(f"--agents names '{label}' twice. Remove one, or give them different options.")
    return checked


def swept_agents(
    supervisor: Supervisor,
    agents: Sequence[Plugin],
    grid: Sequence[Settings],
    swept: Mapping[Settings, Roads],
) -> tuple[list[Plugin], list[Point]]:
    """Each agent at each value of the swept options that it takes, and who drives at each point."""
    free = {agent.label: supervisor.ask(Worker.free_options, agent) for agent in agents}
    for setting in grid[0]:
        if setting.option is not None and not any(setting.option in options for options in free.values()):
            known = {name for options in free.values() for name in options.names}
            raise InputError(
                f"--sweep {setting.key}: none of the agents has that option left unset. "
                f"{suggest(setting.option, known)}"
            )
    variants: dict[str, Plugin] = {}
    points = []
    for settings in grid:
        roads, labels = swept[of_scenario(settings)], {}
        trial = next(entry.scenario for entry in roads.values() if entry.scenario is not None)
        for agent in agents:
            taken = tuple(s for s in settings if s.option is not None and s.option in free[agent.label])
            labels[agent.label] = label = with_settings(agent.label, taken)
            if label not in variants:
                variants[label] = _variant(supervisor, agent, taken, trial) if taken else agent
        values = {setting.key: setting.cell for setting in settings}
        points.append(Point(values, {name: entry.name for name, entry in roads.items()}, labels))
    return list(variants.values()), points


def _variant(supervisor: Supervisor, agent: Plugin, settings: Settings, scenario: Scenario) -> Plugin:
    options = {**agent.options, **{str(setting.option): setting.given for setting in settings}}
    variant = dataclasses.replace(
        agent, label=with_settings(agent.label, settings), labelled=True, options=options
    )
    try:
        made: Plugin = supervisor.ask(Worker.try_agent, variant, scenario)
    except (InputError, AgentError, HaltError) as error:
        why = why_halted(error) if isinstance(error, HaltError) else error
        raise InputError(f"--sweep {', '.join(map(str, settings))}: {why}") from None
    return made


def slower_drivers(supervisor: Supervisor, agents: Sequence[Plugin], filtered: bool) -> dict[float, Plugin]:
    """`idm` at each share of the speed limit. One of `agents` that is the same driver stands for it."""
    names = ["idm" if share == 1 else f"idm:speed_factor={share}" for share in _SHARES_OF_THE_LIMIT]
    drivers = checked_agents(supervisor, agent_plugins(names), with_filter({}, filtered), must_load=True)
    asked_for = {agent.command: agent for agent in agents}

    def extra(driver: Plugin) -> Plugin:
        """Its label changes with its code, so that a resumed batch passes over an older driver's runs."""
        return dataclasses.replace(driver, label=f"{driver.label} {digest.of_values(driver.fingerprint)}")

    chosen = (asked_for.get(driver.command) or extra(driver) for driver in drivers)
    return dict(zip(_SHARES_OF_THE_LIMIT, chosen, strict=True))


def checked_vehicle(
    supervisor: Supervisor, source: object, options: Mapping[str, Any], scenarios: Sequence[Scenario]
) -> Plugin:
    """The vehicle must connect for one of the first `scenarios`, if there are any."""
    label = plugins.name_of(source)
    vehicle = Plugin.of(label, source, options)
    try:
        checked: Plugin = supervisor.ask(Worker.check_vehicle, vehicle, scenarios[:_TRIAL_CONNECTIONS])
    except HaltError as halt:
        what = "gave no answer within --start-timeout" if halt.limit_s else f"crashed ({halt.cause})"
        raise InputError(f"Vehicle '{label}' {what} while connecting. Try `vil check` on it.") from None
    return checked
