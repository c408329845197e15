"""The agents of a batch as users give them, each with a label that no other has."""

import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from vil.core.agent import Agent
from vil.errors import InputError
from vil.loop.agent_spec import AgentSpec
from vil.studies.batch.inputs.cases import Plugin, encodable
from vil.system.digest import is_file
from vil.system.plugins import file_of

AgentChoice = str | Callable[..., Agent]
Agents = AgentChoice | Sequence[AgentChoice] | Mapping[str, AgentChoice]


def agent_plugins(agents: Agents | Sequence[Plugin]) -> list[Plugin]:
    """One text may name several, with commas between. A mapping gives each its label, as does LABEL=AGENT."""
    if isinstance(agents, Mapping):
        plugins = [_labelled(_plugin(agent), label) for label, agent in agents.items()]
    else:
        listed = [agents] if isinstance(agents, str) or not hasattr(agents, "__iter__") else agents
        named = [part for agent in listed for part in (agent.split(",") if isinstance(agent, str) else [agent])]
        plugins = _numbered([_plugin(a) for a in named if not isinstance(a, str) or a.strip()])
    if not plugins:
        raise InputError("--agents names no agent. Give one or more, as in eco-mpc,cruise.")
    return plugins


def _plugin(agent: AgentChoice | Plugin) -> Plugin:
    if isinstance(agent, Plugin):
        return agent
    spec = AgentSpec.of(agent)
    labelled = re.fullmatch(r"([^:=]+)=(.+)", agent.strip()) if isinstance(agent, str) else None
    if labelled and not is_file(file_of(str(spec.source))):  # A path may have an equals sign too.
        return _labelled(_plugin(labelled[2]), labelled[1].strip())
    return Plugin.of(spec.label, spec.source, dict(spec.options))


def _labelled(agent: Plugin, label: object) -> Plugin:
    if not str(label).strip():
        raise InputError(f"The label of agent '{agent.label}' is empty. Give it a name.")
    return dataclasses.replace(agent, label=encodable(str(label)), labelled=True)


def _numbered(agents: list[Plugin]) -> list[Plugin]:
    """Callables may differ and share a name, as all lambdas do. A name that is given twice is a mistake."""
    times = Counter(agent.label for agent in agents)
    return [
        _labelled(agent, f"{agent.label} #{place}") if times[agent.label] > 1 and not agent.name else agent
        for place, agent in enumerate(agents, 1)
    ]
