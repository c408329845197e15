"""An agent as users name it: `eco-mpc`, `my.py:Mine`, `my.fmu` or `./program`, with any options, `:gain=2`."""

import functools
import inspect
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from vil.core.agent import Agent, Mission
from vil.errors import InputError
from vil.loop.fmu_agent import fmu_agent
from vil.loop.program_agent import program_agent
from vil.readers.scenario.car_file import fit_in
from vil.system import plugins
from vil.system.fmu import load_unit

AgentFactory = Callable[[Mission], Agent]
FILTER_OPTION = "safety_filter"
"""Every agent takes this option. It is for the harness, which puts an agent that has no filter behind one."""
_PLAIN = (str, int, float, Path, type(None))
"""Values whose text is short, and the same in every process."""


def with_filter(options: Mapping[str, Any] | None, safety_filter: bool) -> dict[str, Any]:
    return dict(options or {}) | ({FILTER_OPTION: True} if safety_filter else {})


@dataclass(frozen=True)
class FreeOptions:
    """The options that an agent takes, and has no value for yet."""

    names: set[str]
    takes_any: bool
    already_set: set[str]

    def __contains__(self, option: str) -> bool:
        return option in self.names or (self.takes_any and option not in self.already_set)


@dataclass(frozen=True)
class AgentSpec:
    """A recipe for an agent. One made from text can be sent to another process."""

    source: str | Callable[..., Agent]
    options: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(
        cls, agent: "str | Path | Callable[..., Agent] | AgentSpec", options: Mapping[str, Any] | None = None
    ) -> "AgentSpec":
        agent = str(agent.absolute()) if isinstance(agent, Path) else agent
        source, own = (agent.source, dict(agent.options)) if isinstance(agent, AgentSpec) else (agent, {})
        if not isinstance(source, str) and not callable(source):
            remedy = "Give its class, so that each run makes its own"
            if not hasattr(source, "step"):
                remedy = "Give a name, file.py:Class, or a callable that makes an agent from a mission"
            raise InputError(f"An object of type {type(source).__name__} cannot make an agent. {remedy}.")
        if isinstance(agent, str):
            source, *pairs = re.split(r":(?=\w[\w.\[\]]*=)", agent.strip())
            own = dict(pair.split("=", 1) for pair in pairs)
        return cls(source, tuple((own | dict(options or {})).items()))

    @property
    def label(self) -> str:
        """The name in records. For an agent named by text, `--agent` takes it back."""
        source, options = self.source, dict(self.options)
        if isinstance(source, functools.partial):
            bound = {key: value for key, value in source.keywords.items() if isinstance(value, _PLAIN)}
            source, options = source.func, bound | options
        return plugins.name_of(source) + "".join(f":{key}={value}" for key, value in options.items())

    @property
    def set_options(self) -> set[str]:
        """The options that it already has a value for."""
        bound = self.source.keywords if isinstance(self.source, functools.partial) else {}
        return {*bound, *dict(self.options)}

    @property
    def wants_safety_filter(self) -> bool:
        given = {key: value for key, value in self.options if key == FILTER_OPTION}
        return bool(given and plugins.typed_options(self.label, _harness_options, given)[FILTER_OPTION])

    def takes(self, option: str) -> bool:
        return option == FILTER_OPTION or option in plugins.options_of(self.maker())[0]

    def free_options(self) -> FreeOptions:
        named, takes_any = plugins.options_of(self.maker())
        return FreeOptions({*named, FILTER_OPTION} - self.set_options, takes_any, self.set_options)

    def maker(self) -> Callable[..., Agent]:
        if not isinstance(source := self.source, str):
            return source
        if plugins.is_unit(source):
            return fmu_agent(source, load_unit(source))
        return program_agent(source) if plugins.is_program(source) else plugins.find("agent", source)

    def factory(self) -> AgentFactory:
        """Import the agent and check its options, without making one."""
        maker = self.maker()
        if inspect.isclass(maker) and not callable(getattr(maker, "step", None)):
            raise InputError(f"Agent '{self.label}' has no step(observation) method. Add one.")
        if not _takes_a_mission(maker):
            raise InputError(
                f"Agent '{self.label}' is made from the mission, and has no parameter for it. "
                "Write `def __init__(self, mission)`, or `lambda mission: ...`."
            )
        name, options = self.label.partition(":")[0], dict(self.options)
        if FILTER_OPTION in options and FILTER_OPTION not in inspect.signature(maker).parameters:
            plugins.typed_options(name, _harness_options, {FILTER_OPTION: options.pop(FILTER_OPTION)})
        named, takes_any = plugins.options_of(maker)
        if fit_in(options.get("model")) and not (takes_any or "model" in named):
            del options["model"]  # A fit is the car too, which any agent can drive.
        return functools.partial(maker, **plugins.typed_options(name, maker, options))


def to_pickle(label: str, value: object) -> bytes:
    """An agent or a vehicle, or its options, for another process."""
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"'{label}' cannot be sent to a worker process: {error}. Put it in a file, as file.py:Class."
        ) from None


def from_pickle(label: str, pickled: bytes) -> Any:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise InputError(
            f"A worker process cannot load '{label}': {type(error).__name__}: {error}. "
            "Put it in a file, and name it as file.py:Class."
        ) from None


def _harness_options(mission: Mission, safety_filter: bool = False) -> None:
    """Gives `FILTER_OPTION` its type."""


def _takes_a_mission(maker: Callable[..., Agent]) -> bool:
    try:
        inspect.signature(maker).bind_partial(None)
    except TypeError:
        return False
    except ValueError:  # Compiled code may have no signature.
        pass
    return True
