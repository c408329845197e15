"""Calls an agent on the loop's behalf, and turns whatever goes wrong in it into an `AgentError`."""

import time
import traceback
from typing import NamedTuple

from vil.agent.interface import Mission, Observation
from vil.agent.spec import AgentFactory
from vil.errors import AgentError, InputError

Plan = tuple[tuple[float, float], ...]


class Decision(NamedTuple):
    request: object
    """What the agent returned. The safety envelope has yet to see it."""
    fell_back: bool
    step_ms: float
    plan: Plan


class Pilot:
    def __init__(self, factory: AgentFactory, mission: Mission, *, wants_plan: bool) -> None:
        self._wants_plan = wants_plan
        try:
            self._agent = factory(mission)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise AgentError(f"While starting, the agent raised {_describe(error)}") from error

    def decide(self, observation: Observation) -> Decision:
        agent = self._agent
        try:
            began = time.perf_counter()
            request = agent.step(observation)
            step_ms = (time.perf_counter() - began) * 1e3
            plan = _plan_of(agent) if self._wants_plan else ()
            return Decision(request, bool(getattr(agent, "fell_back", False)), step_ms, plan)
        except (Exception, SystemExit) as error:
            raise AgentError(f"At {observation.time_s:.1f} s the agent raised {_describe(error)}") from error


def _plan_of(agent: object) -> Plan:
    """An agent may use the name `plan` for something else; that is no reason to end its run."""
    try:
        return tuple((float(t), float(s)) for t, s in getattr(agent, "plan", ()))
    except (TypeError, ValueError):
        return ()


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
